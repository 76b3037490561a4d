//! One test for each step of the argument in `docs/changeover.md`.

use anyhow::{Result, ensure};
use postgres::error::SqlState;
use threesided_harness::Session;

use super::{explained, start, verify_with};

const CHANGED_OVER: &str = "Changeovers: 1";

/// Only the first three prices and those over 20,000 are on offer, or have a seller who is near.
const OFFERS: &str = "CREATE TABLE offers AS
    SELECT at, price, at % 100 + CASE WHEN is_on THEN 0 ELSE 100 END AS seller, is_on,
           CASE WHEN price < 3 THEN repeat('long ', 150) ELSE '' END AS note
    FROM generate_series(1, 30000) AS at, LATERAL (SELECT at * 7919 % 30000 AS price) AS p,
         LATERAL (SELECT price < 3 OR price > 20000 AS is_on) AS o;
    CREATE INDEX offers_index ON offers USING threesided (at, price) INCLUDE (seller, is_on, note);
    CREATE TABLE sellers AS SELECT i AS seller, i < 100 OR i > 5000 AS is_near FROM generate_series(0, 20000) AS i;
    ALTER TABLE sellers ADD PRIMARY KEY (seller);
    VACUUM ANALYZE offers, sellers";

const ON_OFFER: [&str; 2] =
    ["offers WHERE is_on", "offers JOIN sellers USING (seller) WHERE is_near"];

/// The first column of each row of a cursor, which is read in three steps with a statement before each.
fn fetch_in_steps(session: &mut Session, query: &str, before: [&str; 3]) -> Result<Vec<String>> {
    session.run(&format!("BEGIN; DECLARE steps CURSOR FOR {query}"))?;
    let mut rows = Vec::new();
    for statement in before {
        session.run(statement)?;
        rows.extend(session.rows("FETCH 2 FROM steps")?);
    }
    session.run("COMMIT")?;
    Ok(rows.iter().filter_map(|row| row.split('|').next()).map(str::to_owned).collect())
}

/// Fails unless the query has an ordered scan of ours and the right rows, and its top cannot change over.
fn verify_without_changeover(session: &mut Session, query: &str) -> Result<Vec<String>> {
    let plan = explained(session, query)?;
    ensure!(!plan.contains("changeover"), "{query} can change over:\n{plan}");
    verify_with(session, "~>>", query)
}

#[test]
fn computed_output_does_not_make_a_row_come_twice() -> Result<()> {
    let (server, mut session) = start(OFFERS)?;
    session.run("SET threesided.debug_allowance = 500")?;
    for source in ON_OFFER {
        let query = |output| format!("SELECT price, {output} FROM {source} ORDER BY price LIMIT 6");
        // The index compresses the long notes, and the table does not.
        for output in ["ROW(at, note)", "note", "ARRAY[note]"] {
            verify_with(&mut session, CHANGED_OVER, &query(output))?;
        }
        let prices = fetch_in_steps(&mut session, &query("statement_timestamp()"), [""; 3])?;
        assert_eq!(prices, ["0", "1", "2", "20001", "20002", "20003"]);
    }
    server.ensure_no_fault()
}

#[test]
fn a_filter_that_changes_between_fetches_keeps_the_order_and_the_limit() -> Result<()> {
    let (server, mut session) = start(OFFERS)?;
    session.run("SET app.skipped = 50; SET threesided.debug_allowance = 53")?;
    let query = "SELECT price FROM offers WHERE price + 0 >= current_setting('app.skipped')::int ORDER BY price LIMIT 6";
    verify_with(&mut session, CHANGED_OVER, query)?;
    // The fifty rows that failed before now pass, and the fallback finds them.
    let prices = fetch_in_steps(&mut session, query, ["", "SET LOCAL app.skipped = 0", ""])?;
    assert_eq!(prices, ["50", "51", "52", "53", "54", "55"]);
    server.ensure_no_fault()
}

