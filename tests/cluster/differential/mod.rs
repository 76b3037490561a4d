//! Random schemas, types, data, conditions, orderings and writes, against a sequential scan.
//!
//! `DIFFERENTIAL_QUERIES` sets the length of the run, and `DIFFERENTIAL_SEED` its first seed.

mod contexts;
mod no_index;

use std::cell::Cell;

use anyhow::{Context, Result, ensure};
use rand::Rng as _;
use threesided_harness::{Server, Session, setting};
use threesided_model::{Rng, rng};

use crate::random_sql::{Column, SETUP, Table, pick};
use crate::{PRELOADED, create_caseless_collation};

/// Runs `ask` on one random table after another, between random writes, until it has checked `wanted`
/// answers.
fn rounds(wanted: u64, ask: impl Fn(&mut Session, &Table, &mut Rng) -> Result<u64>) -> Result<()> {
    rounds_with(wanted, |_, _| {}, ask)
}

fn rounds_with(
    wanted: u64,
    adapt: impl Fn(&mut Table, &mut Rng),
    ask: impl Fn(&mut Session, &Table, &mut Rng) -> Result<u64>,
) -> Result<()> {
    let server = Server::new(&["fsync = off", PRELOADED])?;
    let session = &mut server.connect()?;
    session.run(SETUP)?;
    session.run("SET timezone = 'America/Sao_Paulo'; SET enable_seqscan = off")?;
    let mut collations = vec!["\"default\"".to_owned(), "\"C\"".to_owned()];
    if create_caseless_collation(session)? {
        collations.extend(["caseless".to_owned(), "\"und-x-icu\"".to_owned()]);
    }

    let (mut checked, mut seed) = (0, setting("DIFFERENTIAL_SEED", 0));
    let last_seed = seed + 1000 + wanted;
    while checked < wanted {
        ensure!(seed < last_seed, "only {checked} queries took the plans wanted");
        let rng = &mut rng(seed);
        let mut round = || -> Result<()> {
            let mut table = Table::random(rng, &collations);
            adapt(&mut table, rng);
            let rows = pick(rng, &[5, 150, 150, 300, 300, 1500, 5000]);
            let mut steps = [table.insert(rng, rows), table.create_index(rng)];
            steps.rotate_left(rng.random_range(0..2));
            session.run(&format!("{}; {}", table.create(), steps.join("; ")))?;
            for _ in 0..6 {
                session.run(&table.write(rng))?;
                checked += ask(session, &table, rng)?;
            }
            session.run("SELECT threesided_check('t_index')")
        };
        round().with_context(|| format!("with seed {seed}"))?;
        seed += 1;
    }
    println!("{checked} answers were right");
    server.ensure_no_fault()
}

#[test]
fn queries_match_a_sequential_scan() -> Result<()> {
    /// In a plan, these show arms, and orders by a group, by x and by a rank list.
    const SIGNS: [&str; 4] = ["~||", "(g0 ~>>", "By: (x ~>>", "(r1 ~>>"];
    let (wanted, seen) = (setting("DIFFERENTIAL_QUERIES", 20_000), SIGNS.map(|_| Cell::new(0)));
    rounds(wanted, |session, table, rng| {
        let methods = pick(
            rng,
            &[["on", "off", "off"], ["on", "off", "off"], ["off", "on", "on"], ["on", "on", "on"]],
        );
        session.run(&format!(
            "SET enable_indexscan = {}; SET enable_bitmapscan = {}; SET enable_sort = {}",
            methods[0], methods[1], methods[2]
        ))?;
        let queries: Vec<_> = (0..40).map(|_| table.query(rng)).collect();
        let plans = session.each_rows(
            &queries.iter().map(|query| format!("EXPLAIN (COSTS OFF) {query}")).collect::<Vec<_>>(),
        )?;
        // Some have nothing to give an index, or are known to be empty without one.
        let uses_index = |plan: &Vec<String>| plan.iter().any(|line| line.contains("t_index"));
        for (count, sign) in seen.iter().zip(SIGNS) {
            count.set(
                count.get() + plans.iter().filter(|plan| plan.concat().contains(sign)).count(),
            );
        }
        let queries: Vec<_> = queries
            .into_iter()
            .zip(plans)
            .filter(|(_, plan)| uses_index(plan))
            .map(|(query, _)| query)
            .collect();
        session.compare_each(&queries)?;
        let checked = queries.len() as u64;
        ensure!(checked > 8, "the index was used for only {checked} queries");
        Ok(checked)
    })?;
    ensure!(
        seen.iter().all(|count| count.get() as u64 > wanted / 500),
        "{seen:?} plans have {SIGNS:?}"
    );
    Ok(())
}

const CHANGED_OVER: &str = "Changeovers: 1";

