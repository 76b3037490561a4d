//! What the planner tells a range join.

use serde::{Deserialize, Serialize};

use crate::pg::executor::{ExprId, HashFunction, Input};
use crate::types::join_key::KeyTypes;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Inner,
    /// Every match, and each row of this input that has none.
    Outer(Input),
    /// Each row of this input that has a match, once.
    Semi(Input),
    /// Each row of this input that has no match.
    Anti(Input),
}

/// What stands in for a NULL that passes a comparison, as the open end of an interval does.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Infinity {
    Below,
    Above,
}

/// One input's side of a comparison.
#[derive(Serialize, Deserialize)]
pub struct EndPlan {
    pub value: ExprId,
    /// This input's type comes first.
    pub types: KeyTypes,
    /// `None` if a row with a NULL here has no match.
    pub null: Option<Infinity>,
}

/// How to get the keys of one input's row.
#[derive(Serialize, Deserialize)]
pub struct KeysPlan {
    /// Its side of each equality.
    pub equal: Vec<(ExprId, HashFunction)>,
    /// Its side of each of the [`Plan::comparisons`].
    pub ends: Vec<EndPlan>,
    /// If the ends are those of a range, `isempty` of that. An empty range has each end at the other's infinity.
    pub is_empty: Option<ExprId>,
}

/// An inequality that holds for every match.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ComparisonPlan {
    /// The input whose value is the greater.
    pub greater: Input,
    pub is_strict: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub kind: Kind,
    pub probe_columns: usize,
    /// For the probe input, and for the build input.
    pub keys: [KeysPlan; 2],
    /// One or two.
    pub comparisons: Vec<ComparisonPlan>,
    /// All the join's clauses. They alone decide what is a match.
    pub condition: ExprId,
    /// For `LEFT JOIN ... WHERE column IS NULL`, that column of the build input. A match is returned only if it is NULL.
    pub null_in_result: Option<ExprId>,
    /// Whether a build row matches all that another does, if it has the same equal keys and passes both comparisons
    /// by at least as much. The other is then not needed, unless it is returned.
    pub keeps_staircase: bool,
    /// Whether the build input's keys use a parameter, which may change before a rescan.
    pub keys_have_parameters: bool,
}

impl Kind {
    pub fn returns_unmatched(self, input: Input) -> bool {
        self == Self::Outer(input) || self == Self::Anti(input)
    }

    /// Whether a row of this input is done with at its first match.
    pub fn needs_one_match(self, input: Input) -> bool {
        self == Self::Semi(input) || self == Self::Anti(input)
    }
}
