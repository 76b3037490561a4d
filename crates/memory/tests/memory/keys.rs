//! Keys at the limits of interpolation.

use std::cmp::Reverse;
use std::fmt::Debug;
use std::net::Ipv6Addr;
use std::time::{Duration, SystemTime};

use threesided_memory::{BucketTree, Key, OrderedFloat, Pyramid, ThreeSided};

/// Every range between two of the keys finds all copies of the keys in it.
fn check<S: ThreeSided<Y = u32> + FromIterator<(S::X, u32, ())>>(keys: &[S::X])
where
    S::X: Key + Debug,
{
    // With the first count an odd key is an outlier that interpolation ignores.
    for odd_copies in [1, 700] {
        let copies = |at: usize| if at == 0 || at == keys.len() - 1 { odd_copies } else { 700 };
        let points =
            keys.iter().enumerate().flat_map(|(at, x)| (0..copies(at)).map(|y| (x.clone(), y, ())));
        let subject: S = points.collect();
        for (start, end) in keys.iter().flat_map(|start| keys.iter().map(move |end| (start, end))) {
            let inside = (0..keys.len()).filter(|&at| (start..=end).contains(&&keys[at]));
            let found = subject.query(start..=end, ..).count();
            assert_eq!(found as u32, inside.map(copies).sum(), "{start:?} {end:?}");
        }
    }
}

#[test]
fn floats_are_in_a_total_order() {
    let floats =
        [f64::NEG_INFINITY, f64::MIN, -1.0, -0.0, 0.0, 5e-324, 2.5, f64::INFINITY, -f64::NAN];
    for keys in [&floats[..], &floats[1..7], &floats[3..6], &[f64::NAN, 1.0, 2.0, 3.0, f64::NAN]] {
        let keys = Vec::from_iter(keys.iter().copied().map(OrderedFloat));
        check::<Pyramid<_, _>>(&keys);
        check::<BucketTree<_, _>>(&keys);
    }
}

#[test]
fn integers_may_share_a_position() {
    let keys = [i64::MIN, i64::MIN + 1, 0, i64::MAX - 2, i64::MAX - 1, i64::MAX];
    check::<Pyramid<_, _>>(&keys);
    check::<Pyramid<_, _>>(&keys[3..]);
    check::<Pyramid<_, _>>(&[
        None,
        Some(Reverse((2, "b"))),
        Some(Reverse((2, "a"))),
        Some(Reverse((1, "z"))),
    ]);
}

fn rise<K: Key>(keys: &[K]) -> bool {
    keys.is_sorted() && keys.is_sorted_by(|a, b| a.position() < b.position())
}

#[test]
fn positions_rise_with_their_keys() {
    let (epoch, second) = (SystemTime::UNIX_EPOCH, Duration::from_secs(1));
    assert!(rise(&[epoch - 2 * second, epoch - second, epoch, epoch + second]));
    assert!(rise(&[Ipv6Addr::UNSPECIFIED, Ipv6Addr::LOCALHOST, Ipv6Addr::from_bits(u128::MAX)]));
    assert!(rise(&[-1.0, 1.0, f32::NAN].map(OrderedFloat)));
    assert!(rise(&['a', 'é']) && rise(&[false, true]));
}