/// Compares those of the queries whose plans have one of the signs, and counts them by sign.
fn compare_with_signs(
    session: &mut Session,
    queries: &[String],
    signs: &[(&str, Cell<u64>)],
) -> Result<u64> {
    let must_run = signs.iter().any(|(sign, _)| *sign == CHANGED_OVER);
    let explained: Vec<_> = queries
        .iter()
        .map(|query| format!("EXPLAIN (VERBOSE, COSTS OFF, ANALYZE {must_run}) {query}"))
        .collect();
    let mut chosen = Vec::new();
    for (query, plan) in queries.iter().zip(session.each_rows(&explained)?) {
        let mut found = signs.iter().filter(|(sign, _)| plan.concat().contains(sign)).peekable();
        chosen.extend(found.peek().map(|_| query.as_str()));
        found.for_each(|(_, count)| count.set(count.get() + 1));
    }
    if !chosen.is_empty() {
        session.compare_each(&chosen)?;
    }
    Ok(chosen.len() as u64)
}

#[test]
fn summaries_match_a_sequential_scan() -> Result<()> {
    let wanted = setting("DIFFERENTIAL_QUERIES", 20_000) / 5;
    let signs = ["first of each", "threesided count"].map(|sign| (sign, Cell::new(0)));
    rounds(wanted, |session, table, rng| {
        // Dear rows and cheap pages make even small pieces worth skipping through.
        session.run(
            "SET cpu_tuple_cost = 1; SET cpu_operator_cost = 0.0001; SET random_page_cost = 0.1",
        )?;
        let queries: Vec<_> = (0..30).map(|_| table.summary(rng)).collect();
        compare_with_signs(session, &queries, &signs)
    })?;
    ensure!(signs.iter().all(|(_, count)| count.get() > wanted / 50), "{signs:?}");
    Ok(())
}

#[test]
fn panels_match_a_sequential_scan() -> Result<()> {
    let wanted = setting("DIFFERENTIAL_QUERIES", 20_000) / 10;
    let signs = ["threesided totals", "threesided count", "first of each", "joined groups"];
    let signs = signs.map(|sign| (sign, Cell::new(0)));
    rounds(wanted, |session, table, rng| {
        if table.rows > 2500 {
            return Ok(0);
        }
        if rng.random() {
            session.run("VACUUM ANALYZE t")?;
            session.run(pick(rng, &["", "UPDATE t SET touched = 0 WHERE id % 150 = 0"]))?;
        }
        session.run(&table.create_other(rng))?;
        session.run(&format!(
            "SET cpu_tuple_cost = 1; SET cpu_operator_cost = 0.0001; SET random_page_cost = 0.1; RESET enable_seqscan;
             SET threesided.debug_allowance = {}",
            pick(rng, &[20, 1_000_000])
        ))?;
        let mut queries: Vec<_> = (0..16).map(|_| table.panel(rng)).collect();
        queries.extend((0..12).map(|_| table.panel_through_join(rng)));
        compare_with_signs(session, &queries, &signs)
    })?;
    ensure!(signs.iter().all(|(_, count)| count.get() > wanted / 200), "{signs:?}");
    Ok(())
}

#[test]
fn scans_that_change_over_match_a_sequential_scan() -> Result<()> {
    let signs = [(CHANGED_OVER, Cell::new(0))];
    rounds(setting("DIFFERENTIAL_QUERIES", 20_000) / 100, |session, table, rng| {
        if table.rows < 1000 {
            return Ok(0);
        }
        session
            .run("RESET enable_seqscan; SET random_page_cost = 0.1; SET cpu_tuple_cost = 0.001")?;
        // PostgreSQL expects a third of the rows to pass this.
        let filtered =
            |query: String| query.replacen("FROM t WHERE", "FROM t WHERE id % 199 < 1 AND", 1);
        let queries = (0..100).map(|_| table.query(rng)).filter(|it| it.contains("ORDER BY"));
        compare_with_signs(session, &queries.map(filtered).collect::<Vec<_>>(), &signs)
    })
}

#[test]
fn intervals_match_a_sequential_scan() -> Result<()> {
    let wanted = setting("DIFFERENTIAL_QUERIES", 20_000) / 4;
    let signs = ["~||", "OVERLAPS", "COALESCE", "range(t.x, t.y", "s_index"]
        .map(|sign| (sign, Cell::new(0)));
    rounds_with(wanted, Table::make_intervals, |session, table, rng| {
        let pairs: Vec<_> = (0..20).map(|_| table.pair_query(rng)).collect();
        let checked = compare_with_signs(session, &pairs, &signs)?;
        session.run(&format!(
            "BEGIN; DELETE FROM t WHERE x > y; CREATE TABLE s AS SELECT id, {} AS r FROM t;
             CREATE INDEX s_index ON s USING threesided ({})",
            table.range("x, y", rng),
            pick(rng, &["lower(r), upper(r)", "upper(r), lower(r)"])
        ))?;
        let ranges: Vec<_> = (0..30).map(|at| table.range_query(at % 3 == 0, rng)).collect();
        let checked = checked + compare_with_signs(session, &ranges, &signs)?;
        session.run("ROLLBACK").map(|()| checked)
    })?;
    ensure!(
        signs[0].1.get() > wanted / 2 && signs.iter().all(|(_, count)| count.get() > wanted / 100),
        "{signs:?}"
    );
    Ok(())
}

