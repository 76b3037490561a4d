//! Rebuilding some of a node's covers from the level directly below.
//!
//! Covers are independent claims, so each is replaced in a write of its own, together with the
//! catalog. An interrupted rebuild leaves a mix of old and new covers, all of them true.

use std::ops::Range;

use super::buffer::entries_with;
use super::tighten::RISING_FILL;
use super::{Locked, NodeWriter, Tree};
use crate::data::{Entry, OwnedRank, Rank, Result, Side, memory};
use crate::page::cover::{RawCover, Role, inbox_of};
use crate::page::entries::{Claim, EntryPage};
use crate::page::limits::TOO_LONG;
use crate::page::node::Node;
use crate::page::pack::Fit;
use crate::page::{Header, Kind, Link};
use crate::policy::children::{self, closed_runs};
use crate::policy::layout::Layout;
use crate::policy::ranking::{Abbreviation, Ranked, rank_all};
use crate::policy::sweep::{Piece, fuse};
use crate::policy::{Due, Replaces};
use crate::store::{Exclusive, Shared, Store};

/// How full a new cover is, in percent. The rest is for violations.
const COVER_FILL: usize = 92;
/// The same in a node whose covers have been filling up. A fuller one would soon be rewritten again.
const GROWING_FILL: usize = 75;

/// A copy of one bucket or cover.
struct Source {
    entries: Vec<Entry>,
    limit: Option<Entry>,
    bytes: usize,
}

impl Source {
    fn read<S: Store>(locked: Locked<'_, S, Shared>, waiting: &[Entry]) -> Result<Self> {
        let page = EntryPage::read(locked.number, &locked.page)?;
        let limit = page.limit()?.map(|limit| limit.to_owned().0);
        let entries = entries_with(&page, waiting)?;
        let bytes = page.entry_bytes() * entries.len() / page.len().max(1);
        Ok(Self { entries, limit, bytes })
    }

    fn piece(&self, child: usize, side: Side, abbreviation: &Abbreviation) -> Piece<'_> {
        let limit = self.limit.as_ref().map(|limit| Ranked::new(limit, side, abbreviation));
        Piece {
            children: child..child + 1,
            entries: rank_all(&self.entries, side, abbreviation),
            limit,
        }
    }
}

/// The covers that a rebuild has yet to replace.
type Outdated = Vec<Link>;

/// Rebuilds whatever is due in the node.
pub(crate) fn finish_epoch<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
) -> Result<()> {
    // Each round settles at least one child, so this bound only matters on a damaged page.
    for _ in 0..writer.node.children.len() {
        match tree.due(&writer.node) {
            Some(due) => rebuild(tree, writer, due)?,
            None => break,
        }
    }
    Ok(())
}

fn rebuild<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    mut due: Due,
) -> Result<()> {
    let node = &writer.node;
    let is_outdated = |due: &Due, cover: &RawCover| {
        due.includes(cover) || inbox_of(&node.covers, cover).is_some_and(|it| due.includes(it))
    };
    let kept = node.covers.iter().filter(|cover| !is_outdated(&due, cover)).count();
    if kept + due.new_covers() > tree.shape.fanout.into() {
        due = Due::all(node, tree.shape.sides);
    }
    let mut outdated: Vec<_> = node.covers.iter().filter(|it| is_outdated(&due, it)).collect();
    // They are taken from the end, and an inbox must outlast the covers behind it.
    outdated.sort_by_key(|cover| cover.role() != Role::Inbox);
    let mut outdated: Outdated = outdated.into_iter().map(RawCover::link).collect();
    let is_growing = !matches!(node.tightenings, 0 | Node::MUST_REBUILD);
    let fills = Side::BOTH.map(|side| match (node.is_rising(side), is_growing) {
        (true, _) => (Fit::Rising, RISING_FILL),
        (false, true) => (Fit::Roomy, GROWING_FILL),
        (false, false) => (Fit::Tight, COVER_FILL),
    });
    let ends_epoch = due.children.len() == node.children.len() && due.replaces == Replaces::All;
    let tightenings = std::mem::replace(&mut writer.node.tightenings, Node::MUST_REBUILD);

    let policy = tree.policy(writer.node.header.level);
    policy.begin_epoch(&mut writer.node);
    for run in closed_runs(&writer.node, due.children.clone()) {
        let layout = match due.replaces {
            Replaces::Nothing => Some(Layout::Intervals(vec![run.clone()])),
            _ => policy.layout(&writer.node, &run, tree.shape.fanout),
        };
        if let Some(layout) = layout {
            cover_run(tree, writer, run, due.sides, fills, &layout, &mut outdated)?;
        }
    }
    while let Some(at) = take_outdated(&writer.node, &mut outdated) {
        tree.drop_cover(writer, at)?;
    }
    if policy.defers_violations() {
        tree.drop_buffer(writer)?;
    }
    for &side in due.sides.iter().filter(|_| ends_epoch) {
        writer.node.rising[side as usize] = false;
    }
    writer.node.tightenings = if ends_epoch { 0 } else { tightenings };
    tree.write_node(writer, &mut [])
}

