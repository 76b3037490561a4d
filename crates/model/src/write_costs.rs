//! What inserts cost on pages of the real size, with a small cache and frequent checkpoints.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use rand::Rng as _;
use threesided_core::{
    BlockNumber, Covers, Entry, Index, Nulls, OpenEdge, Parts, Shape, Side, Store, Value, group,
};

use crate::distribution::word;
use crate::page_counts::{entry, index_of};
use crate::store::Memory;
use crate::{Rng, rng};

/// How the rows of a table arrive. x is scattered, except with tenants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Load {
    Random,
    Rising,
    /// A new y ranks among the best 50,000.
    NoisyRise,
    /// y is constant, and a second rank column rises.
    RisingTieBreaker,
    /// Order numbers, which share their first 11 bytes.
    RisingText,
    RandomText,
    /// 30,000 groups, each with a rising x and a random y.
    Tenants,
}

impl Load {
    pub const ALL: [Self; 7] = [
        Self::Random,
        Self::Rising,
        Self::NoisyRise,
        Self::RisingTieBreaker,
        Self::RisingText,
        Self::RandomText,
        Self::Tenants,
    ];

    pub fn shape(self) -> Shape {
        let has_tails = matches!(self, Self::RisingText | Self::RandomText);
        let shape = Shape::new(Covers::Both, (self == Self::Tenants).into(), has_tails);
        let ranks = (self == Self::RisingTieBreaker).then_some((Side::Low, Nulls::Last));
        shape.with_rank_list(ranks.into_iter().collect())
    }

    /// The `nth` row to arrive.
    pub fn entry(self, rng: &mut Rng, nth: usize) -> Entry {
        let (uniform, mut x) = (rng.random::<f64>(), rng.random_range(0..1_000_000_000));
        let (mut group, mut tail, mut tie_words) = (Vec::new(), Vec::new(), [0; 2]);
        let mut text = |number: usize| {
            tail.extend(format!("\x0026-{number:09}").bytes());
            u64::from_be_bytes(*b"order-20")
        };
        let y = match self {
            Self::Random => word(uniform),
            Self::Rising => nth as u64,
            Self::NoisyRise => word(nth as f64 / 5e4 + uniform),
            Self::RisingText => text(nth),
            Self::RandomText => text((uniform * 1e9) as usize),
            Self::RisingTieBreaker => {
                tie_words[0] = nth as u64 + 1;
                0
            }
            Self::Tenants => {
                group::push_word(&mut group, x % 30_000);
                x = nth as u64;
                word(uniform)
            }
        };
        let (x, y) = (Value::word(x), Value { word: y, tail: &tail });
        Entry::new(Parts { group: &group, x, y, tie_words, ..entry(0, 0, nth).parts() })
    }

    /// An index that is built over the first so many rows.
    pub fn built(self, shape: Shape, rows: usize) -> Index<Memory<'static>> {
        let rng = &mut rng(1);
        let mut entries: Vec<_> = (0..rows).map(|nth| self.entry(rng, nth)).collect();
        entries.sort_unstable_by(Entry::cmp_place);
        index_of(entries, shape, 90)
    }
}

/// Each is for one insert, on average.
#[derive(Clone, Copy, Debug)]
pub struct WriteCost {
    /// The different pages that it locked.
    pub pages: f64,
    /// What it logs between checkpoints.
    pub log_bytes: f64,
    /// Pages that a cache of a tenth of the index lacked.
    pub misses: f64,
    /// Pages that it was the first to change since a checkpoint.
    pub images: f64,
}

/// PostgreSQL's clock sweep.
#[derive(Default)]
struct Cache {
    capacity: usize,
    /// Each page and its usage count.
    frames: Vec<(BlockNumber, u8)>,
    places: HashMap<BlockNumber, usize>,
    hand: usize,
    misses: u64,
    /// The pages of the present insert.
    touched: Vec<BlockNumber>,
}

impl Cache {
    const MOST_USAGE: u8 = 5;

    fn touch(&mut self, block: BlockNumber) {
        if self.touched.contains(&block) {
            return;
        }
        self.touched.push(block);
        if let Some(&at) = self.places.get(&block) {
            self.frames[at].1 = Self::MOST_USAGE.min(self.frames[at].1 + 1);
            return;
        }
        self.misses += 1;
        if self.frames.len() < self.capacity {
            self.places.insert(block, self.frames.len());
            return self.frames.push((block, 1));
        }
        while self.frames[self.hand].1 > 0 {
            self.frames[self.hand].1 -= 1;
            self.hand = (self.hand + 1) % self.capacity;
        }
        self.places.remove(&std::mem::replace(&mut self.frames[self.hand], (block, 1)).0);
        self.places.insert(block, self.hand);
        self.hand = (self.hand + 1) % self.capacity;
    }
}

/// Inserts `entries`, each in a statement of its own, into an index of about so many `rows`. A checkpoint comes
/// after each thousandth of those.
pub fn write_cost(
    index: &Index<Memory<'_>>,
    rows: usize,
    entries: impl Iterator<Item = Entry>,
) -> WriteCost {
    let capacity = (index.store.page_count() as usize / 10).max(16);
    let cache = Rc::new(RefCell::new(Cache { capacity, ..Cache::default() }));
    let shared = cache.clone();
    index.store.before_lock(move |request| shared.borrow_mut().touch(request.block));
    index.store.take_counts();
    let (mut inserts, mut pages) = (0, 0);
    for entry in entries {
        if inserts % (rows / 1000).max(1) == 0 {
            index.store.disk().checkpoint();
        }
        index.insert(&entry, &mut OpenEdge::default()).expect("the insert succeeds");
        (inserts, pages) = (inserts + 1, pages + cache.borrow_mut().touched.drain(..).count());
    }
    index.store.before_lock(|_| {});
    let (counts, misses) = (index.store.take_counts(), cache.borrow().misses);
    let [pages, log_bytes, misses, images] =
        [pages as u64, counts.log_bytes, misses, counts.images]
            .map(|it| it as f64 / inserts as f64);
    WriteCost { pages, log_bytes, misses, images }
}
