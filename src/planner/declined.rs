//! Why a rule offers no plan.

use std::fmt;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Declined {
    // The query is not of the rule's kind.
    NoOrderWanted,
    NoAlternatives,
    NeedsEveryRow,
    HasJoin,
    HasGroupingSets,
    HasSetReturningOutput,
    IsVolatile,
    NotOnlyCounts,
    NotOnlyTotals,
    HasSimplerPlan,
    HasPartitions,
    NoGroupsFromJoin,
    NotASkyline,
    ResultIsReadAgain,
    NoInequality,
    JoinNeedsMoreThanItsInputs,
    NeedsEveryMatch,
    NotABetterRow,
    FrameDoesNotMove,
    NotAnExtreme,
    NoIndex,

    // The server is not set up for the rule.
    NotPreloaded,
    FunctionIsRestricted,

    // The index does not fit the query.
    PredicateIsNotImplied,
    NoConditionOnKeys,
    OrderDoesNotFit,
    GroupsDoNotFit,
    KeyIsTooDeep,
    NeedsExtensionUpdate,
    CannotCountInPages,
    ValueIsNotInIndex,
    FilterIsNotOnKeys,
    NoIndexOnBoth,
    IntervalsAreAllBest,

    // The plan would be right, but would not pay.
    BtreeDoesAsWell,
    BtreeNarrowsUnknownRange,
    BtreeAppliesTextRange,
    OneMatchIsEnough,
    SortingIsCheaper,
    TooFewRowsInEach,
    FilterHasNoFallback,
    TooFewRowsToCount,
    LargeTableWithoutCount,
    IndexFindsMatchesSooner,
}

impl Declined {
    /// False if it says only that the query is not of some rule's kind, or that the server is not set up for one.
    pub fn is_about_index(self) -> bool {
        self >= Self::PredicateIsNotImplied
    }
}

impl fmt::Display for Declined {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoOrderWanted => "the query asks for no order",
            Self::NoAlternatives => {
                "no clause is an OR, a row comparison or a test of an interval on the key columns"
            }
            Self::NeedsEveryRow => "the query needs more than the first rows of each group",
            Self::HasJoin => "the query joins the table to another",
            Self::HasGroupingSets => "the query has grouping sets",
            Self::HasSetReturningOutput => "the query's output calls a set-returning function",
            Self::IsVolatile => "the query calls a volatile function",
            Self::NotOnlyCounts => "the query needs more than one count of all its rows",
            Self::NotOnlyTotals => "the query has an aggregate other than count, sum, avg, min, max and a first or last value",
            Self::HasSimplerPlan => "a simpler plan gives these aggregates",
            Self::HasPartitions => "the query reads several partitions",
            Self::NoGroupsFromJoin => "the query is no top k whose groups are a few keys of another table",
            Self::PredicateIsNotImplied => "the query's conditions do not imply the index's WHERE",
            Self::NoConditionOnKeys => "the query has no condition that the index can apply",
            Self::NoIndex => "the table has no threesided index",
            Self::ValueIsNotInIndex => "an aggregate reads something that is no key or INCLUDE column, or a column that the index cannot order",
            Self::FilterIsNotOnKeys => "a FILTER is not a plain condition on key columns",
            Self::NotASkyline => "the function is not a plain call of a skyline",
            Self::ResultIsReadAgain => "a join or a row lock may read the result again",
            Self::NoInequality => "no clause is an inequality between the inputs, with values that are safe to compute for every row",
            Self::JoinNeedsMoreThanItsInputs => "the join has a lateral reference, a one-time filter, a computed column or the rows of an inherited UPDATE",
            Self::NeedsEveryMatch => "the join returns its matches, and does not just ask whether there is one",
            Self::NotABetterRow => "the join's clauses do not all ask whether another row is better",
            Self::FrameDoesNotMove => "the window's frame has a fixed start, or an EXCLUDE",
            Self::NotAnExtreme => "the function is not an aggregate like min or max",
            Self::NotPreloaded => "the library is not in session_preload_libraries or shared_preload_libraries",
            Self::FunctionIsRestricted => "EXECUTE on the aggregate has been revoked from PUBLIC",
            Self::NoIndexOnBoth => "no index has the join's equal keys as groups, and its compared columns as x or y",
            Self::IntervalsAreAllBest => "the join tests intervals, and nearly all of those are among the best rows",
            Self::IndexFindsMatchesSooner => "a nested loop over an index finds the matches sooner",
            Self::OrderDoesNotFit => "the index cannot give rows in the query's order",
            Self::GroupsDoNotFit => {
                "the query groups by something other than the group columns and ranges of x"
            }
            Self::KeyIsTooDeep => "a key of the query's groups is nested too deeply",
            Self::NeedsExtensionUpdate => "the extension in this database must be updated",
            Self::CannotCountInPages => "the index does not apply all of the query's conditions",
            Self::BtreeDoesAsWell => "a B-tree serves the query as well",
            Self::BtreeNarrowsUnknownRange => {
                "the scan would enter many groups for a range of x that a B-tree may find to be tiny"
            }
            Self::BtreeAppliesTextRange => "only a B-tree can apply the range on collated text",
            Self::OneMatchIsEnough => "the join needs one match, and a bitmap would list them all",
            Self::SortingIsCheaper => "reading all the matches and sorting them is cheaper",
            Self::TooFewRowsInEach => {
                "the groups have so few rows that reading them all is cheaper"
            }
            Self::FilterHasNoFallback => "for each row of the join, most entries would fail a condition that the index cannot apply",
            Self::TooFewRowsToCount => "so few rows match that an ordinary count is as quick",
            Self::LargeTableWithoutCount => "a large partition cannot be counted in pages",
        })
    }
}
