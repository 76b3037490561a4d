//! Finding the first few rows of a page in the order of key, without sorting the others.
//!
//! The rows of a page are in no order, so each must be looked at. But once enough matches are in hand, a
//! row must reach the x of the last of them, and a single test on its packed bits rules out nearly all. Builds,
//! splits and appends leave most rows in ascending order, so the search starts from the end that should win.

use super::Selector;
use super::groups::{GroupJudge, take_row};
use crate::data::{Bounds, Result, Side, compare_bytes};
use crate::page::frame::{Field, Test};
use crate::page::numbered::Group;

/// Sorting every match is as quick as looking for more rows than this.
const MOST_ROWS: usize = 128;

/// Where several groups may match, each takes two passes over the page. So only this many are tried.
const MOST_GROUPS: usize = 3;

/// Where a smaller share of the values of y can match, it is quicker to test y first.
const LEAST_SHARE_OF_Y: f32 = 0.25;

impl<'a> Selector<'a> {
    /// Leaves the first [`Self::enough_by_key`] matches in the empty `rows`, in no order and perhaps with some
    /// that follow them. Returns false, and leaves no rows, if it is better to collect every match.
    pub(super) fn collect_first(&self, side: Side, rows: &mut Vec<u16>) -> Result<bool> {
        let (page, enough) = (self.page, self.enough_by_key);
        let y_test = page.frame.column(Field::Y).test(self.y_words.min, self.y_words.max);
        let Some(y_test) = y_test.filter(|test| test.share() >= LEAST_SHARE_OF_Y) else {
            return Ok(false);
        };
        if page.len() == 0 || self.filter.mapping.is_some() {
            return Ok(false);
        }
        if self.wants_only_groups {
            return self.collect_one_of_each_group(y_test, rows).map(|()| true);
        }
        if enough > MOST_ROWS {
            return Ok(false);
        }
        if self.one_wanted_group || self.filter.fixes_groups {
            let own = Group::InRecord(self.filter.hull.start.get().group);
            let group = if self.one_wanted_group { page.group(0)? } else { own };
            return self.collect_first_of(&group, y_test, side, rows).map(|()| true);
        }
        let mut last = None;
        for _ in 0..if enough <= MOST_GROUPS { MOST_GROUPS } else { 0 } {
            last = self.next_group(last.as_deref(), side)?;
            let Some(group) = last else { return Ok(true) };
            self.collect_first_of(&group, y_test, side, rows)?;
            if rows.len() >= enough {
                return Ok(true);
            }
        }
        rows.clear();
        Ok(false)
    }

    /// The page's first wanted group from one `side`, or the first `after` another.
    fn next_group(&self, after: Option<&[u8]>, side: Side) -> Result<Option<Group<'a>>> {
        let precedes = |a: &[u8], b: &[u8]| side.orient(compare_bytes(a, b)).is_lt();
        let mut first: Option<Group> = None;
        let mut judge = GroupJudge::new(self.page, |group| {
            let leads = after.is_none_or(|after| precedes(after, group))
                && first.is_none_or(|first| precedes(group, &first))
                && self.wants_group(group);
            if leads {
                first = Some(*group);
            }
            leads
        });
        let mut unseen = 0..self.page.len();
        while let Some(row) = take_row(&mut unseen, side) {
            judge.wants(row)?;
            judge.skip_group_of(row, &mut unseen, side);
        }
        Ok(first)
    }

    /// Adds the first matches of one group to the `rows`, until those are enough.
    fn collect_first_of(
        &self,
        group: &[u8],
        y_test: Test,
        side: Side,
        rows: &mut Vec<u16>,
    ) -> Result<()> {
        let (page, x_words) = (self.page, self.x_words_of(group));
        let x = page.frame.column(Field::X);
        let Some(mut x_test) = x.test(x_words.min, x_words.max) else { return Ok(()) };
        let mut judge =
            GroupJudge::new(page, |own| compare_bytes(own, group).is_eq()).for_only(group);
        let (start, lacking) = (rows.len(), self.enough_by_key - rows.len());
        let (mut unseen, mut end, mut room) = (0..page.len(), side, lacking);
        loop {
            page.skip_to_passing(&mut unseen, x_test, end);
            let Some(row) = take_row(&mut unseen, end) else { return Ok(()) };
            if !self.one_wanted_group && !judge.wants(row)? {
                judge.skip_unwanted(row, &mut unseen, end);
                continue;
            }
            if !self.accepts_rest(row, y_test)? {
                continue;
            }
            rows.push(row as u16);
            if rows.len() - start < room {
                continue;
            }
            let word = |&row: &u16| side.view(x.get(page.row(row.into())));
            let last = word(rows[start..].select_nth_unstable_by_key(lacking - 1, word).1);
            // Rows with the same word stay, since their tails and TIDs have yet to decide.
            rows.extract_if(start + lacking.., |row| word(row) > last).for_each(drop);
            let Bounds { min, max } = x_words.starting_at(last.word(side), side.opposite());
            x_test = x.test(min, max).unwrap_or(x_test);
            // Better rows have kept coming from this end, so the best are probably at the other.
            if room > lacking {
                end = end.opposite();
            }
            room = 2 * (rows.len() - start);
        }
    }

    /// Adds a match of each group that has one. A group may get more than one.
    fn collect_one_of_each_group(&self, y_test: Test, rows: &mut Vec<u16>) -> Result<()> {
        let (page, Bounds { min, max }) = (self.page, self.x_words);
        let Some(x_test) = page.frame.column(Field::X).test(min, max) else { return Ok(()) };
        let mut judge = GroupJudge::new(page, |group| self.wants_group(group));
        let mut unseen = 0..page.len();
        loop {
            page.skip_to_passing(&mut unseen, x_test, Side::Low);
            let Some(row) = unseen.next() else { return Ok(()) };
            if judge.wants(row)? {
                if !self.accepts_rest(row, y_test)? {
                    continue;
                }
                rows.push(row as u16);
                if !page.mixes_groups() {
                    return Ok(());
                }
                judge.have_enough_of(row);
            }
            judge.skip_group_of(row, &mut unseen, Side::Low);
        }
    }

    /// Whether a row matches whose group and word of x do.
    #[inline(always)]
    fn accepts_rest(&self, row: usize, y_test: Test) -> Result<bool> {
        Ok(y_test.passes(self.page.row(row), 0)
            && !(self.skip_dead && self.page.is_dead(row))
            && (!self.needs_parts || self.accepts_parts(row)?))
    }

    /// The words of x that the task can be owed within one group.
    fn x_words_of(&self, group: &[u8]) -> Bounds {
        let mut words = self.x_words;
        if self.spills {
            let keys = [self.task.keys.start.get(), self.task.keys.end.get()];
            for (key, side) in keys.into_iter().zip(Side::BOTH) {
                if compare_bytes(key.group, group).is_eq() {
                    words = words.starting_at(key.x.word, side);
                }
            }
        }
        words
    }
}
