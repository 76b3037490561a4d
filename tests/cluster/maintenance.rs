//! Builds and VACUUM beside writers.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;
use threesided_harness::{Server, Session};

use crate::{audit, scatter, start};

/// Runs `work` while another connection repeats `statement`.
fn beside(server: &Server, statement: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
    let (mut other, stop) = (server.connect()?, AtomicBool::new(false));
    std::thread::scope(|scope| {
        let repeating = scope.spawn(|| {
            (0..100_000).take_while(|_| !stop.load(Relaxed)).try_for_each(|_| other.run(statement))
        });
        let result = work();
        stop.store(true, Relaxed);
        result.and(repeating.join().unwrap())
    })
}

const CHURN: &str =
    "INSERT INTO t SELECT 0, random() * 100000, random() * 1048575 FROM generate_series(1, 20);
    UPDATE t SET y = y + 1 WHERE ctid = format('(%s,7)', (random() * 400)::int)::tid;
    UPDATE t SET id = 0 WHERE ctid = format('(%s,9)', (random() * 400)::int)::tid";

#[test]
fn concurrent_builds_index_each_row_once() -> Result<()> {
    let (server, mut session) = start(&["min_parallel_table_scan_size = 0"], 100_000)?;
    session.run("DROP INDEX t_index")?;
    for (workers, statement) in [
        (0, "CREATE INDEX CONCURRENTLY t_index ON t USING threesided (x, y)"),
        (1, "REINDEX INDEX CONCURRENTLY t_index"),
    ] {
        session.run(&format!("SET max_parallel_maintenance_workers = {workers}"))?;
        beside(&server, CHURN, || session.run(statement))?;
        audit(&mut session)?;
    }
    server.ensure_no_fault()
}

fn temporary_bytes(session: &mut Session) -> Result<u64> {
    session.run("SELECT pg_stat_force_next_flush()")?;
    session.number("SELECT temp_bytes FROM pg_stat_database WHERE datname = current_database()")
}

#[test]
fn a_build_gives_the_same_index_with_little_memory_or_with_workers() -> Result<()> {
    let (_server, mut session) = start(&["max_parallel_maintenance_workers = 0"], 10)?;
    session.run(&scatter(400_000, 1_000_000))?;
    session.run(
        "INSERT INTO t VALUES (0, NULL, NULL), (0, 1, NULL), (0, NULL, 1); REINDEX INDEX t_index",
    )?;
    let census = "SELECT * FROM threesided_stats('t_index')";
    let expected = session.text(census)?;
    for settings in [
        "SET maintenance_work_mem = '1MB'",
        "RESET maintenance_work_mem; SET max_parallel_maintenance_workers = 2; ALTER TABLE t SET (parallel_workers = 2)",
    ] {
        // Entries reach a file only by spilling, or by coming from a worker.
        let before = temporary_bytes(&mut session)?;
        session.run(&format!("{settings}; REINDEX INDEX t_index"))?;
        assert!(temporary_bytes(&mut session)? > before);
        assert_eq!(session.text(census)?, expected);
        audit(&mut session)?;
    }
    Ok(())
}

#[test]
fn a_build_reports_its_phases() -> Result<()> {
    let (server, mut session) = start(&[], 500_000)?;
    beside(&server, "REINDEX INDEX t_index", || {
        [
            "phase LIKE '%scanning table' AND blocks_done > 0",
            "phase LIKE '%writing buckets and covers' AND tuples_done BETWEEN 1 AND tuples_total",
        ]
        .iter()
        .try_for_each(|seen| {
            session.wait_for(&format!(
                "SELECT EXISTS (SELECT FROM pg_stat_progress_create_index WHERE {seen})"
            ))
        })
    })
}

#[test]
fn a_slow_vacuum_misses_nothing_beside_inserts_of_the_best_rows() -> Result<()> {
    let (server, mut session) = start(&[], 100_000)?;
    session.run(
        "DELETE FROM t WHERE y < 50000; SET vacuum_cost_delay = 2; SET vacuum_cost_limit = 5",
    )?;
    let best =
        "INSERT INTO t SELECT 0, random() * 100000, 60000 * random() FROM generate_series(1, 30)";
    beside(&server, best, || session.run("VACUUM t"))?;
    // A missed entry would now point at one of these.
    session.run(&scatter(50_000, 100_000))?;
    audit(&mut session)
}

#[test]
fn a_sliding_window_does_not_bloat() -> Result<()> {
    let (_server, mut session) = start(&[], 100_000)?;
    for step in 0..100 {
        let start = 100_001 + step * 10_000;
        session.run(&format!(
            "INSERT INTO t SELECT i, i, hashint4(i) & 1048575 FROM generate_series({start}, {start} + 9999) AS i;
             DELETE FROM t WHERE x < {start} - 90000"
        ))?;
        session.run("VACUUM t")?;
    }
    audit(&mut session)?;
    let size = "SELECT pg_relation_size('t_index')";
    let turned_over: f64 = session.number(size)?;
    session.run("REINDEX INDEX t_index")?;
    let fresh: f64 = session.number(size)?;
    assert!(turned_over <= 1.5 * fresh, "{turned_over} bytes against {fresh}");
    Ok(())
}

#[test]
fn parallel_workers_need_no_library_path() -> Result<()> {
    let (server, mut session) =
        start(&["min_parallel_table_scan_size = 0", "log_temp_files = 0"], 20_000)?;
    // The library is loaded by now, so only a worker would have to look for it.
    // A worker finds its entry point by the server's setting, before it takes on the session's.
    session.run("ALTER SYSTEM SET dynamic_library_path = '/nonexistent'")?;
    session.run("SELECT pg_reload_conf()")?;
    session.wait_for("SELECT current_setting('dynamic_library_path') = '/nonexistent'")?;
    session.run("REINDEX INDEX t_index")?;
    assert!(server.log().contains("entries.0"), "no worker took part");
    // From 18 on, PostgreSQL's own workers for a query need the path for the functions of any extension.
    if session.number::<u32>("SHOW server_version_num")? >= 180_000 {
        return server.ensure_no_fault();
    }
    session.run("SELECT set_config(name, 'on', false) FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')")?;
    for query in [
        "SELECT count(*) FROM t WHERE x > 100 AND y < 20000",
        "SELECT y FROM t WHERE x > 100 ORDER BY y LIMIT 5",
    ] {
        assert!(session.plan(query)?.has("Gather"), "{query}");
        session.verify("t_index", query)?;
    }
    Ok(())
}
