//! Readers and inserts meet at a tag whenever they must, and seldom otherwise. No server is needed.

use std::collections::BTreeSet;
use std::ops::Range;

use threesided_core::{Entry, OwnedValue, Parts, Query, Ranges, Value, group};

use super::footprint::{Footprint, Locks};
use super::key_space::{KeySpace, Tag};

const DEFAULT_LIMIT: usize = 31;
const ZERO: u64 = 1 << 63;

/// A seeded xorshift generator.
struct Random(u64);

impl Random {
    fn word(&mut self) -> u64 {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        self.0
    }

    fn below(&mut self, end: usize) -> usize {
        (self.word() >> 11) as usize % end
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }
}

#[derive(Default)]
struct Reader {
    footprint: Footprint,
    has_index: bool,
    tags: BTreeSet<Tag>,
}

impl Reader {
    fn read(&mut self, space: &KeySpace, query: &Query, limit: usize) {
        match self.footprint.add(space, query, limit) {
            Locks::Index => self.has_index = true,
            Locks::Tags(tags) => self.tags.extend(tags),
        }
        assert!(self.tags.len() <= limit && !self.tags.contains(&Tag::MAX));
    }

    fn conflicts(&self, space: &KeySpace, group: &[u8], x: &OwnedValue) -> bool {
        let (entry, mut found) =
            (Entry::new(Parts { group, x: x.get(), ..Parts::default() }), false);
        space.check(
            &entry,
            |tag| self.tags.contains(&tag),
            |tag| found |= self.tags.contains(&tag),
        );
        found || self.has_index
    }
}

fn word_column(word: u64) -> Vec<u8> {
    let mut column = Vec::new();
    group::push_word(&mut column, word);
    column
}

fn bytes_column(pieces: &[&[u8]]) -> Vec<u8> {
    let mut column = Vec::new();
    group::push_bytes(&mut column, pieces);
    column
}

/// Each value of a column, with the range that `=` gives for it.
type GroupValues = Vec<(Vec<u8>, Range<Vec<u8>>)>;

fn group_values(random: &mut Random, is_hashed: bool) -> GroupValues {
    let exactly = |value: Vec<u8>| (value.clone(), value.clone()..group::successor(&value));
    let hashed = |hash: u64, text: &[u8]| bytes_column(&[&hash.to_be_bytes(), text]);
    let mut values = match (is_hashed, random.below(2)) {
        (true, _) => [(0, "a"), (0, "A"), (1, ""), (1, "b"), (255, "c"), (256, "d")]
            .map(|(hash, text)| {
                (hashed(hash, text.as_bytes()), hashed(hash, b"")..hashed(hash + 1, b""))
            })
            .to_vec(),
        (false, 0) => [0, 1, 2, 5, ZERO, u64::MAX].map(word_column).map(exactly).to_vec(),
        (false, _) => ["", "\0", "a", "a\0", "ab", "a longer string"]
            .map(|text| exactly(bytes_column(&[text.as_bytes()])))
            .to_vec(),
    };
    values.push((group::null().start, group::null()));
    values
}

/// Values that crowd round the ends of the axis, its landmarks and each other, and then NULL.
fn x_values(random: &mut Random, space: &KeySpace) -> Vec<OwnedValue> {
    let centres = [&[0, ZERO, u64::MAX, random.word()], &space.landmarks[..]].concat();
    let centres = [random.pick(&centres), random.pick(&centres)];
    let value = |_| {
        let distance = random.word() >> random.pick(&[4, 30, 50, 60, 62, 63]);
        let word = random.pick(&centres);
        let word = random.pick(&[word.saturating_add(distance), word.saturating_sub(distance)]);
        // A value without a tail must be alone in its word.
        let len = if space.x_has_tails && word.is_multiple_of(2) {
            random.pick(&[1, 2, 8, 9, 10])
        } else {
            0
        };
        OwnedValue { word, tail: (0..len).map(|_| random.pick(&[0, 0, 0, 1, 0xFE])).collect() }
    };
    (0..24).map(value).chain([Value::NULL.to_owned()]).collect()
}

fn x_range(random: &mut Random, values: &[OwnedValue]) -> Range<OwnedValue> {
    let (a, b) = (random.pick(values), random.pick(values));
    let (low, high) = (a.clone().min(b.clone()), a.max(b));
    let start =
        random.pick(&[OwnedValue::default(), low.clone(), low.clone(), low.clone().successor()]);
    start..random.pick(&[low.successor(), high.clone(), high.successor(), Value::NULL.to_owned()])
}

