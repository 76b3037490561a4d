//! A directory: the page that lists the slabs of one tier.

use std::ops::Range;

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::edit::{Image, Overwrite};
use super::strings::{push_record, read_record, record_len};
use super::{HEADER_LEN, Header, Kind, Stamp};
use crate::data::{BEYOND, BlockNumber, Bounds, Region, Result, compare_bytes};

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct RawDirectory {
    active: U16,
    inactive: U16,
    /// Where the strings begin.
    strings_start: U16,
    next_id: U32,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct RawSlab {
    pub rows: U64,
    id: U32,
    flags: u8,
    /// A record of `from`, or of an inactive slab's `x_words` if those are known, and both ends of `holds`.
    strings: U16,
}

/// The ends of what an active slab holds are stored only where they differ from what it takes.
const OWN_START: u8 = 1;
const OWN_END: u8 = 2;
/// The other bits of the flags count the ids after a slab's first.
const MORE_IDS_SHIFT: u32 = 2;
const MOST_IDS: u32 = 1 << (u8::BITS - MORE_IDS_SHIFT);

impl RawSlab {
    #[inline(always)]
    pub fn ids(&self) -> Range<u32> {
        self.id.get()..self.id.get().saturating_add(1 + u32::from(self.flags >> MORE_IDS_SHIFT))
    }
}

const SLABS_START: usize = HEADER_LEN + size_of::<RawDirectory>();
const _: () = assert!(SLABS_START == 26 && size_of::<RawSlab>() == 15);

#[derive(Clone, Debug)]
pub(crate) struct Slab {
    /// Never used again at this tier. There are several if inactive slabs were merged into it.
    pub ids: Range<u32>,
    /// An estimate.
    pub rows: u64,
    /// An active slab takes the groups from here to where the next active slab takes over.
    pub from: Vec<u8>,
    /// No entry's group lies outside this.
    pub holds: Range<Vec<u8>>,
    /// Nor its x outside these. Only an inactive slab has any bounds.
    pub x_words: Bounds,
}

/// A directory, read in place. The active slabs come first, in order.
pub(crate) struct Listing<'a> {
    pub number: BlockNumber,
    pub header: Header,
    pub slabs: &'a [RawSlab],
    pub active: usize,
    raw: &'a RawDirectory,
    page: &'a [u8],
}

impl<'a> Listing<'a> {
    pub fn read(number: BlockNumber, page: &'a [u8]) -> Result<Self> {
        let header = Header::read(number, page)?;
        let parse = || {
            let (raw, rest) = RawDirectory::ref_from_prefix(&page[HEADER_LEN..]).ok()?;
            let active = usize::from(raw.active.get());
            let len = active + usize::from(raw.inactive.get());
            let (slabs, _) = <[RawSlab]>::ref_from_prefix_with_elems(rest, len).ok()?;
            let listing = Self { number, header, slabs, active, raw, page };
            let hole = listing.hole();
            let is_sound = active > 0 && hole.start <= hole.end && hole.end <= page.len();
            (header.kind == Kind::Directory && is_sound).then_some(listing)
        };
        parse().ok_or_else(|| number.corrupt("the directory layout is invalid"))
    }

    fn hole(&self) -> Range<usize> {
        SLABS_START + size_of_val(self.slabs)..self.raw.strings_start.get().into()
    }

    /// About how many more slabs would fit.
    pub fn spare_slots(&self) -> usize {
        self.hole().len() * self.slabs.len() / (self.page.len() - self.hole().len())
    }

    pub fn rows(&self) -> u64 {
        self.slabs.iter().fold(0, |sum, slab| sum.saturating_add(slab.rows.get()))
    }

    #[inline(always)]
    fn strings(&self, at: usize) -> Result<[&'a [u8]; 3]> {
        read_record(self.page, self.slabs[at].strings.get().into())
            .ok_or_else(|| self.number.corrupt("a slab runs off the page"))
    }

