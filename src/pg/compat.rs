//! Everything that differs between PostgreSQL 15, 16, 17 and 18.

use std::ffi::{CStr, c_void};

use pgrx::pg_sys;

use super::boundary::server;
use super::relation::Relation;
use super::unbound::server_function;

/// From 16 on, a bare boolean column is a condition for any family with boolean equality.
pub const MATCHES_ANY_BOOLEAN_FAMILY: bool = cfg!(not(feature = "pg15"));

/// Whether the relation's files were created by the current transaction.
#[inline]
pub fn has_new_storage(relation: &pg_sys::RelationData) -> bool {
    #[cfg(feature = "pg15")]
    let replaced = relation.rd_firstRelfilenodeSubid;
    #[cfg(not(feature = "pg15"))]
    let replaced = relation.rd_firstRelfilelocatorSubid;
    relation.rd_createSubid != 0 || replaced != 0
}

/// # Safety
/// The descriptor must have an attribute `at`, counting from 0, and must outlive the result.
#[inline]
pub unsafe fn attribute<'a>(
    descriptor: pg_sys::TupleDesc,
    at: usize,
) -> &'a pg_sys::FormData_pg_attribute {
    // SAFETY: the attributes end the descriptor; in 18, after as many compact ones.
    unsafe {
        #[cfg(feature = "pg18")]
        let first = (*descriptor).compact_attrs.as_ptr().add((*descriptor).natts as usize).cast();
        #[cfg(not(feature = "pg18"))]
        let first = (*descriptor).attrs.as_ptr();
        &*<*const pg_sys::FormData_pg_attribute>::add(first, at)
    }
}

pub fn vacuum_delay_point() {
    // SAFETY: callers hold no buffer lock.
    unsafe {
        #[cfg(feature = "pg18")]
        server!(vacuum_delay_point(false));
        #[cfg(not(feature = "pg18"))]
        server!(vacuum_delay_point());
    }
}

/// Raises "snapshot too old" if `old_snapshot_threshold` let VACUUM remove rows that the snapshot
/// needs from this page. The setting is gone in 17.
///
/// # Safety
/// The snapshot must be null or valid, and the page must be a locked page of the relation.
#[inline]
pub unsafe fn test_for_old_snapshot(
    snapshot: pg_sys::Snapshot,
    relation: pg_sys::Relation,
    page: pg_sys::Page,
) {
    #[cfg(any(feature = "pg15", feature = "pg16"))]
    // SAFETY: the caller's promise.
    unsafe {
        if pg_sys::old_snapshot_threshold >= 0 {
            pg_sys::TestForOldSnapshot(snapshot, relation, page);
        }
    }
    let _ = (snapshot, relation, page);
}

/// The columns of `pg_stat_all_indexes`.
#[derive(Clone, Copy)]
pub enum IndexCounter {
    /// `idx_scan`.
    Scans,
    /// `idx_tup_read`.
    EntriesRead,
    /// `idx_tup_fetch`.
    RowsFetched,
}

/// `pgstat_count_index_scan`, `pgstat_count_index_tuples` or `pgstat_count_heap_fetch`.
#[inline]
pub fn count(index: Relation, counter: IndexCounter, amount: u64) {
    let index = index.raw();
    // SAFETY: the index is open, and its counters exist once they are associated.
    unsafe {
        if (*index).pgstat_info.is_null() && (*index).pgstat_enabled {
            server!(pgstat_assoc_relation(index));
        }
        let Some(status) = (*index).pgstat_info.as_mut() else { return };
        #[cfg(feature = "pg15")]
        let total = match counter {
            IndexCounter::Scans => &mut status.t_counts.t_numscans,
            IndexCounter::EntriesRead => &mut status.t_counts.t_tuples_returned,
            IndexCounter::RowsFetched => &mut status.t_counts.t_tuples_fetched,
        };
        #[cfg(not(feature = "pg15"))]
        let total = match counter {
            IndexCounter::Scans => &mut status.counts.numscans,
            IndexCounter::EntriesRead => &mut status.counts.tuples_returned,
            IndexCounter::RowsFetched => &mut status.counts.tuples_fetched,
        };
        *total += amount as i64;
    }
}

