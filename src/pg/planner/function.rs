//! A function in FROM.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomPath, FuncExpr, NodeTag, RelOptInfo};

use super::query::Query;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::memory::alloc0;
use crate::pg::report::string;
use crate::pg::{downcast, items, list, streaming};

wrapper!(FunctionRelation(RelOptInfo));

impl FunctionRelation<'_> {
    /// Its call, if that is all there is, and returns rows of a named type.
    fn plain_call(self) -> Option<*mut FuncExpr> {
        // SAFETY: a function's entry lists its calls.
        unsafe {
            let entry = &**(*self.root).simple_rte_array.add(self.node().relid as usize);
            let mut functions = items::<pg_sys::RangeTblFunction>(entry.functions);
            let only =
                functions.next().filter(|_| functions.next().is_none() && !entry.funcordinality)?;
            let call = downcast::<FuncExpr, _>((*only).funcexpr, NodeTag::T_FuncExpr)?;
            (server!(get_typtype(call.funcresulttype)) as u8 == pg_sys::TYPTYPE_COMPOSITE)
                .then_some(call)
        }
    }

    /// The C symbol behind a plain call of a function that has a support function.
    pub fn symbol(self) -> Option<String> {
        let (call, mut library, mut symbol) = (self.plain_call()?, null_mut(), null_mut());
        // SAFETY: the function exists, and the other arguments are outputs.
        unsafe {
            (server!(get_func_support((*call).funcid)) != pg_sys::Oid::INVALID).then_some(())?;
            server!(fmgr_symbol((*call).funcid, &mut library, &mut symbol));
            (!library.is_null()).then(|| string(symbol))
        }
    }

    /// Whether EvalPlanQual may ask for one of its rows again.
    pub fn may_be_rechecked(self) -> bool {
        // SAFETY: the query is being planned.
        unsafe { !(*self.root).rowMarks.is_null() }
    }

    /// Whether it may be the inner side of a join that reads the same result again.
    pub fn may_be_read_again(self) -> bool {
        // SAFETY: the query is being planned.
        unsafe { Query::of(self.root) }.has_joins() && self.node().lateral_relids.is_null()
    }

    /// Adds the [`streaming`] scan of a plain call, at the Function Scan's cost less its start-up.
    pub fn add_streaming_path(self) {
        // SAFETY: the relation's paths have just been made.
        unsafe {
            let stored = items::<pg_sys::Path>(self.node().pathlist).next();
            let (Some(call), Some(stored)) = (self.plain_call(), stored) else { return };
            let path = alloc0::<CustomPath>();
            path.path = pg_sys::Path {
                type_: NodeTag::T_CustomPath,
                pathtype: NodeTag::T_CustomScan,
                startup_cost: 0.0,
                ..*stored
            };
            (path.custom_private, path.methods) = (list([call]), streaming::path_methods());
            server!(add_path(self.raw, &raw mut path.path));
        }
    }
}
