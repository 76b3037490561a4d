//! `amcostestimate`.
//!
//! Costs are in the B-tree's terms, so that the two compare fairly: the upper levels count as
//! cached, and page reads are spread over the rows rather than charged at start-up.

use std::ptr::null_mut;

use pgrx::pg_sys::{
    self, Cost, IndexClause, IndexOptInfo, IndexPath, PlannerInfo, RestrictInfo, Selectivity,
};
use threesided_core::{Covers, Order, Side};

use super::clauses::{Clause, column_expression, selectivity};
use super::probe::Probe;
use crate::am::direction::Direction;
use crate::pg::{self, guard, server};
use crate::types;
use crate::types::condition::Comparison;

/// Covers of one side take this share of the buckets' pages.
const COVER_SHARE: f64 = 1.0 / 3.0;
/// On average a scan through covers reads this many entries for each that it wants.
const COVER_OVERHEAD: f64 = 3.0;
/// Filtering a packed entry, as a share of `cpu_operator_cost`.
const FILTER_COST: f64 = 0.1;
/// What a B-tree charges for each page on the way down, in `cpu_operator_cost`.
const DESCENT_PAGE_COST: f64 = 50.0;

/// A scan of slabs costs about as much as this many groups.
const SLAB_RANGES: f64 = 8.0;

/// What one scan is expected to do.
struct Work {
    matches: f64,
    /// Entries that meet the conditions on the groups and x.
    window: f64,
    /// Entries in the pages read.
    read: f64,
    /// Of those, the ones read before the first row comes out.
    read_first: f64,
    /// How many separate key ranges it visits.
    ranges: f64,
    entries_per_page: f64,
}

struct Estimator<'a> {
    root: *mut PlannerInfo,
    index: *mut IndexOptInfo,
    infos: Vec<*mut RestrictInfo>,
    clauses: Vec<Clause>,
    /// The side that an ordered scan starts from.
    order: Option<Side>,
    probe: Option<&'a Probe>,
}

