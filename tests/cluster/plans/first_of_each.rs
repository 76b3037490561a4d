//! The first rows of each group, where the query's collation or its range of times is unusual.

use anyhow::Result;

use super::{explained, start, verify_with};

const PLAN: &str = "first of each";

#[test]
fn an_arm_of_union_all_is_ordered_by_the_unions_collation() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE a AS SELECT i % 3 AS g, i AS x, (CASE WHEN i % 2 = 0 THEN 'Z' ELSE 'a' END || i) COLLATE \"C\" AS y
         FROM generate_series(1, 30000) AS i;
         CREATE INDEX ON a USING threesided (g, x, y);
         CREATE TABLE b AS SELECT 0 AS g, 'm' AS y;
         ANALYZE a, b",
    )?;
    // Not every server is built with ICU. No collation but C is known to go by bytes.
    let other = session.text(
        "SELECT collname FROM pg_collation WHERE collname IN ('en-x-icu', 'default') ORDER BY 1 DESC LIMIT 1",
    )?;
    for (collation, is_served) in [(other.as_str(), false), ("C", true)] {
        let both = format!(
            "(SELECT g, y FROM a UNION ALL SELECT g, y COLLATE \"{collation}\" FROM b) AS u"
        );
        for query in [
            format!("SELECT g, min(y), max(y) FROM {both} GROUP BY g ORDER BY g"),
            format!("SELECT DISTINCT ON (g) g, y FROM {both} ORDER BY g, y"),
            format!(
                "SELECT g, y FROM (SELECT *, rank() OVER (PARTITION BY g ORDER BY y DESC) FROM {both}) AS r WHERE rank < 3 ORDER BY 1, 2"
            ),
        ] {
            session.compare(&query)?;
            assert_eq!(explained(&mut session, &query)?.contains(PLAN), is_served, "{query}");
        }
    }
    server.ensure_no_fault()
}

#[test]
fn a_calendar_bucket_raises_no_error_at_the_ends_of_time() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE days AS SELECT date '2024-01-01' + i / 500 AS d, i * 7919 % 60000 AS y FROM generate_series(1, 60000) AS i;
         INSERT INTO days VALUES ('4714-11-25 BC', 1), ('4714-11-30 BC', 0), ('4714-12-01 BC', 2), ('294276-12-30', 3);
         CREATE INDEX ON days USING threesided (d, y);
         CREATE TABLE seconds AS SELECT extract(epoch FROM d)::bigint AS s, y FROM days;
         CREATE INDEX ON seconds USING threesided (s, y);
         ANALYZE days, seconds",
    )?;
    for (table, bucket) in [
        ("days", "to_char(d, 'YYYY-MM')"),
        ("days", "extract(month FROM d::timestamp)"),
        ("seconds", "to_char(to_timestamp(s), 'YYYY-MM')"),
        ("seconds", "extract(quarter FROM to_timestamp(s))"),
    ] {
        let query = format!("SELECT {bucket}, min(y) FROM {table} GROUP BY 1 ORDER BY 1");
        verify_with(&mut session, PLAN, &query)?;
        verify_with(&mut session, "Changeovers: 0", &query)?;
    }
    server.ensure_no_fault()
}
