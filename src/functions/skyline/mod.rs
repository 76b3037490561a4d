//! `threesided_skyline` and `threesided_visible`.

mod arguments;
mod keep;
#[allow(unsafe_code, reason = "it reads slots and forms tuples")]
mod reader;
mod source;
#[allow(unsafe_code, reason = "it follows the C protocol for returning sets")]
mod stream;

use std::collections::VecDeque;

use pgrx::pg_sys::Datum;
use threesided_core::{Corner, Entry, OwnedValue, Ranges, Side};

use self::arguments::Argument;
use self::keep::Keep;
use self::source::{Search, Source};
use crate::pg::{Call, Code, TypedValue, export, fail, fail_with_hint};
use crate::types::Layout;
use crate::types::condition::{Comparison, Conditions};

export!(threesided_skyline = skyline);
export!(threesided_visible = visible);
export!(threesided_support = no_advice);

fn no_advice(_call: Call) -> Datum {
    Datum::null()
}

fn best_side(call: Call, position: usize, name: &str) -> Side {
    match call.value(position).as_ref().and_then(TypedValue::as_text) {
        Some(text) if text.eq_ignore_ascii_case(b"min") => Side::Low,
        Some(text) if text.eq_ignore_ascii_case(b"max") => Side::High,
        _ => fail_with_hint(
            Code::ERRCODE_INVALID_PARAMETER_VALUE,
            format!("{name} must be 'min' or 'max'"),
            "Say which end of the column is the better one.",
        ),
    }
}

/// The conditions of `in_group`, the call's last argument.
fn group_conditions<'a>(call: Call, source: &Source, layout: &'a Layout) -> (Conditions<'a>, Keep) {
    let mut conditions = Conditions::new(layout);
    let Some(group) = Argument::of(call, call.len() - 1, "in_group") else {
        return (conditions, Keep::all());
    };
    let keep = group.fix_group(source.index(), &mut conditions);
    (conditions, keep)
}

fn skyline(call: Call) -> Datum {
    stream::next_row(call, |source, layout| {
        let corner = Corner { x: best_side(call, 2, "x_best"), y: best_side(call, 3, "y_best") };
        let (mut conditions, mut keep) = group_conditions(call, source, layout);
        let (x, y) = (layout.x_position(), layout.y_position());
        let bounds = [
            ("x_from", x, Comparison::AtLeast),
            ("x_to", x, Comparison::AtMost),
            ("y_from", y, Comparison::AtLeast),
            ("y_to", y, Comparison::AtMost),
        ];
        for (position, (name, column, comparison)) in (4..).zip(bounds) {
            if let Some(bound) = Argument::of(call, position, name) {
                keep = keep.and(bound.bound(source.index(), column, comparison, &mut conditions));
            }
        }
        VecDeque::from([Search { query: conditions.query, corner, keep, show: Keep::all() }])
    })
}

/// A row is visible if no row at other coordinates lies in the closed rectangle between it and the
/// point. That is the skyline, towards the point, of each quadrant. Rows at the point hide nothing.
fn visible(call: Call) -> Datum {
    stream::next_row(call, |source, layout| {
        let (conditions, in_group) = group_conditions(call, source, layout);
        let axis = |position, name, column| {
            let point = Argument::of(call, position, name).unwrap_or_else(|| {
                fail(Code::ERRCODE_NULL_VALUE_NOT_ALLOWED, format!("{name} must not be null"))
            });
            [Comparison::AtMost, Comparison::Equal, Comparison::AtLeast].map(|comparison| {
                let mut half = Conditions::new(layout);
                point.restrict(source.index(), column, comparison, &mut half);
                if column == layout.x_position() { half.query.x } else { half.query.y }
            })
        };
        let [left, on_x, right] = axis(2, "x", layout.x_position());
        let [below, on_y, above] = axis(3, "y", layout.y_position());
        let query = |x: &Ranges<OwnedValue>, y: &Ranges<OwnedValue>| threesided_core::Query {
            x: x.clone(),
            y: y.clone(),
            ..conditions.query.clone()
        };

        let corner = Corner { x: Side::Low, y: Side::Low };
        let mut searches = VecDeque::from([Search {
            query: query(&on_x, &on_y),
            corner,
            keep: in_group.clone(),
            show: Keep::all(),
        }]);
        let on_axes = std::rc::Rc::new(move |entry: &Entry| {
            let parts = entry.parts();
            (on_x.contains(parts.x), entry.has_y() && on_y.contains(parts.y))
        });
        for (x, x_best) in [(&left, Side::High), (&right, Side::Low)] {
            for (y, y_best) in [(&below, Side::High), (&above, Side::Low)] {
                let (in_group, at_point, on_axes) =
                    (in_group.clone(), on_axes.clone(), on_axes.clone());
                searches.push_back(Search {
                    query: query(x, y),
                    corner: Corner { x: x_best, y: y_best },
                    keep: Keep::new(move |entry| {
                        at_point(entry) != (true, true) && in_group.allows(entry)
                    }),
                    // A row on an axis is in two quadrants, and only one reports it.
                    show: Keep::new(move |entry| {
                        let (on_x, on_y) = on_axes(entry);
                        !(on_x && x_best == Side::High || on_y && y_best == Side::High)
                    }),
                });
            }
        }
        searches
    })
}
