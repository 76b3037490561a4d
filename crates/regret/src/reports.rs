//! Reports: whole panels, groups from a join, and the shapes that are served with no index.

use rand::Rng as _;

use crate::queries::Generator;
use crate::tables::Scenario;

impl Generator<'_> {
    pub fn report(&mut self) -> String {
        let Scenario { table, x, .. } = *self.scenario;
        let (y, group) = (self.scenario.y(), self.group());
        match self.rng.random_range(0..8) {
            0 | 1 => format!(
                "SELECT {}, count(*), min(t.{y}), {} FROM {} GROUP BY 1",
                self.bucket(),
                self.pick(&[
                    "max(t.at)",
                    "(array_agg(t.id ORDER BY t.at))[1]",
                    "count(*) FILTER (WHERE t.at > '2026-02-01')"
                ]),
                self.source(0.3)
            ),
            2 => format!(
                "SELECT a.name, max(t.{}) FROM accounts AS a JOIN {table} AS t ON t.{} = a.id WHERE {} AND {} GROUP BY 1",
                self.pick(&[x, y]),
                if group == "queue" { "account" } else { group },
                self.account_test(),
                self.period()
            ),
            3 => format!(
                "SELECT t.* FROM {table} AS t WHERE {} AND t.{group} IN (SELECT {group} FROM {table} WHERE id BETWEEN 20000 AND {}) ORDER BY {} {}",
                self.period(),
                self.pick(&[20002, 20030]),
                self.order(),
                self.limit()
            ),
            4 => format!(
                "SELECT m.id, max(t.{y}) FROM moments AS m JOIN {table} AS t ON t.at BETWEEN m.at - interval '{}' AND m.at WHERE m.id <= 20 GROUP BY 1",
                self.pick(&["5 min", "2 days"])
            ),
            5 => format!(
                "SELECT count(*) FROM (SELECT t.at FROM {} LIMIT {}) AS s JOIN moments AS m ON s.at BETWEEN m.at AND m.at + interval '1 hour'",
                self.source(0.3),
                self.pick(&[10, 3000])
            ),
            6 => format!(
                "SELECT max(t.{y}) OVER (ORDER BY t.at ROWS {} PRECEDING) FROM {} LIMIT 5000",
                self.pick(&[2, 200]),
                self.source(0.3)
            ),
            _ => {
                let first = self.value("id");
                let within = |copy: &str| format!("{copy}.id BETWEEN {first} AND {first} + 1000");
                format!(
                    "SELECT t.id FROM {table} AS t WHERE {} AND NOT EXISTS (SELECT FROM {table} AS b WHERE {}
                         AND b.{x} >= t.{x} AND b.{y} <= t.{y} AND (b.{x} > t.{x} OR b.{y} < t.{y}))",
                    within("t"),
                    within("b")
                )
            }
        }
    }
}
