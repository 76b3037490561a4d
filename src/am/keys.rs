//! The executor's scan keys, as conditions and as an order.

use std::ffi::c_int;

use pgrx::pg_sys::{self, Oid, ScanKey, ScanKeyData};
use threesided_core::{SortColumn, SortKey, Value};

use crate::pg::{Code, Operand, Relation, TypedValue, catalog, content, fail, server, work_mem};
use crate::protocol::arms::{self, Arm, Given, Test};
use crate::protocol::direction;
use crate::types::condition::{Comparison, Conditions};
use crate::types::{Codec, Layout, Memo};

/// Copies new keys, if there are any, over the scan's own.
///
/// # Safety
/// `own`, and `new` unless it is null, must point to `count` keys.
pub unsafe fn update<'a>(own: ScanKey, new: ScanKey, count: c_int) -> &'a [ScanKeyData] {
    if count <= 0 {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe {
        if !new.is_null() {
            own.copy_from(new, count as usize);
        }
        std::slice::from_raw_parts(own, count as usize)
    }
}

pub fn has_arms(key: &ScanKeyData) -> bool {
    key.sk_strategy == arms::STRATEGY as u16
}

/// The conditions of all keys but those with arms.
///
/// # Safety
/// The keys must be valid for the index that `layout` describes.
pub unsafe fn conditions<'a>(
    layout: &'a Layout,
    keys: &[ScanKeyData],
    memo: &mut Memo,
) -> Conditions<'a> {
    let mut conditions = Conditions::new(layout);
    for key in keys.iter().filter(|key| !has_arms(key)) {
        let (column, has) =
            (key.sk_attno as usize - 1, |flag: u32| key.sk_flags as u32 & flag != 0);
        if has(pg_sys::SK_SEARCHNULL) {
            conditions.is_null(column);
        } else if has(pg_sys::SK_SEARCHNOTNULL) {
            conditions.is_not_null(column);
        } else {
            let Some(comparison) = Comparison::from_strategy(key.sk_strategy.into()) else {
                fail(
                    Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                    format!("a threesided index has no strategy {}", key.sk_strategy),
                )
            };
            let is_own_type = key.sk_subtype == Oid::INVALID;
            let type_oid = if is_own_type { layout.keys[column].type_oid } else { key.sk_subtype };
            let argument = (!has(pg_sys::SK_ISNULL)).then_some(key.sk_argument);
            // SAFETY: a key's argument has its subtype.
            let operand = unsafe { Operand::new(type_oid, argument, has(pg_sys::SK_SEARCHARRAY)) };
            memo.compare(&mut conditions, column, comparison, operand, false);
        }
    }
    // SAFETY: the caller's promise.
    if conditions.needs_recheck && unsafe { contradict_each_other(layout, keys) } {
        conditions.allow_nothing();
    }
    conditions
}

/// Whether a column must equal a value that fails a bound on it. The index cannot test a bound on text in most
/// collations, and would leave every row of that value to the recheck.
unsafe fn contradict_each_other(layout: &Layout, keys: &[ScanKeyData]) -> bool {
    let is_simple = |key: &&ScanKeyData| {
        key.sk_flags == 0 && !has_arms(key) && key.sk_collation != Oid::INVALID
    };
    let is_equality = |key: &ScanKeyData| {
        Comparison::from_strategy(key.sk_strategy.into()) == Some(Comparison::Equal)
    };
    let simple = || keys.iter().filter(is_simple);
    simple().filter(|key| is_equality(key)).any(|fixed| {
        let own_type = layout.keys[fixed.sk_attno as usize - 1].type_oid;
        let is_alike = |bound: &&ScanKeyData| {
            (bound.sk_attno, bound.sk_collation) == (fixed.sk_attno, fixed.sk_collation)
                && [Oid::INVALID, own_type].contains(&fixed.sk_subtype)
        };
        simple().filter(|key| !is_equality(key)).filter(is_alike).any(|bound| {
            let (test, collation) = (bound.sk_func.fn_oid, bound.sk_collation);
            // SAFETY: a key's function takes a value of the column's type, and the key's argument.
            let passes = unsafe {
                server!(OidFunctionCall2Coll(test, collation, fixed.sk_argument, bound.sk_argument))
            };
            passes.value() == 0
        })
    })
}

/// The `common` conditions with each choice of one arm from every key that has arms.
///
/// # Safety
/// As for [`conditions`].
pub unsafe fn alternatives<'a>(
    common: Conditions<'a>,
    keys: &[ScanKeyData],
    memo: &mut Memo,
) -> Vec<Conditions<'a>> {
    let mut alternatives = vec![common];
    for key in
        keys.iter().filter(|key| has_arms(key) && key.sk_flags as u32 & pg_sys::SK_ISNULL == 0)
    {
        // SAFETY: SQL cannot make a value of type `internal`, so this is the planner's row.
        let fields = unsafe { TypedValue::new(pg_sys::RECORDOID, key.sk_argument) }
            .fields()
            .unwrap_or_default();
        let arms = fields.first().and_then(|text| arms::parse(text.as_ref()?.as_text()?));
        let (arms, values) = (arms.expect("the planner describes the arms"), &fields[1..]);
        let sharers = alternatives.len() * arms.len();
        let pairs =
            alternatives.iter().flat_map(|before| arms.iter().map(move |arm| (before, arm)));
        // SAFETY: the planner has found an operator that compares each column with its values.
        let narrowed = pairs
            .map(|(before, arm)| unsafe { narrow(before.clone(), arm, values, sharers, memo) });
        alternatives = narrowed.collect();
    }
    alternatives
}

