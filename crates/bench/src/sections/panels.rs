//! Whole dashboard panels, and groups that come from a join.

use anyhow::Result;

use super::Bench;
use crate::contender::{CONTROL, THREESIDED};
use crate::duckdb::DUCKDB;
use crate::measure::time_steadily;

/// Each one's name, its aggregates, and DuckDB's own spelling of them.
const PANELS: [(&str, &str, &str); 2] = [
    (
        "min, avg, max and count",
        "min(price), avg(price), max(price), count(*)",
        "min(price), avg(price), max(price), count(*)",
    ),
    (
        "candles with volume",
        "(array_agg(price ORDER BY at))[1], max(price), min(price), (array_agg(price ORDER BY at DESC))[1], sum(volume)",
        "arg_min(price, at), max(price), min(price), arg_max(price, at), sum(volume)",
    ),
];

/// Each one's name, its query with a join, and the same with its groups written out.
const JOINS: [(&str, &str, &str); 4] = [
    (
        "hourly extremes, by a name",
        "SELECT date_trunc('hour', at), max(price) FROM ticks JOIN symbols USING (symbol) WHERE name = 'name 3' GROUP BY 1 ORDER BY 1",
        "SELECT date_trunc('hour', at), max(price) FROM ticks WHERE symbol = 3 GROUP BY 1 ORDER BY 1",
    ),
    (
        "top 10 of some groups",
        "SELECT price FROM ticks WHERE symbol IN (SELECT symbol FROM symbols WHERE name < 'name 3') AND at > '2026-01-01 02:00' ORDER BY price DESC LIMIT 10",
        "SELECT price FROM ticks WHERE symbol IN (0, 1, 2) AND at > '2026-01-01 02:00' ORDER BY price DESC LIMIT 10",
    ),
    (
        "as of 100 moments",
        "SELECT h, max(at) FROM generate_series(timestamp '2026-01-01 00:01', '2026-01-01 08:20', '5 min') AS h JOIN ticks ON symbol = 3 AND at <= h GROUP BY 1 ORDER BY 1",
        "SELECT h, (SELECT max(at) FROM ticks WHERE symbol = 3 AND at <= h) FROM generate_series(timestamp '2026-01-01 00:01', '2026-01-01 08:20', '5 min') AS h ORDER BY 1",
    ),
    (
        "buckets from a series",
        "SELECT h, min(price), max(price) FROM generate_series(timestamp '2026-01-01', '2026-01-01 07:00', '1 hour') AS h
         JOIN ticks ON symbol = 3 AND at >= h AND at < h + interval '1 hour' GROUP BY 1 ORDER BY 1",
        "SELECT date_trunc('hour', at), min(price), max(price) FROM ticks WHERE symbol = 3 AND at < '2026-01-01 08:00' GROUP BY 1 ORDER BY 1",
    ),
];

pub fn run(bench: &mut Bench) -> Result<()> {
    // A float that is a multiple of 1/64 has the same sum in any order.
    for (kind, price) in [
        ("numeric", "(100 + random() * 50)::numeric(12, 2)"),
        ("float8", "floor(6400 + random() * 3200) / 64"),
    ] {
        bench.announce(format!("panels: {kind}"));
        bench.session.run(&format!(
            "DROP TABLE IF EXISTS ticks; SELECT setseed(0);
             CREATE TABLE ticks AS SELECT i % 10 AS symbol, timestamp '2026-01-01' + i / 10 * interval '1 s' AS at, {price} AS price, (random() * 1000)::int AS volume
             FROM generate_series(0, {} - 1) AS i;
             CREATE INDEX ours ON ticks USING threesided (symbol, at, price) INCLUDE (volume);
             CREATE INDEX theirs ON ticks (symbol, at) INCLUDE (price, volume)",
            bench.rows
        ))?;
        bench.session.run("VACUUM ANALYZE ticks")?;
        bench.duckdb()?.copy(&mut bench.session, "ticks")?;
        PANELS.into_iter().try_for_each(|panel| measure_panel(bench, kind, panel))?;
    }
    bench.session.run("CREATE TABLE symbols AS SELECT i AS symbol, 'name ' || i AS name FROM generate_series(0, 9) AS i; ANALYZE symbols")?;
    bench.session.show_only("ticks", &["ours".to_owned()])?;
    for (name, joined, written_out) in JOINS {
        bench.session.verify("ours", joined)?;
        for (contender, query) in [(THREESIDED.name, joined), (CONTROL, written_out)] {
            let run = time_steadily(&mut bench.session, query)?;
            bench.results.add_runs(["through joins", "float8", name, contender], &[run]);
        }
    }
    bench.session.run("DROP TABLE ticks, symbols")
}

fn measure_panel(
    bench: &mut Bench,
    kind: &str,
    (name, aggregates, in_duckdb): (&str, &str, &str),
) -> Result<()> {
    let panel = |aggregates: &str| {
        format!(
            "SELECT symbol, date_trunc('hour', at), {aggregates} FROM ticks GROUP BY 1, 2 ORDER BY 1, 2"
        )
    };
    let (query, place) = (panel(aggregates), |contender| ["panels", kind, name, contender]);
    // `at` is a keyword of DuckDB's.
    let quoted = panel(in_duckdb).replace(" at)", " \"at\")");
    let (_, ms) = bench.duckdb()?.time(&quoted)?;
    bench.results.add(place(DUCKDB), &[("ms", ms)]);

    let session = &mut bench.session;
    session.show_only("ticks", &["ours".to_owned()])?;
    session.verify("ours", &query)?;
    bench.results.add_runs(place(THREESIDED.name), &[time_steadily(session, &query)?]);
    // PostgreSQL gets the quicker of a sequential scan and its covering B-tree, with all the memory that it can use.
    session.show_only("ticks", &["theirs".to_owned()])?;
    let mut tried = Vec::new();
    for method in ["enable_seqscan", "enable_indexscan"] {
        session.run(&format!("SET work_mem = '1GB'; SET {method} = off"))?;
        tried.push(time_steadily(session, &query)?);
        session.run(&format!("RESET work_mem; RESET {method}"))?;
    }
    tried.sort_by(|a, b| a.execution_ms().total_cmp(&b.execution_ms()));
    bench.results.add_runs(place(CONTROL), &tried[..1]);
    Ok(())
}
