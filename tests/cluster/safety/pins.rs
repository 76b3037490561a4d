//! A scan that has ended pins no page of its table, for which VACUUM FREEZE would wait.

use anyhow::{Context, Result};

use crate::start;

#[test]
fn a_finished_scan_does_not_block_a_freeze() -> Result<()> {
    let (server, mut reader) = start(&["autovacuum = off"], 0)?;
    let mut vacuum = server.connect()?;
    vacuum.run("SET statement_timeout = '20s'")?;
    let skyline = "threesided_skyline(NULL::t, 't_index', 'min', 'min')";
    // The second run of the inner scan finds nothing, so the first is abandoned by a rescan.
    let rescanned = "SELECT s.* FROM (VALUES (5000), (-1)) AS v (most),
                     LATERAL (SELECT x, y FROM t WHERE x < most AND y < 500 LIMIT 1) AS s";
    for (query, plan) in [
        ("SELECT x, y FROM t WHERE x < 5000 AND y < 10", "Index Only Scan"),
        ("SELECT x, y FROM t WHERE x < 500 ORDER BY y", "Index Only Scan"),
        ("SELECT count(*) FROM t WHERE x < 5000 AND y < 10", "Index Only Scan"),
        ("SELECT id FROM t WHERE x < 5000 AND y < 10", "Index Scan"),
        (rescanned, "Index Only Scan"),
        (&format!("SELECT * FROM {skyline}"), "Custom Scan"),
        (&format!("SELECT {skyline}"), "ProjectSet"),
    ] {
        reader.run(
            "TRUNCATE t; INSERT INTO t SELECT i, i, i * 7919 % 1000 FROM generate_series(1, 6000) AS i;
             ANALYZE t",
        )?;
        assert!(reader.plan(query)?.has(plan), "{query}");
        reader.run(&format!("BEGIN; DECLARE c CURSOR FOR {query}"))?;
        assert!(!reader.rows("FETCH ALL c")?.is_empty());
        vacuum.run("VACUUM FREEZE t").context(query.to_owned())?;
        reader.run("COMMIT")?;
    }
    server.ensure_no_fault()
}

#[test]
fn a_skyline_lets_go_of_a_partition_that_it_has_finished() -> Result<()> {
    let (server, mut reader) = start(&["autovacuum = off"], 0)?;
    reader.run(
        "CREATE TABLE p (x integer, y integer) PARTITION BY RANGE (x);
         CREATE TABLE early PARTITION OF p FOR VALUES FROM (0) TO (10); CREATE TABLE late PARTITION OF p DEFAULT;
         INSERT INTO p SELECT i, -i FROM generate_series(0, 99) AS i;
         CREATE INDEX p_index ON p USING threesided (x, y)",
    )?;
    reader.run(
        "BEGIN; DECLARE c CURSOR FOR SELECT threesided_skyline(NULL::p, 'p_index', 'min', 'min'); MOVE 20 c",
    )?;
    let mut vacuum = server.connect()?;
    vacuum.run("SET statement_timeout = '20s'")?;
    vacuum.run("VACUUM FREEZE early")?;
    assert_eq!(reader.rows("FETCH ALL c")?.len(), 80);
    server.ensure_no_fault()
}
