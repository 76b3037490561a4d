//! Estimating a query's matches and page reads from a few of the pages that it would read.

use super::companion::Companions;
use super::plan::Planner;
use super::select::Selector;
use super::task::{Replan, Step, Task, instead_of_short_cover, take_step};
use crate::data::{Filter, Order, OwnedValue, Result, Tid, Value};
use crate::page::catalog::Catalog;
use crate::page::entries::EntryPage;
use crate::store::{Shared, Store};
use crate::tree::Tree;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimate {
    pub rows: f64,
    /// What the pages that were read leave possible. `most` may be infinite.
    pub least: f64,
    pub most: f64,
    pub pages: f64,
}

impl Estimate {
    pub fn add(&mut self, other: Self, times: f64) {
        self.rows += other.rows * times;
        self.least += other.least * times;
        self.most += other.most * times;
        self.pages += other.pages * times;
    }
}

/// The pieces of a catalog that one can stand for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Stratum {
    is_catalog: bool,
    /// Whether the bounds on y show that every entry matches.
    is_full: bool,
}

/// So many pieces that all have matches suggest that the others do too.
const TELLING_SAMPLE: usize = 4;

/// Among so many pages, the two at the ends are not worth reading.
const MANY_PAGES: usize = 16;

/// Which ends of a task's range are ends of the query's, where the pieces are unlike the rest.
#[derive(Clone, Copy)]
struct Ends {
    first: bool,
    last: bool,
}

impl Ends {
    const NEITHER: Self = Self { first: false, last: false };
}

/// Exact for a few rows in a handful of pages. Otherwise it follows the two ends of the range, and
/// lets up to `breadth` of the pieces between them stand for the others of their kind. `on_match` sees one
/// match from each page read.
pub(crate) fn estimate_matches(
    tree: &Tree<'_, impl Store>,
    filter: &Filter,
    breadth: usize,
    on_match: &mut dyn FnMut(Tid),
) -> Result<Estimate> {
    let mut estimator =
        Estimator { tree, filter, on_match, page_rows: 0, companions: Companions::default() };
    estimator.estimate(&Task::whole(filter), Ends { first: true, last: true }, breadth)
}

/// The group and the x of some entry about `fraction` of the way through the tree.
pub(crate) fn sample(
    tree: &Tree<'_, impl Store>,
    mut fraction: f64,
) -> Result<Option<(Vec<u8>, OwnedValue)>> {
    let mut locked = tree.root(Shared)?;
    loop {
        let catalog = locked.catalog()?;
        let links: Vec<_> = catalog.children.iter().filter_map(|child| child.link()).collect();
        fraction *= links.len() as f64;
        let (link, level) = (links.get(fraction as usize).copied(), catalog.header.level - 1);
        fraction = fraction.fract();
        drop(locked);
        let Some(link) = link else { return Ok(None) };
        let Some(next) = tree.follow_child(link, level, Shared)? else { return Ok(None) };
        if level == 0 {
            let page = EntryPage::read(next.number, &next.page)?;
            let row = (fraction * page.len() as f64) as usize;
            if row >= page.len() {
                return Ok(None);
            }
            return page.with_parts(row, |parts| {
                (parts.x != Value::NULL).then(|| (parts.group.to_vec(), parts.x.to_owned()))
            });
        }
        locked = next;
    }
}

struct Estimator<'a, S> {
    tree: &'a Tree<'a, S>,
    filter: &'a Filter,
    on_match: &'a mut dyn FnMut(Tid),
    /// The most entries in any page so far.
    page_rows: usize,
    companions: Companions,
}

