//! Remembering what has been worked out about an index or a join clause while one query is planned.

use std::any::TypeId;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use pgrx::pg_sys;

use super::clause::Restriction;
use super::index::IndexInfo;
use crate::pg::memory::{attach, in_context};

/// A kind of value that is made once for each index of each relation in a query.
pub trait PerIndex: 'static {
    type Value<'p>;

    fn make<'p>(index: IndexInfo<'p>) -> Self::Value<'p>;
}

/// The planner never frees an `IndexOptInfo`, nor a join clause that the query itself has. So until its memory
/// context goes, the address names one such node of one query.
type Key = (*mut (), TypeId);

thread_local! {
    /// Registering a destructor would allocate, and abort if that failed.
    static VALUES: RefCell<ManuallyDrop<BTreeMap<Key, *const ()>>> =
        const { RefCell::new(ManuallyDrop::new(BTreeMap::new())) };
}

/// It is dropped with the planner's memory context, after an error too. So no later query can find it.
struct Listed<T> {
    key: Key,
    value: T,
}

impl<T> Drop for Listed<T> {
    fn drop(&mut self) {
        VALUES.with_borrow_mut(|values| values.remove(&self.key));
    }
}

/// # Safety
/// The key's `TypeId` must always stand for this type, and the result must not outlast the query's planning.
unsafe fn find<'p, T>(key: Key) -> Option<&'p T> {
    // SAFETY: the caller's promise.
    VALUES.with_borrow(|values| values.get(&key).map(|&value| unsafe { &*value.cast() }))
}

/// # Safety
/// As for [`find`]. The query must be being planned, and the key must have no value yet.
unsafe fn keep<'p, T>(root: *mut pg_sys::PlannerInfo, key: Key, make: impl FnOnce() -> T) -> &'p T {
    // SAFETY: the value is made in the planner's context and lives there, so it outlasts each call from the planner.
    unsafe {
        let context = (*root).planner_cxt;
        let value = &(*attach(context, Listed { key, value: in_context(context, make) })).value;
        VALUES.with_borrow_mut(|values| values.insert(key, std::ptr::from_ref(value).cast()));
        value
    }
}

impl<'p> IndexInfo<'p> {
    /// Its value of one kind, which is made on first use. That is often in `amcostestimate`, before any hook has run.
    pub fn remembered<K: PerIndex>(self) -> &'p K::Value<'p> {
        let key = (self.raw.cast(), TypeId::of::<K>());
        // SAFETY: the kind decides the value's type.
        unsafe { find(key).unwrap_or_else(|| keep(self.root, key, || K::make(self))) }
    }
}

impl Restriction<'_> {
    /// The fraction of pairs that pass the test of an interval that this join clause is part of, if that can be told.
    /// The first answer stands.
    pub fn share_of_interval(self, estimate: impl FnOnce() -> Option<f64>) -> Option<f64> {
        let key = (self.raw.cast(), TypeId::of::<f64>());
        // SAFETY: only this uses that `TypeId`.
        unsafe { *find(key).unwrap_or_else(|| keep(self.root, key, estimate)) }
    }
}

/// Results by the node that they are about, for a [remembered](IndexInfo::remembered) value to hold.
pub struct Memo<'p, K, V> {
    context: pg_sys::MemoryContext,
    results: RefCell<BTreeMap<K, V>>,
    planning: PhantomData<&'p ()>,
}

impl<'p, K: Ord, V: Clone> Memo<'p, K, V> {
    pub fn new(index: IndexInfo<'p>) -> Self {
        // SAFETY: the query is being planned.
        let context = unsafe { (*index.root).planner_cxt };
        Self { context, results: RefCell::default(), planning: PhantomData }
    }

    pub fn get(&self, key: K, work: impl FnOnce() -> V) -> V {
        if let Some(known) = self.results.borrow().get(&key) {
            return known.clone();
        }
        let result = work();
        // GEQO tries each order of a join in a short-lived context. A node that is made there must not be kept.
        // SAFETY: a backend has one thread.
        if unsafe { pg_sys::CurrentMemoryContext } == self.context {
            self.results.borrow_mut().insert(key, result.clone());
        }
        result
    }
}