/// Counts a scan in the statistics, and in 18 in the "Index Searches" of EXPLAIN.
///
/// # Safety
/// The scan must be open.
pub unsafe fn count_index_scan(scan: &mut pg_sys::IndexScanDescData) {
    // SAFETY: an open scan has an open index.
    unsafe {
        count(Relation::new(scan.indexRelation), IndexCounter::Scans, 1);
        #[cfg(feature = "pg18")]
        if let Some(instrument) = scan.instrument.as_mut() {
            instrument.nsearches += 1;
        }
    }
}

/// Defines an `ExecutorRun_hook` that calls `$before` with the query, and then the `$previous` hook.
/// The hook has one argument fewer in 18.
macro_rules! executor_run_hook {
    ($name:ident, $before:ident, $previous:expr) => {
        #[cfg(feature = "pg18")]
        $crate::pg::compat::executor_run_hook!($name, $before, $previous, count: u64);
        #[cfg(not(feature = "pg18"))]
        $crate::pg::compat::executor_run_hook!($name, $before, $previous, count: u64, once: bool);
    };
    ($name:ident, $before:ident, $previous:expr, $($argument:ident: $type:ty),*) => {
        unsafe extern "C-unwind" fn $name(
            query: *mut pg_sys::QueryDesc,
            direction: pg_sys::ScanDirection::Type,
            $($argument: $type),*
        ) {
            unsafe extern "C-unwind" {
                fn standard_ExecutorRun(
                    query: *mut pg_sys::QueryDesc,
                    direction: pg_sys::ScanDirection::Type,
                    $($argument: $type),*
                );
            }
            // SAFETY: the arguments are PostgreSQL's. This frame holds nothing else, so an error may skip it.
            unsafe {
                $before(query);
                $previous.unwrap_or(standard_ExecutorRun)(query, direction, $($argument),*)
            }
        }
    };
}
pub(super) use executor_run_hook;

type NodeVisitor = unsafe extern "C-unwind" fn(*mut pg_sys::PlanState, *mut c_void) -> bool;

/// `planstate_tree_walker`, which calls `visit` for each child and subplan of a node.
///
/// # Safety
/// The node must be valid, and `visit` must accept the context.
pub unsafe fn visit_children(
    node: *mut pg_sys::PlanState,
    visit: NodeVisitor,
    context: *mut c_void,
) {
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(feature = "pg15")]
        {
            server_function!(fn planstate_tree_walker(node: *mut pg_sys::PlanState, visit: NodeVisitor, context: *mut c_void) -> bool);
            planstate_tree_walker(node, visit, context);
        }
        #[cfg(not(feature = "pg15"))]
        server!(planstate_tree_walker_impl(node, Some(visit), context));
    }
}

type ExpressionVisitor = unsafe extern "C-unwind" fn(*mut pg_sys::Node, *mut c_void) -> bool;

/// `expression_tree_walker`, which calls `visit` for each direct part of an expression. Some may be null.
///
/// # Safety
/// The node must be valid, and `visit` must accept the context.
pub unsafe fn visit_parts(node: *mut pg_sys::Node, visit: ExpressionVisitor, context: *mut c_void) {
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(feature = "pg15")]
        {
            server_function!(fn expression_tree_walker(node: *mut pg_sys::Node, visit: ExpressionVisitor, context: *mut c_void) -> bool);
            expression_tree_walker(node, visit, context);
        }
        #[cfg(not(feature = "pg15"))]
        server!(expression_tree_walker_impl(node, Some(visit), context));
    }
}

/// An expression as it reads below all outer joins. See [`copy_nulling_marks`].
///
/// # Safety
/// It must be an expression of the query.
pub unsafe fn without_nulling_marks(
    root: &pg_sys::PlannerInfo,
    node: *mut pg_sys::Node,
) -> *mut pg_sys::Node {
    #[cfg(not(feature = "pg15"))]
    if !root.outer_join_rels.is_null() {
        // SAFETY: the caller's promise.
        return unsafe {
            server!(remove_nulling_relids(node, root.outer_join_rels, std::ptr::null()))
        };
    }
    let _ = root;
    node
}

/// The keys that an Aggregate compares, and the order that it needs. From 16 on, the planner drops keys that
/// cannot differ, and `group_pathkeys` may go on with the order of some aggregate's input.
///
/// # Safety
/// The query's scans and joins must have been planned.
pub unsafe fn grouping(root: &pg_sys::PlannerInfo) -> (*mut pg_sys::List, *mut pg_sys::List) {
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(feature = "pg15")]
        return ((*root.parse).groupClause, root.group_pathkeys);
        #[cfg(not(feature = "pg15"))]
        return (
            root.processed_groupClause,
            server!(list_copy_head(root.group_pathkeys, root.num_groupby_pathkeys)),
        );
    }
}

