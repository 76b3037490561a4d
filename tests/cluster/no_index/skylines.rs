//! "No other row is better", in plain SQL.

use anyhow::{Result, ensure};

use super::{figure, refute, start};
use crate::plans::{explained, start_with, verify_with};

const OFFERS: &str = "SELECT setseed(0.25);
    CREATE TABLE offers (id int NOT NULL, shop int, a float8, b float8);
    INSERT INTO offers SELECT g, nullif(g % 5, g % 1009 - 1000), nullif(random(), g % 2), CASE WHEN g % 999 > 0 THEN random() END
    FROM generate_series(1, 5000) AS g;
    INSERT INTO offers SELECT -g, 1, CASE WHEN g < 4 THEN 2 END, 0.5 FROM generate_series(1, 5) AS g;
    VACUUM ANALYZE offers";

const BETTER: &str = "p.a >= o.a AND p.b >= o.b AND (p.a > o.a OR p.b > o.b)";

fn unless(test: &str) -> String {
    format!("SELECT * FROM offers AS o WHERE NOT EXISTS (SELECT FROM offers AS p WHERE {test})")
}

/// The index has loaded the library, so these plans need no preloading.
#[test]
fn an_index_gives_only_the_best_rows() -> Result<()> {
    let (server, session) = &mut start_with(&[], OFFERS)?;
    session.run("CREATE INDEX ON offers USING threesided (a, b); CREATE INDEX ON offers USING threesided (shop, a, b)")?;
    for (query, most_pages) in [
        (unless(BETTER), 90.0),
        (unless("p.shop = o.shop AND p.a > o.a"), 70.0),
        (unless(&format!("{BETTER} AND p.a < 0.5")) + " AND o.a < 0.5", 90.0),
        (
            format!(
                "SELECT o.* FROM offers AS o LEFT JOIN offers AS p ON {BETTER} WHERE p.id IS NULL"
            ),
            90.0,
        ),
    ] {
        verify_with(session, "first of each", &query)?;
        let pages = session.analyze(&query)?.buffers();
        ensure!(pages <= most_pages, "{pages} pages for:\n{}", explained(session, &query)?);
    }
    server.ensure_no_fault()
}

/// Thousands of stays lie within no other, and each of those is on the skyline.
#[test]
fn a_search_for_an_interval_does_not_read_the_skyline_of_an_index() -> Result<()> {
    let (server, session) = &mut start(
        "CREATE TABLE stays AS SELECT i % 5 AS room, i AS began, i + 20 + (hashint4(i) & 63) AS ended FROM generate_series(1, 50000) AS i;
         CREATE TABLE moments AS SELECT i * 700 AS at FROM generate_series(1, 20) AS i;
         CREATE INDEX ON stays (began);
         CREATE INDEX ON stays USING threesided (room, began, ended);
         VACUUM ANALYZE",
    )?;
    for test in ["at BETWEEN began AND ended", "began < at + 5 AND ended > at"] {
        let query = format!("SELECT * FROM moments WHERE EXISTS (SELECT FROM stays WHERE {test})");
        refute(session, "first of each", &query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn the_left_input_is_read_in_full_unless_its_beaten_rows_are_sure_to_match() -> Result<()> {
    let (_server, session) = &mut start(OFFERS)?;
    session.run("CREATE INDEX ON offers USING threesided (a, b); CREATE TABLE others AS TABLE offers; CREATE INDEX ON others USING threesided (a, b); ANALYZE")?;
    for query in [
        unless("p.a > o.a AND p.b > o.b"),
        unless(&format!("{BETTER} AND p.shop = 2")),
        unless(&format!("{BETTER} AND o.shop = 2")),
        unless("p.a >= o.b AND p.b >= o.a AND (p.a > o.b OR p.b > o.a)"),
        unless(BETTER).replace("offers AS p", "others AS p"),
        unless(BETTER).replace("NOT EXISTS", "EXISTS"),
    ] {
        session.compare(&query)?;
        let plan = explained(session, &query)?;
        ensure!(plan.matches("first of each").count() == 1, "{query}\n{plan}");
    }
    for query in [
        unless(&format!("{BETTER} AND p.id <> o.id + 1")),
        unless("p.a >= o.a AND p.b >= o.b AND (p.a = o.a OR p.b > o.b)"),
        unless(BETTER) + " FOR UPDATE",
        format!("SELECT * FROM offers AS o LEFT JOIN offers AS p ON {BETTER} WHERE p.shop IS NULL"),
    ] {
        refute(session, "first of each", &query)?;
        session.compare(&query)?;
    }
    Ok(())
}

/// A nested loop would take hours over these.
#[test]
fn ties_and_rising_data_keep_the_staircase_small() -> Result<()> {
    let (server, session) = &mut start(
        "CREATE TABLE offers AS SELECT g AS id, g % 5 AS shop, g % 3 AS a, g % 7 / 3 AS b FROM generate_series(1, 210000) AS g; ANALYZE offers",
    )?;
    session.run("SET statement_timeout = '60s'")?;
    for (query, rows) in [
        (unless(BETTER), 10_000),
        (unless("p.shop = o.shop AND p.id > o.id"), 5),
        (
            format!(
                "SELECT o.* FROM offers AS o LEFT JOIN offers AS p ON p.shop = o.shop AND {BETTER} WHERE p.id IS NULL"
            ),
            10_000,
        ),
    ] {
        assert!(figure(session, "Memory in kB", &query)? < 20);
        assert_eq!(session.rows(&query)?.len(), rows);
    }
    session.run("CREATE INDEX ON offers USING threesided (id, a)")?;
    session.run("VACUUM ANALYZE offers")?;
    let latest_best = unless(&BETTER.replace(".b", ".id"));
    assert_eq!(session.rows(&latest_best)?.len(), 2);
    assert!(session.analyze(&latest_best)?.buffers() < 80.0);
    server.ensure_no_fault()
}
