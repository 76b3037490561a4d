//! Sorted runs of entries, in memory or in files, and their merge.
//!
//! A file is a series of batches, each led by its length.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::rc::Rc;

use super::abbreviation::abbreviation;
use crate::data::{
    Entry, Error, Result, Side, SortKey, Strings, Tag, TieWords, compare_by, memory,
};

/// What entries are sorted by.
#[derive(Clone)]
pub(crate) enum SortOrder {
    /// [`Entry::cmp_place`].
    Place,
    /// The best first.
    Rank(Side),
    /// Ascending x, and then TIDs from this side.
    X(Side),
    /// [`Entry::cmp_within_group`], from this side.
    WithinGroup(Side),
    /// The columns of an ORDER BY.
    Keys(Rc<[SortKey]>),
}

impl SortOrder {
    #[inline(always)]
    pub fn compare(&self, a: &Entry, b: &Entry) -> Ordering {
        match *self {
            Self::Keys(ref keys) => compare_by(keys, a, b),
            Self::Place => a.cmp_place(b),
            Self::Rank(side) => side.orient(a.cmp_rank(b)),
            Self::WithinGroup(side) => side.orient(a.cmp_within_group(b)),
            Self::X(side) => a.parts().x.cmp(&b.parts().x).then(side.orient(a.tid().cmp(&b.tid()))),
        }
    }
}

/// Writes and reads the records of one batch. A record is how x and the tag differ from the record
/// before, y, and any tie words and strings. In sorted entries those differences are short.
#[derive(Default)]
struct Coder {
    x: u64,
    tag: u64,
    tie_words: TieWords,
}

const HAS_STRINGS: u8 = 0x40;
const HAS_TIE_WORDS: u8 = 0x80;
/// A batch is read with this much to spare, so that its last word takes one load too.
const PADDING: usize = size_of::<u64>();

impl Coder {
    #[inline(always)]
    fn write(&mut self, out: &mut Vec<u8>, entry: &Entry) {
        let (x, tag) = (entry.x.wrapping_sub(self.x), entry.tag.0 ^ self.tag);
        (self.x, self.tag) = (entry.x, entry.tag.0);
        let has_tie_words = entry.tie_words != [0; 2];
        let flags = if entry.strings.is_some() { HAS_STRINGS } else { 0 }
            | if has_tie_words { HAS_TIE_WORDS } else { 0 };
        write_pair(out, [x, tag], flags);
        out.extend_from_slice(&entry.y.to_le_bytes());
        if has_tie_words {
            let before = std::mem::replace(&mut self.tie_words, entry.tie_words);
            write_pair(out, [0, 1].map(|at| entry.tie_words[at] ^ before[at]), 0);
        }
        if let Some(strings) = &entry.strings {
            strings.write(out);
        }
    }

    #[inline(always)]
    fn read(&mut self, bytes: &mut &[u8], out: &mut Vec<Entry>) -> Option<()> {
        let ([x, tag], flags) = read_pair(bytes)?;
        (self.x, self.tag) = (self.x.wrapping_add(x), self.tag ^ tag);
        let (y, mut tie_words) = (read_word(bytes, 7)?, [0; 2]);
        if flags & HAS_TIE_WORDS != 0 {
            let (changes, _) = read_pair(bytes)?;
            self.tie_words = [0, 1].map(|at| self.tie_words[at] ^ changes[at]);
            tie_words = self.tie_words;
        }
        Entry { y, tie_words, x: self.x, tag: Tag(self.tag), strings: None }.push_to(out);
        if flags & HAS_STRINGS != 0 {
            out.last_mut()?.strings = Some(Strings::read(bytes)?);
        }
        Some(())
    }
}

/// Writes a byte of two lengths and the `flags`, and the words without their high zero bytes.
#[inline(always)]
fn write_pair(out: &mut Vec<u8>, words: [u64; 2], flags: u8) {
    let lasts = words.map(|word| (word | 1).ilog2() as u8 / 8);
    out.push(lasts[0] | lasts[1] << 3 | flags);
    for (word, last) in words.into_iter().zip(lasts) {
        out.extend_from_slice(&word.to_le_bytes());
        out.truncate(out.len() - 7 + usize::from(last));
    }
}

#[inline(always)]
fn read_pair(bytes: &mut &[u8]) -> Option<([u64; 2], u8)> {
    let head = *bytes.split_off_first()?;
    Some(([read_word(bytes, head & 7)?, read_word(bytes, head >> 3 & 7)?], head))
}

/// `last` is the position of its last byte.
#[inline(always)]
fn read_word(bytes: &mut &[u8], last: u8) -> Option<u64> {
    let word = u64::from_le_bytes(*bytes.first_chunk()?) & u64::MAX >> (56 - 8 * last);
    bytes.split_off(..=usize::from(last)).map(|_| word)
}

