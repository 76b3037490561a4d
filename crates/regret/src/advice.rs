//! Whether the advisor's first index serves the queries that some index of ours serves.

use std::collections::BTreeMap;

use anyhow::Result;
use threesided_harness::Session;

use crate::measure::{Cost, measure};
use crate::queries::{Delivery, Query};
use crate::tables::SCENARIOS;
use crate::{Run, SLACK_MS, describe, show_added_index};

/// What became of one query.
pub struct Verdict {
    pub description: String,
    /// The advisor's first row.
    pub definition: Option<String>,
    pub reason: String,
    pub before: Cost,
    /// With the scenario's index, with its B-tree, and with any advised index.
    pub ours: Cost,
    pub peer: Cost,
    pub advised: Option<Cost>,
    /// With the B-tree that the advisor has named instead.
    pub btree: Option<Cost>,
}

/// Whether a query takes at most half its former time, beyond a tenth of a millisecond.
fn is_twice_as_quick(after: &Cost, before: &Cost) -> bool {
    2.0 * (after.ms + SLACK_MS) <= before.ms
}

impl Verdict {
    /// Whether the scenario's index serves the query, and neither B-tree does as well.
    pub fn wants_advice(&self) -> bool {
        let mut others = [&self.before, &self.peer].into_iter().chain(&self.btree);
        self.ours.plan.contains("using ours_")
            && others.all(|other| is_twice_as_quick(&self.ours, other))
    }

    pub fn is_served(&self) -> bool {
        self.advised.as_ref().is_some_and(|it| is_twice_as_quick(it, &self.before))
    }

    /// Whether an index was advised that is no quicker than the B-trees.
    pub fn is_needless(&self) -> bool {
        self.advised.as_ref().is_some_and(|it| it.ms >= self.before.ms.min(self.peer.ms))
    }
}

/// The statement as a user would give it to the advisor, with its values in the place of any parameters.
fn statement(query: &Query) -> String {
    match &query.delivery {
        Delivery::Plain => query.sql.clone(),
        Delivery::Cursor(_) => format!("DECLARE asked CURSOR FOR {}", query.sql),
        Delivery::Prepared(values, _) => {
            values.iter().enumerate().rev().fold(query.sql.clone(), |sql, (at, value)| {
                sql.replace(&format!("${}", at + 1), value)
            })
        }
    }
}

impl Run {
    pub fn verdicts(&self, session: &mut Session) -> Result<Vec<Verdict>> {
        let (mut verdicts, mut built) = (Vec::new(), BTreeMap::new());
        let scenarios = self.prepare(session)?.into_iter().enumerate();
        for (number, queries) in scenarios.filter(|it| SCENARIOS[it.0].beside.is_none()) {
            let table = SCENARIOS[number].table;
            for query in &queries {
                let mut with = |added| {
                    show_added_index(session, number, added).and_then(|()| measure(session, query))
                };
                let (ours, peer, before) = (with("ours")?, with("peer")?, with("nothing")?);
                let sql = format!(
                    "SELECT definition, reason FROM threesided_advise($1) WHERE relation = '{table}'::regclass LIMIT 1"
                );
                let row = session.client.query_opt(&sql, &[&statement(query)])?;
                let (definition, reason): (Option<String>, String) =
                    row.map(|it| (it.get(0), it.get(1))).unwrap_or_default();
                let mut try_out = |definition: &str| {
                    let (name, is_new) =
                        (format!("advised_{}", built.len()), !built.contains_key(definition));
                    let name = built.entry(definition.to_owned()).or_insert(name).clone();
                    if is_new {
                        session.run(&definition.replacen("INDEX", &format!("INDEX {name}"), 1))?;
                    }
                    let mut visible = session.rows(&format!(
                        "SELECT relname FROM pg_class WHERE relkind = 'i' AND relname ~ '^{table}_'"
                    ))?;
                    visible.push(name);
                    session.show_only(table, &visible).and_then(|()| measure(session, query))
                };
                let advised = definition.as_deref().map(&mut try_out).transpose()?;
                let btree =
                    reason.find("CREATE INDEX").map(|at| try_out(&reason[at..])).transpose()?;
                let description = describe(&SCENARIOS[number], query);
                verdicts.push(Verdict {
                    description,
                    definition,
                    reason,
                    before,
                    ours,
                    peer,
                    advised,
                    btree,
                });
            }
        }
        Ok(verdicts)
    }
}
