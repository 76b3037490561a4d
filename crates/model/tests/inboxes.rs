//! Scattered x with a y that keeps rising: what it writes, what it then costs to read, and its races.

use rand::Rng as _;
use threesided_core::{Entry, Nulls, OpenEdge, Order, Query, Side, Upper};
use threesided_model::distribution::Distribution;
use threesided_model::page_counts::{
    Bound, History, Sample, cost, entry, index_of, plain_shape, words, worst,
};
use threesided_model::random::{Allowed, Drift, Question, Row, Schema};
use threesided_model::rng;
use threesided_model::schedule::at_every_pause;
use threesided_model::world::{ModelIndex, World};

#[test]
fn a_rising_y_logs_little_and_keeps_the_page_bound() {
    const ROWS: usize = 1_000_000;
    // Most rows of the second load go to a hundredth of the range.
    for hot_share in [0.0, 0.9] {
        let (rng, index) = (&mut rng(0), index_of([], plain_shape(Upper::Epst), 90));
        let next = |nth: usize| {
            let x = if rng.random_bool(hot_share) { 400_000..410_000 } else { 0..ROWS };
            entry(rng.random_range(x), 10 * nth as u64 + rng.random_range(0..30), nth)
        };
        let mut entries: Vec<Entry> = (0..ROWS).map(next).collect();
        entries.iter().for_each(|it| index.insert(it, &mut OpenEdge::default()).unwrap());
        let counts = index.store.take_counts();
        assert!(counts.log_bytes < 290 * ROWS as u64, "{counts:?}");

        entries.sort_by_key(|it| std::cmp::Reverse(it.parts().y.word));
        let mut costs = Vec::new();
        for len in [2, 10, 30, 100, 1000].repeat(8).into_iter().map(|part| ROWS / part) {
            let start = rng.random_range(0..ROWS - len);
            let [from, to] = [start, start + len].map(|row| entry(row, 0, 0).parts().x.word);
            let inside =
                entries.iter().map(Entry::parts).filter(|it| (from..=to).contains(&it.x.word));
            let ys: Vec<_> = inside.map(|it| it.y.word).collect();
            let window = Query { x: words(from, to), y_null: false, ..Query::everything(0) };
            for t in [1, 30, 100, 250, 600, 1500, 10_000].into_iter().filter(|&t| t <= ys.len()) {
                let above = Query { y: words(ys[t - 1], u64::MAX), ..window.clone() };
                let matches = ys.partition_point(|&y| y >= ys[t - 1]);
                costs.extend([
                    cost(&index, above.clone(), Order::Any, matches, Bound::GROWN),
                    cost(&index, above, Order::ByKey(Side::High), matches, Bound::GROWN),
                    cost(
                        &index,
                        window.clone(),
                        Order::ByRank(Side::High, Nulls::Last),
                        t,
                        Bound::GROWN,
                    ),
                ]);
            }
        }
        let worst = worst(costs);
        assert!(worst.share <= 1.0, "{hot_share}: {worst:?}");
    }
}

/// Such as calls that are logged when they end. The child at a window's end then dominates the inbox.
#[test]
fn intervals_inserted_by_their_ends_are_ranked_through_the_covers_behind_an_inbox() {
    let sample = Sample::new(Distribution::Intervals, History::ByY, Upper::Epst, 2_000_000);
    let worst = sample.worst_query(Bound::GROWN, 100);
    assert!(worst.pages > 0 && worst.share <= 0.7, "{worst:?}");
}

#[test]
fn random_questions_are_answered_rightly() {
    let drifts = [Drift::Rising(1), Drift::Rising(40), Drift::Falling(5)];
    for (seed, y) in (0..).zip(drifts) {
        for upper in Upper::ALL {
            let (world, rng) = (World::with_inboxes(y, upper, seed), &mut rng(seed));
            for round in 0..30 {
                world.grow(&world.index(), rng, 60).unwrap();
                if round % 10 == 5 {
                    world.delete_some(rng);
                    world.vacuum(&world.index()).unwrap();
                }
                world.audit(rng, 20);
            }
        }
    }
}

#[test]
fn a_scan_loses_nothing_while_inboxes_pass_entries_on() {
    let start = World::with_inboxes(Drift::Rising(1), Upper::Epst, 0);
    let mut ys: Vec<_> = start.snapshot().rows().iter().filter_map(|(_, row)| row.y).collect();
    ys.sort_unstable();
    for order in [Order::Any, Order::ByKey(Side::Low), Order::ByRank(Side::High, Nulls::Last)] {
        for matches in [15, 40, 120] {
            let y = Allowed { ranges: vec![ys[ys.len() - matches]..=u64::MAX], null: false };
            let question = Question { y, ..Question::everything(&start.schema, order) };
            let scan = |world: &World, index: &ModelIndex| {
                world.open(question.clone()).finish(index).unwrap()
            };
            at_every_pause(&start, scan, |world| {
                world.grow(&world.index(), &mut rng(1), 40).unwrap()
            });
        }
    }
}

#[test]
fn an_insert_loses_nothing_while_inboxes_pass_entries_on() {
    for seed in 0..12 {
        let insert =
            |world: &World, index: &ModelIndex| world.grow(index, &mut rng(seed), 1).unwrap();
        at_every_pause(
            &World::with_inboxes(Drift::Rising(1), Upper::Epst, seed),
            insert,
            |world| world.grow(&world.index(), &mut rng(99), 60).unwrap(),
        );
    }
}

#[test]
fn both_sides_may_have_an_inbox() {
    const MIDDLE: u64 = 1 << 20;
    for seed in 0..20 {
        let schema =
            Schema { max_rows: 12, ..Schema::plain(Drift::Uniform(1000), Drift::Rising(1)) };
        let (world, rng) = (World::build(schema, &mut rng(seed), 0), &mut rng(seed));
        // y spreads both ways, and each way is rare in one half of the range of x.
        for nth in 1..900 {
            let row = world.next_row(rng);
            let rises = rng.random_bool(if row.x < Some(500) { 0.9 } else { 0.1 });
            let row = Row { y: Some(if rises { MIDDLE + nth } else { MIDDLE - nth }), ..row };
            world.insert(&world.index(), row, &mut OpenEdge::default()).unwrap();
            // That leaves covers with so few entries that they have no limit, and serve any query.
            if nth % 300 == 0 {
                world.delete(|row| row.y.is_some_and(|y| y % 16 != 0));
                world.vacuum(&world.index()).unwrap();
            }
            if nth % 3 == 0 {
                let y = Allowed { ranges: vec![MIDDLE - nth..=MIDDLE + nth], null: false };
                let question = Question { y, ..Question::everything(&world.schema, Order::Any) };
                world.open(question).finish(&world.index()).unwrap();
            }
        }
        world.audit(rng, 10);
    }
}
