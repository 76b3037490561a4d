//! Remembering rows, to know them again when another plan makes them.

use std::collections::BTreeSet;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, HeapTuple, TupleDesc};

use super::host::Host;
use crate::pg::boundary::{check_for_interrupts, server};
use crate::pg::memory::{in_context, new_context};
use crate::pg::unbound::{datum_image_eq, datum_image_hash};
use crate::pg::{compat, out_of_memory};

/// Rows of one node. Two rows with the same bytes are the same to every reader, so they are only counted.
pub struct RowBag {
    context: pg_sys::MemoryContext,
    /// Hashing may have to fetch long values, so it waits for the first call of [`Self::take`].
    unhashed: Vec<HeapTuple>,
    hashed: BTreeSet<(u32, HeapTuple)>,
    bytes: usize,
}

impl RowBag {
    /// It must not outlive the current memory context.
    pub fn new() -> Self {
        Self {
            context: new_context(c"threesided rows"),
            unhashed: Vec::new(),
            hashed: BTreeSet::new(),
            bytes: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn clear(&mut self) {
        (self.unhashed, self.hashed, self.bytes) = (Vec::new(), BTreeSet::new(), 0);
        // SAFETY: nothing points into it any more.
        unsafe { server!(MemoryContextReset(self.context)) }
    }

    fn copy(&self, host: &Host) -> HeapTuple {
        // SAFETY: a virtual slot has all its columns in its arrays.
        unsafe {
            let slot = &*host.slot();
            in_context(self.context, || {
                server!(heap_form_tuple(slot.tts_tupleDescriptor, slot.tts_values, slot.tts_isnull))
            })
        }
    }

    /// Adds the node's row.
    pub fn add(&mut self, host: &Host) {
        let row = self.copy(host);
        threesided_core::memory::reserve(&mut self.unhashed, 1).unwrap_or_else(|_| out_of_memory());
        self.unhashed.push(row);
        // SAFETY: the row is a chunk of the context.
        self.bytes +=
            unsafe { server!(GetMemoryChunkSpace(row.cast())) } + 3 * size_of::<(u32, HeapTuple)>();
    }

    /// Removes one row that is the same as the node's. Returns false if there is none.
    pub fn take(&mut self, host: &Host) -> bool {
        if self.unhashed.is_empty() && self.hashed.is_empty() {
            return false;
        }
        // SAFETY: all the rows were made for this slot.
        unsafe {
            let read = |row| Columns::of(row, (*host.slot()).tts_tupleDescriptor);
            self.hashed.extend(self.unhashed.drain(..).map(|row| (read(row).hash(), row)));
            // Going through a tuple gives equal values equal datums.
            let copy = self.copy(host);
            let wanted = read(copy);
            let hash = wanted.hash();
            let mut alike =
                self.hashed.range((hash, null_mut())..).take_while(|&&(own, _)| own == hash);
            let found = alike.find(|&&(_, row)| read(row).equals(&wanted)).copied();
            server!(heap_freetuple(copy));
            found.is_some_and(|row| self.hashed.remove(&row))
        }
    }
}

/// For each column, its value unless it is NULL, whether it is passed by value, and its length.
struct Columns(Vec<(Option<Datum>, bool, i32)>);

impl Columns {
    /// # Safety
    /// The row must fit the descriptor, and must outlive the result.
    unsafe fn of(row: HeapTuple, descriptor: TupleDesc) -> Self {
        check_for_interrupts();
        // SAFETY: the caller's promise.
        unsafe {
            let count = (*descriptor).natts as usize;
            let (mut values, mut nulls) = (vec![Datum::null(); count], vec![false; count]);
            server!(heap_deform_tuple(row, descriptor, values.as_mut_ptr(), nulls.as_mut_ptr()));
            let column = |at| {
                let attribute = compat::attribute(descriptor, at);
                ((!nulls[at]).then_some(values[at]), attribute.attbyval, attribute.attlen.into())
            };
            Self((0..count).map(column).collect())
        }
    }

    fn hash(&self) -> u32 {
        self.0.iter().fold(0, |hash, &(value, by_value, len)| {
            // SAFETY: the promise of `of`.
            hash.rotate_left(1)
                ^ value.map_or(0, |it| unsafe { datum_image_hash(it, by_value, len) })
        })
    }

    fn equals(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(&(own, by_value, len), &(other, ..))| {
            match (own, other) {
                // SAFETY: the promise of `of`.
                (Some(own), Some(other)) => unsafe { datum_image_eq(own, other, by_value, len) },
                _ => own.is_none() && other.is_none(),
            }
        })
    }
}