fn cover_run<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    run: Range<usize>,
    sides: &[Side],
    fills: [(Fit, usize); 2],
    layout: &Layout,
    outdated: &mut Outdated,
) -> Result<()> {
    // Buckets serve both sides, so they are read and sorted once.
    let shares_sources = writer.node.header.level == 1;
    let buffer = writer.node.buffer.filter(|_| shares_sources);
    let waiting = tree.waiting(buffer, 1, writer.node.keys(run.clone()))?;
    for sides in sides.chunks(if shares_sources { 2 } else { 1 }) {
        let mut sources = Vec::with_capacity(run.len());
        for child in &writer.node.children[run.clone()] {
            let mut own = Vec::with_capacity(1);
            if let Some(link) = child.link {
                read_sources(
                    tree,
                    link,
                    writer.node.header.level - 1,
                    sides[0],
                    &waiting,
                    &mut own,
                )?;
            }
            sources.push(own);
        }
        let rows_per_page = rows_per_page(tree, &sources);
        let all = sources.iter().flatten().flat_map(|it| it.entries.iter().chain(&it.limit));
        let abbreviation = if tree.shape.rank_list.is_empty() {
            Abbreviation::WORD_OF_Y
        } else {
            Abbreviation::fitting(all)
        };
        let mut pieces: Vec<Piece> = Vec::with_capacity(run.len());
        for (child, own) in run.clone().zip(&sources) {
            memory::check()?;
            let parts: Vec<_> =
                own.iter().map(|source| source.piece(child, sides[0], &abbreviation)).collect();
            pieces.push(match <[Piece; 1]>::try_from(parts) {
                Ok([piece]) => piece,
                Err(parts) => Piece {
                    children: child..child + 1,
                    ..fuse(&parts, sides[0], tree.capacity().max_rows)
                },
            });
        }
        let mirror_all =
            |&side| pieces.iter().map(mirror).collect::<Result<_>>().map(|all| (side, all));
        let mirrored = sides.get(1).map(mirror_all).transpose()?;
        for (side, pieces) in [(sides[0], pieces)].into_iter().chain(mirrored) {
            let (fit, fill) = fills[side as usize];
            let size = CoverSize { rows: (rows_per_page * fill / 100).max(1), fill, fit };
            let cover = |pieces: &[_]| write_cover(tree, writer, pieces, side, size, outdated);
            layout.make_covers(pieces, side, size.rows, cover)?;
        }
    }
    Ok(())
}

/// Reads the fewest pieces that span a child: normally the bucket, or the node's top cover. A bucket is read with
/// the entries that are `waiting` for it.
fn read_sources<S: Store>(
    tree: &Tree<'_, S>,
    link: Link,
    level: u8,
    side: Side,
    waiting: &[Entry],
    out: &mut Vec<Source>,
) -> Result<()> {
    let locked = tree.child(link, level, Shared)?;
    if level == 0 {
        out.push(Source::read(locked, waiting)?);
        return Ok(());
    }
    let catalog = locked.catalog()?;
    catalog.verify_covers()?;
    let all = 0..catalog.children.len();
    // After an interrupted rebuild, a cover that is behind an inbox may be the widest at its start.
    let whole: Vec<_> =
        catalog.covers.iter().copied().filter(|it| it.role() != Role::Behind).collect();
    let pieces: Vec<_> = children::pieces(&whole, side, all, usize::MAX).collect();
    let needs_buffer = pieces
        .iter()
        .any(|(_, cover)| cover.map_or(level == 1, |cover| tree.relies_on_buffer(cover, level)));
    let buffer = catalog.buffer().filter(|_| needs_buffer);
    let waiting = tree.waiting(buffer, level, catalog.all_keys()?)?;
    for (children, cover) in pieces {
        match (cover, catalog.children[children.start].link()) {
            (Some(cover), _) => {
                out.push(Source::read(tree.cover(cover, level, Shared)?, &waiting)?)
            }
            (None, Some(link)) => read_sources(tree, link, level - 1, side, &waiting, out)?,
            (None, None) => {}
        }
    }
    Ok(())
}

