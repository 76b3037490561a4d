//! Whole INSERT statements into an empty table, beside a B-tree on the same columns.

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
const LOADS: [(&str, &str, &str); 3] = [
    ("x order", "in_order", "x, y"),
    ("random order", "shuffled", "x, y"),
    ("1,000 tenants, rising y", "tenants", "tenant, x, y"),
];

fn both_on(columns: &str) -> [(&'static str, String); 2] {
    [("B-tree", format!("btree ({columns})")), ("threesided", format!("threesided ({columns})"))]
}

impl Bench<'_> {
    fn empty_target(&mut self, like: &str, definition: &str) -> Result<()> {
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
        self.announce(format!("inserts: {}, {}", place[1], place[2]));
        let mut rounds = [Vec::new(), Vec::new()];
        for round in 0..ROUNDS {
            for ((_, definition), rounds) in indexes.iter().zip(&mut rounds) {
                self.empty_target(like, definition)?;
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

    /// Times single-row inserts into tables of two sizes, beside another writer.
    fn tail_latency(&mut self, source: &str, load: &str, rows: usize) -> Result<()> {
        let timed = rows / 30;
        for size in [rows / 10, rows - 2 * timed] {
            for (name, definition) in both_on("x, y") {
                self.announce(format!("single inserts: {load}, {size} rows, {name}"));
                self.empty_target(source, &definition)?;
                self.session
                    .run(&format!("INSERT INTO target SELECT * FROM {source} LIMIT {size}"))?;
                let writer = |nth: usize| {
                    format!(
                        "SELECT * FROM time_inserts('SELECT * FROM (SELECT * FROM {source} OFFSET {size} LIMIT {}) AS next WHERE id % 2 = {nth}')",
                        2 * timed
                    )
                };
                let mut other = self.server.connect()?;
                let summary = std::thread::scope(|scope| {
                    let beside = scope.spawn(|| other.run(&writer(1)));
                    let summary = self.session.text(&writer(0));
                    beside.join().expect("the writer does not panic").and(summary)
                })?;
                let values: Result<Vec<f64>, _> = summary.split('|').map(str::parse).collect();
                let values: Vec<_> =
                    ["median_us", "p999_us", "max_us"].into_iter().zip(values?).collect();
                self.results.add(["latency", load, &format!("{size} rows"), name], &values);
            }
        }
        Ok(())
    }
}

const TIME_INSERTS: &str = "
    CREATE OR REPLACE FUNCTION time_inserts(source text, OUT float8, OUT float8, OUT float8) LANGUAGE plpgsql AS $$
    DECLARE next record; started timestamptz; micros float8[] := '{}';
    BEGIN
        FOR next IN EXECUTE source LOOP
            started := clock_timestamp();
            INSERT INTO target VALUES (next.id, next.x, next.y);
            micros := micros || date_part('epoch', clock_timestamp() - started) * 1e6;
        END LOOP;
        SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY us), percentile_disc(0.999) WITHIN GROUP (ORDER BY us), max(us)
        INTO $2, $3, $4 FROM unnest(micros) AS us;
    END $$";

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
         CREATE TABLE tenants AS SELECT id, (id % 1000)::integer AS tenant, x, id + y AS y FROM in_order",
    )?;
    bench.session.run("VACUUM FREEZE shuffled, tenants")?;
    for (load, source, columns) in LOADS {
        bench.race(["writes", load, "1 client"], source, &both_on(columns), |bench| {
            bench.session.run(&format!("INSERT INTO target TABLE {source}"))
        })?;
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
            bench.pgbench(&script, CLIENTS, &length).map(drop)
        })?;
    }
    bench.session.run(TIME_INSERTS)?;
    LOADS[..2].iter().try_for_each(|(load, source, _)| bench.tail_latency(source, load, rows))?;
    bench.session.run("DROP TABLE target, in_order, shuffled, tenants")
}
