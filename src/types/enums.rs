//! A bound on an enum, as a list of its values. The index keeps those by their OIDs, which are in no order.

use std::collections::HashMap;

use pgrx::pg_sys::Oid;

use super::condition::Comparison;
use crate::pg::{TypedValue, catalog};

/// The values that pass a comparison with any of the `bounds`. `None` if there is no bound, or one is no longer a value of its enum.
#[cold]
pub(super) fn passing(
    comparison: Comparison,
    bounds: impl Iterator<Item = TypedValue>,
) -> Option<Vec<Oid>> {
    let mut bounds = bounds.map(|bound| Oid::from(bound.datum().value() as u32)).peekable();
    let values = catalog::enum_values(catalog::enum_of(*bounds.peek()?)?);
    let places: HashMap<_, _> = values.iter().copied().zip(0..).collect();
    let (mut least, mut greatest) = (usize::MAX, 0);
    for bound in bounds {
        let &place = places.get(&bound)?;
        (least, greatest) = (least.min(place), greatest.max(place));
    }
    let passing = match comparison {
        Comparison::Less => 0..greatest,
        Comparison::AtMost => 0..greatest + 1,
        Comparison::AtLeast => least..values.len(),
        Comparison::Greater => least + 1..values.len(),
        Comparison::Equal => return None,
    };
    Some(values[passing].to_vec())
}
