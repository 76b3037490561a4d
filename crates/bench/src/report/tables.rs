//! One table for each section of the results.

use threesided_core::Upper;

use super::markdown::{number, ratio, table};
use super::{OURS, best_peer, best_peer_by, speed_up};
use crate::contender::*;
use crate::duckdb::DUCKDB;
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

/// Our plans, without the names of their indexes.
fn plan(row: &Row) -> String {
    let kinds = |plan: &str| {
        let nodes = plan.split(" > ").filter_map(|node| node.split(" using ").next());
        nodes.collect::<Vec<_>>().join(" > ")
    };
    row.plan(OURS).unwrap_or("–").split("; ").map(kinds).collect::<Vec<_>>().join("; ")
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
    let planned = |row: &Row| ratio(best_peer_by(row, "total_ms").1 / row.get(OURS, "total_ms"));
    columns.extend([
        ("Speed-up", &verdict as _),
        ("With planning", &planned as _),
        ("Plan", &plan as _),
    ]);
    pivot(results, section, ["Data", "Query"], &columns)
}

/// Times in ms, beside those of a `control` and of DuckDB, with a heading for the first of those.
fn beside_control(results: &Results, section: &str, control: &str) -> String {
    let with_ratio = |other: &'static str| {
        move |row: &Row| format!("{} ({})", value(other, "ms")(row), over(other, "ms")(row))
    };
    let (ours, others) = (value(OURS, "ms"), [CONTROL, DUCKDB].map(with_ratio));
    let has_duckdb = results.rows(section).iter().any(|row| row.get(DUCKDB, "ms").is_finite());
    let columns: [Column; 3] = [(OURS, &ours), (control, &others[0]), (DUCKDB, &others[1])];
    pivot(results, section, ["Data", "Query"], &columns[..2 + usize::from(has_duckdb)])
}

pub fn with_controls(results: &Results) -> impl Iterator<Item = (&'static str, String)> {
    let sections = [
        ("panels", "PostgreSQL's best plan"),
        ("through joins", "Groups written out"),
        ("range joins", "Hash join"),
        ("spilled joins", "Hash join"),
        ("moving", "Moving sum"),
        ("plain skyline", "Scan"),
    ];
    sections
        .into_iter()
        .map(|(section, control)| (section, beside_control(results, section, control)))
}

