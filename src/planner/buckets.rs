//! Dividing a table's rows into pieces, each of which lies within one of a query's groups.

use super::clauses::{Clause, share};
use super::rising::{Rising, bits_if_infinite};
use crate::pg::check_stack_depth;
use crate::pg::planner::{Expr, IndexInfo, SortItem};
use crate::types::condition::Comparison;
use crate::types::{Codec, Layout, TextForm};

/// How many of x's typical values show its span. The extreme ones, which are often stand-ins, are not among them.
const SPAN_SAMPLE: usize = 25;

/// Rows are in one piece if they agree on so many group columns, and on all the buckets of x.
pub struct Pieces<'a, 'p> {
    index: IndexInfo<'p>,
    layout: &'a Layout,
    pub group_columns: usize,
    pub buckets: Vec<Rising<'p>>,
}

impl<'a, 'p> Pieces<'a, 'p> {
    /// `None` unless each of the query's groups is settled by group columns and buckets.
    pub fn of(index: IndexInfo<'p>, layout: &'a Layout, groups: &[SortItem<'p>]) -> Option<Self> {
        let mut pieces = Self { index, layout, group_columns: 0, buckets: Vec::new() };
        for item in groups {
            let has_own_equality = |column: usize| {
                index.strategy(column, item.equality) == Comparison::Equal as i32
                    || layout.keys[column].text == TextForm::LowerCaseHash(Some(item.equality))
            };
            if !pieces.add_group(item.value, has_own_equality) {
                pieces.settle(item.value)?;
            }
        }
        Some(pieces)
    }

    fn add_group(&mut self, expression: Expr<'p>, will_do: impl Fn(usize) -> bool) -> bool {
        let mut columns = 0..self.layout.x_position();
        let column =
            columns.find(|&column| self.index.is_key(column, expression) && will_do(column));
        column.inspect(|column| self.group_columns = self.group_columns.max(column + 1)).is_some()
    }

    /// Makes the pieces so fine that the expression has one value in each.
    fn settle(&mut self, expression: Expr<'p>) -> Option<()> {
        check_stack_depth();
        let (layout, x) = (self.layout, self.layout.x_position());
        // In one stored group, these can still be written in several ways, as 1.0 and 1.00 are.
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
        let has_buckets = bits_if_infinite(self.index.key_types()[x]).is_some();
        let read = |expression| Rising::read(self.index, x, expression).filter(|_| has_buckets);
        if let Some(bucket) = read(expression).or_else(|| read(calendar_bucket(expression)?)) {
            self.buckets.push(bucket);
            return Some(());
        }
        // A call evaluates all its arguments, so trying a bucket raises no error that the query would not.
        let parts = expression
            .as_call()
            .map(|it| it.arguments)
            .or_else(|| Some(vec![expression.as_cast()?]))?;
        parts.into_iter().try_for_each(|part| self.settle(part))
    }

    /// Of one group.
    pub fn buckets_in_window(&self, clauses: &[Clause<'p>]) -> f64 {
        let Some(width) = self.buckets.iter().map(|it| it.width).reduce(f64::min) else {
            return 1.0;
        };
        let (index, position) = (self.index, self.layout.x_position());
        let x = index.column(position);
        let values =
            x.typical_values(SPAN_SAMPLE).into_iter().flatten().filter_map(|it| it.as_count());
        let span = values
            .clone()
            .min()
            .zip(values.max())
            .map_or(f64::MAX, |(first, last)| last.abs_diff(first) as f64);
        let in_table =
            (span / width).min(index.table().distinct_values([x], index.tuples().max(1.0)));
        1.0 + in_table * share(index, clauses, |it| it.column == position)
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
