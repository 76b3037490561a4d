//! The index access method's callbacks.

pub mod build;
pub mod definition;
mod insert;
mod keys;
mod parallel;
pub mod predicate;
mod scan;
mod steering;
mod vacuum;
mod validate;

use pgrx::pg_sys;

use crate::options;
use crate::pg::planner::hooks::cost_function;
use crate::pg::{self, Call, Relation, compat, export};
use crate::planner::Planner;
use crate::protocol::arms;

export!(threesided_handler = handler);

fn handler(_call: Call) -> pg_sys::Datum {
    // A backend calls this when it first opens one of our indexes, which is before any scan of it runs.
    pg::heap_fetches::watch_plans();
    // SAFETY: all zeros is a valid routine, with no abilities and no callbacks.
    let routine = unsafe { pg::alloc0::<pg_sys::IndexAmRoutine>() };
    routine.type_ = pg_sys::NodeTag::T_IndexAmRoutine;
    routine.amstrategies = arms::STRATEGY as u16;
    // For DESC and NULLS in a definition. The planner hook disowns the order that this implies.
    routine.amcanorder = true;
    routine.amcanorderbyop = true;
    routine.amcanmulticol = true;
    routine.amoptionalkey = true;
    routine.amsearcharray = true;
    routine.amsearchnulls = true;
    routine.amcaninclude = true;
    routine.ampredlocks = true;
    routine.amparallelvacuumoptions = (pg_sys::VACUUM_OPTION_PARALLEL_BULKDEL
        | pg_sys::VACUUM_OPTION_PARALLEL_COND_CLEANUP) as u8;
    compat::allow_parallel_build(routine);

    routine.ambuild = Some(build::build);
    routine.ambuildempty = Some(build::build_empty);
    routine.ambuildphasename = Some(build::phase_name);
    routine.aminsert = Some(insert::insert);
    routine.ambulkdelete = Some(vacuum::bulk_delete);
    routine.amvacuumcleanup = Some(vacuum::cleanup);
    routine.amcanreturn = Some(scan::can_return);
    routine.ambeginscan = Some(scan::begin);
    routine.amrescan = Some(scan::rescan);
    routine.amgettuple = Some(scan::get_tuple);
    routine.amgetbitmap = Some(scan::get_bitmap);
    routine.amendscan = Some(scan::end);
    routine.amcostestimate = cost_function::<Planner>();
    routine.amoptions = Some(options::parse);
    routine.amvalidate = Some(validate::validate);
    std::ptr::from_mut(routine).into()
}

/// Whether an index belongs to this access method.
pub fn is_ours(index: Relation) -> bool {
    // SAFETY: a relation's routine is null or valid.
    let routine = unsafe { index.data().rd_indam.as_ref() };
    routine.and_then(|routine| routine.ambuild).is_some_and(|build| {
        std::ptr::fn_addr_eq(build, build::build as unsafe extern "C-unwind" fn(_, _, _) -> _)
    })
}
