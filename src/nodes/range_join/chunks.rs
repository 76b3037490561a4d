//! A build input that is larger than `work_mem`.
//!
//! It is sorted by group and x, and cut into chunks that each fill the table. A probe row visits, in order, only the
//! chunks that reach its x and its y. All but the first and the last of those are sure to hold a candidate, so
//! the work stays in proportion to the inputs and the result.

use threesided_memory::Pyramid;

use super::files::{Files, RecordFile, Runs, Waiting};
use super::record::{Axis, Flag, Record, RecordBuffer, X, Y};
use super::table::{Fill, Table};

/// The records here have only their keys.
struct Summary {
    rows: usize,
    first_group: u64,
    last: RecordBuffer,
    /// The one with the greatest y. `None` if no record has keys.
    highest: Option<RecordBuffer>,
}

pub struct Chunks {
    axes: [Axis; 2],
    sorted: RecordFile,
    summaries: Vec<Summary>,
    /// The chunks that have a highest record, in the order of its y.
    by_height: Vec<usize>,
    /// For each chunk, one more than its place in that order.
    heights: Pyramid<usize, usize>,
    /// The chunk that the table has.
    pub current: usize,
    pub waiting: Waiting,
}

impl Chunks {
    /// Leaves the first chunk in the table, which must be empty.
    pub fn new(runs: Runs, files: Files, table: &mut Table) -> Self {
        let (axes, mut summaries, mut fill) = (table.axes, Vec::<Summary>::new(), Fill::default());
        let sorted = runs.finish(|record| {
            if summaries.is_empty() || !table.has_room(fill, record) {
                let last = RecordBuffer::default();
                summaries.push(Summary {
                    rows: 0,
                    first_group: record.group(),
                    last,
                    highest: None,
                });
                fill = Fill::default();
            }
            let summary = summaries.last_mut().expect("there is a chunk");
            fill = Fill { words: fill.words + record.words().len(), rows: fill.rows + 1 };
            summary.rows = fill.rows;
            summary.last.copy_keys(record);
            let is_higher = |highest: &RecordBuffer| {
                axes[Y].compare(record.key(Y), highest.get().key(Y)).is_gt()
            };
            if !record.has(Flag::HasNoKeys) && summary.highest.as_ref().is_none_or(is_higher) {
                summary.highest.get_or_insert_default().copy_keys(record);
            }
        });

        let highest = |chunk: usize| Some(summaries[chunk].highest.as_ref()?.get().key(Y));
        let mut by_height: Vec<_> =
            (0..summaries.len()).filter_map(|chunk| Some((chunk, highest(chunk)?))).collect();
        by_height.sort_by(|a, b| axes[Y].compare(a.1, b.1));
        let by_height: Vec<_> = by_height.into_iter().map(|(chunk, _)| chunk).collect();
        let mut heights: Vec<_> = (0..summaries.len()).map(|chunk| (chunk, 0, ())).collect();
        by_height.iter().enumerate().for_each(|(place, &chunk)| heights[chunk].1 = place + 1);

        let (heights, waiting) = (heights.into_iter().collect(), Waiting::new(files));
        let mut chunks = Self { axes, sorted, summaries, by_height, heights, current: 0, waiting };
        chunks.load(table);
        chunks
    }

    pub fn len(&self) -> usize {
        self.summaries.len()
    }

    fn load(&mut self, table: &mut Table) {
        let mut record = RecordBuffer::default();
        table.clear();
        for _ in 0..self.summaries[self.current].rows {
            assert!(self.sorted.read(&mut record), "the file has the records that were counted");
            table.push(record.get());
        }
        table.index();
    }

    /// Puts the next chunk in the table, and returns the probe rows that wait for it. `None` after the last.
    pub fn advance(&mut self, table: &mut Table) -> Option<Option<RecordFile>> {
        if self.current + 1 == self.len() {
            return None;
        }
        self.current += 1;
        self.load(table);
        Some(self.waiting.advance())
    }

    /// The first chunk, of those `from` one on, that may hold a candidate for a probe row.
    #[inline]
    pub fn next_for(&self, probe: Record<'_>, from: usize) -> Option<usize> {
        let ends_too_soon = |summary: &Summary| {
            let last = summary.last.get();
            last.has(Flag::HasNoKeys)
                || last.group() < probe.group()
                || last.group() == probe.group()
                    && self.axes[X].falls_short(last.key(X), probe.key(X))
        };
        let start = from + self.summaries[from..].partition_point(ends_too_soon);
        let end = self.summaries.partition_point(|it| it.first_group <= probe.group());
        let too_low = self.by_height.partition_point(|&chunk| {
            let highest = self.summaries[chunk].highest.as_ref();
            highest.is_none_or(|it| self.axes[Y].falls_short(it.get().key(Y), probe.key(Y)))
        });
        self.heights.query_indexes(start..end, too_low + 1..).next()
    }
}
