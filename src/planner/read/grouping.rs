//! Reading a query's groups as group columns and as buckets of x.
//!
//! A *bucket* here is a range of x that the query groups by, such as an hour.

use super::Candidate;
use super::rising::{Rising, triable_values};
use crate::nodes::buckets::{BucketPlan, Clock};
use crate::pg::check_for_interrupts;
use crate::pg::planner::{Expr, NewNode, SortItem};
use crate::planner::declined::Declined;
use crate::types::condition::Comparison;
use crate::types::{Codec, TextForm};

/// A key of GROUP BY with calls nested deeper than this is left to PostgreSQL. Each level of a key is
/// read once for each level above it, so this keeps the work in proportion to the key's size.
const DEEPEST_KEY: usize = 24;

/// Two rows are sure to be in one of the query's groups if they agree on these.
pub struct Grouping<'p> {
    candidate: &'p Candidate<'p>,
    /// The rows must agree on this many of the first key columns.
    pub group_columns: usize,
    /// They must also get the same result from each of these expressions of x.
    buckets: Vec<Rising<'p>>,
}

impl<'p> Grouping<'p> {
    pub fn of(candidate: &'p Candidate<'p>, groups: &[SortItem<'p>]) -> Result<Self, Declined> {
        let mut grouping = Self { candidate, group_columns: 0, buckets: Vec::new() };
        for item in groups {
            let has_own_equality = |column: usize| {
                candidate.index.strategy(column, item.equality) == Comparison::Equal as i32
                    || candidate.layout.keys[column].text
                        == TextForm::LowerCaseHash(Some(item.equality))
            };
            if grouping.add_group(item.value, has_own_equality) {
                continue;
            }
            if item.value.is_deeper_than(DEEPEST_KEY) {
                return Err(Declined::KeyIsTooDeep);
            }
            grouping.settle(item.value).ok_or(Declined::GroupsDoNotFit)?;
        }
        Ok(grouping)
    }

    pub fn has_buckets(&self) -> bool {
        !self.buckets.is_empty()
    }

    /// About how many values of x share a bucket. `None` if there are no buckets.
    pub fn bucket_width(&self) -> Option<f64> {
        self.buckets.iter().map(|it| it.width).reduce(f64::min)
    }

    /// Returns false unless the expression is a group column that `will_do`.
    fn add_group(&mut self, expression: Expr<'p>, will_do: impl Fn(usize) -> bool) -> bool {
        let mut columns = 0..self.candidate.x();
        let column = columns
            .find(|&column| self.candidate.index.is_key(column, expression) && will_do(column));
        column.inspect(|column| self.group_columns = self.group_columns.max(column + 1)).is_some()
    }

    /// Adds columns and buckets until rows that agree on them give the expression the same value.
    fn settle(&mut self, expression: Expr<'p>) -> Option<()> {
        check_for_interrupts();
        let (layout, x) = (&self.candidate.layout, self.candidate.x());
        // Equal values of these types can differ, as 1.0 and 1.00 do. A function could tell them apart.
        let may_differ = [
            Codec::Float4,
            Codec::Float8,
            Codec::Numeric,
            Codec::Interval,
            Codec::Inet,
            Codec::PaddedText,
        ];
        if !expression.uses_columns()
            || self.add_group(expression, |it| !may_differ.contains(&layout.keys[it].codec))
        {
            return Some(());
        }
        let has_buckets = triable_values(self.candidate.index.key_types()[x]).is_some();
        let read =
            |expression| Rising::read(self.candidate.index, x, expression).filter(|_| has_buckets);
        if let Some(bucket) = read(expression) {
            self.buckets.push(bucket);
            return Some(());
        }
        if let Some(bucket) = calendar_bucket(expression).and_then(read) {
            self.buckets.extend(bucket.with_truncation_in_range()?);
            return Some(());
        }
        // A call evaluates all its arguments, so trying a bucket raises no error that the query would not.
        expression.operands()?.into_iter().try_for_each(|operand| self.settle(operand))
    }

    /// What the node needs in order to find the ends of the buckets. `None` if there are none.
    pub fn bucket_plan(&self, node: &mut NewNode<'p>) -> Option<BucketPlan> {
        if self.buckets.is_empty() {
            return None;
        }
        let clocks = self.buckets.iter().flat_map(|it| &it.clocks);
        let clocks = clocks.map(|&Clock { zone, seconds_later }| Clock {
            zone: zone.map(|name| node.expression(name)),
            seconds_later,
        });
        Some(BucketPlan {
            clocks: clocks.collect(),
            expressions: self.buckets.iter().map(|it| node.expression(it.expression)).collect(),
            needs_utc: self.buckets.iter().any(|it| it.needs_utc),
            domain: triable_values(self.candidate.index.key_types()[self.candidate.x()])?,
        })
    }
}

/// A `date_trunc` that settles a part of the calendar, such as `extract(month FROM x)` or `to_char(x, 'YYYY-MM')`.
fn calendar_bucket(expression: Expr<'_>) -> Option<Expr<'_>> {
    let call = expression.as_call()?;
    let text =
        |it: Expr<'_>| Some(String::from_utf8_lossy(it.constant()?.as_text()?).to_lowercase());
    let (time, unit) = match (&call.built_in_name()?[..], &call.arguments[..]) {
        ("extract" | "date_part", &[field, time]) => match &text(field)?[..] {
            "month" | "quarter" => (time, "month"),
            "day" | "dow" | "isodow" | "doy" | "week" | "isoyear" => (time, "day"),
            "hour" => (time, "hour"),
            _ => return None,
        },
        ("to_char", &[time, format]) => {
            let unit_of = |word| match word {
                "" | "yyyy" | "yy" | "mm" | "mon" | "month" | "q" | "yyyymm" => Some((2, "month")),
                "dd" | "yyyymmdd" | "iyyy" | "iw" | "dy" | "day" => Some((1, "day")),
                "hh24" => Some((0, "hour")),
                _ => None,
            };
            let format = text(format)?;
            let units: Option<Vec<_>> = format.split([' ', '-', '/', '.']).map(unit_of).collect();
            (time, units?.into_iter().min()?.1)
        }
        _ => return None,
    };
    time.truncated_to(unit)
}
