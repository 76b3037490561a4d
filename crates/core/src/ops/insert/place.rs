//! Choosing the page that an entry goes to: its bucket, or the insert buffer of its lowest node.

use crate::data::{Entry, Key, Result, compare_bytes};
use crate::page::buffer::Buffer;
use crate::page::catalog::Catalog;
use crate::page::entries::EntryPage;
use crate::page::node::FEW_EDGES;
use crate::page::{Append, Link};
use crate::store::{Exclusive, Store};
use crate::tree::drain::is_nearly_full;
use crate::tree::nested::note_if_nested;
use crate::tree::{Locked, Tree};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Bucket(Link),
    Buffer(Link),
}

/// A page that must be made before an entry has a place.
#[derive(Clone, Copy)]
pub(super) enum Missing {
    Child,
    Buffer,
}

/// A locked page and the bytes that would add an entry to it.
pub(super) struct Prepared<'s, S: Store + 's> {
    pub locked: Locked<'s, S, Exclusive>,
    pub append: Append,
    /// Whether the page is a buffer that should be drained next.
    pub calls_for_drain: bool,
}

impl Place {
    /// `catalog` is the lowest that owns `key`, and `child` is the one whose range holds it.
    #[inline(always)]
    pub fn choose<S: Store>(
        tree: &Tree<'_, S>,
        catalog: &Catalog<'_>,
        child: usize,
        key: Key<'_>,
    ) -> Result<std::result::Result<Self, Missing>> {
        let slot = &catalog.children[child];
        let Some(bucket) = slot.link() else { return Ok(Err(Missing::Child)) };
        if slot.is_open() && !catalog.has_many_open_children() {
            return Ok(Ok(Self::Bucket(bucket)));
        }
        if let Some(buffer) = catalog.buffer() {
            return Ok(Ok(Self::Buffer(buffer)));
        }
        // A tree of one node has so few pages that they stay cached.
        let is_direct = !tree.shape.has_buffers()
            || catalog.number == tree.region.root()
            || may_open(catalog, child, key)?;
        Ok(if is_direct { Ok(Self::Bucket(bucket)) } else { Err(Missing::Buffer) })
    }

    /// Locks the page, whose catalog the caller has locked. `None` if the entry needs more room or a wider frame.
    #[inline(always)]
    pub fn prepare<'s, S: Store>(
        self,
        tree: &Tree<'s, S>,
        entry: &Entry,
    ) -> Result<Option<Prepared<'s, S>>> {
        let (locked, append, calls_for_drain);
        match self {
            Self::Bucket(link) => {
                locked = tree.child(link, 0, Exclusive)?;
                let page = EntryPage::read(link.block, &locked.page)?;
                (append, calls_for_drain) = (page.append(entry, tree.shape.max_rows.into()), false);
            }
            Self::Buffer(link) => {
                locked = tree.buffer(link, 1, Exclusive)?;
                let buffer = Buffer::read(link.block, &locked.page)?;
                let max_rows = tree.capacity().of_buffer(1).max_rows;
                append = buffer.rows.append(entry, max_rows);
                calls_for_drain = is_nearly_full(&buffer, max_rows);
            }
        }
        Ok(append.map(|append| Prepared { locked, append, calls_for_drain }))
    }
}

/// Whether a child holds the end of the key's group, and few others hold such an end. A build leaves every child
/// closed, and appends should not give the node a buffer before their bucket has split and opened.
fn may_open(catalog: &Catalog<'_>, child: usize, key: Key<'_>) -> Result<bool> {
    if compare_bytes(key.group, catalog.start(child + 1)?.group).is_eq() {
        return Ok(false);
    }
    let mut edges = 0;
    for child in 0..catalog.children.len() {
        let keys = catalog.keys(child..child + 1)?;
        edges += usize::from(compare_bytes(keys.start.group, keys.end.group).is_ne());
    }
    Ok(edges <= FEW_EDGES)
}

/// Gives the lowest node that owns `key` an empty buffer, unless it has one by now.
pub(super) fn create_buffer<S: Store>(tree: &Tree<'_, S>, key: Key<'_>) -> Result<()> {
    let Some(mut writer) = tree.lock_node(key, 1)?.filter(|it| it.node.buffer.is_none()) else {
        return Ok(());
    };
    tree.add_buffer(&mut writer, &[])?;
    drop(writer);
    note_if_nested(tree, key)
}
