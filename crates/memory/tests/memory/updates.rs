//! Sequences of updates, for any dynamic structure.

use std::cmp::Reverse;

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use threesided_memory::*;

use crate::data::{Point, Shape, seeded, sorted};

/// What the dynamic structures share, although their traits differ.
pub trait Updated<K = i64>:
    FromIterator<(K, K, u32)> + Extend<(K, K, u32)> + IntoIterator<Item = (K, K, u32)> + Clone
{
    fn take(&mut self, x: &K, y: &K, id: Option<u32>) -> Option<u32>;
}

macro_rules! updated {
    ($($type:ty $(where const $block:ident)?),+) => {$(
        impl<K: Key $(, const $block: usize)?> Updated<K> for $type {
            fn take(&mut self, x: &K, y: &K, id: Option<u32>) -> Option<u32> {
                match id {
                    Some(id) => self.remove_if(x, y, |value| *value == id),
                    None => self.remove(x, y),
                }
            }
        }
    )+};
}

updated!(
    PrioritySearchTree<K, K, u32>,
    BucketTree<K, K, u32>,
    ExponentialTree<K, K, u32>,
    ModifiedTree<K, K, u32>, MaximaTree<K, K, u32>, WideMaximaTree<K, K, u32>, BlockMaximaTree<K, K, u32, B> where const B, BoxMaximaTree<K, K, u32>, VisibilityTree<K, K, u32>
);

/// Grows a structure to `most` points and empties it, twice for each shape of data. Points leave
/// at random, from either side or from the top. `check` runs less often if `most` is large.
pub fn check_updates<S: Updated>(most: usize, check: fn(&S, &[Point], &mut SmallRng)) {
    let rng = &mut seeded(4);
    for (turn, shape) in Shape::ALL.into_iter().enumerate() {
        let mut model = shape.points(most / 3, rng);
        let mut subject: S = model.iter().copied().collect();
        let mut ids = model.len() as u32..;
        let maybe_check = |subject: &S, model: &[Point], rng: &mut SmallRng| {
            if model.len() < 5 || rng.random_ratio(if most > 10_000 { 4 } else { 25 }, most as u32)
            {
                check(subject, model, rng);
                check(subject, model, rng);
            }
        };
        for round in 0..2 {
            while model.len() < most {
                if rng.random_ratio(1, 4) && !model.is_empty() {
                    let (x, y, id) = model.swap_remove(rng.random_range(0..model.len()));
                    assert_eq!(subject.take(&x, &y, Some(u32::MAX)), None);
                    assert_eq!(subject.take(&x, &y, Some(id)), Some(id));
                    assert_eq!(subject.take(&x, &y, Some(id)), None);
                } else {
                    model.push(shape.point(ids.next().unwrap(), rng));
                    subject.extend(model.last().copied());
                }
                maybe_check(&subject, &model, rng);
            }
            assert_eq!(sorted(subject.clone()), sorted(model.iter().copied()));
            match (turn + 2 * round) % 4 {
                0 => model.shuffle(rng),
                1 => model.sort_by_key(|point| point.1),
                2 => model.sort_by_key(|point| point.0),
                _ => model.sort_by_key(|point| Reverse(point.0)),
            }
            while let Some(&(x, y, _)) = model.last() {
                let removed = (x, y, subject.take(&x, &y, None).unwrap());
                model.swap_remove(model.iter().rposition(|point| *point == removed).unwrap());
                maybe_check(&subject, &model, rng);
            }
        }
    }
}
