//! One line for each measure of each section, over all of its rows.

use super::markdown::{ratio, table};
use super::{OURS, best_peer_by};
use crate::contender::{BOTH_BTREES, BTREE_XY, NO_SLABS, PARADEDB};
use crate::results::{Results, Row, geometric_mean};

/// Titles and metrics.
type Measures = &'static [(&'static str, &'static str)];

const READS: Measures = &[("time", "ms"), ("time with planning", "total_ms")];
const BUILDS: Measures = &[("time", "ns_per_row"), ("size", "bytes_per_row")];
const WRITES: Measures = &[("time", "us"), ("WAL", "wal_bytes")];
const LATENCY: Measures =
    &[("median", "median_us"), ("99.9th percentile", "p999_us"), ("slowest", "max_us")];

/// The section, what it is, its measures, and what ours are divided by unless that is the best peer's.
const LINES: [(&str, &str, Measures, Option<&str>); 26] = [
    ("grid", "Thresholds and top 10", READS, None),
    ("whole rows", "The same with `SELECT *`", READS, None),
    ("flights", "The same on flights", READS, None),
    ("scale", "The same at ten times the rows", READS, None),
    ("cold", "The same from the kernel's cache", READS, None),
    ("disk", "The same from the disk", READS, None),
    ("search", "Top 10 beside ParadeDB", READS, None),
    ("intervals", "Intervals", READS, None),
    ("orders", "Rank lists, cursors and ORs", READS, None),
    ("spellings", "Dashboards and range operators", READS, None),
    ("counts", "Counts", READS, None),
    ("dead rows", "A queue behind dead rows", READS, None),
    ("skyline", "Skylines", READS, None),
    ("boxes", "Boxes, with `sides = 4`", READS, None),
    ("slabs", "Three columns, with slabs", READS, None),
    ("build", "Build", BUILDS, Some(BTREE_XY.name)),
    ("scale build", "Build at ten times the rows", BUILDS, Some(BTREE_XY.name)),
    ("type build", "Build on other types", BUILDS, Some("B-tree")),
    ("rank build", "Build with three rank columns", BUILDS, Some("B-tree")),
    ("search build", "Build beside ParadeDB", BUILDS, Some(PARADEDB.name)),
    ("box build", "Build with `sides = 4`", BUILDS, Some(BOTH_BTREES)),
    ("slab build", "Build with slabs", BUILDS, Some(NO_SLABS.name)),
    ("writes", "INSERT and UPDATE", WRITES, Some("B-tree")),
    ("latency", "Transactions of one row", LATENCY, Some("B-tree")),
    ("box writes", "INSERT with `sides = 4`", WRITES, Some(BOTH_BTREES)),
    ("slab writes", "INSERT with slabs", WRITES, Some(NO_SLABS.name)),
];

fn line(what: String, rows: &[Row], metric: &str, other: Option<&str>) -> Option<Vec<String>> {
    let theirs = |row| other.map_or_else(|| best_peer_by(row, metric).1, |it| row.get(it, metric));
    let mut ratios: Vec<_> =
        rows.iter().map(|row| (row.get(OURS, metric) / theirs(row), row)).collect();
    ratios.retain(|(ratio, _)| ratio.is_finite());
    let (worst, row) = ratios.iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(vec![
        what,
        other.unwrap_or("the best peer").to_owned(),
        ratios.len().to_string(),
        ratio(geometric_mean(ratios.iter().map(|it| it.0))),
        ratio(*worst),
        format!("{}, {}", row.data, row.case),
    ])
}

/// Ours over the other's, so that less is better.
pub fn table_for(results: &Results) -> String {
    let lines = LINES.into_iter().flat_map(|(section, what, measures, other)| {
        let rows = results.rows(section);
        measures.iter().filter_map(move |(title, metric)| {
            line(format!("{what}: {title}"), &rows, metric, other)
        })
    });
    table(&["What", "Over", "Cases", "Geometric mean", "Worst", "Worst case"], lines)
}
