//! Choosing what a scan locks.
//!
//! Once a transaction holds more than `max_pred_locks_per_relation` locks on an index (31 by default),
//! PostgreSQL replaces them by one on the whole index. So the first scans of a transaction get close
//! fits, and later ones get fewer and wider locks, which are more likely to serve again.
//!
//! Every choice holds all of its query's matches. What is remembered here decides only which is taken.

use std::collections::BTreeSet;

use threesided_core::{Query, Value};

use super::cover::{Precision, Span};
use super::key_space::{Group, KeySpace, Part, Scope, Tag};

/// The cells for a range of x in a group. Most conflicts are already ruled out by the group.
const CELLS_IN_GROUP: usize = 4;
/// The cells for a range of x in all groups.
const CELLS_FOR_RANGE: usize = 6;
/// The same for several ranges, or one with an open end, whose width is no guide to the fit it needs.
const CELLS_FOR_OPEN_RANGE: usize = 10;
/// A transaction locks ranges of x in at most so many groups, and any other group as a whole.
const MOST_DIVIDED_GROUPS: usize = 4;
/// No more groups than this are locked one by one for a query, however many locks the server allows.
const MOST_GROUPS: usize = 256;

pub enum Locks {
    Index,
    Tags(Vec<Tag>),
}

/// What one transaction has locked in one index.
#[derive(Default)]
pub struct Footprint {
    has_index: bool,
    tags: BTreeSet<Tag>,
    divided_groups: Vec<Group>,
    /// The span around every x that has been asked for.
    reach: Option<Span>,
}

/// The values of x that a query allows.
struct Axis {
    spans: Vec<Span>,
    has_null: bool,
}

fn tags(groups: &[Group], parts: &[Part]) -> Vec<Tag> {
    let of_part = |group: Group, part| group.signpost(part).into_iter().chain([group.tag(part)]);
    let of_group = |&group| parts.iter().flat_map(move |&part| of_part(group, part));
    let mut tags: Vec<_> = groups.iter().flat_map(of_group).collect();
    tags.sort_unstable();
    tags.dedup();
    tags
}

/// Each list of groups that holds all of the query's matches, with the narrowest first.
fn groupings(space: &KeySpace, query: &Query, most: usize) -> Vec<Vec<Group>> {
    let columns = query.groups.iter().enumerate();
    let values: Vec<_> = columns.map(|(at, allowed)| space.values(at, allowed, most)).collect();

    let (mut groupings, mut prefixes) = (Vec::new(), vec![Vec::new()]);
    for (column, values) in values.iter().enumerate() {
        let Some(values) = values.as_ref().filter(|it| it.len() * prefixes.len() <= most) else {
            break;
        };
        let extended = |prefix: &Vec<u64>| -> Vec<_> {
            values.iter().map(|&value| [prefix, &[value][..]].concat()).collect()
        };
        prefixes = prefixes.iter().flat_map(extended).collect();
        let group = |prefix: &Vec<u64>| Group::new(Scope::Prefix(column + 1), prefix.clone());
        groupings.insert(0, prefixes.iter().map(group).collect());
    }
    for (column, values) in values.iter().enumerate().skip(1) {
        let group = |&value| Group::new(Scope::Column(column), [value]);
        groupings.extend(values.as_ref().map(|values| values.iter().map(group).collect()));
    }
    groupings
}

impl Footprint {
    /// The locks for a query. They keep the transaction within `limit` tags.
    pub fn add(&mut self, space: &KeySpace, query: &Query, limit: usize) -> Locks {
        if !self.has_index
            && let Some(tags) = self.choose(space, query, limit)
        {
            self.tags.extend(&tags);
            return Locks::Tags(tags);
        }
        self.has_index = true;
        Locks::Index
    }

    fn choose(&mut self, space: &KeySpace, query: &Query, limit: usize) -> Option<Vec<Tag>> {
        if query.x.is_empty() || query.groups.iter().any(|allowed| allowed.is_empty()) {
            return Some(Vec::new());
        }
        let x = Axis { spans: space.spans(&query.x), has_null: query.x.contains(Value::NULL) };
        self.reach = x.spans.iter().copied().chain(self.reach).reduce(Span::joined);

        // The narrowest groups leave some room, so that wider ones can take over from them.
        let mut room = limit - limit / 8;
        for groups in groupings(space, query, limit.min(MOST_GROUPS)) {
            let whole = tags(&groups, &[Part::All]);
            if self.fits(&whole, 0) {
                return Some(whole);
            }
            if let Some(tags) = self.divide_groups(space, &groups, &x, limit) {
                return Some(tags);
            }
            if self.fits(&whole, room) {
                return Some(whole);
            }
            room = limit;
        }
        let is_one_range = matches!(x.spans[..], [only] if !only.is_open());
        let cells = if is_one_range { CELLS_FOR_RANGE } else { CELLS_FOR_OPEN_RANGE };
        self.divide(space, &[Group::ANY], &x, cells, limit)
    }

    /// Whether the tags are all held, or would bring the number held to no more than `room`.
    fn fits(&self, tags: &[Tag], room: usize) -> bool {
        let new = tags.iter().filter(|tag| !self.tags.contains(tag)).count();
        new == 0 || self.tags.len() + new <= room
    }

    fn divide_groups(
        &mut self,
        space: &KeySpace,
        groups: &[Group],
        x: &Axis,
        limit: usize,
    ) -> Option<Vec<Tag>> {
        let is_new = |group: &Group| !self.divided_groups.contains(group);
        let new: Vec<_> = groups.iter().copied().filter(is_new).collect();
        if self.divided_groups.len() + new.len() > MOST_DIVIDED_GROUPS {
            return None;
        }
        let tags = self.divide(space, groups, x, CELLS_IN_GROUP, limit - limit / 4)?;
        self.divided_groups.extend(new);
        Some(tags)
    }

    /// Tags for the query's x in each of the groups, if x is bounded and there is room for them.
    fn divide(
        &self,
        space: &KeySpace,
        groups: &[Group],
        x: &Axis,
        cells: usize,
        room: usize,
    ) -> Option<Vec<Tag>> {
        let choices = [
            (&x.spans[..], Precision::Cells(cells), room / 2),
            (&x.spans[..], Precision::Rough, room - room / 3),
            (self.reach.as_slice(), Precision::Rough, room),
        ];
        let mut bounded = choices.into_iter().filter(|(spans, ..)| *spans != [Span::ALL]);
        bounded.find_map(|(spans, precision, room)| {
            let mut parts = space.parts(spans, precision);
            parts.extend(x.has_null.then_some(Part::Null));
            Some(tags(groups, &parts)).filter(|tags| self.fits(tags, room))
        })
    }
}
