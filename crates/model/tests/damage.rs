//! Fuzzes the page decoders through every operation: damage is an error, never a panic or a loop.

use rand::Rng as _;
use threesided_core::{BlockNumber, Error, Index, Result, Scan, ScanOptions, Shared, Store, page};
use threesided_model::random::{Drift, Schema, TINY_PAGE_LEN};
use threesided_model::world::{ModelIndex, World};
use threesided_model::{Rng, rng};

fn spoil(world: &World, block: BlockNumber, rng: &mut Rng) {
    let other = BlockNumber(rng.random_range(0..world.disk.connect().page_count()));
    let other = world.disk.tamper(other, |page| page.to_vec());
    world.disk.tamper(block, |page| match rng.random_range(0..20) {
        0 => page.fill(0),
        1 => rng.fill(&mut page[16..]),
        2 => page.copy_from_slice(&other),
        _ => {
            for _ in 0..rng.random_range(1..4) {
                let end = [24, 150, 400, TINY_PAGE_LEN][rng.random_range(0..4)];
                let byte = &mut page[rng.random_range(0..end)];
                *byte = [0, 1, 0xFF, *byte ^ 1, byte.wrapping_add(1), rng.random()]
                    [rng.random_range(0..6)];
            }
        }
    });
}

fn operations(
    world: &World,
    index: &ModelIndex,
    block: BlockNumber,
    rng: &mut Rng,
) -> Vec<Result<()>> {
    let mut results = vec![Index::open(world.disk.connect()).map(drop)];
    results.push(page::describe(block, &index.store.lock(block, Shared).unwrap()).map(drop));
    for _ in 0..6 {
        let question = world.question(rng);
        let query = world.schema.query(&question);
        results.push(index.estimate(query.clone(), 8, drop).map(drop));
        let mut scan = Scan::new(query, ScanOptions::new(question.order));
        let hits: Result<Vec<_>> =
            std::iter::from_fn(|| scan.next(index, &mut ()).map(|hit| hit.cloned()).transpose())
                .collect();
        results.push(hits.and_then(|hits| {
            index.mark_dead(&mut hits.iter().take(2).map(|hit| hit.location).collect::<Vec<_>>())
        }));
    }
    results.extend([
        index.stats().map(drop),
        index.sample(rng.random()).map(drop),
        world.check(index),
    ]);
    results.extend((0..4).map(|_| world.grow(index, rng, 10)));
    results.push(index.vacuum(|tid| tid.offset() < 4).map(drop));
    results.push(index.recycle_free_pages().map(drop));
    results
}

#[test]
fn any_damage_gives_an_error_or_goes_unnoticed() {
    let seeds = std::env::var("MODEL_SEEDS").map_or(60, |seeds| seeds.parse().unwrap());
    let mut reported = 0;
    for seed in 0..seeds {
        let rng = &mut rng(seed);
        let start = World::build(Schema::random(rng), rng, 80);
        start.grow(&start.index(), rng, 40).unwrap();
        for _ in 0..300 {
            let world = start.fork();
            let index = world.index();
            let pages = index.store.page_count();
            let block =
                BlockNumber(if rng.random_ratio(1, 4) { 1 } else { rng.random_range(0..pages) });
            spoil(&world, block, rng);
            index.store.locks_left.set(200_000);
            let errors: Vec<_> = operations(&world, &index, block, rng)
                .into_iter()
                .filter_map(Result::err)
                .collect();
            assert!(
                errors
                    .iter()
                    .all(|error| matches!(error, Error::Corrupt { .. } | Error::UnknownVersion(_))),
                "seed {seed}: {errors:?}"
            );
            reported += u64::from(!errors.is_empty());
        }
    }
    assert!(reported > seeds * 150);
}

#[test]
fn the_check_names_a_page_that_missed_a_write() {
    let rng = &mut rng(0);
    let before = World::build(Schema::plain(Drift::Uniform(1000), Drift::Uniform(1000)), rng, 300);
    let after = before.fork();
    let mut row = after.next_row(rng);
    row.y = Some(5000);
    after.insert(&after.index(), row, &mut Default::default()).unwrap();

    let mut named = 0;
    for block in (1..before.disk.connect().page_count()).map(BlockNumber) {
        let (world, old) = (after.fork(), before.disk.tamper(block, |page| page.to_vec()));
        if world.disk.tamper(block, |page| page != old) {
            world.disk.tamper(block, |page| page.copy_from_slice(&old));
            let Err(Error::Corrupt { block: blamed, .. }) = world.check(&world.index()) else {
                panic!("block {block} passed")
            };
            // A stale catalog shows as a wrong stamp on the page that it links to.
            let is_catalog = page::describe(block, &old).unwrap()[0].contains("Catalog");
            assert!(blamed == block || is_catalog);
            named += 1;
        }
    }
    assert!(named >= 6);
}
