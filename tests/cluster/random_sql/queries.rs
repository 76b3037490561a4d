//! Random queries: conditions, ORs, cursors and orders.

use rand::Rng as _;
use threesided_model::Rng;

use super::{Column, DIRECTIONS, Table, pick};

/// Key columns, each with a position in [`DIRECTIONS`].
type Order<'a> = Vec<(&'a Column, usize)>;

fn spell(order: &Order<'_>) -> String {
    let keys = order.iter().map(|(key, at)| format!("{} {}", key.name, DIRECTIONS[*at]));
    keys.collect::<Vec<_>>().join(", ")
}

impl Table {
    /// The first is the index's predicate.
    pub(super) fn conditions(&self, rng: &mut Rng) -> Vec<String> {
        let mut conditions = vec![if self.is_partial { "id % 3 <> 0" } else { "true" }.to_owned()];
        let ranged = self.groups - usize::from(self.has_slabs);
        for (at, key) in self.keys.iter().enumerate() {
            let counts: &[_] =
                if at < self.groups + 2 { &[0, 1, 1, 1, 1, 2] } else { &[0, 0, 0, 0, 1] };
            for _ in 0..pick(rng, counts) {
                conditions.push(key.condition(rng, self.rows, if at < ranged { 25 } else { 2 }));
            }
        }
        conditions
    }

    /// The index's predicate and a few conditions, which many rows pass.
    pub(super) fn few_conditions(&self, rng: &mut Rng) -> String {
        let mut conditions = self.conditions(rng);
        let mut is_predicate = true;
        conditions.retain(|_| std::mem::take(&mut is_predicate) || rng.random_ratio(1, 4));
        conditions.join(" AND ")
    }

    /// A random [order](Self::order), as ORDER BY takes it.
    pub(super) fn order_by(&self, rng: &mut Rng) -> String {
        spell(&self.order(rng))
    }

    /// A query whose rows, and their order if it has one, are fully determined.
    pub fn query(&self, rng: &mut Rng) -> String {
        let (mut conditions, order) = (self.conditions(rng), self.order(rng));
        let kind = rng.random_range(0..7);
        if kind < 4 && rng.random() {
            conditions.truncate(rng.random_range(1..=conditions.len()));
            for _ in 0..pick(rng, &[1, 1, 1, 2]) {
                conditions.push(if rng.random() {
                    self.cursor(&order, rng)
                } else {
                    self.any_of(rng, 1)
                });
            }
        }
        let columns = match rng.random_range(0..4) {
            0 => "id, touched".to_owned(),
            1 if self.padding > 0 => format!("id, length(padding), {}", self.names()),
            _ => self.names(),
        };
        let (from, limit) =
            (format!("FROM t WHERE {}", conditions.join(" AND ")), pick(rng, &[1, 10, 150, 5000]));
        let order = spell(&order);
        match kind {
            0 => format!("SELECT {columns} {from} ORDER BY {order}, id LIMIT {limit} OFFSET 2"),
            1 | 2 => format!("SELECT {columns} {from} ORDER BY {order}, id LIMIT {limit}"),
            3 => format!(
                "SELECT r::text FROM (SELECT {columns} {from} ORDER BY {order} FETCH FIRST {limit} ROWS WITH TIES) AS r ORDER BY 1"
            ),
            _ => format!("SELECT {columns} {from}"),
        }
    }

    /// Mostly one that the index serves, and otherwise one that differs a little from those.
    pub(super) fn order(&self, rng: &mut Rng) -> Order<'_> {
        let (x, is_reversed) = (self.groups, rng.random_bool(0.5));
        let groups = 0..pick(rng, &[0, 0, x.min(1), x]);
        let rank = (x + 1..self.keys.len()).chain([x]);
        let last: Vec<_> = match rng.random_range(0..6) {
            0 => vec![x],
            1 => rank.take(rng.random_range(usize::from(groups.is_empty())..4)).collect(),
            _ => rank.collect(),
        };
        let mut order = Order::new();
        for at in groups.chain(last) {
            let declared =
                if at == x { self.directions[x + 1] / 2 * 3 } else { self.directions[at] };
            let direction = match rng.random_ratio(1, 5) {
                true => rng.random_range(0..DIRECTIONS.len()),
                false if is_reversed => DIRECTIONS.len() - 1 - declared,
                false => declared,
            };
            if order.is_empty() || !rng.random_ratio(1, 12) {
                order.push((&self.keys[at], direction));
            }
        }
        order
    }

    /// Rows after a place in the order, as a row comparison or as its expansion.
    fn cursor(&self, order: &Order<'_>, rng: &mut Rng) -> String {
        let values: Vec<_> =
            order.iter().map(|(key, _)| key.constant(rng, self.rows, false)).collect();
        let beyond = |direction: usize| if direction < 2 { ">" } else { "<" };
        if rng.random() {
            let names: Vec<_> = order.iter().map(|(key, _)| key.name.as_str()).collect();
            let mut sides =
                [format!("({}, id)", names.join(", ")), format!("({}, 70)", values.join(", "))];
            if rng.random() {
                sides = [format!("({})", names.join(", ")), format!("({})", values.join(", "))];
            }
            sides.rotate_left(rng.random_ratio(1, 5).into());
            return format!(
                "{} {}{} {}",
                sides[0],
                beyond(order[0].1),
                pick(rng, &["", "="]),
                sides[1]
            );
        }
        order.iter().zip(&values).rfold(
            "id > 70".to_owned(),
            |rest, ((Column { name, .. }, direction), value)| {
                format!("({name} {} {value} OR {name} = {value} AND {rest})", beyond(*direction))
            },
        )
    }

    pub(super) fn any_of(&self, rng: &mut Rng, depth: u32) -> String {
        let part = |rng: &mut Rng| match rng.random_range(0..16) {
            0 => "id % 2 = 0".to_owned(),
            1 if depth > 0 => self.any_of(rng, depth - 1),
            2..8 => self.keys[self.groups].condition(rng, self.rows, 2),
            _ => pick(rng, &self.keys).condition(rng, self.rows, 6),
        };
        let arm = |rng: &mut Rng| {
            (0..pick(rng, &[1, 1, 2])).map(|_| part(rng)).collect::<Vec<_>>().join(" AND ")
        };
        format!(
            "({})",
            (0..pick(rng, &[2, 2, 3])).map(|_| arm(rng)).collect::<Vec<_>>().join(" OR ")
        )
    }
}
