//! Orders that start with groups or with x, ORs, cursors, picks and tallies, against a sort of the table.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::rc::Rc;

use rand::Rng as _;
use rand::seq::SliceRandom;
use threesided_core::{
    Buckets, Covers, DEFAULT_FILLFACTOR, Entry, Index, NoFiles, Nulls, Observer, OpenEdge, Order,
    Parts, Pick, Picker, Picking, Query, Ranges, Scan, ScanOptions, Shape, Side, SortColumn,
    SortKey, Tid, Value, group,
};
use threesided_model::page_counts::{entry, index_of, words};
use threesided_model::random::{Allowed, Question, Row, Schema, Tails, compare_values};
use threesided_model::store::Memory;
use threesided_model::world::World;
use threesided_model::{Rng, rng};

fn only(value: Option<u64>) -> Allowed {
    Allowed { ranges: value.map(|it| it..=it).into_iter().collect(), null: value.is_none() }
}

fn key(column: SortColumn, rng: &mut Rng) -> SortKey {
    SortKey {
        column,
        side: Side::BOTH[rng.random_range(0..2)],
        nulls: [Nulls::First, Nulls::Last][rng.random_range(0..2)],
    }
}

/// An order, and the group columns that a query must fix for it.
fn random_order(schema: &Schema, rows: &[(Tid, Row)], rng: &mut Rng) -> (Vec<SortKey>, Vec<usize>) {
    let last = match rng.random_range(0..5) {
        0 => vec![],
        1 => vec![SortColumn::X],
        2 if schema.after_y.is_empty() => vec![SortColumn::Y, SortColumn::X],
        _ => vec![SortColumn::Rank],
    };
    let groups = schema.groups.len();
    let used = rng.random_range(0..=groups);
    let (fixed, ordered): (Vec<_>, Vec<_>) = (0..used).partition(|_| rng.random_ratio(1, 3));
    let mut column = |at: usize| {
        let mut values: Vec<_> = rows.iter().flat_map(|(_, row)| row.groups[at]).collect();
        values.sort_unstable();
        values.dedup();
        values.shuffle(rng);
        match values.len() < 10 && rng.random() {
            true => SortColumn::ListedGroup(
                at,
                values.iter().map(|&it| schema.group_column(at, Some(it))).collect(),
            ),
            false => SortColumn::Group(at),
        }
    };
    let columns: Vec<_> = ordered.into_iter().map(&mut column).chain(last).collect();
    (columns.into_iter().map(|column| key(column, rng)).collect(), fixed)
}

fn compare(
    schema: &Schema,
    keys: &[SortKey],
    (a_tid, a): &(Tid, Row),
    (b_tid, b): &(Tid, Row),
) -> Ordering {
    keys.iter().fold(Ordering::Equal, |order, SortKey { column, side, nulls }| {
        let by =
            |value: &dyn Fn(&Row) -> Option<u64>| compare_values(value(a), value(b), *side, *nulls);
        order.then_with(|| match column {
            SortColumn::Group(at) => by(&|row| row.groups[*at]),
            SortColumn::ListedGroup(at, values) => by(&|row| {
                let value = schema.group_column(*at, row.groups[*at]);
                values.iter().position(|it| *it == value).map(|it| it as u64)
            }),
            SortColumn::X => by(&|row| row.x),
            SortColumn::Y => by(&|row| row.y),
            SortColumn::Rank => {
                let by_x = compare_values(a.x, b.x, Side::Low, Nulls::Last);
                by(&|row| row.y).then(
                    side.orient(schema.compare_after_y(a, b).then(by_x).then(a_tid.cmp(b_tid))),
                )
            }
        })
    })
}

/// The arms of a cursor that goes on after a row, from one side.
fn cursor(schema: &Schema, base: &Question, row: &Row, side: Side) -> Vec<Question> {
    let beyond = |value: Option<u64>, side| {
        let range = value.and_then(|it| match side {
            Side::Low => Some(it.checked_add(1)?..=u64::MAX),
            Side::High => Some(0..=it.checked_sub(1)?),
        });
        Allowed { ranges: range.into_iter().collect(), null: false }
    };
    let mut tied = Question { y: only(row.y), after_y: Vec::new(), ..base.clone() };
    let mut arms = vec![Question { y: beyond(row.y, side), ..tied.clone() }];
    for (at, column) in schema.after_y.iter().enumerate() {
        let mut arm = tied.clone();
        arm.after_y.push((
            at,
            beyond(row.after_y[at], if column.side == side { Side::Low } else { Side::High }),
        ));
        arms.push(arm);
        tied.after_y.push((at, only(row.after_y[at])));
    }
    arms.push(Question { x: beyond(row.x, side), ..tied });
    arms
}

