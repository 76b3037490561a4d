//! The rows of several groups in the order of x.
//!
//! A tree keeps entries in the order of x only within a group. So each group that the query allows gets
//! a scan of its own, and those scans are merged. If the groups are too many for that, every match is
//! read and sorted.

use super::arms::Request;
use super::stream::{Context, Stream};
use crate::data::{Key, Order, Query, Result, Side, group};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{SortOrder, Sorted, Sorter, Spill, Store};
use crate::tree_set::seeker::{Seeker, Sought};

/// The most groups that are merged, however much memory there is. Every group costs a few pages before
/// the first row is returned.
const MOST_GROUPS: usize = 256;

/// The memory that the scan of one group needs, in bytes.
const MEMORY_PER_GROUP: usize = 16 << 10;

/// Each group's scan starts by unpacking no fewer rows than this, unless the caller expects fewer in all.
const LEAST_ROWS_PER_GROUP: usize = 16;

/// Opens a stream of a query's rows in the order of x from one `side`, with NULL as the greatest x.
pub(super) fn across_groups<S: Store, P: Spill + Clone>(
    query: Query,
    side: Side,
    context: &mut Context<'_, S, impl Observer, P>,
) -> Result<Stream<P>> {
    let most = (context.options.memory / MEMORY_PER_GROUP).clamp(1, MOST_GROUPS);
    let groups = match query.for_each_group(most) {
        Some(listed) => Some(listed),
        None => find_groups(&query, most, context)?,
    };
    let Some(groups) = groups else {
        return Ok(Stream::Sorted(Box::new(SortedRows::read(query, side, context)?)));
    };
    let count = groups.len().max(1);
    // A group may well hold twice its share of the rows. One that holds more reads its page again.
    let share = |rows: usize| (rows / count).saturating_mul(2).max(LEAST_ROWS_PER_GROUP).min(rows);
    let options = ScanOptions {
        expected_rows: Some(context.options.expected_rows.map_or(LEAST_ROWS_PER_GROUP, share)),
        memory: context.options.memory / count,
        ..context.options
    };
    let unread = groups.into_iter().map(|it| Stream::by_key(it, side, options, context.spill));
    let merge = GroupMerge { side, unread: unread.collect(), ready: Vec::with_capacity(count) };
    Ok(Stream::Groups(Box::new(merge)))
}

/// Looks up the groups that have a match, and returns the query narrowed to each. Returns `None` if
/// there are more than `most`.
fn find_groups<S: Store, P>(
    query: &Query,
    most: usize,
    Context { set, options, .. }: &Context<'_, S, impl Observer, P>,
) -> Result<Option<Vec<Query>>> {
    let (mut found, mut after) = (Vec::new(), Vec::new());
    let mut seeker = Seeker::new(std::slice::from_ref(query), Sought::Groups, *options);
    while let Some(entry) = seeker.first_from(set, Key { group: &after, ..Key::MIN }, false)? {
        if found.len() == most {
            return Ok(None);
        }
        found.push(query.within_group(entry.group(), query.groups.len()));
        after = group::successor(entry.group());
    }
    Ok(Some(found))
}

/// A merge of one stream for each group.
pub(super) struct GroupMerge<P: Spill> {
    side: Side,
    /// The streams that have yet to be asked for their first hit.
    unread: Vec<Stream<P>>,
    /// The streams that have a hit, in reverse order of those hits. The last has the current one.
    ready: Vec<Stream<P>>,
}

impl<P: Spill + Clone> GroupMerge<P> {
    /// See [`Stream::step`].
    pub fn step<S: Store>(
        &mut self,
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<bool> {
        while let Some(mut stream) = self.unread.pop().or_else(|| self.ready.pop()) {
            if stream.step(context)? {
                let entry = &stream.current().entry;
                let at = self.ready.partition_point(|other| {
                    self.side.orient(entry.cmp_within_group(&other.current().entry)).is_lt()
                });
                self.ready.insert(at, stream);
            }
            if self.unread.is_empty() {
                break;
            }
        }
        Ok(!self.ready.is_empty())
    }

    pub fn leader(&self) -> &Stream<P> {
        self.ready.last().expect("the merge has a hit")
    }
}

/// Every match of a query, after an external sort.
pub(super) struct SortedRows<P: Spill> {
    sorted: Sorted<P::File>,
    current: Option<Hit>,
}

impl<P: Spill + Clone> SortedRows<P> {
    fn read<S: Store>(
        query: Query,
        side: Side,
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<Self> {
        let ScanOptions { skip_dead, memory, .. } = context.options;
        let options = ScanOptions { skip_dead, ..ScanOptions::default() };
        let mut matches =
            Stream::scan(Request { query, from: None }, Order::Any, options, context.spill);
        let mut sorter =
            Sorter::in_order(SortOrder::WithinGroup(side), context.spill.clone(), memory);
        while matches.step(context)? {
            sorter.push(matches.current().clone().for_sorting())?;
        }
        Ok(Self { sorted: sorter.finish()?, current: None })
    }

    /// See [`Stream::step`].
    pub fn step(&mut self, store: &impl Store) -> Result<bool> {
        store.check_for_interrupts()?;
        self.current = self.sorted.next_entry()?.map(Hit::after_sorting);
        Ok(self.current.is_some())
    }

    pub fn current(&self) -> &Hit {
        self.current.as_ref().expect("the sort has a hit")
    }
}
