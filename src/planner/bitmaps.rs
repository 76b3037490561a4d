//! Keeping the index out of bitmaps that cost more than they save.

use crate::pg::planner::{Path, Table, hooks};

/// To PostgreSQL each visit saved is worth a random read, for which our dense pages give it thousands of
/// entries. A cached visit is worth only this many.
const ENTRIES_PER_VISIT: f64 = 20.0;

/// For fewer rows than this a bitmap is slower, though PostgreSQL takes it for cheaper. A plain scan of ours
/// already visits the rows of each page in the table's order.
pub const MANY_ROWS: f64 = 200.0;

/// The plain scan takes the bitmap's cost too, so that other indexes fare as they did.
pub fn drop_small_bitmaps(table: Table<'_>) {
    let is_small = |scan: &Path<'_>| {
        scan.index().is_some_and(hooks::is_ours)
            && !scan.is_disabled()
            && scan.index_work().is_some_and(|work| work.entries < MANY_ROWS)
    };
    let better: Vec<_> =
        table.paths().filter_map(|it| Some((it, it.bitmap_input().filter(is_small)?))).collect();
    for &(bitmap, scan) in &better {
        // It may be listed itself, and the list is in the order of cost.
        table.remove_path(scan);
        table.remove_path(bitmap);
        scan.set_rows(bitmap.rows());
        scan.set_costs(scan.startup_cost(), scan.total_cost().min(bitmap.total_cost()));
    }
    better.into_iter().for_each(|(_, scan)| scan.add());
}

pub fn drop_wasted_intersections(table: Table<'_>) {
    let better: Vec<_> =
        table.paths().filter_map(|path| Some((path, without_ours(path)?))).collect();
    // All go before any comes, since adding a path may free others.
    better.iter().for_each(|&(path, _)| table.remove_path(path));
    better.into_iter().for_each(|(_, scan)| scan.through_bitmap().add());
}

/// The scan of another index that would do better alone.
fn without_ours(bitmap: Path<'_>) -> Option<Path<'_>> {
    let (scans, entries) = (bitmap.intersected_scans(), |it: Path<'_>| {
        it.index_work().map_or(0.0, |work| work.entries)
    });
    let (ours, others): (Vec<_>, Vec<_>) = scans
        .into_iter()
        .partition(|it| it.index_scans().iter().any(|it| it.index().is_some_and(hooks::is_ours)));
    let alone = others
        .into_iter()
        .filter(|it| it.index().is_some() && it.parameters() == bitmap.parameters());
    let best = alone.min_by(|&a, &b| entries(a).total_cmp(&entries(b)))?;
    (ours.into_iter().map(entries).sum::<f64>() > ENTRIES_PER_VISIT * entries(best)).then_some(best)
}
