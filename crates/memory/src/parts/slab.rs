//! Nodes in one vector, which refer to each other by index.

use std::ops::{Index, IndexMut};

use crate::budget::bytes_of;

pub type Id = u32;

/// A vector whose freed places are used again. Until something is removed, ids count up from 0.
#[derive(Clone)]
pub struct Slab<T> {
    places: Vec<Option<T>>,
    free: Vec<Id>,
}

impl<T> Slab<T> {
    pub fn with_capacity(capacity: usize) -> Self {
        Self { places: Vec::with_capacity(capacity), free: Vec::new() }
    }

    pub fn insert(&mut self, item: T) -> Id {
        let id = self.free.pop().unwrap_or_else(|| {
            if self.places.len() == self.places.capacity() {
                // Doubling a large structure after its first insert would waste too much.
                self.places.reserve_exact(self.places.len() / 4 + 1);
            }
            self.places.push(None);
            // The greatest id stays unused, so that it can stand for no node.
            Id::try_from(self.places.len()).expect("a structure has under 2^32 nodes") - 1
        });
        self.places[id as usize] = Some(item);
        id
    }

    pub fn remove(&mut self, id: Id) -> T {
        self.free.push(id);
        self.places[id as usize].take().expect("the id is in use")
    }

    pub fn get_mut(&mut self, id: Id) -> Option<&mut T> {
        self.places[id as usize].as_mut()
    }

    pub fn len(&self) -> usize {
        self.places.len() - self.free.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.places.iter().flatten()
    }

    pub fn into_items(self) -> impl Iterator<Item = T> {
        self.places.into_iter().flatten()
    }

    /// The slab's own bytes, and those that `owned` reports for each item.
    pub fn memory_bytes(&self, owned: impl Fn(&T) -> usize) -> usize {
        bytes_of(&self.places) + bytes_of(&self.free) + self.iter().map(owned).sum::<usize>()
    }
}

impl<T> Index<Id> for Slab<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: Id) -> &T {
        self.places[id as usize].as_ref().expect("the id is in use")
    }
}

impl<T> IndexMut<Id> for Slab<T> {
    #[inline]
    fn index_mut(&mut self, id: Id) -> &mut T {
        self.places[id as usize].as_mut().expect("the id is in use")
    }
}
