//! Skylines and scans agree with the plain query, at the edges of their types.

use anyhow::Result;
use postgres::error::SqlState;
use threesided_harness::Session;

use super::compare_skyline;
use crate::start;

/// Makes `s`, whose every row is on the skyline.
fn staircase(session: &mut Session, x_type: &str, values: &str) -> Result<()> {
    session.run(&format!(
        "DROP TABLE IF EXISTS s; CREATE TABLE s AS SELECT x, -rank() OVER (ORDER BY x) AS y FROM ({values}) AS v (v), CAST(v AS {x_type}) AS x;
         CREATE INDEX s_index ON s USING threesided (x, y)"
    ))
}

fn compare_bounds(session: &mut Session, bound: &str) -> Result<()> {
    for (argument, operator) in [("x_from", ">="), ("x_to", "<=")] {
        compare_skyline(
            session,
            "s",
            "s_index",
            &format!(", {argument} => {bound}"),
            &format!("x {operator} {bound}"),
        )?;
    }
    Ok(())
}

#[test]
fn a_number_bounds_a_column_of_another_type_as_in_sql() -> Result<()> {
    let (_server, mut session) = start(&[], 0)?;
    staircase(
        &mut session,
        "bigint",
        "VALUES (-2 ^ 63::numeric), (-1), (0), (1), (2 ^ 53::numeric), (2 ^ 53::numeric + 1), (2 ^ 63::numeric - 1)",
    )?;
    for bound in [
        "9223372036854775808",
        "9223372036854775806.5",
        "-9223372036854775809",
        "-9223372036854775807.5",
        "1e400",
        "-1e400",
        "1e-400",
        "-1e-400",
        "numeric 'NaN'",
        "numeric '-Infinity'",
        "float8 '9007199254740992'",
        "float8 '9223372036854775808'",
        "float8 'NaN'",
        "real '0.5'",
    ] {
        compare_bounds(&mut session, bound)?;
    }
    staircase(
        &mut session,
        "numeric",
        "VALUES (0), (0.1), (0.1 + 1e-20), (0.3), (0.30000000000000004), (9007199254740993), (9007199254740995), ('NaN')",
    )?;
    for bound in [
        "float8 '0.1'",
        "real '0.1'",
        "float8 '0.1' + 0.2",
        "float8 '0'",
        "float8 '9007199254740992'",
        "float8 '9007199254740994'",
        "float8 'Infinity'",
    ] {
        compare_bounds(&mut session, &format!("({bound})"))?;
    }
    Ok(())
}

#[test]
fn local_times_compare_with_instants_at_clock_changes_and_at_the_ends_of_time() -> Result<()> {
    let (_server, mut session) = start(&[], 0)?;
    let dates = "SELECT unnest('{-infinity, 4714-11-24 BC, 4714-11-25 BC, 2024-03-10, 294276-12-30, 294276-12-31, 294277-01-01, 294277-01-02, 5000000-01-01, infinity}'::date[])";
    let times = "SELECT generate_series(start, start + interval '4 hours', '30 minutes')
                 FROM unnest('{4714-11-24 00:00 BC, 2024-03-10 00:00, 2024-11-03 00:00, 294276-12-31 19:00}'::timestamp[]) AS start";
    for (x_type, values) in [("date", dates), ("timestamp", times)] {
        staircase(&mut session, x_type, values)?;
        for zone in ["Asia/Manila", "America/New_York", "UTC", "AAA-100BBB,M3.2.0,M11.1.0"] {
            session.run(&format!("SET timezone = '{zone}'"))?;
            for instant in [
                "294276-12-31 23:59:59+00",
                "294276-12-31 16:00+00",
                "4714-11-24 00:00+00 BC",
                "4714-11-24 06:00+00 BC",
                "2024-03-10 07:15+00",
                "2024-03-05 22:15+00",
                "2024-11-03 05:30+00",
            ] {
                let instant = format!("timestamptz '{instant}'");
                for operator in ["<", "<=", "=", ">=", ">"] {
                    session.verify(
                        "s_index",
                        &format!("SELECT y FROM s WHERE x {operator} {instant}"),
                    )?;
                }
                compare_bounds(&mut session, &instant)?;
            }
        }
    }
    Ok(())
}

#[test]
#[cfg_attr(lacks_citext, ignore = "this server has no citext")]
fn a_group_is_found_by_its_own_types_equality() -> Result<()> {
    let (server, mut session) = start(&[], 0)?;
    session.run(
        "CREATE EXTENSION citext; CREATE DOMAIN town AS citext;
         CREATE TABLE h (land varchar(2), city town, x integer, y integer);
         INSERT INTO h VALUES ('no', 'Oslo', 5, 500), ('no', 'OSLO', 1, 100), ('no', 'oslo', 2, 50), ('NO', 'Oslo', 0, 0), ('no', 'Bergen', 0, 0), ('no', NULL, 0, 0);
         CREATE INDEX h_index ON h USING threesided (land, city text_ops, x, y)",
    )?;
    for city in ["'Oslo'::citext", "'oSLo'"] {
        let filter = format!("land = 'no' AND city = {city}");
        assert_eq!(
            compare_skyline(
                &mut session,
                "h",
                "h_index",
                &format!(", in_group => ('no', {city})"),
                &filter
            )?,
            2
        );
    }
    server.ensure_no_fault()
}

#[test]
fn an_unpopulated_materialized_view_is_an_error() -> Result<()> {
    let (_server, mut session) = start(&[], 5)?;
    session.run("CREATE MATERIALIZED VIEW m AS TABLE t WITH NO DATA; CREATE INDEX m_index ON m USING threesided (x, y)")?;
    let [plain, skyline] =
        ["TABLE m", "SELECT * FROM threesided_skyline(NULL::m, 'm_index', 'min', 'min')"]
            .map(|sql| session.error(sql).unwrap());
    assert_eq!((skyline.code(), skyline.message()), (plain.code(), plain.message()));
    session.run("REFRESH MATERIALIZED VIEW m")?;
    assert!(compare_skyline(&mut session, "m", "m_index", "", "true")? > 0);
    Ok(())
}

#[test]
fn a_new_index_serves_every_snapshot_taken_after_its_build() -> Result<()> {
    let (server, mut session) = start(&[], 0)?;
    session.run("CREATE TABLE k (x integer, y integer); INSERT INTO k VALUES (1, 2), (2, 1)")?;
    let mut old = server.connect()?;
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT txid_current()")?;
    session.run("UPDATE k SET y = 3 - y")?;
    session.run("BEGIN; CREATE INDEX k_index ON k USING threesided (x, y)")?;
    assert_eq!(
        session.text("SELECT indcheckxmin FROM pg_index WHERE indexrelid = 'k_index'::regclass")?,
        "t"
    );
    for end in ["COMMIT", ""] {
        assert_eq!(compare_skyline(&mut session, "k", "k_index", "", "true")?, 1);
        session.run(&format!("SELECT threesided_check('k_index'); {end}"))?;
    }
    let too_old =
        old.error("SELECT * FROM threesided_skyline(NULL::k, 'k_index', 'min', 'min')")?;
    assert_eq!(too_old.code(), &SqlState::T_R_SERIALIZATION_FAILURE);
    Ok(())
}
