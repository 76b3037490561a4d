//! The start of a short scan by key: straight down to its first bucket, as in a B-tree.
//!
//! Planning makes a task for the rest of each catalog on the way, which a scan for one row never uses.
//! A dive leaves a single task for all the keys beyond the bucket, which starts from the root again.

use std::ops::Range;

use super::companion::Companion;
use super::task::{Step, Task, open_catalog};
use crate::data::{Filter, Key, Result, Side};
use crate::page::catalog::Catalog;
use crate::store::Store;
use crate::tree::Tree;

/// Narrows a task that starts at the root to the first bucket that may have a match, and gives the rest of
/// its keys to `put_off`. Leaves the task as it is if the way down is not plain, and so needs planning.
pub(super) fn dive<S: Store>(
    tree: &Tree<'_, S>,
    task: &mut Task,
    filter: &Filter,
    side: Side,
    skip_dead: bool,
    mut on_root: impl FnMut(&Catalog<'_>),
    put_off: impl FnOnce(Task),
) -> Result<()> {
    let hull = &filter.hull;
    let keys = task.keys.start.get().max(hull.start.get())..task.keys.end.get().min(hull.end.get());
    let mut step = Step::Root;
    loop {
        let Some(page) = open_catalog(tree, &step, skip_dead)? else { return Ok(()) };
        let catalog = page.catalog()?;
        if let Step::Root = step {
            on_root(&catalog);
        }
        let Some(child) = first_child(&catalog, &keys, filter, side)? else { return Ok(()) };
        let link = catalog.children[child].link().expect("a gap is never the first child");
        let level = catalog.header.level - 1;
        step = Step::Child { link, level, exhausted: None };
        if level > 0 {
            continue;
        }
        let edge = catalog.start(child + usize::from(side == Side::Low))?;
        if keys.start < edge && edge < keys.end {
            let rest = if side == Side::Low { edge..keys.end } else { keys.start..edge };
            put_off(task.part(rest, None, Step::Root));
            match side {
                Side::Low => task.keys.end = edge.to_owned(),
                Side::High => task.keys.start = edge.to_owned(),
            }
        }
        (task.step, task.companion) = (step, Companion::buffer_of(&catalog));
        return Ok(());
    }
}

/// The first child from one `side` of the `keys` that may have a match.
#[inline(always)]
fn first_child(
    catalog: &Catalog<'_>,
    keys: &Range<Key<'_>>,
    filter: &Filter,
    side: Side,
) -> Result<Option<usize>> {
    let mut child = catalog.find(if side == Side::Low { keys.start } else { keys.end })?;
    while let Some(slot) = catalog.children.get(child) {
        let own = catalog.keys(child..child + 1)?;
        let (is_before, is_after) = (own.end <= keys.start, keys.end <= own.start);
        if if side == Side::Low { is_after } else { is_before } {
            break;
        }
        let has_entries = slot.link().is_some() && !slot.y_bounds().is_empty();
        if has_entries && !(is_before || is_after) && (filter.hull_is_exact || filter.meets(own)) {
            return Ok(Some(child));
        }
        child = if side == Side::Low { child + 1 } else { child.wrapping_sub(1) };
    }
    Ok(None)
}
