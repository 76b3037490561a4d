//! The first rows of each group, or of each bucket of x within a group.
//!
//! The rows are divided into *pieces*, and each piece gets a short ordered scan for each *pick*. Only the
//! caller knows which entries stand for rows that count, so it says so of each hit as it asks for the next.

use std::ops::RangeInclusive;
use std::rc::Rc;

use super::passes::{Pass, Passes};
use super::steps::Steps;
use super::{Index, Scan};
use crate::data::{
    Entry, Key, Nulls, OwnedKey, Query, Result, Side, SortColumn, SortKey, Tid, Value, group,
};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{Spill, Store};
use crate::tree::kept::KeptCatalogs;
use crate::tree_set::seeker::{Seeker, Sought};
use crate::tree_set::{TreeSet, nulls};

/// Divides the values of an x that has no tails.
pub trait Buckets {
    /// The words that buckets hold. Any other value is a piece by itself.
    fn domain(&self) -> RangeInclusive<u64>;

    /// A word up to which all are in the bucket of the first. Rows that count have an x at or before the
    /// start of `words`, and at its end.
    fn end_of_first(&self, words: RangeInclusive<u64>) -> u64;
}

#[derive(Clone)]
pub struct Pick {
    pub keys: Vec<SortKey>,
    /// It goes on through the rows that tie with its last on these columns, as [`Query::tie_with`] numbers them.
    pub ties_on: Option<Vec<usize>>,
}

#[derive(Clone)]
pub struct Picking {
    /// How many group columns divide the rows. With buckets it must be all.
    pub group_columns: usize,
    pub buckets: Option<Rc<dyn Buckets>>,
    pub picks: Vec<Pick>,
    /// If there are any, each piece is [added up](super::passes) instead.
    pub passes: Vec<Pass>,
    /// Whether each piece gives its skyline instead. The picks are then the orders of y and of x, from their best ends.
    pub is_skyline: bool,
    /// A row with a NULL in one of these columns is in no piece. They are numbered as for [`Query::tie_with`], up to y.
    pub required_columns: Vec<usize>,
    /// Whether all those rows are returned, after the pieces.
    pub returns_rows_with_nulls: bool,
}

/// What a hit is to the caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It is only for the caller to judge, and is not one of the result.
    Scout,
    /// It is one of the result, if it counts. Without passes, `pass` is 0.
    Row { pass: usize },
    /// It is in the totals of its pass already. Those are complete, and one of the witnesses brings them.
    Witness { pass: usize, brings_totals: bool },
}

/// Drives a [`Scan`] from piece to piece. A row may come once for each pick.
pub struct Picker {
    picking: Picking,
    arms: Vec<Query>,
    /// The rows that are returned after the pieces.
    with_nulls: Vec<Query>,
    options: ScanOptions,
    /// The current group, and the arms within it and within the current piece.
    group: Vec<u8>,
    in_group: Vec<Query>,
    in_piece: Vec<Query>,
    /// The pieces before this key have been entered. `None` before the first.
    position: Option<OwnedKey>,
    /// The group's words of x that are left for buckets.
    span: Option<RangeInclusive<u64>>,
    /// Finds the next piece. It is made for the first.
    seeker: Option<Seeker>,
    /// Spares each piece the descent that the one before has made.
    catalogs: KeptCatalogs,
    work: Work,
    passes: Passes,
    scans: u64,
}

enum Work {
    /// `was_empty` is about the piece before.
    Moving {
        was_empty: bool,
    },
    /// Finding the least x that counts in the group, and then the greatest.
    Scouting {
        least: Option<u64>,
    },
    Picking {
        pick: usize,
        taken: usize,
        tie: Option<Query>,
    },
    Stepping(Box<Steps>),
    Adding,
    ReturningNulls,
    Done,
}

impl Picker {
    pub fn new(picking: Picking, mut arms: Vec<Query>, options: ScanOptions) -> Self {
        let mut with_nulls = Vec::new();
        for &column in &picking.required_columns {
            with_nulls.extend(arms.iter_mut().map(|arm| arm.split_off_nulls(column)));
        }
        with_nulls.retain(|arm| picking.returns_rows_with_nulls && !arm.is_empty());
        Self {
            picking,
            arms,
            with_nulls,
            options,
            group: Vec::new(),
            in_group: Vec::new(),
            in_piece: Vec::new(),
            position: None,
            span: None,
            seeker: None,
            catalogs: KeptCatalogs::default(),
            work: Work::Moving { was_empty: true },
            passes: Passes::default(),
            scans: 0,
        }
    }

    /// The role of the current hit.
    pub fn role(&self) -> Role {
        match self.work {
            Work::Scouting { .. } => Role::Scout,
            Work::Adding => self.passes.role(),
            _ => Role::Row { pass: 0 },
        }
    }

    /// The hit that [`Self::next`] has just moved to.
    pub fn current<'a, P: Spill + Clone>(&'a self, scan: &'a Scan<P>) -> &'a Hit {
        self.passes.own_hit().unwrap_or_else(|| scan.current())
    }

