//! A path of any kind.

use pgrx::pg_sys::{self, IndexPath, NodeTag};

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
        // SAFETY: the node is read as what its tag says.
        unsafe {
            let scan = downcast::<IndexPath, _>(self.raw, NodeTag::T_IndexPath)?;
            (!scan.indexorderbys.is_null()).then(|| IndexInfo::new(self.root, scan.indexinfo))
        }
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

    /// Whether it sorts this path, which it only compares with its own input.
    pub fn is_sort_of(self, input: Self) -> bool {
        // SAFETY: each node is read as what its tag says.
        unsafe {
            match self.node().type_ {
                NodeTag::T_SortPath | NodeTag::T_IncrementalSortPath => {
                    (*self.raw.cast::<pg_sys::SortPath>()).subpath == input.raw
                }
                NodeTag::T_ProjectionPath => self.driving_inputs()[0].is_sort_of(input),
                _ => false,
            }
        }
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

    /// A copy of a plain scan, which outlives the original if a better path has that freed.
    pub(super) fn copy_of_scan(self) -> Option<Self> {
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
                NodeTag::T_BitmapHeapPath => copy::<pg_sys::BitmapHeapPath>(self.raw),
                _ => return None,
            };
            Some(Self::new(self.root, raw))
        }
    }

    /// This path's rows with the order and the columns of another, of which so many will be taken.
    pub fn sorted_like(self, other: Self, limit: Option<f64>) -> Self {
        let pg_sys::Path { parent, pathkeys, pathtarget, .. } = *other.node();
        // SAFETY: both paths make the same rows, so this one has all that the other's columns need.
        unsafe {
            let mut sorted: *mut pg_sys::Path = server!(create_sort_path(
                self.root,
                parent,
                self.raw,
                pathkeys,
                limit.unwrap_or(-1.0)
            ))
            .cast();
            if !server!(equal((*(*sorted).pathtarget).exprs.cast(), (*pathtarget).exprs.cast())) {
                sorted =
                    server!(create_projection_path(self.root, parent, sorted, pathtarget)).cast();
            }
            Self::new(self.root, sorted)
        }
    }

    /// The same rows as an unordered index scan's, fetched in the table's order.
    pub fn through_bitmap(self, parameters: Option<Parameters<'p>>) -> Self {
        assert_eq!(self.node().type_, NodeTag::T_IndexPath);
        // SAFETY: the scan has those parameters, and a relation never frees an index path.
        unsafe {
            let outer =
                self.node().param_info.as_ref().map_or(std::ptr::null_mut(), |it| it.ppi_req_outer);
            let (table, loops) = (self.node().parent, parameters.map_or(1.0, Parameters::loops));
            Self::new(
                self.root,
                server!(create_bitmap_heap_path(self.root, table, self.raw, outer, loops, 0))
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
