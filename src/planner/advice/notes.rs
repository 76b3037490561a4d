//! What the planner's hooks tell the advisor while it plans a statement.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use pgrx::pg_sys::Oid;

use super::stalls::Stall;
use super::usage::{Usage, typical_values};
use crate::pg::TypedValue;
use crate::pg::planner::{IndexInfo, Table, hooks};
use crate::planner::choose::veto::Job;
use crate::planner::declined::Declined;
use crate::planner::read::Candidate;

#[derive(Default)]
pub struct Notes {
    /// False if the advisor has made some of the constants up. No key may then be an expression, and no width is known.
    has_real_constants: bool,
    pub tables: Vec<TableNotes>,
    /// Values to stand in for parameters, in the planner's memory.
    pub values: Vec<(usize, TypedValue)>,
    pub stalls: Vec<Stall>,
}

pub struct TableNotes {
    pub oid: Oid,
    /// Each table or partition that is scanned, and its rows.
    pub parts: Vec<(Oid, f64)>,
    /// One for each place where the statement names it.
    pub usages: Vec<Usage>,
    pub indexes: Vec<IndexNotes>,
    pub btrees: Vec<Oid>,
}

impl TableNotes {
    pub fn rows(&self) -> f64 {
        self.parts.iter().map(|&(_, rows)| rows).sum()
    }
}

/// An index of ours.
pub struct IndexNotes {
    pub oid: Oid,
    pub name: String,
    pub reasons: Vec<Declined>,
}

thread_local! {
    /// Registering a destructor would allocate, and abort if that failed.
    static NOTES: RefCell<ManuallyDrop<Option<Notes>>> = const { RefCell::new(ManuallyDrop::new(None)) };
}

fn exchange(notes: Option<Notes>) -> Option<Notes> {
    NOTES.with_borrow_mut(|current| std::mem::replace(&mut **current, notes))
}

/// Planning can call a function that asks for advice itself.
struct Restore(Option<Notes>);

impl Drop for Restore {
    fn drop(&mut self) {
        exchange(self.0.take());
    }
}

pub fn taken_during<T>(has_real_constants: bool, plan: impl FnOnce() -> T) -> (T, Notes) {
    let _restore = Restore(exchange(Some(Notes { has_real_constants, ..Notes::default() })));
    (plan(), exchange(None).unwrap_or_default())
}

/// Of a trial with made-up indexes, only the stalls are noted.
#[cold]
pub fn note(table: Table<'_>) {
    let stalls = Stall::all_of(table);
    NOTES.with_borrow_mut(|notes| {
        if let Some(notes) = &mut **notes {
            notes.stalls.extend(stalls);
        }
    });
    if table.query().is_plain_trial() {
        note_table(table);
    }
}

fn note_table(table: Table<'_>) {
    let Some((oid, mut notes)) = table.indexed_table().and_then(|oid| Some((oid, exchange(None)?)))
    else {
        return;
    };
    if notes.tables.iter().all(|it| it.oid != oid) {
        notes.tables.push(TableNotes {
            oid,
            parts: Vec::new(),
            usages: Vec::new(),
            indexes: Vec::new(),
            btrees: Vec::new(),
        });
    }
    let own = notes.tables.iter_mut().find(|it| it.oid == oid).expect("it has been added");
    // The largest partition so far stands for the others.
    if own.parts.iter().all(|&(part, rows)| part == table.oid() || rows < table.tuples()) {
        let usage = Usage::of(table, oid, notes.has_real_constants);
        if own.parts.iter().all(|&(part, _)| part != table.oid()) {
            own.usages.clear();
        }
        own.usages.extend((!own.usages.contains(&usage)).then_some(usage));
        notes.values.extend(typical_values(table));
    }
    if own.parts.iter().all(|&(part, _)| part != table.oid()) {
        own.parts.push((table.oid(), table.tuples()));
    }
    for index in table.indexes().filter(|&it| hooks::is_ours(it) && !it.is_hypothetical()) {
        if own.indexes.iter().all(|it| it.oid != index.oid()) {
            own.indexes.push(IndexNotes {
                oid: index.oid(),
                name: index.name(),
                reasons: Vec::new(),
            });
        }
    }
    own.btrees.extend(table.indexes().filter(|it| it.is_ordered()).map(IndexInfo::oid));
    exchange(Some(notes));
    for index in table.indexes().filter(|&it| hooks::is_ours(it)) {
        if !index.has_needed_rows() {
            note_reason(index, Declined::PredicateIsNotImplied);
            continue;
        }
        // PostgreSQL has had its own scans costed before there was anywhere to note a veto.
        let full = Candidate::of(index).full_scan();
        let job =
            Job { index, conditions: &full.conditions, is_index_only: full.scan.is_index_only() };
        let verdict = if full.scan.has_conditions() {
            job.check_unordered()
        } else {
            Err(Declined::NoConditionOnKeys)
        };
        verdict.err().into_iter().for_each(|reason| note_reason(index, reason));
    }
}

#[cold]
pub fn note_reason(index: IndexInfo<'_>, reason: Declined) {
    NOTES.with_borrow_mut(|notes| {
        let mut indexes =
            notes.iter_mut().flat_map(|it| &mut it.tables).flat_map(|it| &mut it.indexes);
        if let Some(own) =
            indexes.find(|it| it.oid == index.oid()).filter(|it| !it.reasons.contains(&reason))
        {
            own.reasons.push(reason);
        }
    })
}
