//! An order, as `y ~>> 'desc, expecting 10'` for each of its columns.

use pgrx::pg_sys;
use serde::{Deserialize, Serialize};
use threesided_core::{Nulls, Side, SortColumn, SortKey};

use crate::pg::{Call, export};
use crate::types::Layout;

/// The ordering operator's number in every operator family.
pub const STRATEGY: i16 = 6;

const NAMES: [(Direction, &str); 4] = [
    (Direction { is_descending: false, has_nulls_first: false }, "asc"),
    (Direction { is_descending: false, has_nulls_first: true }, "asc nulls first"),
    (Direction { is_descending: true, has_nulls_first: true }, "desc"),
    (Direction { is_descending: true, has_nulls_first: false }, "desc nulls last"),
];

const EXPECTING: &str = ", expecting ";

/// The order of one column.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Direction {
    pub is_descending: bool,
    pub has_nulls_first: bool,
}

impl Direction {
    /// The end of the column's values that comes first.
    pub fn side(self) -> Side {
        if self.is_descending { Side::High } else { Side::Low }
    }

    pub fn nulls(self) -> Nulls {
        if self.has_nulls_first { Nulls::First } else { Nulls::Last }
    }

    /// The operator's right side. It also says how many rows the planner expects to be taken, if it knows.
    pub fn to_text(self, expected_rows: Option<usize>) -> String {
        let (_, name) = NAMES.into_iter().find(|&(it, _)| it == self).expect("all four have names");
        match expected_rows {
            Some(rows) => format!("{name}{EXPECTING}{rows}"),
            None => name.to_owned(),
        }
    }

    /// Reads what [`Self::to_text`] gave.
    fn parse(text: &[u8]) -> Option<(Self, Option<usize>)> {
        let (name, rest) =
            text.split_at(text.iter().position(|&byte| byte == b',').unwrap_or(text.len()));
        let (direction, _) = NAMES.into_iter().find(|(_, known)| known.as_bytes() == name)?;
        let rows = rest
            .strip_prefix(EXPECTING.as_bytes())
            .and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
        Some((direction, rows))
    }

    /// The side that a scan by rank must start from, to give a column of the rank, or x, this order.
    fn side_of_rank(self, layout: &Layout, column: usize) -> Option<Side> {
        let (side, nulls) = match column.checked_sub(layout.y_position()) {
            // NULLs of y have a tree of their own, which can be read first or last.
            Some(0) => return Some(self.side()),
            Some(after_y) => layout.rank_list.order_of(after_y - 1),
            None => (Side::Low, Nulls::Last),
        };
        match (self.side() == side, self.nulls() == nulls) {
            (true, true) => Some(Side::Low),
            (false, false) => Some(Side::High),
            _ => None,
        }
    }
}

/// Adds a column to an order. `None` if no scan gives the result.
pub fn extend(
    keys: &mut Vec<SortKey>,
    layout: &Layout,
    column: usize,
    direction: Direction,
) -> Option<()> {
    let (side, nulls) = (direction.side(), direction.nulls());
    let (x, rank_side) = (layout.x_position(), direction.side_of_rank(layout, column));
    match keys.last_mut() {
        Some(last) if last.column == SortColumn::Rank && column >= x => {
            if rank_side != Some(last.side) {
                (column == x && layout.rank_list.is_empty()).then_some(())?;
                last.column = SortColumn::Y;
                keys.push(SortKey { column: SortColumn::X, side, nulls });
            }
        }
        Some(last) if !matches!(last.column, SortColumn::Group(_)) => return None,
        _ if column < x => keys.push(SortKey { column: SortColumn::Group(column), side, nulls }),
        _ if column == x => keys.push(SortKey { column: SortColumn::X, side, nulls }),
        _ => keys.push(SortKey { column: SortColumn::Rank, side: rank_side?, nulls }),
    }
    Some(())
}

/// The order that a scan's ordering operators spell, and the rows expected.
pub fn read<'a>(
    layout: &Layout,
    orderings: impl IntoIterator<Item = (usize, &'a [u8])>,
) -> Option<(Vec<SortKey>, Option<usize>)> {
    let (mut keys, mut expected_rows) = (Vec::new(), None);
    for (column, text) in orderings {
        let (direction, rows) = Direction::parse(text)?;
        extend(&mut keys, layout, column, direction)?;
        expected_rows = expected_rows.or(rows);
    }
    Some((keys, expected_rows))
}

/// The operator's function. Plans never call it, but it is harmless if a user does.
fn left_side(call: Call) -> pg_sys::Datum {
    call.argument(0).expect("the function is strict")
}
export!(threesided_order = left_side);
