//! The advisor, the refusal of bad definitions, and `threesided_info`.

use anyhow::{Result, ensure};
use threesided_harness::{Server, Session, project_file};

use crate::plans::start_with;

fn start() -> Result<(Server, Session)> {
    start_under(&[])
}

fn start_under(settings: &[&str]) -> Result<(Server, Session)> {
    start_with(
        settings,
        "CREATE TYPE state AS ENUM ('ready', 'done');
         CREATE TABLE readings AS
         SELECT i AS id, i % 20 AS host, timestamptz '2026-01-01' + i * interval '1 min' AS at, (hashint4(i) & 1048575) / 1048576.0::float8 AS score,
                i % 50 AS lots, i * 7919 % 1000 AS depth, CASE WHEN i % 5 = 0 THEN 'ready' ELSE 'done' END::state AS state, md5(i::text) AS note,
                int4range(i, i + i % 9 + 1) AS during, i + i % 9 AS until, CASE WHEN i % 40 = 0 THEN 500 ELSE 200 END AS status
         FROM generate_series(1, 100000) AS i;
         ALTER TABLE readings ADD PRIMARY KEY (id);
         CREATE TABLE hosts AS SELECT i AS host, 'host ' || i AS name FROM generate_series(0, 19) AS i;
         CREATE VIEW recent AS SELECT at AS moment, score FROM readings WHERE at > '2026-02-01';
         VACUUM ANALYZE",
    )
}

/// Some columns of each row of advice.
fn advice(session: &mut Session, columns: &str, query: &str) -> Result<Vec<String>> {
    session.rows(&format!("SELECT {columns} FROM threesided_advise($text${query}$text$)"))
}

fn reasons_without_advice(session: &mut Session, query: &str) -> Result<String> {
    let definitions = advice(session, "definition", query)?;
    ensure!(
        !definitions.is_empty() && definitions.iter().all(|it| it == "NULL"),
        "{definitions:?} for: {query}"
    );
    Ok(advice(session, "reason", query)?.join("\n"))
}

const TOP: &str = "SELECT * FROM readings WHERE at > '2026-02-01' ORDER BY score DESC LIMIT 10";

#[test]
fn the_first_advice_is_an_index_that_serves_the_query() -> Result<()> {
    let (server, mut session) = start()?;
    for (expected, query) in [
        ("(at, score)", TOP),
        (
            "(at, score)",
            "SELECT * FROM readings WHERE at BETWEEN '2026-01-10' AND '2026-03-01' AND score < 0.0005",
        ),
        ("(at, score)", "SELECT max(score) FROM recent"),
        ("(at, score)", "UPDATE readings SET note = '' WHERE at > '2026-01-10' AND score < 0.0005"),
        (
            "(host, at, score)",
            "SELECT * FROM readings WHERE host = 3 AND at > '2026-01-10' ORDER BY score LIMIT 5",
        ),
        (
            "(host, at, score)",
            "SELECT name, max(score) FROM readings JOIN hosts USING (host) WHERE at > '2026-01-10' GROUP BY 1",
        ),
        (
            "(at, score) INCLUDE (lots)",
            "SELECT date_trunc('day', at), max(score), sum(lots) FROM readings GROUP BY 1",
        ),
        (
            "(at, ((score * (lots)::double precision)))",
            "SELECT * FROM readings WHERE at > '2026-02-01' ORDER BY score * lots LIMIT 5",
        ),
        ("((upper(during)), (lower(during)))", "SELECT * FROM readings WHERE during @> 50000"),
        ("(id, until)", "SELECT * FROM readings WHERE id <= 50000 AND until > 50000"),
        (
            "(at, lots DESC, id) WITH (rank_columns = 2) WHERE (state = 'ready'::state)",
            "SELECT * FROM readings WHERE state = 'ready' AND at <= '2026-02-01' ORDER BY lots DESC, id LIMIT 1 FOR UPDATE SKIP LOCKED",
        ),
    ] {
        let first =
            advice(&mut session, "definition, estimated_size, cost_after < cost_before", query)?
                .swap_remove(0);
        let [definition, size, is_cheaper] = first.split('|').collect::<Vec<_>>()[..] else {
            panic!("{first}")
        };
        assert_eq!(
            (definition, is_cheaper),
            (&format!("CREATE INDEX ON public.readings USING threesided {expected}")[..], "t"),
            "{query}"
        );
        session.run(&format!("BEGIN; {}", definition.replace("INDEX ON", "INDEX advised ON")))?;
        ensure!(session.plan(query)?.uses("advised"), "{definition} does not serve: {query}");
        let ratio: f64 =
            session.number(&format!("SELECT {size}.0 / pg_relation_size('advised')"))?;
        ensure!((0.5..2.0).contains(&ratio), "the size of {definition} is off by {ratio}");
        session.run("ROLLBACK")?;
    }
    assert_eq!(session.text("SELECT count(*) FROM readings WHERE note = ''")?, "0");
    server.ensure_no_fault()
}

