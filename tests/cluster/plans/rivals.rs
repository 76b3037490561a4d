//! Beside the B-trees that an application has, the better plan wins.

use anyhow::{Result, ensure};
use threesided_harness::Session;

use super::{explained, start, verify_with};

/// Fails unless the query has the right rows, uses the index, and takes at most so many pages of any kind.
fn verify_pages(session: &mut Session, index: &str, most: f64, query: &str) -> Result<()> {
    session.verify(index, query)?;
    let plan = session.analyze(query)?;
    ensure!(plan.buffers() <= most, "{} pages for {query}\n{}", plan.buffers(), plan.outline());
    Ok(())
}

const SAMPLES: &str = "CREATE TABLE samples AS
    SELECT i % 300 AS device, i AS time, hashint4(i) AS value, repeat('x', 40) AS body FROM generate_series(1, 30000) AS i;
    CREATE INDEX by_device ON samples (device, time);
    CREATE INDEX ours ON samples USING threesided (device, time, value);
    VACUUM ANALYZE samples";

#[test]
fn a_btree_keeps_the_jobs_that_it_does_as_well() -> Result<()> {
    let (server, mut session) = start(SAMPLES)?;
    let latest = |rest: &str| {
        format!(
            "SELECT * FROM generate_series(0, 299) AS d, LATERAL (SELECT time, value FROM samples WHERE device = d {rest} ORDER BY time DESC LIMIT 1) AS s"
        )
    };
    let jobs = [
        latest(""),
        latest("AND time <= d * 90"),
        "SELECT * FROM samples WHERE device = 7 AND time > 20000".to_owned(),
        "SELECT device, bit_or(time) FROM samples WHERE device IS NOT NULL AND time > 5 GROUP BY 1"
            .to_owned(),
    ];
    session.run("SET enable_seqscan = off")?;
    jobs.iter().try_for_each(|query| session.verify("by_device", query).map(drop))?;
    // It cannot apply a bound on the value.
    session.verify("ours", &latest("AND value < -2000000000"))?;
    // Without it, our index does the same jobs.
    session.run("DROP INDEX by_device")?;
    jobs.iter().try_for_each(|query| session.verify("ours", query).map(drop))?;
    server.ensure_no_fault()
}

#[test]
fn a_btree_that_only_filters_loses_to_a_scan_that_applies_the_filter() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE errands AS
         SELECT i % 4 AS band, NULL::integer AS holder, CASE WHEN i % 1000 = 3 THEN -i ELSE i END AS due, i AS id,
                hashint4(i) & 1048575 AS weight, repeat('x', 80) AS body
         FROM generate_series(1, 30000) AS i;
         CREATE INDEX by_band ON errands (band, due);
         CREATE INDEX by_weight ON errands (weight, id);
         CREATE INDEX ours_by_band ON errands USING threesided (holder, due, band, due) WITH (rank_columns = 2);
         CREATE INDEX ours_by_weight ON errands USING threesided (id, weight);
         VACUUM ANALYZE errands",
    )?;
    let first = |condition, order| {
        format!("SELECT * FROM errands WHERE {condition} ORDER BY {order} LIMIT 5")
    };
    let due = first("due < 0 AND holder IS NULL OR holder = 7", "band, due");
    verify_pages(&mut session, "ours_by_band", 20.0, &due)?;
    let cursor = first("weight > 500000 OR weight = 500000 AND id > 7", "weight, id");
    verify_pages(&mut session, "ours_by_weight", 80.0, &cursor)?;
    // A B-tree that goes straight to a deep cursor stays, and so does one whose filter we cannot apply either.
    session.verify("by_weight", &first("(weight, id) > (500000, 7)", "weight, id"))?;
    session.verify("by_weight", &first("weight > 500000 AND id > 7", "weight, id"))?;
    session.verify("by_weight", &first("band < 3", "weight, id"))?;
    server.ensure_no_fault()
}

