//! Conditions on key columns, as a query of the core.

use std::ops::Range;

use pgrx::pg_sys::{self, Oid};
use threesided_core::{Allowed, OwnedValue, Query, RangeEnd, Ranges, Result, Value, group};

use super::codec::Codec;
use super::column::Column;
use super::enums::{self, DeclaredOrders};
use super::layout::Layout;
use super::{datetime, inet};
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
            Self::After(value) => group::into_successor(encode(value)),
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
    /// A bit for each group column that is an enum with a bound such as `<`.
    bounded_enums: u32,
}

/// One condition, ready to be added to others. Its fields are those of [`Conditions`].
pub(super) struct Restriction {
    query: Query,
    needs_recheck: bool,
    bounded_enums: u32,
}

impl<'a> Conditions<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        Self {
            layout,
            query: Query::everything(layout.groups().len()),
            needs_recheck: false,
            bounded_enums: 0,
        }
    }

    pub fn column(&self, position: usize) -> Column {
        self.layout.keys[position]
    }

    pub fn x_position(&self) -> usize {
        self.layout.x_position()
    }

    /// The query as a predicate lock must take it. A bound on an enum has been turned into the values
    /// that pass it today, but another transaction can add one that passes too.
    pub fn query_to_lock(&self) -> Query {
        let mut query = self.query.clone();
        for (column, allowed) in query.groups.iter_mut().enumerate() {
            if self.bounded_enums >> column & 1 != 0 {
                *allowed = (group::not_null().start..group::null().end).into();
            }
        }
        query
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

    /// The column must be a network that holds the address, as `>>=` tests.
    pub fn holds_address(&mut self, column: usize, address: Option<TypedValue>) {
        let form = self.layout.keys[column].addresses;
        let value = |content: Vec<u8>| {
            let mut tail = Vec::new();
            OwnedValue { word: inet::encode(&content, form, &mut tail), tail }
        };
        let networks =
            address.iter().filter_map(TypedValue::as_inet).flat_map(inet::networks_around);
        let cuts = networks.map(|[first, last]| Cut::Before(value(first))..Cut::After(value(last)));
        self.restrict(column, cuts, false);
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
        self.compare_knowing(&mut DeclaredOrders::default(), column, comparison, operand, null);
    }

    /// What `compare` would add to any conditions on the same index. It must test only one column.
    pub(super) fn restriction_by(&self, compare: impl FnOnce(&mut Self)) -> Restriction {
        let mut alone = Self::new(self.layout);
        compare(&mut alone);
        let Self { query, needs_recheck, bounded_enums, .. } = alone;
        Restriction { query, needs_recheck, bounded_enums }
    }

    /// Adds a restriction that was made for this column.
    pub(super) fn apply(&mut self, column: usize, restriction: &Restriction) {
        let (own, other) = (&mut self.query, &restriction.query);
        if let Some(allowed) = own.groups.get_mut(column) {
            intersect_with(allowed, Ok(other.groups[column].clone()));
        } else if column == self.layout.x_position() {
            intersect_with(&mut own.x, Ok(other.x.clone()));
        } else if let [(after_y, Allowed { values, null })] = &other.after_y[..] {
            let allowed = allowed_after_y(own, *after_y);
            intersect_with(&mut allowed.values, Ok(values.clone()));
            allowed.null &= null;
        } else {
            intersect_with(&mut own.y, Ok(other.y.clone()));
            own.y_null &= other.y_null;
        }
        self.needs_recheck |= restriction.needs_recheck;
        self.bounded_enums |= restriction.bounded_enums;
    }

    /// Like [`Self::compare_or_null`], with the enums that have been read before.
    pub(super) fn compare_knowing(
        &mut self,
        orders: &mut DeclaredOrders,
        column: usize,
        comparison: Comparison,
        operand: Operand,
        null: bool,
    ) {
        let (key, mut exact) = (self.layout.keys[column], true);
        if key.codec == Codec::Enum && comparison != Comparison::Equal {
            let passing = match operand {
                Operand::Null => None,
                Operand::Value(value) => enums::passing(orders, comparison, [value].into_iter()),
                Operand::Any(array) => enums::passing(orders, comparison, array.elements()),
            };
            if let Some(passing) = passing {
                self.bounded_enums |= 1 << column;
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
            let allowed = allowed_after_y(query, after_y);
            intersect(&mut allowed.values, values);
            allowed.null &= null;
        } else {
            intersect(&mut query.y, values);
            query.y_null &= null;
        }
    }
}

/// What a query allows of one of the rank's columns after y. That is everything, until it is narrowed.
fn allowed_after_y(query: &mut Query, after_y: usize) -> &mut Allowed {
    let at = query.after_y.iter().position(|&(at, _)| at == after_y).unwrap_or_else(|| {
        let values = (Cut::Bottom.in_axis()..Cut::Top.in_axis()).into();
        query.after_y.push((after_y, Allowed { values, null: true }));
        query.after_y.len() - 1
    });
    &mut query.after_y[at].1
}

#[inline]
fn intersect<T: RangeEnd>(allowed: &mut Ranges<T>, mut ranges: impl Iterator<Item = Range<T>>) {
    if ranges.size_hint() == (1, Some(1))
        && let Some(only) = ranges.next()
    {
        return allowed.clip(&only.start..&only.end);
    }
    intersect_with(allowed, Ranges::union_of_many(ranges, pg::check_for_interrupts));
}

fn intersect_with<T: RangeEnd>(allowed: &mut Ranges<T>, other: Result<Ranges<T>>) {
    if other.and_then(|other| allowed.intersect(other, pg::check_for_interrupts)).is_err() {
        out_of_memory();
    }
}
