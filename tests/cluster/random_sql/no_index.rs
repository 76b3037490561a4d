//! Random range joins, moving extremes and queries for the rows that no other beats.

use rand::Rng as _;
use threesided_model::Rng;

use super::{Column, Table, pick};

const INEQUALITIES: [&str; 4] = ["<", "<=", ">=", ">"];

/// The number of a query's rows, and a checksum of them in any order.
fn checksum(query: &str) -> String {
    format!("SELECT count(*), sum(hashtext(r::text)) FROM ({query}) AS r")
}

impl Table {
    /// About 60 rows, which the planner takes for many, or all the rows, which it takes for few. So either can be built.
    fn input(&self, is_small: bool, rng: &mut Rng) -> String {
        let filter = if is_small {
            format!("id % {} < 1", self.rows / 60 + 1)
        } else {
            "id % 1 = 0".to_owned()
        };
        match rng.random_range(0..4) {
            0 => format!("(WITH c AS MATERIALIZED (SELECT * FROM t WHERE {filter}) TABLE c)"),
            1 => format!("(SELECT * FROM t WHERE {filter} OFFSET 0)"),
            2 => format!(
                "(SELECT * FROM t WHERE {filter} AND id % 2 < 1 UNION ALL SELECT * FROM t WHERE {filter} AND id % 2 > 0)"
            ),
            _ => format!("(SELECT * FROM t WHERE {filter})"),
        }
    }

    /// A comparison of a column of `a` with the same column of `b`.
    fn inequality(&self, rng: &mut Rng) -> String {
        let (key, operator) = (pick(rng, &self.keys), pick(rng, &INEQUALITIES));
        let (name, other) = (&key.name, key.in_its_family(&format!("b.{}", key.name), rng));
        match rng.random_range(0..9) {
            0 => format!("(a.{name} IS NULL OR a.{name} {operator} b.{name})"),
            1 => format!("(b.{name} IS NULL OR a.{name} IS NULL OR b.{name} {operator} a.{name})"),
            2 => format!("(a.{name}, a.id) {operator} (b.{name}, b.id)"),
            3 => format!("(a.{name} {operator} b.{name} OR a.{name} = b.{name} AND a.id < b.id)"),
            4 => format!("{other} {operator} a.{name}"),
            _ => format!("a.{name} {operator} {other}"),
        }
    }

    /// A test of an interval of `a` against a point or an interval of `b`.
    fn interval_test(range: &str, rng: &mut Rng) -> String {
        let mut range_of = |row: &str| {
            let brackets = pick(rng, &["", ", '[]'", ", '()'", ", '(]'"]);
            match rng.random() {
                true => format!(
                    "{range}(least({row}.x, {row}.y), greatest({row}.x, {row}.y){brackets})"
                ),
                false => format!("{row}.span"),
            }
        };
        let (a, b, operator) = (range_of("a"), range_of("b"), pick(rng, &["&&", "@>", "<@"]));
        let overlaps = if range.starts_with("ts") {
            "(a.x, a.y) OVERLAPS (b.x, b.y)"
        } else {
            "a.x < b.y AND b.x < a.y"
        };
        match rng.random_range(0..9) {
            0 => "b.x BETWEEN a.x AND a.y".to_owned(),
            1 => "a.y BETWEEN SYMMETRIC b.x AND b.y".to_owned(),
            2 => "b.x >= a.x AND (a.y IS NULL OR b.x < a.y)".to_owned(),
            3 => "a.x <= b.y AND coalesce(a.y, a.x) >= b.x".to_owned(),
            4 => overlaps.to_owned(),
            5 => format!("{a} @> b.x"),
            6 => format!("a.y <@ {b}"),
            _ => format!("{a} {operator} {b}"),
        }
    }

    fn equal_keys(&self, rng: &mut Rng) -> String {
        let mut keys: Vec<_> =
            self.keys[..self.groups].iter().map(|it| format!("a.{0} = b.{0}", it.name)).collect();
        keys.push("a.id % 3 = b.id::int8 % 3".to_owned());
        keys.into_iter().filter(|_| rng.random_ratio(1, 3)).map(|it| it + " AND ").collect()
    }