    /// How many entries it has added up since the last call.
    pub fn take_added(&mut self) -> u64 {
        std::mem::take(&mut self.passes.added)
    }

    /// How many scans it has started since the last call.
    pub fn take_scan_count(&mut self) -> u64 {
        std::mem::take(&mut self.scans)
    }

    /// Moves to the next hit. `counts` is about the hit before, and `rows` is how
    /// many each pick takes, which must be at least one.
    pub fn next<S: Store, P: Spill + Clone>(
        &mut self,
        scan: &mut Scan<P>,
        index: &Index<S>,
        observer: &mut impl Observer,
        mut counts: bool,
        rows: usize,
    ) -> Result<bool> {
        self.options.expected_rows = Some(rows);
        loop {
            let set = &TreeSet { kept: Some(&self.catalogs), ..index.trees() };
            let counted = (std::mem::take(&mut counts) && !matches!(self.work, Work::Adding))
                .then(|| scan.current().entry.clone());
            match (&mut self.work, counted) {
                (Work::Adding, _) => {
                    let piece = (&self.picking.passes[..], &self.in_piece[..], self.options);
                    if self.passes.next(scan, set, observer, piece)? {
                        return Ok(true);
                    }
                    self.work = Work::Moving { was_empty: !self.passes.has_matches };
                }
                (Work::Done, _) => return Ok(false),
                (Work::ReturningNulls, _) => return Ok(scan.next_in(set, observer)?.is_some()),
                (Work::Stepping(steps), counted) => {
                    let has_hit = steps.next(scan, set, observer, counted)?;
                    self.scans += std::mem::take(&mut steps.scans);
                    if has_hit {
                        return Ok(true);
                    }
                    self.work = Work::Moving { was_empty: true };
                }
                (&mut Work::Moving { was_empty }, _) => self.move_on(scan, index, was_empty)?,
                (Work::Scouting { least: least @ None }, Some(entry)) => {
                    *least = Some(entry.x);
                    self.scout(scan, index, Side::High);
                }
                (&mut Work::Scouting { least: Some(least) }, Some(entry)) => {
                    self.enter_bucket(scan, index, least..=entry.x)
                }
                (Work::Scouting { .. }, None) if scan.next_in(set, observer)?.is_some() => {
                    return Ok(true);
                }
                (Work::Scouting { .. }, None) => {
                    self.work = Work::Moving { was_empty: true };
                }
                (Work::Picking { pick, taken, tie }, counted) => {
                    let (list, ties_on) =
                        (index.shape.rank_list, &self.picking.picks[*pick].ties_on);
                    *taken += usize::from(counted.is_some());
                    if let (Some(last), Some(columns), true) = (counted, ties_on, *taken == rows) {
                        let tie = tie.insert(Query::everything(index.shape.group_columns.into()));
                        columns.iter().for_each(|&column| tie.tie_with(&last, column, list));
                    }
                    if (*taken < rows || tie.is_some())
                        && let Some(hit) = scan.next_in(set, observer)?
                        && tie.as_ref().is_none_or(|tie| tie.matches(&hit.entry, list))
                    {
                        return Ok(true);
                    }
                    match (*pick + 1, *taken == 0) {
                        (next, false) if next < self.picking.picks.len() => {
                            self.begin_pick(scan, index, next)
                        }
                        (_, was_empty) => self.work = Work::Moving { was_empty },
                    }
                }
            }
        }
    }

    fn move_on<S: Store, P: Spill + Clone>(
        &mut self,
        scan: &mut Scan<P>,
        index: &Index<S>,
        was_empty: bool,
    ) -> Result<()> {
        // Where one bucket has rows the next most often has too, and then seeking would be wasted.
        if !was_empty && let Some(words) = self.span.take() {
            self.enter_bucket(scan, index, words);
            return Ok(());
        }
        let is_one_piece = self.picking.buckets.is_none()
            && (self.picking.group_columns == 0
                || matches!(&self.arms[..], [arm] if arm.fixes_groups()));
        if is_one_piece && !self.arms.is_empty() {
            self.in_piece = std::mem::take(&mut self.arms);
            self.begin_pick(scan, index, 0);
            return Ok(());
        }
        let Some(entry) = self.seek(index, !was_empty)? else {
            self.work = if self.with_nulls.is_empty() { Work::Done } else { Work::ReturningNulls };
            let options = ScanOptions { expected_rows: None, ..self.options };
            if !self.with_nulls.is_empty() {
                scan.restart_sorted(
                    &index.shape,
                    std::mem::take(&mut self.with_nulls),
                    Vec::new(),
                    options,
                );
            }
            return Ok(());
        };
        let (parts, span) = (entry.parts(), self.span.take());
        let len =
            (0..self.picking.group_columns).map(|at| group::column(parts.group, at).len()).sum();
        let has_word =
            |words: &RangeInclusive<u64>| parts.x.tail.is_empty() && words.contains(&entry.x);
        if let Some(words) = span.filter(|words| self.group == parts.group && has_word(words)) {
            self.enter_bucket(scan, index, entry.x..=*words.end());
            return Ok(());
        }
        parts.group[..len].clone_into(&mut self.group);
        let within = |arm: &Query| arm.within_group(parts.group, self.picking.group_columns);
        self.in_group = self.arms.iter().map(within).collect();
        match self.picking.buckets.as_ref().map(|buckets| buckets.domain()) {
            Some(domain) if has_word(&domain) => {
                self.narrow_to(Value::word(entry.x), Value::word(*domain.end()));
                self.work = Work::Scouting { least: None };
                self.scout(scan, index, Side::Low);
            }
            Some(_) => {
                self.narrow_to(parts.x, parts.x);
                self.begin_pick(scan, index, 0);
            }
            None => {
                self.in_piece = std::mem::take(&mut self.in_group);
                self.position =
                    Some(Key { group: &group::successor(&self.group), ..Key::MIN }.to_owned());
                self.begin_pick(scan, index, 0);
            }
        }
        Ok(())
    }