#[test]
fn equal_rows_that_tie_are_counted() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE t AS SELECT i % 4 AS x, i % 3 AS y, i % 2 AS z FROM generate_series(1, 6000) AS i;
         CREATE INDEX ON t USING threesided (x, y) INCLUDE (z);
         VACUUM ANALYZE t",
    )?;
    for allowance in [0, 1, 2, 700, 2000, 2001] {
        session.run(&format!("SET threesided.debug_allowance = {allowance}"))?;
        for order in ["y", "y DESC"] {
            let query = format!(
                "SELECT y, z, count(*) FROM (SELECT y, z FROM t WHERE x + z >= 0 ORDER BY {order} LIMIT 4000) AS s GROUP BY 1, 2 ORDER BY 1, 2"
            );
            verify_with(&mut session, CHANGED_OVER, &query)?;
        }
    }
    server.ensure_no_fault()
}

#[test]
fn the_fallback_holds_its_index_and_checks_its_functions_from_the_start() -> Result<()> {
    let (server, mut session) = start(&format!(
        "{OFFERS};\nCREATE INDEX by_seller ON offers (seller);
         CREATE FUNCTION is_local(integer) RETURNS boolean IMMUTABLE LANGUAGE plpgsql COST 1 AS 'BEGIN RETURN $1 < 100; END';
         REVOKE EXECUTE ON FUNCTION is_local FROM PUBLIC;
         CREATE ROLE reader"
    ))?;
    let query = "SELECT price FROM offers WHERE seller BETWEEN 20 AND 29 AND is_local(seller) ORDER BY price LIMIT 1";
    verify_with(&mut session, CHANGED_OVER, query)?;
    let expected = verify_with(&mut session, "by_seller", query)?;
    session.run(&format!("BEGIN; DECLARE own CURSOR FOR {query}; SAVEPOINT declared"))?;
    assert_eq!(session.error("DROP INDEX by_seller")?.code(), &SqlState::OBJECT_IN_USE);
    session.run("ROLLBACK TO declared; SET LOCAL ROLE reader")?;
    assert_eq!(session.rows("FETCH own")?, expected);
    server.ensure_no_fault()
}

#[test]
fn the_fallback_evaluates_no_expression_of_the_index() -> Result<()> {
    let (server, mut session) = start(&format!(
        "{OFFERS};\nDROP INDEX offers_index;
         CREATE FUNCTION slot(integer) RETURNS integer IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 / 10; END';
         REVOKE EXECUTE ON FUNCTION slot FROM PUBLIC;
         CREATE INDEX ON offers USING threesided (slot(at), price);
         CREATE ROLE reader;
         GRANT SELECT ON offers TO reader;
         SET ROLE reader"
    ))?;
    verify_with(
        &mut session,
        CHANGED_OVER,
        "SELECT price FROM offers WHERE is_on ORDER BY price LIMIT 6",
    )?;
    server.ensure_no_fault()
}

