//! Telling each level, bottom-up, about an entry that is already in its bucket or its insert buffer.

use super::PathStep;
use super::violations::{Arrival, Covers};
use crate::data::{Entry, Result};
use crate::page::Header;
use crate::page::catalog::Catalog;
use crate::page::cover::{RawCover, Role};
use crate::page::entries::EntryPage;
use crate::store::{Exclusive, LockMode, Shared, Store, write_patch};
use crate::tree::append::add_to_page;
use crate::tree::buffer::{add_violation, defer_violation};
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
    pub level: u8,
    pub is_root: bool,
    pub has_open_child: bool,
    /// Whether this insert changed the node's summary.
    pub changed: bool,
    /// Whether a cover of this level or of one below needed a copy.
    pub was_copied: bool,
}

/// `path` is what the descent saw. Limits are not nested, and an earlier insert may have
/// stopped half-way, so no level is skipped on the strength of the one below. `below` is of any level that has been told.
/// Returns whether any cover needed a copy.
pub(super) fn update_ancestors<S: Store>(
    tree: &Tree<'_, S>,
    arrival: Arrival<'_>,
    path: &[PathStep],
    mut below: Option<Report>,
) -> Result<bool> {
    while below.is_none_or(|below| !below.is_root) {
        let level = below.map_or(1, |below| below.level + 1);
        let seen = path.iter().find(|seen| seen.level == level);
        below = Some(update_ancestor(tree, level, arrival, seen, below)?);
    }
    Ok(below.is_some_and(|root| root.was_copied))
}

fn update_ancestor<S: Store>(
    tree: &Tree<'_, S>,
    level: u8,
    arrival: Arrival<'_>,
    seen: Option<&PathStep>,
    below: Option<Report>,
) -> Result<Report> {
    let entry = arrival.entry;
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
    let mut was_copied = below.is_some_and(|below| below.was_copied);
    Covers::of(&catalog).each_needing(tree, child, arrival, |cover| {
        was_copied = true;
        if !copy_in_place(tree, &catalog, cover, entry, copied)? {
            need = Need::Rewrite;
        }
        // One copy in the buffer serves every static list.
        Ok(!tree.policy(level).defers_violations())
    })?;
    let report = Report { was_copied, ..report_on(tree, &catalog) };
    drop(locked);
    if need == Need::Nothing {
        return Ok(report);
    }

    let mut locked = lock_owner(tree, level, entry, seen, Exclusive)?;
    let catalog = locked.catalog()?;
    let (child, report) =
        (catalog.find(entry.key())?, Report { was_copied, ..report_on(tree, &catalog) });
    if need == Need::WiderBounds {
        let widening = catalog.widen(child, entry.rank_prefix());
        write_patch(tree.store, &mut locked.page, &widening)?;
        return Ok(report);
    }
    let mut writer = NodeWriter::new(locked)?;
    let before = writer.node.summary();
    update_node(tree, &mut writer, child, arrival)?;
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
        was_copied: false,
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

/// Gives a cover its copy if that needs no change to the catalog, and says whether it could.
#[inline]
fn copy_in_place<S: Store>(
    tree: &Tree<'_, S>,
    catalog: &Catalog<'_>,
    cover: &RawCover,
    entry: &Entry,
    copied: Copied,
) -> Result<bool> {
    let level = catalog.header.level;
    match tree.policy(level).defers_violations() {
        true => catalog.buffer().map_or(Ok(false), |link| add_violation(tree, link, level, entry)),
        false => Ok(copy_to(tree, cover, level, entry, copied)?.is_none()),
    }
}

/// Copies an entry that violates a cover, unless the cover has it. Returns the cover if it is too full.
fn copy_to<'s, S: Store>(
    tree: &Tree<'s, S>,
    cover: &RawCover,
    level: u8,
    entry: &Entry,
    copied: Copied,
) -> Result<Option<Locked<'s, S, Exclusive>>> {
    let mut locked = tree.cover(cover, level, Exclusive)?;
    let page = EntryPage::read(locked.number, &locked.page)?;
    if copied == Copied::Perhaps && page.contains(entry) {
        return Ok(None);
    }
    Ok((!add_to_page(tree, &mut locked, entry)?).then_some(locked))
}

/// Does everything that the entry can need of one node.
fn update_node<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    child: usize,
    arrival: Arrival<'_>,
) -> Result<()> {
    let (level, entry) = (writer.node.header.level, arrival.entry);
    if level > 1 {
        refresh_slot(tree, writer, child)?;
    }
    // An inbox goes first, since tightening it changes what the covers behind it must take.
    let mut order: Vec<_> = (0..writer.node.covers.len()).collect();
    order.sort_by_key(|&at| writer.node.covers[at].role() != Role::Inbox);
    for at in order {
        let (node, cover) = (&writer.node, writer.node.covers[at]);
        let tie_words = |cover: &RawCover| node.limit_tie_words(cover);
        let covers = Covers { all: &node.covers, level, tie_words };
        if !covers.needs_copy(tree, &node.covers[at], child, arrival, &mut None)? {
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
