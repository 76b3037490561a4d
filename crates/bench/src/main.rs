//! The demo and the benchmark. `docs/performance.md` gives the method.

mod cells;
mod contender;
mod demo;
mod duckdb;
mod measure;
mod report;
mod results;
mod sections;
mod tables;

use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
enum Command {
    /// Shows the same queries under a B-tree and under threesided.
    Demo {
        /// Use this CSV of nycflights13's flights instead of generated readings.
        #[arg(long)]
        flights: Option<PathBuf>,
    },
    /// Measures threesided beside its peers, and writes the results, tables and charts.
    Run(sections::Options),
    /// Prints every table of a run, as Markdown.
    Tables { results: PathBuf },
    /// Rewrites the tables of Markdown pages, and the charts beside the results, from a run.
    Publish { results: PathBuf, pages: Vec<PathBuf> },
}

fn main() -> Result<()> {
    match Command::parse() {
        Command::Demo { flights } => demo::run(flights.as_deref()),
        Command::Run(options) => sections::run(&options),
        Command::Tables { results } => report::print(&results),
        Command::Publish { results, pages } => report::publish(&results, &pages),
    }
}
