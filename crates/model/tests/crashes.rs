//! Stops after every single write of mixed work, then checks the answers and goes on writing.

use threesided_core::{Error, Result, Upper};
use threesided_model::random::{Drift, Schema};
use threesided_model::world::{ModelIndex, World};
use threesided_model::{Rng, rng};

fn work(world: &World, index: &ModelIndex, rng: &mut Rng) -> Result<()> {
    world.grow(index, rng, 45)?;
    world.delete_some(rng);
    world.vacuum(index)?;
    world.grow(index, rng, 15)
}

fn stop_after_every_write(start: &World, seed: u64) {
    for writes in 0.. {
        let (world, rng) = (start.fork(), &mut rng(seed));
        // A cursor on a standby outlives the primary's crash.
        let mut cursor = world.open(world.question(&mut threesided_model::rng(writes)));
        cursor.step(&world.index()).unwrap();

        let index = world.index();
        index.store.writes_left.set(writes);
        match work(&world, &index, rng) {
            Ok(()) => return assert!(writes >= 60),
            Err(error) => assert_eq!(error, Error::Stopped),
        }
        let (index, rng) = (world.index(), &mut threesided_model::rng(writes));
        world.disk.scramble_free_list();
        world.audit(rng, 2);
        world.grow(&index, rng, 12).unwrap();
        world.vacuum(&index).unwrap();
        cursor.finish(&index).unwrap();
        world.vacuum(&index).unwrap();
        world.audit(rng, 2);
        assert_eq!(index.stats().unwrap().covers_due, 0, "VACUUM finishes interrupted rebuilds");
    }
}

#[test]
fn random_schemas_survive_a_stop_after_any_write() {
    for seed in 0..16 {
        let rng = &mut rng(seed);
        let start = World::build(Schema::random(rng), rng, [0, 30, 200][seed as usize % 3]);
        start.delete_some(rng);
        stop_after_every_write(&start, seed);
    }
}

#[test]
fn a_growing_root_and_its_edge_survive_a_stop_after_any_write() {
    for (seed, x) in [(0, Drift::Rising(1)), (1, Drift::Uniform(1000))] {
        for rows in [20, 230] {
            let rng = &mut rng(seed);
            let start = World::build(Schema::plain(x, Drift::Rising(50)), rng, 0);
            start.grow(&start.index(), rng, rows).unwrap();
            stop_after_every_write(&start, seed);
        }
    }
}

#[test]
fn each_upper_level_and_adapting_slabs_survive_a_stop_after_any_write() {
    let plain = Schema::plain(Drift::Uniform(1000), Drift::Rising(50));
    let uppers = [Upper::Empst, Upper::Exponential].map(|upper| Schema { upper, ..plain.clone() });
    let slabs = [Drift::Uniform(1000), Drift::Rising(9)].map(|z| Schema {
        groups: vec![z],
        slab_tiers: 1,
        ..plain.clone()
    });
    let boxes = [Drift::Uniform(1000), Drift::Rising(9)].map(|y| Schema {
        y,
        has_boxes: true,
        ..plain.clone()
    });
    let adapting = slabs.into_iter().zip([10, 40]).chain(boxes.into_iter().zip([30, 30]));
    for (schema, rows) in uppers.into_iter().zip([300, 150]).chain(adapting) {
        stop_after_every_write(&World::build(schema, &mut rng(0), rows), 0);
    }
}

#[test]
fn inboxes_survive_a_stop_after_any_write() {
    for (seed, y) in [(0, Drift::Rising(1)), (1, Drift::Falling(3))] {
        stop_after_every_write(&World::with_inboxes(y, Upper::Epst, seed), seed);
    }
}
