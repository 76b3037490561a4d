//! The two kinds of lock on a page.

use super::Store;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    Shared,
    Exclusive,
}

/// A [`Lock`] as a type. Only a page that is locked as [`Exclusive`] can be written.
pub trait LockMode: Copy {
    const LOCK: Lock;

    /// The same page, if a shared lock is what this mode asks for.
    fn from_shared<'a, S: Store>(page: S::Page<'a, Shared>) -> Option<S::Page<'a, Self>>;
}

#[derive(Clone, Copy)]
pub struct Shared;

#[derive(Clone, Copy)]
pub struct Exclusive;

impl LockMode for Shared {
    const LOCK: Lock = Lock::Shared;

    fn from_shared<'a, S: Store>(page: S::Page<'a, Shared>) -> Option<S::Page<'a, Self>> {
        Some(page)
    }
}

impl LockMode for Exclusive {
    const LOCK: Lock = Lock::Exclusive;

    fn from_shared<'a, S: Store>(_page: S::Page<'a, Shared>) -> Option<S::Page<'a, Self>> {
        None
    }
}
