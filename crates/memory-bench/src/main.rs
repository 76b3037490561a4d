//! The experiment on the structures for main memory. `docs/memory.md` gives the method.

mod chart;
mod data;
mod intervals;
#[path = "../../bench/src/report/markdown.rs"]
mod markdown;
mod measure;
mod points;
mod queues;
mod results;
mod skylines;
mod tables;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};

use crate::results::{Results, Run};

#[derive(Parser)]
enum Command {
    /// Measures whatever the results file still lacks, and prints the tables.
    Run(Options),
    /// Rewrites the tables of a Markdown page, and the chart beside the results, from a run.
    Publish { results: PathBuf, page: PathBuf },
}

#[derive(Clone, Copy, ValueEnum)]
enum Section {
    Points,
    Intervals,
    Skylines,
    Queues,
}

#[derive(clap::Args)]
struct Options {
    #[arg(long, default_value = "target/bench/memory.jsonl")]
    results: PathBuf,
    #[arg(long, value_delimiter = ',', default_value = "points,intervals,skylines,queues")]
    only: Vec<Section>,
    /// The numbers of points. Skylines and queues stop at a million.
    #[arg(long, value_delimiter = ',', default_value = "1000,10000,100000,1000000,10000000")]
    sizes: Vec<usize>,
    /// Only these kinds of data.
    #[arg(long, value_delimiter = ',')]
    data: Vec<String>,
    /// Only these structures.
    #[arg(long, value_delimiter = ',')]
    contenders: Vec<String>,
}

fn run(options: Options) -> Result<()> {
    let mut run = Run::resume(options.results, options.data, options.contenders)?;
    for &size in &options.sizes {
        anyhow::ensure!(size >= 1000, "a size must be at least 1000");
        for section in &options.only {
            match section {
                Section::Points => points::run(&mut run, size)?,
                Section::Intervals => intervals::run(&mut run, size)?,
                Section::Skylines if size <= 1_000_000 => skylines::run(&mut run, size)?,
                Section::Queues if size <= 1_000_000 => queues::run(&mut run, size)?,
                Section::Skylines | Section::Queues => {}
            }
        }
    }
    for (name, table) in tables::all(&run.results) {
        println!("## {name}\n\n{table}");
    }
    Ok(())
}

fn main() -> Result<()> {
    match Command::parse() {
        Command::Run(options) => run(options),
        Command::Publish { results: path, page } => {
            let results = Results::load(&path)?;
            std::fs::write(&page, tables::fill(std::fs::read_to_string(&page)?, &results)?)?;
            chart::draw(&results, &path.with_extension("svg"))
        }
    }
}
