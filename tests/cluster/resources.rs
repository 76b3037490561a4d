//! Cancels, errors and rescans leave no lock, pin or memory behind.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use postgres::error::SqlState;
use threesided_harness::Session;

use crate::{PREFER_INDEX, audit, start};

/// The backend's private memory in kB, which counts Rust's heap as well as memory contexts.
fn memory(session: &mut Session, field: &str) -> Result<u64> {
    let status = std::fs::read_to_string(format!(
        "/proc/{}/status",
        session.text("SELECT pg_backend_pid()")?
    ))?;
    let line = status.lines().find(|line| line.starts_with(field)).context("the field exists")?;
    Ok(line.split_whitespace().nth(1).context("the field has a value")?.parse()?)
}

#[test]
fn a_timeout_takes_effect_within_a_second() -> Result<()> {
    let (server, mut session) = start(&["max_parallel_maintenance_workers = 0"], 3_000_000)?;
    let mut cancel = |statement: &str, after_ms: u64| -> Result<()> {
        session.run(&format!("SET statement_timeout = {after_ms}"))?;
        let started = Instant::now();
        assert_eq!(session.error(statement)?.code(), &SqlState::QUERY_CANCELED, "{statement}");
        assert!(started.elapsed() < Duration::from_millis(after_ms + 1000), "{statement}");
        session.run("RESET statement_timeout")
    };
    for after_ms in [30, 200, 450] {
        cancel("CREATE INDEX ON t USING threesided (y, x)", after_ms)?;
        cancel("SELECT threesided_check('t_index')", after_ms)?;
        cancel("INSERT INTO t SELECT -id, y, x FROM t", after_ms)?;
    }
    // One call of the index, which reads everything and finds nothing.
    cancel(
        "SELECT x FROM t WHERE y = ANY (ARRAY(SELECT generate_series(-1, 2000000, 2000001)))",
        5,
    )?;
    session.run("DELETE FROM t WHERE x = 1")?;
    session.run(
        "SET vacuum_cost_delay = 10; SET vacuum_cost_limit = 100; SET vacuum_cost_page_dirty = 0",
    )?;
    let (mut watcher, token) = (server.connect()?, session.client.cancel_token());
    std::thread::scope(|scope| {
        let canceller = scope.spawn(|| -> Result<Instant> {
            watcher.wait_for("SELECT EXISTS (SELECT FROM pg_stat_progress_vacuum WHERE phase = 'vacuuming indexes')")?;
            token.cancel_query(postgres::NoTls)?;
            Ok(Instant::now())
        });
        assert_eq!(session.error("VACUUM (INDEX_CLEANUP ON) t")?.code(), &SqlState::QUERY_CANCELED);
        assert!(canceller.join().unwrap()?.elapsed() < Duration::from_secs(1));
        anyhow::Ok(())
    })?;
    // A cancel request signals the backend and then its process group, so it can strike twice.
    audit(&mut server.connect()?)?;
    server.ensure_no_fault()
}

#[test]
fn memory_stays_flat_over_a_million_rescans_and_ten_thousand_errors() -> Result<()> {
    let (server, mut session) = start(&[], 20_000)?;
    session.run(
        "CREATE TABLE priced AS SELECT (id % 5)::text AS shop, x, y::numeric FROM t;
         CREATE INDEX priced_index ON priced USING threesided (shop, x, y)",
    )?;
    let rescans = |count: u32| {
        format!(
            "SELECT count(y) FROM (SELECT generate_series(1, {count}) AS i) AS s, LATERAL (
                 SELECT y FROM priced WHERE shop = ANY (ARRAY['1', '2']) AND x BETWEEN i % 19000 AND i % 19000 + 9 AND y >= 0 ORDER BY y LIMIT 1) AS top"
        )
    };
    let errors = |count: u32| {
        format!(
            "DO $$ BEGIN FOR i IN 1..{count} LOOP
                 BEGIN PERFORM 1 / (y - y) FROM t WHERE x > 5 ORDER BY y LIMIT 5; EXCEPTION WHEN division_by_zero THEN END;
                 BEGIN PERFORM 1 / (y - y) FROM threesided_skyline(NULL::t, 't_index', 'min', 'min'); EXCEPTION WHEN division_by_zero THEN END;
             END LOOP; END $$"
        )
    };
    assert!(session.plan(&rescans(1))?.uses("priced_index"));
    session.run(&format!("{}; {}", rescans(1000), errors(100)))?;
    let before = memory(&mut session, "RssAnon")?;
    // The peak counts shared buffers too, but all of these have been touched by now.
    session.run(&rescans(20_000))?;
    let peak = memory(&mut session, "VmHWM")?;
    assert_eq!(session.text(&rescans(1_000_000))?, "1000000");
    assert!(memory(&mut session, "VmHWM")? < peak + 2000);
    session.run(&errors(10_000))?;
    assert!(memory(&mut session, "RssAnon")? < before + 4000);
    server.ensure_no_fault()
}

#[test]
fn scans_and_builds_keep_within_their_memory() -> Result<()> {
    let (server, _) =
        start(&["shared_buffers = 2MB", "max_parallel_maintenance_workers = 0"], 2_000_000)?;
    let mut session = server.connect()?;
    session.run(PREFER_INDEX)?;
    session.verify("t_index", "SELECT y FROM t WHERE x < 9 ORDER BY y")?;
    let before = memory(&mut session, "VmHWM")?;
    session.run("BEGIN; DECLARE c CURSOR FOR SELECT y FROM t ORDER BY y; FETCH 1000 c; DECLARE d CURSOR FOR SELECT y FROM t; MOVE ALL d; COMMIT")?;
    assert!(memory(&mut session, "VmHWM")? < before + 5000);
    session.run("SET maintenance_work_mem = '16MB'; CREATE INDEX ON t USING threesided (y, x)")?;
    let grown = memory(&mut session, "VmHWM")? - before;
    assert!(grown < 16 * 1024 + 5000, "{grown} kB");
    Ok(())
}

#[test]
fn ending_a_backend_with_a_cursor_open_leaves_nothing_locked() -> Result<()> {
    let (server, mut session) = start(&[], 50_000)?;
    let mut victim = server.connect()?;
    let backend = victim.text("SELECT pg_backend_pid()")?;
    victim.run(
        "BEGIN; DECLARE c CURSOR FOR SELECT y FROM t ORDER BY y; FETCH c;
         DECLARE d CURSOR FOR SELECT * FROM threesided_skyline(NULL::t, 't_index', 'min', 'min'); FETCH d",
    )?;
    assert_eq!(session.text(&format!("SELECT pg_terminate_backend({backend}, 60000)"))?, "t");
    session.run("DELETE FROM t WHERE y < 9000")?;
    session.run("VACUUM t")?;
    audit(&mut session)?;
    server.ensure_no_fault()
}