#[test]
fn it_takes_statements_as_pg_stat_statements_stores_them() -> Result<()> {
    let (server, mut session) = start()?;
    for query in [
        "SELECT * FROM readings WHERE at > $1 ORDER BY score DESC LIMIT $2",
        "SELECT * FROM readings WHERE at > now() - interval $1 ORDER BY score DESC LIMIT $2 OFFSET $3",
        "SELECT * FROM readings WHERE at BETWEEN timestamp with time zone $1 AND $2 AND score < $3",
        "SELECT date_trunc($1, at), max(score) /* it's $2 */ FROM readings WHERE at > date $2 GROUP BY date_trunc($3, at)",
        "SELECT floor(extract($1 FROM at) / $2) * $3, min(score) FROM readings GROUP BY 1",
        "SELECT date_trunc($1, at), max(score) FROM readings GROUP BY date_trunc('day', at) ORDER BY date_trunc('day', at)",
        "SELECT floor(extract($1 FROM at) / $2) * $3, min(score) FROM readings GROUP BY floor(extract(epoch FROM at) / 7200.0) * 7200",
        "SELECT date_trunc($1, at, $2), max(score) FROM readings GROUP BY 1",
        "SELECT to_char(at AT TIME ZONE $1, $2), max(score) FROM readings GROUP BY 1",
        "SELECT * FROM readings WHERE at > now() - $1 * interval $2 ORDER BY score LIMIT $3",
        "SELECT * FROM readings WHERE at < now() - interval $1 day ORDER BY score LIMIT $2",
        "SELECT * FROM readings WHERE at > current_date - $1 ORDER BY score LIMIT $2",
        "SELECT * FROM readings WHERE at > $1 AND depth <> ALL (ARRAY[$2, $3]) ORDER BY score LIMIT $4",
    ] {
        let advice = advice(&mut session, "keys, reason", query)?;
        ensure!(advice[0].starts_with("at, score|"), "{advice:?} for: {query}");
    }
    let made_up = "SELECT * FROM readings WHERE (string_to_array(note, 'a'))[$1] IS NULL AND at > $2 ORDER BY score LIMIT $3";
    assert_eq!(advice(&mut session, "predicate", made_up)?, ["NULL"]);
    server.ensure_no_fault()
}

#[test]
#[cfg_attr(lacks_pg_stat_statements, ignore = "this server has no pg_stat_statements")]
fn the_manuals_query_merges_the_advice_for_a_workload() -> Result<()> {
    let (server, mut session) = start_under(&["shared_preload_libraries = pg_stat_statements"])?;
    session.run("CREATE EXTENSION pg_stat_statements")?;
    for query in [
        TOP,
        "SELECT date_trunc('day', at), max(score), sum(lots) FROM readings GROUP BY 1",
        "SELECT date_trunc('day', at), min(score), sum(lots), avg(depth) FROM readings GROUP BY 1",
        "SELECT * FROM readings WHERE id = 7",
    ] {
        session.run(query)?;
    }
    let page = std::fs::read_to_string(project_file("docs/advisor.md"))?;
    let query = page.split("```\n").find(|it| it.starts_with("WITH")).expect("a query");
    let merged = "CREATE INDEX ON readings USING threesided (at, score) INCLUDE (depth, lots)";
    let rows = session.rows(query)?;
    ensure!(rows.len() == 1 && rows[0].starts_with(&format!("{merged}|3|")), "{rows:?}");
    session.run(merged)?;
    assert_eq!(session.rows(query)?, [""; 0]);
    server.ensure_no_fault()
}

