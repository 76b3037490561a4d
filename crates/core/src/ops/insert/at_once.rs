//! Writing an entry and its copies in one record. Where y keeps rising, nearly every insert has a copy for each level's inbox.

use arrayvec::ArrayVec;

use super::ancestors::{Report, report_on};
use super::place::Place;
use super::violations::{Arrival, Covers};
use super::{PathStep, Written};
use crate::data::Result;
use crate::page::Header;
use crate::page::catalog::Catalog;
use crate::page::entries::EntryPage;
use crate::store::{Exclusive, MAX_PAGES_PER_WRITE, Shared, Store};
use crate::tree::Tree;

type Few<T> = ArrayVec<T, MAX_PAGES_PER_WRITE>;

/// Adds the entry to its place, and does all that the lowest levels need, if none of their catalogs has changed since the
/// descent saw its `path` and none has to. Returns the report of the highest of those levels, or `None` having written nothing.
pub(super) fn write_at_once<S: Store>(
    tree: &Tree<'_, S>,
    arrival: Arrival<'_>,
    path: &[PathStep],
    place: Place,
) -> Result<Option<(Written, Report)>> {
    let entry = arrival.entry;
    // Upper levels seldom need a copy otherwise, and whoever changes one would wait for all who hold it.
    let levels = if path.iter().any(|it| it.has_inbox) { MAX_PAGES_PER_WRITE - 1 } else { 1 };
    let path = &path[path.len().saturating_sub(levels)..];
    let (mut catalogs, mut is_open, mut report) = (Few::new(), None, None);
    let mut covers = ArrayVec::<_, { MAX_PAGES_PER_WRITE - 1 }>::new();
    for &PathStep { link, level, edition, child, .. } in path {
        // Nothing is held for the first link. Each other is listed by the catalog above, which is held and has not changed.
        let page = tree.store.lock(link.block, Shared)?;
        let header = Header::read(link.block, &page)?;
        if (header.stamp, header.level, header.edition) != (link.stamp, level, edition) {
            return Ok(None);
        }
        let catalog = Catalog::read(link.block, &page)?;
        let is_settled = !catalog.is_due()
            && is_open.is_none_or(|is_open| is_open == catalog.has_open_child())
            && catalog.admits(child, entry.rank_prefix());
        let take = |cover: &_| {
            Ok(!tree.policy(level).defers_violations() && covers.try_push((*cover, level)).is_ok())
        };
        if !is_settled || !Covers::of(&catalog).each_needing(tree, child, arrival, take)? {
            return Ok(None);
        }
        is_open = Some(catalog.children[child].is_open());
        report.get_or_insert_with(|| report_on(tree, &catalog));
        catalogs.push(page);
    }

    let (mut pages, mut appends) = (Few::new(), Few::new());
    let Some(prepared) = place.prepare(tree, entry)? else { return Ok(None) };
    appends.push(prepared.append);
    pages.push(prepared.locked.page);
    // The root's cover comes last, since every insert waits for it.
    for (cover, level) in covers.iter().rev() {
        let locked = tree.cover(cover, *level, Exclusive)?;
        let page = EntryPage::read(locked.number, &locked.page)?;
        let Some(append) = page.append(entry, tree.shape.max_rows.into()) else { return Ok(None) };
        appends.push(append);
        pages.push(locked.page);
    }
    let changes: Few<_> = appends.iter().map(|append| append.change()).collect();
    let mut edits: Few<_> = pages.iter_mut().zip(changes.iter().map(|it| it.edit())).collect();
    tree.store.write(&mut edits)?;
    let written = Written { place, calls_for_drain: prepared.calls_for_drain };
    Ok(report.map(|report| (written, Report { was_copied: !covers.is_empty(), ..report })))
}
