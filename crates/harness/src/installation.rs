//! The programs of one PostgreSQL installation.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use nix::unistd::{Uid, User};

#[derive(Clone)]
pub struct Installation {
    pg_config: PathBuf,
    /// Who runs the server, when we are root and it cannot be us.
    owner: Option<User>,
}

/// Runs a program to its end, and returns what it printed. A failure carries all its output.
pub fn run(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("could not run {command:?}"))?;
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    ensure!(output.status.success(), "{command:?} failed:\n{stdout}{stderr}");
    Ok(stdout.into_owned())
}

impl Installation {
    /// The one that `make` has prepared.
    pub fn current() -> Result<Self> {
        Self::named_by("THREESIDED_PG_CONFIG")
    }

    pub fn named_by(variable: &str) -> Result<Self> {
        let pg_config = std::env::var_os(variable)
            .with_context(|| format!("{variable} is not set: run this through make"))?;
        let owner = if Uid::effective().is_root() {
            Some(User::from_name("nobody")?.context("there is no user nobody")?)
        } else {
            None
        };
        Ok(Self { pg_config: pg_config.into(), owner })
    }

    /// A path that `pg_config` reports, such as `--sharedir`.
    pub fn path(&self, option: &str) -> Result<PathBuf> {
        Ok(run(Command::new(&self.pg_config).arg(option))?.trim().into())
    }

    /// A client program, which no `PG` variable of ours can point at another server.
    pub fn program(&self, name: impl AsRef<Path>) -> Command {
        let mut command = Command::new(self.pg_config.with_file_name("").join(name));
        for (variable, _) in std::env::vars().filter(|(variable, _)| variable.starts_with("PG")) {
            command.env_remove(variable);
        }
        command.env("LC_ALL", "C").env_remove("RUST_BACKTRACE");
        command
    }

    /// A program that touches a data directory.
    pub fn server_program(&self, name: &str) -> Command {
        let mut command = self.program(name);
        if let Some(owner) = &self.owner {
            command.uid(owner.uid.as_raw()).gid(owner.gid.as_raw()).current_dir("/");
        }
        command
    }

    /// Gives a file to the user who runs the server.
    pub fn hand_over(&self, path: &Path) -> Result<()> {
        if let Some(owner) = &self.owner {
            std::os::unix::fs::chown(path, Some(owner.uid.as_raw()), Some(owner.gid.as_raw()))?;
        }
        Ok(())
    }
}