/// The `in_group` argument, and the condition that it stands for.
fn group(table: &Table, rng: &mut Rng) -> (String, String) {
    let groups = &table.keys[..table.groups];
    if groups.is_empty() || rng.random_bool(0.3) {
        return ("NULL".to_owned(), "true".to_owned());
    }
    let values: Vec<_> = groups.iter().map(|column| column.constant(rng, 0, true)).collect();
    let equal: Vec<_> = groups
        .iter()
        .zip(&values)
        .map(|(column, value)| format!("{} = {value}", column.name))
        .collect();
    (format!("({})", values.join(", ")), equal.join(" AND "))
}

fn same_ids(session: &mut Session, call: &str, candidates: &str, hidden: &str) -> Result<()> {
    let found = session.rows(&format!("SELECT id FROM {call} ORDER BY id"))?;
    let expected = session.rows_without_index(&format!(
        "WITH box AS MATERIALIZED (SELECT id, x, y FROM t WHERE x IS NOT NULL AND y IS NOT NULL AND {candidates})
         SELECT id FROM box AS a WHERE NOT EXISTS (SELECT FROM box AS b WHERE (b.x, b.y) <> (a.x, a.y) AND {hidden}) ORDER BY id"
    ))?;
    ensure!(found == expected, "{call} gave {found:?}, not {expected:?}");
    Ok(())
}

fn skyline(
    session: &mut Session,
    table: &Table,
    [x, y]: [&Column; 2],
    rng: &mut Rng,
) -> Result<()> {
    let (in_group, mut candidates) = group(table, rng);
    let mut arguments = format!("in_group => {in_group}");
    for (column, end, operator) in
        [(x, "from", ">="), (x, "to", "<="), (y, "from", ">="), (y, "to", "<=")]
    {
        if rng.random_bool(0.4) {
            let bound = column.constant(rng, table.rows, true);
            arguments += &format!(", {}_{end} => {bound}", column.name);
            candidates += &format!(" AND {} {operator} {bound}", column.name);
        }
    }
    let [(x_best, x_beats), (y_best, y_beats)] =
        [(); 2].map(|()| pick(rng, &[("min", "<="), ("MAX", ">=")]));
    let call =
        format!("threesided_skyline(NULL::t, 't_index', '{x_best}', '{y_best}', {arguments})");
    let falls: u64 = session.number(&format!(
        "SELECT count(*) FROM (SELECT x < lag(x) OVER () AS falls FROM {call}) AS s WHERE falls"
    ))?;
    ensure!(falls == 0, "{call} is not in x order");
    same_ids(session, &call, &candidates, &format!("b.x {x_beats} a.x AND b.y {y_beats} a.y"))
}

fn visible(session: &mut Session, table: &Table, axes: [&Column; 2], rng: &mut Rng) -> Result<()> {
    let (in_group, candidates) = group(table, rng);
    let [x, y] = axes.map(|column| column.constant(rng, table.rows, true));
    let call = format!("threesided_visible(NULL::t, 't_index', {x}, {y}, {in_group})");
    let hidden = format!(
        "(b.x, b.y) <> ({x}, {y}) AND b.x BETWEEN SYMMETRIC a.x AND {x} AND b.y BETWEEN SYMMETRIC a.y AND {y}"
    );
    same_ids(session, &call, &candidates, &hidden)
}

#[test]
fn a_skyline_has_the_values_of_generated_columns() -> Result<()> {
    let server = Server::new(&[])?;
    let mut session = server.connect()?;
    let has_virtual = session.number::<u32>("SHOW server_version_num")? >= 180_000;
    session.run(&format!(
        "CREATE TABLE t (x integer, y integer, total text GENERATED ALWAYS AS ((x + y)::text) {});
         INSERT INTO t VALUES (1, 5), (2, 2), (3, 3); CREATE INDEX t_index ON t USING threesided (x, y)",
        if has_virtual { "VIRTUAL" } else { "STORED" }
    ))?;
    assert_eq!(
        session.rows("TABLE t LIMIT 2")?,
        session.rows("SELECT * FROM threesided_skyline(NULL::t, 't_index', 'min', 'min')")?
    );
    Ok(())
}

#[test]
fn skylines_match_their_definition() -> Result<()> {
    rounds(setting("DIFFERENTIAL_SKYLINES", 1200), |session, table, rng| {
        let [x, y, ..] = &table.keys[table.groups..] else {
            unreachable!("there are two key columns")
        };
        if table.is_partial {
            return Ok(0);
        }
        (0..3).try_for_each(|_| skyline(session, table, [x, y], rng))?;
        visible(session, table, [x, y], rng).map(|()| 4)
    })
}
