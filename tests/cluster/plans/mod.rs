//! Plans that could give a wrong answer, or take too long to make.

mod changeover;
mod first_of_each;
mod planning;
mod rivals;

use anyhow::{Result, ensure};
use threesided_harness::{Server, Session};

fn start(setup: &str) -> Result<(Server, Session)> {
    start_with(&[], setup)
}

/// Starts a server, and runs the statements one by one, so that VACUUM may be among them.
pub fn start_with(settings: &[&str], setup: &str) -> Result<(Server, Session)> {
    let server =
        Server::new(&[&["fsync = off", "max_parallel_workers_per_gather = 0"], settings].concat())?;
    let mut session = server.connect()?;
    setup.split(";\n").try_for_each(|statement| session.run(statement))?;
    Ok((server, session))
}

/// The text of `EXPLAIN ANALYZE`, without costs or times.
pub fn explained(session: &mut Session, query: &str) -> Result<String> {
    Ok(session
        .rows(&format!("EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF, SUMMARY OFF) {query}"))?
        .join("\n"))
}

/// Fails unless the query's plan has the `sign`, and its rows are those of a sequential scan.
pub fn verify_with(session: &mut Session, sign: &str, query: &str) -> Result<Vec<String>> {
    let plan = explained(session, query)?;
    ensure!(plan.contains(sign), "the plan of {query} lacks {sign}:\n{plan}");
    session.compare(query)
}

pub fn plan_of(session: &mut Session, query: &str) -> Result<String> {
    Ok(session.rows(&format!("EXPLAIN (VERBOSE, COSTS OFF) {query}"))?.join("\n"))
}

/// Fails if the query's plan has the `sign`.
pub fn refute(session: &mut Session, sign: &str, query: &str) -> Result<()> {
    let plan = plan_of(session, query)?;
    ensure!(!plan.contains(sign), "the plan of {query} has {sign}:\n{plan}");
    Ok(())
}

/// The number that follows a label in the query's `EXPLAIN ANALYZE`.
pub fn figure(session: &mut Session, label: &str, query: &str) -> Result<u64> {
    let plan = explained(session, query)?;
    let value = plan
        .lines()
        .find_map(|line| line.trim().strip_prefix(label)?.strip_prefix(": ")?.parse().ok());
    value.ok_or_else(|| anyhow::anyhow!("no {label} in:\n{plan}"))
}
