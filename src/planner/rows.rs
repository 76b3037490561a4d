//! Correcting the planner's row counts with what a [`Probe`] finds.

use pgrx::pg_sys::{
    self, IndexOptInfo, ParamPathInfo, Path, PlannerInfo, RelOptInfo, RestrictInfo,
};

use super::clauses::{Clause, selectivity};
use super::probe::Probe;
use crate::pg::{self, server};

/// # Safety
/// `rel` must be a base relation whose paths have just been made.
pub unsafe fn correct(root: *mut PlannerInfo, rel: *mut RelOptInfo) {
    // SAFETY: the caller's promise. A path's rows are those of its parameters, or else of the relation.
    unsafe {
        let own = pg::items::<RestrictInfo>((*rel).baserestrictinfo);
        let before = (*rel).rows;
        if let Some(rows) = matching_rows(root, rel, own.clone().collect()) {
            (*rel).rows = rows;
            add_to_parents(root, rel, rows - before);
        }
        for parameters in pg::items::<ParamPathInfo>((*rel).ppilist) {
            let infos = pg::items((*parameters).ppi_clauses).chain(own.clone()).collect();
            (*parameters).ppi_rows =
                matching_rows(root, rel, infos).unwrap_or((*parameters).ppi_rows).min((*rel).rows);
        }
        for path in pg::items::<Path>((*rel).pathlist) {
            (*path).rows =
                (*path).param_info.as_ref().map_or((*rel).rows, |parameters| parameters.ppi_rows);
        }
        for path in pg::items::<Path>((*rel).partial_pathlist) {
            (*path).rows = server!(clamp_row_est((*path).rows * (*rel).rows / before.max(1.0)));
        }
        super::usable_indexes(&*rel).for_each(|index| correct_join(root, rel, index));
    }
}

/// By the index that can account for the most clauses.
unsafe fn matching_rows(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    infos: Vec<*mut RestrictInfo>,
) -> Option<f64> {
    // SAFETY: as for `correct`.
    unsafe {
        let estimates = super::usable_indexes(&*rel).filter_map(|index| {
            let clauses = Clause::find(root, index, infos.iter().copied());
            let estimate = (clauses.len() > 1)
                .then(|| Probe::with(root, index, |probe| probe.estimate(&clauses)))???;
            Some((index, clauses, estimate.rows))
        });
        let (index, clauses, rows) = estimates.max_by_key(|(_, clauses, _)| clauses.len())?;
        // A partial index has already applied the clauses that its predicate implies.
        let implied = |info: *mut RestrictInfo| {
            !(*index).indpred.is_null()
                && server!(predicate_implied_by(
                    pg::list([(*info).clause]),
                    (*index).indpred,
                    false
                ))
        };
        let others = infos
            .iter()
            .copied()
            .filter(|&info| !clauses.iter().any(|clause| clause.info == info) && !implied(info));
        Some(server!(clamp_row_est(rows.min((*rel).tuples) * selectivity(root, rel, others))))
    }
}

/// A partitioned table's rows were summed before its partitions were corrected.
unsafe fn add_to_parents(root: *mut PlannerInfo, mut rel: *mut RelOptInfo, rows: f64) {
    // SAFETY: a member relation has a link to its parent, which is a base relation too.
    unsafe {
        while (*rel).reloptkind == pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL {
            let link = *(*root).append_rel_array.add((*rel).relid as usize);
            rel = server!(find_base_rel(root, (*link).parent_relid as i32));
            (*rel).rows = server!(clamp_row_est((*rel).rows + rows));
        }
    }
}

/// A join's size comes from the selectivity cached in each clause, so that is what we set.
unsafe fn correct_join(root: *mut PlannerInfo, rel: *mut RelOptInfo, index: *mut IndexOptInfo) {
    // SAFETY: as for `correct`.
    unsafe {
        let joins = Clause::find(root, index, pg::items((*rel).joininfo));
        let &[a, b] = &joins[..] else { return };
        if !server!(bms_equal((*a.info).clause_relids, (*b.info).clause_relids)) {
            return;
        }
        // The groups are estimated apart, so the share wanted is that within one group.
        let Some(Some(share)) = Probe::with(root, index, |probe| probe.share_of_group(&a, &b))
        else {
            return;
        };
        for clause in [a, b] {
            let each = share.clamp(1e-12, 1.0).sqrt();
            ((*clause.info).norm_selec, (*clause.info).outer_selec) = (each, each);
        }
    }
}
