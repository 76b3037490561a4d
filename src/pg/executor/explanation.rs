//! A node's lines in EXPLAIN.

use std::ffi::CStr;

use pgrx::pg_sys;

use super::expression::ExprId;
use super::host::Host;
use crate::pg::boundary::server;

/// It exists only while EXPLAIN is under way.
pub struct Explanation<'a> {
    pub(super) state: *mut pg_sys::ExplainState,
    pub(super) host: &'a Host,
    pub(super) ancestors: *mut pg_sys::List,
}

impl Explanation<'_> {
    /// A number that comes from the planner's estimates.
    pub fn estimated(&self, label: &CStr, value: u64) {
        // SAFETY: EXPLAIN is under way.
        if unsafe { (*self.state).costs } {
            self.number(label, value);
        }
    }

    /// A number that running the plan gave.
    pub fn measured(&self, label: &CStr, value: u64) {
        // SAFETY: EXPLAIN is under way.
        if unsafe { (*self.state).analyze } {
            self.number(label, value);
        }
    }

    fn number(&self, label: &CStr, value: u64) {
        // SAFETY: EXPLAIN is under way, and it copies the label.
        unsafe {
            server!(ExplainPropertyInteger(
                label.as_ptr(),
                std::ptr::null(),
                value as i64,
                self.state
            ))
        }
    }

    pub fn text(&self, label: &CStr, value: &CStr) {
        // SAFETY: EXPLAIN is under way, and it copies both.
        unsafe { server!(ExplainPropertyText(label.as_ptr(), value.as_ptr(), self.state)) }
    }

    /// One of the node's expressions, which must be a list of clauses. An empty list is left out.
    pub fn clauses(&self, label: &CStr, id: ExprId) {
        let clauses = self.host.expression(id);
        // SAFETY: this is `show_upper_qual`.
        unsafe {
            if pgrx::is_a(clauses.cast(), pg_sys::NodeTag::T_List) {
                let plan = (*self.host.node()).plan;
                let context = server!(set_deparse_context_plan(
                    (*self.state).deparse_cxt,
                    plan,
                    self.ancestors
                ));
                let all = server!(make_ands_explicit(clauses.cast()));
                self.text(
                    label,
                    CStr::from_ptr(server!(deparse_expression(all.cast(), context, true, false))),
                );
            }
        }
    }
}
