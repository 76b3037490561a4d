//! Timing queries, and checking their answers.

use std::collections::HashMap;

use anyhow::{Result, ensure};
use threesided_harness::{Plan, Session};

use crate::cells::Cell;
use crate::contender::{Contender, Dialect};
use crate::results::{median, quantile};

/// A cell whose first three queries all take longer than this stops there.
const SLOW_MS: f64 = 30.0;
/// A query faster than this is run five times, and the median run counts.
const FAST_MS: f64 = 3.0;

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
    while runs.len() < 5 && runs[0].execution_ms() < FAST_MS {
        runs.push(session.analyze(sql)?);
    }
    runs.sort_by(|a, b| a.execution_ms().total_cmp(&b.execution_ms()));
    Ok(runs.swap_remove(runs.len() / 2))
}

/// The answers of sequential scans, each worked out once.
#[derive(Default)]
pub struct Oracle(HashMap<String, Vec<String>>);

pub struct Trial<'a> {
    pub session: &'a mut Session,
    pub oracle: &'a mut Oracle,
    pub table: &'a str,
    pub columns: &'a str,
    /// Whether to measure each query's first run, instead of a later one.
    pub is_cold: bool,
}

impl Trial<'_> {
    /// Measures a cell with the contender's index, which must be the only one visible. threesided
    /// runs with default settings. `None` if the index cannot serve the cell.
    pub fn of(
        &mut self,
        contender: Contender,
        cell: &Cell,
    ) -> Result<Option<Vec<(&'static str, f64)>>> {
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
    ) -> Result<Vec<(&'static str, f64)>> {
        let (mut plans, mut pages) = (Vec::<Plan>::new(), Vec::new());
        for query in &cell.queries {
            if plans.len() == 3 && plans.iter().all(|plan| plan.execution_ms() > SLOW_MS) {
                break;
            }
            let sql = query
                .sql(&contender.table(self.table), self.columns, contender.dialect)
                .unwrap_or_default();
            let plain = query.sql(self.table, "x, y", Dialect::Plain).unwrap_or_default();
            let cold = self.is_cold.then(|| self.session.analyze(&sql)).transpose()?;
            if !self.oracle.0.contains_key(&plain) {
                let answer = self.session.rows_without_index(&query.digest(&plain))?;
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
        let each = |value: fn(&Plan) -> f64| median(plans.iter().map(value));
        let mut values = vec![
            ("ms", each(Plan::execution_ms)),
            ("planning_ms", each(Plan::planning_ms)),
            ("buffers", each(Plan::buffers)),
            ("rows", each(Plan::rows)),
        ];
        if let Some(bound) = counted.and(contender.page_bound()) {
            let worst_share =
                quantile(pages.iter().map(|&(pages, rows)| bound.share(pages, rows)), 1.0);
            values.extend([
                ("index_pages", median(pages.iter().map(|pages| pages.0))),
                ("worst_share_of_bound", worst_share),
            ]);
        }
        Ok(values)
    }
}
