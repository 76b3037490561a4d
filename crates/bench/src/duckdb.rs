//! DuckDB on one thread, with copies of some tables.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use threesided_harness::{Session, run};

use crate::results::median;

pub const DUCKDB: &str = "DuckDB";

pub struct DuckDb {
    program: PathBuf,
    directory: PathBuf,
}

impl DuckDb {
    /// Its database is a file in the `directory`.
    pub fn new(program: &Path, directory: &Path) -> Self {
        Self { program: program.to_owned(), directory: directory.to_owned() }
    }

    fn run(&self, commands: &[&str]) -> Result<String> {
        let mut command = Command::new(&self.program);
        command.arg(self.directory.join("duck.db")).args([
            "-no-init",
            "-list",
            "-noheader",
            "-bail",
        ]);
        let settings = ["SET threads = 1; SET autoinstall_known_extensions = false"];
        run(command.args(settings.iter().chain(commands).flat_map(|it| ["-c", it])))
    }

    pub fn copy(&self, session: &mut Session, table: &str) -> Result<()> {
        let file = self.directory.join("table.csv");
        let mut rows =
            session.client.copy_out(&format!("COPY {table} TO STDOUT (FORMAT csv, HEADER)"))?;
        std::io::copy(&mut rows, &mut File::create(&file)?)?;
        let path = file.display().to_string().replace('\'', "''");
        self.run(&[&format!("CREATE OR REPLACE TABLE {table} AS FROM read_csv('{path}')")])?;
        Ok(std::fs::remove_file(file)?)
    }

    /// The query's one row, and the median milliseconds of five runs after a first.
    pub fn time(&self, query: &str) -> Result<(String, f64)> {
        let output = self.run(&[&[".timer on"], &[query; 6][..]].concat())?;
        let seconds = |line: &str| {
            line.strip_prefix("Run Time (s): real ")?.split(' ').next()?.parse::<f64>().ok()
        };
        let row = output.lines().next().context("DuckDB printed no row")?;
        Ok((row.to_owned(), median(output.lines().filter_map(seconds).skip(1)) * 1e3))
    }
}
