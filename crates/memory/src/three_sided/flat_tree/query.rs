//! Reading the flat tree.

use std::ops::RangeBounds;

use super::{FlatTree, NODE_POINTS};
use crate::bounds::{Cuts, mask_of};
use crate::budget::bytes_of;
use crate::three_sided::search::{Parts, Sink, best_first};
use crate::{Floor, PointRef, ThreeSided, point_ref};

impl<X: Ord, Y, V> FlatTree<X, Y, V> {
    #[inline]
    fn node(&self, node: usize) -> &[(X, Y, V)] {
        let rest = self.points.get(node * NODE_POINTS..).unwrap_or_default();
        &rest[..rest.len().min(NODE_POINTS)]
    }

    /// Calls `visit` for the children that overlap the range, and which may have no points.
    #[inline]
    fn children(
        &self,
        (node, cuts): (usize, Cuts),
        range: &impl RangeBounds<X>,
        mut visit: impl FnMut(usize, Cuts),
    ) {
        if let Some(split) = self.splits.get(node) {
            let [left, right] = cuts.children(range, split);
            right.into_iter().for_each(|cuts| visit(2 * node + 2, cuts));
            left.into_iter().for_each(|cuts| visit(2 * node + 1, cuts));
        }
    }
}

/// A depth-first search, which stops below any node that has a point under the floor.
struct Matches<'a, X, Y, V, R, F> {
    tree: &'a FlatTree<X, Y, V>,
    range: R,
    floor: F,
    /// The current node's points, with a bit for each match that has not been returned.
    points: &'a [(X, Y, V)],
    mask: u32,
    /// The nodes that wait, at most one for each level. The lowest two bits hold their cuts.
    stack: [usize; usize::BITS as usize],
    depth: usize,
}

#[inline]
fn pack(node: usize, cuts: Cuts) -> usize {
    node << 2 | usize::from(cuts.start) << 1 | usize::from(cuts.end)
}

#[inline]
fn unpack(packed: usize) -> (usize, Cuts) {
    (packed >> 2, Cuts { start: packed & 2 != 0, end: packed & 1 != 0 })
}

#[inline(always)]
fn fold_mask<'a, T, B>(
    items: &'a [T],
    mut mask: u32,
    mut state: B,
    f: &mut impl FnMut(B, &'a T) -> B,
) -> B {
    while mask != 0 {
        state = f(state, &items[mask.trailing_zeros() as usize]);
        mask &= mask - 1;
    }
    state
}

impl<'a, X: Ord, Y: Ord, V, R: RangeBounds<X>, F: Floor<Y>> Matches<'a, X, Y, V, R, F> {
    /// A node's points, a bit for each match among them, and whether there may be more below.
    #[inline(always)]
    fn read(&self, node: usize, cuts: Cuts) -> (&'a [(X, Y, V)], u32, bool) {
        let points = self.tree.node(node);
        let goes_on = points.last().is_some_and(|lowest| self.floor.admits(&lowest.1));
        let mut mask = match goes_on {
            true => (1 << points.len()) - 1,
            false => mask_of::<NODE_POINTS, _>(points, |point| self.floor.admits(&point.1)),
        };
        if cuts.start | cuts.end {
            mask &=
                mask_of::<NODE_POINTS, _>(points, |point| Cuts::BOTH.admit(&self.range, &point.0));
        }
        (points, mask, goes_on)
    }

