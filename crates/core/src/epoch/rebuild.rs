//! Rebuilding some of a node's covers from the level directly below.
//!
//! Covers are independent claims, so each is replaced in a write of its own, together with the
//! catalog. An interrupted rebuild leaves a mix of old and new covers, all of them true.

use std::ops::Range;

use crate::entry::{Entry, Side};
use crate::epoch::ranking::{Ranked, rank_all};
use crate::epoch::sweep::{ALPHA, Top, fuse, sweep};
use crate::epoch::{self, closed_runs};
use crate::error::Result;
use crate::insert::TOO_LONG;
use crate::page::block::{Block, Claim};
use crate::page::catalog::RawCover;
use crate::page::node::Node;
use crate::page::pack::Fit;
use crate::page::{Header, Kind, Link};
use crate::store::{Lock, Store};
use crate::tree::{Held, Locked, Tree};
use crate::upper::{Upper, cover_each, empst, exponential};

/// How full a new cover is, in percent. The rest is for violations.
const COVER_FILL: usize = 92;

/// A copy of one bucket or cover.
struct Source {
    entries: Vec<Entry>,
    limit: Option<Entry>,
    bytes: usize,
}

impl Source {
    fn read<S: Store>(locked: Locked<'_, S>, violations: &[Entry]) -> Result<Self> {
        let block = Block::read(locked.number, &locked.page)?;
        let limit = block.limit()?.map(|limit| limit.to_owned().0);
        Ok(Self { entries: block.entries_with(violations)?, limit, bytes: block.entry_bytes() })
    }

    fn top(&self, child: usize, side: Side) -> Top<'_> {
        let limit = self.limit.as_ref().map(|limit| Ranked::new(limit, side));
        Top { children: child..child + 1, entries: rank_all(&self.entries, side), limit }
    }
}

/// The covers that a rebuild has yet to replace.
type Outdated = Vec<Link>;

impl<'s, S: Store> Tree<'s, S> {
    /// Rebuilds whatever is due in the node.
    pub(crate) fn finish_epoch(&self, held: &mut Held<'s, S>) -> Result<()> {
        // Each round settles at least one child, so this bound only matters on a damaged page.
        for _ in 0..held.node.children.len() {
            match self.due(&held.node) {
                Some(range) => self.rebuild(held, range)?,
                None => break,
            }
        }
        Ok(())
    }

    fn rebuild(&self, held: &mut Held<'s, S>, mut range: Range<usize>) -> Result<()> {
        let all = 0..held.node.children.len();
        let overlaps = |cover: &RawCover, range: &Range<usize>| {
            cover.children().start < range.end && range.start < cover.children().end
        };
        let kept = held.node.covers.iter().filter(|cover| !overlaps(cover, &range)).count();
        if kept + self.sides().len() * range.len().div_ceil(ALPHA - 1) > self.shape.fanout.into() {
            range = all.clone();
        }
        let outdated = held.node.covers.iter().filter(|cover| overlaps(cover, &range));
        let mut outdated: Outdated = outdated.map(RawCover::link).collect();
        let wear = std::mem::replace(&mut held.node.wear, Node::WORN_OUT);

        let intervals = match self.upper_at(held.node.header.level) {
            Upper::Epst => None,
            Upper::Empst => Some(empst::begin_epoch(&mut held.node, self.shape.fanout)),
            Upper::Exponential => Some(exponential::intervals(&held.node)),
        };
        for run in closed_runs(&held.node, range.clone()) {
            let own: Option<Vec<_>> = intervals
                .as_ref()
                .map(|all| all.iter().filter(|it| run.contains(&it.start)).cloned().collect());
            let is_swept = run.len() >= ALPHA || run == all && run.len() > 1;
            if own.as_ref().map_or(is_swept, |own| !own.is_empty()) {
                self.cover_run(held, run, own.as_deref(), &mut outdated)?;
            }
        }
        while let Some(at) = take_outdated(&held.node, &mut outdated) {
            self.drop_cover(held, at)?;
        }
        self.drop_auxiliary(held)?;
        held.node.wear = if range == all { 0 } else { wear };
        self.publish(held, &mut [])
    }

