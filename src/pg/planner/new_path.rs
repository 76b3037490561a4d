//! A path that we have made, and have not yet offered to its relation.

use std::ops::Deref;

use pgrx::pg_sys::{self, IndexPath, NodeTag};

use super::any_path::Path;
use super::clause::Expr;
use crate::pg::boundary::server;
use crate::pg::list;
use crate::pg::memory::{alloc0, flat_copy};

/// Only such a path may be changed, since a relation keeps its paths in the order of their costs.
/// It is not `Copy`, because [`Self::add`] may free it.
pub struct NewPath<'p>(Path<'p>);

impl<'p> Deref for NewPath<'p> {
    type Target = Path<'p>;

    fn deref(&self) -> &Path<'p> {
        &self.0
    }
}

impl<'p> NewPath<'p> {
    /// # Safety
    /// The path must belong to `root`, and must be in no relation's list.
    pub(super) unsafe fn new<T>(root: *mut pg_sys::PlannerInfo, raw: *mut T) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { Path::new(root, raw.cast()) })
    }

    pub(super) fn node_mut(&mut self) -> &mut pg_sys::Path {
        // SAFETY: nothing else uses the path yet.
        unsafe { &mut *self.0.raw }
    }

    pub fn set_costs(&mut self, startup: f64, total: f64) {
        (self.node_mut().startup_cost, self.node_mut().total_cost) = (startup, total);
    }

    pub fn set_rows(&mut self, rows: f64) {
        self.node_mut().rows = super::clamp_rows(rows);
    }

    /// Makes a scan of a table give these columns in place of its relation's `reltarget`. An
    /// index-only scan must be able to compute them.
    pub fn with_columns(mut self, columns: &[Expr<'p>]) -> Self {
        // SAFETY: the new target is in the planner's memory. It keeps the old one's cost and width.
        unsafe {
            let target = alloc0::<pg_sys::PathTarget>();
            *target = pg_sys::PathTarget {
                exprs: list(columns.iter().map(|column| column.raw)),
                sortgrouprefs: std::ptr::null_mut(),
                ..*self.node().pathtarget
            };
            self.node_mut().pathtarget = target;
        }
        self
    }

    /// Makes one of our nodes compute what its relation must give (`reltarget`) from its own columns.
    pub fn with_relations_columns(mut self) -> Self {
        // SAFETY: a path has its relation.
        self.node_mut().pathtarget = unsafe { (*self.node().parent).reltarget };
        self
    }

    /// Offers it to its relation with `add_path`, which frees it unless it is the best in some way.
    pub fn add(self) {
        // SAFETY: the path was made for that relation.
        unsafe { server!(add_path(self.node().parent, self.raw)) }
    }
}

impl<'p> Path<'p> {
    /// A copy of a plain scan or a sort, which outlives the original if a better path has that freed.
    pub fn copy(self) -> Option<NewPath<'p>> {
        unsafe fn copy<T: Copy>(path: Path<'_>) -> NewPath<'_> {
            // SAFETY: the caller has read the tag.
            unsafe { NewPath::new(path.root, flat_copy(path.raw.cast::<T>())) }
        }
        // SAFETY: each node is read as what its tag says.
        unsafe {
            Some(match self.node().type_ {
                NodeTag::T_Path => copy::<pg_sys::Path>(self),
                NodeTag::T_IndexPath => copy::<IndexPath>(self),
                NodeTag::T_SortPath => copy::<pg_sys::SortPath>(self),
                NodeTag::T_ProjectionPath => copy::<pg_sys::ProjectionPath>(self),
                NodeTag::T_GatherMergePath => copy::<pg_sys::GatherMergePath>(self),
                NodeTag::T_BitmapHeapPath => copy::<pg_sys::BitmapHeapPath>(self),
                _ => return None,
            })
        }
    }

    /// The rows of an unordered index scan, fetched in the table's order.
    pub fn through_bitmap(self) -> NewPath<'p> {
        assert_eq!(self.node().type_, NodeTag::T_IndexPath);
        let (outer, loops) = self
            .parameters()
            .map_or((std::ptr::null_mut(), 1.0), |it| (it.node().ppi_req_outer, it.loops()));
        let (root, table) = (self.root, self.node().parent);
        // SAFETY: a relation never frees an index path.
        unsafe {
            NewPath::new(
                root,
                server!(create_bitmap_heap_path(root, table, self.raw, outer, loops, 0)),
            )
        }
    }
}
