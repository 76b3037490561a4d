//! Telling a lowest node where the live entries of its buckets start. Until VACUUM, a queue's scans would
//! otherwise read every page of its finished jobs.

use super::buffer::entries_with;
use super::{NodeWriter, Tree};
use crate::data::{Entry, Key, RankBounds, RankPrefix, Result, Side, Tid};
use crate::page::catalog::{Catalog, LiveBound};
use crate::page::entries::EntryPage;
use crate::store::{Shared, Store};

/// Sets the live bounds of the node that owns `key`. The caller holds no lock. It takes the node exclusively, and
/// every catalog above it shared.
#[cold]
pub(crate) fn set_live_bounds<S: Store>(
    tree: &Tree<'_, S>,
    key: Key<'_>,
    side: Side,
) -> Result<()> {
    let mut above = Vec::new();
    let Some(lowest) = tree.lock_path(key, &mut above)? else { return Ok(()) };
    // A mark is left where a scan read the entry, which is most often a cover. While the node is held, no
    // insert that reuses one of these TIDs can pass it.
    let mut dead = Vec::new();
    for locked in &above {
        let catalog = locked.catalog()?;
        let child = catalog.find(key)?;
        add_marked(tree, &catalog, side, Some(child), &mut dead)?;
    }
    add_marked(tree, &lowest.catalog()?, side, None, &mut dead)?;
    drop(above);
    dead.sort_unstable();

    let (mut writer, mut changed) = (NodeWriter::new(lowest)?, false);
    let waiting = tree.waiting(writer.node.buffer, 1, writer.node.all_keys())?;
    // An insert into an open child tells nobody.
    for slot in writer.node.children.iter_mut().filter(|slot| !slot.open) {
        let Some(link) = slot.link else { continue };
        let bucket = tree.child(link, 0, Shared)?;
        // A rebuild may have lost the marks that the present bound rests on.
        let known = slot.live_bound.filter(|bound| bound.side == side);
        let entries = entries_with(&EntryPage::read(link.block, &bucket.page)?, &waiting)?;
        let [best_live, best] = best_ranks(&entries, side, &dead, known);
        let bound = Some(LiveBound { side, best: best_live });
        if best_live != best && slot.live_bound != bound {
            (slot.live_bound, changed) = (bound, true);
        }
    }
    if changed { tree.write_node(&mut writer, &mut []) } else { Ok(()) }
}

/// Appends the TIDs that are marked in a node's covers of one side: all of them, or those that span a `child`.
fn add_marked<S: Store>(
    tree: &Tree<'_, S>,
    catalog: &Catalog<'_>,
    side: Side,
    child: Option<usize>,
    dead: &mut Vec<Tid>,
) -> Result<()> {
    for cover in catalog.covers.iter().filter(|cover| cover.side() == side) {
        if child.is_none_or(|child| cover.children().contains(&child)) {
            let locked = tree.cover(cover, catalog.header.level, Shared)?;
            let page = EntryPage::read(locked.number, &locked.page)?;
            dead.extend((0..page.len()).filter(|&row| page.is_dead(row)).map(|row| page.tid(row)));
        }
    }
    Ok(())
}

/// The best rank of a bucket's live entries, and that of all its entries.
fn best_ranks(
    entries: &[Entry],
    side: Side,
    dead: &[Tid],
    known: Option<LiveBound>,
) -> [RankPrefix; 2] {
    let [mut best_live, mut best] = [RankBounds::EMPTY.best(side); 2];
    for entry in entries {
        let prefix = entry.rank_prefix();
        if prefix.is_better(best, side) {
            best = prefix;
        }
        if prefix.is_better(best_live, side)
            && !entry.tag.is_dead()
            && !known.is_some_and(|bound| bound.excludes(prefix))
            && dead.binary_search(&entry.tid()).is_err()
        {
            best_live = prefix;
        }
    }
    [best_live, best]
}
