//! A scan's pending work, and the order in which it falls due.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::hit::Hit;
use super::task::{Step, Task};
use crate::data::{Entry, Result, Side, memory, order_by};

/// A task or a batch of hits, ordered so that a heap yields the best first.
struct Ranked<T> {
    side: Side,
    item: T,
}

/// `None` ranks before everything.
fn best_first(side: Side, a: Option<&Entry>, b: Option<&Entry>) -> Ordering {
    match (a, b) {
        (Some(a), Some(b)) => side.orient(a.cmp_rank(b)),
        _ => a.is_some().cmp(&b.is_some()),
    }
}

impl Ranked<Box<Task>> {
    #[inline]
    fn rank(&self) -> Option<&Entry> {
        self.item.from.as_ref().map(|from| &from.0)
    }
}

impl Ranked<Vec<Hit>> {
    #[inline]
    fn rank(&self) -> Option<&Entry> {
        self.item.last().map(|hit| &hit.entry)
    }
}

order_by!(Ranked<Box<Task>>, |a, b| best_first(a.side, b.rank(), a.rank()));
order_by!(Ranked<Vec<Hit>>, |a, b| best_first(a.side, b.rank(), a.rank()));

/// A batch that has given so many hits in a row is searched for the end of its lead.
const LONG_LEAD: usize = 4;

/// Batches of hits are kept last to first.
#[derive(Default)]
pub(super) struct WorkQueue {
    /// Set when work falls due by rank. Otherwise the newest comes first.
    side: Option<Side>,
    stack: Vec<Task>,
    /// The current hit, and before it the `unread` ones that follow it.
    batch: Vec<Hit>,
    unread: usize,
    tasks: BinaryHeap<Ranked<Box<Task>>>,
    batches: BinaryHeap<Ranked<Vec<Hit>>>,
    /// The address of the batch that gave the last hit, and how many it gave just before.
    lead: (usize, usize),
    /// What the two heaps held when they were last measured, and all that has been added since.
    bytes: usize,
}

fn task_bytes(task: &Task) -> usize {
    2 * size_of::<Ranked<Box<Task>>>() + task.bytes()
}

fn batch_bytes(batch: &Vec<Hit>) -> usize {
    batch.capacity() * size_of::<Hit>()
        + batch.iter().map(|hit| hit.entry.heap_bytes()).sum::<usize>()
}

impl WorkQueue {
    pub fn reset(&mut self, side: Option<Side>) {
        self.side = side;
        self.stack.clear();
        self.unread = 0;
        self.tasks.clear();
        self.batches.clear();
        self.bytes = 0;
    }

    /// Whether work that falls due by rank takes nearly `limit` bytes, or more. Other work never
    /// amounts to more than a few pages for each level.
    #[inline]
    pub fn exceeds(&mut self, limit: usize) -> bool {
        if self.bytes <= limit {
            return false;
        }
        self.bytes = self.tasks.iter().map(|task| task_bytes(&task.item)).sum::<usize>()
            + self.batches.iter().map(|batch| batch_bytes(&batch.item)).sum::<usize>();
        // The margin keeps measuring rare.
        self.bytes > limit - limit / 4
    }

    pub fn is_at_root(&self) -> bool {
        self.tasks.peek().is_some_and(|task| matches!(task.item.step, Step::Root))
    }

    /// Makes sure that adding the work of one task allocates little.
    #[inline]
    pub fn reserve(&mut self, tasks: usize) -> Result<()> {
        if self.side.is_some() {
            self.tasks.try_reserve(tasks)?;
            self.batches.try_reserve(1)?;
        }
        Ok(())
    }

    /// The first of `tasks` comes first, unless they go by rank.
    pub fn add_tasks(&mut self, tasks: impl DoubleEndedIterator<Item = Task>) {
        match self.side {
            Some(side) => {
                for task in tasks {
                    self.bytes += task_bytes(&task);
                    self.tasks.push(Ranked { side, item: task.into() });
                }
            }
            None => self.stack.extend(tasks.rev()),
        }
    }

    /// An empty batch, to fill and hand to [`Self::add_batch`].
    pub fn spare_batch(&mut self) -> Vec<Hit> {
        self.batch.clear();
        std::mem::take(&mut self.batch)
    }

    pub fn add_batch(&mut self, batch: Vec<Hit>) {
        match self.side {
            Some(side) if !batch.is_empty() => {
                self.bytes += batch_bytes(&batch);
                self.batches.push(Ranked { side, item: batch });
            }
            _ => self.add_in_order(batch),
        }
    }

    /// For a batch that comes before all else.
    pub fn add_in_order(&mut self, batch: Vec<Hit>) {
        (self.unread, self.batch) = (batch.len(), batch);
    }

    /// Moves to the next hit, unless a task might find one that should come before it.
    #[inline(always)]
    pub fn step(&mut self) -> bool {
        if self.unread == 0 && !self.side.is_some_and(|side| self.take_by_rank(side)) {
            return false;
        }
        self.unread -= 1;
        true
    }

    /// Makes the best hits the unread ones, as far as nothing else could come between them.
    #[inline(never)]
    fn take_by_rank(&mut self, side: Side) -> bool {
        let task = self.tasks.peek().map(|task| task.rank());
        let is_due =
            |hit: &Hit| task.is_none_or(|task| best_first(side, task, Some(&hit.entry)).is_ge());
        let Some(mut best) =
            self.batches.peek_mut().filter(|it| it.item.last().is_some_and(is_due))
        else {
            return false;
        };
        self.batch.clear();
        let leader = best.item.as_ptr().addr();
        self.lead = (leader, if self.lead.0 == leader { self.lead.1 + 1 } else { 0 });
        if self.lead.1 < LONG_LEAD && best.item.len() > 1 {
            self.batch.extend(best.item.pop());
        } else {
            let mut hits = PeekMut::pop(best).item;
            let second = self.batches.peek().and_then(Ranked::<Vec<Hit>>::rank);
            let leads = |hit: &Hit| {
                is_due(hit)
                    && second.is_none_or(|it| best_first(side, Some(&hit.entry), Some(it)).is_le())
            };
            match hits.partition_point(|hit| !leads(hit)) {
                0 => self.batch = hits,
                kept => {
                    self.batch.extend(hits.drain(kept..));
                    self.batches.push(Ranked { side, item: hits });
                }
            }
            self.lead.1 = 0;
        }
        self.unread = self.batch.len();
        true
    }

    /// Appends the hits that [`Self::step`] would move to next, in that order. There is then no current hit.
    pub fn take_ready(&mut self, out: &mut Vec<Hit>) -> Result<()> {
        while self.unread > 0 || self.side.is_some_and(|side| self.take_by_rank(side)) {
            self.batch.truncate(std::mem::take(&mut self.unread));
            self.batch.reverse();
            if out.is_empty() {
                std::mem::swap(out, &mut self.batch);
            } else {
                memory::reserve(out, self.batch.len())?;
                out.append(&mut self.batch);
            }
        }
        Ok(())
    }

    /// The hit that [`Self::step`] moved to. It is lent, because a copy costs as much as decoding it.
    #[inline(always)]
    pub fn hit(&self) -> &Hit {
        &self.batch[self.unread]
    }

    pub fn newest_task(&self) -> Option<&Task> {
        self.stack.last()
    }

    pub fn next_task(&mut self) -> Option<Task> {
        self.stack.pop().or_else(|| self.tasks.pop().map(|task| *task.item))
    }
}
