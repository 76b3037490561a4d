//! The rows of one query in any order that [`SortKey`] allows, from scans by rank and by key.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use super::arms::Request;
use super::groups::{GroupMerge, SortedRows, across_groups};
use super::runs::{Runs, longest_run};
use crate::data::{
    Axis, BEYOND, Entry, Narrowing, Nulls, Order, OwnedValue, Query, Result, Side, SortColumn,
    SortKey, Value, group, memory, only_column, only_value,
};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{Spill, Store};
use crate::tree_set::TreeSet;
use crate::tree_set::key_order::KeyScan;
use crate::tree_set::scan::SetScan;

/// What opening and reading a stream needs.
pub(super) struct Context<'a, S, O, P> {
    pub set: &'a TreeSet<'a, S>,
    pub observer: &'a mut O,
    pub spill: &'a P,
    pub options: ScanOptions,
}

pub(super) enum Stream<P: Spill> {
    Scan(Box<SetScan<P>>),
    ByKey(Box<KeyScan<P>>),
    Chain(Box<Chain<P>>),
    Runs(Box<Runs<P>>),
    Groups(Box<GroupMerge<P>>),
    Sorted(Box<SortedRows<P>>),
}

/// A stream whose current hit may not have been used yet.
pub(super) struct Lookahead<P: Spill> {
    pub stream: Stream<P>,
    /// `None` until the stream has been asked for the next hit.
    has_head: Option<bool>,
}

/// Queries whose rows follow each other.
pub(super) struct Chain<P: Spill> {
    rest: VecDeque<Request>,
    keys: Rc<[SortKey]>,
    current: Option<Stream<P>>,
}

impl<P: Spill + Clone> Lookahead<P> {
    pub fn new(stream: Stream<P>) -> Self {
        Self { stream, has_head: None }
    }

