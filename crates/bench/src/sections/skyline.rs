//! Skylines and visibility, beside a window function over a B-tree.

use anyhow::{Result, ensure};
use threesided_model::distribution::Distribution;

use super::Bench;
use crate::contender::{BOXES, BTREE_XY, Contender, PLAIN_SQL, THREESIDED};
use crate::measure::time;
use crate::results::median;
use crate::tables::Table;

/// The rows that beat every row before them, going from the best x. It relies on distinct x.
fn running_best(table: &str, condition: &str, [x_best, y_best]: [&str; 2]) -> String {
    let (direction, beats) =
        (if x_best == "min" { "" } else { "DESC" }, if y_best == "min" { "<" } else { ">" });
    format!(
        "SELECT x, y FROM (SELECT x, y, {y_best}(y) OVER (ORDER BY x {direction} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS best
         FROM {table} WHERE {condition}) AS ranked WHERE y {beats} best OR best IS NULL"
    )
}

/// The call, and the same in plain SQL, for a window that starts at this row.
fn queries(table: &Table, index: Contender, case: &str, start: usize, x_best: &str) -> [String; 2] {
    let (name, len) = (&table.name, table.ys.len() / 10);
    let (index, from, to) = (index.index(name), table.x(start), table.x(start + len));
    let (window, middle) = (
        format!("x BETWEEN {from} AND {to}"),
        table.y(median(table.ys[start..][..1000].iter().copied()) + 1e-9),
    );
    // A falling y is a staircase from these two corners.
    let corner = [x_best; 2];
    let skyline = |bound: &str| {
        format!(
            "SELECT x, y FROM threesided_skyline(NULL::{name}, '{index}', '{x_best}', '{x_best}', {from}, {to}{bound})"
        )
    };
    let (worst_end, best_end, operators) = if x_best == "min" {
        ("y_to", "y_from", ["<=", ">="])
    } else {
        ("y_from", "y_to", [">=", "<="])
    };
    match case {
        "3-sided" if name == "staircase" => [skyline(""), running_best(name, &window, corner)],
        "3-sided" => [
            skyline(&format!(", {worst_end} => {middle}")),
            running_best(name, &format!("{window} AND y {} {middle}", operators[0]), corner),
        ],
        "4-sided" => [
            skyline(&format!(", {best_end} => {middle}")),
            running_best(name, &format!("{window} AND y {} {middle}", operators[1]), corner),
        ],
        _ => {
            let point = format!("{from} + interval '0.5 s'");
            let quadrants = [(">", "min"), ("<", "max")]
                .into_iter()
                .flat_map(|x| [(x, (">", "min")), (x, ("<", "max"))]);
            let quadrants: Vec<_> = quadrants
                .map(|(x, y)| {
                    running_best(
                        name,
                        &format!("x {} {point} AND y {} {middle}", x.0, y.0),
                        [x.1, y.1],
                    )
                })
                .collect();
            [
                format!(
                    "SELECT x, y FROM threesided_visible(NULL::{name}, '{index}', {point}, {middle})"
                ),
                quadrants.join(" UNION ALL "),
            ]
        }
    }
}

pub fn run(bench: &mut Bench) -> Result<()> {
    let noise = || Distribution::Independent.values(bench.rows);
    let staircase = noise().enumerate().map(|(row, noise)| 4.0 * noise - row as f64).collect();
    for (name, index, ys, cases) in [
        ("independent", THREESIDED, noise().collect(), &["3-sided", "4-sided", "visible"][..]),
        ("four_sides", BOXES, noise().collect(), &["4-sided", "visible"]),
        ("staircase", THREESIDED, staircase, &["3-sided"]),
    ] {
        let table = Table::from_values(&mut bench.session, name, ys, false)?;
        [index, BTREE_XY]
            .iter()
            .try_for_each(|contender| contender.build(&mut bench.session, name).map(drop))?;
        for (case, x_best) in cases
            .iter()
            .flat_map(|case| [(case, "min"), (case, "max")])
            .filter(|&pair| pair != (&"visible", "max"))
        {
            let label = if *case == "visible" {
                "visible from a point".to_owned()
            } else {
                format!("{case}, {x_best} and {x_best}")
            };
            bench.announce(format!("skyline: {name}, {label}"));
            let (session, mut runs) = (&mut bench.session, Vec::new());
            for start in [1, 4, 7].map(|tenths| bench.rows / 10 * tenths + 12_345) {
                let [call, plain] = queries(&table, index, case, start, x_best);
                let digest = |sql: &str| {
                    format!("SELECT count(*), sum(hash_record(ROW(x, y))) FROM ({sql}) AS answer")
                };
                ensure!(
                    session.rows(&digest(&call))? == session.rows(&digest(&plain))?,
                    "a wrong answer to: {call}"
                );
                let (ours, pages) =
                    (time(session, &call)?, session.index_pages(&index.index(name), &call)?);
                runs.push([
                    ours.execution_ms(),
                    ours.rows(),
                    pages as f64,
                    time(session, &plain)?.execution_ms(),
                ]);
            }
            let [ms, rows, pages, plain_ms] =
                [0, 1, 2, 3].map(|at| median(runs.iter().map(|run| run[at])));
            bench.results.add(
                ["skyline", name, &label, THREESIDED.name],
                &[("ms", ms), ("rows", rows), ("index_pages", pages)],
            );
            bench.results.add(["skyline", name, &label, PLAIN_SQL], &[("ms", plain_ms)]);
        }
        bench.session.run(&format!("DROP TABLE {name}"))?;
    }
    Ok(())
}
