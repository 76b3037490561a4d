//! Bounds and group values, which the functions take as `"any"`.
//!
//! Each selects the rows that the same comparison would in a plain query.

use std::cmp::Ordering;

use pgrx::pg_sys::{self, Oid};
use threesided_core::{Entry, group};

use super::keep::Keep;
use crate::pg::{
    Call, Code, Operand, Relation, TextEquality, TypedValue, fail, fail_with_hint,
    require_operator, type_name,
};
use crate::types::condition::{Comparison, Conditions};
use crate::types::{Codec, Column, TextForm, compare_with_instant};

/// A value that is not NULL.
#[derive(Clone, Copy)]
pub struct Argument {
    name: &'static str,
    value: TypedValue,
}

impl Argument {
    pub fn of(call: Call, position: usize, name: &'static str) -> Option<Self> {
        call.value(position).map(|value| Self { name, value })
    }

    fn cast(self, target: Oid) -> TypedValue {
        self.value.cast(target).unwrap_or_else(|| {
            let [given, wanted] = [type_name(self.value.type_oid()), type_name(target)];
            fail_with_hint(
                Code::ERRCODE_DATATYPE_MISMATCH,
                format!("{} has type {given}, but the column has type {wanted}", self.name),
                "Pass a value of the column's type, or cast it.",
            )
        })
    }

    /// Raises the error of a plain query, if that could not compare the column with this value.
    fn require_operator(self, index: Relation, position: usize, comparison: Comparison) {
        if !self.value.is_string() {
            let operator = [c"<", c"<=", c"=", c">=", c">"][comparison as usize - 1];
            require_operator(index.base_type_of(position), operator, self.value.type_oid());
        }
    }

    fn is_instant_for_local_time(self, column: &Column) -> bool {
        self.value.type_oid() == pg_sys::TIMESTAMPTZOID
            && matches!(column.type_oid, pg_sys::DATEOID | pg_sys::TIMESTAMPOID)
    }

    /// Of a type that the column can be compared with exactly.
    fn for_column(self, index: Relation, position: usize, column: &Column) -> TypedValue {
        match column.codec {
            Codec::Enum => self
                .cast(index.base_type_of(position))
                .as_any_enum()
                .expect("the column is an enum"),
            _ if self.is_instant_for_local_time(column) => self.cast(pg_sys::TIMESTAMPOID),
            _ if column.compares_with(self.value.type_oid()) => self.value,
            // Only a literal is cut to the length of a name.
            Codec::Name if self.value.type_oid() != pg_sys::UNKNOWNOID => {
                self.cast(pg_sys::TEXTOID)
            }
            Codec::Float4 if self.value.category() == pg_sys::TYPCATEGORY_NUMERIC => {
                self.cast(pg_sys::FLOAT8OID)
            }
            _ => self.cast(column.type_oid),
        }
    }

    /// Adds `column <comparison> self`, where the comparison includes equality.
    pub fn restrict(
        self,
        index: Relation,
        position: usize,
        comparison: Comparison,
        conditions: &mut Conditions,
    ) {
        let column = conditions.column(position);
        if column.codec.is_text() {
            // Anything can be cast to text, but its order or equality there would mean nothing.
            self.require_operator(index, position, comparison);
        }
        let is_time = column.type_oid == pg_sys::TIMEOID;
        let order = |integer| match is_time {
            true => self.value.order_of_time(integer),
            false => self.value.order_of_integer(integer),
        };
        if !(is_time || column.compares_with(pg_sys::INT8OID)) || order(0).is_none() {
            let value = self.for_column(index, position, &column);
            return conditions.compare(position, comparison, Operand::Value(value));
        }
        for side in [Comparison::AtLeast, Comparison::AtMost] {
            if comparison == side || comparison == Comparison::Equal {
                let (comparison, bound) = integer_bound(side, order);
                let bound = if is_time { TypedValue::time(bound) } else { TypedValue::int8(bound) };
                conditions.compare(position, comparison, Operand::Value(bound));
            }
        }
    }

    /// Like [`Self::restrict`], for a side of a box. Where SQL converts the column and not the
    /// bound, so does this. Returns the test that entries still need.
    pub fn bound(
        self,
        index: Relation,
        position: usize,
        side: Comparison,
        conditions: &mut Conditions,
    ) -> Keep {
        let (column, is_x) = (conditions.column(position), position == conditions.x_position());
        if self.is_instant_for_local_time(&column) {
            conditions.compare(position, side, Operand::Value(self.value));
            let outside =
                if side == Comparison::AtLeast { Ordering::Less } else { Ordering::Greater };
            let is_inside = move |entry: &Entry| {
                let value = if is_x { entry.parts().x } else { entry.parts().y };
                (is_x || entry.has_y())
                    && compare_with_instant(&column, value.word, self.value) != outside
            };
            return if conditions.needs_recheck { Keep::new(is_inside) } else { Keep::all() };
        }
        match self
            .value
            .as_float()
            .filter(|_| column.codec == Codec::Numeric)
            .and_then(|it| last_to_round_to(it, side))
        {
            Some((comparison, bound)) => {
                conditions.compare(position, comparison, Operand::Value(bound))
            }
            None => self.restrict(index, position, side, conditions),
        }
        Keep::all()
    }

