//! The usual insert, which touches two pages whatever the size of the tree: a lowest node's catalog, and its buffer.
//!
//! The connection knows where the node is, and the node knows that nothing above it needs to hear of an entry
//! that its own bounds and top covers admit. See [`crate::tree::nested`].

use super::place::Place;
use super::violations::{Arrival, Covers};
use super::{Written, append_to};
use crate::data::{Entry, Result};
use crate::page::catalog::Catalog;
use crate::page::{Header, Kind};
use crate::store::{Shared, Store};
use crate::tree::Tree;

/// Returns `None`, having written nothing, if the insert must descend from the root.
#[inline]
pub(super) fn insert_by_shortcut<S: Store>(
    tree: &Tree<'_, S>,
    entry: &Entry,
) -> Result<Option<(Written, bool)>> {
    let key = entry.key();
    let known = tree.store.with_known_nodes(|nodes| nodes.find(tree.region, key));
    let Some(number) = known.flatten() else { return Ok(None) };
    let page = tree.store.lock(number, Shared)?;
    let Header { kind, region, level, .. } = Header::read(number, &page)?;
    if (kind, region, level) != (Kind::Catalog, tree.region, 1) {
        return Ok(None);
    }
    let catalog = Catalog::read(number, &page)?;
    if !catalog.is_nested() {
        return Ok(None);
    }
    let child = catalog.find(key)?;
    // Only the first and the last child can be the nearest to a key of another node.
    let is_inner = 0 < child && child + 1 < catalog.children.len();
    if !is_inner && !catalog.all_keys()?.contains(&key)
        || !catalog.admits(child, entry.rank_prefix())
    {
        return Ok(None);
    }
    let Ok(place) = Place::choose(tree, &catalog, child, key)? else { return Ok(None) };
    let arrival = Arrival { entry, is_buffered: matches!(place, Place::Buffer(_)) };
    if !Covers::of(&catalog).each_needing(tree, child, arrival, |_| Ok(false))? {
        return Ok(None);
    }
    let is_open = catalog.children[child].is_open();
    Ok(append_to(tree, place, entry)?.map(|written| (written, is_open)))
}
