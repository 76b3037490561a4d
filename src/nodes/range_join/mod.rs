//! A join on one or two inequalities, with or without equalities, in main memory.
//!
//! Each row of the build input is a point, whose x and y are its sides of the two inequalities. The candidates
//! for a probe row are then the points above and to the right of its own, which a [table](table) finds in logarithmic
//! time. Each candidate is tested against all the join's clauses, so the table must only never miss a match.
//!
//! ```text
//! Building ──▶ Probing ──▶ Unmatched ──▶ Done
//!                 ▲            │
//!                 └────────────┘  for each further chunk, if the build input has spilled
//! ```

mod build;
mod chunks;
mod files;
mod keys;
pub mod plan;
mod record;
mod table;

use std::ffi::CStr;

use self::build::Built;
use self::files::{Files, RecordFile};
use self::keys::KeyReader;
use self::plan::{Kind, Plan};
use self::record::{Flag, RecordBuffer};
use self::table::{Offset, Search, Table};
use crate::pg::executor::{Explanation, Host, Input, JoinedRow, Node, RowTest};
use crate::pg::{check_for_interrupts, work_mem};
use crate::storage::spill::{LEAST_SCAN_MEMORY, TempFiles};

/// Candidates are taken from the table so many at a time, after a first one where that may be enough.
const BATCH: usize = 256;
/// The table is indexed again without the rows that are done with, once each row has been passed over so often.
const MOST_PASSES: usize = 8;
/// The buffers of files get one part in so many of the memory.
const FILE_SHARE: usize = 8;

enum Stage {
    Building,
    /// The probe rows come from this file, or else from the input.
    Probing(Option<RecordFile>),
    /// Looking for build rows without a match, from this offset on.
    Unmatched(usize),
    Done,
}

/// The probe row that is being joined.
#[derive(Default)]
struct Probe {
    is_active: bool,
    /// It has the row too if that has come from a file.
    record: RecordBuffer,
    search: Search,
    /// Whether its one candidate was found without that search, which is then still to be made.
    owes_search: bool,
    candidates: Vec<Offset>,
    taken: usize,
}

pub struct RangeJoin {
    plan: Plan,
    row: JoinedRow,
    keys: [KeyReader; 2],
    condition: RowTest,
    files: Files,
    table: Table,
    /// `None` until the build input has been read.
    built: Option<Built>,
    stage: Stage,
    probe: Probe,
    /// How many candidates were done with already, since the table was last indexed.
    passed_over: usize,
    /// The greatest of any run, for EXPLAIN.
    most_chunks: usize,
    most_bytes: usize,
}

/// The bytes that a join's table may take.
pub fn table_memory() -> usize {
    work_mem().max(LEAST_SCAN_MEMORY) / FILE_SHARE * (FILE_SHARE - 1)
}

impl Node for RangeJoin {
    const NAME: &'static CStr = c"threesided range join";
    type Plan = Plan;

    fn begin(plan: Plan, host: &mut Host) -> Self {
        let limit = table_memory();
        // Most joins that spill need files for one digit, or for one round of merges. There is room for two.
        let open_files = limit / (FILE_SHARE - 1) / pgrx::pg_sys::BLCKSZ as usize / 2;
        Self {
            row: JoinedRow::new(host, plan.probe_columns),
            keys: [Input::Probe, Input::Build].map(|input| KeyReader::new(&plan, input, host)),
            condition: host.compile_test(plan.condition),
            files: Files { source: TempFiles::new(), fan_bits: open_files.clamp(4, 256).ilog2() },
            table: Table::new(keys::axes(&plan), !plan.keys[0].equal.is_empty(), limit),
            built: None,
            stage: Stage::Building,
            probe: Probe::default(),
            passed_over: 0,
            most_chunks: 0,
            most_bytes: 0,
            plan,
        }
    }

    #[inline]
    fn next(&mut self, host: &mut Host) -> bool {
        loop {
            let has_row = match self.stage {
                Stage::Probing(_) if self.probe.is_active => self.next_match() || self.end_probe(),
                Stage::Probing(_) => self.start_probe(host),
                Stage::Building => {
                    self.build(host);
                    false
                }
                Stage::Unmatched(offset) => self.next_unmatched(offset),
                Stage::Done => return false,
            };
            if has_row {
                host.output(self.row.get());
                return true;
            }
            check_for_interrupts();
        }
    }

