//! Estimating a query's matches and page reads from a few of the pages that it would read.

use super::plan::Planner;
use super::select::Selector;
use super::task::{Task, take_step};
use crate::data::{Filter, Order, OwnedValue, Result, Value};
use crate::page::entries::EntryPage;
use crate::store::{Shared, Store};
use crate::tree::Tree;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimate {
    pub rows: f64,
    pub pages: f64,
}

impl Estimate {
    pub fn add(&mut self, other: Self, times: f64) {
        self.rows += other.rows * times;
        self.pages += other.pages * times;
    }
}

/// Among so many pages, the two at the ends are not worth reading.
const MANY_PAGES: usize = 16;

/// Which ends of a task's range are ends of the query's, where the pieces are unlike the rest.
#[derive(Clone, Copy)]
struct Ends {
    first: bool,
    last: bool,
}

/// Exact for a few rows in a handful of pages. Otherwise it follows the two ends of the range,
/// and lets one piece in the middle of each catalog stand for the others: the sweep makes the
/// pieces hold similar numbers of matches.
pub(crate) fn estimate_matches(tree: &Tree<'_, impl Store>, filter: &Filter) -> Result<Estimate> {
    estimate(tree, filter, &Task::whole(filter), Ends { first: true, last: true })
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
            let parts = (row < page.len()).then(|| page.parts(row)).transpose()?;
            let parts = parts.filter(|parts| parts.x != Value::NULL);
            return Ok(parts.map(|parts| (parts.group.to_vec(), parts.x.to_owned())));
        }
        locked = next;
    }
}

fn estimate<S: Store>(
    tree: &Tree<'_, S>,
    filter: &Filter,
    task: &Task,
    ends: Ends,
) -> Result<Estimate> {
    let mut total = Estimate { rows: 0.0, pages: 1.0 };
    let Some(locked) = take_step(tree, task, filter, Order::Any)? else {
        return estimate(tree, filter, &task.clone().after_miss(task.step.link())?, ends);
    };
    if task.step.reads_entries() {
        let page = EntryPage::read(locked.number, &locked.page)?;
        let rows =
            Selector::new(&page, filter, task, Order::Any, tree.shape.rank_list, true)?.count()?;
        return Ok(Estimate { rows: rows as f64, ..total });
    }
    let mut tasks = Vec::new();
    let planner = Planner { filter, order: Order::Any, shape: &tree.shape };
    planner.plan(&locked.catalog()?, None, task, |task| tasks.push(task))?;
    drop(locked);

    let mut middle = &tasks[..];
    let is_even = tasks.len() >= MANY_PAGES && tasks.iter().all(|task| task.step.reads_entries());
    let ends = if is_even { Ends { first: false, last: false } } else { ends };
    if ends.first
        && let Some(first) = middle.split_off_first()
    {
        let ends = Ends { first: true, last: ends.last && middle.is_empty() };
        total.add(estimate(tree, filter, first, ends)?, 1.0);
    }
    if ends.last
        && let Some(last) = middle.split_off_last()
    {
        total.add(estimate(tree, filter, last, Ends { first: false, last: true })?, 1.0);
    }
    if let Some(typical) = middle.get(middle.len() / 2) {
        let ends = Ends { first: false, last: false };
        total.add(estimate(tree, filter, typical, ends)?, middle.len() as f64);
    }
    Ok(total)
}
