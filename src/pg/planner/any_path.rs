//! A path of any kind.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexPath, NodeTag};

use super::clause::Expr;
use super::clause::Restriction;
use super::index::IndexInfo;
use super::join::Parameters;
use super::path::{restrictions_of, split_clauses};
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::{compat, downcast, items};

wrapper!(Path(pg_sys::Path));

/// The index's part in a scan that goes through one.
pub struct IndexWork {
    pub cost: f64,
    /// The rows that it has the table fetch.
    pub entries: f64,
}

impl<'p> Path<'p> {
    pub fn startup_cost(self) -> f64 {
        self.node().startup_cost
    }

    pub fn total_cost(self) -> f64 {
        self.node().total_cost
    }

    pub fn rows(self) -> f64 {
        self.node().rows
    }

    /// Whether a setting such as `enable_seqscan` speaks against it.
    pub fn is_disabled(self) -> bool {
        compat::is_disabled(self.node())
    }

    pub fn is_parameterized(self) -> bool {
        !self.node().param_info.is_null()
    }

    /// Whether it gives only a parallel worker's part of the rows.
    pub fn is_partial(self) -> bool {
        self.node().parallel_workers > 0
    }

    /// How many of the first keys of the query's order its rows are sorted by.
    pub fn ordered_keys(self) -> usize {
        let mut common = 0;
        // SAFETY: both are lists of pathkeys.
        unsafe {
            server!(pathkeys_count_contained_in(
                (*self.root).query_pathkeys,
                self.node().pathkeys,
                &mut common
            ))
        };
        common as usize
    }

    pub fn is_index_only(self) -> bool {
        self.node().pathtype == NodeTag::T_IndexOnlyScan
    }

