//! Keeping the index out of a `BitmapAnd` where it costs more than it saves.
//!
//! To PostgreSQL each visit saved is worth a random read, for which our dense pages give it thousands of
//! entries. A cached visit is worth only a dozen or two.

use crate::pg::planner::{Path, Table, hooks};

const ENTRIES_PER_VISIT: f64 = 20.0;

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
