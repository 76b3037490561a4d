//! Each stored form of a value, against each type that it can be compared with.

use anyhow::{Context, Result, ensure};
use postgres::error::SqlState;
use threesided_harness::{Server, Session};

use super::compare_skyline;
use crate::{create_caseless_collation, start};

const NAMES: [&str; 2] = ["name", "handle"];

/// Columns of some types, each compared with operands of some others.
struct Family<'a> {
    columns: &'a [&'a str],
    operands: &'a [&'a str],
    /// Literals. Each type takes those that it can read.
    values: &'a [&'a str],
}

fn prepare() -> Result<(Server, Session)> {
    let (server, mut session) = start(&["jit = off"], 0)?;
    session.run(
        "CREATE DOMAIN label AS varchar(3000); CREATE DOMAIN handle AS name; CREATE DOMAIN amount AS bigint;
         CREATE TYPE mood AS ENUM ('sad', 'glad'); ALTER TYPE mood ADD VALUE 'calm' BEFORE 'glad';
         CREATE FUNCTION reads(literal text, type text) RETURNS boolean LANGUAGE plpgsql AS $$
         BEGIN EXECUTE format('SELECT %L::%s', literal, type); RETURN true;
         EXCEPTION WHEN data_exception THEN RETURN false; END $$;
         SET timezone = 'America/New_York'; SET enable_material = off",
    )?;
    Ok((server, session))
}

/// Makes a table whose column `v` has each of the values. A small `toast_tuple_target` has the long
/// ones compressed or moved out of line, and the short ones get a one-byte header.
fn fill(session: &mut Session, table: &str, column_type: &str, values: &[&str]) -> Result<()> {
    let plain_type = column_type.split(" COLLATE").next().unwrap_or_default();
    session.run(&format!(
        "DROP TABLE IF EXISTS {table};
         CREATE TABLE {table} (v {column_type}, x integer, y integer, ballast text) WITH (toast_tuple_target = 128);
         ALTER TABLE {table} ALTER ballast SET STORAGE PLAIN;
         INSERT INTO {table} SELECT literal::{plain_type}, n, -n, CASE WHEN length(literal) > 200 THEN repeat(' ', 2000) END
         FROM unnest(ARRAY['{}', NULL]) WITH ORDINALITY AS a (literal, n) WHERE reads(literal, '{plain_type}')",
        values.join("', '")
    ))
}

/// The operands come from a table, so they arrive as it stores them, and as constants.
fn compare_conditions(session: &mut Session, operand: &str, collate: &str) -> Result<()> {
    let mut queries = Vec::new();
    for operator in ["=", "<", ">="] {
        let array = format!(
            "ARRAY[o.v, NULL, (SELECT v FROM o ORDER BY x LIMIT 1)]::{operand}[] {collate}"
        );
        for condition in [
            format!("s.v {operator} o.v"),
            format!("o.v {operator} s.v"),
            format!("s.v {operator} ANY ({array})"),
            format!(
                "(s.v {operator} o.v AND s.y < -1 OR s.v {operator} ANY ({array}) AND s.y = -1)"
            ),
        ] {
            queries.push(format!(
                "SELECT o.x, ARRAY(SELECT s.v::text || ',' || s.y FROM s WHERE {condition} AND s.y < 0 ORDER BY s.y + 0) FROM o ORDER BY o.x"
            ));
        }
    }
    for literal in
        session.rows("SELECT quote_literal(v) FROM o WHERE v IS NOT NULL AND x % 3 = 1")?
    {
        let value = format!("{literal}::{operand} {collate}");
        queries.push(format!("SELECT y FROM s WHERE v = {value} AND y < 0"));
        queries.push(format!(
            "SELECT y FROM s WHERE v = {value} AND y < -1 OR v > {value} AND y = -1"
        ));
    }
    ensure!(session.plan(&queries[0])?.uses("s_index"));
    session.compare_each(&queries).map(drop)
}

/// Every row of `s` is on the skyline, so a call returns the rows that pass its argument.
fn compare_argument(session: &mut Session, argument: &str, condition: &str) -> Result<()> {
    let rows = |from: &str| {
        format!(
            "SELECT o.x, ARRAY(SELECT s.y FROM {from} ORDER BY 1) FROM o WHERE v IS NOT NULL ORDER BY 1"
        )
    };
    let call =
        format!("threesided_skyline(NULL::s, 's_index', 'min', 'min', {argument} => o.v) AS s");
    let expected = session.rows_without_index(&rows(&format!("s WHERE {condition}")))?;
    let found = session.rows(&rows(&call))?;
    ensure!(found == expected, "{argument} gave {found:?} for {expected:?}");
    Ok(())
}

