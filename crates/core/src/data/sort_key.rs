//! The columns of an ORDER BY.

use std::cmp::Ordering;
use std::rc::Rc;

use super::entry::{Entry, Side, Value, compare_bytes};
use super::group;
use super::query::Nulls;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SortColumn {
    /// A group column, in the order of its encoding.
    Group(usize),
    /// A group column that has only these values, in this order.
    ListedGroup(usize, Rc<[Vec<u8>]>),
    X,
    /// y alone, on an index with no rank list.
    Y,
    /// The whole of [`Order::ByRank`].
    Rank,
}

/// An order is some group columns, and then nothing, `Rank`, `X`, or `Y` and `X`.
///
/// A query must fix each group column that the order skips on its way to another group column. An order
/// by `X` is right for any query, and is quick if the query allows only a few groups.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SortKey {
    pub column: SortColumn,
    /// The end that comes first.
    pub side: Side,
    pub nulls: Nulls,
}

impl SortColumn {
    pub fn group(&self) -> Option<usize> {
        match *self {
            Self::Group(column) | Self::ListedGroup(column, _) => Some(column),
            _ => None,
        }
    }
}

impl SortKey {
    /// Whether NULL goes where it would as the greatest value, which is how keys store it.
    pub(crate) fn has_stored_nulls(&self) -> bool {
        (self.side == Side::Low) == (self.nulls == Nulls::Last)
    }

    /// `Less` means that `a` comes first.
    #[inline(always)]
    pub(crate) fn compare(&self, a: &Entry, b: &Entry) -> Ordering {
        match self.column {
            SortColumn::Rank if a.has_y() && b.has_y() => self.side.orient(a.cmp_rank(b)),
            _ => self.compare_in_full(a, b),
        }
    }

    fn compare_in_full(&self, a: &Entry, b: &Entry) -> Ordering {
        let (x_is_null, y_is_null) =
            (|it: &Entry| it.parts().x == Value::NULL, |it: &Entry| !it.has_y());
        let (nulls, ascending) = match &self.column {
            SortColumn::X => ([a, b].map(x_is_null), a.parts().x.cmp(&b.parts().x)),
            SortColumn::Y => ([a, b].map(y_is_null), a.parts().y.cmp(&b.parts().y)),
            SortColumn::Rank => ([a, b].map(y_is_null), a.cmp_rank(b)),
            &SortColumn::Group(column) => {
                let values = [a, b].map(|it| group::column(it.parts().group, column));
                (values.map(group::is_null), compare_bytes(values[0], values[1]))
            }
            SortColumn::ListedGroup(column, listed) => {
                let values = [a, b].map(|it| group::column(it.parts().group, *column));
                let [a, b] = values.map(|value| listed.iter().position(|it| it == value));
                (values.map(group::is_null), a.cmp(&b))
            }
        };
        let by_nulls = nulls[0].cmp(&nulls[1]);
        (if self.nulls == Nulls::First { by_nulls.reverse() } else { by_nulls })
            .then(self.side.orient(ascending))
    }
}

pub(crate) fn compare_by(keys: &[SortKey], a: &Entry, b: &Entry) -> Ordering {
    keys.iter().map(|key| key.compare(a, b)).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}
