//! What scans remember of dead rows, and the snapshots that must ignore it.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use anyhow::{Context, Result};
use threesided_harness::{Server, Session};

use crate::{PREFER_INDEX, audit, start};

const USE_A_WORKER: &str = "SELECT set_config(name, 'on', false) FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')";

const LAST_ROWS: &str = "SELECT id FROM t WHERE x >= 19999 ORDER BY y, x";

/// Deletes the last row and has a scan mark it dead. Returns a session on the standby, once that is promoted.
fn mark_dead_and_promote(writer: &mut Session, standby: &Server) -> Result<Session> {
    // The last page has free space, so nothing prunes it and cancels the standby's transactions.
    writer.run("DELETE FROM t WHERE x = 20000")?;
    assert_eq!(writer.verify("t_index", LAST_ROWS)?, ["19999"]);
    standby.catch_up(writer)?;
    let mut promoted = standby.connect()?;
    promoted.run("SELECT pg_promote()")?;
    Ok(promoted)
}

#[test]
fn a_standby_ignores_the_primarys_dead_marks() -> Result<()> {
    let (primary, mut writer) = start(&[], 20_000)?;
    let standby = primary.standby(&["hot_standby_feedback = off"])?;
    let (mut reader, query) = (standby.connect()?, "SELECT id FROM t ORDER BY y, x LIMIT 5");
    reader.run(&format!("{PREFER_INDEX}; BEGIN ISOLATION LEVEL REPEATABLE READ"))?;
    let before = reader.verify("t_index", query)?;
    // The last page has free space, so nothing prunes it and cancels the reader.
    writer.run("DELETE FROM t WHERE x = 20000")?;
    assert_eq!(writer.verify("t_index", LAST_ROWS)?, ["19999"]);
    standby.catch_up(&mut writer)?;
    assert_eq!(reader.verify("t_index", LAST_ROWS)?.len(), 2);
    assert_eq!(reader.verify("t_index", query)?, before);
    reader.run("SELECT threesided_check('t_index')")
}

#[test]
fn a_snapshot_from_recovery_ignores_dead_marks_after_promotion() -> Result<()> {
    let (primary, mut writer) = start(&[], 20_000)?;
    // A stable function keeps the snapshot of its statement, even under READ COMMITTED.
    writer.run(
        "CREATE FUNCTION after_promotion() RETURNS SETOF integer LANGUAGE plpgsql STABLE AS $$ BEGIN
             WHILE pg_is_in_recovery() LOOP PERFORM pg_sleep(0.01); END LOOP;
             RETURN QUERY SELECT id FROM t WHERE x >= 19999 ORDER BY y, x;
         END $$",
    )?;
    let standby = primary.standby(&["hot_standby_feedback = off"])?;
    let mut reader = standby.connect()?;
    reader.run(&format!("{PREFER_INDEX}; BEGIN ISOLATION LEVEL REPEATABLE READ"))?;
    let exported = reader.text("SELECT pg_export_snapshot()")?;
    let mut waiter = standby.connect()?;
    waiter.run(&format!("{PREFER_INDEX}; {USE_A_WORKER}"))?;
    let waiting = std::thread::spawn(move || waiter.rows("SELECT * FROM after_promotion()"));
    standby
        .connect()?
        .wait_for("SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")?;
    let mut importer = mark_dead_and_promote(&mut writer, &standby)?;

    importer.run(&format!("{PREFER_INDEX}; BEGIN ISOLATION LEVEL REPEATABLE READ"))?;
    importer.run(&format!("SET TRANSACTION SNAPSHOT '{exported}'"))?;
    assert_eq!(importer.verify("t_index", LAST_ROWS)?.len(), 2);
    let skyline =
        "SELECT id FROM threesided_skyline(NULL::t, 't_index', 'min', 'min', x_from => 20000)";
    assert_eq!(importer.rows(skyline)?, ["20000"]);
    importer.run("SELECT threesided_check('t_index')")?;

    // A worker's transaction begins after the promotion too.
    assert_eq!(waiting.join().unwrap()?.len(), 2);
    reader.run(USE_A_WORKER)?;
    assert!(reader.plan(LAST_ROWS)?.has("Gather"));
    assert_eq!(reader.verify("t_index", LAST_ROWS)?.len(), 2);
    Ok(())
}

