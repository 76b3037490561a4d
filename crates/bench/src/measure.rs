//! Timing queries, and checking their answers.

use std::collections::HashMap;
use std::fs::File;
use std::path::Path;

use anyhow::{Result, ensure};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use threesided_harness::{Plan, Session};

use crate::cells::Cell;
use crate::contender::{Contender, Dialect};
use crate::results::{median, quantile};

/// A cell whose first three queries all take longer than this stops there.
const SLOW_MS: f64 = 30.0;
/// A query faster than this is run [`FAST_RUNS`] times, and the median run counts.
const FAST_MS: f64 = 3.0;
/// The first five or so are slow after other work, such as the sequential scan that checks an answer.
const FAST_RUNS: usize = 21;

/// A peer runs under whichever of these is faster for it.
const METHODS: [&str; 2] = [
    "SET enable_seqscan = off; SET enable_indexscan = on; SET enable_bitmapscan = off",
    "SET enable_seqscan = off; SET enable_indexscan = off; SET enable_bitmapscan = on",
];
pub const DEFAULT_METHODS: &str =
    "RESET enable_seqscan; RESET enable_indexscan; RESET enable_bitmapscan; RESET enable_sort";

/// Runs a query that is already warm.
pub fn time(session: &mut Session, sql: &str) -> Result<Plan> {
    let mut runs = vec![session.analyze(sql)?];
    while runs.len() < FAST_RUNS && runs[0].execution_ms() < FAST_MS {
        runs.push(session.analyze(sql)?);
    }
    runs.sort_by(|a, b| a.execution_ms().total_cmp(&b.execution_ms()));
    Ok(runs.swap_remove(runs.len() / 2))
}

/// The median of five runs, for a query that is compared with just one other.
pub fn time_steadily(session: &mut Session, sql: &str) -> Result<Plan> {
    let mut runs = (0..5).map(|_| time(session, sql)).collect::<Result<Vec<_>>>()?;
    runs.sort_by(|a, b| a.execution_ms().total_cmp(&b.execution_ms()));
    Ok(runs.swap_remove(2))
}

/// The answers of sequential scans, each worked out once.
#[derive(Default)]
pub struct Oracle(HashMap<String, Vec<String>>);

pub struct Trial<'a> {
    pub session: &'a mut Session,
    pub oracle: &'a mut Oracle,
    pub table: &'a str,
    pub columns: &'a str,
    pub cache: Cache,
}

/// Where the pages are when a query is timed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cache {
    SharedBuffers,
    Kernel,
    /// Only on the disk.
    None,
}

/// What a trial found.
pub struct Timing {
    pub runs: Vec<Plan>,
    /// Of the index's own pages, if it has a bound.
    pub page_counts: Vec<(&'static str, f64)>,
}

impl Trial<'_> {
    /// Measures a cell with the contender's index, which must be the only one visible. threesided
    /// runs with default settings. `None` if the index cannot serve the cell.
    pub fn of(&mut self, contender: Contender, cell: &Cell) -> Result<Option<Timing>> {
        let Some(first) =
            cell.queries[0].sql(&contender.table(self.table), self.columns, contender.dialect)
        else {
            return Ok(None);
        };
        let index = contender.index(self.table);
        let mut best = (f64::MAX, DEFAULT_METHODS);
        for method in METHODS.into_iter().filter(|_| contender.page_bound().is_none()) {
            self.session.run(method)?;
            if self.session.plan(&first)?.uses(&index) {
                // Once a method has a time, the other need not run for much longer than that.
                self.session.run(&format!(
                    "SET statement_timeout = {}",
                    (best.0 * 4.0 + 200.0).min(1e9) as u32
                ))?;
                let run = self.session.analyze(&first).and_then(|cold| {
                    if cold.execution_ms() > SLOW_MS * 10.0 {
                        Ok(cold)
                    } else {
                        time(self.session, &first)
                    }
                });
                self.session.run("RESET statement_timeout")?;
                if let Some(ms) = run.ok().map(|plan| plan.execution_ms()).filter(|&ms| ms < best.0)
                {
                    best = (ms, method);
                }
            }
        }
        self.session.run(&format!("{DEFAULT_METHODS}; {}", best.1))?;
        let values = self.cell(cell, contender, contender.page_bound().and(Some(&index)));
        self.session.run(DEFAULT_METHODS)?;
        values.map(Some)
    }

