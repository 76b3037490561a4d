//! Scans in no order, for clauses that PostgreSQL does not match with the index by itself.

use pgrx::pg_sys;

use super::alternatives::ClauseReader;
use super::bitmaps::MANY_ROWS;
use super::clauses::Clause;
use super::describe::full_scan;
use super::probe::Probe;
use crate::pg::compat;
use crate::pg::planner::{Formula, IndexInfo, Parameters, Path, Restriction};

pub struct Unordered<'p> {
    probe: Probe<'p>,
    /// `None` stands for the scan that applies no join clause.
    parameters: Vec<Option<Parameters<'p>>>,
}

impl<'p> Unordered<'p> {
    /// This tells PostgreSQL of the parameters, so that their row counts can be corrected with the others.
    pub fn find(index: IndexInfo<'p>) -> Option<Self> {
        let table = index.table();
        let is_unmatched = |&it: &Restriction<'p>| {
            Clause::read(index, it).is_none() && !is_matched_by_postgres(index, it)
        };
        let own: Vec<_> = index.testable_restrictions().filter(is_unmatched).collect();
        let joins: Vec<_> = table
            .join_restrictions()
            .filter(|&it| index.may_test(it))
            .filter(is_unmatched)
            .collect();
        let probe = (own.len() + joins.len() > 0).then(|| Probe::open(index))??;
        let read = |it| ClauseReader::new(index, &probe.layout).read(it);

        let mut parameters =
            Vec::from_iter(own.into_iter().any(|it| read(it).is_some()).then_some(None));
        // An OR of several wide arms is seldom worth starting for each row of another table.
        for join in
            joins.into_iter().filter(|&it| read(it).is_some_and(|it| it.main_arm().is_some()))
        {
            let needed = join.parameters_for(table);
            parameters.extend(Some(needed).filter(|it| it.is_some() && !parameters.contains(it)));
        }
        Some(Self { probe, parameters })
    }

    pub fn add_paths(self) {
        for parameters in self.parameters {
            let joins: Vec<_> = parameters.into_iter().flat_map(Parameters::restrictions).collect();
            let (scan, _) = full_scan(self.probe.info, &self.probe.layout, &joins);
            if scan.has_conditions() {
                let path = scan.into_path_with(parameters);
                let bitmap = (path.rows() >= MANY_ROWS).then(|| path.through_bitmap());
                [path].into_iter().chain(bitmap).for_each(Path::add);
            }
        }
    }
}

/// For a clause that is no comparison. Before 16, PostgreSQL takes `WHERE flag` only for its own operator families.
fn is_matched_by_postgres(index: IndexInfo<'_>, restriction: Restriction<'_>) -> bool {
    !restriction.is_or()
        && match restriction.formula() {
            Formula::NullTest { .. } => true,
            Formula::Flag(_) => {
                compat::MATCHES_ANY_BOOLEAN_FAMILY || !index.key_types().contains(&pg_sys::BOOLOID)
            }
            _ => false,
        }
}