#[test]
fn each_run_of_a_subquery_has_its_own_parameters() -> Result<()> {
    let (server, mut session) = start(OFFERS)?;
    session.run("SET threesided.debug_allowance = 500")?;
    // The fallback is first needed in a later run, is then left out of one, and is needed again.
    for source in ["offers", "offers JOIN sellers USING (seller)"] {
        let query = format!(
            "SELECT * FROM unnest(ARRAY[0, 25000, 1, 29000, 29000]) AS asked (lowest), LATERAL (
                 SELECT price FROM {source} WHERE price + 0 >= lowest AND at % 2 = (SELECT lowest % 2) ORDER BY price LIMIT 3) AS best"
        );
        verify_with(&mut session, "Changeovers: 3", &query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn a_rescan_without_a_new_parameter_starts_both_children_over() -> Result<()> {
    let (server, mut session) = start(OFFERS)?;
    session.run(
        "SET threesided.debug_allowance = 500; SET enable_material = off; SET enable_memoize = off",
    )?;
    for source in ON_OFFER {
        let query = format!(
            "SELECT * FROM generate_series(1, 3) AS n LEFT JOIN (SELECT price FROM {source} ORDER BY price LIMIT 5) AS best ON price > n"
        );
        verify_with(&mut session, "Changeovers: 3", &query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn no_subplan_is_shared() -> Result<()> {
    let (server, mut session) = start(&format!(
        "{OFFERS};\nCREATE TABLE banned AS SELECT i % 2 AS k, i AS seller FROM generate_series(0, 199) AS i;
         ANALYZE banned"
    ))?;
    for source in ["offers AS s", "offers JOIN sellers AS s USING (seller)"] {
        let query = format!(
            "SELECT * FROM unnest(ARRAY[0, 1, 0]) AS asked (k), LATERAL (
                 SELECT price, seller FROM {source} WHERE s.seller NOT IN (SELECT seller FROM banned WHERE banned.k = asked.k) ORDER BY price LIMIT 3) AS best"
        );
        verify_without_changeover(&mut session, &query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn no_work_table_or_cte_is_shared() -> Result<()> {
    let (server, mut session) = start(OFFERS)?;
    let ladder = "WITH RECURSIVE ladder AS (SELECT 0 AS price UNION ALL (
        SELECT o.price FROM ladder AS l JOIN offers AS o ON o.price - l.price >= 7500 ORDER BY o.price LIMIT 1)) TABLE ladder";
    assert_eq!(verify_without_changeover(&mut session, ladder)?, ["0", "7500", "15000", "22500"]);
    verify_without_changeover(
        &mut session,
        "SELECT * FROM unnest(ARRAY[0, 9000]) AS asked (k), LATERAL (
             WITH c AS MATERIALIZED (SELECT k AS lowest) SELECT price FROM offers JOIN c ON price - lowest >= 0 ORDER BY price LIMIT 1) AS best",
    )?;
    server.ensure_no_fault()
}

#[test]
fn a_volatile_function_is_called_once_for_a_row() -> Result<()> {
    let (server, mut session) = start(&format!("{OFFERS};\nCREATE SEQUENCE calls"))?;
    session.run("SET threesided.debug_allowance = 5")?;
    for source in ["offers", "offers JOIN sellers USING (seller)"] {
        session.run("ALTER SEQUENCE calls RESTART")?;
        let query = format!(
            "SELECT price FROM {source} WHERE nextval('calls') + at * 0 > 10 ORDER BY price LIMIT 2"
        );
        assert_eq!(session.rows(&query)?, ["10", "11"]);
        assert_eq!(session.text("SELECT currval('calls')")?, "12");
    }
    server.ensure_no_fault()
}

#[test]
fn locking_a_row_does_not_make_it_come_twice() -> Result<()> {
    let (server, mut session) = start(OFFERS)?;
    // The lock changes the `xmax` of the rows that have been returned.
    let rows = session
        .rows("SELECT price, xmax FROM offers WHERE is_on ORDER BY price LIMIT 5 FOR UPDATE")?;
    assert_eq!(rows, ["0|0", "1|0", "2|0", "20001|0", "20002|0"]);
    server.ensure_no_fault()
}

#[test]
fn a_partial_index_that_rests_on_a_join_clause_has_no_fallback() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE t AS SELECT x, y, CASE WHEN y % 100 <> 0 THEN 1 END AS z, y < 10 OR y > 40000 AS flag
         FROM generate_series(1, 60000) AS x, LATERAL (SELECT x * 7919 % 60000 AS y) AS s;
         CREATE INDEX ON t USING threesided (x, y) WHERE z IS NOT NULL;
         CREATE TABLE u AS SELECT i AS y, 5 AS z FROM generate_series(0, 60000) AS i;
         CREATE INDEX ON u (y);
         ANALYZE t, u",
    )?;
    let query =
        "SELECT t.y FROM t JOIN u ON t.y = u.y AND t.z < u.z WHERE flag ORDER BY t.y LIMIT 12";
    assert_eq!(verify_without_changeover(&mut session, query)?.len(), 12);
    server.ensure_no_fault()
}

#[test]
fn a_sort_key_can_be_computed_above_an_arm_of_union_all() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TABLE r AS SELECT i AS x, i * 7919 % 30000 AS y, i % 7 AS z FROM generate_series(1, 30000) AS i;
         CREATE INDEX ON r USING threesided (x, (y * 2));
         CREATE INDEX ON r USING threesided (z, x, y);
         ANALYZE r",
    )?;
    let both =
        "(SELECT y + z AS v, y AS w, x, z FROM r UNION ALL SELECT y + z, y, x, z FROM r) AS u";
    for (sign, query) in [
        (
            "changeover",
            format!("SELECT v FROM {both} WHERE w * 2 = v * 2 AND x > 5 ORDER BY v * 2 LIMIT 3"),
        ),
        ("first of each", format!("SELECT DISTINCT ON (z) v FROM {both} ORDER BY z, w")),
    ] {
        verify_with(&mut session, sign, &query)?;
    }
    server.ensure_no_fault()
}

