//! Page bounds through SQL, with default planner settings.

use anyhow::Result;
use threesided_harness::{Server, Session};

use crate::UPPERS;

const ROWS: u32 = 500_000;

fn load(session: &mut Session, y: &str, upper: &str) -> Result<()> {
    session.run(&format!(
        "DROP TABLE IF EXISTS t; SELECT setseed(0);
         CREATE TABLE t AS SELECT i AS x, ({y})::float8 AS y FROM generate_series(1, {ROWS}) AS i;
         CREATE INDEX t_index ON t USING threesided (x, y) WITH (upper = {upper})"
    ))?;
    session.run("VACUUM ANALYZE t")
}

#[test]
fn t_rows_take_at_most_12_plus_t_over_40_pages() -> Result<()> {
    let server = Server::new(&["fsync = off", "max_parallel_workers_per_gather = 0"])?;
    let session = &mut server.connect()?;
    let ys = [
        "random()",
        "i / 5e4 + random()",
        "sum(random() - 0.5) OVER (ORDER BY i)",
        "floor(1001 ^ random())",
        "i + 10 / (1 - random()) ^ 0.9",
    ];
    for (y, upper) in ys.into_iter().flat_map(|y| UPPERS.map(|upper| (y, upper))) {
        load(session, y, upper)?;
        for (from, len) in [(123_456, ROWS / 2), (301_234, ROWS / 10), (77_777, ROWS / 100)] {
            let window = format!("FROM t WHERE x BETWEEN {from} AND {}", from + len);
            for (t, order, operator) in
                [(10, "", "<"), (10, "DESC", ">"), (2000, "", "<"), (2000, "DESC", ">")]
            {
                let top = format!("SELECT y {window} ORDER BY y {order} LIMIT {t}");
                let last = session.verify("t_index", &top)?.pop().expect("the window has rows");
                let threshold = format!("SELECT x, y {window} AND y {operator} {last}");
                let matches = session.verify("t_index", &threshold)?.len() as u64;
                for (query, t) in [(top, t), (threshold, matches)] {
                    let pages = session.index_pages("t_index", &query)?;
                    assert!(
                        (1..=12 + t / 40).contains(&pages),
                        "{pages} pages of {upper} with y = {y} for: {query}"
                    );
                }
            }
        }
    }
    Ok(())
}

#[test]
fn a_skyline_reads_few_pages_and_streams() -> Result<()> {
    let server = Server::new(&["fsync = off"])?;
    let session = &mut server.connect()?;
    for (y, is_dense) in [("random()", false), ("i", true), ("-i - 3 * random()", true)] {
        load(session, y, UPPERS[0])?;
        for corner in ["'min', 'min'", "'min', 'max'", "'max', 'min'", "'max', 'max'"] {
            let query = format!(
                "SELECT * FROM threesided_skyline(NULL::t, 't_index', {corner}, 123456, 345678)"
            );
            let (t, pages) =
                (session.rows(&query)?.len() as u64, session.index_pages("t_index", &query)?);
            let bound = if is_dense && t > 1000 { 24 + t / 20 } else { 16 + 2 * t };
            assert!(t > 0 && pages <= bound, "{pages} pages for {t} rows with y = {y}, {corner}");
            assert!(session.index_pages("t_index", &format!("{query} LIMIT 1"))? <= 16);
        }
    }
    Ok(())
}
