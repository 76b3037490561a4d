//! Indexes on pages of the real size, and a search for their worst query.

use rand::Rng as _;
use rand::seq::SliceRandom;
use threesided_core::*;

use crate::distribution::{Distribution, X_STEP, word};
use crate::rng;
use crate::store::{Counts, Disk, Memory, REAL_PAGE_LEN};

/// As in a table of three 8-byte columns.
const ROWS_PER_BLOCK: usize = 157;

pub(crate) fn x_word(row: usize) -> u64 {
    row as u64 * X_STEP as u64
}

/// The entry of the `row`th x, at a `position` in the table.
pub fn entry(row: usize, y: u64, position: usize) -> Entry {
    let tid = Tid::new((position / ROWS_PER_BLOCK) as u32, (position % ROWS_PER_BLOCK) as u16 + 1);
    Entry::new(Parts {
        x: Value::word(x_word(row)),
        y: Value::word(y),
        y_is_null: false,
        tie_words: [0; 2],
        tid,
        ..Parts::default()
    })
}

/// Of an index on x and y alone.
pub fn plain_shape(upper: Upper) -> Shape {
    Shape { upper, ..Shape::new(Covers::Both, 0, false) }
}

pub fn index_of(
    entries: impl IntoIterator<Item = Entry>,
    shape: Shape,
    fillfactor: u8,
) -> Index<Memory<'static>> {
    let store = Disk::new(REAL_PAGE_LEN).connect();
    let index = Index { store, shape, fillfactor };
    crate::build(&index, entries).expect("the build succeeds");
    Index { fillfactor: DEFAULT_FILLFACTOR, ..index }
}

/// How an index came to hold its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum History {
    Built,
    Ascending,
    Descending,
    Shuffled,
    ByY,
    /// Built; then, four times over, its best rows and some others deleted, and some put back.
    Churned,
}

impl History {
    pub const ALL: [Self; 6] =
        [Self::Built, Self::Ascending, Self::Descending, Self::Shuffled, Self::ByY, Self::Churned];

    pub fn name(self) -> &'static str {
        [
            "built",
            "inserted by rising x",
            "inserted by falling x",
            "inserted at random",
            "inserted by rising y",
            "churned",
        ][self as usize]
    }
}

/// At most `fixed + t / rows_per_page` pages for t rows.
#[derive(Clone, Copy)]
pub struct Bound {
    fixed: f64,
    rows_per_page: f64,
}

impl Bound {
    pub const BUILT: Self = Self::new(12.0, 40.0);
    pub const GROWN: Self = Self::new(24.0, 20.0);
    pub const BOXES: Self = Self::new(60.0, 20.0);
    pub const SKYLINES: Self = Self::new(60.0, 1.0 / 15.0);
    pub const SLABS: Self = Self::new(150.0, 10.0);

    pub const fn new(fixed: f64, rows_per_page: f64) -> Self {
        Self { fixed, rows_per_page }
    }

    pub fn of(history: History) -> Self {
        if history == History::Built { Self::BUILT } else { Self::GROWN }
    }