impl Estimator<'_> {
    /// Of the entries, the share that passes the clauses chosen.
    unsafe fn share(&self, chosen: impl Fn(&Clause) -> bool) -> f64 {
        let mut infos = self
            .clauses
            .iter()
            .filter(|clause| chosen(clause))
            .map(|clause| clause.info)
            .peekable();
        // SAFETY: the clauses are the query's.
        unsafe {
            if infos.peek().is_some() {
                selectivity(self.root, (*self.index).rel, infos)
            } else {
                1.0
            }
        }
    }

    fn is_pinned(&self, column: usize) -> bool {
        self.clauses
            .iter()
            .any(|c| c.column == column && c.comparison == Comparison::Equal && !c.is_array)
    }

    /// Whether the scan can read slabs: x is bounded, and only the last group column has a range.
    fn suits_slabs(&self, x: usize) -> bool {
        // Equal hashes are a range of groups, not one.
        let is_hashed = |column: usize| self.probe.is_some_and(|it| it.layout.keys[column].hashed);
        (0..x - 1).all(|column| self.is_pinned(column) && !is_hashed(column))
            && self.clauses.iter().any(|clause| clause.column == x)
            && !self.clauses.iter().any(|clause| clause.column == x - 1 && clause.is_array)
    }

    /// How many groups the scan visits, and the share of the entries in them.
    unsafe fn groups(&self, x: usize, tuples: f64) -> (f64, f64) {
        let seeks = |clause: &Clause| {
            clause.comparison == Comparison::Equal
                || self.probe.is_none_or(|probe| probe.layout.keys[clause.column].is_in_order())
        };
        let pinned = |&column: &usize| self.is_pinned(column);
        // The pinned columns that lead narrow the key range. Later ones only choose among groups.
        let leading = (0..x).take_while(pinned).count();
        // SAFETY: the columns are the index's.
        unsafe {
            let share = self.share(|clause| clause.column < x && seeks(clause));
            let free = (leading..x).filter(|column| !pinned(column));
            let free = pg::list(free.map(|column| column_expression(&*self.index, column)));
            if free.is_null() {
                return (1.0, share);
            }
            let rows = tuples * self.share(|clause| clause.column < leading);
            let distinct = server!(estimate_num_groups(
                self.root,
                free,
                rows.max(1.0),
                null_mut(),
                null_mut()
            ));
            (
                (distinct
                    * self.share(|clause| {
                        clause.column < x && !pinned(&clause.column) && seeks(clause)
                    }))
                .max(1.0),
                share,
            )
        }
    }

    unsafe fn work(&self) -> Work {
        // SAFETY: the index and the clauses are the query's.
        unsafe {
            let index = &*self.index;
            let (y, tuples) = (index.nkeycolumns as usize - 1, index.tuples.max(1.0));
            let covers = self.probe.map_or(Covers::Both, |probe| probe.pages.shape.covers).sides();
            let slab_tiers = self.probe.map_or(0, |probe| probe.pages.shape.slabs.tiers);
            let bucket_pages = f64::from(index.pages.saturating_sub(3))
                / (1.0 + COVER_SHARE * covers.len() as f64)
                / f64::from(1 + slab_tiers);
            let entries_per_page = (tuples / bucket_pages.max(1.0)).max(1.0);

            let probed = self.probe.and_then(|probe| probe.estimate(&self.clauses));
            let matches = probed.map_or_else(
                || {
                    let all = server!(add_predicate_to_index_quals(
                        self.index,
                        pg::list(self.infos.iter().copied()),
                    ));
                    (*index.rel).tuples * selectivity(self.root, index.rel, pg::items(all))
                },
                |estimate| estimate.rows,
            );
            let (mut ranges, group_share) = self.groups(y - 1, tuples);
            if slab_tiers > 0 && self.suits_slabs(y - 1) {
                ranges = ranges.min(SLAB_RANGES);
            }
            let window =
                (tuples * group_share * self.share(|clause| clause.column == y - 1)).max(matches);

            // A side's covers serve the one bound on y that faces away from that side.
            let through = |side: Side| {
                let faces = |clause: &Clause| {
                    clause.column == y
                        && if side == Side::Low {
                            clause.bounds_above()
                        } else {
                            clause.bounds_below()
                        }
                };
                let is_only_bound = self
                    .clauses
                    .iter()
                    .all(|c| c.column != y || faces(c) && c.comparison != Comparison::Equal);
                let passed = if is_only_bound && group_share * tuples >= matches {
                    matches
                } else {
                    window * self.share(faces)
                };
                if covers.contains(&side) { passed.max(matches) } else { window }
            };
            let passed =
                self.order.map_or_else(|| through(Side::Low).min(through(Side::High)), through);
            // Each range starts and ends within a page that it shares with its neighbours.
            let edges = ((ranges - 1.0) * entries_per_page)
                .min(tuples * self.share(|clause| clause.column == 0 && y > 1));
            let mut read = (passed * COVER_OVERHEAD).min(window) + edges;
            if let (Some(estimate), None) = (probed, self.order) {
                read = read.max((estimate.pages - 12.0) * entries_per_page / 2.0);
            }
            let read_first = match self.order {
                // It walks past the entries that rank better than its first match.
                Some(_) => (passed - matches).max(0.0) + edges.min(read / COVER_OVERHEAD),
                None => 0.0,
            };
            Work {
                matches,
                window,
                read,
                read_first: read_first.min(read),
                ranges,
                entries_per_page,
            }
        }
    }

    /// How closely the table's order follows a column, from the statistics.
    unsafe fn correlation(&self, column: usize) -> f64 {
        let (mut data, mut slot) =
            (pg_sys::VariableStatData::default(), pg_sys::AttStatsSlot::default());
        let mut correlation = 0.0;
        // SAFETY: both structs are released as `selfuncs.c` releases them.
        unsafe {
            server!(examine_variable(
                self.root,
                column_expression(&*self.index, column).cast(),
                0,
                &mut data,
            ));
            if data.statsTuple.is_null() {
                return correlation;
            }
            let (kind, flags) =
                (pg_sys::STATISTIC_KIND_CORRELATION as i32, pg_sys::ATTSTATSSLOT_NUMBERS as i32);
            if server!(get_attstatsslot(
                &mut slot,
                data.statsTuple,
                kind,
                pg_sys::Oid::INVALID,
                flags,
            )) {
                correlation = f64::from(*slot.numbers);
                server!(free_attstatsslot(&mut slot));
            }
            if let Some(release) = data.freefunc {
                pg::catch(|| release(data.statsTuple));
            }
        }
        correlation
    }

    /// The correlation to report. At 1, PostgreSQL takes the matches to be next to each other in
    /// the table, but an unordered scan's are only as close as the rows of its window.
    unsafe fn locality(&self, work: &Work, random_cost: f64, sequential_cost: f64) -> f64 {
        // SAFETY: the index is the query's.
        unsafe {
            let (index, table) = (&*self.index, &*(*self.index).rel);
            let y = index.nkeycolumns as usize - 1;
            if self.order.is_some() {
                return self.correlation(y);
            }
            let rows_per_page = table.tuples.max(1.0) / f64::from(table.pages.max(1));
            let scattered = work.matches.min(table.pages.into()) * random_cost;
            let [packed, windowed] =
                [work.matches, work.window].map(|rows| rows / rows_per_page * sequential_cost);
            let gain =
                ((scattered - windowed) / (scattered - packed).max(f64::EPSILON)).clamp(0.0, 1.0);
            self.correlation(0) * gain.sqrt()
        }
    }

    /// Start-up cost, total cost, selectivity, correlation and pages.
    unsafe fn costs(&self, loops: f64) -> [f64; 5] {
        let (mut random_cost, mut sequential_cost) = (0.0, 0.0);
        // SAFETY: the index is the query's, and a backend has one thread.
        unsafe {
            let (index, work) = (&*self.index, self.work());
            server!(get_tablespace_page_costs(
                index.reltablespace,
                &mut random_cost,
                &mut sequential_cost,
            ));
            let (operator, tuple) = (pg_sys::cpu_operator_cost, pg_sys::cpu_index_tuple_cost);
            let pages = (work.read / work.entries_per_page).ceil().max(1.0);
            let mut page_cost = pages * random_cost;
            if loops > 1.0 {
                page_cost = server!(index_pages_fetched(
                    pages * loops,
                    index.pages,
                    index.pages.into(),
                    self.root,
                )) * random_cost
                    / loops;
            }
            let reading = page_cost
                + work.read * FILTER_COST * operator
                + (work.ranges - 1.0).min(pages) * DESCENT_PAGE_COST * operator;

            let levels = f64::from(index.pages.max(2)).log(400.0).ceil() + 1.0;
            let descent =
                (index.tuples.max(2.0).log2().ceil() + levels * DESCENT_PAGE_COST) * operator;
            let start = descent
                + server!(index_other_operands_eval_cost(
                    self.root,
                    pg::list(self.infos.iter().copied()),
                ));
            [
                start + reading * work.read_first / work.read.max(1.0),
                start + reading + work.matches * tuple,
                (work.matches / (*index.rel).tuples.max(1.0)).min(1.0),
                self.locality(&work, random_cost, sequential_cost),
                pages,
            ]
        }
    }
}

