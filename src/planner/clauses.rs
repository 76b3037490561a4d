//! Reading the planner's clauses as conditions on an index's key columns, for estimates only.

use pgrx::pg_sys::{self, IndexOptInfo, Node, NodeTag, Oid, PlannerInfo, RestrictInfo};

use crate::pg::{self, server};
use crate::types::condition::{Comparison, Operand};

#[derive(Clone, Copy)]
pub struct Clause {
    pub info: *mut RestrictInfo,
    pub column: usize,
    pub comparison: Comparison,
    /// What the column is compared with.
    pub other: *mut Node,
    pub other_type: Oid,
    /// Whether `other` is an array, as in `= ANY`.
    pub is_array: bool,
}

impl Clause {
    /// The comparisons of a key column with something outside the table.
    ///
    /// # Safety
    /// The arguments must belong to the query being planned.
    pub unsafe fn find(
        root: *mut PlannerInfo,
        index: *mut IndexOptInfo,
        infos: impl Iterator<Item = *mut RestrictInfo>,
    ) -> Vec<Self> {
        // SAFETY: the caller's promise.
        infos.filter_map(|info| unsafe { Self::read(root, index, info) }).collect()
    }

    unsafe fn read(
        root: *mut PlannerInfo,
        index: *mut IndexOptInfo,
        info: *mut RestrictInfo,
    ) -> Option<Self> {
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let clause = (*info).clause;
            let (operator, arguments, is_array) =
                match pg::downcast::<pg_sys::OpExpr, _>(clause, NodeTag::T_OpExpr) {
                    Some(plain) => (plain.opno, plain.args, false),
                    None => {
                        let any = pg::downcast::<pg_sys::ScalarArrayOpExpr, _>(
                            clause,
                            NodeTag::T_ScalarArrayOpExpr,
                        )?;
                        any.useOr.then_some((any.opno, any.args, true))?
                    }
                };
            let mut arguments = pg::items::<Node>(arguments);
            let sides = [arguments.next()?, arguments.next()?];
            let columns = (0..(*index).nkeycolumns).flat_map(|column| [(column, 0), (column, 1)]);
            let mut columns = columns.filter(|&(_, side)| side == 0 || !is_array);
            let (column, side) = columns.find(|&(column, side)| {
                server!(match_index_to_operand(sides[side], column, index))
            })?;
            let strategy = server!(get_op_opfamily_strategy(
                operator,
                *(*index).opfamily.add(column as usize)
            ));
            let comparison = Comparison::from_strategy(strategy)?;
            let other = sides[1 - side];
            let is_outside = pgrx::is_a(other, NodeTag::T_Const)
                || !server!(bms_overlap(server!(pull_varnos(root, other)), (*(*index).rel).relids));
            let mut types = [Oid::INVALID; 2];
            server!(op_input_types(operator, &raw mut types[0], &raw mut types[1]));
            is_outside.then_some(Self {
                info,
                column: column as usize,
                comparison: if side == 0 { comparison } else { comparison.commuted() },
                other,
                other_type: types[1 - side],
                is_array,
            })
        }
    }

    /// The operand, if planning can tell it. That includes stable expressions such as `now()`.
    ///
    /// # Safety
    /// The clause must belong to `root`.
    pub unsafe fn operand(&self, root: *mut PlannerInfo) -> Option<Operand> {
        // SAFETY: the caller's promise.
        let constant = unsafe {
            pg::downcast::<pg_sys::Const, _>(self.other, NodeTag::T_Const).or_else(|| {
                pg::downcast(server!(estimate_expression_value(root, self.other)), NodeTag::T_Const)
            })?
        };
        Some(match (constant.constisnull, self.is_array) {
            (true, _) => Operand::Null,
            (false, true) => Operand::Any(constant.constvalue),
            (false, false) => Operand::Value(constant.constvalue),
        })
    }

    pub fn bounds_below(&self) -> bool {
        matches!(self.comparison, Comparison::AtLeast | Comparison::Greater | Comparison::Equal)
    }

    pub fn bounds_above(&self) -> bool {
        matches!(self.comparison, Comparison::AtMost | Comparison::Less | Comparison::Equal)
    }
}

/// PostgreSQL's own estimate, which takes the columns to be independent.
///
/// # Safety
/// The arguments must belong to the query being planned.
pub unsafe fn selectivity(
    root: *mut PlannerInfo,
    rel: *mut pg_sys::RelOptInfo,
    infos: impl Iterator<Item = *mut RestrictInfo>,
) -> f64 {
    // SAFETY: the caller's promise.
    unsafe {
        server!(clauselist_selectivity(
            root,
            pg::list(infos),
            (*rel).relid as i32,
            pg_sys::JoinType::JOIN_INNER,
            std::ptr::null_mut(),
        ))
    }
}

/// # Safety
/// `column` must be a column of the index.
pub unsafe fn column_expression(index: &IndexOptInfo, column: usize) -> *mut pg_sys::Expr {
    // SAFETY: the target list has an entry for each column.
    unsafe {
        (*pg::items::<pg_sys::TargetEntry>(index.indextlist)
            .nth(column)
            .expect("the column exists"))
        .expr
    }
}
