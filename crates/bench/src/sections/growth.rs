//! Page counts from the in-memory store: for each insert as the index grows, and for queries on
//! an index that was grown or churned.

use anyhow::Result;
use rand::Rng as _;
use threesided_core::{OpenEdge, Upper};
use threesided_model::distribution::{Distribution, word};
use threesided_model::page_counts::{Bound, History, Sample, entry, index_of, plain_shape};
use threesided_model::rng;

use super::Bench;
use crate::contender::THREESIDED;

/// Each size is bulk-built with the density of a grown index, and then takes this many inserts.
const INSERTS: usize = 200_000;

pub fn run(bench: &mut Bench) -> Result<()> {
    for rows in [bench.rows / 100, bench.rows / 10, bench.rows, bench.rows * 10] {
        bench.announce(format!("page accesses for each insert: {rows} rows"));
        let inserts = INSERTS.min(rows);
        let index = index_of(
            Distribution::Independent
                .values(rows)
                .enumerate()
                .map(|(row, y)| entry(row, word(y), row)),
            plain_shape(Upper::Epst),
            70,
        );
        let rng = &mut rng(4);
        for (load, position) in [("x order", rows), ("random order", rows + inserts)] {
            index.store.take_counts();
            for nth in position..position + inserts {
                let row = if load == "x order" { nth } else { rng.random_range(0..rows) };
                index.insert(&entry(row, word(rng.random()), nth), &mut OpenEdge::default())?;
            }
            let counts = index.store.take_counts();
            let values = [("accesses", counts.locks), ("pages_written", counts.pages_written)]
                .map(|(metric, count)| (metric, count as f64 / inserts as f64));
            bench.results.add(["growth", load, &rows.to_string(), THREESIDED.name], &values);
        }
    }
    for history in History::ALL {
        let rows = if history == History::Built { bench.rows } else { bench.rows / 5 };
        for distribution in Distribution::ALL {
            bench.announce(format!("page bound: {}, {}", history.name(), distribution.name()));
            for upper in Upper::ALL {
                let sample = Sample::new(distribution, history, upper, rows);
                let share = sample.worst_query(Bound::of(history), 100).share;
                let place = ["bounds", history.name(), distribution.name(), upper.name()];
                bench.results.add(place, &[("worst_share_of_bound", share)]);
            }
        }
    }
    Ok(())
}