/// The conditions of each arm that a node has given.
pub fn given<'a>(layout: &'a Layout, Given { arms, values }: &Given) -> Vec<Conditions<'a>> {
    let mut memo = Memo::default();
    // SAFETY: the planner has found an operator that compares each column with its values.
    let of = |arm| unsafe { narrow(Conditions::new(layout), arm, values, arms.len(), &mut memo) };
    arms.iter().map(of).collect()
}

/// Adds the tests of an arm, which is one of `sharers` within `work_mem`.
unsafe fn narrow<'a>(
    mut conditions: Conditions<'a>,
    arm: &Arm,
    values: &[Option<TypedValue>],
    sharers: usize,
    memo: &mut Memo,
) -> Conditions<'a> {
    const BYTES_PER_ELEMENT: usize = 32;
    for &(position, test) in arm {
        match test {
            Test::IsNull => conditions.is_null(position),
            Test::IsNotNull => conditions.is_not_null(position),
            Test::HoldsAddress { value } => conditions.holds_address(position, values[value]),
            Test::IsTrue { value } if values[value].is_some_and(TypedValue::is_true) => {}
            Test::IsTrue { .. } => conditions.allow_nothing(),
            Test::Compare { comparison, value, is_array, passing_nulls } => {
                // An enum, a varchar or a citext goes by the type of its operator class.
                let column = conditions.column(position);
                let operand_type =
                    |own| if column.compares_with(own) { own } else { column.type_oid };
                // SAFETY: the caller's promise.
                let operand = |it: TypedValue| unsafe { it.as_operand(is_array, operand_type) };
                match values[value].map_or(Operand::Null, operand) {
                    Operand::Null if passing_nulls.value => {}
                    // Each arm has its own copy. The plan's filter applies what is left out.
                    Operand::Any(array)
                        if sharers > 1
                            && array.len() * sharers * BYTES_PER_ELEMENT > work_mem() =>
                    {
                        conditions.needs_recheck = true
                    }
                    operand => memo.compare(
                        &mut conditions,
                        position,
                        comparison,
                        operand,
                        passing_nulls.column,
                    ),
                }
            }
        }
    }
    conditions
}

/// The order that a scan's ordering keys ask for.
#[derive(Default)]
pub struct WantedOrder {
    pub keys: Vec<SortKey>,
    /// How many rows the planner expects to be taken.
    pub expected_rows: Option<usize>,
    /// The arguments that it was read from. They are constants, unless a user has written the operator.
    texts: Vec<Vec<u8>>,
}

impl WantedOrder {
    /// Reads the keys, unless they say what they said the last time.
    ///
    /// # Safety
    /// The keys must be the ordering keys of a scan of the index, and the scan the same each time.
    #[inline]
    pub unsafe fn update(&mut self, index: Relation, layout: &Layout, keys: &[ScanKeyData]) {
        let texts = keys.iter().map(|key| {
            let is_null = key.sk_flags as u32 & pg_sys::SK_ISNULL != 0;
            // SAFETY: the operator takes a text.
            if is_null { &[] } else { unsafe { content(key.sk_argument) } }
        });
        if !texts.clone().eq(&self.texts) {
            let columns = keys.iter().map(|key| key.sk_attno as usize - 1);
            (self.keys, self.expected_rows) = order(index, layout, columns.zip(texts.clone()));
            self.texts = texts.map(<[u8]>::to_vec).collect();
        }
    }
}

/// The order that some columns and their directions spell, and the rows expected.
fn order<'a>(
    index: Relation,
    layout: &Layout,
    orderings: impl Iterator<Item = (usize, &'a [u8])>,
) -> (Vec<SortKey>, Option<usize>) {
    let (mut keys, expected_rows) = direction::read(layout, orderings).unwrap_or_else(|| {
        fail(Code::ERRCODE_FEATURE_NOT_SUPPORTED, "a threesided index cannot scan in that order")
    });
    for key in &mut keys {
        if let SortColumn::Group(at) = key.column
            && layout.keys[at].codec == Codec::Enum
        {
            let stored = |oid: pg_sys::Oid| {
                let mut bytes = Vec::new();
                layout.keys[at].push_to_group(Value::word(oid.to_u32().into()), &mut bytes);
                bytes
            };
            key.column = SortColumn::ListedGroup(
                at,
                catalog::enum_values(index.base_type_of(at)).into_iter().map(stored).collect(),
            );
        }
    }
    (keys, expected_rows)
}
