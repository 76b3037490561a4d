//! What sets each upper level apart. The other suites give them all random work.

use rand::Rng as _;
use threesided_core::{
    BlockNumber, Entry, Index, OpenEdge, Order, Parts, Query, Shape, Shared, Store, Upper, Value,
    group, page,
};
use threesided_model::page_counts::{Bound, cost, entry, index_of, plain_shape, words};
use threesided_model::random::{Allowed, Drift, Question, Row, Schema};
use threesided_model::rng;
use threesided_model::store::Memory;
use threesided_model::world::World;

fn world(upper: Upper, y: Drift, rows: usize) -> World {
    let schema = Schema { upper, ..Schema::plain(Drift::Uniform(1 << 20), y) };
    World::build(schema, &mut rng(0), rows)
}

/// The description of each page of a kind that lies above the lowest nodes.
fn upper_pages(world: &World, kind: &str) -> Vec<Vec<String>> {
    let store = world.disk.connect();
    let describe = |block| page::describe(block, &store.lock(block, Shared).unwrap()).unwrap();
    let pages = (0..store.page_count()).map(BlockNumber).map(describe);
    pages.filter(|lines| lines[0].contains(kind) && !lines[0].contains("level 1,")).collect()
}

#[test]
fn an_empst_sets_violations_aside_until_its_epoch_ends() {
    let world = world(Upper::Empst, Drift::Rising(1), 0);
    let (index, rng) = (world.index(), &mut rng(1));
    world.grow(&index, rng, 600).unwrap();
    let (mut set_aside, mut epochs) = (0, 0);
    let violations = || {
        upper_pages(&world, "Buffer").iter().flatten().filter(|it| it.starts_with("row ")).count()
    };
    for y in 5000..5060 {
        let (lists, before) = (upper_pages(&world, "Cover"), violations());
        let row = Row { y: Some(y), ..world.next_row(rng) };
        world.insert(&index, row, &mut OpenEdge::default()).unwrap();
        let waiting = violations();
        if upper_pages(&world, "Cover") == lists {
            assert!(waiting > before, "every record is a violation");
            set_aside += 1;
        } else {
            epochs += u32::from(waiting < before);
        }
        world.audit(rng, 3);
    }
    assert!(set_aside > 15 && epochs > 3, "{set_aside} set aside, {epochs} epochs");
}

#[test]
fn an_exponential_tree_has_a_cover_of_every_interval_and_stays_in_balance() {
    let world = world(Upper::Exponential, Drift::Uniform(1000), 700);
    for inserts in [0, 1500] {
        world.grow(&world.index(), &mut rng(1), inserts).unwrap();
        for catalog in upper_pages(&world, "Catalog") {
            let count = |what| catalog.iter().filter(|line| line.contains(what)).count();
            let (degree, is_open) = (count("child "), count(", open") > 0);
            assert!(is_open || count("cover of") == degree * (degree - 1), "{catalog:#?}");
        }
    }

    // With few rows to a bucket, real pages show the real degrees.
    let shape = Shape { max_rows: 4, fanout: 8, ..plain_shape(Upper::Exponential) };
    let (index, rng) = (index_of([], shape, 90), &mut rng(2));
    for position in 0..10_000 {
        let entry = entry(rng.random_range(0..1 << 20), rng.random(), position);
        index.insert(&entry, &mut OpenEdge::default()).unwrap();
    }
    let mut heaviest = [0; 5];
    for block in (0..index.store.page_count()).map(BlockNumber) {
        let lines = page::describe(block, &index.store.lock(block, Shared).unwrap()).unwrap();
        let number = |text: &str, name| text.split_once(name)?.1.split(',').next()?.parse().ok();
        let weight = lines.iter().find_map(|line| number(line, "weight "));
        if let (Some(level @ ..5), Some(weight)) = (number(&lines[0], "level "), weight) {
            heaviest[level] = weight.max(heaviest[level]);
        }
    }
    assert!((6..=9).contains(&heaviest[2]) && (43..=72).contains(&heaviest[3]), "{heaviest:?}");
}

