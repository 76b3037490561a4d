//! The advisor. It guesses indexes from what a statement does with each table, and has the planner judge them.
//!
//! So it advises only what the rules would use, and needs no knowledge of them. Nothing is built, and no plan is run.

mod definition;
mod guesses;
pub(super) mod notes;
mod stalls;
mod text;
mod tokens;
mod usage;

use std::collections::BTreeSet;

use pgrx::pg_sys::Oid;

use self::definition::Definition;
use self::notes::{IndexNotes, TableNotes};
use self::stalls::likely_cost;
use super::declined::Declined;
use super::switch::PLANNER_HOOK;
use crate::pg::planner::hypothetical;
use crate::pg::planner::trial::{Outcome, Trial};
use crate::pg::{TypedValue, attempt};

/// An index is advised only if it divides the cost by this much.
const LEAST_GAIN: f64 = 1.5;
/// The same for a plan that still reads much of the table. A small error in its cost for each row would outweigh a smaller gain.
const LEAST_GAIN_OF_LONG_PLAN: f64 = 2.0;
/// A plan is that long if it costs this much for each row of the table, as a sequential scan does.
const LONG_PLAN_COST_PER_ROW: f64 = 0.02;
/// A B-tree does as well if it costs no more than this many times as much.
const BTREE_MARGIN: f64 = 1.3;
/// A later guess must be this much cheaper to take the place of an earlier one.
const CLEARLY_CHEAPER: f64 = 1.1;
/// Costs are compared with this much added to each. It is about what planning and starting a statement take.
const OVERHEAD: f64 = 100.0;
/// A table with fewer rows than this is read in no time anyway.
const LEAST_ROWS: f64 = 1000.0;

pub struct Advice {
    /// `None` if the row is about the statement as a whole.
    pub table: Option<Oid>,
    pub index: Option<Tried>,
    pub reason: String,
    pub cost_before: Option<f64>,
}

pub struct Tried {
    pub definition: Definition,
    pub cost: f64,
    pub bytes: f64,
    /// Whether its plan still has a scan that [stalls].
    has_stall: bool,
}

impl Tried {
    /// Its cost, with a handicap for each option that makes it larger and dearer to write.
    fn score(&self) -> f64 {
        (self.cost + OVERHEAD) * self.definition.times_as_large().sqrt()
    }
}

/// The best advice comes first.
pub fn advise(statement: &str) -> Vec<Advice> {
    let about_statement =
        |reason| vec![Advice { table: None, index: None, reason, cost_before: None }];
    match attempt(|| advise_or_raise(statement)) {
        Err(message) => about_statement(format!("the statement cannot be planned: {message}")),
        Ok(rows) if rows.is_empty() => {
            about_statement("the statement reads no table that could be indexed".to_owned())
        }
        Ok(rows) => rows,
    }
}

fn advise_or_raise(statement: &str) -> Vec<Advice> {
    let (statement, has_made_up) = text::with_stand_ins(statement);
    let trial = Trial::parse(&statement);
    let (mut before, mut notes) = notes::taken_during(!has_made_up, || trial.plan(&[], &[]));
    let values = std::mem::take(&mut notes.values);
    if !values.is_empty() {
        // The values come from statistics, so the guesses are still those that were made without them.
        let with_values;
        (before, with_values) = notes::taken_during(false, || trial.plan(&values, &[]));
        notes.stalls = with_values.stalls;
        for later in with_values.tables {
            if let Some(table) = notes.tables.iter_mut().find(|it| it.oid == later.oid) {
                table.indexes = later.indexes;
            }
        }
    }
    let cost = likely_cost(&before, &notes.stalls);
    let has_stall = cost > before.cost;
    let advisor = Advisor { trial, values, before: Outcome { cost, ..before }, has_stall };
    let mut rows: Vec<_> = notes.tables.iter().flat_map(|table| advisor.for_table(table)).collect();
    let cost = |row: &Advice| row.index.as_ref().map_or(f64::INFINITY, |it| it.cost);
    rows.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
    rows
}

struct Advisor {
    trial: Trial,
    values: Vec<(usize, TypedValue)>,
    before: Outcome,
    has_stall: bool,
}

