//! `threesided_info`, which reads only the metapage.

use pgrx::pg_sys;
use threesided_core::{FORMAT_VERSION, Shape};

use super::family::members_in_reach;
use super::target::{Target, may_inspect};
use crate::options::{Options, name_of_covers};
use crate::pg::{Call, Relation, TypedValue, citext_equality, export};
use crate::storage::{self, Purpose};

export!(threesided_info = info);

/// One row for the index, or one for each partition or child.
fn info(call: Call) -> pg_sys::Datum {
    let target = Target::open(call.oid(0).expect("the function is strict"), may_inspect);
    call.returning_rows(members_in_reach(&target, "threesided_info").map(|member| {
        let index = member.index.get();
        let shape = storage::open(index, Purpose::Scan(std::ptr::null_mut())).shape;
        let reasons = reasons_to_reindex(index, &shape);
        [
            Some(TypedValue::regclass(index.oid())),
            Some(TypedValue::int4(shape.format_version as i32)),
            Some(TypedValue::string(name_of_covers(shape.covers))),
            Some(TypedValue::int4(rank_columns(&shape) as i32)),
            Some(TypedValue::int4(sides(shape.has_boxes()))),
            Some(TypedValue::boolean(shape.slabs.tiers > 0)),
            Some(TypedValue::string(shape.upper.name())),
            Some(TypedValue::boolean(!reasons.is_empty())),
            (!reasons.is_empty()).then(|| TypedValue::string(&reasons.join("; "))),
        ]
    }))
}

fn rank_columns(shape: &Shape) -> usize {
    shape.rank_list.len() + 1
}

fn sides(has_boxes: bool) -> i32 {
    if has_boxes { 4 } else { 3 }
}

fn reasons_to_reindex(index: Relation, shape: &Shape) -> Vec<String> {
    let (options, switch) = (Options::of(index), |is_on| if is_on { "on" } else { "off" });
    let built_and_set = [
        ("covers", [shape.covers, options.covers()].map(|it| name_of_covers(it).to_owned())),
        ("rank_columns", [rank_columns(shape), options.rank_columns()].map(|it| it.to_string())),
        ("sides", [shape.boxes, options.boxes()].map(|it| sides(it.least_rows > 0).to_string())),
        ("slabs", [shape.slabs, options.slabs()].map(|it| switch(it.tiers > 0).to_owned())),
        ("upper", [shape.upper, options.upper()].map(|it| it.name().to_owned())),
    ];
    let changed = built_and_set.into_iter().filter(|(_, [built, set])| built != set);
    let mut reasons: Vec<_> = changed
        .map(|(name, [built, set])| {
            format!("{name} is set to {set}, but the index was built with {built}")
        })
        .collect();
    if shape.format_version < FORMAT_VERSION {
        reasons.push(format!(
            "the index has format {}, and a build gives format {FORMAT_VERSION}",
            shape.format_version
        ));
    }
    for column in 0..usize::from(shape.group_columns) {
        if citext_equality(index.base_type_of(column)).is_some()
            && shape.folded_groups >> column & 1 == 0
        {
            reasons.push(format!(
                "the index cannot apply = on citext column \"{}\"",
                index.column_name(column)
            ));
        }
    }
    reasons
}
