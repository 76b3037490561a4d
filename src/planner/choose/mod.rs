//! All policy: which of the rules' proposals PostgreSQL gets to see, and with what fallback.

pub mod bets;
pub mod bitmaps;
mod changeover;
pub mod first_rows;
pub mod joins;
pub mod parts;
pub mod rival;
pub mod veto;

use self::bets::Bet;
use self::first_rows::FirstRows;
use self::veto::Job;
use super::declined::Declined;
use super::read::Candidate;
use crate::pg::planner::{NewPath, Path, Table};

pub fn register() {
    changeover::register();
}

/// What a rule proposes for one of a table's indexes.
pub enum Proposal<'p> {
    /// Index scans that return every match, in no order.
    UnorderedScans(Vec<NewPath<'p>>),
    OrderedScan(Bet<'p>),
    FirstRows(FirstRows<'p>),
    /// One such plan for the whole table, or for each row of some other tables, or several of those.
    FirstRowsInJoin(Vec<FirstRows<'p>>),
    /// An ordered scan of only the groups that another table has, and the cost of reading that table.
    JoinedGroups(NewPath<'p>, f64),
}

/// Decides on the proposals for one table.
pub struct Chooser<'p> {
    table: Table<'p>,
    /// The result of [`Self::ordinary_scan`], once that has been asked for.
    ordinary: Option<Option<Path<'p>>>,
}

impl<'p> Chooser<'p> {
    pub fn new(table: Table<'p>) -> Self {
        Self { table, ordinary: None }
    }

    pub fn offer(
        &mut self,
        candidate: &'p Candidate<'p>,
        proposal: Proposal<'p>,
    ) -> Result<(), Declined> {
        let full = candidate.full_scan();
        let job = Job {
            index: candidate.index,
            conditions: &full.conditions,
            is_index_only: full.scan.is_index_only(),
        };
        if let Proposal::OrderedScan(bet) = &proposal {
            bet.check_rivals(&job)?;
        }
        if !matches!(proposal, Proposal::FirstRowsInJoin(_)) {
            job.check_conditions()?;
        }
        match proposal {
            Proposal::FirstRowsInJoin(plans) => {
                let place = |plan: FirstRows<'p>| {
                    Job { conditions: &plan.conditions, ..job }.check_conditions()?;
                    plan.place(self.ordinary_scan())
                };
                plans.into_iter().map(place).reduce(Result::or).unwrap_or(Ok(()))
            }
            Proposal::JoinedGroups(path, keys_cost) => {
                bets::add_for_joined_groups(candidate.index, path, keys_cost);
                Ok(())
            }
            Proposal::UnorderedScans(paths) => {
                for path in paths {
                    self.drop_filtering_scan(*path);
                    bitmaps::add_with_bitmap(path);
                }
                Ok(())
            }
            Proposal::OrderedScan(bet) => bet.place(self.ordinary_scan()),
            Proposal::FirstRows(first_rows) => first_rows.place(self.ordinary_scan()),
        }
    }

    /// PostgreSQL's own scan of our index only filters an OR. It has one descent, so under a LIMIT it would beat
    /// the `better` scan that applies the OR, even if all its first rows fail.
    fn drop_filtering_scan(&self, better: Path<'p>) {
        self.table.retain_paths(|other| {
            other.index() != better.index()
                || other.parameters() != better.parameters()
                || other.total_cost() < better.total_cost()
        });
    }

    /// The cheapest scan that reads every match. It is taken before any path that can lose a bet is added.
    fn ordinary_scan(&mut self) -> Option<Path<'p>> {
        let cheapest =
            || self.table.cheapest_scan().map(|copy| *copy).filter(|it| !it.is_disabled());
        *self.ordinary.get_or_insert_with(cheapest)
    }
}
