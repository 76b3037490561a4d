//! An index that only a [trial](super::trial) has. It is read from the very statement that the advisor would print.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexElem, IndexOptInfo, IndexStmt, Node, NodeTag, Oid};

use super::index::IndexInfo;
use super::path::set_cost_function;
use super::table::Table;
use super::trial::indexes_of_trial;
use crate::pg::boundary::server;
use crate::pg::report::server_text;
use crate::pg::unbound::transformIndexStmt;
use crate::pg::{alloc0, catalog, items, list};

/// The OID of a trial's index, by its place among them. PostgreSQL reads no catalog for a hypothetical
/// index, and is unlikely to have given one of the last OIDs to a real one.
pub fn oid_of(place: usize) -> Oid {
    Oid::from(u32::MAX - 1 - place as u32)
}

pub struct Hypothetical {
    /// See [`Table::indexed_table`].
    pub table: Oid,
    /// A CREATE INDEX for a B-tree or for our method, with default operator classes and collations.
    pub statement: String,
    /// The fraction of the rows that it holds, and the bytes that it takes for each of those.
    pub share: f64,
    pub bytes_per_entry: f64,
    pub assumed: Assumed,
}

/// What a real index has in its metapage.
#[derive(Clone)]
pub struct Assumed {
    /// For each column of the rank, whether it descends and whether its NULLs come first.
    pub rank: Vec<(bool, bool)>,
    pub has_boxes: bool,
    pub has_slabs: bool,
}

impl IndexInfo<'_> {
    /// For an index that has no pages. One that another extension has made up gets the default options.
    pub fn assumed(self) -> Assumed {
        // SAFETY: the query is being planned.
        let all = unsafe { indexes_of_trial(self.root) }.unwrap_or_default();
        let own = (0..all.len()).find(|&at| oid_of(at) == self.oid()).map(|at| &all[at]);
        own.map_or(
            Assumed { rank: vec![(false, false)], has_boxes: false, has_slabs: false },
            |it| it.assumed.clone(),
        )
    }
}

