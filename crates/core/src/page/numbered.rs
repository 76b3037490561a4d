//! Groups that a page stores as numbers.
//!
//! Where the groups of a page differ only in their last eight bytes, and by little, a row holds those bytes as a
//! number in place of the offset of a record. So a page of many small tenants has no records at all.

use std::ops::Deref;

const NUMBER: usize = size_of::<u64>();

/// The longest group that can be numbered: three integer columns, or a short text.
const LONGEST: usize = 31;

/// The group of a row, however its page stores it.
#[derive(Clone, Copy)]
pub(crate) enum Group<'a> {
    InRecord(&'a [u8]),
    /// The length and the bytes.
    Numbered(u8, [u8; LONGEST]),
}

impl Deref for Group<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        match self {
            Self::InRecord(bytes) => bytes,
            Self::Numbered(len, bytes) => &bytes[..usize::from(*len)],
        }
    }
}

/// What comes before the number in every group of a page.
#[derive(Clone, Copy)]
pub(super) struct Stem<'a>(&'a [u8]);

impl<'a> Stem<'a> {
    /// `None` if the group is too short or too long to be numbered.
    pub fn of(group: &'a [u8]) -> Option<Self> {
        let (stem, _) = group.split_last_chunk::<NUMBER>()?;
        (group.len() <= LONGEST).then_some(Self(stem))
    }

    /// It takes as much as the record of one group. A page that is left with a single group then needs no more room.
    pub fn stored_len(self) -> usize {
        1 + self.0.len() + NUMBER
    }

    pub fn write(self, out: &mut Vec<u8>) {
        out.push((self.0.len() + NUMBER) as u8);
        out.extend(self.0.iter().chain(&[0; NUMBER]));
    }

    /// Takes what [`Self::write`] has made from the start of `rest`.
    #[inline]
    pub fn read(rest: &mut &'a [u8]) -> Option<Self> {
        let len = usize::from(*rest.split_off_first()?);
        Self::of(rest.split_off(..len)?)
    }

    /// `None` if the group has another stem.
    #[inline(always)]
    pub fn number_of(self, group: &[u8]) -> Option<u64> {
        let (stem, number) = group.split_last_chunk::<NUMBER>()?;
        // Most stems are one byte, for which a call to `memcmp` would cost more than the rest.
        (stem.len() == self.0.len() && stem.iter().zip(self.0).all(|(a, b)| a == b))
            .then(|| u64::from_be_bytes(*number))
    }

    #[inline(always)]
    pub fn group(self, number: u64) -> Group<'a> {
        let (mut bytes, len) = ([0; LONGEST], self.0.len());
        match self.0 {
            &[tag] => bytes[0] = tag,
            stem => bytes[..len].copy_from_slice(stem),
        }
        bytes[len..][..NUMBER].copy_from_slice(&number.to_be_bytes());
        Group::Numbered((len + NUMBER) as u8, bytes)
    }
}