    /// Adds the column `span`, a range that may be NULL, empty or open.
    pub fn add_stored_range(&self) -> Option<String> {
        let range = self.range_type?;
        Some(format!(
            "ALTER TABLE t ADD IF NOT EXISTS span {range} GENERATED ALWAYS AS (
                 CASE WHEN id % 17 = 0 THEN NULL WHEN x > y THEN {range}(y, y) ELSE {range}(x, y, '[]') END) STORED"
        ))
    }

    pub fn range_join(&self, rng: &mut Rng) -> String {
        let test = match self.range_type {
            Some(range) => Self::interval_test(range, rng),
            None => (0..pick(rng, &[1, 2, 2, 2, 3]))
                .map(|_| self.inequality(rng))
                .collect::<Vec<_>>()
                .join(" AND "),
        };
        let filter = pick(
            rng,
            &[
                "",
                "",
                " AND (a.id + b.id) % 5 < 2",
                " AND a.id % 4 > 0",
                " AND a.id % 7 IN (SELECT b.id % 7 + n FROM generate_series(0, 2) AS n)",
            ],
        );
        let (on, is_small) = (format!("{}{test}{filter}", self.equal_keys(rng)), rng.random());
        let (a, b) = (self.input(is_small, rng) + " AS a", self.input(!is_small, rng) + " AS b");
        let shown =
            pick(rng, &["a.id, b.id AS other", "a.id, a.x, b.y, length(b.padding), a.padding"]);
        let query = match rng.random_range(0..9) {
            0 => format!("SELECT {shown} FROM {a} LEFT JOIN {b} ON {on}"),
            1 => format!(
                "SELECT {shown} FROM {a} RIGHT JOIN {b} ON {on} WHERE a.id IS NULL OR a.id % 3 > b.id % 3"
            ),
            2 => format!("SELECT a.* FROM {a} WHERE EXISTS (SELECT FROM {b} WHERE {on})"),
            3 => format!("SELECT a.* FROM {a} WHERE NOT EXISTS (SELECT FROM {b} WHERE {on})"),
            4 => format!(
                "SELECT {shown} FROM {a} LEFT JOIN {b} ON {on} WHERE b.{} IS NULL",
                pick(rng, &["id", "x", "y", "touched"])
            ),
            // The constant becomes a placeholder, and the second join sees the first one's NULLs.
            5 => format!(
                "SELECT a.id, b.one, c FROM {a} LEFT JOIN (SELECT 1 AS one, * FROM {b}) AS b ON {on}
                 LEFT JOIN generate_series(1, 3) AS c ON c > b.id % 5 AND c < b.one + 2"
            ),
            6 => format!(
                "SELECT k, (SELECT ROW(count(*), sum(a.id + b.id)) FROM {a} JOIN {b} ON {on} WHERE {}.id % 3 <> k) FROM unnest(ARRAY[0, 2, 2]) AS k",
                pick(rng, &["a", "b"])
            ),
            _ => format!("SELECT {shown} FROM {a} JOIN {b} ON {on}"),
        };
        checksum(&query)
    }

    /// "No other row is better", on x and y or on one of them.
    pub fn best_rows(&self, rng: &mut Rng) -> String {
        let [x, y] = [(); 2].map(|()| pick(rng, &["<", ">"]));
        let better = match rng.random_range(0..9) {
            0 => format!("b.x {x} a.x"),
            1 => format!("a.y {y} b.y"),
            2 => format!("b.x {x} a.x AND b.y {y} a.y"),
            3 => format!("b.x {x}= a.x AND b.y {y} a.y"),
            4 => format!("b.x {x}= a.x AND b.y {y}= a.y AND (b.x, b.y) <> (a.x, a.y)"),
            5 => format!("(b.x {x} a.x AND b.y {y}= a.y OR b.x {x}= a.x AND b.y {y} a.y)"),
            6 => format!("b.x {x}= a.x AND b.y {y}= a.y AND (b.x = a.x OR b.y {y} a.y)"),
            _ => format!("b.x {x}= a.x AND b.y {y}= a.y AND (b.x {x} a.x OR b.y {y} a.y)"),
        };
        let groups = &self.keys[..self.groups];
        let keys: String = groups
            .iter()
            .filter(|_| rng.random_ratio(3, 4))
            .map(|it| format!("a.{0} = b.{0} AND ", it.name))
            .collect();
        let mut window = || match rng.random_range(0..3) {
            0 => "true".to_owned(),
            1 => "id % 7 > 1".to_owned(),
            _ => self.few_conditions(rng),
        };
        let (own, other) = (window(), window());
        let other = if rng.random_ratio(3, 4) { &own } else { &other };
        let partial = if self.is_partial { " AND id % 3 <> 0" } else { "" };
        let [a, b] = [("a", &own), ("b", other)]
            .map(|(name, window)| format!("(SELECT * FROM t WHERE {window}{partial}) AS {name}"));
        checksum(&match rng.random_range(0..6) {
            0 => {
                format!("SELECT a.id FROM {a} WHERE EXISTS (SELECT FROM {b} WHERE {keys}{better})")
            }
            1 => format!(
                "SELECT a.id, b.id AS other FROM {a} LEFT JOIN {b} ON {keys}{better} WHERE b.{} IS NULL",
                pick(rng, &["id", "x", "y"])
            ),
            _ => format!(
                "SELECT a.id, a.x, a.y FROM {a} WHERE NOT EXISTS (SELECT FROM {b} WHERE {keys}{better})"
            ),
        })
    }

    /// Equal values are told apart by their text, so the rows of a frame must have a fixed order.
    pub fn moving_extreme(&self, rng: &mut Rng) -> String {
        let keys: Vec<&Column> = self.keys.iter().filter(|it| it.has_moving_extremes()).collect();
        let mut call = || {
            let value = if keys.is_empty() || rng.random_ratio(1, 8) {
                "ARRAY[id % 7, touched]"
            } else {
                &pick(rng, &keys).name
            };
            let filter =
                pick(rng, &["", "", " FILTER (WHERE id % 5 > 1)", " FILTER (WHERE id % 40 = 0)"]);
            format!("{}({value}){filter} OVER w", pick(rng, &["min", "max"]))
        };
        let (first, second) = (call(), call());
        let (unit, order) = pick(
            rng,
            &[
                ("ROWS", "id"),
                ("ROWS", "hashint4(id), id"),
                ("RANGE", "id * 2"),
                ("GROUPS", "id DESC"),
            ],
        );
        let frame = pick(
            rng,
            &[
                "3 PRECEDING",
                "40 PRECEDING",
                "CURRENT ROW",
                "BETWEEN 9 PRECEDING AND 2 PRECEDING",
                "BETWEEN 2 FOLLOWING AND 30 FOLLOWING",
                "BETWEEN 5 PRECEDING AND 5 FOLLOWING",
                "BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING",
            ],
        );
        checksum(&format!(
            "SELECT id, {first} AS a, {second} AS b, sum(id::float8) OVER w FROM t WHERE id < 400
             WINDOW w AS ({} ORDER BY {order} {unit} {frame}) {}",
            pick(rng, &["", "PARTITION BY id % 3", "PARTITION BY id / 4"]),
            pick(rng, &["", "ORDER BY a, id LIMIT 100"])
        ))
    }
}
