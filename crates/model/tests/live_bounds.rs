//! A queue's scans learn to pass its finished jobs, and lose no job that comes later.

use rand::Rng as _;
use threesided_core::{Nulls, OpenEdge, Order, Query, Scan, ScanOptions, Side, Upper};
use threesided_model::page_counts::{Bound, cost_with, entry, index_of, plain_shape};
use threesided_model::random::{Drift, Question, Row, Schema};
use threesided_model::rng;
use threesided_model::schedule::at_every_pause;
use threesided_model::world::{ModelIndex, World};

const BEST_FIRST: Order = Order::ByRank(Side::Low, Nulls::Last);
const FINISHED: usize = 20_000;

#[test]
fn a_fetch_behind_finished_jobs_comes_to_read_few_pages() {
    let rng = &mut rng(0);
    let orders = [BEST_FIRST, Order::ByRank(Side::High, Nulls::Last), Order::ByKey(Side::Low)];
    for (priorities, order) in
        [1, 3, 1 << 30].into_iter().flat_map(|it| orders.map(|order| (it, order)))
    {
        let entries = (0..70_000).map(|row| entry(row, rng.random_range(1..=priorities), row));
        let index = index_of(entries, plain_shape(Upper::Epst), 90);
        let options = |skip_dead| ScanOptions {
            skip_dead,
            expected_rows: Some(1),
            ..ScanOptions::new(order)
        };
        let hits = |skip_dead| {
            let (mut scan, index) = (Scan::new(Query::everything(0), options(skip_dead)), &index);
            std::iter::from_fn(move || scan.next(index, &mut ()).unwrap().cloned())
        };
        let all: Vec<_> = hits(true).take(FINISHED + 1).collect();
        index
            .mark_dead(&mut all[..FINISHED].iter().map(|hit| hit.location).collect::<Vec<_>>())
            .unwrap();

        let fetch =
            || cost_with(&index, Query::everything(0), options(true), 1, Bound::BUILT).pages;
        let pages: Vec<_> = (0..30).map(|_| fetch()).collect();
        assert!(pages[0] > 12 && pages[29] <= 9, "{priorities}, {order:?}: {pages:?}");
        assert_eq!(hits(true).next().unwrap().entry.tid(), all[FINISHED].entry.tid());
        // A standby's snapshot may still see them.
        assert_eq!(hits(false).next().unwrap().entry.tid(), all[0].entry.tid());
    }
}

fn job(x: u64, y: u64) -> Row {
    Row { groups: Vec::new(), x: Some(x), y: Some(y), after_y: Vec::new(), payload: Vec::new() }
}

fn fetch(world: &World, index: &ModelIndex) {
    world.open(Question::everything(&world.schema, BEST_FIRST)).step(index).unwrap();
}

/// Enough to reach every node.
fn fetch_often(world: &World) {
    (0..60).for_each(|_| fetch(world, &world.index()));
}

/// The rows with a y under `finished` are dead and marked, and no bound is set.
fn mark_finished(world: World, finished: u64) -> World {
    world.delete(|row| row.y < Some(finished));
    world.mark_dead(&world.index(), Question::everything(&world.schema, BEST_FIRST)).unwrap();
    world
}

fn queue() -> World {
    let schema = Schema::plain(Drift::Uniform(1000), Drift::Uniform(1000));
    mark_finished(World::build(schema, &mut rng(0), 300), 700)
}

#[test]
fn an_insert_is_not_taken_for_dead_whenever_the_bounds_are_set() {
    let with_inboxes =
        mark_finished(World::with_inboxes(Drift::Falling(1), Upper::Epst, 0), u64::MAX);
    let latest = with_inboxes.next_row(&mut rng(0)).y.unwrap();
    for (start, y) in [(queue(), 350), (with_inboxes, latest + 100)] {
        for x in [100, 500, 900] {
            let insert = |world: &World, index: &ModelIndex| {
                world.insert(index, job(x, y), &mut OpenEdge::default()).unwrap();
            };
            at_every_pause(&start, insert, fetch_often);
        }
    }
}

#[test]
fn vacuum_and_reused_tids_may_come_at_any_point_of_a_fetch() {
    at_every_pause(&queue(), fetch, |world| {
        let index = world.index();
        world.vacuum(&index).unwrap();
        (0..200).for_each(|nth| {
            _ = world.insert(&index, job(nth * 5, nth), &mut OpenEdge::default()).unwrap()
        });
    });
}

#[test]
fn an_open_bucket_gets_no_bound() {
    let world = World::build(Schema::plain(Drift::Rising(1), Drift::Uniform(1000)), &mut rng(0), 0);
    world.grow(&world.index(), &mut rng(0), 300).unwrap();
    let world = mark_finished(world, u64::MAX);
    fetch_often(&world);
    world.grow(&world.index(), &mut rng(1), 1).unwrap();
    world.audit(&mut rng(0), 10);
}
