//! Sorting and merging entries by rank, which is most of the work of a rebuild.

use std::cmp::Ordering;

use crate::data::{Entry, Side, SidedWord};

/// An entry, with the word that settles most comparisons at hand.
#[derive(Clone, Copy)]
pub(crate) struct Ranked<'a> {
    word: SidedWord,
    pub entry: &'a Entry,
}

impl<'a> Ranked<'a> {
    #[inline(always)]
    pub fn new(entry: &'a Entry, side: Side) -> Self {
        Self { word: side.view(entry.y), entry }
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

/// Sorts best first. A counting pass on the leading bits of y leaves little to compare.
pub(crate) fn rank_all(entries: &[Entry], side: Side) -> Vec<Ranked<'_>> {
    let ranked = || entries.iter().map(|entry| Ranked::new(entry, side));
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
