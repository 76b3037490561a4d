//! Dashboards: totals within pages, first rows through joins, and a page with its count.

mod joins;
mod totals;

use anyhow::{Result, ensure};
use threesided_harness::{Server, Session};

use crate::plans::{figure, refute, start_with, verify_with};

const TOTALS: &str = "threesided totals";
const FIRST_OF_EACH: &str = "threesided first of each";

/// Two markets with a quote each second. Every bid is a multiple of 1/64, so that its sums are exact in any order.
const QUOTES: &str = "CREATE TABLE quotes AS
     SELECT 'm' || i % 2 AS market, timestamp '2026-01-01' + i * interval '1 s' AS at,
            (i * 7919 % 100003) / 64.0::float8 AS bid, i % 50 AS lots, 'note ' || i AS note FROM generate_series(1, 60000) AS i;
     CREATE INDEX quotes_index ON quotes USING threesided (market, at, bid) INCLUDE (lots);
     VACUUM ANALYZE quotes";

fn start(more: &str) -> Result<(Server, Session)> {
    start_with(&[], &format!("{QUOTES};\n{more}"))
}

/// Like [`verify_with`]. It also fails if the scans of `quotes_index` give the executor more than so many rows.
fn verify_reading(session: &mut Session, sign: &str, most_rows: f64, query: &str) -> Result<()> {
    verify_with(session, sign, query)?;
    let rows = session.analyze(query)?.rows_from("quotes_index");
    ensure!(rows <= most_rows, "{rows} rows are read by: {query}");
    Ok(())
}

