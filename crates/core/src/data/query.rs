//! What a scan is asked for.

use super::entry::{BEYOND, OwnedValue, Side, Value};
use super::group;
use super::ranges::Ranges;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nulls {
    First,
    Last,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Any,
    /// By (y, x, TID), starting from this side.
    ByRank(Side, Nulls),
    /// By (group, x, TID), starting from this side, within each region.
    ByKey(Side),
}

/// A set of allowed values for each column.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    /// Over single columns as [`crate::group`] encodes them.
    pub groups: Vec<Ranges<Vec<u8>>>,
    /// May include [`Value::NULL`].
    pub x: Ranges<OwnedValue>,
    pub y: Ranges<OwnedValue>,
    pub y_null: bool,
}

impl Query {
    pub fn everything(group_columns: usize) -> Self {
        let any_value = || OwnedValue::default()..Value::NULL.to_owned().successor();
        Self {
            groups: vec![(Vec::new()..BEYOND.to_vec()).into(); group_columns],
            x: any_value().into(),
            y: any_value().into(),
            y_null: true,
        }
    }

    /// The group, if the query allows exactly one.
    pub fn only_group(&self) -> Option<Vec<u8>> {
        let columns: Option<Vec<_>> = self.groups.iter().map(only_column).collect();
        columns.map(|columns| columns.concat())
    }
}

pub(crate) fn only_column(allowed: &Ranges<Vec<u8>>) -> Option<&[u8]> {
    let hull = allowed.hull()?;
    let whole = group::split_first(hull.start).is_some_and(|(_, rest)| rest.is_empty());
    (whole && hull.end.strip_suffix(BEYOND) == Some(hull.start)).then_some(hull.start)
}
