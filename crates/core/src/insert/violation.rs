//! Telling each level, bottom-up, about an entry that is already in its bucket.

use crate::entry::Entry;
use crate::error::Result;
use crate::insert::{Seen, TOO_LONG};
use crate::page::block::{Block, Claim};
use crate::page::catalog::{Catalog, Outline, RawCover};
use crate::page::pack::Fit;
use crate::page::{Header, Link};
use crate::store::{Lock, Store};
use crate::tree::{Held, Locked, Tree};
use crate::upper::Upper;

/// How full tightening leaves a cover, in percent.
const TIGHTENED_FILL: usize = 70;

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
    Amendment,
}

/// What the level above must know of a level.
#[derive(Clone, Copy)]
struct Report {
    is_root: bool,
    has_open_child: bool,
    /// Whether this insert changed the node's outline.
    changed: bool,
}

impl<'s, S: Store> Tree<'s, S> {
    /// `path` is what the descent saw. Limits are not nested, and an earlier insert may have
    /// stopped half-way, so no level is skipped on the strength of the one below.
    pub(crate) fn announce(&self, entry: &Entry, path: &[Seen]) -> Result<()> {
        let mut below = None;
        for level in 1.. {
            let seen = path.iter().find(|seen| seen.level == level);
            let report = self.announce_at(level, entry, seen, below)?;
            if report.is_root {
                break;
            }
            below = Some(report);
        }
        Ok(())
    }

    fn announce_at(
        &self,
        level: u8,
        entry: &Entry,
        seen: Option<&Seen>,
        below: Option<Report>,
    ) -> Result<Report> {
        let locked = self.relock(level, entry, seen, Lock::Shared)?;
        let catalog = locked.catalog()?;
        let unchanged = seen
            .filter(|seen| (seen.link, seen.edition) == (catalog.link(), catalog.header.edition));
        let (child, copied) = match unchanged {
            Some(seen) => (seen.child, Copied::No),
            None => (catalog.find(entry.key())?, Copied::Perhaps),
        };
        let slot = &catalog.children[child];
        let mut need =
            if slot.bounds().contains(entry.y) { Need::Nothing } else { Need::WiderBounds };
        if catalog.is_due()
            || below.is_some_and(|below| below.changed || below.has_open_child != slot.is_open())
        {
            need = Need::Amendment;
        }
        if !self.copy_in_place(&catalog, child, entry, copied)? {
            need = Need::Amendment;
        }
        let report = self.report(&catalog);
        drop(locked);
        if need == Need::Nothing {
            return Ok(report);
        }

        let mut locked = self.relock(level, entry, seen, Lock::Exclusive)?;
        let catalog = locked.catalog()?;
        let (child, report) = (catalog.find(entry.key())?, self.report(&catalog));
        if need == Need::WiderBounds {
            catalog.widen(child, entry.y).write(self.store, &mut locked.page)?;
            return Ok(report);
        }
        let mut held = Held::new(locked)?;
        let before = held.node.outline();
        self.amend(&mut held, child, entry)?;
        let after = held.node.outline();
        Ok(Report { has_open_child: after.open, changed: after != before, ..report })
    }

    fn report(&self, catalog: &Catalog<'_>) -> Report {
        let is_root = catalog.number == self.region.root();
        Report { is_root, has_open_child: catalog.has_open_child(), changed: false }
    }

