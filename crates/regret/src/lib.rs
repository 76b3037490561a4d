//! Random queries, each run before and after an index is added: ours, or a B-tree on the same columns.

mod advice;
mod habits;
mod measure;
mod queries;
mod reports;
mod tables;

use anyhow::{Result, ensure};
use threesided_harness::Session;
use threesided_model::rng;

pub use self::advice::Verdict;
pub use self::measure::Cost;
use self::measure::{explain, measure};
use self::queries::{Delivery, Generator, Query};
use self::tables::{SCENARIOS, Scenario};

/// How often a query that seems to have got slower is timed again.
const RETRIES: usize = 3;
const SLACK_MS: f64 = 0.1;

pub struct Trial {
    /// The index that was added, and the query.
    pub description: String,
    pub before: Cost,
    pub ours: Cost,
    pub peer: Cost,
}

impl Trial {
    /// How many times its former time the query takes, beyond a tenth of a millisecond.
    pub fn slowdown(&self, after: &Cost) -> f64 {
        (after.ms - SLACK_MS) / self.before.ms
    }
}

pub struct Run {
    pub rows: u32,
    pub queries: usize,
    pub seed: u64,
    /// Whether times matter, and so must be taken again when they look bad.
    pub is_timed: bool,
}

impl Run {
    /// Loads the tables into a database that is empty but for the extension. Returns each scenario's queries.
    fn prepare(&self, session: &mut Session) -> Result<Vec<Vec<Query>>> {
        let (quantiles, rng) = (tables::load(session, self.rows, self.seed)?, &mut rng(self.seed));
        let of_scenario = |scenario| {
            let mut generator =
                Generator { scenario, quantiles: &quantiles, rng, parameters: None };
            (0..self.queries.div_ceil(SCENARIOS.len())).map(|_| generator.query()).collect()
        };
        Ok(SCENARIOS.iter().map(of_scenario).collect())
    }

    /// Each query with the plan and the estimates that it gets beside our index. None is run.
    pub fn plans(&self, session: &mut Session) -> Result<Vec<String>> {
        // ANALYZE then reads every row, so that two runs get the same statistics.
        session.run(&format!("SET default_statistics_target = {}", self.rows.div_ceil(300)))?;
        let mut lines = Vec::new();
        for (number, queries) in self.prepare(session)?.into_iter().enumerate() {
            show_added_index(session, number, "ours")?;
            for query in queries {
                lines.push(describe(&SCENARIOS[number], &query));
                lines.extend(explain(session, &query)?);
            }
        }
        Ok(lines)
    }

    pub fn trials(&self, session: &mut Session) -> Result<Vec<Trial>> {
        let mut trials = Vec::new();
        for (number, queries) in self.prepare(session)?.into_iter().enumerate() {
            let mut own = compare(session, number, &queries.iter().collect::<Vec<_>>())?;
            for _ in (0..RETRIES).filter(|_| self.is_timed) {
                let is_suspect =
                    |it: &Trial| it.slowdown(&it.ours).max(it.slowdown(&it.peer)) > 2.0;
                let (suspects, asked): (Vec<_>, Vec<_>) =
                    own.iter_mut().zip(&queries).filter(|it| is_suspect(it.0)).unzip();
                for (trial, again) in suspects.into_iter().zip(compare(session, number, &asked)?) {
                    trial.before = again.before.or_quicker(trial.before.clone());
                    trial.ours = again.ours.or_quicker(trial.ours.clone());
                    trial.peer = again.peer.or_quicker(trial.peer.clone());
                }
            }
            trials.append(&mut own);
        }
        Ok(trials)
    }
}

/// Leaves the planner the table's own indexes, and the scenario's index whose name starts with `added`.
fn show_added_index(session: &mut Session, number: usize, added: &str) -> Result<()> {
    let Scenario { table, beside, .. } = SCENARIOS[number];
    let beside = beside.map(|other| format!("|ours_{other}$")).unwrap_or_default();
    let visible = session.rows(&format!(
        "SELECT relname FROM pg_class WHERE relkind = 'i' AND relname ~ '^({table}_|{added}_{number}${beside})'"
    ))?;
    session.show_only(table, &visible)
}

fn compare(session: &mut Session, number: usize, queries: &[&Query]) -> Result<Vec<Trial>> {
    let scenario = &SCENARIOS[number];
    let mut with = |added: &str| -> Result<Vec<Cost>> {
        show_added_index(session, number, added)?;
        // The plans that need no index come with ours.
        let is_ours = added == "ours" || scenario.beside.is_some();
        for rule in ["range_join", "skyline_join", "moving_extreme"] {
            session.run(&format!("SET threesided.enable_{rule} = {is_ours}"))?;
        }
        queries.iter().map(|query| measure(session, query)).collect()
    };
    let (before, ours, peer) = (with("nothing")?, with("ours")?, with("peer")?);
    for ((before, after), query) in before.iter().zip(&ours).zip(queries) {
        ensure!(
            before.rows.zip(after.rows).is_none_or(|(a, b)| a == b),
            "other rows from:\n{}",
            describe(scenario, query)
        );
    }
    let costs = before.into_iter().zip(ours).zip(peer);
    let trial = |(((before, ours), peer), query)| Trial {
        description: describe(scenario, query),
        before,
        ours,
        peer,
    };
    Ok(costs.zip(queries.iter().copied()).map(trial).collect())
}

fn describe(scenario: &Scenario, query: &Query) -> String {
    let delivery = match &query.delivery {
        Delivery::Plain => String::new(),
        Delivery::Cursor(rows) => format!("\n-- {rows} rows from a cursor"),
        Delivery::Prepared(values, true) => {
            format!("\n-- a generic plan, with ({})", values.join(", "))
        }
        Delivery::Prepared(values, false) => format!("\n-- prepared, with ({})", values.join(", ")),
    };
    format!("-- index on {}{delivery}\n{};", scenario.definition("threesided"), query.sql)
}
