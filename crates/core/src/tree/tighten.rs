//! Making room in a full cover, and the inboxes that come of it.
//!
//! Where y keeps rising, every insert violates every cover above it. The outermost then becomes the
//! inbox of those within it. It alone takes a new entry, and passes on at one go all that it gives up.
//! These are the update buffers of Brodal, "External Memory Three-Sided Range Reporting and Top-k
//! Queries with Sublogarithmic Updates", section 4, for copies only.

use rustc_hash::FxHashSet;

use super::append::add_all_to_page;
use super::{Locked, NodeWriter, Tree};
use crate::data::{Entry, Result, Side};
use crate::page::cover::{RawCover, Role};
use crate::page::entries::{Claim, EntryPage};
use crate::page::frame::Field;
use crate::page::limits::TOO_LONG;
use crate::page::node::Node;
use crate::page::pack::Fit;
use crate::page::{Header, Link};
use crate::store::{Exclusive, Store, write_patch};

/// How full tightening leaves a cover, in percent.
const TIGHTENED_FILL: usize = 70;
/// The same for one that will soon be full again whatever it keeps.
pub(super) const RISING_FILL: usize = 25;

/// Makes room in a full cover by giving up its worst entries, which may include those `added`. Of those, the newest comes last.
pub(crate) fn tighten<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    at: usize,
    mut locked: Locked<'s, S, Exclusive>,
    added: &[&Entry],
) -> Result<()> {
    let cover = writer.node.covers[at];
    let (side, page) = (cover.side(), EntryPage::read(locked.number, &locked.page)?);
    let is_rising = added.last().is_some_and(|newest| page.is_rising(side, newest));
    let mut entries = page.entries()?;
    entries.extend(added.iter().copied().cloned());
    let mut ranked: Vec<&Entry> = entries.iter().collect();
    ranked.sort_by(|a, b| side.orient(a.cmp_rank(b)));

    let (fit, fill) =
        if is_rising { (Fit::Rising, RISING_FILL) } else { (Fit::Roomy, TIGHTENED_FILL) };
    let unlimited = Claim { keys: page.keys()?, limit: None };
    let fitting = tree.capacity().count_fitting(&unlimited, &ranked, fill).min(ranked.len() - 1);
    let limit = ranked[fitting].rank();
    let claim = Claim { limit: Some(limit), ..unlimited };
    let link = Link::renew(locked.number, &locked.page)?;
    let header = Header { stamp: link.stamp, ..page.header };
    let image = tree.capacity().pack(header, &claim, &ranked[..fitting], fit, 100);
    let image = image.ok_or_else(|| link.block.corrupt(TOO_LONG))?;

    let mut role = cover.role();
    if role == Role::Inbox {
        let from = ranked.partition_point(|entry| side.view(entry.y) < side.view(limit.y.word));
        let to = ranked.partition_point(|entry| cover.holds_all_of(entry.y));
        pass_on(tree, writer, &cover, &ranked[from..to.max(from)])?;
    }
    if is_rising && !tree.shape.is_first_format && may_be_inbox(&writer.node, &cover) {
        put_behind(tree, writer, &cover)?;
        role = Role::Inbox;
    }
    let node = &mut writer.node;
    node.put_cover(Some(at), side, cover.children(), link, claim.limit);
    node.covers[at] = node.covers[at].with_role(role);
    node.tightenings = node.tightenings.saturating_add(1);
    tree.write_node(writer, &mut [(&mut locked.page, &image)])
}

/// Whether a cover has others within it, and shares no child with any further one of its side.
fn may_be_inbox(node: &Node, cover: &RawCover) -> bool {
    let others = || node.covers.iter().filter(|it| it.side() == cover.side() && *it != cover);
    let is_within = |other: &RawCover| {
        cover.encloses(other) && !other.encloses(cover) && other.role() != Role::Inbox
    };
    others().any(is_within) && others().all(|it| is_within(it) || !it.overlaps(&cover.children()))
}

/// Marks the pages of the covers within an inbox, and then the working copy of the catalog.
fn put_behind<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    inbox: &RawCover,
) -> Result<()> {
    let level = writer.node.header.level;
    for cover in &mut writer.node.covers {
        if cover != inbox && inbox.encloses(cover) && cover.role() == Role::Plain {
            let mut locked = tree.cover(cover, level, Exclusive)?;
            let mark = EntryPage::read(locked.number, &locked.page)?.mark_as_behind();
            write_patch(tree.store, &mut locked.page, &mark)?;
            *cover = cover.with_role(Role::Behind);
        }
    }
    Ok(())
}

/// Gives each cover behind an inbox those of the `entries`, best first, that it claims and lacks.
fn pass_on<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    inbox: &RawCover,
    entries: &[&Entry],
) -> Result<()> {
    let children: Vec<_> = entries.iter().map(|entry| writer.node.find(entry.key())).collect();
    let mut share = Vec::with_capacity(entries.len());
    for at in 0..writer.node.covers.len() {
        let cover = writer.node.covers[at];
        if cover.role() != Role::Behind || !inbox.encloses(&cover) {
            continue;
        }
        share.clear();
        let is_spanned = |(_, child): &(_, &usize)| cover.children().contains(child);
        share.extend(entries.iter().zip(&children).rev().filter(is_spanned).map(|(&it, _)| it));
        if share.is_empty() {
            continue;
        }
        let mut locked = tree.cover(&cover, writer.node.header.level, Exclusive)?;
        keep_lacking(&mut share, &EntryPage::read(locked.number, &locked.page)?, cover.side())?;
        if !share.is_empty() && !add_all_to_page(tree, &mut locked, &share)? {
            tighten(tree, writer, at, locked, &share)?;
        }
    }
    Ok(())
}

/// The `entries` come worst first. A rebuild, or a pass that was interrupted, may have given the cover some of them.
fn keep_lacking(entries: &mut Vec<&Entry>, cover: &EntryPage<'_>, side: Side) -> Result<()> {
    if let Some(limit) = cover.limit()? {
        entries.drain(..entries.partition_point(|entry| !side.better(entry.rank(), limit)));
    }
    let (Some(worst), Some(best)) = (entries.first(), entries.last()) else { return Ok(()) };
    let mut rows = Vec::new();
    if let Some(test) = cover.frame.column(Field::Y).test(worst.y.min(best.y), worst.y.max(best.y))
    {
        cover.filter_rows(0..cover.len(), 1, [test], &mut rows);
    }
    if !rows.is_empty() {
        let held: FxHashSet<_> = rows.into_iter().map(|row| cover.tid(row.into())).collect();
        entries.retain(|entry| !held.contains(&entry.tid()));
    }
    Ok(())
}
