//! Shapes of query that applications write out of habit, most of which a B-tree already serves well.

use rand::Rng as _;

use crate::queries::Generator;
use crate::tables::Scenario;

impl Generator<'_> {
    pub fn habit(&mut self) -> String {
        match self.rng.random_range(0..9) {
            0 | 1 => self.latest_rows(),
            2 => self.latest_of_each(),
            3 => self.newest_of_several(),
            4 => self.cursor_as_or(),
            5 => self.coalesced_window(),
            6 => self.grouped_count(),
            7 => self.join_back(),
            _ => self.list_in_a_loop(),
        }
    }

    /// The index's first group column, or else one that the table has a B-tree on.
    pub fn group(&self) -> &'static str {
        self.scenario.groups.first().unwrap_or(&self.scenario.columns()[2])
    }

    /// The index's predicate, and perhaps a range of time.
    pub fn period(&mut self) -> String {
        let predicate = self.scenario.predicate.map_or("true".to_owned(), |it| format!("t.{it}"));
        match self.rng.random_bool(0.7) {
            true => {
                let place = 1.0 - self.share().max(0.001);
                format!("{predicate} AND t.at >= {}", self.value_at("at", place))
            }
            false => predicate,
        }
    }

    /// The latest row of a group, or its latest before a time, for each of some rows.
    fn latest_rows(&mut self) -> String {
        let (table, group) = (self.scenario.table, self.group());
        let (before, probes) = (self.pick(&["true", "t.at <= o.at"]), self.pick(&[20, 300]));
        let predicate = self.scenario.predicate.unwrap_or("true");
        let first = self.value("id");
        format!(
            "SELECT latest.* FROM {table} AS o, LATERAL (
                 SELECT t.* FROM {table} AS t WHERE {predicate} AND t.{group} = o.{group} AND {before} ORDER BY t.at DESC LIMIT 1) AS latest
             WHERE o.id BETWEEN {first} AND {first} + {probes}"
        )
    }

    fn latest_of_each(&mut self) -> String {
        let (table, group, period) = (self.scenario.table, self.group(), self.period());
        match self.rng.random() {
            true => {
                format!("SELECT t.{group}, max(t.at) FROM {table} AS t WHERE {period} GROUP BY 1")
            }
            false => format!(
                "SELECT DISTINCT ON (t.{group}) t.* FROM {table} AS t WHERE {period} ORDER BY t.{group}, t.at DESC"
            ),
        }
    }

    fn newest_of_several(&mut self) -> String {
        let (table, group, period) = (self.scenario.table, self.group(), self.period());
        let values: Vec<_> = (0..self.pick(&[2, 5, 20])).map(|_| self.value(group)).collect();
        format!(
            "SELECT t.* FROM {table} AS t WHERE {period} AND t.{group} IN ({}) ORDER BY t.at DESC {}",
            values.join(", "),
            self.limit()
        )
    }

    fn cursor_as_or(&mut self) -> String {
        let (table, y, period) = (self.scenario.table, self.scenario.y(), self.period());
        let (last_y, last_id) = (self.value(y), self.value("id"));
        format!(
            "SELECT t.* FROM {table} AS t WHERE {period} AND (t.{y} > {last_y} OR t.{y} = {last_y} AND t.id > {last_id})
             ORDER BY t.{y}, t.id LIMIT 50"
        )
    }

    fn coalesced_window(&mut self) -> String {
        let (table, y, period) = (self.scenario.table, self.scenario.y(), self.period());
        let (start, share) = (self.rng.random::<f64>(), self.share());
        let [default, from, to] = [1.0, start, start + share].map(|place| self.value_at(y, place));
        format!(
            "SELECT t.* FROM {table} AS t WHERE {period} AND coalesce(t.{y}, {default}) BETWEEN {from} AND {to}"
        )
    }

    fn grouped_count(&mut self) -> String {
        let (table, group, period) = (self.scenario.table, self.group(), self.period());
        format!(
            "SELECT t.{group}, count(*) FROM {table} AS t WHERE {period} AND t.{group} IS NOT NULL GROUP BY 1"
        )
    }

    /// The extremes of each bucket, joined back to the table for the bucket's first row.
    fn join_back(&mut self) -> String {
        let Scenario { table, .. } = *self.scenario;
        let (y, group, period) = (self.scenario.y(), self.group(), self.period());
        let (value, unit) = (self.value(group), self.pick(&["hour", "day"]));
        format!(
            "SELECT b.*, o.{y} FROM (
                 SELECT date_trunc('{unit}', t.at), min(t.at) AS opened, max(t.{y}) FROM {table} AS t
                 WHERE {period} AND t.{group} = {value} GROUP BY 1) AS b
             JOIN {table} AS o ON o.{group} = {value} AND o.at = b.opened"
        )
    }

    fn list_in_a_loop(&mut self) -> String {
        let Scenario { table, x, .. } = *self.scenario;
        let (y, period) = (self.scenario.y(), self.period());
        let values: Vec<_> = (0..self.pick(&[10, 300])).map(|_| self.value(x)).collect();
        format!(
            "SELECT best.* FROM accounts AS a, LATERAL (
                 SELECT t.{y} FROM {table} AS t WHERE {period} AND t.account = a.id AND t.{x} IN ({}) ORDER BY 1 LIMIT 1) AS best
             WHERE a.id < 200",
            values.join(", ")
        )
    }
}
