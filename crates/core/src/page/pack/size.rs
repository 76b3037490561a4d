//! How large some entries are when packed, and the layout that makes them so.
//!
//! VACUUM and splits rely on one rule: any of a page's entries, packed tightly, take no more than they did in that page.

use std::borrow::Borrow;

use super::groups::GroupsSize;
use super::spread::{Spread, bits};
use super::{Capacity, Fit};
use crate::data::{Entry, Strings};
use crate::page::entries::{Claim, RawTieWords};
use crate::page::frame::{FIELDS, Field, FieldLayout, MAX_FIXED_EXTRAS, MAX_WIDTHS, stride};
use crate::page::shared::{Extras, MOST_EXPANSION, Masks};
use crate::page::strings::record_len;

pub(super) const NUMERIC: [Field; 4] = [Field::Block, Field::X, Field::Offset, Field::Y];

/// In the order of [`NUMERIC`].
#[inline(always)]
pub(super) fn numbers(entry: &Entry) -> [u64; 4] {
    [entry.tid().block().into(), entry.x, entry.tid().offset().into(), entry.y]
}

/// All that decides the size of some entries when packed.
#[derive(Clone)]
pub(super) struct PackedSize<'a> {
    page_len: usize,
    allows_fixed_extras: bool,
    pub rows: usize,
    /// In the order of [`NUMERIC`].
    pub spreads: [Spread; 4],
    /// `None` while all are 0.
    tie_words: Option<[Spread; 2]>,
    pub groups: GroupsSize<'a>,
    pub first_extras: Extras<'a>,
    /// What the whole tails and payloads would take as records.
    pub extra_bytes: usize,
    /// Whether those have the same lengths in every entry.
    has_even_lengths: bool,
    shared: Masks,
    has_strings: bool,
}

/// One way to lay the entries out.
pub(super) struct Plan {
    pub widths: [u8; FIELDS],
    pub tie_layouts: Option<[FieldLayout; 2]>,
    pub shared: Option<Masks>,
    /// See [`crate::page::frame::Frame::fixed_extras`].
    pub fixed_extras: Option<[u8; 3]>,
    /// What it takes of a page, beyond [`super::overhead`].
    pub bytes: usize,
}

impl<'a> PackedSize<'a> {
    /// The size of none of the `entries` yet.
    pub fn new<E: Borrow<Entry>>(entries: &'a [E], claim: &Claim<'_>, room: Capacity) -> Self {
        let Capacity { page_len, format_version, .. } = room;
        let first = entries.first().map(Borrow::borrow);
        let tie_words = first.map_or([0; 2], |entry| entry.tie_words);
        let has_tie_words =
            tie_words != [0; 2] || claim.limit.is_some_and(|it| it.tie_words != [0; 2]);
        let [group, first_extras @ ..] = first.map_or([&[][..]; 4], Entry::strings);
        let mut shared = if format_version >= 3 { Masks::ALL } else { Masks::default() };
        shared.keep_common(&first_extras, &first_extras);
        Self {
            page_len,
            allows_fixed_extras: format_version >= 2,
            rows: 0,
            spreads: first.map_or([0; 4], numbers).map(Spread::new),
            tie_words: has_tie_words.then(|| tie_words.map(Spread::new)),
            groups: GroupsSize::new(group, offset_width(page_len), format_version >= 3),
            first_extras,
            extra_bytes: 0,
            has_even_lengths: true,
            shared,
            has_strings: false,
        }
    }

    /// Makes it the size of `all`, which start with the entries that it has.
    #[inline(always)]
    pub fn extend<E: Borrow<Entry>>(&mut self, all: &'a [E]) {
        let start = std::mem::replace(&mut self.rows, all.len());
        let added = || all[start..].iter().map(Borrow::borrow);
        let (mut spreads, mut has_strings, mut tie_bits) = (self.spreads, self.has_strings, 0);
        for entry in added() {
            tie_bits |= entry.tie_words[0] | entry.tie_words[1];
            for (spread, value) in spreads.iter_mut().zip(numbers(entry)) {
                spread.add(value);
            }
            has_strings |= entry.strings.is_some();
        }
        (self.spreads, self.has_strings) = (spreads, has_strings);
        if tie_bits != 0 || self.tie_words.is_some() {
            let [first, second] = self.tie_words.get_or_insert([Spread::new(0); 2]);
            for Entry { tie_words, .. } in added() {
                first.add(tie_words[0]);
                second.add(tie_words[1]);
            }
        }
        if has_strings {
            self.groups.extend(all, start);
            let others = added().map(|entry| &entry.strings);
            let Some(first) = &all[0].borrow().strings else {
                return others.for_each(|other| self.add_extras(other, 1));
            };
            let (count, summary) = first.summarise_alike(others, |it| self.add_extras(it, 1));
            self.add_extras(&Some(summary), count);
        }
    }

