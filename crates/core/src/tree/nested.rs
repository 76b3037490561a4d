//! Proving that an insert which needs nothing of a lowest node needs nothing of the levels above it either.
//!
//! A lowest node is *nested* if each ancestor's bounds hold all of its own, and no ancestor's cover has a
//! looser limit than its top covers. A rebuild never makes a limit looser than those of its sources, and
//! VACUUM never narrows a bound beyond those below it. So only a write to the node's own catalog can end
//! that state, and every such write clears the flag that records it.

use super::{Locked, Tree};
use crate::data::{Key, OwnedRank, RankBounds, Result, Side};
use crate::page::catalog::Catalog;
use crate::page::cover::Role;
use crate::page::entries::EntryPage;
use crate::store::{Shared, Store, write_patch};

/// Sets the flag of the lowest node that owns `key`, if it is nested. The caller holds no lock.
#[cold]
pub(crate) fn note_if_nested<S: Store>(tree: &Tree<'_, S>, key: Key<'_>) -> Result<()> {
    let mut above = Vec::new();
    let Some(mut lowest) = tree.lock_path(key, &mut above)? else { return Ok(()) };
    let catalog = lowest.catalog()?;
    if above.is_empty() || catalog.is_nested() || catalog.is_due() {
        return Ok(());
    }
    let (bounds, Some(too_narrow)) =
        (catalog.bounds(), narrower_levels(tree, &catalog, &above, key)?)
    else {
        return Ok(());
    };
    if too_narrow.is_empty() {
        let flag = catalog.mark_as_nested();
        return write_patch(tree.store, &mut lowest.page, &flag);
    }
    // A node widens its bounds further than it must, and so can get ahead of its ancestors.
    drop((lowest, above));
    too_narrow.into_iter().rev().try_for_each(|level| widen(tree, key, level, bounds))
}

/// Reports damage if the lowest node that owns `key` has the flag and is not nested. The caller holds no lock.
pub(crate) fn check_nested<S: Store>(tree: &Tree<'_, S>, key: Key<'_>) -> Result<()> {
    let mut above = Vec::new();
    let Some(lowest) = tree.lock_path(key, &mut above)? else { return Ok(()) };
    let catalog = lowest.catalog()?;
    let is_right = !catalog.is_nested()
        || tree.shape.has_buffers()
            && narrower_levels(tree, &catalog, &above, key)?.is_some_and(|it| it.is_empty());
    lowest.number.ensure(is_right, "a flag is wrong")
}

/// The levels whose bounds do not hold all of a lowest node's. `None` if something else keeps it from being nested.
fn narrower_levels<S: Store>(
    tree: &Tree<'_, S>,
    lowest: &Catalog<'_>,
    above: &[Locked<'_, S, Shared>],
    key: Key<'_>,
) -> Result<Option<Vec<u8>>> {
    let (bounds, is_open) = (lowest.bounds(), lowest.has_open_child());
    let mut too_narrow = Vec::new();
    for locked in above {
        let ancestor = locked.catalog()?;
        let child = ancestor.find(key)?;
        if is_open && !ancestor.children[child].is_open() {
            return Ok(None);
        }
        if ancestor.bounds_of(child).union(bounds) != ancestor.bounds_of(child) {
            too_narrow.push(ancestor.header.level);
        }
    }
    // No cover spans an open node.
    for &side in tree.shape.sides.iter().filter(|_| !is_open) {
        if !has_loosest_limit(tree, lowest, above, key, side)? {
            return Ok(None);
        }
    }
    Ok(Some(too_narrow))
}

/// Whether a lowest node has a top cover on one side, and no ancestor's cover over it has a looser limit.
fn has_loosest_limit<S: Store>(
    tree: &Tree<'_, S>,
    lowest: &Catalog<'_>,
    above: &[Locked<'_, S, Shared>],
    key: Key<'_>,
    side: Side,
) -> Result<bool> {
    let top = lowest.covers.iter().find(|cover| {
        (cover.side(), cover.role()) == (side, Role::Plain)
            && cover.children().len() == lowest.children.len()
    });
    let Some(top) = top else { return Ok(false) };
    let limit_of = |cover, level| -> Result<Option<OwnedRank>> {
        let locked = tree.cover(cover, level, Shared)?;
        Ok(EntryPage::read(locked.number, &locked.page)?.limit()?.map(|limit| limit.to_owned()))
    };
    // Every insert violates a top cover that has no limit, and so visits the ancestors anyway.
    let Some(word) = top.limit_word() else { return Ok(true) };
    let mut own = None;
    for locked in above {
        let ancestor = locked.catalog()?;
        let child = ancestor.find(key)?;
        let spanning = ancestor.covers.iter().filter(|it| it.children().contains(&child));
        for cover in spanning.filter(|it| it.side() == side && it.may_hold_word(word)) {
            if cover.holds_all_of(word) {
                return Ok(false);
            }
            if own.is_none() {
                own = limit_of(top, 1)?;
            }
            let locked = tree.cover(cover, ancestor.header.level, Shared)?;
            let other = EntryPage::read(locked.number, &locked.page)?.limit()?;
            if own.as_ref().zip(other).is_none_or(|(own, other)| side.better(own.get(), other)) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

fn widen<S: Store>(tree: &Tree<'_, S>, key: Key<'_>, level: u8, bounds: RankBounds) -> Result<()> {
    let Some(mut writer) = tree.lock_node(key, level)? else { return Ok(()) };
    let child = writer.node.find(key);
    let slot = &mut writer.node.children[child];
    slot.bounds = slot.bounds.union(bounds);
    tree.write_node(&mut writer, &mut [])
}