#[test]
fn a_limit_bounds_the_sort_only_if_it_counts_the_tables_rows() -> Result<()> {
    let (server, mut session) = start(OFFERS)?;
    for query in [
        "SELECT price FROM offers JOIN sellers USING (seller) WHERE is_near AND at % 2 = 0 ORDER BY price LIMIT 4 FOR SHARE OF sellers",
        "SELECT price FROM offers JOIN (SELECT DISTINCT seller FROM sellers WHERE seller % 9 = 0 AND seller < 20) AS s USING (seller) WHERE is_on ORDER BY price LIMIT 2",
        "SELECT price FROM offers WHERE is_on ORDER BY price LIMIT 4 OFFSET 5",
        // The Incremental Sort above asks the node for more rows than the limit.
        "SELECT price FROM offers WHERE is_on ORDER BY price, seller LIMIT 4",
        "SELECT price, count(*) FROM offers WHERE is_on GROUP BY 1 HAVING max(at) % 2 = 0 ORDER BY price LIMIT 4",
    ] {
        for allowance in [0, 1] {
            session.run(&format!("SET threesided.debug_allowance = {allowance}"))?;
            verify_with(&mut session, CHANGED_OVER, query)?;
        }
    }
    server.ensure_no_fault()
}

#[test]
fn both_ways_spill_beyond_work_mem() -> Result<()> {
    let (server, mut session) = start(OFFERS)?;
    session.run("SET work_mem = '64kB'; SET cpu_operator_cost = 0.1")?;
    for (allowance, sign) in [(100, CHANGED_OVER), (29_999, "Changeovers: 0")] {
        session.run(&format!("SET threesided.debug_allowance = {allowance}"))?;
        for source in ON_OFFER {
            let query = format!("SELECT price, at FROM {source} ORDER BY price LIMIT 5000");
            verify_with(&mut session, sign, &query)?;
        }
    }
    server.ensure_no_fault()
}

#[test]
fn a_fallback_sorts_by_later_keys_of_any_type() -> Result<()> {
    let (server, mut session) = start(
        "CREATE TYPE pair AS (a integer, b text);
         CREATE TYPE mood AS ENUM ('sad', 'glad');
         CREATE DOMAIN short_list AS integer[];
         CREATE TABLE t AS
         SELECT i AS x, i % 499 AS y, ARRAY[i % 7] AS tags, ARRAY[i % 7]::short_list AS list, (i % 5, 'b')::pair AS pair,
                int4range(i % 9, 20) AS span, int4multirange(int4range(i % 9, 20)) AS spans, to_jsonb(i % 11) AS document,
                ('{sad,glad}'::mood[])[1 + i % 3 / 2] AS mood, (i % 13)::varchar AS name, (i % 3 || '.0.0.0/8')::cidr AS network
         FROM generate_series(1, 5000) AS i;
         CREATE INDEX ON t USING threesided (x, y);
         VACUUM ANALYZE t;
         SET threesided.debug_allowance = 3",
    )?;
    for key in ["tags", "list", "pair", "span", "spans", "document", "mood", "name", "network"] {
        for direction in ["ASC", "DESC"] {
            let query = format!(
                "SELECT * FROM t WHERE x % 9 <> 0 ORDER BY y, {key} {direction}, x LIMIT 10"
            );
            verify_with(&mut session, "Changeovers: 1", &query)?;
        }
    }
    server.ensure_no_fault()
}

