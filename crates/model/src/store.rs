//! Pages in memory.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use threesided_core::page::{CellMap, Image, is_free, role};
use threesided_core::{
    BlockNumber, Edit, Error, Exclusive, KnownNodes, Lock, LockMode, MAX_PAGES_PER_WRITE, Result,
    Store, Waste,
};

/// What PostgreSQL's 8 kB pages leave after their own header.
pub const REAL_PAGE_LEN: usize = 8168;

#[derive(Clone, Default)]
struct Slot {
    bytes: Arc<Vec<u8>>,
    readers: usize,
    writer: bool,
    /// How many checkpoints came before its last write.
    checkpoints: u64,
}

impl Slot {
    fn admits(&self, lock: Lock) -> bool {
        !self.writer && (lock == Lock::Shared || self.readers == 0)
    }
}

#[derive(Clone, Default)]
struct Pages {
    slots: Vec<Slot>,
    recycled: Vec<BlockNumber>,
    checkpoints: u64,
}

/// The pages that all [`Memory`] handles on one index share.
#[derive(Clone)]
pub struct Disk {
    page_len: usize,
    pages: Arc<Mutex<Pages>>,
}

impl Disk {
    pub fn new(page_len: usize) -> Self {
        Self { page_len, pages: Arc::default() }
    }

    fn pages(&self) -> MutexGuard<'_, Pages> {
        self.pages.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An independent copy.
    pub fn fork(&self) -> Self {
        Self { pages: Arc::new(Mutex::new(self.pages().clone())), ..*self }
    }

    /// Like PostgreSQL's free space map after a crash, the list of free pages is now wrong.
    pub fn scramble_free_list(&self) {
        let mut pages = self.pages();
        pages.recycled = (0..pages.slots.len() as u32).step_by(3).map(BlockNumber).collect();
    }

    /// The next write to each page then counts among the [`Counts::images`].
    pub fn checkpoint(&self) {
        self.pages().checkpoints += 1;
    }

    pub fn can_lock(&self, block: BlockNumber, lock: Lock) -> bool {
        self.pages().slots.get(block.0 as usize).is_none_or(|slot| slot.admits(lock))
    }

    /// Changes a page behind the index's back.
    pub fn tamper<T>(&self, block: BlockNumber, change: impl FnOnce(&mut [u8]) -> T) -> T {
        change(&mut Arc::make_mut(&mut self.pages().slots[block.0 as usize].bytes)[..])
    }

    pub fn connect<'h>(&self) -> Memory<'h> {
        Memory {
            disk: self.clone(),
            held: RefCell::default(),
            counts: Cell::default(),
            writes_left: Cell::new(u64::MAX),
            locks_left: Cell::new(u64::MAX),
            before_lock: RefCell::new(None),
            cell_map: Cell::new(None),
            known_nodes: RefCell::default(),
            // Small pages never wait, so that every test meets live bounds.
            waste: RefCell::new(if self.page_len < REAL_PAGE_LEN {
                Waste::with_patience(0)
            } else {
                Waste::default()
            }),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Page accesses.
    pub locks: u64,
    /// Atomic writes.
    pub writes: u64,
    pub pages_written: u64,
    /// About what PostgreSQL would log, between checkpoints.
    pub log_bytes: u64,
    /// Writes for which PostgreSQL would log the whole page, being its first since a checkpoint.
    pub images: u64,
    /// Pages written above the lowest nodes.
    pub upper_pages_written: u64,
    /// Page accesses before the first to a page of entries.
    pub before_first_block: Option<u64>,
}

const RECORD_OVERHEAD: usize = 36;

fn log_bytes(old: &[u8], edit: &Edit<'_>) -> usize {
    const PAGE_OVERHEAD: usize = 8;
    const RUN_OVERHEAD: usize = 4;
    const PIECE: usize = 16;
    let changed = |image: &Image, range: Range<usize>| {
        let pieces = old[range.clone()].chunks(PIECE).zip(image.bytes[range].chunks(PIECE));
        pieces.filter(|(old, new)| old != new).count() * PIECE
    };
    PAGE_OVERHEAD
        + match edit {
            Edit::Patch { runs, .. } => runs.iter().map(|(_, run)| RUN_OVERHEAD + run.len()).sum(),
            Edit::Replace(image) => {
                changed(image, 0..image.hole.start) + changed(image, image.hole.end..old.len())
            }
        }
}

/// A lock that is about to be taken.
#[derive(Clone, Copy)]
pub struct Request {
    pub block: BlockNumber,
    pub lock: Lock,
    pub holds_others: bool,
}

type Hook<'h> = Box<dyn FnMut(Request) + 'h>;

/// One backend's view of a [`Disk`].
pub struct Memory<'h> {
    disk: Disk,
    held: RefCell<Vec<BlockNumber>>,
    counts: Cell<Counts>,
    /// Writes beyond these fail, as if the server had stopped.
    pub writes_left: Cell<u64>,
    /// Locks beyond these panic, which turns an endless loop into a failed test.
    pub locks_left: Cell<u64>,
    before_lock: RefCell<Option<Hook<'h>>>,
    cell_map: Cell<Option<CellMap>>,
    known_nodes: RefCell<KnownNodes>,
    waste: RefCell<Waste>,
}

impl<'h> Memory<'h> {
    pub fn disk(&self) -> &Disk {
        &self.disk
    }

    /// Runs `hook` before every lock. The lock must be free when it returns.
    pub fn before_lock(&self, hook: impl FnMut(Request) + 'h) {
        self.before_lock.replace(Some(Box::new(hook)));
    }

    /// The counts since the last call.
    pub fn take_counts(&self) -> Counts {
        self.counts.take()
    }