    fn restart(&mut self) {
        (self.stage, self.probe.is_active) = (Stage::Building, false);
    }

    fn explain(&self, out: &Explanation<'_>) {
        let kind = match self.plan.kind {
            Kind::Inner => c"Inner",
            Kind::Outer(Input::Probe) => c"Left",
            Kind::Outer(Input::Build) => c"Right",
            Kind::Semi(Input::Probe) => c"Semi",
            Kind::Semi(Input::Build) => c"Right Semi",
            Kind::Anti(Input::Probe) => c"Anti",
            Kind::Anti(Input::Build) => c"Right Anti",
        };
        out.text(c"Join Type", kind);
        out.clauses(c"Join Cond", self.plan.condition);
        if self.plan.keeps_staircase {
            out.text(c"Keeps", c"Staircase");
        }
        // The leader of a parallel query may have left all the work to others.
        if self.most_chunks > 0 {
            out.measured(c"Chunks", self.most_chunks as u64);
            out.measured(c"Memory in kB", self.most_bytes.div_ceil(1024) as u64);
        }
    }
}

impl RangeJoin {
    /// Whether this input's rows need to be marked when they match.
    #[inline(always)]
    fn marks(&self, input: Input) -> bool {
        self.plan.kind.returns_unmatched(input) || self.plan.kind.needs_one_match(input)
    }

    #[inline(never)]
    fn build(&mut self, host: &mut Host) {
        let can_keep_table = self.built.as_ref().is_some_and(|it| it.chunks.is_none())
            && !(self.marks(Input::Build) || self.plan.keys_have_parameters)
            && !host.has_new_parameters(Input::Build as usize);
        if !can_keep_table {
            self.built = None;
            self.table.clear();
            let keys = &mut self.keys[Input::Build as usize];
            let built =
                build::build(&self.plan, host, &mut self.row, keys, &mut self.table, self.files);
            self.most_chunks = self.most_chunks.max(built.chunks.as_ref().map_or(1, |it| it.len()));
            self.most_bytes = self.most_bytes.max(self.table.bytes_for(self.table.fill()));
            self.built = Some(built);
        }
        let has_work = self.table.fill().rows > 0 || self.plan.kind.returns_unmatched(Input::Probe);
        self.stage = if has_work { Stage::Probing(None) } else { Stage::Done };
    }

    /// Takes the next probe row. Returns true if that is a result at once, since it can have no match.
    #[inline(always)]
    fn start_probe(&mut self, host: &mut Host) -> bool {
        let probe = &mut self.probe;
        let is_from_input = matches!(self.stage, Stage::Probing(None));
        let has_row = match &mut self.stage {
            Stage::Probing(Some(file)) => file.read(&mut probe.record),
            _ => self.row.pull(host, Input::Probe),
        };
        if !has_row {
            self.stage = Stage::Unmatched(0);
            return false;
        }
        if is_from_input {
            self.keys[Input::Probe as usize].read(&self.row, &mut probe.record);
            if probe.record.get().has(Flag::HasNoKeys) {
                return self.return_unmatched_probe();
            }
            if let Some(Built { chunks: Some(chunks), .. }) = &self.built
                && let first = chunks.next_for(probe.record.get(), 0)
                && first != Some(0)
            {
                return self.pass_probe_on(first);
            }
        } else {
            self.row.unpack(Input::Probe, probe.record.get().packed_row());
        }
        (probe.is_active, probe.taken, probe.owes_search) = (true, 0, false);
        probe.candidates.clear();
        // The first match ends such a row, so it does no harm if a search later finds this candidate again.
        if self.plan.keeps_staircase && self.plan.kind.needs_one_match(Input::Probe) {
            let any = self.table.any_candidate(probe.record.get(), &self.table.axes);
            (probe.search, probe.owes_search) = (Search::default(), any.is_some());
            probe.candidates.extend(any);
            return false;
        }
        probe.search = self.table.search(probe.record.get(), &self.table.axes);
        let may_stop =
            self.plan.kind.needs_one_match(Input::Probe) || self.plan.null_in_result.is_some();
        self.table.take(&mut probe.search, if may_stop { 1 } else { BATCH }, &mut probe.candidates);
        false
    }