    pub fn holds(&self, at: usize) -> Result<Range<&'a [u8]>> {
        let ([from, start, end], flags) = (self.strings(at)?, self.slabs[at].flags);
        let end = match flags & OWN_END {
            0 if at + 1 < self.active => self.strings(at + 1)?[0],
            0 => BEYOND,
            _ => end,
        };
        Ok(if flags & OWN_START == 0 { from } else { start }..end)
    }

    #[inline]
    pub fn x_words(&self, at: usize) -> Result<Bounds> {
        let stored = if at < self.active { &[] } else { self.strings(at)?[0] };
        Ok(match stored.as_chunks() {
            (&[min, max], []) => {
                Bounds { min: u64::from_le_bytes(min), max: u64::from_le_bytes(max) }
            }
            _ => Bounds::ALL,
        })
    }

    /// The active slab that takes `group`.
    #[inline]
    pub fn route(&self, group: &[u8]) -> Result<usize> {
        let (mut low, mut len) = (0, self.active);
        while len > 1 {
            let half = len / 2;
            if compare_bytes(self.strings(low + half)?[0], group).is_le() {
                low += half;
            }
            len -= half;
        }
        Ok(low)
    }

    /// Where a slab is, looking first where it was.
    pub fn find(&self, id: u32, was_at: usize) -> Option<usize> {
        let is_it = |&at: &usize| self.slabs.get(at).is_some_and(|slab| slab.ids().contains(&id));
        [was_at].into_iter().chain(0..self.slabs.len()).find(is_it)
    }

    pub fn add_rows(&self, at: usize, rows: u64) -> Overwrite<U64> {
        Overwrite {
            at: SLABS_START + at * size_of::<RawSlab>(),
            value: self.slabs[at].rows.get().saturating_add(rows).into(),
            hole: self.hole(),
        }
    }
}

/// A directory in the form that writers edit. Its edition rises with any change but to `rows`.
#[derive(Clone)]
pub(crate) struct Directory {
    pub header: Header,
    pub active: Vec<Slab>,
    /// These take no more entries.
    pub inactive: Vec<Slab>,
    next_id: u32,
}

impl Directory {
    /// One slab that takes everything.
    pub fn new(tier: u8) -> Self {
        let header = Header::new(Kind::Directory, Region::Copies(tier), 0, Stamp::FIRST);
        let mut directory = Self { header, active: Vec::new(), inactive: Vec::new(), next_id: 0 };
        let slab = directory.new_slab(Vec::new()..BEYOND.to_vec());
        directory.active.push(slab);
        directory
    }

    pub fn decode(listing: &Listing<'_>) -> Result<Self> {
        let slab = |(at, raw): (usize, &RawSlab)| {
            let from =
                if at < listing.active { listing.strings(at)?[0].to_vec() } else { Vec::new() };
            let (holds, x_words) = (listing.holds(at)?, listing.x_words(at)?);
            let holds = holds.start.to_vec()..holds.end.to_vec();
            Ok(Slab { ids: raw.ids(), rows: raw.rows.get(), from, holds, x_words })
        };
        let mut active: Vec<_> =
            listing.slabs.iter().enumerate().map(slab).collect::<Result<_>>()?;
        let inactive = active.split_off(listing.active);
        let directory =
            Self { header: listing.header, active, inactive, next_id: listing.raw.next_id.get() };
        let is_sound = |(at, slab): (usize, &Slab)| {
            let takes = directory.takes(at);
            !takes.is_empty() && *slab.holds.start <= *takes.start && *takes.end <= *slab.holds.end
        };
        let in_order = directory.active[0].from.is_empty()
            && directory.active.iter().enumerate().all(is_sound);
        listing.number.ensure(in_order, "the slabs are out of order")?;
        let fits = directory.encoded_len() <= listing.page.len();
        listing.number.ensure(fits, "the slabs' records overlap")?;
        Ok(directory)
    }

    /// An empty slab, which the caller must list.
    pub fn new_slab(&mut self, takes: Range<Vec<u8>>) -> Slab {
        let id = self.next_id;
        self.next_id = id.wrapping_add(1);
        Slab {
            ids: id..id.saturating_add(1),
            rows: 0,
            from: takes.start.clone(),
            holds: takes,
            x_words: Bounds::ALL,
        }
    }

