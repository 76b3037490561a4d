//! Random rows and queries, with a plain reading of what each query means.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use rand::Rng as _;
use rand::seq::IndexedRandom;
use threesided_core::{
    Boxes, Covers, Entry, FORMAT_VERSION, Nulls, Order, OwnedValue, Parts, Query, Ranges, RankList,
    Shape, Side, Slabs, Tid, Upper, Value, group,
};

use crate::Rng;

/// Pages so small that a few hundred rows make a deep tree.
pub const TINY_PAGE_LEN: usize = 1200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub groups: Vec<Option<u64>>,
    pub x: Option<u64>,
    pub y: Option<u64>,
    /// The rest of a rank list.
    pub after_y: Vec<Option<u64>>,
    pub payload: Vec<u8>,
}

/// How one column moves as rows are added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Drift {
    Uniform(u64),
    Rising(u64),
    Falling(u64),
    /// Both ends of the word, and everything between.
    Extreme,
}

impl Drift {
    fn random(rng: &mut Rng) -> Self {
        use Drift::*;
        let all = [
            Uniform(3),
            Uniform(1000),
            Uniform(1 << 40),
            Rising(1),
            Rising(200),
            Falling(20),
            Extreme,
        ];
        all[rng.random_range(0..all.len())]
    }

    fn value(self, rng: &mut Rng, nth: u64) -> u64 {
        match self {
            Self::Uniform(spread) => rng.random_range(0..spread),
            Self::Rising(noise) => nth * 4 + rng.random_range(0..noise),
            Self::Falling(noise) => (1 << 30) - nth * 4 + rng.random_range(0..noise),
            Self::Extreme => [0, 1, u64::MAX - 1, u64::MAX, rng.random()][rng.random_range(0..5)],
        }
    }
}

/// How a column's values are divided into words and tails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tails {
    None,
    /// A coarse word, and one byte.
    Short,
    /// Nearly all values have one word, and tails that start alike. All tails have one length.
    Prefixed,
    /// The same, but the lengths differ.
    PrefixedUneven,
}

/// A column that follows y in a rank list.
#[derive(Clone, Copy, Debug)]
pub struct RankColumn {
    pub drift: Drift,
    pub side: Side,
    pub nulls: Nulls,
    pub tails: Tails,
}

/// The columns of a model table and how they are filled.
#[derive(Clone, Debug)]
pub struct Schema {
    pub covers: Covers,
    pub groups: Vec<Drift>,
    pub x: Drift,
    pub y: Drift,
    pub after_y: Vec<RankColumn>,
    /// How x and y are stored.
    pub tails: Tails,
    pub null_share: f64,
    pub max_payload: usize,
    /// Bytes that pad the first group column.
    pub group_padding: usize,
    pub max_rows: u16,
    pub upper: Upper,
    /// Levels of slabs, if there are groups.
    pub slab_tiers: u8,
    pub has_boxes: bool,
    pub format_version: u32,
}

impl Schema {
    pub fn plain(x: Drift, y: Drift) -> Self {
        Self {
            covers: Covers::Both,
            groups: Vec::new(),
            x,
            y,
            after_y: Vec::new(),
            tails: Tails::None,
            null_share: 0.0,
            max_payload: 0,
            group_padding: 0,
            max_rows: 6,
            upper: Upper::Epst,
            slab_tiers: 0,
            has_boxes: false,
            format_version: FORMAT_VERSION,
        }
    }