    /// Leaves the probe row's next result in the row. Returns false if this chunk has no more.
    #[inline(always)]
    fn next_match(&mut self) -> bool {
        let kind = self.plan.kind;
        while let Some(offset) = self.next_candidate() {
            let record = self.table.record(offset);
            if kind.needs_one_match(Input::Build) && record.has(Flag::HasMatched) {
                self.passed_over += 1;
                continue;
            }
            self.row.unpack(Input::Build, record.packed_row());
            if !self.row.evaluate(|row| row.passes(&self.condition)) {
                continue;
            }
            if kind == Kind::Inner {
                return true;
            }
            let is_returned = !matches!(kind, Kind::Anti(_))
                && (self.plan.null_in_result.is_none() || record.has(Flag::HasNullInResult));
            self.probe.record.set(Flag::HasMatched);
            if self.marks(Input::Build) {
                self.table.set(offset, Flag::HasMatched);
            }
            let needs_no_more = kind.needs_one_match(Input::Probe)
                || self.plan.null_in_result.is_some()
                    && self.built.as_ref().is_some_and(|it| !it.has_null_in_result);
            self.probe.is_active = !needs_no_more;
            if is_returned || needs_no_more {
                return is_returned;
            }
        }
        false
    }

    #[inline(always)]
    fn next_candidate(&mut self) -> Option<Offset> {
        let probe = &mut self.probe;
        if probe.taken == probe.candidates.len() && std::mem::take(&mut probe.owes_search) {
            probe.search = self.table.search(probe.record.get(), &self.table.axes);
        }
        if probe.taken == probe.candidates.len() && !probe.search.is_done() {
            check_for_interrupts();
            let most = BATCH.min(4 * probe.taken);
            probe.taken = 0;
            probe.candidates.clear();
            self.table.take(&mut probe.search, most, &mut probe.candidates);
        }
        let offset = *probe.candidates.get(probe.taken)?;
        probe.taken += 1;
        Some(offset)
    }

    /// Called when this chunk has no more matches. Returns true if the probe row is a result by itself.
    #[inline(always)]
    fn end_probe(&mut self) -> bool {
        if !std::mem::take(&mut self.probe.is_active) {
            return false;
        }
        if self.passed_over > MOST_PASSES * self.table.fill().rows {
            self.table.index_without(Flag::HasMatched);
            self.passed_over = 0;
        }
        let chunks = self.built.as_ref().and_then(|it| it.chunks.as_ref());
        self.pass_probe_on(
            chunks.and_then(|it| it.next_for(self.probe.record.get(), it.current + 1)),
        )
    }

    /// Has the probe row wait for a later chunk. If there is none, returns whether the row is a result by itself.
    #[inline(always)]
    fn pass_probe_on(&mut self, chunk: Option<usize>) -> bool {
        let (Some(chunk), Some(Built { chunks: Some(chunks), .. })) = (chunk, &mut self.built)
        else {
            return self.return_unmatched_probe();
        };
        let record = &mut self.probe.record;
        if matches!(self.stage, Stage::Probing(None)) {
            self.row.pack(Input::Probe, &mut record.0);
            record.note_length();
        }
        chunks.waiting.add(chunk, record.get());
        false
    }

    #[inline(always)]
    fn return_unmatched_probe(&mut self) -> bool {
        let is_result = self.plan.kind.returns_unmatched(Input::Probe)
            && !self.probe.record.get().has(Flag::HasMatched);
        if is_result {
            self.row.set_null(Input::Build);
        }
        is_result
    }

    /// Returns true if the build row at this offset is a result. After the last, it goes on to the next chunk.
    fn next_unmatched(&mut self, offset: usize) -> bool {
        let record =
            self.table.record_at(offset).filter(|_| self.plan.kind.returns_unmatched(Input::Build));
        let Some(record) = record else {
            let chunks = self.built.as_mut().and_then(|it| it.chunks.as_mut());
            self.stage = match chunks.and_then(|it| it.advance(&mut self.table)) {
                Some(Some(waiting)) => Stage::Probing(Some(waiting)),
                Some(None) => Stage::Unmatched(0),
                None => Stage::Done,
            };
            return false;
        };
        self.stage = Stage::Unmatched(offset + record.words().len());
        self.row.set_null(Input::Probe);
        self.row.unpack(Input::Build, record.packed_row());
        !record.has(Flag::HasMatched)
    }
}
