//! Sorting and merging entries by rank, which is most of the work of a rebuild.

use std::cmp::Ordering;

use crate::data::{Entry, Side, SidedWord};

/// Makes one word of the bits in which some entries' rank prefixes differ, as many as fit.
pub(crate) struct Abbreviation(Option<[Bits; 3]>);

/// The `width` highest bits that vary in one word of a prefix.
#[derive(Clone, Copy)]
struct Bits {
    base: u64,
    shift: u32,
    width: u32,
}

#[inline(always)]
fn prefix_words(entry: &Entry) -> [u64; 3] {
    [entry.y, entry.tie_words[0], entry.tie_words[1]]
}

impl Abbreviation {
    pub const WORD_OF_Y: Self = Self(None);

    pub fn fitting<'a>(mut entries: impl Iterator<Item = &'a Entry>) -> Self {
        let Some(first) = entries.next().map(prefix_words) else { return Self::WORD_OF_Y };
        let (mut min, mut max, mut differ) = (first, first, [0; 3]);
        for words in entries.map(prefix_words) {
            for at in 0..words.len() {
                (min[at], max[at]) = (min[at].min(words[at]), max[at].max(words[at]));
                differ[at] |= words[at] ^ first[at];
            }
        }
        let mut room = u64::BITS;
        Self(Some(std::array::from_fn(|at| {
            let top = u64::BITS - (max[at] - min[at]).leading_zeros();
            let width = top.saturating_sub(differ[at].trailing_zeros()).min(room);
            room -= width;
            Bits { base: min[at], shift: top - width, width }
        })))
    }

    #[inline(always)]
    fn of(&self, entry: &Entry) -> u64 {
        let Some(parts) = &self.0 else { return entry.y };
        parts.iter().zip(prefix_words(entry)).fold(0, |all: u64, (bits, word)| {
            all.unbounded_shl(bits.width) | (word - bits.base).unbounded_shr(bits.shift)
        })
    }
}

/// An entry, with the word that settles most comparisons at hand.
#[derive(Clone, Copy)]
pub(crate) struct Ranked<'a> {
    word: SidedWord,
    pub entry: &'a Entry,
}

impl<'a> Ranked<'a> {
    #[inline(always)]
    pub fn new(entry: &'a Entry, side: Side, abbreviation: &Abbreviation) -> Self {
        Self { word: side.view(abbreviation.of(entry)), entry }
    }

    /// The same entry, ranked from the other side.
    pub fn mirrored(self) -> Self {
        Self { word: self.word.mirrored(), ..self }
    }

    #[inline(always)]
    fn beats(&self, other: &Self, side: Side) -> bool {
        self.compare(other, side).is_lt()
    }

    /// `Less` means better.
    #[inline(always)]
    pub fn compare(&self, other: &Self, side: Side) -> Ordering {
        if self.word == other.word {
            return side.orient(self.entry.cmp_rank(other.entry));
        }
        self.word.cmp(&other.word)
    }
}

/// Sorts best first. A counting pass on the leading bits leaves little to compare.
pub(crate) fn rank_all<'a>(
    entries: &'a [Entry],
    side: Side,
    abbreviation: &Abbreviation,
) -> Vec<Ranked<'a>> {
    let ranked = || entries.iter().map(|entry| Ranked::new(entry, side, abbreviation));
    let mut sorted: Vec<_> = ranked().collect();
    if sorted.is_sorted_by(|a, b| a.beats(b, side)) {
        return sorted;
    }
    let (min, max) = sorted.iter().fold((SidedWord::WORST, SidedWord::BEST), |(min, max), it| {
        (it.word.min(min), it.word.max(max))
    });
    let shift = (max.steps_behind(min) | 1).ilog2().saturating_sub(entries.len().ilog2() + 1);
    let bin = |entry: &Ranked| (entry.word.steps_behind(min) >> shift) as usize;
    let mut ends = vec![0u32; (max.steps_behind(min) >> shift) as usize + 2];
    sorted.iter().for_each(|entry| ends[bin(entry) + 1] += 1);
    let (mut total, mut fullest) = (0, 0);
    for end in &mut ends {
        (total, fullest) = (total + *end, fullest.max(*end));
        *end = total;
    }
    for entry in ranked() {
        let end = &mut ends[bin(&entry)];
        sorted[*end as usize] = entry;
        *end += 1;
    }
    if fullest > SMALL_BIN {
        let bins = sorted.chunk_by_mut(|a, b| bin(a) == bin(b));
        bins.filter(|bin| bin.len() > SMALL_BIN as usize)
            .for_each(|bin| bin.sort_by(|a, b| a.compare(b, side)));
    }
    for at in 1..sorted.len() {
        let (entry, mut to) = (sorted[at], at);
        while to > 0 && entry.beats(&sorted[to - 1], side) {
            sorted[to] = sorted[to - 1];
            to -= 1;
        }
        sorted[to] = entry;
    }
    sorted
}

/// The most entries of one bin that are left to insertion sort.
const SMALL_BIN: u32 = 24;

pub(crate) fn merge<'a>(runs: &[&[Ranked<'a>]], side: Side) -> Vec<Ranked<'a>> {
    let (a, b) = match runs {
        [] => return Vec::new(),
        [run] => return run.to_vec(),
        _ => (merge(&runs[..runs.len() / 2], side), merge(&runs[runs.len() / 2..], side)),
    };
    let mut merged = Vec::with_capacity(a.len() + b.len());
    let (mut i, mut j) = (0, 0);
    while let (Some(left), Some(right)) = (a.get(i), b.get(j)) {
        let takes_right = right.beats(left, side);
        merged.push(*std::hint::select_unpredictable(takes_right, right, left));
        (i, j) = (i + usize::from(!takes_right), j + usize::from(takes_right));
    }
    merged.extend(a[i..].iter().chain(&b[j..]));
    merged
}

impl std::borrow::Borrow<Entry> for Ranked<'_> {
    fn borrow(&self) -> &Entry {
        self.entry
    }
}
