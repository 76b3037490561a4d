//! The tables, and the indexes that are tried on them.

use std::collections::BTreeMap;

use anyhow::Result;
use threesided_harness::Session;

/// One index to add: once as ours, and once as a B-tree on the same columns.
pub struct Scenario {
    pub table: &'static str,
    pub groups: &'static [&'static str],
    pub x: &'static str,
    /// As the definition has them.
    pub rank: &'static [&'static str],
    pub predicate: Option<&'static str>,
    pub sides: u8,
    /// The number of another scenario, whose threesided index the table has from the start.
    pub beside: Option<usize>,
}

const fn plain(
    table: &'static str,
    groups: &'static [&'static str],
    x: &'static str,
    rank: &'static [&'static str],
) -> Scenario {
    Scenario { table, groups, x, rank, predicate: None, sides: 3, beside: None }
}

pub const SCENARIOS: [Scenario; 12] = [
    plain("events", &[], "at", &["score"]),
    plain("events", &[], "at", &["level"]),
    plain("events", &[], "at", &["status"]),
    plain("events", &[], "score", &["level"]),
    plain("events", &["tenant"], "at", &["grade"]),
    plain("events", &["account"], "at", &["score"]),
    Scenario { sides: 4, ..plain("events", &[], "at", &["score"]) },
    plain("jobs", &[], "at", &["priority"]),
    Scenario {
        predicate: Some("ready"),
        ..plain("jobs", &["queue"], "at", &["priority DESC", "created", "id"])
    },
    plain("stays", &[], "at", &["until"]),
    plain("stays", &["room"], "at", &["until"]),
    Scenario { beside: Some(0), ..plain("events", &["tenant"], "at", &["score"]) },
];

impl Scenario {
    pub fn y(&self) -> &'static str {
        self.rank[0].trim_end_matches(" DESC")
    }

    /// The columns that queries test and order by.
    pub fn columns(&self) -> &'static [&'static str] {
        match self.table {
            "events" => &["id", "at", "tenant", "account", "score", "level", "status", "grade"],
            "jobs" => &["id", "at", "queue", "account", "priority", "created"],
            _ => &["id", "at", "room", "account", "until"],
        }
    }

    /// What follows `ON` in CREATE INDEX.
    pub fn definition(&self, method: &str) -> String {
        let columns = [self.groups, &[self.x], self.rank].concat().join(", ");
        let options = match method {
            "threesided" => {
                format!(" WITH (rank_columns = {}, sides = {})", self.rank.len(), self.sides)
            }
            _ => String::new(),
        };
        let predicate = self.predicate.map(|it| format!(" WHERE {it}")).unwrap_or_default();
        format!("{} USING {method} ({columns}){options}{predicate}", self.table)
    }
}

/// For each table and column, typed constants that divide its values evenly.
pub type Quantiles = BTreeMap<(&'static str, &'static str), Vec<String>>;

/// Makes the tables with every scenario's two indexes, `ours_N` and `peer_N`, and then dead rows that no
/// VACUUM has removed.
pub fn load(session: &mut Session, rows: u32, seed: u64) -> Result<Quantiles> {
    session.run(&format!("SELECT setseed({})", (seed % 1000) as f64 / 1000.0))?;
    session.run(&include_str!("tables.sql").replace(":rows", &rows.to_string()))?;
    let mut quantiles = Quantiles::new();
    for (number, scenario) in SCENARIOS.iter().enumerate() {
        for (name, method) in [("ours", "threesided"), ("peer", "btree")] {
            session
                .run(&format!("CREATE INDEX {name}_{number} ON {}", scenario.definition(method)))?;
        }
        for &column in scenario.columns() {
            if quantiles.contains_key(&(scenario.table, column)) {
                continue;
            }
            let values = session.rows(&format!(
                "SELECT format('%L::%s', value, pg_typeof(value)) FROM unnest((
                     SELECT percentile_disc(ARRAY(SELECT generate_series(0, 10000) / 1e4::float8)) WITHIN GROUP (ORDER BY {column})
                     FROM {})) AS value",
                scenario.table
            ))?;
            quantiles.insert((scenario.table, column), values);
        }
    }
    session.run("VACUUM")?;
    session.run(&format!(
        "DELETE FROM events WHERE id < {rows} / 20 OR score > 0.995 AND id % 2 = 0;
         UPDATE jobs SET ready = false WHERE ready AND priority = 2 AND id < {rows} * 0.85;
         ANALYZE"
    ))?;
    Ok(quantiles)
}
