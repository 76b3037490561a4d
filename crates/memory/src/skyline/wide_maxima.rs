//! The range maxima tree with wide nodes (Brodal and Tsakalidis, §5).
//!
//! It has the winning paths of `maxima`. What enters a path's queue at each node is the second step
//! of the skyline of that node's children. The later steps are read from a bit mask.

use std::ops::{Range, RangeBounds};

use super::wide_tree::{Node, Nodes, Summary, WideTree};
use super::{Cutoff, RangeSkyline, range_skyline};
use crate::attrition::Version;
use crate::parts::distinct::Distinct;
use crate::parts::slab::Id;
use crate::parts::values::{Entry, Values, borrowed, height};

/// A bit for each point or child of a node.
type Mask = u16;
const WIDTH: usize = Mask::BITS as usize;

/// A range maxima tree with up to 16 children in a node, for integers and other small keys.
///
/// The skyline of a range visits O(log n / log 16 + t) nodes for t points, and an update
/// O(log n / log 16) in the worst case. It copies keys more often than a
/// [`MaximaTree`](crate::MaximaTree) does, and takes much less memory.
///
/// ```
/// use threesided_memory::{RangeSkyline, WideMaximaTree};
///
/// let prices: WideMaximaTree<u32, u32> = (0..1000).map(|day| (day, day % 300, ())).collect();
/// // The days up to day 700 whose price has not been matched since.
/// assert!(prices.contour(700).take(2).map(|point| *point.0).eq([599, 700]));
/// ```
#[derive(Clone)]
pub struct WideMaximaTree<X: Ord + Clone, Y: Ord + Clone, V = ()> {
    tree: Maxima<X, Y, Values<V>>,
    len: usize,
}

pub type Maxima<X, Y, P> = WideTree<X, Y, P, Stairs<X, Y>>;

#[derive(Clone)]
pub struct Stairs<X, Y> {
    /// Mask i has the skyline of the node's first i + 1 points or children. This stands for the
    /// paper's entry in a global table.
    masks: [Mask; WIDTH],
    /// In a leaf, the items of the queue along its highest point's winning path.
    hanging: Vec<Hanging<X, Y>>,
}

/// The skyline of a node's children without its first step, and the height of the second.
#[derive(Clone)]
struct Hanging<X, Y> {
    height: (Y, X),
    node: Id,
    mask: Mask,
}

/// The highest point of a subtree, and the subtree's version of that point's queue.
#[derive(Clone)]
pub struct Winner<X, Y> {
    height: (Y, X),
    leaf: Id,
    index: u8,
    version: Version,
}

impl<X, Y> Default for Stairs<X, Y> {
    fn default() -> Self {
        Self { masks: [0; WIDTH], hanging: Vec::new() }
    }
}

#[inline]
fn first(mask: Mask) -> usize {
    mask.trailing_zeros() as usize
}

#[inline]
fn without_first(mask: Mask) -> Mask {
    mask & (mask - 1)
}

impl<X: Ord + Clone, Y: Ord + Clone, P> Node<X, Y, P, Stairs<X, Y>> {
    #[inline]
    fn height(&self, at: usize) -> (&Y, &X) {
        match self.children.get(at) {
            Some(child) => borrowed(&child.digest.height),
            None => height(&self.points[at]),
        }
    }

    #[inline]
    fn first_height(&self, mask: Mask) -> Cutoff<'_, X, Y> {
        (mask != 0).then(|| self.height(first(mask)))
    }

    #[inline]
    fn skyline(&self, run: Range<usize>) -> Mask {
        if run.is_empty() { 0 } else { self.summary.masks[run.end - 1] >> run.start << run.start }
    }
}

impl<X: Ord + Clone, Y: Ord + Clone, P> Summary<X, Y, P> for Stairs<X, Y> {
    type Digest = Winner<X, Y>;

    const MOST_POINTS: usize = WIDTH;
    const MOST_CHILDREN: usize = WIDTH;

    fn refresh(nodes: &mut Nodes<X, Y, P, Self>, id: Id, _: &mut u64) -> Winner<X, Y> {
        let (node, mut mask) = (&mut nodes[id], 0 as Mask);
        for at in 0..node.len() {
            while mask != 0 && node.height(mask.ilog2() as usize) < node.height(at) {
                mask ^= 1 << mask.ilog2();
            }
            mask |= 1 << at;
            node.summary.masks[at] = mask;
        }
        let owned = |(y, x): (&Y, &X)| (y.clone(), x.clone());
        let mut winner = match node.children.get(first(mask)) {
            Some(child) => child.digest.clone(),
            None => {
                let (height, index) = (owned(node.height(first(mask))), first(mask) as u8);
                Winner { height, leaf: id, index, version: Version::default() }
            }
        };
        let mask = without_first(mask);
        if let Some(height) = node.first_height(mask).map(owned) {
            let hanging = &mut nodes[winner.leaf].summary.hanging;
            hanging.truncate(winner.version.arrivals());
            hanging.reserve_exact(1);
            hanging.push(Hanging { height, node: id, mask });
            winner.version.push(|a, b| hanging[a].height > hanging[b].height);
        }
        winner
    }
}