#[test]
fn it_says_why_it_has_no_index_to_advise() -> Result<()> {
    let (server, mut session) = start()?;
    for (reason, query) in [
        (
            "a B-tree is the better index",
            "SELECT * FROM readings WHERE host = 3 ORDER BY at DESC LIMIT 10",
        ),
        (
            "USING btree (at)",
            "SELECT * FROM readings WHERE at BETWEEN '2026-02-01' AND '2026-02-02'",
        ),
        ("a B-tree serves the statement already", "SELECT * FROM readings WHERE id = 7"),
        ("no index would help", "SELECT * FROM readings WHERE note LIKE '%ab%'"),
        ("too few rows", "SELECT * FROM hosts WHERE host > 3 ORDER BY name LIMIT 1"),
        ("no table", "SELECT 1 FROM pg_class"),
        ("syntax error", "SELEKT 'é"),
        ("relation \"missing\" does not exist", "TABLE missing"),
        ("exactly one statement", ""),
        ("exactly one statement", "SELECT 1; DROP TABLE hosts"),
        ("at most 65535 parameters", "SELECT * FROM readings WHERE id = $999999"),
        ("utility statement", "DROP TABLE hosts"),
        ("division by zero", "SELECT 1 / 0 FROM readings"),
    ] {
        let reasons = reasons_without_advice(&mut session, query)?;
        ensure!(reasons.contains(reason), "{reasons} for: {query}");
    }
    session.run("CREATE INDEX by_lots ON readings USING threesided (at, lots); CREATE INDEX ready ON readings USING threesided (at, score) WHERE state = 'ready'")?;
    let most = "SELECT * FROM readings WHERE at > '2026-01-02' ORDER BY score DESC LIMIT 10";
    let reasons = advice(&mut session, "reason", most)?.join("\n");
    ensure!(
        reasons
            .contains("\"by_lots\" is not used: the index cannot give rows in the query's order"),
        "{reasons}"
    );
    ensure!(
        reasons.contains("\"ready\" is not used: the query's conditions do not imply"),
        "{reasons}"
    );
    session.run("CREATE INDEX right_one ON readings USING threesided (at, score)")?;
    ensure!(
        reasons_without_advice(&mut session, TOP)?
            .starts_with("the statement uses index \"right_one\" already")
    );
    server.ensure_no_fault()
}

#[test]
fn it_advises_none_where_a_btree_does_as_well() -> Result<()> {
    let (server, mut session) = start()?;
    session.run("CREATE INDEX ON readings (at); CREATE INDEX ON readings (depth, at)")?;
    for (reason, query) in [
        // The only gain would be an index-only scan.
        ("USING btree (depth, at, lots)", "SELECT at, lots FROM readings WHERE depth = 2 AND at > '2026-01-02' ORDER BY lots"),
        ("USING btree (score", "SELECT * FROM readings WHERE score BETWEEN 0.5 AND 0.5001 AND lots > 10"),
        // PostgreSQL expects thousands of rows in each of these windows.
        (
            "a B-tree serves the statement already",
            "SELECT m.id, max(r.score) FROM (SELECT i AS id, timestamptz '2026-01-01' + i * interval '1 day' AS at FROM generate_series(1, 20) AS i OFFSET 0) AS m
             JOIN readings AS r ON r.at BETWEEN m.at - interval '5 min' AND m.at GROUP BY 1",
        ),
        (
            "a B-tree serves the statement already",
            "SELECT (SELECT max(score) FROM readings AS r WHERE r.at BETWEEN day AND day + interval '5 min')
             FROM generate_series(timestamptz '2026-01-01', '2026-02-01', '1 day') AS day",
        ),
        // The rows that pass are spread evenly over the B-tree's order.
        ("a B-tree serves the statement already", "SELECT * FROM readings WHERE score < 0.5 ORDER BY at LIMIT 10"),
        ("a B-tree serves the statement already", "SELECT * FROM readings WHERE score < 0.5 OR until > 90000 ORDER BY at LIMIT 10"),
        ("a B-tree serves the statement already", "SELECT * FROM readings WHERE (score, until) > (0.5, 90000) ORDER BY at LIMIT 10"),
        // Nearly every row has this status, so the column only seems to follow the table's order.
        ("a B-tree serves the statement already", "SELECT * FROM readings WHERE status < 300 ORDER BY at LIMIT 10"),
        // Fetching most of the table in the index's order saves a sort, and little time.
        ("no index would help much", "SELECT * FROM readings WHERE at > '2026-01-05' ORDER BY score"),
        ("no index would help much", "SELECT * FROM readings WHERE lots > 10 ORDER BY score, id"),
    ] {
        let reasons = reasons_without_advice(&mut session, query)?;
        ensure!(reasons.contains(reason), "{reasons} for: {query}");
    }
    server.ensure_no_fault()
}

