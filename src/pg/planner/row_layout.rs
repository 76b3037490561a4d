//! Choosing the columns that a table's scans give one of our nodes.

use pgrx::pg_sys::{self, Oid};

use super::clause::Expr;
use super::table::Table;
use crate::pg::boundary::server;
use crate::pg::executor::OrderedColumn;
use crate::pg::items;

/// A value to sort by, in the default order of a type or its reverse.
#[derive(Clone, Copy)]
pub struct SortValue<'p> {
    pub value: Expr<'p>,
    /// The type whose operators compare it. The value must be stored as that type is.
    pub(super) type_oid: Oid,
    pub(super) collation: Oid,
    pub is_descending: bool,
    pub has_nulls_first: bool,
}

/// The columns of a row, in order.
pub struct RowLayout<'p>(Vec<Expr<'p>>);

impl<'p> RowLayout<'p> {
    /// The plain columns from which all that the query needs of a table can be computed.
    ///
    /// A `reltarget` can hold expressions, as in an arm of UNION ALL. A node that had only their results
    /// could not compute a sort key from the columns within them, which PostgreSQL may ask of it later.
    pub fn plain_columns(table: Table<'p>) -> Self {
        let mut layout = Self(Vec::new());
        // SAFETY: a relation has its target, which is a list of the query's expressions.
        let target = unsafe { Expr::new(table.root, (*table.node().reltarget).exprs.cast()) };
        target.columns().for_each(|column| _ = layout.place_of(column));
        layout
    }

    pub fn columns(&self) -> &[Expr<'p>] {
        &self.0
    }

    pub fn contains(&self, value: Expr<'p>) -> bool {
        self.0.iter().any(|it| it.equals(value))
    }

    /// The value is added unless the row has it.
    fn place_of(&mut self, value: Expr<'p>) -> usize {
        self.0.iter().position(|it| it.equals(value)).unwrap_or_else(|| {
            self.0.push(value);
            self.0.len() - 1
        })
    }

    /// The key for a node's plan data. Its value is added unless the row has it.
    pub fn sort_key(&mut self, key: SortValue<'p>) -> OrderedColumn {
        let [less, greater] = default_order(key.type_oid);
        OrderedColumn {
            position: self.place_of(key.value),
            operator: if key.is_descending { greater } else { less },
            collation: key.collation,
            has_nulls_first: key.has_nulls_first,
        }
    }
}

/// The operators `<` and `>` of a type's default order.
pub(super) fn default_order(type_oid: Oid) -> [Oid; 2] {
    // The type cache's own `<` is missing for a type such as `anyarray`, since it cannot tell the element type.
    // SAFETY: the type cache never frees an entry, and the other call only reads the catalogs.
    unsafe {
        let cached =
            &*server!(lookup_type_cache(type_oid, pg_sys::TYPECACHE_BTREE_OPFAMILY as i32));
        let (family, input) = (cached.btree_opf, cached.btree_opintype);
        [pg_sys::BTLessStrategyNumber, pg_sys::BTGreaterStrategyNumber]
            .map(|strategy| server!(get_opfamily_member(family, input, input, strategy as i16)))
    }
}

impl<'p> Expr<'p> {
    /// Each use of a plain column (a `Var`) within it.
    pub fn columns(self) -> impl Iterator<Item = Self> {
        let flags = pg_sys::PVC_RECURSE_AGGREGATES
            | pg_sys::PVC_RECURSE_WINDOWFUNCS
            | pg_sys::PVC_RECURSE_PLACEHOLDERS;
        // SAFETY: it is a node, and all that is found belongs to the same query.
        unsafe {
            items(server!(pull_var_clause(self.raw, flags as i32)))
                .map(move |raw| Self::new(self.root, raw))
        }
    }

    /// Its attribute number, if it is a plain column. System columns have negative numbers.
    pub fn column_number(self) -> Option<i16> {
        // SAFETY: the node is read as what its tag says.
        unsafe { crate::pg::downcast::<pg_sys::Var, _>(self.raw, pg_sys::NodeTag::T_Var) }
            .map(|column| column.varattno)
    }

    /// Whether it is a system column such as `xmax`, which a lock or a writer can change within one snapshot.
    pub fn is_changing_column(self) -> bool {
        let steady = [pg_sys::SelfItemPointerAttributeNumber, pg_sys::TableOidAttributeNumber];
        self.column_number().is_some_and(|it| it < 0 && !steady.contains(&it.into()))
    }
}

impl<'p> Table<'p> {
    /// The ascending order of `ctid`.
    pub fn by_row_address(self) -> SortValue<'p> {
        let (table, none) = (self.node().relid as i32, Oid::INVALID);
        let column = pg_sys::SelfItemPointerAttributeNumber as i16;
        SortValue {
            // SAFETY: every table has that column.
            value: unsafe {
                let address = server!(makeVar(table, column, pg_sys::TIDOID, -1, none, 0));
                Expr::new(self.root, address.cast())
            },
            type_oid: pg_sys::TIDOID,
            collation: none,
            is_descending: false,
            has_nulls_first: false,
        }
    }
}
