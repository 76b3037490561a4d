//! Random schemas, writes and questions, against a pass over the table.

use rand::Rng as _;
use threesided_model::random::{Drift, Schema};
use threesided_model::rng;
use threesided_model::world::World;

#[test]
fn a_built_index_answers_rightly() {
    for seed in 0..150 {
        let rng = &mut rng(seed);
        let rows = [0, 1, 7, 60, 700, 2500][seed as usize % 6];
        World::build(Schema::random(rng), rng, rows).audit(rng, 40);
    }
}

#[test]
fn an_index_answers_rightly_through_inserts_deletes_and_vacuums() {
    for seed in 0..240 {
        let rng = &mut rng(seed);
        let schema = if seed < 200 { Schema::random(rng) } else { Schema::prefixed(rng) };
        let format_version = if seed % 7 == 6 { 2 } else { schema.format_version };
        let world =
            World::build(Schema { format_version, ..schema }, rng, [0, 500][seed as usize % 2]);
        let index = world.index();
        for _ in 0..5 {
            let rows = rng.random_range(0..600);
            world.grow(&index, rng, rows).unwrap();
            world.audit(rng, 8);
            world.delete_some(rng);
            world.vacuum(&index).unwrap();
            world.audit(rng, 8);
        }
    }
}

#[test]
fn tiny_pages_make_deep_trees() {
    let rng = &mut rng(0);
    let world = World::build(Schema::plain(Drift::Uniform(1 << 40), Drift::Uniform(1000)), rng, 0);
    world.grow(&world.index(), rng, 2000).unwrap();
    let stats = world.index().stats().unwrap();
    assert!(stats.height >= 4 && stats.low_covers > 100, "{stats:?}");
    assert_eq!((stats.entries, stats.covers_due), (2000, 0));
}

#[test]
fn vacuum_counts_each_entry_once_and_frees_every_page() {
    for seed in 0..30 {
        let rng = &mut rng(seed);
        let world = World::build(Schema::random(rng), rng, 400);
        let index = world.index();
        world.grow(&index, rng, 400).unwrap();
        assert_eq!(index.vacuum(|_| false).unwrap().remaining, 800);
        assert_eq!(index.vacuum(|_| true).unwrap().removed, 800);
        let stats = index.stats().unwrap();
        let fixed = 3
            + stats.guides
            + u32::from(index.shape.copies() + index.shape.slabs.tiers)
            + u32::from(index.shape.has_boxes());
        assert_eq!(stats.free_pages, stats.pages - fixed, "{stats:?}");
        assert_eq!(index.recycle_free_pages().unwrap(), stats.free_pages);
    }
}

#[test]
fn a_sliding_window_reuses_its_pages() {
    let rng = &mut rng(0);
    let world = World::build(Schema::plain(Drift::Rising(1), Drift::Uniform(1000)), rng, 2000);
    let index = world.index();
    let fresh = index.stats().unwrap().pages;
    for step in 1..=100 {
        world.grow(&index, rng, 200).unwrap();
        world.delete(|row| row.x < Some(step * 200 * 4));
        world.vacuum(&index).unwrap();
    }
    world.audit(rng, 20);
    let stats = index.stats().unwrap();
    assert!(stats.pages * 2 <= fresh * 3, "{fresh} pages grew to {stats:?}");
}
