//! Where a connection has last seen the lowest nodes of an index, so that an insert needs no descent.
//!
//! These are only hints. An insert believes the catalog that it finds, which names its own level and keys.

use std::ops::Range;

use crate::data::{BlockNumber, Key, OwnedKey, Region};

#[derive(Default)]
pub struct KnownNodes {
    /// For each tree, nodes that do not overlap, in the order of key.
    trees: Vec<Vec<Known>>,
    bytes: usize,
}

struct Known {
    keys: Range<OwnedKey>,
    block: BlockNumber,
}

impl Known {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.keys.start.heap_bytes() + self.keys.end.heap_bytes()
    }
}

impl KnownNodes {
    /// About the memory that it takes.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub(crate) fn find(&self, region: Region, key: Key<'_>) -> Option<BlockNumber> {
        let nodes = self.trees.get(usize::from(region.number()))?;
        let node = nodes.get(nodes.partition_point(|node| node.keys.end.is_at_most(key)))?;
        node.keys.start.is_at_most(key).then_some(node.block)
    }

    /// Notes a node, in the place of all that it overlaps. Without memory for it, nothing is noted.
    pub(crate) fn learn(&mut self, region: Region, keys: Range<Key<'_>>, block: BlockNumber) {
        let tree = usize::from(region.number());
        self.trees.resize_with(self.trees.len().max(tree + 1), Vec::new);
        let nodes = &mut self.trees[tree];
        if keys.is_empty() || nodes.try_reserve(1).is_err() {
            return;
        }
        let first = nodes.partition_point(|node| node.keys.end.get() <= keys.start);
        let end = nodes.partition_point(|node| node.keys.start.get() < keys.end);
        let node = Known { keys: keys.start.to_owned()..keys.end.to_owned(), block };
        self.bytes += node.bytes();
        self.bytes -= nodes.splice(first..end, [node]).map(|old| old.bytes()).sum::<usize>();
    }
}