    pub fn random(rng: &mut Rng) -> Self {
        fn pick<T: Clone>(rng: &mut Rng, from: &[T]) -> T {
            from.choose(rng).expect("there are choices").clone()
        }
        use Drift::*;
        let groups: [&[Drift]; _] = [
            &[],
            &[],
            &[],
            &[Uniform(3)],
            &[Uniform(200)],
            &[Uniform(4), Uniform(3)],
            &[Drift::random(rng)],
            &[Uniform(2), Drift::random(rng)],
        ];
        let schema = Self {
            after_y: Vec::new(),
            covers: pick(rng, &[Covers::Both, Covers::Both, Covers::Low, Covers::High]),
            groups: pick(rng, &groups).to_vec(),
            x: Drift::random(rng),
            y: Drift::random(rng),
            tails: if rng.random_ratio(1, 4) { Tails::Short } else { Tails::None },
            null_share: pick(rng, &[0.0, 0.0, 0.05, 0.4]),
            max_payload: pick(rng, &[0, 0, 0, 10, 110]),
            group_padding: pick(rng, &[0, 0, 0, 70]),
            max_rows: pick(rng, &[4, 6, 12, 200]),
            upper: pick(rng, &Upper::ALL),
            slab_tiers: pick(rng, &[0, 1, 2]),
            has_boxes: false,
            format_version: FORMAT_VERSION,
        };
        // Long groups would leave no room in a key for these.
        let len = if schema.group_padding > 0 { 0 } else { pick(rng, &[0, 0, 0, 1, 2, 3]) };
        let column = |_| RankColumn {
            drift: Drift::random(rng),
            side: pick(rng, &Side::BOTH),
            nulls: pick(rng, &[Nulls::First, Nulls::Last]),
            tails: if rng.random_ratio(1, 5) { Tails::Short } else { Tails::None },
        };
        let after_y: Vec<_> = (0..len).map(column).collect();
        let y = if len > 0 && rng.random() { Uniform(2) } else { schema.y };
        // Transposed copies repeat the tie words in their keys.
        let has_boxes = rng.random_ratio(1, 3) && len < 3;
        Self { y, after_y, has_boxes, ..schema }
    }

    /// A random schema whose x and y have a long common prefix.
    pub fn prefixed(rng: &mut Rng) -> Self {
        let tails = if rng.random() { Tails::Prefixed } else { Tails::PrefixedUneven };
        let mut schema = Self { tails, group_padding: 0, ..Self::random(rng) };
        // Tiny pages have room only for short keys.
        schema.after_y.truncate(1);
        Self { max_payload: schema.max_payload.min(10), ..schema }
    }

    fn rank_list(&self) -> RankList {
        self.after_y.iter().map(|column| (column.side, column.nulls)).collect()
    }

    pub fn shape(&self) -> Shape {
        let shape = Shape::new(self.covers, self.groups.len() as u8, self.tails != Tails::None)
            .with_rank_list(self.rank_list());
        let tiers = if self.groups.is_empty() { 0 } else { self.slab_tiers };
        let slabs = Slabs { tiers, fanout: 4, least_rows: 12 };
        let fanout = if self.after_y.is_empty() { 9 } else { 6 };
        let boxes = if self.has_boxes { Boxes { least_rows: 12 } } else { Boxes::OFF };
        Shape {
            fanout,
            max_rows: self.max_rows,
            upper: self.upper,
            slabs,
            boxes,
            format_version: self.format_version,
            ..shape
        }
    }

    /// When y ascends.
    pub fn compare_after_y(&self, a: &Row, b: &Row) -> Ordering {
        let columns = self.after_y.iter().zip(a.after_y.iter().zip(&b.after_y));
        columns.fold(Ordering::Equal, |order, (it, (&a, &b))| {
            order.then(compare_values(a, b, it.side, it.nulls))
        })
    }

    /// The `nth` row to be added.
    pub fn row(&self, rng: &mut Rng, nth: u64) -> Row {
        let mut column =
            |drift: Drift| (!rng.random_bool(self.null_share)).then(|| drift.value(rng, nth));
        Row {
            groups: self.groups.iter().map(|&drift| column(drift)).collect(),
            x: column(self.x),
            y: column(self.y),
            after_y: self.after_y.iter().map(|it| column(it.drift)).collect(),
            payload: vec![nth as u8; rng.random_range(0..=self.max_payload)],
        }
    }

    pub fn group_column(&self, column: usize, value: Option<u64>) -> Vec<u8> {
        let mut bytes = Vec::new();
        match value {
            None => group::push_null(&mut bytes),
            Some(value) if column == 0 && self.group_padding > 0 => {
                let padding = vec![7; self.group_padding * (value as usize % 3) / 2];
                group::push_bytes(&mut bytes, &[&value.to_be_bytes(), &padding]);
            }
            Some(value) => group::push_word(&mut bytes, value),
        }
        bytes
    }

