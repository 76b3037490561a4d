//! Frame-of-reference packing: each field of a row is stored as a few bits above a base.
//!
//! Rows are a whole number of bytes, so one can be appended without touching its neighbours.

use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::data::{Side, TieWords, copy_bytes};

/// The fields of a row, in stored order. y starts a row and x ends it, which keeps even a 64-bit
/// field inside one 8-byte load.
#[derive(Clone, Copy)]
pub(crate) enum Field {
    Y,
    Dead,
    Block,
    Offset,
    /// Where the row's group is among the page's strings, or its [number](super::numbered).
    Group,
    /// Where the row's tails and payload are.
    Extra,
    X,
}

pub(super) const FIELDS: usize = 7;
pub(super) const MAX_WIDTHS: [u8; FIELDS] = [64, 1, 32, 16, 16, 16, 64];
/// Room for the widest row.
pub(super) const ROW_BUFFER: usize = 32;
/// The start of a row, as far as a load of any of its [`Field`]s can reach.
pub(super) type RowStart = [u8; ROW_BUFFER + size_of::<u64>()];
/// The most bytes of tails and payload that a row can hold itself.
pub(super) const MAX_FIXED_EXTRAS: usize = 48;
/// Room for the widest row with its tie words and those.
pub(super) const FULL_ROW_BUFFER: usize = ROW_BUFFER + size_of::<TieWords>() + MAX_FIXED_EXTRAS;

/// A value is `base + (stored << shift)`, and `stored` has `width` bits.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct FieldLayout {
    pub base: U64,
    pub width: u8,
    pub shift: u8,
}

/// A [`FieldLayout`] and its place in the row.
#[derive(Clone, Copy, Default)]
pub(crate) struct Column {
    base: u64,
    mask: u64,
    shift: u8,
    byte: u8,
    bit: u8,
}

impl Column {
    /// `start` is in bits.
    #[inline(always)]
    fn new(layout: &FieldLayout, start: usize) -> Self {
        Self {
            base: layout.base.get(),
            mask: u64::MAX.checked_shr(64 - u32::from(layout.width)).unwrap_or(0),
            shift: layout.shift,
            byte: (start / 8) as u8,
            bit: (start % 8) as u8,
        }
    }

    /// `row` must extend 8 bytes past the row's end.
    #[inline(always)]
    pub fn get(&self, row: &[u8]) -> u64 {
        self.base.wrapping_add(self.stored(row) << self.shift)
    }

    /// Like [`Self::get`] for one of a row's [`Field`]s, with no bounds to check.
    #[inline(always)]
    pub(super) fn get_from_start(&self, row: &RowStart) -> u64 {
        let stored = load(row, usize::from(self.byte) % ROW_BUFFER) >> self.bit & self.mask;
        self.base.wrapping_add(stored << self.shift)
    }

    /// The field's bits, which are in the order of its values.
    #[inline(always)]
    pub fn stored(&self, row: &[u8]) -> u64 {
        load(row, self.byte.into()) >> self.bit & self.mask
    }

    pub(super) fn width(&self) -> u32 {
        self.mask.count_ones()
    }

    /// A test for values from `min` to `max`. `None` if no row can pass it.
    #[inline(always)]
    pub fn test(&self, min: u64, max: u64) -> Option<Test> {
        let low = min.saturating_sub(self.base).div_ceil(1 << self.shift);
        let high = (max.checked_sub(self.base)? >> self.shift).min(self.mask);
        let spread = high.checked_sub(low)?;
        Some(Test {
            byte: self.byte.into(),
            mask: self.mask << self.bit,
            low: low << self.bit,
            spread: spread << self.bit,
        })
    }

    /// A test for any value but the one in `row`.
    #[inline(always)]
    pub fn differs_from(&self, row: &[u8]) -> Test {
        let (byte, mask) = (self.byte.into(), self.mask << self.bit);
        // The subtraction in a test wraps, so that only the row's own value comes out as the greatest.
        Test { byte, mask, low: (load(row, byte) & mask).wrapping_add(1), spread: u64::MAX - 1 }
    }

    /// All that the field could hold.
    pub fn values(self) -> impl Iterator<Item = u64> {
        (0..=self.mask).map(move |stored| self.base.wrapping_add(stored << self.shift))
    }

    /// Whether so many rows must share values.
    pub fn has_fewer_values_than(&self, rows: usize) -> bool {
        self.mask < rows as u64
    }

    /// Whether rows can differ in this field.
    pub fn varies(&self) -> bool {
        self.mask != 0
    }

    /// The byte of a row, and the bit of that byte, where the field starts.
    pub(super) fn position(&self) -> (usize, u8) {
        (self.byte.into(), self.bit)
    }

