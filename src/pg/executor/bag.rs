//! A multiset of rows, to know them again when another scan gives them.

use std::collections::BTreeSet;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, HeapTuple, TupleDesc};

use super::host::Host;
use super::row::Row;
use crate::pg::boundary::{check_for_interrupts, server};
use crate::pg::memory::{in_context, new_context};
use crate::pg::unbound::{datum_image_eq, datum_image_hash};
use crate::pg::{compat, out_of_memory};

/// Two rows are the same here if their first few columns have the same bytes, once detoasted.
pub struct RowBag {
    /// The columns that are compared.
    columns: TupleDesc,
    context: pg_sys::MemoryContext,
    /// Hashing may have to fetch toasted values, so it waits for the first call of [`Self::take`].
    unhashed: Vec<HeapTuple>,
    hashed: BTreeSet<(u32, HeapTuple)>,
    bytes: usize,
}

impl RowBag {
    /// A bag for rows that start with the node's own columns. It compares the first `count` of them.
    pub fn new(host: &Host, count: usize) -> Self {
        // SAFETY: the count is checked, and the descriptor lives in the query's context.
        host.in_query(|| unsafe {
            let all = (*host.slot()).tts_tupleDescriptor;
            assert!(count <= (*all).natts as usize);
            let columns = server!(CreateTemplateTupleDesc(count as i32));
            (1..=count as i16).for_each(|at| server!(TupleDescCopyEntry(columns, at, all, at)));
            Self {
                columns,
                context: new_context(c"threesided rows"),
                unhashed: Vec::new(),
                hashed: BTreeSet::new(),
                bytes: 0,
            }
        })
    }

    /// The memory that its rows take.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn clear(&mut self) {
        if self.bytes > 0 {
            (self.unhashed, self.hashed, self.bytes) = (Vec::new(), BTreeSet::new(), 0);
            // SAFETY: nothing points into it any more.
            unsafe { server!(MemoryContextReset(self.context)) }
        }
    }

    fn copy(&self, row: Row) -> HeapTuple {
        // SAFETY: the row starts with these columns, and forming a tuple only reads the arrays.
        unsafe {
            let (values, nulls) = row.columns((*self.columns).natts as usize);
            in_context(self.context, || {
                server!(heap_form_tuple(self.columns, values.as_ptr() as _, nulls.as_ptr() as _))
            })
        }
    }

    pub fn add(&mut self, row: Row) {
        let copy = self.copy(row);
        threesided_core::memory::reserve(&mut self.unhashed, 1).unwrap_or_else(|_| out_of_memory());
        self.unhashed.push(copy);
        // SAFETY: the copy is a chunk of the context.
        let chunk = unsafe { server!(GetMemoryChunkSpace(copy.cast())) };
        self.bytes += chunk + 3 * size_of::<(u32, HeapTuple)>();
    }

    /// Removes one row that is the same as this. Returns false if there is none.
    pub fn take(&mut self, row: Row) -> bool {
        if self.unhashed.is_empty() && self.hashed.is_empty() {
            return false;
        }
        // SAFETY: all the tuples were formed with this descriptor.
        unsafe {
            let columns = self.columns;
            let read = |tuple| Columns::of(tuple, columns);
            self.hashed.extend(self.unhashed.drain(..).map(|tuple| (read(tuple).hash(), tuple)));
            // A datum that is passed by value may have stray high bits, which going through a tuple drops.
            let copy = self.copy(row);
            let wanted = read(copy);
            let hash = wanted.hash();
            let mut alike =
                self.hashed.range((hash, null_mut())..).take_while(|&&(own, _)| own == hash);
            let found = alike.find(|&&(_, tuple)| read(tuple).equals(&wanted)).copied();
            server!(heap_freetuple(copy));
            found.is_some_and(|it| self.hashed.remove(&it))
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
