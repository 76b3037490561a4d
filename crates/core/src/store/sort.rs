//! An external merge sort of entries, within a memory budget.

use super::abbreviation::{MAX_CHUNK, sort};
use super::runs::{Run, SortOrder, Sorted};
use super::spill::{NoFiles, Spill};
use crate::data::{Entry, Result, memory};

impl Default for Sorter<NoFiles> {
    fn default() -> Self {
        Self::new(NoFiles, 1 << 28)
    }
}

/// With a budget beyond this, full chunks with strings are kept as a file would hold them. Freeing
/// millions of strings one by one would hold a cancel request up for seconds.
const MOST_UNPACKED: usize = 48 << 20;
/// What the host keeps for an open file.
const FILE_OVERHEAD: usize = 8 << 10;

struct Spilled<F> {
    file: F,
    last: Option<Entry>,
    /// How many times its entries have been merged from file to file.
    generation: u32,
}

pub struct Sorter<P: Spill> {
    spill: P,
    order: SortOrder,
    memory: usize,
    batch_bytes: usize,
    budget: usize,
    used: usize,
    chunk: Vec<Entry>,
    /// Room for sorting a chunk.
    scratch: Vec<Entry>,
    /// How many entries a full chunk has.
    chunk_len: usize,
    sorted_chunks: Vec<Run<P::File>>,
    /// Emptied chunks. Fresh memory from the system would cost more than filling it.
    spare: Vec<Vec<Entry>>,
    /// Oldest first.
    files: Vec<Spilled<P::File>>,
    /// How many files are merged at once.
    ways: usize,
}

impl<P: Spill> Sorter<P> {
    /// Sorts by [`Entry::cmp_place`] within `memory` bytes.
    pub fn new(spill: P, memory: usize) -> Self {
        Self::in_order(SortOrder::Place, spill, memory)
    }

    /// A quarter of the memory is set aside for sorting a chunk, and for the buffers of files.
    pub(crate) fn in_order(order: SortOrder, spill: P, memory: usize) -> Self {
        let (budget, batch_bytes) = (memory - memory / 4, (memory / 512).clamp(1 << 10, 12 << 10));
        Self {
            spill,
            order,
            memory,
            batch_bytes,
            budget,
            used: 0,
            chunk: Vec::new(),
            scratch: Vec::new(),
            chunk_len: (budget / 8 / size_of::<Entry>()).clamp(16, MAX_CHUNK),
            sorted_chunks: Vec::new(),
            spare: Vec::new(),
            files: Vec::new(),
            ways: (memory / 4 / (7 * batch_bytes + FILE_OVERHEAD)).clamp(4, 256),
        }
    }

    /// An empty sorter with the same memory.
    pub(crate) fn another(&self, order: SortOrder) -> Self
    where
        P: Clone,
    {
        Self::in_order(order, self.spill.clone(), self.memory)
    }

    #[inline(always)]
    pub fn push(&mut self, entry: Entry) -> Result<()> {
        if self.chunk.len() == self.chunk.capacity() || self.used > self.budget {
            self.make_room()?;
        }
        if entry.heap_bytes() > 0 {
            self.used += entry.heap_bytes();
            memory::check()?;
        }
        entry.push_to(&mut self.chunk);
        Ok(())
    }

    #[cold]
    fn make_room(&mut self) -> Result<()> {
        let mut len = self.chunk_len;
        if self.chunk.len() < len && self.used <= self.budget {
            // The first chunk grows by steps, since many sorts are tiny.
            len = (8 * self.chunk.len()).clamp(4, len) - self.chunk.len();
        } else {
            self.sort_chunk()?;
            // Input that is in order then needs one chunk, which stays in the processor's cache.
            let extends_file = match &self.sorted_chunks[..] {
                [only] => only.ready().is_some_and(|first| self.follows_newest_file(first)),
                _ => false,
            };
            if extends_file || self.used + len * size_of::<Entry>() > self.budget {
                self.spill_chunks()?;
            }
            self.chunk = self.spare.pop().unwrap_or_default();
        }
        self.used += len * size_of::<Entry>();
        Ok(self.chunk.try_reserve_exact(len)?)
    }

