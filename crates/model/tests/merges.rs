//! VACUUM merges sparse buckets and nodes, beside scans, inserts and crashes.

use rand::Rng as _;
use threesided_core::{Error, Index, Nulls, OpenEdge, Order, Query, Side, Upper};
use threesided_model::page_counts::{Bound, cost, entry, index_of, plain_shape};
use threesided_model::random::{Drift, Question, Schema};
use threesided_model::rng;
use threesided_model::schedule::at_every_pause;
use threesided_model::store::Memory;
use threesided_model::world::{ModelIndex, World};

fn pages_in_use(index: &Index<Memory>) -> u32 {
    let stats = index.stats().unwrap();
    stats.pages - stats.free_pages
}

/// Nine rows in ten are dead, all over a tree of three levels or more.
fn thinned(upper: Upper, x: Drift) -> World {
    let schema = Schema { upper, max_rows: 12, ..Schema::plain(x, Drift::Uniform(1000)) };
    let world = World::build(schema, &mut rng(0), 600);
    world.grow(&world.index(), &mut rng(1), 100).unwrap();
    world.delete(|row| row.y.is_some_and(|y| y % 10 != 0));
    world
}

#[test]
fn one_vacuum_leaves_at_most_three_times_the_pages_of_a_build() {
    const ROWS: usize = 1_000_000;
    let rng = &mut rng(0);
    let entries: Vec<_> = (0..ROWS).map(|row| entry(row, rng.random(), row)).collect();
    for (upper, kept) in Upper::ALL.map(|it| (it, 200)).into_iter().chain([(Upper::Epst, 7)]) {
        let is_dead = |tid: threesided_core::Tid| {
            !(tid.block() * 7919 + u32::from(tid.offset()) * 31).is_multiple_of(kept)
        };
        let index = index_of(entries.iter().cloned(), plain_shape(upper), 90);
        let left = index.vacuum(is_dead).unwrap().remaining as usize;
        let live = entries.iter().filter(|it| !is_dead(it.tid())).cloned();
        let (used, fresh) = (pages_in_use(&index), pages_in_use(&index_of(live, index.shape, 90)));
        assert!(used <= 3 * fresh, "{upper:?}, one in {kept}: {used} pages for {fresh}");
        let all = cost(&index, Query::everything(0), Order::Any, left, Bound::BUILT);
        assert!(all.share <= 1.0, "{all:?}");

        let before = index.stats().unwrap().pages;
        index.recycle_free_pages().unwrap();
        for entry in entries.iter().filter(|it| is_dead(it.tid())).step_by(10) {
            index.insert(entry, &mut OpenEdge::default()).unwrap();
        }
        assert_eq!(index.stats().unwrap().pages, before, "the freed pages are used again");
    }
}

#[test]
fn a_scan_and_the_check_go_on_in_merged_pages() {
    let vacuum = |world: &World| {
        let before = world.index().stats().unwrap();
        world.vacuum(&world.index()).unwrap();
        let after = world.index().stats().unwrap();
        assert!(
            after.buckets * 2 < before.buckets && after.catalogs < before.catalogs,
            "{after:?}"
        );
    };
    for upper in Upper::ALL {
        let start = thinned(upper, Drift::Uniform(1000));
        for order in [Order::Any, Order::ByKey(Side::High), Order::ByRank(Side::Low, Nulls::Last)] {
            let scan = |world: &World, index: &ModelIndex| {
                world.open(Question::everything(&world.schema, order)).finish(index).unwrap()
            };
            at_every_pause(&start, scan, vacuum);
        }
        at_every_pause(&start, |world, index| world.check(index).unwrap(), vacuum);
    }
}

#[test]
fn inserts_may_come_at_any_point_of_a_merge_and_the_reverse() {
    for x in [Drift::Uniform(1000), Drift::Rising(1)] {
        let start = thinned(Upper::Epst, x);
        let grow = |world: &World, index: &ModelIndex| world.grow(index, &mut rng(5), 8).unwrap();
        let vacuum = |world: &World, index: &ModelIndex| world.vacuum(index).unwrap();
        at_every_pause(&start, vacuum, |world| grow(world, &world.index()));
        at_every_pause(&start, grow, |world| vacuum(world, &world.index()));
    }
}

#[test]
fn merging_survives_a_stop_after_any_write() {
    for upper in [Upper::Epst, Upper::Empst] {
        let start = thinned(upper, Drift::Uniform(1000));
        for writes in 0.. {
            let (world, rng) = (start.fork(), &mut rng(writes));
            let index = world.index();
            index.store.writes_left.set(writes);
            if world.vacuum(&index) != Err(Error::Stopped) {
                assert!(writes > 100);
                break;
            }
            world.audit(rng, 2);
            world.vacuum(&world.index()).unwrap();
            // A page that outlives a VACUUM of everything is one that no catalog lists.
            world.index().vacuum(|_| true).unwrap();
            assert_eq!(pages_in_use(&index), 3 + index.stats().unwrap().guides);
        }
    }
}
