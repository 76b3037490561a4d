//! One line for each section that has a peer, over all of its rows.

use super::markdown::{ratio, table};
use super::{OURS, best_peer_by};
use crate::contender::{BOTH_BTREES, BTREE_XY, NO_SLABS, PARADEDB};
use crate::results::{Results, Row, geometric_mean};

/// The section, what it is, and what ours are divided by unless that is the best peer's.
type Line = (&'static str, &'static str, Option<&'static str>);

struct Summary {
    name: &'static str,
    /// Titles and metrics.
    measures: &'static [(&'static str, &'static str)],
    lines: &'static [Line],
}

const SUMMARIES: [Summary; 5] = [
    Summary {
        name: "summary of reads",
        measures: &[("Execution", "ms"), ("With planning", "total_ms")],
        lines: &[
            ("grid", "Thresholds and top 10", None),
            ("whole rows", "The same with `SELECT *`", None),
            ("flights", "The same on flights", None),
            ("scale", "The same at ten times the rows", None),
            ("cold", "The same from the kernel's cache", None),
            ("disk", "The same from the disk", None),
            ("search", "Top 10 beside ParadeDB", None),
            ("intervals", "Intervals", None),
            ("orders", "Rank lists, cursors and ORs", None),
            ("spellings", "Dashboards and range operators", None),
            ("counts", "Counts", None),
            ("dead rows", "A queue behind dead rows", None),
            ("skyline", "Skylines", None),
            ("boxes", "Boxes, with `sides = 4`", None),
            ("slabs", "Three columns, with slabs", None),
        ],
    },
    Summary {
        name: "summary of builds",
        measures: &[("Time", "ns_per_row"), ("Size", "bytes_per_row")],
        lines: &[
            ("build", "Two columns", Some(BTREE_XY.name)),
            ("scale build", "Ten times the rows", Some(BTREE_XY.name)),
            ("cold build", "Small `shared_buffers`", Some(BTREE_XY.name)),
            ("type build", "Other types, and tenants", Some("B-tree")),
            ("rank build", "Three rank columns", Some("B-tree")),
            ("search build", "Two columns", Some(PARADEDB.name)),
            ("box build", "`sides = 4`", Some(BOTH_BTREES)),
            ("slab build", "Slabs", Some(NO_SLABS.name)),
        ],
    },
    Summary {
        name: "summary of writes",
        measures: &[("Time", "us"), ("WAL", "wal_bytes")],
        lines: &[
            ("writes", "`INSERT` and `UPDATE`", Some("B-tree")),
            ("box writes", "`INSERT` with `sides = 4`", Some(BOTH_BTREES)),
            ("slab writes", "`INSERT` with slabs", Some(NO_SLABS.name)),
        ],
    },
    Summary {
        name: "summary of production",
        measures: &[("Time", "us"), ("WAL", "wal_bytes"), ("Pages read", "pages_read")],
        lines: &[("production", "Scattered `INSERT`", Some("B-tree"))],
    },
    Summary {
        name: "summary of latency",
        measures: &[
            ("Median", "median_us"),
            ("99.9th percentile", "p999_us"),
            ("Slowest", "max_us"),
        ],
        lines: &[("latency", "Transactions of one row", Some("B-tree"))],
    },
];

/// The geometric mean of ours over the other's, and the worst.
fn cell(rows: &[Row], metric: &str, other: Option<&str>) -> String {
    let theirs = |row| other.map_or_else(|| best_peer_by(row, metric).1, |it| row.get(it, metric));
    let mut ratios: Vec<_> = rows.iter().map(|row| row.get(OURS, metric) / theirs(row)).collect();
    ratios.retain(|ratio| ratio.is_finite());
    let worst = ratios.iter().copied().fold(f64::NAN, f64::max);
    format!("{} ({})", ratio(geometric_mean(ratios)), ratio(worst))
}

pub fn all(results: &Results) -> impl Iterator<Item = (&'static str, String)> {
    SUMMARIES.into_iter().map(|Summary { name, measures, lines }| {
        let header: Vec<_> =
            ["What", "Over", "Cases"].into_iter().chain(measures.iter().map(|it| it.0)).collect();
        let lines = lines.iter().filter_map(|&(section, what, other)| {
            let rows = results.rows(section);
            let labels =
                [what, other.unwrap_or("best peer"), &rows.len().to_string()].map(str::to_owned);
            let cells = measures.iter().map(|(_, metric)| cell(&rows, metric, other));
            (!rows.is_empty()).then(|| labels.into_iter().chain(cells).collect())
        });
        (name, table(&header, lines))
    })
}
