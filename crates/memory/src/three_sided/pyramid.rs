//! Sorted points under a pyramid of maxima.

use std::ops::{Bound, Range, RangeBounds};

use super::search::{Parts, Sink, best_first};
use super::{ThreeSided, static_collection};
use crate::bounds::{is_after_start, is_before_end, mask_of};
use crate::budget::{BuildError, bytes_of, check_limit, spare_bytes, try_vec};
use crate::parts::directory::Directory;
use crate::{Floor, Key, PointRef, point_ref};

/// A block is an aligned run of `1 << SHIFT` entries of one level.
const SHIFT: usize = 4;
const WIDTH: usize = 1 << SHIFT;
const MOST_LEVELS: usize = usize::BITS as usize / SHIFT;
const POINTS_PER_CELL: usize = 4;

/// A static structure for narrow queries and for intervals, with little memory beyond its points.
///
/// The points are sorted by x, and x is found by interpolation. Above them is the greatest y of
/// each 16 points, then of each 16 of those, and so on. A query takes O(log n + t log(n / t))
/// time for t matches, allocates nothing, and returns its matches by rising x.
///
/// ```
/// use threesided_memory::{Pyramid, ThreeSided};
///
/// // A pair as x keeps the points of each group together.
/// let points = vec![((1, 10), 25, 'a'), ((1, 20), 22, 'b'), ((2, 10), 99, 'c')];
/// let pyramid = Pyramid::try_build(points, 1 << 20)?;
/// assert!(pyramid.query((1, 0)..=(1, 23), 23..).map(|point| *point.2).eq(['a']));
/// assert!(pyramid.memory_bytes() < 1000);
/// # Ok::<(), threesided_memory::BuildError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Pyramid<X, Y, V = ()> {
    /// Level 0.
    points: Vec<(X, Y, V)>,
    /// The levels from 1 up. Each entry is the greatest y of a block of the level below.
    maxima: Vec<Vec<Y>>,
    /// For each block of points, the index of the highest and the greatest y of the others.
    /// Where matches are sparse, this finds them without reading their neighbours.
    leaders: Vec<(u8, Y)>,
    directory: Directory,
}

/// The number of entries in each level from 1 up.
fn level_lens(points: usize) -> impl Iterator<Item = usize> {
    let above = |&len: &usize| (len > WIDTH).then(|| len.div_ceil(WIDTH));
    std::iter::successors(above(&points), above)
}

impl<X: Key, Y: Ord + Clone, V> Pyramid<X, Y, V> {
    /// The most bytes that a build of `len` points holds at any time, with the points themselves.
    pub fn build_bytes(len: usize) -> usize {
        let level = |len: usize| len.saturating_mul(size_of::<Y>()) + size_of::<Vec<Y>>();
        let points = len.saturating_mul(size_of::<(X, Y, V)>());
        let leaders = (len / WIDTH).saturating_mul(size_of::<(u8, Y)>());
        let others = [points, leaders, Directory::bytes_for(len / POINTS_PER_CELL)];
        level_lens(len).map(level).chain(others).fold(0, usize::saturating_add)
    }

    /// Builds in place, in linear time if the points are sorted by x.
    ///
    /// It fails before any work if [`build_bytes`](Self::build_bytes) and the vector's spare
    /// capacity come to more than `limit`.
    pub fn try_build(mut points: Vec<(X, Y, V)>, limit: usize) -> Result<Self, BuildError> {
        let len = points.len();
        check_limit(Self::build_bytes(len) + spare_bytes(&points), limit)?;
        points.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let mut maxima: Vec<Vec<Y>> = try_vec(level_lens(len).count())?;
        for len in level_lens(len) {
            let mut level = try_vec(len)?;
            let highest = |block: &[(X, Y, V)]| block.iter().map(|point| &point.1).max().cloned();
            match maxima.last() {
                None => level.extend(points.chunks(WIDTH).filter_map(highest)),
                Some(below) => {
                    level.extend(below.chunks(WIDTH).filter_map(|ys| ys.iter().max().cloned()));
                }
            }
            maxima.push(level);
        }
        let mut leaders = try_vec(len / WIDTH)?;
        leaders.extend(points.chunks_exact(WIDTH).filter_map(|block| {
            let highest = (0..WIDTH).max_by_key(|&at| &block[at].1)?;
            let others = (0..WIDTH).filter(|&at| at != highest);
            Some((highest as u8, others.map(|at| &block[at].1).max()?.clone()))
        }));
        let directory =
            Directory::try_new(len, len / POINTS_PER_CELL, |at| points[at].0.position())?;
        Ok(Self { points, maxima, leaders, directory })
    }