#[test]
fn each_row_of_any_arm_comes_once_and_in_order() {
    let mut rows_seen = 0;
    for seed in 0..200 {
        let rng = &mut rng(seed);
        let world = World::build(Schema::random(rng), rng, [300, 900][seed as usize % 2]);
        let (schema, index) = (&world.schema, world.index());
        world.grow(&index, rng, 150).unwrap();
        let mut snapshot = world.snapshot();
        let rows = snapshot.rows();
        // A restart must leave nothing of the scan before.
        let mut scan = Scan::idle(NoFiles);
        for _ in 0..24 {
            let (keys, fixed) = random_order(schema, &rows, rng);
            let row = &rows[rng.random_range(0..rows.len())].1;
            let base = if rng.random() {
                world.question(rng)
            } else {
                Question::everything(schema, Order::Any)
            };
            let mut arms = match rng.random_range(0..3) {
                0 => cursor(schema, &base, row, keys.last().map_or(Side::Low, |key| key.side)),
                1 => vec![base, world.question(rng), world.question(rng)],
                _ => vec![base],
            };
            arms.iter_mut()
                .for_each(|arm| fixed.iter().for_each(|&at| arm.groups[at] = only(row.groups[at])));

            let expected_rows = [None, Some(2)][rng.random_range(0..2)];
            let memory = [usize::MAX, usize::MAX, 100_000, 9000][rng.random_range(0..4)];
            let queries = arms.iter().map(|arm| schema.query(arm)).collect();
            let options = ScanOptions { expected_rows, memory, ..ScanOptions::default() };
            if rng.random() {
                let other = schema.query(&Question {
                    groups: arms[0].groups.clone(),
                    ..Question::everything(schema, Order::Any)
                });
                scan.restart_sorted(&index.shape, vec![other], keys.clone(), options);
                scan.next(&index, &mut ()).unwrap();
            }
            scan.restart_sorted(&index.shape, queries, keys.clone(), options);
            let mut found = Vec::new();
            while let Some(hit) = scan.next(&index, &mut snapshot).unwrap() {
                found.extend(snapshot.get(hit.entry.tid()).map(|row| (hit.entry.tid(), row)));
                // Rows that come later must not disturb it.
                if found.len() == 40 {
                    world.grow(&world.index(), rng, 3).unwrap();
                }
            }
            let context = || format!("seed {seed}: {keys:?} {arms:?} {schema:?}");
            assert!(
                found.is_sorted_by(|a, b| compare(schema, &keys, a, b).is_le()),
                "{}",
                context()
            );
            found.sort_by_key(|&(tid, _)| tid);
            let expected = rows.iter().filter(|(_, row)| arms.iter().any(|arm| arm.matches(row)));
            assert!(found.iter().eq(expected), "{}", context());
            rows_seen += found.len();
        }
    }
    assert!(rows_seen > 500_000, "{rows_seen}");
}

/// An index on pages of the real size, whose groups take turns as x rises. Each group is the bytes of its number.
fn interleaved_groups(groups: u64, rows: u64) -> Index<Memory<'static>> {
    let entry = |x: u64| {
        let tid = Tid::new((x / 100) as u32, (x % 100) as u16 + 1);
        let (x, y) = (Value::word(x), Value::word(x * 7919 % 1000));
        Entry::new(Parts { group: &group_named(x.word % groups), x, y, tid, ..Parts::default() })
    };
    let mut entries: Vec<_> = (0..rows).map(entry).collect();
    entries.sort_by(Entry::cmp_place);
    index_of(entries, Shape::new(Covers::Both, 1, false), DEFAULT_FILLFACTOR)
}

fn group_named(number: u64) -> Vec<u8> {
    let mut column = Vec::new();
    group::push_bytes(&mut column, &[&number.to_be_bytes()]);
    column
}

