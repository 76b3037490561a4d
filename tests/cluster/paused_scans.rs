//! Cursors that are paused while VACUUM and inserts change the pages under them.

use anyhow::Result;
use threesided_harness::Session;

use crate::{PREFER_INDEX, audit, scatter, start};

const QUERIES: [&str; 3] = [
    "SELECT x, y FROM t WHERE x > 50 AND y < 30000",
    "SELECT x, y FROM t WHERE x > 50 ORDER BY y, x",
    "SELECT id FROM t WHERE x > 50 ORDER BY y DESC, x DESC",
];

/// Fetches one row of each query, runs `meanwhile`, and compares the whole with a sequential scan.
fn pause(reader: &mut Session, meanwhile: impl FnOnce() -> Result<()>) -> Result<()> {
    reader.run(&format!(
        "{PREFER_INDEX}; SET enable_sort = off; BEGIN ISOLATION LEVEL REPEATABLE READ"
    ))?;
    let mut firsts = Vec::new();
    for (at, query) in QUERIES.iter().enumerate() {
        assert!(reader.plan(query)?.uses("t_index"));
        firsts.push(reader.rows(&format!("DECLARE c{at} CURSOR FOR {query}; FETCH c{at}"))?);
    }
    meanwhile()?;
    for (at, (query, mut found)) in QUERIES.iter().zip(firsts).enumerate() {
        found.extend(reader.rows(&format!("FETCH ALL c{at}"))?);
        let mut expected = reader.rows_without_index(query)?;
        if at == 0 {
            found.sort_unstable();
            expected.sort_unstable();
        }
        assert!(found == expected, "{} rows for {} from: {query}", found.len(), expected.len());
    }
    reader.run("COMMIT")
}

const DELETE: &str = "DELETE FROM t WHERE x % 3 = 0 OR x BETWEEN 30000 AND 70000";

fn vacuum_and_refill(writer: &mut Session) -> Result<()> {
    let free = "SELECT free_pages FROM threesided_stats('t_index')";
    writer.run("VACUUM (TRUNCATE off) t")?;
    writer.run("VACUUM (TRUNCATE off) t")?;
    let freed: u32 = writer.number(free)?;
    writer.run(&scatter(40_000, 20_000))?;
    assert!(freed > 20 && writer.number::<u32>(free)? < freed / 2);
    Ok(())
}

#[test]
fn an_index_only_scan_does_not_return_queued_rows_that_vacuum_removed() -> Result<()> {
    let (server, mut writer) = start(&[], 100_000)?;
    writer.run(DELETE)?;
    pause(&mut server.connect()?, || writer.run("VACUUM (TRUNCATE off) t"))
}

#[test]
fn a_cursor_survives_the_reuse_of_its_pages_and_tids() -> Result<()> {
    let (server, mut writer) = start(&[], 100_000)?;
    writer.run(DELETE)?;
    pause(&mut server.connect()?, || vacuum_and_refill(&mut writer))?;
    // No dead mark of the cursors may have landed on a new row.
    audit(&mut writer)
}

#[test]
fn a_cursor_on_a_standby_survives_the_same() -> Result<()> {
    let (primary, mut writer) = start(&["wal_consistency_checking = generic"], 100_000)?;
    // The rows are dead before the cursors open, so replay has no conflict to raise.
    writer.run(DELETE)?;
    let standby = primary.standby(&["hot_standby_feedback = off"])?;
    standby.catch_up(&mut writer)?;
    writer.run("VACUUM (INDEX_CLEANUP off, TRUNCATE off) t")?;
    standby.catch_up(&mut writer)?;
    let mut reader = standby.connect()?;
    reader.run("SELECT count(*) FROM t WHERE y = 0")?;
    pause(&mut reader, || {
        vacuum_and_refill(&mut writer)?;
        standby.catch_up(&mut writer)
    })?;
    audit(&mut reader)?;
    standby.ensure_no_fault()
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
    let last = "SELECT id FROM t WHERE x >= 19999 ORDER BY y, x";
    assert_eq!(writer.verify("t_index", last)?, ["19999"]);
    standby.catch_up(&mut writer)?;
    assert_eq!(reader.verify("t_index", last)?.len(), 2);
    assert_eq!(reader.verify("t_index", query)?, before);
    reader.run("SELECT threesided_check('t_index')")
}

#[test]
fn a_snapshot_from_recovery_ignores_dead_marks_after_promotion() -> Result<()> {
    let (primary, mut writer) = start(&[], 20_000)?;
    let standby = primary.standby(&["hot_standby_feedback = off"])?;
    let mut reader = standby.connect()?;
    reader.run(&format!("{PREFER_INDEX}; BEGIN ISOLATION LEVEL REPEATABLE READ"))?;
    let exported = reader.text("SELECT pg_export_snapshot()")?;
    // The last page has free space, so nothing prunes it and cancels the reader.
    writer.run("DELETE FROM t WHERE x = 20000")?;
    let last = "SELECT id FROM t WHERE x >= 19999 ORDER BY y, x";
    assert_eq!(writer.verify("t_index", last)?, ["19999"]);
    standby.catch_up(&mut writer)?;
    let mut importer = standby.connect()?;
    importer.run("SELECT pg_promote()")?;

    importer.run(&format!("{PREFER_INDEX}; BEGIN ISOLATION LEVEL REPEATABLE READ"))?;
    importer.run(&format!("SET TRANSACTION SNAPSHOT '{exported}'"))?;
    assert_eq!(importer.verify("t_index", last)?.len(), 2);
    let skyline =
        "SELECT id FROM threesided_skyline(NULL::t, 't_index', 'min', 'min', x_from => 20000)";
    assert_eq!(importer.rows(skyline)?, ["20000"]);
    importer.run("SELECT threesided_check('t_index')")?;

    // A worker's transaction begins after the promotion too.
    reader.run("SELECT set_config(name, 'on', true) FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')")?;
    assert!(reader.plan(last)?.has("Gather"));
    assert_eq!(reader.verify("t_index", last)?.len(), 2);
    Ok(())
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
