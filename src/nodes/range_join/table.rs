//! The build rows that are in memory, and the pyramid that finds a probe row's candidates among them.

use std::cell::Cell;
use std::ops::Range;

use threesided_memory::{Pyramid, ThreeSided};

use super::record::{Axis, Flag, IMAGE, Key, Record, X, Y};
use crate::pg::{check_for_interrupts, out_of_memory};

/// Sorting so many rows takes a fraction of a second, during which no cancel is answered.
const MOST_ROWS: usize = 1 << 23;
/// A record is known by the offset of its first word.
pub type Offset = u32;

/// A pyramid interpolates on the first of these, which is the group if the join has equal keys, and x otherwise.
type Place = (u64, u64);
type Point = (Place, u64, Offset);

/// The candidates of one probe row that have yet to be taken.
#[derive(Default)]
pub struct Search {
    points: Range<usize>,
    least_y: u64,
}

/// What the keys of one axis have been like, to tell whether their words alone order them.
#[derive(Clone, Copy, Default)]
struct Seen {
    tail: bool,
    infinity: bool,
    value_with_word_of_infinity: bool,
}

impl Seen {
    #[inline(always)]
    fn note(&mut self, key: Key<'_>) {
        self.tail |= !key.tail.is_empty();
        self.infinity |= key.is_infinite;
        self.value_with_word_of_infinity |=
            !key.is_infinite && (key.word == 0 || key.word == u64::MAX);
    }

    fn needs_ranks(self) -> bool {
        self.tail || self.infinity && self.value_with_word_of_infinity
    }
}

pub struct Table {
    pub axes: [Axis; 2],
    has_groups: bool,
    /// The bytes that it may take, with its pyramid.
    limit: usize,
    records: Vec<u64>,
    rows: usize,
    seen: [Seen; 2],
    /// It has the records that were there at the last call of [`Self::index`].
    pyramid: Pyramid<Place, u64, Offset>,
    /// Where words do not order an axis, this has the word and a record of each distinct key, in order.
    /// The pyramid then has each key's rank in this list.
    ranked: [Option<Vec<(u64, Offset)>>; 2],
    /// The place in the pyramid of the latest first candidate. On a staircase, one step soon beats nearly every row.
    latest: Cell<usize>,
}

/// Decides when a table is full. It is apart from the table so that a spill can plan its chunks.
#[derive(Clone, Copy, Default)]
pub struct Fill {
    pub words: usize,
    pub rows: usize,
}

impl Table {
    pub fn new(axes: [Axis; 2], has_groups: bool, limit: usize) -> Self {
        let pyramid = Pyramid::from_iter([]);
        Self {
            axes,
            has_groups,
            limit,
            records: Vec::new(),
            rows: 0,
            seen: Default::default(),
            pyramid,
            ranked: [None, None],
            latest: Cell::new(0),
        }
    }

    pub fn fill(&self) -> Fill {
        Fill { words: self.records.len(), rows: self.rows }
    }

    /// The bytes that it would take with so many records, once it is indexed.
    #[inline(always)]
    pub fn bytes_for(&self, fill: Fill) -> usize {
        let ranked_axes = self.seen.iter().filter(|it| it.needs_ranks()).count();
        // The levels of a pyramid, and its directory, take under three bytes for each point.
        let for_each_row = size_of::<Point>() + 3 + ranked_axes * size_of::<(u64, Offset)>();
        fill.words * size_of::<u64>() + fill.rows * for_each_row
    }

    /// Whether a table with this `fill` can take one more record. An empty one takes any.
    #[inline(always)]
    pub fn has_room(&self, fill: Fill, record: Record<'_>) -> bool {
        let after = Fill { words: fill.words + record.words().len(), rows: fill.rows + 1 };
        fill.rows == 0
            || self.bytes_for(after) <= self.limit
                && after.rows <= MOST_ROWS
                && after.words <= Offset::MAX as usize
    }

    pub fn is_over_half_full(&self) -> bool {
        2 * self.bytes_for(self.fill()) > self.limit || 2 * self.rows > MOST_ROWS
    }

    /// It keeps what it has [seen](Seen), so that all the chunks of a spill are measured alike.
    pub fn clear(&mut self) {
        (self.records, self.rows) = (Vec::new(), 0);
        (self.pyramid, self.ranked) = (Pyramid::from_iter([]), [None, None]);
    }

