//! Reading a query's groups as group columns and as buckets of x.
//!
//! A *bucket* here is a range of x that the query groups by, such as an hour.

use pgrx::pg_sys::{FLOAT4OID, FLOAT8OID, Oid};

use super::Candidate;
use super::rising::{DEEPEST_EXPRESSION, Rising, triable_words};
use crate::nodes::buckets::{BucketPlan, Clock};
use crate::pg::check_for_interrupts;
use crate::pg::planner::{Expr, NewNode, SortItem};
use crate::planner::declined::Declined;
use crate::types::condition::Comparison;
use crate::types::{Codec, TextForm};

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
            if item.value.is_deeper_than(DEEPEST_EXPRESSION) {
                return Err(Declined::KeyIsTooDeep);
            }
            grouping
                .settle(item.value, item.equality != Oid::INVALID)
                .ok_or(Declined::GroupsDoNotFit)?;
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
        column.inspect(|&column| self.add_column(column)).is_some()
    }

    /// Divides the rows by a group column too.
    pub fn add_column(&mut self, column: usize) {
        self.group_columns = self.group_columns.max(column + 1);
    }

    /// Adds columns and buckets until rows that agree on them give the expression the same value. For a whole
    /// key, an equal value will do.
    fn settle(&mut self, expression: Expr<'p>, is_whole_key: bool) -> Option<()> {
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
        let is_alike = |column: usize| !may_differ.contains(&layout.keys[column].codec);
        let (index, table) = (self.candidate.index, self.candidate.table());
        if !expression.refers_to(table) || self.add_group(expression, is_alike) {
            return Some(());
        }
        // A float x stores -0 as it does 0, and arithmetic keeps the sign.
        let has_buckets = triable_words(index.key_types()[x]).is_some()
            && (is_alike(x)
                || is_whole_key
                || ![FLOAT4OID, FLOAT8OID].contains(&expression.type_oid()));
        let read = |expression| has_buckets.then(|| Rising::read(index, x, expression)).flatten();
        if let Some(bucket) = read(expression) {
            self.buckets.push(bucket);
            return Some(());
        }
        if let Some(bucket) = calendar_bucket(expression).and_then(read) {
            self.buckets.extend(bucket.with_truncation_in_range()?);
            return Some(());
        }
        // A call evaluates all its arguments, so trying a bucket raises no error that the query would not.
        if let Some(operands) = expression.operands() {
            return operands.into_iter().try_for_each(|operand| self.settle(operand, false));
        }
        let mut columns = expression.columns().filter(|it| it.refers_to(table));
        columns.all(|column| self.add_group(column, is_alike)).then_some(())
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
            codec: self.candidate.layout.keys[self.candidate.x()].codec,
            domain: triable_words(self.candidate.index.key_types()[self.candidate.x()])?,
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
