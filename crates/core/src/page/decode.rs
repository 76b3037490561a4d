//! Turning the rows of a page into entries.

use super::entries::EntryPage;
use super::frame::{Field, Frame, RowStart};
use super::strings::read_record_without;
use crate::data::{Entry, Region, Result, Strings, Tag, Tid, copy_bytes};

/// For no more rows than this, it does not pay to work out where their bytes go.
const FEW_ROWS: usize = 8;

impl EntryPage<'_> {
    pub fn entries(&self) -> Result<Vec<Entry>> {
        // One to spare, for the insert that most often asks.
        let mut entries = Vec::with_capacity(self.len() + 1);
        self.decode(0..self.len(), &mut entries, |_, entry| entry)?;
        Ok(entries)
    }

    /// Appends what `wrap` makes of each row's entry.
    #[inline(always)]
    pub fn decode<T>(
        &self,
        rows: impl ExactSizeIterator<Item = usize>,
        out: &mut Vec<T>,
        mut wrap: impl FnMut(usize, Entry) -> T,
    ) -> Result<()> {
        if !self.has_extras() && !self.mixes_groups() {
            return self.decode_like(0, rows, out, wrap);
        }
        let (frame, y_is_null) = (self.frame, self.header.region == Region::Nulls);
        out.reserve(rows.len());
        let has_even_extras = frame.fixed_extras.is_some() || !self.has_extras();
        if has_even_extras && (self.stem.is_some() || !self.mixes_groups()) && rows.len() > FEW_ROWS
        {
            return self.decode_even(rows, out, wrap);
        }
        let (mut last_at, mut last) = (None, None);
        for row in rows {
            let at = Some((self.field(row, Field::Group), self.field(row, Field::Extra)));
            if at != last_at || frame.fixed_extras.is_some() {
                (last_at, last) = (at, self.strings(row)?);
            }
            out.push(wrap(row, unpack_tied(&frame, self.row(row), y_is_null, last.clone())));
        }
        Ok(())
    }

    /// Like [`Self::decode`], where the strings of all rows have the same lengths. Each row's are a copy of the first row's, with its own bytes put in.
    fn decode_even<T>(
        &self,
        rows: impl Iterator<Item = usize>,
        out: &mut Vec<T>,
        mut wrap: impl FnMut(usize, Entry) -> T,
    ) -> Result<()> {
        let (frame, y_is_null) = (self.frame, self.header.region == Region::Nulls);
        let model = self.strings(0)?;
        let [group, extras @ ..] = model.as_ref().map_or([&[][..]; 4], Strings::split);
        let masks = self.shared.map(|it| it.masks).unwrap_or_default();
        let positions =
            frame.fixed_extras.map(|_| masks.own_positions(&extras)).unwrap_or_default();
        out.extend(rows.map(|row| {
            let bytes = self.row(row);
            let own = &bytes[frame.stride - positions.len()..frame.stride];
            let put_in = |joined: &mut [u8]| {
                let (group, extras) = joined.split_at_mut(group.len());
                if let (Some(_), Some(number)) = (self.stem, group.last_chunk_mut()) {
                    *number = frame.column(Field::Group).get(bytes).to_be_bytes();
                }
                match self.shared {
                    Some(_) => positions.iter().zip(own).for_each(|(&at, &it)| extras[at] = it),
                    None => copy_bytes(extras, own),
                }
            };
            let strings = model.as_ref().map(|model| model.changed(put_in));
            wrap(row, unpack_tied(&frame, bytes, y_is_null, strings))
        }));
        Ok(())
    }

    /// Like [`Self::decode`], for rows that all have the strings of one `model` row.
    #[inline(always)]
    pub fn decode_like<T>(
        &self,
        model: usize,
        rows: impl ExactSizeIterator<Item = usize>,
        out: &mut Vec<T>,
        mut wrap: impl FnMut(usize, Entry) -> T,
    ) -> Result<()> {
        let (frame, y_is_null) = (self.frame, self.header.region == Region::Nulls);
        let unpack = |row, strings| unpack(&frame, self.row(row), y_is_null, strings);
        // Each usual kind of strings has a loop of its own, which need not ask what it is copying.
        match self.strings(model)? {
            None if !self.has_tie_words() => {
                out.extend(rows.map(|row| wrap(row, unpack(row, None))))
            }
            Some(Strings::Inline(ends, bytes)) if !self.has_tie_words() => out
                .extend(rows.map(|row| wrap(row, unpack(row, Some(Strings::Inline(ends, bytes)))))),
            shared => out.extend(rows.map(|row| {
                wrap(row, unpack_tied(&frame, self.row(row), y_is_null, shared.clone()))
            })),
        }
        Ok(())
    }

    /// Lends the payload of each of the `rows`, with its position among them, unless no row has one.
    #[inline(always)]
    pub fn payloads(&self, rows: &[u16], mut read: impl FnMut(usize, &[u8])) -> Result<()> {
        let rows = rows.iter().map(|&row| usize::from(row)).enumerate();
        if self.frame.fixed_extras.is_none() {
            let (start, bytes) = (self.frame.column(Field::Extra), self.row(0));
            for (at, row) in rows.take_while(|_| self.has_extras()) {
                let start = start.get(&bytes[row * self.frame.stride..]) as usize;
                let is_whole = self.shared.is_none();
                match is_whole.then(|| read_record_without(self.page, start, [0; 3])).flatten() {
                    Some([.., payload]) => read(at, payload),
                    None => self.with_strings(row, |[.., payload]| read(at, payload))?,
                }
            }
            return Ok(());
        }
        // Each payload is that of the first row, with the row's own bytes put in.
        let masks = self.shared.map(|it| it.masks).unwrap_or_default();
        let (mut payload, positions) = self.with_strings(0, |[.., payload]| {
            (payload.to_vec(), masks.own_positions(&[&[], &[], payload]))
        })?;
        let own = self.frame.stride - positions.len()..self.frame.stride;
        for (at, row) in rows {
            let bytes = positions.iter().zip(&self.row(row)[own.clone()]);
            bytes.for_each(|(&position, &byte)| payload[position] = byte);
            read(at, &payload);
        }
        Ok(())
    }

    fn strings(&self, row: usize) -> Result<Option<Strings>> {
        self.with_strings(row, Strings::join)
    }
}

#[inline(always)]
fn unpack(frame: &Frame, row: &[u8], y_is_null: bool, strings: Option<Strings>) -> Entry {
    let padded;
    let row = match row.first_chunk() {
        Some(start) => start,
        None => {
            padded = pad_last_row(row);
            &padded
        }
    };
    let field = |field| frame.column(field).get_from_start(row);
    let tid = Tid::new(field(Field::Block) as u32, field(Field::Offset) as u16);
    Entry {
        y: field(Field::Y),
        tie_words: [0; 2],
        x: field(Field::X),
        tag: Tag::new(tid, y_is_null, field(Field::Dead) != 0),
        strings,
    }
}

/// For a row so near the end of its page that a [`RowStart`] would reach beyond it.
#[cold]
fn pad_last_row(row: &[u8]) -> RowStart {
    let mut padded = [0; _];
    padded[..row.len()].copy_from_slice(row);
    padded
}

/// A frame without tie words gives zeros for them.
#[inline(always)]
fn unpack_tied(frame: &Frame, row: &[u8], y_is_null: bool, strings: Option<Strings>) -> Entry {
    let mut entry = unpack(frame, row, y_is_null, strings);
    entry.tie_words = frame.tie_words(row);
    entry
}
