//! Making room in a full cover, and the inboxes that come of it.
//!
//! Where y keeps rising, every insert violates every cover above it. The outermost then becomes the
//! inbox of those within it. It alone takes a new entry, and passes on at one go all that it gives up.
//! A lowest node needs no inbox where it can have an insert buffer, which already brings entries in batches.

use super::append::{add_all_to_page, is_rising};
use super::buffer::keep_lacking;
use super::{Locked, NodeWriter, Tree};
use crate::data::{Entry, Result};
use crate::page::cover::{RawCover, Role};
use crate::page::entries::{Claim, EntryPage};
use crate::page::limits::TOO_LONG;
use crate::page::node::Node;
use crate::page::pack::Fit;
use crate::page::{Header, Link};
use crate::store::{Exclusive, Store, write_patch};

/// How full tightening leaves a cover, in percent.
const TIGHTENED_FILL: usize = 70;
/// The same for one that will soon be full again whatever it keeps.
pub(super) const RISING_FILL: usize = 25;

/// Makes room in a full cover by giving up its worst entries, which may include those `added`.
pub(crate) fn tighten<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    at: usize,
    mut locked: Locked<'s, S, Exclusive>,
    added: &[&Entry],
) -> Result<()> {
    let cover = writer.node.covers[at];
    let (side, page) = (cover.side(), EntryPage::read(locked.number, &locked.page)?);
    let mut entries = page.entries()?;
    entries.extend(added.iter().copied().cloned());
    let is_rising = is_rising(&entries, page.sorted(), side);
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
        let given_up = &ranked[fitting..];
        let children: Vec<_> = given_up.iter().map(|it| writer.node.find(it.key())).collect();
        let is_behind = |other: &RawCover| other.role() == Role::Behind && cover.encloses(other);
        copy_to_covers(tree, writer, given_up, &children, is_behind)?;
    }
    let allows_inbox = match tree.shape.format_version {
        1 => false,
        2 => true,
        _ => writer.node.header.level > 1,
    };
    if is_rising && allows_inbox && may_be_inbox(&writer.node, &cover) {
        put_behind(tree, writer, &cover)?;
        role = Role::Inbox;
    }
    let node = &mut writer.node;
    node.put_cover(Some(at), role, side, cover.children(), link, claim.limit);
    node.rising[side as usize] |= is_rising && tree.shape.has_buffers();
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

/// Gives each chosen cover those of the `entries` that it claims and lacks, in one write. `children` has the
/// child that each entry belongs to.
pub(super) fn copy_to_covers<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    entries: &[&Entry],
    children: &[usize],
    is_chosen: impl Fn(&RawCover) -> bool,
) -> Result<()> {
    let spanned = children.iter().min().zip(children.iter().max()).map(|(&min, &max)| min..max + 1);
    let Some(spanned) = spanned else { return Ok(()) };
    let mut share = Vec::with_capacity(entries.len());
    for at in 0..writer.node.covers.len() {
        let cover = writer.node.covers[at];
        if !cover.overlaps(&spanned) || !is_chosen(&cover) {
            continue;
        }
        let tie_words = writer.node.limit_tie_words(&cover);
        let may_violate = |&(entry, child): &(&&Entry, &usize)| {
            cover.children().contains(child)
                && cover.may_hold_word(entry.y)
                && cover.holds(entry.rank(), || tie_words) != Some(false)
        };
        share.clear();
        share.extend(entries.iter().zip(children).filter(may_violate).map(|(&entry, _)| entry));
        if share.is_empty() {
            continue;
        }
        let mut locked = tree.cover(&cover, writer.node.header.level, Exclusive)?;
        keep_lacking(&mut share, &EntryPage::read(locked.number, &locked.page)?)?;
        if !share.is_empty() && !add_all_to_page(tree, &mut locked, &share)? {
            tighten(tree, writer, at, locked, &share)?;
        }
    }
    Ok(())
}
