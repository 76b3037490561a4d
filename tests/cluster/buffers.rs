//! Insert buffers and merging on a server: what they save, and that cursors, crashes and a full disk lose nothing.

use anyhow::{Result, ensure};
use threesided_harness::{Server, Session};

use crate::paused_scans::pause;
use crate::recovery::{limit_files, server_with_small_files};
use crate::{PREFER_INDEX, audit, create_table, scatter, start};

fn waiting(session: &mut Session) -> Result<u64> {
    session.number("SELECT auxiliary_entries FROM threesided_stats('t_index')")
}

#[test]
fn scattered_inserts_after_checkpoints_log_a_third_of_what_a_b_tree_does() -> Result<()> {
    const ROWS: u32 = 1_000_000;
    let server = Server::new(&["fsync = off"])?;
    let mut session = server.connect()?;
    let mut logged = |method: &str| -> Result<f64> {
        let rows = |count| {
            format!(
                "SELECT (random() * 1e12)::bigint AS x, random() AS y FROM generate_series(1, {count})"
            )
        };
        session.run(&format!(
            "SELECT setseed(0); DROP TABLE IF EXISTS t; CREATE TABLE t AS {};
             CREATE INDEX ON t USING {method} (x, y); INSERT INTO t {}",
            rows(ROWS),
            rows(ROWS / 25)
        ))?;
        let from = session.text("SELECT pg_current_wal_insert_lsn()")?;
        // Nodes fill their buffers in step, so this spans several rounds of draining.
        for _ in 0..40 {
            session.run("CHECKPOINT")?;
            session.run(&format!("INSERT INTO t {}", rows(ROWS / 1000)))?;
        }
        session.number(&format!("SELECT pg_current_wal_insert_lsn() - '{from}'"))
    };
    let ratio = logged("threesided")? / logged("btree")?;
    ensure!(ratio <= 0.33, "{ratio}");
    Ok(())
}

#[test]
fn a_cursor_survives_the_move_of_the_entries_that_it_has_yet_to_return() -> Result<()> {
    let (primary, mut writer) = start(&["wal_consistency_checking = generic"], 100_000)?;
    let standby = primary.standby(&["hot_standby_feedback = on"])?;
    for server in [&primary, &standby] {
        for mover in [&scatter(3000, 100_000)[..], "VACUUM t"] {
            writer.run(&scatter(600, 100_000))?;
            standby.catch_up(&mut writer)?;
            ensure!(waiting(&mut writer)? > 100);
            pause(&mut server.connect()?, || {
                writer.run(mover)?;
                standby.catch_up(&mut writer)
            })?;
        }
        ensure!(waiting(&mut writer)? == 0, "VACUUM drains the buffers with nothing to delete");
    }
    audit(&mut standby.connect()?)?;
    primary.ensure_no_fault().and(standby.ensure_no_fault())
}

#[test]
fn a_full_disk_or_a_crash_during_a_move_loses_nothing() -> Result<()> {
    let mut server = server_with_small_files()?;
    let mut session = server.connect()?;
    create_table(&mut session, 20_000)?;
    session.run(
        "DROP INDEX t_index;
         CREATE INDEX t_index ON t USING threesided (x, y, md5(id::text) COLLATE \"C\", repeat(md5(y::text), 3) COLLATE \"C\")
             WITH (rank_columns = 3, fillfactor = 100)",
    )?;
    let file = session.text("SELECT pg_relation_filepath('t_index')")?;
    for _ in 0..8 {
        session.run(&scatter(300, 20_000))?;
        ensure!(waiting(&mut session)? > 0);
        let size = session.text("SELECT pg_relation_size('t_index')")?;
        limit_files(&server, &mut session, &size)?;
        let error = session.error(&scatter(3000, 20_000))?;
        ensure!(error.message().contains(&file), "{error}");
        limit_files(&server, &mut session, "unlimited")?;
        audit(&mut session)?;
    }
    session.run(&scatter(300, 20_000))?;
    session = server.crash_and_recover()?;
    ensure!(waiting(&mut session)? > 0);
    audit(&mut session)
}

/// The buffers at the start of the index wait for full buckets, and the room is all to be had at its end.
#[test]
fn vacuum_makes_room_on_a_full_disk() -> Result<()> {
    let server = server_with_small_files()?;
    let mut session = server.connect()?;
    create_table(&mut session, 40_000)?;
    session.run(
        "DROP INDEX t_index;
         CREATE INDEX t_index ON t USING threesided (x, y, md5(id::text) COLLATE \"C\", repeat(md5(y::text), 3) COLLATE \"C\")
             WITH (rank_columns = 3, fillfactor = 100)",
    )?;
    session.run(&scatter(300, 10_000))?;
    let size = session.text("SELECT pg_relation_size('t_index')")?;
    limit_files(&server, &mut session, &size)?;
    session.error(&scatter(3000, 10_000))?;
    ensure!(waiting(&mut session)? > 0);
    session.run("DELETE FROM t WHERE x > 20000")?;
    session.run("VACUUM t")?;
    ensure!(waiting(&mut session)? == 0);
    limit_files(&server, &mut session, "unlimited")?;
    audit(&mut session)
}

#[test]
fn a_thinned_table_keeps_its_bounds_in_three_times_the_pages_of_a_build() -> Result<()> {
    let server = Server::new(&["fsync = off"])?;
    let mut session = server.connect()?;
    session.run(
        "SELECT setseed(0.1);
         CREATE TABLE t AS SELECT i AS x, (random() * 1e9)::int AS y FROM generate_series(1, 1000000) AS i;
         CREATE INDEX t_index ON t USING threesided (x, y) WITH (sides = 4);
         DELETE FROM t WHERE random() < 0.995",
    )?;
    session.run("VACUUM ANALYZE t")?;
    session.run(&format!("{PREFER_INDEX}; SELECT threesided_check('t_index')"))?;
    for (rest, fixed, rows_per_page) in [
        ("y BETWEEN 450000000 AND 550000000", 60, 20),
        ("y BETWEEN 300000000 AND 700000000", 60, 20),
        ("y > 500000000 ORDER BY y LIMIT 500", 60, 20),
        ("y < 400000000", 24, 20),
    ] {
        let query = format!("SELECT x, y FROM t WHERE x BETWEEN 150000 AND 850000 AND {rest}");
        let t = session.verify("t_index", &query)?.len() as u64;
        let pages = session.index_pages("t_index", &query)?;
        ensure!(
            t > 0 && pages <= fixed + t / rows_per_page,
            "{pages} pages for {t} rows of {query}"
        );
    }
    let in_use = "SELECT pages - free_pages FROM threesided_stats('t_index')";
    let thinned: u64 = session.number(in_use)?;
    session.run("REINDEX INDEX t_index")?;
    let fresh: u64 = session.number(in_use)?;
    ensure!(thinned <= 3 * fresh, "{thinned} pages for {fresh}");
    Ok(())
}
