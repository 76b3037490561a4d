//! Queries inside what the executor rescans or shares, with changeovers forced at random points.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use rand::Rng as _;
use threesided_harness::{Session, setting};
use threesided_model::Rng;

use super::rounds;
use crate::random_sql::{Context, OTHER_TABLE, Table, pick};

/// Makes ordered scans and short scans cheap enough to be chosen for small tables.
fn prepare(session: &mut Session, table: &Table, rng: &mut Rng) -> Result<()> {
    if session.text("SELECT to_regclass('t_index_of_touched') IS NULL")? == "t" {
        session.run(OTHER_TABLE)?;
        session.run(&table.prepare_for_contexts(rng))?;
    }
    session.run(
        "RESET enable_seqscan; SET random_page_cost = 0.1; SET threesided.enable_range_join = off",
    )
}

fn force_changeovers(session: &mut Session, rng: &mut Rng) -> Result<()> {
    let most = pick(rng, &[3, 30, 300]);
    session.run(&format!("SET threesided.debug_allowance = {}", rng.random_range(0..most)))
}

fn changeovers(session: &mut Session, query: &str) -> Result<bool> {
    let plan = session.rows(&format!("EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF) {query}"))?;
    Ok(plan.iter().any(|line| line.contains("Changeovers: ") && !line.ends_with(": 0")))
}

#[test]
fn queries_in_context_match_a_sequential_scan() -> Result<()> {
    let wanted = setting("DIFFERENTIAL_QUERIES", 20_000) / 40;
    let changed_over = RefCell::new(BTreeMap::from(Context::ALL.map(|context| (context, 0))));
    rounds(wanted, |session, table, rng| {
        if !(100..2500).contains(&table.rows) {
            return Ok(0);
        }
        prepare(session, table, rng)?;
        let mut checked = 0;
        for context in Context::ALL.repeat(2) {
            force_changeovers(session, rng)?;
            session.run(match context {
                Context::MergeJoin => "SET enable_hashjoin = off; SET enable_nestloop = off",
                Context::Summary => "SET cpu_tuple_cost = 1; SET cpu_operator_cost = 0.0001",
                _ => "SET cpu_operator_cost = 0.02",
            })?;
            let query = table.query_in(context, rng);
            let has_changed_over = u64::from(changeovers(session, &query)?);
            session.compare(&query)?;
            session.run(
                "RESET enable_hashjoin; RESET enable_nestloop; RESET cpu_tuple_cost; RESET cpu_operator_cost",
            )?;
            changed_over.borrow_mut().entry(context).and_modify(|count| *count += has_changed_over);
            checked += has_changed_over;
        }
        Ok(checked)
    })?;
    let counts = changed_over.into_inner();
    ensure!(counts.values().all(|&count| count > wanted / 100), "the changeovers were {counts:?}");
    Ok(())
}

#[test]
fn cursors_fetched_in_steps_match_a_sequential_scan() -> Result<()> {
    let without_time = |rows: Vec<String>| -> Vec<String> {
        rows.iter().filter_map(|row| Some(row.split_once('|')?.1.to_owned())).collect()
    };
    let joins = Cell::new(0);
    rounds(setting("DIFFERENTIAL_QUERIES", 20_000) / 100, |session, table, rng| {
        if !(100..2500).contains(&table.rows) {
            return Ok(0);
        }
        prepare(session, table, rng)?;
        let mut checked = 0;
        for _ in 0..6 {
            force_changeovers(session, rng)?;
            let query = table.query_for_cursor(rng);
            let declare = format!("DECLARE steps CURSOR FOR {query}");
            if !changeovers(session, &declare)? {
                continue;
            }
            session.run(&format!("BEGIN; {declare}"))?;
            let mut found = Vec::new();
            for step in [1, rng.random_range(1..9), rng.random_range(1..30), i32::MAX] {
                found.extend(session.rows(&format!("FETCH {step} FROM steps"))?);
            }
            session.run("COMMIT")?;
            let expected = session.rows_without_index(&query)?;
            ensure!(without_time(found) == without_time(expected), "wrong rows from: {declare}");
            joins.set(joins.get() + u64::from(query.contains("JOIN")));
            checked += 1;
        }
        Ok(checked)
    })?;
    ensure!(joins.get() > 0, "no join changed over");
    Ok(())
}