const WITH_NAMES: &str = "CREATE TABLE t AS SELECT i AS id, i AS x, i * 7919 % 10007 AS y, i % 100 AS k FROM generate_series(1, 30000) AS i;
    CREATE INDEX ON t USING threesided (x, y);
    CREATE TABLE names AS SELECT i AS k, 'n' || i AS name FROM generate_series(0, 99) AS i;
    ALTER TABLE names ADD PRIMARY KEY (k);
    VACUUM ANALYZE t, names;
    SET threesided.debug_allowance = 3";

#[test]
fn a_limit_may_also_be_an_output() -> Result<()> {
    let (server, mut session) = start(WITH_NAMES)?;
    let first = |output, source| {
        format!(
            "SELECT s.* FROM (VALUES (2::bigint), (3)) AS o (n), LATERAL (
                 SELECT {output}, y FROM {source} ORDER BY y LIMIT o.n) AS s"
        )
    };
    let joined = "t JOIN names USING (k) WHERE name LIKE 'n1%'";
    verify_with(&mut session, "Changeovers: 2", &first("7", joined))?;
    verify_with(&mut session, "~>>", &first("o.n", joined))?;
    verify_with(&mut session, "Changeovers: 1", &first("o.n", "t WHERE k > 9"))?;
    server.ensure_no_fault()
}

#[test]
fn each_node_works_above_a_one_time_filter() -> Result<()> {
    let (server, mut session) = start(WITH_NAMES)?;
    for once in ["current_user <> ''", "(SELECT true)"] {
        for (sign, query) in [
            ("Changeovers: 1", "SELECT y FROM t WHERE # AND k > 9 ORDER BY y LIMIT 9"),
            (
                "Changeovers: 1",
                "SELECT y FROM t JOIN names USING (k) WHERE # AND name > 'n1' ORDER BY y LIMIT 9",
            ),
            ("first of each", "SELECT x / 5000, max(y) FROM t WHERE # AND k > 9 GROUP BY 1"),
            ("One-Time Filter", "SELECT count(*) FROM t WHERE # AND x > 9 AND y < 3000"),
        ] {
            verify_with(&mut session, sign, &query.replace('#', once))?;
        }
    }
    server.ensure_no_fault()
}

#[test]
fn dead_entries_do_not_use_up_an_allowance() -> Result<()> {
    let (server, mut session) = start(WITH_NAMES)?;
    session.run("ALTER TABLE t SET (autovacuum_enabled = off); DELETE FROM t WHERE y < 1000")?;
    session.run("SET threesided.debug_allowance = 100")?;
    verify_with(&mut session, "Changeovers: 0", "SELECT y FROM t WHERE k > 9 ORDER BY y LIMIT 9")?;
    server.ensure_no_fault()
}

#[test]
fn a_run_does_not_resume_from_the_position_of_the_last() -> Result<()> {
    let (server, mut session) = start(WITH_NAMES)?;
    // The first run wins its bet at y = 5000. The second loses it with no row, and must keep those of y = 200.
    let query = "SELECT s.y FROM (VALUES (5000), (0)) AS o (least), LATERAL (
        SELECT y FROM t WHERE y >= o.least AND y + 0 >= 200 ORDER BY y LIMIT 2) AS s";
    verify_with(&mut session, "Changeovers: 1", query)?;
    server.ensure_no_fault()
}
