//! A bound on an enum, as ranges of OIDs. The index keeps values by those, which need not be in the declared order.

use std::ops::RangeInclusive;

use pgrx::pg_sys::Oid;

use super::condition::Comparison;
use crate::pg::{TypedValue, catalog};

/// The OIDs of the values that pass a comparison with any of the `bounds`. `None` if there is no bound, or one is no longer a value of its enum.
#[cold]
pub(super) fn passing(
    comparison: Comparison,
    bounds: impl Iterator<Item = TypedValue>,
) -> Option<Vec<RangeInclusive<u32>>> {
    let mut bounds = bounds.map(|bound| Oid::from(bound.datum().value() as u32)).peekable();
    let values = catalog::enum_values(catalog::enum_of(*bounds.peek()?)?);
    let mut places: Vec<_> = values.iter().map(|oid| oid.to_u32()).zip(0..).collect();
    places.sort_unstable();
    let (mut least, mut greatest) = (usize::MAX, 0);
    for bound in bounds {
        let (_, place) = places[places.binary_search_by_key(&bound.to_u32(), |it| it.0).ok()?];
        (least, greatest) = (least.min(place), greatest.max(place));
    }
    let passing = match comparison {
        Comparison::Less => 0..greatest,
        Comparison::AtMost => 0..greatest + 1,
        Comparison::AtLeast => least..values.len(),
        Comparison::Greater => least + 1..values.len(),
        Comparison::Equal => return None,
    };
    // Usually they make one range, which slabs can serve. Any value in a gap is too new for the scan's snapshot.
    let runs = places.split(|(_, place)| !passing.contains(place));
    Some(runs.filter_map(|run| Some(run.first()?.0..=run.last()?.0)).collect())
}
