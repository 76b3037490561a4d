//! One run of the benchmark.

mod boxes;
mod clients;
mod dead_rows;
mod growth;
mod no_index;
mod orders;
mod panels;
mod production;
mod progress;
mod queries;
mod search;
mod skyline;
mod slabs;
mod spellings;
mod types;
mod upkeep;
mod uppers;
mod writes;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};
use serde::{Deserialize, Serialize};
use threesided_harness::{Server, Session, run as run_program};

use self::progress::Progress;
use crate::contender::THREESIDED;
use crate::duckdb::DuckDb;
use crate::report;
use crate::results::{Results, median};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum Section {
    Queries,
    Orders,
    Spellings,
    /// Whole dashboard panels, and groups from a join.
    Panels,
    /// Range joins, moving extremes and skylines.
    NoIndex,
    Boxes,
    Cold,
    /// Top-k beside ParadeDB.
    Search,
    Types,
    Writes,
    /// Inserts with a small cache and frequent checkpoints.
    Production,
    /// Transactions of one row.
    Clients,
    DeadRows,
    Upkeep,
    Skyline,
    Growth,
    Uppers,
    UpperModel,
    Slabs,
    SlabModel,
    /// Ten times the rows, against the B-trees. A run of the default size leaves it out.
    Scale,
}

#[derive(Args)]
pub struct Options {
    #[arg(long, default_value_t = 2_000_000, value_parser = clap::value_parser!(u32).range(100_000..=400_000_000))]
    rows: u32,
    /// 300,000 rows, to try every section quickly.
    #[arg(long, conflicts_with = "rows")]
    quick: bool,
    /// 10 million rows, and 100 million in one section.
    #[arg(long, conflicts_with_all = ["rows", "quick"])]
    full: bool,
    /// Go on with a run that was stopped, from the first section that it did not finish.
    #[arg(long)]
    resume: bool,
    /// Run only these sections, and keep the earlier results of the others.
    #[arg(long, value_delimiter = ',')]
    only: Vec<Section>,
    /// The CSV of nycflights13's flights.
    #[arg(long)]
    flights: Option<PathBuf>,
    /// A CSV of the longitudes and latitudes of places.
    #[arg(long)]
    places: Option<PathBuf>,
    /// The command-line program of DuckDB.
    #[arg(long)]
    duckdb: Option<PathBuf>,
    /// Where the results, tables and charts go.
    #[arg(long, default_value = "target/bench")]
    out: PathBuf,
}

impl Options {
    fn rows(&self) -> usize {
        match self {
            Self { quick: true, .. } => 300_000,
            Self { full: true, .. } => 10_000_000,
            _ => self.rows as usize,
        }
    }

    fn includes(&self, section: Section) -> bool {
        match self.only[..] {
            [] => section != Section::Scale || self.full || self.quick,
            _ => self.only.contains(&section),
        }
    }
}

const SETTINGS: [&str; 5] = [
    "shared_buffers = 4GB",
    "max_parallel_workers_per_gather = 0",
    "max_parallel_maintenance_workers = 0",
    "max_wal_size = 16GB",
    "checkpoint_timeout = 1h",
];

pub struct Bench<'a> {
    options: &'a Options,
    rows: usize,
    server: Server,
    session: Session,
    results: Results,
    progress: ProgressBar,
    started: Instant,
}

