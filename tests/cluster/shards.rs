//! Past one table: shards behind postgres_fdw, time partitions with retention, and a read replica.

use anyhow::Result;
use threesided_harness::{Server, Session};

use crate::{create_table, start};

/// Waits for a shard's connections to end, which reports their statistics.
fn entries_read(coordinator: &mut Session, shard: &mut Session) -> Result<u64> {
    coordinator.run("SELECT postgres_fdw_disconnect_all()")?;
    shard.wait_for(
        "SELECT count(*) = 0 FROM pg_stat_activity WHERE application_name = 'postgres_fdw'",
    )?;
    let read = shard
        .number("SELECT idx_tup_read FROM pg_stat_user_indexes WHERE indexrelname = 't_index'")?;
    shard.run("SELECT pg_stat_reset()").map(|()| read)
}

#[test]
#[cfg_attr(lacks_postgres_fdw, ignore = "this server has no postgres_fdw")]
fn conditions_and_order_reach_each_shard() -> Result<()> {
    const ROWS: u32 = 200_000;
    let coordinator = Server::new(&[])?;
    let session = &mut coordinator.connect()?;
    session.run(
        "CREATE EXTENSION postgres_fdw; CREATE TABLE t (id integer, x integer, y integer) PARTITION BY LIST ((id % 2))",
    )?;
    create_table_copy(session, ROWS)?;
    let mut shards = Vec::new();
    for nth in 0..2 {
        let server = Server::new(&["fsync = off"])?;
        let mut shard = server.connect()?;
        create_table(&mut shard, ROWS)?;
        shard.run(&format!("DELETE FROM t WHERE id % 2 <> {nth}"))?;
        shard.run("VACUUM ANALYZE t")?;
        session.run(&format!(
            "CREATE SERVER shard_{nth} FOREIGN DATA WRAPPER postgres_fdw
                 OPTIONS (host '{}', dbname 'postgres', use_remote_estimate 'on');
             CREATE USER MAPPING FOR CURRENT_USER SERVER shard_{nth} OPTIONS (user 'postgres');
             CREATE FOREIGN TABLE t_{nth} PARTITION OF t FOR VALUES IN ({nth}) SERVER shard_{nth} OPTIONS (table_name 't')",
            server.directory().display()
        ))?;
        shards.push((server, shard));
    }

    let window = "WHERE x BETWEEN 20000 AND 180000";
    // postgres_fdw fetches a hundred rows at a time.
    for (rest, most) in [
        ("AND y < 1000 ORDER BY id", 120),
        ("ORDER BY y DESC, x DESC LIMIT 10", 100),
        ("ORDER BY y, x LIMIT 250", 200),
    ] {
        let [found, expected] = ["t", "whole"]
            .map(|table| session.rows(&format!("SELECT * FROM {table} {window} {rest}")));
        assert_eq!(found?, expected?);
        for (_, shard) in &mut shards {
            let read = entries_read(session, shard)?;
            assert!((1..=most).contains(&read), "{read} entries for: {rest}");
        }
    }
    Ok(())
}

/// All the shards' rows in `whole`, which has no index.
fn create_table_copy(session: &mut Session, rows: u32) -> Result<()> {
    session.run("CREATE SCHEMA oracle; SET search_path = oracle")?;
    create_table(session, rows)?;
    session
        .run("DROP INDEX t_index; ALTER TABLE t RENAME TO whole; SET search_path = public, oracle")
}

#[test]
fn partitions_come_and_go_under_a_read_replica() -> Result<()> {
    let (primary, mut session) = start(&[], 0)?;
    session.run(
        "CREATE TABLE readings (time integer, score integer) PARTITION BY RANGE (time);
         CREATE INDEX readings_index ON readings USING threesided (time, score)",
    )?;
    let standby = primary.standby(&[])?;
    let mut replica = standby.connect()?;
    for month in 0..5 {
        let (from, to) = (month * 30_000, (month + 1) * 30_000);
        session.run(&format!(
            "CREATE TABLE month_{month} PARTITION OF readings FOR VALUES FROM ({from}) TO ({to});
             INSERT INTO readings SELECT i, hashint4(i) FROM generate_series({from}, {to} - 1) AS i"
        ))?;
        if month >= 3 {
            session.run(&format!(
                "ALTER TABLE readings DETACH PARTITION month_{} CONCURRENTLY",
                month - 3
            ))?;
            session.run(&format!("DROP TABLE month_{}", month - 3))?;
        }
        session.run("VACUUM ANALYZE readings")?;
        standby.catch_up(&mut session)?;

        let top = "SELECT * FROM readings WHERE time > 100 ORDER BY score DESC LIMIT 10";
        let newest = format!("month_{month}_time_score_idx");
        replica.verify(&newest, top)?;
        assert!(!replica.plan(top)?.has("Sort") && replica.index_pages(&newest, top)? <= 12);
        replica.run("SELECT threesided_check('readings_index')")?;
    }
    assert_eq!(
        replica.text("SELECT count(*), sum(entries) FROM threesided_stats('readings_index')")?,
        "3|90000"
    );
    primary.ensure_no_fault().and(standby.ensure_no_fault())
}
