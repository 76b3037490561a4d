//! Planning a statement that is given as text, with indexes that do not exist. No such plan is ever run.

use std::cell::Cell;
use std::ffi::c_char;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CmdType, NodeTag, Oid, Plan, PlannerInfo};

use super::hypothetical::Hypothetical;
use super::query::Query;
use crate::pg::boundary::server;
use crate::pg::memory::{in_context, new_context};
use crate::pg::report::{Code, fail, server_text};
use crate::pg::value::TypedValue;
use crate::pg::{compat, downcast, items};

/// A statement that has been analysed and rewritten. It lasts as long as the memory context that it was made in.
pub struct Trial {
    text: *const c_char,
    /// A rule can turn one statement into several.
    queries: Vec<*mut pg_sys::Query>,
    parameter_types: Vec<Oid>,
    is_cursor: bool,
}

pub struct Outcome {
    pub cost: f64,
    pub scans: Vec<Scan>,
}

/// A scan in the plan.
pub struct Scan {
    /// Its index, or the table that it reads in sequence.
    pub relation: Oid,
    /// What it would cost to run it to its end.
    pub cost: f64,
}

impl Outcome {
    pub fn uses(&self, index: Oid) -> bool {
        self.scans.iter().any(|it| it.relation == index)
    }
}

/// Planning can call functions that plan and run queries of their own. The trial's own levels are told from those by their parameters.
#[derive(Clone, Copy)]
struct Current {
    parameters: pg_sys::ParamListInfo,
    indexes: *const [Hypothetical],
}

thread_local! {
    static CURRENT: Cell<Option<Current>> = const { Cell::new(None) };
}

struct Restore(Option<Current>);

impl Drop for Restore {
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}

impl Trial {
    /// Raises an error unless the text is one statement that has a plan. It may have parameters.
    pub fn parse(text: &str) -> Self {
        let (mut types, mut count) = (null_mut(), 0);
        // SAFETY: each node is read as what its tag says, and the array has `count` types.
        unsafe {
            let text = server!(pstrdup(server_text(text).as_ptr()));
            let statements: Vec<_> =
                items::<pg_sys::RawStmt>(server!(pg_parse_query(text))).collect();
            let [statement] = statements[..] else {
                fail(Code::ERRCODE_SYNTAX_ERROR, "the text must be exactly one statement")
            };
            let mut query = server!(parse_analyze_varparams(
                statement,
                text,
                &mut types,
                &mut count,
                null_mut()
            ));
            if count > u16::MAX.into() {
                fail(
                    Code::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
                    "a statement can have at most 65535 parameters",
                );
            }
            let is_cursor = pgrx::is_a((*query).utilityStmt, NodeTag::T_DeclareCursorStmt);
            if (*query).commandType == CmdType::CMD_UTILITY {
                query = server!(UtilityContainsQuery((*query).utilityStmt));
            }
            if query.is_null() {
                fail(Code::ERRCODE_FEATURE_NOT_SUPPORTED, "a utility statement has no plan");
            }
            let queries = items::<pg_sys::Query>(server!(QueryRewrite(query)));
            let queries = queries.filter(|&it| (*it).commandType != CmdType::CMD_UTILITY).collect();
            Self {
                text,
                queries,
                parameter_types: (0..count as usize).map(|at| *types.add(at)).collect(),
                is_cursor,
            }
        }
    }

    /// Plans it as EXPLAIN would, and raises an error if the user lacks a privilege. `values` stand in for some
    /// parameters, which are numbered from 1. Whatever the planner has allocated stays.
    pub fn plan(&self, values: &[(usize, TypedValue)], indexes: &[Hypothetical]) -> Outcome {
        let mut outcome = Outcome { cost: 0.0, scans: Vec::new() };
        let options = if self.is_cursor {
            pg_sys::CURSOR_OPT_FAST_PLAN
        } else {
            pg_sys::CURSOR_OPT_PARALLEL_OK
        };
        // SAFETY: each value has its parameter's type, and the planner ignores one that has no type. It gets a copy of each query.
        unsafe {
            let parameters = server!(makeParamList(self.parameter_types.len() as i32));
            let slots = (*parameters).params.as_mut_slice(self.parameter_types.len());
            slots.fill(pg_sys::ParamExternData { isnull: true, ..Default::default() });
            for &(number, value) in values
                .iter()
                .filter(|it| self.parameter_types.get(it.0 - 1) == Some(&it.1.type_oid()))
            {
                let pflags = pg_sys::PARAM_FLAG_CONST as u16;
                slots[number - 1] = pg_sys::ParamExternData {
                    value: value.datum(),
                    isnull: false,
                    pflags,
                    ptype: value.type_oid(),
                };
            }

            let _restore = Restore(CURRENT.replace(Some(Current { parameters, indexes })));
            for &query in &self.queries {
                let copy = server!(copyObjectImpl(query.cast())).cast();
                let planned = &*server!(pg_plan_query(copy, self.text, options as i32, parameters));
                compat::check_privileges(planned);
                let (top, share) = (
                    &*planned.planTree,
                    if self.is_cursor { pg_sys::cursor_tuple_fraction } else { 1.0 },
                );
                outcome.cost += top.startup_cost + share * (top.total_cost - top.startup_cost);
                note_scans(planned, &mut outcome.scans);
            }
        }
        outcome
    }