impl Advisor {
    fn for_table(&self, table: &TableNotes) -> Vec<Advice> {
        let row = |index, reason| Advice {
            table: Some(table.oid),
            index,
            reason,
            cost_before: Some(self.before.cost),
        };
        let used = table.indexes.iter().find(|it| self.before.uses(it.oid));
        let rows = table.rows();
        let uses_btree = table.btrees.iter().any(|&it| self.before.uses(it));
        // Any B-tree that reads a narrow window is quick, whatever its estimated cost.
        let is_narrow = table.usages.iter().all(|it| it.has_narrow_window);
        let is_served = is_narrow && uses_btree && !self.has_stall;
        let (ours, btrees) = if rows < LEAST_ROWS || is_served {
            Default::default()
        } else {
            self.try_guesses(table)
        };
        // A B-tree that gains little itself may still be all that the planner wants.
        let does_as_well = |btree: &Tried| match &ours {
            Some(ours) => is_narrow && !btree.has_stall || self.does_as_well(btree, ours),
            None => self.helps_enough(btree, table),
        };
        let main = match (btrees.into_iter().find(does_as_well), ours, used) {
            (Some(btree), ..) => row(None, format!("a B-tree is the better index here, at an estimated cost of {:.2}: {}", btree.cost, btree.definition.statement())),
            (None, Some(ours), _) => {
                let reason = format!("the estimated cost falls from {:.2} to {:.2}", self.before.cost, ours.cost);
                row(Some(ours), reason)
            }
            (None, None, Some(used)) => row(None, format!("the statement uses index \"{}\" already, and no other would do much better", used.name)),
            (None, None, None) if rows < LEAST_ROWS => row(None, "the table has too few rows for an index to help".to_owned()),
            (None, None, None) if uses_btree => {
                row(None, "a B-tree serves the statement already, and no threesided index would do much better".to_owned())
            }
            (None, None, None) => row(None, "no index would help much".to_owned()),
        };
        // The indexes of a table's partitions most often have the same reason.
        let mut unused: Vec<_> = table
            .indexes
            .iter()
            .filter(|it| !self.before.uses(it.oid))
            .map(|it| (it, why_unused(it)))
            .collect();
        if table.parts.len() > 1 {
            unused.retain(|_| used.is_none());
            unused.dedup_by(|a, b| a.1 == b.1);
        }
        let unused = unused
            .into_iter()
            .map(|(index, why)| row(None, format!("index \"{}\" is not used: {why}", index.name)));
        let mut all: Vec<_> = unused.collect();
        // Where there is no new index to advise, the reason about an old one is what the user is after.
        all.insert(if main.index.is_some() || used.is_some() { 0 } else { all.len() }, main);
        all
    }

    /// Whether a B-tree costs about as little as an index of ours, or the planner would leave the query to it if both were there.
    fn does_as_well(&self, btree: &Tried, ours: &Tried) -> bool {
        let both = [ours, btree].map(|it| it.definition.hypothetical());
        btree.score() <= BTREE_MARGIN * ours.score()
            || !btree.has_stall
                && !self.trial.plan_briefly(&self.values, &both).uses(hypothetical::oid_of(0))
    }

    fn helps_enough(&self, tried: &Tried, table: &TableNotes) -> bool {
        let is_long = tried.cost > LONG_PLAN_COST_PER_ROW * table.rows();
        let least_gain = if is_long { LEAST_GAIN_OF_LONG_PLAN } else { LEAST_GAIN };
        tried.score() * least_gain <= self.before.cost + OVERHEAD
    }

    /// The best index of ours that would help enough, and each B-tree that would be used, in the order that we would name them.
    fn try_guesses(&self, table: &TableNotes) -> (Option<Tried>, Vec<Tried>) {
        let mut seen = BTreeSet::new();
        let mut try_once = |definition: Definition| {
            seen.insert(definition.statement()).then(|| self.try_out(definition, table))?
        };
        let (mut best, mut btrees) = (None::<Tried>, Vec::<Tried>::new());
        for tried in table.usages.iter().flat_map(guesses::all).filter_map(&mut try_once) {
            let beats = |earlier: &Tried| tried.score() * CLEARLY_CHEAPER < earlier.score();
            if tried.definition.is_btree {
                btrees.insert(btrees.iter().position(beats).unwrap_or(btrees.len()), tried);
            } else if self.helps_enough(&tried, table) && best.as_ref().is_none_or(beats) {
                best = Some(tried);
            }
        }
        if let Some(Tried { definition, .. }) = &best {
            let wider = table.usages.iter().flat_map(|it| guesses::btrees_like(definition, it));
            btrees.extend(wider.filter_map(try_once));
        }
        (best, btrees)
    }

    /// `None` if the plan would not use the index.
    fn try_out(&self, definition: Definition, table: &TableNotes) -> Option<Tried> {
        let index = definition.hypothetical();
        let plan = || self.trial.plan_briefly(&self.values, std::slice::from_ref(&index));
        let (outcome, notes) = notes::taken_during(false, plan);
        let bytes = table.rows() * index.share * index.bytes_per_entry;
        let cost = likely_cost(&outcome, &notes.stalls);
        let has_stall = cost > outcome.cost;
        outcome.uses(hypothetical::oid_of(0)).then_some(Tried {
            definition,
            cost,
            bytes,
            has_stall,
        })
    }
}

fn why_unused(index: &IndexNotes) -> String {
    let telling = index.reasons.iter().filter(|it| it.is_about_index());
    let reasons: Vec<_> = telling.map(Declined::to_string).collect();
    match reasons.is_empty() {
        true if !PLANNER_HOOK.is_on() => "threesided.enable_planner_hook is off".to_owned(),
        true => "the planner expects another plan to be cheaper".to_owned(),
        false => reasons.join("; "),
    }
}
