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

#[test]
fn the_top_k_in_any_order_take_at_most_24_plus_k_over_40_pages() -> Result<()> {
    let server = Server::new(&["fsync = off", "max_parallel_workers_per_gather = 0"])?;
    let session = &mut server.connect()?;
    // The rows that are not due rank best, and a thousand rows at a time share `made`.
    let jobs = |series| {
        format!(
            "INSERT INTO t SELECT i, i % 4, CASE WHEN i % 1000 <> 7 THEN (hashint4(i) & 1048575) + (i % 3 = 0)::int * 2000000 END,
                 CASE WHEN i % 3 = 0 THEN 9 ELSE i % 5 / 2 END, i / 1000, hashint8(i) & 1048575
             FROM generate_series({series}) AS i"
        )
    };
    session.run(&format!(
        "CREATE TABLE t (id int8, lane int4, due int4, priority int4, made int4, score int4); {};
         CREATE INDEX ranked ON t USING threesided (due, priority DESC, made, id) WITH (rank_columns = 3);
         CREATE INDEX plain ON t USING threesided (id, priority);
         CREATE INDEX scored ON t USING threesided (id, score);
         CREATE INDEX grouped ON t USING threesided (lane, due, score); {}",
        jobs("1, 400000"),
        jobs("400001, 420000")
    ))?;
    session.run("VACUUM ANALYZE t")?;
    let in_rank = "ORDER BY priority DESC, made, id";
    let after = "(priority < 2 OR priority = 2 AND (made, id) > (30, 30500))";
    let depth: u64 =
        session.number(&format!("SELECT count(*) FROM t WHERE due < 900000 AND NOT {after}"))?;
    let cases = [
        ("ranked", format!("id FROM t WHERE due < 900000 {in_rank}"), 0),
        ("ranked", format!("id FROM t WHERE due BETWEEN 300000 AND 330000 {in_rank}"), 0),
        (
            "ranked",
            "id FROM t WHERE due > 1000 ORDER BY priority, made DESC, id DESC".to_owned(),
            0,
        ),
        (
            "ranked",
            "priority, made FROM t WHERE due < 900000 ORDER BY priority DESC, made".to_owned(),
            0,
        ),
        ("ranked", format!("id FROM t WHERE due IS NULL OR due < 900000 {in_rank}"), 6),
        ("ranked", format!("id FROM t WHERE due < 900000 AND {after} {in_rank}"), depth / 40),
        ("plain", "id FROM t WHERE id > 1234 ORDER BY priority DESC, id".to_owned(), 0),
        ("plain", "id FROM t WHERE id < 345678 ORDER BY priority, id DESC".to_owned(), 0),
        ("scored", "id FROM t WHERE score > 1040000 ORDER BY id DESC".to_owned(), 0),
        ("scored", "id FROM t WHERE score < 90000 AND id > 5000 ORDER BY id".to_owned(), 0),
        (
            "grouped",
            "lane, score FROM t WHERE due < 900000 ORDER BY lane DESC, score".to_owned(),
            0,
        ),
    ];
    for ((index, query, further), k) in
        cases.iter().flat_map(|case| [1, 20, 2000].map(|k| (case, k)))
    {
        let query = format!("SELECT {query} LIMIT {k}");
        assert_eq!(session.verify(index, &query)?.len() as u64, k);
        let (plan, pages) = (session.plan(&query)?.outline(), session.index_pages(index, &query)?);
        assert!(
            !plan.contains("Sort") && pages <= 24 + k / 40 + further,
            "{pages} pages by {plan} for: {query}"
        );
    }
    Ok(())
}

/// A B-tree that has the order must not win on start-up cost, and then walk past every job not yet due.
#[test]
fn a_queue_prefers_the_index_under_a_dear_join_and_with_several_groups() -> Result<()> {
    let server = Server::new(&["fsync = off"])?;
    let session = &mut server.connect()?;
    session.run(
        "CREATE TABLE t AS SELECT i AS id, i % 3 AS lane, (i % 16 <> 0)::int AS priority, NULL::text AS lock,
             CASE WHEN i % 32 <> 0 THEN (hashint4(i) & 65535) + (i % 16 <> 0)::int * 100000 END AS due
         FROM generate_series(1, 320000) AS i;
         CREATE INDEX ON t (priority DESC, id); CREATE INDEX ON t (id, lock)",
    )?;
    let is_first_with_lock = "NOT EXISTS (SELECT FROM t AS o WHERE o.lock = t.lock AND (o.priority > t.priority OR o.id < t.id))";
    for (groups, condition) in [
        ("", format!("(due IS NULL OR due < 70000) AND {is_first_with_lock}")),
        ("lane,", "lane IN (0, 1, 2) AND due < 70000".to_owned()),
    ] {
        session.run(&format!(
            "DROP INDEX IF EXISTS t_index;
             CREATE INDEX t_index ON t USING threesided ({groups} due, priority DESC, id) WITH (rank_columns = 2)"
        ))?;
        session.run("VACUUM ANALYZE t")?;
        let query = format!(
            "SELECT * FROM t WHERE {condition} ORDER BY priority DESC, id LIMIT 1 FOR UPDATE SKIP LOCKED"
        );
        assert_eq!(session.verify("t_index", &query)?.len(), 1);
        assert!(session.index_pages("t_index", &query)? < 40);
    }
    Ok(())
}

