//! Brodal and Tsakalidis's range maxima tree (§3).
//!
//! The tree is a tournament on height. The nodes that one entry wins form its *winning path*. The
//! right children that hang off that path enter a queue with attrition, from the bottom up, and
//! each node keeps the version of the queue that it saw. A subtree's skyline is then its winner,
//! followed by the skylines of the survivors, each down to the height of the next.

use std::ops::RangeBounds;

use super::{Cutoff, RangeSkyline, range_skyline};
use crate::attrition::Version;
use crate::bounds::Cuts;
use crate::parts::binary_tree::{BinaryTree, NodeData, Nodes};
use crate::parts::distinct::Distinct;
use crate::parts::slab::Id;
use crate::parts::values::{Entry, Values, borrowed, height, owned_key};

/// A binary tree for the skyline of a range, in O(log n + t) time for t points and O(n) space.
///
/// An update takes O(log n) time in the worst case, however much of the skyline it changes.
///
/// ```
/// use threesided_memory::{MaximaTree, RangeSkyline};
///
/// let mut tree = MaximaTree::from_iter([(1, 5, ()), (2, 3, ()), (3, 1, ())]);
/// tree.insert(4, 4, ());
/// assert!(tree.skyline(.., ..).map(|point| *point.0).eq([1, 4]));
/// assert!(tree.skyline(2..4, 2..).map(|point| *point.0).eq([2]));
/// ```
#[derive(Clone)]
pub struct MaximaTree<X, Y, V = ()> {
    tree: BinaryTree<X, Y, Data<X, Y, V>>,
    len: usize,
}

#[derive(Clone)]
enum Data<X, Y, V> {
    /// `hanging` has the items of the queue along this entry's winning path. An ancestor only
    /// writes beyond the items of the versions below it, so discarding a version takes no work.
    Leaf {
        entry: Entry<X, Y, V>,
        hanging: Vec<Hanging>,
    },
    Fork {
        winner: Id,
        version: Version,
    },
}

/// A right child beside a winning path, and the leaf that wins it.
#[derive(Clone, Copy)]
struct Hanging {
    node: Id,
    winner: Id,
}

type Tournament<X, Y, V> = Nodes<X, Y, Data<X, Y, V>>;

/// The leaf that wins a node, and the node's version of that leaf's queue.
fn winner<X, Y, V>(nodes: &Tournament<X, Y, V>, node: Id) -> (Id, Version) {
    match nodes[node].data {
        Data::Leaf { .. } => (node, Version::default()),
        Data::Fork { winner, version } => (winner, version),
    }
}

fn leaf<X, Y, V>(nodes: &Tournament<X, Y, V>, leaf: Id) -> (&Entry<X, Y, V>, &[Hanging]) {
    let Data::Leaf { entry, hanging } = &nodes[leaf].data else { unreachable!("it is a winner") };
    (entry, hanging)
}

fn height_of<X, Y, V>(nodes: &Tournament<X, Y, V>, winner: Id) -> (&Y, &X) {
    height(leaf(nodes, winner).0)
}

/// A queue's items without any that came after a version.
fn rolled_back<X, Y, V>(
    nodes: &mut Tournament<X, Y, V>,
    (leaf, version): (Id, Version),
) -> &mut Vec<Hanging> {
    let Data::Leaf { hanging, .. } = &mut nodes[leaf].data else { unreachable!("it is a winner") };
    hanging.truncate(version.arrivals());
    hanging
}

impl<X: Ord, Y: Ord, V> NodeData<X, Y> for Data<X, Y, V> {
    fn blank() -> Self {
        Self::Fork { winner: 0, version: Version::default() }
    }

    /// Extends the higher child's winning path, in O(1) time (the paper's Lemma 1).
    fn restore(nodes: &mut Tournament<X, Y, V>, fork: Id) {
        let children = nodes[fork].children().expect("it is a fork");
        let [left, right] = children.map(|child| winner(nodes, child));
        let left_wins = height_of(nodes, left.0) > height_of(nodes, right.0);
        let ((winner, mut version), loser) = if left_wins { (left, right) } else { (right, left) };
        // A path that was once long must give its memory back, or space would not be linear.
        rolled_back(nodes, loser).shrink_to(2 * loser.1.arrivals() + 4);
        if left_wins {
            rolled_back(nodes, left).push(Hanging { node: children[1], winner: right.0 });
            let height_at = |at: usize| height_of(nodes, leaf(nodes, winner).1[at].winner);
            version.push(|a, b| height_at(a) > height_at(b));
        }
        nodes[fork].data = Self::Fork { winner, version };
    }
}