    /// Merges two inactive slabs that are neighbours in their tree, and have at most `most_rows` between them. Says
    /// whether there were any. Those whose keys meet go first, since no further query then has to read them.
    pub fn merge_smallest(&mut self, most_rows: u64) -> bool {
        self.inactive.sort_by_key(|slab| slab.ids.start);
        let pairs = self.inactive.windows(2).enumerate().filter_map(|(at, pair)| {
            let (a, b) = (&pair[0], &pair[1]);
            let are_neighbours = a.ids.end == b.ids.start && b.ids.end - a.ids.start <= MOST_IDS;
            let leave_gap = a.holds.start > b.holds.end || b.holds.start > a.holds.end;
            let rows = a.rows.saturating_add(b.rows);
            (are_neighbours && rows <= most_rows).then_some((leave_gap, rows, at))
        });
        let Some((_, rows, at)) = pairs.min() else { return false };
        let (other, slab) = (self.inactive.remove(at + 1), &mut self.inactive[at]);
        let Range { start, end } = std::mem::take(&mut slab.holds);
        slab.holds = start.min(other.holds.start)..end.max(other.holds.end);
        (slab.ids.end, slab.rows) = (other.ids.end, rows);
        slab.x_words = slab.x_words.union(other.x_words);
        true
    }

    /// Deactivates a slab, and lets a neighbour take its groups.
    pub fn hand_over(&mut self, at: usize) {
        let end = self.takes(at).end.to_vec();
        self.inactive.push(self.active.remove(at));
        let heir = &mut self.active[at.saturating_sub(1)];
        if at == 0 {
            (heir.from, heir.holds.start) = (Vec::new(), Vec::new());
        } else if heir.holds.end < end {
            heir.holds.end = end;
        }
    }

    /// The groups that an active slab takes.
    pub fn takes(&self, at: usize) -> Range<&[u8]> {
        &self.active[at].from[..]..self.active.get(at + 1).map_or(BEYOND, |next| &next.from)
    }

    pub fn slabs(&self) -> impl Iterator<Item = &Slab> {
        self.active.iter().chain(&self.inactive)
    }

    /// Shows `visit` each slab with its flags and its record.
    fn for_each_stored(&self, mut visit: impl FnMut(&Slab, u8, [&[u8]; 3])) {
        for (at, slab) in self.slabs().enumerate() {
            let takes = (at < self.active.len()).then(|| self.takes(at));
            let mut flags = (slab.ids.len().saturating_sub(1) as u8) << MORE_IDS_SHIFT;
            let (mut strings, x_words) =
                ([&[][..]; 3], [slab.x_words.min, slab.x_words.max].map(u64::to_le_bytes));
            match &takes {
                Some(takes) => strings[0] = takes.start,
                None if slab.x_words != Bounds::ALL => strings[0] = x_words.as_flattened(),
                None => {}
            }
            if takes.as_ref().is_none_or(|takes| takes.start != slab.holds.start) {
                (flags, strings[1]) = (flags | OWN_START, &slab.holds.start);
            }
            if takes.is_none_or(|takes| takes.end != slab.holds.end) {
                (flags, strings[2]) = (flags | OWN_END, &slab.holds.end);
            }
            visit(slab, flags, strings);
        }
    }

    /// The bytes of a page that it takes.
    pub fn encoded_len(&self) -> usize {
        let mut len = SLABS_START;
        self.for_each_stored(|_, _, strings| len += size_of::<RawSlab>() + record_len(&strings));
        len
    }

    /// Whether it leaves one part in `parts` of a page free. An insert must always find room to list
    /// a slab again, and VACUUM to deactivate one.
    pub fn leaves_spare(&self, page_len: usize, parts: usize) -> bool {
        self.encoded_len() <= page_len - page_len / parts
    }

    /// The next edition, if it fits.
    pub fn encode(&self, page_len: usize) -> Option<Image> {
        if self.encoded_len() > page_len {
            return None;
        }
        let mut image = self.header.next_edition().blank(page_len);
        let (page, mut at, mut strings_start) = (&mut image.bytes[..], SLABS_START, page_len);
        self.for_each_stored(|slab, flags, strings| {
            let strings = push_record(&strings, page, &mut strings_start).into();
            let raw = RawSlab { rows: slab.rows.into(), id: slab.ids.start.into(), flags, strings };
            page[at..][..size_of::<RawSlab>()].copy_from_slice(raw.as_bytes());
            at += size_of::<RawSlab>();
        });
        let raw = RawDirectory {
            active: (self.active.len() as u16).into(),
            inactive: (self.inactive.len() as u16).into(),
            strings_start: (strings_start as u16).into(),
            next_id: self.next_id.into(),
        };
        page[HEADER_LEN..SLABS_START].copy_from_slice(raw.as_bytes());
        image.hole = at..strings_start;
        Some(image)
    }
}
