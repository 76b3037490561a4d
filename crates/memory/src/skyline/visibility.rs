//! Rectangular visibility, as one skyline with four sides for each quadrant.

use std::cmp::Reverse;
use std::ops::Bound::{Excluded, Unbounded};

use super::range_tree::RangeTree;
use crate::PointRef;
use crate::parts::distinct::{Distinct, collection, updates};
use crate::parts::slab::{Id, Slab};
use crate::parts::values::{Entry, Values, points};

/// Finds the points that are rectangularly visible from any place.
///
/// A point is visible if the closed rectangle between it and the viewer holds no point elsewhere
/// than at those two corners. A query takes O(log² n + t) time for t points, and an update
/// O(log² n) amortized. It takes about four times the space of a
/// [`BoxMaximaTree`](crate::BoxMaximaTree).
///
/// ```
/// use threesided_memory::VisibilityTree;
///
/// let tree = VisibilityTree::from_iter([(1, 1, "near"), (2, 2, "hidden"), (-4, 3, "far")]);
/// let mut seen: Vec<_> = tree.visible_from(0, 0).map(|point| *point.2).collect();
/// seen.sort();
/// assert_eq!(seen, ["far", "near"]);
/// ```
#[derive(Clone)]
pub struct VisibilityTree<X: Ord + Clone, Y: Ord + Clone, V = ()> {
    /// Each tree is mirrored so that its quadrant is the lower left one.
    lower_left: RangeTree<X, Y>,
    lower_right: RangeTree<Reverse<X>, Y>,
    upper_left: RangeTree<X, Reverse<Y>>,
    upper_right: RangeTree<Reverse<X>, Reverse<Y>>,
    entries: Slab<Entry<X, Y, V>>,
    len: usize,
}

collection!(VisibilityTree, X: Ord);

/// Each half-axis borders two quadrants, and only one of them reports the point on it.
enum Reports {
    Below,
    Beside,
}

/// The points that are visible from `(x, y)` towards the lower left.
fn quadrant<X: Ord + Clone, Y: Ord + Clone>(
    tree: &RangeTree<X, Y>,
    (x, y): (X, Y),
    reports: Reports,
) -> impl Iterator<Item = Id> {
    // The nearest point on a half-axis hides everything beyond it.
    let below = tree.skyline(x.clone()..=x.clone(), ..y.clone()).next();
    let beside = tree.skyline(..x.clone(), y.clone()..=y.clone()).next();
    let xs = (beside.map_or(Unbounded, |point| Excluded(point.0.clone())), Excluded(x));
    let ys = (below.map_or(Unbounded, |point| Excluded(point.1.clone())), Excluded(y));
    let on_axis = match reports {
        Reports::Below => below,
        Reports::Beside => beside,
    };
    on_axis.into_iter().chain(tree.skyline(xs, ys)).map(|point| point.2)
}

impl<X: Ord + Clone, Y: Ord + Clone, V> VisibilityTree<X, Y, V> {
    /// The points that are visible from `(x, y)`, in no promised order. Points at `(x, y)` itself
    /// are not returned, and hide nothing.
    pub fn visible_from(&self, x: X, y: Y) -> impl Iterator<Item = PointRef<'_, X, Y, V>> {
        quadrant(&self.lower_left, (x.clone(), y.clone()), Reports::Below)
            .chain(quadrant(&self.lower_right, (Reverse(x.clone()), y.clone()), Reports::Beside))
            .chain(quadrant(&self.upper_left, (x.clone(), Reverse(y.clone())), Reports::Beside))
            .chain(quadrant(&self.upper_right, (Reverse(x), Reverse(y)), Reports::Below))
            .flat_map(|id| points(&self.entries[id]))
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Every point, in no promised order.
    pub fn iter(&self) -> impl Iterator<Item = PointRef<'_, X, Y, V>> {
        self.entries.iter().flat_map(points)
    }

    updates!(pub);

    /// Removes one point at `(x, y)`, and returns its value.
    pub fn remove(&mut self, x: &X, y: &Y) -> Option<V> {
        self.remove_if(x, y, |_| true)
    }
}

fn mirror_x<X, Y>((x, y, id): (X, Y, Id)) -> (Reverse<X>, Y, Id) {
    (Reverse(x), y, id)
}

fn mirror_y<X, Y>((x, y, id): (X, Y, Id)) -> (X, Reverse<Y>, Id) {
    (x, Reverse(y), id)
}

impl<X: Ord + Clone, Y: Ord + Clone, V> Distinct<X, Y, V> for VisibilityTree<X, Y, V> {
    type Place = Id;
    type Gap = ();

    fn from_entries(sorted: Vec<Entry<X, Y, V>>, len: usize) -> Self {
        let (entries, points) = Slab::of_entries(sorted);
        let copies = || points.iter().cloned();
        Self {
            lower_right: RangeTree::new(copies().map(mirror_x).collect()),
            upper_left: RangeTree::new(copies().map(mirror_y).collect()),
            upper_right: RangeTree::new(copies().map(mirror_x).map(mirror_y).collect()),
            lower_left: RangeTree::new(points),
            entries,
            len,
        }
    }

    fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>> {
        self.entries.into_items()
    }

    fn len_mut(&mut self) -> &mut usize {
        &mut self.len
    }

    fn find(&self, x: &X, y: &Y) -> Result<Id, ()> {
        self.lower_left.all().get((x, y)).copied().ok_or(())
    }

    fn values_mut(&mut self, id: Id) -> &mut Values<V> {
        &mut self.entries[id].2
    }

    fn insert_entry(&mut self, (): (), entry: Entry<X, Y, V>) {
        let point = self.entries.insert_entry(entry);
        self.lower_right.insert(mirror_x(point.clone()));
        self.upper_left.insert(mirror_y(point.clone()));
        self.upper_right.insert(mirror_y(mirror_x(point.clone())));
        self.lower_left.insert(point);
    }

    fn remove_entry(&mut self, id: Id, _: &X, _: &Y) -> Values<V> {
        let (x, y, values) = self.entries.remove(id);
        let point = (x, y, id);
        self.lower_right.remove(mirror_x(point.clone()));
        self.upper_left.remove(mirror_y(point.clone()));
        self.upper_right.remove(mirror_y(mirror_x(point.clone())));
        self.lower_left.remove(point);
        values
    }
}
