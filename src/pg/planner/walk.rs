//! Going through the parts of an expression of any kind.

use std::ffi::c_void;

use pgrx::pg_sys::{self, Node};

use super::clause::Expr;
use super::table::Table;
use crate::pg::boundary::{guard, server};
use crate::pg::{check_for_interrupts, compat, items};

impl<'p> Expr<'p> {
    /// Its direct parts. A list of expressions counts as an expression.
    fn parts(self) -> impl Iterator<Item = Self> {
        unsafe extern "C-unwind" fn note(part: *mut Node, found: *mut c_void) -> bool {
            // SAFETY: the context is a list, and this frame holds only the arguments.
            unsafe { guard(|| *found.cast() = server!(lappend(*found.cast(), part.cast()))) };
            false
        }
        let mut found = std::ptr::null_mut::<pg_sys::List>();
        // SAFETY: each part is null or a node of the same query.
        unsafe {
            compat::visit_parts(self.raw, note, (&raw mut found).cast());
            items::<Node>(found).filter(|it| !it.is_null()).map(move |it| Self::new(self.root, it))
        }
    }

    /// Calls `enters` for it, and then for the parts of each expression for which that returns true.
    pub fn walk(self, mut enters: impl FnMut(Self) -> bool) {
        let mut unvisited = Vec::from_iter((!self.raw.is_null()).then_some(self));
        while let Some(expression) = unvisited.pop() {
            check_for_interrupts();
            if enters(expression) {
                unvisited.extend(expression.parts());
            }
        }
    }

    /// Whether it has a `PlaceHolderVar`, which an outer join can make NULL whatever the columns within it are.
    pub fn has_placeholder(self) -> bool {
        self.has_part(pg_sys::NodeTag::T_PlaceHolderVar)
    }

    pub(super) fn has_part(self, kind: pg_sys::NodeTag) -> bool {
        let mut found = false;
        self.walk(|part| {
            found |= part.node().type_ == kind;
            !found
        });
        found
    }

    /// Without the marks of the outer joins that can make it NULL.
    pub fn below_outer_joins(self) -> Self {
        // SAFETY: it is an expression of the query.
        unsafe { self.another(compat::without_nulling_marks(&*self.root, self.raw)) }
    }

    /// An expression of the query's own tables, as a scan of one of them, or of a partition, a child or an arm, would have it.
    pub fn on_scan_of(self, table: Table<'p>) -> Self {
        // SAFETY: a member relation has a link to its parent.
        unsafe {
            let raw = match table.parent() {
                None => self.below_outer_joins().raw,
                Some(parent) => {
                    let link = (*table.root).append_rel_array.add(table.node().relid as usize);
                    server!(adjust_appendrel_attrs(
                        table.root,
                        self.on_scan_of(parent).raw,
                        1,
                        link
                    ))
                }
            };
            Self::new(self.root, raw)
        }
    }
}
