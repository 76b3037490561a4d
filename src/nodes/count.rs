//! `count(*)`, with the matches that are visible to all transactions counted within the index's pages.
//!
//! As an aggregate, the node gives one row. For `count(*) OVER ()`, it gives the rows of one more child, each with the count.

use std::ffi::CStr;
use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::pg::TypedValue;
use crate::pg::executor::{Explanation, Host, Node};
use crate::protocol::tally::Tally;

#[derive(Serialize, Deserialize)]
pub struct Plan {
    /// The node has a child for each table. This says of each whether it is an index scan whose
    /// every match is a row to count, and which may therefore count them itself.
    pub counts_in_pages: Vec<bool>,
    /// For a window, the columns that get the count. The last child gives the rows.
    pub window_columns: Option<Range<usize>>,
}

pub struct Count {
    tables: usize,
    window_columns: Option<Range<usize>>,
    tally: Rc<Tally>,
    /// `None` until this run has counted.
    count: Option<TypedValue>,
}

impl Count {
    fn count(&self, host: &mut Host) -> TypedValue {
        let before = self.tally.total();
        let rows_of = |child| std::iter::from_fn(|| host.pull(child)).count() as u64;
        let returned: u64 = (0..self.tables).map(rows_of).sum();
        TypedValue::int8((returned + self.tally.total() - before) as i64)
    }
}

impl Node for Count {
    const NAME: &'static CStr = c"threesided count";
    type Plan = Plan;

    fn begin(Plan { counts_in_pages, window_columns }: Plan, host: &mut Host) -> Self {
        let (tally, tables) = (Rc::<Tally>::default(), counts_in_pages.len());
        for child in (0..tables).filter(|&child| counts_in_pages[child]) {
            host.tell(child, tally.clone());
        }
        Self { tables, window_columns, tally, count: None }
    }

    fn next(&mut self, host: &mut Host) -> bool {
        let is_first = self.count.is_none();
        if is_first {
            self.count = Some(self.count(host));
        }
        let Some(columns) = self.window_columns.clone() else {
            host.output_values(|_| self.count);
            return is_first;
        };
        let Some(row) = host.pull(self.tables) else { return false };
        host.output(row);
        columns.for_each(|column| host.replace_output(column, || self.count));
        true
    }

    fn restart(&mut self) {
        self.count = None;
    }

    fn explain(&self, out: &Explanation<'_>) {
        out.measured(c"Counted in Pages", self.tally.total());
    }
}
