//! An entry's group, the tails of its x and y, and its payload.

use std::rc::Rc;

use super::copy_bytes;

/// This many bytes fit beside their ends in the room of a pointer and a tag: two integer groups, or one and a uuid.
const INLINE: usize = 19;

const LENGTH: usize = size_of::<u32>();

/// Marks the first byte of the stored form of [`Strings::Inline`]. No group is as long as that would be.
const STORED_INLINE: u8 = 0x80;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Strings {
    /// Where each string ends, and the strings. The other bytes are zero.
    Inline([u8; 4], [u8; INLINE]),
    /// The lengths of the first three, then the strings.
    Shared(Rc<[u8]>),
}

const _: () = assert!(size_of::<Option<Strings>>() == 24);

impl Strings {
    /// `None` if all are empty.
    #[inline(always)]
    pub fn join(strings: [&[u8]; 4]) -> Option<Self> {
        let total: usize = strings.iter().map(|string| string.len()).sum();
        (total > 0).then(|| Self::join_some(strings, total))
    }

    fn join_some(strings: [&[u8]; 4], total: usize) -> Self {
        if total <= INLINE {
            let (mut bytes, mut end) = ([0; INLINE], 0);
            let ends = strings.map(|string| {
                copy_bytes(&mut bytes[end..], string);
                end += string.len();
                end as u8
            });
            return Self::Inline(ends, bytes);
        }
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
        Self::Shared(joined)
    }

    #[inline(always)]
    pub fn split(&self) -> [&[u8]; 4] {
        match self {
            Self::Inline(ends, bytes) => {
                let [a, b, c, d] = ends.map(usize::from);
                [&bytes[..a], &bytes[a..b], &bytes[b..c], &bytes[c..d]]
            }
            Self::Shared(joined) => {
                let (lengths, _) = joined.as_chunks::<LENGTH>();
                let length = |i: usize| u32::from_le_bytes(lengths[i]) as usize;
                let (group, rest) = joined[3 * LENGTH..].split_at(length(0));
                let (x_tail, rest) = rest.split_at(length(1));
                let (y_tail, payload) = rest.split_at(length(2));
                [group, x_tail, y_tail, payload]
            }
        }
    }

    /// All four, one after another.
    #[inline(always)]
    pub fn joined(&self) -> &[u8] {
        match self {
            Self::Inline(ends, bytes) => &bytes[..ends[3].into()],
            Self::Shared(joined) => &joined[3 * LENGTH..],
        }
    }

    /// Strings of the same lengths, after `change` has had the [joined](Self::joined) bytes.
    #[inline(always)]
    pub fn changed(&self, change: impl FnOnce(&mut [u8])) -> Self {
        match self {
            &Self::Inline(ends, mut bytes) => {
                change(&mut bytes[..ends[3].into()]);
                Self::Inline(ends, bytes)
            }
            Self::Shared(joined) => {
                let mut copy: Rc<[u8]> = joined[..].into();
                change(&mut Rc::get_mut(&mut copy).expect("a new Rc is not shared")[3 * LENGTH..]);
                Self::Shared(copy)
            }
        }
    }

    /// Compares these with many others at once, as far as those are short and have the same lengths. Returns how many are, and strings
    /// that differ from these in each byte where any of them does. The rest go to `on_unlike`.
    #[inline(always)]
    pub fn summarise_alike<'o>(
        &self,
        others: impl Iterator<Item = &'o Option<Self>>,
        mut on_unlike: impl FnMut(&'o Option<Self>),
    ) -> (usize, Self) {
        let &Self::Inline(ends, own) = self else {
            others.for_each(on_unlike);
            return (0, self.clone());
        };
        let (mut count, mut differ) = (0, [0; INLINE]);
        for other in others {
            match other {
                Some(Self::Inline(other_ends, bytes)) if *other_ends == ends => {
                    (0..INLINE).for_each(|at| differ[at] |= own[at] ^ bytes[at]);
                    count += 1;
                }
                _ => on_unlike(other),
            }
        }
        (count, Self::Inline(ends, std::array::from_fn(|at| own[at] ^ differ[at])))
    }

    #[inline(always)]
    pub fn group(&self) -> &[u8] {
        match self {
            Self::Inline(ends, bytes) => &bytes[..ends[0].into()],
            Self::Shared(_) => self.split()[0],
        }
    }

    /// The group, if the other strings are empty.
    #[inline(always)]
    pub fn only_group(&self) -> Option<&[u8]> {
        match self {
            Self::Inline(ends, _) => (ends[0] == ends[3]).then(|| self.group()),
            Self::Shared(joined) => {
                Some(self.group()).filter(|it| 3 * LENGTH + it.len() == joined.len())
            }
        }
    }

    /// About what they take outside an entry, with what `Rc` and the allocator add.
    #[inline(always)]
    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Inline(..) => 0,
            Self::Shared(joined) => joined.len() + 32,
        }
    }

    /// Appends them as a temporary file holds them.
    #[inline(always)]
    pub fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Inline(ends, bytes) => {
                out.extend_from_slice(&[ends[0] | STORED_INLINE, ends[1], ends[2], ends[3]]);
                out.extend_from_slice(bytes);
                out.truncate(out.len() - INLINE + usize::from(ends[3]));
            }
            Self::Shared(joined) => {
                out.extend_from_slice(&(joined.len() as u16).to_be_bytes());
                out.extend_from_slice(joined);
            }
        }
    }

    /// Takes what [`Self::write`] has made.
    #[inline(always)]
    pub fn read(stored: &mut &[u8]) -> Option<Self> {
        if stored.first()? & STORED_INLINE == 0 {
            let len = u16::from_be_bytes(*stored.split_off(..size_of::<u16>())?.first_chunk()?);
            return Some(Self::Shared(stored.split_off(..len.into())?.into()));
        }
        let (mut ends, mut bytes): ([u8; 4], _) =
            (*stored.split_off(..4)?.first_chunk()?, [0; INLINE]);
        ends[0] &= !STORED_INLINE;
        (ends.is_sorted() && usize::from(ends[3]) <= INLINE).then_some(())?;
        copy_bytes(&mut bytes, stored.split_off(..ends[3].into())?);
        Some(Self::Inline(ends, bytes))
    }
}