impl<S: Store> Estimator<'_, S> {
    fn estimate(&mut self, task: &Task, ends: Ends, breadth: usize) -> Result<Estimate> {
        let (tree, filter) = (self.tree, self.filter);
        if let Step::Replan(copy) = &task.step {
            let pieces = self.split(&Catalog::read(copy.number, &copy.page)?, Some(copy), task)?;
            return self.add_up(pieces, ends, breadth);
        }
        let Some(locked) = take_step(tree, task, filter, Order::Any)? else {
            return self.estimate(&task.clone().after_miss(tree, task.step.link())?, ends, breadth);
        };
        if !task.step.reads_entries() {
            let pieces = self.split(&locked.catalog()?, None, task)?;
            drop(locked);
            return self.add_up(pieces, ends, breadth);
        }
        let page = EntryPage::read(locked.number, &locked.page)?;
        if let Some(instead) = instead_of_short_cover(task, &page, filter, tree.shape.rank_list)? {
            drop(locked);
            return self.estimate(&instead, ends, breadth);
        }
        let (mut rows, typical) = self.count(&page, task)?;
        typical.into_iter().for_each(|row| (self.on_match)(page.tid(row)));
        self.page_rows = self.page_rows.max(page.len());
        drop(locked);
        // An estimate can bear a few repeats, and a companion that has just gone.
        if let Some(companion) = task.companion
            && let Some(copy) = self.companions.get(tree, companion, 1, &mut ())?
        {
            rows += self.count(&EntryPage::read(copy.link.block, &copy.page)?, task)?.0;
        }
        let rows = rows as f64;
        Ok(Estimate { rows, least: rows, most: rows, pages: 1.0 })
    }

    fn count(&self, page: &EntryPage<'_>, task: &Task) -> Result<(usize, Option<usize>)> {
        Selector::new(page, self.filter, task, Order::Any, self.tree.shape.rank_list, true)?.count()
    }

    /// The estimate for a catalog that a task has been split in.
    fn add_up(
        &mut self,
        mut pieces: Vec<(Stratum, Task)>,
        ends: Ends,
        breadth: usize,
    ) -> Result<Estimate> {
        let mut total = Estimate { pages: 1.0, ..Estimate::default() };
        let mut middle = &mut pieces[..];
        let is_even = middle.len() >= MANY_PAGES && middle.iter().all(|(it, _)| !it.is_catalog);
        let ends = if is_even { Ends::NEITHER } else { ends };
        if ends.first
            && let Some((_, first)) = middle.split_off_first_mut()
        {
            let ends = Ends { first: true, last: ends.last && middle.is_empty() };
            total.add(self.estimate(first, ends, breadth)?, 1.0);
        }
        if ends.last
            && let Some((_, last)) = middle.split_off_last_mut()
        {
            total.add(self.estimate(last, Ends { first: false, last: true }, breadth)?, 1.0);
        }
        middle.sort_by_key(|&(stratum, _)| stratum);
        for alike in middle.chunk_by(|a, b| a.0 == b.0) {
            total.add(self.extrapolate(alike, breadth)?, 1.0);
        }
        Ok(total)
    }

    fn split(
        &self,
        catalog: &Catalog<'_>,
        copy: Option<&Replan>,
        task: &Task,
    ) -> Result<Vec<(Stratum, Task)>> {
        let (filter, mut pieces) = (self.filter, Vec::new());
        let planner = Planner::new(filter, Order::Any, &self.tree.shape);
        let is_box = filter.hull_is_exact
            && filter.query.y.is_contiguous()
            && filter.query.after_y.is_empty();
        let mut children = catalog.children.iter();
        planner.plan(catalog, copy, task, |task| {
            let is_full = is_box
                && matches!(task.step, Step::Child { .. })
                && children.find(|it| it.link() == task.step.link()).is_some_and(|child| {
                    child.y_bounds().intersection(filter.y_words) == child.y_bounds()
                        && planner.tried_side.is_none()
                });
            // A cover that is only tried may stand for as many rows as a catalog.
            let is_tried = matches!(task.step, Step::Cover { below: Some(_), .. });
            pieces.push((
                Stratum { is_catalog: is_tried || !task.step.reads_entries(), is_full },
                task,
            ));
        })?;
        Ok(pieces)
    }

    fn extrapolate(&mut self, alike: &[(Stratum, Task)], breadth: usize) -> Result<Estimate> {
        let Stratum { is_catalog, is_full } = alike[0].0;
        // A catalog that is not read could hide any number of matches, so those come first.
        let wanted = match (is_full, is_catalog) {
            (true, _) => 1,
            (false, true) => 2 * breadth - 1,
            (false, false) => breadth,
        };
        let (count, mut total, mut fewest) =
            (wanted.min(alike.len()), Estimate::default(), f64::MAX);
        for at in 0..count {
            let (_, task) = &alike[(2 * at + 1) * alike.len() / (2 * count)];
            let own = self.estimate(task, Ends::NEITHER, (breadth / count).max(1))?;
            total.add(own, 1.0);
            fewest = fewest.min(own.least);
        }
        if count < alike.len() {
            let mut unread = Estimate::default();
            unread.add(total, 1.0 / count as f64);
            if !is_full {
                unread.least = if count >= TELLING_SAMPLE { fewest } else { 0.0 };
                unread.most = if is_catalog { f64::INFINITY } else { self.page_rows as f64 };
            }
            total.add(unread, (alike.len() - count) as f64);
        }
        Ok(total)
    }
}