    /// The points, sorted by x.
    pub fn as_slice(&self) -> &[(X, Y, V)] {
        &self.points
    }

    /// A query on a part of [`as_slice`](Self::as_slice), for a caller with its own way to find x.
    /// It returns the indexes of the matches, in rising order.
    #[inline]
    pub fn query_indexes(
        &self,
        indexes: Range<usize>,
        y: impl Floor<Y>,
    ) -> impl Iterator<Item = usize> {
        let indexes = indexes.start..indexes.end.min(self.points.len());
        let (mut level, mut block, mut mask) = (0, 0, 0);
        if !indexes.is_empty() {
            (level, block) = covering_block(&indexes);
            mask = self.read_block(level, block, &y) & overlap(level, block, &indexes);
        }
        Matches { pyramid: self, indexes, floor: y, top: level, level, block, mask, above: [0; _] }
    }

    /// The number of points before a bound, or `None` if it is unbounded.
    #[inline]
    fn rank(&self, bound: Bound<&X>, is_before: impl Fn(&X) -> bool) -> Option<usize> {
        let (Bound::Included(x) | Bound::Excluded(x)) = bound else { return None };
        let cell = self.directory.neighbours(x.position(), self.points.len());
        Some(cell.start + self.points[cell].partition_point(|point| is_before(&point.0)))
    }

    /// The part of [`as_slice`](Self::as_slice) that lies in a range of x.
    #[inline]
    pub fn indexes(&self, range: &impl RangeBounds<X>) -> Range<usize> {
        let (start, end) = (range.start_bound(), range.end_bound());
        let first = self.rank(start, |x| !is_after_start(start, x));
        first.unwrap_or(0)..self.rank(end, |x| is_before_end(end, x)).unwrap_or(self.points.len())
    }
}

/// The level and number of the lowest block that lies above all of some points.
#[inline]
fn covering_block(indexes: &Range<usize>) -> (usize, usize) {
    let level = ((indexes.start ^ (indexes.end - 1)) | 1).ilog2() as usize / SHIFT;
    (level, indexes.start >> (SHIFT * level) >> SHIFT)
}

/// A bit for each entry of a block that lies above any of some points. At least one does.
#[inline]
fn overlap(level: usize, block: usize, indexes: &Range<usize>) -> u32 {
    let first = (indexes.start >> (SHIFT * level)).saturating_sub(block * WIDTH);
    let last = (((indexes.end - 1) >> (SHIFT * level)) - block * WIDTH).min(WIDTH - 1);
    (2 << last) - (1 << first)
}

impl<X, Y: Ord, V> Pyramid<X, Y, V> {
    /// A bit for each entry of a block that reaches a floor.
    #[inline(always)]
    fn read_block(&self, level: usize, block: usize, floor: &impl Floor<Y>) -> u32 {
        match level {
            0 => mask_of::<WIDTH, _>(&self.points[block * WIDTH..], |point| floor.admits(&point.1)),
            _ => mask_of::<WIDTH, _>(&self.maxima[level - 1][block * WIDTH..], |y| floor.admits(y)),
        }
    }

    #[inline]
    fn y(&self, level: usize, entry: usize) -> &Y {
        if level == 0 { &self.points[entry].1 } else { &self.maxima[level - 1][entry] }
    }
}

