//! VACUUM, and the size of an index whose table keeps turning over.

use std::time::Instant;

use anyhow::Result;
use threesided_model::distribution::Distribution;

use super::Bench;
use crate::contender::{BTREE_XY, THREESIDED};
use crate::tables::Table;

pub fn run(bench: &mut Bench) -> Result<()> {
    for contender in [BTREE_XY, THREESIDED] {
        bench.announce(format!("VACUUM: {}", contender.name));
        let table =
            Table::generate(&mut bench.session, Distribution::Independent, bench.rows)?.name;
        let session = &mut bench.session;
        contender.build(session, &table)?;
        session.run(&format!("DELETE FROM {table} WHERE hashint8(id) % 10 = 0"))?;
        session.run("CHECKPOINT")?;
        let started = Instant::now();
        session.run(&format!("VACUUM {table}"))?;
        bench.results.add(
            ["upkeep", "VACUUM after deleting 10%", "seconds", contender.name],
            &[("value", started.elapsed().as_secs_f64())],
        );

        bench.announce(format!("sliding window: {}", contender.name));
        let (session, window) = (&mut bench.session, bench.rows / 20);
        session.run(&format!("TRUNCATE {table}"))?;
        // The window is filled, then turned over ten times, a tenth at each step.
        for step in 0..110 {
            let (from, to) = (step * window / 10, (step + 1) * window / 10);
            session.run(&format!(
                "INSERT INTO {table} SELECT i, to_timestamp(1.6e9::float8 + i), random() FROM generate_series({from}, {to} - 1) AS i;
                 DELETE FROM {table} WHERE x < to_timestamp(1.6e9::float8 + {to} - {window})"
            ))?;
            session.run(&format!("VACUUM {table}"))?;
        }
        let turned_over = contender.bytes(session, &table)?;
        session.run(&format!("REINDEX TABLE {table}"))?;
        let growth = turned_over / contender.bytes(session, &table)?;
        session.run(&format!("DROP TABLE {table}"))?;
        bench.results.add(
            [
                "upkeep",
                "Sliding window, turned over ten times",
                "size over a fresh build's",
                contender.name,
            ],
            &[("value", growth)],
        );
    }
    Ok(())
}
