//! What a query does with each column of a table, in a form that outlasts its planning.

use pgrx::pg_sys::{self, Oid};

use crate::pg::planner::{Expr, Formula, Restriction, RowLayout, SortItem, Table};
use crate::pg::{OpenRelation, TypedValue, catalog, compat};
use crate::planner::estimate::share_in_window;
use crate::planner::read::aggregates::{self, Need};
use crate::types::Codec;

/// A column with no more values than this is a kind of flag, whose value is unlikely to change from one run of the query to the next.
pub const FEW_VALUES: f64 = 12.0;
/// A key that is wider than this on average may have values that are too long for the index.
const WIDEST_KEY: f64 = 200.0;
/// A B-tree reads so many rows in about the time that a scan of ours takes to start.
const FEW_ROWS: f64 = 50.0;
/// A query that mentions more values than this has only the first ones considered.
const MOST_KEYS: usize = 32;

/// A column or an expression that an index of ours could have as a key.
#[derive(Clone)]
pub struct Key {
    /// As it stands in a CREATE INDEX.
    pub sql: String,
    pub is_column: bool,
    pub codec: Codec,
    /// False if it can only be a group column.
    pub is_ordered: bool,
    /// Whether it is a date or a timestamp, or rises with the table's order as those tend to.
    pub is_time: bool,
    pub width: f64,
    pub distinct: f64,
    /// How closely the table's order follows it, from 0 to 1.
    pub correlation: f64,
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.sql == other.sql
    }
}

#[derive(Clone, PartialEq)]
pub struct Sorted {
    pub key: Key,
    pub is_descending: bool,
    pub has_nulls_first: bool,
}

#[derive(Clone, PartialEq)]
pub struct Predicate {
    pub sql: String,
    /// The fraction of the table's rows that pass it.
    pub share: f64,
}

/// Each list of keys has no repeats.
#[derive(Clone, Default, PartialEq)]
pub struct Usage {
    /// The table to index, and its name as it stands in SQL.
    pub table: Oid,
    pub name: String,
    /// Compared with `=` or `IN` to given values, and to those of other tables.
    pub equal: Vec<Key>,
    pub joined: Vec<Key>,
    /// The keys of GROUP BY, DISTINCT and PARTITION BY, and those that their buckets are made from.
    pub grouped: Vec<Key>,
    pub bucketed: Vec<Key>,
    /// Those in any other condition, and the ones among them that may be bounded on both sides.
    pub tested: Vec<Key>,
    pub boxed: Vec<Key>,
    /// The order of its rows, or of each group's.
    pub order: Vec<Sorted>,
    /// Those whose extremes it takes or that it adds up, and the others that it reads.
    pub aggregated: Vec<Key>,
    pub read: Vec<Key>,
    /// Its conditions on flags, and the keys that those test.
    pub flags: Option<(Predicate, Vec<Key>)>,
    /// Whether a range whose place is unknown is too narrow to hold many rows, as in `t.at BETWEEN m.at AND m.at + '1 min'`.
    /// PostgreSQL expects a fixed fraction of the table there.
    pub has_narrow_window: bool,
}

fn add(keys: &mut Vec<Key>, more: impl IntoIterator<Item = Key>) {
    for key in more {
        if keys.len() < MOST_KEYS && !keys.contains(&key) {
            keys.push(key);
        }
    }
}

struct Reader<'p> {
    table: Table<'p>,
    has_real_constants: bool,
    usage: Usage,
    /// Each value that has a lower bound, or an upper one, with that bound.
    bounded: [Vec<(Expr<'p>, Expr<'p>)>; 2],
}

impl Usage {
    /// `table` is what [`Table::indexed_table`] gives.
    pub fn of(scanned: Table<'_>, table: Oid, has_real_constants: bool) -> Self {
        let usage =
            Self { table, name: OpenRelation::lock(table).get().quoted_name(), ..Self::default() };
        let mut reader =
            Reader { table: scanned, has_real_constants, usage, bounded: Default::default() };
        reader.read_conditions();
        reader.read_output();
        reader.usage
    }
}

impl<'p> Reader<'p> {
    fn key(&self, value: Expr<'p>) -> Option<Key> {
        let (value, table) = (value.below_outer_joins(), self.table);
        let value = value.as_relabelled().unwrap_or(value);
        let is_column = value.column_number().is_some();
        let sql = value
            .sql_in_index(table)
            .filter(|_| is_column || self.has_real_constants || value.is_end_of_range())?;
        let (type_oid, collation) = value.key_class()?;
        let (codec, width) = (Codec::of(type_oid)?, value.width(table));
        let is_ordered = match codec {
            Codec::Enum | Codec::Bytea => false,
            _ => {
                !codec.is_text()
                    || type_oid == value.type_oid() && compat::collates_by_bytes(collation)
            }
        };
        (width <= WIDEST_KEY && (collation != Oid::INVALID || !codec.is_text())).then(|| Key {
            sql: if is_column { sql } else { format!("({sql})") },
            is_column,
            codec,
            is_ordered,
            is_time: is_time(value),
            width,
            distinct: table.distinct_values([value], table.tuples().max(1.0)),
            correlation: value.correlation().abs(),
        })
    }

