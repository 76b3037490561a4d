//! A short list that allocates nothing for one item. Most conditions allow a single range.

use std::ops::Deref;

#[derive(Clone, Debug)]
pub(super) enum Listed<T> {
    One(T),
    Any(Vec<T>),
}

impl<T> Listed<T> {
    pub const EMPTY: Self = Self::Any(Vec::new());

    #[inline]
    pub fn retain_mut(&mut self, mut is_kept: impl FnMut(&mut T) -> bool) {
        match self {
            Self::One(item) => {
                if !is_kept(item) {
                    *self = Self::EMPTY;
                }
            }
            Self::Any(items) => items.retain_mut(is_kept),
        }
    }
}

impl<T> Deref for Listed<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        match self {
            Self::One(item) => std::slice::from_ref(item),
            Self::Any(items) => items,
        }
    }
}

impl<T: PartialEq> PartialEq for Listed<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Eq> Eq for Listed<T> {}