    /// Measures a cell under the present settings. If `counted` is given, the plans must use that index,
    /// and its own pages are counted too.
    pub fn cell(
        &mut self,
        cell: &Cell,
        contender: Contender,
        counted: Option<&str>,
    ) -> Result<Timing> {
        let (mut plans, mut pages) = (Vec::<Plan>::new(), Vec::new());
        for query in &cell.queries {
            if plans.len() == 3 && plans.iter().all(|plan| plan.execution_ms() > SLOW_MS) {
                break;
            }
            let sql = query
                .sql(&contender.table(self.table), self.columns, contender.dialect)
                .unwrap_or_default();
            let plain = query.sql(self.table, "x, y", Dialect::Plain).unwrap_or_default();
            let cold =
                (self.cache != Cache::SharedBuffers).then(|| self.run_cold(&sql)).transpose()?;
            if !self.oracle.0.contains_key(&plain) {
                // These scans take much of a run, and nothing is timed meanwhile.
                self.session.run("SET max_parallel_workers_per_gather = 1")?;
                let answer = self.session.rows_without_index(&query.digest(&plain))?;
                self.session.run("RESET max_parallel_workers_per_gather")?;
                self.oracle.0.insert(plain.clone(), answer);
            }
            // Checking the answer also warms the cache.
            ensure!(
                self.session.rows(&query.digest(&sql))? == self.oracle.0[&plain],
                "a wrong answer to: {sql}"
            );
            let plan = cold.map_or_else(|| time(self.session, &sql), Ok)?;
            if let Some(index) = counted {
                ensure!(plan.uses(index), "{index} is not used by: {sql}");
                pages.push((self.session.index_pages(index, &sql)? as f64, plan.rows()));
            }
            plans.push(plan);
        }
        let page_counts = counted.and(contender.page_bound()).map(|bound| {
            let shares = pages.iter().map(|&(pages, rows)| bound.share(pages, rows));
            vec![
                ("index_pages", median(pages.iter().map(|pages| pages.0))),
                ("worst_share_of_bound", quantile(shares, 1.0)),
            ]
        });
        Ok(Timing { runs: plans, page_counts: page_counts.unwrap_or_default() })
    }

    fn run_cold(&mut self, sql: &str) -> Result<Plan> {
        // A page outlives at most five turns of the buffers' clock.
        self.session.run(&format!(
            "SELECT pg_prewarm('{0}', last_block => least(7 * setting::bigint, pg_relation_size('{0}') / 8192 - 1))
             FROM pg_settings WHERE name = 'shared_buffers'",
            self.table
        ))?;
        if self.cache == Cache::None {
            self.session.run("CHECKPOINT")?;
            let files = self.session.rows(&format!(
                "SELECT current_setting('data_directory') || '/' || pg_relation_filepath(indexrelid)
                 FROM pg_index WHERE indrelid = '{}'::regclass",
                self.table
            ))?;
            files.iter().try_for_each(|first| evict(first))?;
        }
        self.session.analyze(sql)
    }
}

/// Has the kernel forget the segments of a relation.
fn evict(first: &str) -> Result<()> {
    let later = (1..).map(|nth| format!("{first}.{nth}")).take_while(|it| Path::new(it).exists());
    for path in std::iter::once(first.to_owned()).chain(later) {
        posix_fadvise(File::open(path)?, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?;
    }
    Ok(())
}