fn random_query(random: &mut Random, groups: &[GroupValues], xs: &[OwnedValue]) -> Query {
    let mut query = Query::everything(groups.len());
    for (allowed, values) in query.groups.iter_mut().zip(groups) {
        let (kind, mut equal) = (random.below(7), || random.pick(values).1);
        match kind {
            0..3 => *allowed = equal().into(),
            3 => *allowed = Ranges::union([equal(), equal(), equal()]),
            4 => *allowed = (equal().start..equal().end).into(),
            5 => *allowed = (equal().end..group::not_null().end).into(),
            _ => {}
        }
    }
    let point = |x: OwnedValue| x.clone()..x.successor();
    match random.below(8) {
        0 => {}
        1 => query.x = Ranges::union([x_range(random, xs), x_range(random, xs)]),
        2 => query.x = Ranges::union((0..5).map(|_| point(random.pick(xs)))),
        3 => {
            // So many ranges are kept in another form.
            let many: Vec<_> =
                (0..200).map(|_| Value::word(random.word() | 1).to_owned()).collect();
            let points = many.into_iter().chain([random.pick(xs)]).map(point);
            query.x = Ranges::union_of_many(points, || {}).unwrap();
        }
        _ => query.x = x_range(random, xs).into(),
    }
    query
}

#[test]
fn every_match_checks_a_tag_that_its_query_locked() {
    let (mut by_tag, mut spared) = (0, 0);
    for seed in 1..=600_u64 {
        let random = &mut Random(seed.wrapping_mul(0x9E37_79B9_7F4A_7C15));
        let landmarks: BTreeSet<_> =
            (0..random.below(6)).map(|_| ZERO ^ random.word() >> random.below(64)).collect();
        let space = KeySpace {
            hashed_groups: (0..random.below(4)).map(|_| random.below(3) == 0).collect(),
            x_has_tails: random.below(2) == 0,
            landmarks: landmarks.into_iter().collect(),
        };
        let groups: Vec<_> =
            space.hashed_groups.iter().map(|&it| group_values(random, it)).collect();
        let (xs, limit) = (x_values(random, &space), random.pick(&[0, 5, 31, 31, 31, 500]));

        let mut transaction = Reader::default();
        for _ in 0..12 {
            let query = random_query(random, &groups, &xs);
            // Only this query's own locks count, so that those of earlier ones cannot hide a gap.
            let mut reader = Reader { footprint: transaction.footprint, ..Reader::default() };
            reader.read(&space, &query, limit);
            transaction.tags.extend(&reader.tags);
            assert!(transaction.tags.len() <= limit, "seed {seed}");
            for x in &xs {
                let allows = |at: usize, value: &[u8]| {
                    query.groups[at].contains(Value { word: 0, tail: value })
                };
                // Most random groups would not match, so each column gets a few tries.
                let mut column = |at: usize| {
                    let tries: Vec<_> = (0..8).map(|_| random.pick(&groups[at]).0).collect();
                    tries.iter().find(|it| allows(at, it)).unwrap_or(&tries[0]).clone()
                };
                let group: Vec<_> = (0..groups.len()).map(&mut column).collect();
                let matches = query.x.contains(x.get())
                    && group.iter().enumerate().all(|(at, value)| allows(at, value));
                let conflicts = reader.conflicts(&space, &group.concat(), x);
                assert!(conflicts || !matches, "seed {seed}: {group:?} {x:?} in {query:?}");
                by_tag += usize::from(matches && !reader.has_index);
                spared += usize::from(!conflicts);
            }
            transaction.footprint =
                if reader.has_index { Footprint::default() } else { reader.footprint };
            transaction.tags.retain(|_| !reader.has_index);
        }
    }
    assert!(by_tag > 10_000 && spared > 10_000, "{by_tag} matches by tag, and {spared} spared");
}

fn integers(group_columns: usize) -> KeySpace {
    KeySpace {
        hashed_groups: vec![false; group_columns],
        x_has_tails: false,
        landmarks: Vec::new(),
    }
}

fn integer(value: u64) -> OwnedValue {
    Value::word(ZERO + value).to_owned()
}

#[test]
fn a_range_locks_at_most_half_its_width_beyond_each_end() {
    let (space, random) = (integers(0), &mut Random(1));
    for _ in 0..2000 {
        let (start, width) =
            ((1 << 41) + (random.word() >> 8), 2 + (random.word() >> (24 + random.below(40))));
        let mut reader = Reader::default();
        let x = (integer(start)..integer(start + width)).into();
        reader.read(&space, &Query { x, ..Query::everything(0) }, DEFAULT_LIMIT);
        for outside in [start - 1 - width / 2, start + width + width / 2] {
            assert!(!reader.conflicts(&space, &[], &integer(outside)), "{start} + {width}");
        }
    }
}

#[test]
fn many_scans_of_one_neighbourhood_lock_little_else() {
    let space = integers(2);
    let only = |value| (word_column(value)..group::successor(&word_column(value))).into();
    let (mut by_x, mut by_groups) = (Reader::default(), Reader::default());
    for step in 0..1000 {
        let x: Ranges<_> = (integer(500_000 + 10 * step)..integer(500_007 + 10 * step)).into();
        let in_groups =
            Query { groups: vec![only(7), only(step)], x: x.clone(), ..Query::everything(2) };
        by_groups.read(&space, &in_groups, DEFAULT_LIMIT);
        by_x.read(&space, &Query { x, ..Query::everything(2) }, DEFAULT_LIMIT);
    }
    let group = [word_column(8), word_column(1)].concat();
    assert!(!by_groups.conflicts(&space, &group, &integer(500_010)));
    assert!([450_000, 550_000].iter().all(|&x| !by_x.conflicts(&space, &group, &integer(x))));
}
