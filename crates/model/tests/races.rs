//! Each known race, with the intruding work run at every point where the first holds no lock.
//! `tests/mutants.sh` shows that these fail without the safeguards.

use threesided_core::{Error, Nulls, OpenEdge, Order, Side, Upper};
use threesided_model::random::{Allowed, Drift, Question, Row, Schema};
use threesided_model::rng;
use threesided_model::schedule::at_every_pause;
use threesided_model::world::{ModelIndex, World};

fn row(x: u64, y: u64) -> Row {
    Row { groups: Vec::new(), x: Some(x), y: Some(y), after_y: Vec::new(), payload: Vec::new() }
}

/// At least three levels, with x and y between 0 and 1,000 and no y below 100.
fn tall_world(upper: Upper) -> World {
    let schema = Schema { upper, ..Schema::plain(Drift::Uniform(1000), Drift::Uniform(1000)) };
    let world = World::build(schema, &mut rng(0), 600);
    world.delete(|row| row.y < Some(100));
    world.vacuum(&world.index()).unwrap();
    assert!(world.index().stats().unwrap().height >= 3);
    world
}

fn insert(world: &World, row: Row) {
    world.insert(&world.index(), row, &mut OpenEdge::default()).unwrap();
}

/// Splits buckets and nodes around `x`, which rebuilds covers at every level.
fn crowd(world: &World, x: u64, rows: u64) {
    (0..rows).for_each(|nth| insert(world, row(x + nth * 7 % 20, 100 + nth * 37 % 900)));
}

/// Rows that lie within the bounds that `row(500, 1)` widens. Some find room in every lowest cover.
fn outliers(world: &World) {
    (2..8).for_each(|y| insert(world, row(500, y)));
}

fn a_rebuild_between_the_bucket_write_and_the_cover_write_loses_and_doubles_nothing(upper: Upper) {
    for rows in [15, 60, 400] {
        let insert_best = |world: &World, index: &ModelIndex| {
            world.insert(index, row(510, 1), &mut OpenEdge::default()).unwrap();
        };
        at_every_pause(&tall_world(upper), insert_best, |world| crowd(world, 500, rows));
    }
}

fn an_insert_does_not_rely_on_bounds_that_a_stalled_insert_widened(upper: Upper) {
    let stalled = |world: &World, index: &ModelIndex| {
        world.insert(index, row(500, 1), &mut OpenEdge::default()).unwrap();
    };
    at_every_pause(&tall_world(upper), stalled, |world| {
        outliers(world);
        world.check(&world.index()).unwrap();
    });
}

fn an_interrupted_insert_is_not_damage_and_later_inserts_do_not_rely_on_it(upper: Upper) {
    let start = tall_world(upper);
    for writes in 1.. {
        let world = start.fork();
        let index = world.index();
        index.store.writes_left.set(writes);
        let result = world.insert(&index, row(500, 1), &mut OpenEdge::default());
        assert_eq!(world.check(&world.index()), Ok(()));
        outliers(&world);
        assert_eq!(world.check(&world.index()), Ok(()));
        if result != Err(Error::Stopped) {
            return assert!(writes > 4);
        }
    }
}

#[test]
fn an_append_does_not_rely_on_an_edge_that_was_sealed_meanwhile() {
    let append = |world: &World, index: &ModelIndex| {
        world.insert(index, row(9000, 5000), &mut OpenEdge::default()).unwrap();
    };
    for rows in (60..100).step_by(8) {
        let start =
            World::build(Schema::plain(Drift::Rising(1), Drift::Uniform(1000)), &mut rng(0), 0);
        start.grow(&start.index(), &mut rng(0), rows).unwrap();
        insert(&start, row(2000, 500));
        // Falling keys seal the edge. Rising ones then reopen it, but stop before the parent hears.
        for writes in 0..20 {
            at_every_pause(&start, append, |world| {
                let index = world.index();
                let is_open = |_: &u64| index.stats().unwrap().open_buckets > 0;
                (1..30).take_while(is_open).for_each(|nth| insert(world, row(2000 - nth, 500)));
                index.store.writes_left.set(writes);
                let rise =
                    |x| world.insert(&index, row(x, 500), &mut OpenEdge::default()).map(drop);
                let _stopped = (3000..3008).try_for_each(rise);
            });
        }
    }
}

fn a_rebuild_or_split_cannot_carry_a_dead_entry_past_vacuum(upper: Upper) {
    let start = tall_world(upper);
    start.delete(|row| row.y < Some(200) || row.y > Some(900));
    for x in [20, 300, 500] {
        at_every_pause(
            &start,
            |world, index| world.vacuum(index).unwrap(),
            |world| crowd(world, x, 150),
        );
    }
}

fn cursors(world: &World) -> impl Iterator<Item = Question> {
    let low = Allowed { ranges: vec![0..=400], null: false };
    let orders = [
        Order::Any,
        Order::ByRank(Side::Low, Nulls::Last),
        Order::ByRank(Side::High, Nulls::First),
        Order::ByKey(Side::High),
    ];
    orders
        .into_iter()
        .map(move |order| Question { y: low.clone(), ..Question::everything(&world.schema, order) })
}

