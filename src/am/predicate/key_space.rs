//! The parts of an index's keys that can be locked, and the tag of each.
//!
//! A part is some values of x within a [`Group`]:
//!
//! ```text
//! All             every x
//! Null            a NULL x
//! Cell            an aligned run of 2^level positions of x, such as 1024..2048
//! Below, From     everything below a landmark, or from it on, for a range with an open end
//! ```
//!
//! An entry lies in a cell of every level, and checking them all would be slow. So a reader also locks
//! a *signpost*, which says what kind of part is in use. An insert only asks whether a signpost is
//! locked, which is no conflict, and skips the kinds that nobody uses.

use threesided_core::{Entry, Value, group};

/// The block number of a page lock. Tags of parts are hashes with the top bit set, and signposts are
/// small numbers. Two parts with one hash cause a needless conflict, and never hide one.
pub type Tag = u32;

/// A place on the x axis: the word of a value, and the first eight bytes of its tail.
pub type Position = u128;

/// The cells of this level are single words. Only values with tails need the levels below.
pub const WORD_LEVEL: u32 = u64::BITS;
pub const TOP_LEVEL: u32 = Position::BITS - 1;
const LEVELS_PER_SIGNPOST: u32 = 16;

pub fn position(x: Value<'_>) -> Position {
    let mut tail = [0; size_of::<u64>()];
    tail.iter_mut().zip(x.tail).for_each(|(own, byte)| *own = *byte);
    Position::from(x.word) << WORD_LEVEL | Position::from(u64::from_be_bytes(tail))
}

/// The group columns that a lock fixes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// So many of the first columns, which may be none.
    Prefix(usize),
    /// One column other than the first.
    Column(usize),
}

/// The entries that have certain values in the columns of a scope.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Group {
    scope: Scope,
    hash: u64,
}

#[derive(Clone, Copy)]
pub enum Part {
    All,
    Null,
    Cell { level: u32, number: Position },
    Below { landmark: u64 },
    From { landmark: u64 },
}

/// The finaliser of SplitMix64. Every backend must compute the same tags, so it has no seed.
fn mix(hash: u64, word: u64) -> u64 {
    let mut hash = hash.rotate_left(23).wrapping_add(0x9E37_79B9_7F4A_7C15) ^ word;
    hash = (hash ^ hash >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    hash = (hash ^ hash >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    hash ^ hash >> 31
}

impl Group {
    /// That of all entries.
    pub const ANY: Self = Self { scope: Scope::Prefix(0), hash: 0 };

    /// Takes the [`KeySpace::hash_of`] each column of the scope.
    pub fn new(scope: Scope, values: impl IntoIterator<Item = u64>) -> Self {
        Self { scope, hash: values.into_iter().fold(0, mix) }
    }

    fn scope_number(self) -> u32 {
        match self.scope {
            Scope::Prefix(columns) => 2 * columns as u32,
            Scope::Column(column) => 2 * column as u32 + 1,
        }
    }

    pub fn tag(self, part: Part) -> Tag {
        let (kind, place) = match part {
            Part::Cell { level, number } => (level, number),
            Part::All => (TOP_LEVEL + 1, 0),
            Part::Null => (TOP_LEVEL + 2, 0),
            Part::Below { landmark } => (TOP_LEVEL + 3, landmark.into()),
            Part::From { landmark } => (TOP_LEVEL + 4, landmark.into()),
        };
        let kind = u64::from(self.scope_number()) << 32 | u64::from(kind);
        let hash = [kind, (place >> 64) as u64, place as u64].into_iter().fold(self.hash, mix);
        // The greatest number is `InvalidBlockNumber`.
        (hash as Tag | 1 << 31).min(Tag::MAX - 1)
    }

    /// What a reader must lock beside the part's tag, if anything. All groups of a scope share it.
    pub fn signpost(self, part: Part) -> Option<Tag> {
        let kind = match part {
            Part::All | Part::Null => return None,
            Part::Below { .. } => 0,
            Part::From { .. } => 1,
            Part::Cell { level, .. } => 2 + level / LEVELS_PER_SIGNPOST,
        };
        Some(self.scope_number() << 8 | kind)
    }
}

pub struct KeySpace {
    /// For each group column, whether equal values share only a hash, which is stored first.
    pub hashed_groups: Vec<bool>,
    pub x_has_tails: bool,
    /// Ascending words of x. Without them an open end would need a cell for each bit of a word.
    pub landmarks: Vec<u64>,
}

impl KeySpace {
    /// The stored hash of a value in a hashed column. A NULL has none.
    pub fn stored_hash(&self, column: usize, mut value: &[u8]) -> Option<u64> {
        match self.hashed_groups[column].then(|| group::pop(&mut value))?? {
            group::Column::Bytes(bytes) => bytes.first_chunk().copied().map(u64::from_be_bytes),
            _ => None,
        }
    }

    /// Values of a group column that are equal in SQL have the same result.
    pub fn hash_of(&self, column: usize, value: &[u8]) -> u64 {
        self.stored_hash(column, value).unwrap_or_else(|| {
            let word = |bytes: &[u8]| bytes.iter().fold(0, |all, &it| all << 8 | u64::from(it));
            value.chunks(size_of::<u64>()).map(word).fold(value.len() as u64, mix)
        })
    }

    /// Calls `check` with the tag of each part that holds the entry, unless the part has a signpost
    /// that is not locked. A lock on the whole index has no tag.
    pub fn check(
        &self,
        entry: &Entry,
        is_locked: impl Fn(Tag) -> bool,
        mut check: impl FnMut(Tag),
    ) {
        let (mut rest, x) = (entry.parts().group, entry.parts().x);
        self.check_x(Group::ANY, x, &is_locked, &mut check);
        let mut prefix = Group::ANY;
        for column in 0..self.hashed_groups.len() {
            let value;
            (value, rest) = group::split_first(rest).expect("an entry has every group column");
            let hash = self.hash_of(column, value);
            prefix = Group { scope: Scope::Prefix(column + 1), hash: mix(prefix.hash, hash) };
            let alone = (column > 0).then(|| Group::new(Scope::Column(column), [hash]));
            for group in [prefix].into_iter().chain(alone) {
                check(group.tag(Part::All));
                self.check_x(group, x, &is_locked, &mut check);
            }
        }
    }

    fn check_x(
        &self,
        group: Group,
        x: Value<'_>,
        is_locked: &impl Fn(Tag) -> bool,
        check: &mut impl FnMut(Tag),
    ) {
        if x == Value::NULL {
            return check(group.tag(Part::Null));
        }
        // The parts of one call have the same signpost.
        let mut check_kind = |parts: &mut dyn Iterator<Item = Part>| {
            let mut parts = parts.peekable();
            if parts.peek().and_then(|&part| group.signpost(part)).is_some_and(is_locked) {
                parts.for_each(|part| check(group.tag(part)));
            }
        };
        let (passed, ahead) =
            self.landmarks.split_at(self.landmarks.partition_point(|&it| it <= x.word));
        check_kind(&mut passed.iter().map(|&landmark| Part::From { landmark }));
        check_kind(&mut ahead.iter().map(|&landmark| Part::Below { landmark }));

        let (lowest, position) = (if self.x_has_tails { 0 } else { WORD_LEVEL }, position(x));
        for first in (lowest..=TOP_LEVEL).step_by(LEVELS_PER_SIGNPOST as usize) {
            let levels = first..first + LEVELS_PER_SIGNPOST;
            check_kind(&mut levels.map(|level| Part::Cell { level, number: position >> level }));
        }
    }
}