    pub fn entry(&self, row: &Row, tid: Tid) -> Entry {
        let group =
            row.groups.iter().enumerate().flat_map(|(i, &value)| self.group_column(i, value));
        let (x, y) = (row.x.map(|x| encode(x, self.tails)), row.y.map(|y| encode(y, self.tails)));
        let after_y: Vec<_> = row
            .after_y
            .iter()
            .zip(&self.after_y)
            .map(|(value, column)| value.map(|it| encode(it, column.tails)))
            .collect();
        let (own_y, mut tie_words) = (y.clone().unwrap_or_default(), [0; 2]);
        let mut tail = own_y.tail.clone();
        if !after_y.is_empty() {
            tail.clear();
            tie_words = self.rank_list().encode(
                &own_y.tail,
                |at| after_y[at].as_ref().map(OwnedValue::get),
                &mut tail,
            );
            assert!(self.rank_list().decode(tie_words, &tail).eq(after_y));
        }
        Entry::new(Parts {
            group: &group.collect::<Vec<_>>(),
            x: x.as_ref().map_or(Value::NULL, OwnedValue::get),
            y: Value { word: own_y.word, tail: &tail },
            y_is_null: y.is_none(),
            tie_words,
            tid,
            payload: &row.payload,
        })
    }

    pub fn query(&self, question: &Question) -> Query {
        let values = |allowed: &Allowed, null: bool, tails| {
            let ranges = allowed
                .ranges
                .iter()
                .map(|r| encode(*r.start(), tails)..encode(*r.end(), tails).successor());
            let null = null.then(|| Value::NULL.to_owned()..Value::NULL.to_owned().successor());
            Ranges::union(ranges.chain(null))
        };
        let groups = question.groups.iter().enumerate().map(|(i, allowed)| {
            let column = |&value: &u64| self.group_column(i, Some(value));
            let ranges = allowed
                .ranges
                .iter()
                .map(|r| column(r.start())..group::successor(&column(r.end())));
            Ranges::union(ranges.chain(allowed.null.then(group::null)))
        });
        Query {
            groups: groups.collect(),
            x: values(&question.x, question.x.null, self.tails),
            y: values(&question.y, false, self.tails),
            y_null: question.y.null,
            after_y: question
                .after_y
                .iter()
                .map(|(at, allowed)| {
                    let values = values(allowed, false, self.after_y[*at].tails);
                    (*at, threesided_core::Allowed { values, null: allowed.null })
                })
                .collect(),
        }
    }
}

pub fn compare_values(a: Option<u64>, b: Option<u64>, side: Side, nulls: Nulls) -> Ordering {
    let by_nulls = a.is_none().cmp(&b.is_none());
    (if nulls == Nulls::First { by_nulls.reverse() } else { by_nulls }).then(side.orient(a.cmp(&b)))
}

fn encode(value: u64, tails: Tails) -> OwnedValue {
    let prefixed = |padding: u64| OwnedValue {
        word: 7 + (value >> 62),
        tail: [&b"order-"[..], &value.to_be_bytes(), &vec![b'.'; padding as usize]].concat(),
    };
    match tails {
        Tails::None => Value::word(value).to_owned(),
        Tails::Short => OwnedValue { word: value >> 7, tail: vec![value as u8 & 0x7F] },
        Tails::Prefixed => prefixed(1),
        Tails::PrefixedUneven => prefixed(value % 3),
    }
}

#[derive(Clone, Debug)]
pub struct Allowed {
    pub ranges: Vec<RangeInclusive<u64>>,
    pub null: bool,
}

impl Allowed {
    pub fn any() -> Self {
        Self { ranges: vec![0..=u64::MAX], null: true }
    }

