//! Entries that wait in a lowest node's insert buffer, and their move to a bucket.

use rand::Rng as _;
use threesided_core::{Covers, Error, Nulls, OpenEdge, Order, Side};
use threesided_model::random::{Allowed, Drift, Question, Row, Schema};
use threesided_model::rng;
use threesided_model::schedule::at_every_pause;
use threesided_model::world::{ModelIndex, World};

const ORDERS: [Order; 4] = [
    Order::Any,
    Order::ByKey(Side::Low),
    Order::ByKey(Side::High),
    Order::ByRank(Side::Low, Nulls::Last),
];

fn row(x: u64, y: u64) -> Row {
    Row { groups: Vec::new(), x: Some(x), y: Some(y), after_y: Vec::new(), payload: Vec::new() }
}

/// Three levels, with x and y under 1,000, and entries waiting in nearly every lowest node.
fn buffered_world() -> World {
    let schema =
        Schema { max_rows: 12, ..Schema::plain(Drift::Uniform(1000), Drift::Uniform(1000)) };
    let world = World::build(schema, &mut rng(0), 700);
    world.grow(&world.index(), &mut rng(1), 200).unwrap();
    let stats = world.index().stats().unwrap();
    assert!(stats.height == 3 && stats.auxiliary_entries > 40 && stats.entries == 900, "{stats:?}");
    world
}

/// Drains the buffers around `x` several times, and with enough rows splits their nodes.
fn crowd(world: &World, index: &ModelIndex, x: u64, rows: u64) -> Result<(), Error> {
    let rows = (0..rows).map(|nth| row(x + nth * 7 % 60, nth * 37 % 1000));
    rows.into_iter()
        .try_for_each(|row| world.insert(index, row, &mut OpenEdge::default()).map(drop))
}

fn around_500(world: &World, order: Order, worst: u64) -> Question {
    let [x, y] = [450..=600, 0..=worst].map(|it| Allowed { ranges: vec![it], null: false });
    Question { x, y, ..Question::everything(&world.schema, order) }
}

#[test]
fn a_scan_finds_an_entry_once_wherever_it_is_moved() {
    let start = buffered_world();
    for (order, worst) in ORDERS.into_iter().flat_map(|it| [(it, 150), (it, 1000)]) {
        let scan = |world: &World, index: &ModelIndex| {
            world.open(around_500(world, order, worst)).finish(index).unwrap()
        };
        for rows in [12, 150] {
            at_every_pause(&start, scan, |world| crowd(world, &world.index(), 500, rows).unwrap());
        }
        at_every_pause(&start, scan, |world| world.index().drain_buffers().unwrap());
    }
}

/// The buckets keep their stamps when their node splits, but the entries that wait for the right half change buffers.
#[test]
fn a_split_hides_no_waiting_entry_from_a_scan_that_planned_before_it() {
    let (world, rng) = (buffered_world(), &mut rng(2));
    let (catalogs, mut splits) = (|world: &World| world.index().stats().unwrap().catalogs, 0);
    while splits < 4 {
        let (before, new) =
            (world.fork(), row(rng.random_range(450..600), rng.random_range(0..1000)));
        let insert = |world: &World| {
            world.insert(&world.index(), new.clone(), &mut OpenEdge::default()).unwrap();
        };
        insert(&world);
        if catalogs(&world) > catalogs(&before) {
            splits += 1;
            for order in ORDERS {
                let scan = |world: &World, index: &ModelIndex| {
                    world.open(around_500(world, order, 1000)).finish(index).unwrap()
                };
                at_every_pause(&before, scan, insert);
            }
        }
    }
}

#[test]
fn a_move_or_a_split_that_stops_loses_and_repeats_nothing() {
    let start = buffered_world();
    for writes in 0..400 {
        let world = start.fork();
        let mut paused = ORDERS.map(|order| world.open(around_500(&world, order, 1000)));
        paused.iter_mut().for_each(|cursor| drop(cursor.step(&world.index()).unwrap()));
        let index = world.index();
        index.store.writes_left.set(writes);
        assert_eq!(crowd(&world, &index, 500, 400), Err(Error::Stopped));
        assert_eq!(world.check(&world.index()), Ok(()));
        crowd(&world, &world.index(), 500, 30).unwrap();
        paused.into_iter().for_each(|cursor| cursor.finish(&world.index()).unwrap());
        world.vacuum(&world.index()).unwrap();
        world.audit(&mut rng(writes), 2);
        let stats = world.index().stats().unwrap();
        assert_eq!(
            (stats.auxiliary_pages, stats.entries),
            (0, world.snapshot().rows().len() as u64)
        );
    }
}

