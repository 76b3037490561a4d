//! Cancels and ended backends leave no lock or pin behind.

use std::time::{Duration, Instant};

use anyhow::Result;
use postgres::error::SqlState;

use crate::{audit, start};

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
        cancel("CREATE INDEX ON t USING threesided (id, x, y) WITH (slabs = on)", 4 * after_ms)?;
        cancel("CREATE INDEX ON t USING threesided (x, y) WITH (sides = 4)", 2 * after_ms)?;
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
