//! Paths of our own for the stages of aggregates and of windows.

use std::ptr::null_mut;

use pgrx::pg_sys::{AggClauseCosts, AggSplit, AggStrategy, PathTarget};

use super::any_path::Path;
use super::clause::Expr;
use super::custom::{NewNode, own};
use super::new_path::NewPath;
use super::query::Stage;
use crate::pg::boundary::server;
use crate::pg::executor::Node;
use crate::pg::{compat, items, list};

impl<'p> Stage<'p> {
    /// What its paths give.
    pub fn columns(self) -> Vec<Expr<'p>> {
        // SAFETY: a target is a list of the query's expressions.
        unsafe {
            items((*self.node().reltarget).exprs).map(|it| Expr::new(self.root, it)).collect()
        }
    }

    /// Its target with some more columns. The keys of GROUP BY keep their labels.
    fn target_with(self, more: &[Expr<'p>]) -> *mut PathTarget {
        // SAFETY: the copy has lists of its own.
        unsafe {
            let target = server!(copy_pathtarget(self.node().reltarget));
            more.iter().for_each(|it| server!(add_column_to_pathtarget(target, it.raw.cast(), 0)));
            target
        }
    }

    /// Whether each key of GROUP BY has an order.
    pub fn can_sort_groups(self) -> bool {
        // SAFETY: it is the query's list.
        unsafe { server!(grouping_is_sortable(self.query().node().groupClause)) }
    }

    /// For the stage of aggregation: a Sort and an Aggregate of PostgreSQL's own above a path, without HAVING. They
    /// give the `columns`, which may have calls from one [`NewAggregates`](super::NewAggregates).
    pub fn aggregated(self, mut input: Path<'p>, columns: &[Expr<'p>], groups: f64) -> Path<'p> {
        let (root, stage) = (self.root, self.raw);
        let strategy = if self.query().has_group_by() {
            AggStrategy::AGG_SORTED
        } else {
            AggStrategy::AGG_PLAIN
        };
        // SAFETY: the input has the labelled keys, and all is made in the planner's memory.
        unsafe {
            let (keys, order) = compat::grouping(&*root);
            if !order.is_null() {
                input = Path::new(
                    root,
                    server!(create_sort_path(root, stage, input.raw, order, -1.0)).cast(),
                );
            }
            let target = server!(create_empty_pathtarget());
            (*target).exprs = list(columns.iter().map(|it| it.raw));
            let target = server!(set_pathtarget_cost_width(root, target));
            let (whole, groups) = (AggSplit::AGGSPLIT_SIMPLE, super::clamp_rows(groups));
            let path = server!(create_agg_path(
                root,
                stage,
                input.raw,
                target,
                strategy,
                whole,
                keys,
                null_mut(),
                &AggClauseCosts::default(),
                groups
            ));
            Path::new(root, path.cast())
        }
    }

    /// Takes all its paths away, without freeing them. The caller must add one.
    pub fn forget_paths(self) {
        // SAFETY: no reference to the node is in use.
        unsafe { ((*self.raw).pathlist, (*self.raw).partial_pathlist) = (null_mut(), null_mut()) }
    }
}

impl<'p> NewNode<'p> {
    /// A path of a `stage` whose node makes rows of these `columns`, from which the stage's `target` is computed.
    fn in_stage<N: Node>(
        self,
        (stage, target): (Stage<'p>, *mut PathTarget),
        columns: impl Iterator<Item = Expr<'p>>,
        children: &[Path<'p>],
        data: &N::Plan,
    ) -> NewPath<'p> {
        let mut path = self.above::<N>(children, data);
        // SAFETY: it is one of our paths.
        let own = unsafe { own(&mut path) };
        own.columns = list(columns.map(|it| it.raw));
        let common = &mut own.path.path;
        (common.parent, common.pathtarget, common.pathkeys) = (stage.raw, target, null_mut());
        compat::count_disabled_inputs(common, children.iter().map(Path::node));
        path
    }

    /// A path for the stage of aggregation. Its node makes rows of these columns, among them all the query's aggregates. HAVING is applied for it.
    pub fn aggregating<N: Node>(
        self,
        stage: Stage<'p>,
        columns: &[Expr<'p>],
        children: &[Path<'p>],
        data: &N::Plan,
    ) -> NewPath<'p> {
        let target = (stage, stage.node().reltarget);
        let mut path = self.in_stage::<N>(target, columns.iter().copied(), children, data);
        // SAFETY: it is one of our paths, and the planner has turned HAVING into a list.
        unsafe { own(&mut path).filter = stage.query().node().havingQual.cast() };
        path
    }

    /// A path to be [aggregated](Stage::aggregated). Its node makes rows of the `input` stage's columns, and then some `more`.
    pub fn below_aggregation<N: Node>(
        self,
        [input, stage]: [Stage<'p>; 2],
        more: &[Expr<'p>],
        children: &[Path<'p>],
        data: &N::Plan,
    ) -> NewPath<'p> {
        let columns = input.columns().into_iter().chain(more.iter().copied());
        self.in_stage::<N>((stage, input.target_with(more)), columns, children, data)
    }

    /// A path for the stage of windows, like one that it has already. Its node makes rows of these columns, among them all the window calls.
    pub fn windowing<N: Node>(
        self,
        stage: Stage<'p>,
        columns: &[Expr<'p>],
        children: &[Path<'p>],
        data: &N::Plan,
    ) -> NewPath<'p> {
        let target = stage.paths().next().expect("a stage has a path").node().pathtarget;
        self.in_stage::<N>((stage, target), columns.iter().copied(), children, data)
    }
}

impl<'p> NewPath<'p> {
    /// Promises the order of another path.
    pub fn in_order_of(mut self, other: Path<'p>) -> Self {
        self.node_mut().pathkeys = other.node().pathkeys;
        self
    }
}

impl<'p> Path<'p> {
    /// A path that computes other columns from this one's.
    pub fn projected(self, columns: &[Expr<'p>]) -> Self {
        // SAFETY: all is made in the planner's memory.
        unsafe {
            let target = server!(create_empty_pathtarget());
            (*target).exprs = list(columns.iter().map(|it| it.raw));
            let target = server!(set_pathtarget_cost_width(self.root, target));
            Self::new(
                self.root,
                server!(create_projection_path(self.root, self.node().parent, self.raw, target))
                    .cast(),
            )
        }
    }
}
