//! `sides = 4` on a server: how its copies adapt beside writers, VACUUM, a crash and a standby.

use anyhow::{Result, ensure};
use threesided_harness::Server;

use crate::three_columns::write_beside_vacuum;

#[test]
fn boxes_adapt_from_an_empty_table() -> Result<()> {
    let mut primary = Server::new(&["fsync = off"])?;
    let mut session = primary.connect()?;
    session.run(
        "CREATE SEQUENCE clock; CREATE TABLE t (x bigint, y float8);
         CREATE INDEX t_index ON t USING threesided (x, y) WITH (sides = 4)",
    )?;
    let standby = primary.standby(&["hot_standby_feedback = on"])?;
    let mut counts = Vec::new();
    // First y is spread evenly, and then it drifts.
    for (y, batches) in [("random() * 1000", 20), ("x / 300.0 + random()", 12)] {
        let insert = format!(
            "INSERT INTO t SELECT x, {y} FROM (SELECT nextval('clock') AS x FROM generate_series(1, 5000)) AS s"
        );
        let query = "SELECT * FROM t WHERE x > 9 AND y > 500 ORDER BY y, x LIMIT 2000";
        write_beside_vacuum(&primary, &mut session, &insert, batches, query)?;
        session = primary.crash_and_recover()?;
        counts.push(session.number::<u32>("SELECT slabs FROM threesided_stats('t_index')")?);
    }
    assert!(counts[0] > 4 && counts[1] > counts[0], "{counts:?}");

    session.run("VACUUM ANALYZE t")?;
    standby.catch_up(&mut session)?;
    for session in [&mut session, &mut standby.connect()?] {
        session.run("SELECT threesided_check('t_index')")?;
        for rest in [
            "x > 0 AND y BETWEEN 400 AND 400.5",
            "x BETWEEN 100000 AND 130000 AND y BETWEEN 400 AND 420",
            "x > 200000 AND y BETWEEN 1200 AND 1201",
            "x BETWEEN 100000 AND 130000 AND y < 700 ORDER BY y DESC, x DESC LIMIT 100",
        ] {
            let query = format!("SELECT x, y FROM t WHERE {rest}");
            let t = session.verify("t_index", &query)?.len() as u64;
            let pages = session.index_pages("t_index", &query)?;
            ensure!(t > 0 && pages <= 60 + t / 20, "{pages} pages for {t} rows of {query}");
        }
    }
    primary.ensure_no_fault().and(standby.ensure_no_fault())
}