    #[inline(always)]
    pub fn push(&mut self, record: Record<'_>) {
        let words = record.words();
        if self.records.capacity() - self.records.len() < words.len() {
            let room = (self.limit / size_of::<u64>()).saturating_sub(self.records.len());
            let more = self.records.len().max(128).min(room).max(words.len());
            self.records.try_reserve_exact(more).unwrap_or_else(|_| out_of_memory());
        }
        self.records.extend_from_slice(words);
        self.rows += 1;
        if !record.has(Flag::HasNoKeys) {
            [X, Y].into_iter().for_each(|axis| self.seen[axis].note(record.key(axis)));
        }
    }

    #[inline(always)]
    pub fn record(&self, offset: Offset) -> Record<'_> {
        Record(&self.records[offset as usize..])
    }

    /// `None` if the offset is that of the end.
    pub fn record_at(&self, offset: usize) -> Option<Record<'_>> {
        (offset < self.records.len()).then(|| Record(&self.records[offset..]))
    }

    fn offsets(&self) -> impl Iterator<Item = Offset> {
        let next = |&offset: &usize| Some(offset + self.record_at(offset)?.words().len());
        std::iter::successors(Some(0), next).take(self.rows).map(|offset| offset as Offset)
    }

    #[inline(always)]
    pub fn set(&mut self, offset: Offset, flag: Flag) {
        self.records[offset as usize] |= flag.bit();
    }

    /// How many records the pyramid has.
    pub fn indexed_rows(&self) -> usize {
        self.pyramid.len()
    }

    /// Puts all the records that have keys in the pyramid, but for those with this flag.
    pub fn index_without(&mut self, flag: Flag) {
        (self.pyramid, self.ranked) = (Pyramid::from_iter([]), [None, None]);
        let mut points: Vec<Point> = Vec::new();
        points.try_reserve_exact(self.rows).unwrap_or_else(|_| out_of_memory());
        points.extend(self.offsets().filter_map(|offset| {
            let record = self.record(offset);
            let point = ((record.group(), record.key(X).word), record.key(Y).word, offset);
            (!record.has(Flag::HasNoKeys) && !record.has(flag)).then_some(point)
        }));
        for axis in [Y, X] {
            if self.seen[axis].needs_ranks() {
                self.ranked[axis] = Some(self.rank(&mut points, axis));
            }
        }
        if !self.has_groups {
            points.iter_mut().for_each(|(place, ..)| place.0 = place.1);
        }
        check_for_interrupts();
        self.pyramid = Pyramid::try_build(points, usize::MAX).unwrap_or_else(|_| out_of_memory());
    }

    pub fn index(&mut self) {
        self.index_without(Flag::HasNoKeys);
    }

    /// Replaces the words of one axis by ranks, and returns the distinct keys.
    fn rank(&self, points: &mut [Point], axis: usize) -> Vec<(u64, Offset)> {
        let ranked = |point: &Point| (if axis == X { point.0.1 } else { point.1 }, point.2);
        let compare = |a: (u64, Offset), b: (u64, Offset)| {
            a.0.cmp(&b.0).then_with(|| {
                check_for_interrupts();
                self.axes[axis].compare(self.record(a.1).key(axis), self.record(b.1).key(axis))
            })
        };
        points.sort_unstable_by(|a, b| compare(ranked(a), ranked(b)));
        let mut distinct = Vec::new();
        distinct.try_reserve_exact(points.len()).unwrap_or_else(|_| out_of_memory());
        for point in points {
            if distinct.last().is_none_or(|&last| compare(last, ranked(point)).is_ne()) {
                distinct.push(ranked(point));
            }
            *(if axis == X { &mut point.0.1 } else { &mut point.1 }) = distinct.len() as u64 - 1;
        }
        distinct
    }

    /// The least word or rank that a candidate can have on an axis.
    #[inline(always)]
    fn threshold(&self, axis: usize, order: &Axis, key: Key<'_>) -> u64 {
        match &self.ranked[axis] {
            None => key.word.saturating_add(
                (order.is_strict && !key.is_infinite && key.tail.is_empty()).into(),
            ),
            Some(distinct) => distinct.partition_point(|&(word, offset)| {
                word < key.word
                    || word == key.word && order.falls_short(self.record(offset).key(axis), key)
            }) as u64,
        }
    }

    /// Finds every record of the probe row's group that passes both comparisons, and perhaps a few others.
    #[inline(always)]
    pub fn search(&self, probe: Record<'_>, axes: &[Axis; 2]) -> Search {
        let [x, least_y] = [X, Y].map(|axis| self.threshold(axis, &axes[axis], probe.key(axis)));
        let points = match self.has_groups {
            true => self.pyramid.indexes(&((probe.group(), x)..(probe.group() + 1, 0))),
            false => self.pyramid.indexes(&((x, x)..)),
        };
        Search { points, least_y }
    }

    /// Any one candidate that [`Self::search`] would find. It tries the latest before it searches.
    #[inline(always)]
    pub fn any_candidate(&self, probe: Record<'_>, axes: &[Axis; 2]) -> Option<Offset> {
        let points = self.pyramid.as_slice();
        let reaches = |axis: usize, own| own >= self.threshold(axis, &axes[axis], probe.key(axis));
        if let Some(&((group, x), y, offset)) = points.get(self.latest.get())
            && (!self.has_groups || group == probe.group())
            && reaches(X, x)
            && reaches(Y, y)
        {
            return Some(offset);
        }
        let Search { points: within, least_y } = self.search(probe, axes);
        self.latest.set(self.pyramid.query_indexes(within, least_y..).next()?);
        Some(points[self.latest.get()].2)
    }

    /// Appends the search's next candidates, at `most` so many.
    #[inline(always)]
    pub fn take(&self, search: &mut Search, most: usize, candidates: &mut Vec<Offset>) {
        let (points, mut room) = (std::mem::take(&mut search.points), most);
        for at in self.pyramid.query_indexes(points.clone(), search.least_y..) {
            candidates.push(self.pyramid.as_slice()[at].2);
            room -= 1;
            if room == 0 {
                search.points = at + 1..points.end;
                break;
            }
        }
    }

    /// All the records, in the order of [`Record::compare_place`]. The table must have been indexed.
    pub fn sorted(&self) -> impl Iterator<Item = Record<'_>> {
        let keyless =
            self.offsets().take(if self.rows > self.indexed_rows() { self.rows } else { 0 });
        let keyless = keyless.map(|it| self.record(it)).filter(|it| it.has(Flag::HasNoKeys));
        keyless.chain(self.pyramid.as_slice().iter().map(|point| self.record(point.2)))
    }

    /// Whether an indexed record makes this one needless. See [`Plan::keeps_staircase`](super::plan::Plan::keeps_staircase).
    #[inline(always)]
    pub fn dominates(&self, record: Record<'_>) -> bool {
        self.any_candidate(record, &self.axes.map(Axis::loosened)).is_some_and(|offset| {
            let other = self.record(offset);
            other.tail(IMAGE) == record.tail(IMAGE)
                && [X, Y]
                    .iter()
                    .all(|&axis| self.axes[axis].compare(other.key(axis), record.key(axis)).is_ge())
        })
    }

    /// Keeps one record of each step of each group's staircase, and those that a match returns. It leaves the table indexed.
    pub fn reduce_to_staircase(&mut self) {
        self.index();
        let (mut step, mut dominated): (Option<&Point>, _) = (None, Vec::new());
        for same_x in self.pyramid.as_slice().chunk_by(|a, b| a.0 == b.0).rev() {
            let highest = same_x.iter().max_by_key(|it| it.1).expect("a chunk is not empty");
            let is_higher =
                |step: &Point| self.has_groups && step.0.0 != highest.0.0 || highest.1 > step.1;
            let best = *step.insert(step.filter(|it| !is_higher(it)).unwrap_or(highest));
            // Two groups can have one hash.
            let is_needless = |offset: &Offset| {
                let record = self.record(*offset);
                *offset != best.2
                    && !record.has(Flag::HasNullInResult)
                    && record.tail(IMAGE) == self.record(best.2).tail(IMAGE)
            };
            dominated.try_reserve(same_x.len()).unwrap_or_else(|_| out_of_memory());
            dominated.extend(same_x.iter().map(|it| it.2).filter(is_needless));
        }
        if !dominated.is_empty() {
            dominated.into_iter().for_each(|offset| self.set(offset, Flag::IsDominated));
            self.remove_dominated();
            self.index();
        }
    }

    fn remove_dominated(&mut self) {
        let (mut from, mut to) = (0, 0);
        while let Some(record) = self.record_at(from) {
            let len = record.words().len();
            if record.has(Flag::IsDominated) {
                self.rows -= 1;
            } else {
                self.records.copy_within(from..from + len, to);
                to += len;
            }
            from += len;
        }
        self.records.truncate(to);
    }
}

impl Search {
    #[inline(always)]
    pub fn is_done(&self) -> bool {
        self.points.is_empty()
    }
}
