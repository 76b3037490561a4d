//! How a node reaches an index scan below it, which the executor begins only when it first reads.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::mem::ManuallyDrop;
use std::rc::Rc;

use pgrx::pg_sys::IndexScanDesc;

/// Where a plan node will keep its scan, and what is to be said to that.
type Left = BTreeMap<u64, (*const IndexScanDesc, Rc<dyn Any>)>;

thread_local! {
    /// Registering a destructor would allocate, and abort if that failed.
    static LEFT: RefCell<ManuallyDrop<Left>> = const { RefCell::new(ManuallyDrop::new(BTreeMap::new())) };
    static LAST_NUMBER: Cell<u64> = const { Cell::new(0) };
}

/// It is withdrawn when this is dropped.
pub(super) struct Message(u64);

impl Message {
    /// # Safety
    /// The place must outlive the result.
    pub unsafe fn leave(place: *const IndexScanDesc, content: Rc<dyn Any>) -> Self {
        let number = LAST_NUMBER.get() + 1;
        LAST_NUMBER.set(number);
        LEFT.with_borrow_mut(|left| left.insert(number, (place, content)));
        Self(number)
    }
}

impl Drop for Message {
    fn drop(&mut self) {
        LEFT.with_borrow_mut(|left| left.remove(&self.0));
    }
}

/// The last message of its type for a scan. A node leaves its own after those below it have.
#[inline]
pub fn for_scan<T: Any>(scan: IndexScanDesc) -> Option<Rc<T>> {
    LEFT.with_borrow(|left| {
        // SAFETY: the promise of `Message::leave`.
        let mut own = left.values().rev().filter(|(place, _)| unsafe { **place } == scan);
        own.find_map(|(_, content)| content.clone().downcast().ok())
    })
}

#[inline]
pub fn has_any(scan: IndexScanDesc) -> bool {
    // SAFETY: the promise of `Message::leave`.
    LEFT.with_borrow(|left| left.values().any(|(place, _)| unsafe { **place } == scan))
}
