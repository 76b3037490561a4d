//! Telling a scan the only groups whose rows a join can keep.

use std::cell::RefCell;

use super::arms::Given;

/// The scan may leave out any row that fails these arms. With `None` it leaves out nothing.
#[derive(Default)]
pub struct JoinedGroups(pub RefCell<Option<Given>>);
