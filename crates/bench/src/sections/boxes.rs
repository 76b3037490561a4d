//! `sides = 4`, beside the two B-trees and the spatial indexes.

use anyhow::Result;
use threesided_model::distribution::Distribution;

use super::Bench;
use super::queries::{build_two_at_a_time, load_tables};
use crate::cells;
use crate::contender::*;
use crate::measure::Oracle;
use crate::tables::Table;

/// Spatial indexes do best where both axes have a like scale. They take points within 1e-6 for equal.
const PLANE: &str = "
    CREATE OR REPLACE FUNCTION plane(x timestamptz, y float8) RETURNS point LANGUAGE sql IMMUTABLE
    RETURN point(date_part('epoch', x - timestamptz '2020-01-01 00:00+00') * 1e3, y * 1e10);
    CREATE OR REPLACE FUNCTION plane(x float8, y float8) RETURNS point LANGUAGE sql IMMUTABLE RETURN point(x * 1e3, y * 1e3)";

pub fn run(bench: &mut Bench) -> Result<()> {
    bench.session.run(PLANE)?;
    let distributions =
        [Distribution::Independent, Distribution::Trending, Distribution::Clustered];
    let places = bench.options.places.as_deref();
    let tables = load_tables(bench, &distributions, places, Table::places)?;
    bench.announce("building the GiST and SP-GiST indexes".to_owned());
    let jobs = tables.iter().flat_map(|table| [POINT_GIST, POINT_SPGIST].map(|peer| (table, peer)));
    build_two_at_a_time(bench, jobs.collect())?;

    for table in &tables {
        let (name, contenders) =
            (&table.name, [BOXES, BTREE_XY, BTREE_YX, THREE_SIDES, POINT_GIST, POINT_SPGIST]);
        bench.build(["box build", "serial"], table, &contenders[..4], 1)?;
        let built = bench.results.rows("box build").pop().expect("the builds were measured");
        let together = ["ns_per_row", "bytes_per_row"]
            .map(|it| (it, built.get(BTREE_XY.name, it) + built.get(BTREE_YX.name, it)));
        bench.results.add(["box build", name, "serial", BOTH_BTREES], &together);
        bench.session.run(&format!("ANALYZE {name}; CHECKPOINT"))?;
        bench.compare(
            "boxes",
            table,
            &cells::box_cells(table),
            &contenders,
            &mut Oracle::default(),
        )?;

        let methods = [
            (
                BOTH_BTREES,
                format!(
                    "{}; CREATE INDEX ON target USING {}",
                    BTREE_XY.definition, BTREE_YX.definition
                ),
            ),
            (BOXES.name, BOXES.definition.to_owned()),
        ];
        let insert = format!("INSERT INTO target SELECT * FROM {name} LIMIT {}", bench.rows / 10);
        bench.session.run("SET synchronize_seqscans = off")?;
        bench.race(["box writes", name, "1 client"], name, &methods, |bench| {
            bench.session.run(&insert)
        })?;
        bench.session.run(&format!("DROP TABLE target, {name}, {}", POINT_SPGIST.table(name)))?;
    }
    Ok(())
}
