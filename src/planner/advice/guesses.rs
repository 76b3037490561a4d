//! The indexes that are worth trying for one use of a table. Those that we would rather advise come first.

use super::definition::Definition;
use super::usage::{Key, Predicate, Sorted, Usage};

/// Each ordered pair of at most so many keys is tried as x and y.
const MOST_AXES: usize = 4;
const MOST_GROUPS: usize = 3;
const MOST_INCLUDED: usize = 6;

fn union<'a>(lists: impl IntoIterator<Item = &'a Vec<Key>>) -> Vec<Key> {
    let mut all = Vec::new();
    for key in lists.into_iter().flatten() {
        if !all.contains(key) {
            all.push(key.clone());
        }
    }
    all
}

fn ascending(key: &Key) -> Sorted {
    Sorted { key: key.clone(), is_descending: false, has_nulls_first: false }
}

/// A usage as an index with or without a predicate sees it.
struct Guesser<'a> {
    usage: &'a Usage,
    predicate: Option<&'a Predicate>,
    /// The keys that the predicate fixes.
    fixed: &'a [Key],
}

/// Indexes of ours, and B-trees.
pub fn all(usage: &Usage) -> Vec<Definition> {
    let partial = usage.flags.iter().map(|(predicate, fixed)| Guesser {
        usage,
        predicate: Some(predicate),
        fixed,
    });
    let mut all = Vec::new();
    for guesser in partial.chain([Guesser { usage, predicate: None, fixed: &[] }]) {
        for groups in guesser.group_lists() {
            all.extend(guesser.ours(&groups).into_iter().chain(guesser.btrees(&groups)));
        }
    }
    all
}

/// The B-trees that hold all the columns of an index of ours, and so can spare the same visits to the table.
pub fn btrees_like(ours: &Definition, usage: &Usage) -> Vec<Definition> {
    // A condition that our index cannot apply is no reason to prefer it.
    let mut usage = usage.clone();
    for keys in [&mut usage.equal, &mut usage.tested] {
        keys.retain(|key| ours.keys().any(|it| it == key));
    }
    let guesser = Guesser { usage: &usage, predicate: ours.predicate.as_ref(), fixed: &[] };
    let groups = &ours.leading[..ours.leading.len() - 1 - usize::from(ours.has_slabs)];
    let mut all = guesser.btrees(groups);
    for btree in &mut all {
        for key in ours.keys().chain(&ours.included) {
            if btree.keys().all(|it| it != key) {
                btree.rank.push(ascending(key));
            }
        }
    }
    all
}

