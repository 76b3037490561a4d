//! One table for each section of the results.

use super::markdown::{number, ratio, table};
use super::{OURS, best_peer, speed_up};
use crate::contender::*;
use crate::results::{Results, Row};

type Column<'a> = (&'a str, &'a dyn Fn(&Row) -> String);

fn pivot(results: &Results, section: &str, labels: [&str; 2], columns: &[Column]) -> String {
    let header: Vec<_> = labels.into_iter().chain(columns.iter().map(|column| column.0)).collect();
    let rows = results.rows(section).into_iter().map(|row| {
        [row.data.to_owned(), row.case.to_owned()]
            .into_iter()
            .chain(columns.iter().map(|column| column.1(&row)))
            .collect()
    });
    table(&header, rows)
}

fn value(contender: &'static str, metric: &'static str) -> impl Fn(&Row) -> String {
    move |row| number(row.get(contender, metric))
}

/// Ours, then the other's in brackets.
fn beside(other: &'static str, metric: &'static str) -> impl Fn(&Row) -> String {
    move |row| format!("{} ({})", number(row.get(OURS, metric)), number(row.get(other, metric)))
}

fn over(other: &'static str, metric: &'static str) -> impl Fn(&Row) -> String {
    move |row| ratio(row.get(OURS, metric) / row.get(other, metric))
}

/// Times in ms. A peer's is followed by its page accesses, and ours by its index pages.
fn queries(results: &Results, section: &str, peers: &[Contender]) -> String {
    let with_pages = |name: &'static str, pages: &'static str| {
        move |row: &Row| {
            format!("{} / {}", number(row.get(name, "ms")), number(row.get(name, pages)))
        }
    };
    let peer_cells: Vec<_> = peers.iter().map(|peer| with_pages(peer.name, "buffers")).collect();
    let (rows, ours) = (value(OURS, "rows"), with_pages(OURS, "index_pages"));
    let verdict = |row: &Row| {
        if best_peer(row).1 < row.get(OURS, "ms") {
            format!("**{}**", ratio(speed_up(row)))
        } else {
            ratio(speed_up(row))
        }
    };
    let mut columns: Vec<Column> = vec![("Rows", &rows), (OURS, &ours)];
    columns.extend(
        peers
            .iter()
            .zip(&peer_cells)
            .map(|(peer, cell)| (peer.name, cell as &dyn Fn(&Row) -> String)),
    );
    columns.push(("Speed-up", &verdict));
    pivot(results, section, ["Data", "Query"], &columns)
}

fn builds(results: &Results, section: &str) -> String {
    let columns: [Column; 6] = [
        ("ns a row", &beside(BTREE_XY.name, "ns_per_row")),
        ("Ratio", &over(BTREE_XY.name, "ns_per_row")),
        ("Bytes a row", &beside(BTREE_XY.name, "bytes_per_row")),
        ("Ratio", &over(BTREE_XY.name, "bytes_per_row")),
        ("B-tree (y, x), ns a row", &value(BTREE_YX.name, "ns_per_row")),
        ("GiST, bytes a row", &value(GIST.name, "bytes_per_row")),
    ];
    pivot(results, section, ["Data", "Build"], &columns)
}

pub fn all(results: &Results) -> Vec<(&'static str, String)> {
    let peers = [BTREE_XY, BTREE_YX, GIST, BRIN, RANGE_GIST, RANGE_SPGIST];
    let rates =
        [THREESIDED, BTREE_XY, BTREE_YX, GIST].map(|it| (it.name, value(it.name, "per_second")));
    let rates: Vec<Column> = rates.iter().map(|(name, cell)| (*name, cell as _)).collect();
    let writes: [Column; 5] = [
        ("µs a row", &beside("B-tree", "us")),
        ("Ratio", &over("B-tree", "us")),
        ("WAL bytes a row", &beside("B-tree", "wal_bytes")),
        ("Ratio", &over("B-tree", "wal_bytes")),
        ("Index bytes a row", &beside("B-tree", "bytes_per_row")),
    ];
    let latency: [Column; 3] = [
        ("Median µs", &beside("B-tree", "median_us")),
        ("99.9th percentile", &beside("B-tree", "p999_us")),
        ("Slowest", &beside("B-tree", "max_us")),
    ];
    let skyline: [Column; 4] = [
        ("Rows", &value(OURS, "rows")),
        ("Index pages", &value(OURS, "index_pages")),
        ("ms", &beside(PLAIN_SQL, "ms")),
        ("Speed-up", &|row| ratio(speed_up(row))),
    ];
    let growth: [Column; 2] = [
        ("Page accesses", &value(OURS, "accesses")),
        ("Pages written", &value(OURS, "pages_written")),
    ];
    let bounds: [Column; 3] = [
        ("Pages", &value(OURS, "index_pages")),
        ("Rows", &value(OURS, "rows")),
        ("Share of the bound", &value(OURS, "worst_share_of_bound")),
    ];
    vec![
        ("grid", queries(results, "grid", &peers[..4])),
        ("intervals", queries(results, "intervals", &peers)),
        ("flights", queries(results, "flights", &peers[..4])),
        ("whole rows", queries(results, "whole rows", &peers[..4])),
        ("throughput", pivot(results, "throughput", ["Data", "Query"], &rates)),
        ("cold", queries(results, "cold", &peers[..2])),
        ("scale", queries(results, "scale", &peers[..2])),
        ("build", builds(results, "build")),
        ("scale build", builds(results, "scale build")),
        ("writes", pivot(results, "writes", ["Load", "From"], &writes)),
        ("latency", pivot(results, "latency", ["Load", "Into"], &latency)),
        (
            "upkeep",
            pivot(
                results,
                "upkeep",
                ["Work", "Measure"],
                &[("threesided (B-tree)", &beside(BTREE_XY.name, "value"))],
            ),
        ),
        ("skyline", pivot(results, "skyline", ["Data", "Query"], &skyline)),
        ("growth", pivot(results, "growth", ["Load", "Rows"], &growth)),
        ("bounds", pivot(results, "bounds", ["History", "Data"], &bounds)),
    ]
}
