//! The sweep that decides which covers a node has (Brodal, "External Memory Three-Sided Range
//! Reporting and Top-k Queries with Sublogarithmic Updates", section 2).
//!
//! A line moves from the worst rank to the best. Whenever the entries that are still better than
//! the line in `ALPHA` neighbouring pieces fit one page, those pieces fuse into a cover whose limit
//! is the line. So at any limit, any `ALPHA` neighbouring pieces hold over a page of better entries.

use std::ops::Range;

use super::ranking::{Ranked, merge};
use crate::data::{Result, Side};

/// How many pieces fuse into one cover. Covers then take 1/(ALPHA - 1) of the buckets' space a side.
pub(crate) const ALPHA: usize = 4;

/// Every entry below some children that is better than a limit, best first.
#[derive(Clone)]
pub(crate) struct Piece<'a> {
    pub children: Range<usize>,
    pub entries: Vec<Ranked<'a>>,
    pub limit: Option<Ranked<'a>>,
}

/// A limit that lets in at least `count` entries of the pieces, and not many more, unless one of
/// their own limits is stricter.
fn cutoff<'a>(pieces: &[Piece<'a>], side: Side, count: usize) -> Option<Ranked<'a>> {
    let step = count.div_ceil(24).max(1);
    let nth = count.div_ceil(step);
    let mut samples = Vec::with_capacity(pieces.len() * (nth + 1));
    for piece in pieces {
        samples.extend(piece.entries.iter().skip(step - 1).step_by(step).take(nth + 1));
    }
    let sampled = (nth < samples.len())
        .then(|| *samples.select_nth_unstable_by(nth, |a: &Ranked, b| a.compare(b, side)).1);
    let limits = pieces.iter().filter_map(|piece| piece.limit);
    limits.chain(sampled).min_by(|a, b| a.compare(b, side))
}

/// Joins neighbouring pieces, keeping about their best `count` entries.
pub(crate) fn fuse<'a>(pieces: &[Piece<'a>], side: Side, count: usize) -> Piece<'a> {
    let limit = cutoff(pieces, side, count);
    let inside = |entry: &Ranked| limit.is_none_or(|limit| entry.compare(&limit, side).is_lt());
    let runs: Vec<_> = pieces
        .iter()
        .map(|piece| &piece.entries[..piece.entries.partition_point(inside)])
        .collect();
    let entries = merge(&runs, side);
    let start = pieces.first().map_or(0, |piece| piece.children.start);
    let end = pieces.last().map_or(0, |piece| piece.children.end);
    Piece { children: start..end, entries, limit }
}

/// Fuses `pieces` down to one. `capacity` is roughly the entries in a cover. `cover` makes the
/// cover of some neighbours, and returns what it holds.
pub(crate) fn sweep<'a>(
    mut pieces: Vec<Piece<'a>>,
    side: Side,
    capacity: usize,
    mut cover: impl FnMut(&[Piece<'a>]) -> Result<Piece<'a>>,
) -> Result<()> {
    // Where the line is when the neighbours that start at each piece can fuse.
    let line = |pieces: &[Piece<'a>], at: usize| cutoff(&pieces[at..at + ALPHA], side, capacity);
    let windows = |pieces: &[Piece]| (pieces.len() + 1).saturating_sub(ALPHA);
    let mut lines: Vec<_> = (0..windows(&pieces)).map(|at| line(&pieces, at)).collect();
    while !lines.is_empty() {
        let width = |at: usize| pieces[at + ALPHA - 1].children.end - pieces[at].children.start;
        let earlier = |&a: &usize, &b: &usize| {
            let by_line = match (&lines[a], &lines[b]) {
                (Some(a), Some(b)) => b.compare(a, side),
                (a, b) => a.is_some().cmp(&b.is_some()),
            };
            by_line.then_with(|| width(a).cmp(&width(b)))
        };
        let at = (0..lines.len()).min_by(earlier).expect("there are lines");
        let fused = cover(&pieces[at..at + ALPHA])?;
        pieces.splice(at..at + ALPHA, [fused]);
        let changed = at.saturating_sub(ALPHA - 1);
        let fresh = (changed..windows(&pieces).min(at + 1)).map(|at| line(&pieces, at));
        lines.splice(changed..lines.len().min(at + ALPHA), fresh.collect::<Vec<_>>());
    }
    if pieces.len() > 1 {
        cover(&pieces)?;
    }
    Ok(())
}
