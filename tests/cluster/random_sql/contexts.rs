//! Random queries inside the things that the executor rescans or shares.

use rand::Rng as _;
use threesided_model::Rng;

use super::{Table, pick};

/// The table that the queries join to. Each `n` from 0 to 4 has a fifth of the values of `v`.
pub const OTHER_TABLE: &str = "DROP TABLE IF EXISTS u;
    CREATE TABLE u AS SELECT v % 5 AS n, v FROM generate_series(0, 499) AS v; CREATE INDEX ON u (v); ANALYZE u";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Context {
    Lateral,
    Subplan,
    CorrelatedCte,
    RecursiveTerm,
    UnionAll,
    MergeJoin,
    Summary,
}

impl Context {
    pub const ALL: [Self; 7] = [
        Self::Lateral,
        Self::Subplan,
        Self::CorrelatedCte,
        Self::RecursiveTerm,
        Self::UnionAll,
        Self::MergeJoin,
        Self::Summary,
    ];
}

/// The rows that a correlated query is run for. The last two runs have the same parameter.
const RUNS: &str = "unnest(ARRAY[0, 3, 1, 1]) AS run (k)";

impl Table {
    /// Gives some rows a value that only the index compresses, and some one that the table stores out of line.
    /// It also adds a partial index that only a join clause makes usable.
    pub fn prepare_for_contexts(&self, rng: &mut Rng) -> String {
        let index = self.create_index(rng).replace("t_index", "t_index_of_touched");
        let index = index.trim_end_matches("WHERE id % 3 <> 0");
        format!(
            "ALTER TABLE t ALTER padding SET STORAGE EXTERNAL;
             UPDATE t SET padding = repeat('q', 600 + id % 2 * 2500) WHERE id % 23 = 0;
             UPDATE t SET touched = id WHERE id % 2 = 0;
             DROP INDEX IF EXISTS t_index_of_touched; {index} WHERE touched IS NOT NULL; ANALYZE t"
        )
    }

    /// A condition that no index applies, which depends on the outer value `k`.
    fn correlated_filter(rng: &mut Rng) -> &'static str {
        pick(
            rng,
            &[
                "(t.id + k) % 7 < 2",
                "(t.id + k) % 61 = 0",
                "t.id % 5 = (SELECT k)",
                "k <> 3 AND t.id % 5 > 1",
                "t.id % 500 NOT IN (SELECT v FROM u WHERE n <> k)",
                "t.id % 500 > (SELECT max(v) - 99 FROM u WHERE n = k AND v > t.id % 3)",
                "EXISTS (SELECT FROM u WHERE v = t.id % 500 AND n = k)",
            ],
        )
    }

    /// A query for the first rows of `source` in a random order. Its last column is the row's id.
    fn first_rows(&self, source: &str, filter: &str, rng: &mut Rng) -> String {
        let output =
            pick(rng, &["x", "md5(ROW(y, padding)::text)", "length(padding)", "touched + 1"]);
        format!(
            "SELECT {output} AS shown, t.id FROM {source} WHERE {} AND {filter} ORDER BY {}, t.id LIMIT {}",
            self.few_conditions(rng),
            self.order_by(rng),
            pick(rng, &["1", "7", "40", "5 OFFSET 30"])
        )
    }

    /// Rows that tie on the order and have the same columns, which a changeover must count rightly.
    fn tied_rows(&self, filter: &str, rng: &mut Rng) -> String {
        format!(
            "SELECT r::text FROM (SELECT y, {} FROM t WHERE {} AND {filter} ORDER BY {} FETCH FIRST 40 ROWS WITH TIES) AS r ORDER BY 1",
            pick(rng, &["1", "padding", "t.id % 2"]),
            self.few_conditions(rng),
            self.order_by(rng)
        )
    }

    /// Its rows and their order are fully determined.
    pub fn query_in(&self, context: Context, rng: &mut Rng) -> String {
        let (filter, joined) = (Self::correlated_filter(rng), "t JOIN u AS o ON o.v = t.id % 700");
        let source = pick(rng, &["t", "t", joined]);
        match context {
            Context::Lateral => {
                let inner = match rng.random_ratio(1, 3) {
                    true => self.tied_rows(filter, rng),
                    false => self.first_rows(source, filter, rng),
                };
                format!("SELECT * FROM {RUNS}, LATERAL ({inner}) AS found")
            }
            Context::Subplan => format!(
                "SELECT k, ARRAY(SELECT id FROM ({}) AS found) FROM {RUNS}",
                self.first_rows(source, filter, rng)
            ),
            Context::CorrelatedCte => format!(
                "SELECT * FROM {RUNS}, LATERAL (WITH c AS MATERIALIZED (SELECT v FROM u WHERE n = k) {}) AS found",
                self.first_rows("t JOIN c ON v = t.id % 500", "(t.id + k) % 3 > 0", rng)
            ),
            Context::RecursiveTerm => format!(
                "WITH RECURSIVE r (k, last) AS (SELECT 0, 0 UNION ALL (
                     SELECT k + 1, t.id FROM r JOIN t ON (t.id + last) % 37 = 1 WHERE k < 4 AND t.id % 5 > 0 AND {} ORDER BY {}, t.id LIMIT 1))
                 SELECT * FROM r ORDER BY k",
                self.few_conditions(rng),
                self.order_by(rng)
            ),
            Context::UnionAll => {
                let arm = |touched| format!("SELECT id, {}, padding, {touched} AS touched FROM t", self.names());
                let both = format!("({} UNION ALL {}) AS t", arm("id + touched"), arm("touched + id"));
                self.first_rows(&both, "t.id % 11 < 2", rng)
            }
            Context::MergeJoin => format!(
                "SELECT t.id, other_id FROM t JOIN (SELECT id AS other_id, y AS other_y FROM t WHERE id % 9 = 0) AS o ON y = other_y {}
                 WHERE {} AND t.id % 7 < 3 ORDER BY y, t.id, other_id LIMIT 50",
                pick(rng, &["", "AND t.touched >= other_id"]),
                self.few_conditions(rng)
            ),
            Context::Summary => {
                let filtered = format!("t WHERE {} AND", pick(rng, &["(t.id + k) % 7 < 5", "t.id % 5 <> (SELECT k)", filter]));
                let summary = self.summary(rng).replacen("t WHERE", &filtered, 1);
                format!("SELECT k, found::text FROM {RUNS}, LATERAL ({summary}) AS found ORDER BY 1, 2")
            }
        }
    }

    /// A query for a cursor. Its first column differs from one FETCH to the next, and the others are fully determined.
    pub fn query_for_cursor(&self, rng: &mut Rng) -> String {
        format!(
            "SELECT statement_timestamp(), t.id, md5(ROW(y, padding)::text) FROM {} WHERE {} AND t.id % 7 < 2 ORDER BY {}, t.id {}",
            pick(rng, &["t", "t JOIN u AS o ON o.v = t.id % 700"]),
            self.few_conditions(rng),
            self.order_by(rng),
            pick(rng, &["", "LIMIT 45"])
        )
    }
}