    pub fn index_work(self) -> Option<IndexWork> {
        let (mut cost, mut share) = (0.0, 0.0);
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let index = match self.node().type_ {
                NodeTag::T_IndexPath => self.raw,
                NodeTag::T_BitmapHeapPath => {
                    (*self.raw.cast::<pg_sys::BitmapHeapPath>()).bitmapqual
                }
                _ => return None,
            };
            server!(cost_bitmap_tree_node(index, &mut cost, &mut share));
            Some(IndexWork { cost, entries: share * (*self.node().parent).tuples })
        }
    }

    /// The index, if this is a scan that has ordering operators.
    pub fn ordering_index(self) -> Option<IndexInfo<'p>> {
        // SAFETY: a path that has an index is an index path.
        self.index().filter(|_| unsafe { !(*self.raw.cast::<IndexPath>()).indexorderbys.is_null() })
    }

    /// Whether it reads a table in one of PostgreSQL's own ways.
    pub(super) fn is_plain_scan(self) -> bool {
        use NodeTag::{
            T_BitmapHeapScan, T_IndexOnlyScan, T_IndexScan, T_SeqScan, T_TidRangeScan, T_TidScan,
        };
        let kinds =
            [T_SeqScan, T_IndexScan, T_IndexOnlyScan, T_BitmapHeapScan, T_TidScan, T_TidRangeScan];
        kinds.contains(&self.node().pathtype) || self.input().is_some_and(Self::is_plain_scan)
    }

    /// What it sorts, gathers or projects.
    fn input(self) -> Option<Self> {
        use NodeTag::{T_GatherMergePath, T_GatherPath, T_ProjectionPath, T_SortPath};
        // SAFETY: each of these starts with a path and its input.
        [T_SortPath, T_ProjectionPath, T_GatherPath, T_GatherMergePath]
            .contains(&self.node().type_)
            .then(|| unsafe {
                Self::new(self.root, (*self.raw.cast::<pg_sys::SortPath>()).subpath)
            })
    }

    pub fn is_nested_loop(self) -> bool {
        self.node().type_ == NodeTag::T_NestPath
    }

    /// The outer and the inner input of a nested loop, without any Memoize between.
    pub fn loop_inputs(self) -> Option<[Self; 2]> {
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let join = &downcast::<pg_sys::NestPath, _>(self.raw, NodeTag::T_NestPath)?.jpath;
            let cached =
                downcast::<pg_sys::MemoizePath, _>(join.innerjoinpath, NodeTag::T_MemoizePath);
            let inner = cached.map_or(join.innerjoinpath, |it| it.subpath);
            Some([join.outerjoinpath, inner].map(|raw| Self::new(self.root, raw)))
        }
    }

    /// The inputs whose order it keeps, and which it reads only as far as it is read itself. These are
    /// the ones that [`Host::tell`](crate::pg::executor::Host::tell) follows.
    pub fn driving_inputs(self) -> Vec<Self> {
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let inputs: Vec<*mut pg_sys::Path> = match self.node().type_ {
                NodeTag::T_ProjectionPath => {
                    vec![(*self.raw.cast::<pg_sys::ProjectionPath>()).subpath]
                }
                NodeTag::T_IncrementalSortPath => {
                    vec![(*self.raw.cast::<pg_sys::SortPath>()).subpath]
                }
                NodeTag::T_NestPath => vec![(*self.raw.cast::<pg_sys::JoinPath>()).outerjoinpath],
                NodeTag::T_AppendPath => {
                    items((*self.raw.cast::<pg_sys::AppendPath>()).subpaths).collect()
                }
                NodeTag::T_MergeAppendPath => {
                    items((*self.raw.cast::<pg_sys::MergeAppendPath>()).subpaths).collect()
                }
                NodeTag::T_CustomPath => {
                    items((*self.raw.cast::<pg_sys::CustomPath>()).custom_paths).take(1).collect()
                }
                _ => Vec::new(),
            };
            inputs.into_iter().map(|raw| Self::new(self.root, raw)).collect()
        }
    }

    /// Whether it reads and sorts all its input, in this process or in several.
    pub fn is_full_sort(self) -> bool {
        self.node().type_ == NodeTag::T_SortPath || self.input().is_some_and(Self::is_full_sort)
    }

    /// Whether the rows that it sorts, gathers or projects come from a nested loop.
    pub fn rests_on_nested_loop(self) -> bool {
        self.input().map_or(self.is_nested_loop(), Self::rests_on_nested_loop)
    }

    /// The clauses that its indexes apply, in full or in part.
    pub fn index_restrictions(self) -> Vec<Restriction<'p>> {
        // SAFETY: each is an index path, whose list has these.
        let of = |scan: Self| unsafe {
            restrictions_of(self.root, (*scan.raw.cast::<IndexPath>()).indexclauses)
        };
        self.index_scans().into_iter().flat_map(of).collect()
    }

    /// For an index scan, the plain conditions that it is given, each with its column on the left.
    pub fn index_conditions(self) -> Vec<Restriction<'p>> {
        // SAFETY: a path that has an index is an index path, whose list has index clauses.
        self.index().map_or_else(Vec::new, |_| unsafe {
            split_clauses(self.root, (*self.raw.cast::<IndexPath>()).indexclauses).0
        })
    }

    /// For an index scan, the key column of each plain comparison that it applies.
    pub fn compared_columns(self) -> impl Iterator<Item = usize> {
        // SAFETY: a path that has an index is an index path, whose list has index clauses.
        unsafe {
            let clauses =
                self.index().map_or(null_mut(), |_| (*self.raw.cast::<IndexPath>()).indexclauses);
            items::<pg_sys::IndexClause>(clauses)
                .filter(move |&it| {
                    Restriction::new(self.root, (*it).rinfo).as_operator_call().is_some()
                        && !(*it).lossy
                })
                .map(|it| (*it).indexcol as usize)
        }
    }

    /// The path itself if it scans an index, or those that make its bitmap.
    pub fn index_scans(self) -> Vec<Self> {
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let of = |raw| Self::new(self.root, raw).index_scans();
            let parts = match self.node().type_ {
                NodeTag::T_IndexPath => return vec![self],
                NodeTag::T_BitmapHeapPath => {
                    return of((*self.raw.cast::<pg_sys::BitmapHeapPath>()).bitmapqual);
                }
                NodeTag::T_BitmapAndPath => (*self.raw.cast::<pg_sys::BitmapAndPath>()).bitmapquals,
                NodeTag::T_BitmapOrPath => (*self.raw.cast::<pg_sys::BitmapOrPath>()).bitmapquals,
                _ => return Vec::new(),
            };
            items(parts).flat_map(of).collect()
        }
    }

    /// What makes the bitmap of a bitmap scan.
    pub fn bitmap_input(self) -> Option<Self> {
        // SAFETY: the node is read as what its tag says.
        unsafe {
            downcast::<pg_sys::BitmapHeapPath, _>(self.raw, NodeTag::T_BitmapHeapPath)
                .map(|it| Self::new(self.root, it.bitmapqual))
        }
    }

    /// The scans that a bitmap scan intersects.
    pub fn intersected_scans(self) -> Vec<Self> {
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let both = self.bitmap_input().and_then(|it| {
                downcast::<pg_sys::BitmapAndPath, _>(it.raw, NodeTag::T_BitmapAndPath)
            });
            both.into_iter()
                .flat_map(|it| items(it.bitmapquals))
                .map(|raw| Self::new(self.root, raw))
                .collect()
        }
    }

    pub fn index(self) -> Option<IndexInfo<'p>> {
        // SAFETY: the node is read as what its tag says.
        unsafe {
            downcast::<IndexPath, _>(self.raw, NodeTag::T_IndexPath)
                .map(|it| IndexInfo::new(self.root, it.indexinfo))
        }
    }

    pub fn parameters(self) -> Option<Parameters<'p>> {
        // SAFETY: they are the path's.
        self.is_parameterized()
            .then(|| unsafe { Parameters::new(self.root, self.node().param_info) })
    }

    /// The expressions that it gives.
    pub fn outputs(self) -> impl Iterator<Item = Expr<'p>> {
        // SAFETY: every path has its target, which is a list of expressions.
        unsafe { items((*self.node().pathtarget).exprs).map(move |raw| Expr::new(self.root, raw)) }
    }

    /// Whether it gives the same expressions as another path, in the same order.
    pub fn has_columns_of(self, other: Self) -> bool {
        // SAFETY: every path has its target.
        let [own, others] = [self, other].map(|it| unsafe { (*it.node().pathtarget).exprs });
        // SAFETY: both are lists.
        unsafe { server!(equal(own.cast(), others.cast())) }
    }

    /// What sorting its rows would add to its cost, if only the first `limit` are wanted.
    /// `None` if `enable_sort` is off.
    pub fn sort_cost(self, limit: Option<f64>) -> Option<f64> {
        let (root, table, limit) = (self.root, self.node().parent, limit.unwrap_or(-1.0));
        // SAFETY: the query is being planned. A sort's cost does not depend on its keys.
        unsafe {
            let sort = server!(create_sort_path(root, table, self.raw, null_mut(), limit));
            pg_sys::enable_sort.then(|| (*sort).path.total_cost - self.total_cost())
        }
    }
}
