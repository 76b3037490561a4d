//! Thresholds on ranks that share their word of y, which is all that a catalog knows of them.

use rand::Rng as _;
use threesided_core::{
    Allowed, Entry, Nulls, OpenEdge, Order, OwnedValue, Parts, Query, Side, Upper, Value,
};
use threesided_model::page_counts::{Bound, cost, index_of, words, worst};
use threesided_model::rng;
use threesided_model::write_costs::Load;

const ROWS: usize = 400_000;

/// The entries in a window from the best on, and a query for the first so many of them.
fn threshold(load: Load, window: &Query, last: &Entry, side: Side) -> Query {
    let Parts { y, tie_words, .. } = last.parts();
    let value = if load == Load::RisingTieBreaker { Value::word(tie_words[0]) } else { y };
    let range = match side {
        Side::Low => OwnedValue::default()..value.to_owned().successor(),
        Side::High => value.to_owned()..Value::NULL.to_owned(),
    };
    let window = Query { y_null: false, ..window.clone() };
    if load != Load::RisingTieBreaker {
        return Query { y: range.into(), ..window };
    }
    let after_y = vec![(0, Allowed { values: range.into(), null: false })];
    Query { y: words(0, 0), after_y, ..window }
}

#[test]
fn a_threshold_among_ranks_with_one_word_keeps_the_page_bound() {
    for load in [Load::RandomText, Load::RisingText, Load::RisingTieBreaker] {
        for (upper, built) in [(Upper::Epst, ROWS), (Upper::Epst, 0), (Upper::Empst, ROWS)] {
            let rng = &mut rng(0);
            let mut entries: Vec<_> = (0..ROWS).map(|nth| load.entry(rng, nth)).collect();
            entries[..built].sort_unstable_by(Entry::cmp_place);
            let shape = threesided_core::Shape { upper, ..load.shape() };
            let index = index_of(entries[..built].iter().cloned(), shape, 90);
            for entry in &entries[built..] {
                index.insert(entry, &mut OpenEdge::default()).unwrap();
            }
            let rank = |it: &Entry| (it.parts().y.to_owned(), it.tie_words());
            entries.sort_by_cached_key(rank);
            let (bound, mut costs) =
                (if built > 0 { Bound::BUILT } else { Bound::GROWN }, Vec::new());
            for len in [2, 10, 100, 1000].repeat(4).into_iter().map(|part| 1_000_000_000 / part) {
                let from = rng.random_range(0..1_000_000_000 - len);
                let window = Query { x: words(from, from + len), ..Query::everything(0) };
                let is_inside = |it: &&Entry| (from..=from + len).contains(&it.parts().x.word);
                let mut inside: Vec<_> = entries.iter().filter(is_inside).collect();
                for side in Side::BOTH {
                    for t in [1, 10, 100, 3000].into_iter().filter(|&t| t < inside.len()) {
                        let query = threshold(load, &window, inside[t - 1], side);
                        let ties =
                            inside[t..].iter().take_while(|it| rank(it) == rank(inside[t - 1]));
                        let t = t + ties.count();
                        costs.push(cost(&index, query.clone(), Order::Any, t, bound));
                        costs.push(cost(&index, query.clone(), Order::ByKey(side), t, bound));
                        costs.push(cost(&index, query, Order::ByRank(side, Nulls::Last), t, bound));
                    }
                    inside.reverse();
                }
            }
            let worst = worst(costs);
            assert!(worst.pages > 0 && worst.share <= 1.0, "{load:?} {upper:?} {built}: {worst:?}");
        }
    }
}
