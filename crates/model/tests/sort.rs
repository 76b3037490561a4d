//! The external sort, with files in memory.

use std::cell::Cell;
use std::io::{self, Cursor};

use threesided_core::{Entry, NoFiles, Parts, Result, Sorter, Spill, Tid, Value};
use threesided_model::random::Schema;
use threesided_model::rng;

struct Files<'a>(&'a Cell<usize>);

impl Spill for Files<'_> {
    type File = Cursor<Vec<u8>>;

    fn create(&mut self) -> io::Result<Self::File> {
        self.0.update(|made| made + 1);
        NoFiles.create()
    }

    fn rewind(&mut self, file: &mut Self::File) -> io::Result<()> {
        NoFiles.rewind(file)
    }

    fn check_for_interrupts(&mut self) -> Result<()> {
        Ok(())
    }
}

/// The sorted entries, and how many files it took.
fn sort(entries: &[Entry], memory: usize) -> (Vec<Entry>, usize) {
    let made = Cell::new(0);
    let mut sorter = Sorter::new(Files(&made), memory);
    entries.iter().for_each(|entry| sorter.push(entry.clone()).unwrap());
    let (mut sorted, mut out) = (sorter.finish().unwrap(), Vec::new());
    while sorted.take_into(77, &mut out).unwrap() {}
    (out, made.get())
}

#[test]
fn a_large_sort_of_long_groups_needs_no_file() {
    let entry = |nth: u32| {
        let group = &[&[7; 40][..], &(nth % 50_000).to_be_bytes()].concat();
        Entry::new(Parts {
            group,
            x: Value::word((nth * 31 % 1009).into()),
            tid: Tid::new(nth, 1),
            ..Parts::default()
        })
    };
    let mut entries: Vec<_> = (0..900_000).map(entry).collect();
    let (sorted, files) = sort(&entries, 1 << 30);
    entries.sort_by(Entry::cmp_place);
    assert!(files == 0 && sorted.iter().map(Entry::parts).eq(entries.iter().map(Entry::parts)));
}

#[test]
fn any_budget_gives_the_same_order() {
    for seed in 0..20 {
        let rng = &mut rng(seed);
        let schema = Schema::random(rng);
        let mut entries: Vec<_> = (0..5000)
            .map(|nth| schema.entry(&schema.row(rng, nth), Tid::new(nth as u32, 1)))
            .collect();
        let results = [4000, 100_000, 1 << 24].map(|memory| sort(&entries, memory));
        entries.sort_by(Entry::cmp_place);
        for (sorted, _) in &results {
            assert!(sorted.iter().map(Entry::parts).eq(entries.iter().map(Entry::parts)));
        }
        assert!(results[0].1 > 0 && results[2].1 == 0);
        assert_eq!(sort(&entries, 4000).1, 1, "sorted input makes one run");

        let (early, late) = entries.split_at(1000 + 150 * seed as usize);
        let (sorted, _) = sort(&[late, early].concat(), 100_000);
        assert!(sorted.iter().map(Entry::parts).eq(entries.iter().map(Entry::parts)));
    }
}