    /// Like [`Self::plan`], and frees what the planner has allocated.
    pub fn plan_briefly(
        &self,
        values: &[(usize, TypedValue)],
        indexes: &[Hypothetical],
    ) -> Outcome {
        let context = new_context(c"threesided trial");
        // SAFETY: the outcome holds nothing of that context.
        unsafe {
            let outcome = in_context(context, || self.plan(values, indexes));
            server!(MemoryContextDelete(context));
            outcome
        }
    }
}

/// # Safety
/// It must be what the planner has returned.
unsafe fn note_scans(planned: &pg_sys::PlannedStmt, found: &mut Vec<Scan>) {
    // SAFETY: each node is read as what its tag says.
    unsafe {
        let mut unvisited: Vec<*mut Plan> =
            items(planned.subplans).chain([planned.planTree]).collect();
        while let Some(raw) = unvisited.pop() {
            let Some(plan) = raw.as_ref() else { continue };
            let mut note = |relation| found.push(Scan { relation, cost: plan.total_cost });
            unvisited.extend([plan.lefttree, plan.righttree]);
            unvisited.extend(
                downcast::<pg_sys::SubqueryScan, _>(raw, NodeTag::T_SubqueryScan)
                    .map(|it| it.subplan),
            );
            match plan.type_ {
                NodeTag::T_SeqScan => {
                    let at = (*raw.cast::<pg_sys::Scan>()).scanrelid as usize - 1;
                    let entry = items::<pg_sys::RangeTblEntry>(planned.rtable).nth(at);
                    note((*entry.expect("a scan has an entry")).relid)
                }
                NodeTag::T_IndexScan => note((*raw.cast::<pg_sys::IndexScan>()).indexid),
                NodeTag::T_IndexOnlyScan => note((*raw.cast::<pg_sys::IndexOnlyScan>()).indexid),
                NodeTag::T_BitmapIndexScan => {
                    note((*raw.cast::<pg_sys::BitmapIndexScan>()).indexid)
                }
                NodeTag::T_Append => {
                    unvisited.extend(items((*raw.cast::<pg_sys::Append>()).appendplans))
                }
                NodeTag::T_MergeAppend => {
                    unvisited.extend(items((*raw.cast::<pg_sys::MergeAppend>()).mergeplans))
                }
                NodeTag::T_BitmapAnd => {
                    unvisited.extend(items((*raw.cast::<pg_sys::BitmapAnd>()).bitmapplans))
                }
                NodeTag::T_BitmapOr => {
                    unvisited.extend(items((*raw.cast::<pg_sys::BitmapOr>()).bitmapplans))
                }
                NodeTag::T_CustomScan => {
                    unvisited.extend(items((*raw.cast::<pg_sys::CustomScan>()).custom_plans))
                }
                _ => {}
            }
        }
    }
}

/// `None` unless the query is a level of a trial. Otherwise the indexes that it is tried with.
///
/// # Safety
/// The query must be being planned, and the result must not outlast that.
#[inline]
pub(super) unsafe fn indexes_of_trial<'p>(root: *mut PlannerInfo) -> Option<&'p [Hypothetical]> {
    // SAFETY: the caller's promise. The indexes outlast the planning that they are given to.
    unsafe {
        CURRENT
            .get()
            .filter(|it| (*(*root).glob).boundParams == it.parameters)
            .map(|it| &*it.indexes)
    }
}

impl Query<'_> {
    /// Whether it is being planned by a [`Trial`].
    #[inline]
    pub fn is_trial(self) -> bool {
        // SAFETY: the query is being planned.
        unsafe { indexes_of_trial(self.root) }.is_some()
    }

    /// Whether it is being planned by a [`Trial`] that has only the indexes which exist.
    #[inline]
    pub fn is_plain_trial(self) -> bool {
        // SAFETY: the query is being planned.
        matches!(unsafe { indexes_of_trial(self.root) }, Some([]))
    }
}
