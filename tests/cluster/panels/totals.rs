//! Counts, sums and averages within the index's pages. Random ones are checked in [`crate::differential`].

use anyhow::{Result, ensure};

use super::{TOTALS, start, verify_reading};
use crate::plans::{figure, refute, start_with, verify_with};

const CANDLES: &str = "SELECT market, date_trunc('hour', at), (array_agg(bid ORDER BY at))[1], max(bid), min(bid),
        (array_agg(note ORDER BY at DESC))[1], avg(bid), sum(lots), count(*), max(lots) FILTER (WHERE bid < 9), count(*) FILTER (WHERE bid > 1000)
    FROM quotes GROUP BY 1, 2 HAVING sum(lots) > 40000 ORDER BY 1, 2";

#[test]
fn a_candle_chart_reads_a_few_rows_for_each_bucket() -> Result<()> {
    let (server, mut session) = start("")?;
    verify_reading(&mut session, TOTALS, 250.0, CANDLES)?;
    let whole = "SELECT count(lots), avg(lots), max(market), sum(bid) FROM quotes WHERE at > '2026-01-01 02:00' AND bid > 7";
    verify_reading(&mut session, TOTALS, 5.0, whole)?;
    for since in [
        "localtimestamp - interval '1 h'",
        "current_date - 7",
        "date_trunc('day', now() AT TIME ZONE 'UTC')",
    ] {
        let recent = format!("SELECT sum(bid), count(*) FILTER (WHERE at > {since}) FROM quotes");
        verify_with(&mut session, TOTALS, &recent)?;
    }
    session.run("SET threesided.debug_allowance = 0")?;
    assert_eq!(
        verify_with(&mut session, TOTALS, &whole.replace("bid > 7", "bid > 7e9"))?,
        ["0|NULL|NULL|NULL"]
    );
    server.ensure_no_fault()
}

#[test]
fn rows_that_are_not_all_visible_are_counted_once() -> Result<()> {
    let (server, mut session) = start("")?;
    let standby = server.standby(&["hot_standby_feedback = on"])?;
    let mut writer = server.connect()?;
    let change = |hour: u32| {
        format!(
            "UPDATE quotes SET bid = bid + 1 WHERE extract(hour FROM at) = {hour} AND lots < 9;
             DELETE FROM quotes WHERE extract(hour FROM at) = {hour} AND lots = 10"
        )
    };
    writer.run(&change(1))?;
    let before = verify_with(&mut session, TOTALS, CANDLES)?;
    ensure!(figure(&mut session, "Added in Pages", CANDLES)? > 50_000);

    session.run(&format!(
        "BEGIN ISOLATION LEVEL REPEATABLE READ; DECLARE paused CURSOR FOR {CANDLES}"
    ))?;
    writer.run(&change(2))?;
    writer.run("VACUUM quotes")?;
    writer.run(&format!("BEGIN; {}", change(3)))?;
    assert_eq!(session.rows("FETCH ALL FROM paused")?, before);
    assert_eq!(verify_with(&mut session, TOTALS, CANDLES)?, before);
    session.run("COMMIT")?;
    assert_ne!(verify_with(&mut writer, TOTALS, CANDLES)?, before);
    standby.catch_up(&mut session)?;
    verify_with(&mut standby.connect()?, TOTALS, CANDLES)?;

    // Each row must take its predicate lock.
    session.run("BEGIN ISOLATION LEVEL SERIALIZABLE")?;
    verify_with(&mut session, "Added in Pages: 0", CANDLES)?;
    server.ensure_no_fault()
}

