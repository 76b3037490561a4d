//! What every dynamic structure does in the same way, given its operations on entries.

use super::values::{Entry, Values};

/// A dynamic structure as a set of entries with distinct keys.
pub trait Distinct<X, Y, V> {
    /// Where an entry is.
    type Place: Copy;
    /// What a failed search has learnt about where an entry would go.
    type Gap;

    /// Builds from entries that are sorted by key, and that hold `len` points.
    fn from_entries(entries: Vec<Entry<X, Y, V>>, len: usize) -> Self;
    fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>>;
    fn len_mut(&mut self) -> &mut usize;
    fn find(&self, x: &X, y: &Y) -> Result<Self::Place, Self::Gap>;
    fn values_mut(&mut self, place: Self::Place) -> &mut Values<V>;
    fn insert_entry(&mut self, gap: Self::Gap, entry: Entry<X, Y, V>);
    fn remove_entry(&mut self, place: Self::Place, x: &X, y: &Y) -> Values<V>;

    #[inline]
    fn insert_point(&mut self, x: X, y: Y, value: V) {
        match self.find(&x, &y) {
            Ok(place) => self.values_mut(place).push(value),
            Err(gap) => self.insert_entry(gap, (x, y, Values::new(value))),
        }
        *self.len_mut() += 1;
    }

    #[inline]
    fn remove_point(&mut self, x: &X, y: &Y, is_wanted: impl FnMut(&V) -> bool) -> Option<V> {
        let place = self.find(x, y).ok()?;
        let values = self.values_mut(place);
        let removed = values.remove_unless_last(values.position(is_wanted)?);
        *self.len_mut() -= 1;
        Some(removed.unwrap_or_else(|| self.remove_entry(place, x, y).into_first()))
    }
}

/// The methods `insert` and `remove_if` of a structure that implements [`Distinct`].
macro_rules! updates {
    ($($visibility:ident)?) => {
        /// Adds a point, even if an equal one is present.
        $($visibility)? fn insert(&mut self, x: X, y: Y, value: V) {
            self.insert_point(x, y, value);
        }

        /// Removes one point at `(x, y)` whose value `is_wanted`, and returns that value.
        /// It may test every value at those coordinates.
        $($visibility)? fn remove_if(
            &mut self,
            x: &X,
            y: &Y,
            is_wanted: impl FnMut(&V) -> bool,
        ) -> Option<V> {
            self.remove_point(x, y, is_wanted)
        }
    };
}

/// The standard traits of a collection, for a structure that implements [`Distinct`].
macro_rules! collection {
    ($name:ident $(<$block:ident>)?, X: $x:path) => {
        impl<X: $x + Clone, Y: Ord + Clone, V $(, const $block: usize)?> $name<X, Y, V $(, $block)?> {
            /// An empty structure.
            pub fn new() -> Self {
                Self::from_entries(Vec::new(), 0)
            }
        }

        impl<X: $x + Clone, Y: Ord + Clone, V $(, const $block: usize)?> Default
            for $name<X, Y, V $(, $block)?>
        {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<X: $x + Clone, Y: Ord + Clone, V $(, const $block: usize)?> FromIterator<(X, Y, V)>
            for $name<X, Y, V $(, $block)?>
        {
            fn from_iter<I: IntoIterator<Item = (X, Y, V)>>(points: I) -> Self {
                let points: Vec<_> = points.into_iter().collect();
                let len = points.len();
                Self::from_entries($crate::parts::values::sorted_entries(points), len)
            }
        }

        impl<X: $x + Clone, Y: Ord + Clone, V $(, const $block: usize)?> Extend<(X, Y, V)>
            for $name<X, Y, V $(, $block)?>
        {
            fn extend<I: IntoIterator<Item = (X, Y, V)>>(&mut self, points: I) {
                points.into_iter().for_each(|(x, y, value)| self.insert_point(x, y, value));
            }
        }

        /// The points, in no promised order.
        impl<X: $x + Clone, Y: Ord + Clone, V $(, const $block: usize)?> IntoIterator
            for $name<X, Y, V $(, $block)?>
        {
            type Item = (X, Y, V);
            type IntoIter = std::vec::IntoIter<(X, Y, V)>;

            fn into_iter(self) -> Self::IntoIter {
                let points = self.into_entries().flat_map($crate::parts::values::into_points);
                Vec::from_iter(points).into_iter()
            }
        }

        impl<X, Y, V $(, const $block: usize)?> std::fmt::Debug for $name<X, Y, V $(, $block)?>
        where
            X: $x + Clone + std::fmt::Debug,
            Y: Ord + Clone + std::fmt::Debug,
            V: std::fmt::Debug,
        {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.debug_list().entries(self.iter()).finish()
            }
        }
    };
}

pub(crate) use {collection, updates};
