//! Matching an index of a child table with one of its parent.

use pgrx::pg_sys;

use super::boundary::server;
use super::compat;
use super::owner::as_owner;
use super::relation::Relation;

/// An index and its table.
pub type Indexed = (Relation, Relation);

/// Whether two indexes have the same method, key columns, operator families, collations and
/// predicate. Their INCLUDE columns may differ. The one's table must descend from the other's.
pub fn indexes_match((child, child_table): Indexed, (parent, parent_table): Indexed) -> bool {
    // SAFETY: all four are open, and each description is a fresh copy.
    unsafe {
        let [child_info, parent_info] =
            [(child, child_table), (parent, parent_table)].map(|(index, table)| {
                let info = as_owner(table, || server!(BuildIndexInfo(index.raw())));
                (*info).ii_NumIndexAttrs = (*info).ii_NumIndexKeyAttrs;
                (*info).ii_ExclusionOps = std::ptr::null_mut();
                info
            });
        let columns = compat::map_columns(child_table.data().rd_att, parent_table.data().rd_att);
        let [child, parent]: [pg_sys::RelationData; 2] = [*child.data(), *parent.data()];
        server!(CompareIndexInfo(
            child_info,
            parent_info,
            child.rd_indcollation,
            parent.rd_indcollation,
            child.rd_opfamily,
            parent.rd_opfamily,
            columns
        ))
    }
}
