//! Random queries on a scenario's table, most of which use some of its index's columns.

use rand::Rng as _;
use rand::seq::IndexedRandom;
use threesided_model::Rng;

use crate::tables::{Quantiles, Scenario};

pub enum Delivery {
    Plain,
    /// So many rows are fetched from a cursor.
    Cursor(u32),
    /// With these values for its parameters, and a generic plan if the flag is set.
    Prepared(Vec<String>, bool),
}

pub struct Query {
    pub sql: String,
    pub delivery: Delivery,
}

pub struct Generator<'a> {
    pub scenario: &'a Scenario,
    pub quantiles: &'a Quantiles,
    pub rng: &'a mut Rng,
    /// While a prepared statement is being made, its parameters so far.
    pub parameters: Option<Vec<String>>,
}

impl Generator<'_> {
    pub fn query(&mut self) -> Query {
        self.parameters = self.rng.random_bool(0.15).then(Vec::new);
        let (sql, is_ordered) = match self.rng.random_range(0..28) {
            0..3 => (self.filter(), false),
            3..9 => (self.ranking(), true),
            9..11 => (self.aggregate(), false),
            11..13 => (self.window(), false),
            13..16 => (self.join(), false),
            16..18 => (self.exists(), false),
            18..20 => (self.moment_join(), false),
            20..24 => (self.habit(), false),
            _ => (self.report(), false),
        };
        match self.parameters.take() {
            Some(values) if !values.is_empty() => {
                Query { sql, delivery: Delivery::Prepared(values, self.rng.random()) }
            }
            _ if is_ordered && self.rng.random_bool(0.2) => {
                Query { sql, delivery: Delivery::Cursor(self.pick(&[10, 200])) }
            }
            _ => Query { sql, delivery: Delivery::Plain },
        }
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(self.rng).expect("there is a choice")
    }

    /// A share between a ten-thousandth and all, of any order of magnitude alike.
    pub fn share(&mut self) -> f64 {
        10f64.powf(self.rng.random_range(-4.0..0.0))
    }

    pub fn value_at(&mut self, column: &'static str, place: f64) -> String {
        let values = &self.quantiles[&(self.scenario.table, column)];
        let value = values[(place.clamp(0.0, 1.0) * (values.len() - 1) as f64) as usize].clone();
        let Some(parameters) = &mut self.parameters else { return value };
        parameters.push(value);
        format!("${}", parameters.len())
    }

    pub fn value(&mut self, column: &'static str) -> String {
        let place = self.rng.random();
        self.value_at(column, place)
    }

    fn any_column(&mut self) -> &'static str {
        self.pick(self.scenario.columns())
    }

    fn test(&mut self, column: &'static str) -> String {
        let (share, place): (f64, f64) = (self.share(), self.rng.random());
        match self.rng.random_range(0..14) {
            0..3 => format!("t.{column} >= {}", self.value_at(column, 1.0 - share)),
            3..5 => format!("t.{column} <= {}", self.value_at(column, share)),
            5..7 => format!("t.{column} {} {}", self.pick(&["<", ">"]), self.value(column)),
            7..11 => {
                let start = place * (1.0 - share);
                format!(
                    "t.{column} BETWEEN {} AND {}",
                    self.value_at(column, start),
                    self.value_at(column, start + share)
                )
            }
            11 => format!("t.{column} = {}", self.value(column)),
            12 => {
                let values: Vec<_> =
                    (0..self.pick(&[2, 5, 40])).map(|_| self.value(column)).collect();
                format!("t.{column} IN ({})", values.join(", "))
            }
            _ => format!(
                "(t.{column} IS NULL OR t.{column} > {})",
                self.value_at(column, 1.0 - share)
            ),
        }
    }

    /// Some condition that the index mostly cannot apply.
    fn leftover(&mut self) -> String {
        let (column, other) = (self.any_column(), self.any_column());
        match self.rng.random_range(0..8) {
            0 | 1 => self.pick(&["t.flagged", "NOT t.flagged"]).to_owned(),
            2 => self
                .pick(&["t.id % 97 = 0", "t.note LIKE 'ab%'", "t.note LIKE '%0000%'"])
                .to_owned(),
            3 => format!("({} OR {})", self.test(column), self.test(other)),
            4 => {
                let (y, x) = (self.scenario.y(), self.scenario.x);
                format!(
                    "(t.{y}, t.{x}) {} ({}, {})",
                    self.pick(&["<", ">"]),
                    self.value(y),
                    self.value(x)
                )
            }
            _ => self.test(column),
        }
    }

    pub fn condition(&mut self, chance_of_y: f64) -> String {
        let (scenario, mut parts) = (self.scenario, Vec::new());
        parts.extend(scenario.predicate.map(|it| format!("t.{it}")));
        for &group in scenario.groups {
            match self.rng.random_range(0..10) {
                0..5 => parts.push(format!("t.{group} = {}", self.value(group))),
                5 => parts.push(self.test(group)),
                _ => {}
            }
        }
        for (column, chance) in [(scenario.x, 0.75), (scenario.y(), chance_of_y)] {
            if self.rng.random_bool(chance) {
                parts.push(self.test(column));
            }
        }
        if parts.is_empty() || self.rng.random_bool(0.4) {
            parts.push(self.leftover());
        }
        parts.join(" AND ")
    }

    pub fn source(&mut self, chance_of_y: f64) -> String {
        format!("{} AS t WHERE {}", self.scenario.table, self.condition(chance_of_y))
    }

    pub fn order(&mut self) -> String {
        let Scenario { groups, x, rank, .. } = *self.scenario;
        let (y, direction) = (self.scenario.y(), self.pick(&["", " DESC", " DESC NULLS LAST"]));
        match self.rng.random_range(0..10) {
            0..3 => format!("t.{y}{direction}"),
            3 | 4 => format!("t.{y}{direction}, t.id"),
            5 => format!("t.{y}{direction}, t.{x}, t.id"),
            6 => format!("t.{}", rank.join(", t.")),
            7 => format!("t.{x}{direction}"),
            8 => format!("t.{}, t.{y}{direction}", groups.first().unwrap_or(&x)),
            _ => format!("t.{}{direction}", self.any_column()),
        }
    }

    pub fn limit(&mut self) -> &'static str {
        self.pick(&[
            "LIMIT 1",
            "LIMIT 10",
            "LIMIT 10",
            "LIMIT 100",
            "LIMIT 20 OFFSET 2000",
            "LIMIT 10000",
        ])
    }

    fn output(&mut self) -> String {
        match self.rng.random_bool(0.75) {
            true => "t.*".to_owned(),
            false => format!("t.{}, t.{}", self.scenario.x, self.scenario.y()),
        }
    }

    fn filter(&mut self) -> String {
        let limit = if self.rng.random_bool(0.3) { self.limit() } else { "" };
        format!("SELECT {} FROM {} {limit}", self.output(), self.source(0.8))
    }

    fn ranking(&mut self) -> String {
        let limit = if self.rng.random_bool(0.85) { self.limit() } else { "" };
        format!(
            "SELECT {} FROM {} ORDER BY {} {limit}",
            self.output(),
            self.source(0.25),
            self.order()
        )
    }

    /// Something to group by.
    pub fn bucket(&mut self) -> String {
        match (self.scenario.groups, self.rng.random_range(0..4)) {
            ([group, ..], 0 | 1) => format!("t.{group}"),
            (_, 2) => format!("t.{}", self.any_column()),
            _ => format!("date_trunc('{}', t.at)", self.pick(&["minute", "hour", "day", "month"])),
        }
    }

    fn aggregate(&mut self) -> String {
        let (x, y, source, bucket) =
            (self.scenario.x, self.scenario.y(), self.source(0.3), self.bucket());
        match self.rng.random_range(0..8) {
            0 => format!("SELECT count(*) FROM {source}"),
            1 | 2 => format!(
                "SELECT {}(t.{}) FROM {source}",
                self.pick(&["min", "max"]),
                self.pick(&[x, y, y])
            ),
            3 | 4 => format!("SELECT {bucket}, min(t.{y}), max(t.{y}) FROM {source} GROUP BY 1"),
            5 => format!(
                "SELECT t.{y}, count(t.note) FROM {source} GROUP BY 1 ORDER BY 1 DESC {}",
                self.limit()
            ),
            6 => format!("SELECT DISTINCT {bucket} FROM {source}"),
            _ => format!(
                "SELECT DISTINCT ON ({bucket}) t.* FROM {source} ORDER BY {bucket}, {}",
                self.order()
            ),
        }
    }

    fn window(&mut self) -> String {
        let (source, order, limit) = (self.source(0.25), self.order(), self.limit());
        match self.rng.random_range(0..4) {
            0 => format!("SELECT t.*, count(*) OVER () FROM {source} ORDER BY {order} {limit}"),
            1 => format!(
                "SELECT t.*, {} OVER (ORDER BY {order}) FROM {source} {limit}",
                self.pick(&["rank()", "ntile(4)"])
            ),
            2 => format!(
                "SELECT *, count(*) OVER () FROM (SELECT t.* FROM {source} ORDER BY {order}) AS t {limit}"
            ),
            _ => format!(
                "SELECT * FROM (SELECT t.*, row_number() OVER (PARTITION BY {} ORDER BY {order}) AS place FROM {source}) AS t WHERE place <= 3",
                self.bucket()
            ),
        }
    }

    pub fn account_test(&mut self) -> &'static str {
        self.pick(&["true", "a.region = 0", "a.region = 7", "a.name LIKE 'abc%'"])
    }

    fn join(&mut self) -> String {
        let (table, test, condition) =
            (self.scenario.table, self.account_test(), self.condition(0.5));
        let source = format!(
            "accounts AS a JOIN {table} AS t ON t.account = a.id WHERE {test} AND {condition}"
        );
        match self.rng.random_range(0..4) {
            0 => format!("SELECT count(a.name) FROM {source}"),
            1 | 2 => format!(
                "SELECT t.*, a.name FROM {source} ORDER BY {} {}",
                self.order(),
                self.limit()
            ),
            _ => format!(
                "SELECT a.id, best.* FROM accounts AS a, LATERAL (SELECT t.* FROM {table} AS t WHERE t.account = a.id AND {condition} ORDER BY {} LIMIT 1) AS best WHERE a.id < 20",
                self.order()
            ),
        }
    }

    fn exists(&mut self) -> String {
        let (not, source, test) = (self.pick(&["", "NOT"]), self.source(0.6), self.account_test());
        let (table, x, y) = (self.scenario.table, self.scenario.x, self.scenario.y());
        match self.rng.random_range(0..5) {
            0 => format!("SELECT {not} EXISTS (SELECT FROM {source})"),
            1 => format!(
                "SELECT count(*) FROM accounts AS a WHERE {test} AND {not} EXISTS (SELECT FROM {source} AND t.account = a.id)"
            ),
            2 | 3 => format!(
                "SELECT t.* FROM {source} AND {not} EXISTS (SELECT FROM accounts AS a WHERE a.id = t.account AND {test}) ORDER BY {} {}",
                self.order(),
                self.limit()
            ),
            _ => {
                let beats = match self.rng.random() {
                    true => format!("t.{x} > o.{x} AND t.{y} < o.{y}"),
                    false => format!(
                        "(t.{x} > o.{x} AND t.{y} >= o.{y} OR t.{y} > o.{y} AND t.{x} >= o.{x})"
                    ),
                };
                let place = self.rng.random_range(0.05..0.2);
                let first = self.value_at("id", place);
                format!(
                    "SELECT count(*) FROM {table} AS o WHERE o.id BETWEEN {first} AND {first} + 9 AND {not} EXISTS (SELECT FROM {table} AS t WHERE {beats})"
                )
            }
        }
    }

    /// Joins on time, which for stays are joins on intervals.
    fn moment_join(&mut self) -> String {
        let (table, y) = (self.scenario.table, self.scenario.y());
        let (near, moments) = match table {
            "stays" => (
                self.pick(&[
                    "m.at BETWEEN t.at AND t.until",
                    "t.at < m.at + interval '1 hour' AND t.until > m.at",
                    "t.at <= m.at AND (t.until IS NULL OR t.until > m.at)",
                    "(t.at, t.until) OVERLAPS (m.at, m.at + interval '1 hour')",
                ])
                .to_owned(),
                self.pick(&[1, 4]),
            ),
            _ => {
                let span = self.pick(&["1 min", "1 hour"]);
                (
                    format!("t.at BETWEEN m.at AND m.at + interval '{span}' AND {}", self.test(y)),
                    self.pick(&[5, 50, 500]),
                )
            }
        };
        let outer = format!("(SELECT * FROM moments WHERE id <= {moments}) AS m");
        match self.rng.random_range(0..3) {
            0 => format!(
                "SELECT count(t.note) FROM {outer} {} JOIN {table} AS t ON {near}",
                self.pick(&["", "LEFT"])
            ),
            1 => format!(
                "SELECT count(*) FROM {outer} WHERE {} EXISTS (SELECT FROM {table} AS t WHERE {near})",
                self.pick(&["", "NOT"])
            ),
            _ => format!("SELECT (SELECT max(t.{y}) FROM {table} AS t WHERE {near}) FROM {outer}"),
        }
    }
}
