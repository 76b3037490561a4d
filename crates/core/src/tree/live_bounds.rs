//! Telling a lowest node where the live entries of its buckets start. Until VACUUM, a queue's scans would
//! otherwise read every page of its finished jobs.

use super::{Locked, NodeWriter, Tree};
use crate::data::{Key, RankBounds, RankPrefix, Result, Side, Tid};
use crate::page::catalog::{Catalog, LiveBound};
use crate::page::entries::EntryPage;
use crate::store::{Exclusive, Shared, Store};

/// Sets the live bounds of the node that owns `key`. The caller holds no lock. It takes the node exclusively, and
/// every catalog above it shared.
#[cold]
pub(crate) fn set_live_bounds<S: Store>(
    tree: &Tree<'_, S>,
    key: Key<'_>,
    side: Side,
) -> Result<()> {
    let mut above = Vec::new();
    let Some(lowest) = lock_path(tree, key, &mut above)? else { return Ok(()) };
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
    // An insert into an open child tells nobody.
    for slot in writer.node.children.iter_mut().filter(|slot| !slot.open) {
        let Some(link) = slot.link else { continue };
        let bucket = tree.child(link, 0, Shared)?;
        // A rebuild may have lost the marks that the present bound rests on.
        let known = slot.live_bound.filter(|bound| bound.side == side);
        let [best_live, best] =
            best_ranks(&EntryPage::read(link.block, &bucket.page)?, side, &dead, known);
        let bound = Some(LiveBound { side, best: best_live });
        if best_live != best && slot.live_bound != bound {
            (slot.live_bound, changed) = (bound, true);
        }
    }
    if changed { tree.write_node(&mut writer, &mut []) } else { Ok(()) }
}

/// `None` if the key is in a gap, or the tree has just grown.
fn lock_path<'s, S: Store>(
    tree: &Tree<'s, S>,
    key: Key<'_>,
    above: &mut Vec<Locked<'s, S, Shared>>,
) -> Result<Option<Locked<'s, S, Exclusive>>> {
    let mut locked = tree.root(Shared)?;
    if locked.catalog()?.header.level == 1 {
        drop(locked);
        let root = tree.root(Exclusive)?;
        return Ok((root.catalog()?.header.level == 1).then_some(root));
    }
    loop {
        let catalog = locked.catalog()?;
        let level = catalog.header.level - 1;
        let Some(link) = catalog.children[catalog.find(key)?].link() else { return Ok(None) };
        above.push(locked);
        if level == 1 {
            return tree.child(link, level, Exclusive).map(Some);
        }
        locked = tree.child(link, level, Shared)?;
    }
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

/// Of a bucket's live entries, and of all.
fn best_ranks(
    page: &EntryPage<'_>,
    side: Side,
    dead: &[Tid],
    known: Option<LiveBound>,
) -> [RankPrefix; 2] {
    let [mut best_live, mut best] = [RankBounds::EMPTY.best(side); 2];
    for row in 0..page.len() {
        let prefix = page.rank_prefix(row);
        if prefix.is_better(best, side) {
            best = prefix;
        }
        if prefix.is_better(best_live, side)
            && !page.is_dead(row)
            && !known.is_some_and(|bound| bound.excludes(prefix))
            && dead.binary_search(&page.tid(row)).is_err()
        {
            best_live = prefix;
        }
    }
    [best_live, best]
}
