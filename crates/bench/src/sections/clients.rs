//! Transactions of one row from several clients, and how long the slowest take.

use anyhow::{Context, Result};

use super::Bench;
use super::writes::both_on;
use crate::results::{median, quantile};

const ROUNDS: usize = 3;
const SCATTERED: &str = "to_timestamp(1.6e9 + floor(random() * 1e7))";
const RISING: &str = "date_part('epoch', clock_timestamp())";

/// The name of a load, its x and its y, and whether it updates rows instead of adding them.
const LOADS: [(&str, &str, &str, bool); 4] = [
    ("x order", "clock_timestamp()", "random()", false),
    ("random order", SCATTERED, "random()", false),
    ("random order, rising y", SCATTERED, RISING, false),
    ("UPDATE, rising y", SCATTERED, RISING, true),
];

const METRICS: [&str; 4] = ["per_second", "median_us", "p999_us", "max_us"];

/// Runs a script, and returns the [`METRICS`] of its transactions.
fn time_each(bench: &Bench, script: &str, clients: usize, count: usize) -> Result<[f64; 4]> {
    let logs = bench.server.directory().join("times");
    std::fs::create_dir(&logs)?;
    let options = [
        &format!("--transactions={}", count / clients),
        "--log",
        &format!("--log-prefix={}/of", logs.display()),
    ];
    let (rate, mut micros) = (bench.pgbench(script, clients, &options)?, Vec::new());
    for log in std::fs::read_dir(&logs)? {
        for line in std::fs::read_to_string(log?.path())?.lines() {
            micros.push(line.split(' ').nth(2).context("pgbench logged no time")?.parse()?);
        }
    }
    std::fs::remove_dir_all(&logs)?;
    let [middle, tail, slowest] = [0.5, 0.999, 1.0].map(|it| quantile(micros.iter().copied(), it));
    Ok([rate, middle, tail, slowest])
}

pub fn run(bench: &mut Bench) -> Result<()> {
    let (rows, count) = (bench.rows / 10, bench.rows / 160);
    // Waiting for the disk at each commit would hide the difference.
    bench.session.run(
        "ALTER DATABASE postgres SET synchronous_commit = off;
         CREATE TABLE pattern (id bigint, x timestamptz, y float8)",
    )?;
    for (load, x, y, updates) in LOADS {
        let script = match updates {
            true => {
                format!("\\set id random(1, {rows})\nUPDATE target SET y = {y} WHERE id = :id;")
            }
            false => format!("INSERT INTO target VALUES (0, {x}, {y})"),
        };
        for (name, definition) in both_on("x, y") {
            bench.announce(format!("single rows: {load}, {name}"));
            bench.empty_target("pattern", &definition)?;
            bench.session.run(&format!(
                "INSERT INTO target SELECT id, {x}, {y} FROM generate_series(1, {rows}) AS id"
            ))?;
            if updates {
                bench.session.run("ALTER TABLE target ADD PRIMARY KEY (id)")?;
            }
            bench.session.run("ANALYZE target; CHECKPOINT")?;
            for clients in [2, 16] {
                let rounds: Vec<_> = (0..ROUNDS)
                    .map(|_| time_each(bench, &script, clients, count))
                    .collect::<Result<_>>()?;
                let values =
                    [0, 1, 2, 3].map(|at| (METRICS[at], median(rounds.iter().map(|it| it[at]))));
                bench.results.add(["latency", load, &format!("{clients} clients"), name], &values);
            }
        }
        bench.session.run("SELECT threesided_check('target_index')")?;
    }
    bench
        .session
        .run("DROP TABLE target, pattern; ALTER DATABASE postgres RESET synchronous_commit")
}
