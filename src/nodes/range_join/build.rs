//! Reading the build input.

use super::chunks::Chunks;
use super::files::{Files, Runs};
use super::keys::KeyReader;
use super::plan::Plan;
use super::record::{Flag, RecordBuffer, X};
use super::table::Table;
use crate::pg::executor::{Host, Input, JoinedRow};

/// A staircase is worked out again when so many rows, or as many as it has, have joined it.
const LEAST_UNSETTLED: usize = 64;

/// What there is besides the table, once the input has been read.
#[derive(Default)]
pub struct Built {
    /// `None` if all the rows are in the table.
    pub chunks: Option<Chunks>,
    /// Whether any row has [`Flag::HasNullInResult`].
    pub has_null_in_result: bool,
}

/// Fills an empty table, and indexes it.
pub fn build(
    plan: &Plan,
    host: &mut Host,
    row: &mut JoinedRow,
    keys: &mut KeyReader,
    table: &mut Table,
    files: Files,
) -> Built {
    let (mut runs, mut record) = (Runs::new(files, table.axes[X]), RecordBuffer::default());
    let mut has_null_in_result = false;
    let settle = |table: &mut Table| {
        if plan.keeps_staircase { table.reduce_to_staircase() } else { table.index() }
    };
    while row.pull(host, Input::Build) {
        keys.read(row, &mut record);
        let is_returned = record.get().has(Flag::HasNullInResult);
        let is_needless = match record.get().has(Flag::HasNoKeys) {
            true => !plan.kind.returns_unmatched(Input::Build),
            false => plan.keeps_staircase && !is_returned && table.dominates(record.get()),
        };
        if is_needless {
            continue;
        }
        has_null_in_result |= is_returned;
        row.pack(Input::Build, &mut record.0);
        record.note_length();
        if !table.has_room(table.fill(), record.get()) {
            settle(table);
            if table.is_over_half_full() || !table.has_room(table.fill(), record.get()) {
                runs.add(table.sorted());
                table.clear();
            }
        }
        table.push(record.get());
        if plan.keeps_staircase && table.fill().rows >= 2 * table.indexed_rows() + LEAST_UNSETTLED {
            settle(table);
        }
    }
    settle(table);
    let chunks = (!runs.is_empty()).then(|| {
        runs.add(table.sorted());
        table.clear();
        Chunks::new(runs, files, table)
    });
    Built { chunks, has_null_in_result }
}