    /// Makes each group column equal to its value. Returns the test that entries still need.
    pub fn fix_group(self, index: Relation, conditions: &mut Conditions) -> Keep {
        let values = self.value.fields().unwrap_or_else(|| vec![Some(self.value)]);
        if values.len() != conditions.x_position() {
            fail(
                Code::ERRCODE_INVALID_PARAMETER_VALUE,
                format!(
                    "in_group has {} values, but index \"{}\" has {} group columns",
                    values.len(),
                    index.name(),
                    conditions.x_position()
                ),
            );
        }
        let mut keep = Keep::all();
        for (position, value) in values.into_iter().enumerate() {
            match value {
                Some(value) => {
                    keep = keep.and(Self { value, ..self }.fix_column(index, position, conditions))
                }
                None => conditions.is_null(position),
            }
        }
        keep
    }

    fn fix_column(self, index: Relation, position: usize, conditions: &mut Conditions) -> Keep {
        self.require_operator(index, position, Comparison::Equal);
        let column = conditions.column(position);
        if self.is_instant_for_local_time(&column) {
            // Where the clocks go forward, two local times are one instant.
            conditions.compare(position, Comparison::Equal, Operand::Value(self.value));
            return Keep::new(move |entry| match group_column(entry, position) {
                Some(group::Column::Word(word)) => {
                    compare_with_instant(&column, word, self.value).is_eq()
                }
                _ => false,
            });
        }
        if column.codec == Codec::Numeric && self.value.as_float().is_some() {
            // Many numerics round to one float.
            let sides = [Comparison::AtLeast, Comparison::AtMost];
            let [low, high] = sides.map(|side| self.bound(index, position, side, conditions));
            return low.and(high);
        }
        let equality = column
            .codec
            .is_text()
            .then(|| TextEquality::of(index.base_type_of(position), column.collation));
        let is_known = matches!(column.text, TextForm::LowerCaseHash(Some(_)))
            || equality.is_none_or(TextEquality::is_that_of_text);
        if is_known {
            self.restrict(index, position, Comparison::Equal, conditions);
        } else {
            // The index knows the column only as text, so any group may be an equal one.
            conditions.is_not_null(position);
        }
        let Some(equality) = equality.filter(|it| column.is_hashed() || !it.is_that_of_text())
        else {
            return Keep::all();
        };
        // A cast from `char(n)` drops its padding, as the index has.
        let is_equal = equality.with(
            Self { value: self.for_column(index, position, &column), ..self }
                .cast(equality.type_oid()),
        );
        Keep::new(move |entry| match group_column(entry, position) {
            Some(group::Column::Bytes(bytes)) => {
                column.value_in_group(&bytes).is_some_and(|value| is_equal(value.tail))
            }
            _ => false,
        })
    }
}

fn group_column(entry: &Entry, position: usize) -> Option<group::Column> {
    let mut group = entry.parts().group;
    std::iter::from_fn(|| group::pop(&mut group)).nth(position)
}

/// What `>=` or `<=` a value means for integers, given how each compares with it. A cast would round, or overflow.
fn integer_bound(side: Comparison, order: impl Fn(i64) -> Option<Ordering>) -> (Comparison, i64) {
    let beyond = if side == Comparison::AtLeast { Ordering::Equal } else { Ordering::Greater };
    let (mut first, mut end) = (i128::from(i64::MIN), i128::from(i64::MAX) + 1);
    while first < end {
        let middle = first + (end - first) / 2;
        if order(middle as i64) < Some(beyond) { first = middle + 1 } else { end = middle }
    }
    match (side, i64::try_from(first)) {
        (Comparison::AtLeast, Ok(first)) => (side, first),
        (Comparison::AtLeast, Err(_)) => (Comparison::Greater, i64::MAX),
        (_, Ok(first)) => (Comparison::Less, first),
        (_, Err(_)) => (side, i64::MAX),
    }
}

/// What `>= float` or `<= float` means for numerics, which SQL rounds to the nearest float first.
fn last_to_round_to(float: f64, side: Comparison) -> Option<(Comparison, TypedValue)> {
    let (neighbour, strict) = match side {
        Comparison::AtLeast => (float.next_down(), Comparison::Greater),
        _ => (float.next_up(), Comparison::Less),
    };
    (float.is_finite() && neighbour.is_finite()).then_some(())?;
    // Halfway between two floats, the even one wins.
    let comparison = if float.to_bits().is_multiple_of(2) { side } else { strict };
    Some((comparison, TypedValue::numeric_sum(float / 2.0, neighbour / 2.0)?))
}