#[test]
fn first_and_last_values_read_a_few_rows_for_each_bucket() -> Result<()> {
    let (server, mut session) = start("")?;
    let window = "PARTITION BY date_trunc('hour', at) ORDER BY at";
    let whole = format!("{window} ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING");
    let distinct = |calls: &str| {
        format!(
            "SELECT DISTINCT date_trunc('hour', at), {calls} FROM quotes WHERE market = 'm1' ORDER BY 1, 2"
        )
    };
    let grouped = |calls: &str| {
        format!(
            "SELECT date_trunc('hour', at), {calls} FROM quotes WHERE market = 'm1' GROUP BY 1 ORDER BY 1"
        )
    };
    for query in [
        grouped("(array_agg(note ORDER BY at))[1], (array_agg(bid ORDER BY at DESC))[1], max(bid)"),
        grouped("max(bid * 8), min(round(bid + 0.5))"),
        distinct(&format!("first_value(bid) OVER ({window})")),
        distinct(&format!(
            "last_value(note) OVER ({whole}), max(bid) OVER ({whole}) - first_value(bid) OVER ({whole})"
        )),
    ] {
        verify_reading(&mut session, FIRST_OF_EACH, 60.0, &query)?;
    }
    for query in [
        grouped("(array_agg(bid ORDER BY at))[2]"),
        grouped("(array_agg(bid ORDER BY at))[1:1]"),
        grouped("(array_agg(bid ORDER BY at))[1], cardinality(array_agg(bid ORDER BY at))"),
        grouped("max(bid * -8)"),
        grouped("max(abs(bid - 500))"),
        grouped("max(bid + 'Infinity')"),
        distinct(&format!("last_value(bid) OVER ({window})")),
        distinct(&format!("max(bid) OVER ({window})")),
        distinct(&format!("first_value(bid) OVER ({window} ROWS 5 PRECEDING)")),
        distinct(&format!("first_value(bid) OVER ({whole} EXCLUDE CURRENT ROW)")),
        distinct(&format!("bid - first_value(bid) OVER ({window})")),
        format!("SELECT first_value(bid) OVER ({window}) FROM quotes WHERE market = 'm1'"),
    ] {
        refute(&mut session, "(threesided ", &query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn more_spellings_of_a_bucket_are_served() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE metric AS SELECT i - 20000 AS clock, (i * 60.5)::float8 AS epoch, i * 7919 % 10007 AS v FROM generate_series(0, 59999) AS i;
         INSERT INTO metric VALUES (0, '-0', 1), (0, -1e-300, 2), (0, 'NaN', 3), (NULL, '-Infinity', 4);
         CREATE INDEX ON metric USING threesided (clock, v);
         CREATE INDEX ON metric USING threesided (epoch, v);
         CREATE TABLE scales AS SELECT 1 AS g, i AS x, i::numeric AS y FROM generate_series(1, 3000) AS i;
         INSERT INTO scales VALUES (1, 3001, 200000), (1, 3002, 200000.0000000000001);
         CREATE INDEX ON scales USING threesided (g, x, y);
         VACUUM ANALYZE metric, scales",
    )?;
    for (table, bucket, value) in [
        ("metric", "clock - clock % 3600", "v"),
        ("metric", "clock - mod(clock, 7000::int8)", "v"),
        ("metric", "floor(epoch / 86400) * 86400 + 1", "v"),
        ("quotes", "floor(extract(epoch FROM at - timestamp '2026-01-01 00:07') / 1800)", "bid"),
    ] {
        let query = format!("SELECT {bucket}, max({value}) FROM {table} GROUP BY 1 ORDER BY 1");
        verify_with(&mut session, FIRST_OF_EACH, &query)?;
    }
    for query in [
        "SELECT clock % 3600, max(v) FROM metric GROUP BY 1",
        "SELECT clock - v % 3600, max(v) FROM metric GROUP BY 1",
        "SELECT extract(hour FROM at - timestamp '2026-01-01'), max(bid) FROM quotes GROUP BY 1",
        // These tell -0 from 0, which the index does not.
        "SELECT floor(epoch / 86400)::text, count(*) FROM metric GROUP BY 1",
        "SELECT floor(epoch / 86400)::float4::text, max(v) FROM metric GROUP BY 1",
        // The greater dividend has the smaller quotient.
        "SELECT g, max(y / 3) FROM scales GROUP BY 1",
    ] {
        refute(&mut session, "(threesided ", query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn a_page_with_its_total_is_a_count_and_a_short_scan() -> Result<()> {
    const COUNT: &str = "threesided count";
    let (server, mut session) =
        start("DELETE FROM quotes WHERE at < '2026-01-01 03:00' AND lots = 1")?;
    let page = |window: &str, rest: &str| {
        format!(
            "SELECT *, count(*) OVER ({window}) AS total FROM quotes WHERE market = 'm1' AND at > '2026-01-01 02:00' {rest}"
        )
    };
    let top = "ORDER BY bid DESC, at LIMIT 25 OFFSET 5";
    verify_reading(&mut session, COUNT, 3000.0, &page("", top))?;
    ensure!(figure(&mut session, "Counted in Pages", &page("", top))? > 20_000);
    let correlated = "SELECT n, (SELECT count(*) OVER () + bid FROM quotes WHERE market = 'm0' AND bid < n ORDER BY bid DESC LIMIT 1)
        FROM generate_series(0, 1500, 300) AS n ORDER BY 1";
    verify_with(&mut session, COUNT, correlated)?;
    for query in [
        page("PARTITION BY lots", top),
        // The index gives the order of these partitions, so nothing else rules the plan out.
        page("PARTITION BY bid", "ORDER BY bid DESC LIMIT 25"),
        page("ORDER BY at", top),
        page("ROWS 3 PRECEDING", top),
        page("", &format!("AND lots = 3 {top}")),
        page("", "ORDER BY bid"),
        format!("SELECT * FROM ({}) AS s WHERE total < 5 LIMIT 3", page("", "")),
    ] {
        refute(&mut session, COUNT, &query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn networks_and_a_users_ranges_read_a_few_pages() -> Result<()> {
    let (server, mut session) = start_with(
        &[],
        "CREATE TYPE span AS RANGE (subtype = inet);
         CREATE TYPE words AS RANGE (subtype = text, subtype_opclass = text_pattern_ops);
         CREATE TABLE nets AS SELECT set_masklen(a, 24 - i % 3 * 2) AS net, a AS first, a + 255 AS last, span(a, a + 255, '[]') AS hosts,
                words(host(a), host(a) || 'z') AS names
         FROM generate_series(1, 50000) AS i, LATERAL (SELECT CASE WHEN i % 9 = 0 THEN inet 'a::' ELSE '10.0.0.0' END + i * 256 AS a) AS s;
         INSERT INTO nets (net) VALUES ('0.0.0.0/0'), ('10.200.0.1/8'), ('::/0'), ('10.99.1.1/32'), (NULL);
         CREATE INDEX by_net ON nets USING threesided (net, broadcast(net));
         CREATE INDEX by_hosts ON nets USING threesided (lower(hosts), upper(hosts));
         CREATE INDEX by_ends ON nets USING threesided (first, last);
         CREATE INDEX by_names ON nets USING threesided (lower(names) COLLATE \"C\", upper(names) COLLATE \"C\");
         VACUUM ANALYZE nets",
    )?;
    for address in ["10.99.1.1", "10.99.0.0/22", "10.99.1.77/21", "a::900", "11.0.0.0"] {
        for (index, test) in [
            ("by_net", "net >>= #"),
            ("by_net", "net >> #"),
            ("by_net", "# << net"),
            ("by_net", "net << #"),
            ("by_net", "# >>= net"),
            ("by_hosts", "hosts @> #"),
            ("by_ends", "span(first, last) @> # AND first IS NOT NULL"),
        ] {
            let query = format!(
                "SELECT net, names FROM nets WHERE {}",
                test.replace('#', &format!("inet '{address}'"))
            );
            session.verify(index, &query)?;
            let pages = session.index_pages(index, &query)?;
            ensure!(pages <= 20, "{pages} pages are read by: {query}");
        }
    }
    session.verify("by_net", "SELECT a, net FROM (VALUES (inet '10.3.3.3'), (NULL), ('a::1200')) AS v (a) JOIN nets ON net >>= a")?;
    session.run("SET enable_seqscan = off")?;
    refute(&mut session, "~||", "SELECT * FROM nets WHERE names @> '10.99.1.0'::text")?;
    server.ensure_no_fault()
}