/// One arm matches among the first rows. The other matches late or never, and our scan would wait for it.
#[test]
fn a_btree_that_filters_an_or_stays_if_one_arm_is_slow_to_start() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE calls AS
         SELECT i AS at, hashint4(i) & 1023 AS score, 200 + i % 3 AS status, repeat('x', 80) AS body FROM generate_series(1, 100000) AS i;
         CREATE INDEX by_at ON calls (at);
         CREATE INDEX ours ON calls USING threesided (score, at, status) WITH (rank_columns = 2);
         VACUUM ANALYZE calls",
    )?;
    let first =
        |arm: &str| format!("SELECT * FROM calls WHERE score < 60 OR {arm} ORDER BY at LIMIT 10");
    for slow_arm in ["status > 500", "status IS NULL", "at > 90000", "at IN (90000, 95000)"] {
        verify_pages(&mut session, "by_at", 20.0, &first(slow_arm))?;
    }
    verify_pages(&mut session, "ours", 30.0, &first("score > 1000"))?;
    server.ensure_no_fault()
}

/// The window has most of the rows, but the B-tree's first 20,000 entries all lie outside it.
#[test]
fn a_btree_that_filters_a_wide_window_loses_a_top_k_and_keeps_the_whole_order() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE meters AS SELECT i AS time, i + (hashint4(i) & 255) AS total FROM generate_series(1, 60000) AS i;
         CREATE INDEX by_total ON meters (total, time);
         CREATE INDEX ours ON meters USING threesided (time, total);
         VACUUM ANALYZE meters",
    )?;
    let ranked = "SELECT total FROM meters WHERE time > 20000 ORDER BY total";
    verify_pages(&mut session, "ours", 12.0, &format!("{ranked} LIMIT 10"))?;
    verify_pages(&mut session, "ours", 16.0, &format!("{ranked} LIMIT 500"))?;
    session.verify("by_total", ranked)?;
    session.verify("by_total", "SELECT total FROM meters ORDER BY total LIMIT 10")?;
    server.ensure_no_fault()
}

#[test]
fn the_first_of_each_group_is_weighed_with_the_sort_that_it_saves() -> Result<()> {
    let (server, mut session) = start(SAMPLES)?;
    let queries = [
        "SELECT DISTINCT ON (device) * FROM samples ORDER BY device, time DESC",
        "SELECT device, max(time) FROM samples GROUP BY 1",
    ];
    // Each device has a hundred rows.
    for query in queries {
        verify_with(&mut session, "first of each", query)?;
        verify_pages(&mut session, "ours", 4.0 * 300.0, query)?;
    }
    // With five rows each, reading them all is quicker.
    session.run("UPDATE samples SET device = time / 5; ANALYZE samples")?;
    for query in queries {
        assert!(!explained(&mut session, query)?.contains("first of each"));
    }
    server.ensure_no_fault()
}

#[test]
fn the_newest_rows_of_a_few_groups_are_a_merge() -> Result<()> {
    let (server, mut session) = start(SAMPLES)?;
    let newest =
        |condition| format!("SELECT * FROM samples WHERE {condition} ORDER BY time DESC LIMIT 25");
    for condition in ["device IN (3, 4, 250)", "device = 3 OR device IS NULL"] {
        verify_with(&mut session, "Order By: (\"time\" ~>>", &newest(condition))?;
        verify_pages(&mut session, "ours", 45.0, &newest(condition))?;
    }
    // The scan would have to sort the rows of so many groups itself.
    assert!(!explained(&mut session, &newest("device > 5"))?.contains("~>>"));
    server.ensure_no_fault()
}

#[test]
fn of_two_indexes_the_one_that_enters_no_groups_wins() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE posts AS SELECT i AS id, i % 7 AS tenant, i AS at, hashint4(i) AS score FROM generate_series(1, 100000) AS i;
         CREATE INDEX by_time ON posts USING threesided (at, score) INCLUDE (id);
         CREATE INDEX by_tenant ON posts USING threesided (tenant, at, score);
         VACUUM ANALYZE posts",
    )?;
    let least = "SELECT min(score) FROM posts WHERE at BETWEEN 40000 AND 56000";
    verify_pages(&mut session, "by_time", 8.0, least)?;
    session.verify("by_tenant", &format!("{least} AND tenant = 3"))?;
    server.ensure_no_fault()
}

