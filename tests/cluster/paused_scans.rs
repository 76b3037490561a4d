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
pub fn pause(reader: &mut Session, meanwhile: impl FnOnce() -> Result<()>) -> Result<()> {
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
