//! An external merge sort of entries, within a memory budget.

use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::rc::Rc;

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, Unaligned};

use crate::entry::{Entry, order_by};
use crate::error::Result;

/// Temporary files.
pub trait Spill {
    type File: Read + Write;

    fn create(&mut self) -> io::Result<Self::File>;

    /// Ends writing, and prepares to read from the start.
    fn rewind(&mut self, file: &mut Self::File) -> io::Result<()>;

    /// Called between bounded pieces of work: the place to cancel.
    fn breathe(&mut self) -> Result<()>;
}

/// The most entries sorted in one go, which cannot be cancelled.
const MAX_CHUNK: usize = 1 << 18;
const FILE_BUFFER: usize = 16 << 10;
/// What the allocator and `Rc` add to an entry's strings.
const STRING_OVERHEAD: usize = 32;

#[derive(FromBytes, IntoBytes, Immutable, Unaligned)]
#[repr(C)]
struct Record {
    y: U64,
    x: U64,
    block: U32,
    offset: U16,
    /// The length of the strings that follow, and [`Y_IS_NULL`].
    rest: U16,
}

const Y_IS_NULL: u16 = 1 << 15;

fn write_entry(out: &mut impl Write, entry: &Entry) -> io::Result<()> {
    let strings = entry.strings.as_deref().unwrap_or_default();
    let record = Record {
        y: entry.y.into(),
        x: entry.x.into(),
        block: entry.block.into(),
        offset: entry.offset.into(),
        rest: (strings.len() as u16 | if entry.y_is_null { Y_IS_NULL } else { 0 }).into(),
    };
    out.write_all(record.as_bytes())?;
    if strings.is_empty() { Ok(()) } else { out.write_all(strings) }
}

#[inline]
fn read_entry(from: &mut impl BufRead) -> io::Result<Option<Entry>> {
    if from.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut record = Record::new_zeroed();
    from.read_exact(record.as_mut_bytes())?;
    let mut strings = None;
    if let len @ 1.. = record.rest.get() & !Y_IS_NULL {
        let bytes = strings.insert(std::iter::repeat_n(0, len.into()).collect::<Rc<[u8]>>());
        from.read_exact(Rc::get_mut(bytes).expect("a new Rc is not shared"))?;
    }
    Ok(Some(Entry {
        y: record.y.get(),
        x: record.x.get(),
        block: record.block.get(),
        offset: record.offset.get(),
        y_is_null: record.rest.get() & Y_IS_NULL != 0,
        dead: false,
        strings,
    }))
}

enum Run<F> {
    Memory(std::vec::IntoIter<Entry>),
    File(BufReader<F>),
}

impl<F: Read> Run<F> {
    fn file(file: F) -> Self {
        Self::File(BufReader::with_capacity(FILE_BUFFER, file))
    }

    #[inline]
    fn next(&mut self) -> io::Result<Option<Entry>> {
        match self {
            Self::Memory(entries) => Ok(entries.next()),
            Self::File(file) => read_entry(file),
        }
    }
}

/// The next entry of a run, ordered so that a heap yields the least.
struct Head {
    entry: Entry,
    run: usize,
}

order_by!(Head, |a, b| b.entry.cmp_place(&a.entry));

/// Entries in the order of [`Entry::cmp_place`].
pub struct Sorted<F> {
    runs: Vec<Run<F>>,
    heads: BinaryHeap<Head>,
}

impl<F: Read> Sorted<F> {
    fn merge(mut runs: Vec<Run<F>>) -> Result<Self> {
        let mut heads = BinaryHeap::with_capacity(runs.len());
        for (run, entries) in runs.iter_mut().enumerate() {
            heads.extend(entries.next()?.map(|entry| Head { entry, run }));
        }
        Ok(Self { runs, heads })
    }

    /// Adds a file that another sorter's [`Sorted::write_to`] wrote.
    pub fn include(&mut self, file: F) -> Result<()> {
        let mut entries = Run::file(file);
        self.heads.extend(entries.next()?.map(|entry| Head { entry, run: self.runs.len() }));
        self.runs.push(entries);
        Ok(())
    }

    /// Drains the entries into a file, and returns the last of them.
    pub fn write_to<P: Spill>(self, file: &mut P::File, spill: &mut P) -> Result<Option<Entry>> {
        let mut out = BufWriter::with_capacity(FILE_BUFFER, file);
        let mut last = None;
        for (count, entry) in self.enumerate() {
            if count % 4096 == 0 {
                spill.breathe()?;
            }
            write_entry(&mut out, last.insert(entry?))?;
        }
        out.flush()?;
        Ok(last)
    }
}

