//! The core's pages, log and temporary files, as PostgreSQL keeps them.

mod buffers;
mod known_nodes;
pub mod spill;
pub mod visibility;
mod wal;

pub use buffers::{Buffers, Purpose};
use threesided_core::page::CellMap;
use threesided_core::{Index, Shape, Waste};

use crate::error::OrRaise;
use crate::options::Options;
use crate::pg::{Relation, server};

/// What a backend remembers of an index. PostgreSQL discards it when the index's files change.
#[derive(Clone, Copy)]
struct Cache {
    shape: Shape,
    /// The index has at least this many blocks, since it never shrinks.
    blocks: u32,
    cell_map: Option<CellMap>,
    /// See [`known_nodes`].
    number: u64,
    waste: Waste,
}

fn cache(index: Relation) -> *mut Cache {
    index.data().rd_amcache.cast()
}

/// For a build, which may be refilling the very files that the cache describes.
pub fn forget(index: Relation) {
    // SAFETY: the cache is a chunk that `open` allocated, and nothing else points to it.
    unsafe {
        if !cache(index).is_null() {
            server!(pfree(std::mem::take(&mut (*index.raw()).rd_amcache)));
        }
    }
}

/// Reads the metapage only on a backend's first use of the index.
#[inline]
pub fn open(index: Relation, purpose: Purpose) -> Index<Buffers> {
    // SAFETY: `rd_amcache` is null or a `Cache` in the index's own context.
    let shape = unsafe {
        if cache(index).is_null() {
            let shape = Index::open(Buffers::new(index, Purpose::Scan(std::ptr::null_mut())))
                .or_raise(index)
                .shape;
            let chunk = server!(MemoryContextAlloc(index.data().rd_indexcxt, size_of::<Cache>()));
            chunk.cast::<Cache>().write(Cache {
                shape,
                blocks: 0,
                cell_map: None,
                number: known_nodes::new_number(),
                waste: Waste::default(),
            });
            (*index.raw()).rd_amcache = chunk;
        }
        (*cache(index)).shape
    };
    Index {
        store: Buffers::new(index, purpose),
        shape,
        fillfactor: Options::of(index).fillfactor(),
    }
}
