//! Reading a query's aggregates as the passes of a scan that [adds them up](crate::nodes::totals).

use super::aggregates::{Call, Need};
use super::alternatives::Alternatives;
use super::grouping::Grouping;
use super::infallible::cannot_fail;
use super::scan::numbered;
use super::{Candidate, rising};
use crate::nodes::totals::{Filter, ScanTotals};
use crate::pg::planner::{Expr, NewNode, SortItem};
use crate::planner::declined::Declined;
use crate::protocol::arms;
use crate::types::totals::{Measure, OrderKey, SumKind, Wanted};
use crate::types::{Codec, numeric};

/// A count or a sum that the query needs.
pub struct Share<'p> {
    /// What one row adds to it.
    pub own: Expr<'p>,
    /// What is counted or summed. `None` counts the rows.
    pub value: Option<Expr<'p>>,
    pub sum: Option<SumKind>,
    pub filter: Option<Expr<'p>>,
}

struct Pass<'p> {
    /// A FILTER as the query has it, and as arms.
    filter: Option<(Expr<'p>, Alternatives<'p>)>,
    wanted: Wanted,
}

pub struct Passes<'p> {
    candidate: &'p Candidate<'p>,
    pub grouping: Grouping<'p>,
    /// The first has no FILTER. It is made even if nothing is wanted of it, since a group with any row is in the result.
    passes: Vec<Pass<'p>>,
    /// As [`ScanTotals::shares`].
    shares: Vec<(usize, usize)>,
}

impl<'p> Passes<'p> {
    pub fn read(
        candidate: &'p Candidate<'p>,
        groups: &[SortItem<'p>],
        calls: &[Call<'p>],
        shares: &[Share<'p>],
    ) -> Result<Self, Declined> {
        if !candidate.full_scan().is_exact {
            return Err(Declined::CannotCountInPages);
        }
        let groups: Vec<_> = groups.iter().map(|it| it.of_member(candidate.table())).collect();
        let (grouping, first) =
            (Grouping::of(candidate, &groups)?, Pass { filter: None, wanted: Wanted::default() });
        let mut all = Self { candidate, grouping, passes: vec![first], shares: Vec::new() };
        if all.grouping.has_buckets() {
            all.grouping.group_columns = candidate.x();
        }
        for share in shares {
            let (pass, measure) = (
                all.pass_for(share.filter)?,
                all.measure(share).ok_or(Declined::ValueIsNotInIndex)?,
            );
            let measures = &mut all.passes[pass].wanted.measures;
            all.shares.push((pass, measures.len()));
            measures.push(measure);
        }
        for call in calls {
            if let Need::First(items) = &call.need {
                let (pass, order) = (
                    all.pass_for(call.aggregate.filter())?,
                    all.order(items).ok_or(Declined::ValueIsNotInIndex)?,
                );
                let orders = &mut all.passes[pass].wanted.orders;
                orders.extend((!order.is_empty() && !orders.contains(&order)).then_some(order));
            }
        }
        Ok(all)
    }

    pub fn wanted(&self) -> impl Iterator<Item = &Wanted> {
        self.passes.iter().map(|pass| &pass.wanted)
    }

    fn pass_for(&mut self, filter: Option<Expr<'p>>) -> Result<usize, Declined> {
        let Some(filter) = filter else { return Ok(0) };
        let is_same = |pass: &Pass<'p>| pass.filter.as_ref().is_some_and(|it| it.0.equals(filter));
        if let Some(pass) = self.passes.iter().position(is_same) {
            return Ok(pass);
        }
        let candidate = self.candidate;
        let clauses = filter.on_scan_of(candidate.table()).as_restrictions();
        let arms = clauses.iter().try_fold(Alternatives::anything(), |all, &clause| {
            all.and(&candidate.reading(clause).filter(|it| !it.is_lossy)?.arms)
        });
        // The node works the values out before it has a row, which PostgreSQL would not. So they must be known not to fail.
        let arms = arms.filter(|it| {
            !clauses.is_empty()
                && candidate.full_scan().has_room_for(it)
                && numbered(candidate, it).1.into_iter().all(cannot_fail)
        });
        let filter = Some((filter, arms.ok_or(Declined::FilterIsNotOnKeys)?));
        self.passes.push(Pass { filter, wanted: Wanted::default() });
        Ok(self.passes.len() - 1)
    }

    fn measure(&self, share: &Share<'p>) -> Option<Measure> {
        let Some(value) = share.value else { return Some(Measure::Rows) };
        let column = self.candidate.index.column_of(value.on_scan_of(self.candidate.table()))?;
        Some(match share.sum {
            Some(kind) => {
                // A cast such as that from `oid` to `integer` keeps the bits, but a key's word is that of its own type.
                let is_as_stored = |codec: &Codec| {
                    self.candidate.layout.keys.get(column).is_none_or(|key| key.codec == *codec)
                };
                let codec = Codec::of(value.type_oid()).filter(is_as_stored)?;
                Measure::Sum(column, codec, kind, numeric::declared_scale(value.type_modifier()))
            }
            None => Measure::Count(column),
        })
    }

    /// A group column is left out of the order, and divides the rows instead. So its collation does not matter.
    fn order(&mut self, items: &[SortItem<'p>]) -> Option<Vec<OrderKey>> {
        let (candidate, index, mut keys) = (self.candidate, self.candidate.index, Vec::new());
        for (at, item) in items.iter().enumerate() {
            let mut item = item.of_member(candidate.table());
            if index.column_of(item.value).is_none() && at + 1 == items.len() {
                item = rising::underlying(index, item)?;
            }
            let column = index.column_of(item.value).filter(|_| item.has_default_order())?;
            let codec = match candidate.layout.keys.get(column) {
                Some(_) if column < candidate.x() => {
                    self.grouping.add_column(column);
                    continue;
                }
                Some(key) => Some(key.codec)
                    .filter(|_| item.sorts_by(index, column) && key.is_in_order_of(item.collation)),
                None => Codec::of(item.value.type_oid()).filter(|it| it.is_mostly_word()),
            };
            let (is_descending, has_nulls_first) = (item.is_descending(), item.has_nulls_first);
            keys.push(OrderKey { column, codec: codec?, is_descending, has_nulls_first });
        }
        Some(keys)
    }

    pub fn into_plan(self, node: &mut NewNode<'p>) -> ScanTotals {
        let buckets = self.grouping.bucket_plan(node);
        let mut described = |(_, alternatives): (Expr<'p>, Alternatives<'p>)| {
            let (arms, values) = numbered(self.candidate, &alternatives);
            Filter {
                arms: arms::to_text(&arms),
                values: values.into_iter().map(|it| node.expression(it)).collect(),
            }
        };
        let passes =
            self.passes.into_iter().map(|pass| (pass.wanted, pass.filter.map(&mut described)));
        ScanTotals {
            group_columns: self.grouping.group_columns,
            buckets,
            passes: passes.collect(),
            shares: self.shares,
        }
    }
}
