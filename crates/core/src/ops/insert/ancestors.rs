//! Telling each level, bottom-up, about an entry that is already in its bucket.

use super::PathStep;
use crate::data::{Entry, Result, TieWords};
use crate::page::Header;
use crate::page::catalog::Catalog;
use crate::page::cover::{RawCover, Role, inbox_of};
use crate::page::entries::EntryPage;
use crate::store::{Exclusive, LockMode, Shared, Store, write_patch};
use crate::tree::append::add_to_page;
use crate::tree::auxiliary::{add_to_auxiliary, defer_violation};
use crate::tree::rebuild::finish_epoch;
use crate::tree::slots::refresh_slot;
use crate::tree::tighten::tighten;
use crate::tree::{Locked, NodeWriter, Tree};

/// Whether a cover can hold the entry already: a rebuild may have copied it from the level below.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Copied {
    No,
    Perhaps,
}

/// What a level needs besides appends to its covers, in rising order of cost.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    Nothing,
    WiderBounds,
    Rewrite,
}

/// What the level above must know of a level.
#[derive(Clone, Copy)]
pub(super) struct Report {
    level: u8,
    is_root: bool,
    has_open_child: bool,
    /// Whether this insert changed the node's summary.
    changed: bool,
}

/// `path` is what the descent saw. Limits are not nested, and an earlier insert may have
/// stopped half-way, so no level is skipped on the strength of the one below. `below` is of any level that has been told.
pub(super) fn update_ancestors<S: Store>(
    tree: &Tree<'_, S>,
    entry: &Entry,
    path: &[PathStep],
    mut below: Option<Report>,
) -> Result<()> {
    while below.is_none_or(|below| !below.is_root) {
        let level = below.map_or(1, |below| below.level + 1);
        let seen = path.iter().find(|seen| seen.level == level);
        below = Some(update_ancestor(tree, level, entry, seen, below)?);
    }
    Ok(())
}

fn update_ancestor<S: Store>(
    tree: &Tree<'_, S>,
    level: u8,
    entry: &Entry,
    seen: Option<&PathStep>,
    below: Option<Report>,
) -> Result<Report> {
    let locked = lock_owner(tree, level, entry, seen, Shared)?;
    let catalog = locked.catalog()?;
    let unchanged =
        seen.filter(|seen| (seen.link, seen.edition) == (catalog.link(), catalog.header.edition));
    let (child, copied) = match unchanged {
        Some(seen) => (seen.child, Copied::No),
        None => (catalog.find(entry.key())?, Copied::Perhaps),
    };
    let slot = &catalog.children[child];
    let mut need = if catalog.bounds_of(child).contains(entry.rank_prefix()) {
        Need::Nothing
    } else {
        Need::WiderBounds
    };
    if catalog.is_due()
        || catalog.takes_for_dead(child, entry.rank_prefix())
        || below.is_some_and(|below| below.changed || below.has_open_child != slot.is_open())
    {
        need = Need::Rewrite;
    }
    if !copy_in_place(tree, &catalog, child, entry, copied)? {
        need = Need::Rewrite;
    }
    let report = report_on(tree, &catalog);
    drop(locked);
    if need == Need::Nothing {
        return Ok(report);
    }

    let mut locked = lock_owner(tree, level, entry, seen, Exclusive)?;
    let catalog = locked.catalog()?;
    let (child, report) = (catalog.find(entry.key())?, report_on(tree, &catalog));
    if need == Need::WiderBounds {
        let widening = catalog.widen(child, entry.rank_prefix());
        write_patch(tree.store, &mut locked.page, &widening)?;
        return Ok(report);
    }
    let mut writer = NodeWriter::new(locked)?;
    let before = writer.node.summary();
    update_node(tree, &mut writer, child, entry)?;
    let after = writer.node.summary();
    Ok(Report { has_open_child: after.open, changed: after != before, ..report })
}

pub(super) fn report_on<S: Store>(tree: &Tree<'_, S>, catalog: &Catalog<'_>) -> Report {
    let is_root = catalog.number == tree.region.root();
    Report {
        level: catalog.header.level,
        is_root,
        has_open_child: catalog.has_open_child(),
        changed: false,
    }
}

