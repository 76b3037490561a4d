//! The tree of the rows whose y is NULL. A flag in the root of the values lets scans skip it until
//! it has had an entry.

use super::TreeSet;
use crate::data::{Filter, OwnedValue, Query, Region, Result};
use crate::page::node::Node;
use crate::store::{Exclusive, Shared, Store};
use crate::tree::NodeWriter;

/// The part of a query that the tree of NULLs answers.
pub(super) fn filter(query: &Query) -> Option<Filter> {
    // Every word of y in that tree is 0.
    let y =
        query.y_null.then(|| (OwnedValue::default()..OwnedValue::default().successor()).into())?;
    Filter::new(Query {
        groups: query.groups.clone(),
        x: query.x.clone(),
        y,
        y_null: true,
        after_y: query.after_y.clone(),
    })
}

pub(crate) fn has_had_entries(set: &TreeSet<'_, impl Store>) -> Result<bool> {
    Ok(set.tree(Region::Values).root(Shared)?.catalog()?.index_has_nulls())
}

/// Must come before an insert gives the tree its first page.
pub(super) fn set_flag(set: &TreeSet<'_, impl Store>) -> Result<()> {
    if has_had_entries(set)? {
        return Ok(());
    }
    let values = set.tree(Region::Values);
    let mut root = NodeWriter::new(values.root(Exclusive)?)?;
    root.node.index_has_nulls = true;
    values.write_node(&mut root, &mut [])
}

pub(super) fn check_flag(set: &TreeSet<'_, impl Store>) -> Result<()> {
    // In this order, because the flag is set before the first page is made.
    let root = |region| Node::decode(&set.tree(region).root(Shared)?.catalog()?);
    let has_nulls = root(Region::Nulls)?.children.iter().any(|child| child.link.is_some());
    let values = root(Region::Values)?;
    values.number.ensure(values.index_has_nulls || !has_nulls, "a flag is wrong")
}
