//! Which children of a run get a cover together.

use std::ops::Range;

use super::sweep::{Piece, sweep};
use crate::data::{Result, Side};

pub(crate) enum Layout {
    /// Whichever the [`sweep`] fuses.
    Sweep,
    /// These, the narrower first.
    Intervals(Vec<Range<usize>>),
}

impl Layout {
    /// Those of a node's `intervals` that lie in `run`, if there are any.
    pub(super) fn within(mut intervals: Vec<Range<usize>>, run: &Range<usize>) -> Option<Self> {
        intervals.retain(|interval| run.contains(&interval.start));
        (!intervals.is_empty()).then_some(Self::Intervals(intervals))
    }

    /// Has `cover` make each cover from the pieces that it spans. There is a piece for each child,
    /// and `capacity` is roughly the entries in a cover.
    pub fn make_covers<'a>(
        &self,
        pieces: Vec<Piece<'a>>,
        side: Side,
        capacity: usize,
        cover: impl FnMut(&[Piece<'a>]) -> Result<Piece<'a>>,
    ) -> Result<()> {
        match self {
            Self::Sweep => sweep(pieces, side, capacity, cover),
            Self::Intervals(intervals) => cover_each(pieces, intervals.iter().cloned(), cover),
        }
    }
}

/// Has `cover` make a cover of each interval, from the fewest `pieces` and covers made before it.
fn cover_each<'a>(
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
