//! Sets of many ranges, against a test of each range in turn.

use std::ops::Range;

use rand::Rng as _;
use threesided_core::{OwnedValue, RangeEnd, Ranges, Value, group};
use threesided_model::{Rng, rng};

const VALUES: u64 = 3000;

/// `end` gives the start of a value's range, or with `true` its end.
fn assert_agrees<T: RangeEnd>(end: impl Fn(u64, bool) -> T) {
    for seed in 0..60 {
        let rng = &mut rng(seed);
        let random = |rng: &mut Rng| -> Vec<Range<u64>> {
            let (count, widest) =
                ([1, 5, 400, 2000][rng.random_range(0..4)], [0, 0, 3, 900][rng.random_range(0..4)]);
            let range = |_| {
                let start = rng.random_range(0..VALUES);
                start
                    ..start
                        + 1
                        + if rng.random_bool(0.1) || count == 1 {
                            rng.random_range(0..=widest)
                        } else {
                            0
                        }
            };
            (0..count).map(range).collect()
        };
        let set = |ranges: &[Range<u64>]| {
            Ranges::union_of_many(
                ranges.iter().map(|it| end(it.start, false)..end(it.end - 1, true)),
                || {},
            )
            .unwrap()
        };
        let lists = [(); 3].map(|()| random(rng));
        let mut common = set(&lists[0]);
        for used in 1..=lists.len() {
            common.intersect(set(&lists[used - 1]), || {}).unwrap();
            let is_in = |value: &u64| {
                lists[..used].iter().all(|list| list.iter().any(|it| it.contains(value)))
            };
            let expected: Vec<_> = (0..2 * VALUES).filter(is_in).collect();
            let found = (0..2 * VALUES).filter(|&value| common.contains(end(value, false).view()));
            assert!(found.eq(expected.iter().copied()), "seed {seed}");
            let hull = common.hull().map(|hull| hull.start.clone()..hull.end.clone());
            let ends = expected.first().zip(expected.last());
            assert!(
                hull == ends.map(|(&first, &last)| end(first, false)..end(last, true)),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn words_and_values_with_tails_are_found() {
    let after = |value: OwnedValue, is_end| if is_end { value.successor() } else { value };
    assert_agrees(|value, is_end| after(Value::word(value).to_owned(), is_end));
    assert_agrees(|value, is_end| {
        after(OwnedValue { word: value / 7, tail: vec![(value % 7) as u8] }, is_end)
    });
}

#[test]
fn group_columns_are_found() {
    for is_word in [true, false] {
        assert_agrees(|value, is_end| {
            let mut column = Vec::new();
            match is_word {
                true => group::push_word(&mut column, value),
                false => group::push_bytes(&mut column, &[&value.to_be_bytes()[5..]]),
            }
            if is_end { group::successor(&column) } else { column }
        });
    }
}
