//! What a tier of slabs divides, and the form of its copies.
//!
//! A directory sees only *slab keys*, which are byte strings. For a tier of groups that is an entry's group. For the
//! tier of the rank it is the group, the word of y as one more column, any tie words, and the tail of y.

use std::borrow::Cow;

use crate::data::{
    Copying, Entry, Key, OwnedKey, Parts, Rank, RankPrefix, Region, Shape, Strings, Tid, Value,
    group,
};
use crate::tree_set::transposed::{TIE_BYTES, push_tie_words};

/// What a copy takes beyond its entry.
pub(crate) const COPY_OVERHEAD: usize = 1 + size_of::<u64>();

/// The tier of the rank has about √n slabs, and this many when each has its least rows.
const SLABS_OF_LEAST_SIZE: u64 = 8;

#[derive(Clone, Copy)]
pub(crate) struct Tier {
    pub number: u8,
    pub is_of_rank: bool,
    /// The tree that is in the order of the slab keys.
    pub source: Region,
    /// A slab with fewer rows than this is never too large.
    pub least_rows: u64,
    /// Counting every insert would make the directory a hot spot, so one in this many is counted.
    pub sample_period: u64,
    fanout: u8,
    group_columns: u8,
    has_tie_words: bool,
    /// In format 2, the key of an entry ends before the tail of y.
    has_tails: bool,
}

impl Tier {
    #[inline]
    pub fn of(shape: &Shape, number: u8) -> Self {
        let is_of_rank = shape.copying(number) == Copying::RankSlabs;
        let (source, least_rows, coarseness) = match is_of_rank {
            true => (shape.transposed(Region::Values), shape.boxes.least_rows, 1),
            false => (Region::Values, shape.slabs.least_rows, shape.slabs.tiers - number),
        };
        Self {
            number,
            is_of_rank,
            source,
            least_rows: u64::from(least_rows) * u64::from(coarseness).pow(2),
            sample_period: (u64::from(least_rows) / if is_of_rank { 32 } else { 128 }).max(1),
            fanout: shape.slabs.fanout,
            group_columns: shape.group_columns,
            has_tie_words: !shape.rank_list.is_empty(),
            has_tails: shape.format_version >= 3,
        }
    }

    /// The index must have boxes.
    pub fn of_rank(shape: &Shape) -> Self {
        Self::of(shape, shape.slabs.tiers)
    }

    pub fn region(self) -> Region {
        Region::Copies(self.number)
    }

    /// How many slabs it should have for so many rows.
    pub fn wanted(self, rows: u64) -> u64 {
        match self.is_of_rank {
            true => (rows.saturating_mul(SLABS_OF_LEAST_SIZE) / self.least_rows).isqrt().max(1),
            false => u64::from(self.fanout).pow(u32::from(self.number) + 1),
        }
    }

    /// Into how many a slab that is too large is cut, at the least. The tier of the rank wants more as it
    /// grows, and a query reads each generation.
    pub fn least_pieces(self) -> u64 {
        if self.is_of_rank { 4 } else { 2 }
    }

