//! The main paper's second solution (§6.1).
//!
//! Buckets are level 0 of a tree whose degrees grow doubly exponentially. Each node above them
//! holds the highest entry of its subtree that no ancestor holds, and that entry is in no bucket.
//! This file keeps that heap in order, `balance` keeps the weights, and `query` reads.

mod balance;
mod query;
mod range_maxima;

use std::cmp::Ordering;

use query::Window;
use range_maxima::RangeMaxima;

use super::ThreeSided;
use super::bucket_row::BucketRow;
use super::search::three_sided;
use crate::Key;
use crate::budget::bytes_of;
use crate::parts::distinct::Distinct;
use crate::parts::slab::{Id, Slab};
use crate::parts::values::{Entry, Values, height, key, owned_height};

/// The comparisons that each update earns for rebuilding tables.
const CREDIT_PER_UPDATE: usize = 16;

/// A weight-balanced exponential tree with range maxima, over an interpolation search tree.
///
/// If x is smooth and removals are random, a query takes O(log log n + t) expected time for t
/// matches, and an update O(log log n) expected amortized time. On other data an update takes
/// O(log n) amortized, and a query at most a logarithm for each match.
///
/// ```
/// use threesided_memory::{ExponentialTree, OrderedFloat, ThreeSided, ThreeSidedMut};
///
/// let mut peaks = ExponentialTree::new();
/// peaks.insert(OrderedFloat(6.86), 4806, "Mont Blanc");
/// peaks.insert(OrderedFloat(7.66), 4478, "Matterhorn");
/// peaks.insert(OrderedFloat(12.69), 3798, "Grossglockner");
/// let east = peaks.query(OrderedFloat(7.0).., 4000..);
/// assert!(east.map(|peak| *peak.2).eq(["Matterhorn"]));
/// ```
#[derive(Clone)]
pub struct ExponentialTree<X, Y, V = ()> {
    row: BucketRow<X, Y, V, Link>,
    nodes: Slab<Node<X, Y, V>>,
    root: Id,
    /// The nodes whose tables wait to be rebuilt. Some may have been removed since.
    stale: Vec<Id>,
    credit: usize,
    len: usize,
}

/// A child's parent, and its index there.
#[derive(Clone, Copy, Default)]
struct Link {
    parent: Id,
    index: u32,
}

#[derive(Clone)]
struct Node<X, Y, V> {
    /// The children of a node at level 1 are buckets.
    level: usize,
    link: Option<Link>,
    /// The number of buckets below.
    weight: u64,
    children: Vec<Id>,
    /// The height of each child's own entry, which for a bucket is its highest.
    heights: RangeMaxima<(Y, X)>,
    is_stale: bool,
    /// This is `None` only if there are no entries below.
    held: Option<Entry<X, Y, V>>,
}

/// Where an entry is: the bucket where its key belongs, and what holds it.
#[derive(Clone, Copy)]
pub enum Place {
    InBucket(Id, usize),
    InNode(Id, Id),
}

three_sided!(ExponentialTree, X: Key);

