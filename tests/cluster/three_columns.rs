//! Slabs on a server: their pages, and how they adapt beside writers, VACUUM, a crash and a standby.

use anyhow::Result;
use threesided_harness::{Server, Session};

use crate::PREFER_INDEX;

/// Compares boxes at each of the `depths` with a sequential scan, and returns the greatest share of
/// `fixed + t / 10` pages that one read.
fn worst_share(session: &mut Session, depths: &[[u32; 2]], fixed: u64) -> Result<f64> {
    let mut worst = 0.0_f64;
    for [from, to] in depths {
        let rows = format!(
            "SELECT z, x, y FROM t WHERE z BETWEEN {from} AND {to} AND x BETWEEN 300000 AND 306000"
        );
        for rest in
            ["AND y >= 0.9", "AND y BETWEEN 0.05 AND 0.1", "ORDER BY y DESC, x DESC LIMIT 300"]
        {
            let query = format!("{rows} {rest}");
            let t = session.verify("t_index", &query)?.len() as u64;
            worst =
                worst.max(session.index_pages("t_index", &query)? as f64 / (fixed + t / 10) as f64);
        }
    }
    Ok(worst)
}

#[test]
fn few_values_of_z_cost_one_query_each() -> Result<()> {
    let server = Server::new(&["fsync = off"])?;
    let session = &mut server.connect()?;
    session.run(
        "SELECT setseed(0);
         CREATE TABLE t AS SELECT i % 10 AS z, i AS x, random() AS y FROM generate_series(1, 600000) AS i;
         CREATE INDEX t_index ON t USING threesided (z, x, y)",
    )?;
    session.run("VACUUM ANALYZE t")?;
    for values in [1, 3, 9] {
        assert!(worst_share(session, &[[1, values]], 12 * u64::from(values))? <= 1.0);
    }
    Ok(())
}

/// Three writers each run the `insert` so many times, while the `session` deletes, vacuums and verifies the `query`.
pub fn write_beside_vacuum(
    server: &Server,
    session: &mut Session,
    insert: &str,
    batches: usize,
    query: &str,
) -> Result<()> {
    let write = || {
        let mut writer = server.connect()?;
        (0..batches).try_for_each(|_| writer.run(insert))
    };
    std::thread::scope(|scope| {
        let writers = [(); 3].map(|()| scope.spawn(write));
        while !writers.iter().all(|writer| writer.is_finished()) {
            session.run("DELETE FROM t WHERE x % 997 = 0")?;
            session.run("VACUUM (ANALYZE, INDEX_CLEANUP ON) t")?;
            session.run(&format!("{PREFER_INDEX}; BEGIN ISOLATION LEVEL REPEATABLE READ"))?;
            session.verify("t_index", query)?;
            session.run("COMMIT; SELECT pg_sleep(1)")?;
        }
        writers.into_iter().try_for_each(|writer| writer.join().unwrap())
    })
}

#[test]
fn slabs_adapt_from_an_empty_table() -> Result<()> {
    let mut primary = Server::new(&["fsync = off"])?;
    let mut session = primary.connect()?;
    session.run(
        "CREATE SEQUENCE clock; CREATE TABLE t (z float8, x bigint, y float8);
         CREATE INDEX t_index ON t USING threesided (z, x, y) WITH (slabs = on)",
    )?;
    let standby = primary.standby(&["hot_standby_feedback = on"])?;
    let slabs = "SELECT slabs FROM threesided_stats('t_index')";
    let mut counts = vec![session.number::<u32>(slabs)?];

    // First z is spread evenly, and then it drifts.
    for (z, batches) in [("random() * 1000", 36), ("x / 100.0 + random()", 12)] {
        let insert = format!(
            "INSERT INTO t SELECT {z}, x, random() FROM (SELECT nextval('clock') AS x FROM generate_series(1, 5000)) AS s"
        );
        let query = "SELECT * FROM t WHERE z > 200 AND x > 9 AND y < 0.002";
        write_beside_vacuum(&primary, &mut session, &insert, batches, query)?;
        session = primary.crash_and_recover()?;
        counts.push(session.number(slabs)?);
    }
    assert!(counts[0] == 2 && counts[1] > 40 && counts[2] > counts[1], "{counts:?}");

    session.run("VACUUM ANALYZE t")?;
    standby.catch_up(&mut session)?;
    for session in [&mut session, &mut standby.connect()?] {
        session.run("SELECT threesided_check('t_index')")?;
        let share = worst_share(session, &[[500, 501], [500, 510], [200, 300], [50, 950]], 150)?;
        assert!(share <= 1.0, "{share}");
    }
    primary.ensure_no_fault().and(standby.ensure_no_fault())
}
