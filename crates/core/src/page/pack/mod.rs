//! Writing a page afresh: choosing its frame, and finding how many entries fit.

mod groups;
mod size;
mod spread;

use std::borrow::Borrow;

use rustc_hash::FxHashMap;
use zerocopy::IntoBytes;

use self::size::{NUMERIC, PackedSize, Plan, numbers};
use super::edit::Image;
use super::entries::{
    Claim, HAS_FIXED_EXTRAS, HAS_NUMBERED_GROUPS, HAS_SHARED_BYTES, HAS_TIE_WORDS, PADDING,
    ROWS_START, RawEntryPage, RawTieWords,
};
use super::frame::{FIELDS, FULL_ROW_BUFFER, Field, Frame, ROW_BUFFER};
use super::shared::MOST_EXPANSION;
use super::strings::{RawKey, push_record, push_record_without, record_len};
use super::{HEADER_LEN, Header, Kind};
use crate::data::{Entry, Key, Rank, compare_bytes};

/// Whether a frame should leave room for values outside those it starts with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fit {
    Tight,
    Roomy,
    /// For a cover whose new entries will mostly beat those that it has.
    Rising,
    /// For an insert buffer, whose frame should serve for many fillings while the table grows.
    Lasting,
}

/// The room in one page.
#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    pub page_len: usize,
    pub max_rows: usize,
    /// That of the index. A page must get no packing that this format lacks, such as fixed extras in format 1.
    pub format_version: u32,
}

/// The most entries that are sized in one step.
const MAX_STEP: usize = 128;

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
    pub fn count_fitting<E: Borrow<Entry>>(
        self,
        claim: &Claim<'_>,
        entries: &[E],
        percent: usize,
    ) -> usize {
        self.take_fitting(claim, entries, percent).entries.len()
    }

    /// Like [`Self::count_fitting`]. The result can pack those entries without sizing them again.
    pub fn take_fitting<'e, E: Borrow<Entry>>(
        self,
        claim: &Claim<'_>,
        entries: &'e [E],
        percent: usize,
    ) -> Fitting<'e, E> {
        let fixed = overhead(claim);
        let budget = self.page_len.saturating_sub(fixed) * percent / 100;
        let most = (self.max_rows * percent / 100).max(1).min(entries.len());
        let (mut size, mut bytes) = (PackedSize::new(entries, claim, self), 0);
        let mut longest_step = MAX_STEP;
        while size.rows < most {
            // Sizing every entry would take longer than packing it. Steps shrink towards the end.
            let count = size.rows;
            let step = (budget.saturating_sub(bytes) * count / bytes.max(1) * 3 / 4)
                .clamp(1, longest_step.min(most - count));
            let mut longer = size.clone();
            longer.extend(&entries[..count + step]);
            let load = longer.load();
            let fence = entries.get(longer.rows).map_or(0, |next| fence_len(next.borrow()));
            if count == 0 || load <= budget && fixed + load + fence <= self.page_len {
                (size, bytes) = (longer, load);
            } else if step > 1 {
                longest_step = step / 2;
            } else {
                break;
            }
        }
        Fitting { room: self, entries: &entries[..size.rows], size }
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
        let mut size = PackedSize::new(entries, claim, self);
        size.extend(entries);
        Fitting { room: self, entries, size }.pack(header, claim, fit, percent)
    }
}

/// Some entries that are meant for one page, and their size.
pub(crate) struct Fitting<'e, E> {
    room: Capacity,
    pub entries: &'e [E],
    size: PackedSize<'e>,
}

