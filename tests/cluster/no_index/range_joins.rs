//! Where a range join is chosen, what it expects, and how it runs.

use anyhow::{Result, ensure};

use super::{RANGE_JOIN, figure, plan_of, refute, start};
use crate::plans::verify_with;

/// A run starts each minute and lasts up to ten, so an alert falls in about five.
const RUNS: &str = "SELECT setseed(0.5);
    CREATE TABLE runs AS SELECT g AS id, g % 40 AS pool, s AS began, s + random() * interval '10 min' AS ended
    FROM generate_series(1, 20000) AS g, LATERAL (SELECT timestamptz '2026-01-01' + g * interval '1 min' AS s) AS s;
    CREATE TABLE alerts AS SELECT g AS id, g % 40 AS pool, timestamptz '2026-01-01' + random() * interval '13 days' AS at
    FROM generate_series(1, 300) AS g;
    ANALYZE";

const WITHIN: &str =
    "SELECT alerts.id, runs.id FROM alerts JOIN runs ON at BETWEEN began AND ended";

#[test]
fn each_spelling_is_served_and_its_rows_are_estimated() -> Result<()> {
    let (server, session) = &mut start(RUNS)?;
    session.run("ALTER TABLE runs ADD during tstzrange; UPDATE runs SET during = tstzrange(began, ended); ANALYZE runs")?;
    for test in [
        "at BETWEEN began AND ended",
        "runs.pool = alerts.pool AND at >= began AND at < ended",
        "began <= at AND (ended IS NULL OR ended > at)",
        "began <= at AND coalesce(ended, 'infinity') > at",
        "tstzrange(began, ended) @> at",
        "at <@ during",
        "during && tstzrange(at, at + interval '1 hour')",
        "(began, ended) OVERLAPS (at, at + interval '1 hour')",
        "began BETWEEN at - interval '5 min' AND at + interval '5 min'",
    ] {
        let query = format!("SELECT alerts.id, runs.id FROM alerts JOIN runs ON {test}");
        let rows = verify_with(session, RANGE_JOIN, &query)?.len() as f64;
        let ratio = session.plan(&query)?.estimated_rows() / rows;
        ensure!(
            (0.4..2.5).contains(&ratio),
            "the estimate is {ratio} times the {rows} rows of {test}"
        );
    }
    let hours = "SELECT hour, id FROM generate_series(timestamptz '2026-01-01', '2026-01-04', '1 hour') AS hour
                 LEFT JOIN runs ON began < hour + interval '1 hour' AND ended >= hour";
    verify_with(session, RANGE_JOIN, hours)?;
    server.ensure_no_fault()
}

#[test]
fn unrelated_inequalities_keep_a_large_estimate() -> Result<()> {
    let (_server, session) = &mut start(
        "SELECT setseed(0.5);
         CREATE TABLE t AS SELECT random() AS a, random() AS b FROM generate_series(1, 1000); ANALYZE t",
    )?;
    let query = "SELECT * FROM t AS p JOIN t AS q ON p.a < q.a AND p.b > q.b";
    assert!(session.plan(query)?.estimated_rows() > 100_000.0);
    Ok(())
}

#[test]
fn better_plans_keep_their_jobs() -> Result<()> {
    let (_server, session) = &mut start(RUNS)?;
    refute(session, RANGE_JOIN, &format!("{WITHIN} AND runs.id = alerts.id"))?;
    refute(session, RANGE_JOIN, "SELECT * FROM alerts JOIN runs ON alerts.id + runs.id < 10")?;
    refute(
        session,
        RANGE_JOIN,
        "SELECT * FROM alerts JOIN runs ON at < began + random() * interval '1 s'",
    )?;
    refute(session, RANGE_JOIN, "SELECT * FROM alerts JOIN runs ON at < began OR at > ended")?;

    let few = "(SELECT * FROM alerts LIMIT 5) AS alerts";
    for (index, test) in [
        ("threesided (began, ended)", "at BETWEEN began AND ended"),
        ("gist (tstzrange(began, ended))", "tstzrange(began, ended) @> at"),
        ("btree (began)", "began BETWEEN at AND at + interval '5 min'"),
    ] {
        let query = format!("SELECT * FROM {few} JOIN runs ON {test}");
        verify_with(session, RANGE_JOIN, &query)?;
        session.run(&format!("CREATE INDEX runs_index ON runs USING {index}"))?;
        refute(session, RANGE_JOIN, &query)?;
        session.verify("runs_index", &query)?;
        session.run("DROP INDEX runs_index")?;
    }
    // Our index takes the B-tree's place in such a loop, as it applies the other condition too.
    let soon = "SELECT * FROM (SELECT * FROM alerts LIMIT 50) AS alerts
                JOIN runs ON began BETWEEN at AND at + interval '5 min' AND runs.pool < 30";
    session.run("CREATE INDEX runs_index ON runs USING threesided (began, pool)")?;
    refute(session, RANGE_JOIN, soon)?;
    session.verify("runs_index", soon)?;
    session.run("DROP INDEX runs_index")?;
    // This one would read half of the table for each alert.
    session.run("CREATE INDEX ON runs (began, ended)")?;
    verify_with(session, RANGE_JOIN, WITHIN).map(drop)
}

