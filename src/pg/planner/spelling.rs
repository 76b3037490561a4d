//! A query's expressions, as the keys and the predicate of a CREATE INDEX.

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::clause::{Expr, OperatorCall};
use super::table::Table;
use crate::pg::boundary::server;
use crate::pg::{downcast, installation, string};

/// An expression of more parts than this is not worth an index, and is not read to its end.
const MOST_PARTS: usize = 40;

impl<'p> Expr<'p> {
    /// Its SQL, with names quoted. `None` unless an index of the table could hold it.
    pub fn sql_in_index(self, table: Table<'p>) -> Option<String> {
        use NodeTag::{
            T_Aggref, T_AlternativeSubPlan, T_GroupingFunc, T_Param, T_PlaceHolderVar, T_SubPlan,
            T_WindowFunc,
        };
        let foreign = [
            T_Aggref,
            T_AlternativeSubPlan,
            T_GroupingFunc,
            T_Param,
            T_PlaceHolderVar,
            T_SubPlan,
            T_WindowFunc,
        ];
        let (mut parts, mut fits) = (0, self.refers_to(table));
        self.walk(|part| {
            parts += 1;
            fits &= parts <= MOST_PARTS
                && !foreign.contains(&part.node().type_)
                && part.column_number().is_none_or(|number| number > 0 && part.refers_to(table));
            fits
        });
        // SAFETY: the copy reads only the table, which is given the number that the context has for it.
        unsafe {
            if !fits
                || server!(contain_mutable_functions(self.raw))
                || server!(expression_returns_set(self.raw))
            {
                return None;
            }
            let copy = self.copy();
            server!(ChangeVarNodes(copy, table.node().relid as i32, 1, 0));
            let context =
                server!(deparse_context_for(server!(get_rel_name(table.oid())), table.oid()));
            Some(string(server!(deparse_expression(copy, context, false, false))))
        }
    }

    /// The input type of our default operator class for it, if there is one, and its collation.
    pub fn key_class(self) -> Option<(Oid, Oid)> {
        // SAFETY: these only read the catalogs.
        unsafe {
            let class = server!(GetDefaultOpClass(self.type_oid(), installation::access_method()?));
            (class != Oid::INVALID)
                .then(|| (server!(get_opclass_input_type(class)), server!(exprCollation(self.raw))))
        }
    }

    /// The bytes that its values take on average.
    pub fn width(self, table: Table<'p>) -> f64 {
        // SAFETY: these only read the catalogs.
        unsafe {
            let known = self
                .column_number()
                .map(|number| server!(get_attavgwidth(table.oid(), number)))
                .filter(|&it| it > 0);
            known
                .unwrap_or_else(|| server!(get_typavgwidth(self.type_oid(), self.type_modifier())))
                .into()
        }
    }

    /// The n of `$n`.
    pub fn parameter_number(self) -> Option<usize> {
        // SAFETY: the node is read as what its tag says.
        let parameter = unsafe { downcast::<pg_sys::Param, _>(self.raw, NodeTag::T_Param) }?;
        (parameter.paramkind == pg_sys::ParamKind::PARAM_EXTERN)
            .then_some(parameter.paramid as usize)
    }
}

impl OperatorCall<'_> {
    pub fn name(&self) -> String {
        // SAFETY: the operator exists.
        unsafe { string(server!(get_opname(self.operator))) }
    }
}