    /// `near` gives values like the table's.
    fn random(rng: &mut Rng, point_weight: u32, near: impl Fn(&mut Rng) -> u64) -> Self {
        let (a, b, c) = (near(rng), near(rng), near(rng));
        let ranges = match rng.random_range(0..12 + point_weight) {
            0 | 1 => return Self::any(),
            2 => return Self { ranges: vec![], null: true },
            3..=5 => vec![0..=a],
            6..=8 => vec![a..=u64::MAX],
            9 | 10 => vec![a.min(b)..=a.max(b)],
            11 => vec![a..=a, b..=b, c..=c.saturating_add(9)],
            _ => vec![a..=a],
        };
        Self { ranges, null: false }
    }

    fn allows(&self, value: Option<u64>) -> bool {
        value.map_or(self.null, |value| self.ranges.iter().any(|range| range.contains(&value)))
    }
}

#[derive(Clone, Debug)]
pub struct Question {
    pub groups: Vec<Allowed>,
    pub x: Allowed,
    pub y: Allowed,
    pub after_y: Vec<(usize, Allowed)>,
    pub order: Order,
}

impl Question {
    pub fn everything(schema: &Schema, order: Order) -> Self {
        let groups = vec![Allowed::any(); schema.groups.len()];
        Self { groups, x: Allowed::any(), y: Allowed::any(), after_y: Vec::new(), order }
    }

    /// `added` is how many rows the schema has made so far.
    pub fn random(rng: &mut Rng, schema: &Schema, added: u64) -> Self {
        let mut allowed = |drift: Drift, point_weight| {
            Allowed::random(rng, point_weight, |rng| {
                let nth = rng.random_range(0..=added);
                drift.value(rng, nth)
            })
        };
        // A range on the last group column is what slabs are for.
        let last = schema.groups.len().saturating_sub(1);
        let point_weight = |column| if column == last && schema.slab_tiers > 0 { 1 } else { 16 };
        let groups = schema
            .groups
            .iter()
            .enumerate()
            .map(|(at, &it)| allowed(it, point_weight(at)))
            .collect();
        let (x, y) = (allowed(schema.x, 1), allowed(schema.y, 1));
        let mut after_y: Vec<_> =
            schema.after_y.iter().map(|it| allowed(it.drift, 1)).enumerate().collect();
        after_y.retain(|_| rng.random_ratio(1, 5));
        let side = Side::BOTH[rng.random_range(0..2)];
        let order = match rng.random_range(0..7) {
            0..=2 => Order::Any,
            3 | 4 => Order::ByRank(side, Nulls::First),
            5 => Order::ByRank(side, Nulls::Last),
            _ => Order::ByKey(side),
        };
        Self { groups, x, y, after_y, order }
    }

    pub fn matches(&self, row: &Row) -> bool {
        self.groups.iter().zip(&row.groups).all(|(allowed, &value)| allowed.allows(value))
            && self.x.allows(row.x)
            && self.y.allows(row.y)
            && self.after_y.iter().all(|(at, allowed)| allowed.allows(row.after_y[*at]))
    }

    /// Puts rows in the order asked for, or by TID if none is.
    pub fn sort(&self, schema: &Schema, rows: &mut [(Tid, Row)]) {
        let nulls_last = |value: Option<u64>| (value.is_none(), value);
        rows.sort_by(|(a_tid, a), (b_tid, b)| {
            let regions = a.y.is_none().cmp(&b.y.is_none());
            let by_x = nulls_last(a.x).cmp(&nulls_last(b.x)).then(a_tid.cmp(b_tid));
            match self.order {
                Order::Any => a_tid.cmp(b_tid),
                Order::ByRank(side, nulls) => {
                    let regions = if nulls == Nulls::First { regions.reverse() } else { regions };
                    regions.then(
                        side.orient(a.y.cmp(&b.y).then(schema.compare_after_y(a, b)).then(by_x)),
                    )
                }
                Order::ByKey(side) => {
                    let groups =
                        |row: &Row| row.groups.iter().copied().map(nulls_last).collect::<Vec<_>>();
                    regions.then(side.orient(groups(a).cmp(&groups(b)).then(by_x)))
                }
            }
        });
    }
}
