//! Random queries for the best of each group, for counts, and on intervals.

use rand::Rng as _;
use threesided_model::Rng;

use super::{Table, pick};

impl Table {
    /// It has a few conditions, so that many rows pass.
    pub(super) fn source(&self, rng: &mut Rng) -> String {
        let mut conditions = vec![self.few_conditions(rng)];
        match rng.random_range(0..8) {
            0 => conditions.push(self.any_of(rng, 0)),
            1 => conditions.push(format!("id / 2 % {} = 0", pick(rng, &[2, 40]))),
            _ => {}
        }
        format!("t WHERE {}", conditions.join(" AND "))
    }

    /// Some group columns and a bucket, and for each what its equal values have in common.
    pub(super) fn group_keys(&self, rng: &mut Rng) -> (Vec<String>, Vec<String>) {
        let groups = self.keys[..self.groups].iter().filter(|_| rng.random_ratio(2, 3));
        let groups: Vec<_> = groups.map(|it| (it.name.clone(), it.fingerprint(&it.name))).collect();
        let bucket = self.keys[self.groups].bucket(rng).filter(|_| rng.random_ratio(3, 4));
        groups.into_iter().chain(bucket.map(|it| (it.to_owned(), it.to_owned()))).unzip()
    }

    /// Its rows, and their order if it has one, are fully determined.
    pub fn summary(&self, rng: &mut Rng) -> String {
        let (source, [x, y]) = (self.source(rng), [0, 1].map(|at| &self.keys[self.groups + at]));
        let (keys, mut shown) = self.group_keys(rng);
        let (keys, order) = (keys.join(", "), self.order_by(rng));
        let numbered = |function: &str, order: &str, rng: &mut Rng| {
            let partition =
                if keys.is_empty() { String::new() } else { format!("PARTITION BY {keys}") };
            let bound = pick(rng, &["= 1", "< 3", "<= 4"]);
            format!(
                "SELECT id, n FROM (SELECT id, {function}() OVER ({partition} ORDER BY {order}) AS n FROM {source}) AS s WHERE n {bound} ORDER BY 1"
            )
        };
        match rng.random_range(0..8) {
            0 => numbered("rank", &order, rng),
            1 => numbered("row_number", &format!("{order}, id"), rng),
            2 => format!("SELECT count(*) FROM {source}"),
            _ if keys.is_empty() => format!("SELECT count(*) FROM {source}"),
            3 => format!(
                "SELECT * FROM (SELECT DISTINCT ON ({keys}) id FROM {source} ORDER BY {keys}, {order}, id) AS s ORDER BY 1"
            ),
            4 => format!("SELECT count(*) FROM (SELECT DISTINCT {keys} FROM {source}) AS s"),
            _ => {
                let extremes = [("min", y), ("max", y), ("min", x), ("max", x)].into_iter();
                let extremes = extremes.filter(|(_, column)| column.has_extremes() && rng.random());
                shown.extend(
                    extremes.map(|(name, column)| {
                        column.fingerprint(&format!("{name}({})", column.name))
                    }),
                );
                format!("SELECT {} FROM {source} GROUP BY {keys}", shown.join(", "))
            }
        }
    }

    fn end(&self, rng: &mut Rng) -> String {
        let value = self.keys[self.groups].constant(rng, self.rows, true);
        match rng.random_range(0..8) {
            0 => format!("nullif({value}, {value})"),
            1 => format!("(SELECT {value})"),
            _ => value,
        }
    }

    fn in_group(&self, rng: &mut Rng) -> String {
        let mut conditions = self.conditions(rng);
        conditions.truncate(rng.random_range(1..=1 + self.groups));
        conditions.join(" AND ")
    }

    /// For any ends, reversed ones too. The other interval is constant, or comes from a join.
    pub fn pair_query(&self, rng: &mut Rng) -> String {
        let (values, is_join) = ([self.end(rng), self.end(rng)], rng.random_ratio(1, 3));
        let [a, b] = if is_join { ["a", "b"].map(str::to_owned) } else { values.clone() };
        let (own, compare) = (
            pick(rng, &["x, y", "y, x", "x::timestamptz, y", "x, coalesce(y, 'infinity')"]),
            pick(rng, &[">", ">=", "<"]),
        );
        let condition = match rng.random_range(0..5) {
            0 | 1 if self.keys[self.groups].is_time() => format!("({own}) OVERLAPS ({a}, {b})"),
            2 if self.keys[self.groups].is_time() => format!("({a}, {b}) OVERLAPS ({own})"),
            0 | 3 => format!("x <= {a} AND (y IS NULL OR y {compare} {b})"),
            1 => format!("{a} {compare} coalesce(x, {b}) AND coalesce(y, {a}) >= {b}"),
            _ => format!("x <= {a} AND coalesce(y, {b}) {compare} {a}"),
        };
        let others = format!(
            "(VALUES ({}), ({}, {})) AS other (a, b),",
            values.join(", "),
            self.end(rng),
            self.end(rng)
        );
        format!(
            "SELECT id FROM {} t WHERE {} AND {condition}",
            if is_join { &others } else { "" },
            self.in_group(rng)
        )
    }

    pub fn range(&self, ends: &str, rng: &mut Rng) -> String {
        let name = self.range_type.expect("x and y are the ends of an interval");
        format!("{name}({ends}{})", pick(rng, &["", ", '[]'", ", '(]'", ", '()'"]))
    }

    /// For ends that are in order. With `is_stored`, it is on the range `r` of the table `s`.
    pub fn range_query(&self, is_stored: bool, rng: &mut Rng) -> String {
        let (a, b) = (self.end(rng), self.end(rng));
        let ends = match rng.random_range(0..6) {
            0 => format!("NULL, {a}"),
            1 => format!("{a}, NULL"),
            _ => format!("least({a}, {b}), greatest({a}, {b})"),
        };
        let (own, other) = (
            if is_stored { "r".to_owned() } else { self.range("x, y", rng) },
            self.range(&ends, rng),
        );
        let condition = match rng.random_range(0..7) {
            0 => format!("{own} @> {a}"),
            1 => format!("{a} <@ {own}"),
            2 => format!("{own} && {other}"),
            3 => format!("{other} && {own}"),
            4 => format!("{own} @> {other}"),
            5 => format!("{other} <@ {own}"),
            _ => format!("{own} <@ {other}"),
        };
        match is_stored {
            true => format!("SELECT id FROM s WHERE {condition}"),
            false => format!("SELECT id FROM t WHERE {} AND {condition}", self.in_group(rng)),
        }
    }
}