    /// An entry of the next piece that any arm has, whether or not it counts. See [`Seeker::first_from`].
    fn seek<S: Store>(&mut self, index: &Index<S>, may_guess: bool) -> Result<Option<Entry>> {
        if self.arms.is_empty() {
            return Ok(None);
        }
        let set = &TreeSet { kept: Some(&self.catalogs), ..index.trees() };
        let seeker = match &mut self.seeker {
            Some(seeker) => seeker,
            None => {
                if self.arms.iter().any(|arm| arm.y_null) && !nulls::has_had_entries(set)? {
                    self.arms.iter_mut().for_each(|arm| arm.y_null = false);
                }
                let sought =
                    if self.picking.buckets.is_some() { Sought::Entries } else { Sought::Groups };
                self.seeker.insert(Seeker::new(&self.arms, sought, self.options))
            }
        };
        self.scans += self.arms.len() as u64;
        let from = self.position.as_ref().map_or(Key::MIN, OwnedKey::get);
        seeker.first_from(set, from, may_guess)
    }

    /// Makes these values of x, within the group, the current piece.
    fn narrow_to(&mut self, first: Value<'_>, last: Value<'_>) {
        let (start, end) = (first.to_owned(), last.to_owned().successor());
        self.in_piece.clone_from(&self.in_group);
        self.in_piece.iter_mut().for_each(|arm| arm.x.clip(&start..&end));
        self.position = Some(Key { group: &self.group, x: end.get(), tid: Tid::MIN }.to_owned());
    }

    fn buckets(&self) -> &dyn Buckets {
        self.picking.buckets.as_deref().expect("there are buckets")
    }

    /// Moves past the rest of the group's buckets.
    fn leave_buckets(&mut self) {
        let end = Value::word(*self.buckets().domain().end()).to_owned().successor();
        self.position = Some(Key { group: &self.group, x: end.get(), tid: Tid::MIN }.to_owned());
    }

    fn enter_bucket<S: Store, P: Spill + Clone>(
        &mut self,
        scan: &mut Scan<P>,
        index: &Index<S>,
        words: RangeInclusive<u64>,
    ) {
        let (first, last) = words.clone().into_inner();
        let end = self.buckets().end_of_first(words);
        self.narrow_to(Value::word(first), Value::word(end));
        if end < last {
            self.span = Some(end + 1..=last)
        } else {
            self.leave_buckets()
        }
        self.begin_pick(scan, index, 0);
    }

    fn scout<S: Store, P: Spill + Clone>(
        &mut self,
        scan: &mut Scan<P>,
        index: &Index<S>,
        side: Side,
    ) {
        let nulls = if side == Side::Low { Nulls::Last } else { Nulls::First };
        self.start(scan, index, vec![SortKey { column: SortColumn::X, side, nulls }]);
    }

    fn begin_pick<S: Store, P: Spill + Clone>(
        &mut self,
        scan: &mut Scan<P>,
        index: &Index<S>,
        pick: usize,
    ) {
        if !self.picking.passes.is_empty() {
            self.passes.enter_piece();
            self.work = Work::Adding;
            return;
        }
        if let (true, [by_y, by_x]) = (self.picking.is_skyline, &self.picking.picks[..]) {
            let arms = std::mem::take(&mut self.in_piece);
            let steps = Steps::new(arms, by_y.keys.clone(), by_x.keys.clone(), self.options);
            self.work = Work::Stepping(steps.into());
            return;
        }
        self.work = Work::Picking { pick, taken: 0, tie: None };
        self.start(scan, index, self.picking.picks[pick].keys.clone());
    }

    fn start<S: Store, P: Spill + Clone>(
        &mut self,
        scan: &mut Scan<P>,
        index: &Index<S>,
        keys: Vec<SortKey>,
    ) {
        self.scans += 1;
        scan.restart_sorted(&index.shape, self.in_piece.clone(), keys, self.options);
    }
}
