//! The bytes that the tails and payloads of one page have in common, which the page stores once.
//!
//! A mask for each of the three strings has a bit for each of its first 64 positions. Where the bit is set, every
//! row has the same byte, and no row stores it. That takes in a common prefix, and also the zeros in the middle of an address.

use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, IntoBytes};

use crate::data::copy_bytes;

/// The tail of x, the tail of y and the payload.
pub(super) type Extras<'a> = [&'a [u8]; 3];

/// A page's tails and payloads may amount to this many pages once they are whole again. That bounds the
/// memory of a rebuild, which decodes some dozens of pages at a time.
pub(super) const MOST_EXPANSION: usize = 4;

/// The shared positions of each of the [`Extras`].
#[derive(Clone, Copy, Default)]
pub(super) struct Masks([u64; 3]);

impl Masks {
    pub const ALL: Self = Self([u64::MAX; 3]);

    /// How many bytes of each string are shared.
    #[inline(always)]
    pub fn lengths(self) -> [usize; 3] {
        self.0.map(|mask| mask.count_ones() as usize)
    }

    #[inline(always)]
    pub fn total(self) -> usize {
        self.lengths().into_iter().sum()
    }

    /// The bytes that a page takes for the masks and for what they select.
    pub fn stored_len(self) -> usize {
        size_of::<[U64; 3]>() + self.total()
    }

    /// Keeps only the positions where both have the same byte.
    #[inline(always)]
    pub fn keep_common(&mut self, first: &Extras<'_>, other: &Extras<'_>) {
        for at in 0..first.len() {
            if self.0[at] != 0 {
                self.0[at] = common_positions(self.0[at], first[at], other[at]);
            }
        }
    }

    /// Gives up the position before each that varies, since a counter will carry into it. The first byte of a tail is most often a tag.
    pub fn with_margin(self, model: &Extras<'_>) -> Self {
        Self(std::array::from_fn(|at| {
            let varying = !self.0[at] & first_positions(model[at].len());
            self.0[at] & !(varying >> 1 & !1)
        }))
    }

    /// Writes [`Self::stored_len`] bytes, which [`Shared::read`] takes. The `model` is any of the rows.
    pub fn write(self, model: &Extras<'_>, out: &mut Vec<u8>) {
        out.extend_from_slice(self.0.map(U64::new).as_bytes());
        for (mask, string) in self.0.into_iter().zip(model) {
            runs(mask).for_each(|(start, len)| out.extend_from_slice(&string[start..][..len]));
        }
    }

    /// Where a row's own bytes lie among its three strings once those are joined, if those have the lengths of the `model`.
    pub fn own_positions(self, model: &Extras<'_>) -> Vec<usize> {
        let is_own =
            |mask: u64, len| (0..len).map(move |at| mask.unbounded_shr(at as u32) & 1 == 0);
        let all = self.0.into_iter().zip(model).flat_map(|(mask, it)| is_own(mask, it.len()));
        all.enumerate().filter_map(|(at, is_own)| is_own.then_some(at)).collect()
    }

    /// What a row has to store of strings that have the shared bytes.
    #[inline(always)]
    pub fn own_bytes<'o>(self, whole: &Extras<'_>, out: &'o mut Vec<u8>) -> Extras<'o> {
        out.clear();
        let mut ends = [0; 3];
        for at in 0..whole.len() {
            let mut done = 0;
            for (start, len) in runs(self.0[at]) {
                out.extend(whole[at][done..start].iter().copied());
                done = start + len;
            }
            if done < whole[at].len() {
                out.extend_from_slice(&whole[at][done..]);
            }
            ends[at] = out.len();
        }
        [&out[..ends[0]], &out[ends[0]..ends[1]], &out[ends[1]..]]
    }
}

#[inline(always)]
fn first_positions(len: usize) -> u64 {
    !u64::MAX.unbounded_shl(len.min(u64::BITS as usize) as u32)
}

