//! Ranges on the last group column: their pages, how slabs adapt, and the races in that.

use std::cell::Cell;
use std::sync::mpsc::sync_channel;

use rand::Rng as _;
use threesided_core::{BlockNumber, Boxes, Error, OpenEdge, Shared, Slabs, Store, page};
use threesided_model::page_counts::{Bound, worst};
use threesided_model::random::{Drift, Row, Schema};
use threesided_model::rng;
use threesided_model::schedule::at_every_pause;
use threesided_model::three_columns::{Points, Scatter};
use threesided_model::world::{ModelIndex, World};

#[test]
fn slabs_keep_a_bound_that_the_index_cannot_keep_without_them() {
    const ROWS: usize = 500_000;
    for scatter in [Scatter::Uniform, Scatter::Clustered] {
        let points = Points::new(scatter, ROWS);
        let share = |slabs, built| {
            worst(points.costs(&points.index(slabs, built), Bound::SLABS, 42).concat()).share
        };
        let shares = [share(Slabs::OFF, ROWS), share(Slabs::ON, ROWS), share(Slabs::ON, 0)];
        assert!(shares[0] > 2.0 && shares[1] <= 1.0 && shares[2] <= 1.0, "{scatter:?}: {shares:?}");
    }
}

#[test]
fn with_boxes_they_keep_a_bound_on_six_sides() {
    const ROWS: usize = 500_000;
    let points = Points::new(Scatter::Uniform, ROWS);
    let shares = [Boxes::OFF, Boxes::ON].map(|boxes| {
        worst(points.costs_of_full_boxes(&points.index_with(Slabs::ON, boxes, ROWS), 30)).share
    });
    assert!(shares[0] > 2.0 && shares[1] <= 1.0, "{shares:?}");
}

#[test]
fn few_values_cost_one_three_sided_query_each() {
    let points = Points::new(Scatter::FewValues, 1_000_000);
    let index = points.index(Slabs::OFF, points.zs.len());
    let costs = points.costs(&index, Bound::BUILT, 63);
    // The ranges of z take in these many of the twenty values, at most.
    let values = [2.0, 2.0, 3.0, 11.0, 19.0, 2.0, 2.0];
    for (costs, values) in costs.iter().zip(values.into_iter().cycle()) {
        for cost in costs {
            assert!(
                Bound::new(12.0 * values, 40.0).share(cost.pages as f64, cost.rows as f64) <= 1.0,
                "{cost:?}"
            );
        }
    }
}

fn world(z: Drift, rows: usize) -> World {
    let plain = Schema::plain(Drift::Rising(1), Drift::Uniform(1000));
    let world = World::build(Schema { groups: vec![z], slab_tiers: 2, ..plain }, &mut rng(0), 0);
    world.grow(&world.index(), &mut rng(0), rows).unwrap();
    world
}

fn insert_z(world: &World, index: &ModelIndex, z: u64) {
    let row = Row { groups: vec![Some(z)], ..world.next_row(&mut rng(1)) };
    world.insert(index, row, &mut OpenEdge::default()).unwrap();
}

const FINEST_DIRECTORY: BlockNumber = BlockNumber(6);

/// A slab on each line.
fn directory(world: &World) -> Vec<String> {
    let (store, block) = (world.disk.connect(), FINEST_DIRECTORY);
    page::describe(block, &store.lock(block, Shared).unwrap()).unwrap().split_off(1)
}

fn largest_slab(world: &World) -> u64 {
    let rows = |line: &String| line.split(' ').rev().nth(3).unwrap().parse().unwrap();
    directory(world).iter().map(rows).max().unwrap()
}

#[test]
fn slabs_follow_growth_and_drift_from_an_empty_table() {
    for z in [Drift::Uniform(1 << 40), Drift::Rising(30), Drift::Falling(30)] {
        let world = world(z, 1000);
        assert!(largest_slab(&world) < 1000 / 4, "{z:?}: {:#?}", directory(&world));
        world.audit(&mut rng(1), 100);
    }
}

#[test]
fn a_crowded_directory_merges_its_inactive_slabs() {
    // Each phase has three times the rows of the last, in half of its range.
    let (world, rng) = (world(Drift::Uniform(1 << 40), 0), &mut rng(1));
    for phase in 0..6 {
        (0..60 * 3_u32.pow(phase))
            .for_each(|_| insert_z(&world, &world.index(), rng.random_range(0..1 << (40 - phase))));
    }
    let is_merged = |line: &String| {
        let (first, end) = line["slab ".len()..line.find(':').unwrap()].split_once("..").unwrap();
        end.parse::<u32>().unwrap() - first.parse::<u32>().unwrap() > 1
    };
    let slabs = directory(&world);
    assert!(slabs.iter().any(is_merged) && largest_slab(&world) < 22_000 / 5, "{slabs:#?}");
    world.audit(rng, 20);
    world.delete(|row| row.x < Some(4 * 20_000));
    (0..2).for_each(|_| world.vacuum(&world.index()).unwrap());
    assert!(!directory(&world).iter().any(is_merged));
    world.audit(rng, 20);
}

