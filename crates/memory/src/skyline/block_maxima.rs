//! The range skyline of Kejlberg-Rasmussen, Tsakalidis and Tsichlas (§4).
//!
//! Each subtree's skyline is a persistent catenable queue, which is the catenation of its
//! children's. A query catenates the queues of the subtrees that make up its range, and pops.

use std::ops::{Range, RangeBounds};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::wide_tree::{Node, Nodes, Summary, WideTree};
use super::{RangeSkyline, range_skyline};
use crate::CatenableQueue;
use crate::parts::distinct::Distinct;
use crate::parts::slab::{Id, Slab};
use crate::parts::values::{Entry, Values, key};

/// A tree of catenable queues, whose skylines lie in blocks of `B` to `2B` points.
///
/// The skyline of a range reads O(log n + t / B) blocks for t points, and an update O(log n), both
/// in the worst case. The blocks are in memory, and [`block_reads`](Self::block_reads) counts what
/// a disk would read. An update copies O(B log n) keys.
///
/// ```
/// use threesided_memory::{BlockMaximaTree, RangeSkyline};
///
/// let slope: BlockMaximaTree<i32, i32> = (0..10_000).map(|x| (x, -x, ())).collect();
/// let before = slope.block_reads();
/// assert_eq!(slope.skyline(.., ..).count(), 10_000);
/// assert!(slope.block_reads() - before < 1000);
/// ```
#[derive(Clone)]
pub struct BlockMaximaTree<X: Ord + Clone, Y: Ord + Clone, V = (), const B: usize = 64> {
    tree: WideTree<X, Y, Id, Queues<B>>,
    /// The queues copy their items, so they hold ids into this, and no values.
    entries: Slab<Entry<X, Y, V>>,
    search_reads: Counter,
    len: usize,
}

#[derive(Default)]
struct Counter(AtomicU64);

impl Counter {
    #[inline]
    fn add(&self, reads: u64) {
        if reads > 0 {
            self.0.fetch_add(reads, Relaxed);
        }
    }
}

impl Clone for Counter {
    fn clone(&self) -> Self {
        Self(self.0.load(Relaxed).into())
    }
}

/// A node's queue is kept by its parent, so the node itself has no summary.
#[derive(Clone, Default)]
struct Queues<const B: usize>;

type Queue<X, Y, const B: usize> = CatenableQueue<(Y, X, Id), B>;

impl<X: Ord + Clone, Y: Ord + Clone, const B: usize> Node<X, Y, Id, Queues<B>> {
    /// Puts the skyline of some of the node's points or children in front of a queue.
    fn prepend(&self, run: Range<usize>, queue: &mut Queue<X, Y, B>, reads: &mut u64) {
        let mut put_in_front = |mut left: Queue<X, Y, B>| {
            // The node knows each child's maximum, so a queue that is beaten whole is not read.
            if left.front() > queue.front() {
                let (pinned, before) = (left.pinned_blocks(), left.block_reads());
                left.append(queue);
                *reads += pinned + left.block_reads() - before;
                *queue = left;
            }
        };
        if self.children.is_empty() {
            let points = self.points[run].iter();
            put_in_front(points.map(|(x, y, id)| (y.clone(), x.clone(), *id)).collect());
        } else {
            self.children[run].iter().rev().for_each(|child| put_in_front(child.digest.clone()));
        }
    }
}

impl<X: Ord + Clone, Y: Ord + Clone, const B: usize> Summary<X, Y, Id> for Queues<B> {
    type Digest = Queue<X, Y, B>;

    const MOST_POINTS: usize = 2 * B;
    const MOST_CHILDREN: usize = 8;

    fn refresh(nodes: &mut Nodes<X, Y, Id, Self>, node: Id, reads: &mut u64) -> Self::Digest {
        let mut queue = Queue::new();
        nodes[node].prepend(0..nodes[node].len(), &mut queue, reads);
        queue
    }
}

range_skyline!(BlockMaximaTree<B>);

impl<X: Ord + Clone, Y: Ord + Clone, V, const B: usize> BlockMaximaTree<X, Y, V, B> {
    /// The blocks that the build, and every update and query since, have read.
    ///
    /// Each node of the tree is a block, and so is each block of a queue. Nothing is cached from
    /// one catenation to the next. Following a reference to a point's value is not counted.
    pub fn block_reads(&self) -> u64 {
        self.tree.reads + self.search_reads.0.load(Relaxed)
    }

    fn entries(&self) -> impl Iterator<Item = &Entry<X, Y, V>> {
        self.entries.iter()
    }

    fn steps(&self, range: impl RangeBounds<X>) -> impl Iterator<Item = &Entry<X, Y, V>> {
        let (mut queue, mut reads) = (Queue::new(), 0);
        self.tree.cover(&range, |node, run| {
            reads += 1;
            self.tree.nodes[node].prepend(run, &mut queue, &mut reads);
        });
        self.search_reads.add(reads);
        std::iter::from_fn(move || {
            let before = queue.block_reads();
            let (_, _, id) = queue.pop_front()?;
            self.search_reads.add(queue.block_reads() - before);
            Some(&self.entries[id])
        })
    }
}

impl<X: Ord + Clone, Y: Ord + Clone, V, const B: usize> Distinct<X, Y, V>
    for BlockMaximaTree<X, Y, V, B>
{
    type Place = Id;
    type Gap = ();

    fn from_entries(sorted: Vec<Entry<X, Y, V>>, len: usize) -> Self {
        let (entries, points) = Slab::of_entries(sorted);
        Self { tree: WideTree::from_sorted(points), entries, search_reads: Counter::default(), len }
    }

    fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>> {
        self.entries.into_items()
    }

    fn len_mut(&mut self) -> &mut usize {
        &mut self.len
    }

    fn find(&self, x: &X, y: &Y) -> Result<Id, ()> {
        self.search_reads.add(self.tree.path((x, y)).count() as u64);
        self.tree.get((x, y)).copied().ok_or(())
    }

    fn values_mut(&mut self, id: Id) -> &mut Values<V> {
        &mut self.entries[id].2
    }

    fn insert_entry(&mut self, (): (), entry: Entry<X, Y, V>) {
        self.tree.insert(self.entries.insert_entry(entry));
    }

    fn remove_entry(&mut self, id: Id, _: &X, _: &Y) -> Values<V> {
        self.tree.remove(key(&self.entries[id]));
        self.entries.remove(id).2
    }
}
