//! `min` and `max` over a moving window frame, in constant time for each row.
//!
//! The plan stays PostgreSQL's own. Only the aggregate is replaced, by one that [can take a row out of the
//! frame](crate::functions::extreme). That asks the original which of two values it keeps, so the result is the same.

use pgrx::pg_sys::{self, Oid};

use super::{Propose, Rule};
use crate::pg::planner::{Stage, WindowCall};
use crate::pg::{extreme, installation};
use crate::planner::declined::Declined;
use crate::planner::read::aggregates::are_public;
use crate::planner::switch::Switch;

static SWITCH: Switch = Switch::new(
    c"threesided.enable_moving_extreme",
    c"Lets min and max over a moving window frame take constant time for each row.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Window(propose) };

fn propose<'p>(windows: Stage<'p>, call: WindowCall<'p>) -> Result<(), Declined> {
    if !call.has_moving_frame() {
        return Err(Declined::FrameDoesNotMove);
    }
    let original = Oid::from(call.function());
    if call.aggregated_type().and_then(|input| extreme::chooser_of(original, input)).is_none() {
        return Err(Declined::NotAnExtreme);
    }
    // PostgreSQL evaluates the argument again as its row leaves the frame.
    if !call.expression().is_repeatable() {
        return Err(Declined::IsVolatile);
    }
    // PostgreSQL has by now made copies of the call that we cannot reach.
    if windows.query().has_set_returning_output() {
        return Err(Declined::HasSetReturningOutput);
    }
    let types = [pg_sys::ANYELEMENTOID, pg_sys::REGPROCEDUREOID];
    let moving = installation::own_function(c"threesided_extreme", &types)
        .ok_or(Declined::NeedsExtensionUpdate)?;
    if !are_public([original, moving]) {
        return Err(Declined::FunctionIsRestricted);
    }
    windows.call_moving_extreme(call, moving);
    Ok(())
}
