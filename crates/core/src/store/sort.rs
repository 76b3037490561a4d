//! An external merge sort of entries, within a memory budget.

use super::runs::{BATCH_BYTES, Run, Sorted};
use super::spill::{NoFiles, Spill};
use crate::data::{Entry, Result, copy_bytes};

impl Default for Sorter<NoFiles> {
    fn default() -> Self {
        Self::new(NoFiles, 1 << 28)
    }
}

/// The most entries sorted in one go, which cannot be cancelled.
const MAX_CHUNK: usize = 1 << 18;
/// What the allocator and `Rc` add to an entry's strings.
const STRING_OVERHEAD: usize = 32;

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
    /// Emptied chunks. Fresh memory from the system would cost more than filling it.
    spare: Vec<Vec<Entry>>,
    /// Oldest first.
    files: Vec<Spilled<P::File>>,
    /// How many files are merged at once.
    ways: usize,
}

impl<P: Spill> Sorter<P> {
    /// `memory` is in bytes. A quarter of it is set aside for sorting a chunk, and for the buffers
    /// of files.
    pub fn new(spill: P, memory: usize) -> Self {
        Self {
            spill,
            budget: memory - memory / 4,
            used: 0,
            chunk: Vec::new(),
            sorted_chunks: Vec::new(),
            spare: Vec::new(),
            files: Vec::new(),
            ways: (memory / 4 / (8 * BATCH_BYTES)).clamp(4, 256),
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

    #[cold]
    fn next_chunk(&mut self) -> Result<()> {
        self.sort_chunk()?;
        let len = (self.budget / 4 / size_of::<Entry>()).clamp(16, MAX_CHUNK);
        if self.used + len * size_of::<Entry>() > self.budget {
            self.spill_chunks()?;
        }
        self.chunk = self.spare.pop().unwrap_or_default();
        self.chunk.reserve_exact(len);
        self.used += len * size_of::<Entry>();
        Ok(())
    }

    fn sort_chunk(&mut self) -> Result<()> {
        self.spill.check_for_interrupts()?;
        if self.chunk.first().is_some_and(|entry| entry.strings.is_some()) {
            // Following a pointer at each comparison would miss the cache. The second sort has
            // little left to do.
            self.chunk.sort_by_cached_key(abbreviation);
            self.chunk.sort_by(Entry::cmp_place);
        } else {
            self.chunk.sort_unstable_by(Entry::cmp_place);
        }
        self.sorted_chunks.push(Run::in_memory(std::mem::take(&mut self.chunk)));
        Ok(())
    }

    fn spill_chunks(&mut self) -> Result<()> {
        let mut sorted = Sorted::merge(std::mem::take(&mut self.sorted_chunks))?;
        self.used = 0;
        let Some(first) = sorted.peek() else { return Ok(()) };
        // Input that is already in order makes one long run.
        let follows = |file: &mut Spilled<_>| {
            file.last.as_ref().is_some_and(|last| last.cmp_place(first).is_le())
        };
        let (file, generation) = match self.files.pop_if(follows) {
            Some(Spilled { file, generation, .. }) => (file, generation),
            None => (self.spill.create()?, 0),
        };
        self.append(&mut sorted, file, generation)?;
        self.spare = sorted.into_buffers().collect();

        while let Some(from) = self.files.len().checked_sub(self.ways)
            && let generation = self.files[from].generation
            && self.files.last().is_some_and(|newest| newest.generation == generation)
        {
            let (mut sorted, file) = (Sorted::merge(self.reopen(from)?)?, self.spill.create()?);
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
        let mut runs = self.reopen(0)?;
        runs.append(&mut self.sorted_chunks);
        Sorted::merge(runs)
    }
}

/// Sorts as the entry does, unless its group is long or its x has a tail.
fn abbreviation(entry: &Entry) -> ([u64; 3], u64) {
    let (group, mut bytes) = (entry.parts().group, [[0; 8]; 3]);
    let [region, start @ ..] = bytes.as_flattened_mut() else { unreachable!() };
    *region = entry.tag.y_is_null().into();
    let len = group.len().min(start.len());
    copy_bytes(start, &group[..len]);
    (bytes.map(u64::from_be_bytes), if len == group.len() { entry.x } else { 0 })
}