    fn sort_chunk(&mut self) -> Result<()> {
        self.spill.check_for_interrupts()?;
        sort(&mut self.chunk, &mut self.scratch, &self.order, &mut self.spill)?;
        memory::reserve(&mut self.sorted_chunks, 1)?;
        let chunk = std::mem::take(&mut self.chunk);
        let is_packed = self.budget > MOST_UNPACKED
            && chunk.len() >= self.chunk_len
            && chunk.iter().any(|entry| entry.heap_bytes() > 0);
        let run = if is_packed { self.pack(chunk)? } else { Run::in_memory(chunk) };
        self.sorted_chunks.push(run);
        Ok(())
    }

    fn pack(&mut self, chunk: Vec<Entry>) -> Result<Run<P::File>> {
        // No record is longer than its entry is in memory.
        let unpacked = chunk.iter().map(|entry| size_of::<Entry>() + entry.heap_bytes()).sum();
        let (mut bytes, mut sorted) =
            (memory::with_capacity(unpacked)?, self.merge([Run::in_memory(chunk)])?);
        sorted.write_to(&mut bytes, || self.spill.check_for_interrupts())?;
        self.used = self.used - unpacked + bytes.len();
        self.spare.extend(sorted.into_buffers());
        Ok(Run::in_bytes(bytes))
    }

    fn merge(&self, runs: impl IntoIterator<Item = Run<P::File>>) -> Result<Sorted<P::File>> {
        Sorted::merge(self.order.clone(), self.batch_bytes, runs)
    }

    fn follows_newest_file(&self, entry: &Entry) -> bool {
        let last = self.files.last().and_then(|file| file.last.as_ref());
        last.is_some_and(|last| self.order.compare(last, entry).is_le())
    }

    fn spill_chunks(&mut self) -> Result<()> {
        let chunks = std::mem::take(&mut self.sorted_chunks);
        let mut sorted = self.merge(chunks)?;
        self.used = 0;
        let Some(first) = sorted.peek() else { return Ok(()) };
        // Input that is already in order makes one long run.
        let follows = self.follows_newest_file(first);
        let (file, generation) = match self.files.pop_if(|_| follows) {
            Some(Spilled { file, generation, .. }) => (file, generation),
            None => (self.spill.create()?, 0),
        };
        self.append(&mut sorted, file, generation)?;
        self.spare
            .extend(sorted.into_buffers().filter(|buffer| buffer.capacity() >= self.chunk_len));

        while let Some(from) = self.files.len().checked_sub(self.ways)
            && let generation = self.files[from].generation
            && self.files.last().is_some_and(|newest| newest.generation == generation)
        {
            let runs = self.reopen(from)?;
            let (mut sorted, file) = (self.merge(runs)?, self.spill.create()?);
            self.append(&mut sorted, file, generation + 1)?;
        }
        Ok(())
    }

    fn append(
        &mut self,
        sorted: &mut Sorted<P::File>,
        mut file: P::File,
        generation: u32,
    ) -> Result<()> {
        let last = sorted.write_to(&mut file, || self.spill.check_for_interrupts())?;
        self.files.push(Spilled { file, last, generation });
        Ok(())
    }

    fn reopen(&mut self, from: usize) -> Result<Vec<Run<P::File>>> {
        let reopen = |Spilled { mut file, .. }| {
            self.spill.rewind(&mut file)?;
            Ok(Run::in_file(file))
        };
        self.files.split_off(from).into_iter().map(reopen).collect()
    }

    pub fn finish(mut self) -> Result<Sorted<P::File>> {
        self.sort_chunk()?;
        // So many files need the chunks' memory for their buffers.
        if self.files.len() > self.ways {
            self.spill_chunks()?;
        }
        self.spare.clear();
        self.scratch = Vec::new();
        let (files, chunks) = (self.reopen(0)?, std::mem::take(&mut self.sorted_chunks));
        self.merge(files.into_iter().chain(chunks))
    }
}