#[test]
fn a_directory_lasts_under_a_steady_drift() {
    let world = world(Drift::Rising(30), 60_000);
    assert!(largest_slab(&world) < 60_000 / 5, "{:#?}", directory(&world));
    world.audit(&mut rng(1), 10);
}

#[test]
fn a_directory_lasts_under_a_sliding_window() {
    let world = world(Drift::Rising(30), 500);
    let (index, rng) = (world.index(), &mut rng(1));
    for step in 1..=80 {
        world.grow(&index, rng, 100).unwrap();
        world.delete(|row| row.x < Some(step * 100 * 4));
        world.vacuum(&index).unwrap();
    }
    assert!(largest_slab(&world) < 500 / 3, "{:#?}", directory(&world));
    world.audit(rng, 30);
}

#[test]
fn a_stalled_insert_is_not_lost_when_vacuum_retires_its_slab() {
    let start = world(Drift::Uniform(1000), 150);
    start.delete(|row| row.groups[0] < Some(700));
    let insert = |world: &World, index: &ModelIndex| insert_z(world, index, 300);
    let vacuum = |world: &World| world.vacuum(&world.index()).unwrap();
    at_every_pause(&start, insert, |world| {
        let before = directory(world).len();
        (0..2).for_each(|_| vacuum(world));
        assert!(directory(world).len() < before);
    });
}

#[test]
fn vacuum_does_not_retire_a_slab_that_an_insert_reaches_after_it_was_counted() {
    let start = world(Drift::Uniform(1000), 150);
    start.delete(|row| row.groups[0] < Some(700));
    // The insert is routed, and one VACUUM closes its slab. It goes on at each pause of the next.
    for pause in (0..).step_by(3) {
        let (world, pauses) = (&start.fork(), Cell::new(0));
        let ((wake, woken), (tell, told)) = (sync_channel(0), sync_channel(0));
        std::thread::scope(|scope| {
            scope.spawn(move || {
                let mut is_routed = false;
                let mut stall = Some((tell.clone(), woken));
                let index = world.index();
                index.store.before_lock(move |request| {
                    if let Some((tell, woken)) = stall.take_if(|_| is_routed) {
                        tell.send(()).ok().and(woken.recv().ok()).unwrap();
                    }
                    is_routed |= request.block == FINEST_DIRECTORY;
                });
                insert_z(world, &index, 300);
                drop(tell);
            });
            told.recv().unwrap();
            world.vacuum(&world.index()).unwrap();
            let resume = || (wake.send(()), told.recv());
            let index = world.index();
            index.store.before_lock(|request| {
                if !request.holds_others && pauses.replace(pauses.get() + 1) == pause {
                    _ = resume();
                }
            });
            world.vacuum(&index).unwrap();
            _ = resume();
        });
        assert_eq!(world.check(&world.index()), Ok(()));
        if pauses.get() <= pause {
            return;
        }
    }
}

#[test]
fn narrowing_a_slab_loses_no_entry_that_was_on_its_way_there() {
    for (z, beyond) in [(Drift::Rising(1), 1 << 20), (Drift::Falling(1), 5)] {
        let insert = |world: &World, index: &ModelIndex| insert_z(world, index, beyond);
        at_every_pause(&world(z, 100), insert, |world| {
            let before = directory(world).len();
            world.grow(&world.index(), &mut rng(2), 60).unwrap();
            assert!(directory(world).len() > before);
        });
    }
}

#[test]
fn bounding_the_x_of_a_slab_loses_no_entry_that_was_on_its_way_there() {
    let insert = |world: &World, index: &ModelIndex| {
        let row = Row { x: Some(1 << 30), ..world.next_row(&mut rng(1)) };
        world.insert(index, row, &mut OpenEdge::default()).unwrap();
    };
    at_every_pause(&world(Drift::Uniform(1000), 20), insert, |world| {
        world.grow(&world.index(), &mut rng(2), 30).unwrap();
        assert!(directory(world).iter().any(|slab| slab.contains("closed")));
    });
}

#[test]
fn the_check_finds_a_row_that_a_level_lacks() {
    let before = world(Drift::Uniform(1000), 150);
    let after = before.fork();
    after.grow(&after.index(), &mut rng(1), 1).unwrap();
    let mut found = 0;
    for block in (0..before.disk.connect().page_count()).map(BlockNumber) {
        let (world, old) = (after.fork(), before.disk.tamper(block, |page| page.to_vec()));
        let is_copies = page::describe(block, &old).unwrap()[0].contains("Bucket, region Copies");
        if is_copies && world.disk.tamper(block, |page| page != old) {
            world.disk.tamper(block, |page| page.copy_from_slice(&old));
            assert!(matches!(world.check(&world.index()), Err(Error::Corrupt { .. })));
            found += 1;
        }
    }
    assert_eq!(found, 2);
}
