//! How the planner tells a scan its order: as `y ~>> 'desc, expecting 10'`.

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

const EXPECTING: &str = ", expecting ";

/// An order, and how many rows the planner expects to be taken, if it knows.
#[derive(Clone, Copy)]
pub struct Direction {
    pub order: Order,
    pub expected_rows: Option<usize>,
}

impl Direction {
    pub const ANY: Self = Self { order: Order::Any, expected_rows: None };

    pub fn to_text(self) -> Option<String> {
        let (_, name) = NAMES.into_iter().find(|&(order, _)| order == self.order)?;
        Some(
            self.expected_rows
                .map_or_else(|| name.to_owned(), |rows| format!("{name}{EXPECTING}{rows}")),
        )
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let (name, rest) =
            text.split_at(text.iter().position(|&byte| byte == b',').unwrap_or(text.len()));
        let (order, _) = NAMES.into_iter().find(|(_, known)| known.as_bytes() == name)?;
        let rows = rest
            .strip_prefix(EXPECTING.as_bytes())
            .and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
        Some(Self { order, expected_rows: rows })
    }
}

/// The operator's function. Plans never call it, but it is harmless if a user does.
fn left_side(call: Call) -> pg_sys::Datum {
    call.argument(0).expect("the function is strict")
}
export!(threesided_order = left_side);
