//! Finding the next group or entry that has a match, from one key after another.

use super::{TreeSet, nulls};
use crate::data::{Entry, Filter, Key, Order, Parts, Query, Region, Result, Side};
use crate::ops::scan::{ScanOptions, TreeScan};
use crate::store::Store;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sought {
    /// The match with the least key.
    Entries,
    /// Only the group of that match. One page then shows several groups.
    Groups,
}

pub(crate) struct Seeker {
    scan: TreeScan,
    options: ScanOptions,
    sources: Vec<Source>,
}

/// One query's matches in one tree.
struct Source {
    region: Region,
    /// `None` once nothing is left. It is lent to the scan during a seek.
    filter: Option<Filter>,
    /// What has been found and not yet passed, the last first.
    found: Vec<Entry>,
}

impl Seeker {
    pub fn new(queries: &[Query], sought: Sought, options: ScanOptions) -> Self {
        let both = |query: &Query| {
            [(Region::Values, Filter::new(query.clone())), (Region::Nulls, nulls::filter(query))]
        };
        let filters = queries.iter().flat_map(both).filter(|(_, filter)| filter.is_some());
        let sources: Vec<_> =
            filters.map(|(region, filter)| Source { region, filter, found: Vec::new() }).collect();
        let options = ScanOptions {
            skip_dead: options.skip_dead,
            expected_rows: Some(1),
            memory: options.memory / sources.len().max(1),
            ..ScanOptions::new(Order::ByKey(Side::Low))
        };
        let mut scan = TreeScan::default();
        scan.wants_only_groups = sought == Sought::Groups;
        Self { scan, options, sources }
    }

    /// What is sought among the matches from `from` on. That key must not be less than in the call before.
    ///
    /// With `may_guess`, a group that is sought may be one that turns out to have no match. It is taken from
    /// the key that the next page starts with, which spares reading the page.
    pub fn first_from(
        &mut self,
        set: &TreeSet<'_, impl Store>,
        from: Key<'_>,
        may_guess: bool,
    ) -> Result<Option<Entry>> {
        let scan = &mut self.scan;
        for Source { region, filter, found } in &mut self.sources {
            found.truncate(found.partition_point(|entry| from <= entry.key()));
            if !found.is_empty() || filter.is_none() {
                continue;
            }
            scan.reset(self.options);
            scan.start(filter.take());
            scan.confine(from..Key::MAX);
            while found.is_empty() && scan.advance(&set.tree(*region), &mut (), |_| {})? {
                while scan.step() {
                    found.push(scan.current().entry.clone());
                }
                if found.is_empty() && may_guess && scan.wants_only_groups {
                    found.extend(guess_group(scan, from));
                }
            }
            found.reverse();
            *filter = scan.start(None).filter(|_| !found.is_empty());
        }
        let firsts = self.sources.iter().filter_map(|source| source.found.last());
        Ok(firsts.min_by(|a, b| a.cmp_key(b)).cloned())
    }
}

/// An entry with only the group that a scan's next task starts with, if the query allows that group and it
/// lies beyond `from`.
fn guess_group(scan: &TreeScan, from: Key<'_>) -> Option<Entry> {
    let group = scan.next_keys()?.start.group();
    let is_likely = from.group < group && scan.filter()?.accepts_group(group);
    is_likely.then(|| Entry::new(Parts { group, ..Parts::default() }))
}
