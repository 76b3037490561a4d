//! What the rows of a page share, on pages of the real size.

use rand::Rng as _;
use threesided_core::*;
use threesided_model::page_counts::index_of;
use threesided_model::store::Memory;
use threesided_model::{Rng, rng};

fn tid(nth: usize) -> Tid {
    Tid::new((nth / 100) as u32, (nth % 100) as u16 + 1)
}

/// Strings that are mostly alike, and now and then differ in a byte or in length.
struct Family {
    model: Vec<u8>,
    varying: Vec<usize>,
    /// One string in so many is unlike the others.
    odd: u32,
}

impl Family {
    fn new(rng: &mut Rng) -> Self {
        let len = [0, 1, 9, 30, 64, 70, 130][rng.random_range(0..7)];
        let model = (0..len).map(|_| rng.random_range(0..200)).collect();
        let varying = (0..len).filter(|_| rng.random_ratio(1, 20)).collect();
        Self { model, varying, odd: [3, 300, u32::MAX][rng.random_range(0..3)] }
    }

    fn string(&self, rng: &mut Rng) -> Vec<u8> {
        let mut string = self.model.clone();
        self.varying.iter().for_each(|&at| string[at] = rng.random_range(0..200));
        if !string.is_empty() && rng.random_ratio(1, self.odd) {
            let at = rng.random_range(0..string.len());
            if rng.random() { string[at] ^= 1 } else { string.truncate(at + 1) }
        }
        string
    }
}

fn assert_holds(index: &Index<Memory>, expected: &[&Entry]) {
    let mut scan = Scan::new(Query::everything(2), ScanOptions::default());
    let mut found: Vec<_> =
        std::iter::from_fn(|| scan.next(index, &mut ()).unwrap().map(|hit| hit.entry.clone()))
            .collect();
    found.sort_by_key(Entry::tid);
    assert!(found.iter().map(Entry::parts).eq(expected.iter().map(|it| it.parts())));
}

/// VACUUM packs a page again, and has nowhere to put a row that no longer fits.
#[test]
fn any_rows_of_a_page_fit_it_and_come_back_whole() {
    for seed in 0..60 {
        let rng = &mut rng(seed);
        let families = [(); 3].map(|()| Family::new(rng));
        let groups = [1, 40, 1 << 20][seed as usize % 3];
        let entry = |nth: usize| {
            let [x, y, payload] = families.each_ref().map(|family| family.string(rng));
            let mut group = Vec::new();
            group::push_word(&mut group, rng.random_ratio(1, 500).into());
            group::push_word(&mut group, rng.random_range(0..groups));
            let (x, y) = (Value { word: nth as u64, tail: &x }, Value { word: 5, tail: &y });
            Entry::new(Parts {
                group: &group,
                x,
                y,
                tid: tid(nth),
                payload: &payload,
                ..Parts::default()
            })
        };
        let entries: Vec<_> = (0..2000).map(entry).collect();
        let (built, added) = entries.split_at([0, 1000][seed as usize % 2]);
        let mut sorted = built.to_vec();
        sorted.sort_by(Entry::cmp_place);
        let index = index_of(sorted, Shape::new(Covers::Both, 2, true), 100);
        let (mut edge, mut kept): (_, Vec<_>) = (OpenEdge::default(), built.iter().collect());
        for few in added.chunks(100) {
            few.iter().for_each(|entry| index.insert(entry, &mut edge).unwrap());
            kept.extend(few);
            let dead = kept.remove(rng.random_range(0..kept.len())).tid();
            index.vacuum(|tid| tid == dead).unwrap();
        }
        assert_holds(&index, &kept);
    }
}
