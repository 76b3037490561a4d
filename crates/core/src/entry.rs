//! Entries and their two orders: by key, which places them, and by rank, which prioritises them.

use std::cmp::Ordering;
use std::rc::Rc;

/// The address of a table row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tid(u64);

impl Tid {
    pub const MIN: Self = Self::new(0, 0);
    pub const MAX: Self = Self::new(u32::MAX, u16::MAX);

    pub const fn new(block: u32, offset: u16) -> Self {
        Self((block as u64) << 16 | offset as u64)
    }

    pub const fn block(self) -> u32 {
        (self.0 >> 16) as u32
    }

    pub const fn offset(self) -> u16 {
        self.0 as u16
    }
}

/// An end of y.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Low,
    High,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Low, Self::High];

    pub fn opposite(self) -> Self {
        match self {
            Self::Low => Self::High,
            Self::High => Self::Low,
        }
    }

    /// Turns an ascending comparison into one where `Less` means better.
    #[inline(always)]
    pub fn orient(self, ascending: Ordering) -> Ordering {
        match self {
            Self::Low => ascending,
            Self::High => ascending.reverse(),
        }
    }

    /// Maps words so that smaller means better. It is its own inverse.
    #[inline(always)]
    pub(crate) fn flip(self, word: u64) -> u64 {
        match self {
            Self::Low => word,
            Self::High => !word,
        }
    }

    #[inline(always)]
    pub(crate) fn better(self, a: Rank<'_>, b: Rank<'_>) -> bool {
        self.orient(a.cmp(&b)).is_lt()
    }
}

/// Most strings are empty, and on some processors `memcmp` and `memcpy` take a slow path for the
/// dangling pointer of an empty slice.
#[inline(always)]
pub(crate) fn compare_bytes(a: &[u8], b: &[u8]) -> Ordering {
    if a.is_empty() || b.is_empty() { a.len().cmp(&b.len()) } else { compare_short_bytes(a, b) }
}

/// Most of the others are a word or two, for which a call to `memcmp` costs more than the work.
#[inline]
fn compare_short_bytes(mut a: &[u8], mut b: &[u8]) -> Ordering {
    while let (Some((left, after_left)), Some((right, after_right))) =
        (a.split_first_chunk(), b.split_first_chunk())
    {
        if left != right {
            return u64::from_be_bytes(*left).cmp(&u64::from_be_bytes(*right));
        }
        (a, b) = (after_left, after_right);
    }
    a.iter().cmp(b)
}

/// Copies to the start of `out`. See [`compare_bytes`].
#[inline(always)]
pub(crate) fn copy_bytes(out: &mut [u8], bytes: &[u8]) {
    if !bytes.is_empty() {
        out[..bytes.len()].copy_from_slice(bytes);
    }
}

macro_rules! order_by {
    ($type:ty, |$a:ident, $b:ident| $compare:expr) => {
        impl Ord for $type {
            #[inline(always)]
            fn cmp(&self, other: &Self) -> std::cmp::Ordering {
                let ($a, $b) = (self, other);
                $compare
            }
        }

        impl PartialOrd for $type {
            #[inline(always)]
            fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
                Some(self.cmp(other))
            }
        }

        impl PartialEq for $type {
            #[inline(always)]
            fn eq(&self, other: &Self) -> bool {
                self.cmp(other).is_eq()
            }
        }

        impl Eq for $type {}
    };
}
pub(crate) use order_by;

/// An x or a y: an order-preserving word, and a tail that settles ties between equal words.
///
/// A value without a tail is the only value of its type with that word, and no tail starts with
/// the byte 0xFF.
#[derive(Clone, Copy, Debug, Default)]
pub struct Value<'a> {
    pub word: u64,
    pub tail: &'a [u8],
}

order_by!(Value<'_>, |a, b| a.word.cmp(&b.word).then_with(|| compare_bytes(a.tail, b.tail)));

/// Sorts after every real tail, and after every group.
pub(crate) const BEYOND: &[u8] = &[0xFF];

impl Value<'_> {
    /// A NULL x, which sorts last. A NULL y has a [`crate::Region`] instead.
    pub const NULL: Value<'static> = Value { word: u64::MAX, tail: BEYOND };

    pub const fn word(word: u64) -> Value<'static> {
        Value { word, tail: &[] }
    }

    pub fn to_owned(self) -> OwnedValue {
        OwnedValue {
            word: self.word,
            tail: if self.tail.is_empty() { Vec::new() } else { self.tail.to_vec() },
        }
    }
}

