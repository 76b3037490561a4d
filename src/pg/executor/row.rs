//! Rows in the executor's slots.

use pgrx::pg_sys::{self, Datum, TupleTableSlot};

use super::host::Host;
use crate::pg::boundary::{catch, server};

/// The row that a slot holds. Whatever gave it replaces it when asked for its next row.
#[derive(Clone, Copy)]
pub struct Row(*mut TupleTableSlot);

impl Row {
    /// `None` if the slot is null or empty.
    ///
    /// # Safety
    /// The slot must last as long as the query.
    #[inline]
    pub(super) unsafe fn in_slot(slot: *mut TupleTableSlot) -> Option<Self> {
        // SAFETY: the caller's promise.
        let flags = unsafe { slot.as_ref() }?.tts_flags;
        (u32::from(flags) & pg_sys::TTS_FLAG_EMPTY == 0).then_some(Self(slot))
    }

    #[inline]
    pub(super) fn slot(self) -> *mut TupleTableSlot {
        // SAFETY: the promise of `in_slot`.
        unsafe { Self::in_slot(self.0) }.expect("a row is not used once its source has ended").0
    }

    /// The values of its first so many columns, and whether each is NULL.
    ///
    /// # Safety
    /// The results must not be used once the slot has another row.
    #[inline]
    pub(super) unsafe fn columns<'a>(self, count: usize) -> (&'a [Datum], &'a [bool]) {
        let slot = self.slot();
        // SAFETY: the arrays are filled as far as they are read, and the count is checked.
        unsafe {
            assert!(count <= (*(*slot).tts_tupleDescriptor).natts as usize);
            if ((*slot).tts_nvalid as usize) < count {
                server!(slot_getsomeattrs_int(slot, count as i32));
            }
            (
                std::slice::from_raw_parts((*slot).tts_values, count),
                std::slice::from_raw_parts((*slot).tts_isnull, count),
            )
        }
    }

    /// Fills a virtual slot with its first columns. Values that are passed by reference are not copied.
    ///
    /// # Safety
    /// The row must start with the slot's columns.
    #[inline]
    pub(super) unsafe fn lend_to(self, slot: *mut TupleTableSlot) {
        // SAFETY: the caller's promise.
        unsafe {
            if u32::from((*slot).tts_flags) & pg_sys::TTS_FLAG_SHOULDFREE != 0 {
                pg_sys::ExecClearTuple(slot);
            }
            let count = (*(*slot).tts_tupleDescriptor).natts;
            let (values, nulls) = self.columns(count as usize);
            (*slot).tts_values.copy_from(values.as_ptr(), values.len());
            (*slot).tts_isnull.copy_from(nulls.as_ptr(), nulls.len());
            // This is `ExecStoreVirtualTuple`.
            (*slot).tts_flags &= !(pg_sys::TTS_FLAG_EMPTY as u16);
            (*slot).tts_nvalid = count as i16;
        }
    }
}

/// A copy of one row, which stays when its source moves on.
pub struct SavedRow(*mut TupleTableSlot);

impl SavedRow {
    /// It starts empty, and takes rows that start with the node's own columns.
    pub fn new(host: &Host) -> Self {
        Self(host.new_slot(None, &raw const pg_sys::TTSOpsVirtual))
    }

    #[inline]
    pub fn get(&self) -> Option<Row> {
        // SAFETY: the slot lasts as long as the query.
        unsafe { Row::in_slot(self.0) }
    }

    pub fn set(&mut self, row: Row) {
        // SAFETY: the row has the slot's columns. This is `ExecMaterializeSlot`, which copies the
        // values that are passed by reference.
        unsafe {
            row.lend_to(self.0);
            let materialize = (*(*self.0).tts_ops).materialize.expect("a slot can copy its values");
            catch(|| materialize(self.0));
        }
    }

    pub fn clear(&mut self) {
        // SAFETY: the slot lasts as long as the query.
        unsafe { pg_sys::ExecClearTuple(self.0) };
    }
}