    /// Locks the catalog that now owns the entry at `level`. There is one, because the entry keeps
    /// its bucket from being unlinked.
    fn relock(
        &self,
        level: u8,
        entry: &Entry,
        seen: Option<&Seen>,
        lock: Lock,
    ) -> Result<Locked<'s, S>> {
        if let Some(Seen { link, .. }) = seen {
            let page = self.store.lock(link.block, lock)?;
            let header = Header::read(link.block, &page)?;
            if (header.stamp, header.level) == (link.stamp, level) {
                return Ok(Locked { number: link.block, page });
            }
        }
        let locked = self.descend(entry.key(), level, lock, |_, _| {})?;
        let found = locked.catalog()?.header.level == level;
        locked.number.ensure(found, "the catalog has a gap where an entry is")?;
        Ok(locked)
    }

    /// Makes the copies that need no change to the catalog, and says whether those were all.
    #[inline]
    fn copy_in_place(
        &self,
        catalog: &Catalog<'_>,
        child: usize,
        entry: &Entry,
        copied: Copied,
    ) -> Result<bool> {
        let level = catalog.header.level;
        let mut violated = catalog.covers.iter().filter(|cover| may_violate(cover, child, entry));
        if self.upper_at(level) == Upper::Empst {
            return match (violated.next(), catalog.auxiliary()) {
                (Some(_), Some(link)) => self.add_to_auxiliary(link, level, entry),
                (violated, _) => Ok(violated.is_none()),
            };
        }
        violated.try_fold(true, |all, cover| {
            Ok(self.copy_to(cover, level, entry, copied)?.is_none() && all)
        })
    }

    /// Copies the entry if the cover's claim calls for it. Returns the cover if it is too full.
    fn copy_to(
        &self,
        cover: &RawCover,
        level: u8,
        entry: &Entry,
        copied: Copied,
    ) -> Result<Option<Locked<'s, S>>> {
        let mut locked = self.cover(cover, level, Lock::Exclusive)?;
        let block = Block::read(locked.number, &locked.page)?;
        let violates = block.limit()?.is_none_or(|limit| cover.side().better(entry.rank(), limit));
        if !violates || copied == Copied::Perhaps && block.contains(entry) {
            return Ok(None);
        }
        Ok((!self.add_to_block(&mut locked, entry)?).then_some(locked))
    }

    /// Does everything that the entry can need of one node.
    fn amend(&self, held: &mut Held<'s, S>, child: usize, entry: &Entry) -> Result<()> {
        let level = held.node.header.level;
        if level > 1 {
            self.follow_outline(held, child)?;
        }
        for at in 0..held.node.covers.len() {
            let cover = held.node.covers[at];
            if !may_violate(&cover, child, entry) {
                continue;
            }
            if self.upper_at(level) == Upper::Empst {
                self.set_aside(held, entry)?;
                break;
            }
            if let Some(full) = self.copy_to(&cover, level, entry, Copied::Perhaps)? {
                self.tighten(held, at, full, entry)?;
            }
        }
        let bounds = &mut held.node.children[child].bounds;
        if !bounds.contains(entry.y) {
            *bounds = bounds.including(entry.y);
            self.publish(held, &mut [])?;
        }
        self.finish_epoch(held)
    }

    /// Makes room in a full cover by giving up its worst entries, which may include the new one.
    fn tighten(
        &self,
        held: &mut Held<'s, S>,
        at: usize,
        mut locked: Locked<'s, S>,
        entry: &Entry,
    ) -> Result<()> {
        let cover = held.node.covers[at];
        let block = Block::read(locked.number, &locked.page)?;
        let mut entries = block.entries()?;
        entries.push(entry.clone());
        entries.sort_by(|a, b| cover.side().orient(a.cmp_rank(b)));

        let unlimited = Claim { keys: block.keys()?, limit: None };
        let fitting = self.room().count_fitting(&unlimited, &entries, TIGHTENED_FILL);
        let (kept, dropped) = entries.split_at(fitting.min(entries.len() - 1));
        let claim = Claim { limit: Some(dropped[0].rank()), ..unlimited };
        let link = Link::renew(locked.number, &locked.page)?;
        let header = Header { stamp: link.stamp, ..block.header };
        let image = self.room().pack(header, &claim, kept, Fit::Roomy, 100);
        let image = image.ok_or_else(|| link.block.corrupt(TOO_LONG))?;

        held.node.covers[at] = RawCover::new(cover.side(), cover.children(), link, claim.limit);
        held.node.wear = held.node.wear.saturating_add(1);
        self.publish(held, &mut [(&mut locked.page, &image)])
    }

    /// Brings a child node's slot in line with its outline: it is open exactly when it has an open
    /// child, it has the node's weight, and the hints name its top covers.
    pub(crate) fn follow_outline(&self, held: &mut Held<'s, S>, child: usize) -> Result<()> {
        let slot = &held.node.children[child];
        let Some(link) = slot.link else { return Ok(()) };
        let (was_open, level) = (slot.open, held.node.header.level - 1);
        let locked =
            self.child(link, level, if was_open { Lock::Exclusive } else { Lock::Shared })?;
        let Outline { open, tops, weight } = locked.catalog()?.outline();
        let slot = &mut held.node.children[child];
        let hints_moved = (slot.tops, slot.weight) != (tops, weight);
        (slot.tops, slot.weight) = (tops, weight);
        match (was_open, open) {
            (false, true) => {
                drop(locked);
                self.drop_covers(held, |children| children.contains(&child))?;
                held.node.children[child].open();
                self.publish(held, &mut [])
            }
            (true, false) => {
                // The new stamp stops an insert that saw this child open from relying on that.
                let mut below = Held::new(locked)?;
                below.node.move_to(Link::renew(link.block, &below.page)?);
                held.node.children[child].replace(below.node.as_child(false));
                let image = self.encode(&mut below.node)?;
                self.publish(held, &mut [(&mut below.page, &image)])
            }
            _ if hints_moved => self.publish(held, &mut []),
            _ => Ok(()),
        }
    }
}

#[inline(always)]
fn may_violate(cover: &RawCover, child: usize, entry: &Entry) -> bool {
    // Most covers span other children or have a better limit, and which cannot be predicted.
    let near = (cover.children().start <= child)
        & (child < cover.children().end)
        & cover.may_hold_word(entry.y);
    near && cover.may_hold(entry.rank())
}