    pub fn share(self, pages: f64, rows: f64) -> f64 {
        pages / (self.fixed + rows / self.rows_per_page)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    pub pages: u64,
    /// Those before the first page of entries.
    pub pages_to_start: u64,
    pub rows: usize,
    /// Of the bound.
    pub share: f64,
}

/// Panics unless the query returns `rows` rows, or at least that many if it has an order.
pub fn cost(index: &Index<Memory>, query: Query, order: Order, rows: usize, bound: Bound) -> Cost {
    cost_with(index, query, ScanOptions::new(order), rows, bound)
}

pub fn cost_with(
    index: &Index<Memory>,
    query: Query,
    options: ScanOptions,
    rows: usize,
    bound: Bound,
) -> Cost {
    index.store.take_counts();
    let (mut scan, order) = (Scan::new(query, options), options.order);
    let hits =
        std::iter::from_fn(|| scan.next(index, &mut ()).expect("the scan succeeds").map(drop));
    assert_eq!(hits.take(if order == Order::Any { usize::MAX } else { rows }).count(), rows);
    let Counts { locks: pages, before_first_block, .. } = index.store.take_counts();
    let share = bound.share(pages as f64, rows as f64);
    Cost { pages, pages_to_start: before_first_block.unwrap_or(pages), rows, share }
}

/// The nearest to its bound.
pub fn worst(costs: impl IntoIterator<Item = Cost>) -> Cost {
    costs.into_iter().max_by(|a, b| a.share.total_cmp(&b.share)).unwrap_or_default()
}

/// Both ends are included.
pub fn words(from: u64, to: u64) -> Ranges<OwnedValue> {
    (Value::word(from).to_owned()..Value::word(to).to_owned().successor()).into()
}

pub struct Sample {
    index: Index<Memory<'static>>,
    /// By row. `None` for one that is deleted.
    ys: Vec<Option<u64>>,
}

impl Sample {
    pub fn new(distribution: Distribution, history: History, upper: Upper, rows: usize) -> Self {
        let ys: Vec<_> = distribution.values(rows).map(word).collect();
        let mut order: Vec<_> = (0..rows).collect();
        match history {
            History::Descending => order.reverse(),
            History::Shuffled => order.shuffle(&mut rng(2)),
            History::ByY => order.sort_by_key(|&row| ys[row]),
            _ => {}
        }
        let mut entries =
            order.iter().enumerate().map(|(position, &row)| entry(row, ys[row], position));
        let built = if matches!(history, History::Built | History::Churned) { rows } else { 0 };
        let (index, mut edge) = (
            index_of(entries.by_ref().take(built), plain_shape(upper), DEFAULT_FILLFACTOR),
            OpenEdge::default(),
        );
        entries.for_each(|entry| index.insert(&entry, &mut edge).expect("the insert succeeds"));
        let mut sample = Self { index, ys: ys.iter().copied().map(Some).collect() };
        if history == History::Churned {
            (0..4).for_each(|round| sample.churn(&ys, round));
        }
        sample
    }

    fn churn(&mut self, original: &[u64], seed: u64) {
        let rng = &mut rng(seed);
        for stretch in self.ys.chunks_mut(5000) {
            let mut sorted: Vec<_> = stretch.iter().flatten().copied().collect();
            sorted.sort_unstable();
            let kept = sorted[sorted.len() / 10]..=sorted[sorted.len() * 9 / 10];
            stretch
                .iter_mut()
                .for_each(|y| *y = y.filter(|y| kept.contains(y) && rng.random_ratio(4, 5)));
        }
        let row = |tid: Tid| tid.block() as usize * ROWS_PER_BLOCK + usize::from(tid.offset()) - 1;
        self.index.vacuum(|tid| self.ys[row(tid)].is_none()).expect("VACUUM succeeds");
        self.index.drain_buffers().expect("VACUUM succeeds");
        for (row, &y) in original.iter().enumerate().filter(|_| rng.random_ratio(1, 20)) {
            if self.ys[row].replace(y).is_none() {
                self.index
                    .insert(&entry(row, y, row), &mut OpenEdge::default())
                    .expect("the insert succeeds");
            }
        }
    }

    /// The nearest to the bound of thresholds and top-k queries for 1 to 10,000 rows, from both
    /// sides, in each of so many windows of 0.1% to 50%. The first few are at the growing edge.
    pub fn worst_query(&self, bound: Bound, windows: usize) -> Cost {
        let (rng, mut costs) = (&mut rng(1), Vec::new());
        for nth in 0..windows {
            let len = self.ys.len() / [2, 10, 100, 333, 1000][nth % 5];
            let start = if nth < 5 {
                self.ys.len() - len
            } else {
                rng.random_range(0..self.ys.len() - len)
            };
            let mut ys: Vec<_> = self.ys[start..][..len].iter().flatten().copied().collect();
            let window =
                Query { x: words(x_word(start), x_word(start + len - 1)), ..Query::everything(0) };
            for (side, nulls) in [(Side::Low, Nulls::Last), (Side::High, Nulls::First)] {
                let mut best = &mut ys[..];
                for t in [10_000, 1000, 100, 10, 1] {
                    if t > best.len() {
                        continue;
                    }
                    let last = *best.select_nth_unstable_by(t - 1, |a, b| side.orient(a.cmp(b))).1;
                    best = &mut best[..t];
                    let (from, to) = if side == Side::Low { (0, last) } else { (last, u64::MAX) };
                    let matches = self.ys[start..][..len]
                        .iter()
                        .flatten()
                        .filter(|y| (from..=to).contains(y))
                        .count();
                    costs.push(cost(
                        &self.index,
                        Query { y: words(from, to), y_null: false, ..window.clone() },
                        Order::Any,
                        matches,
                        bound,
                    ));
                    costs.push(cost(
                        &self.index,
                        window.clone(),
                        Order::ByRank(side, nulls),
                        t,
                        bound,
                    ));
                }
            }
        }
        worst(costs)
    }
}
