//! Writing a page afresh: choosing its frame, and finding how many entries fit.

use std::borrow::Borrow;

use rustc_hash::FxHashMap;
use zerocopy::IntoBytes;

use super::edit::Image;
use super::entries::{
    Claim, HAS_FIXED_EXTRAS, HAS_TIE_WORDS, PADDING, ROWS_START, RawEntryPage, RawTieWords,
};
use super::frame::{
    FIELDS, FULL_ROW_BUFFER, Field, FieldLayout, Frame, MAX_FIXED_EXTRAS, MAX_WIDTHS, ROW_BUFFER,
    stride,
};
use super::strings::{RawKey, push_record, record_len};
use super::{HEADER_LEN, Header, Kind};
use crate::data::{Entry, Key, Rank, compare_bytes};

/// Whether a frame should leave room for values outside those it starts with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fit {
    Tight,
    Roomy,
    /// For a cover whose new entries will mostly beat those that it has.
    Rising,
}

/// The room in one page.
#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    pub page_len: usize,
    pub max_rows: usize,
    /// Whether rows may hold their own tails and payload, which format 1 does not allow.
    pub may_fix_extras: bool,
}

/// The least and greatest of some values, and the bits in which they differ from the first.
#[derive(Clone, Copy)]
struct Spread {
    first: u64,
    min: u64,
    max: u64,
    differ: u64,
}

impl Spread {
    fn new(first: u64) -> Self {
        Self { first, min: first, max: first, differ: 0 }
    }

    #[inline(always)]
    fn add(&mut self, value: u64) {
        self.min = self.min.min(value);
        self.max = self.max.max(value);
        self.differ |= value ^ self.first;
    }

    /// Low bits that never change, as in whole seconds or in floats that hold integers.
    #[inline(always)]
    fn shift(&self) -> u8 {
        (self.differ.trailing_zeros() % 64) as u8
    }

    #[inline(always)]
    fn width(&self) -> u8 {
        bits((self.max - self.min) >> self.shift())
    }

    /// A layout of `width` bits, with a quarter of the spare room below the values.
    fn layout(&self, width: u8) -> FieldLayout {
        let shift = self.shift();
        let width = width.min(64 - shift);
        let top = u64::MAX.unbounded_shr(64 - u32::from(width));
        let spare = top - ((self.max - self.min) >> shift);
        let below = (spare / 4).min(self.min >> shift) << shift;
        FieldLayout { base: (self.min - below).into(), width, shift }
    }
}

#[inline(always)]
fn bits(value: u64) -> u8 {
    (64 - value.leading_zeros()) as u8
}

const MAX_STEP: usize = 64;

const NUMERIC: [Field; 4] = [Field::Block, Field::X, Field::Offset, Field::Y];

/// All that decides the size of some entries when packed.
#[derive(Clone)]
struct PackedSize<'a> {
    rows: usize,
    /// In the order of [`NUMERIC`].
    spreads: [Spread; 4],
    /// `None` while all are 0.
    tie_words: Option<[Spread; 2]>,
    last_group: &'a [u8],
    /// Empty until there is a second group.
    groups: FxHashMap<&'a [u8], u16>,
    group_bytes: usize,
    /// What the tails and payloads would take as records.
    extra_bytes: usize,
    /// Their lengths, while those are short and the same in every entry.
    fixed_extras: Option<[u8; 3]>,
}

#[inline(always)]
fn numbers(entry: &Entry) -> [u64; 4] {
    [entry.tid().block().into(), entry.x, entry.tid().offset().into(), entry.y]
}

impl<'a> PackedSize<'a> {
    fn new(first: Option<&'a Entry>, claim: &Claim<'_>, may_fix_extras: bool) -> Self {
        let tie_words = first.map_or([0; 2], |entry| entry.tie_words);
        let has_tie_words =
            tie_words != [0; 2] || claim.limit.is_some_and(|it| it.tie_words != [0; 2]);
        let [last_group, extras @ ..] = first.map_or([&[][..]; 4], Entry::strings);
        let is_short = (1..=MAX_FIXED_EXTRAS).contains(&extras.iter().map(|it| it.len()).sum());
        Self {
            rows: 0,
            spreads: first.map_or([0; 4], numbers).map(Spread::new),
            tie_words: has_tie_words.then(|| tie_words.map(Spread::new)),
            last_group,
            groups: FxHashMap::default(),
            group_bytes: record_len(&[last_group]),
            extra_bytes: 0,
            fixed_extras: (may_fix_extras && is_short).then(|| extras.map(|it| it.len() as u8)),
        }
    }