/// `extra` has the title, the contender and the metric of each further column.
fn builds(
    results: &Results,
    section: &str,
    other: &'static str,
    extra: &[[&'static str; 3]],
) -> String {
    let usual: [Column; 4] = [
        ("ns a row", &beside(other, "ns_per_row")),
        ("Ratio", &over(other, "ns_per_row")),
        ("Bytes a row", &beside(other, "bytes_per_row")),
        ("Ratio", &over(other, "bytes_per_row")),
    ];
    let extra: Vec<_> =
        extra.iter().map(|&[title, name, metric]| (title, value(name, metric))).collect();
    let extra = extra.iter().map(|(title, cell)| (*title, cell as _));
    pivot(results, section, ["Data", "Build"], &usual.into_iter().chain(extra).collect::<Vec<_>>())
}

fn writes(results: &Results, section: &str, other: &'static str) -> String {
    let columns: [Column; 5] = [
        ("µs a row", &beside(other, "us")),
        ("Ratio", &over(other, "us")),
        ("WAL bytes a row", &beside(other, "wal_bytes")),
        ("Ratio", &over(other, "wal_bytes")),
        ("Index bytes a row", &beside(other, "bytes_per_row")),
    ];
    pivot(results, section, ["Load", "From"], &columns)
}

pub fn all(results: &Results) -> Vec<(&'static str, String)> {
    let peers = [BTREE_XY, BTREE_YX, GIST, BRIN, RANGE_GIST, RANGE_SPGIST];
    let rates =
        [THREESIDED, BTREE_XY, BTREE_YX, GIST].map(|it| (it.name, value(it.name, "per_second")));
    let rates: Vec<Column> = rates.iter().map(|(name, cell)| (*name, cell as _)).collect();
    let dead_rows: [Column; 3] = [
        ("ms", &beside("B-tree", "ms")),
        ("Ratio", &over("B-tree", "ms")),
        ("Pages", &beside("B-tree", "buffers")),
    ];
    let production: [Column; 6] = [
        ("µs a row", &beside("B-tree", "us")),
        ("Ratio", &over("B-tree", "us")),
        ("WAL bytes a row", &beside("B-tree", "wal_bytes")),
        ("Ratio", &over("B-tree", "wal_bytes")),
        ("Pages read a row", &beside("B-tree", "pages_read")),
        ("Ratio", &over("B-tree", "pages_read")),
    ];
    let latency: [Column; 4] = [
        ("Each second", &beside("B-tree", "per_second")),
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
    let shares = Upper::ALL.map(|it| (it.name(), value(it.name(), "worst_share_of_bound")));
    let bounds: Vec<Column> = shares.iter().map(|(name, cell)| (*name, cell as _)).collect();
    let slab_model: [Column; 4] = [
        ("Slabs", &value(OURS, "slabs")),
        ("Bytes a row", &value(OURS, "bytes_per_row")),
        ("Median pages", &value(OURS, "index_pages")),
        ("Worst share of 150 + t/10", &value(OURS, "worst_share_of_bound")),
    ];
    let micros = |name: &'static str, metric: &'static str| {
        move |row: &Row| number((row.get(name, metric) * 1e3).round())
    };
    let orders: [Column; 6] = [
        ("Index pages", &value(OURS, "index_pages")),
        ("µs", &micros(OURS, "ms")),
        ("With planning", &micros(OURS, "total_ms")),
        ("Floor, with planning", &micros(FLOOR, "total_ms")),
        ("B-tree, pages", &value("B-tree", "buffers")),
        ("B-tree, µs with planning", &micros("B-tree", "total_ms")),
    ];
    let spellings: [Column; 7] = [
        ("Rows", &value(OURS, "rows")),
        ("Index pages", &value(OURS, "index_pages")),
        ("ms", &value(OURS, "ms")),
        ("Planning, ms", &|row| {
            format!(
                "{} ({})",
                number(row.get(OURS, "planning_ms")),
                number(row.get(best_peer(row).0, "planning_ms"))
            )
        }),
        ("Best peer", &|row| best_peer(row).0.to_owned()),
        ("Its ms", &|row| number(best_peer(row).1)),
        ("Speed-up", &|row| ratio(speed_up(row))),
    ];
    let slab_peers = [NO_SLABS, BTREE_ZXY, BTREE_XZY, BTREE_YXZ, GIST_ZXY, CUBE];
    let other_builds = [
        ["B-tree (y, x), ns a row", BTREE_YX.name, "ns_per_row"],
        ["GiST, bytes a row", GIST.name, "bytes_per_row"],
    ];
    vec![
        ("grid", queries(results, "grid", &peers[..4])),
        ("intervals", queries(results, "intervals", &peers)),
        ("flights", queries(results, "flights", &peers[..4])),
        ("whole rows", queries(results, "whole rows", &peers[..4])),
        ("orders", pivot(results, "orders", ["Data", "Query"], &orders)),
        ("spellings", pivot(results, "spellings", ["Index", "Query"], &spellings)),
        ("counts", pivot(results, "counts", ["Index", "Query"], &spellings[1..])),
        ("rank build", builds(results, "rank build", "B-tree", &[])),
        ("throughput", pivot(results, "throughput", ["Data", "Query"], &rates)),
        ("cold", queries(results, "cold", &peers[..2])),
        ("disk", queries(results, "disk", &peers[..2])),
        ("search", queries(results, "search", &[PARADEDB])),
        ("search build", builds(results, "search build", PARADEDB.name, &[])),
        ("type build", builds(results, "type build", "B-tree", &[])),
        ("scale", queries(results, "scale", &peers[..2])),
        ("build", builds(results, "build", BTREE_XY.name, &other_builds)),
        ("scale build", builds(results, "scale build", BTREE_XY.name, &other_builds[..1])),
        ("writes", writes(results, "writes", "B-tree")),
        ("production", pivot(results, "production", ["Load", "From"], &production)),
        ("latency", pivot(results, "latency", ["Load", "From"], &latency)),
        ("dead rows", pivot(results, "dead rows", ["Behind", "Query"], &dead_rows)),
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
        (
            "boxes",
            queries(results, "boxes", &[THREE_SIDES, BTREE_XY, BTREE_YX, POINT_GIST, POINT_SPGIST]),
        ),
        (
            "box build",
            builds(
                results,
                "box build",
                BOTH_BTREES,
                &[["sides = 3, bytes a row", THREE_SIDES.name, "bytes_per_row"]],
            ),
        ),
        ("box writes", writes(results, "box writes", BOTH_BTREES)),
        ("slabs", queries(results, "slabs", &slab_peers)),
        ("slab build", builds(results, "slab build", NO_SLABS.name, &[])),
        ("slab writes", writes(results, "slab writes", NO_SLABS.name)),
        ("slab model", pivot(results, "slab model", ["Data", "Tiers × fan-out"], &slab_model)),
        ("growth", pivot(results, "growth", ["Load", "Rows"], &growth)),
        ("bounds", pivot(results, "bounds", ["History", "Data"], &bounds)),
    ]
}