impl<X: Key, Y: Ord + Clone, V> ExponentialTree<X, Y, V> {
    fn window<R>(&self, range: R) -> Window<'_, X, Y, V, R> {
        Window { tree: self, range }
    }

    fn bytes(&self) -> usize {
        let nodes = self.nodes.memory_bytes(|node| {
            let held = node.held.as_ref().map_or(0, |entry| entry.2.memory_bytes());
            bytes_of(&node.children) + node.heights.memory_bytes() + held
        });
        self.row.memory_bytes() + nodes + bytes_of(&self.stale)
    }

    /// The links from a bucket up to the root.
    #[inline]
    fn links(&self, bucket: Id) -> impl Iterator<Item = Link> {
        std::iter::successors(Some(self.row[bucket].note), |link| self.nodes[link.parent].link)
    }

    /// The highest ancestor of a bucket whose entry is no higher than the given height.
    #[inline]
    fn highest_outranked(&self, bucket: Id, own: (&Y, &X)) -> Option<Id> {
        let is_outranked = |node: &Id| self.nodes[*node].held.as_ref().map(height) <= Some(own);
        self.links(bucket).map(|link| link.parent).take_while(is_outranked).last()
    }

    fn mark_stale(&mut self, node: Id) {
        if !std::mem::replace(&mut self.nodes[node].is_stale, true) {
            self.stale.push(node);
        }
    }

    fn set_height(&mut self, link: Link, height: Option<(Y, X)>) {
        self.nodes[link.parent].heights.set(link.index as usize, height);
        self.mark_stale(link.parent);
    }

    fn replace_held(&mut self, node: Id, entry: Option<Entry<X, Y, V>>) -> Option<Entry<X, Y, V>> {
        if let Some(link) = self.nodes[node].link {
            self.set_height(link, entry.as_ref().map(owned_height));
        }
        std::mem::replace(&mut self.nodes[node].held, entry)
    }

    fn publish_top(&mut self, bucket: Id) {
        self.set_height(self.row[bucket].note, self.row[bucket].bucket.top().map(owned_height));
    }

    fn remove_from_bucket(&mut self, bucket: Id, at: usize) -> Entry<X, Y, V> {
        let was_top = self.row[bucket].bucket.top_index() == Some(at);
        let entry = self.row[bucket].bucket.remove(at);
        if was_top {
            self.publish_top(bucket);
        }
        entry
    }

    /// Takes a node's entry out, and refills the node from its highest child. This is the paper's
    /// "bubble down" of an empty slot.
    fn take_held(&mut self, at: Id) -> Option<Entry<X, Y, V>> {
        let node = &self.nodes[at];
        let child = node.children[node.heights.highest(0..node.children.len())];
        let next = match node.level {
            1 => self.row[child].bucket.top_index().map(|top| self.remove_from_bucket(child, top)),
            _ => self.take_held(child),
        };
        self.replace_held(at, next)
    }

    /// Puts an entry into the heap, and returns the bucket that has grown. Each entry that it
    /// displaces moves one level towards its own bucket, which is the paper's "swap down".
    #[inline]
    fn place(&mut self, (mut bucket, mut at): (Id, usize), mut entry: Entry<X, Y, V>) -> Id {
        let mut target = self.highest_outranked(bucket, height(&entry));
        while let Some(node) = target {
            let Some(displaced) = self.replace_held(node, Some(entry)) else { return bucket };
            entry = displaced;
            (bucket, at) = self.gap(key(&entry));
            target = self.links(bucket).map(|it| it.parent).take_while(|&it| it != node).last();
        }
        self.row[bucket].bucket.insert(at, entry);
        if self.row[bucket].bucket.top_index() == Some(at) {
            self.publish_top(bucket);
        }
        bucket
    }

    /// Where a key that is in no bucket would go.
    fn gap(&self, key: (&X, &Y)) -> (Id, usize) {
        let bucket = self.row.locate(key);
        (bucket, self.row[bucket].bucket.find(key).expect_err("keys are distinct"))
    }

    /// Rebuilds the stale tables that the updates so far have paid for.
    #[inline]
    fn rebuild_tables(&mut self) {
        self.credit = self.credit.saturating_add(CREDIT_PER_UPDATE).min(self.len.max(1 << 12));
        while let Some(&at) = self.stale.last() {
            if let Some(node) = self.nodes.get_mut(at).filter(|node| node.is_stale) {
                let Some(left) = self.credit.checked_sub(node.heights.table_cost()) else { return };
                node.heights.build_table();
                (node.is_stale, self.credit) = (false, left);
            }
            self.stale.pop();
        }
    }
}

impl<X: Key, Y: Ord + Clone, V> Distinct<X, Y, V> for ExponentialTree<X, Y, V> {
    type Place = Place;
    type Gap = (Id, usize);

    fn from_entries(entries: Vec<Entry<X, Y, V>>, len: usize) -> Self {
        let (row, nodes) = (BucketRow::from_sorted(entries), Slab::with_capacity(0));
        let mut tree = Self { row, nodes, root: 0, stale: Vec::new(), credit: len, len };
        tree.build_levels();
        tree.rebuild_tables();
        tree
    }

    fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>> {
        self.row.into_entries().chain(self.nodes.into_items().filter_map(|node| node.held))
    }

    fn len_mut(&mut self) -> &mut usize {
        &mut self.len
    }

    #[inline]
    fn find(&self, x: &X, y: &Y) -> Result<Place, (Id, usize)> {
        let bucket = self.row.locate((x, y));
        let at = match self.row[bucket].bucket.find((x, y)) {
            Ok(at) => return Ok(Place::InBucket(bucket, at)),
            Err(at) => at,
        };
        for Link { parent, .. } in self.links(bucket) {
            match self.nodes[parent].held.as_ref().map(height).cmp(&Some((y, x))) {
                Ordering::Less => continue,
                Ordering::Equal => return Ok(Place::InNode(bucket, parent)),
                Ordering::Greater => break,
            }
        }
        Err((bucket, at))
    }

    fn values_mut(&mut self, place: Place) -> &mut Values<V> {
        match place {
            Place::InBucket(bucket, at) => self.row[bucket].bucket.values_mut(at),
            Place::InNode(_, node) => &mut self.nodes[node].held.as_mut().expect("it was found").2,
        }
    }

    #[inline]
    fn insert_entry(&mut self, gap: (Id, usize), entry: Entry<X, Y, V>) {
        let bucket = self.place(gap, entry);
        self.split_if_full(bucket);
        self.rebuild_tables();
    }

    #[inline]
    fn remove_entry(&mut self, place: Place, _: &X, _: &Y) -> Values<V> {
        let (bucket, entry) = match place {
            Place::InBucket(bucket, at) => (bucket, self.remove_from_bucket(bucket, at)),
            Place::InNode(bucket, node) => (bucket, self.take_held(node).expect("it was found")),
        };
        self.merge_if_small(bucket);
        self.rebuild_tables();
        entry.2
    }
}