    pub fn key_of(self, entry: &Entry) -> Cow<'_, [u8]> {
        let group = entry.key().group;
        if !self.is_of_rank {
            return group.into();
        }
        let rank = entry.rank();
        let y = if self.has_tails { rank.y } else { Value::word(rank.y.word) };
        self.rank_key(group, Rank { y, ..rank }).into()
    }

    pub fn rank_key(self, group: &[u8], rank: Rank<'_>) -> Vec<u8> {
        let mut key =
            Vec::with_capacity(group.len() + COPY_OVERHEAD + TIE_BYTES + rank.y.tail.len());
        key.extend(group);
        group::push_word(&mut key, rank.y.word);
        if self.has_tie_words {
            push_tie_words(&mut key, rank.tie_words);
        }
        key.extend(rank.y.tail);
        key
    }

    /// The slab key of an entry, given its key in the source.
    pub fn key_in_source(self, key: Key<'_>) -> Vec<u8> {
        let mut bytes = key.group.to_vec();
        if self.is_of_rank {
            group::push_word(&mut bytes, key.x.word);
            let tie_bytes = if self.has_tie_words { TIE_BYTES } else { 0 };
            bytes.extend(key.x.tail.iter().take(if self.has_tails {
                usize::MAX
            } else {
                tie_bytes
            }));
        }
        bytes
    }

    /// The place in the source of a bound between slab keys.
    pub fn place_in_source(self, bound: &[u8]) -> OwnedKey {
        match self.split_bound(bound) {
            Some((group, x)) => Key { group, x, tid: Tid::MIN },
            None => Key { group: bound, ..Key::MIN },
        }
        .to_owned()
    }

    /// For a bound that divides the ranks of one group: that group, and the x of a transposed copy.
    pub fn split_bound(self, bound: &[u8]) -> Option<(&[u8], Value<'_>)> {
        let (group, rest) =
            group::split_at(bound, self.group_columns).filter(|_| self.is_of_rank)?;
        let rest = rest.strip_prefix(&[group::WORD])?;
        let (word, tail) = rest.split_at(rest.len().min(size_of::<u64>()));
        Some((group, Value { word: padded_word(word), tail }))
    }

    /// For a bound that divides the ranks of one group: that group, and the prefix and the tail of y of the least rank above the bound.
    pub fn rank_at(self, bound: &[u8]) -> Option<(&[u8], RankPrefix, &[u8])> {
        let (group, Value { word, tail }) = self.split_bound(bound)?;
        let tie_bytes = if self.has_tie_words { TIE_BYTES } else { 0 };
        let (ties, tail) = tail.split_at(tail.len().min(tie_bytes));
        let tie_word =
            |at: usize| padded_word(ties.get(1 + at * size_of::<u64>()..).unwrap_or_default());
        Some((group, RankPrefix::new(word, [0, 1].map(tie_word)), tail))
    }

    /// The group of a slab's copies starts with this column.
    pub fn column_of(self, id: u32) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(COPY_OVERHEAD + 1);
        group::push_word(&mut bytes, u64::from(self.number) << u32::BITS | u64::from(id));
        bytes
    }

    /// In a tier of groups, the entry's own group goes before its payload.
    pub fn copy(self, id: u32, entry: &Entry) -> Entry {
        let (parts, mut group) = (entry.parts(), self.column_of(id));
        if self.is_of_rank {
            group.extend(parts.group);
            return Entry::new(Parts { group: &group, ..parts });
        }
        Entry::new(Parts {
            group: &group,
            payload: &[parts.group, parts.payload].concat(),
            ..parts
        })
    }

    /// The entry that a copy was made from. `None` if the copy is damaged.
    #[inline]
    pub fn original(self, copy: Parts<'_>) -> Option<Parts<'_>> {
        if self.is_of_rank {
            return Some(Parts { group: copy.group.get(COPY_OVERHEAD..)?, ..copy });
        }
        let (group, payload) = group::split_at(copy.payload, self.group_columns)?;
        Some(Parts { group, payload, ..copy })
    }
}

/// The tier and the id of the slab that a copy with this group is in.
pub(crate) fn slab_of(mut group: &[u8]) -> Option<(u8, u32)> {
    group::pop_word(&mut group).map(|word| ((word >> u32::BITS) as u8, word as u32))
}

fn padded_word(bytes: &[u8]) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)))
}

/// Turns entries into copies or back, which changes only their strings. Neighbours mostly have the same.
#[derive(Default)]
pub(crate) struct Restringer(Option<[Option<Strings>; 2]>);

impl Restringer {
    /// Says whether `convert` could.
    #[inline(always)]
    pub fn apply(
        &mut self,
        entry: &mut Entry,
        convert: impl FnOnce(&Entry) -> Option<Entry>,
    ) -> bool {
        if self.0.as_ref().is_none_or(|[before, _]| *before != entry.strings) {
            self.0 = convert(entry).map(|converted| [entry.strings.clone(), converted.strings]);
        }
        self.0.as_ref().map(|[_, after]| entry.strings.clone_from(after)).is_some()
    }
}