fn compare_family(session: &mut Session, family: &Family<'_>) -> Result<()> {
    for &column in family.columns {
        for keys in ["v, x, y", "v, y"] {
            fill(session, "s", column, family.values)?;
            // Equal values would hide each other from a skyline along `v`.
            if keys == "v, y" {
                session
                    .run("DELETE FROM s USING s AS other WHERE s.v = other.v AND s.x > other.x")?;
                session.run(
                    "UPDATE s SET y = -1 - (SELECT count(*) FROM s AS other WHERE other.v < s.v)",
                )?;
            }
            if let Err(error) = session
                .client
                .batch_execute(&format!("CREATE INDEX s_index ON s USING threesided ({keys})"))
            {
                let message = error.as_db_error().map_or("", |it| it.message());
                ensure!(keys == "v, y" && message.contains("can only be a group"), "{error:?}");
                continue;
            }
            for &operand in family.operands {
                // A name's own collation would clash with the column's, or keep the index out of the plan.
                let yielding = if NAMES.contains(&operand) { " COLLATE \"default\"" } else { "" };
                fill(session, "o", &format!("{operand}{yielding}"), family.values)?;
                compare_pair(session, column, operand, keys == "v, y")
                    .with_context(|| format!("{column} in ({keys}) with {operand}"))?;
            }
            session.run("SELECT threesided_check('s_index')")?;
        }
    }
    Ok(())
}

fn compare_pair(session: &mut Session, column: &str, operand: &str, is_x: bool) -> Result<()> {
    if let Err(error) = session.client.batch_execute("SELECT FROM s, o WHERE s.v = o.v") {
        // Some pairs have no operator, and a few can overflow on their way to one.
        ensure!(
            error.code().is_some_and(
                |it| it == &SqlState::UNDEFINED_FUNCTION || it.code().starts_with("22")
            ),
            "{error:?}"
        );
        return Ok(());
    }
    let (own_type, collation) = column
        .split_once(" COLLATE ")
        .unwrap_or((column, if NAMES.contains(&column) { "\"C\"" } else { "\"default\"" }));
    let category = session
        .text(&format!("SELECT typcategory FROM pg_type WHERE oid = '{operand}'::regtype"))?;
    let collate = if category == "S" { format!("COLLATE {collation}") } else { String::new() };
    compare_conditions(session, operand, &collate)?;
    // A function reads a string of another type as a literal, which compares as the column does.
    let value = match own_type {
        _ if category != "S" => "o.v".to_owned(),
        "citext" if !is_x => format!("o.v::text::citext {collate}"),
        "bpchar" | "char(9)" => format!("o.v::text::bpchar {collate}"),
        _ => format!("o.v::text {collate}"),
    };
    if is_x {
        compare_argument(session, "x_from", &format!("s.v >= {value}"))?;
        compare_argument(session, "x_to", &format!("s.v <= {value}"))
    } else {
        compare_argument(session, "in_group", &format!("s.v = {value}"))
    }
}

fn strings(columns: &[&str], operands: &[&str]) -> Result<()> {
    let (server, mut session) = prepare()?;
    if columns[0].starts_with("citext") {
        session.run("CREATE EXTENSION citext")?;
    }
    let mut columns = columns.to_vec();
    if !create_caseless_collation(&mut session)? {
        columns.retain(|column| !column.ends_with("caseless"));
    }
    let compressed = "long ".repeat(100) + "end";
    let moved =
        session.text("SELECT string_agg(md5(i::text), '') FROM generate_series(1, 12) AS i")?;
    let values = [
        "alice",
        "Alice",
        "bob ",
        "bob",
        "",
        "dave",
        "12345678",
        "123456789",
        "é",
        &compressed[..63],
        &compressed,
        &moved,
    ];
    compare_family(&mut session, &Family { columns: &columns, operands, values: &values })?;
    server.ensure_no_fault()
}

#[test]
fn strings_of_each_form() -> Result<()> {
    strings(
        &[
            "text",
            "text COLLATE \"C\"",
            "text COLLATE caseless",
            "label COLLATE \"C\"",
            "char(9)",
            "bpchar COLLATE \"C\"",
            "char(9) COLLATE caseless",
            "name",
            "name COLLATE \"default\"",
            "name COLLATE caseless",
            "handle",
        ],
        &["text", "label", "bpchar", "name", "handle"],
    )
}

#[test]
#[cfg_attr(lacks_citext, ignore = "the server has no citext")]
fn citext_of_each_form() -> Result<()> {
    strings(
        &[
            "citext",
            "citext COLLATE \"C\"",
            "citext COLLATE caseless",
            "text COLLATE \"C\"",
            "name",
        ],
        &["citext", "text", "varchar", "bpchar", "name"],
    )
}

