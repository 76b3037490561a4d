//! Paths and plans for a node that joins its two children.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, List, Node as PgNode};

use super::any_path::Path;
use super::clause::Expr;
use super::custom::{NewNode, OwnPath, own};
use super::join_relation::{Join, is_same_column};
use super::new_path::NewPath;
use crate::pg::boundary::server;
use crate::pg::executor::Node;
use crate::pg::{compat, items, list};

impl<'p> NewNode<'p> {
    /// A path for a join that [suits one](Join::suits_custom_scan). The node's own row has the columns of both children,
    /// which its expressions may use. It must apply the join's clauses itself, and the join's filters are applied for it.
    /// If the first child is a partial path, so is the result.
    pub fn joining<N: Node>(
        self,
        join: Join<'p>,
        children: [Path<'p>; 2],
        data: &N::Plan,
    ) -> NewPath<'p> {
        let mut path = self.like::<N>(children[0], data);
        // SAFETY: `like` has made one of our paths, and a relation has its target.
        let own = unsafe { own(&mut path) };
        own.path.custom_paths = list(children.map(|child| child.raw));
        own.columns = list(children.into_iter().flat_map(Path::outputs).map(|it| it.raw));
        own.filter = Expr::all_of(join, join.filters()).raw.cast();
        // SAFETY: a relation has its target.
        own.join_output = Some(unsafe { (*join.node().reltarget).exprs });
        let common = &mut own.path.path;
        (common.parent, common.pathtarget, common.pathkeys) =
            (join.relation, join.node().reltarget, null_mut());
        common.parallel_safe =
            join.may_run_in_worker() && children.iter().all(|it| it.node().parallel_safe);
        common.parallel_workers = children[0].node().parallel_workers;
        compat::count_disabled_inputs(common, children.iter().map(Path::node));
        path
    }
}

impl NewPath<'_> {
    /// Offers it to its relation as a path for a parallel worker's part of the rows.
    pub fn add_partial(self) {
        assert!(self.node().parallel_safe);
        // SAFETY: the path was made for that relation.
        unsafe { server!(add_partial_path(self.node().parent, self.raw)) }
    }
}

/// A join's output has the marks of its own outer join, which its inputs' columns and its clauses lack. The nodes above
/// need those marks, and all of a Custom Scan must agree. So the node's row and its expressions are given the output's.
///
/// # Safety
/// The lists must hold expressions on the path's columns, and must be copies that nothing else uses.
pub(super) unsafe fn agree_on_marks(
    path: &OwnPath,
    columns: *mut List,
    expressions: [*mut List; 2],
) {
    let Some(output) = path.join_output else { return };
    // SAFETY: the caller's promise.
    unsafe {
        let take_marks = |column, from| {
            if let Some(model) = items::<PgNode>(from).find(|&it| is_same_column(it, column)) {
                compat::copy_nulling_marks(column, model);
            }
        };
        items(columns).for_each(|column| take_marks(column, output));
        let mut unvisited: Vec<*mut PgNode> = expressions.map(|it| it.cast()).into();
        while let Some(expression) = unvisited.pop() {
            for used in items::<PgNode>(server!(pull_var_clause(
                expression,
                pg_sys::PVC_INCLUDE_PLACEHOLDERS as i32
            ))) {
                take_marks(used, columns);
                // A placeholder that no input gives is computed from its own expression.
                if !items(columns).any(|it| is_same_column(it, used))
                    && pgrx::is_a(used, pg_sys::NodeTag::T_PlaceHolderVar)
                {
                    unvisited.push((*used.cast::<pg_sys::PlaceHolderVar>()).phexpr.cast());
                }
            }
        }
    }
}
