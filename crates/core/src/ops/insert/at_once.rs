//! Copying an entry at all levels in one write. Where y keeps rising, nearly every insert has a copy for each level's inbox.

use arrayvec::ArrayVec;

use super::PathStep;
use super::ancestors::covers_to_copy_to;
use crate::data::{Entry, Result};
use crate::page::Header;
use crate::page::catalog::Catalog;
use crate::page::entries::EntryPage;
use crate::store::{Exclusive, MAX_PAGES_PER_WRITE, Shared, Store};
use crate::tree::Tree;

type Few<T> = ArrayVec<T, MAX_PAGES_PER_WRITE>;

/// Does all that the levels need, if no catalog has changed since the descent saw its `path` and none has to. Otherwise it
/// writes nothing, and returns false.
pub(super) fn copy_at_once<S: Store>(
    tree: &Tree<'_, S>,
    entry: &Entry,
    path: &[PathStep],
) -> Result<bool> {
    if path.len() > MAX_PAGES_PER_WRITE {
        return Ok(false);
    }
    let (mut catalogs, mut covers, mut is_open) = (Few::new(), Few::new(), None);
    for &PathStep { link, level, edition, child, .. } in path {
        // The link is good: it is the root's, or is listed by the catalog above, which is held and has not changed.
        let page = tree.store.lock(link.block, Shared)?;
        let header = Header::read(link.block, &page)?;
        if (header.stamp, header.level, header.edition) != (link.stamp, level, edition) {
            return Ok(false);
        }
        let catalog = Catalog::read(link.block, &page)?;
        let is_settled = !catalog.is_due()
            && is_open.is_none_or(|is_open| is_open == catalog.has_open_child())
            && catalog.admits(child, entry.rank_prefix());
        let mut take = |&cover| {
            !tree.policy(level).defers_violations() && covers.try_push((cover, level)).is_ok()
        };
        if !is_settled || !covers_to_copy_to(&catalog, child, entry).all(&mut take) {
            return Ok(false);
        }
        is_open = Some(catalog.children[child].is_open());
        catalogs.push(page);
    }

    // The root's cover comes last, since every insert waits for it.
    let (mut pages, mut appends) = (Few::new(), Few::new());
    for (cover, level) in covers.iter().rev() {
        let locked = tree.cover(cover, *level, Exclusive)?;
        let page = EntryPage::read(locked.number, &locked.page)?;
        if cover.holds_all_of(entry.y)
            || page.limit()?.is_none_or(|limit| cover.side().better(entry.rank(), limit))
        {
            let Some(append) = page.append(entry, tree.shape.max_rows.into()) else {
                return Ok(false);
            };
            appends.push(append);
            pages.push(locked.page);
        }
    }
    let changes: Few<_> = appends.iter().map(|append| append.change()).collect();
    let mut edits: Few<_> = pages.iter_mut().zip(changes.iter().map(|it| it.edit())).collect();
    if !edits.is_empty() {
        tree.store.write(&mut edits)?;
    }
    Ok(true)
}