/// A hash join converts only the text of the rows whose keys are equal.
#[test]
fn a_value_that_other_clauses_guard_is_not_computed_for_every_row() -> Result<()> {
    let (_server, session) = &mut start(
        "CREATE TABLE facts AS SELECT i % 2 AS kind, CASE i % 2 WHEN 0 THEN i::text ELSE 'none' END AS value FROM generate_series(1, 2000) AS i;
         CREATE TABLE bands AS SELECT 0 AS kind, i AS low, i + 2 AS high FROM generate_series(1, 500) AS i; ANALYZE",
    )?;
    let query =
        "SELECT count(*) FROM facts JOIN bands USING (kind) WHERE value::int BETWEEN low AND high";
    refute(session, RANGE_JOIN, query)?;
    assert_eq!(session.compare(query)?, ["750"]);
    Ok(())
}

/// With this little memory there are more chunks and more runs than files may be open.
#[test]
fn a_join_that_spills_gives_the_same_rows() -> Result<()> {
    let (server, session) = &mut start(
        "CREATE TABLE spans AS SELECT i AS id, i % 3 AS kind, nullif(hashint4(i) % 500000, 77) AS low,
             hashint4(i) % 500000 + CASE WHEN i % 9000 = 0 THEN 200000 ELSE i % 20 - 2 END AS high, repeat('x', i % 90) AS note
         FROM generate_series(1, 60000) AS i;
         CREATE TABLE points AS SELECT i AS id, nullif(i % 4, 3) AS kind, hashint8(i * 7) % 500000 AS at FROM generate_series(1, 90000) AS i; ANALYZE",
    )?;
    for on in [
        "at BETWEEN low AND high",
        "points.kind = spans.kind AND at > low AND at < high",
        "at + 0.1234567891234 BETWEEN low AND high",
    ] {
        for query in [
            format!("SELECT points.id AS point, spans.* FROM points LEFT JOIN spans ON {on}"),
            format!("SELECT points.id AS point, spans.* FROM points RIGHT JOIN spans ON {on}"),
            format!("SELECT * FROM spans WHERE EXISTS (SELECT FROM points WHERE {on})"),
            format!("SELECT * FROM points WHERE NOT EXISTS (SELECT FROM spans WHERE {on})"),
        ] {
            let query = format!("SELECT count(*), sum(hashtext(r::text)) FROM ({query}) AS r");
            session.run("SET work_mem = '64MB'")?;
            assert_eq!(figure(session, "Chunks", &query)?, 1);
            let in_memory = session.rows(&query)?;
            session.run("SET work_mem = '256kB'")?;
            assert!(figure(session, "Chunks", &query)? > 16);
            assert_eq!(session.rows(&query)?, in_memory, "{query}");
        }
    }
    let query = "SELECT count(*) FROM points JOIN spans ON at BETWEEN low AND high";
    assert!(figure(session, "Memory in kB", query)? <= 256);
    session.run("SET temp_file_limit = '1MB'")?;
    assert!(session.error(query)?.message().contains("temp_file_limit"));
    server.ensure_no_fault()
}

#[test]
fn a_join_whose_candidates_all_fail_can_be_cancelled() -> Result<()> {
    let (server, session) = &mut start(
        "CREATE TABLE t AS SELECT i AS x FROM generate_series(1, 200000) AS i; ANALYZE t",
    )?;
    let query = "SELECT count(*) FROM t AS a JOIN t AS b ON a.x < b.x AND a.x + b.x = 0";
    assert!(plan_of(session, query)?.contains(RANGE_JOIN));
    session.run("SET statement_timeout = '300ms'")?;
    assert!(session.error(query)?.message().contains("statement timeout"));
    server.ensure_no_fault()
}