    /// The `strings` stand for so many `rows`.
    fn add_extras(&mut self, strings: &Option<Strings>, rows: usize) {
        let [_, extras @ ..] = strings.as_ref().map_or([&[][..]; 4], Strings::split);
        self.extra_bytes += rows * record_len(&extras);
        self.has_even_lengths &= (0..3).all(|at| extras[at].len() == self.first_extras[at].len());
        self.shared.keep_common(&self.first_extras, &extras);
    }

    /// The bytes of a page that the entries count for. Those that share much count for more than they take.
    #[inline(always)]
    pub fn load(&self) -> usize {
        self.plan(Fit::Tight).bytes.max(self.extra_bytes.div_ceil(MOST_EXPANSION))
    }

    /// The smaller of the plans with and without shared bytes.
    pub fn plan(&self, fit: Fit) -> Plan {
        let whole = self.plan_sharing(None, fit);
        if self.extra_bytes == 0 || self.shared.total() == 0 {
            return whole;
        }
        let masks = match fit {
            Fit::Tight => self.shared,
            _ => self.shared.with_margin(&self.first_extras),
        };
        std::cmp::min_by_key(whole, self.plan_sharing(Some(masks), fit), |plan| plan.bytes)
    }

    #[inline(always)]
    fn plan_sharing(&self, shared: Option<Masks>, fit: Fit) -> Plan {
        let omitted = shared.map_or([0; 3], Masks::lengths);
        let own = [0, 1, 2].map(|at| self.first_extras[at].len() - omitted[at]);
        let own_len: usize = own.into_iter().sum();
        let is_fixed = self.allows_fixed_extras
            && self.extra_bytes > 0
            && self.has_even_lengths
            && own_len <= MAX_FIXED_EXTRAS;
        let extra_bytes = match is_fixed {
            true => self.rows * own_len,
            false => self.extra_bytes - self.rows * omitted.into_iter().sum::<usize>(),
        };
        let tie_layouts = self.tie_layouts(fit);
        let tie_bytes = tie_layouts.map_or(0, |[first, second]| {
            size_of::<RawTieWords>() + self.rows * (stride([first.width]) + stride([second.width]))
        });
        let other_bytes =
            tie_bytes + self.groups.bytes() + shared.map_or(0, Masks::stored_len) + extra_bytes;

        let mut widths = [0; FIELDS];
        for (field, spread) in NUMERIC.into_iter().zip(&self.spreads) {
            widths[field as usize] = spread.width();
        }
        widths[Field::Dead as usize] = 1;
        widths[Field::Group as usize] = self.groups.width(0);
        if self.extra_bytes > 0 && !is_fixed {
            widths[Field::Extra as usize] = offset_width(self.page_len);
        }
        if fit != Fit::Tight {
            let tight_bytes = self.rows * stride(widths) + other_bytes;
            self.leave_room(&mut widths, fit, tight_bytes);
        }
        let bytes = self.rows * stride(widths) + other_bytes;
        let fixed_extras = is_fixed.then(|| own.map(|len| len as u8));
        Plan { widths, tie_layouts, shared, fixed_extras, bytes }
    }

    /// Tie words are often times and serial numbers, which spread as a page fills.
    fn tie_layouts(&self, fit: Fit) -> Option<[FieldLayout; 2]> {
        let spare = if fit == Fit::Tight { 0 } else { 2 };
        Some(
            self.tie_words?
                .map(|spread| spread.layout((spread.width() + spare).next_multiple_of(8))),
        )
    }

    /// In a page that fills by appends, x, the TID and the groups spread with the number of rows.
    fn leave_room(&self, widths: &mut [u8; FIELDS], fit: Fit, tight_bytes: usize) {
        let growth = bits((self.page_len / tight_bytes.max(1)) as u64).max(1);
        let spare = match fit {
            Fit::Rising => [growth + 1, 1, 0, growth + 1],
            Fit::Lasting => [growth.max(5), growth.min(2), (growth - 1).min(3), growth.clamp(3, 5)],
            _ => [growth, growth, growth - 1, 1],
        };
        for (field, by) in NUMERIC.into_iter().zip(spare) {
            widen(widths, field, by);
        }
        widths[Field::Group as usize] = self.groups.width(if fit == Fit::Lasting {
            offset_width(self.page_len)
        } else {
            growth
        });
    }
}

impl Plan {
    /// Gives the fields the bits up to the next whole byte, which cost nothing.
    pub fn with_spare_bits(mut self) -> Self {
        let used: usize = self.widths.into_iter().map(usize::from).sum();
        for field in NUMERIC.into_iter().cycle().take(stride(self.widths) * 8 - used) {
            widen(&mut self.widths, field, 1);
        }
        self
    }
}

fn widen(widths: &mut [u8; FIELDS], field: Field, by: u8) {
    widths[field as usize] = (widths[field as usize] + by).min(MAX_WIDTHS[field as usize]);
}

fn offset_width(page_len: usize) -> u8 {
    bits(page_len as u64 - 1)
}