    #[inline(always)]
    fn holds(&self, value: u64) -> bool {
        value >= self.base && (value - self.base) & !(self.mask << self.shift) == 0
    }
}

/// A range test on a field's bits as they lie in the row, with nothing to unpack.
#[derive(Clone, Copy, Default)]
pub(crate) struct Test {
    byte: usize,
    mask: u64,
    low: u64,
    spread: u64,
}

impl Test {
    /// A test that no row passes.
    pub(super) const NEVER: Self = Self { byte: 0, mask: 0, low: 1, spread: 0 };

    /// Of the values that the field could have, about the share that pass.
    #[inline(always)]
    pub fn share(&self) -> f32 {
        (self.spread as f32 + 1.0) / (self.mask as f32 + 1.0)
    }

    /// Also demands that the bit above the field is 0, unless one load cannot reach it.
    #[inline(always)]
    pub fn with_next_bit_clear(self) -> Option<Self> {
        Some(Self { mask: self.mask.checked_mul(2)? | 1, ..self })
    }

    #[inline(always)]
    pub fn passes_all(&self) -> bool {
        self.spread == self.mask
    }

    #[inline(always)]
    pub fn passes(&self, rows: &[u8], start: usize) -> bool {
        self.admits(load(rows, start + self.byte))
    }

    #[inline(always)]
    fn admits(&self, bits: u64) -> bool {
        (bits & self.mask).wrapping_sub(self.low) <= self.spread
    }

    /// How many rows fail before one passes, from one `end` of the `count` rows that `rows` starts with.
    #[inline(always)]
    pub(super) fn count_failing(
        &self,
        rows: &[u8],
        count: usize,
        stride: usize,
        end: Side,
    ) -> usize {
        // Four rows at a time are read from a window of a fixed size, which needs only one bounds check.
        const MOST_STRIDE: usize = FULL_ROW_BUFFER.next_power_of_two() - 1;
        const WINDOW: usize = 3 * MOST_STRIDE + size_of::<u64>();
        let (fields, stride) = (&rows[self.byte..], stride & MOST_STRIDE);
        let last_window = fields.len().checked_sub(WINDOW);
        let first_row = |failed: usize, len: usize| {
            if end == Side::Low { failed } else { count - failed - len }
        };
        let mut failed = 0;
        while failed < count {
            if count - failed >= 4 {
                let step = if end == Side::Low { 4 * stride } else { (4 * stride).wrapping_neg() };
                let mut at = first_row(failed, 4) * stride;
                while count - failed >= 4
                    && last_window.is_some_and(|last| at <= last)
                    && let Some(window) = fields[at..].first_chunk::<WINDOW>()
                    && !(0..4).any(|row| self.admits(load(window, row * stride)))
                {
                    (failed, at) = (failed + 4, at.wrapping_add(step));
                }
            }
            for _ in 0..(count - failed).min(4) {
                if self.admits(load(fields, first_row(failed, 1) * stride)) {
                    return failed;
                }
                failed += 1;
            }
        }
        count
    }
}

#[inline(always)]
fn load(row: &[u8], byte: usize) -> u64 {
    u64::from_le_bytes(row[byte..byte + 8].try_into().expect("rows are followed by padding"))
}

#[derive(Clone, Copy)]
pub(crate) struct Frame {
    columns: [Column; FIELDS],
    /// These follow the other fields, each in whole bytes. Without them, both are always 0.
    tie_words: [Column; 2],
    /// The lengths of the tails and the payload, less any shared bytes, if those are the same in every row and end it.
    pub fixed_extras: Option<[u8; 3]>,
    /// Bytes in a row.
    pub stride: usize,
}

pub(super) fn stride(widths: impl IntoIterator<Item = u8>) -> usize {
    widths.into_iter().map(usize::from).sum::<usize>().div_ceil(8)
}

impl Frame {
    #[inline(always)]
    pub(super) fn new(layouts: &[FieldLayout; FIELDS]) -> Option<Self> {
        let stride = stride(layouts.iter().map(|layout| layout.width));
        let mut columns = [Column::default(); FIELDS];
        let mut start = 0;
        for (field, layout) in layouts.iter().enumerate() {
            if layout.width > MAX_WIDTHS[field] || layout.shift >= 64 {
                return None;
            }
            if field == Field::X as usize {
                start = stride * 8 - usize::from(layout.width);
            }
            columns[field] = Column::new(layout, start);
            start += usize::from(layout.width);
        }
        (layouts[Field::Dead as usize].width == 1).then_some(Self {
            columns,
            tie_words: Default::default(),
            fixed_extras: None,
            stride,
        })
    }