    /// Makes a cover of each of the `intervals`, or else lets the sweep choose.
    fn cover_run(
        &self,
        held: &mut Held<'s, S>,
        run: Range<usize>,
        intervals: Option<&[Range<usize>]>,
        outdated: &mut Outdated,
    ) -> Result<()> {
        // Buckets serve both sides, so they are read and sorted once.
        let shares_sources = held.node.header.level == 1;
        for sides in self.sides().chunks(if shares_sources { 2 } else { 1 }) {
            let mut sources = Vec::with_capacity(run.len());
            for child in &held.node.children[run.clone()] {
                let mut own = Vec::with_capacity(1);
                if let Some(link) = child.link {
                    self.gather(link, held.node.header.level - 1, sides[0], &mut own)?;
                }
                sources.push(own);
            }
            let capacity = self.capacity(&sources);
            let mut tops: Vec<Top> = Vec::with_capacity(run.len());
            for (child, own) in run.clone().zip(&sources) {
                let parts: Vec<_> = own.iter().map(|source| source.top(child, sides[0])).collect();
                tops.push(match <[Top; 1]>::try_from(parts) {
                    Ok([top]) => top,
                    Err(parts) => Top {
                        children: child..child + 1,
                        ..fuse(&parts, sides[0], self.room().max_rows)
                    },
                });
            }
            let mirrored = sides.get(1).map(|&side| (side, tops.iter().map(mirror).collect()));
            for (side, tops) in [(sides[0], tops)].into_iter().chain(mirrored) {
                let cover = |blocks: &[_]| self.write_cover(held, blocks, side, capacity, outdated);
                match intervals {
                    Some(intervals) => cover_each(tops, intervals.iter().cloned(), cover)?,
                    None => sweep(tops, side, capacity, cover)?,
                }
            }
        }
        Ok(())
    }

    /// Reads the fewest blocks that span a child: normally the bucket, or the node's top cover.
    fn gather(&self, link: Link, level: u8, side: Side, out: &mut Vec<Source>) -> Result<()> {
        let locked = self.child(link, level, Lock::Shared)?;
        if level == 0 {
            out.push(Source::read(locked, &[])?);
            return Ok(());
        }
        let catalog = locked.catalog()?;
        catalog.verify_covers()?;
        let all = 0..catalog.children.len();
        let violations = self.violations(&catalog)?;
        for (children, cover) in epoch::blocks(catalog.covers, side, all, usize::MAX) {
            match (cover, catalog.children[children.start].link()) {
                (Some(cover), _) => {
                    out.push(Source::read(self.cover(cover, level, Lock::Shared)?, &violations)?)
                }
                (None, Some(link)) => self.gather(link, level - 1, side, out)?,
                (None, None) => {}
            }
        }
        Ok(())
    }

    /// About how many entries like these fill a cover.
    fn capacity(&self, sources: &[Vec<Source>]) -> usize {
        let (rows, bytes) = sources.iter().flatten().fold((1, 1), |(rows, bytes), source| {
            (rows + source.entries.len(), bytes + source.bytes)
        });
        let room = self.room();
        ((room.page_len * rows / bytes).min(room.max_rows) * COVER_FILL / 100).max(1)
    }

    fn write_cover<'a>(
        &self,
        held: &mut Held<'s, S>,
        blocks: &[Top<'a>],
        side: Side,
        capacity: usize,
        outdated: &mut Outdated,
    ) -> Result<Top<'a>> {
        let (room, node) = (self.room(), &held.node);
        let mut top = fuse(blocks, side, capacity);
        let keys = node.keys(top.children.clone());
        let fitting = |top: &Top| {
            let claim = Claim { keys: keys.clone(), limit: top.limit.map(|at| at.entry.rank()) };
            room.count_fitting(&claim, &top.entries, COVER_FILL)
        };
        let mut count = fitting(&top);
        if count == top.entries.len() && count >= capacity {
            // The best entries pack better than the rest.
            top = fuse(blocks, side, room.max_rows);
            count = fitting(&top);
        }
        top.limit = top.entries.get(count).copied().or(top.limit);
        top.entries.truncate(count);

        let level = node.header.level;
        let reused = take_outdated(node, outdated);
        let (link, mut page) = match reused {
            Some(at) => {
                let old = self.cover(&node.covers[at], level, Lock::Exclusive)?;
                (Link::renew(old.number, &old.page)?, old.page)
            }
            None => self.allocate()?,
        };
        let header = Header::new(Kind::Cover(side), self.region, level, link.stamp);
        let claim = Claim { keys, limit: top.limit.map(|at| at.entry.rank()) };
        let image = room.pack(header, &claim, &top.entries, Fit::Tight, 100);
        let image = image.ok_or_else(|| node.number.corrupt(TOO_LONG))?;
        let cover = RawCover::new(side, top.children.clone(), link, claim.limit);
        match reused {
            Some(at) => held.node.covers[at] = cover,
            None => held.node.covers.push(cover),
        }
        self.publish(held, &mut [(&mut page, &image)])?;
        Ok(top)
    }
}

/// The position in the catalog of one more cover to replace.
fn take_outdated(node: &Node, outdated: &mut Outdated) -> Option<usize> {
    let link = outdated.pop()?;
    node.covers.iter().position(|cover| cover.link() == link)
}

/// A whole bucket, seen from the other side.
fn mirror<'a>(top: &Top<'a>) -> Top<'a> {
    let entries = top.entries.iter().rev().map(|ranked| ranked.mirrored()).collect();
    Top { children: top.children.clone(), entries, limit: None }
}
