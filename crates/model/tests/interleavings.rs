//! Seeded interleavings of inserts, splits, rebuilds, VACUUM, checks and paused scans.

use rand::Rng as _;
use threesided_core::{Error, Nulls, Order, Side};
use threesided_model::random::{Question, Schema};
use threesided_model::rng;
use threesided_model::schedule::{Actor, Failure, interleave};
use threesided_model::store::Disk;
use threesided_model::world::World;

fn writer(world: &World, seed: u64) -> Actor<'_> {
    Box::new(move |store| {
        let (index, rng) = (world.index_on(store), &mut rng(seed));
        for _ in 0..8 {
            // Some statements fail half-way, as on a full disk.
            index.store.writes_left.set(rng.random_range(1..120));
            assert!(matches!(world.grow(&index, rng, 20), Ok(()) | Err(Error::Stopped)));
        }
    })
}

fn vacuum(world: &World, seed: u64) -> Actor<'_> {
    Box::new(move |store| {
        let (index, rng) = (world.index_on(store), &mut rng(seed));
        for _ in 0..4 {
            world.delete_some(rng);
            world.vacuum(&index).unwrap();
        }
    })
}

/// Also marks the entries that it finds dead, some time after reading them.
fn reader(world: &World, seed: u64) -> Actor<'_> {
    Box::new(move |store| {
        let (index, rng) = (world.index_on(store), &mut rng(seed));
        for _ in 0..20 {
            let (mut cursor, mut locations) = (world.open(world.question(rng)), Vec::new());
            for _ in 0..20 {
                let hit = cursor.step(&index).unwrap();
                locations.extend(
                    hit.filter(|hit| world.dead().contains(&hit.entry.tid()))
                        .map(|hit| hit.location),
                );
            }
            cursor.finish(&index).unwrap();
            index.mark_dead(&mut locations).unwrap();
        }
        world.check(&index).unwrap();
    })
}

/// Finishes the best rows of an order, as a queue does, and then looks for more. That sets live bounds.
fn worker(world: &World, seed: u64) -> Actor<'_> {
    Box::new(move |store| {
        let (index, rng) = (world.index_on(store), &mut rng(seed));
        for _ in 0..3 {
            let order = Order::ByRank(Side::BOTH[rng.random_range(0..2)], Nulls::Last);
            let question = Question::everything(&world.schema, order);
            let mut rows = world.snapshot().rows();
            question.sort(&world.schema, &mut rows);
            rows.truncate(rows.len() / 2);
            world.delete(|row| rows.iter().any(|(_, best)| best == row));
            world.mark_dead(&index, question.clone()).unwrap();
            (0..3).for_each(|_| world.open(question.clone()).finish(&index).unwrap());
        }
    })
}

#[test]
fn no_interleaving_deadlocks_or_gives_a_wrong_row() {
    let seeds = std::env::var("MODEL_SEEDS").map_or(120, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let rng = &mut rng(seed);
        let world = World::build(Schema::random(rng), rng, [0, 150][seed as usize % 2]);
        let actors = [writer, writer, writer, vacuum, reader, reader, worker];
        let actors = actors.map(|actor| actor(&world, rng.random()));
        assert_eq!(interleave(&world.disk, seed, actors.into()), Ok(()), "seed {seed}");
        world.audit(rng, 10);
    }
}

#[test]
fn the_scheduler_tells_a_deadlock_from_a_panic() {
    use threesided_core::{BlockNumber, Exclusive, Store};
    let disk = Disk::new(64);
    for _ in 0..2 {
        disk.connect().allocate().unwrap();
    }
    let actor = |order: [u32; 2]| -> Actor {
        Box::new(move |store| {
            for _ in 0..200 {
                drop(order.map(|block| store.lock(BlockNumber(block), Exclusive)));
            }
        })
    };
    let run = |actors| interleave(&disk, 0, actors);
    assert_eq!(run(vec![actor([0, 1]), actor([0, 1])]), Ok(()));
    assert_eq!(run(vec![actor([0, 1]), actor([1, 0])]), Err(Failure::Deadlock));
    let failing: Actor = Box::new(|_| panic!("this is no deadlock"));
    assert_eq!(run(vec![actor([0, 1]), failing]), Err(Failure::Panic(1)));
}