#[test]
fn ever_falling_y_is_never_wrong() {
    for upper in Upper::ALL {
        let world = world(upper, Drift::Falling(3), 300);
        world.grow(&world.index(), &mut rng(1), 900).unwrap();
        world.audit(&mut rng(2), 60);
    }
}

#[test]
fn a_stale_guide_loses_no_row() {
    let (world, guide) = (world(Upper::Empst, Drift::Uniform(1000), 600), BlockNumber(3));
    let old = world.disk.tamper(guide, |page| page.to_vec());
    world.grow(&world.index(), &mut rng(1), 900).unwrap();
    world.disk.tamper(guide, |page| page.copy_from_slice(&old));
    for start in (0..1 << 20).step_by(9000) {
        let x = Allowed { ranges: vec![start..=start + 9000], null: false };
        let question = Question { x, ..Question::everything(&world.schema, Order::Any) };
        world.open(question).finish(&world.index()).unwrap();
    }
}

#[test]
fn keys_of_any_length_fit_the_catalogs_of_a_build() {
    for (upper, len) in Upper::ALL
        .into_iter()
        .flat_map(|it| (300..=904).rev().step_by(13).map(move |len| (it, len)))
    {
        let entries = (0..1500_u32).map(|row| {
            let mut group = Vec::new();
            group::push_bytes(&mut group, &[format!("{row:0len$}").as_bytes()]);
            Entry::new(Parts { group: &group, ..entry(0, row.into(), row as usize).parts() })
        });
        let shape = Shape { group_columns: 1, max_rows: 4, ..plain_shape(upper) };
        assert_eq!(index_of(entries, shape, 100).stats().unwrap().entries, 1500);
    }
}

const ROWS: usize = 200_000;

/// Small buckets make a tree as tall as that of a large table.
fn tall_index(upper: Upper, x: impl Fn(usize) -> u64, built: usize) -> Index<Memory<'static>> {
    let shape = Shape { max_rows: 16, fanout: 16, ..plain_shape(upper) };
    let mut rng = rng(0);
    let mut entries = (0..ROWS).map(|row| {
        Entry::new(Parts { x: Value::word(x(row)), ..entry(0, rng.random(), row).parts() })
    });
    let index = index_of(entries.by_ref().take(built), shape, 90);
    entries.for_each(|entry| index.insert(&entry, &mut OpenEdge::default()).unwrap());
    index
}

/// The mean and the greatest, for queries of three rows.
fn pages_to_start(index: &Index<Memory>, x: impl Fn(usize) -> u64) -> (f64, u64) {
    let pages = |row| {
        let query = Query { x: words(x(row), x(row + 2)), ..Query::everything(0) };
        cost(index, query, Order::Any, 3, Bound::BUILT).pages_to_start
    };
    let pages: Vec<_> = (0..ROWS - 2).step_by(997).map(pages).collect();
    (pages.iter().sum::<u64>() as f64 / pages.len() as f64, pages.into_iter().max().unwrap())
}

#[test]
fn interpolation_reaches_a_lowest_node_in_one_page_when_x_is_smooth() {
    let x = |row: usize| (row * (row + 2 * ROWS)) as u64;
    assert_eq!(pages_to_start(&tall_index(Upper::Epst, x, ROWS), x), (4.0, 4));
    for (upper, built) in [(Upper::Empst, ROWS), (Upper::Empst, 0), (Upper::Exponential, ROWS)] {
        let index = tall_index(upper, x, built);
        let (mean, _) = pages_to_start(&index, x);
        assert!(mean < 2.2 && index.stats().unwrap().guides > 4, "{upper:?} takes {mean} pages");
    }
}

#[test]
fn skewed_x_costs_at_most_one_page_more_than_a_descent() {
    let x = |row: usize| row as u64 + (1 << (row * 60 / ROWS));
    let index = tall_index(Upper::Empst, x, ROWS);
    let (mean, most) = pages_to_start(&index, x);
    assert!(mean > 2.2 && most <= u64::from(index.stats().unwrap().height) + 1, "{mean}, {most}");
}
