//! The auxiliary page of an EMPST node, which holds this epoch's violations.
//!
//! A list's claim is true of the list and this page together. An entry may be in both.

use super::append::add_to_page;
use super::{Locked, NodeWriter, Tree};
use crate::data::{Entry, Result};
use crate::page::catalog::Catalog;
use crate::page::entries::{Claim, EntryPage};
use crate::page::limits::TOO_LONG;
use crate::page::node::Node;
use crate::page::pack::Fit;
use crate::page::{Header, Kind, Link};
use crate::store::{Exclusive, LockMode, Shared, Store};

/// Locks the auxiliary page of a catalog that the caller has locked.
pub(crate) fn auxiliary<'s, S: Store, M: LockMode>(
    tree: &Tree<'s, S>,
    link: Link,
    level: u8,
    mode: M,
) -> Result<Locked<'s, S, M>> {
    tree.listed(link, Kind::Auxiliary, level, mode)
}

/// The entries in the auxiliary page of a catalog that the caller has locked.
pub(crate) fn violations<S: Store>(
    tree: &Tree<'_, S>,
    catalog: &Catalog<'_>,
) -> Result<Vec<Entry>> {
    let Some(link) = catalog.auxiliary() else { return Ok(Vec::new()) };
    let locked = auxiliary(tree, link, catalog.header.level, Shared)?;
    EntryPage::read(locked.number, &locked.page)?.entries()
}

/// Returns false if the page is too full.
pub(crate) fn add_to_auxiliary<S: Store>(
    tree: &Tree<'_, S>,
    link: Link,
    level: u8,
    entry: &Entry,
) -> Result<bool> {
    let mut locked = auxiliary(tree, link, level, Exclusive)?;
    Ok(EntryPage::read(locked.number, &locked.page)?.contains(entry)
        || add_to_page(tree, &mut locked, entry)?)
}

/// Records a violation. If there is no room for it, the epoch ends, and the caller's rebuild
/// finds the entry in the level below.
pub(crate) fn defer_violation<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    entry: &Entry,
) -> Result<()> {
    let node = &mut writer.node;
    if let Some(link) = node.auxiliary {
        if !add_to_auxiliary(tree, link, node.header.level, entry)? {
            node.tightenings = Node::MUST_REBUILD;
        }
        return Ok(());
    }
    let (link, mut page) = tree.allocate()?;
    let header = Header::new(Kind::Auxiliary, tree.region, node.header.level, link.stamp);
    let claim = Claim { keys: node.keys(0..node.children.len()), limit: None };
    let image = tree.capacity().pack(header, &claim, &[entry], Fit::Roomy, 100);
    let image = image.ok_or_else(|| link.block.corrupt(TOO_LONG))?;
    node.auxiliary = Some(link);
    tree.write_node(writer, &mut [(&mut page, &image)])
}

/// Every list must have been rebuilt or freed since the caller locked the catalog.
pub(crate) fn drop_auxiliary<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
) -> Result<()> {
    let Some(link) = writer.node.auxiliary.take() else { return Ok(()) };
    let locked = auxiliary(tree, link, writer.node.header.level, Exclusive)?;
    tree.write_node_and_free(writer, locked)
}