fn write_batch(file: &mut impl Write, bytes: &mut Vec<u8>) -> io::Result<()> {
    file.write_all(&(bytes.len() as u32).to_le_bytes())?;
    file.write_all(bytes)?;
    bytes.clear();
    Ok(())
}

pub(crate) struct Run<F> {
    /// The next entries.
    entries: VecDeque<Entry>,
    rest: Option<Batches<F>>,
}

enum Batches<F> {
    File(F),
    Memory(io::Cursor<Vec<u8>>),
}

impl<F: Read> Read for Batches<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.read(buffer),
            Self::Memory(bytes) => bytes.read(buffer),
        }
    }
}

impl<F: Read> Run<F> {
    pub fn in_memory(entries: Vec<Entry>) -> Self {
        Self { entries: entries.into(), rest: None }
    }

    pub fn in_file(file: F) -> Self {
        Self { entries: VecDeque::new(), rest: Some(Batches::File(file)) }
    }

    /// The bytes are what a file would hold.
    pub fn in_bytes(bytes: Vec<u8>) -> Self {
        Self { entries: VecDeque::new(), rest: Some(Batches::Memory(io::Cursor::new(bytes))) }
    }

    /// The next entry, unless it has yet to be read.
    #[inline(always)]
    pub fn ready(&self) -> Option<&Entry> {
        self.entries.front()
    }

    #[inline(always)]
    fn peek(&mut self, bytes_read: &mut usize) -> Result<Option<&Entry>> {
        if self.entries.is_empty() {
            self.read_batch(bytes_read)?;
        }
        Ok(self.ready())
    }

    #[inline(never)]
    fn read_batch(&mut self, bytes_read: &mut usize) -> Result<()> {
        memory::check()?;
        let (Some(file), mut len) = (&mut self.rest, [0; 4]) else { return Ok(()) };
        if file.read(&mut len[..1])? == 0 {
            return Ok(());
        }
        file.read_exact(&mut len[1..])?;
        let len = u32::from_le_bytes(len) as usize;
        *bytes_read += len;
        let mut bytes = vec![0; len + PADDING];
        file.read_exact(&mut bytes[..len])?;
        let (mut entries, mut rest) = (Vec::from(std::mem::take(&mut self.entries)), &bytes[..]);
        let mut coder = Coder::default();
        while rest.len() > PADDING {
            coder.read(&mut rest, &mut entries).ok_or(Error::Spill(io::ErrorKind::InvalidData))?;
        }
        self.entries = entries.into();
        Ok(())
    }
}

/// Entries that are taken together hold about this many bytes from files at most.
const MOST_READ_AT_ONCE: usize = 128 << 10;

/// A run that has entries left, with the abbreviation of its next.
#[derive(Clone, Copy)]
struct Head {
    key: u128,
    run: usize,
}

/// Entries in the order of the sorter that they come from.
pub struct Sorted<F> {
    order: SortOrder,
    /// About how long a batch is that [`Self::write_to`] writes.
    batch_bytes: usize,
    runs: Vec<Run<F>>,
    /// A binary heap with the least first. `BinaryHeap` could not look at the runs to settle ties.
    heads: Vec<Head>,
    /// What has come from files since [`Self::take_into`] was last called.
    bytes_read: usize,
}

impl<F: Read> Sorted<F> {
    pub(crate) fn merge(
        order: SortOrder,
        batch_bytes: usize,
        runs: impl IntoIterator<Item = Run<F>>,
    ) -> Result<Self> {
        let mut sorted =
            Self { order, batch_bytes, runs: Vec::new(), heads: Vec::new(), bytes_read: 0 };
        runs.into_iter().try_for_each(|run| sorted.add(run))?;
        Ok(sorted)
    }

