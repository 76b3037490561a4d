//! A scan of a skyline that returns each row as it is found.

use super::{Propose, Rule};
use crate::nodes::stream::{Plan, Stream};
use crate::pg::planner::{FunctionRelation, NewNode, NewPath};
use crate::planner::declined::Declined;
use crate::planner::switch::Switch;

static SWITCH: Switch = Switch::new(
    c"threesided.enable_skyline_stream",
    c"Lets a skyline return its first rows before it has found them all.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Function(propose) };

/// The C names of the functions that return one row for each call.
const SKYLINES: [&str; 2] = ["threesided_skyline", "threesided_visible"];

fn propose(function: FunctionRelation<'_>) -> Result<NewPath<'_>, Declined> {
    // A row that EvalPlanQual asks for again must come from a stored result, and a join reads a stored
    // result again more cheaply.
    if function.may_be_rechecked() || function.may_be_read_again() {
        return Err(Declined::ResultIsReadAgain);
    }
    let is_skyline = function.symbol().is_some_and(|symbol| SKYLINES.contains(&symbol.as_str()));
    let call = is_skyline.then(|| function.plain_call()).flatten();
    let (call, stored) = call.zip(function.function_scan()).ok_or(Declined::NotASkyline)?;

    let mut node = NewNode::default();
    let plan = Plan { call: node.expression(call) };
    let mut path = node.instead_of::<Stream>(function, stored, &plan);
    path.set_costs(0.0, stored.total_cost());
    Ok(path)
}
