//! A bound on an enum, as ranges of OIDs. The index keeps values by those, which need not be in the declared order.

use std::ops::RangeInclusive;

use pgrx::pg_sys::Oid;

use super::condition::Comparison;
use crate::pg::{TypedValue, catalog};

/// The values of the enums that a scan has had bounds on.
///
/// A list that was read after the scan's snapshot was taken has every value that the scan can see, and
/// values never change their order. So it holds for as long as the scan lasts.
#[derive(Default)]
pub(super) struct DeclaredOrders(Vec<Places>);

/// The OID of each value of one enum and its place in the declared order, sorted by OID.
type Places = Vec<(u32, usize)>;

fn place_of(value: Oid, places: &Places) -> Option<usize> {
    places.binary_search_by_key(&value.to_u32(), |it| it.0).ok().map(|at| places[at].1)
}

impl DeclaredOrders {
    /// The places of the enum that has a value. Only a value that is not known yet has `pg_enum` read.
    fn of_enum_with(&mut self, value: Oid) -> Option<&Places> {
        let known = self.0.iter().position(|places| place_of(value, places).is_some());
        if known.is_none() {
            let values = catalog::enum_values(catalog::enum_of(value)?);
            // Any older list of the same enum lacks a value that has been added since.
            self.0.retain(|old| {
                !old.is_empty() && !values.iter().any(|&value| place_of(value, old).is_some())
            });
            let mut places: Places = values.iter().map(|oid| oid.to_u32()).zip(0..).collect();
            places.sort_unstable();
            self.0.push(places);
        }
        self.0.get(known.unwrap_or(self.0.len() - 1))
    }
}

/// The OIDs of the values that pass a comparison with any of the `bounds`. `None` if there is no bound, or one is no longer a value of its enum.
#[cold]
pub(super) fn passing(
    orders: &mut DeclaredOrders,
    comparison: Comparison,
    bounds: impl Iterator<Item = TypedValue>,
) -> Option<Vec<RangeInclusive<u32>>> {
    // The places are compared in one list, since reading the enum again can renumber them.
    let mut extremes: Option<[Oid; 2]> = None;
    for bound in bounds.map(|bound| Oid::from(bound.datum().value() as u32)) {
        let (places, [least, greatest]) =
            (orders.of_enum_with(bound)?, extremes.unwrap_or([bound; 2]));
        let place = place_of(bound, places)?;
        extremes = Some([
            if place < place_of(least, places)? { bound } else { least },
            if place > place_of(greatest, places)? { bound } else { greatest },
        ]);
    }
    let [least, greatest] = extremes?;
    let places = orders.of_enum_with(least)?;
    let (least, greatest) = (place_of(least, places)?, place_of(greatest, places)?);
    let passing = match comparison {
        Comparison::Less => 0..greatest,
        Comparison::AtMost => 0..greatest + 1,
        Comparison::AtLeast => least..places.len(),
        Comparison::Greater => least + 1..places.len(),
        Comparison::Equal => return None,
    };
    // Usually they make one range, which slabs can serve. Any value in a gap is too new for the scan's snapshot.
    let runs = places.split(|(_, place)| !passing.contains(place));
    Some(runs.filter_map(|run| Some(run.first()?.0..=run.last()?.0)).collect())
}
