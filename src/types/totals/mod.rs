//! Counts, sums and extremes of an index's columns, read from entries as they are stored.
//!
//! Nothing here calls PostgreSQL while it adds rows, since an index page may be locked. It makes no value of an
//! extreme either. It keeps the entry that has it, which the scan then returns as a row.

mod decimal;
mod extreme;
mod sum;
mod values;

use std::cell::RefCell;

use serde::{Deserialize, Serialize};
use threesided_core::{Entry, Lent, Result, Totals};

use self::extreme::Extreme;
pub use self::extreme::OrderKey;
use self::sum::Sum;
pub use self::sum::SumKind;
use self::values::{Cell, Values};
use super::layout::Layout;
use super::{Codec, payload};
use crate::pg::TypedValue;

/// What is wanted of the rows of one pass. Columns are numbered as the index has them, INCLUDE columns too.
#[derive(Default, Serialize, Deserialize)]
pub struct Wanted {
    pub measures: Vec<Measure>,
    /// The first row in each of these orders.
    pub orders: Vec<Vec<OrderKey>>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Measure {
    Rows,
    /// The values of a column that are not NULL.
    Count(usize),
    /// The last field is the scale that the column's type gives each numeric, if it gives one.
    Sum(usize, Codec, SumKind, Option<u8>),
}

/// The totals of a scan, with room for each of its passes.
pub struct Adder {
    layout: Layout,
    passes: RefCell<Vec<Pass>>,
    current: std::cell::Cell<usize>,
}

struct Pass {
    measures: Vec<Measure>,
    /// By the number of the column. `None` if nothing is wanted of it.
    columns: Vec<Option<Values>>,
    extremes: Vec<Extreme>,
    rows: u64,
    /// Stands for the rows if no extreme does.
    any_row: Option<Entry>,
}

impl Adder {
    pub fn new<'a>(layout: &Layout, passes: impl Iterator<Item = &'a Wanted>) -> Self {
        let passes = passes.map(|wanted| Pass::new(layout, wanted)).collect();
        Self { layout: layout.clone(), passes: RefCell::new(passes), current: Default::default() }
    }

    /// One measure of the current pass, in the current memory context. The sum of no values is NULL.
    pub fn result(&self, measure: usize) -> Option<TypedValue> {
        let pass = &self.passes.borrow()[self.current.get()];
        let values = |column: usize| pass.columns[column].as_ref().expect("it is read");
        match pass.measures[measure] {
            Measure::Rows => Some(TypedValue::int8(pass.rows as i64)),
            Measure::Count(column) => Some(TypedValue::int8(values(column).count as i64)),
            Measure::Sum(column, _, kind, _) => {
                let Values { count, sums, .. } = values(column);
                sums.iter().find(|sum| sum.kind == kind && *count > 0).map(Sum::value)
            }
        }
    }
}

impl Totals for Adder {
    fn begin(&self, pass: usize) {
        self.current.set(pass);
        let pass = &mut self.passes.borrow_mut()[pass];
        (pass.rows, pass.any_row) = (0, None);
        pass.columns.iter_mut().flatten().for_each(Values::reset);
        pass.extremes.iter_mut().for_each(Extreme::reset);
    }

    fn add(&self, rows: &Lent<'_>) -> Result<bool> {
        self.passes.borrow_mut()[self.current.get()].add(&self.layout, rows)
    }

    fn witnesses(&self) -> Vec<Entry> {
        let pass = &mut self.passes.borrow_mut()[self.current.get()];
        let firsts = pass.extremes.iter_mut().filter_map(Extreme::take);
        let mut all: Vec<_> = firsts.chain(pass.any_row.take()).collect();
        all.sort_unstable_by_key(Entry::tid);
        all.dedup_by_key(|entry| entry.tid());
        all
    }
}

impl Pass {
    fn new(layout: &Layout, Wanted { measures, orders }: &Wanted) -> Self {
        let mut columns: Vec<Option<Values>> = layout.storage.iter().map(|_| None).collect();
        for &measure in measures {
            if let Measure::Count(column) | Measure::Sum(column, ..) = measure {
                let values = columns[column].get_or_insert_default();
                if let Measure::Sum(_, codec, kind, declared) = measure {
                    let scale = layout.keys.get(column).and_then(|key| key.scale);
                    let has_one_scale = declared.is_some() && declared == scale;
                    values.sums.push(Sum::new(codec, kind, scale.unwrap_or(0), has_one_scale));
                }
            }
        }
        for first in orders.iter().map(|keys| keys[0]) {
            let is_included = first.column >= layout.keys.len();
            columns[first.column].get_or_insert_default().encoding =
                is_included.then_some(first.codec);
        }
        let extremes = orders.iter().cloned().map(Extreme::new).collect();
        Self { measures: measures.clone(), columns, extremes, rows: 0, any_row: None }
    }

    fn add(&mut self, layout: &Layout, rows: &Lent<'_>) -> Result<bool> {
        if !self.read(layout, rows)? || !self.columns.iter_mut().flatten().all(Values::add_words) {
            return Ok(false);
        }
        self.columns.iter_mut().flatten().for_each(Values::commit);
        for extreme in &mut self.extremes {
            let values = self.columns[extreme.first_column()].as_ref().expect("it is read");
            extreme.add(layout, rows, values)?;
        }
        if self.rows == 0 && self.extremes.is_empty() {
            self.any_row = Some(rows.entry(0)?);
        }
        self.rows += rows.count() as u64;
        Ok(true)
    }

    /// Reads the wanted columns of the rows. Returns false if some value must be left to the executor.
    fn read(&mut self, layout: &Layout, rows: &Lent<'_>) -> Result<bool> {
        let mut needs_payloads = false;
        for (column, values) in self.columns.iter_mut().enumerate() {
            if let Some(values) = values {
                values.read_keys(layout, column, rows)?;
                needs_payloads |= column >= layout.keys.len() || values.may_add_copies();
            }
        }
        if !needs_payloads {
            return Ok(true);
        }
        let (columns, mut is_taken) = (&mut self.columns[..], true);
        let mut read = |row: usize, mut payload: &[u8]| {
            while let Some(column) = payload::next_column(payload) {
                let stored = payload::pop(&mut payload, *layout.storage.get(column)?)?;
                if let Some(values) = &mut columns[column] {
                    values.cells[row] = Cell::Stored;
                    values.add_stored(row, stored)?;
                }
            }
            Some(())
        };
        // The executor reports a payload that is damaged.
        rows.payloads(|row, payload| is_taken &= read(row, payload).is_some())?;
        Ok(is_taken)
    }
}
