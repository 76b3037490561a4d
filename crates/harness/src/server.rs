//! A server in a temporary directory, reachable only through a socket in that directory.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::{Installation, Session, run};

const SETTINGS: &str = include_str!("../../../pgrx-config/postgresql.conf");
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Server {
    pub installation: Installation,
    directory: TempDir,
    postmaster: Option<Child>,
}

impl Server {
    /// A new, running server with the extension in its `postgres` database.
    pub fn new(settings: &[&str]) -> Result<Self> {
        let mut server = Self::init(Installation::current()?, settings)?;
        server.start()?;
        server.connect()?.run("CREATE EXTENSION threesided")?;
        Ok(server)
    }

    /// A new cluster with data checksums, not yet started.
    pub fn init(installation: Installation, settings: &[&str]) -> Result<Self> {
        let server = Self::empty(installation)?;
        let mut initdb = server.installation.server_program("initdb");
        initdb.args(["--no-sync", "--data-checksums", "--auth=trust", "--username=postgres"]);
        run(initdb.args(["--encoding=UTF8", "--locale=C.UTF-8"]).arg(server.data()))?;
        server.configure(&[SETTINGS])?;
        server.configure(settings)?;
        Ok(server)
    }

    fn empty(installation: Installation) -> Result<Self> {
        let private = fs::Permissions::from_mode(0o700);
        let directory =
            tempfile::Builder::new().prefix("threesided-").permissions(private).tempdir()?;
        installation.hand_over(directory.path())?;
        Ok(Self { installation, directory, postmaster: None })
    }

    /// A running standby that streams from this server.
    pub fn standby(&self, settings: &[&str]) -> Result<Self> {
        let mut standby = Self::empty(self.installation.clone())?;
        let mut backup = self.installation.server_program("pg_basebackup");
        backup.args([
            "--no-sync",
            "--checkpoint=fast",
            "--write-recovery-conf",
            "--username=postgres",
        ]);
        // The slot keeps the WAL that the standby has yet to read.
        backup.args(["--create-slot", "--slot=standby"]);
        run(backup.arg("--host").arg(self.directory()).arg("--pgdata").arg(standby.data()))?;
        standby.configure(settings)?;
        standby.start()?;
        Ok(standby)
    }

    /// Holds the socket, the log and the data directory.
    pub fn directory(&self) -> &Path {
        self.directory.path()
    }

    pub fn data(&self) -> PathBuf {
        self.directory().join("data")
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.directory().join("log")).unwrap_or_default()).into()
    }

    /// Adds lines to postgresql.conf, for the next start.
    pub fn configure(&self, settings: &[&str]) -> Result<()> {
        let mut file = File::options().append(true).open(self.data().join("postgresql.conf"))?;
        Ok(writeln!(file, "{}", settings.join("\n"))?)
    }

    pub fn start(&mut self) -> Result<()> {
        let log = File::options().create(true).append(true).open(self.directory().join("log"))?;
        let mut postgres = self.installation.server_program("postgres");
        postgres.arg("-D").arg(self.data()).arg("-k").arg(self.directory());
        self.postmaster = Some(postgres.stdout(log.try_clone()?).stderr(log).spawn()?);
        self.await_connection().map(drop)
    }

    /// Connects, once the server has started or recovered.
    pub fn await_connection(&mut self) -> Result<Session> {
        let started = Instant::now();
        loop {
            let error = match self.connect() {
                Ok(session) => return Ok(session),
                Err(error) => error,
            };
            let exited = self.postmaster.as_mut().context("the server is stopped")?.try_wait()?;
            if exited.is_some() || started.elapsed() > PATIENCE {
                self.postmaster.take_if(|_| exited.is_some());
                bail!("the server did not start: {error}\n{}", self.log());
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    pub fn connect(&self) -> Result<Session> {
        Session::open(self.directory(), "postgres")
    }

    /// A client program, aimed at this server.
    pub fn client(&self, name: impl AsRef<Path>) -> Command {
        let mut command = self.installation.program(name);
        command.env("PGHOST", self.directory()).env("PGUSER", "postgres");
        command
    }

    fn end(&mut self, signal: Signal) -> Result<()> {
        if let Some(mut postmaster) = self.postmaster.take() {
            kill(Pid::from_raw(postmaster.id() as i32), signal)?;
            postmaster.wait()?;
        }
        Ok(())
    }

    /// Stops cleanly.
    pub fn stop(&mut self) -> Result<()> {
        self.end(Signal::SIGINT)
    }

    /// Stops at once, losing shared buffers and any WAL not yet written.
    pub fn crash(&mut self) -> Result<()> {
        self.end(Signal::SIGQUIT)
    }

    pub fn crash_and_recover(&mut self) -> Result<Session> {
        self.crash()?;
        self.start()?;
        self.connect()
    }

    /// Kills one backend outright, which makes the server reset and recover by itself.
    pub fn kill_backend(&mut self) -> Result<()> {
        let resets = |server: &Self| server.log().matches("reinitializing").count();
        let (mut victim, before, started) = (self.connect()?, resets(self), Instant::now());
        kill(Pid::from_raw(victim.number("SELECT pg_backend_pid()")?), Signal::SIGKILL)?;
        while resets(self) == before {
            ensure!(started.elapsed() < PATIENCE, "the server did not reset");
            std::thread::sleep(Duration::from_millis(20));
        }
        self.await_connection().map(drop)
    }

    /// Waits until this standby has replayed all that `primary` has logged.
    pub fn catch_up(&self, primary: &mut Session) -> Result<()> {
        // A commit flushes the WAL before it, and only flushed WAL is sent.
        let target = primary.text("SELECT pg_logical_emit_message(true, 'sync', '')")?;
        let replayed = format!("SELECT pg_last_wal_replay_lsn() >= '{target}'");
        let started = Instant::now();
        loop {
            match self.connect().and_then(|mut session| session.wait_for(&replayed)) {
                // Replay may cancel even this query.
                Err(_) if started.elapsed() < PATIENCE => {
                    std::thread::sleep(Duration::from_millis(20))
                }
                result => return result,
            }
        }
    }

    /// Fails if a process has crashed or replay has found an inconsistent page.
    pub fn ensure_no_fault(&self) -> Result<()> {
        let log = self.log();
        let faults = [
            "PANIC",
            "inconsistent page",
            "signal 6",
            "signal 11",
            "leak",
            "not closed",
            "not released",
            "panicked",
        ];
        let found = log.lines().find(|line| faults.iter().any(|fault| line.contains(fault)));
        ensure!(found.is_none(), "the server logged a fault: {}", found.unwrap_or_default());
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.crash();
        let log = self.log();
        // A test that loses its connection returns an error, which does not say why.
        if let Some(at) = log.find("TRAP: ") {
            eprintln!("{}", log[at..].lines().take(20).collect::<Vec<_>>().join("\n"));
        } else if std::thread::panicking() {
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "The server's log ends:\n{}",
                lines[lines.len().saturating_sub(20)..].join("\n")
            );
        }
    }
}