impl<F: Read> Iterator for Sorted<F> {
    type Item = Result<Entry>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let mut head = self.heads.peek_mut()?;
        Some(match self.runs[head.run].next() {
            Ok(Some(next)) => Ok(std::mem::replace(&mut head.entry, next)),
            Ok(None) => Ok(PeekMut::pop(head).entry),
            Err(error) => Err(error.into()),
        })
    }
}

struct Spilled<F> {
    file: F,
    last: Option<Entry>,
    /// How many times its entries have been merged from file to file.
    generation: u32,
}

pub struct Sorter<P: Spill> {
    spill: P,
    budget: usize,
    used: usize,
    chunk: Vec<Entry>,
    sorted_chunks: Vec<Run<P::File>>,
    /// Oldest first.
    files: Vec<Spilled<P::File>>,
    /// How many files are merged at once.
    ways: usize,
}

impl<P: Spill> Sorter<P> {
    /// `memory` is in bytes. A quarter of it is set aside for the buffers of files.
    pub fn new(spill: P, memory: usize) -> Self {
        Self {
            spill,
            budget: memory - memory / 4,
            used: 0,
            chunk: Vec::new(),
            sorted_chunks: Vec::new(),
            files: Vec::new(),
            ways: (memory / 4 / (4 * FILE_BUFFER)).clamp(4, 256),
        }
    }

    #[inline]
    pub fn push(&mut self, entry: Entry) -> Result<()> {
        if self.chunk.len() == self.chunk.capacity() || self.used > self.budget {
            self.next_chunk()?;
        }
        self.used += entry.strings.as_ref().map_or(0, |strings| strings.len() + STRING_OVERHEAD);
        self.chunk.push(entry);
        Ok(())
    }

    fn next_chunk(&mut self) -> Result<()> {
        self.sort_chunk()?;
        let len = (self.budget / 4 / size_of::<Entry>()).clamp(16, MAX_CHUNK);
        if self.used + len * size_of::<Entry>() > self.budget {
            self.spill_chunks()?;
        }
        self.chunk = Vec::with_capacity(len);
        self.used += len * size_of::<Entry>();
        Ok(())
    }

    fn sort_chunk(&mut self) -> Result<()> {
        self.spill.breathe()?;
        self.chunk.sort_unstable_by(Entry::cmp_place);
        self.sorted_chunks.push(Run::Memory(std::mem::take(&mut self.chunk).into_iter()));
        Ok(())
    }

    fn spill_chunks(&mut self) -> Result<()> {
        let sorted = Sorted::merge(std::mem::take(&mut self.sorted_chunks))?;
        self.used = 0;
        let Some(first) = sorted.heads.peek() else { return Ok(()) };
        // Input that is already in order makes one long run.
        let follows = |file: &mut Spilled<_>| {
            file.last.as_ref().is_some_and(|last| last.cmp_place(&first.entry).is_le())
        };
        let (file, generation) = match self.files.pop_if(follows) {
            Some(Spilled { file, generation, .. }) => (file, generation),
            None => (self.spill.create()?, 0),
        };
        self.append(sorted, file, generation)?;

        while let Some(from) = self.files.len().checked_sub(self.ways)
            && let generation = self.files[from].generation
            && self.files.last().is_some_and(|newest| newest.generation == generation)
        {
            let (sorted, file) = (Sorted::merge(self.reopen(from)?)?, self.spill.create()?);
            self.append(sorted, file, generation + 1)?;
        }
        Ok(())
    }

    fn append(
        &mut self,
        sorted: Sorted<P::File>,
        mut file: P::File,
        generation: u32,
    ) -> Result<()> {
        let last = sorted.write_to(&mut file, &mut self.spill)?;
        self.files.push(Spilled { file, last, generation });
        Ok(())
    }

    fn reopen(&mut self, from: usize) -> Result<Vec<Run<P::File>>> {
        let reopen = |Spilled { mut file, .. }| {
            self.spill.rewind(&mut file)?;
            Ok(Run::file(file))
        };
        self.files.split_off(from).into_iter().map(reopen).collect()
    }

    pub fn finish(mut self) -> Result<Sorted<P::File>> {
        self.sort_chunk()?;
        let mut runs = self.reopen(0)?;
        runs.append(&mut self.sorted_chunks);
        Sorted::merge(runs)
    }
}