    #[inline(always)]
    pub fn fill<S: Store>(&mut self, context: &mut Context<'_, S, impl Observer, P>) -> Result<()> {
        if self.needs_filling() {
            self.has_head = Some(self.stream.step(context)?);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn needs_filling(&self) -> bool {
        self.has_head.is_none()
    }

    /// After [`Self::fill`], this is `None` only at the end.
    #[inline(always)]
    pub fn head(&self) -> Option<&Hit> {
        (self.has_head == Some(true)).then(|| self.stream.current())
    }

    /// The head stays the stream's current hit until the next [`Self::fill`].
    #[inline(always)]
    pub fn pass(&mut self) {
        self.has_head.take_if(|has_head| *has_head);
    }

    /// See [`Stream::skip_past`].
    pub fn skip_past(&mut self, key: &SortKey, entry: &Entry) {
        self.stream.skip_past(key, entry);
    }
}

impl<P: Spill + Clone> Stream<P> {
    pub fn open<S: Store>(
        request: Request,
        keys: &[SortKey],
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<Self> {
        let Some((key, rest)) = keys.split_first() else {
            return Ok(Self::scan(request, Order::Any, context.options, context.spill));
        };
        if key
            .column
            .group()
            .is_some_and(|column| only_column(&request.query.groups[column]).is_some())
        {
            return Self::open(request, rest, context);
        }
        if let Some(rest) = split(&request, key)? {
            return Ok(Self::Chain(Box::new(Chain { rest, keys: keys.into(), current: None })));
        }
        if key.column == SortColumn::X && !request.query.fixes_groups() {
            return match only_value(&request.query.x) {
                Some(_) => Self::open(request, rest, context),
                None => across_groups(request.query, key.side, context),
            };
        }
        let mut options = context.options;
        if !rest.is_empty() {
            options.expected_rows =
                options.expected_rows.map(|rows| longest_run(rows, 0, options.memory) + 1);
        }
        let leading = match key.column {
            SortColumn::Rank | SortColumn::Y => Self::scan(
                request.clone(),
                Order::ByRank(key.side, key.nulls),
                options,
                context.spill,
            ),
            _ => Self::by_key(request.query.clone(), key.side, options, context.spill),
        };
        Ok(if rest.is_empty() {
            leading
        } else {
            Self::Runs(Box::new(Runs::new(leading, request, keys)))
        })
    }

    pub fn scan(
        Request { query, from }: Request,
        order: Order,
        options: ScanOptions,
        spill: &P,
    ) -> Self {
        let mut scan = Box::new(SetScan::new(spill.clone()));
        scan.restart(query, from, ScanOptions { order, ..options });
        Self::Scan(scan)
    }

    pub fn by_key(query: Query, side: Side, options: ScanOptions, spill: &P) -> Self {
        let mut scan = Box::new(KeyScan::new(spill.clone()));
        scan.restart(query, side, options);
        Self::ByKey(scan)
    }

    /// Moves to the next hit. Returns false if there is none.
    #[inline(always)]
    pub fn step<S: Store>(
        &mut self,
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<bool> {
        match self {
            Self::Scan(scan) => Ok(scan.next(context.set, context.observer)?.is_some()),
            _ => self.step_parts(context),
        }
    }

    #[inline(never)]
    fn step_parts<S: Store>(
        &mut self,
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<bool> {
        match self {
            Self::Scan(_) => self.step(context),
            Self::ByKey(scan) => Ok(scan.next(context.set, context.observer)?.is_some()),
            Self::Chain(parts) => loop {
                if let Some(current) = &mut parts.current
                    && current.step(context)?
                {
                    return Ok(true);
                }
                let Some(request) = parts.rest.pop_front() else { return Ok(false) };
                parts.current = Some(Self::open(request, &parts.keys, context)?);
            },
            Self::Runs(runs) => runs.step(context),
            Self::Groups(merge) => merge.step(context),
            Self::Sorted(rows) => rows.step(context.set.store),
        }
    }

    /// The hit that [`Self::step`] moved to. It is lent, because a copy costs as much as decoding it.
    #[inline(always)]
    pub fn current(&self) -> &Hit {
        let mut stream = self;
        loop {
            stream = match stream {
                Self::Scan(scan) => return scan.current(),
                Self::ByKey(scan) => return scan.current(),
                Self::Chain(parts) => parts.current.as_ref().expect("the chain has a hit"),
                Self::Groups(merge) => merge.leader(),
                Self::Sorted(rows) => return rows.current(),
                Self::Runs(runs) => match &runs.long_run {
                    Some(run) => run,
                    None => return runs.sorted.last().expect("the run has a hit"),
                },
            };
        }
    }

    /// Says that rows which tie with `entry` on the stream's only key are of no more interest. Some
    /// may be returned yet.
    fn skip_past(&mut self, key: &SortKey, entry: &Entry) {
        match (self, key.column.group()) {
            (Self::ByKey(scan), Some(column)) => {
                let value = group::column(entry.parts().group, column);
                let rest = if key.side == Side::Low {
                    group::successor(value)..BEYOND.to_vec()
                } else {
                    Vec::new()..value.to_vec()
                };
                scan.narrow_group(column, &rest.start..&rest.end);
            }
            (Self::Scan(scan), None) => {
                // Under a rank list, the stored tail is not that of y alone. So values with tails are kept.
                let (y, keep_equal) = (Value::word(entry.y), !entry.parts().y.tail.is_empty());
                scan.narrow_to(Narrowing::towards(key.side.opposite(), Axis::Y, y, keep_equal));
            }
            _ => {}
        }
    }
}

/// Divides a query whose rows are not stored in the order of a key into parts whose rows are.
fn split(request: &Request, key: &SortKey) -> Result<Option<VecDeque<Request>>> {
    let part = |narrow: &dyn Fn(&mut Query)| {
        let mut part = request.clone();
        narrow(&mut part.query);
        memory::check().map(|()| Some(part).filter(|part| !part.query.is_empty()))
    };
    let in_group = |column: usize, range: Range<Vec<u8>>| {
        part(&|query| query.groups[column].clip(&range.start..&range.end))
    };
    let in_x = |start: OwnedValue, end: OwnedValue| part(&|query| query.x.clip(&start..&end));
    let mut parts = VecDeque::new();
    let null = match key.column {
        SortColumn::ListedGroup(column, ref values) => {
            parts.try_reserve(values.len() + 1)?;
            for value in values.iter() {
                parts.extend(in_group(column, value.clone()..group::successor(value))?);
            }
            if key.side == Side::High {
                parts.make_contiguous().reverse();
            }
            in_group(column, group::null())?
        }
        SortColumn::Group(column) if !key.has_stored_nulls() => {
            parts.extend(in_group(column, group::not_null())?);
            in_group(column, group::null())?
        }
        SortColumn::X if !key.has_stored_nulls() => {
            parts.extend(in_x(OwnedValue::default(), Value::NULL.to_owned())?);
            in_x(Value::NULL.to_owned(), Value::NULL.to_owned().successor())?
        }
        _ => return Ok(None),
    };
    let is_listed = matches!(key.column, SortColumn::ListedGroup(..));
    if !is_listed && (null.is_none() || parts.is_empty()) {
        return Ok(None);
    }
    null.into_iter().for_each(|null| {
        if key.nulls == Nulls::First { parts.push_front(null) } else { parts.push_back(null) }
    });
    Ok(Some(parts))
}
