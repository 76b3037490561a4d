//! Errors reach the client as they were raised.

use anyhow::Result;
use postgres::error::SqlState;
use threesided_harness::Session;

use crate::start;

#[test]
fn an_error_under_a_callback_keeps_its_code_context_and_encoding() -> Result<()> {
    let (server, mut admin) = start(&[], 0)?;
    admin.run("CREATE DATABASE latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")?;
    let mut session = Session::open(server.directory(), "latin")?;
    session.run(
        "CREATE EXTENSION threesided; SET min_parallel_table_scan_size = 0;
         CREATE FUNCTION fussy(n integer) RETURNS integer LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
         BEGIN
             IF n = 7 AND current_setting('my.mood', true) = 'bad' THEN
                 RAISE 'déjà vu' USING ERRCODE = 'ZX123', DETAIL = 'été', HINT = 'où', COLUMN = 'né';
             END IF;
             RETURN n;
         END $$;
         CREATE TABLE t AS SELECT i AS x, i AS y FROM generate_series(1, 20000) AS i;
         CREATE INDEX \"clé\" ON t USING threesided (x, fussy(y)); CREATE INDEX plain ON t USING threesided (x, y);
         ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (fussy(x + 6) > 0);
         CREATE ROLE reader; GRANT SELECT ON t TO reader;
         CREATE FUNCTION seven() RETURNS integer LANGUAGE plpgsql STABLE AS 'BEGIN RETURN fussy(7); END';
         SET my.mood = 'bad'",
    )?;
    for statement in [
        "SET max_parallel_maintenance_workers = 0; CREATE INDEX ON t USING threesided (x, fussy(y))",
        "SET max_parallel_maintenance_workers = 1; CREATE INDEX ON t USING threesided (x, fussy(y))",
        "SELECT threesided_check('clé')",
        "SELECT * FROM threesided_skyline(NULL::t, 'plain', 'min', 'min', x_to => seven())",
        "SET ROLE reader; SELECT * FROM threesided_skyline(NULL::t, 'plain', 'min', 'min')",
    ] {
        let error = session.error(statement)?;
        assert_eq!(
            (error.code().code(), error.message(), error.detail(), error.hint(), error.column()),
            ("ZX123", "déjà vu", Some("été"), Some("où"), Some("né")),
            "{statement}"
        );
        assert_eq!(
            error.where_().map(|it| it.matches("PL/pgSQL function fussy").count()),
            Some(1),
            "{statement}"
        );
    }
    let own = session.error("SELECT * FROM threesided_skyline(1, 'clé', 'min', 'min')")?;
    assert_eq!(own.message(), "index \"clé\" has rows of type t, not integer");
    server.ensure_no_fault()
}

#[test]
fn a_huge_value_is_refused_as_a_key_and_compared_as_an_argument() -> Result<()> {
    let (server, mut session) = start(&[], 0)?;
    session.run(
        "CREATE TABLE notes (name text COLLATE \"C\", x numeric, y integer, body text);
         CREATE INDEX notes_index ON notes USING threesided (name, x, y) INCLUDE (body);
         INSERT INTO notes VALUES ('a', 1, 1), (repeat('b', 800), 2, 2), ('c', 3, 3)",
    )?;
    for row in [
        "repeat('a', 50000000), 1, 1",
        "'a', 1 + 1e-16000 + 1e9000, 1",
        "'a', 1, 1, (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 9000) AS i)",
    ] {
        assert_eq!(
            session.error(&format!("INSERT INTO notes VALUES ({row})"))?.code(),
            &SqlState::PROGRAM_LIMIT_EXCEEDED
        );
    }
    for (condition, rows) in [
        ("name < repeat('b', 5000000)", 2),
        ("name = repeat('b', 5000)", 0),
        ("x > 2 - 1e-16000", 2),
        ("x >= 2 + 1e-16000", 1),
    ] {
        assert_eq!(
            session.verify("notes_index", &format!("SELECT y FROM notes WHERE {condition}"))?.len(),
            rows
        );
    }
    server.ensure_no_fault()
}

#[test]
fn a_streamed_skyline_notices_that_its_table_has_changed() -> Result<()> {
    let (server, mut session) = start(&[], 0)?;
    let select = |column: &str| {
        format!(
            "SELECT {column} FROM threesided_skyline(NULL::h, 'h_index'::text::regclass, 'min', 'min')"
        )
    };
    for (change, column, code) in [
        ("ALTER fee TYPE numeric", "fee", Some(SqlState::DATATYPE_MISMATCH)),
        (
            "ALTER stars TYPE integer USING stars::integer",
            "stars",
            Some(SqlState::DATATYPE_MISMATCH),
        ),
        ("ALTER stars TYPE varchar", "stars", Some(SqlState::DATATYPE_MISMATCH)),
        ("DROP fee", "fee", Some(SqlState::UNDEFINED_COLUMN)),
        ("DROP fee, ADD more text DEFAULT 'x'", "stars", None),
    ] {
        // A plan that is made before the change, and an executor that is started before it. The
        // snapshot of that sees no row of a table that has been rewritten.
        let ways = if change.contains("numeric") || change.contains("USING") { 1 } else { 2 };
        for (before, after) in [("PREPARE p AS", "EXECUTE p"), ("DECLARE c CURSOR FOR", "FETCH c")]
            .into_iter()
            .take(ways)
        {
            session.run(&format!(
                "BEGIN; CREATE TABLE h AS SELECT 1 AS km, 100 AS price, 7 AS fee, text '4' AS stars;
                 CREATE INDEX h_index ON h USING threesided (km, price); {before} {}", select(column)
            ))?;
            assert!(session.plan(&select(column))?.has("Custom Scan"));
            if after == "EXECUTE p" {
                session.run(after)?;
            }
            session.run(&format!("ALTER TABLE h {change}"))?;
            match &code {
                Some(code) => assert_eq!(session.error(after)?.code(), code, "{change}"),
                None => assert_eq!(session.text(after)?, "4"),
            }
            session.run("ROLLBACK; DEALLOCATE ALL")?;
        }
    }
    session.run("SET enable_indexscan = off")?;
    assert!(
        !session
            .plan("SELECT * FROM threesided_skyline(NULL::t, 't_index', 'min', 'min')")?
            .has("Custom Scan")
    );
    server.ensure_no_fault()
}
