//! Reading the keys of a join's other table first, so that an index scan enters only the groups that have a match.
//!
//! The join above still tests each row. So it does no harm if the scan returns more, as it does when the keys are too many to keep.

use std::ffi::CStr;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::pg::executor::{Host, Node, ValueList};
use crate::pg::work_mem;
use crate::protocol::arms::{Given, PassingNulls, Test};
use crate::protocol::groups::JoinedGroups;
use crate::types::condition::Comparison;

const SCAN: usize = 0;
const KEYS: usize = 1;

/// The keys may take one part in this many of `work_mem`. The scan needs several times as much for its own form of them.
const KEYS_SHARE: usize = 8;

#[derive(Serialize, Deserialize)]
pub struct Plan {
    /// The group column that must equal one of the keys.
    pub column: usize,
    /// The OID of the type that the join's operator takes the keys as. A `varchar` is compared with a `name` as `text`.
    pub key_type: u32,
}

pub struct KnownGroups {
    plan: Plan,
    keys: ValueList,
    groups: Rc<JoinedGroups>,
    has_started: bool,
}

impl Node for KnownGroups {
    const NAME: &'static CStr = c"threesided joined groups";
    type Plan = Plan;

    fn begin(plan: Plan, host: &mut Host) -> Self {
        let groups = Rc::<JoinedGroups>::default();
        host.tell(SCAN, groups.clone());
        Self { plan, keys: ValueList::new(host), groups, has_started: false }
    }

    fn next(&mut self, host: &mut Host) -> bool {
        if !std::mem::replace(&mut self.has_started, true) {
            let (comparison, passing_nulls) = (Comparison::Equal, PassingNulls::default());
            let test = Test::Compare { comparison, value: 0, is_array: true, passing_nulls };
            let keys =
                self.keys.read(host, KEYS, self.plan.key_type.into(), work_mem() / KEYS_SHARE);
            let given = |keys| Given {
                arms: vec![vec![(self.plan.column, test)]],
                values: vec![Some(keys)],
            };
            self.groups.0.replace(keys.map(given));
        }
        host.pull(SCAN).map(|row| host.output(row)).is_some()
    }

    fn restart(&mut self) {
        self.has_started = false;
    }
}
