//! Keeping the index out of bitmaps that cost more than they save.

use crate::pg::planner::{NewPath, Path, Table, hooks};

/// PostgreSQL takes each visit that a `BitmapAnd` saves for a random read, which would pay for thousands of our
/// densely packed entries. A visit to a cached page is worth only this many.
const ENTRIES_PER_VISIT: f64 = 20.0;

/// For fewer rows than this a bitmap is slower, though PostgreSQL takes it for cheaper. A plain scan of ours
/// already visits the rows of each index page in the table's order.
const MANY_ROWS: f64 = 200.0;

/// Adds an unordered index scan, and a bitmap scan of it if it has many rows.
pub(super) fn add_with_bitmap(scan: NewPath<'_>) {
    let bitmap = (scan.rows() >= MANY_ROWS).then(|| scan.through_bitmap());
    [scan].into_iter().chain(bitmap).for_each(NewPath::add);
}

/// Replaces those of PostgreSQL's bitmap scans in which our index does not pay.
pub fn drop_wasteful(table: Table<'_>) {
    drop_wasted_intersections(table);
    drop_small_bitmaps(table);
}

/// The plain scan stands in for the bitmap at the bitmap's cost, so that other indexes fare as they did.
fn drop_small_bitmaps<'p>(table: Table<'p>) {
    let is_small = |scan: &Path<'_>| {
        scan.index().is_some_and(hooks::is_ours)
            && !scan.is_disabled()
            && scan.index_work().is_some_and(|work| work.entries < MANY_ROWS)
    };
    let better: Vec<_> =
        table.paths().filter_map(|it| Some((it, it.bitmap_input().filter(is_small)?))).collect();
    let replace = |&(bitmap, scan): &(Path<'p>, Path<'p>)| {
        let mut plain = scan.copy()?;
        table.retain_paths(|it| it != scan && it != bitmap);
        plain.set_rows(bitmap.rows());
        plain.set_costs(scan.startup_cost(), scan.total_cost().min(bitmap.total_cost()));
        Some(plain)
    };
    // All go before any comes, since adding a path may free others.
    better.iter().filter_map(replace).collect::<Vec<_>>().into_iter().for_each(NewPath::add);
}

fn drop_wasted_intersections(table: Table<'_>) {
    let better: Vec<_> =
        table.paths().filter_map(|path| Some((path, without_ours(path)?))).collect();
    // All go before any comes, since adding a path may free others.
    if !better.is_empty() {
        table.retain_paths(|it| better.iter().all(|&(path, _)| path != it));
    }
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