#[test]
#[cfg_attr(lacks_slots_on_standbys, ignore = "a standby has logical slots from PostgreSQL 16 on")]
fn so_does_the_snapshot_of_a_standbys_logical_slot() -> Result<()> {
    let (primary, mut writer) = start(&["wal_level = logical", "autovacuum = off"], 20_000)?;
    let standby = primary.standby(&["hot_standby_feedback = off"])?;
    // The snapshot lasts for as long as this connection stays idle.
    let mut psql = standby.client("psql");
    psql.args([
        "--no-psqlrc",
        "--no-align",
        "--tuples-only",
        "--set=ON_ERROR_STOP=1",
        "dbname=postgres replication=database",
    ]);
    let mut exporter = psql.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let create = "CREATE_REPLICATION_SLOT copy TEMPORARY LOGICAL pgoutput (SNAPSHOT 'export');";
    writeln!(exporter.stdin.as_ref().context("no input")?, "{create}")?;
    let mut output = BufReader::new(exporter.stdout.take().context("no output")?).lines();
    let answer = std::thread::spawn(move || output.next());
    while !answer.is_finished() {
        // The slot waits for a list of the running transactions.
        writer.run("SELECT pg_log_standby_snapshot()")?;
        standby.catch_up(&mut writer)?;
    }
    let answer = answer.join().unwrap().context("no slot was made")??;
    let exported = answer.split('|').nth(2).context("no snapshot was exported")?;

    let mut importer = mark_dead_and_promote(&mut writer, &standby)?;

    // PostgreSQL 17.2 reuses the connection's snapshot from recovery until some transaction has ended.
    importer.run("SELECT pg_current_xact_id()")?;
    // A snapshot that is taken after the promotion trusts the mark, and does not visit the row.
    importer.run(&format!("{PREFER_INDEX}; BEGIN ISOLATION LEVEL REPEATABLE READ"))?;
    assert_eq!(importer.rows(LAST_ROWS)?, ["19999"]);
    assert_eq!(importer.text("SELECT pg_stat_get_xact_tuples_returned('t_index'::regclass)")?, "1");

    importer.run("COMMIT; BEGIN ISOLATION LEVEL REPEATABLE READ")?;
    importer.run(&format!("SET TRANSACTION SNAPSHOT '{exported}'"))?;
    assert_eq!(importer.verify("t_index", LAST_ROWS)?.len(), 2);
    let skyline =
        "SELECT id FROM threesided_skyline(NULL::t, 't_index', 'min', 'min', x_from => 20000)";
    assert_eq!(importer.rows(skyline)?, ["20000"]);
    importer.run("SELECT threesided_check('t_index')")?;
    drop(exporter.stdin.take());
    Ok(exporter.wait().map(drop)?)
}

#[test]
fn dead_entries_stop_costing_table_visits() -> Result<()> {
    let (_server, mut session) = start(&[], 100_000)?;
    for (columns, order) in [("id", "y"), ("y", "y DESC")] {
        let next = format!("SELECT {columns} FROM t WHERE x > 10 ORDER BY {order} LIMIT 1");
        session.run(&format!(
            "DELETE FROM t WHERE id IN (SELECT id FROM t WHERE x > 10 ORDER BY {order} LIMIT 2000)"
        ))?;
        assert!(session.analyze(&next)?.buffers() > 1500.0);
        assert!(session.analyze(&next)?.buffers() < 30.0);
        session.verify("t_index", &next)?;
    }
    audit(&mut session)
}

#[test]
fn a_queue_comes_to_pass_its_finished_jobs_and_loses_no_other() -> Result<()> {
    let mut primary = Server::new(&["wal_consistency_checking = generic"])?;
    let mut worker = primary.connect()?;
    // The pages keep free space, so nothing prunes them and cancels the standby's reader.
    worker.run(
        "CREATE TABLE t WITH (fillfactor = 50, autovacuum_enabled = off) AS
         SELECT i % 3 AS y, hashint4(i) & 16777215 AS x FROM generate_series(1, 70000) AS i;
         CREATE INDEX t_index ON t USING threesided (x, y) WITH (covers = low); ANALYZE t",
    )?;
    let standby = primary.standby(&["hot_standby_feedback = off"])?;
    let (mut reader, next) =
        (standby.connect()?, "SELECT y, x FROM t WHERE x > 9 ORDER BY y, x LIMIT 1");
    reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ")?;
    let first = reader.verify("t_index", next)?;

    worker.run("DELETE FROM t WHERE y = 0 AND x < 14000000")?;
    worker.run(next)?;
    standby.catch_up(&mut worker)?;
    // Planning looks for ties on y, behind the marked entries. It must not try to write.
    for _ in 0..30 {
        reader.plan("SELECT * FROM t WHERE x > 9 ORDER BY y, -x LIMIT 1")?;
    }
    let pages: Vec<_> =
        (0..30).map(|_| worker.index_pages("t_index", next)).collect::<Result<_>>()?;
    assert!(pages[0] > 12 && pages[29] <= 9, "{pages:?}");
    assert_ne!(worker.verify("t_index", next)?, first);
    standby.catch_up(&mut worker)?;
    assert_eq!(reader.verify("t_index", next)?, first);
    standby.ensure_no_fault()?;
    drop((reader, standby));

    let mut worker = primary.crash_and_recover()?;
    assert!(worker.index_pages("t_index", next)? <= 9);
    for x in [9_000_000, 5_000_000, 10] {
        worker.run(&format!("INSERT INTO t VALUES (0, {x})"))?;
        assert_eq!(worker.verify("t_index", next)?, [format!("0|{x}")]);
    }
    worker.run("SELECT threesided_check('t_index')")
}

#[test]
fn so_does_a_queue_with_four_sides() -> Result<()> {
    let server = Server::new(&["fsync = off"])?;
    let (mut session, next) =
        (server.connect()?, "SELECT x FROM t WHERE y < 900 ORDER BY x LIMIT 1");
    session.run(
        "CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT i AS x, hashint4(i) & 1023 AS y FROM generate_series(1, 100000) AS i;
         CREATE INDEX t_index ON t USING threesided (x, y) WITH (sides = 4); ANALYZE t; DELETE FROM t WHERE x < 50000",
    )?;
    let pages: Vec<_> =
        (0..30).map(|_| session.index_pages("t_index", next)).collect::<Result<_>>()?;
    assert!(pages[0] > 30 && pages[29] <= 12, "{pages:?}");
    session.verify("t_index", next)?;
    session.run("INSERT INTO t VALUES (7, 7); SELECT threesided_check('t_index')")?;
    assert_eq!(session.verify("t_index", next)?, ["7"]);
    Ok(())
}