#[test]
fn workers_share_the_probe_rows() -> Result<()> {
    let (server, session) = &mut start(RUNS)?;
    session.run(
        "SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
         SET min_parallel_table_scan_size = 0",
    )?;
    for kind in ["JOIN", "LEFT JOIN", "RIGHT JOIN"] {
        let query = format!(
            "SELECT count(*), sum(runs.id), sum(alerts.id) FROM runs {kind} alerts ON at BETWEEN began AND ended"
        );
        verify_with(session, RANGE_JOIN, &query)?;
        let plan = plan_of(session, &query)?;
        let is_in_workers = plan.find("Gather").is_some_and(|at| {
            plan[at..].contains(RANGE_JOIN) && plan.contains("Parallel Seq Scan on public.runs")
        });
        assert_eq!(is_in_workers, kind != "RIGHT JOIN", "{plan}");
    }
    server.ensure_no_fault()
}

#[test]
fn a_rescan_keeps_the_table_only_while_it_is_right() -> Result<()> {
    let (server, session) = &mut start(RUNS)?;
    session.run("DELETE FROM runs WHERE id > 3000; ANALYZE runs")?;
    for test in ["AND runs.id % 3 <> k", "AND alerts.id % 3 <> k", "+ k * interval '1 min'"] {
        let query = format!(
            "SELECT k, (SELECT sum(runs.id + alerts.id) FROM alerts JOIN runs ON at BETWEEN began AND ended {test}) FROM generate_series(0, 2) AS k"
        );
        verify_with(session, RANGE_JOIN, &query)?;
    }
    let shifted = "SELECT k, (SELECT count(*) FROM alerts JOIN runs ON at + k * interval '1 day' BETWEEN began AND ended) FROM generate_series(0, 2) AS k";
    verify_with(session, RANGE_JOIN, shifted)?;
    let recursive = "WITH RECURSIVE later (step, at) AS (SELECT 0, at FROM alerts UNION ALL
                         SELECT step + 1, ended + interval '1 s' FROM later JOIN runs ON at BETWEEN began AND ended WHERE step < 2)
                     SELECT step, count(*) FROM later GROUP BY 1";
    verify_with(session, RANGE_JOIN, recursive)?;
    server.ensure_no_fault()
}

/// The other session moves one alert out of every run, and another within the runs that it was in.
#[test]
fn a_row_lock_rechecks_the_join() -> Result<()> {
    let (server, session) = &mut start(
        "CREATE TABLE spans AS SELECT i AS id, i * 10 AS low, i * 10 + 5 AS high FROM generate_series(1, 2000) AS i;
         CREATE TABLE points AS SELECT i AS id, i * 10 + 1 AS at, 0 AS span FROM generate_series(1, 2000) AS i; ANALYZE",
    )?;
    let on = "at BETWEEN low AND high";
    for statement in [
        format!(
            "SELECT points.id, at, spans.id FROM points JOIN spans ON {on} FOR UPDATE OF points"
        ),
        format!(
            "SELECT points.id, at, spans.id FROM points LEFT JOIN spans ON {on} FOR UPDATE OF points"
        ),
        format!("SELECT id, at FROM points WHERE EXISTS (SELECT FROM spans WHERE {on}) FOR UPDATE"),
        format!("UPDATE points SET span = spans.id FROM spans WHERE {on} RETURNING points.*"),
    ] {
        let mut results = Vec::new();
        for uses_ours in [true, false] {
            session.run("UPDATE points SET at = id * 10 + 1")?;
            let mut waiter = server.connect()?;
            waiter.run(&format!("SET threesided.enable_planner_hook = {uses_ours}"))?;
            assert_eq!(plan_of(&mut waiter, &statement)?.contains(RANGE_JOIN), uses_ours);
            session.run("BEGIN; UPDATE points SET at = at + CASE id WHEN 7 THEN 7 WHEN 8 THEN 2 ELSE 10 END WHERE id IN (7, 8, 9)")?;
            let mut rows = std::thread::scope(|scope| {
                let waiting = scope.spawn(|| waiter.rows(&statement));
                session.wait_for("SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted)")?;
                session.run("COMMIT")?;
                waiting.join().expect("the thread does not panic")
            })?;
            rows.sort();
            results.push(rows);
        }
        assert!(results[0].iter().any(|row| row.starts_with("8|83")));
        assert_eq!(results[0], results[1], "{statement}");
    }
    server.ensure_no_fault()
}