#[test]
fn numbers_times_and_the_rest() -> Result<()> {
    let (server, mut session) = prepare()?;
    let numbers = ["smallint", "integer", "amount", "real", "float8", "numeric", "numeric(22, 2)"];
    let instants = ["date", "timestamp", "timestamptz"];
    let bytes = "\\x".to_owned() + &"00ff".repeat(300);
    let alone = |types, values| Family { columns: types, operands: types, values };
    for family in [
        alone(
            &numbers[..],
            &[
                "0",
                "-0",
                "1",
                "1.00",
                "0.1",
                "0.10000000000000000001",
                "-32768",
                "32768",
                "16777217",
                "-2147483649",
                "9007199254740992",
                "9007199254740993",
                "9223372036854775807",
                "NaN",
                "-Infinity",
            ][..],
        ),
        alone(
            &instants,
            &[
                "2024-03-10",
                "2024-03-10 02:30",
                "2024-03-10 03:30",
                "2024-11-03 01:30",
                "2024-11-03 01:30-04",
                "4714-11-25 BC",
                "294276-12-30",
                "5000000-01-01",
                "infinity",
                "-infinity",
            ],
        ),
        Family {
            columns: &["time", "interval"],
            operands: &["time", "timetz", "interval"],
            values: &[
                "00:00", "01:00", "01:00+02", "24:00", "25:00", "-01:00", "1 day", "1 month",
                "30 days",
            ],
        },
        Family {
            columns: &["oid"],
            operands: &["oid", "smallint", "integer", "bigint"],
            values: &["0", "7", "4294967295"],
        },
        alone(&["inet", "cidr"], &["10.0.0.0/8", "10.0.0.1/8", "10.0.0.1", "::1", "::/0"]),
        alone(&["bytea"], &["", "\\x00", "\\x0000", "\\xff", &bytes]),
        alone(&["mood"], &["sad", "glad", "calm"]),
        alone(&["boolean"], &["true", "false"]),
        alone(&["money"], &["0", "-1.5", "1.5"]),
        alone(
            &["uuid"],
            &[
                "00000000-0000-0000-0000-000000000000",
                "00000000-0000-0000-ffff-000000000000",
                "ffffffff-ffff-ffff-ffff-ffffffffffff",
            ],
        ),
    ] {
        compare_family(&mut session, &family)?;
    }
    server.ensure_no_fault()
}

#[test]
fn an_argument_of_the_wrong_type_raises_the_error_of_its_operator() -> Result<()> {
    let (_server, mut session) = prepare()?;
    session.run(
        "CREATE TYPE colour AS ENUM ('sad');
         CREATE TABLE s AS SELECT '42' COLLATE \"C\" AS word, 42 AS n, 'sad'::mood AS mood, 42::money AS price, true AS flag,
                                  date '2024-01-01' AS day, time '10:00' AS hour, 1 AS x, 1 AS y",
    )?;
    let skyline = |argument: String| {
        format!("SELECT threesided_skyline(NULL::s, 's_index', 'min', 'min', {argument})")
    };
    let mut refuse = |keys: &str, calls: &[String], condition: String| -> Result<()> {
        session.run(&format!(
            "DROP INDEX IF EXISTS s_index; CREATE INDEX s_index ON s USING threesided ({keys})"
        ))?;
        let expected = session.error(&format!("SELECT FROM s WHERE {condition}"))?;
        assert_eq!(expected.code(), &SqlState::UNDEFINED_FUNCTION);
        for call in calls {
            let found = session.error(call)?;
            assert_eq!((found.code(), found.message()), (expected.code(), expected.message()));
        }
        Ok(())
    };
    for (column, value) in [
        ("word", "42"),
        ("word", "true"),
        ("word", "ARRAY['42']"),
        ("word", "'sad'::mood"),
        ("n", "ARRAY[42]"),
        ("n", "true"),
        ("mood", "'sad'::colour"),
        ("price", "42"),
        ("flag", "1"),
        ("day", "20240101"),
        ("hour", "now()"),
    ] {
        let visible =
            format!("SELECT threesided_visible(NULL::s, 's_index', 1, 1, in_group => {value})");
        refuse(
            &format!("{column}, x, y"),
            &[skyline(format!("in_group => {value}")), visible],
            format!("{column} = {value}"),
        )?;
        refuse(
            &format!("n, {column}, x, y"),
            &[skyline(format!("in_group => (42, {value})"))],
            format!("{column} = {value}"),
        )?;
    }
    refuse("word, y", &[skyline("x_from => 5".to_owned())], "word >= 5".to_owned())?;

    // A string is read as a literal, whatever its type.
    session
        .run("DROP INDEX s_index; CREATE INDEX s_index ON s USING threesided (n, mood, x, y)")?;
    for group in ["('42', 'sad')", "('42'::text, 'sad'::varchar)", "(42.0, 'sad'::name)"] {
        assert_eq!(
            compare_skyline(
                &mut session,
                "s",
                "s_index",
                &format!(", in_group => {group}"),
                "true"
            )?,
            1
        );
    }
    Ok(())
}
