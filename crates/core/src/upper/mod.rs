//! The three upper levels, which share the buckets and the lowest nodes.
//!
//! An upper level decides how many children a node has, which of them get a cover together, and
//! what a violation updates. `docs/upper-levels.md` maps each to the paper.

mod auxiliary;
pub(crate) mod empst;
pub(crate) mod exponential;
mod interpolation;

use std::ops::Range;

use crate::data::Result;
use crate::epoch::sweep::Piece;

/// Has `cover` make a cover of each interval, from the fewest `pieces` and covers made before it.
/// The narrower intervals must come first.
pub(crate) fn cover_each<'a>(
    mut pieces: Vec<Piece<'a>>,
    intervals: impl IntoIterator<Item = Range<usize>>,
    mut cover: impl FnMut(&[Piece<'a>]) -> Result<Piece<'a>>,
) -> Result<()> {
    for interval in intervals {
        let (mut parts, mut start) = (Vec::new(), interval.start);
        while let Some(widest) = pieces
            .iter()
            .rfind(|piece| piece.children.start == start && piece.children.end <= interval.end)
        {
            start = widest.children.end;
            parts.push(widest.clone());
        }
        pieces.push(cover(&parts)?);
    }
    Ok(())
}
