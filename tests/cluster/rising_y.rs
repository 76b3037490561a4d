//! Scattered x with a y that keeps rising, on a server: its WAL, and its inboxes beside writers, VACUUM, a crash and a standby.

use anyhow::{Result, ensure};
use threesided_harness::Server;

use crate::three_columns::write_beside_vacuum;

const INSERT: &str =
    "INSERT INTO t SELECT floor(random() * 1e7), nextval('clock') FROM generate_series";

#[test]
fn it_logs_at_most_twice_what_a_b_tree_does() -> Result<()> {
    let server = Server::new(&["fsync = off"])?;
    let mut session = server.connect()?;
    let mut logged = |method: &str| -> Result<f64> {
        session.run(&format!(
            "SELECT setseed(0); DROP TABLE IF EXISTS t; CREATE SEQUENCE IF NOT EXISTS clock;
             CREATE TABLE t (x bigint, y bigint); CREATE INDEX ON t USING {method} (x, y)"
        ))?;
        let from = session.text("SELECT pg_current_wal_insert_lsn()")?;
        session.run(&format!("{INSERT}(1, 300000)"))?;
        session.number(&format!("SELECT pg_current_wal_insert_lsn() - '{from}'"))
    };
    let ratio = logged("threesided")? / logged("btree")?;
    ensure!(ratio <= 2.0, "{ratio}");
    Ok(())
}

#[test]
fn inboxes_lose_nothing() -> Result<()> {
    let mut primary = Server::new(&["fsync = off"])?;
    let mut session = primary.connect()?;
    session.run(
        "CREATE SEQUENCE clock; CREATE TABLE t (x bigint, y bigint);
         CREATE INDEX t_index ON t USING threesided (x, y)",
    )?;
    let standby = primary.standby(&["hot_standby_feedback = on"])?;
    let latest = "SELECT * FROM t WHERE x > 1000000 ORDER BY y DESC LIMIT 3000";
    write_beside_vacuum(&primary, &mut session, &format!("{INSERT}(1, 5000)"), 15, latest)?;
    session.run(&format!("{INSERT}(1, 20000); ANALYZE t"))?;
    session = primary.crash_and_recover()?;

    standby.catch_up(&mut session)?;
    let last: u64 = session.number("SELECT max(y) FROM t")?;
    for session in [&mut session, &mut standby.connect()?] {
        session.run("SELECT threesided_check('t_index'); SET enable_seqscan = off")?;
        for (newest, order) in [(100, ""), (2000, ""), (9000, ""), (2000, "ORDER BY x, y")] {
            let bound = last - newest;
            let query = format!("SELECT * FROM t WHERE x < 7000000 AND y > {bound} {order}");
            let t = session.verify("t_index", &query)?.len() as u64;
            let pages = session.index_pages("t_index", &query)?;
            ensure!(t > 0 && pages <= 24 + t / 20, "{pages} pages for {t} rows of {query}");
        }
    }
    primary.ensure_no_fault().and(standby.ensure_no_fault())
}