    /// A key for each column within an expression, or for the two ends of one that is a range.
    fn keys_within(&self, expression: Expr<'p>) -> Vec<Key> {
        let own = expression.columns().filter(|it| it.refers_to(self.table)).take(MOST_KEYS);
        let values = own.flat_map(|column| {
            column.range_parts().map_or(vec![column], |parts| parts[..2].into())
        });
        values.filter_map(|it| self.key(it)).collect()
    }

    fn read_conditions(&mut self) {
        let table = self.table;
        for clause in table.restrictions().chain(table.join_restrictions()).take(4 * MOST_KEYS) {
            let is_join = !table.restrictions().any(|it| it == clause);
            if let Some((value, operator, other)) = comparison(table, clause) {
                let key = self.key(value);
                match &operator[..] {
                    "=" if is_join => add(&mut self.usage.joined, key),
                    "=" => add(&mut self.usage.equal, key),
                    "<" | "<=" | ">" | ">=" => {
                        self.bounded[usize::from(operator.starts_with('<'))].push((value, other));
                        add(&mut self.usage.tested, key);
                    }
                    _ => {}
                }
                if operator == "=" {
                    continue;
                }
            }
            let within = self.keys_within(clause.expression());
            let is_flag = matches!(clause.formula(), Formula::Flag(_));
            add(if is_flag { &mut self.usage.equal } else { &mut self.usage.tested }, within);
        }
        let joined = table.join_uses(&[]).into_iter().filter(|it| it.as_call().is_none());
        let joined: Vec<_> = joined.filter_map(|it| self.key(it)).collect();
        add(&mut self.usage.joined, joined);
        self.read_windows();
        self.usage.flags = self.flags();
    }

    fn read_windows(&mut self) {
        let [below, above] = std::mem::take(&mut self.bounded);
        for (value, low) in below {
            for &(_, high) in above.iter().filter(|it| it.0.equals(value)) {
                let key = self.key(value);
                add(&mut self.usage.boxed, key);
                self.usage.has_narrow_window |= self.has_real_constants
                    && share_in_window(value, low, high)
                        .is_some_and(|share| share * self.table.tuples() <= FEW_ROWS);
            }
        }
    }