/// A walk from left to right, which enters each block whose maximum reaches the floor.
struct Matches<'a, X, Y, V, F> {
    pyramid: &'a Pyramid<X, Y, V>,
    indexes: Range<usize>,
    floor: F,
    top: usize,
    level: usize,
    block: usize,
    /// A bit for each entry of the current block that is still to be visited.
    mask: u32,
    /// The same for the block above it at each level.
    above: [u16; MOST_LEVELS],
}

impl<X, Y: Ord, V, F: Floor<Y>> Iterator for Matches<'_, X, Y, V, F> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        loop {
            while self.mask == 0 {
                if self.level == self.top {
                    return None;
                }
                (self.level, self.block) = (self.level + 1, self.block / WIDTH);
                self.mask = self.above[self.level % MOST_LEVELS].into();
            }
            let entry = self.block * WIDTH + self.mask.trailing_zeros() as usize;
            self.mask &= self.mask - 1;
            if self.level == 0 {
                return Some(entry);
            }
            if self.level == 1
                && self.indexes.start <= entry * WIDTH
                && (entry + 1) * WIDTH <= self.indexes.end
                && let (highest, second) = &self.pyramid.leaders[entry]
                && !self.floor.admits(second)
            {
                return Some(entry * WIDTH + usize::from(*highest));
            }
            self.above[self.level % MOST_LEVELS] = self.mask as u16;
            (self.level, self.block) = (self.level - 1, entry);
            self.mask = self.pyramid.read_block(self.level, entry, &self.floor)
                & overlap(self.level, entry, &self.indexes);
        }
    }
}

/// Some of a pyramid's points.
struct Window<'a, X, Y, V>(&'a Pyramid<X, Y, V>, Range<usize>);

/// An entry, and a bit for each other entry of its block that is no higher and still unread.
struct Part {
    level: usize,
    entry: usize,
    others: u32,
}

impl<'a, X, Y: Ord, V> Window<'a, X, Y, V> {
    /// Offers the highest of the entries of a block that have a bit in `mask`.
    fn offer(
        &self,
        level: usize,
        block: usize,
        mask: u32,
        sink: &mut impl Sink<'a, X, Y, V, Part>,
    ) {
        let entries = (0..WIDTH).filter(|at| mask >> at & 1 != 0).map(|at| block * WIDTH + at);
        if let Some(entry) = entries.max_by_key(|&entry| self.0.y(level, entry)) {
            let others = mask ^ 1 << (entry % WIDTH);
            sink.part(self.0.y(level, entry), Part { level, entry, others });
        }
    }
}

impl<'a, X, Y: Ord, V> Parts<'a, X, Y, V> for Window<'a, X, Y, V> {
    type Part = Part;

    fn start(&self, sink: &mut impl Sink<'a, X, Y, V, Part>) {
        if !self.1.is_empty() {
            let (level, block) = covering_block(&self.1);
            self.offer(level, block, overlap(level, block, &self.1), sink);
        }
    }

    fn open(&self, Part { level, entry, others }: Part, sink: &mut impl Sink<'a, X, Y, V, Part>) {
        self.offer(level, entry / WIDTH, others, sink);
        match level.checked_sub(1) {
            Some(below) => self.offer(below, entry, overlap(below, entry, &self.1), sink),
            None => _ = sink.point(&self.0.points[entry]),
        }
    }
}

impl<X: Key, Y: Ord + Clone, V> ThreeSided for Pyramid<X, Y, V> {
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
        self.query_indexes(self.indexes(&x), y).map(|at| point_ref(&self.points[at]))
    }

    fn top(&self, x: impl RangeBounds<X>) -> impl Iterator<Item = PointRef<'_, X, Y, V>> {
        best_first(Window(self, self.indexes(&x))).map(point_ref)
    }

    fn memory_bytes(&self) -> usize {
        let maxima = bytes_of(&self.maxima) + self.maxima.iter().map(bytes_of).sum::<usize>();
        bytes_of(&self.points) + bytes_of(&self.leaders) + maxima + self.directory.memory_bytes()
    }
}

static_collection!(Pyramid, X: Key, Y: Ord + Clone);
