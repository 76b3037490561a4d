//! The page bounds, on pages of the real size.

use threesided_core::Upper;
use threesided_model::distribution::Distribution;
use threesided_model::page_counts::{Bound, History, Sample};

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
