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
    std::iter::once(("targets", targets::table_for(results)))
        .chain(summary::all(results))
        .chain(tables::all(results))
        .chain(tables::with_controls(results))
        .chain(uppers::all(results))
        .collect()
}

fn page_of(tables: &[(&str, String)]) -> Result<String> {
    fill(include_str!("../../tables.md"), tables)
}

/// Replaces what lies between each `<!-- table NAME -->` and the `<!-- end -->` after it.
fn fill(page: &str, tables: &[(&str, String)]) -> Result<String> {
    const START: &str = "<!-- table ";
    let mut parts = page.split(START);
    let mut filled = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let name = part.split(" -->").next().unwrap_or_default();
        let (_, table) = tables
            .iter()
            .find(|it| it.0 == name)
            .with_context(|| format!("there is no table {name}"))?;
        let end =
            part.find("<!-- end -->").with_context(|| format!("the table {name} has no end"))?;
        filled += &format!("{START}{name} -->\n{table}{}", &part[end..]);
    }
    Ok(filled)
}

pub fn print(results_file: &Path) -> Result<()> {
    Ok(write!(std::io::stdout(), "{}", page_of(&named_tables(&Results::load(results_file)?))?)?)
}

/// Writes every table and chart into a directory, and returns the table of targets.
pub fn write(results: &Results, directory: &Path) -> Result<String> {
    let tables = named_tables(results);
    std::fs::write(directory.join("results.md"), page_of(&tables)?)?;
    charts::draw(results, directory)?;
    Ok(tables[0].1.clone())
}

pub fn publish(results_file: &Path, pages: &[PathBuf]) -> Result<()> {
    let results = Results::load(results_file)?;
    let tables = named_tables(&results);
    for page in pages {
        std::fs::write(page, fill(&std::fs::read_to_string(page)?, &tables)?)?;
    }
    charts::draw(&results, &results_file.with_file_name(""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_table_has_a_place_under_its_method() -> Result<()> {
        let tables = named_tables(&Results::default());
        let page = page_of(&tables)?;
        for (name, table) in tables {
            assert!(page.contains(&format!("<!-- table {name} -->\n{table}")), "{name}");
        }
        Ok(())
    }
}
