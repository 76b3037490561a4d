//! The page bounds, on pages of the real size.

use rand::Rng as _;
use rand::seq::SliceRandom;
use threesided_core::*;
use threesided_model::distribution::{Distribution, X_STEP, word};
use threesided_model::rng;
use threesided_model::store::{Disk, Memory, REAL_PAGE_LEN};

fn rows() -> usize {
    std::env::var("MODEL_ROWS").map_or(400_000, |rows| rows.parse().unwrap())
}

fn x_word(row: usize) -> u64 {
    row as u64 * X_STEP as u64
}

fn entry(row: usize, y: u64, position: usize) -> Entry {
    let tid = Tid::new((position / 157) as u32, (position % 157) as u16 + 1);
    Entry::new(Parts {
        x: Value::word(x_word(row)),
        y: Some(Value::word(y)),
        tid,
        ..Parts::default()
    })
}

fn index(entries: impl Iterator<Item = Entry>) -> Index<Memory<'static>> {
    let (store, shape) = (Disk::new(REAL_PAGE_LEN).connect(), Shape::new(Covers::Both, 0, false));
    let index = Index { store, shape, fillfactor: DEFAULT_FILLFACTOR };
    threesided_model::build(&index, entries).unwrap();
    index
}

/// Pages read, and rows returned.
fn run(index: &Index<Memory>, query: Query, order: Order, limit: usize) -> (usize, usize) {
    index.store.take_counts();
    let mut scan = Scan::new(query, ScanOptions::new(order));
    let rows = std::iter::from_fn(|| scan.next(index, &mut ()).unwrap()).take(limit).count();
    (index.store.take_counts().locks as usize, rows)
}

/// Asserts at most `fixed + t / per_page` pages over many windows, sizes and both sides.
/// `ys` has `None` for deleted rows.
fn assert_bound(
    label: &str,
    index: &Index<Memory>,
    ys: &[Option<u64>],
    fixed: usize,
    per_page: usize,
) {
    let rng = &mut rng(1);
    let words = |from: u64, to: u64| {
        (Value::word(from).to_owned()..Value::word(to).to_owned().successor()).into()
    };
    let mut worst = (0.0, String::new());
    for trial in 0..200 {
        let len = ys.len() / [2, 10, 100, 333, 1000][trial % 5];
        let start = if trial < 10 { ys.len() - len } else { rng.random_range(0..ys.len() - len) };
        let mut window: Vec<_> = ys[start..start + len].iter().flatten().copied().collect();
        window.sort_unstable();
        let mut query = Query::everything(0);
        query.x = words(x_word(start), x_word(start + len - 1));
        for (side, t) in
            Side::BOTH.into_iter().flat_map(|side| [1, 10, 100, 1000, 10_000].map(|t| (side, t)))
        {
            if t > window.len() {
                continue;
            }
            let (from, to) = if side == Side::Low {
                (0, window[t - 1])
            } else {
                (window[window.len() - t], u64::MAX)
            };
            let threshold = Query { y: words(from, to), y_null: false, ..query.clone() };
            let matches =
                window.partition_point(|&y| y <= to) - window.partition_point(|&y| y < from);
            let nulls = if side == Side::Low { Nulls::Last } else { Nulls::First };
            for (query, order, limit, expected) in [
                (threshold, Order::Any, usize::MAX, matches),
                (query.clone(), Order::ByRank(side, nulls), t, t),
            ] {
                let (pages, rows) = run(index, query, order, limit);
                assert_eq!(rows, expected);
                let share = pages as f64 / (fixed + rows / per_page) as f64;
                if share > worst.0 {
                    worst = (
                        share,
                        format!(
                            "{pages} pages for {rows} rows of {start}+{len}, {side:?} {order:?}"
                        ),
                    );
                }
            }
        }
    }
    println!("{label}: at worst {}; {} pages", worst.1, index.store.page_count());
    assert!(worst.0 <= 1.0, "{label}: {}", worst.1);
}

fn each_distribution(test: impl Fn(&str, Vec<u64>)) {
    for distribution in Distribution::ALL {
        test(distribution.name(), distribution.values(rows()).map(word).collect());
    }
}

fn alive(ys: &[u64]) -> Vec<Option<u64>> {
    ys.iter().copied().map(Some).collect()
}

#[test]
fn a_built_index_reads_at_most_12_plus_t_over_40_pages() {
    each_distribution(|name, ys| {
        let index = index(ys.iter().enumerate().map(|(row, &y)| entry(row, y, row)));
        assert_bound(&format!("built {name}"), &index, &alive(&ys), 12, 40);
    });
}

#[test]
fn a_grown_index_reads_at_most_24_plus_t_over_20_pages() {
    each_distribution(|name, ys| {
        for order in ["ascending", "descending", "random", "by y"] {
            let mut rows: Vec<_> = (0..ys.len()).collect();
            match order {
                "descending" => rows.reverse(),
                "random" => rows.shuffle(&mut rng(2)),
                "by y" => rows.sort_by_key(|&row| ys[row]),
                _ => {}
            }
            let (index, mut edge) = (index(std::iter::empty()), OpenEdge::default());
            for (position, &row) in rows.iter().enumerate() {
                index.insert(&entry(row, ys[row], position), &mut edge).unwrap();
            }
            assert_bound(&format!("{order} {name}"), &index, &alive(&ys), 24, 20);
        }
    });
}

#[test]
fn a_churned_index_reads_at_most_24_plus_t_over_20_pages() {
    each_distribution(|name, ys| {
        let index = index(ys.iter().enumerate().map(|(row, &y)| entry(row, y, row)));
        let (mut left, rng) = (alive(&ys), &mut rng(3));
        for _ in 0..4 {
            // Like a queue, delete the best rows of each stretch at both ends, and some others.
            for stretch in left.chunks_mut(5000) {
                let mut sorted: Vec<_> = stretch.iter().flatten().copied().collect();
                sorted.sort_unstable();
                let kept = sorted[sorted.len() / 10]..=sorted[sorted.len() * 9 / 10];
                stretch
                    .iter_mut()
                    .for_each(|y| *y = y.filter(|y| kept.contains(y) && rng.random_ratio(4, 5)));
            }
            let row = |tid: Tid| tid.block() as usize * 157 + usize::from(tid.offset()) - 1;
            index.vacuum(|tid| left[row(tid)].is_none()).unwrap();
            for row in (0..ys.len()).filter(|_| rng.random_ratio(1, 20)) {
                if left[row].replace(ys[row]).is_none() {
                    index.insert(&entry(row, ys[row], row), &mut OpenEdge::default()).unwrap();
                }
            }
        }
        assert_bound(&format!("churned {name}"), &index, &left, 24, 20);
    });
}
