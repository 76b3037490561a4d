//! What a scan would read of a tree if it had no covers, going by a few catalogs.

use super::{Locked, Tree};
use crate::data::{Bounds, Filter, Result};
use crate::policy::PerCatalog;
use crate::store::{Shared, Store};

#[derive(Clone, Copy)]
pub(crate) struct Reach {
    pub pages: f64,
    /// The words of y in the filter's keys, whether it allows them or not. Open buckets are left out.
    pub y_words: Bounds,
}

pub(crate) fn reach<S: Store>(tree: &Tree<'_, S>, filter: &Filter) -> Result<Reach> {
    reach_below(tree, tree.root(Shared)?, filter)
}

/// Follows every child that is wanted if they are two at most, and otherwise the middle one.
fn reach_below<'s, S: Store>(
    tree: &Tree<'s, S>,
    locked: Locked<'s, S, Shared>,
    filter: &Filter,
) -> Result<Reach> {
    let (catalog, mut wanted) = (locked.catalog()?, PerCatalog::new());
    let (level, mut total) =
        (catalog.header.level - 1, Reach { pages: 1.0, y_words: Bounds::EMPTY });
    for child in catalog.find(filter.hull.start.get())?..=catalog.find(filter.hull.end.get())? {
        let slot = &catalog.children[child];
        let Some(link) = slot.link() else { continue };
        if !filter.hull_is_exact && !filter.meets(catalog.keys(child..child + 1)?) {
            continue;
        }
        let bounds = if level == 0 && slot.is_open() { Bounds::EMPTY } else { slot.y_bounds() };
        if slot.y_bounds().intersection(filter.y_words).is_empty() {
            total.y_words = total.y_words.union(bounds);
        } else {
            wanted.push((link, bounds));
        }
    }
    drop(locked);

    let (followed, times) = match wanted.len() {
        _ if level == 0 => (0..0, 0),
        len @ ..=2 => (0..len, 1),
        // One range of keys takes in about half of the children at its ends.
        len => (len / 2..len / 2 + 1, len - usize::from(filter.hull_is_exact)),
    };
    for (at, &(link, mut bounds)) in wanted.iter().enumerate() {
        if level == 0 {
            total.pages += 1.0;
        } else if followed.contains(&at) {
            let Some(locked) = tree.follow_child(link, level, Shared)? else {
                return tree.store.check_for_interrupts().map(|()| Reach::UNKNOWN);
            };
            let below = reach_below(tree, locked, filter)?;
            (total.pages, bounds) = (total.pages + below.pages * times as f64, below.y_words);
        }
        total.y_words = total.y_words.union(bounds);
    }
    Ok(total)
}

impl Reach {
    /// For a node that split just now.
    const UNKNOWN: Self = Self { pages: 64.0, y_words: Bounds::ALL };
}
