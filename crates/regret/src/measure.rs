//! Running one query.

use std::time::Instant;

use anyhow::Result;
use postgres::error::SqlState;
use threesided_harness::Session;

use crate::queries::{Delivery, Query};

/// A query is stopped after this long, and counts as having taken it.
pub const TIMEOUT_MS: f64 = 5000.0;
/// A query is run up to three times, until it has taken this long.
const ENOUGH_MS: f64 = 10.0;

#[derive(Clone)]
pub struct Cost {
    /// Of the quickest run, with planning.
    pub ms: f64,
    /// Accesses to pages of any kind.
    pub pages: f64,
    pub plan: String,
    /// `None` for a cursor, or if it was stopped.
    pub rows: Option<f64>,
}

impl Cost {
    pub fn or_quicker(self, other: Self) -> Self {
        if other.ms < self.ms { other } else { self }
    }
}

pub fn measure(session: &mut Session, query: &Query) -> Result<Cost> {
    let cost = match repeat(session, query) {
        Err(error) if is_timeout(&error) => Ok(Cost {
            ms: TIMEOUT_MS,
            pages: f64::INFINITY,
            plan: "stopped".to_owned(),
            rows: None,
        }),
        cost => cost,
    }?;
    session.run("ROLLBACK; DEALLOCATE ALL")?;
    Ok(cost)
}

fn is_timeout(error: &anyhow::Error) -> bool {
    error.downcast_ref::<postgres::Error>().and_then(|it| it.code())
        == Some(&SqlState::QUERY_CANCELED)
}

/// The lines of its EXPLAIN.
pub fn explain(session: &mut Session, query: &Query) -> Result<Vec<String>> {
    let statement = begin(session, query)?;
    let lines = session.rows(&match query.delivery {
        Delivery::Cursor(_) => format!("EXPLAIN DECLARE asked CURSOR FOR {statement}"),
        _ => format!("EXPLAIN {statement}"),
    });
    session.run("ROLLBACK; DEALLOCATE ALL")?;
    lines
}

/// Starts a transaction, and returns the statement that runs the query in it.
fn begin(session: &mut Session, query: &Query) -> Result<String> {
    session.run(&format!("BEGIN; SET LOCAL statement_timeout = {TIMEOUT_MS}"))?;
    let mut statement = query.sql.clone();
    if let Delivery::Prepared(values, is_generic) = &query.delivery {
        let mode = if *is_generic { "force_generic_plan" } else { "auto" };
        let types: Vec<_> = values.iter().filter_map(|it| it.rsplit("::").next()).collect();
        session.run(&format!(
            "SET LOCAL plan_cache_mode = {mode}; PREPARE asked ({}) AS {statement}",
            types.join(", ")
        ))?;
        statement = format!("EXECUTE asked ({})", values.join(", "));
        // After five plans, PostgreSQL decides whether to keep a generic one.
        session.run(&format!("EXPLAIN {statement};").repeat(5))?;
    }
    Ok(statement)
}

fn repeat(session: &mut Session, query: &Query) -> Result<Cost> {
    let statement = begin(session, query)?;
    let mut run = || match query.delivery {
        Delivery::Cursor(rows) => fetch(session, &statement, rows),
        _ => session.analyze(&statement).map(|plan| Cost {
            ms: plan.planning_ms() + plan.execution_ms(),
            pages: plan.buffers(),
            plan: plan.outline(),
            rows: Some(plan.rows()),
        }),
    };
    let mut best = run()?;
    for _ in 0..2 {
        if best.ms < ENOUGH_MS {
            best = best.or_quicker(run()?);
        }
    }
    Ok(best)
}

/// EXPLAIN ANALYZE would read a cursor to its end.
fn fetch(session: &mut Session, sql: &str, rows: u32) -> Result<Cost> {
    let declare = format!("DECLARE asked CURSOR FOR {sql}");
    let pages = "SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) FROM pg_class WHERE relnamespace = 'public'::regnamespace";
    let (plan, before) = (session.plan(&declare)?.outline(), session.number::<f64>(pages)?);
    let started = Instant::now();
    session.run(&format!("{declare}; MOVE {rows} IN asked; CLOSE asked"))?;
    let ms = started.elapsed().as_secs_f64() * 1e3;
    Ok(Cost { ms, pages: session.number::<f64>(pages)? - before, plan, rows: None })
}
