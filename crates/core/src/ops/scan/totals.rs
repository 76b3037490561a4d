//! Lending a scan's all-visible matches to a caller that adds them up, so that no hit is made of them.

use crate::data::{Entry, Region, Result};
use crate::page::entries::EntryPage;
use crate::page::frame::Field;

/// Adds up one piece of the index at a time. A page may be locked while it is called.
pub trait Totals {
    /// Starts from nothing, for one of a piece's [passes](crate::Picking::passes).
    fn begin(&self, pass: usize);

    /// Takes all the rows, or returns false and takes none. The scan then returns them as hits.
    fn add(&self, rows: &Lent<'_>) -> Result<bool>;

    /// The entries that stand for all that it has taken since it began. There is at least one, if it took any.
    fn witnesses(&self) -> Vec<Entry>;
}

/// Some matches. Either each has a y, or none has.
pub struct Lent<'a>(Source<'a>);

enum Source<'a> {
    Page(&'a EntryPage<'a>, &'a [u16]),
    Entries(&'a [Entry]),
}

impl<'a> Lent<'a> {
    pub(super) fn in_page(page: &'a EntryPage<'a>, rows: &'a [u16]) -> Self {
        Self(Source::Page(page, rows))
    }

    pub(crate) fn of_entries(entries: &'a [Entry]) -> Self {
        Self(Source::Entries(entries))
    }

    pub fn count(&self) -> usize {
        match self.0 {
            Source::Page(_, rows) => rows.len(),
            Source::Entries(entries) => entries.len(),
        }
    }

    pub fn have_y(&self) -> bool {
        match self.0 {
            Source::Page(page, _) => page.header.region != Region::Nulls,
            Source::Entries(entries) => entries.iter().all(Entry::has_y),
        }
    }

    /// Appends the word of each row's x.
    pub fn x_words(&self, out: &mut Vec<u64>) {
        self.words(Field::X, |entry| entry.x, out);
    }

    /// Appends the word of each row's y.
    pub fn y_words(&self, out: &mut Vec<u64>) {
        self.words(Field::Y, |entry| entry.y, out);
    }

    fn words(&self, field: Field, of_entry: fn(&Entry) -> u64, out: &mut Vec<u64>) {
        match self.0 {
            Source::Page(page, rows) => {
                let (column, bytes, stride) =
                    (page.frame.column(field), page.row(0), page.frame.stride);
                out.extend(rows.iter().map(|&row| column.get(&bytes[usize::from(row) * stride..])));
            }
            Source::Entries(entries) => out.extend(entries.iter().map(of_entry)),
        }
    }

    /// Lends each row's payload, with the row's position. It may leave out those that are empty.
    #[inline(always)]
    pub fn payloads(&self, mut read: impl FnMut(usize, &[u8])) -> Result<()> {
        match self.0 {
            Source::Page(page, rows) => return page.payloads(rows, read),
            Source::Entries(entries) => {
                entries.iter().enumerate().for_each(|(at, entry)| read(at, entry.parts().payload))
            }
        }
        Ok(())
    }

    pub fn entry(&self, at: usize) -> Result<Entry> {
        match self.0 {
            Source::Page(page, rows) => page.with_parts(rows[at].into(), Entry::new),
            Source::Entries(entries) => Ok(entries[at].clone()),
        }
    }
}
