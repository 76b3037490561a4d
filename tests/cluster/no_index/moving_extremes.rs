//! `min` and `max` over a moving frame.

use anyhow::{Result, ensure};
use threesided_harness::Session;

use super::{plan_of, refute, start};

const MOVING: &str = "threesided_extreme";

fn verify(session: &mut Session, query: &str) -> Result<Vec<String>> {
    let plan = plan_of(session, query)?;
    ensure!(plan.contains(MOVING), "{query} keeps its aggregate:\n{plan}");
    session.compare(query)
}

#[test]
fn equal_values_come_out_as_they_did() -> Result<()> {
    let (server, session) = &mut start("CREATE EXTENSION citext")?;
    for values in [
        "'{1.0, 1.00, 1, 2.0, 2, 1.000, 1.0}'::numeric[]",
        "'{0, -0, 0, NaN, -0, -0, 0}'::float8[]",
        "'{-0, 0, -0, NULL, 0, -1, -0}'::float4[]",
        "'{1 day, 24 hours, 1 mon, 30 days, 720 hours, 1 day}'::interval[]",
        "ARRAY['a', 'a ', 'a  ', 'b ', 'b', 'a ']::bpchar[]",
        "'{a, A, a, B, b, A}'::citext[]",
    ] {
        for frame in
            ["ROWS 2 PRECEDING", "GROUPS BETWEEN 1 PRECEDING AND 1 FOLLOWING", "RANGE 1 PRECEDING"]
        {
            verify(session, &format!(
                "SELECT n, (min(v) OVER w)::text, format('%s.', max(v) OVER w) FROM unnest({values}) WITH ORDINALITY AS u (v, n)
                 WINDOW w AS (ORDER BY n / 2 {frame}) ORDER BY n"
            ))?;
        }
    }
    server.ensure_no_fault()
}

#[test]
fn other_frames_and_functions_are_left_alone() -> Result<()> {
    let (_server, session) = &mut start(
        "CREATE TABLE t AS SELECT i AS x, i % 7 AS y FROM generate_series(1, 100) AS i",
    )?;
    for call in [
        "max(y) OVER (ORDER BY x)",
        "max(y) OVER ()",
        "max(y) OVER (ORDER BY x ROWS 3 PRECEDING EXCLUDE CURRENT ROW)",
        "max(y + random()) OVER (ORDER BY x ROWS 3 PRECEDING)",
        "max(y) FILTER (WHERE y > (SELECT count(*) FROM t AS u WHERE u.x < t.y)) OVER (ORDER BY x ROWS 3 PRECEDING)",
        "generate_series(0, max(y) OVER (ORDER BY x ROWS 3 PRECEDING))",
        "sum(y::float8) OVER (ORDER BY x ROWS 3 PRECEDING)",
        "bool_and(y > 0) OVER (ORDER BY x ROWS 3 PRECEDING)",
        "first_value(y) OVER (ORDER BY x ROWS 3 PRECEDING)",
    ] {
        refute(session, MOVING, &format!("SELECT {call} FROM t"))?;
    }
    Ok(())
}

#[test]
fn the_result_can_be_sorted_and_stacked() -> Result<()> {
    let (server, session) = &mut start(
        "CREATE TABLE t AS SELECT i AS x, hashint4(i) % 50 AS y FROM generate_series(1, 300) AS i",
    )?;
    let moving = "max(y) OVER (ORDER BY x ROWS 3 PRECEDING)";
    for query in [
        format!("SELECT x FROM t ORDER BY {moving} + 1, x"),
        format!("SELECT DISTINCT {moving}, min(x) OVER (ORDER BY y, x ROWS 9 PRECEDING) FROM t ORDER BY 1, 2"),
        format!("SELECT * FROM (SELECT x, {moving} AS m, row_number() OVER (ORDER BY x DESC) AS n FROM t) AS s WHERE n < 9 ORDER BY m, x"),
        "SELECT y, max(sum(x)) OVER (ORDER BY y ROWS 2 PRECEDING) FROM t GROUP BY y ORDER BY 2, 1".to_owned(),
        "SELECT k, (SELECT sum(m) FROM (SELECT min(y * k) OVER (ORDER BY x ROWS k PRECEDING) AS m FROM t) AS s) FROM generate_series(1, 3) AS k ORDER BY k".to_owned(),
    ] {
        verify(session, &query)?;
    }
    server.ensure_no_fault()
}

/// Each value of a falling series survives until it leaves the frame.
#[test]
fn a_frame_that_outgrows_work_mem_is_still_right() -> Result<()> {
    let (server, session) = &mut start("SET work_mem = '64kB'")?;
    for number in ["9000 - i", "i / 250 * 3 - i % 250 + 1000"] {
        verify(session, &format!(
            "SELECT i, right(max(lpad(({number})::text, 500, '0')) OVER (ORDER BY i ROWS 200 PRECEDING), 9)
             FROM generate_series(1, 1200) AS i ORDER BY i"
        ))?;
    }
    server.ensure_no_fault()
}

#[test]
fn the_aggregate_refuses_what_it_cannot_stand_for() -> Result<()> {
    let (server, session) = &mut start(
        "CREATE TABLE t AS SELECT i AS x FROM generate_series(1, 9) AS i; CREATE ROLE reader; GRANT SELECT ON t TO reader",
    )?;
    for (call, cause) in [
        ("threesided_extreme(x, 'max(int)')", "only be used with OVER"),
        ("threesided_extreme(x, 'max(text)') OVER ()", "must be min or max"),
        ("threesided_extreme(x, 'sum(int)') OVER ()", "must be min or max"),
        ("threesided_extreme(x, 'abs(int)') OVER ()", "must be min or max"),
        ("threesided_extreme(x, NULL) OVER ()", "must be min or max"),
    ] {
        let error = session.error(&format!("SELECT {call} FROM t"))?;
        ensure!(error.message().contains(cause), "{error} from {call}");
    }
    let query = "SELECT max(x) OVER (ROWS 1 PRECEDING) FROM t";
    session.run(&format!("PREPARE kept AS {query}; EXECUTE kept; REVOKE EXECUTE ON FUNCTION max(int) FROM PUBLIC; SET ROLE reader"))?;
    for statement in [query, "EXECUTE kept"] {
        assert_eq!(session.error(statement)?.message(), "permission denied for function max");
    }
    server.ensure_no_fault()
}