#[test]
fn rows_can_be_stored_and_inherited_tables_updated() -> Result<()> {
    let (server, session) = &mut start(RUNS)?;
    let wide = "SELECT alerts.note, runs.id FROM (SELECT at, repeat('n', id) AS note FROM alerts OFFSET 0) AS alerts JOIN runs ON at BETWEEN began AND ended";
    session.run(&format!("CREATE TABLE stored AS {wide}"))?;
    assert_eq!(session.compare("TABLE stored")?, verify_with(session, RANGE_JOIN, wide)?);

    session.run("CREATE TABLE more_alerts () INHERITS (alerts); INSERT INTO more_alerts TABLE ONLY alerts; ANALYZE")?;
    let update = "UPDATE alerts SET pool = -1 FROM runs WHERE at BETWEEN began AND ended";
    refute(session, RANGE_JOIN, update)?;
    verify_with(session, RANGE_JOIN, WITHIN)?;
    server.ensure_no_fault()
}

#[test]
fn a_value_that_another_clause_guards_raises_no_error() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE points AS SELECT i AS x, i::text AS written FROM generate_series(1, 1000) AS i;
         CREATE TABLE spans AS SELECT i AS lo, 5 AS d, '5' AS s FROM generate_series(1, 1000) AS i UNION ALL SELECT 2000, 0, 'n/a';
         ANALYZE points, spans",
    )?;
    for condition in [
        "d <> 0 AND x < 10 / d OR d < 0 AND x < 10 / d + 1",
        "x >= lo AND x < lo + 10 / d",
        "x >= lo AND x < s::int",
        "(x, x) < (lo, 10 / d)",
    ] {
        session.compare(&format!("SELECT count(lo) FROM points LEFT JOIN spans ON {condition}"))?;
    }
    session.run(
        "CREATE TABLE stays AS SELECT date '2026-01-01' AS began, CASE WHEN i % 2 = 0 THEN date '2026-01-09' ELSE 'infinity' END AS ended,
                                      CASE WHEN i % 2 = 0 THEN inet '10.0.0.9' ELSE '::9' END AS address, int4range(i % 2 * 50, 99) AS free
         FROM generate_series(1, 300) AS i; ANALYZE stays",
    )?;
    for value in ["ended - began", "address - '10.0.0.0'", "upper(free + int4range(0, 9))"] {
        session.compare(&format!(
            "SELECT count(lo) FROM stays LEFT JOIN spans ON isfinite(ended) AND {value} BETWEEN lo AND lo + d"
        ))?;
    }
    verify_with(
        &mut session,
        RANGE_JOIN,
        "SELECT count(*) FROM points JOIN spans ON written::int BETWEEN lo AND lo + d / 2",
    )?;
    server.ensure_no_fault()
}

#[test]
fn rows_with_equal_keys_are_not_taken_to_miss_each_other() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE visits AS SELECT i AS id, i * 100 AS began, i * 100 + 10 AS ended FROM generate_series(1, 2000) AS i;
         CREATE TABLE clicks AS SELECT i % 2000 + 1 AS visit, (i % 2000 + 1) * 100 + i % 10 AS at FROM generate_series(1, 9000) AS i;
         ANALYZE visits, clicks",
    )?;
    let on = "id = visit AND at BETWEEN began AND ended";
    for from in
        [format!("JOIN visits ON {on}"), format!("WHERE EXISTS (SELECT FROM visits WHERE {on})")]
    {
        let expected = session.plan(&format!("SELECT at FROM clicks {from}"))?.estimated_rows();
        ensure!(expected >= 900.0, "{expected} of 9000 rows are expected from clicks {from}");
    }
    server.ensure_no_fault()
}

#[test]
fn local_times_in_a_gap_keep_their_rows_under_between_symmetric() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE instants AS SELECT timestamptz '2024-03-10 07:20+00' AS at FROM generate_series(1, 100);
         CREATE TABLE spans AS SELECT timestamp '2024-03-10 02:30' AS a, timestamp '2024-03-10 03:10' AS b FROM generate_series(1, 100);
         ANALYZE instants, spans;
         SET timezone = 'America/New_York'",
    )?;
    assert_eq!(
        session
            .compare("SELECT count(*) FROM instants JOIN spans ON at BETWEEN SYMMETRIC a AND b")?,
        ["10000"]
    );
    server.ensure_no_fault()
}
