//! The page bounds, on pages of the real size.

use rand::Rng as _;
use threesided_core::{OpenEdge, Upper};
use threesided_model::distribution::Distribution;
use threesided_model::page_counts::{Bound, History, Sample, entry, index_of, plain_shape};
use threesided_model::rng;

fn assert_bound(histories: &[History], rows: usize) {
    for &history in histories {
        for (distribution, upper) in
            Distribution::ALL.into_iter().flat_map(|it| Upper::ALL.map(|upper| (it, upper)))
        {
            let sample = Sample::new(distribution, history, upper, rows);
            let worst = sample.worst_query(Bound::of(history), 100);
            assert!(
                worst.pages > 0 && worst.share <= 1.0,
                "{history:?} {distribution:?} {upper:?}: {worst:?}"
            );
        }
    }
}

#[test]
fn a_built_index_reads_at_most_12_plus_t_over_40_pages() {
    assert_bound(&[History::Built], 3_000_000);
}

#[test]
fn a_grown_or_churned_index_reads_at_most_24_plus_t_over_20_pages() {
    assert_bound(&History::ALL[1..], 300_000);
}

/// The new TID is far from its neighbours', so the bucket's rows get wider.
#[test]
fn updates_after_a_build_split_each_bucket_at_most_once() {
    const ROWS: usize = 200_000;
    let rng = &mut rng(0);
    let index = index_of(
        (0..ROWS).map(|row| entry(row, row as u64 * 77 % 1000, row)),
        plain_shape(Upper::Epst),
        90,
    );
    let before = index.stats().unwrap().buckets;
    for nth in 0..ROWS / 100 {
        let moved = entry(rng.random_range(0..ROWS), 5, 1000 * ROWS + nth);
        index.insert(&moved, &mut OpenEdge::default()).unwrap();
    }
    index.drain_buffers().unwrap();
    let after = index.stats().unwrap().buckets;
    assert!(before < after && after <= before * 21 / 10, "{before} buckets became {after}");
}
