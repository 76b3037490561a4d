//! Scans on the inner side of a nested loop, which remember what they can from one rescan to the next.

use anyhow::Result;
use threesided_harness::{Server, Session};

use crate::PREFER_INDEX;

/// Creates `t` and its index. `level` is an enum whose OIDs are not in its declared order.
fn start() -> Result<(Server, Session)> {
    let server = Server::new(&["fsync = off", "enable_memoize = off", "enable_material = off"])?;
    let mut session = server.connect()?;
    session.run(
        "CREATE TYPE level AS ENUM ('b', 'd'); ALTER TYPE level ADD VALUE 'a' BEFORE 'b';
         ALTER TYPE level ADD VALUE 'c' BEFORE 'd'",
    )?;
    session.run(
        "CREATE TABLE t AS SELECT chr(97 + i % 4)::level AS level, nullif('n' || i % 7, 'n0') AS name,
             nullif(i % 501, 0) AS x, nullif(i % 311, 0) AS y, nullif(i % 13, 0) AS z
         FROM generate_series(1, 6000) AS i;
         CREATE INDEX t_index ON t USING threesided (level, name, x, y, z DESC) WITH (rank_columns = 2)",
    )?;
    session.run("VACUUM ANALYZE t")?;
    session.run(PREFER_INDEX)?;
    Ok((server, session))
}

/// A query that scans `t` under the condition for each `i` from 1 to 24.
fn in_a_loop(condition: &str) -> String {
    format!(
        "SELECT i, s.* FROM generate_series(1, 24) AS i,
             LATERAL (SELECT * FROM t WHERE {condition} OFFSET 0) AS s"
    )
}

#[test]
fn a_rescan_sees_each_change_to_an_array() -> Result<()> {
    let (_server, mut session) = start()?;
    // The executor builds each array at the same address. It changes, in one element, at every fourth rescan.
    let changing = "ARRAY[3, 12, i / 4]";
    let long: Vec<_> = (0..200).map(|it| (it * 37 % 200 * 2).to_string()).collect();
    let long = format!("'{{{}}}'::int[]", long.join(","));
    for condition in [
        format!("x = ANY ({changing})"),
        format!("y = ANY ({changing}) AND x > i"),
        format!("z = ANY ({changing}) AND z > 3 AND x < 20 + i"),
        format!("x = ANY ({long} || (2 * (i / 4) + 1)) AND x < 40"),
        format!("x = ANY ({long}) AND x BETWEEN 9 * i AND 9 * i + 5 AND y < ANY ({changing})"),
        format!("x = ANY (CASE WHEN i % 5 <> 0 THEN {changing} END) AND y = ANY ({long})"),
        format!("(x = ANY ({changing}) OR y = ANY ({changing}) OR x IS NULL) AND z > 2"),
        "name = ANY (ARRAY['n1', 'n' || i / 4]) AND x = i".to_owned(),
        "level < ANY (ARRAY['b', chr(97 + i / 7)::level]) AND x = i".to_owned(),
    ] {
        assert!(session.verify("t_index", &in_a_loop(&condition))?.len() > 24, "{condition}");
    }
    Ok(())
}

#[test]
fn a_rescan_sees_a_change_of_time_zone() -> Result<()> {
    let (_server, mut session) = start()?;
    session.run(
        "CREATE TABLE hours AS SELECT i, timestamp '2025-01-01' + i % 24 * interval '1 hour' AS local
             FROM generate_series(0, 239) AS i;
         CREATE INDEX hours_index ON hours USING threesided (local, i); ANALYZE hours",
    )?;
    let query = "SELECT extract(hour FROM local) FROM generate_series(1, 9) AS n, LATERAL (
        SELECT local FROM hours WHERE local = ANY ('{2025-01-01 12:00+00}'::timestamptz[]) AND i > n LIMIT 1) AS s";
    assert!(session.plan(query)?.uses("hours_index"));
    session.run(&format!("BEGIN; DECLARE rows CURSOR FOR {query}"))?;
    assert_eq!(session.rows("FETCH 4 FROM rows")?, ["12"; 4]);
    session.run("SET timezone = 'Asia/Tokyo'")?;
    assert_eq!(session.rows("FETCH 4 FROM rows")?, ["21"; 4]);
    Ok(())
}

#[test]
fn a_loop_reads_the_values_of_an_enum_once() -> Result<()> {
    let (_server, mut session) = start()?;
    let query = in_a_loop("level >= (enum_range(NULL::level))[1 + i % 4] AND x = i");
    assert!(session.verify("t_index", &query)?.len() > 24);

    let query = in_a_loop("level >= 'c' AND x = i ORDER BY level DESC");
    let reads = "SELECT pg_stat_get_xact_numscans('pg_enum_typid_label_index'::regclass)";
    session.run(&format!("BEGIN; PREPARE looped AS {query}; EXECUTE looped"))?;
    let before: u64 = session.number(reads)?;
    assert!(session.rows("EXECUTE looped")?.len() > 24);
    // One reading serves the bound, and one the order.
    assert!((1..=2).contains(&(session.number::<u64>(reads)? - before)));
    Ok(())
}