#[test]
fn each_extreme_of_a_bucket_or_group_takes_at_most_4_pages() -> Result<()> {
    let server = Server::new(&["fsync = off"])?;
    let session = &mut server.connect()?;
    session.run(&format!(
        "SELECT setseed(0);
         CREATE TABLE t AS SELECT i % 20 AS host, i AS x, random() AS y, i / 1e4 + random() AS rising FROM generate_series(0, {ROWS} - 1) AS i;
         CREATE INDEX plain ON t USING threesided (x, y); CREATE INDEX trending ON t USING threesided (x, rising);
         CREATE INDEX grouped ON t USING threesided (host, x, y)"
    ))?;
    session.run("VACUUM ANALYZE t")?;
    let numbered = "SELECT * FROM (SELECT x, row_number() OVER (PARTITION BY host ORDER BY y) AS n FROM t) AS s WHERE n <= 200";
    for (index, query, extremes, rows) in [
        ("plain", "SELECT x / 10000, min(y), max(y) FROM t GROUP BY 1", 100, 0),
        ("trending", "SELECT x / 10000, max(rising) FROM t GROUP BY 1", 50, 0),
        ("grouped", "SELECT host, min(y) FROM t WHERE x > 123456 GROUP BY 1", 20, 0),
        ("grouped", "SELECT host, max(x) FROM t GROUP BY 1", 20, 0),
        ("grouped", "SELECT DISTINCT host FROM t", 20, 0),
        ("grouped", numbered, 20, 4000),
    ] {
        session.verify(index, &format!("SELECT * FROM ({query}) AS s ORDER BY 1"))?;
        let pages = session.index_pages(index, query)?;
        assert!(pages <= 10 + 4 * extremes + rows / 40, "{pages} pages for: {query}");
    }
    Ok(())
}

/// Creates `built` and `grown`, each with 100 meters that take turns, and with an index named after it.
fn create_meters(session: &mut Session, meter: &str) -> Result<()> {
    session.run(&format!(
        "DROP TABLE IF EXISTS built, grown;
         CREATE TABLE built AS SELECT {meter} AS meter, i / 100 AS tick, hashint4(i) AS reading, '' AS note
             FROM generate_series(0, 149999) AS i;
         CREATE TABLE grown (LIKE built);
         CREATE INDEX built_index ON built USING threesided (meter, tick, reading);
         CREATE INDEX grown_index ON grown USING threesided (meter, tick, reading);
         INSERT INTO grown TABLE built"
    ))?;
    session.run("VACUUM ANALYZE built, grown")
}

#[test]
fn the_first_row_of_a_group_takes_at_most_4_pages() -> Result<()> {
    let server = Server::new(&["fsync = off", "max_parallel_workers_per_gather = 0"])?;
    let session = &mut server.connect()?;
    for meter in ["i % 100", "'meter ' || i % 100"] {
        create_meters(session, meter)?;
        for table in ["built", "grown"] {
            let index = format!("{table}_index");
            let probe = |rest| {
                format!(
                    "SELECT s.* FROM generate_series(0, 99) AS i,
                         LATERAL (SELECT * FROM {table} WHERE meter = {meter} {rest} LIMIT 1) AS s"
                )
            };
            // Each query, and the pages of the table that it reads for a group.
            for (query, in_table) in [
                (probe("ORDER BY tick DESC"), 1),
                (probe("AND tick <= 14 * i ORDER BY tick DESC"), 1),
                (probe("AND tick > 14 * i ORDER BY tick"), 1),
                (format!("SELECT meter, max(tick) FROM {table} WHERE tick < 1400 GROUP BY 1"), 0),
                (format!("SELECT meter, min(tick) FROM {table} GROUP BY 1"), 0),
                (format!("SELECT meter, max(reading) FROM {table} GROUP BY 1"), 0),
                (format!("SELECT DISTINCT ON (meter) * FROM {table} ORDER BY meter, tick DESC"), 1),
            ] {
                let sorted = format!("SELECT * FROM ({query}) AS s ORDER BY 1");
                assert_eq!(session.verify(&index, &sorted)?.len(), 100);
                let pages = session.index_pages(&index, &query)? + 100 * in_table;
                assert!(pages <= 4 * 100, "{pages} pages for: {query}");
            }
        }
    }
    Ok(())
}

#[test]
fn every_spelling_of_an_interval_takes_at_most_12_plus_t_over_40_pages() -> Result<()> {
    let server = Server::new(&["fsync = off"])?;
    let session = &mut server.connect()?;
    session.run(&format!(
        "SELECT setseed(0);
         CREATE TABLE t AS SELECT a, b, tsrange(a, b) AS r FROM generate_series(1, {ROWS}) AS i,
             LATERAL (SELECT timestamp '2025-01-01' + i * interval '1 min' AS a) AS starts,
             LATERAL (SELECT CASE WHEN i % 50021 <> 0 THEN a + 10 / (1 - random()) ^ 0.9 * interval '1 min' END AS b) AS ends;
         CREATE INDEX plain ON t USING threesided (a, b); CREATE INDEX stored ON t USING threesided (lower(r), upper(r))"
    ))?;
    session.run("VACUUM ANALYZE t")?;
    let spellings = [
        ("plain", "(a, b) OVERLAPS (#, # + interval '1 hour')"),
        ("plain", "tsrange(a, b) @> #"),
        ("plain", "a <= # AND coalesce(b, 'infinity') > #"),
        ("stored", "r && tsrange(#, # + interval '1 day')"),
    ];
    for ((index, condition), month) in
        spellings.into_iter().flat_map(|it| [2, 6, 11].map(|month| (it, month)))
    {
        let query = format!(
            "SELECT * FROM t WHERE {}",
            condition.replace('#', &format!("timestamp '2025-{month}-15'"))
        );
        let (rows, pages) =
            (session.verify(index, &query)?.len() as u64, session.index_pages(index, &query)?);
        assert!(pages <= 12 + rows / 40, "{pages} pages for the {rows} rows of: {query}");
    }
    Ok(())
}
