//! Sorting a page's rows by their packed bits, which costs a fraction of sorting decoded entries.

use super::entries::EntryPage;
use super::frame::{Column, Field};
use crate::data::Side;

const ROW_BITS: u32 = u16::BITS;

/// Up to this many rows, unpacking a key for each comparison is cheaper than allocating room for the keys.
const FEW_ROWS: usize = 3;

impl EntryPage<'_> {
    /// Puts the `rows` in the order of rank, and keeps the first `enough`. Does nothing and returns
    /// false if the rank is more than a few words.
    pub fn sort_by_rank(&self, rows: &mut Vec<u16>, side: Side, enough: usize) -> bool {
        let [y, x, block, offset] =
            [Field::Y, Field::X, Field::Block, Field::Offset].map(|it| self.frame.column(it));
        let [first, second] = self.frame.tie_columns();
        !self.has_extras()
            && match self.has_tie_words() {
                true => self.sort_by([y, first, second, x, block, offset], rows, side, enough),
                false => self.sort_by([y, x, block, offset], rows, side, enough),
            }
    }

    /// Like [`Self::sort_by_rank`], in the order of key. The rows must all have one group.
    pub fn sort_by_key(&self, rows: &mut Vec<u16>, side: Side, enough: usize) -> bool {
        let columns = [Field::X, Field::Block, Field::Offset].map(|it| self.frame.column(it));
        !self.has_extras() && self.sort_by(columns, rows, side, enough)
    }

    #[inline(always)]
    fn sort_by<const N: usize>(
        &self,
        columns: [Column; N],
        rows: &mut Vec<u16>,
        side: Side,
        enough: usize,
    ) -> bool {
        let widths = columns.map(|column| column.width());
        if widths.iter().sum::<u32>() + ROW_BITS > u128::BITS {
            return false;
        }
        let flip = if side == Side::High { u128::MAX } else { 0 };
        let joined = |&row: &u16| {
            let (bytes, fields) = (self.row(row.into()), columns.iter().zip(widths));
            let bits =
                fields.fold(0, |bits, (it, width)| bits << width | u128::from(it.stored(bytes)));
            (bits ^ flip) << ROW_BITS | u128::from(row)
        };
        if rows.len() <= FEW_ROWS {
            rows.sort_unstable_by_key(joined);
            rows.truncate(enough);
            return true;
        }
        let mut keys: Vec<u128> = rows.iter().map(joined).collect();
        // Appends leave rows in order, in one direction or the other, and a sort is quick to see that.
        if enough < keys.len() / 2 && !keys.is_sorted() && !keys.iter().rev().is_sorted() {
            keys.select_nth_unstable(enough);
            keys.truncate(enough);
        }
        keys.sort_unstable();
        rows.clear();
        rows.extend(keys.iter().take(enough).map(|&key| key as u16));
        true
    }
}
