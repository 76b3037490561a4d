//! The project's targets, and whether a run meets them.

use threesided_core::Upper;

use super::markdown::{ratio, table};
use super::{OURS, best_peer, speed_up};
use crate::contender::{BOTH_BTREES, BTREE_XY, BTREE_YX, CHOSEN, CONTROL, FLOOR, NO_SLABS};
use crate::duckdb::DUCKDB;
use crate::results::{Results, Row, geometric_mean};

/// The allowance, in ms, that the time targets add.
const SLACK: f64 = 0.030;

fn table_row(what: &str, target: &str, value: f64, is_met: bool, place: &str) -> Vec<String> {
    let verdict = if is_met { "met" } else { "**missed**" };
    [what, target, &ratio(value), place, verdict].map(str::to_owned).into()
}

fn table_of(rows: Vec<Option<Vec<String>>>) -> String {
    table(&["What", "Target", "Measured", "Worst case", "Verdict"], rows.into_iter().flatten())
}

/// The worst of `measure` over the rows that have it, against a limit.
fn at_most(
    what: &str,
    limit: f64,
    rows: &[Row],
    measure: impl Fn(&Row) -> f64,
) -> Option<Vec<String>> {
    let values = rows.iter().map(|row| (measure(row), row)).filter(|(value, _)| value.is_finite());
    let (worst, row) = values.max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(table_row(
        what,
        &format!("≤ {limit}×"),
        worst,
        worst <= limit,
        &format!("{}, {}", row.data, row.case),
    ))
}

fn at_least(what: &str, limit: f64, value: f64) -> Option<Vec<String>> {
    value.is_finite().then(|| table_row(what, &format!("≥ {limit}×"), value, value >= limit, ""))
}