    fn add(&mut self, mut run: Run<F>) -> Result<()> {
        memory::reserve(&mut self.runs, 1)?;
        memory::reserve(&mut self.heads, 1)?;
        let key = run.peek(&mut self.bytes_read)?.map(|entry| abbreviation(entry, &self.order));
        let head = key.map(|key| Head { key, run: self.runs.len() });
        self.runs.push(run);
        if let Some(head) = head {
            let mut at = self.heads.len();
            self.heads.push(head);
            while at > 0 && self.precedes(head, self.heads[(at - 1) / 2]) {
                self.heads.swap(at, (at - 1) / 2);
                at = (at - 1) / 2;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn precedes(&self, a: Head, b: Head) -> bool {
        if a.key == b.key { self.precedes_in_full(a, b) } else { a.key < b.key }
    }

    #[inline(never)]
    fn precedes_in_full(&self, a: Head, b: Head) -> bool {
        self.order.compare(&self.runs[a.run].entries[0], &self.runs[b.run].entries[0]).is_lt()
    }

    /// The lesser child of a place in the heap.
    #[inline(always)]
    fn lesser_child(&self, at: usize) -> Option<usize> {
        let (left, right) = (*self.heads.get(2 * at + 1)?, self.heads.get(2 * at + 2));
        Some(2 * at + 1 + usize::from(right.is_some_and(|&right| self.precedes(right, left))))
    }

    /// Restores the heap after entries were taken from the first run.
    #[inline(always)]
    fn replace_first(&mut self) -> Result<()> {
        match self.runs[self.heads[0].run].peek(&mut self.bytes_read)? {
            Some(next) => self.heads[0].key = abbreviation(next, &self.order),
            None => drop(self.heads.swap_remove(0)),
        }
        let (Some(&head), mut at) = (self.heads.first(), 0) else { return Ok(()) };
        while let Some(child) =
            self.lesser_child(at).filter(|&it| self.precedes(self.heads[it], head))
        {
            (self.heads[at], at) = (self.heads[child], child);
        }
        self.heads[at] = head;
        Ok(())
    }

    /// Adds a file that another sorter's [`Self::write_to`] wrote.
    pub fn include(&mut self, file: F) -> Result<()> {
        self.add(Run::in_file(file))
    }

    pub(crate) fn peek(&self) -> Option<&Entry> {
        self.runs[self.heads.first()?.run].ready()
    }

    /// The memory of the runs, for reuse once they are drained.
    pub(crate) fn into_buffers(self) -> impl Iterator<Item = Vec<Entry>> {
        self.runs.into_iter().map(|run| run.entries.into())
    }

    #[inline(always)]
    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        let Some(head) = self.heads.first() else { return Ok(None) };
        let entry = self.runs[head.run].entries.pop_front();
        self.replace_first().map(|()| entry)
    }

    /// Appends up to `count` entries, and says whether there were any. It stops sooner if they are long.
    pub fn take_into(&mut self, count: usize, out: &mut Vec<Entry>) -> Result<bool> {
        memory::reserve(out, count)?;
        let (start, end) = (out.len(), out.len() + count);
        // How many entries in a row have come from the run at the top.
        let mut streak = 0;
        self.bytes_read = 0;
        while out.len() < end && self.bytes_read < MOST_READ_AT_ONCE {
            let Some(at) = self.heads.first().map(|head| head.run) else { break };
            out.extend(self.next_entry()?);
            streak =
                if self.heads.first().is_some_and(|head| head.run == at) { streak + 1 } else { 0 };
            if streak >= 4 && out.len() < end {
                self.take_stretch(end - out.len(), out)?;
                streak = 0;
            }
        }
        Ok(out.len() > start)
    }

    /// Takes at once all that the leading run has before any other run. Sorted input is all stretches.
    fn take_stretch(&mut self, most: usize, out: &mut Vec<Entry>) -> Result<()> {
        let (at, rival) = (self.heads[0].run, self.lesser_child(0));
        let rival = rival.map(|rival| &self.runs[self.heads[rival].run].entries[0]);
        let ready = self.runs[at].entries.as_slices().0;
        let leads =
            |entry: &Entry| rival.is_none_or(|rival| self.order.compare(entry, rival).is_le());
        // Doubling finds a short stretch without a search of the whole run.
        let ready = &ready[..ready.len().min(most)];
        let beyond = std::iter::successors(Some(8), |len| Some(len * 8))
            .find(|&len| ready.get(len).is_none_or(|it| !leads(it)));
        let len = ready[..ready.len().min(beyond.unwrap_or(0))].partition_point(leads);
        // A clone is made in place. A move goes through an `Option`, in pieces that stall.
        out.extend_from_slice(&ready[..len]);
        self.runs[at].entries.drain(..len);
        self.replace_first()
    }

    /// Drains the entries into a file, and returns the last of them. Calls `check_for_interrupts` now and then.
    pub fn write_to(
        &mut self,
        file: &mut impl Write,
        mut check_for_interrupts: impl FnMut() -> Result<()>,
    ) -> Result<Option<Entry>> {
        let (mut entries, mut bytes, mut last) = (Vec::new(), Vec::new(), None);
        let mut coder = Coder::default();
        while self.take_into(256, &mut entries)? {
            check_for_interrupts()?;
            for entry in &entries {
                if bytes.len() >= self.batch_bytes {
                    write_batch(file, &mut bytes)?;
                    coder = Coder::default();
                }
                coder.write(&mut bytes, entry);
            }
            last = entries.pop();
            entries.clear();
        }
        if !bytes.is_empty() {
            write_batch(file, &mut bytes)?;
        }
        Ok(last)
    }
}
