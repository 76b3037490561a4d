//! Random dashboards: totals, first values, pages with their count, and groups from a join.

use rand::Rng as _;
use threesided_model::Rng;

use super::{Column, Table, pick};

impl Table {
    fn extreme(column: &Column, filter: &str, rng: &mut Rng) -> String {
        match column.has_moving_extremes() {
            true => column.fingerprint(&format!(
                "{}({}) {filter}",
                pick(rng, &["min", "max"]),
                column.name
            )),
            false => "0".to_owned(),
        }
    }

    fn aggregate(&self, rng: &mut Rng) -> String {
        let column = pick(rng, &self.keys);
        let filter = match rng.random_range(0..8) {
            0 => format!("FILTER (WHERE {})", pick(rng, &self.keys).condition(rng, self.rows, 4)),
            1 => format!("FILTER (WHERE {})", self.any_of(rng, 0)),
            _ => String::new(),
        };
        match rng.random_range(0..8) {
            0 => format!("count(*) {filter}"),
            1 | 2 => Self::extreme(&column, &filter, rng),
            3 if self.padding > 0 => {
                format!("(array_agg(touched ORDER BY {}, id) {filter})[1]", self.order_by(rng))
            }
            4 if self.padding > 0 => format!(
                "{} {filter}",
                pick(rng, &["sum(id)", "avg(id)", "max(id * 2)", "pg_catalog.count(padding)"])
            ),
            _ => format!("{}({}) {filter}", pick(rng, column.totals()), column.name),
        }
    }

    /// Its rows, and their order if it has one, are fully determined.
    pub fn panel(&self, rng: &mut Rng) -> String {
        let (source, (keys, mut shown)) = (self.source(rng), self.group_keys(rng));
        let (keys, order) = (keys.join(", "), self.order_by(rng));
        match rng.random_range(0..8) {
            0 => format!("SELECT id, count(*) OVER () FROM {source} ORDER BY {order}, id LIMIT 7"),
            1 if !keys.is_empty() => {
                let window = format!(
                    "PARTITION BY {keys} ORDER BY {order}, id ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"
                );
                format!(
                    "SELECT DISTINCT first_value(id) OVER ({window}), last_value(id) OVER ({window}) FROM {source} ORDER BY 1"
                )
            }
            _ => {
                shown.extend((0..rng.random_range(1..5)).map(|_| self.aggregate(rng)));
                let groups =
                    if keys.is_empty() { String::new() } else { format!("GROUP BY {keys}") };
                let having = pick(rng, &["", "", "HAVING count(*) > 2"]);
                format!(
                    "SELECT ROW({})::text COLLATE \"C\" FROM {source} {groups} {having} ORDER BY 1",
                    shown.join(", ")
                )
            }
        }
    }

    /// Makes `o`, whose rows have the first key column and the x of some rows of `t`.
    pub fn create_other(&self, rng: &mut Rng) -> String {
        format!(
            "DROP TABLE IF EXISTS o; CREATE TABLE o AS SELECT id AS number, {} AS first, x AS at FROM t WHERE id % {} = 0 LIMIT 12; ANALYZE o",
            self.keys[0].name,
            pick(rng, &[3, 40])
        )
    }

    /// A join with `o`. Its rows and their order are fully determined.
    pub fn panel_through_join(&self, rng: &mut Rng) -> String {
        let (first, own) = (&self.keys[0].name, self.few_conditions(rng));
        let range = pick(rng, &["true", "true", "x <= at", "at < x", "id % 2 = number % 2"]);
        let on =
            if self.groups > 0 { format!("{first} = first AND {range}") } else { range.to_owned() };
        let (kind, order) = (pick(rng, &["", "", "LEFT", "RIGHT"]), self.order_by(rng));
        let (joined, y) =
            (format!("o {kind} JOIN t ON {on} AND {own}"), &self.keys[self.groups + 1]);
        let within = format!(
            "t WHERE {own} AND {} EXISTS (SELECT FROM o WHERE {on} AND number > 5)",
            pick(rng, &["", "", "NOT"])
        );
        let (keys, mut shown) = self.group_keys(rng);
        shown.push(Self::extreme(y, "", rng));
        let (shown, keys) = (
            format!("ROW({})::text COLLATE \"C\"", shown.join(", ")),
            keys.iter().map(|it| format!(", {it}")).collect::<String>(),
        );
        match rng.random_range(0..6) {
            0 => {
                format!("SELECT number, {shown} FROM {joined} GROUP BY number {keys} ORDER BY 1, 2")
            }
            1 => format!("SELECT {shown} FROM {within} GROUP BY current_user {keys} ORDER BY 1"),
            2 => format!(
                "SELECT DISTINCT ON (number) number, id FROM {joined} ORDER BY number, {order}, id"
            ),
            3 => format!(
                "SELECT * FROM (SELECT number, id, rank() OVER (PARTITION BY number {keys} ORDER BY {order}) FROM {joined}) AS r WHERE rank < 3 ORDER BY 1, 2"
            ),
            4 => format!("SELECT id FROM {within} ORDER BY {order}, id LIMIT 5"),
            _ => format!(
                "SELECT id, number FROM {joined} WHERE number > 5 ORDER BY {order}, id, number LIMIT 5"
            ),
        }
    }
}