/// About how many entries like these fill a page.
fn rows_per_page<S: Store>(tree: &Tree<'_, S>, sources: &[Vec<Source>]) -> usize {
    let (rows, bytes) = sources
        .iter()
        .flatten()
        .fold((1, 1), |(rows, bytes), source| (rows + source.entries.len(), bytes + source.bytes));
    let room = tree.capacity();
    (room.page_len * rows / bytes).min(room.max_rows)
}

/// What a new cover should hold.
#[derive(Clone, Copy)]
struct CoverSize {
    /// Roughly.
    rows: usize,
    /// In percent.
    fill: usize,
    fit: Fit,
}

fn write_cover<'s, 'a, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    pieces: &[Piece<'a>],
    side: Side,
    size: CoverSize,
    outdated: &mut Outdated,
) -> Result<Piece<'a>> {
    let (room, node) = (tree.capacity(), &writer.node);
    let mut piece = fuse(pieces, side, size.rows);
    let keys = node.keys(piece.children.clone());
    let fitting = |piece: &Piece| {
        let claim = Claim { keys: keys.clone(), limit: piece.limit.map(|at| at.entry.rank()) };
        room.count_fitting(&claim, &piece.entries, size.fill)
    };
    let mut count = fitting(&piece);
    if count == piece.entries.len() && count >= size.rows {
        // The best entries pack better than the rest.
        piece = fuse(pieces, side, room.max_rows);
        count = fitting(&piece);
    }
    piece.limit = piece.entries.get(count).copied().or(piece.limit);
    piece.entries.truncate(count);

    let level = node.header.level;
    let reused = take_outdated(node, outdated);
    let (link, mut page) = match reused {
        Some(at) => {
            let old = tree.cover(&node.covers[at], level, Exclusive)?;
            (Link::renew(old.number, &old.page)?, old.page)
        }
        None => tree.allocate()?,
    };
    // A top cover takes its copies at once, so that a scan can follow a hint to it and skip the catalog.
    let is_buffered =
        level == 1 && tree.shape.has_buffers() && piece.children.len() < node.children.len();
    let header = Header::new(Kind::Cover(side), tree.region, level, link.stamp);
    let header = Header { may_be_behind: is_buffered, ..header };
    let claim = Claim { keys, limit: piece.limit.map(|at| at.entry.rank()) };
    let image = room.pack(header, &claim, &piece.entries, size.fit, 100);
    let image = image.ok_or_else(|| node.number.corrupt(TOO_LONG))?;
    let limit = claim.limit.map(Rank::to_owned);
    writer.node.put_cover(
        reused,
        if is_buffered { Role::Buffered } else { Role::Plain },
        side,
        piece.children.clone(),
        link,
        limit.as_ref().map(OwnedRank::get),
    );
    tree.write_node(writer, &mut [(&mut page, &image)])?;
    Ok(piece)
}

/// The position in the catalog of one more cover to replace.
fn take_outdated(node: &Node, outdated: &mut Outdated) -> Option<usize> {
    let link = outdated.pop()?;
    node.covers.iter().position(|cover| cover.link() == link)
}

/// A whole bucket, seen from the other side.
fn mirror<'a>(piece: &Piece<'a>) -> Result<Piece<'a>> {
    let entries = memory::collect(piece.entries.iter().rev().map(|ranked| ranked.mirrored()))?;
    Ok(Piece { children: piece.children.clone(), entries, limit: None })
}