impl Guesser<'_> {
    fn group_lists(&self) -> Vec<Vec<Key>> {
        let Usage { equal, joined, grouped, .. } = self.usage;
        let whole = [
            union([equal, grouped]),
            union([equal, joined, grouped]),
            union([equal, joined]),
            union([equal]),
            union([grouped]),
        ];
        let single = union([equal, joined]).into_iter().take(MOST_GROUPS).map(|key| vec![key]);
        let mut lists = Vec::new();
        for mut list in whole.into_iter().chain(single).chain([Vec::new()]) {
            list.retain(|key| !self.fixed.contains(key));
            list.truncate(MOST_GROUPS);
            if !lists.contains(&list) {
                lists.push(list);
            }
        }
        lists
    }

    fn definition(&self, groups: &[Key], more: &[&Key], rank: Vec<Sorted>) -> Definition {
        Definition {
            table: self.usage.table,
            table_name: self.usage.name.clone(),
            leading: groups.iter().chain(more.iter().copied()).cloned().collect(),
            rank,
            included: Vec::new(),
            predicate: self.predicate.cloned(),
            is_btree: false,
            has_boxes: false,
            has_slabs: false,
        }
    }

    /// The query's order, without the keys that have one value in a group.
    fn order(&self, groups: &[Key]) -> Vec<Sorted> {
        self.usage
            .order
            .iter()
            .filter(|it| !groups.contains(&it.key) && !self.fixed.contains(&it.key))
            .cloned()
            .collect()
    }

    /// The keys to try as x and y, with the one that is cheapest to write as x first.
    fn axes(&self, groups: &[Key]) -> Vec<Key> {
        let Usage { bucketed, tested, aggregated, equal, joined, grouped, read, .. } = self.usage;
        let first: Vec<_> = self.order(groups).into_iter().take(1).map(|it| it.key).collect();
        let is_free =
            |key: &Key| key.is_ordered && !groups.contains(key) && !self.fixed.contains(key);
        let mut axes: Vec<_> = union([&first, bucketed, tested, aggregated, equal, grouped])
            .into_iter()
            .filter(is_free)
            .take(MOST_AXES)
            .collect();
        // The index needs two, even if the query has a use for only one.
        let others =
            union([read, joined]).into_iter().filter(|key| is_free(key) && !axes.contains(key));
        axes.extend(others.take(2_usize.saturating_sub(axes.len())).collect::<Vec<_>>());
        axes.sort_by_key(|key| !key.is_time);
        axes
    }

    fn ours(&self, groups: &[Key]) -> Vec<Definition> {
        let (axes, order, mut all) = (self.axes(groups), self.order(groups), Vec::new());
        // A key that is only compared with `=` does better as a group, or in a B-tree.
        let Usage { equal, joined, tested, .. } = self.usage;
        let suits_x =
            |key: &&Key| tested.contains(key) || !(equal.contains(key) || joined.contains(key));
        let pairs = axes.iter().filter(suits_x).flat_map(|x| axes.iter().map(move |y| (x, y)));
        for (x, y) in pairs.filter(|(x, y)| x != y || axes.len() == 1) {
            let is_ranked = order.first().is_some_and(|it| it.key == *y);
            let mut plain = self.definition(groups, &[x], vec![ascending(y)]);
            // x breaks the ties of any rank.
            let follows_by_itself =
                |it: &Sorted| it.key == *x && it.is_descending == order[0].is_descending;
            if is_ranked
                && !matches!(&order[1..], [only] if follows_by_itself(only))
                && order.len() > 1
            {
                plain.rank = order.clone();
            }
            let missing = self
                .usage
                .aggregated
                .iter()
                .filter(|key| key.is_column && plain.keys().all(|it| it != *key));
            plain.included = missing.take(MOST_INCLUDED).cloned().collect();
            all.push(plain.clone());
            let is_cut_off = is_ranked && self.usage.tested.contains(y);
            if is_cut_off || self.usage.boxed.contains(y) || self.usage.equal.contains(y) {
                all.push(Definition { has_boxes: true, ..plain.clone() });
            }
            for third in
                axes.iter().filter(|it| ![x, y].contains(it) && self.usage.tested.contains(it))
            {
                let leading = groups.iter().chain([third, x]).cloned().collect();
                let included = plain.included.iter().filter(|it| *it != third).cloned().collect();
                all.push(Definition { leading, included, has_slabs: true, ..plain.clone() });
            }
        }
        all
    }

    /// A B-tree that filters what it reads is quick only for some values, and the values change from run to run. So it is
    /// tried only if it narrows by a window, which most often keeps its width, and does not bet on the first rows passing.
    fn btrees(&self, groups: &[Key]) -> Vec<Definition> {
        let (order, Usage { tested, boxed, equal, .. }) = (self.order(groups), self.usage);
        let ranges: Vec<_> = tested
            .iter()
            .filter(|it| !groups.contains(it) && !self.fixed.contains(it))
            .take(MOST_AXES)
            .collect();
        let is_bet = |first: &Key| {
            let is_filtered = ranges.iter().any(|it| *it != first)
                || equal.iter().any(|it| !groups.contains(it) && !self.fixed.contains(it));
            let has_window = first.is_time || boxed.contains(first);
            is_filtered && (!has_window || order.first().is_some_and(|it| it.key == *first))
        };
        let mut all = vec![self.definition(groups, &[], Vec::new())];
        all.extend(
            order
                .first()
                .filter(|it| !is_bet(&it.key))
                .map(|_| self.definition(groups, &[], order.clone())),
        );
        for &first in ranges.iter().filter(|it| !is_bet(it)) {
            all.push(self.definition(groups, &[first], Vec::new()));
            all.extend(
                ranges
                    .iter()
                    .filter(|it| **it != first)
                    .map(|second| self.definition(groups, &[first, second], Vec::new())),
            );
        }
        all.into_iter()
            .filter(|it| it.keys().next().is_some())
            .map(|it| Definition { is_btree: true, ..it })
            .collect()
    }
}
