//! A table with commits, snapshots and reused TIDs, and the oracle that judges scans of its index.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rand::Rng as _;
use threesided_core::{
    Entry, Hit, Index, Observer, OpenEdge, Order, Result, Rows, Scan, ScanOptions, Sorter, Table,
    Tid, Upper,
};

use crate::Rng;
use crate::random::{Drift, Question, Row, Schema, TINY_PAGE_LEN};
use crate::store::{Disk, Memory};

const NEVER: u64 = u64::MAX;

/// A row is visible to the snapshots taken from `born` up to, but not including, `died`.
#[derive(Clone)]
struct Version {
    row: Row,
    born: u64,
    died: u64,
}

#[derive(Clone, Default)]
struct Heap {
    versions: BTreeMap<Tid, Version>,
    /// TIDs that VACUUM has released.
    free: BTreeSet<Tid>,
    /// Counts commits.
    clock: u64,
    added: u64,
    snapshots: Vec<u64>,
}

pub struct World {
    pub schema: Schema,
    pub disk: Disk,
    heap: Mutex<Heap>,
}

pub type ModelIndex<'h> = Index<Memory<'h>>;

impl World {
    /// A table of `rows` committed rows, and an index built over them.
    pub fn build(schema: Schema, rng: &mut Rng, rows: usize) -> Self {
        let world = Self { schema, disk: Disk::new(TINY_PAGE_LEN), heap: Mutex::default() };
        let add = |_| {
            let entry = world.begin_insert(world.next_row(rng));
            world.end_insert(entry.tid(), true);
            entry
        };
        let mut entries: Vec<_> = (0..rows).map(add).collect();
        entries.sort_by(Entry::cmp_place);
        crate::build(&world.index(), entries).expect("the build succeeds");
        world
    }

    /// A world of scattered x and a `y` that drifts. An odd seed gives format 2, whose lowest nodes have inboxes too.
    pub fn with_inboxes(y: Drift, upper: Upper, seed: u64) -> Self {
        let mut schema = Schema { upper, max_rows: 12, ..Schema::plain(Drift::Uniform(1000), y) };
        // Static lists have no inboxes.
        if seed % 2 == 1 || upper == Upper::Empst {
            schema.format_version = 2;
        }
        let (world, rng) = (Self::build(schema, &mut crate::rng(seed), 0), &mut crate::rng(seed));
        let index = world.index();
        world.grow(&index, rng, 700).expect("the inserts succeed");
        let has_inboxes = (0..100).any(|_| {
            world.grow(&index, rng, 20).expect("the inserts succeed");
            index.stats().is_ok_and(|stats| stats.inboxes > 2)
        });
        assert!(has_inboxes);
        drop(index);
        world
    }

    pub fn fork(&self) -> Self {
        let heap = Mutex::new(Heap { snapshots: Vec::new(), ..self.heap().clone() });
        Self { schema: self.schema.clone(), disk: self.disk.fork(), heap }
    }

    fn heap(&self) -> MutexGuard<'_, Heap> {
        self.heap.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn index<'h>(&self) -> ModelIndex<'h> {
        self.index_on(self.disk.connect())
    }

