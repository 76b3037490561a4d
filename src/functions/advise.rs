//! `threesided_advise`.

use pgrx::pg_sys;

use crate::pg::{Call, TypedValue, export};
use crate::planner::advice::{self, Advice};

export!(threesided_advise = advise);

fn advise(call: Call) -> pg_sys::Datum {
    let rows = advice::advise(&call.text(0).expect("the function is strict"));
    call.returning_rows(rows.into_iter().map(|Advice { table, index, reason, cost_before }| {
        let definition = index.as_ref().map(|it| &it.definition);
        [
            table.map(TypedValue::regclass),
            definition.map(|it| TypedValue::string(&it.statement())),
            Some(TypedValue::string(&reason)),
            cost_before.map(TypedValue::double),
            index.as_ref().map(|it| TypedValue::double(it.cost)),
            index.as_ref().map(|it| TypedValue::int8(it.bytes as i64)),
            definition.map(|it| TypedValue::string(&it.key_list())),
            definition.map(|it| TypedValue::strings(&it.included_names())),
            definition.map(|it| TypedValue::strings(&it.options())),
            definition.and_then(|it| it.predicate.as_ref()).map(|it| TypedValue::string(&it.sql)),
        ]
    }))
}
