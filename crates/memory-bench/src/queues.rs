//! The queues with attrition, on a falling sequence with noise, of which about half survives.

use anyhow::{Result, ensure};
use rand::Rng;
use threesided_memory::{AttritionQueue, CatenableQueue};

use crate::data;
use crate::measure::{per_point, per_query};
use crate::results::{Contender, Metrics, Run};

pub const DATA: &str = "falling";

pub const CONTENDERS: [Contender<Vec<i64>>; 2] =
    [("AttritionQueue", |items| simple(items)), ("CatenableQueue", |items| catenable(items))];

/// The nanoseconds for each item of pushing all, and then popping the survivors.
fn push_and_pop(items: &[i64], survivors: impl FnMut() -> Vec<i64>) -> Result<f64> {
    let (found, nanos) = per_point(items.len(), survivors);
    let mut expected = Vec::from_iter(items.iter().rev().copied());
    expected.dedup_by(|earlier, later| earlier < later);
    ensure!(found.iter().eq(expected.iter().rev()), "the survivors differ from the model's");
    Ok(nanos)
}

/// The nanoseconds of appending the second half's queue to a copy of the first half's.
fn append<Q: FromIterator<i64>>(
    items: &[i64],
    front: impl Fn(&Q, &Q) -> Option<i64>,
) -> Result<f64> {
    let (first, second) = items.split_at(items.len() / 2);
    let halves = [first, second].map(|half| half.iter().copied().collect::<Q>());
    let expected = items.iter().max().map_or(0, |&most| most as u64);
    per_query(&[(halves, expected)], |[a, b]| front(a, b).map_or(0, |most| most as u64))
}

fn simple(items: &[i64]) -> Result<Metrics> {
    let push = push_and_pop(items, || {
        let mut queue = AttritionQueue::new();
        items.iter().for_each(|&item| queue.push(item));
        std::iter::from_fn(|| queue.pop_front()).collect()
    })?;
    let append = append(items, |first: &AttritionQueue<i64>, second| {
        let mut both = first.clone();
        both.extend(second.iter().copied());
        both.front().copied()
    })?;
    Ok(vec![("push and pop", push), ("append", append)])
}

fn catenable(items: &[i64]) -> Result<Metrics> {
    let push = push_and_pop(items, || {
        let mut queue = CatenableQueue::<_>::new();
        items.iter().for_each(|&item| queue.push(item));
        queue.iter().collect()
    })?;
    let append = append(items, |first: &CatenableQueue<i64>, second| {
        let mut both = first.clone();
        both.append(second);
        both.front().copied()
    })?;
    Ok(vec![("push and pop", push), ("append", append)])
}

pub fn run(run: &mut Run, size: usize) -> Result<()> {
    let rng = &mut data::seeded();
    let items = || (0..size as i64).map(|at| rng.random_range(0..10) - at).collect();
    run.measure(("queues", DATA, size), items, &CONTENDERS)
}