fn a_stop_in_the_middle_of_a_rebuild_leaves_no_cover_that_only_a_cursor_can_reach(upper: Upper) {
    let start = tall_world(upper);
    start.delete(|row| row.y < Some(130));
    for writes in 0..250 {
        let world = start.fork();
        let mut open: Vec<_> = cursors(&world)
            .flat_map(|question| [world.open(question.clone()), world.open_within(question, 4000)])
            .collect();
        open.iter_mut().for_each(|cursor| drop(cursor.step(&world.index()).unwrap()));
        let index = world.index();
        index.store.writes_left.set(writes);
        let _stopped = (0..150).try_for_each(|nth| {
            world.insert(&index, row(500 + nth * 7 % 20, 950), &mut OpenEdge::default()).map(drop)
        });
        world.vacuum(&world.index()).unwrap();
        open.into_iter().for_each(|cursor| cursor.finish(&world.index()).unwrap());

        // A page that outlives a VACUUM of everything is one that no catalog lists.
        world.index().vacuum(|_| true).unwrap();
        let stats = world.index().stats().unwrap();
        assert_eq!(stats.free_pages, stats.pages - 3 - stats.guides, "{stats:?}");
    }
}

fn a_paused_cursor_survives_rebuilt_covers_deleted_buckets_and_reused_pages(upper: Upper) {
    let start = tall_world(upper);
    start.delete(|row| (300..700).contains(&row.x.unwrap()));
    for question in cursors(&start) {
        let read =
            |world: &World, index: &ModelIndex| world.open(question.clone()).finish(index).unwrap();
        at_every_pause(&start, read, |world| {
            let index = world.index();
            world.vacuum(&index).unwrap();
            let free = index.stats().unwrap().free_pages;
            [100, 800].into_iter().for_each(|x| crowd(world, x, 150));
            assert!(index.stats().unwrap().free_pages < free / 2);
        });
    }
}

fn a_hint_to_a_top_cover_that_now_has_another_range_is_not_followed(upper: Upper) {
    let start = tall_world(upper);
    for best in [105, 115, 130, 170] {
        let y = Allowed { ranges: vec![0..=best], null: false };
        let question = Question { y, ..Question::everything(&start.schema, Order::Any) };
        let read =
            |world: &World, index: &ModelIndex| world.open(question.clone()).finish(index).unwrap();
        at_every_pause(&start, read, |world| {
            (0..10).for_each(|tenth| crowd(world, tenth * 100, 25))
        });
    }
}

#[test]
fn a_dead_mark_does_not_land_on_a_reused_tid() {
    let world = World::build(Schema::plain(Drift::Uniform(1), Drift::Uniform(1)), &mut rng(0), 0);
    [row(1, 1), row(2, 2)].into_iter().for_each(|row| insert(&world, row));
    world.delete(|row| row.x == Some(2));
    let index = world.index();
    let hit = world
        .open(Question::everything(&world.schema, Order::ByKey(Side::High)))
        .step(&index)
        .unwrap()
        .unwrap();
    world.vacuum(&index).unwrap();
    assert_eq!(world.insert(&index, row(2, 2), &mut OpenEdge::default()), Ok(hit.entry.tid()));
    index.mark_dead(&mut [hit.location]).unwrap();
    assert_eq!(world.check(&index), Ok(()));
}

#[test]
fn a_marked_entry_is_skipped() {
    let world = tall_world(Upper::Epst);
    let (index, question) =
        (world.index(), Question::everything(&world.schema, Order::ByRank(Side::Low, Nulls::Last)));
    let first = || world.open(question.clone()).step(&index).unwrap().unwrap();
    let best = first();
    index.mark_dead(&mut [best.location]).unwrap();
    assert_ne!(first().entry.tid(), best.entry.tid());
}

macro_rules! under_each_upper {
    ($($race:ident,)*) => {$(
        mod $race {
            use threesided_core::Upper;

            #[test]
            fn epst() {
                super::$race(Upper::Epst);
            }

            #[test]
            fn empst() {
                super::$race(Upper::Empst);
            }

            #[test]
            fn exponential() {
                super::$race(Upper::Exponential);
            }
        }
    )*};
}

under_each_upper!(
    a_rebuild_between_the_bucket_write_and_the_cover_write_loses_and_doubles_nothing,
    an_insert_does_not_rely_on_bounds_that_a_stalled_insert_widened,
    an_interrupted_insert_is_not_damage_and_later_inserts_do_not_rely_on_it,
    a_rebuild_or_split_cannot_carry_a_dead_entry_past_vacuum,
    a_stop_in_the_middle_of_a_rebuild_leaves_no_cover_that_only_a_cursor_can_reach,
    a_paused_cursor_survives_rebuilt_covers_deleted_buckets_and_reused_pages,
    a_hint_to_a_top_cover_that_now_has_another_range_is_not_followed,
);
