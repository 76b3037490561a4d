//! How the planner tells a scan its order: as `y ~>> 'desc'`.

use pgrx::pg_sys;
use threesided_core::{Nulls, Order, Side};

use crate::pg::{Call, export};

/// The ordering operator's number in every operator family.
pub const STRATEGY: i16 = 6;

const NAMES: [(Order, &str); 4] = [
    (Order::ByRank(Side::Low, Nulls::Last), "asc"),
    (Order::ByRank(Side::Low, Nulls::First), "asc nulls first"),
    (Order::ByRank(Side::High, Nulls::First), "desc"),
    (Order::ByRank(Side::High, Nulls::Last), "desc nulls last"),
];

pub fn name(order: Order) -> Option<&'static str> {
    NAMES.into_iter().find(|&(named, _)| named == order).map(|(_, name)| name)
}

pub fn parse(text: &[u8]) -> Option<Order> {
    NAMES.into_iter().find(|(_, name)| name.as_bytes() == text).map(|(order, _)| order)
}

/// The operator's function. Plans never call it, but it is harmless if a user does.
fn left_side(call: Call) -> pg_sys::Datum {
    call.argument(0).expect("the function is strict")
}
export!(threesided_order = left_side);
