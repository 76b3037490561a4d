//! The statistics views and EXPLAIN count what the index does.

use anyhow::Result;
use threesided_harness::Session;

use crate::start;

/// What a statement adds to `idx_scan`, `idx_tup_read` and `idx_tup_fetch`, and its rows.
fn counted(session: &mut Session, index: &str, sql: &str) -> Result<([u64; 3], Vec<String>)> {
    let read = |session: &mut Session| -> Result<Vec<u64>> {
        let counter =
            |name| session.number(&format!("SELECT pg_stat_get_xact_{name}('{index}'::regclass)"));
        ["numscans", "tuples_returned", "tuples_fetched"].into_iter().map(counter).collect()
    };
    session.run("BEGIN")?;
    let (before, rows, after) = (read(session)?, session.rows(sql)?, read(session)?);
    session.run("COMMIT")?;
    Ok((std::array::from_fn(|at| after[at] - before[at]), rows))
}

fn heap_fetches(plan: &[String]) -> u64 {
    let figures = plan.iter().filter_map(|line| line.trim().strip_prefix("Heap Fetches: "));
    figures.map(|figure| figure.parse::<u64>().unwrap()).sum()
}

#[test]
fn a_skyline_is_a_scan() -> Result<()> {
    let (_server, mut session) = start(&[], 20_000)?;
    for call in [
        "threesided_skyline(NULL::t, 't_index', 'min', 'min')",
        "threesided_visible(NULL::t, 't_index', 500, 500000)",
    ] {
        let ([scans, read, fetched], rows) =
            counted(&mut session, "t_index", &format!("SELECT * FROM {call}"))?;
        assert!(!rows.is_empty() && read >= fetched, "{call}");
        assert_eq!((scans, fetched), (1, rows.len() as u64), "{call}");
    }
    Ok(())
}

#[test]
fn entries_that_are_counted_in_pages_are_read() -> Result<()> {
    let (_server, mut session) = start(&[], 50_000)?;
    let count = "SELECT count(*) FROM t WHERE x <= 30000 AND y > 500000";
    assert!(session.rows(&format!("EXPLAIN {count}"))?[0].contains("threesided count"));
    let (counters, rows) = counted(&mut session, "t_index", count)?;
    assert_eq!(counters, [1, rows[0].parse()?, 0]);
    Ok(())
}

#[test]
fn visits_to_rows_that_are_not_visible_count_as_with_a_btree() -> Result<()> {
    let (server, mut session) = start(&["autovacuum = off"], 20_000)?;
    session.run("CREATE TABLE b AS TABLE t; CREATE INDEX b_index ON b (x, y)")?;
    session.run("VACUUM ANALYZE b")?;
    // This snapshot keeps the deleted rows from being marked dead, so that each query visits them.
    let mut older = server.connect()?;
    older.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")?;
    session.run("DELETE FROM t WHERE id % 3 = 0; DELETE FROM b WHERE id % 3 = 0")?;

    let scan = "SELECT x, y FROM {} WHERE x <= 15000 AND y > 1000000";
    let mut compare = |query: &str, setting: &str| -> Result<()> {
        session.run(setting)?;
        let [ours, btree] = ["t", "b"].map(|table| -> Result<_> {
            let explain = format!("EXPLAIN ANALYZE {}", query.replace("{}", table));
            let (counters, plan) = counted(&mut session, &format!("{table}_index"), &explain)?;
            Ok((counters, heap_fetches(&plan)))
        });
        let (ours, btree) = (ours?, btree?);
        assert!(ours == btree && ours.1 > 500, "{ours:?} and {btree:?} for: {query}");
        Ok(())
    };
    for query in [
        scan,
        &scan.replace("x, y", "count(*)"),
        &format!("WITH c AS MATERIALIZED ({scan}) SELECT (SELECT count(*) FROM c)"),
        &format!("SELECT (SELECT sum(y) FROM ({scan} + i) AS s) FROM generate_series(1, 3) AS i"),
    ] {
        compare(query, "")?;
    }
    compare(
        scan,
        "SELECT set_config(name, 'on', false) FROM pg_settings
         WHERE name IN ('force_parallel_mode', 'debug_parallel_query')",
    )?;
    older.run("COMMIT")?;
    compare(scan, "RESET ALL; SET enable_seqscan = off; SET enable_bitmapscan = off")
}
