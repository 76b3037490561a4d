//! Ranges on three columns: on a server beside the peers, and other shapes of slabs in memory.

use anyhow::Result;
use threesided_core::{Boxes, Index, Slabs};
use threesided_model::page_counts::{Bound, Cost, worst};
use threesided_model::store::Memory;
use threesided_model::three_columns::{Points, Scatter};

use super::Bench;
use super::queries::build_two_at_a_time;
use crate::cells;
use crate::contender::*;
use crate::measure::Oracle;
use crate::results::median;
use crate::tables::Table;

const SCATTERS: [Scatter; 2] = [Scatter::Uniform, Scatter::Clustered];

pub fn run(bench: &mut Bench) -> Result<()> {
    let mut tables = Vec::new();
    for scatter in SCATTERS {
        bench.announce(format!("{}: loading", scatter.name()));
        let points = Points::new(scatter, bench.rows);
        let table = Table::with_z(&mut bench.session, scatter.name(), &points)?;
        tables.push((cells::slab_cells(&table, &points), table));
    }
    bench.announce("building the GiST indexes".to_owned());
    let jobs = tables.iter().flat_map(|(_, table)| [GIST_ZXY, CUBE].map(|peer| (table, peer)));
    build_two_at_a_time(bench, jobs.collect())?;

    for (cells, table) in &tables {
        let contenders = [SLABS, NO_SLABS, BTREE_ZXY, BTREE_XZY, BTREE_YXZ, GIST_ZXY, CUBE];
        bench.build(["slab build", "serial"], table, &contenders[..5], 1)?;
        bench.session.run(&format!("ANALYZE {}; CHECKPOINT", table.name))?;
        bench.compare("slabs", table, cells, &contenders, &mut Oracle::default())?;
        contenders.iter().try_for_each(|index| index.drop(&mut bench.session, &table.name))?;

        let (name, rows) = (&table.name, bench.rows / 5);
        let methods = [NO_SLABS, SLABS].map(|index| (index.name, index.definition.to_owned()));
        bench.race(["slab writes", name, "1 client"], name, &methods, |bench| {
            bench.session.run(&format!("INSERT INTO target SELECT * FROM {name} WHERE id < {rows}"))
        })?;
        bench.session.run(&format!("DROP TABLE target, {name}"))?;
    }
    Ok(())
}

/// Page counts for other fan-outs, and for an index that grew from nothing.
pub fn model(bench: &mut Bench) -> Result<()> {
    let rows = bench.rows;
    let shaped = |(tiers, fanout)| (Slabs { tiers, fanout, ..Slabs::ON }, rows);
    let [without, built, grown] = [(Slabs::OFF, rows), (Slabs::ON, rows), (Slabs::ON, 0)];
    let [one_level, narrow, wide] = [(1, 32), (2, 8), (2, 16)].map(shaped);
    for (scatter, cases) in [
        (Scatter::Uniform, vec![without, one_level, narrow, built, wide]),
        (Scatter::Clustered, vec![one_level, built, grown]),
        (Scatter::Drifting, vec![grown]),
        (Scatter::FewValues, vec![without]),
    ] {
        let points = Points::new(scatter, rows);
        for (slabs, built) in cases {
            let case = match (slabs.tiers, built) {
                (0, _) => "no slabs".to_owned(),
                (tiers, 0) => format!("{tiers} × {}, grown by inserts", slabs.fanout),
                (tiers, _) => format!("{tiers} × {}", slabs.fanout),
            };
            bench.announce(format!("slabs in memory: {}, {case}", scatter.name()));
            let index = points.index(slabs, built);
            note(bench, scatter, &case, &index, points.costs(&index, Bound::SLABS, 105).concat())?;
        }
    }
    let points = Points::new(Scatter::Uniform, rows);
    for (boxes, case) in
        [(Boxes::OFF, "2 × 12, full boxes"), (Boxes::ON, "2 × 12 and sides = 4, full boxes")]
    {
        bench.announce(format!("slabs in memory: {case}"));
        let index = points.index_with(Slabs::ON, boxes, rows);
        note(bench, Scatter::Uniform, case, &index, points.costs_of_full_boxes(&index, 45))?;
    }
    Ok(())
}

fn note(
    bench: &mut Bench,
    scatter: Scatter,
    case: &str,
    index: &Index<Memory>,
    costs: Vec<Cost>,
) -> Result<()> {
    let stats = index.stats()?;
    let values = [
        ("index_pages", median(costs.iter().map(|cost| cost.pages as f64))),
        ("worst_share_of_bound", worst(costs).share),
        ("slabs", stats.slabs.into()),
        ("bytes_per_row", f64::from(stats.pages) * 8192.0 / stats.entries as f64),
    ];
    bench.results.add(["slab model", scatter.name(), case, THREESIDED.name], &values);
    Ok(())
}