/// Locks the catalog that now owns the entry at `level`. There is one, because the entry keeps
/// its bucket from being unlinked.
fn lock_owner<'s, S: Store, M: LockMode>(
    tree: &Tree<'s, S>,
    level: u8,
    entry: &Entry,
    seen: Option<&PathStep>,
    mode: M,
) -> Result<Locked<'s, S, M>> {
    if let Some(PathStep { link, .. }) = seen {
        let page = tree.store.lock(link.block, mode)?;
        let header = Header::read(link.block, &page)?;
        if (header.stamp, header.level) == (link.stamp, level) {
            return Ok(Locked { number: link.block, page });
        }
    }
    let locked = tree.descend(entry.key(), level, mode, |_, _| {})?;
    let found = locked.catalog()?.header.level == level;
    locked.number.ensure(found, "the catalog has a gap where an entry is")?;
    Ok(locked)
}

/// Makes the copies that need no change to the catalog, and says whether those were all.
#[inline]
fn copy_in_place<S: Store>(
    tree: &Tree<'_, S>,
    catalog: &Catalog<'_>,
    child: usize,
    entry: &Entry,
    copied: Copied,
) -> Result<bool> {
    let level = catalog.header.level;
    let mut violated = covers_to_copy_to(catalog, child, entry);
    if tree.policy(level).defers_violations() {
        return match (violated.next(), catalog.auxiliary()) {
            (Some(_), Some(link)) => add_to_auxiliary(tree, link, level, entry),
            (violated, _) => Ok(violated.is_none()),
        };
    }
    violated.try_fold(true, |all, cover| {
        Ok(copy_to(tree, cover, level, entry, copied)?.is_none() && all)
    })
}

/// Those that the catalog cannot rule out.
#[inline(always)]
pub(super) fn covers_to_copy_to<'c>(
    catalog: &Catalog<'c>,
    child: usize,
    entry: &Entry,
) -> impl Iterator<Item = &'c RawCover> {
    catalog.covers.iter().filter(move |cover| {
        may_violate(cover, child, entry, || catalog.limit_tie_words(cover))
            && !is_left_to_inbox(catalog.covers, cover, entry)
    })
}

/// Copies the entry if the cover's claim calls for it. Returns the cover if it is too full.
fn copy_to<'s, S: Store>(
    tree: &Tree<'s, S>,
    cover: &RawCover,
    level: u8,
    entry: &Entry,
    copied: Copied,
) -> Result<Option<Locked<'s, S, Exclusive>>> {
    let mut locked = tree.cover(cover, level, Exclusive)?;
    let page = EntryPage::read(locked.number, &locked.page)?;
    let violates = page.limit()?.is_none_or(|limit| cover.side().better(entry.rank(), limit));
    if !violates || copied == Copied::Perhaps && page.contains(entry) {
        return Ok(None);
    }
    Ok((!add_to_page(tree, &mut locked, entry)?).then_some(locked))
}

/// Does everything that the entry can need of one node.
fn update_node<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    child: usize,
    entry: &Entry,
) -> Result<()> {
    let level = writer.node.header.level;
    if level > 1 {
        refresh_slot(tree, writer, child)?;
    }
    // An inbox goes first, since tightening it changes what the covers behind it must take.
    let mut order: Vec<_> = (0..writer.node.covers.len()).collect();
    order.sort_by_key(|&at| writer.node.covers[at].role() != Role::Inbox);
    for at in order {
        let cover = writer.node.covers[at];
        if !may_violate(&cover, child, entry, || writer.node.limit_tie_words(&cover))
            || is_left_to_inbox(&writer.node.covers, &cover, entry)
        {
            continue;
        }
        if tree.policy(level).defers_violations() {
            defer_violation(tree, writer, entry)?;
            break;
        }
        if let Some(full) = copy_to(tree, &cover, level, entry, Copied::Perhaps)? {
            tighten(tree, writer, at, full, &[entry])?;
        }
    }
    let (slot, prefix) = (&mut writer.node.children[child], entry.rank_prefix());
    let revives = slot.live_bound.take_if(|bound| bound.excludes(prefix)).is_some();
    if revives || !slot.bounds.contains(prefix) {
        slot.bounds = slot.bounds.including(prefix);
        tree.write_node(writer, &mut [])?;
    }
    finish_epoch(tree, writer)
}

#[inline(always)]
fn is_left_to_inbox(covers: &[RawCover], cover: &RawCover, entry: &Entry) -> bool {
    inbox_of(covers, cover).is_some_and(|inbox| inbox.holds_all_of(entry.y))
}

#[inline(always)]
fn may_violate(
    cover: &RawCover,
    child: usize,
    entry: &Entry,
    limit_tie_words: impl FnOnce() -> TieWords,
) -> bool {
    // Most covers span other children or have a better limit, and which cannot be predicted.
    let near = (cover.children().start <= child)
        & (child < cover.children().end)
        & cover.may_hold_word(entry.y);
    near && cover.may_hold(entry.rank(), limit_tie_words)
}