#[test]
fn a_move_cannot_carry_a_dead_entry_past_vacuum() {
    let start = buffered_world();
    start.delete(|row| row.y.is_some_and(|y| y % 2 == 0));
    let vacuum = |world: &World, index: &ModelIndex| world.vacuum(index).unwrap();
    at_every_pause(&start, vacuum, |world| crowd(world, &world.index(), 500, 25).unwrap());
}

#[test]
fn vacuum_keeps_the_bucket_and_the_bounds_of_an_entry_that_waits() {
    let start = buffered_world();
    start.delete(|row| (480..540).contains(&row.x.unwrap()) || row.y < Some(300));
    let vacuum = |world: &World, index: &ModelIndex| world.vacuum(index).unwrap();
    at_every_pause(&start, vacuum, |world| {
        for x in (470..560).step_by(20) {
            world.insert(&world.index(), row(x, 5), &mut OpenEdge::default()).unwrap();
        }
    });
}

#[test]
fn an_entry_that_waits_is_not_taken_for_dead() {
    let world = buffered_world();
    let best_first = Question::everything(&world.schema, Order::ByRank(Side::Low, Nulls::Last));
    world.delete(|row| row.y < Some(700));
    world.mark_dead(&world.index(), best_first.clone()).unwrap();
    for x in (0..1000).step_by(90) {
        world.insert(&world.index(), row(x, 650), &mut OpenEdge::default()).unwrap();
    }
    for _ in 0..60 {
        world.open(best_first.clone()).step(&world.index()).unwrap();
    }
    world.audit(&mut rng(0), 10);
}

/// One connection knows every node, while others split them, and VACUUM loosens and narrows what is above.
#[test]
fn an_insert_skips_the_upper_levels_only_while_they_need_nothing() {
    for seed in 0..12 {
        let (world, rng) = (buffered_world(), &mut rng(seed));
        let (index, mut shortcuts) = (world.index(), 0);
        for round in 0..12 {
            for _ in 0..150 {
                let spread = if rng.random_ratio(1, 10) { 1000 + 100 * round } else { 1000 };
                let new = row(rng.random_range(0..1000), rng.random_range(0..spread));
                index.store.take_counts();
                world.insert(&index, new, &mut OpenEdge::default()).unwrap();
                shortcuts += u32::from(index.store.take_counts().locks == 2);
            }
            assert_eq!(world.check(&world.index()), Ok(()));
            let from = rng.random_range(0..900);
            crowd(&world, &world.index(), from, 60).unwrap();
            world.delete(|row| !(200..900).contains(&row.y.unwrap()) && row.x > Some(from));
            world.vacuum(&world.index()).unwrap();
        }
        assert!(shortcuts > 30, "{shortcuts}");
        world.audit(rng, 10);
    }
}

/// One node has all the best entries, so its top cover can tighten beyond the covers above it.
#[test]
fn a_node_is_not_nested_under_a_cover_that_is_looser_than_its_own() {
    let start = buffered_world();
    for seed in 0..12 {
        let (world, rng) = (start.fork(), &mut rng(seed));
        let (index, x) = (world.index(), 80 * seed);
        for _ in 0..40 {
            for y in [rng.random_range(1000..2000), 500, 500] {
                world.insert(&index, row(x, y), &mut OpenEdge::default()).unwrap();
            }
            assert_eq!(world.check(&world.index()), Ok(()));
        }
    }
}

/// The stalled insert has widened its lowest node's bounds, but not yet those above.
#[test]
fn a_stalled_insert_does_not_make_its_node_pass_for_nested() {
    let only_low = Schema { covers: Covers::Low, ..buffered_world().schema };
    let start = World::build(only_low, &mut rng(0), 700);
    let ordinary = |world: &World, index: &ModelIndex, y| {
        for _ in 0..8 {
            world.insert(index, row(500, y), &mut OpenEdge::default()).unwrap();
        }
    };
    ordinary(&start, &start.index(), 900);
    let stalled = |world: &World, index: &ModelIndex| {
        world.insert(index, row(500, 5000), &mut OpenEdge::default()).unwrap();
    };
    for y in [900, 4000] {
        at_every_pause(&start, stalled, |world| {
            let index = world.index();
            ordinary(world, &index, y);
            ordinary(world, &index, 4500);
            world.check(&index).unwrap();
        });
    }
}

#[test]
fn appends_and_small_tables_get_no_buffer() {
    for (x, rows) in [(Drift::Rising(1), 900), (Drift::Uniform(1000), 20)] {
        for built in [0, rows / 2] {
            let world = World::build(Schema::plain(x, Drift::Uniform(1000)), &mut rng(0), built);
            world.grow(&world.index(), &mut rng(1), rows - built).unwrap();
            assert_eq!(world.index().stats().unwrap().auxiliary_pages, 0, "{x:?}, {built}");
        }
    }
}
