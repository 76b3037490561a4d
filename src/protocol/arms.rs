//! An OR, as `x ~|| ROW('#1 IS NULL OR #1 <= $1 AND #2 = ANY $2', now(), ARRAY[1, 2])`.
//!
//! `#` numbers a key column and `$` a value after the text, both from 1. After either, `?` says that the
//! test passes if that is NULL. The operator is always true, and the plan keeps the OR as a filter, so the
//! arms need only lose no row.

use pgrx::pg_sys::Datum;

use crate::pg::{Call, TypedValue, export};
use crate::types::condition::Comparison;

/// The operator's number in every operator family.
pub const STRATEGY: i16 = 7;

const SYMBOLS: [&str; Comparison::ALL.len()] = ["<", "<=", "=", ">=", ">"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Test {
    IsNull,
    IsNotNull,
    Compare {
        comparison: Comparison,
        value: usize,
        is_array: bool,
        passing_nulls: PassingNulls,
    },
    /// The column is a network, and `>>=` the value.
    HoldsAddress {
        value: usize,
    },
    /// Of a value alone, whatever the column.
    IsTrue {
        value: usize,
    },
}

/// The sides of a comparison on which a NULL passes it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct PassingNulls {
    pub column: bool,
    pub value: bool,
}

/// Tests of key columns, all of which a row must pass.
pub type Arm = Vec<(usize, Test)>;

/// Arms with their values, which a node gives its scan. The values last until the node starts over.
pub struct Given {
    pub arms: Vec<Arm>,
    pub values: Vec<Option<TypedValue>>,
}

pub fn to_text(arms: &[Arm]) -> String {
    let test = |&(column, test): &(usize, Test)| match test {
        Test::IsNull => format!("#{} IS NULL", column + 1),
        Test::IsNotNull => format!("#{} IS NOT NULL", column + 1),
        Test::HoldsAddress { value } => format!("#{} >>= ${}", column + 1, value + 1),
        Test::IsTrue { value } => format!("${} IS TRUE", value + 1),
        Test::Compare { comparison, value, is_array, passing_nulls } => {
            let (symbol, any) =
                (SYMBOLS[comparison as usize - 1], if is_array { "ANY " } else { "" });
            let [left, right] =
                [passing_nulls.column, passing_nulls.value].map(|it| if it { "?" } else { "" });
            format!("#{}{left} {symbol} {any}${}{right}", column + 1, value + 1)
        }
    };
    let arm = |arm: &Arm| arm.iter().map(test).collect::<Vec<_>>().join(" AND ");
    arms.iter().map(arm).collect::<Vec<_>>().join(" OR ")
}

pub fn parse(text: &[u8]) -> Option<Vec<Arm>> {
    let position = |word: &str, sign| {
        word.strip_prefix(sign)?.trim_end_matches('?').parse::<usize>().ok()?.checked_sub(1)
    };
    let test = |text: &str| {
        let (column, rest) = text.split_once(' ')?;
        let test = match rest {
            "IS TRUE" => return Some((0, Test::IsTrue { value: position(column, '$')? })),
            _ if rest.starts_with(">>= ") => {
                Test::HoldsAddress { value: position(&rest[4..], '$')? }
            }
            "IS NULL" => Test::IsNull,
            "IS NOT NULL" => Test::IsNotNull,
            _ => {
                let (symbol, operand) = rest.split_once(' ')?;
                let comparison = Comparison::ALL[SYMBOLS.iter().position(|&it| it == symbol)?];
                let array = operand.strip_prefix("ANY ");
                Test::Compare {
                    comparison,
                    value: position(array.unwrap_or(operand), '$')?,
                    is_array: array.is_some(),
                    passing_nulls: PassingNulls {
                        column: column.ends_with('?'),
                        value: operand.ends_with('?'),
                    },
                }
            }
        };
        Some((position(column, '#')?, test))
    };
    str::from_utf8(text)
        .ok()?
        .split(" OR ")
        .map(|arm| arm.split(" AND ").map(test).collect())
        .collect()
}

/// The operator's function, which a plan calls when it checks a row again.
fn always(_call: Call) -> Datum {
    true.into()
}
export!(threesided_arms = always);
