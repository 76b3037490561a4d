//! Paths and plans for the nodes of [`crate::pg::executor`].

use std::marker::PhantomData;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomPath, CustomScan, List, NodeTag, Oid, Plan, TargetEntry};

use super::any_path::Path;
use super::clause::Expr;
use super::query::Stage;
use crate::pg::boundary::{guard, server};
use crate::pg::executor::{Methods, Node};
use crate::pg::memory::alloc0;
use crate::pg::{downcast, items, list};

#[derive(Default)]
pub struct NewNode<'p> {
    /// Each has the node's own columns.
    pub children: Vec<Path<'p>>,
    pub numbers: Vec<i32>,
    /// They may use no column.
    pub expressions: Vec<Expr<'p>>,
    /// For a last child that sorts a plain scan of a table.
    pub tie_breakers: Vec<TieBreaker<'p>>,
}

/// A further key of a sort, which the planner does not hear of.
pub struct TieBreaker<'p> {
    pub value: Expr<'p>,
    /// A type with a default order, that the value is stored as.
    pub type_oid: Oid,
    pub collation: Oid,
    pub is_descending: bool,
    pub has_nulls_first: bool,
}

/// What a path keeps for its plan, in the planner's memory.
#[repr(C)]
struct OwnPath {
    path: CustomPath,
    numbers: *mut List,
    expressions: *mut List,
    tie_breakers: *mut List,
    /// The columns of the node's own row, and the clauses that it must pass.
    columns: *mut List,
    having: *mut List,
}

struct PathMethods<N>(PhantomData<N>);

impl<N: Node> PathMethods<N> {
    const ALL: &'static pg_sys::CustomPathMethods = &pg_sys::CustomPathMethods {
        CustomName: N::NAME.as_ptr(),
        PlanCustomPath: Some(plan::<N>),
        ReparameterizeCustomPathByChild: None,
    };
}

impl<'p> NewNode<'p> {
    /// A path with the relation, columns, order, rows and costs of its first child.
    pub fn into_path<N: Node>(self) -> Path<'p> {
        let first = self.children[0];
        // SAFETY: all is made in the planner's memory context, and zeros are valid for the rest.
        unsafe {
            let own = alloc0::<OwnPath>();
            own.path.path = pg_sys::Path {
                type_: NodeTag::T_CustomPath,
                pathtype: NodeTag::T_CustomScan,
                // A leader must know all of a worker's nodes, and children here start only when needed.
                parallel_safe: false,
                parallel_aware: false,
                parallel_workers: 0,
                ..*first.node()
            };
            (own.path.flags, own.path.methods) =
                (pg_sys::CUSTOMPATH_SUPPORT_PROJECTION, PathMethods::<N>::ALL);
            own.path.custom_paths = list(self.children.iter().map(|child| child.raw));
            own.numbers =
                self.numbers.iter().fold(null_mut(), |all, &it| server!(lappend_int(all, it)));
            own.expressions = list(self.expressions.iter().map(|it| it.copy()));
            own.tie_breakers = list(self.tie_breakers.into_iter().map(|tie_breaker| {
                let kept = alloc0::<std::mem::MaybeUninit<TieBreaker>>();
                std::ptr::from_mut(kept.write(tie_breaker))
            }));
            // A sort may add columns of its own to a child's.
            own.columns = server!(make_tlist_from_pathtarget(first.node().pathtarget));
            Path::new(first.root, &raw mut own.path.path)
        }
    }

    /// A path for a stage of aggregation, whose node makes one row of these aggregates from children of any kind.
    pub fn into_aggregation<N: Node>(self, stage: Stage<'p>, aggregates: &[Expr<'p>]) -> Path<'p> {
        let path = self.into_path::<N>();
        // SAFETY: the path has just been made, and the planner has turned HAVING into a list.
        unsafe {
            let own = &mut *path.raw.cast::<OwnPath>();
            let common = &mut own.path.path;
            (common.parent, common.pathtarget) = (stage.raw, stage.node().reltarget);
            (common.rows, common.pathkeys) = (1.0, null_mut());
            own.columns =
                server!(add_to_flat_tlist(null_mut(), list(aggregates.iter().map(|it| it.raw))));
            own.having = stage.query().node().havingQual.cast();
        }
        path
    }
}

/// The children apply the table's clauses.
unsafe extern "C-unwind" fn plan<N: Node>(
    _root: *mut pg_sys::PlannerInfo,
    _rel: *mut pg_sys::RelOptInfo,
    path: *mut CustomPath,
    targets: *mut List,
    _clauses: *mut List,
    children: *mut List,
) -> *mut Plan {
    // SAFETY: PostgreSQL passes our own path, and a plan for each of its children.
    unsafe {
        guard(|| {
            let (own, scan) = (&*path.cast::<OwnPath>(), alloc0::<CustomScan>());
            (scan.scan.plan.type_, scan.scan.plan.targetlist) = (NodeTag::T_CustomScan, targets);
            (scan.flags, scan.methods) = (own.path.flags, Methods::<N>::SCAN);
            (scan.custom_plans, scan.custom_private, scan.custom_exprs) =
                (children, own.numbers, own.expressions);
            scan.custom_scan_tlist = server!(copyObjectImpl(own.columns.cast())).cast();
            scan.scan.plan.qual = own.having;
            if let Some(sort) =
                items::<Plan>(children).last().and_then(|it| downcast(it, NodeTag::T_Sort))
            {
                items::<TieBreaker>(own.tie_breakers).for_each(|key| extend(sort, &*key));
            }
            &raw mut scan.scan.plan
        })
    }
}

/// Does nothing unless the sort is of a scan that can give any column.
unsafe fn extend(sort: &mut pg_sys::Sort, key: &TieBreaker<'_>) {
    unsafe fn push<T>(array: &mut *mut T, len: usize, item: T) {
        // SAFETY: the array is a chunk with `len` items.
        unsafe {
            *array = server!(repalloc(array.cast(), (len + 1) * size_of::<T>())).cast();
            array.add(len).write(item);
        }
    }
    // SAFETY: a sort has an input, with the same columns as itself.
    unsafe {
        let scan = &mut *sort.plan.lefttree;
        if !matches!(
            scan.type_,
            NodeTag::T_SeqScan | NodeTag::T_IndexScan | NodeTag::T_BitmapHeapScan
        ) {
            return;
        }
        let position = items::<TargetEntry>(scan.targetlist).count() as i16 + 1;
        let column = server!(makeTargetEntry(key.value.copy().cast(), position, null_mut(), true));
        scan.targetlist = list(items(scan.targetlist).chain([column]));
        sort.plan.targetlist = scan.targetlist;

        let wanted = (pg_sys::TYPECACHE_LT_OPR | pg_sys::TYPECACHE_GT_OPR) as i32;
        let (order, len) =
            (&*server!(lookup_type_cache(key.type_oid, wanted)), sort.numCols as usize);
        push(&mut sort.sortColIdx, len, position);
        push(
            &mut sort.sortOperators,
            len,
            if key.is_descending { order.gt_opr } else { order.lt_opr },
        );
        push(&mut sort.collations, len, key.collation);
        push(&mut sort.nullsFirst, len, key.has_nulls_first);
        sort.numCols += 1;
    }
}
