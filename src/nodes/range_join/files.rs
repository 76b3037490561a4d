//! Records in temporary files: sorted runs of build rows, and probe rows that wait for their chunk.

use threesided_core::Spill;

use super::record::{Axis, Record, RecordBuffer};
use crate::pg::{Code, check_for_interrupts, fail};
use crate::storage::spill::{TempFile, TempFiles};

/// Makes files, and says how many of one kind may be open. Each open file has a buffer of a page.
#[derive(Clone, Copy)]
pub struct Files {
    pub source: TempFiles,
    /// That number is 2 to this power.
    pub fan_bits: u32,
}

pub struct RecordFile(TempFile);

fn failed() -> ! {
    fail(Code::ERRCODE_IO_ERROR, "could not read a temporary file of a range join")
}

impl Files {
    pub fn create(mut self) -> RecordFile {
        RecordFile(self.source.create().unwrap_or_else(|_| failed()))
    }

    pub fn rewound(mut self, mut file: RecordFile) -> RecordFile {
        self.source.rewind(&mut file.0).unwrap_or_else(|_| failed());
        file
    }
}

impl RecordFile {
    #[inline]
    pub fn write(&mut self, record: Record<'_>) {
        self.0.write_words(record.words());
    }

    /// Returns false at the end of the file.
    #[inline]
    pub fn read(&mut self, record: &mut RecordBuffer) -> bool {
        check_for_interrupts();
        let Some(header) = self.read_word() else { return false };
        record.resize(Record::length_in(header));
        record.0[0] = header;
        self.0.read_words(&mut record.0[1..]) || failed()
    }

    #[inline]
    fn read_word(&mut self) -> Option<u64> {
        let mut word = [0];
        self.0.read_words(&mut word).then_some(word[0])
    }
}

/// Runs that are each in the order of [`Record::compare_place`].
pub struct Runs {
    files: Files,
    x: Axis,
    /// Each run, with how often its records have been merged. That never rises along the list.
    runs: Vec<(u32, RecordFile)>,
}

impl Runs {
    pub fn new(files: Files, x: Axis) -> Self {
        Self { files, x, runs: Vec::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn add<'a>(&mut self, sorted: impl Iterator<Item = Record<'a>>) {
        let mut run = self.files.create();
        sorted.for_each(|record| run.write(record));
        self.runs.push((0, run));
        while let Some(first) = self.runs.len().checked_sub(1 << self.files.fan_bits)
            && let (merges, last) = (self.runs[first].0, self.runs.len() - 1)
            && self.runs[last].0 == merges
        {
            let merged = self.merge_from(first, |_| {});
            self.runs.push((merges + 1, merged));
        }
    }

    /// Merges all the runs into one, which is ready to be read. `inspect` sees each record in order.
    pub fn finish(mut self, inspect: impl FnMut(Record<'_>)) -> RecordFile {
        let merged = self.merge_from(0, inspect);
        self.files.rewound(merged)
    }

    fn merge_from(&mut self, first: usize, mut inspect: impl FnMut(Record<'_>)) -> RecordFile {
        let (files, x, mut merged) = (self.files, self.x, self.files.create());
        let started = self.runs.drain(first..).filter_map(|(_, run)| {
            let (mut run, mut record) = (files.rewound(run), RecordBuffer::default());
            run.read(&mut record).then(|| Box::new((record, run)))
        });
        // The runs stay sorted by their next records, with the least at the end.
        let mut runs: Vec<_> = started.collect();
        runs.sort_by(|a, b| b.0.get().compare_place(a.0.get(), &x));
        while let Some(mut least) = runs.pop() {
            let (record, run) = &mut *least;
            inspect(record.get());
            merged.write(record.get());
            if run.read(record) {
                let at = runs
                    .partition_point(|other| other.0.get().compare_place(record.get(), &x).is_gt());
                runs.insert(at, least);
            }
        }
        merged
    }
}

/// Probe rows by the chunk that each waits for. The chunks are taken in order.
///
/// A file for each chunk could take more than `work_mem` in buffers. So this is a radix queue: a row goes to a
/// file by the highest digit in which its chunk differs from the current one, and moves down as that digit is reached.
pub struct Waiting {
    files: Files,
    current: usize,
    /// By the place of that digit, and then by its value.
    by_digit: Vec<Vec<Option<RecordFile>>>,
}

impl Waiting {
    pub fn new(files: Files) -> Self {
        Self { files, current: 0, by_digit: Vec::new() }
    }

    fn file(&mut self, place: u32, chunk: usize) -> &mut Option<RecordFile> {
        let fan = 1 << self.files.fan_bits;
        while self.by_digit.len() <= place as usize {
            self.by_digit.push((0..fan).map(|_| None).collect());
        }
        &mut self.by_digit[place as usize][(chunk >> (place * self.files.fan_bits)) % fan]
    }

    #[inline]
    pub fn add(&mut self, chunk: usize, record: Record<'_>) {
        let files = self.files;
        let place = ((chunk ^ self.current) | 1).ilog2() / files.fan_bits;
        let file = self.file(place, chunk).get_or_insert_with(|| files.create());
        if place > 0 {
            file.0.write_words(&[chunk as u64]);
        }
        file.write(record);
    }

    /// Goes on to the next chunk, and returns the rows that wait for it.
    pub fn advance(&mut self) -> Option<RecordFile> {
        self.current += 1;
        let (files, chunk, mut record) = (self.files, self.current, RecordBuffer::default());
        let place = chunk.trailing_zeros() / files.fan_bits;
        if place > 0
            && let Some(mut file) = self.file(place, chunk).take().map(|it| files.rewound(it))
        {
            while let Some(chunk) = file.read_word()
                && (file.read(&mut record) || failed())
            {
                self.add(chunk as usize, record.get());
            }
        }
        self.file(0, chunk).take().map(|it| files.rewound(it))
    }
}