    #[inline(always)]
    fn add<E: Borrow<Entry>>(&mut self, entries: &'a [E]) {
        let (mut spreads, mut has_strings) =
            (self.spreads, !self.last_group.is_empty() || self.fixed_extras.is_some());
        let mut tie_bits = 0;
        for entry in entries.iter().map(Borrow::borrow) {
            tie_bits |= entry.tie_words[0] | entry.tie_words[1];
            for (spread, value) in spreads.iter_mut().zip(numbers(entry)) {
                spread.add(value);
            }
            has_strings |= entry.strings.is_some();
        }
        (self.rows, self.spreads) = (self.rows + entries.len(), spreads);
        if tie_bits != 0 || self.tie_words.is_some() {
            let [first, second] = self.tie_words.get_or_insert([Spread::new(0); 2]);
            for Entry { tie_words, .. } in entries.iter().map(Borrow::borrow) {
                first.add(tie_words[0]);
                second.add(tie_words[1]);
            }
        }
        if has_strings {
            entries.iter().for_each(|entry| self.add_strings(entry.borrow()));
        }
    }

    fn add_strings(&mut self, entry: &'a Entry) {
        let [group, extras @ ..] = entry.strings();
        if compare_bytes(group, self.last_group).is_ne() {
            if self.groups.is_empty() {
                self.groups.insert(self.last_group, 0);
            }
            if self.groups.insert(group, 0).is_none() {
                self.group_bytes += record_len(&[group]);
            }
            self.last_group = group;
        }
        self.extra_bytes += record_len(&extras);
        self.fixed_extras.take_if(|lengths| lengths.map(usize::from) != extras.map(<[u8]>::len));
    }

    #[inline(always)]
    fn tight_widths(&self, page_len: usize) -> [u8; FIELDS] {
        let mut widths = [0; FIELDS];
        for (field, spread) in NUMERIC.into_iter().zip(&self.spreads) {
            widths[field as usize] = spread.width();
        }
        let offset_width = bits(page_len as u64 - 1);
        widths[Field::Dead as usize] = 1;
        widths[Field::Group as usize] = if self.groups.len() > 1 { offset_width } else { 0 };
        widths[Field::Extra as usize] =
            if self.extra_bytes > 0 && self.fixed_extras.is_none() { offset_width } else { 0 };
        widths
    }

    #[inline(always)]
    fn bytes(&self, widths: [u8; FIELDS], fit: Fit) -> usize {
        let tie_bytes = self.tie_layouts(fit).map_or(0, |[first, second]| {
            size_of::<RawTieWords>() + self.rows * (stride([first.width]) + stride([second.width]))
        });
        let extra_bytes = self.fixed_extras.map_or(self.extra_bytes, |lengths| {
            self.rows * lengths.into_iter().map(usize::from).sum::<usize>()
        });
        self.rows * stride(widths) + tie_bytes + self.group_bytes + extra_bytes
    }

    /// Tie words are often times and serial numbers, which spread as a page fills.
    fn tie_layouts(&self, fit: Fit) -> Option<[FieldLayout; 2]> {
        let spare = if fit == Fit::Tight { 0 } else { 2 };
        Some(
            self.tie_words?
                .map(|spread| spread.layout((spread.width() + spare).next_multiple_of(8))),
        )
    }

