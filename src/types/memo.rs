//! What a scan remembers of its conditions from one rescan to the next.
//!
//! The inner side of a nested loop is rescanned for every outer row, most often with the same `IN` list.
//! Decoding and sorting that list takes far longer than the scan. PostgreSQL does not say which scan keys
//! have changed, and may put a new array at the address of the old one. So an array counts as unchanged only
//! if all of its bytes are.

use pgrx::pg_sys::Oid;
use threesided_core::memory;

use super::condition::{Comparison, Conditions, Restriction};
use super::enums::DeclaredOrders;
use crate::pg::{Operand, TimeZone, out_of_memory};

#[derive(Default)]
pub struct Memo {
    /// One for each condition with an array, in the order in which a rescan meets them.
    arrays: Vec<DecodedArray>,
    /// How many of those conditions this rescan has met.
    arrays_met: usize,
    /// How many times the scan has been started.
    starts: u64,
    enums: DeclaredOrders,
}

struct DecodedArray {
    test: ArrayTest,
    bytes: Vec<u8>,
    restriction: Restriction,
}

/// All but the array that decides which values a condition allows.
#[derive(PartialEq)]
struct ArrayTest {
    column: usize,
    comparison: Comparison,
    passes_null: bool,
    element_type: Oid,
    /// It matters between a local time and a `timestamptz`, and can be set between two fetches from a cursor.
    zone: TimeZone,
}

impl Memo {
    /// Must come before the conditions of each start of the scan.
    #[inline]
    pub fn restart(&mut self) {
        self.arrays.truncate(std::mem::take(&mut self.arrays_met));
        self.starts += 1;
    }

    /// Does what [`Conditions::compare_or_null`] does.
    #[inline]
    pub fn compare(
        &mut self,
        conditions: &mut Conditions<'_>,
        column: usize,
        comparison: Comparison,
        operand: Operand,
        passes_null: bool,
    ) {
        let mut compare = |conditions: &mut Conditions<'_>| {
            conditions.compare_knowing(&mut self.enums, column, comparison, operand, passes_null)
        };
        // Most scans are started only once, and are spared a copy of the array.
        let (Operand::Any(array), 2..) = (operand, self.starts) else { return compare(conditions) };
        let (element_type, zone) = (array.element_type(), TimeZone::of_session());
        let (test, at) =
            (ArrayTest { column, comparison, passes_null, element_type, zone }, self.arrays_met);
        if !self.arrays.get(at).is_some_and(|it| it.test == test && it.bytes == array.bytes()) {
            // The old array's memory is given back before the new one takes any.
            if at < self.arrays.len() {
                self.arrays.remove(at);
            }
            let restriction = conditions.restriction_by(compare);
            let mut bytes =
                memory::with_capacity(array.bytes().len()).unwrap_or_else(|_| out_of_memory());
            bytes.extend_from_slice(array.bytes());
            self.arrays.insert(at, DecodedArray { test, bytes, restriction });
        }
        conditions.apply(column, &self.arrays[at].restriction);
        self.arrays_met += 1;
    }
}
