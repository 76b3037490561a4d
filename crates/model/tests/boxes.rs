//! Queries with a fourth side: their pages, and their answers in every tree that can serve them.

use rand::Rng as _;
use threesided_core::{Boxes, Nulls, Order, Side};
use threesided_model::boxes::{Ask, Plane};
use threesided_model::distribution::Distribution;
use threesided_model::page_counts::worst;
use threesided_model::random::{Allowed, Drift, Question, Schema};
use threesided_model::rng;
use threesided_model::schedule::at_every_pause;
use threesided_model::world::{ModelIndex, World};

#[test]
fn boxes_keep_a_bound_that_the_index_cannot_keep_without_them() {
    const ROWS: usize = 600_000;
    use Distribution::*;
    let share = |plane: &Plane, ask| worst(plane.costs(ask, 16)).share;
    let without = Plane::new(Independent.values(ROWS), Boxes::OFF, ROWS);
    assert!(Ask::ALL.into_iter().all(|ask| share(&without, ask) > 2.0));
    for (distribution, built) in [(Independent, ROWS), (Zipf, ROWS), (Clustered, 0), (Trending, 0)]
    {
        let plane = Plane::new(distribution.values(ROWS), Boxes::ON, built);
        let shares = Ask::ALL.map(|ask| share(&plane, ask));
        assert!(shares.iter().all(|&share| share <= 1.0), "{distribution:?}: {shares:?}");
    }
}

#[test]
fn boxes_keep_their_bound_on_values_with_a_long_common_prefix() {
    const ROWS: usize = 200_000;
    use Distribution::*;
    for (distribution, built, prefixed) in [
        (Independent, ROWS, [false, true]),
        (Independent, ROWS, [true, false]),
        (Zipf, ROWS, [true, true]),
        (Independent, ROWS / 4, [true, true]),
    ] {
        let plane = Plane::with_prefixes(distribution.values(ROWS), Boxes::ON, built, prefixed);
        let costs = Ask::ALL.map(|ask| worst(plane.costs(ask, 8)));
        assert!(costs.iter().all(|it| it.share <= 1.0), "{distribution:?} {prefixed:?}: {costs:?}");
    }
}

/// A question with two bounds on y, most often in one group.
fn boxed(world: &World, rng: &mut threesided_model::Rng) -> Question {
    let rows = world.snapshot().rows();
    let mut question = world.question(rng);
    let [a, b] = [(); 2].map(|()| &rows[rng.random_range(0..rows.len())].1);
    let between = |a: Option<u64>, b: Option<u64>| Allowed {
        ranges: a.zip(b).map(|(a, b)| a.min(b)..=a.max(b)).into_iter().collect(),
        null: a.is_none(),
    };
    let other = if rng.random_ratio(1, 3) { a } else { b };
    question.y = between(a.y, other.y);
    if rng.random_ratio(3, 4) {
        question.groups = a.groups.iter().map(|&value| between(value, value)).collect();
    }
    question
}

#[test]
fn random_boxes_are_answered_rightly() {
    for seed in 0..90 {
        let rng = &mut rng(seed);
        let schema = if seed < 60 { Schema::random(rng) } else { Schema::prefixed(rng) };
        let mut schema = Schema { has_boxes: true, ..schema };
        schema.after_y.truncate(2);
        let world = World::build(schema, rng, [0, 1500][seed as usize % 2]);
        let index = world.index();
        world.grow(&index, rng, 1000).unwrap();
        for nth in 0..60 {
            let memory = [usize::MAX, usize::MAX, 4000][nth % 3];
            world.open_within(boxed(&world, rng), memory).finish(&index).unwrap();
        }
        world.check(&index).unwrap();
    }
}

#[test]
fn a_scan_that_changes_trees_loses_nothing_to_writers() {
    let schema = Schema { has_boxes: true, ..Schema::plain(Drift::Rising(1), Drift::Uniform(200)) };
    let start = World::build(schema, &mut rng(0), 0);
    start.grow(&start.index(), &mut rng(0), 900).unwrap();
    let within = |from, to| Allowed { ranges: vec![from..=to], null: false };
    for (x, y, order) in [
        (within(1000, 1300), within(60, 150), Order::ByRank(Side::High, Nulls::Last)),
        (within(0, 3000), within(70, 71), Order::ByKey(Side::Low)),
        (within(1000, 1900), within(70, 90), Order::Any),
    ] {
        let question = Question { x, y, ..Question::everything(&start.schema, order) };
        let scan =
            |world: &World, index: &ModelIndex| world.open(question.clone()).finish(index).unwrap();
        at_every_pause(&start, scan, |world| {
            world.delete(|row| row.y.is_some_and(|y| y % 7 == 0));
            world.grow(&world.index(), &mut rng(2), 150).unwrap();
            world.vacuum(&world.index()).unwrap();
        });
    }
}

#[test]
fn hits_that_were_sorted_can_be_marked_dead() {
    let schema = Schema { has_boxes: true, ..Schema::plain(Drift::Rising(1), Drift::Uniform(200)) };
    let world = World::build(schema, &mut rng(0), 3000);
    let y = Allowed { ranges: vec![70..=70], null: false };
    let question = Question { y, ..Question::everything(&world.schema, Order::ByKey(Side::Low)) };
    let index = world.index();
    let locations = || {
        let mut scan = world.open(question.clone());
        std::iter::from_fn(|| scan.step(&index).unwrap())
            .map(|hit| hit.location)
            .collect::<Vec<_>>()
    };
    world.delete(|row| row.y == Some(70));
    assert!(locations().len() > 5);
    // A row that was marked in one of the three trees may next be found in another.
    (0..3).for_each(|_| index.mark_dead(&mut locations()).unwrap());
    assert_eq!(locations().len(), 0);
}
