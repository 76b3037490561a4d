//! A join on inequalities, by the [range join node](crate::nodes::range_join). It needs no index.
//!
//! The node tests every pair that it returns against all the join's clauses. So the plan is right if the inequalities
//! and equalities that it searches by hold for every match, which is what [`RangeJoin::read`] ensures. It reads each
//! input once in a run, as a hash join does, so it is as right under a rescan, EvalPlanQual and row security.

use super::{Propose, Rule};
use crate::nodes::range_join::RangeJoin as Node;
use crate::nodes::range_join::plan::{ComparisonPlan, EndPlan, KeysPlan, Kind, Plan};
use crate::pg::executor::Input;
use crate::pg::installation;
use crate::pg::planner::{Expr, JoinKind, LEFT, NewNode, NewPath, RIGHT};
use crate::planner::declined::Declined;
use crate::planner::estimate::join::Work;
use crate::planner::read::join::RangeJoin;
use crate::planner::switch::Switch;

static SWITCH: Switch = Switch::new(
    c"threesided.enable_range_join",
    c"Lets a join on inequalities or intervals find its matches in a structure in memory.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Join(propose) };

fn propose<'p>(range: &RangeJoin<'p>) -> Result<Vec<NewPath<'p>>, Declined> {
    if !installation::is_preloaded() {
        return Err(Declined::NotPreloaded);
    }
    let ways = [RIGHT, LEFT].into_iter().flat_map(|built| ways_to_build(range, built, false));
    Ok(cheapest_paths(range, ways.collect()))
}

/// With the cheapest path of each input, and in parallel workers that each build the whole of one.
pub(super) fn ways_to_build<'p>(
    range: &RangeJoin<'p>,
    built: usize,
    keeps_staircase: bool,
) -> impl Iterator<Item = Work<'p>> {
    let (join, [probe, build]) =
        (range.join, [1 - built, built].map(|input| range.join.inputs[input]));
    // A worker could not tell whether another has matched a build row.
    let can_be_divided =
        join.may_run_in_worker() && (join.kind == JoinKind::Inner || built == RIGHT);
    let in_workers = probe
        .cheapest_partial_path()
        .zip(build.cheapest_path_for_worker())
        .filter(|_| can_be_divided);
    let ways = [probe.cheapest_path().zip(build.cheapest_path()), in_workers].into_iter().flatten();
    ways.map(move |paths| Work { built, paths: paths.into(), keeps_staircase })
}

/// The cheapest way for one process, and the cheapest for parallel workers.
pub(super) fn cheapest_paths<'p>(range: &RangeJoin<'p>, ways: Vec<Work<'p>>) -> Vec<NewPath<'p>> {
    let costed: Vec<_> = ways.into_iter().map(|work| (work, work.costs(range))).collect();
    let cheapest = |is_partial: bool| {
        let alike = costed.iter().filter(|it| it.0.paths[0].is_partial() == is_partial);
        let &(work, (startup, total)) = alike.min_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
        let mut path = path_of(range, work);
        // An index may have left few of the left input's rows.
        let keeps_left_rows =
            work.built == RIGHT && matches!(range.join.kind, JoinKind::Semi | JoinKind::Anti);
        let most = if keeps_left_rows { work.paths[0].rows() } else { f64::INFINITY };
        path.set_rows((range.join.rows() * work.share_of_result(range)).min(most));
        path.set_costs(startup, total);
        Some(path)
    };
    [false, true].into_iter().filter_map(cheapest).collect()
}

fn path_of<'p>(range: &RangeJoin<'p>, work: Work<'p>) -> NewPath<'p> {
    let (join, mut node) = (range.join, NewNode::default());
    let role = |input| if input == work.built { Input::Build } else { Input::Probe };
    let keys = [1 - work.built, work.built].map(|input| KeysPlan {
        equal: range
            .equalities
            .iter()
            .map(|it| (node.expression(it.values[input]), it.hashes[input]))
            .collect(),
        ends: (range.inequalities.iter())
            .map(|it| EndPlan {
                value: node.expression(it.ends[input].value),
                types: if input == LEFT { it.types } else { it.types.swapped() },
                null: it.ends[input].null,
            })
            .collect(),
        is_empty: range
            .ranges
            .and_then(|it| it[input])
            .map(|it| node.expression(it.is_empty_range())),
    });
    let equal_keys = range.equalities.iter().map(|it| it.values[work.built]);
    let mut build_keys =
        equal_keys.chain(range.inequalities.iter().map(|it| it.ends[work.built].value));
    let plan = Plan {
        kind: match join.kind {
            JoinKind::Inner => Kind::Inner,
            JoinKind::Left => Kind::Outer(role(LEFT)),
            JoinKind::Semi => Kind::Semi(role(LEFT)),
            JoinKind::Anti => Kind::Anti(role(LEFT)),
        },
        probe_columns: work.paths[0].outputs().count(),
        keys,
        comparisons: (range.inequalities.iter())
            .map(|it| ComparisonPlan { greater: role(it.greater), is_strict: it.is_strict })
            .collect(),
        condition: node.expression(Expr::all_of(join, join.clauses())),
        null_in_result: range
            .null_in_result
            .filter(|_| work.built == RIGHT)
            .map(|it| node.expression(it)),
        keeps_staircase: work.keeps_staircase,
        keys_have_parameters: build_keys.any(Expr::has_run_time_parameters),
    };
    node.joining::<Node>(join, work.paths, &plan)
}