/// The start and the length of each run of set bits, from the lowest.
#[inline(always)]
fn runs(mut mask: u64) -> impl Iterator<Item = (usize, usize)> {
    std::iter::from_fn(move || {
        let start = (mask != 0).then(|| mask.trailing_zeros())?;
        let len = (mask >> start).trailing_ones();
        mask &= u64::MAX.unbounded_shl(start + len);
        Some((start as usize, len as usize))
    })
}

#[inline(always)]
fn common_positions(mask: u64, first: &[u8], other: &[u8]) -> u64 {
    let mut mask = mask & first_positions(first.len().min(other.len()));
    let len = (u64::BITS - mask.leading_zeros()) as usize;
    let ((words, rest), (other_words, other_rest)) =
        (first[..len].as_chunks::<8>(), other[..len].as_chunks::<8>());
    for (at, (&own, &other)) in words.iter().zip(other_words).enumerate() {
        mask &= !(nonzero_bytes(u64::from_le_bytes(own) ^ u64::from_le_bytes(other)) << (8 * at));
    }
    for (at, (own, other)) in (8 * words.len()..).zip(rest.iter().zip(other_rest)) {
        mask &= !(u64::from(own != other) << at);
    }
    mask
}

/// A bit for each byte of the word that is not zero.
#[inline(always)]
fn nonzero_bytes(word: u64) -> u64 {
    const LOW_SEVEN: u64 = 0x7F7F_7F7F_7F7F_7F7F;
    let top_bits = (word | ((word & LOW_SEVEN) + LOW_SEVEN)) & !LOW_SEVEN;
    // The product gathers the eight top bits in its highest byte.
    top_bits.wrapping_mul(0x0002_0408_1020_4081) >> 56
}

/// The masks of a page, and the bytes that they select.
#[derive(Clone, Copy)]
pub(super) struct Shared<'a> {
    pub masks: Masks,
    /// The same as [`Masks::lengths`], which would cost more for each row.
    pub lengths: [u8; 3],
    bytes: &'a [u8],
}

/// Room for the whole strings of one row.
pub(super) struct Scratch {
    short: [u8; 96],
    long: Vec<u8>,
}

impl Scratch {
    #[inline(always)]
    pub fn new() -> Self {
        Self { short: [0; _], long: Vec::new() }
    }
}

impl<'a> Shared<'a> {
    /// Takes them from the start of `rest`.
    pub fn read(rest: &mut &'a [u8]) -> Option<Self> {
        let (masks, after) = <[U64; 3]>::read_from_prefix(rest).ok()?;
        let (masks, bytes) = (Masks(masks.map(U64::get)), after);
        let (bytes, after) = bytes.split_at_checked(masks.total())?;
        *rest = after;
        Some(Self { masks, lengths: masks.lengths().map(|len| len as u8), bytes })
    }

    /// How many bytes each row leaves out.
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Whether these strings have the shared bytes.
    pub fn fits(&self, whole: &Extras<'_>) -> bool {
        let mut shared = self.bytes;
        self.masks.0.into_iter().zip(whole).all(|(mask, string)| {
            runs(mask).all(|(start, len)| string.get(start..start + len) == shared.split_off(..len))
        })
    }

    /// Puts the shared bytes back among a row's `own`. `None` if the page is damaged.
    #[inline]
    pub fn restore<'s>(&self, own: Extras<'_>, scratch: &'s mut Scratch) -> Option<Extras<'s>> {
        let total = self.len() + own.iter().map(|it| it.len()).sum::<usize>();
        let mut room = &mut scratch.short[..];
        if total > room.len() {
            scratch.long.resize(total, 0);
            room = &mut scratch.long;
        }
        let (mut shared, mut whole): (_, Extras) = (self.bytes, [&[]; 3]);
        for (at, mut own) in own.into_iter().enumerate() {
            let out = room.split_off_mut(..own.len() + usize::from(self.lengths[at]))?;
            let mut done = 0;
            for (start, len) in runs(self.masks.0[at]) {
                let between = own.split_off(..start - done)?;
                copy_bytes(&mut out[done..], between);
                copy_bytes(&mut out[start..], shared.split_off(..len)?);
                done = start + len;
            }
            copy_bytes(&mut out[done..], own);
            whole[at] = out;
        }
        Some(whole)
    }
}
