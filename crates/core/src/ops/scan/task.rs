//! A piece of a scan's work, and the page that it starts from.

use std::ops::{Range, RangeInclusive};
use std::rc::Rc;

use crate::data::{BlockNumber, Bounds, Filter, Key, Order, OwnedKey, OwnedRank, Result, Side};
use crate::page::catalog::Catalog;
use crate::page::entries::{Claim, EntryPage};
use crate::page::{Header, Kind, Link};
use crate::store::{Shared, Store};
use crate::tree::{Locked, StaleLinks, Tree};

/// Entries that a scan still owes: those in `keys` and `y_words` that rank no better than `from`. That
/// alone is enough to find them. `step` is a hint.
#[derive(Clone)]
pub(super) struct Task {
    pub keys: Range<OwnedKey>,
    pub y_words: Bounds,
    pub from: Option<OwnedRank>,
    pub step: Step,
    pub stale_links: StaleLinks,
}

#[derive(Clone)]
pub(super) enum Step {
    Root,
    /// A page that may be a catalog that spans the task.
    Guess(BlockNumber),
    /// `exhausted` is a cover of the child that has been read to its limit.
    Child {
        link: Link,
        level: u8,
        exhausted: Option<Link>,
    },
    /// A page that may be the top cover of the child behind `link`.
    Top {
        block: BlockNumber,
        side: Side,
        link: Link,
        level: u8,
    },
    /// `below` leads on from the cover's limit. The claim needs the `auxiliary` page too, which
    /// may be an inbox.
    Cover {
        link: Link,
        level: u8,
        side: Side,
        below: Option<Replan>,
        auxiliary: Option<Link>,
    },
    Replan(Replan),
}

impl Step {
    pub fn link(&self) -> Option<Link> {
        match *self {
            Self::Child { link, .. } | Self::Cover { link, .. } => Some(link),
            Self::Root | Self::Guess(_) | Self::Top { .. } | Self::Replan(_) => None,
        }
    }

    pub fn block(&self) -> Option<BlockNumber> {
        match *self {
            Self::Top { block, .. } => Some(block),
            _ => self.link().map(|link| link.block),
        }
    }

    pub fn reads_entries(&self) -> bool {
        matches!(self, Self::Child { level: 0, .. } | Self::Cover { .. } | Self::Top { .. })
    }
}

/// A copy of a catalog, to plan from again without reading it again.
#[derive(Clone)]
pub(super) struct Replan {
    pub number: BlockNumber,
    pub page: Rc<[u8]>,
    /// Each round of planning has fewer of these, or a smaller width, so even a damaged copy ends it.
    pub children: RangeInclusive<u8>,
    /// Covers of this many children or more are used up.
    pub width: usize,
}

impl Task {
    pub fn whole(filter: &Filter) -> Self {
        Self {
            keys: filter.hull.clone(),
            y_words: Bounds::ALL,
            from: None,
            step: Step::Root,
            stale_links: StaleLinks::default(),
        }
    }

    #[inline(always)]
    pub fn part(&self, keys: Range<Key<'_>>, from: Option<OwnedRank>, step: Step) -> Self {
        let keys = keys.start.to_owned()..keys.end.to_owned();
        Self { keys, y_words: self.y_words, from, step, stale_links: self.stale_links }
    }

    /// About the memory that it takes, with its share of a copied catalog.
    #[inline]
    pub fn bytes(&self) -> usize {
        let copy = match &self.step {
            Step::Replan(copy) | Step::Cover { below: Some(copy), .. } => {
                copy.page.len() / Rc::strong_count(&copy.page)
            }
            _ => 0,
        };
        let from = self.from.as_ref().map_or(0, |from| from.0.heap_bytes());
        size_of::<Self>() + copy + from + self.keys.start.heap_bytes() + self.keys.end.heap_bytes()
    }

    fn lies_within(&self, keys: Range<Key<'_>>) -> bool {
        keys.start <= self.keys.start.get() && self.keys.end.get() <= keys.end
    }

    /// The same work, by way of pages that have not gone stale.
    pub fn after_miss(mut self, stale: Option<Link>) -> Result<Self> {
        if let Some(stale) = stale {
            self.stale_links.after(stale)?;
        }
        self.step = match self.step {
            Step::Top { link, level, .. } => Step::Child { link, level, exhausted: None },
            _ => Step::Root,
        };
        Ok(self)
    }
}

/// Locks the page that a task's step names. `None` means that it is no longer the right page.
pub(super) fn take_step<'s, S: Store>(
    tree: &Tree<'s, S>,
    task: &Task,
    filter: &Filter,
    order: Order,
) -> Result<Option<Locked<'s, S, Shared>>> {
    match task.step {
        Step::Child { link, level, .. } => tree.follow_child(link, level, Shared),
        Step::Cover { link, level, side, .. } => {
            tree.follow(link, Kind::Cover(side), level, Shared)
        }
        Step::Root | Step::Replan(_) => tree.root(Shared).map(Some),
        Step::Guess(number) => {
            let page = tree.store.lock(number, Shared)?;
            let header = Header::read(number, &page)?;
            let spans = (header.kind, header.region) == (Kind::Catalog, tree.region)
                && task.lies_within(Catalog::read(number, &page)?.all_keys()?);
            Ok(spans.then_some(Locked { number, page }))
        }
        Step::Top { block: number, side, level, .. } => {
            // A cover is listed and unlisted in the writes that make and free it, so any page
            // that says it is a whole cover can be believed.
            let page = tree.store.lock(number, Shared)?;
            let header = Header::read(number, &page)?;
            if (header.kind, header.region, header.level) != (Kind::Cover(side), tree.region, level)
                || header.may_be_behind
            {
                return Ok(None);
            }
            let Claim { keys, limit } = EntryPage::read(number, &page)?.claim()?;
            let spans = task.lies_within(keys);
            let worst = side.view(filter.y_words.worst(side));
            let will_do = matches!(order, Order::ByRank(..))
                || limit.is_none_or(|limit| worst < side.view(limit.y.word));
            Ok((spans && will_do).then_some(Locked { number, page }))
        }
    }
}