    pub fn index_on<'h>(&self, store: Memory<'h>) -> ModelIndex<'h> {
        Index { store, shape: self.schema.shape(), fillfactor: 90 }
    }

    pub fn next_row(&self, rng: &mut Rng) -> Row {
        self.schema.row(rng, self.heap().added)
    }

    pub fn question(&self, rng: &mut Rng) -> Question {
        Question::random(rng, &self.schema, self.heap().added)
    }

    fn begin_insert(&self, row: Row) -> Entry {
        let mut heap = self.heap();
        let fresh = Tid::new((heap.added / 5) as u32, (heap.added % 5) as u16 + 1);
        let tid = heap.free.pop_first().unwrap_or(fresh);
        let entry = self.schema.entry(&row, tid);
        heap.added += 1;
        heap.versions.insert(tid, Version { row, born: NEVER, died: NEVER });
        entry
    }

    fn end_insert(&self, tid: Tid, commit: bool) {
        let mut heap = self.heap();
        heap.clock += 1;
        let now = heap.clock;
        let version = heap.versions.get_mut(&tid).expect("the insert began");
        if commit { version.born = now } else { version.died = 0 }
    }

    /// Commits the row if the index took it, and aborts it otherwise.
    pub fn insert(&self, index: &ModelIndex<'_>, row: Row, edge: &mut OpenEdge) -> Result<Tid> {
        let entry = self.begin_insert(row);
        let result = index.insert(&entry, edge);
        self.end_insert(entry.tid(), result.is_ok());
        result.map(|()| entry.tid())
    }

    pub fn grow(&self, index: &ModelIndex<'_>, rng: &mut Rng, rows: usize) -> Result<()> {
        let mut edge = OpenEdge::default();
        (0..rows).try_for_each(|_| self.insert(index, self.next_row(rng), &mut edge).map(drop))
    }

    pub fn delete(&self, mut doomed: impl FnMut(&Row) -> bool) {
        let mut heap = self.heap();
        heap.clock += 1;
        let now = heap.clock;
        for version in heap.versions.values_mut() {
            if version.born != NEVER && version.died == NEVER && doomed(&version.row) {
                version.died = now;
            }
        }
    }

    /// Deletes a random share of the rows, or of those that match a random question.
    pub fn delete_some(&self, rng: &mut Rng) {
        let question = rng.random_bool(0.7).then(|| self.question(rng));
        let share = if question.is_some() { 1.0 } else { rng.random() };
        self.delete(|row| {
            rng.random_bool(share) && question.as_ref().is_none_or(|q| q.matches(row))
        });
    }

    /// The rows that no snapshot, present or future, can see.
    pub fn dead(&self) -> BTreeSet<Tid> {
        let heap = self.heap();
        let horizon = heap.snapshots.iter().copied().fold(heap.clock, u64::min);
        heap.versions.iter().filter(|(_, v)| v.died <= horizon).map(|(&tid, _)| tid).collect()
    }

    /// Removes dead rows from the index, and only then releases their TIDs.
    pub fn vacuum(&self, index: &ModelIndex<'_>) -> Result<()> {
        let mut dead = self.dead();
        index.vacuum(|tid| dead.contains(&tid))?;
        let mut heap = self.heap();
        heap.versions.retain(|tid, _| !dead.contains(tid));
        heap.free.append(&mut dead);
        drop(heap);
        index.drain_buffers()?;
        index.recycle_free_pages().map(drop)
    }

    pub fn snapshot(&self) -> Snapshot<'_> {
        let mut heap = self.heap();
        let time = heap.clock;
        heap.snapshots.push(time);
        Snapshot { world: self, time }
    }

    pub fn open(&self, question: Question) -> Cursor<'_> {
        self.open_within(question, usize::MAX)
    }

    /// With little `memory`, a scan by rank goes on in rounds: at once, or part-way.
    pub fn open_within(&self, question: Question, memory: usize) -> Cursor<'_> {
        // Tiny pages would otherwise always be read in one batch.
        let expected_rows = [None, Some(1), Some(3)][self.heap().clock as usize % 3];
        let options = ScanOptions {
            skip_dead: true,
            expected_rows,
            memory,
            ..ScanOptions::new(question.order)
        };
        let scan = Scan::new(self.schema.query(&question), options);
        Cursor { snapshot: self.snapshot(), question, scan, rows: Vec::new() }
    }

    /// Asks a question to its end, and marks the entries that were dead when it met them.
    pub fn mark_dead(&self, index: &ModelIndex<'_>, question: Question) -> Result<()> {
        let (mut cursor, mut locations) = (self.open(question), Vec::new());
        let dead = self.dead();
        while let Some(hit) = cursor.step(index)? {
            // The TID may have been reused since.
            if dead.contains(&hit.entry.tid()) && self.dead().contains(&hit.entry.tid()) {
                locations.push(hit.location);
            }
        }
        index.mark_dead(&mut locations)
    }

    /// Asks random questions, and panics on a wrong answer.
    pub fn quiz(&self, index: &ModelIndex<'_>, rng: &mut Rng, questions: usize) -> Result<()> {
        (0..questions).try_for_each(|nth| {
            let question = self.question(rng);
            if let Order::ByRank(..) = question.order {
                self.open_within(question.clone(), [0, 4000][nth % 2]).finish(index)?;
            }
            self.open(question).finish(index)
        })
    }

    pub fn check(&self, index: &ModelIndex<'_>) -> Result<()> {
        let snapshot = self.snapshot();
        let rows = snapshot.rows();
        let mut entries: Vec<_> =
            rows.iter().map(|(tid, row)| self.schema.entry(row, *tid)).collect();
        entries.sort_by(|a, b| b.cmp_place(a));
        index.check(&mut Listing { snapshot, entries }, Sorter::default())
    }

    /// Panics if any bucket or cover still holds a TID that VACUUM has released.
    pub fn assert_clean(&self) {
        let (copy, free) = (self.fork(), self.heap().free.clone());
        let result = copy.index().vacuum(|tid| {
            assert!(!free.contains(&tid), "VACUUM missed {tid:?}");
            false
        });
        assert!(result.is_ok());
    }

    /// Panics unless the index passes its check and gives right answers.
    pub fn audit(&self, rng: &mut Rng, questions: usize) {
        self.assert_clean();
        let index = self.index();
        let result = self.check(&index).and_then(|()| self.quiz(&index, rng, questions));
        assert_eq!(result, Ok(()), "{:?}", self.schema);
    }
}