#[derive(Debug, Default)]
pub struct OwnedValue {
    pub word: u64,
    pub tail: Vec<u8>,
}

order_by!(OwnedValue, |a, b| a.get().cmp(&b.get()));

impl Clone for OwnedValue {
    fn clone(&self) -> Self {
        self.get().to_owned()
    }
}

impl OwnedValue {
    #[inline(always)]
    pub fn get(&self) -> Value<'_> {
        Value { word: self.word, tail: &self.tail }
    }

    /// A bound above this value and not above any greater one.
    pub fn successor(mut self) -> Self {
        if self.tail.is_empty() && self.word < u64::MAX {
            self.word += 1;
        } else {
            self.tail.push(0);
        }
        self
    }
}

/// A position in bucket order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Key<'a> {
    pub group: &'a [u8],
    pub x: Value<'a>,
    pub tid: Tid,
}

order_by!(Key<'_>, |a, b| {
    compare_bytes(a.group, b.group).then_with(|| a.x.cmp(&b.x)).then(a.tid.cmp(&b.tid))
});

impl Key<'_> {
    pub const MIN: Key<'static> = Key { group: &[], x: Value::word(0), tid: Tid::MIN };
    pub const MAX: Key<'static> = Key { group: BEYOND, ..Key::MIN };

    pub fn to_owned(self) -> OwnedKey {
        let Key { group, x, tid } = self;
        OwnedKey(Entry::new(Parts { group, x, y: Some(Value::word(0)), tid, payload: &[] }))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct OwnedKey(Entry);

impl OwnedKey {
    #[inline(always)]
    pub fn get(&self) -> Key<'_> {
        self.0.key()
    }
}

/// A position in priority order. It is total, so equal values of y are no special case.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rank<'a> {
    pub y: Value<'a>,
    pub x: Value<'a>,
    pub tid: Tid,
}

order_by!(Rank<'_>, |a, b| a.y.cmp(&b.y).then_with(|| a.x.cmp(&b.x)).then(a.tid.cmp(&b.tid)));

impl Rank<'_> {
    pub fn to_owned(self) -> OwnedRank {
        let Rank { y, x, tid } = self;
        OwnedRank(Entry::new(Parts { group: &[], x, y: Some(y), tid, payload: &[] }))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct OwnedRank(pub Entry);

impl OwnedRank {
    #[inline(always)]
    pub fn get(&self) -> Rank<'_> {
        self.0.rank()
    }
}

/// The fields of an [`Entry`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Parts<'a> {
    /// The group columns, as [`crate::group`] encodes them.
    pub group: &'a [u8],
    pub x: Value<'a>,
    pub y: Option<Value<'a>>,
    pub tid: Tid,
    /// Carried along and never compared.
    pub payload: &'a [u8],
}

impl<'a> Parts<'a> {
    #[inline(always)]
    pub(crate) fn key(&self) -> Key<'a> {
        Key { group: self.group, x: self.x, tid: self.tid }
    }

    #[inline(always)]
    pub(crate) fn rank(&self) -> Rank<'a> {
        Rank { y: self.y.unwrap_or_default(), x: self.x, tid: self.tid }
    }
}

/// A TID and two flags. Sharing one word lets entries be built and moved without stalls.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tag(pub u64);

impl Tag {
    const Y_IS_NULL: u32 = 48;
    const DEAD: u32 = 49;

    #[inline(always)]
    pub fn new(tid: Tid, y_is_null: bool, dead: bool) -> Self {
        Self(tid.0 | u64::from(y_is_null) << Self::Y_IS_NULL | u64::from(dead) << Self::DEAD)
    }

    #[inline(always)]
    pub fn y_is_null(self) -> bool {
        self.0 >> Self::Y_IS_NULL & 1 != 0
    }

    /// A hint that no snapshot on the primary can see the row.
    #[inline(always)]
    pub fn is_dead(self) -> bool {
        self.0 >> Self::DEAD & 1 != 0
    }
}

/// One indexed row. Cloning is cheap, and an entry of plain words owns no memory.
#[derive(Clone, Debug)]
pub struct Entry {
    pub(crate) y: u64,
    pub(crate) x: u64,
    pub(crate) tag: Tag,
    /// The lengths of the group and of both tails, then those, then the payload.
    pub(crate) strings: Option<Rc<[u8]>>,
}

