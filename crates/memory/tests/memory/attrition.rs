//! The queues with attrition.

use rand::Rng;
use threesided_memory::{AttritionQueue, CatenableQueue};

use crate::data::seeded;

#[test]
fn a_moving_maximum_is_the_oldest_or_the_newest_of_equals_as_the_caller_chooses() {
    let rng = &mut seeded(3);
    for width in [1, 2, 7, 100] {
        let values: Vec<(usize, u8)> = (0..1000).map(|at| (at, rng.random_range(0..9))).collect();
        let (mut oldest, mut newest) = (AttritionQueue::new(), AttritionQueue::new());
        for &(at, value) in &values {
            oldest.push_by((at, value), |old, new| old.1 < new.1);
            newest.push_by((at, value), |old, new| old.1 <= new.1);
            oldest.pop_front_if(|front| front.0 + width <= at);
            newest.pop_front_if(|front| front.0 + width <= at);
            let window = &values[(at + 1).saturating_sub(width)..=at];
            assert_eq!(oldest.front(), window.iter().rev().max_by_key(|item| item.1));
            assert_eq!(newest.front(), window.iter().max_by_key(|item| item.1));
        }
    }
}

/// The items that no later one beats.
fn survivors(items: &[i64]) -> Vec<i64> {
    let mut kept: Vec<_> = items.iter().copied().rev().collect();
    kept.dedup_by(|earlier, later| earlier < later);
    kept.reverse();
    kept
}

#[test]
fn a_simple_queue_keeps_what_no_later_item_beats() {
    let rng = &mut seeded(5);
    let items: Vec<i64> = (0..300).map(|at| rng.random_range(0..9) - at / 3).collect();
    for len in 0..items.len() {
        let queue: AttritionQueue<_> = items[..len].iter().copied().collect();
        assert_eq!(Vec::from_iter(queue), survivors(&items[..len]));
    }
}

/// Catenates a noisy falling sequence in a random order of brackets, which nests queues deeply and
/// cuts them at every depth. Returns the queue, its model and the most reads of one operation.
fn catenation<const B: usize>(
    items: &[i64],
    rng: &mut impl Rng,
) -> (CatenableQueue<i64, B>, Vec<i64>, u64) {
    if items.len() <= rng.random_range(1..=3 * B) {
        return (items.iter().copied().collect(), survivors(items), 0);
    }
    let near_an_end = rng.random_range(1..items.len().min(4 * B));
    let middle = [near_an_end, items.len() - near_an_end, rng.random_range(1..items.len())];
    let (left, right) = items.split_at(middle[rng.random_range(0..3)]);
    let (left, right) = (catenation::<B>(left, rng), catenation::<B>(right, rng));
    let (mut queue, mut model) = (left.0.clone(), survivors(&[&left.1[..], &right.1].concat()));
    queue.append(&right.0);
    let mut most_reads = (queue.block_reads() - left.0.block_reads()).max(left.2).max(right.2);
    while rng.random_ratio(1, 5) && !model.is_empty() {
        let before = queue.block_reads();
        assert_eq!(queue.pop_front(), Some(model.remove(0)));
        most_reads = most_reads.max(queue.block_reads() - before);
    }
    assert_eq!(queue.front(), model.first());
    if rng.random_ratio(1, 8) {
        assert_eq!(Vec::from_iter(queue.iter()), model);
        assert_eq!(Vec::from_iter(left.0.iter()), left.1, "an old version has changed");
    }
    (queue, model, most_reads)
}

fn check_catenations<const B: usize>() {
    let rng = &mut seeded(6);
    for round in 0..150 {
        let mut level = 0;
        let items: Vec<i64> = (0..200 * B)
            .map(|_| {
                let jumps = rng.random_ratio(1, (3 + round % 30) * B as u32);
                level +=
                    if jumps { rng.random_range(0..(2 + round / 5) * B as u32).into() } else { 0 };
                level -= rng.random_range(0..3_i64);
                level
            })
            .collect();
        let (queue, model, most_reads) = catenation::<B>(&items, rng);
        assert_eq!(Vec::from_iter(queue.iter()), model);
        assert!(most_reads <= MOST_READS, "{most_reads}");
    }
}

/// The blocks that any one operation may read, at any size.
const MOST_READS: u64 = 24;

#[test]
fn a_catenable_queue_agrees_with_the_model() {
    check_catenations::<1>();
    check_catenations::<2>();
    check_catenations::<5>();
}

/// Theorem 3.1 of the paper on catenable queues.
#[test]
fn a_catenable_queue_reads_a_few_blocks_at_worst_and_a_few_for_each_block_of_items() {
    const B: usize = 16;
    let rng = &mut seeded(7);
    for len in [1_000, 30_000, 1_000_000] {
        let mut queue = CatenableQueue::<i64, B>::new();
        let mut most_reads = 0;
        for at in 0..len {
            let before = queue.block_reads();
            queue.push(if rng.random_ratio(1, 200) { rng.random_range(0..150) - at } else { -at });
            most_reads = most_reads.max(queue.block_reads() - before);
        }
        // This removes half of the queue at once.
        let mut before = queue.block_reads();
        queue.push(-len / 2);
        while queue.pop_front().is_some() {
            most_reads = most_reads.max(queue.block_reads() - before);
            before = queue.block_reads();
        }
        assert!((1..=MOST_READS).contains(&most_reads), "{most_reads} at {len}");
        let blocks = len as u64 / B as u64;
        assert!((blocks / 4..8 * blocks).contains(&before), "{before} reads at {len}");
    }
}

#[test]
fn a_deeply_nested_queue_is_dropped_without_recursion() {
    let mut queue = CatenableQueue::<i64, 1>::new();
    for first in (1..=100_000).map(|at| at * 8) {
        let mut front: CatenableQueue<_, 1> = (0..8).map(|at| first - at).collect();
        front.append(&queue);
        queue = front;
    }
    assert!(queue.iter().take(1000).eq((799_001..=800_000).rev()));
    let small_stack = std::thread::Builder::new().stack_size(128 << 10);
    small_stack.spawn(|| drop(queue)).unwrap().join().unwrap();
}