pub unsafe extern "C-unwind" fn estimate(
    root: *mut PlannerInfo,
    path: *mut IndexPath,
    loops: f64,
    startup_cost: *mut Cost,
    total_cost: *mut Cost,
    index_selectivity: *mut Selectivity,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: PostgreSQL passes a path of one of our indexes, and places for the results.
    unsafe {
        guard(|| {
            let index = (*path).indexinfo;
            let infos: Vec<_> = pg::items::<IndexClause>((*path).indexclauses)
                .flat_map(|clause| pg::items((*clause).indexquals))
                .collect();
            let order =
                pg::items::<pg_sys::OpExpr>((*path).indexorderbys).next().and_then(|ordering| {
                    let name = pg::downcast::<pg_sys::Const, _>(
                        pg::items::<pg_sys::Node>((*ordering).args).last()?,
                        pg_sys::NodeTag::T_Const,
                    )?;
                    match Direction::parse(types::content(name.constvalue))?.order {
                        Order::ByRank(side, _) => Some(side),
                        _ => None,
                    }
                });
            let costs = |probe: Option<&Probe>| {
                let clauses = Clause::find(root, index, infos.iter().copied());
                Estimator { root, index, infos: infos.clone(), clauses, order, probe }.costs(loops)
            };
            [*startup_cost, *total_cost, *index_selectivity, *correlation, *pages] =
                Probe::with(root, index, |probe| costs(Some(probe))).unwrap_or_else(|| costs(None));
        })
    }
}