enum Task {
    /// What is left of the skyline of some of a node's points or children.
    Run(Id, Mask),
    /// What is left of a leaf's queue.
    Queue(Id, Version),
}

/// The skyline of a range, from left to right.
pub struct Steps<'a, X: Ord + Clone, Y: Ord + Clone, P> {
    tree: &'a Maxima<X, Y, P>,
    tasks: Vec<(Task, Cutoff<'a, X, Y>)>,
}

impl<X: Ord + Clone, Y: Ord + Clone, P> Maxima<X, Y, P> {
    pub fn steps(&self, range: &impl RangeBounds<X>) -> Steps<'_, X, Y, P> {
        let (mut tasks, mut highest) = (Vec::new(), None);
        self.cover(range, |node, run| {
            let mask = self.nodes[node].skyline(run);
            let own = self.nodes[node].first_height(mask);
            if own > highest {
                tasks.push((Task::Run(node, mask), std::mem::replace(&mut highest, own)));
            }
        });
        Steps { tree: self, tasks }
    }
}

impl<'a, X: Ord + Clone, Y: Ord + Clone, P> Iterator for Steps<'a, X, Y, P> {
    type Item = &'a (X, Y, P);

    fn next(&mut self) -> Option<Self::Item> {
        let nodes = &self.tree.nodes;
        loop {
            match self.tasks.pop()? {
                // A run is a task only while its first step is above the cutoff.
                (Task::Run(id, mask), cutoff) => {
                    let (node, rest) = (&nodes[id], without_first(mask));
                    let next = node.first_height(rest).filter(|&next| Some(next) > cutoff);
                    if next.is_some() {
                        self.tasks.push((Task::Run(id, rest), cutoff));
                    }
                    let Some(child) = node.children.get(first(mask)) else {
                        return Some(&node.points[first(mask)]);
                    };
                    let Winner { leaf, index, version, .. } = child.digest;
                    self.tasks.push((Task::Queue(leaf, version), next.or(cutoff)));
                    return Some(&nodes[leaf].points[usize::from(index)]);
                }
                (Task::Queue(leaf, mut version), cutoff) => {
                    let hanging = &nodes[leaf].summary.hanging;
                    let height_at = |at: usize| borrowed(&hanging[at].height);
                    if let Some((at, next)) = version.pop_above(cutoff, height_at) {
                        self.tasks.push((Task::Queue(leaf, version), cutoff));
                        self.tasks.push((Task::Run(hanging[at].node, hanging[at].mask), next));
                    }
                }
            }
        }
    }
}

range_skyline!(WideMaximaTree);

impl<X: Ord + Clone, Y: Ord + Clone, V> WideMaximaTree<X, Y, V> {
    fn entries(&self) -> impl Iterator<Item = &Entry<X, Y, V>> {
        self.tree.points()
    }

    fn steps(&self, range: impl RangeBounds<X>) -> impl Iterator<Item = &Entry<X, Y, V>> {
        self.tree.steps(&range)
    }
}

impl<X: Ord + Clone, Y: Ord + Clone, V> Distinct<X, Y, V> for WideMaximaTree<X, Y, V> {
    type Place = (Id, usize);
    type Gap = ();

    fn from_entries(entries: Vec<Entry<X, Y, V>>, len: usize) -> Self {
        Self { tree: Maxima::from_sorted(entries), len }
    }

    fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>> {
        self.tree.into_sorted().into_iter()
    }

    fn len_mut(&mut self) -> &mut usize {
        &mut self.len
    }

    fn find(&self, x: &X, y: &Y) -> Result<Self::Place, ()> {
        self.tree.find((x, y)).ok_or(())
    }

    fn values_mut(&mut self, (leaf, at): Self::Place) -> &mut Values<V> {
        &mut self.tree.nodes[leaf].points[at].2
    }

    fn insert_entry(&mut self, (): (), entry: Entry<X, Y, V>) {
        self.tree.insert(entry);
    }

    fn remove_entry(&mut self, _: Self::Place, x: &X, y: &Y) -> Values<V> {
        self.tree.remove((x, y))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_update_refreshes_a_third_of_the_levels_of_a_binary_tree() {
        for len in [1_000_u32, 30_000, 1_000_000] {
            let mut tree = Maxima::from_sorted((0..len).map(|x| (x, len - x, ())).collect());
            let before = tree.reads;
            (0..1000).for_each(|x| tree.insert((len + x, x, ())));
            let (mean, levels) = ((tree.reads - before) / 1000, u64::from(len.ilog2()));
            assert!((1..=levels / 3 + 1).contains(&mean), "{mean} nodes for {len} points");
        }
    }
}