impl Table<'_> {
    /// The table on which a CREATE INDEX would reach it: the partitioned table or hypertable that the query names, or else itself.
    /// `None` if a user cannot index it.
    pub fn indexed_table(self) -> Option<Oid> {
        let (named, kinds) =
            (self.named_table().oid, [pg_sys::RELKIND_RELATION, pg_sys::RELKIND_MATVIEW]);
        // SAFETY: it only reads the catalogs.
        let is_partitioned =
            unsafe { server!(get_rel_relkind(named)) } as u8 == pg_sys::RELKIND_PARTITIONED_TABLE;
        let is_indexable = kinds.contains(&(self.entry().relkind as u8))
            && self.oid().to_u32() >= pg_sys::FirstNormalObjectId;
        is_indexable.then(|| {
            if is_partitioned || catalog::has_extension(c"timescaledb") {
                named
            } else {
                self.oid()
            }
        })
    }

    /// Gives it those indexes of its trial that are for this table. This is what `get_relation_info` does for real ones.
    #[inline]
    pub(super) fn add_hypothetical_indexes(self) {
        // SAFETY: the query is being planned, and no reference to the node is in use.
        unsafe {
            for (at, index) in indexes_of_trial(self.root).unwrap_or_default().iter().enumerate() {
                if self.indexed_table() == Some(index.table) {
                    (*self.raw).indexlist = server!(lappend(
                        self.node().indexlist,
                        self.describe(index, oid_of(at)).cast()
                    ));
                }
            }
        }
    }

    /// # Safety
    /// The table must have the columns that the statement names.
    unsafe fn describe(self, index: &Hypothetical, oid: Oid) -> *mut IndexOptInfo {
        // SAFETY: the text is one CREATE INDEX. Zeros are valid for the fields that are not set.
        unsafe {
            let text = server!(pstrdup(server_text(&index.statement).as_ptr()));
            let parsed = items::<pg_sys::RawStmt>(server!(pg_parse_query(text)))
                .next()
                .expect("there is a statement");
            assert!(pgrx::is_a((*parsed).stmt, NodeTag::T_IndexStmt));
            let statement: &IndexStmt =
                &*transformIndexStmt(self.oid(), (*parsed).stmt.cast(), text);
            let method = server!(get_index_am_oid(statement.accessMethod, false));
            let routine = &*server!(GetIndexAmRoutineByAmId(method, false));

            let keys: Vec<_> = items::<IndexElem>(statement.indexParams).map(|it| &*it).collect();
            let all = keys
                .iter()
                .copied()
                .chain(items::<IndexElem>(statement.indexIncludingParams).map(|it| &*it));
            let columns: Vec<_> = all.map(|it| self.value_of(it)).collect();
            let class = |&(_, value): &(i32, *mut Node)| {
                server!(GetDefaultOpClass(server!(exprType(value)), method))
            };
            let classes: Vec<_> = columns[..keys.len()].iter().map(class).collect();
            let descends = |key: &IndexElem| key.ordering == pg_sys::SortByDir::SORTBY_DESC;
            let has_nulls_first = |key: &IndexElem| match key.nulls_ordering {
                pg_sys::SortByNulls::SORTBY_NULLS_DEFAULT => descends(key),
                given => given == pg_sys::SortByNulls::SORTBY_NULLS_FIRST,
            };
            let entry = |(at, &(_, value)): (usize, &(i32, *mut Node))| {
                server!(makeTargetEntry(value.cast(), at as i16 + 1, null_mut(), false))
            };

            let info = alloc0::<IndexOptInfo>();
            (info.type_, info.indexoid, info.rel, info.relam) =
                (NodeTag::T_IndexOptInfo, oid, self.raw, method);
            (info.ncolumns, info.nkeycolumns) = (columns.len() as i32, keys.len() as i32);
            info.indexkeys = array(columns.iter().map(|it| it.0));
            info.indexcollations = array(columns.iter().map(|it| server!(exprCollation(it.1))));
            info.opfamily = array(classes.iter().map(|&it| server!(get_opclass_family(it))));
            info.opcintype = array(classes.iter().map(|&it| server!(get_opclass_input_type(it))));
            info.sortopfamily =
                if method == pg_sys::BTREE_AM_OID { info.opfamily } else { null_mut() };
            info.reverse_sort = array(keys.iter().map(|it| descends(it)));
            info.nulls_first = array(keys.iter().map(|it| has_nulls_first(it)));
            info.opclassoptions = array(columns.iter().map(|_| null_mut()));
            info.canreturn = array(columns.iter().map(|_| true));
            info.indexprs = list(columns.iter().filter(|it| it.0 == 0).map(|it| it.1));
            info.indextlist = list(columns.iter().enumerate().map(entry));
            if !statement.whereClause.is_null() {
                let predicate = server!(canonicalize_qual(
                    self.as_its_own(statement.whereClause).cast(),
                    false
                ));
                info.indpred = server!(make_ands_implicit(predicate));
            }
            (info.hypothetical, info.immediate, info.tuples) =
                (true, true, self.tuples() * index.share);
            info.pages =
                (info.tuples * index.bytes_per_entry / f64::from(pg_sys::BLCKSZ)) as u32 + 3;
            info.tree_height = f64::from(info.pages).log(300.0) as i32;
            (info.amcanorderbyop, info.amoptionalkey) =
                (routine.amcanorderbyop, routine.amoptionalkey);
            (info.amsearcharray, info.amsearchnulls) =
                (routine.amsearcharray, routine.amsearchnulls);
            (info.amhasgettuple, info.amhasgetbitmap) = (true, true);
            (info.amcanparallel, info.amcanmarkpos) =
                (routine.amcanparallel, routine.ammarkpos.is_some());
            set_cost_function(info, routine.amcostestimate);
            info
        }
    }

    /// A column's attribute number, which is 0 for an expression, and its value.
    unsafe fn value_of(self, column: &IndexElem) -> (i32, *mut Node) {
        // SAFETY: the caller has had the statement analysed for this table.
        unsafe {
            if column.name.is_null() {
                return (0, self.as_its_own(column.expr));
            }
            let number = server!(get_attnum(self.oid(), column.name));
            let (mut type_oid, mut modifier, mut collation) = (Oid::INVALID, 0, Oid::INVALID);
            server!(get_atttypetypmodcoll(
                self.oid(),
                number,
                &mut type_oid,
                &mut modifier,
                &mut collation
            ));
            (
                number.into(),
                server!(makeVar(
                    self.node().relid as i32,
                    number,
                    type_oid,
                    modifier,
                    collation,
                    0
                ))
                .cast(),
            )
        }
    }

    /// An expression of a CREATE INDEX, as the planner would have it.
    unsafe fn as_its_own(self, expression: *mut Node) -> *mut Node {
        // SAFETY: the caller has had the statement analysed for this table.
        unsafe {
            let expression = server!(eval_const_expressions(null_mut(), expression));
            server!(fix_opfuncids(expression));
            server!(ChangeVarNodes(expression, 1, self.node().relid as i32, 0));
            expression
        }
    }
}

/// An array in the current memory context.
fn array<T: Copy>(values: impl Iterator<Item = T>) -> *mut T {
    let values: Vec<_> = values.collect();
    // SAFETY: the chunk has room.
    unsafe {
        let chunk = server!(palloc(size_of_val(&values[..]))).cast::<T>();
        chunk.copy_from(values.as_ptr(), values.len());
        chunk
    }
}
