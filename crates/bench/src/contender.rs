//! The indexes that compete.

use std::time::Instant;

use anyhow::Result;
use threesided_harness::Session;
use threesided_model::page_counts::Bound;

/// What a query must look like to suit an index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Plain,
    /// Top-k by `<->`, as `btree_gist` needs.
    Distance,
    /// Conditions on `tstzrange(x, y)`.
    Range,
    /// Conditions on [`CUBE_OF_ROW`], or on `plane(x, y)`.
    Spatial,
    /// Top-k with a search condition that every row passes, as ParadeDB needs.
    Search,
}

macro_rules! cube_of_row {
    () => {
        "cube(ARRAY[z, date_part('epoch', x AT TIME ZONE 'UTC'), y])"
    };
}
pub const CUBE_OF_ROW: &str = cube_of_row!();

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Contender {
    pub name: &'static str,
    suffix: &'static str,
    pub definition: &'static str,
    pub dialect: Dialect,
}

const fn contender(
    name: &'static str,
    suffix: &'static str,
    definition: &'static str,
    dialect: Dialect,
) -> Contender {
    Contender { name, suffix, definition, dialect }
}

pub const THREESIDED: Contender =
    contender("threesided", "threesided", "threesided (x, y)", Dialect::Plain);
pub const BTREE_XY: Contender = contender("B-tree (x, y)", "xy", "btree (x, y)", Dialect::Plain);
pub const BTREE_YX: Contender = contender("B-tree (y, x)", "yx", "btree (y, x)", Dialect::Plain);
pub const BRIN: Contender =
    contender("BRIN", "brin", "brin (x, y) WITH (pages_per_range = 16)", Dialect::Plain);
pub const GIST: Contender = contender("GiST", "gist", "gist (x, y)", Dialect::Distance);
pub const RANGE_GIST: Contender = contender(
    "range GiST",
    "range_gist",
    "gist (tstzrange(x, y, '[]')) INCLUDE (x, y)",
    Dialect::Range,
);
pub const RANGE_SPGIST: Contender = contender(
    "range SP-GiST",
    "range_spgist",
    "spgist (tstzrange(x, y, '[]')) INCLUDE (x, y)",
    Dialect::Range,
);

pub const PARADEDB: Contender =
    contender("ParadeDB", "bm25", "bm25 (id, x, y) WITH (key_field = 'id')", Dialect::Search);

pub const EMPST: Contender =
    contender("empst", "empst", "threesided (x, y) WITH (upper = empst)", Dialect::Plain);
pub const EXPONENTIAL: Contender = contender(
    "exponential",
    "exponential",
    "threesided (x, y) WITH (upper = exponential)",
    Dialect::Plain,
);

pub const SLABS: Contender =
    contender(THREESIDED.name, "slabs", "threesided (z, x, y) WITH (slabs = on)", Dialect::Plain);
pub const NO_SLABS: Contender =
    contender("no slabs", "plain", "threesided (z, x, y)", Dialect::Plain);
pub const BTREE_ZXY: Contender =
    contender("B-tree (z, x, y)", "zxy", "btree (z, x, y)", Dialect::Plain);
pub const BTREE_XZY: Contender =
    contender("B-tree (x, z, y)", "xzy", "btree (x, z, y)", Dialect::Plain);
pub const BTREE_YXZ: Contender =
    contender("B-tree (y, x, z)", "yxz", "btree (y, x, z)", Dialect::Plain);
pub const GIST_ZXY: Contender = contender(GIST.name, "gist", "gist (z, x, y)", Dialect::Distance);
pub const CUBE: Contender = contender(
    "cube GiST",
    "cube",
    concat!("gist (", cube_of_row!(), ") INCLUDE (z, x, y)"),
    Dialect::Spatial,
);

pub const BOXES: Contender =
    contender(THREESIDED.name, "boxes", "threesided (x, y) WITH (sides = 4)", Dialect::Plain);
pub const THREE_SIDES: Contender = Contender { name: "sides = 3", ..THREESIDED };
pub const POINT_GIST: Contender =
    contender("point GiST", "point_gist", "gist (plane(x, y)) INCLUDE (x, y)", Dialect::Spatial);
pub const POINT_SPGIST: Contender = contender(
    "point SP-GiST",
    "point_spgist",
    "spgist (plane(x, y)) INCLUDE (x, y)",
    Dialect::Spatial,
);

/// Not indexes, but columns of the results all the same.
pub const FLOOR: &str = "floor";
pub const CHOSEN: &str = "planner's choice";
pub const BOTH_BTREES: &str = "both B-trees";
pub const PLAIN_SQL: &str = "window function";

impl Contender {
    /// If it is ours and promises one.
    pub fn page_bound(&self) -> Option<Bound> {
        let is_plain = [THREESIDED, EMPST, EXPONENTIAL].contains(self);
        let others =
            [(SLABS, Bound::SLABS), (BOXES, Bound::BOXES)].into_iter().find(|it| it.0 == *self);
        is_plain.then_some(Bound::BUILT).or(others.map(|it| it.1))
    }

    /// The table that the index is on. SP-GiST degenerates into a list when its input is in order,
    /// so it gets a shuffled copy.
    pub fn table(&self, table: &str) -> String {
        if [RANGE_SPGIST, POINT_SPGIST].contains(self) {
            format!("{table}_shuffled")
        } else {
            table.to_owned()
        }
    }

    pub fn index(&self, table: &str) -> String {
        format!("{table}_{}", self.suffix)
    }

    /// Returns the seconds that it took.
    pub fn build(&self, session: &mut Session, table: &str) -> Result<f64> {
        let own = self.table(table);
        if own != table {
            session
                .run(&format!("CREATE TABLE {own} AS SELECT * FROM {table} ORDER BY random()"))?;
            session.run(&format!("VACUUM ANALYZE {own}"))?;
        }
        let started = Instant::now();
        session.run(&format!(
            "CREATE INDEX {} ON {own} USING {}",
            self.index(table),
            self.definition
        ))?;
        Ok(started.elapsed().as_secs_f64())
    }

    pub fn drop(&self, session: &mut Session, table: &str) -> Result<()> {
        session.run(&format!("DROP INDEX IF EXISTS {}", self.index(table)))
    }

    pub fn bytes(&self, session: &mut Session, table: &str) -> Result<f64> {
        session.number(&format!("SELECT pg_relation_size('{}')", self.index(table)))
    }
}

/// A query of PostgreSQL's own, or another spelling, that ours is measured against.
pub const CONTROL: &str = "control";
