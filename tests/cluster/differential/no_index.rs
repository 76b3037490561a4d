//! The plans that need no index: range joins, moving extremes, and joins that ask for a better row.

use std::cell::Cell;

use anyhow::{Result, ensure};
use rand::Rng as _;
use threesided_harness::setting;

use super::{compare_with_signs, rounds, rounds_with};
use crate::random_sql::pick;

#[test]
fn range_joins_match_a_nested_loop() -> Result<()> {
    let wanted = setting("DIFFERENTIAL_QUERIES", 20_000) / 20;
    let kinds = [
        "Type: Inner",
        "Type: Left",
        "Type: Right  ",
        "Type: Semi",
        "Right Semi",
        "Type: Anti",
        "Right Anti",
    ];
    let (signs, spills) = (kinds.map(|sign| (sign, Cell::new(0))), Cell::new(0));
    rounds_with(
        wanted,
        |table, rng| {
            if rng.random() {
                table.make_intervals(rng);
            }
        },
        |session, table, rng| {
            table.add_stored_range().iter().try_for_each(|sql| session.run(sql))?;
            session.run("RESET enable_seqscan; SET work_mem = '64kB'; SET enable_nestloop = off; SET enable_hashjoin = off; SET enable_mergejoin = off")?;
            let queries: Vec<_> =
                (0..if table.rows > 2500 { 2 } else { 6 }).map(|_| table.range_join(rng)).collect();
            if table.rows > 1000 {
                let plan = session.rows(&format!("EXPLAIN ANALYZE {}", queries[0]))?;
                spills.set(
                    spills.get()
                        + u64::from(
                            plan.iter().any(|it| it.contains("Chunks") && !it.ends_with(" 1")),
                        ),
                );
            }
            compare_with_signs(session, &queries, &signs)
        },
    )?;
    ensure!(signs.iter().all(|(_, count)| count.get() > wanted / 100), "{signs:?}");
    ensure!(spills.get() > wanted / 200, "{} joins spilled", spills.get());
    Ok(())
}

#[test]
fn best_rows_match_a_nested_loop() -> Result<()> {
    let wanted = setting("DIFFERENTIAL_QUERIES", 20_000) / 20;
    let signs = ["Staircase", "first of each"].map(|sign| (sign, Cell::new(0)));
    rounds(wanted, |session, table, rng| {
        if table.rows > 2500 {
            return Ok(0);
        }
        session.run(&format!(
            "SET enable_seqscan = {}; SET threesided.debug_allowance = {}; SET cpu_tuple_cost = 1",
            pick(rng, &["on", "off"]),
            pick(rng, &[-1, 30, 1_000_000, 1_000_000])
        ))?;
        let queries: Vec<_> = (0..8).map(|_| table.best_rows(rng)).collect();
        compare_with_signs(session, &queries, &signs)
    })?;
    ensure!(signs.iter().all(|(_, count)| count.get() > wanted / 10), "{signs:?}");
    Ok(())
}

#[test]
fn moving_extremes_match_the_plain_aggregates() -> Result<()> {
    let signs = [("threesided_extreme", Cell::new(0))];
    rounds(setting("DIFFERENTIAL_QUERIES", 20_000) / 20, |session, table, rng| {
        let queries: Vec<_> = (0..6).map(|_| table.moving_extreme(rng)).collect();
        let checked = compare_with_signs(session, &queries, &signs)?;
        ensure!(checked == 6, "some of these kept their aggregates: {queries:#?}");
        Ok(checked)
    })
}