    fn flags(&self) -> Option<(Predicate, Vec<Key>)> {
        let is_flag = |clause: &Restriction<'p>| match clause.formula() {
            Formula::Flag(_) | Formula::NullTest => {
                let test = if let Formula::Flag(test) = clause.formula() { test } else { *clause };
                let value = test
                    .as_null_test()
                    .map(|it| it.0)
                    .or_else(|| Some(test.as_operator_call()?.side(0)));
                self.has_real_constants || value.is_some_and(|it| it.column_number().is_some())
            }
            // A number is more often an id than a state.
            _ => comparison(self.table, *clause).is_some_and(|(value, operator, other)| {
                let is_state = |key: Key| {
                    key.is_column
                        && (key.codec == Codec::Enum
                            || key.codec.is_text() && key.distinct <= FEW_VALUES)
                };
                ["=", "<>"].contains(&&operator[..])
                    && other.is_constant()
                    && self.key(value).is_some_and(is_state)
            }),
        };
        let spelled = |it: Restriction<'p>| Some((it, it.expression().sql_in_index(self.table)?));
        let (clauses, parts): (Vec<_>, Vec<_>) =
            self.table.restrictions().filter(is_flag).filter_map(spelled).unzip();
        let keys = clauses
            .iter()
            .filter(|it| it.as_null_test().is_none_or(|it| it.1))
            .flat_map(|it| self.keys_within(it.expression()))
            .collect();
        let share = self.table.selectivity(clauses.iter().copied());
        (!parts.is_empty() && share < 0.95)
            .then(|| (Predicate { sql: parts.join(" AND "), share }, keys))
    }

    fn read_output(&mut self) {
        let (query, table) = (self.table.query(), self.table);
        let own = |item: &SortItem<'p>| item.value.on_scan_of(table);
        let windows: Vec<_> = query.window_calls().take(MOST_KEYS).collect();
        let partitions = windows.iter().flat_map(|it| it.partition_by());
        let groups: Vec<_> =
            query.group_by().into_iter().chain(query.distinct_keys()).chain(partitions).collect();
        for value in groups.iter().map(own) {
            let (within, plain) = (self.keys_within(value), value.as_relabelled().unwrap_or(value));
            add(
                if plain.column_number().is_some() {
                    &mut self.usage.grouped
                } else {
                    &mut self.usage.bucketed
                },
                within,
            );
        }

        let mut orders: Vec<_> =
            windows.iter().map(|it| it.order_by()).chain([query.order_by()]).collect();
        let mut calls: Vec<_> = aggregates::calls(query).into_iter().flatten().collect();
        // The value whose extremes are wanted makes the better y: it is found without reading the others.
        calls.sort_by_key(|it| !matches!(it.need, Need::First(_)));
        for call in calls {
            let values = match call.need {
                Need::First(order) => {
                    orders.extend((order.len() > 1).then(|| order.clone()));
                    order.iter().map(|it| it.value).collect()
                }
                Need::Count(value) => Vec::from_iter(value),
                Need::Sum(value) | Need::Average(value) => vec![value],
            };
            for value in values.into_iter().chain(call.aggregate.filter()) {
                let within = self.keys_within(value.on_scan_of(table));
                add(&mut self.usage.aggregated, within);
            }
        }
        let sorted = |item: &SortItem<'p>| {
            let key = self.key(own(item)).filter(|it| it.is_ordered && item.has_default_order())?;
            Some(Sorted {
                key,
                is_descending: item.is_descending(),
                has_nulls_first: item.has_nulls_first,
            })
        };
        let is_settled = |item: &&SortItem<'p>| groups.iter().any(|it| it.value.equals(item.value));
        let lists = orders.iter().map(|order| {
            order.iter().filter(|it| !is_settled(it)).map_while(sorted).take(4).collect::<Vec<_>>()
        });
        self.usage.order = lists.into_iter().find(|it| !it.is_empty()).unwrap_or_default();
        let read = RowLayout::plain_columns(table);
        let read: Vec<_> = read.columns().iter().filter_map(|&it| self.key(it)).collect();
        add(&mut self.usage.read, read);
    }
}

fn is_time(value: Expr<'_>) -> bool {
    [pg_sys::DATEOID, pg_sys::TIMESTAMPOID, pg_sys::TIMESTAMPTZOID].contains(&value.type_oid())
        || value.correlation().abs() > 0.9
}

/// A clause as a value of the table, the name of an operator, and something that does not depend on the table.
fn comparison<'p>(
    table: Table<'p>,
    clause: Restriction<'p>,
) -> Option<(Expr<'p>, String, Expr<'p>)> {
    let call = clause.as_operator_call()?;
    let side = (0..2)
        .find(|&side| call.side(side).refers_to(table) && !call.side(1 - side).refers_to(table))?;
    let mirrored = |it| match it {
        '<' if side == 1 => '>',
        '>' if side == 1 => '<',
        other => other,
    };
    Some((call.side(side), call.name().chars().map(mirrored).collect(), call.side(1 - side)))
}

/// Values for the parameters that the table's columns are compared with, from the statistics that the user may see. Without
/// them PostgreSQL expects each bound to pass a third of the rows, and no index would seem to help.
///
/// A [time](Key::is_time) gets a window of a fifth of the rows. Any other gets a threshold that one in fifty passes.
pub fn typical_values(table: Table<'_>) -> Vec<(usize, TypedValue)> {
    const STEPS: usize = 100;
    // A value is handed to the whole statement, which could show it. Under a view, PostgreSQL checks only the view's owner.
    if !catalog::may_read_whole_table(table.named_table().oid) {
        return Vec::new();
    }
    let all: Vec<_> =
        table.restrictions().take(4 * MOST_KEYS).filter_map(|it| comparison(table, it)).collect();
    let typical = |(value, operator, other): &(Expr<'_>, String, Expr<'_>)| {
        let number = other.as_relabelled().unwrap_or(*other).parameter_number()?;
        let is_lower = operator.starts_with('>');
        let is_opposite = |it: &String| it.starts_with(if is_lower { '<' } else { '>' });
        let is_window = all.iter().any(|it| it.0.equals(*value) && is_opposite(&it.1));
        let width = if is_time(*value) { STEPS / 5 } else { STEPS / 50 };
        let place = match (&operator[..], is_window) {
            (">" | ">=", true) => STEPS / 2,
            ("<" | "<=", true) => STEPS / 2 + width,
            (">" | ">=", false) => STEPS - 1 - width,
            ("<" | "<=", false) => width,
            _ => return None,
        };
        Some((number, value.typical_values(STEPS)?[place]))
    };
    all.iter().filter_map(typical).collect()
}