    /// Folds the matches of a subtree that an end of the range cuts through.
    fn fold_cut<B>(
        &self,
        (mut node, mut cuts): (usize, Cuts),
        mut state: B,
        f: &mut impl FnMut(B, &'a (X, Y, V)) -> B,
    ) -> B {
        while cuts.start | cuts.end {
            let (points, mask, goes_on) = self.read(node, cuts);
            state = fold_mask(points, mask, state, f);
            let Some(split) = self.tree.splits.get(node).filter(|_| goes_on) else { return state };
            let [to_left, to_right] =
                Cuts::BOTH.children(&self.range, split).map(|it| it.is_some());
            if to_left & to_right {
                state = self.fold_cut((2 * node + 1, Cuts { end: false, ..cuts }), state, f);
                cuts.start = false;
            }
            node = 2 * node + 1 + usize::from(to_right);
        }
        self.fold_whole(node, state, f)
    }

    /// Folds the matches of a subtree that is wholly in the range.
    fn fold_whole<B>(
        &self,
        mut node: usize,
        mut state: B,
        f: &mut impl FnMut(B, &'a (X, Y, V)) -> B,
    ) -> B {
        let (full_nodes, _) = self.tree.points.as_chunks::<NODE_POINTS>();
        while let Some(points) = full_nodes.get(node)
            && self.floor.admits(&points[NODE_POINTS - 1].1)
        {
            state = points.iter().fold(state, &mut *f);
            state = self.fold_whole(2 * node + 1, state, f);
            node = 2 * node + 2;
        }
        self.tree.node(node).iter().take_while(|point| self.floor.admits(&point.1)).fold(state, f)
    }
}

impl<'a, X: Ord, Y: Ord, V, R: RangeBounds<X>, F: Floor<Y>> Iterator
    for Matches<'a, X, Y, V, R, F>
{
    type Item = PointRef<'a, X, Y, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while self.mask == 0 {
            self.depth = self.depth.checked_sub(1)?;
            let (node, cuts) = unpack(self.stack[self.depth]);
            let goes_on;
            (self.points, self.mask, goes_on) = self.read(node, cuts);
            if goes_on {
                self.tree.children((node, cuts), &self.range, |child, cuts| {
                    self.stack[self.depth] = pack(child, cuts);
                    self.depth += 1;
                });
            }
        }
        let at = self.mask.trailing_zeros() as usize;
        self.mask &= self.mask - 1;
        Some(point_ref(&self.points[at]))
    }

    /// This serves `for_each`, `count` and `sum`. It need not pause, so it can keep its state in
    /// registers. Its order is that of `next`.
    #[inline]
    fn fold<B, G: FnMut(B, Self::Item) -> B>(self, state: B, mut f: G) -> B {
        let f = &mut |state, point| f(state, point_ref(point));
        let state = fold_mask(self.points, self.mask, state, f);
        let waiting = self.stack[..self.depth].iter();
        waiting.rfold(state, |state, &packed| self.fold_cut(unpack(packed), state, f))
    }
}

/// A tree and a range. A part is the index of a point, and stands for the rest of that point's
/// node and all that is below it.
struct Window<'a, X, Y, V, R>(&'a FlatTree<X, Y, V>, R);

impl<'a, X: Ord, Y, V, R: RangeBounds<X>> Window<'a, X, Y, V, R> {
    /// Offers the first point from `from` on that is in the range, or else the node's children.
    fn offer(
        &self,
        node: usize,
        from: usize,
        cuts: Cuts,
        sink: &mut impl Sink<'a, X, Y, V, (usize, Cuts)>,
    ) {
        let mut points = self.0.node(node).iter().enumerate().skip(from);
        match points.find(|(_, point)| cuts.admit(&self.1, &point.0)) {
            Some((at, point)) => sink.part(&point.1, (node * NODE_POINTS + at, cuts)),
            None => {
                self.0.children((node, cuts), &self.1, |at, cuts| self.offer(at, 0, cuts, sink));
            }
        }
    }
}

impl<'a, X: Ord, Y, V, R: RangeBounds<X>> Parts<'a, X, Y, V> for Window<'a, X, Y, V, R> {
    type Part = (usize, Cuts);

    fn start(&self, sink: &mut impl Sink<'a, X, Y, V, Self::Part>) {
        self.offer(0, 0, Cuts::of(&self.1), sink);
    }

    fn open(&self, (at, cuts): Self::Part, sink: &mut impl Sink<'a, X, Y, V, Self::Part>) {
        sink.point(&self.0.points[at]);
        self.offer(at / NODE_POINTS, at % NODE_POINTS + 1, cuts, sink);
    }
}

impl<X: Ord, Y: Ord, V> ThreeSided for FlatTree<X, Y, V> {
    type X = X;
    type Y = Y;
    type Value = V;

    fn len(&self) -> usize {
        self.points.len()
    }

    #[inline]
    fn query(
        &self,
        x: impl RangeBounds<X>,
        y: impl Floor<Y>,
    ) -> impl Iterator<Item = PointRef<'_, X, Y, V>> {
        let mut stack = [0; _];
        stack[0] = pack(0, Cuts::of(&x));
        Matches { tree: self, range: x, floor: y, points: &[], mask: 0, stack, depth: 1 }
    }

    fn top(&self, x: impl RangeBounds<X>) -> impl Iterator<Item = PointRef<'_, X, Y, V>> {
        best_first(Window(self, x)).map(point_ref)
    }

    fn memory_bytes(&self) -> usize {
        bytes_of(&self.points) + bytes_of(&self.splits)
    }
}
