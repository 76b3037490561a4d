//! Paths and plans for the nodes of [`crate::pg::executor`].

use std::marker::PhantomData;

use pgrx::pg_sys::{self, CustomPath, CustomScan, List, NodeTag, Oid, Plan};

use super::any_path::Path;
use super::clause::Expr;
use super::function::FunctionRelation;
use super::join_node::agree_on_marks;
use super::new_path::NewPath;
use crate::pg::boundary::{guard, server};
use crate::pg::executor::{ExprId, Methods, Node};
use crate::pg::memory::alloc0;
use crate::pg::value::TypedValue;
use crate::pg::{downcast, list};

/// One of our nodes, while its plan data is being put together.
#[derive(Default)]
pub struct NewNode<'p> {
    expressions: Vec<Expr<'p>>,
}

/// What a path keeps for its plan, in the planner's memory.
#[repr(C)]
pub(super) struct OwnPath {
    pub path: CustomPath,
    /// For `custom_exprs`.
    expressions: *mut List,
    /// The expressions that make up the node's own row, for `custom_scan_tlist`.
    pub columns: *mut List,
    /// The clauses of HAVING if the node aggregates, or those that filter the result of an outer join.
    pub filter: *mut List,
    /// For a join, its relation's own `reltarget`, which a projection may replace later.
    pub join_output: Option<*mut List>,
}

struct PathMethods<N>(PhantomData<N>);

impl<N: Node> PathMethods<N> {
    const ALL: &'static pg_sys::CustomPathMethods = &pg_sys::CustomPathMethods {
        CustomName: N::NAME.as_ptr(),
        PlanCustomPath: Some(plan::<N>),
        ReparameterizeCustomPathByChild: None,
    };
}

impl Path<'_> {
    /// Whether it is a path of this node of ours.
    pub fn is_node<N: Node>(self) -> bool {
        // SAFETY: the node is read as what its tag says, and its methods have a name.
        unsafe {
            downcast::<CustomPath, _>(self.raw, NodeTag::T_CustomPath)
                .is_some_and(|it| std::ffi::CStr::from_ptr((*it.methods).CustomName) == N::NAME)
        }
    }
}

impl<'p> NewNode<'p> {
    /// Gives the node an expression. Only that of a join may use columns of the node's own relation.
    pub fn expression(&mut self, expression: Expr<'p>) -> ExprId {
        self.expressions.push(expression);
        ExprId(self.expressions.len() - 1)
    }

    /// A path with the relation, columns, order, rows and costs of its first child. Any other child must
    /// start with the same columns. The children apply the relation's clauses, and must never be freed.
    pub fn above<N: Node>(self, children: &[Path<'p>], data: &N::Plan) -> NewPath<'p> {
        let mut path = self.like::<N>(children[0], data);
        // Our nodes' figures in EXPLAIN are those of one process.
        path.node_mut().parallel_safe = false;
        // SAFETY: `like` has made one of our paths.
        unsafe { own(&mut path).path.custom_paths = list(children.iter().map(|child| child.raw)) };
        path
    }

    /// A path in place of a Function Scan. Its node makes rows of the [columns](FunctionRelation::used_columns)
    /// that the query uses, and the relation's clauses are its filter.
    pub fn instead_of<N: Node>(
        self,
        function: FunctionRelation<'p>,
        function_scan: Path<'p>,
        data: &N::Plan,
    ) -> NewPath<'p> {
        let mut path = self.like::<N>(function_scan, data);
        // SAFETY: `like` has made one of our paths.
        unsafe { own(&mut path).columns = list(function.used_columns().iter().map(|it| it.raw)) };
        path
    }

    pub(super) fn like<N: Node>(self, model: Path<'p>, data: &N::Plan) -> NewPath<'p> {
        let bytes = postcard::to_allocvec(data).expect("plan data can be serialised");
        // SAFETY: all is made in the planner's memory context, and zeros are valid for the rest. A
        // bytea is stored as a text is.
        unsafe {
            let own = alloc0::<OwnPath>();
            own.path.path = pg_sys::Path {
                type_: NodeTag::T_CustomPath,
                pathtype: NodeTag::T_CustomScan,
                parallel_aware: false,
                parallel_workers: 0,
                ..*model.node()
            };
            (own.path.flags, own.path.methods) =
                (pg_sys::CUSTOMPATH_SUPPORT_PROJECTION, PathMethods::<N>::ALL);
            let (bytea, datum) = (pg_sys::BYTEAOID, TypedValue::text(&bytes).datum());
            own.path.custom_private =
                list([server!(makeConst(bytea, -1, Oid::INVALID, -1, datum, false, false))]);
            own.expressions = list(self.expressions.iter().map(|it| it.raw));
            (own.columns, own.join_output) = ((*model.node().pathtarget).exprs, None);
            NewPath::new(model.root, own)
        }
    }
}

/// # Safety
/// The path must have been made by [`NewNode::like`].
pub(super) unsafe fn own<'a>(path: &'a mut NewPath<'_>) -> &'a mut OwnPath {
    // SAFETY: the caller's promise.
    unsafe { &mut *path.raw.cast() }
}

unsafe extern "C-unwind" fn plan<N: Node>(
    _root: *mut pg_sys::PlannerInfo,
    _rel: *mut pg_sys::RelOptInfo,
    path: *mut CustomPath,
    targets: *mut List,
    clauses: *mut List,
    children: *mut List,
) -> *mut Plan {
    // SAFETY: PostgreSQL passes our own path, and a plan for each of its children.
    unsafe {
        guard(|| {
            let (own, scan) = (&*path.cast::<OwnPath>(), alloc0::<CustomScan>());
            let copy = |list: *mut List| server!(copyObjectImpl(list.cast())).cast::<List>();
            (scan.scan.plan.type_, scan.scan.plan.targetlist) = (NodeTag::T_CustomScan, targets);
            (scan.flags, scan.methods) = (own.path.flags, Methods::<N>::SCAN);
            (scan.custom_plans, scan.custom_private) = (children, own.path.custom_private);
            scan.custom_exprs = copy(own.expressions);
            scan.scan.plan.qual = match children.is_null() {
                true => server!(extract_actual_clauses(clauses, false)),
                false => copy(own.filter),
            };
            let mut columns = pg_sys::PathTarget { exprs: copy(own.columns), ..Default::default() };
            agree_on_marks(own, columns.exprs, [scan.custom_exprs, scan.scan.plan.qual]);
            scan.custom_scan_tlist = server!(make_tlist_from_pathtarget(&mut columns));
            &raw mut scan.scan.plan
        })
    }
}