range_skyline!(MaximaTree);

enum Task {
    Subtree(Id),
    /// What is left of a leaf's queue.
    Queue(Id, Version),
}

impl<X: Ord + Clone, Y: Ord + Clone, V> MaximaTree<X, Y, V> {
    fn entries(&self) -> impl Iterator<Item = &Entry<X, Y, V>> {
        self.tree.nodes.iter().filter_map(|node| match &node.data {
            Data::Leaf { entry, .. } => Some(entry),
            Data::Fork { .. } => None,
        })
    }

    /// Visits the O(log n) subtrees that make up a range, from right to left.
    fn cover(&self, at: Id, cuts: Cuts, range: &impl RangeBounds<X>, visit: &mut impl FnMut(Id)) {
        let node = &self.tree.nodes[at];
        match node.children() {
            Some(children) if cuts.start || cuts.end => {
                for (child, cuts) in
                    children.into_iter().zip(cuts.children(range, &node.key.0)).rev()
                {
                    cuts.into_iter().for_each(|cuts| self.cover(child, cuts, range, visit));
                }
            }
            _ if cuts.admit(range, &node.key.0) => visit(at),
            _ => {}
        }
    }

    fn steps(&self, range: impl RangeBounds<X>) -> impl Iterator<Item = &Entry<X, Y, V>> {
        let nodes = &self.tree.nodes;
        let (mut tasks, mut highest): (Vec<(Task, Cutoff<X, Y>)>, _) = (Vec::new(), None);
        if let Some(root) = self.tree.root {
            self.cover(root, Cuts::of(&range), &range, &mut |node| {
                let own = Some(height_of(nodes, winner(nodes, node).0));
                if own > highest {
                    tasks.push((Task::Subtree(node), std::mem::replace(&mut highest, own)));
                }
            });
        }
        std::iter::from_fn(move || {
            loop {
                match tasks.pop()? {
                    (Task::Subtree(node), cutoff) => {
                        let (winner, version) = winner(nodes, node);
                        tasks.push((Task::Queue(winner, version), cutoff));
                        return Some(leaf(nodes, winner).0);
                    }
                    (Task::Queue(owner, mut version), cutoff) => {
                        let hanging = leaf(nodes, owner).1;
                        let height_at = |at: usize| height_of(nodes, hanging[at].winner);
                        if let Some((at, next)) = version.pop_above(cutoff, height_at) {
                            tasks.push((Task::Queue(owner, version), cutoff));
                            tasks.push((Task::Subtree(hanging[at].node), next));
                        }
                    }
                }
            }
        })
    }
}

impl<X, Y, V> Data<X, Y, V> {
    fn leaf(entry: Entry<X, Y, V>) -> Self {
        Self::Leaf { entry, hanging: Vec::new() }
    }

    fn into_entry(self) -> Option<Entry<X, Y, V>> {
        let Self::Leaf { entry, .. } = self else { return None };
        Some(entry)
    }
}

impl<X: Ord + Clone, Y: Ord + Clone, V> Distinct<X, Y, V> for MaximaTree<X, Y, V> {
    type Place = Id;
    type Gap = ();

    fn from_entries(entries: Vec<Entry<X, Y, V>>, len: usize) -> Self {
        let leaves = entries.into_iter().map(|entry| (owned_key(&entry), Data::leaf(entry)));
        Self { tree: BinaryTree::from_sorted(leaves), len }
    }

    fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>> {
        self.tree.nodes.into_items().filter_map(|node| node.data.into_entry())
    }

    fn len_mut(&mut self) -> &mut usize {
        &mut self.len
    }

    fn find(&self, x: &X, y: &Y) -> Result<Id, ()> {
        let leaf = self.tree.path((x, y)).last();
        leaf.filter(|&leaf| borrowed(&self.tree.nodes[leaf].key) == (x, y)).ok_or(())
    }

    fn values_mut(&mut self, leaf: Id) -> &mut Values<V> {
        let Data::Leaf { entry, .. } = &mut self.tree.nodes[leaf].data else {
            unreachable!("a search ends in a leaf")
        };
        &mut entry.2
    }

    fn insert_entry(&mut self, (): (), entry: Entry<X, Y, V>) {
        self.tree.insert(owned_key(&entry), Data::leaf(entry));
    }

    fn remove_entry(&mut self, _: Id, x: &X, y: &Y) -> Values<V> {
        self.tree.remove((x, y)).into_entry().expect("a leaf has an entry").2
    }
}