const LENGTH: usize = size_of::<u32>();

#[inline(always)]
pub(crate) fn join_strings(strings: [&[u8]; 4]) -> Option<Rc<[u8]>> {
    let total: usize = strings.iter().map(|string| string.len()).sum();
    (total > 0).then(|| allocate_strings(strings, total))
}

fn allocate_strings(strings: [&[u8]; 4], total: usize) -> Rc<[u8]> {
    let mut joined: Rc<[u8]> = std::iter::repeat_n(0, 3 * LENGTH + total).collect();
    let bytes = Rc::get_mut(&mut joined).expect("a new Rc is not shared");
    let mut at = 3 * LENGTH;
    for (i, string) in strings.into_iter().enumerate() {
        if i < 3 {
            bytes[i * LENGTH..][..LENGTH].copy_from_slice(&(string.len() as u32).to_le_bytes());
        }
        copy_bytes(&mut bytes[at..], string);
        at += string.len();
    }
    joined
}

#[inline]
fn split_strings(joined: &[u8]) -> [&[u8]; 4] {
    let (lengths, _) = joined.as_chunks::<LENGTH>();
    let length = |i: usize| u32::from_le_bytes(lengths[i]) as usize;
    let (group, rest) = joined[3 * LENGTH..].split_at(length(0));
    let (x_tail, rest) = rest.split_at(length(1));
    let (y_tail, payload) = rest.split_at(length(2));
    [group, x_tail, y_tail, payload]
}

impl Entry {
    #[inline(always)]
    pub fn new(parts: Parts<'_>) -> Self {
        let y = parts.y.unwrap_or_default();
        Self {
            y: y.word,
            x: parts.x.word,
            tag: Tag::new(parts.tid, parts.y.is_none(), false),
            strings: join_strings([parts.group, parts.x.tail, y.tail, parts.payload]),
        }
    }

    #[inline(always)]
    pub fn parts(&self) -> Parts<'_> {
        let [group, x_tail, y_tail, payload] = self.strings();
        Parts {
            group,
            x: Value { word: self.x, tail: x_tail },
            y: (!self.tag.y_is_null()).then_some(Value { word: self.y, tail: y_tail }),
            tid: self.tid(),
            payload,
        }
    }

    #[inline(always)]
    pub fn tid(&self) -> Tid {
        Tid(self.tag.0 & Tid::MAX.0)
    }

    #[inline(always)]
    pub fn has_y(&self) -> bool {
        !self.tag.y_is_null()
    }

    /// x and y, if two words are all that the entry has.
    #[inline(always)]
    pub fn plain_words(&self) -> Option<[u64; 2]> {
        (self.strings.is_none() && !self.tag.y_is_null()).then_some([self.x, self.y])
    }

    /// The group, the tail of x, the tail of y and the payload.
    #[inline(always)]
    pub(crate) fn strings(&self) -> [&[u8]; 4] {
        match &self.strings {
            None => [&[]; 4],
            Some(joined) => split_strings(joined),
        }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> Key<'_> {
        self.parts().key()
    }

    #[inline(always)]
    pub(crate) fn rank(&self) -> Rank<'_> {
        self.parts().rank()
    }

    #[inline(always)]
    pub(crate) fn cmp_key(&self, other: &Self) -> Ordering {
        if self.strings.is_none() && other.strings.is_none() {
            (self.x, self.tid()).cmp(&(other.x, other.tid()))
        } else {
            self.cmp_strings(other, |a, b| a.key().cmp(&b.key()))
        }
    }

    /// Keeps the long comparisons out of the sorting loops.
    #[inline(never)]
    fn cmp_strings(&self, other: &Self, compare: impl Fn(&Self, &Self) -> Ordering) -> Ordering {
        compare(self, other)
    }

    #[inline(always)]
    pub(crate) fn cmp_rank(&self, other: &Self) -> Ordering {
        if self.y != other.y {
            self.y.cmp(&other.y)
        } else if self.strings.is_none() && other.strings.is_none() {
            (self.x, self.tid()).cmp(&(other.x, other.tid()))
        } else {
            self.cmp_strings(other, |a, b| a.rank().cmp(&b.rank()))
        }
    }

    /// The order of a whole index: by region, then by key.
    #[inline(always)]
    pub fn cmp_place(&self, other: &Self) -> Ordering {
        self.tag.y_is_null().cmp(&other.tag.y_is_null()).then_with(|| self.cmp_key(other))
    }
}
