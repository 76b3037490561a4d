//! What an index's definition asks for. One that cannot be built is refused when it is given, and not at some later build.

use pgrx::pg_sys;
use threesided_core::Shape;

use crate::options::Options;
use crate::pg::ddl::Watcher;
use crate::pg::{Code, Relation, fail_with_hint, notify};
use crate::types::Layout;

/// The shape that a build with these options gives the index. Raises an error if there is none.
pub fn planned_shape(index: Relation, options: Options) -> Shape {
    let layout = Layout::planned(index, options.rank_columns());
    let y_has_tails = layout.keys[layout.y_position()].codec.has_tails();
    let plain = Shape::new(options.covers(), layout.groups().len() as u8, y_has_tails)
        .with_rank_list(layout.rank_list);
    let shape = Shape {
        upper: options.upper(),
        slabs: options.slabs(),
        boxes: options.boxes(),
        folded_groups: layout.folded_groups(),
        scales: layout.scales(),
        ..plain
    };
    if shape.slabs.tiers > 0 && shape.group_columns == 0 {
        fail_with_hint(
            Code::ERRCODE_INVALID_PARAMETER_VALUE,
            "slabs need a group column",
            "Slabs divide the column before x. Add that column, or turn the option off.",
        );
    }
    shape
}

pub struct Definitions;

impl Watcher for Definitions {
    fn created(index: Relation, from_user: bool) {
        let shape = planned_shape(index, Options::of(index));
        // A direction matters only beside those of the rank's other columns.
        let undirected = if shape.rank_list.is_empty() {
            index.key_count()
        } else {
            usize::from(shape.group_columns) + 1
        };
        if let Some(column) = (0..undirected).find(|&at| from_user && index.declared_order(at).0) {
            notify(
                format!(
                    "DESC on column \"{}\" has no effect, since it is not in a rank of several columns (see rank_columns)",
                    index.column_name(column)
                ),
                "A scan reads a single column in either direction. For an ORDER BY of several columns, list them last, and set rank_columns to their number.",
            );
        }
    }

    fn altered(index: Relation, options: *const pg_sys::bytea) {
        // SAFETY: the promise of the trait.
        let options = unsafe { Options::read(options) };
        // An earlier release may have accepted options that cannot be built. Such an index can still be renamed or moved.
        if options != Options::of(index) {
            planned_shape(index, options);
        }
    }
}
