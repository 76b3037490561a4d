//! A path for `count(*)` that counts within the index's pages.

use super::describe::{Leftover, full_scan};
use super::probe::Probe;
use super::usable_indexes;
use crate::nodes::count::Count;
use crate::pg::planner::{CpuCosts, IndexInfo, NewNode, Path, Stage, Table};

/// Fewer rows than this are counted sooner than another path is planned.
const LEAST_ROWS: f64 = 500.0;
const SMALL_COST: f64 = 500.0;

/// One table's part in the count.
struct Part<'p> {
    path: Path<'p>,
    counts_in_pages: bool,
    cost: f64,
}

pub fn add_path<'p>(input: Stage<'p>, aggregation: Stage<'p>) -> Option<()> {
    let query = aggregation.query();
    let tables = (input.rows() >= LEAST_ROWS).then(|| input.tables())??;
    tables.iter().any(|&table| usable_indexes(table).next().is_some()).then_some(())?;
    let counts = query.counts()?;
    let parts = tables.into_iter().map(cheapest_part).collect::<Option<Vec<_>>>()?;
    // No partition is pruned while it runs, so those that it must read in the ordinary way have to be small.
    let ordinary_cost: f64 =
        parts.iter().filter(|part| !part.counts_in_pages).map(|part| part.cost).sum();
    (ordinary_cost < SMALL_COST && parts.iter().any(|part| part.counts_in_pages)).then_some(())?;
    let node = NewNode {
        children: parts.iter().map(|part| part.path).collect(),
        numbers: parts.iter().map(|part| part.counts_in_pages.into()).collect(),
        ..NewNode::default()
    };
    let (path, cost) = (
        node.into_aggregation::<Count>(aggregation, &counts),
        parts.iter().map(|part| part.cost).sum(),
    );
    path.set_costs(cost, cost);
    path.add();
    Some(())
}

fn cheapest_part(table: Table<'_>) -> Option<Part<'_>> {
    let path = table.cheapest_path().filter(|path| table.is_plain() && !path.is_parameterized())?;
    let ordinary = Part {
        path,
        counts_in_pages: false,
        cost: path.total_cost() + path.rows() * CpuCosts::current().operator,
    };
    let own = usable_indexes(table).filter_map(part_in_pages);
    own.chain([ordinary]).min_by(|a, b| {
        (a.path.is_disabled(), a.cost)
            .partial_cmp(&(b.path.is_disabled(), b.cost))
            .unwrap_or(std::cmp::Ordering::Equal)
    })
}

fn part_in_pages(index: IndexInfo<'_>) -> Option<Part<'_>> {
    let (scan, leftover) = full_scan(index, &Probe::open(index)?.layout, &[]);
    let path = (leftover == Leftover::Nothing)
        .then(|| scan.into_path())
        .filter(|path| path.is_index_only())?;
    let (cpu, visible) = (CpuCosts::current(), index.table().all_visible_share());
    let per_row = (1.0 - visible) * cpu.operator - visible * (cpu.tuple + cpu.index_tuple);
    let cost = (path.total_cost() + path.index_work()?.entries * per_row).max(path.startup_cost());
    Some(Part { path, counts_in_pages: true, cost })
}
