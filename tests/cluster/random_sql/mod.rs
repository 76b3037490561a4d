//! Random tables, writes and queries.

mod columns;
mod contexts;
mod no_index;
mod panels;
mod queries;
mod spellings;

use rand::Rng as _;
use rand::seq::IndexedRandom;
use threesided_model::Rng;

pub use self::columns::{Column, SETUP};
pub use self::contexts::{Context, OTHER_TABLE};

pub fn pick<T: Clone>(rng: &mut Rng, from: &[T]) -> T {
    from.choose(rng).expect("there are choices").clone()
}

/// The reverse of each is as far from the end as it is from the start.
const DIRECTIONS: [&str; 4] = ["", "NULLS FIRST", "DESC NULLS LAST", "DESC"];

/// The table `t` and its index `t_index`.
pub struct Table {
    /// The groups, x, y and the rest of the rank, in which x may recur.
    pub keys: Vec<Column>,
    pub groups: usize,
    /// How each key column is declared, as a position in [`DIRECTIONS`].
    directions: Vec<usize>,
    pub is_partial: bool,
    has_slabs: bool,
    padding: u32,
    pub rows: i32,
    /// Of x and y, if they are the ends of an interval.
    pub range_type: Option<&'static str>,
}

impl Table {
    pub fn random(rng: &mut Rng, collations: &[String]) -> Self {
        let groups = pick(rng, &[0, 0, 1, 1, 2]);
        let names = (0..groups).map(|at| format!("g{at}")).chain(["x", "y"].map(str::to_owned));
        let after_y = (0..pick(rng, &[0, 0, 0, 1, 2, 2, 4])).map(|at| format!("r{at}"));
        let column = |(at, name)| Column::random(rng, name, at < groups, collations);
        let mut keys: Vec<_> = names.chain(after_y).enumerate().map(column).collect();
        if keys.len() > groups + 2 && rng.random_ratio(1, 3) {
            let at = rng.random_range(groups + 2..keys.len());
            keys[at] = keys[groups].clone();
        }
        Self {
            groups,
            directions: keys.iter().map(|_| pick(rng, &[0, 0, 0, 1, 2, 3, 3])).collect(),
            has_slabs: groups > 0 && rng.random(),
            is_partial: rng.random_ratio(1, 8),
            padding: pick(rng, &[0, 60, if keys.len() > groups + 2 { 200 } else { 480 }]),
            rows: 0,
            range_type: None,
            keys,
        }
    }

    /// Makes x and y the ends of an interval.
    pub fn make_intervals(&mut self, rng: &mut Rng) {
        let (ends, range) = Column::ends(rng);
        self.keys.splice(self.groups.., ends);
        self.directions.truncate(self.keys.len());
        self.range_type = Some(range);
    }

    pub fn create(&self) -> String {
        let columns: String = self.columns().map(|key| key.definition() + ", ").collect();
        format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (id integer, {columns} padding text, touched integer) WITH (fillfactor = 90)"
        )
    }

    /// The key columns, each once.
    fn columns(&self) -> impl Iterator<Item = &Column> {
        let is_first = |&(at, key): &(usize, &Column)| at == self.groups || key.name != "x";
        self.keys.iter().enumerate().filter(is_first).map(|(_, key)| key)
    }

    fn names(&self) -> String {
        self.columns().map(|key| key.name.as_str()).collect::<Vec<_>>().join(", ")
    }

    pub fn create_index(&self, rng: &mut Rng) -> String {
        let keys = self
            .keys
            .iter()
            .zip(&self.directions)
            .map(|(key, &at)| format!("{} {}", key.name, DIRECTIONS[at]));
        format!(
            "CREATE INDEX t_index ON t USING threesided ({}) {} WITH (rank_columns = {}, fillfactor = {}, covers = {}, upper = {}, slabs = {}, sides = {}) {}",
            keys.collect::<Vec<_>>().join(", "),
            if self.padding > 0 { "INCLUDE (id, padding)" } else { "" },
            self.keys.len() - self.groups - 1,
            pick(rng, &[10, 10, 90, 100]),
            pick(rng, &["both", "both", "low", "high"]),
            pick(rng, &crate::UPPERS),
            self.has_slabs,
            pick(rng, &[3, 4]),
            if self.is_partial { "WHERE id % 3 <> 0" } else { "" },
        )
    }

    pub fn insert(&mut self, rng: &mut Rng, rows: i32) -> String {
        let values: String = self.columns().map(|key| key.generator(rng) + ", ").collect();
        self.rows += rows;
        format!(
            "INSERT INTO t SELECT i, {values} nullif(repeat('p', i * 7 % {}), '') FROM generate_series({}, {}) AS i",
            self.padding + 1,
            self.rows - rows + 1,
            self.rows
        )
    }

    pub fn write(&mut self, rng: &mut Rng) -> String {
        let (key, share) = (pick(rng, &self.keys), pick(rng, &[2, 5, 30]));
        match rng.random_range(0..8) {
            0 => {
                format!("DELETE FROM t WHERE {} AND id % 5 <> 0", key.condition(rng, self.rows, 1))
            }
            1 => format!("DELETE FROM t WHERE id % {share} = 1"),
            2 => format!(
                "UPDATE t SET {} = {} WHERE id % {share} = 0",
                key.name,
                key.constant(rng, self.rows, true)
            ),
            3 => format!("UPDATE t SET touched = id WHERE id % {share} = 0"),
            4 => format!("BEGIN; {}; ROLLBACK", self.insert(rng, 200)),
            5 => self.insert(rng, 150),
            _ => "VACUUM ANALYZE t".to_owned(),
        }
    }
}
