//! Sorting entries by one integer each. Only ties are compared in full.

use super::runs::SortOrder;
use super::spill::Spill;
use crate::data::{Entry, Result, Side, memory};

/// The most entries that are compared in full in one go, which cannot be cancelled.
const MAX_TIES: usize = 1 << 15;

/// An entry's place before the sort takes the low bits of its abbreviation.
const PLACE_BITS: u32 = 18;
/// The most entries sorted in one go, which cannot be cancelled.
pub(super) const MAX_CHUNK: usize = 1 << PLACE_BITS;

const ENOUGH_OF_X: u32 = 26;

/// How much of a group is looked at.
const PREFIX_WORDS: usize = 3;

/// These sort as the entry does, but for ties. For a place they are the region, the start of the group, and
/// the word of x if that start is the whole group.
#[inline(always)]
fn leading_words(entry: &Entry, order: &SortOrder) -> [u64; PREFIX_WORDS + 2] {
    let alone = |word, side: Side| [0, 0, 0, 0, side.view(word).word(Side::Low)];
    let group = match *order {
        SortOrder::Keys(_) => return [0; _],
        SortOrder::Place => entry.group(),
        SortOrder::Rank(side) => return alone(entry.y, side),
        SortOrder::X(_) => return alone(entry.x, Side::Low),
        SortOrder::WithinGroup(side) => return alone(entry.x, side),
    };
    let word = |at: usize| match group.get(at * 8..).unwrap_or_default() {
        [] => 0,
        rest => match (rest.first_chunk(), group.last_chunk()) {
            (Some(whole), _) => u64::from_be_bytes(*whole),
            (None, Some(last)) => u64::from_be_bytes(*last) << (64 - 8 * rest.len()),
            (None, None) => {
                rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte))
                    << (64 - 8 * rest.len())
            }
        },
    };
    let x = if group.len() <= PREFIX_WORDS * 8 { entry.x } else { 0 };
    [entry.tag.y_is_null().into(), word(0), word(1), word(2), x]
}

/// Sorts as the entry does, but for ties, whatever the other entries are. It has room for a group of one word.
#[inline(always)]
pub(super) fn abbreviation(entry: &Entry, order: &SortOrder) -> u128 {
    let [region, first, second, _, x] = leading_words(entry, order).map(u128::from);
    let rest = match entry.group().len() {
        _ if !matches!(order, SortOrder::Place) => x,
        0 => x,
        // No whole group is the start of a longer one.
        1..=9 => first << 63 | second >> 1 | x >> 9,
        _ => first << 63 | second >> 1,
    };
    region << 127 | rest
}

/// Puts the `entries` in order, and leaves `spare` empty.
pub(super) fn sort(
    entries: &mut Vec<Entry>,
    spare: &mut Vec<Entry>,
    order: &SortOrder,
    spill: &mut impl Spill,
) -> Result<()> {
    if entries.is_sorted_by(|a, b| order.compare(a, b).is_le()) {
        return Ok(());
    }
    let (first, mut differ) = (leading_words(&entries[0], order), [0; PREFIX_WORDS + 2]);
    for words in entries.iter().map(|entry| leading_words(entry, order)) {
        differ = std::array::from_fn(|at| differ[at] | words[at] ^ first[at]);
    }
    let top = |bits: u64| u64::BITS - bits.leading_zeros();
    let span = |bits: u64| top(bits).saturating_sub(bits.trailing_zeros());
    // The lowest bits of x settle little, and the sort is twice as quick without them.
    let [before_x @ .., x] = differ.map(span);
    let is_narrow = before_x.iter().sum::<u32>() + x.min(ENOUGH_OF_X) <= u64::BITS - PLACE_BITS;
    let mut room = if is_narrow { u64::BITS } else { u128::BITS } - PLACE_BITS;
    let spans = differ.map(|bits| {
        let width = span(bits).min(room);
        room -= width;
        (top(bits) - width, width)
    });
    let keys = entries.iter().enumerate().map(|(at, entry)| {
        let words =
            leading_words(entry, order).into_iter().zip(spans).filter(|(_, (_, width))| *width > 0);
        let bits = words.fold(0, |all: u128, (word, (shift, width))| {
            all << width | u128::from(word >> shift & u64::MAX >> (u64::BITS - width))
        });
        bits << PLACE_BITS | at as u128
    });
    match is_narrow {
        true => gather(memory::collect(keys.map(|key| key as u64))?, entries, spare, order, spill),
        false => gather(memory::collect(keys)?, entries, spare, order, spill),
    }
}

/// Copying in the new order lets the loads overlap, which swapping in place would not.
fn gather<K: Copy + Ord + Into<u128>>(
    mut keys: Vec<K>,
    entries: &mut Vec<Entry>,
    spare: &mut Vec<Entry>,
    order: &SortOrder,
    spill: &mut impl Spill,
) -> Result<()> {
    keys.sort_unstable();
    spill.check_for_interrupts()?;
    spare.try_reserve_exact(entries.len())?;
    spare.extend(keys.iter().map(|&key| entries[key.into() as usize % MAX_CHUNK].clone()));
    std::mem::swap(entries, spare);
    spare.clear();
    let mut rest = &mut entries[..];
    for ties in keys.chunk_by(|&a, &b| a.into() >> PLACE_BITS == b.into() >> PLACE_BITS) {
        let tied;
        (tied, rest) = rest.split_at_mut(ties.len());
        if tied.len() > 1 {
            sort_ties(tied, order, spill)?;
        }
    }
    Ok(())
}

fn sort_ties(entries: &mut [Entry], order: &SortOrder, spill: &mut impl Spill) -> Result<()> {
    if entries.len() > MAX_TIES {
        let (lower, _, upper) =
            entries.select_nth_unstable_by(entries.len() / 2, |a, b| order.compare(a, b));
        spill.check_for_interrupts()?;
        return sort_ties(lower, order, spill).and_then(|()| sort_ties(upper, order, spill));
    }
    entries.sort_unstable_by(|a, b| order.compare(a, b));
    spill.check_for_interrupts()
}