#[test]
fn the_newest_rows_of_several_groups_take_a_few_pages_for_each() {
    const ROWS: u64 = 200_000;
    let index = interleaved_groups(100, ROWS);
    let between = |first, last| group_named(first)..group::successor(&group_named(last));
    for (groups, side) in [2, 64].into_iter().flat_map(|it| Side::BOTH.map(|side| (it, side))) {
        let listed = Ranges::union((0..groups).map(|it| between(it, it)));
        // The groups of a range, such as those that share a hash, must be looked up first.
        for (allowed, pages_per_group) in [(listed, 4), (between(0, groups - 1).into(), 8)] {
            for (wanted, memory) in [(1, 4 << 20), (25, 4 << 20), (3000, 4 << 20), (3000, 1 << 20)]
            {
                let query = Query { groups: vec![allowed.clone()], ..Query::everything(1) };
                let keys = vec![SortKey { column: SortColumn::X, side, nulls: Nulls::Last }];
                let options =
                    ScanOptions { expected_rows: Some(wanted), memory, ..ScanOptions::default() };
                let mut scan = Scan::idle(NoFiles);
                index.store.take_counts();
                scan.restart_sorted(&index.shape, vec![query], keys, options);
                let in_order = (0..ROWS).map(|x| if side == Side::Low { x } else { ROWS - 1 - x });
                for x in in_order.filter(|x| x % 100 < groups).take(wanted) {
                    let hit = scan.next(&index, &mut ()).unwrap().unwrap();
                    assert_eq!(hit.entry.parts().x.word, x);
                }
                let pages = index.store.take_counts().locks;
                assert!(
                    pages <= 4 + pages_per_group * groups + wanted as u64 / 40,
                    "{pages} pages for {wanted} rows of {groups} groups from the {side:?} side"
                );
            }
        }
    }
}

#[test]
fn an_or_in_little_memory_goes_in_rounds_and_misses_nothing() {
    const ROWS: usize = 12_000;
    let entries = (0..ROWS).map(|row| entry(row, row as u64 * 7919 % 1000, row));
    let index = index_of(entries.clone(), Shape::new(Covers::Both, 0, false), DEFAULT_FILLFACTOR);
    // Neighbouring arms overlap.
    let arm = |nth: u64| Query { y: words(nth * 100, nth * 100 + 150), ..Query::everything(0) };
    let keys = vec![SortKey { column: SortColumn::X, side: Side::High, nulls: Nulls::First }];
    let mut scan = Scan::idle(NoFiles);
    let options = ScanOptions { memory: 256 << 10, ..ScanOptions::default() };
    scan.restart_sorted(&index.shape, (0..10).map(arm).collect(), keys, options);
    let found = std::iter::from_fn(|| Some(scan.next(&index, &mut ()).unwrap()?.entry.tid()));
    assert!(found.eq(entries.rev().map(|entry| entry.tid())));
}

/// An append reuses any bytes of the page that read as its group's record, even inside a payload.
#[test]
fn a_group_is_found_when_a_payload_repeats_its_record() {
    const GROUPS: u64 = 20;
    // Groups so far apart are records, and payloads so unlike are stored whole.
    let group_named = |number: u64| group_named(number * 0x0101_0101_0101_0101);
    let entry = |x: u64| {
        let next = group_named((x + 1) % GROUPS);
        let payload = [&vec![0; x as usize % 3], &[next.len() as u8][..], &next].concat();
        let (group, tid) = (&group_named(x % GROUPS), Tid::new(0, x as u16 + 1));
        Entry::new(Parts { group, x: Value::word(x), tid, payload: &payload, ..Parts::default() })
    };
    let index = index_of([], Shape::new(Covers::Both, 1, false), DEFAULT_FILLFACTOR);
    let mut scan = Scan::idle(NoFiles);
    for newest in 0..300 {
        index.insert(&entry(newest), &mut OpenEdge::default()).unwrap();
        let group = group_named(newest % GROUPS);
        let groups = vec![(group.clone()..group::successor(&group)).into()];
        let options = ScanOptions::new(Order::ByKey(Side::High));
        let query = Query { groups, ..Query::everything(1) };
        scan.restart(query, ScanOptions { expected_rows: Some(2), ..options });
        let hits =
            std::iter::from_fn(|| Some(scan.next(&index, &mut ()).unwrap()?.entry.parts().x.word));
        assert!(hits.eq((0..=newest).rev().step_by(GROUPS as usize)), "after row {newest}");
    }
}

/// Runs of seven values of x, but for the first few values, each of which is a piece by itself.
struct Sevens;

impl Buckets for Sevens {
    fn domain(&self) -> RangeInclusive<u64> {
        3..=u64::MAX
    }

    fn end_of_first(&self, words: RangeInclusive<u64>) -> u64 {
        (words.start() / 7 * 7).saturating_add(6).min(*words.end())
    }
}

