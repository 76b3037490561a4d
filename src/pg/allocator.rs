//! Rust's allocator: the system's, with a reserve for when that fails.
//!
//! A failed allocation aborts the process, which restarts the cluster, and an allocator may not
//! unwind. So a small request that fails is served from the reserve, and the operation then ends
//! with an ERROR at its next [`memory::check`]. A large request is fallible, and simply fails.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::{NonNull, null_mut};
use std::sync::{Mutex, MutexGuard, PoisonError};

use linked_list_allocator::Heap;
use threesided_core::memory::{self, EMERGENCY_BYTES, LARGEST_INFALLIBLE};

/// It takes address space, but no memory until it is used.
static mut RESERVE: [u8; EMERGENCY_BYTES] = [0; _];
static RESERVE_HEAP: Mutex<Heap> = Mutex::new(Heap::empty());

struct WithReserve;

#[global_allocator]
static ALLOCATOR: WithReserve = WithReserve;

#[inline(always)]
fn is_in_reserve(pointer: *mut u8) -> bool {
    pointer.addr().wrapping_sub((&raw const RESERVE).addr()) < EMERGENCY_BYTES
}

fn reserve_heap() -> MutexGuard<'static, Heap> {
    let mut heap = RESERVE_HEAP.lock().unwrap_or_else(PoisonError::into_inner);
    if heap.size() == 0 {
        // SAFETY: this happens once, and nothing else touches the reserve.
        unsafe { heap.init((&raw mut RESERVE).cast(), EMERGENCY_BYTES) };
    }
    heap
}

#[cold]
fn from_reserve(layout: Layout) -> *mut u8 {
    if layout.size() > LARGEST_INFALLIBLE {
        return null_mut();
    }
    memory::note_shortage();
    reserve_heap().allocate_first_fit(layout).map_or(null_mut(), NonNull::as_ptr)
}

// SAFETY: each block comes from one of two allocators, and goes back to the same one.
unsafe impl GlobalAlloc for WithReserve {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        let block = unsafe { System.alloc(layout) };
        if block.is_null() { from_reserve(layout) } else { block }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe {
            match is_in_reserve(block) {
                true => return_to_reserve(block, layout),
                false => System.dealloc(block, layout),
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise. The old block is freed only once its content has moved.
        unsafe {
            if !is_in_reserve(block)
                && let Some(moved) = NonNull::new(System.realloc(block, layout, size))
            {
                return moved.as_ptr();
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, layout.size().min(size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[cold]
unsafe fn return_to_reserve(block: *mut u8, layout: Layout) {
    // SAFETY: the block came from the reserve, with this layout.
    unsafe { reserve_heap().deallocate(NonNull::new_unchecked(block), layout) }
}