    pub(super) fn with_tie_words(mut self, layouts: &[FieldLayout; 2]) -> Option<Self> {
        for (column, layout) in self.tie_words.iter_mut().zip(layouts) {
            (layout.width <= 64 && layout.shift < 64).then_some(())?;
            *column = Column::new(layout, self.stride * 8);
            self.stride += stride([layout.width]);
        }
        Some(self)
    }

    /// The lengths are in the base of [`Field::Extra`], which then has no bits.
    pub(super) fn with_fixed_extras(mut self) -> Option<Self> {
        let column = std::mem::take(&mut self.columns[Field::Extra as usize]);
        let lengths = *column.base.to_le_bytes().first_chunk::<3>()?;
        let total: usize = lengths.into_iter().map(usize::from).sum();
        (self.fixed_extras, self.stride) = (Some(lengths), self.stride + total);
        (total <= MAX_FIXED_EXTRAS && !column.varies()).then_some(self)
    }

    /// The tails and the payload at the end of a row.
    #[inline(always)]
    pub(super) fn extras_in<'a>(&self, row: &'a [u8], lengths: [u8; 3]) -> [&'a [u8]; 3] {
        let [x, y, payload] = lengths.map(usize::from);
        let (rest, payload) = row[..self.stride].split_at(self.stride - payload);
        let (rest, y) = rest.split_at(rest.len() - y);
        [&rest[rest.len() - x..], y, payload]
    }

    /// Ends a row with these, which have the frame's fixed lengths.
    #[inline(always)]
    pub(super) fn pack_extras(&self, extras: [&[u8]; 3], row: &mut [u8]) {
        let mut end = self.stride;
        for string in extras.into_iter().rev() {
            end -= string.len();
            copy_bytes(&mut row[end..], string);
        }
    }

    pub fn tie_columns(&self) -> [Column; 2] {
        self.tie_words
    }

    /// `row` is as for [`Column::get`].
    #[inline(always)]
    pub fn tie_words(&self, row: &[u8]) -> TieWords {
        [self.tie_words[0].get(row), self.tie_words[1].get(row)]
    }

    #[inline(always)]
    pub(super) fn holds_tie_words(&self, words: TieWords) -> bool {
        self.tie_words[0].holds(words[0]) && self.tie_words[1].holds(words[1])
    }

    /// Adds the words to a row that [`Self::pack`] has made, in a frame that has them.
    #[inline(always)]
    pub(super) fn pack_tie_words(&self, words: TieWords, row: &mut [u8]) {
        for (column, word) in self.tie_words.iter().zip(words) {
            let stored = (word - column.base) >> column.shift;
            row[column.byte.into()..][..size_of::<u64>()].copy_from_slice(&stored.to_le_bytes());
        }
    }

    #[inline(always)]
    pub fn column(&self, field: Field) -> Column {
        self.columns[field as usize]
    }

    #[inline(always)]
    pub(super) fn holds(&self, values: &[u64; FIELDS]) -> bool {
        self.columns.iter().zip(values).all(|(column, &value)| column.holds(value))
    }

    /// Packs values that the frame [holds](Self::holds). The row is the first `stride` bytes.
    #[inline(always)]
    pub(super) fn pack(&self, values: &[u64; FIELDS]) -> [u8; ROW_BUFFER] {
        debug_assert!(self.holds(values));
        let stored = |field: Field| {
            let column = self.column(field);
            (values[field as usize] - column.base) >> column.shift
        };
        let start =
            |field| u32::from(self.column(field).byte) * 8 + u32::from(self.column(field).bit);
        // The small fields are joined first, which spares most of the wide shifts.
        let small = [Field::Dead, Field::Block, Field::Offset];
        let small = small
            .into_iter()
            .fold(0, |bits, field| bits | stored(field) << (start(field) - start(Field::Dead)));
        let mut low = u128::from(stored(Field::Y)) | u128::from(small) << start(Field::Dead);
        let mut high = 0;
        if self.stride < 16
            && !self.column(Field::Group).varies()
            && !self.column(Field::Extra).varies()
        {
            low |= u128::from(stored(Field::X)) << start(Field::X);
        } else {
            for field in [Field::Group, Field::Extra, Field::X] {
                let (bits, start) = (u128::from(stored(field)), start(field));
                low |= bits.unbounded_shl(start);
                high |= if start < 128 {
                    bits.unbounded_shr(128 - start)
                } else {
                    bits << (start - 128)
                };
            }
        }
        let mut row = [0; ROW_BUFFER];
        row[..16].copy_from_slice(&low.to_le_bytes());
        row[16..].copy_from_slice(&high.to_le_bytes());
        row
    }
}