#[test]
fn sums_have_the_types_and_scales_of_postgresqls_own() -> Result<()> {
    let (server, mut session) = start_with(&[], "CREATE TABLE t (x int)")?;
    for (kind, value, odd_ones) in [
        ("int2", "i % 30000", "-32768, 32767"),
        ("int8", "9223372036854775807 - i", "-9223372036854775808"),
        (
            "numeric",
            "round(i * 1.37, i % 5) - 4000",
            "0.000000, 1e-70, -1e70, 12345678901234567890.12345678901",
        ),
        ("numeric(12, 2)", "i / -7.0", "0"),
        ("numeric(90, 3)", "i % 9 * 2500.125", "'NaN', 123456789012345678.901, -1e70, 0.001, 1e60"),
        ("numeric", "i", "'NaN', 'Infinity', '-Infinity', 'Infinity', 'Infinity'"),
        ("money", "i / 4.0", "-5"),
        ("interval", "i * interval '37 min'", "'1 mon -3 days', '100 hours', '-1 year'"),
        (
            "float8",
            "CASE WHEN i < 1000 THEN '-0' ELSE i / 4.0::float8 END",
            "NULL, 'NaN', 'Infinity', '-Infinity', 1e120",
        ),
        ("float4", "i % 64 / 4.0", "'Infinity', 1e30"),
    ] {
        for definition in [
            "(x, v)",
            "(x, i) INCLUDE (v)",
            "(x, i, v) WITH (rank_columns = 2)",
            "(x, v) WITH (sides = 4)",
        ] {
            session.run(&format!(
                "DROP TABLE t; CREATE TABLE t AS SELECT i, i AS x, (CASE WHEN i % 97 > 0 THEN {value} END)::{kind} AS v FROM generate_series(1, 7999) AS i;
                 INSERT INTO t SELECT 0, n * 1000 - 1, v FROM unnest(ARRAY[{odd_ones}]::{kind}[]) WITH ORDINALITY AS odd (v, n);
                 CREATE INDEX ON t USING threesided {definition}"
            ))?;
            session.run("VACUUM ANALYZE t")?;
            session.run("SET threesided.debug_allowance = 0")?;
            let average = if kind == "money" { "0" } else { "avg(v)" };
            let totals =
                format!("sum(v), pg_typeof(sum(v)), {average}, pg_typeof({average}), count(v)");
            verify_with(
                &mut session,
                TOTALS,
                &format!("SELECT x / 1000, {totals} FROM t GROUP BY 1 ORDER BY 1"),
            )?;
            verify_with(
                &mut session,
                TOTALS,
                &format!("SELECT {totals}, max(v) > min(v) FROM t WHERE x > 5000"),
            )?;
        }
    }
    session.run("DROP TABLE t; CREATE TABLE t AS SELECT i AS x, CASE WHEN i = 900 THEN 1e200::float8 ELSE 1 END AS v, '9e16'::numeric::money AS m FROM generate_series(1, 5000) AS i")?;
    session.run("CREATE INDEX ON t USING threesided (x, v) INCLUDE (m)")?;
    session.run("VACUUM ANALYZE t")?;
    assert_eq!(session.error("SELECT avg(v) FROM t")?.message(), "value out of range: overflow");
    assert_eq!(session.error("SELECT sum(m) FROM t")?.message(), "money out of range");
    server.ensure_no_fault()
}

#[test]
fn partitions_and_rescans_are_added_up() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE parted (LIKE quotes) PARTITION BY RANGE (at);
         CREATE TABLE early PARTITION OF parted FOR VALUES FROM (MINVALUE) TO ('2026-01-01 08:30');
         CREATE TABLE late (note text, lots int, bid float8, at timestamp, market text);
         ALTER TABLE parted ATTACH PARTITION late FOR VALUES FROM ('2026-01-01 08:30') TO ('2026-01-01 16:30');
         CREATE TABLE rest PARTITION OF parted DEFAULT;
         INSERT INTO parted TABLE quotes;
         CREATE INDEX ON early USING threesided (market, at, bid) INCLUDE (lots);
         CREATE INDEX ON late USING threesided (market, at, bid) INCLUDE (lots);
         VACUUM ANALYZE parted",
    )?;
    verify_with(&mut session, TOTALS, &CANDLES.replace("quotes", "parted"))?;
    let in_a_loop = "SELECT n, s.* FROM generate_series(100, 1600, 500) AS n,
        LATERAL (SELECT market, sum(lots), min(at) FROM quotes WHERE bid < n GROUP BY 1) AS s ORDER BY 1, 2";
    verify_with(&mut session, TOTALS, in_a_loop)?;
    session.run("SET work_mem = '64kB'; SET threesided.debug_allowance = 0")?;
    verify_with(
        &mut session,
        "external merge",
        "SELECT date_bin('4 s', at, '2026-01-01'), sum(lots), max(bid) FROM quotes GROUP BY 1 ORDER BY 1",
    )?;
    server.ensure_no_fault()
}

