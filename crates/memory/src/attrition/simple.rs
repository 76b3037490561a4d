//! The queue with attrition as one ring buffer.

use std::collections::{TryReserveError, VecDeque, vec_deque};

/// A priority queue with attrition: a new item removes every older item that it beats.
///
/// The survivors are in order of arrival, and also in falling order, so the front is the maximum.
/// A push takes O(1) amortized comparisons. Use [`Reverse`](std::cmp::Reverse) for a minimum.
///
/// ```
/// use threesided_memory::AttritionQueue;
///
/// // The maximum of each window of three.
/// let mut queue = AttritionQueue::new();
/// let mut maxima = Vec::new();
/// for (at, value) in [5, 1, 3, 2, 0, 4].into_iter().enumerate() {
///     queue.push_by((at, value), |old, new| old.1 <= new.1);
///     queue.pop_front_if(|oldest| oldest.0 + 3 <= at);
///     maxima.extend(queue.front().map(|best| best.1));
/// }
/// assert_eq!(maxima, [5, 5, 5, 3, 3, 4]);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AttritionQueue<T> {
    items: VecDeque<T>,
}

impl<T> AttritionQueue<T> {
    /// An empty queue.
    pub const fn new() -> Self {
        Self { items: VecDeque::new() }
    }

    /// Adds an item, and removes the items that are less. Equal items stay.
    pub fn push(&mut self, item: T)
    where
        T: Ord,
    {
        self.push_by(item, |old, new| old < new);
    }

    /// Adds an item, and removes items from the back while `is_beaten(old, new)` holds.
    ///
    /// With `old < new` the front is the oldest of equal maxima, and with `old <= new` the newest.
    #[inline]
    pub fn push_by(&mut self, item: T, mut is_beaten: impl FnMut(&T, &T) -> bool) {
        while self.pop_back_if(|old| is_beaten(old, &item)).is_some() {}
        self.items.push_back(item);
    }

    /// Removes the newest item if `is_beaten` says so. A caller that must release what attrition
    /// removes can repeat this before a push.
    #[inline]
    pub fn pop_back_if(&mut self, is_beaten: impl FnOnce(&T) -> bool) -> Option<T> {
        self.items.pop_back_if(|item| is_beaten(item))
    }

    /// The maximum, which is also the oldest survivor.
    #[inline]
    pub fn front(&self) -> Option<&T> {
        self.items.front()
    }

    /// Removes the maximum.
    #[inline]
    pub fn pop_front(&mut self) -> Option<T> {
        self.items.pop_front()
    }

    /// Removes the maximum if `has_expired` says so, as when it leaves a moving window.
    #[inline]
    pub fn pop_front_if(&mut self, has_expired: impl FnOnce(&T) -> bool) -> Option<T> {
        self.items.pop_front_if(|item| has_expired(item))
    }

    /// The survivors, from the greatest to the least.
    pub fn iter(&self) -> vec_deque::Iter<'_, T> {
        self.items.iter()
    }

    /// The number of survivors.
    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Removes every item, and keeps the memory.
    pub fn clear(&mut self) {
        self.items.clear();
    }

    /// Makes room, so that the next `additional` pushes do not allocate.
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), TryReserveError> {
        self.items.try_reserve(additional)
    }

    /// The bytes that the queue has allocated, without any that its items own.
    pub fn memory_bytes(&self) -> usize {
        self.items.capacity() * size_of::<T>()
    }
}

impl<T> Default for AttritionQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Ord> Extend<T> for AttritionQueue<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.push(item));
    }
}

impl<T: Ord> FromIterator<T> for AttritionQueue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut queue = Self::new();
        queue.extend(items);
        queue
    }
}

impl<T> IntoIterator for AttritionQueue<T> {
    type Item = T;
    type IntoIter = vec_deque::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.items.into_iter()
    }
}
