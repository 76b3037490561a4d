//! Runs actors one at a time, switching between them before page locks as a seed dictates.

use std::cell::Cell;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use rand::Rng as _;
use rand::seq::IndexedRandom;

use crate::store::{Disk, Memory, Request};
use crate::world::{ModelIndex, World};
use crate::{Rng, rng};

#[derive(Clone, Copy)]
enum Status {
    Ready,
    Wants(Request),
    Done,
}

struct Turns {
    rng: Rng,
    statuses: Vec<Status>,
    /// Actors that sit out until this step, as a descheduled backend would.
    asleep_until: Vec<u64>,
    step: u64,
    running: usize,
    failure: Option<Failure>,
}

/// The first thing that went wrong. Every other actor then stops too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// Every unfinished actor waits for a lock.
    Deadlock,
    /// The actor with this position panicked.
    Panic(usize),
}

struct Scheduler<'d> {
    disk: &'d Disk,
    turns: Mutex<Turns>,
    changed: Condvar,
}

pub type Actor<'a> = Box<dyn for<'h> FnOnce(Memory<'h>) + Send + 'a>;

pub fn interleave(disk: &Disk, seed: u64, actors: Vec<Actor<'_>>) -> Result<(), Failure> {
    let turns = Turns {
        rng: rng(seed),
        statuses: vec![Status::Ready; actors.len()],
        asleep_until: vec![0; actors.len()],
        step: 0,
        running: 0,
        failure: None,
    };
    let scheduler = &Scheduler { disk, turns: Mutex::new(turns), changed: Condvar::new() };
    std::thread::scope(|scope| {
        let start = |(me, actor): (usize, _)| {
            let actor: Actor<'_> = actor;
            scope.spawn(move || {
                let _leaving = Leaving { scheduler, me };
                scheduler.wait(scheduler.turns(), me);
                let store = disk.connect();
                store.before_lock(move |request| {
                    scheduler.wait(scheduler.pass(me, Status::Wants(request)), me);
                });
                actor(store);
            })
        };
        let threads: Vec<_> = actors.into_iter().enumerate().map(start).collect();
        // The scheduler has recorded the cause of any panic.
        threads.into_iter().for_each(|thread| drop(thread.join()));
    });
    scheduler.turns().failure.map_or(Ok(()), Err)
}

impl Scheduler<'_> {
    fn turns(&self) -> MutexGuard<'_, Turns> {
        self.turns.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait(&self, turns: MutexGuard<'_, Turns>, me: usize) {
        let waiting = |turns: &mut Turns| turns.running != me && turns.failure.is_none();
        let turns = self.changed.wait_while(turns, waiting).unwrap_or_else(PoisonError::into_inner);
        assert!(turns.failure.is_none(), "stopped by {:?}", turns.failure);
    }

    /// Chooses who runs next.
    fn pass(&self, me: usize, status: Status) -> MutexGuard<'_, Turns> {
        let mut guard = self.turns();
        let turns = &mut *guard;
        turns.statuses[me] = status;
        turns.step += 1;
        if turns.rng.random_ratio(1, 60) {
            turns.asleep_until[me] = turns.step + turns.rng.random_range(0..1500);
        }
        let can_run = |&actor: &usize| match turns.statuses[actor] {
            Status::Ready => true,
            Status::Wants(request) => self.disk.can_lock(request.block, request.lock),
            Status::Done => false,
        };
        let runnable: Vec<_> = (0..turns.statuses.len()).filter(can_run).collect();
        let awake: Vec<_> =
            runnable.iter().copied().filter(|&a| turns.asleep_until[a] <= turns.step).collect();
        if awake.contains(&me) && turns.rng.random_ratio(7, 8) {
            return guard;
        }
        let earliest = runnable.iter().min_by_key(|&&actor| turns.asleep_until[actor]);
        match awake.choose(&mut turns.rng).or(earliest) {
            Some(&next) => (turns.running, turns.asleep_until[next]) = (next, 0),
            None if turns.statuses.iter().all(|status| matches!(status, Status::Done)) => {}
            None => turns.failure = turns.failure.or(Some(Failure::Deadlock)),
        }
        if turns.running != me || turns.failure.is_some() {
            self.changed.notify_all();
        }
        guard
    }
}

struct Leaving<'s> {
    scheduler: &'s Scheduler<'s>,
    me: usize,
}

impl Drop for Leaving<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.scheduler.turns().failure.get_or_insert(Failure::Panic(self.me));
        }
        drop(self.scheduler.pass(self.me, Status::Done));
        self.scheduler.changed.notify_all();
    }
}

/// Runs `first` again and again, with the `intruder` at each point where it holds no lock.
pub fn at_every_pause(
    start: &World,
    first: impl Fn(&World, &ModelIndex),
    intruder: impl Fn(&World),
) {
    for pause in 0.. {
        let (world, pauses) = (start.fork(), Cell::new(0));
        let index = world.index();
        index.store.before_lock(|request| {
            if !request.holds_others && pauses.replace(pauses.get() + 1) == pause {
                intruder(&world);
            }
        });
        first(&world, &index);
        world.audit(&mut rng(pause), 10);
        if pauses.get() <= pause {
            return assert!(pause > 1);
        }
    }
}
