//! A function in FROM.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, FuncExpr, NodeTag, RelOptInfo};

use super::any_path::Path;
use super::clause::{Expr, Restriction, from_list};
use super::query::Query;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::report::string;
use crate::pg::{downcast, items};

wrapper!(FunctionRelation(RelOptInfo));

impl<'p> FunctionRelation<'p> {
    /// Its call, if that is all there is, and returns rows of a named type.
    pub fn plain_call(self) -> Option<Expr<'p>> {
        // SAFETY: a function's entry lists its calls.
        unsafe {
            let entry = &**(*self.root).simple_rte_array.add(self.node().relid as usize);
            let mut functions = items::<pg_sys::RangeTblFunction>(entry.functions);
            let only =
                functions.next().filter(|_| functions.next().is_none() && !entry.funcordinality)?;
            let call = downcast::<FuncExpr, _>((*only).funcexpr, NodeTag::T_FuncExpr)?;
            (server!(get_typtype(call.funcresulttype)) as u8 == pg_sys::TYPTYPE_COMPOSITE)
                .then(|| Expr::new(self.root, (*only).funcexpr))
        }
    }

    /// The C symbol behind a plain call of a function that has a support function.
    pub fn symbol(self) -> Option<String> {
        let call = self.plain_call()?.raw.cast::<FuncExpr>();
        let (mut library, mut symbol) = (null_mut(), null_mut());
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

    /// The path that PostgreSQL has made for it.
    pub fn function_scan(self) -> Option<Path<'p>> {
        // SAFETY: the list is the relation's.
        unsafe { items(self.node().pathlist).next().map(|raw| Path::new(self.root, raw)) }
    }

    /// The columns of its result that the query reads or tests, each once. The whole row counts as one.
    pub(super) fn used_columns(self) -> Vec<Expr<'p>> {
        let (relation, mut used) = (self.node(), Vec::<Expr<'p>>::new());
        // SAFETY: the lists are the relation's, and `columns` finds only variables.
        unsafe {
            let joins =
                items::<pg_sys::ParamPathInfo>(relation.ppilist).map(|it| (*it).ppi_clauses);
            let clauses =
                joins.chain([relation.baserestrictinfo]).flat_map(|it| from_list(self.root, it));
            let target = Expr::new(self.root, (*relation.reltarget).exprs.cast());
            for column in
                clauses.map(Restriction::expression).chain([target]).flat_map(Expr::columns)
            {
                let is_own = (*column.raw.cast::<pg_sys::Var>()).varno as u32 == relation.relid;
                if is_own && !used.iter().any(|it| it.equals(column)) {
                    used.push(column);
                }
            }
        }
        used
    }
}
