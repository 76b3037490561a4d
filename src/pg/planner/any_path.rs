//! A path of any kind.

use pgrx::pg_sys::{self, IndexPath, NodeTag};

use super::clause::Restriction;
use super::index::IndexInfo;
use super::join::Parameters;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::memory::alloc0;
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

    /// It must not have been added to a relation yet.
    pub fn set_costs(self, startup: f64, total: f64) {
        // SAFETY: no reference to the node is in use.
        unsafe { ((*self.raw).startup_cost, (*self.raw).total_cost) = (startup, total) }
    }

    pub fn rows(self) -> f64 {
        self.node().rows
    }

    /// As for [`Self::set_costs`].
    pub fn set_rows(self, rows: f64) {
        // SAFETY: no reference to the node is in use.
        unsafe { (*self.raw).rows = super::clamp_rows(rows) }
    }

    /// Whether a setting such as `enable_seqscan` speaks against it.
    pub fn is_disabled(self) -> bool {
        compat::is_disabled(self.node())
    }

    pub fn is_parameterized(self) -> bool {
        !self.node().param_info.is_null()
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
            items::<pg_sys::IndexClause>((*scan.raw.cast::<IndexPath>()).indexclauses)
                .map(move |it| Restriction::new(self.root, (*it).rinfo))
        };
        self.index_scans().into_iter().flat_map(of).collect()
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

    /// Whether it gives `xmax`, `cmin` or `cmax`, which a lock or a writer can change within one snapshot.
    pub fn has_changing_columns(self) -> bool {
        use pg_sys::{
            MaxCommandIdAttributeNumber, MaxTransactionIdAttributeNumber,
            MinCommandIdAttributeNumber,
        };
        let changing = [
            MaxTransactionIdAttributeNumber,
            MinCommandIdAttributeNumber,
            MaxCommandIdAttributeNumber,
        ];
        let flags = pg_sys::PVC_RECURSE_AGGREGATES
            | pg_sys::PVC_RECURSE_WINDOWFUNCS
            | pg_sys::PVC_RECURSE_PLACEHOLDERS;
        // SAFETY: with those flags it finds only variables.
        unsafe {
            let columns =
                server!(pull_var_clause((*self.node().pathtarget).exprs.cast(), flags as i32));
            items::<pg_sys::Var>(columns).any(|it| changing.contains(&(*it).varattno.into()))
        }
    }

    /// A copy of a plain scan or a sort, which outlives the original if a better path has that freed.
    pub fn copy(self) -> Option<Self> {
        unsafe fn copy<T: Copy>(path: *mut pg_sys::Path) -> *mut pg_sys::Path {
            // SAFETY: the caller has read the tag.
            unsafe {
                let copy = alloc0::<T>();
                *copy = *path.cast();
                std::ptr::from_mut(copy).cast()
            }
        }
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let raw = match self.node().type_ {
                NodeTag::T_Path => copy::<pg_sys::Path>(self.raw),
                NodeTag::T_IndexPath => copy::<IndexPath>(self.raw),
                NodeTag::T_SortPath => copy::<pg_sys::SortPath>(self.raw),
                NodeTag::T_ProjectionPath => copy::<pg_sys::ProjectionPath>(self.raw),
                NodeTag::T_GatherMergePath => copy::<pg_sys::GatherMergePath>(self.raw),
                NodeTag::T_BitmapHeapPath => copy::<pg_sys::BitmapHeapPath>(self.raw),
                _ => return None,
            };
            Some(Self::new(self.root, raw))
        }
    }

    /// This scan's rows in the order of another's, or in the query's whole order, of which so many will be taken.
    pub fn sorted(self, like: Option<Self>, limit: Option<f64>) -> Self {
        // SAFETY: the query is being planned, and a sort is only costed until it is chosen.
        unsafe {
            let keys = like.map_or((*self.root).query_pathkeys, |it| it.node().pathkeys);
            Self::new(
                self.root,
                server!(create_sort_path(
                    self.root,
                    self.node().parent,
                    self.raw,
                    keys,
                    limit.unwrap_or(-1.0)
                ))
                .cast(),
            )
        }
    }

    /// The rows of an unordered index scan, fetched in the table's order.
    pub fn through_bitmap(self) -> Self {
        assert_eq!(self.node().type_, NodeTag::T_IndexPath);
        let (outer, loops) = self
            .parameters()
            .map_or((std::ptr::null_mut(), 1.0), |it| (it.node().ppi_req_outer, it.loops()));
        // SAFETY: a relation never frees an index path.
        unsafe {
            Self::new(
                self.root,
                server!(create_bitmap_heap_path(
                    self.root,
                    self.node().parent,
                    self.raw,
                    outer,
                    loops,
                    0
                ))
                .cast(),
            )
        }
    }

    /// Offers it to its relation, which may free it.
    pub fn add(self) {
        // SAFETY: the path was made for that relation.
        unsafe { server!(add_path(self.node().parent, self.raw)) }
    }
}