#[test]
fn null_rows_are_fetched_only_if_the_default_of_a_coalesce_passes() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE steps AS
         SELECT now() - i * interval '1 min' AS began, CASE WHEN i % 20 > 0 THEN now() - (i - 5) * interval '1 min' END AS ended,
                repeat('x', 200) AS body
         FROM generate_series(1, 30000) AS i;
         CREATE INDEX ours ON steps USING threesided (began, ended);
         VACUUM ANALYZE steps;
         CREATE FUNCTION never_called() RETURNS timestamptz STABLE LANGUAGE plpgsql AS 'BEGIN RAISE ''called''; END'",
    )?;
    let window = "BETWEEN now() - interval '50 h' AND now() - interval '48 h'";
    session.run("BEGIN")?;
    for default in ["now()", "CURRENT_DATE", "'-infinity'"] {
        verify_pages(
            &mut session,
            "ours",
            20.0,
            &format!("SELECT * FROM steps WHERE coalesce(ended, {default}) {window}"),
        )?;
    }
    // A generic plan learns only when it runs whether the NULLs pass.
    session.run(
        "SET plan_cache_mode = force_generic_plan;
         PREPARE ending (timestamptz, timestamptz, timestamptz) AS SELECT * FROM steps WHERE coalesce(ended, $1) BETWEEN $2 AND $3",
    )?;
    for (hours, rows) in [(0, 115), (49, 1615)] {
        let time = |hours| format!("now() - interval '{hours} h'");
        let plan = session.analyze(&format!(
            "EXECUTE ending ({}, {}, {})",
            time(hours),
            time(50),
            time(48)
        ))?;
        assert!(plan.uses("ours") && (plan.buffers() < 20.0) == (hours == 0), "{}", plan.outline());
        assert!((rows - 3..rows + 3).contains(&(plan.rows() as i32)), "{} rows", plan.rows());
    }
    // COALESCE evaluates its default only for a NULL.
    for default in ["never_called()", "date '5000000-01-01'"] {
        let query = format!(
            "SELECT * FROM steps WHERE ended IS NOT NULL AND coalesce(ended, {default}) {window}"
        );
        session.verify("ours", &query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn a_window_that_reads_a_long_tie_gets_no_ordered_scan() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE t AS SELECT i AS x, i % 2 AS y, repeat('x', 20) AS body FROM generate_series(1, 50000) AS i ORDER BY hashint4(i);
         CREATE INDEX ON t USING threesided (x, y);
         VACUUM ANALYZE t",
    )?;
    let first = |frame| {
        format!("SELECT *, sum(x) OVER (ORDER BY y {frame}) FROM t WHERE body <> '' LIMIT 1")
    };
    assert!(explained(&mut session, &first("ROWS CURRENT ROW"))?.contains("~>>"));
    assert!(!explained(&mut session, &first(""))?.contains("~>>"));
    server.ensure_no_fault()
}

#[test]
fn a_join_on_a_window_gets_no_scan_of_every_group() -> Result<()> {
    let (server, mut session) = start(&format!(
        "{SAMPLES};\nCREATE INDEX by_time ON samples (time);\nCREATE TABLE moments AS SELECT i * 500 AS at FROM generate_series(1, 50) AS i;\nANALYZE moments"
    ))?;
    let rare = "value > 2140000000";
    session.verify("ours", &format!("SELECT * FROM samples WHERE {rare}"))?;
    let join =
        format!("SELECT * FROM moments JOIN samples ON time BETWEEN at AND at + 9 AND {rare}");
    assert!(!session.plan(&join)?.uses("ours"));
    server.ensure_no_fault()
}

#[test]
fn a_search_for_one_row_applies_an_or_instead_of_filtering_it() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE t AS SELECT i % 3 AS lane, i AS due, i % 7 AS priority, repeat('x', 80) AS body FROM generate_series(1, 90000) AS i;
         CREATE INDEX ours ON t USING threesided (lane, due, priority);
         ANALYZE t;
         SET enable_seqscan = off",
    )?;
    let any = "SELECT EXISTS (SELECT FROM t WHERE lane = 0 AND (due IS NULL OR due > 30000))";
    verify_pages(&mut session, "ours", 10.0, any)?;
    server.ensure_no_fault()
}