pub struct Snapshot<'w> {
    world: &'w World,
    time: u64,
}

impl Snapshot<'_> {
    pub fn get(&self, tid: Tid) -> Option<Row> {
        let heap = self.world.heap();
        let version = heap.versions.get(&tid)?;
        (version.born..version.died).contains(&self.time).then(|| version.row.clone())
    }

    pub fn rows(&self) -> Vec<(Tid, Row)> {
        let heap = self.world.heap();
        let visible = heap.versions.iter().filter(|(_, v)| (v.born..v.died).contains(&self.time));
        visible.map(|(&tid, version)| (tid, version.row.clone())).collect()
    }
}

impl Drop for Snapshot<'_> {
    fn drop(&mut self) {
        let snapshots = &mut self.world.heap().snapshots;
        let at = snapshots.iter().position(|&time| time == self.time);
        snapshots.swap_remove(at.expect("the snapshot is registered"));
    }
}

/// An index-only scan trusts any TID on a page that it accepts, so none may be one that VACUUM
/// has released.
impl Observer for Snapshot<'_> {
    fn all_visible(&mut self, tid: Tid) -> bool {
        assert!(!self.world.heap().free.contains(&tid), "a scan accepted the removed {tid:?}");
        false
    }
}

impl Rows for Snapshot<'_> {
    fn is_visible(&mut self, hit: &Hit) -> bool {
        self.get(hit.entry.tid()).is_some()
    }
}

struct Listing<'w> {
    snapshot: Snapshot<'w>,
    /// Last first.
    entries: Vec<Entry>,
}

impl Table for Listing<'_> {
    fn next_entry(&mut self) -> Result<Option<Entry>> {
        Ok(self.entries.pop())
    }

    fn is_visible(&mut self, tid: Tid) -> bool {
        self.snapshot.get(tid).is_some()
    }
}

/// A scan that can pause between rows.
pub struct Cursor<'w> {
    snapshot: Snapshot<'w>,
    question: Question,
    scan: Scan,
    rows: Vec<(Tid, Row)>,
}

impl Cursor<'_> {
    /// The next hit, visible or not.
    pub fn step(&mut self, index: &ModelIndex<'_>) -> Result<Option<Hit>> {
        let hit = self.scan.next(index, &mut self.snapshot)?.cloned();
        if let Some(Hit { entry, .. }) = &hit
            && let Some(row) = self.snapshot.get(entry.tid())
        {
            assert_eq!(entry.parts(), self.snapshot.world.schema.entry(&row, entry.tid()).parts());
            self.rows.push((entry.tid(), row));
        }
        Ok(hit)
    }

    /// Reads the rest, and panics unless the whole answer is that of a pass over the table.
    pub fn finish(mut self, index: &ModelIndex<'_>) -> Result<()> {
        while self.step(index)?.is_some() {}
        let mut expected = self.snapshot.rows();
        expected.retain(|(_, row)| self.question.matches(row));
        self.question.sort(&self.snapshot.world.schema, &mut expected);
        if self.question.order == Order::Any {
            self.question.sort(&self.snapshot.world.schema, &mut self.rows);
        }
        let differ = self.rows.iter().zip(&expected).find(|(got, wanted)| got != wanted);
        assert!(
            differ.is_none() && self.rows.len() == expected.len(),
            "{} rows for {}, first difference {differ:?}\n{:?}\n{:?}",
            self.rows.len(),
            expected.len(),
            self.question,
            self.snapshot.world.schema,
        );
        Ok(())
    }
}