/// Makes an aggregate with an ORDER BY sort its own input, as it always does before 16.
pub fn forget_presorting(call: &mut pg_sys::Aggref) {
    #[cfg(not(feature = "pg15"))]
    {
        call.aggpresorted = false;
    }
    let _ = call;
}

/// Raises an error unless the user has the privileges on tables that a plan needs.
///
/// # Safety
/// The plan must be valid.
pub unsafe fn check_privileges(plan: &pg_sys::PlannedStmt) {
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(feature = "pg15")]
        server!(ExecCheckRTPerms(plan.rtable, true));
        #[cfg(not(feature = "pg15"))]
        server!(ExecCheckPermissions(plan.rtable, plan.permInfos, true));
    }
}

pub fn is_descending(pathkey: &pg_sys::PathKey) -> bool {
    #[cfg(feature = "pg18")]
    return pathkey.pk_cmptype == pg_sys::CompareType::COMPARE_GT;
    #[cfg(not(feature = "pg18"))]
    return pathkey.pk_strategy == pg_sys::BTGreaterStrategyNumber as i32;
}

/// Whether a setting such as `enable_seqscan` speaks against the path.
pub fn is_disabled(path: &pg_sys::Path) -> bool {
    #[cfg(feature = "pg18")]
    return path.disabled_nodes > 0;
    // SAFETY: a backend has one thread.
    #[cfg(not(feature = "pg18"))]
    return path.total_cost >= unsafe { pg_sys::disable_cost };
}

/// What a window function that only rises is compared with, where PostgreSQL stops at the first row beyond that.
///
/// # Safety
/// The window must be the call's.
pub unsafe fn bound_on_window_call(
    call: &pg_sys::WindowFunc,
    window: &pg_sys::WindowClause,
) -> Option<*mut pg_sys::Node> {
    let _ = (call, window);
    // SAFETY: each list holds what it is read as.
    unsafe {
        #[cfg(any(feature = "pg17", feature = "pg18"))]
        return super::items::<pg_sys::WindowFuncRunCondition>(call.runCondition)
            .next()
            .map(|it| (*it).arg.cast());
        #[cfg(any(feature = "pg15", feature = "pg16"))]
        return super::items::<pg_sys::OpExpr>(window.runCondition).find_map(|condition| {
            let sides: Vec<_> = super::items::<pg_sys::Node>((*condition).args).collect();
            let own = sides
                .iter()
                .position(|&side| server!(equal(side.cast(), std::ptr::from_ref(call).cast())))?;
            sides.get(1 - own).copied()
        });
    }
}

/// Whether the collation orders strings by their bytes.
pub fn collates_by_bytes(collation: pg_sys::Oid) -> bool {
    #[cfg(not(feature = "pg18"))]
    server_function!(fn lc_collate_is_c(collation: pg_sys::Oid) -> bool);
    /// The first fields of `pg_locale_struct`.
    #[cfg(feature = "pg18")]
    #[repr(C)]
    struct Locale {
        provider: std::ffi::c_char,
        deterministic: bool,
        collate_is_c: bool,
    }
    #[cfg(feature = "pg18")]
    server_function!(fn pg_newlocale_from_collation(collation: pg_sys::Oid) -> *const Locale);
    // SAFETY: both raise an error for a collation that does not exist.
    unsafe {
        #[cfg(feature = "pg18")]
        return (*pg_newlocale_from_collation(collation)).collate_is_c;
        #[cfg(not(feature = "pg18"))]
        return lc_collate_is_c(collation);
    }
}

/// Whether the current user owns the relation, or is a member of the role that does.
pub fn owns(relation: pg_sys::Oid) -> bool {
    // SAFETY: it raises an error for a relation that does not exist.
    unsafe {
        #[cfg(feature = "pg15")]
        return server!(pg_class_ownercheck(relation, server!(GetUserId())));
        #[cfg(not(feature = "pg15"))]
        return server!(object_ownercheck(
            pg_sys::RelationRelationId,
            relation,
            server!(GetUserId()),
        ));
    }
}

