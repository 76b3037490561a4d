//! Planning itself: its work, what it remembers, and its settings.

use anyhow::Result;
use threesided_harness::Session;

use super::{explained, start};

const POINTS: &str =
    "CREATE TABLE t AS SELECT i AS x, i * 7919 % 100000 AS y FROM generate_series(1, 100000) AS i;
    CREATE INDEX t_index ON t USING threesided (x, y);
    VACUUM ANALYZE t";

/// A key of GROUP BY whose calls are nested this many levels deep, or one more.
fn nested_key(levels: usize) -> String {
    format!("SELECT x / 10000{}, max(y) FROM t GROUP BY 1", " + 1".repeat(levels))
}

/// A condition with this many ORs, each within the last.
fn nested_or(levels: usize) -> String {
    let level = |at| format!("(x > {} OR y < {} AND ", 99_000 + at, 70 * at);
    let opening: String = (1..=levels).map(level).collect();
    format!("SELECT x, y FROM t WHERE {opening} x < 5{} ORDER BY y LIMIT 10", ")".repeat(levels))
}

/// The memory that a cursor's statement has used by the time that it has been planned and started.
fn planning_bytes(session: &mut Session, query: &str) -> Result<f64> {
    let used =
        "SELECT sum(used_bytes) FROM pg_backend_memory_contexts WHERE name = 'MessageContext'";
    let results = session.each_rows(&[
        "BEGIN",
        &format!("DECLARE c CURSOR FOR {query}"),
        used,
        "ROLLBACK",
    ])?;
    Ok(results[2][0].parse()?)
}

#[test]
fn deep_expressions_are_left_to_postgres() -> Result<()> {
    let (server, mut session) = start(POINTS)?;
    for (levels, is_served) in [(20, true), (30, false)] {
        let query = nested_key(levels);
        assert_eq!(explained(&mut session, &query)?.contains("first of each"), is_served);
        session.compare(&query)?;
    }
    // Beyond 32 levels, the innermost conditions are left out of the scan's arms.
    for levels in [30, 40] {
        let query = nested_or(levels);
        let plan = explained(&mut session, &query)?;
        assert_eq!(
            plan.lines().any(|it| it.contains("~||") && it.contains(", 5))")),
            levels == 30,
            "{plan}"
        );
        session.compare(&query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn planning_a_deep_expression_takes_little_more_memory_than_with_a_btree() -> Result<()> {
    let (server, mut session) = start(POINTS)?;
    let queries = [nested_key(1000), nested_or(200)];
    let mut measure = |change: &str| -> Result<Vec<f64>> {
        session.run(change)?;
        queries.iter().map(|query| planning_bytes(&mut session, query)).collect()
    };
    let (ours, btree) = (measure("")?, measure("DROP INDEX t_index; CREATE INDEX ON t (x, y)")?);
    assert!(
        ours.iter().zip(&btree).all(|(ours, btree)| *ours < 2.0 * btree),
        "{ours:?} and {btree:?} bytes"
    );
    server.ensure_no_fault()
}

#[test]
fn an_estimate_does_not_outlive_an_error() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE t AS SELECT i AS x, i AS y FROM generate_series(1, 50000) AS i;
         CREATE INDEX ON t USING threesided (x, y);
         VACUUM ANALYZE t;
         CREATE FUNCTION fails_when_planned() RETURNS integer STABLE LANGUAGE plpgsql AS 'BEGIN RETURN 1 / 0; END'",
    )?;
    let query = "SELECT * FROM t WHERE x < 25000 AND y > 30000";
    assert!(session.plan(query)?.estimated_rows() < 100.0);
    // The index is asked about the table's own clauses before the join clause is estimated.
    let joined = "t JOIN (VALUES (1), (2)) AS v (n) ON x > n + fails_when_planned()";
    session.error(&format!("EXPLAIN {}", query.replace("FROM t", &format!("FROM {joined}"))))?;
    server
        .connect()?
        .run("INSERT INTO t SELECT i % 25000, 40000 FROM generate_series(1, 30000) AS i")?;
    assert!(session.plan(query)?.estimated_rows() > 10_000.0);
    server.ensure_no_fault()
}

#[test]
fn only_an_index_that_can_apply_a_range_is_a_rival_for_it() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE t AS SELECT i % 50 AS g, i AS x, i * 7919 % 100000 AS y FROM generate_series(1, 200000) AS i;
         CREATE INDEX t_index ON t USING threesided (g, x, y);
         VACUUM ANALYZE t",
    )?;
    let query = "SELECT * FROM t WHERE x BETWEEN (SELECT 500) AND (SELECT 600)";
    // A BRIN index applies a range only to whole runs of pages.
    session.run("CREATE INDEX ON t USING hash (x); CREATE INDEX ON t USING brin (x); SET enable_bitmapscan = off")?;
    session.verify("t_index", query)?;
    session.run("CREATE INDEX by_x ON t (x)")?;
    session.verify("by_x", query)?;
    server.ensure_no_fault()
}

#[test]
fn each_setting_turns_off_its_own_plan_and_no_other() -> Result<()> {
    let (server, mut session) = start(POINTS)?;
    let plans = [
        ("alternatives", "~||", "SELECT * FROM t WHERE (y, x) < (5, 70000)"),
        ("ordered_scan", "~>>", "SELECT * FROM t WHERE x > 5 ORDER BY y LIMIT 3"),
        ("first_of_each", "first of each", "SELECT x / 10000, max(y) FROM t GROUP BY 1"),
        ("count", "threesided count", "SELECT count(*) FROM t WHERE x > 5 AND y < 9000"),
        (
            "skyline_stream",
            "threesided stream",
            "SELECT * FROM threesided_skyline(NULL::t, 't_index', 'min', 'min')",
        ),
        ("changeover", "changeover", "SELECT x / 10000, min(y) FROM t GROUP BY 1"),
    ];
    for setting in plans.iter().map(|it| it.0).chain(["planner_hook"]) {
        session.run(&format!("RESET ALL; SET threesided.enable_{setting} = off"))?;
        for (name, sign, query) in plans {
            // That changeover stands above the first of each.
            let is_off = [name, "planner_hook"].contains(&setting)
                || (setting, name) == ("first_of_each", "changeover");
            assert_eq!(
                explained(&mut session, query)?.contains(sign),
                !is_off,
                "{name} without {setting}"
            );
        }
    }
    server.ensure_no_fault()
}

#[test]
fn a_rule_says_why_it_declines() -> Result<()> {
    let (server, mut session) = start(POINTS)?;
    session
        .run("SET log_min_messages = debug2; EXPLAIN SELECT x / 10000, avg(y) FROM t GROUP BY 1")?;
    let reason = "no first_of_each on index \"t_index\": the query needs more than the first rows of each group";
    assert!(server.log().contains(reason), "{}", server.log());
    server.ensure_no_fault()
}