#[test]
fn picks_are_the_first_rows_that_count_in_each_piece() {
    let mut rows_seen = 0;
    for seed in 0..150 {
        let rng = &mut rng(seed);
        let world = World::build(Schema::random(rng), rng, 500);
        let (schema, index) = (&world.schema, world.index());
        world.grow(&index, rng, 100).unwrap();
        world.delete_some(rng);
        let mut snapshot = world.snapshot();
        for _ in 0..6 {
            let arms = match rng.random() {
                true => vec![world.question(rng), world.question(rng)],
                false => vec![Question::everything(schema, Order::Any)],
            };
            let keys =
                vec![key([SortColumn::Rank, SortColumn::X][rng.random_range(0..2)].clone(), rng)];
            let (is_by_x, has_buckets) =
                (keys[0].column == SortColumn::X, schema.tails == Tails::None && rng.random());
            // An order by x leaves its ties in no order.
            let (with_ties, wanted) = (is_by_x || rng.random(), rng.random_range(1..4));
            let tied = |row: &Row| if is_by_x { row.x } else { row.y };
            let counts = |(tid, _): &(Tid, Row)| tid.offset() % 3 != 0;

            let mut pieces = BTreeMap::<_, Vec<_>>::new();
            for it in snapshot
                .rows()
                .into_iter()
                .filter(|it| counts(it) && arms.iter().any(|arm| arm.matches(&it.1)))
            {
                let bucket = it.1.x.filter(|_| has_buckets).map(|x| (x.min(3), x / 7));
                pieces.entry((it.1.groups.clone(), bucket)).or_default().push(it);
            }
            let mut expected = Vec::new();
            for mut rows in pieces.into_values() {
                rows.sort_by(|a, b| compare(schema, &keys, a, b));
                let last = rows.get(wanted - 1).map(|(_, row)| tied(row));
                let is_kept = |(at, (_, row)): &(usize, (Tid, Row))| {
                    *at < wanted || with_ties && last == Some(tied(row))
                };
                expected
                    .extend(rows.into_iter().enumerate().filter(is_kept).map(|(_, (tid, _))| tid));
            }

            let group_columns = schema.groups.len();
            let picks = vec![Pick {
                keys: keys.clone(),
                ties_on: with_ties.then(|| vec![group_columns + usize::from(!is_by_x)]),
            }];
            let picking = Picking {
                passes: Vec::new(),
                is_skyline: false,
                required_columns: Vec::new(),
                returns_rows_with_nulls: false,
                group_columns,
                buckets: has_buckets.then(|| Rc::new(Sevens) as _),
                picks,
            };
            let mut picker = Picker::new(
                picking,
                arms.iter().map(|arm| schema.query(arm)).collect(),
                ScanOptions::default(),
            );
            let (mut scan, mut found, mut has_counted) = (Scan::idle(NoFiles), Vec::new(), false);
            while picker.next(&mut scan, &index, &mut snapshot, has_counted, wanted).unwrap() {
                let tid = scan.current().entry.tid();
                has_counted = snapshot.get(tid).is_some_and(|row| counts(&(tid, row)));
                found.extend(
                    (has_counted && picker.role() != threesided_core::Role::Scout).then_some(tid),
                );
                // Splits make links stale in the catalogs that the picker has kept.
                if found.len() == 5 && has_counted {
                    world.grow(&world.index(), rng, 30).unwrap();
                }
            }
            found.sort_unstable();
            expected.sort_unstable();
            assert_eq!(found, expected, "seed {seed}: {keys:?} {arms:?} {schema:?}");
            rows_seen += found.len();
        }
    }
    assert!(rows_seen > 20_000, "{rows_seen}");
}

/// Takes the blocks of the table below some number for all-visible.
struct VisibleBelow(u32);

impl Observer for VisibleBelow {
    fn all_visible(&mut self, tid: Tid) -> bool {
        tid.block() < self.0
    }
}

#[test]
fn a_match_is_either_tallied_or_returned() {
    let mut tallied = 0;
    for seed in 0..150 {
        let rng = &mut rng(seed);
        let world = World::build(Schema::random(rng), rng, 600);
        let index = world.index();
        world.grow(&index, rng, 200).unwrap();
        let rows = world.snapshot().rows();
        for _ in 0..10 {
            let (question, mut visible) = (
                world.question(rng),
                VisibleBelow(rows[rng.random_range(0..rows.len())].0.block()),
            );
            let mut scan = Scan::new(
                world.schema.query(&question),
                ScanOptions { tallies: true, ..ScanOptions::default() },
            );
            let mut returned = [0; 2];
            while let Some(hit) = scan.next(&index, &mut visible).unwrap() {
                returned[usize::from(hit.all_visible)] += 1;
            }
            let (tally, mut expected) = (scan.take_tally(), [0; 2]);
            for (tid, _) in rows.iter().filter(|(_, row)| question.matches(row)) {
                expected[usize::from(visible.all_visible(*tid))] += 1;
            }
            assert_eq!([returned[0], returned[1] + tally], expected, "seed {seed}: {question:?}");
            tallied += tally;
        }
    }
    assert!(tallied > 20_000, "{tallied}");
}