impl Bench<'_> {
    fn announce(&self, step: String) {
        if self.progress.is_hidden() {
            eprintln!("[{:>5} s] {step}", self.started.elapsed().as_secs());
        }
        self.progress.set_message(step);
    }

    fn duckdb(&self) -> Result<DuckDb> {
        let program = self.options.duckdb.as_ref().context("this section needs --duckdb")?;
        Ok(DuckDb::new(program, self.server.directory()))
    }

    fn restart_with(&mut self, setting: &str) -> Result<()> {
        self.server.stop()?;
        self.server.configure(&[setting])?;
        self.server.start()?;
        self.session = self.server.connect()?;
        Ok(())
    }

    /// Builds our index and a B-tree by turns, and leaves them as `ours` and `theirs`.
    fn build_both(
        &mut self,
        place: [&str; 2],
        table: &str,
        rows: usize,
        definitions: [String; 2],
    ) -> Result<()> {
        let indexes = [(THREESIDED.name, "ours"), ("B-tree", "theirs")];
        let mut seconds = [Vec::new(), Vec::new()];
        for at in [0, 1].repeat(3) {
            let (index, definition) = (indexes[at].1, &definitions[at]);
            self.session.run(&format!("DROP INDEX IF EXISTS {index}; CHECKPOINT"))?;
            let started = Instant::now();
            self.session.run(&format!("CREATE INDEX {index} ON {table} USING {definition}"))?;
            seconds[at].push(started.elapsed().as_secs_f64());
        }
        for ((name, index), seconds) in indexes.into_iter().zip(seconds) {
            let bytes: f64 = self.session.number(&format!("SELECT pg_relation_size('{index}')"))?;
            let totals = [("ns_per_row", median(seconds) * 1e9), ("bytes_per_row", bytes)];
            let values = totals.map(|(metric, total)| (metric, total / rows as f64));
            self.results.add([place[0], place[1], "serial", name], &values);
        }
        Ok(())
    }

    /// Runs a script from several clients. The `options` must have pgbench's `-T` or `-t`. Returns transactions a second.
    fn pgbench(&self, script: &str, clients: usize, options: &[&str]) -> Result<f64> {
        let file = self.server.directory().join("script.sql");
        std::fs::write(&file, script)?;
        let mut pgbench = self.server.client("pgbench");
        pgbench.args(["-n", "-M", "prepared", "-j", "1", "-c", &clients.to_string()]);
        let output = run_program(pgbench.args(options).arg("-f").arg(file).arg("postgres"))?;
        let rate = output
            .lines()
            .find_map(|line| line.strip_prefix("tps = ")?.split(' ').next()?.parse().ok());
        rate.with_context(|| format!("pgbench printed no rate:\n{output}"))
    }
}

pub fn run(options: &Options) -> Result<()> {
    let file = options.out.join("results.jsonl");
    std::fs::create_dir_all(&options.out)?;
    let (rows, progress_file) = (options.rows(), options.out.join("progress.json"));
    let mut finished = match options.resume {
        true => Progress::load(&progress_file, rows)?,
        false => Progress { rows, done: Vec::new() },
    };
    finished.save(&progress_file)?;
    let server = Server::new(&SETTINGS)?;
    let mut session = server.connect()?;
    session
        .run("CREATE EXTENSION btree_gist; CREATE EXTENSION cube; CREATE EXTENSION pg_prewarm")?;
    let mut sections = Section::value_variants().to_vec();
    sections.retain(|&section| options.includes(section) && !finished.done.contains(&section));
    let style = ProgressStyle::with_template("{spinner} [{elapsed}] section {pos}/{len}: {msg}")?;
    let progress = ProgressBar::new(sections.len() as u64).with_style(style);
    progress.enable_steady_tick(std::time::Duration::from_millis(500));
    let mut all = if options.only.is_empty() && finished.done.is_empty() || !file.exists() {
        Results::default()
    } else {
        Results::load(&file)?
    };
    let mut bench = Bench {
        options,
        rows,
        server,
        session,
        results: Results::default(),
        progress,
        started: Instant::now(),
    };

    for section in sections {
        bench.progress.inc(1);
        match section {
            Section::Queries => queries::grid(&mut bench),
            Section::Orders => orders::run(&mut bench),
            Section::Spellings => spellings::run(&mut bench),
            Section::Panels => panels::run(&mut bench),
            Section::NoIndex => no_index::run(&mut bench),
            Section::Boxes => boxes::run(&mut bench),
            Section::Cold => queries::cold(&mut bench),
            Section::Scale => queries::scale(&mut bench),
            Section::Writes => writes::run(&mut bench),
            Section::Production => production::run(&mut bench),
            Section::Clients => clients::run(&mut bench),
            Section::DeadRows => dead_rows::run(&mut bench),
            Section::Search => search::run(&mut bench),
            Section::Types => types::run(&mut bench),
            Section::Upkeep => upkeep::run(&mut bench),
            Section::Skyline => skyline::run(&mut bench),
            Section::Uppers => queries::uppers(&mut bench),
            Section::UpperModel => uppers::run(&mut bench),
            Section::Slabs => slabs::run(&mut bench),
            Section::SlabModel => slabs::model(&mut bench),
            Section::Growth => growth::run(&mut bench),
        }?;
        let new = std::mem::take(&mut bench.results.0);
        all.0.retain(|old| !new.iter().any(|new| new.section == old.section));
        all.0.extend(new);
        all.save(&file)?;
        finished.done.push(section);
        finished.save(&progress_file)?;
    }
    bench.progress.finish_and_clear();
    println!(
        "{}\nThe results and charts are in {}.",
        report::write(&all, &options.out)?,
        options.out.display()
    );
    Ok(())
}
