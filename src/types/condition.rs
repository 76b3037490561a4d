//! Conditions on key columns, as a query of the core.

use std::ops::Range;

use pgrx::pg_sys::{self, Oid};
use threesided_core::{Allowed, OwnedValue, Query, RangeEnd, Ranges, Value, group};

use super::codec::Codec;
use super::column::Column;
use super::layout::Layout;
use super::{datetime, enums};
use crate::pg::{self, Code, Operand, TypedValue, fail, out_of_memory, type_name};

/// Numbered as the strategies of the operator classes, which are the B-tree's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Less = 1,
    AtMost,
    Equal,
    AtLeast,
    Greater,
}

impl Comparison {
    pub const ALL: [Self; 5] =
        [Self::Less, Self::AtMost, Self::Equal, Self::AtLeast, Self::Greater];

    pub fn from_strategy(strategy: i32) -> Option<Self> {
        Self::ALL.into_iter().find(|&comparison| comparison as i32 == strategy)
    }

    /// The same test with its sides swapped.
    pub fn commuted(self) -> Self {
        Self::ALL[Self::ALL.len() - self as usize]
    }
}

/// A place between a column's values.
#[derive(Clone)]
pub(super) enum Cut {
    Bottom,
    Before(OwnedValue),
    After(OwnedValue),
    /// Above every value, and below NULL.
    Top,
}

/// Where an operand falls among a column's values. Those below `equal` are less than it and those
/// above are greater. Those within are equal to it, or, unless `exact`, may be any of the three.
pub(super) struct Place {
    pub equal: Range<Cut>,
    pub exact: bool,
}

impl Place {
    pub fn at(value: OwnedValue) -> Self {
        Self { equal: Cut::Before(value.clone())..Cut::After(value), exact: true }
    }

    /// Equal to none of the column's values.
    pub fn between(cut: Cut) -> Self {
        Self { equal: cut.clone()..cut, exact: true }
    }

    fn matching(self, comparison: Comparison) -> Range<Cut> {
        let Range { start, end } = self.equal;
        match (comparison, self.exact) {
            (Comparison::Equal, _) => start..end,
            (Comparison::Less, true) => Cut::Bottom..start,
            (Comparison::Less | Comparison::AtMost, _) => Cut::Bottom..end,
            (Comparison::Greater, true) => end..Cut::Top,
            (Comparison::Greater | Comparison::AtLeast, _) => start..Cut::Top,
        }
    }
}

impl Cut {
    fn in_axis(self) -> OwnedValue {
        match self {
            Self::Bottom => OwnedValue::default(),
            Self::Before(value) => value,
            Self::After(value) => value.successor(),
            Self::Top => Value::NULL.to_owned(),
        }
    }

    fn in_group(self, column: &Column) -> Vec<u8> {
        let encode = |value: OwnedValue| {
            let mut bytes = Vec::new();
            column.push_to_group(value.get(), &mut bytes);
            bytes
        };
        match self {
            Self::Bottom => group::not_null().start,
            Self::Before(value) => encode(value),
            Self::After(value) => group::successor(&encode(value)),
            Self::Top => group::not_null().end,
        }
    }
}

impl Column {
    /// Whether an operator of the column's family can have this type on its right.
    pub fn compares_with(&self, type_oid: Oid) -> bool {
        use pg_sys::*;
        let families: [&[Oid]; 5] = [
            &[self.type_oid],
            &[INT2OID, INT4OID, INT8OID],
            &[FLOAT4OID, FLOAT8OID],
            &[TEXTOID, NAMEOID],
            &[DATEOID, TIMESTAMPOID, TIMESTAMPTZOID],
        ];
        families.iter().any(|family| family.contains(&self.type_oid) && family.contains(&type_oid))
    }

    /// Whether at most one stored value can be equal to a value of this type.
    pub fn is_fixed_by(&self, type_oid: Oid) -> bool {
        // Two local times can be one instant.
        !self.is_hashed() && (type_oid == self.type_oid || type_oid != pg_sys::TIMESTAMPTZOID)
    }

    fn place(&self, comparison: Comparison, value: TypedValue) -> Place {
        let (type_oid, datum) = (value.type_oid(), value.datum());
        let Some(codec) = Codec::of(type_oid).filter(|_| self.compares_with(type_oid)) else {
            let (left, right) = (type_name(self.type_oid), type_name(type_oid));
            fail(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                format!("a threesided index cannot compare {left} with {right}"),
            )
        };
        if comparison != Comparison::Equal && !self.is_in_order() {
            return Place { equal: Cut::Bottom..Cut::Top, exact: false };
        }
        // All integers share one encoding, and so do all floats, and text and names.
        // SAFETY: the codec is that of the value's type.
        let encoded = || unsafe { Self { codec, ..*self }.value(datum) };
        if self.is_hashed() {
            let hash = encoded().word;
            let before = |hash| Cut::Before(Value::word(hash).to_owned());
            return Place { equal: before(hash)..before(hash + 1), exact: false };
        }
        datetime::place(self.type_oid, type_oid, datum).unwrap_or_else(|| Place::at(encoded()))
    }
}

