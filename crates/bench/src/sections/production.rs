//! Scattered inserts as a busy server has them: the index is ten times the size of `shared_buffers`, and a
//! checkpoint comes after each thousandth of its rows is added.

use std::time::Instant;

use anyhow::Result;

use super::writes::both_on;
use super::{Bench, SETTINGS};

/// Thousandths of the rows that are added first, so that the insert buffers have been filled and drained.
const WARM_UP: usize = 40;
const MEASURED: usize = 40;

const SCATTERED: &str = "(random() * 1e12)::bigint AS x";

/// The name of a load, the columns of its `i`th row, and those indexed.
const LOADS: [(&str, [&str; 2], &str); 5] = [
    ("random y", [SCATTERED, "random() AS y"], "x, y"),
    ("rising y", [SCATTERED, "i::float8 AS y"], "x, y"),
    ("y rises with noise", [SCATTERED, "i / 5e4::float8 + random() AS y"], "x, y"),
    (
        "rising text",
        [SCATTERED, "('order-2026-' || lpad(i::text, 9, '0')) COLLATE \"C\" AS y"],
        "x, y",
    ),
    (
        "30,000 tenants",
        ["floor(random() * 30000)::int AS tenant", "i::bigint AS x, random() AS y"],
        "tenant, x, y",
    ),
];

pub fn run(bench: &mut Bench) -> Result<()> {
    let (rows, step) = (bench.rows, bench.rows / 1000);
    for (load, values, columns) in LOADS {
        bench.announce(format!("production: {load}"));
        let source = |from: usize, count: usize| {
            let (values, to) = (values.join(", "), from + count);
            format!("SELECT {values} FROM generate_series({from} + 1, {to}) AS i")
        };
        let (indexes, mut smallest) = (both_on(columns), u64::MAX);
        for (table, (_, definition)) in TABLES.iter().zip(&indexes) {
            bench.session.run(&format!(
                "SELECT setseed(0); CREATE TABLE {table} AS {};
                 CREATE INDEX ON {table} USING {definition}",
                source(0, rows)
            ))?;
            smallest =
                smallest.min(bench.session.number(&format!("SELECT pg_indexes_size('{table}')"))?);
        }
        bench.restart_with(&format!("shared_buffers = {}kB", smallest / 10 / 1024))?;
        for (table, (name, _)) in TABLES.iter().zip(indexes) {
            let insert = |from, count| format!("INSERT INTO {table} {}", source(from, count));
            bench.session.run(&format!("SELECT setseed(0.5); {}", insert(rows, WARM_UP * step)))?;
            let mut totals = [0.0; 3];
            for nth in WARM_UP..WARM_UP + MEASURED {
                let costs = after_checkpoint(bench, &insert(rows + nth * step, step))?;
                totals = [0, 1, 2].map(|at| totals[at] + costs[at]);
            }
            let values = [0, 1, 2].map(|at| (METRICS[at], totals[at] / (MEASURED * step) as f64));
            bench.results.add(["production", load, "1 client", name], &values);
        }
        bench.restart_with(SETTINGS[0])?;
        bench.session.run(
            "SELECT threesided_check(indexrelid) FROM pg_index WHERE indrelid = 'ours'::regclass",
        )?;
        bench.session.run(&format!("DROP TABLE {}", TABLES.join(", ")))?;
    }
    Ok(())
}

const TABLES: [&str; 2] = ["theirs", "ours"];
const METRICS: [&str; 3] = ["us", "wal_bytes", "pages_read"];

/// The [`METRICS`] of a whole statement. The checkpoint's own time is left out, since it runs in the background of a real server.
fn after_checkpoint(bench: &mut Bench, insert: &str) -> Result<[f64; 3]> {
    bench.session.run("CHECKPOINT")?;
    let from = bench.session.text("SELECT pg_current_wal_insert_lsn()")?;
    // Waiting for the disk at the commit would time the disk.
    bench.session.run("SET synchronous_commit = off")?;
    let started = Instant::now();
    let plan = bench.session.analyze(insert)?;
    let micros = started.elapsed().as_secs_f64() * 1e6;
    let wal = bench.session.number(&format!("SELECT pg_current_wal_insert_lsn() - '{from}'"))?;
    Ok([micros, wal, plan.pages_read()])
}
