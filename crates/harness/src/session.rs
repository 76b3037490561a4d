//! A connection, with shorthands for tests that think in text.

use std::borrow::Borrow;
use std::path::Path;
use std::str::FromStr;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use postgres::error::DbError;
use postgres::{Client, NoTls, SimpleQueryMessage};

use crate::Plan;

pub struct Session {
    pub client: Client,
    warnings: Receiver<String>,
}

/// The settings under which a query has nothing of ours.
const ORACLE: [(&str, &str); 5] = [
    ("enable_seqscan", "on"),
    ("enable_indexscan", "off"),
    ("enable_indexonlyscan", "off"),
    ("enable_bitmapscan", "off"),
    ("threesided.enable_planner_hook", "off"),
];

impl Session {
    pub fn open(socket_directory: &Path, database: &str) -> Result<Self> {
        let (mut config, (sender, warnings)) = (Client::configure(), channel());
        config.notice_callback(move |notice| {
            if notice.severity() == "WARNING" {
                let _ = sender.send(notice.message().to_owned());
            }
        });
        Ok(Self {
            warnings,
            client: config
                .host_path(socket_directory)
                .user("postgres")
                .dbname(database)
                .connect(NoTls)?,
        })
    }

    /// The warnings that the statement raises.
    pub fn warnings(&mut self, sql: &str) -> Result<Vec<String>> {
        self.warnings.try_iter().for_each(drop);
        self.run(sql).map(|()| self.warnings.try_iter().collect())
    }

    pub fn run(&mut self, sql: &str) -> Result<()> {
        self.client.batch_execute(sql).with_context(|| format!("in: {sql}"))
    }

    /// Each row's columns as PostgreSQL prints them, joined by `|`.
    pub fn rows(&mut self, sql: &str) -> Result<Vec<String>> {
        Ok(self.each_rows(&[sql])?.concat())
    }

    /// The rows of each statement, in one round trip.
    pub fn each_rows(&mut self, statements: &[impl Borrow<str>]) -> Result<Vec<Vec<String>>> {
        let sql = statements.join(";");
        let (mut results, mut rows) = (Vec::new(), Vec::new());
        for message in self.client.simple_query(&sql).with_context(|| format!("in: {sql}"))? {
            match message {
                SimpleQueryMessage::Row(row) => {
                    let columns = (0..row.len()).map(|at| row.get(at).unwrap_or("NULL"));
                    rows.push(columns.collect::<Vec<_>>().join("|"));
                }
                SimpleQueryMessage::CommandComplete(_) => results.push(std::mem::take(&mut rows)),
                _ => {}
            }
        }
        Ok(results)
    }

    /// The only row.
    pub fn text(&mut self, sql: &str) -> Result<String> {
        let [row] = self
            .rows(sql)?
            .try_into()
            .map_err(|rows: Vec<_>| anyhow!("{} rows from: {sql}", rows.len()))?;
        Ok(row)
    }

    pub fn number<T: FromStr>(&mut self, sql: &str) -> Result<T> {
        let text = self.text(sql)?;
        text.parse().ok().with_context(|| format!("{text} is not the number expected from: {sql}"))
    }

    /// The error that the statement must raise.
    pub fn error(&mut self, sql: &str) -> Result<DbError> {
        match self.client.batch_execute(sql) {
            Ok(()) => bail!("no error from: {sql}"),
            Err(error) => {
                error.as_db_error().cloned().with_context(|| format!("{error} in: {sql}"))
            }
        }
    }

