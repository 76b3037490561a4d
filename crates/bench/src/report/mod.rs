//! Tables and charts from the results.

mod charts;
mod markdown;
mod summary;
mod tables;
mod targets;
mod uppers;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::contender::{CHOSEN, FLOOR, NO_SLABS, THREE_SIDES, THREESIDED};
use crate::results::{Results, Row};

const OURS: &str = THREESIDED.name;

/// The fastest other index in a cell, and its time.
fn best_peer<'a>(row: &Row<'a>) -> (&'a str, f64) {
    best_peer_by(row, "ms")
}

fn best_peer_by<'a>(row: &Row<'a>, metric: &str) -> (&'a str, f64) {
    let peers = row
        .each(metric)
        .filter(|(name, _)| ![OURS, NO_SLABS.name, THREE_SIDES.name, FLOOR, CHOSEN].contains(name));
    peers.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or(("", f64::NAN))
}

fn speed_up(row: &Row) -> f64 {
    best_peer(row).1 / row.get(OURS, "ms")
}

fn named_tables(results: &Results) -> Vec<(&'static str, String)> {
    [("targets", targets::table_for(results)), ("summary", summary::table_for(results))]
        .into_iter()
        .chain(tables::all(results))
        .chain(uppers::all(results))
        .collect()
}

fn page_of(tables: &[(&str, String)]) -> String {
    tables.iter().map(|(name, table)| format!("## {name}\n\n{table}\n")).collect()
}

pub fn print(results_file: &Path) -> Result<()> {
    Ok(write!(std::io::stdout(), "{}", page_of(&named_tables(&Results::load(results_file)?)))?)
}

/// Writes every table and chart into a directory, and returns the table of targets.
pub fn write(results: &Results, directory: &Path) -> Result<String> {
    let tables = named_tables(results);
    std::fs::write(directory.join("results.md"), page_of(&tables))?;
    charts::draw(results, directory)?;
    Ok(tables[0].1.clone())
}

/// Replaces what lies between each `<!-- table NAME -->` and the `<!-- end -->` after it.
pub fn publish(results_file: &Path, pages: &[PathBuf]) -> Result<()> {
    let results = Results::load(results_file)?;
    let tables = named_tables(&results);
    for page in pages {
        let mut text = std::fs::read_to_string(page)?;
        for (name, table) in &tables {
            let marker = format!("<!-- table {name} -->\n");
            let Some(start) = text.find(&marker).map(|at| at + marker.len()) else { continue };
            let len = text[start..]
                .find("<!-- end -->")
                .with_context(|| format!("the table {name} has no end"))?;
            text.replace_range(start..start + len, table);
        }
        std::fs::write(page, text)?;
    }
    charts::draw(&results, &results_file.with_file_name(""))
}
