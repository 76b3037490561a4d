//! An external merge sort of entries, within a memory budget.

use std::collections::BinaryHeap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::rc::Rc;

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, Unaligned};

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
/// Entries are written this many at a time.
const BATCH: usize = 256;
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

#[inline(always)]
fn write_entry(out: &mut Vec<u8>, entry: &Entry) {
    let strings = entry.strings.as_deref().unwrap_or_default();
    let record = Record {
        y: entry.y.into(),
        x: entry.x.into(),
        block: entry.block.into(),
        offset: entry.offset.into(),
        rest: (strings.len() as u16 | if entry.y_is_null { Y_IS_NULL } else { 0 }).into(),
    };
    out.extend_from_slice(record.as_bytes());
    if !strings.is_empty() {
        out.extend_from_slice(strings);
    }
}

#[inline(always)]
fn read_entry(from: &mut BufReader<impl Read>) -> io::Result<Option<Entry>> {
    let record = match Record::read_from_prefix(from.buffer()) {
        Ok((record, _)) => {
            from.consume(size_of::<Record>());
            record
        }
        Err(_) => {
            if from.fill_buf()?.is_empty() {
                return Ok(None);
            }
            Record::read_from_io(&mut *from)?
        }
    };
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

    #[inline(always)]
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
    pub fn write_to<P: Spill>(
        mut self,
        file: &mut P::File,
        spill: &mut P,
    ) -> Result<Option<Entry>> {
        let (mut batch, mut bytes, mut last) = (Vec::new(), Vec::new(), None);
        while self.take_into(BATCH, &mut batch)? {
            spill.breathe()?;
            batch.iter().for_each(|entry| write_entry(&mut bytes, entry));
            file.write_all(&bytes)?;
            bytes.clear();
            last = batch.pop();
            batch.clear();
        }
        Ok(last)
    }
}

impl<F: Read> Sorted<F> {
    /// Appends up to `count` entries, and says whether there were any.
    pub fn take_into(&mut self, count: usize, out: &mut Vec<Entry>) -> Result<bool> {
        let (start, end) = (out.len(), out.len() + count);
        while out.len() < end
            && let Some(Head { entry, run }) = self.heads.pop()
        {
            out.push(entry);
            // Sorted input stays in one run for long, and then the heap is left alone.
            let mut run = run;
            while let Some(entry) = self.runs[run].next()? {
                if out.len() == end {
                    self.heads.push(Head { entry, run });
                    break;
                }
                match self.heads.peek_mut() {
                    Some(mut least) if least.entry.cmp_place(&entry).is_lt() => {
                        let taken = std::mem::replace(&mut *least, Head { entry, run });
                        run = taken.run;
                        out.push(taken.entry);
                    }
                    _ => out.push(entry),
                }
            }
        }
        Ok(out.len() > start)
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

    #[inline(always)]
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
