//! A persistent deque that can be catenated: an AVL tree with shared nodes and items in its leaves.
//!
//! Each operation follows O(log n) pointers, and looks at no item but those at the ends.

use std::sync::Arc;

pub const FRONT: usize = 0;
pub const BACK: usize = 1;

pub struct Deque<T>(Option<Arc<Node<T>>>);

enum Node<T> {
    Leaf(T),
    Fork { children: [Arc<Node<T>>; 2], len: usize, height: u8 },
}

impl<T> Node<T> {
    fn len_and_height(&self) -> (usize, u8) {
        match *self {
            Self::Leaf(_) => (1, 0),
            Self::Fork { len, height, .. } => (len, height),
        }
    }

    fn height(&self) -> u8 {
        self.len_and_height().1
    }

    /// The child towards one end, and then the other child.
    fn children(&self, end: usize) -> [Arc<Self>; 2] {
        let Self::Fork { children, .. } = self else { unreachable!("a taller node is a fork") };
        [children[end].clone(), children[1 - end].clone()]
    }

    /// A fork with `near` towards one end.
    fn fork(end: usize, near: Arc<Self>, far: Arc<Self>) -> Arc<Self> {
        let (a, b) = (near.len_and_height(), far.len_and_height());
        let children = if end == FRONT { [near, far] } else { [far, near] };
        Arc::new(Self::Fork { children, len: a.0 + b.0, height: a.1.max(b.1) + 1 })
    }

    /// A balanced tree of both, with `near` towards one end.
    fn join(end: usize, near: Arc<Self>, far: Arc<Self>) -> Arc<Self> {
        if far.height() > near.height() + 1 {
            return Self::join(1 - end, far, near);
        }
        if near.height() <= far.height() + 1 {
            return Self::fork(end, near, far);
        }
        let [outer, inner] = near.children(end);
        let rest = Self::join(end, inner, far);
        if rest.height() <= outer.height() + 1 {
            return Self::fork(end, outer, rest);
        }
        let [middle, farthest] = rest.children(end);
        if middle.height() <= farthest.height() {
            return Self::fork(end, Self::fork(end, outer, middle), farthest);
        }
        let [a, b] = middle.children(end);
        Self::fork(end, Self::fork(end, outer, a), Self::fork(end, b, farthest))
    }

    fn without(&self, end: usize) -> Option<Arc<Self>> {
        let Self::Fork { children, .. } = self else { return None };
        let far = children[1 - end].clone();
        Some(match children[end].without(end) {
            Some(near) => Self::join(end, near, far),
            None => far,
        })
    }
}

impl<T> Deque<T> {
    pub const fn new() -> Self {
        Self(None)
    }

    pub fn of(item: T) -> Self {
        Self(Some(Arc::new(Node::Leaf(item))))
    }

    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |root| root.len_and_height().0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn peek(&self, end: usize) -> Option<&T> {
        let mut node = self.0.as_deref()?;
        loop {
            match node {
                Node::Leaf(item) => return Some(item),
                Node::Fork { children, .. } => node = &children[end],
            }
        }
    }

    pub fn pop(&mut self, end: usize) -> Option<T>
    where
        T: Clone,
    {
        let item = self.peek(end)?.clone();
        self.0 = self.0.as_ref()?.without(end);
        Some(item)
    }

    pub fn push(&mut self, end: usize, item: T) {
        self.attach(end, Self::of(item));
    }

    /// Catenates another deque at one end.
    pub fn attach(&mut self, end: usize, other: Self) {
        self.0 = match (other.0, self.0.take()) {
            (Some(near), Some(far)) => Some(Node::join(end, near, far)),
            (near, far) => near.or(far),
        };
    }

    /// Drops the deque, and hands over each item that no other deque shares.
    pub fn release(self, unshared: &mut impl FnMut(T)) {
        match self.0.and_then(Arc::into_inner) {
            Some(Node::Leaf(item)) => unshared(item),
            Some(Node::Fork { children, .. }) => {
                children.into_iter().for_each(|child| Self(Some(child)).release(unshared));
            }
            None => {}
        }
    }
}

impl<T> Clone for Deque<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use rand::{Rng, SeedableRng};

    use super::*;

    fn items_if_balanced(node: &Node<u32>) -> Vec<u32> {
        match node {
            Node::Leaf(item) => vec![*item],
            Node::Fork { children: [left, right], .. } => {
                assert!(left.height().abs_diff(right.height()) <= 1);
                [items_if_balanced(left), items_if_balanced(right)].concat()
            }
        }
    }

    #[test]
    fn it_keeps_its_order_and_its_balance() {
        let mut rng = rand::rngs::SmallRng::seed_from_u64(1);
        let mut pool = vec![(Deque::new(), VecDeque::new()); 6];
        for item in 0..5000 {
            let (other, other_model) = pool[rng.random_range(0..6)].clone();
            let (deque, model) = &mut pool[rng.random_range(0..6)];
            match rng.random_range(0..6) {
                0 => assert_eq!(deque.pop(FRONT), model.pop_front()),
                1 => assert_eq!(deque.pop(BACK), model.pop_back()),
                2 | 3 => _ = (deque.push(FRONT, item), model.push_front(item)),
                _ if model.len() > 300 => (*deque, *model) = (Deque::new(), VecDeque::new()),
                _ => _ = (deque.attach(BACK, other), model.extend(other_model)),
            }
            assert_eq!(*model, deque.0.as_deref().map_or(Vec::new(), items_if_balanced));
        }
    }
}