#[test]
fn it_sees_that_the_first_rows_of_a_cheap_plan_come_late() -> Result<()> {
    let (server, mut session) = start()?;
    session.run("CREATE INDEX ON readings (at); CREATE INDEX ON readings (score)")?;
    for query in [
        "SELECT * FROM readings WHERE until > 90000 ORDER BY at LIMIT 10",
        "SELECT min(at) FROM readings WHERE at IS NULL OR at > '2026-03-01'",
        "SELECT *, count(*) OVER () FROM readings WHERE at > '2026-01-05' ORDER BY score LIMIT 10",
        "SELECT count(*) FROM readings AS o WHERE id BETWEEN 500 AND 600
         AND NOT EXISTS (SELECT FROM readings AS r WHERE r.at > o.at AND r.until < o.until - 10)",
    ] {
        let pages = |session: &mut Session| session.analyze(query).map(|it| it.buffers());
        let first = advice(&mut session, "coalesce(definition, reason)", query)?.swap_remove(0);
        ensure!(first.starts_with("CREATE INDEX"), "{first} for: {query}");
        let before = pages(&mut session)?;
        session.run(&format!("BEGIN; {first}"))?;
        let after = pages(&mut session)?;
        ensure!(after * 2.0 < before, "{first} leaves {after} of {before} pages for: {query}");
        session.run("ROLLBACK")?;
    }
    server.ensure_no_fault()
}

