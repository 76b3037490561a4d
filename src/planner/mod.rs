//! What the extension adds to PostgreSQL's planner. It is all safe code, over the wrappers in [`crate::pg::planner`].
//!
//! This file calls the [`rules`] from PostgreSQL's hooks. `docs/architecture.md` says what each other module is for.

pub mod advice;
mod choose;
mod declined;
mod estimate;
mod read;
mod rules;
mod switch;

use std::fmt::Display;

use self::choose::Chooser;
use self::choose::veto::Job;
use self::declined::Declined;
use self::read::Candidate;
use self::read::join::RangeJoin;
use self::rules::{Propose, Rule};
use self::switch::PLANNER_HOOK;
use crate::pg::planner::hooks::{Costs, Hooks, ProposedScan, install};
use crate::pg::planner::{
    FunctionRelation, IndexInfo, Join, JoinKind, RIGHT, Stage, Table, allows_index_scans,
};
use crate::pg::{debug, installation, reserve_setting_prefix};

/// The rules for a table run in this order. Those that make an ordinary scan come first, since the
/// later ones weigh their plans against the cheapest such scan.
static RULES: [&Rule; 11] = [
    &rules::alternatives::RULE,
    &rules::ordered_scan::RULE,
    &rules::first_of_each::RULE,
    &rules::joined_groups::RULE,
    &rules::count::RULE,
    &rules::totals::RULE,
    &rules::window_count::RULE,
    &rules::skyline_stream::RULE,
    &rules::range_join::RULE,
    &rules::skyline_join::RULE,
    &rules::moving_extreme::RULE,
];

pub fn register() {
    PLANNER_HOOK.register();
    estimate::ROW_ESTIMATES.register();
    choose::register();
    RULES.iter().for_each(|rule| rule.switch.register());
    reserve_setting_prefix(c"threesided");
    install::<Planner>();
}

/// `enable_indexscan` turns off the rules that always read an index.
fn enabled_rules() -> impl Iterator<Item = &'static Rule> {
    let needs_no_index =
        |rule: &Rule| matches!(rule.propose, Propose::Join(_) | Propose::Window(_));
    RULES
        .into_iter()
        .filter(move |rule| rule.switch.is_on() && (allows_index_scans() || needs_no_index(rule)))
}

/// Tells a user who has set `client_min_messages = debug2` why a plan is missing.
fn report(plan: impl Display, index: Option<IndexInfo<'_>>, outcome: Result<(), Declined>) {
    if let Err(reason) = outcome {
        if let Some(index) = index.filter(|it| it.table().query().is_plain_trial()) {
            advice::notes::note_reason(index, reason);
        }
        debug(|| {
            let on = index.map(|it| format!(" on index \"{}\"", it.name())).unwrap_or_default();
            format!("threesided offers no {plan}{on}: {reason}")
        });
    }
}

pub struct Planner;

impl Hooks for Planner {
    fn add_table_paths(table: Table<'_>) {
        if table.query().is_trial() && !table.is_proven_empty() {
            advice::notes::note(table);
        }
        if !PLANNER_HOOK.is_on()
            || read::usable_indexes(table).next().is_none()
            || !table.is_plain()
        {
            return;
        }
        if choose::veto::is_left_to_btree(table) {
            return read::usable_indexes(table)
                .for_each(|index| report("plan", Some(index), Err(Declined::BtreeDoesAsWell)));
        }
        estimate::rows::correct(table);
        if allows_index_scans() {
            choose::bitmaps::drop_wasteful(table);
        }
        let mut chooser = Chooser::new(table);
        for rule in enabled_rules() {
            let Propose::Index(propose) = rule.propose else { continue };
            for candidate in Candidate::all(table) {
                let outcome =
                    propose(candidate).and_then(|proposal| chooser.offer(candidate, proposal));
                report(rule.switch, Some(candidate.index), outcome);
            }
        }
    }

    fn add_function_paths(function: FunctionRelation<'_>) {
        for rule in enabled_rules() {
            if let Propose::Function(propose) = rule.propose {
                report(rule.switch, None, propose(function).map(|path| path.add()));
            }
        }
    }

    fn add_join_paths(join: Join<'_>) {
        // The library is loaded by the time that an index of ours is planned, whatever the connection ran before.
        let has_index = || {
            join.inputs[RIGHT]
                .as_table()
                .is_some_and(|it| read::usable_indexes(it).next().is_some())
        };
        if !PLANNER_HOOK.is_on()
            || !(installation::is_preloaded() || join.kind != JoinKind::Inner && has_index())
        {
            return;
        }
        let range = match RangeJoin::read(join) {
            Ok(range) if installation::access_method().is_some() => range,
            other => return report("plan for a join", None, other.map(drop)),
        };
        if installation::is_preloaded() {
            estimate::join::correct(&range);
        }
        for rule in enabled_rules() {
            if let Propose::Join(propose) = rule.propose {
                report(
                    rule.switch,
                    None,
                    propose(&range).and_then(|paths| choose::joins::offer(&range, paths)),
                );
            }
        }
    }

    fn recount_loops(join: Stage<'_>) {
        estimate::rows::correct_loops(join);
    }

    fn improve_windows<'p>(input: Stage<'p>, windows: Stage<'p>) {
        for rule in enabled_rules() {
            match rule.propose {
                Propose::Window(propose) if installation::is_preloaded() => {
                    let calls = windows.query().window_calls();
                    calls.for_each(|call| report(rule.switch, None, propose(windows, call)));
                }
                Propose::Windows(propose) => report(rule.switch, None, propose(input, windows)),
                _ => {}
            }
        }
    }

    fn add_aggregation_paths<'p>(input: Stage<'p>, aggregation: Stage<'p>) {
        estimate::rows::correct_groups(input, aggregation);
        for rule in enabled_rules() {
            if let Propose::Aggregation(propose) = rule.propose {
                let outcome =
                    propose(input, aggregation).map(|path| choose::parts::offer(aggregation, path));
                report(rule.switch, None, outcome);
            }
        }
    }

    fn improve_ordered_paths(ordered: Stage<'_>) {
        choose::bets::bound_joins(ordered);
    }

    /// The scans that a rule makes have their vetoes checked when the rule's proposal is offered.
    fn cost(scan: &ProposedScan<'_>) -> Option<Costs> {
        let job = Job {
            index: scan.index,
            conditions: &scan.conditions,
            is_index_only: scan.is_index_only,
        };
        let verdict = if scan.is_from_rule { Ok(()) } else { job.check_unordered() };
        report("plain scan", Some(scan.index), verdict);
        verdict.ok()?;
        let candidate = Candidate::of(scan.index);
        candidate.note_match(scan);
        Some(estimate::cost::of_scan(candidate, scan))
    }
}