#[test]
fn a_join_to_buckets_knows_how_few_they_are() -> Result<()> {
    let (server, mut session) = start(SAMPLES)?;
    let buckets = "SELECT time / 3000, min(time) AS first, avg(value) FROM samples GROUP BY 1";
    let estimate =
        |session: &mut Session| session.plan(&format!("SELECT * FROM ({buckets} OFFSET 0) AS b"));
    assert!((5.0..20.0).contains(&estimate(&mut session)?.estimated_rows()));
    session.run("SET threesided.enable_row_estimates = off")?;
    assert!(estimate(&mut session)?.estimated_rows() > 10_000.0);
    server.ensure_no_fault()
}

#[test]
fn a_head_start_is_only_for_rows_that_go_straight_to_the_client() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE t AS SELECT i AS id, i AS x, i * 7919 % 100003 AS y FROM generate_series(1, 100000) AS i;
         CREATE INDEX ON t USING threesided (x, y);
         VACUUM ANALYZE t",
    )?;
    let all = "SELECT * FROM t WHERE x > 5 ORDER BY y";
    verify_with(&mut session, "Changeovers: 1", all)?;
    // It costs a hundred visits more than a pass over the table.
    assert!(session.analyze(all)?.buffers() < session.analyze("TABLE t")?.buffers() + 120.0);
    for query in [
        format!("SELECT sum(id) FROM ({all}) AS s"),
        "SELECT id, rank() OVER (ORDER BY y) FROM t".to_owned(),
    ] {
        assert!(!explained(&mut session, &query)?.contains("~>>"), "{query}");
    }
    server.ensure_no_fault()
}

#[test]
fn planning_reads_no_page_of_ours_where_no_answer_could_change_the_plan() -> Result<()> {
    let (server, mut session) = start(SAMPLES)?;
    session.run("CREATE INDEX ours_by_time ON samples USING threesided (time, value)")?;
    let mut pages = |query: &str| -> Result<u64> {
        let count = "SELECT pg_stat_get_xact_blocks_fetched('ours'::regclass) + pg_stat_get_xact_blocks_fetched('ours_by_time'::regclass)";
        let explain = format!("EXPLAIN {query}");
        let counts = session.each_rows(&["BEGIN", &explain, count, &explain, count, "COMMIT"])?;
        Ok(counts[4][0].parse::<u64>()? - counts[2][0].parse::<u64>()?)
    };
    let narrow = "SELECT * FROM samples WHERE time BETWEEN 100 AND 300 AND value > 2000000000";
    assert_eq!(pages(narrow)?, 0);
    assert_eq!(
        pages("SELECT * FROM samples WHERE device = 3 AND time > 9 ORDER BY time LIMIT 5")?,
        0
    );
    // To find the first rows of this order, a scan would enter every device.
    assert_eq!(pages("SELECT * FROM samples WHERE time = 29999 ORDER BY device, value, body")?, 0);
    // A sequential scan could win these.
    assert!(pages(&format!("{narrow} LIMIT 1"))? > 0);
    assert!(pages("SELECT * FROM samples WHERE time > 100 AND value > 0")? > 0);
    server.ensure_no_fault()
}

#[test]
fn a_long_list_of_small_groups_costs_a_page_for_each() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE events AS SELECT i AS id, i * 7919 % 10000 AS account, i % 97 AS score FROM generate_series(1, 100000) AS i;
         CREATE INDEX by_account ON events (account);
         CREATE INDEX ours ON events USING threesided (id, account, score);
         VACUUM ANALYZE",
    )?;
    let query = |count: u32| {
        let ids: Vec<_> = (1..=count).map(|it| (it * 997).to_string()).collect();
        format!("SELECT * FROM events WHERE account = 5 AND id IN ({})", ids.join(", "))
    };
    ensure!(session.plan(&query(2))?.uses("ours"));
    ensure!(!session.plan(&query(100))?.uses("ours"));
    server.ensure_no_fault()
}