    fn widths(&self, fit: Fit, page_len: usize) -> [u8; FIELDS] {
        let mut widths = self.tight_widths(page_len);
        let widen = |widths: &mut [u8; FIELDS], field: Field, by: u8| {
            widths[field as usize] = (widths[field as usize] + by).min(MAX_WIDTHS[field as usize]);
        };
        if fit != Fit::Tight {
            // In a page that fills by appends, x and the TID spread with the number of rows.
            let growth = bits((page_len / self.bytes(widths, Fit::Tight).max(1)) as u64).max(1);
            let spare = match fit {
                Fit::Rising => [growth + 1, 1, 0, growth + 1],
                _ => [growth, growth, growth - 1, 1],
            };
            for (field, by) in NUMERIC.into_iter().zip(spare) {
                widen(&mut widths, field, by);
            }
        }
        // Bits up to the next whole byte cost nothing.
        let used: usize = widths.into_iter().map(usize::from).sum();
        for field in NUMERIC.into_iter().cycle().take(stride(widths) * 8 - used) {
            widen(&mut widths, field, 1);
        }
        widths
    }
}

fn limit_as_key(limit: Rank<'_>) -> Key<'_> {
    Key { group: limit.y.tail, x: limit.x, tid: limit.tid }
}

/// The bytes of a page that are not entries.
pub(crate) fn overhead(claim: &Claim<'_>) -> usize {
    let keys = [Some(claim.keys.start), Some(claim.keys.end), claim.limit.map(limit_as_key)];
    ROWS_START + PADDING + keys.into_iter().flatten().map(RawKey::strings_len).sum::<usize>()
}

impl Capacity {
    /// How many of the first `entries` fill `percent` of a page under `claim`. It is at least one
    /// if there are any, and leaves room for the next entry to become the page's end or limit.
    pub fn count_fitting<'e, E: Borrow<Entry>>(
        self,
        claim: &Claim<'_>,
        entries: &'e [E],
        percent: usize,
    ) -> usize {
        let fixed = overhead(claim);
        let budget = self.page_len.saturating_sub(fixed) * percent / 100;
        let most = (self.max_rows * percent / 100).max(1).min(entries.len());
        let mut size =
            PackedSize::new(entries.first().map(Borrow::borrow), claim, self.may_fix_extras);
        while size.rows < most {
            // Sizing every entry would take longer than packing it. Steps shrink towards the end.
            let count = size.rows;
            let bytes = size.bytes(size.tight_widths(self.page_len), Fit::Tight);
            let step = (budget.saturating_sub(bytes) * count / bytes.max(1) / 2)
                .clamp(1, MAX_STEP.min(most - count));
            let before = (step > 1).then(|| size.clone());
            let fits = |size: &mut PackedSize<'e>, len: usize| {
                size.add(&entries[size.rows..][..len]);
                let bytes = size.bytes(size.tight_widths(self.page_len), Fit::Tight);
                let fence = entries.get(size.rows).map_or(0, |next| fence_len(next.borrow()));
                bytes <= budget && fixed + bytes + fence <= self.page_len
            };
            if !fits(&mut size, step) {
                let Some(mut size) = before else { return count.max(1) };
                return (count + (0..step).take_while(|_| fits(&mut size, 1)).count()).max(1);
            }
        }
        most
    }

    /// Packs entries in the order given, or returns `None` if they fill more than `percent` of a
    /// page. A cover's entries must come best first.
    pub fn pack<E: Borrow<Entry>>(
        self,
        header: Header,
        claim: &Claim<'_>,
        entries: &[E],
        fit: Fit,
        percent: usize,
    ) -> Option<Image> {
        let mut size =
            PackedSize::new(entries.first().map(Borrow::borrow), claim, self.may_fix_extras);
        size.add(entries);
        let fits = |fit| {
            let widths = size.widths(fit, self.page_len);
            let bytes = overhead(claim) + size.bytes(widths, fit);
            (bytes * 100 <= self.page_len * percent && entries.len() <= self.max_rows)
                .then_some((widths, size.tie_layouts(fit)))
        };
        // Where it must fit, a tight frame is better than none.
        let (widths, tie_layouts) =
            fits(fit).or_else(|| fits(Fit::Tight).filter(|_| percent == 100))?;

        let mut image = header.blank(self.page_len);
        let (page, mut strings_start) = (&mut image.bytes[..], self.page_len - PADDING);
        let mut raw = RawEntryPage {
            rows: (entries.len() as u16).into(),
            start: RawKey::write(claim.keys.start, page, &mut strings_start),
            end: RawKey::write(claim.keys.end, page, &mut strings_start),
            ..RawEntryPage::default()
        };
        if let Kind::Cover(_) = header.kind {
            raw.sorted = raw.rows;
        }
        if let Some(limit) = claim.limit {
            raw.has_limit = 1;
            raw.limit_y = limit.y.word.into();
            raw.limit = RawKey::write(limit_as_key(limit), page, &mut strings_start);
        }
        for (layout, width) in raw.layouts.iter_mut().zip(widths) {
            layout.width = width;
        }
        for (field, spread) in NUMERIC.into_iter().zip(&size.spreads) {
            raw.layouts[field as usize] = spread.layout(widths[field as usize]);
        }

        let mut groups = size.groups;
        let mut place_group = |group, page: &mut [u8], strings_start: &mut usize| {
            let offset = groups.entry(group).or_default();
            if *offset == 0 {
                *offset = push_record(&[group], page, strings_start);
            }
            (group, *offset)
        };
        let mut last = match size.last_group {
            [] => (size.last_group, 0),
            group => place_group(group, page, &mut strings_start),
        };
        if widths[Field::Group as usize] == 0 {
            raw.layouts[Field::Group as usize].base = u64::from(last.1).into();
        }

        if let Some([x, y, payload]) = size.fixed_extras {
            raw.layouts[Field::Extra as usize].base =
                u64::from_le_bytes([x, y, payload, 0, 0, 0, 0, 0]).into();
            raw.flags |= HAS_FIXED_EXTRAS;
        }

        let (mut frame, mut rows_start) = (Frame::new(&raw.layouts), ROWS_START);
        if let Some(layouts) = tie_layouts {
            let more = RawTieWords {
                layouts,
                limit: claim.limit.map_or([0; 2], |it| it.tie_words).map(Into::into),
            };
            frame = frame.and_then(|frame| frame.with_tie_words(&layouts));
            raw.flags |= HAS_TIE_WORDS;
            rows_start += size_of::<RawTieWords>();
            page[ROWS_START..rows_start].copy_from_slice(more.as_bytes());
        }
        if size.fixed_extras.is_some() {
            frame = frame.and_then(Frame::with_fixed_extras);
        }
        let frame = frame.expect("widths are within their maxima");
        let mut rows = vec![0; entries.len() * frame.stride + FULL_ROW_BUFFER];
        for (row, entry) in entries.iter().map(Borrow::borrow).enumerate() {
            let mut extra = 0;
            if entry.strings.is_some() || !last.0.is_empty() {
                let [group, extras @ ..] = entry.strings();
                if compare_bytes(group, last.0).is_ne() {
                    last = place_group(group, page, &mut strings_start);
                }
                if size.fixed_extras.is_none() {
                    extra = push_record(&extras, page, &mut strings_start);
                }
            }
            let packed = frame.pack(&fields(entry, last.1, extra));
            rows[row * frame.stride..][..ROW_BUFFER].copy_from_slice(&packed);
            if tie_layouts.is_some() {
                frame.pack_tie_words(entry.tie_words, &mut rows[row * frame.stride..]);
            }
            if size.fixed_extras.is_some() {
                let [_, extras @ ..] = entry.strings();
                frame.pack_extras(extras, &mut rows[row * frame.stride..]);
            }
        }
        image.hole = rows_start + entries.len() * frame.stride..strings_start;
        page[rows_start..image.hole.start].copy_from_slice(&rows[..rows.len() - FULL_ROW_BUFFER]);
        raw.strings_start = (strings_start as u16).into();
        page[HEADER_LEN..ROWS_START].copy_from_slice(raw.as_bytes());
        Some(image)
    }
}

/// At least the bytes that an entry takes as a key or as a limit.
#[inline(always)]
fn fence_len(entry: &Entry) -> usize {
    let tie_bytes = if entry.tie_words == [0; 2] { 0 } else { size_of::<RawTieWords>() };
    tie_bytes + entry.strings.as_ref().map_or(0, |_| record_len(&entry.strings()[..3]))
}

/// The values of a row, in [`Field`] order.
#[inline(always)]
pub(super) fn fields(entry: &Entry, group: u16, extra: u16) -> [u64; FIELDS] {
    let [block, x, offset, y] = numbers(entry);
    [y, entry.tag.is_dead().into(), block, offset, group.into(), extra.into(), x]
}