#[test]
fn what_cannot_be_added_up_in_pages_is_left_to_postgresql() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE markets AS SELECT 'm' || i % 2 AS market FROM generate_series(1, 3) AS i;
         CREATE TABLE oids AS SELECT i AS x, i::oid AS y FROM generate_series(1, 3000) AS i;
         CREATE INDEX ON oids USING threesided (x, y);
         VACUUM ANALYZE oids;
         CREATE ROLE reader;
         GRANT SELECT ON quotes TO reader",
    )?;
    refute(
        &mut session,
        TOTALS,
        "SELECT date_trunc('second', at), sum(lots) FROM quotes GROUP BY 1",
    )?;
    session.run("SET threesided.debug_allowance = 0")?;
    for query in [
        "SELECT sum(lots) FROM quotes WHERE lots > 3",
        "SELECT sum(length(note)) FROM quotes",
        "SELECT count(*), max(note) FROM quotes",
        "SELECT sum(bid * 2) FROM quotes",
        "SELECT sum(DISTINCT lots) FROM quotes",
        "SELECT count(*), stddev(bid) FROM quotes",
        "SELECT sum(bid) FILTER (WHERE lots = 1) FROM quotes",
        "SELECT count(*) FILTER (WHERE at IS NULL AND bid > 1 / (SELECT 0)), sum(bid) FROM quotes",
        "SELECT count(*) FILTER (WHERE at IS NULL AND bid > current_setting('app.missing')::int), sum(bid) FROM quotes",
        "SELECT count(*) FILTER (WHERE bid IS NULL AND at > localtimestamp + interval '300000 years'), sum(bid) FROM quotes",
        "SELECT lots, sum(bid) FROM quotes GROUP BY 1",
        "SELECT market, sum(lots) FROM quotes GROUP BY ROLLUP (1)",
        "SELECT market, grouping(market), sum(lots) FROM quotes GROUP BY 1",
        "SELECT unnest(ARRAY[market, '']), sum(lots) FROM (TABLE quotes UNION ALL TABLE quotes) AS u GROUP BY 1",
        "SELECT market, sum(lots), random() FROM quotes GROUP BY 1",
        "SELECT market, sum(lots) FROM quotes JOIN markets USING (market) GROUP BY 1",
        "SELECT sum(y::int4) FROM oids",
    ] {
        refute(&mut session, TOTALS, query)?;
    }

    let query = "SELECT market, sum(lots) FROM quotes GROUP BY 1";
    session.run("ALTER TABLE quotes ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON quotes USING (lots < 5); SET ROLE reader")?;
    refute(&mut session, TOTALS, query)?;
    session.run("RESET ROLE; ALTER POLICY own ON quotes USING (market = 'm1'); SET ROLE reader")?;
    assert_eq!(verify_with(&mut session, TOTALS, query)?.len(), 1);
    session
        .run("RESET ROLE; REVOKE EXECUTE ON FUNCTION sum(integer) FROM PUBLIC; SET ROLE reader")?;
    assert_eq!(session.error(query)?.message(), "permission denied for aggregate sum");
    server.ensure_no_fault()
}