/// Whether the current user could `SELECT *` from the table.
pub fn may_select_every_column(table: pg_sys::Oid) -> bool {
    let (select, granted) = (pg_sys::ACL_SELECT as pg_sys::AclMode, pg_sys::AclResult::ACLCHECK_OK);
    // SAFETY: these only read the catalogs.
    unsafe {
        let user = server!(GetUserId());
        server!(pg_class_aclcheck(table, user, select)) == granted
            || server!(pg_attribute_aclcheck_all(
                table,
                user,
                select,
                pg_sys::AclMaskHow::ACLMASK_ALL,
            )) == granted
    }
}

/// In 17 and later, code that runs as a table's owner also gets a safe `search_path`.
pub fn restrict_search_path() {
    #[cfg(any(feature = "pg17", feature = "pg18"))]
    // SAFETY: callers have opened a GUC nesting level.
    unsafe {
        server!(RestrictSearchPath());
    }
}

/// # Safety
/// The file must be open.
pub unsafe fn write_file(file: *mut pg_sys::BufFile, bytes: &[u8]) {
    // SAFETY: it only reads the bytes, though 15 does not declare them const.
    unsafe { server!(BufFileWrite(file, bytes.as_ptr().cast::<c_void>() as _, bytes.len())) }
}

/// # Safety
/// The block must be registered, and the bytes must outlive the record's insertion.
#[inline]
pub unsafe fn register_block_data(block_id: u8, bytes: &[u8]) {
    // SAFETY: it only reads the bytes, though not every version declares them const.
    unsafe { server!(XLogRegisterBufData(block_id, bytes.as_ptr() as _, bytes.len() as _)) }
}

/// In 17 and later, PostgreSQL offers parallel workers only to methods that ask.
pub fn allow_parallel_build(routine: &mut pg_sys::IndexAmRoutine) {
    #[cfg(any(feature = "pg17", feature = "pg18"))]
    {
        routine.amcanbuildparallel = true;
    }
    let _ = routine;
}

/// From 18 on, PostgreSQL looks along `dynamic_library_path` even for a function in `$libdir` whose
/// library is loaded, as the handler's is when a worker opens the index. So this adds the library's
/// directory to that path, until the worker's transaction ends.
pub fn let_worker_find_functions_of(library: &CStr) {
    let directory = library.to_bytes().rsplitn(2, |&byte| byte == b'/').nth(1);
    let (true, Some(directory)) = (cfg!(feature = "pg18"), directory) else { return };
    let name = c"dynamic_library_path".as_ptr();
    // SAFETY: the setting exists, and its new value is copied. Parallel mode allows `GUC_ACTION_SAVE`.
    unsafe {
        let old = CStr::from_ptr(server!(GetConfigOption(name, false, false))).to_bytes();
        let new = [old, if old.is_empty() { b"" } else { b":" }, directory, b"\0"].concat();
        server!(set_config_option(
            name,
            new.as_ptr().cast(),
            pg_sys::GucContext::PGC_SUSET,
            pg_sys::GucSource::PGC_S_SESSION,
            pg_sys::GucAction::GUC_ACTION_SAVE,
            true,
            0,
            false,
        ));
    }
}

/// How many workers a build may use. Before 17, PostgreSQL works this out only for B-trees.
///
/// # Safety
/// The relations must be those of the build that `info` describes.
pub unsafe fn build_workers(
    table: pg_sys::Oid,
    index: pg_sys::Oid,
    info: &pg_sys::IndexInfo,
) -> i32 {
    if cfg!(any(feature = "pg17", feature = "pg18")) {
        return info.ii_ParallelWorkers;
    }
    // SAFETY: the caller holds locks on both relations.
    unsafe {
        // A rebuild after an in-place TRUNCATE may run at commit, with no snapshot.
        let may_plan = server!(ActiveSnapshotSet()) && !server!(IsInParallelMode());
        if may_plan { server!(plan_create_index_workers(table, index)) } else { 0 }
    }
}

/// The expression of a virtual generated column, which 18 has and does not store.
///
/// # Safety
/// The attribute must be one of the open table's.
pub unsafe fn virtual_column(
    table: pg_sys::Relation,
    attribute: &pg_sys::FormData_pg_attribute,
) -> Option<*mut pg_sys::Expr> {
    #[cfg(feature = "pg18")]
    if attribute.attgenerated as u8 == pg_sys::ATTRIBUTE_GENERATED_VIRTUAL {
        // SAFETY: the caller's promise.
        return Some(
            unsafe { server!(build_generation_expression(table, attribute.attnum.into())) }.cast(),
        );
    }
    let _ = (table, attribute);
    None
}

