//! Equal points, stored as one entry.
//!
//! The papers assume distinct coordinates. A dynamic structure meets that by keeping one *entry*
//! for each distinct (x, y), with all of its values. Entries are ordered from left to right by
//! their *key* (x, y), and from low to high by their *height* (y, x). Neither order has ties.

use std::iter;

use super::slab::{Id, Slab};
use crate::PointRef;
use crate::budget::bytes_of;

pub type Entry<X, Y, V> = (X, Y, Values<V>);

#[inline]
pub fn key<X, Y, P>(point: &(X, Y, P)) -> (&X, &Y) {
    (&point.0, &point.1)
}

#[inline]
pub fn height<X, Y, P>(point: &(X, Y, P)) -> (&Y, &X) {
    (&point.1, &point.0)
}

#[inline]
pub fn owned_key<X: Clone, Y: Clone, P>(point: &(X, Y, P)) -> (X, Y) {
    (point.0.clone(), point.1.clone())
}

#[inline]
pub fn owned_height<X: Clone, Y: Clone, P>(point: &(X, Y, P)) -> (Y, X) {
    (point.1.clone(), point.0.clone())
}

/// Borrows both parts of a stored key or height.
#[inline]
pub fn borrowed<A, B>(pair: &(A, B)) -> (&A, &B) {
    (&pair.0, &pair.1)
}

/// One value or more.
#[derive(Clone)]
pub struct Values<V> {
    first: V,
    #[expect(clippy::box_collection, reason = "most entries have no others, and pay one word")]
    others: Option<Box<Vec<V>>>,
}

impl<V> Values<V> {
    pub fn new(first: V) -> Self {
        Self { first, others: None }
    }

    pub fn push(&mut self, value: V) {
        self.others.get_or_insert_default().push(value);
    }

    #[inline]
    fn others(&self) -> &[V] {
        self.others.as_deref().map_or(&[], Vec::as_slice)
    }

    pub fn position(&self, is_wanted: impl FnMut(&V) -> bool) -> Option<usize> {
        iter::once(&self.first).chain(self.others()).position(is_wanted)
    }

    /// Removes a value, unless it is the only one.
    pub fn remove_unless_last(&mut self, at: usize) -> Option<V> {
        let others = self.others.as_mut()?;
        let removed = match at.checked_sub(1) {
            Some(at) => others.swap_remove(at),
            None => std::mem::replace(&mut self.first, others.pop()?),
        };
        if others.is_empty() {
            self.others = None;
        }
        Some(removed)
    }

    pub fn into_first(self) -> V {
        self.first
    }

    pub fn memory_bytes(&self) -> usize {
        self.others.as_ref().map_or(0, |others| size_of::<Vec<V>>() + bytes_of(others))
    }
}

/// The points of an entry.
#[inline]
pub fn points<X, Y, V>(entry: &Entry<X, Y, V>) -> impl Iterator<Item = PointRef<'_, X, Y, V>> {
    let (x, y, values) = entry;
    iter::once(&values.first).chain(values.others()).map(move |value| (x, y, value))
}

pub fn into_points<X: Clone, Y: Clone, V>(
    (x, y, values): Entry<X, Y, V>,
) -> impl Iterator<Item = (X, Y, V)> {
    let all = iter::once(values.first).chain(values.others.into_iter().flat_map(|others| *others));
    all.map(move |value| (x.clone(), y.clone(), value))
}

/// For structures that copy their points: the entries are stored once, and a copy has an id.
impl<X: Clone, Y: Clone, V> Slab<Entry<X, Y, V>> {
    pub fn insert_entry(&mut self, entry: Entry<X, Y, V>) -> (X, Y, Id) {
        (entry.0.clone(), entry.1.clone(), self.insert(entry))
    }

    pub fn of_entries(entries: Vec<Entry<X, Y, V>>) -> (Self, Vec<(X, Y, Id)>) {
        let mut slab = Self::with_capacity(entries.len());
        let points = entries.into_iter().map(|entry| slab.insert_entry(entry)).collect();
        (slab, points)
    }
}

/// The entries of some points, sorted by key.
pub fn sorted_entries<X: Ord, Y: Ord, V>(mut points: Vec<(X, Y, V)>) -> Vec<Entry<X, Y, V>> {
    points.sort_unstable_by(|a, b| key(a).cmp(&key(b)));
    let mut entries: Vec<Entry<X, Y, V>> = Vec::with_capacity(points.len());
    for (x, y, value) in points {
        match entries.last_mut() {
            Some(last) if key(last) == (&x, &y) => last.2.push(value),
            _ => entries.push((x, y, Values::new(value))),
        }
    }
    entries
}

/// Cuts items into the fewest runs of at most `most`, whose lengths differ by at most one.
pub fn even_runs<T>(items: Vec<T>, most: usize) -> impl Iterator<Item = Vec<T>> {
    let runs = items.len().div_ceil(most);
    let mut items = items.into_iter();
    (1..=runs).rev().map(move |runs_left| {
        let len = items.len() / runs_left;
        items.by_ref().take(len).collect()
    })
}