/// The conjunction of conditions so far.
#[derive(Clone)]
pub struct Conditions<'a> {
    layout: &'a Layout,
    pub query: Query,
    /// Whether the query may match rows that the conditions do not.
    pub needs_recheck: bool,
}

impl<'a> Conditions<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        Self { layout, query: Query::everything(layout.groups().len()), needs_recheck: false }
    }

    pub fn column(&self, position: usize) -> Column {
        self.layout.keys[position]
    }

    pub fn x_position(&self) -> usize {
        self.layout.x_position()
    }

    pub fn allow_nothing(&mut self) {
        self.query.x = Ranges::none();
    }

    pub fn is_null(&mut self, column: usize) {
        self.restrict(column, [], true);
    }

    pub fn is_not_null(&mut self, column: usize) {
        self.restrict(column, [Cut::Bottom..Cut::Top], false);
    }

    pub fn compare(&mut self, column: usize, comparison: Comparison, operand: Operand) {
        self.compare_or_null(column, comparison, operand, false);
    }

    /// With `null`, a row whose column is NULL passes too.
    pub fn compare_or_null(
        &mut self,
        column: usize,
        comparison: Comparison,
        operand: Operand,
        null: bool,
    ) {
        let (key, mut exact) = (self.layout.keys[column], true);
        if key.codec == Codec::Enum && comparison != Comparison::Equal {
            let passing = match operand {
                Operand::Null => None,
                Operand::Value(value) => enums::passing(comparison, [value].into_iter()),
                Operand::Any(array) => enums::passing(comparison, array.elements()),
            };
            if let Some(passing) = passing {
                let word = |oid: &u32| Value::word((*oid).into()).to_owned();
                let cuts = passing
                    .iter()
                    .map(|it| Cut::Before(word(it.start()))..Cut::After(word(it.end())));
                return self.restrict(column, cuts, null);
            }
        }
        let mut matching = |value| {
            let place = key.place(comparison, value);
            exact &= place.exact;
            place.matching(comparison)
        };
        match operand {
            Operand::Null => self.restrict(column, [], null),
            Operand::Value(value) => self.restrict(column, [matching(value)], null),
            Operand::Any(array) => self.restrict(column, array.elements().map(matching), null),
        }
        self.needs_recheck |= !exact;
    }

    #[inline]
    fn restrict(
        &mut self,
        column: usize,
        values: impl IntoIterator<Item = Range<Cut>>,
        null: bool,
    ) {
        let (values, query) = (values.into_iter(), &mut self.query);
        if let Some(allowed) = query.groups.get_mut(column) {
            let key = &self.layout.keys[column];
            let values = values.map(|cuts| cuts.start.in_group(key)..cuts.end.in_group(key));
            return intersect(allowed, values.chain(null.then(group::null)));
        }
        let values = values.map(|cuts| cuts.start.in_axis()..cuts.end.in_axis());
        if column == self.layout.x_position() {
            let null = null.then(|| Value::NULL.to_owned()..Value::NULL.to_owned().successor());
            intersect(&mut query.x, values.chain(null));
        } else if let Some(after_y) = column.checked_sub(self.layout.y_position() + 1) {
            let at = query.after_y.iter().position(|&(at, _)| at == after_y).unwrap_or_else(|| {
                let values = (Cut::Bottom.in_axis()..Cut::Top.in_axis()).into();
                query.after_y.push((after_y, Allowed { values, null: true }));
                query.after_y.len() - 1
            });
            let (_, allowed) = &mut query.after_y[at];
            intersect(&mut allowed.values, values);
            allowed.null &= null;
        } else {
            intersect(&mut query.y, values);
            query.y_null &= null;
        }
    }
}

#[inline]
fn intersect<T: RangeEnd>(allowed: &mut Ranges<T>, mut ranges: impl Iterator<Item = Range<T>>) {
    let check = pg::check_for_interrupts;
    if ranges.size_hint() == (1, Some(1))
        && let Some(only) = ranges.next()
    {
        return allowed.clip(&only.start..&only.end);
    }
    let result = Ranges::union_of_many(ranges, check).and_then(|new| allowed.intersect(new, check));
    if result.is_err() {
        out_of_memory();
    }
}
