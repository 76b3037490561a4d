//! Asking a scan to add up the all-visible rows of each group or bucket.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use super::arms::Given;
use crate::types::totals::{Adder, Wanted};

/// It comes with a [request for picks](super::picks::Request) that has no orders, and says how the rows are divided.
pub struct Request {
    /// What is wanted of each pass.
    pub passes: Vec<Wanted>,
    /// The FILTER of each pass. The node sets these before the scan starts.
    pub filters: RefCell<Vec<Option<Given>>>,
    /// The scan sets this, and the node reads the totals from it.
    pub adder: OnceCell<Rc<Adder>>,
}
