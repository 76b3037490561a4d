//! Range joins, moving extremes and skylines with no index, beside a query of PostgreSQL's own that does as much work.

use anyhow::{Result, ensure};

use super::Bench;
use crate::contender::{CONTROL, THREESIDED};
use crate::duckdb::DUCKDB;
use crate::measure::time_steadily;
use crate::tables::load_flights;

/// Its name, its two tables, and its condition on them as `a` and `b`.
type Join = (&'static str, [&'static str; 2], &'static str);

const JOINS: [Join; 4] = [
    ("stabbing", ["addresses", "ranges"], "a.address BETWEEN b.low AND b.high"),
    ("overlaps", ["stays", "stays"], "a.began < b.ended AND b.began < a.ended"),
    (
        "overlaps of flights, by destination",
        ["trips", "trips"],
        "a.dest = b.dest AND a.began < b.ended AND b.began < a.ended",
    ),
    ("two inequalities", ["earners", "earners"], "a.salary < b.salary AND a.tax > b.tax"),
];

pub fn run(bench: &mut Bench) -> Result<()> {
    bench.announce("no index: loading".to_owned());
    let rows = bench.rows / 2;
    bench.restart_with("session_preload_libraries = 'threesided'")?;
    bench.session.run(&format!(
        "SELECT setseed(0);
         CREATE TABLE ranges AS SELECT i AS id, i * 1000::int8 AS low, i * 1000::int8 + 980 AS high FROM generate_series(1, {rows} * 0.386) AS n, int4(n) AS i;
         CREATE TABLE addresses AS SELECT i AS id, (random() * {rows} * 386)::int8 AS address FROM generate_series(1, {rows}) AS i;
         CREATE TABLE stays AS SELECT i AS id, began, began + random() * interval '3 s' AS ended
         FROM (SELECT i, timestamp '2026-01-01' + random() * {rows} / 2 * interval '1 s' AS began FROM generate_series(1, {rows} / 2) AS i) AS s;
         CREATE TABLE earners AS SELECT i AS id, i AS salary, i + (random() * 60)::int AS tax FROM generate_series(1, {rows} / 4) AS i ORDER BY random();
         CREATE TABLE points AS SELECT i AS id, (random() * 1e9)::int AS x, (random() * 1e9)::int AS y FROM generate_series(1, {rows}) AS i"
    ))?;
    let mut tables = vec!["ranges", "addresses", "stays", "earners", "points"];
    if let Some(csv) = &bench.options.flights {
        load_flights(&mut bench.session, csv, "flown")?;
        bench.session.run(
            "CREATE TABLE trips AS SELECT row_number() OVER ()::int AS id, dest, began, began + air_time * interval '1 min' AS ended, dep_delay AS y, air_time AS x
             FROM flown, timezone('UTC', departure) AS began WHERE air_time IS NOT NULL; DROP TABLE flown",
        )?;
        tables.push("trips");
    }
    bench.session.run(&format!("VACUUM ANALYZE {}", tables.join(", ")))?;
    for table in &tables {
        bench.duckdb()?.copy(&mut bench.session, table)?;
    }
    for join in JOINS.into_iter().filter(|it| tables.contains(&it.1[0])) {
        measure_join(bench, join)?;
    }
    bench.session.run("SET work_mem = '256MB'")?;
    for table in ["points", "trips"].into_iter().filter(|it| tables.contains(it)) {
        bench.announce(format!("no index: windows and skylines of {table}"));
        for width in [10, 1000, 100_000] {
            let query = |name: &str| {
                format!(
                    "SELECT sum(it) FROM (SELECT {name}(y) OVER (ORDER BY id ROWS {width} PRECEDING) AS it FROM {table}) AS s"
                )
            };
            compare(
                bench,
                ["moving", table, &format!("max of {width}")],
                [&query("max"), &query("sum"), &query("max")],
            )?;
        }
        let skyline = format!(
            "SELECT count(*) FROM {table} AS a WHERE NOT EXISTS (SELECT FROM {table} AS b WHERE b.x >= a.x AND b.y >= a.y AND (b.x > a.x OR b.y > a.y))"
        );
        let by_sorting = format!(
            "SELECT count(*) FROM (SELECT y, max(y) OVER (PARTITION BY x) AS top,
                 max(y) OVER (ORDER BY x DESC RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS before FROM {table}) AS s
             WHERE y = top AND (before IS NULL OR y > before)"
        );
        compare(
            bench,
            ["plain skyline", table, "NOT EXISTS"],
            [&skyline, &format!("SELECT count(*) FROM {table}"), &by_sorting],
        )?;
    }
    bench.session.run(&format!("DROP TABLE {}", tables.join(", ")))?;
    bench.restart_with("session_preload_libraries = ''")
}

fn measure_join(bench: &mut Bench, (name, [a, b], condition): Join) -> Result<()> {
    bench.announce(format!("no index: {name}"));
    let join =
        |condition: &str| format!("SELECT count(*) FROM {a} AS a JOIN {b} AS b ON {condition}");
    let count = |table: &str| format!("(SELECT count(*) FROM {table})");
    // With this many keys, a hash join gives as many rows.
    let keys = bench.session.text(&format!(
        "SELECT {} * {} / ({})",
        count(a),
        count(b),
        join(condition)
    ))?;
    let (ours, control) = (join(condition), join(&format!("a.id % {keys} = b.id % {keys}")));
    for (section, memory) in [("range joins", "256MB"), ("spilled joins", "4MB")] {
        bench.session.run(&format!("SET work_mem = '{memory}'; SET enable_mergejoin = off"))?;
        compare(bench, [section, a, name], [&ours, &control, &ours])?;
    }
    bench.session.run("RESET enable_mergejoin")
}

/// A nested loop would take hours over these, so the answer that ours must match is DuckDB's.
fn compare(
    bench: &mut Bench,
    [section, data, case]: [&str; 3],
    [ours, control, in_duckdb]: [&str; 3],
) -> Result<()> {
    let (expected, ms) = bench.duckdb()?.time(in_duckdb)?;
    ensure!(bench.session.text(ours)? == expected, "DuckDB answers {expected} to: {ours}");
    bench.results.add([section, data, case, DUCKDB], &[("ms", ms)]);
    for (name, query) in [(THREESIDED.name, ours), (CONTROL, control)] {
        let run = time_steadily(&mut bench.session, query)?;
        bench.results.add_runs([section, data, case, name], &[run]);
    }
    Ok(())
}