    /// Waits until the query returns true.
    pub fn wait_for(&mut self, sql: &str) -> Result<()> {
        let started = Instant::now();
        while self.text(sql)? != "t" {
            ensure!(started.elapsed() < Duration::from_secs(120), "gave up waiting for: {sql}");
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }

    pub fn plan(&mut self, sql: &str) -> Result<Plan> {
        Plan::parse(&self.text(&format!("EXPLAIN (FORMAT JSON) {sql}"))?)
    }

    /// Runs the query, and returns its plan with times and buffers.
    pub fn analyze(&mut self, sql: &str) -> Result<Plan> {
        Plan::parse(
            &self.text(&format!("EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) {sql}"))?,
        )
    }

    /// Hides every other index of the table from the planner.
    pub fn show_only(&mut self, table: &str, indexes: &[String]) -> Result<()> {
        self.run(&format!(
            "UPDATE pg_index SET indisvalid = indexrelid::regclass::text = ANY ('{{{}}}') WHERE indrelid = '{table}'::regclass;
             ALTER TABLE {table} SET (autovacuum_enabled = off)",
            indexes.join(",")
        ))
    }

    /// The pages of one index that executing the query reads. Planning is left out.
    pub fn index_pages(&mut self, index: &str, sql: &str) -> Result<u64> {
        let count = format!("SELECT pg_stat_get_xact_blocks_fetched('{index}'::regclass)");
        self.run(&format!("BEGIN; PREPARE counted AS {sql}; EXPLAIN EXECUTE counted"))?;
        let before: u64 = self.number(&count)?;
        self.run("EXPLAIN (ANALYZE, TIMING OFF) EXECUTE counted")?;
        let after: u64 = self.number(&count)?;
        self.run("DEALLOCATE counted; COMMIT")?;
        Ok(after - before)
    }

    /// The query's rows by a sequential scan.
    pub fn rows_without_index(&mut self, sql: &str) -> Result<Vec<String>> {
        Ok(self.each_without_index(&[sql])?.concat())
    }

    fn each_without_index(&mut self, queries: &[impl Borrow<str>]) -> Result<Vec<Vec<String>>> {
        // Our setting does not exist until the library is loaded.
        let shown = ORACLE.map(|(name, _)| {
            format!("coalesce(nullif(current_setting('{name}', true), ''), 'on')")
        });
        let before = self.text(&format!("SELECT {}", shown.join(", ")))?;
        self.run(&ORACLE.map(|(name, value)| format!("SET {name} = {value};")).concat())?;
        let explained: Vec<_> =
            queries.iter().map(|sql| format!("EXPLAIN (COSTS OFF) {}", sql.borrow())).collect();
        let plans = self.each_rows(&explained)?.concat();
        let ours = plans.iter().find(|line| {
            ["Index", "(threesided ", "threesided_extreme"].iter().any(|it| line.contains(it))
        });
        ensure!(ours.is_none(), "the oracle's plan has {ours:?}");
        let rows = self.each_rows(queries)?;
        let settings = ORACLE.iter().zip(before.split('|'));
        self.run(
            &settings
                .map(|((name, _), value)| format!("SET {name} = {value};"))
                .collect::<String>(),
        )?;
        Ok(rows)
    }

    /// Fails unless the plan uses the index and gives a sequential scan's rows, in the same order if
    /// the query has one. Beside writers, call it in a REPEATABLE READ transaction.
    pub fn verify(&mut self, index: &str, sql: &str) -> Result<Vec<String>> {
        let plan = self.plan(sql)?;
        ensure!(plan.uses(index), "{index} is not used by: {sql}\n{}", plan.outline());
        self.compare(sql)
    }

    /// Like [`Self::verify`], whatever the plan.
    pub fn compare(&mut self, sql: &str) -> Result<Vec<String>> {
        Ok(self.compare_each(&[sql])?.concat())
    }

    pub fn compare_each(&mut self, queries: &[impl Borrow<str>]) -> Result<Vec<Vec<String>>> {
        let mut all_found = self.each_rows(queries)?;
        let all_expected = self.each_without_index(queries)?;
        ensure!(
            all_found.len() == queries.len() && all_expected.len() == queries.len(),
            "each query must be one statement"
        );
        for ((sql, found), mut expected) in
            queries.iter().map(Borrow::<str>::borrow).zip(&mut all_found).zip(all_expected)
        {
            if !sql.contains("ORDER BY") {
                found.sort_unstable();
                expected.sort_unstable();
            }
            let differ = found.iter().zip(&expected).find(|(found, expected)| found != expected);
            ensure!(
                differ.is_none() && found.len() == expected.len(),
                "{} rows for {}, first difference {differ:?}, from: {sql}\n{}",
                found.len(),
                expected.len(),
                self.plan(sql)?.outline()
            );
        }
        Ok(all_found)
    }
}