pub fn may_use_schema(schema: pg_sys::Oid) -> bool {
    let usage = pg_sys::ACL_USAGE as pg_sys::AclMode;
    // SAFETY: it raises an error for a schema that does not exist.
    let result = unsafe {
        #[cfg(feature = "pg15")]
        let result = server!(pg_namespace_aclcheck(schema, server!(GetUserId()), usage));
        #[cfg(not(feature = "pg15"))]
        let result = server!(object_aclcheck(
            pg_sys::NamespaceRelationId,
            schema,
            server!(GetUserId()),
            usage
        ));
        result
    };
    result == pg_sys::AclResult::ACLCHECK_OK
}

/// Where each column of a parent table is in its child.
///
/// # Safety
/// The child must have every column of the parent.
pub unsafe fn map_columns(
    child: pg_sys::TupleDesc,
    parent: pg_sys::TupleDesc,
) -> *mut pg_sys::AttrMap {
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(feature = "pg15")]
        return server!(build_attrmap_by_name(child, parent));
        #[cfg(not(feature = "pg15"))]
        return server!(build_attrmap_by_name(child, parent, false));
    }
}

/// `make_simple_restrictinfo`.
///
/// # Safety
/// The clause must be a boolean expression of the query, and not an AND.
pub unsafe fn restriction_of(
    root: *mut pg_sys::PlannerInfo,
    clause: *mut pg_sys::Expr,
) -> *mut pg_sys::RestrictInfo {
    let none = std::ptr::null_mut();
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(feature = "pg15")]
        return server!(make_restrictinfo(root, clause, true, false, false, 0, none, none, none));
        #[cfg(not(feature = "pg15"))]
        return server!(make_restrictinfo(
            root, clause, true, false, false, false, 0, none, none, none
        ));
    }
}

/// Whether a role may call a function. `ACL_ID_PUBLIC` stands for every role.
pub fn may_execute(function: pg_sys::Oid, role: pg_sys::Oid) -> bool {
    let execute = pg_sys::ACL_EXECUTE as pg_sys::AclMode;
    // SAFETY: it raises an error for a function that does not exist.
    let result = unsafe {
        #[cfg(feature = "pg15")]
        let result = server!(pg_proc_aclcheck(function, role, execute));
        #[cfg(not(feature = "pg15"))]
        let result = server!(object_aclcheck(pg_sys::ProcedureRelationId, function, role, execute));
        result
    };
    result == pg_sys::AclResult::ACLCHECK_OK
}

/// Gives a `Var` or a `PlaceHolderVar` the marks of another copy of it. From 16 on, these list the outer joins
/// that can have made it NULL, and `setrefs.c` matches a node's expressions with its row only if they agree.
///
/// # Safety
/// Both must be nodes of the same one of those kinds.
pub unsafe fn copy_nulling_marks(to: *mut pg_sys::Node, from: *mut pg_sys::Node) {
    #[cfg(not(feature = "pg15"))]
    // SAFETY: the caller's promise.
    unsafe {
        if pgrx::is_a(to, pg_sys::NodeTag::T_Var) {
            (*to.cast::<pg_sys::Var>()).varnullingrels =
                (*from.cast::<pg_sys::Var>()).varnullingrels;
        } else {
            (*to.cast::<pg_sys::PlaceHolderVar>()).phnullingrels =
                (*from.cast::<pg_sys::PlaceHolderVar>()).phnullingrels;
        }
    }
    let _ = (to, from);
}

/// Gives a path the disabled nodes of its inputs. Before 18 they are part of the inputs' costs.
pub fn count_disabled_inputs<'a>(
    path: &mut pg_sys::Path,
    inputs: impl Iterator<Item = &'a pg_sys::Path>,
) {
    #[cfg(feature = "pg18")]
    {
        path.disabled_nodes = inputs.map(|input| input.disabled_nodes).sum();
    }
    #[cfg(not(feature = "pg18"))]
    let _ = (path, inputs);
}

/// Whether a table's column has a NOT NULL constraint that holds. In 18, one can be NOT VALID.
///
/// # Safety
/// The table must be the relation's, and must have an attribute with this number.
pub unsafe fn is_never_null(relation: &pg_sys::RelOptInfo, table: Relation, number: i16) -> bool {
    let _ = (relation, table);
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(feature = "pg18")]
        return server!(bms_is_member(number.into(), relation.notnullattnums));
        #[cfg(not(feature = "pg18"))]
        return attribute(table.data().rd_att, number as usize - 1).attnotnull;
    }
}