#[test]
fn it_quotes_names_and_needs_the_privileges_of_explain() -> Result<()> {
    let (server, mut session) = start()?;
    session.run(
        r#"CREATE SCHEMA "Odd; schema"; CREATE ROLE reader; GRANT USAGE ON SCHEMA "Odd; schema" TO reader;
           CREATE TABLE "Odd; schema"."T""é" ("At" timestamptz, "select" float8) PARTITION BY RANGE ("At");
           CREATE TABLE early PARTITION OF "Odd; schema"."T""é" FOR VALUES FROM (MINVALUE) TO ('2026-02-10');
           CREATE TABLE late ("select" float8, "At" timestamptz);
           ALTER TABLE "Odd; schema"."T""é" ATTACH PARTITION late DEFAULT;
           INSERT INTO "Odd; schema"."T""é" SELECT at, score FROM readings; ANALYZE; SET ROLE reader"#,
    )?;
    let query =
        r#"SELECT * FROM "Odd; schema"."T""é" WHERE "At" > '2026-01-20' ORDER BY "select" LIMIT 3"#;
    let refusal = advice(&mut session, "relation, definition, cost_before, reason", query)?;
    assert_eq!(
        refusal,
        [r#"NULL|NULL|NULL|the statement cannot be planned: permission denied for table T"é"#]
    );
    session
        .run(r#"RESET ROLE; GRANT SELECT ON "Odd; schema"."T""é" TO reader; SET ROLE reader"#)?;
    let definitions = advice(&mut session, "definition", query)?;
    assert_eq!(
        definitions,
        [r#"CREATE INDEX ON "Odd; schema"."T""é" USING threesided ("At", "select")"#]
    );
    session.run(&format!("RESET ROLE; {}", definitions[0]))?;
    server.ensure_no_fault()
}

#[test]
fn it_shows_no_value_that_a_view_hides() -> Result<()> {
    let (server, mut session) = start()?;
    session.run("CREATE VIEW own AS SELECT id, note FROM readings WHERE id = 1; CREATE ROLE reader; GRANT SELECT ON own TO reader")?;
    // A note that stood in for the parameter would be quoted in the error of the cast.
    let query = "SELECT * FROM own WHERE note > $1 AND id = $1::int";
    ensure!(reasons_without_advice(&mut session, query)?.contains("invalid input syntax"));
    session.run("SET ROLE reader")?;
    let reasons = reasons_without_advice(&mut session, query)?;
    ensure!(!reasons.contains("invalid input syntax"), "{reasons}");
    server.ensure_no_fault()
}

#[test]
fn what_runs_during_planning_sees_no_made_up_index_and_can_be_cancelled() -> Result<()> {
    let (server, mut session) = start()?;
    session.run(&format!(
        "CREATE FUNCTION best() RETURNS float8 LANGUAGE plpgsql IMMUTABLE AS $$
         DECLARE found float8; BEGIN EXECUTE $q$SELECT min(score) FROM ({TOP}) AS s$q$ INTO found; RETURN found; END $$;
         CREATE FUNCTION slow() RETURNS float8 LANGUAGE plpgsql IMMUTABLE AS 'BEGIN PERFORM pg_sleep(60); RETURN 1; END'"
    ))?;
    assert_eq!(
        advice(
            &mut session,
            "keys",
            "SELECT * FROM readings WHERE at > '2026-01-10' AND score > best()"
        )?[0],
        "at, score"
    );
    session.run("SET statement_timeout = 200")?;
    let error = session
        .error("SELECT * FROM threesided_advise('SELECT * FROM readings WHERE score > slow()')")?;
    assert_eq!(error.message(), "canceling statement due to statement timeout");
    server.ensure_no_fault()
}

#[test]
fn a_definition_that_cannot_be_built_is_refused_when_it_is_given() -> Result<()> {
    let (server, _) = start_with(
        &[],
        "CREATE TABLE parent (a int, b bytea, c int) PARTITION BY RANGE (a);
         CREATE TABLE single AS SELECT i::text AS g, i AS x, i AS y FROM generate_series(1, 100) AS i;
         CREATE INDEX plain ON single USING threesided (x, y);
         CREATE INDEX grouped ON single USING threesided (g, x, y)",
    )?;
    for (statement, message) in [
        ("CREATE INDEX ON parent USING threesided (a, b)", "can only be a group column"),
        ("CREATE INDEX ON ONLY parent USING threesided (a)", "at least two key columns"),
        (
            "CREATE INDEX ON parent USING threesided (a, c) WITH (slabs = on)",
            "slabs need a group column",
        ),
        ("ALTER INDEX plain SET (rank_columns = 2)", "the index has only 2 key columns"),
        ("ALTER INDEX plain SET (slabs = on)", "slabs need a group column"),
        ("ALTER INDEX grouped SET (rank_columns = 2)", "can only be a group column"),
    ] {
        // A new connection has not loaded the library.
        let error = server.connect()?.error(statement)?;
        ensure!(error.message().contains(message), "{error} from: {statement}");
    }
    server.connect()?.run("CREATE TABLE child PARTITION OF parent DEFAULT; TRUNCATE single")?;
    server.ensure_no_fault()
}

#[test]
fn info_shows_what_was_built_and_whether_a_reindex_is_due() -> Result<()> {
    let (server, mut session) = start()?;
    session.run(
        "CREATE INDEX built ON readings USING threesided (at, score, id) WITH (covers = high)",
    )?;
    let info = "SELECT * FROM threesided_info('built')";
    assert_eq!(session.text(info)?, "built|3|high|1|3|f|epst|f|NULL");
    ensure!(session.index_pages("built", info)? <= 1);
    session.run("ALTER INDEX built SET (rank_columns = 2, sides = 4, fillfactor = 50)")?;
    assert_eq!(
        session.text(info)?,
        "built|3|high|1|3|f|epst|t|rank_columns is set to 2, but the index was built with 1; sides is set to 4, but the index was built with 3"
    );
    session.run("REINDEX INDEX built")?;
    assert_eq!(session.text(info)?, "built|3|high|2|4|f|epst|f|NULL");
    session.run("CREATE ROLE stranger; SET ROLE stranger")?;
    assert_eq!(session.error(info)?.message(), "permission denied for table readings");
    server.ensure_no_fault()
}
