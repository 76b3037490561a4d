//! Whole INSERT and UPDATE statements, beside a B-tree on the same columns.

use std::time::Instant;

use anyhow::Result;
use threesided_model::distribution::Distribution;

use super::Bench;
use crate::results::median;
use crate::tables::Table;

const ROUNDS: usize = 3;
const CLIENTS: usize = 8;
const BATCH: usize = 100;

/// The name of a load, its source table, and the columns indexed.
const LOADS: [(&str, &str, &str); 8] = [
    ("x order", "in_order", "x, y"),
    ("random order", "shuffled", "x, y"),
    ("random order, y follows x", "following", "x, y"),
    ("random order, rising y", "rising", "x, y"),
    ("random order, noisy rising y", "noisy", "x, y"),
    ("random order, text as a rising y", "coded", "x, y"),
    ("random order, a long numeric as a rising y", "long", "x, y"),
    ("1,000 tenants, rising y", "tenants", "tenant, x, y"),
];

/// Each row gets a y above all before it, as `updated_at` would.
const UPDATES: [(&str, &str); 2] = [
    ("UPDATE, rising y", "UPDATE target SET y = date_part('epoch', clock_timestamp())"),
    ("UPDATE, random y", "UPDATE target SET y = random()"),
];

pub(super) fn both_on(columns: &str) -> [(&'static str, String); 2] {
    [("B-tree", format!("btree ({columns})")), ("threesided", format!("threesided ({columns})"))]
}

impl Bench<'_> {
    pub(super) fn empty_target(&mut self, like: &str, definition: &str) -> Result<()> {
        self.session.run(&format!(
            "DROP TABLE IF EXISTS target; CREATE TABLE target (LIKE {like});
             CREATE INDEX target_index ON target USING {definition}; CHECKPOINT"
        ))
    }

    /// Microseconds, WAL bytes and index bytes for each row that `work` inserts.
    fn per_row(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<[f64; 3]> {
        let (from, started) =
            (self.session.text("SELECT pg_current_wal_insert_lsn()")?, Instant::now());
        work(self)?;
        let micros = started.elapsed().as_secs_f64() * 1e6;
        let wal: f64 =
            self.session.number(&format!("SELECT pg_current_wal_insert_lsn() - '{from}'"))?;
        let size: f64 = self.session.number("SELECT pg_indexes_size('target')")?;
        let rows: f64 = self.session.number("SELECT count(*) FROM target")?;
        Ok([micros, wal, size].map(|total| total / rows))
    }

    /// The two indexes take turns, and each one's median round counts. The second must be ours.
    pub(super) fn race(
        &mut self,
        place: [&str; 3],
        like: &str,
        indexes: &[(&str, String); 2],
        work: impl Fn(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.race_after(place, like, indexes, "", work)
    }

    /// As [`Self::race`], after some SQL that is not timed.
    fn race_after(
        &mut self,
        place: [&str; 3],
        like: &str,
        indexes: &[(&str, String); 2],
        first: &str,
        work: impl Fn(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.announce(format!("writes: {}, {}", place[1], place[2]));
        let mut rounds = [Vec::new(), Vec::new()];
        for round in 0..ROUNDS {
            for ((_, definition), rounds) in indexes.iter().zip(&mut rounds) {
                self.empty_target(like, definition)?;
                self.session.run(first)?;
                rounds.push(self.per_row(&work)?);
            }
            if round == 0 {
                self.session.run("SELECT threesided_check('target_index')")?;
            }
        }
        for ((name, _), rounds) in indexes.iter().zip(rounds) {
            let [micros, wal, size] =
                [0, 1, 2].map(|at| median(rounds.iter().map(|round| round[at])));
            self.results.add(
                [place[0], place[1], place[2], name],
                &[("us", micros), ("wal_bytes", wal), ("bytes_per_row", size)],
            );
        }
        Ok(())
    }
}

pub fn run(bench: &mut Bench) -> Result<()> {
    let rows = bench.rows * 3 / 10;
    Table::from_values(
        &mut bench.session,
        "in_order",
        Distribution::Independent.values(rows).collect(),
        false,
    )?;
    bench.session.run(
        "SET synchronize_seqscans = off; SELECT setseed(0);
         CREATE TABLE shuffled AS SELECT * FROM in_order ORDER BY random();
         CREATE TABLE tenants AS SELECT id, (id % 1000)::integer AS tenant, x, id + y AS y FROM in_order;
         CREATE TABLE following AS SELECT id, x, id + 1000 * y AS y FROM shuffled;
         CREATE TABLE rising AS SELECT id, x, (row_number() OVER ())::float8 AS y FROM shuffled;
         CREATE TABLE noisy AS SELECT id, x, y / 5e4 + random() AS y FROM rising;
         CREATE TABLE coded AS SELECT id, x, ('order-2026-' || lpad(y::bigint::text, 9, '0')) COLLATE \"C\" AS y FROM rising;
         CREATE TABLE long AS SELECT id, x, 1e18 + y::bigint AS y FROM rising",
    )?;
    bench.session.run("VACUUM FREEZE shuffled, tenants, following, rising, noisy, coded, long")?;
    for (load, source, columns) in LOADS {
        bench.race(["writes", load, "1 client"], source, &both_on(columns), |bench| {
            bench.session.run(&format!("INSERT INTO target TABLE {source}"))
        })?;
    }
    for (load, update) in UPDATES {
        let fill =
            format!("INSERT INTO target SELECT * FROM shuffled LIMIT {}; CHECKPOINT", rows / 3);
        bench.race_after(
            ["writes", load, "1 client"],
            "shuffled",
            &both_on("x, y"),
            &fill,
            |bench| bench.session.run(update),
        )?;
    }
    for (load, x) in [
        ("x order", "clock_timestamp()"),
        ("random order", "to_timestamp(1.6e9 + floor(random() * 1e7))"),
    ] {
        // Waiting for the disk at each commit would hide the difference.
        let script = format!(
            "INSERT INTO target SELECT i, {x}, random() FROM generate_series(1, {BATCH}) AS i WHERE (SELECT set_config('synchronous_commit', 'off', true) IS NOT NULL)"
        );
        let length = format!("--transactions={}", rows / 2 / CLIENTS / BATCH);
        bench.race(["writes", load, "8 clients"], "in_order", &both_on("x, y"), |bench| {
            bench.pgbench(&script, CLIENTS, &[&length]).map(drop)
        })?;
    }
    bench.session.run(
        "DROP TABLE target, in_order, shuffled, tenants, following, rising, noisy, coded, long",
    )
}