impl<E: Borrow<Entry>> Fitting<'_, E> {
    /// See [`Capacity::pack`]. The claim must have the limit that the entries were sized for.
    pub fn pack(
        &self,
        header: Header,
        claim: &Claim<'_>,
        fit: Fit,
        percent: usize,
    ) -> Option<Image> {
        let &Self { room: Capacity { page_len, max_rows, .. }, entries, ref size } = self;
        let room = page_len * percent / 100;
        if entries.len() > max_rows || size.extra_bytes > MOST_EXPANSION * room {
            return None;
        }
        let fitting = |fit| Some(size.plan(fit)).filter(|it| overhead(claim) + it.bytes <= room);
        // Where it must fit, a tight frame is better than none.
        let plan = fitting(fit).or_else(|| fitting(Fit::Tight).filter(|_| percent == 100))?;
        let plan = plan.with_spare_bits();

        let mut image = header.blank(page_len);
        let (page, mut strings_start) = (&mut image.bytes[..], page_len - PADDING);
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
        let (mut groups, mut last) = (FxHashMap::default(), (&[][..], 0));
        if plan.widths[Field::Group as usize] == 0 {
            let only = size.groups.first;
            last = (only, push_record(&[only], page, &mut strings_start).into());
            raw.layouts[Field::Group as usize].base = last.1.into();
        }
        let mut rows = Vec::with_capacity(page_len + FULL_ROW_BUFFER);
        let frame = describe_rows(size, &plan, claim, &mut raw, &mut rows);

        let (stem, mut own) = (size.groups.numbering().map(|(stem, _)| stem), Vec::new());
        let omitted = plan.shared.unwrap_or_default().lengths();
        let in_rows = plan.shared.filter(|_| plan.fixed_extras.is_some());
        let positions = in_rows.map(|masks| masks.own_positions(&size.first_extras));
        let (first_row, rows_len) = (rows.len(), rows.len() + entries.len() * frame.stride);
        rows.resize(rows_len + FULL_ROW_BUFFER, 0);
        for (row, entry) in entries.iter().map(Borrow::borrow).enumerate() {
            let row = &mut rows[first_row + row * frame.stride..];
            let (mut extra, mut extras) = (0, [&[][..]; 3]);
            if entry.strings.is_some() || !last.0.is_empty() {
                let [group, whole @ ..] = entry.strings();
                extras = whole;
                if let Some(number) = stem.and_then(|stem| stem.number_of(group)) {
                    last = (group, number);
                } else if compare_bytes(group, last.0).is_ne() {
                    let place = || push_record(&[group], page, &mut strings_start);
                    last = (group, (*groups.entry(group).or_insert_with(place)).into());
                }
                if let (Some(masks), None) = (plan.shared, &positions) {
                    extras = masks.own_bytes(&extras, &mut own);
                }
                if plan.fixed_extras.is_none() && size.extra_bytes > 0 {
                    extra = push_record_without(&extras, &omitted, page, &mut strings_start);
                }
            }
            row[..ROW_BUFFER].copy_from_slice(&frame.pack(&fields(entry, last.1, extra)));
            if plan.tie_layouts.is_some() {
                frame.pack_tie_words(entry.tie_words, row);
            }
            if let (Some(positions), Some(strings)) = (&positions, &entry.strings) {
                let whole = &strings.joined()[last.0.len()..];
                let own = &mut row[frame.stride - positions.len()..];
                own.iter_mut().zip(positions).for_each(|(byte, &at)| *byte = whole[at]);
            } else if plan.fixed_extras.is_some() {
                frame.pack_extras(extras, row);
            }
        }
        image.hole = ROWS_START + rows_len..strings_start;
        page[ROWS_START..image.hole.start].copy_from_slice(&rows[..rows_len]);
        raw.strings_start = (strings_start as u16).into();
        page[HEADER_LEN..ROWS_START].copy_from_slice(raw.as_bytes());
        Some(image)
    }
}

/// Sets a page's layouts and flags, and appends the optional parts of its header to `more`.
fn describe_rows(
    size: &PackedSize<'_>,
    plan: &Plan,
    claim: &Claim<'_>,
    raw: &mut RawEntryPage,
    more: &mut Vec<u8>,
) -> Frame {
    for (layout, width) in raw.layouts.iter_mut().zip(plan.widths) {
        layout.width = width;
    }
    for (field, spread) in NUMERIC.into_iter().zip(&size.spreads) {
        raw.layouts[field as usize] = spread.layout(plan.widths[field as usize]);
    }
    if let Some(layouts) = plan.tie_layouts {
        let limit = claim.limit.map_or([0; 2], |it| it.tie_words).map(Into::into);
        more.extend_from_slice(RawTieWords { layouts, limit }.as_bytes());
        raw.flags |= HAS_TIE_WORDS;
    }
    if let Some((stem, spread)) = size.groups.numbering() {
        raw.layouts[Field::Group as usize] = spread.layout(plan.widths[Field::Group as usize]);
        stem.write(more);
        raw.flags |= HAS_NUMBERED_GROUPS;
    }
    if let Some(masks) = plan.shared {
        masks.write(&size.first_extras, more);
        raw.flags |= HAS_SHARED_BYTES;
    }
    if let Some([x, y, payload]) = plan.fixed_extras {
        raw.layouts[Field::Extra as usize].base =
            u64::from_le_bytes([x, y, payload, 0, 0, 0, 0, 0]).into();
        raw.flags |= HAS_FIXED_EXTRAS;
    }
    let mut frame = Frame::new(&raw.layouts);
    if let Some(layouts) = &plan.tie_layouts {
        frame = frame.and_then(|frame| frame.with_tie_words(layouts));
    }
    if plan.fixed_extras.is_some() {
        frame = frame.and_then(Frame::with_fixed_extras);
    }
    frame.expect("widths are within their maxima")
}

/// At least the bytes that an entry takes as a key or as a limit.
#[inline(always)]
fn fence_len(entry: &Entry) -> usize {
    let tie_bytes = if entry.tie_words == [0; 2] { 0 } else { size_of::<RawTieWords>() };
    tie_bytes + entry.strings.as_ref().map_or(0, |_| record_len(&entry.strings()[..3]))
}

/// The values of a row, in [`Field`] order.
#[inline(always)]
pub(super) fn fields(entry: &Entry, group: u64, extra: u16) -> [u64; FIELDS] {
    let [block, x, offset, y] = numbers(entry);
    [y, entry.tag.is_dead().into(), block, offset, group, extra.into(), x]
}