    fn acquire<M: LockMode>(&self, slot: &mut Slot, block: BlockNumber) -> Page<'_, M> {
        let lock = M::LOCK;
        assert!(slot.admits(lock), "block {block} is locked by someone who cannot release it");
        match lock {
            Lock::Shared => slot.readers += 1,
            Lock::Exclusive => slot.writer = true,
        }
        self.held.borrow_mut().push(block);
        let is_block = role(&slot.bytes).is_some_and(|(is_block, _)| is_block);
        self.counts.update(|counts| Counts {
            locks: counts.locks + 1,
            before_first_block: counts.before_first_block.or(is_block.then_some(counts.locks)),
            ..counts
        });
        Page {
            disk: &self.disk,
            held: &self.held,
            block,
            mode: PhantomData,
            bytes: Some(slot.bytes.clone()),
        }
    }
}

pub struct Page<'a, M: LockMode> {
    disk: &'a Disk,
    held: &'a RefCell<Vec<BlockNumber>>,
    block: BlockNumber,
    mode: PhantomData<M>,
    /// Let go during a write, so that the write need not copy the page.
    bytes: Option<Arc<Vec<u8>>>,
}

impl<M: LockMode> Deref for Page<'_, M> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.bytes.as_ref().expect("no write is under way")
    }
}

impl<M: LockMode> Drop for Page<'_, M> {
    fn drop(&mut self) {
        self.held.borrow_mut().retain(|&block| block != self.block);
        let slot = &mut self.disk.pages().slots[self.block.0 as usize];
        match M::LOCK {
            Lock::Shared => slot.readers -= 1,
            Lock::Exclusive => slot.writer = false,
        }
    }
}

impl Store for Memory<'_> {
    type Page<'a, M: LockMode>
        = Page<'a, M>
    where
        Self: 'a;

    fn page_len(&self) -> usize {
        self.disk.page_len
    }

    fn page_count(&self) -> u32 {
        self.disk.pages().slots.len() as u32
    }

    fn lock<M: LockMode>(&self, block: BlockNumber, _mode: M) -> Result<Page<'_, M>> {
        self.locks_left.update(|left| left.checked_sub(1).expect("the operation does not end"));
        if self.held.borrow().contains(&block) {
            return Err(block.corrupt("the page links to itself"));
        }
        if let Some(hook) = self.before_lock.borrow_mut().as_mut() {
            hook(Request { block, lock: M::LOCK, holds_others: !self.held.borrow().is_empty() });
        }
        let mut pages = self.disk.pages();
        let slot = pages.slots.get_mut(block.0 as usize);
        Ok(self.acquire(slot.ok_or(block.corrupt("the page does not exist"))?, block))
    }

    fn allocate(&self) -> Result<(BlockNumber, Page<'_, Exclusive>)> {
        let mut pages = self.disk.pages();
        loop {
            let block = pages.recycled.pop().unwrap_or_else(|| {
                let bytes = Arc::new(vec![0; self.disk.page_len]);
                pages.slots.push(Slot { bytes, ..Slot::default() });
                BlockNumber(pages.slots.len() as u32 - 1)
            });
            let slot = &mut pages.slots[block.0 as usize];
            if slot.admits(Lock::Exclusive) && is_free(&slot.bytes) {
                return Ok((block, self.acquire(slot, block)));
            }
        }
    }

    fn recycle(&self, block: BlockNumber) {
        self.disk.pages().recycled.push(block);
    }

    fn write<'a>(&'a self, edits: &mut [(&mut Page<'a, Exclusive>, Edit<'_>)]) -> Result<()> {
        assert!(edits.len() <= MAX_PAGES_PER_WRITE);
        self.writes_left.set(self.writes_left.get().checked_sub(1).ok_or(Error::Stopped)?);
        let changes = edits.iter().map(|(page, edit)| log_bytes(page, edit));
        let record = (RECORD_OVERHEAD + changes.sum::<usize>()).next_multiple_of(8);
        self.counts.update(|counts| Counts {
            log_bytes: counts.log_bytes + record as u64,
            writes: counts.writes + 1,
            pages_written: counts.pages_written + edits.len() as u64,
            ..counts
        });
        let mut pages = self.disk.pages();
        let checkpoints = pages.checkpoints;
        for (page, edit) in edits {
            let slot = &mut pages.slots[page.block.0 as usize];
            page.bytes = None;
            let bytes = Arc::make_mut(&mut slot.bytes);
            edit.apply(bytes);
            // PostgreSQL's redo does the same, so a hole that hides data loses it here too.
            bytes[edit.hole()].fill(0);
            let is_upper = role(bytes).is_some_and(|(_, level)| level > 1);
            let is_first = std::mem::replace(&mut slot.checkpoints, checkpoints) != checkpoints;
            self.counts.update(|counts| Counts {
                images: counts.images + u64::from(is_first),
                upper_pages_written: counts.upper_pages_written + u64::from(is_upper),
                ..counts
            });
            page.bytes = Some(slot.bytes.clone());
        }
        Ok(())
    }

    fn cached_cell_map(&self) -> Option<CellMap> {
        self.cell_map.get()
    }

    fn cache_cell_map(&self, cell_map: &CellMap) {
        self.cell_map.set(Some(*cell_map));
    }

    fn with_known_nodes<T>(&self, visit: impl FnOnce(&mut KnownNodes) -> T) -> Option<T> {
        Some(visit(&mut self.known_nodes.borrow_mut()))
    }

    fn note_wasted_page(&self) -> bool {
        self.waste.borrow_mut().add_page()
    }

    fn check_for_interrupts(&self) -> Result<()> {
        assert!(
            self.held.borrow().is_empty(),
            "a cancel request cannot act while a page is locked"
        );
        Ok(())
    }
}