pub fn table_for(results: &Results) -> String {
    let rows = |section: &str, keep: fn(&Row) -> bool| {
        results.rows(section).into_iter().filter(keep).collect::<Vec<_>>()
    };
    let all = |section| rows(section, |_| true);
    let over = |other: &'static str, metric: &'static str| {
        move |row: &Row| row.get(OURS, metric) / row.get(other, metric)
    };
    let default_share = |row: &Row| {
        row.get(OURS, "worst_share_of_bound")
            .max(row.get(Upper::Epst.name(), "worst_share_of_bound"))
    };
    let share =
        |row: &Row| row.each("worst_share_of_bound").map(|it| it.1).fold(f64::NAN, f64::max);
    let less_slack = |row: &Row, metric| row.get(OURS, metric) - SLACK;
    let (grid, builds) = (all("grid"), all("build"));
    let built: Vec<_> = ["grid", "intervals", "flights"]
        .into_iter()
        .flat_map(all)
        .chain(rows("bounds", |row| row.data == "built"))
        .collect();
    let built_with_any: Vec<_> = ["upper grid", "uppers"]
        .into_iter()
        .flat_map(all)
        .chain(rows("bounds", |row| row.data == "built"))
        .collect();
    let chosen: Vec<_> =
        ["grid", "intervals", "flights", "whole rows"].into_iter().flat_map(all).collect();
    let (in_order, scattered): (Vec<_>, Vec<_>) =
        all("writes").into_iter().partition(|row| row.data == "x order");
    let production = all("production");
    let (uuids, packed): (Vec<_>, Vec<_>) =
        all("type build").into_iter().partition(|row| row.data.contains("uuid"));
    let slabs = all("slabs");
    let fastest_present = |row: &Row| {
        [OURS, BTREE_XY.name, BTREE_YX.name]
            .map(|name| row.get(name, "ms"))
            .into_iter()
            .fold(f64::MAX, f64::min)
    };
    let small_build = builds.first().map_or(f64::NAN, |row| row.get(OURS, "ns_per_row"));
    let (sparse, dense) = (
        rows("skyline", |row| row.data == "independent" && row.case.starts_with('3')),
        rows("skyline", |row| row.data == "staircase"),
    );
    let pages_over = |fixed: f64, each: f64| {
        move |row: &Row| row.get(OURS, "index_pages") / (fixed + each * row.get(OURS, "rows"))
    };
    let least_speed_up = |rows: &[Row]| rows.iter().map(speed_up).fold(f64::NAN, f64::min);
    table_of(vec![
        at_most("Index pages over 12 + t/40, after a build", 1.0, &built, default_share),
        at_most("The same, under any upper level", 1.0, &built_with_any, share),
        at_most(
            "Index pages over 24 + t/20, grown or churned, under any upper level",
            1.0,
            &rows("bounds", |row| row.data != "built"),
            share,
        ),
        Some(geometric_mean(grid.iter().map(over(FLOOR, "ms")))).filter(|it| it.is_finite()).map(
            |mean| {
                table_row("Time over the floor's, geometric mean", "≤ 1.2×", mean, mean <= 1.2, "")
            },
        ),
        at_most("Time less 5 µs, over the best peer's", 1.2, &grid, |row| {
            (row.get(OURS, "ms") - 0.005) / best_peer(row).1
        }),
        at_most("Planning less 30 µs, over a B-tree's", 1.5, &grid, |row| {
            less_slack(row, "planning_ms") / row.get(BTREE_XY.name, "planning_ms")
        }),
        at_most("The planner's choice over the fastest index present", 2.0, &chosen, |row| {
            row.get(CHOSEN, "ms") / fastest_present(row)
        }),
        at_most(
            "Other orders: index pages over 24 + k/40, with arms and depth",
            1.0,
            &all("orders"),
            share,
        ),
        at_most(
            "Other orders: time with planning, less 50 µs, over the floor's",
            2.0,
            &all("orders"),
            |row| (row.get(OURS, "total_ms") - 0.050) / row.get(FLOOR, "total_ms"),
        ),
        at_most(
            "Dashboards and intervals: index pages over their bounds",
            1.0,
            &all("spellings"),
            share,
        ),
        at_least(
            "Dashboards: least speed-up over the best peer",
            50.0,
            least_speed_up(&rows("spellings", |row| row.data != "spans")),
        ),
        at_least(
            "Intervals: least speed-up over range GiST and SP-GiST",
            1.0,
            least_speed_up(&rows("spellings", |row| row.data == "spans")),
        ),
        at_least(
            "Counts: least speed-up over a B-tree's count of as many rows",
            8.0,
            all("counts")
                .iter()
                .map(|row| row.get(FLOOR, "ms").min(best_peer(row).1) / row.get(OURS, "ms"))
                .fold(f64::NAN, f64::min),
        ),
        at_least(
            "Panels: least speed-up over PostgreSQL",
            15.0,
            all("panels").iter().map(|row| 1.0 / over(CONTROL, "ms")(row)).fold(f64::NAN, f64::min),
        ),
        at_most("Panels: time over DuckDB's", 1.0, &all("panels"), over(DUCKDB, "ms")),
        at_most(
            "Through a join: time over the groups written out",
            2.0,
            &all("through joins"),
            over(CONTROL, "total_ms"),
        ),
        at_most(
            "Range join: time over a hash join's",
            1.5,
            &all("range joins"),
            over(CONTROL, "ms"),
        ),
        at_most(
            "Range join that spills: time over a hash join's",
            4.0,
            &all("spilled joins"),
            over(CONTROL, "ms"),
        ),
        at_most(
            "Stabbing and overlaps: time over DuckDB's",
            1.0,
            &rows("range joins", |row| row.data != "earners"),
            over(DUCKDB, "ms"),
        ),
        at_most("Any range join: time over DuckDB's", 2.5, &all("range joins"), over(DUCKDB, "ms")),
        at_most(
            "Moving extreme: time over a moving sum's",
            1.25,
            &all("moving"),
            over(CONTROL, "ms"),
        ),
        at_most(
            "Skyline with no index: time over a scan's",
            5.0,
            &all("plain skyline"),
            over(CONTROL, "ms"),
        ),
        at_most(
            "Three rank columns: build time over a B-tree's",
            1.0,
            &all("rank build"),
            over("B-tree", "ns_per_row"),
        ),
        at_most(
            "Three rank columns: size over a B-tree's",
            1.0,
            &all("rank build"),
            over("B-tree", "bytes_per_row"),
        ),
        at_most("Build time over a B-tree's", 0.7, &builds, over(BTREE_XY.name, "ns_per_row")),
        at_most("Size over a B-tree's", 0.8, &builds, over(BTREE_XY.name, "bytes_per_row")),
        at_most("Other types: build time", 0.7, &all("type build"), over("B-tree", "ns_per_row")),
        at_most("Other types: size", 0.8, &packed, over("B-tree", "bytes_per_row")),
        at_most("A random uuid: size", 1.1, &uuids, over("B-tree", "bytes_per_row")),
        at_most("Writes in x order: time", 1.0, &in_order, over("B-tree", "us")),
        at_most("Writes in x order: WAL", 1.25, &in_order, over("B-tree", "wal_bytes")),
        at_most("Scattered x, cached: time", 1.0, &scattered, over("B-tree", "us")),
        at_most("Scattered x, cached: WAL", 1.5, &scattered, over("B-tree", "wal_bytes")),
        at_most("Production: time", 0.6, &production, over("B-tree", "us")),
        at_most("Production: WAL", 0.33, &production, over("B-tree", "wal_bytes")),
        at_most("Production: pages read", 0.33, &production, over("B-tree", "pages_read")),
        at_most("One row: 99.9th percentile", 2.0, &all("latency"), over("B-tree", "p999_us")),
        at_most("A queue behind dead rows: time", 1.5, &all("dead rows"), over("B-tree", "ms")),
        at_most(
            "VACUUM time over a B-tree's",
            2.0,
            &rows("upkeep", |row| row.case == "seconds"),
            over(BTREE_XY.name, "value"),
        ),
        at_most(
            "Size over a fresh build's",
            1.5,
            &rows("upkeep", |row| row.case != "seconds"),
            |row| row.get(OURS, "value"),
        ),
        at_most("Ten times the rows: index pages over 12 + t/40", 1.0, &all("scale"), share),
        at_most("Ten times the rows: build time a row", 1.3, &all("scale build"), |row| {
            row.get(OURS, "ns_per_row") / small_build
        }),
        at_most("Skyline: index pages over 16 + 2t", 1.0, &sparse, pages_over(16.0, 2.0)),
        at_most("Dense skyline: index pages over 24 + t/20", 1.0, &dense, pages_over(24.0, 0.05)),
        at_least("Skyline: speed-up over plain SQL", 100.0, least_speed_up(&sparse)),
        at_most("Dense skyline: time over plain SQL's", 1.0, &dense, |row| 1.0 / speed_up(row)),
        at_most("Boxes: index pages over 60 + t/20", 1.0, &all("boxes"), share),
        at_most("Boxes: time less 30 µs, over the best peer's", 1.0, &all("boxes"), |row| {
            less_slack(row, "ms") / best_peer(row).1
        }),
        at_most(
            "Boxes: skylines' index pages over 60 + 15t",
            1.0,
            &rows("skyline", |row| row.data == "four_sides"),
            pages_over(60.0, 15.0),
        ),
        at_most(
            "Boxes: size over both B-trees'",
            1.0,
            &all("box build"),
            over(BOTH_BTREES, "bytes_per_row"),
        ),
        at_most(
            "Boxes: build time over both B-trees'",
            1.0,
            &all("box build"),
            over(BOTH_BTREES, "ns_per_row"),
        ),
        at_most(
            "Boxes: INSERT time over both B-trees'",
            1.0,
            &all("box writes"),
            over(BOTH_BTREES, "us"),
        ),
        at_most(
            "Slabs: index pages over 150 + t/10, grown too",
            1.0,
            &rows("slab model", |row| row.case.starts_with("2 × 12") && !row.case.contains("full")),
            share,
        ),
        at_most(
            "Slabs: build time over that without",
            2.5,
            &all("slab build"),
            over(NO_SLABS.name, "ns_per_row"),
        ),
        at_most("Slabs: index pages over 150 + t/10", 1.0, &slabs, share),
        at_least(
            "Slabs: speed-up over the best peer, geometric mean",
            3.0,
            geometric_mean(slabs.iter().map(speed_up)),
        ),
        at_most(
            "Slabs: size over that without",
            4.0,
            &all("slab build"),
            over(NO_SLABS.name, "bytes_per_row"),
        ),
        at_most(
            "Slabs: INSERT time over that without",
            4.0,
            &all("slab writes"),
            over(NO_SLABS.name, "us"),
        ),
    ])
}
