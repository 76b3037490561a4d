//! A piece of a scan's work, and the page that it starts from.

use std::ops::{Range, RangeInclusive};
use std::rc::Rc;

use super::companion::Companion;
use super::threshold::ends_before;
use crate::data::{BlockNumber, Filter, Key, Order, OwnedKey, OwnedRank, RankList, Result, Side};
use crate::page::catalog::Catalog;
use crate::page::entries::{Claim, EntryPage};
use crate::page::{Header, Kind, Link};
use crate::store::{Shared, Store};
use crate::tree::{Locked, StaleLinks, Tree};

/// Entries that a scan still owes: those in `keys` that rank no better than `from`. That alone is enough to
/// find them. `step` and `companion` are hints.
#[derive(Clone)]
pub(super) struct Task {
    pub keys: Range<OwnedKey>,
    pub from: Option<OwnedRank>,
    pub step: Step,
    /// What must be read beside the bucket or the cover that the step names.
    pub companion: Option<Companion>,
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
    /// `below` leads on to the pages under the cover, if its limit may fall short of the query's threshold.
    Cover {
        link: Link,
        level: u8,
        side: Side,
        below: Option<Replan>,
    },
    Replan(Replan),
}

impl Step {
    /// The step that reads a catalog again.
    pub fn back_to(catalog: &Catalog<'_>) -> Self {
        let Header { region, level, .. } = catalog.header;
        // A root keeps its stamp when its level rises, so it cannot be followed as a child is.
        match catalog.number == region.root() {
            true => Self::Root,
            false => Self::Child { link: catalog.link(), level, exhausted: None },
        }
    }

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
            companion: None,
            from: None,
            step: Step::Root,
            stale_links: StaleLinks::default(),
        }
    }

    #[inline(always)]
    pub fn part(&self, keys: Range<Key<'_>>, from: Option<OwnedRank>, step: Step) -> Self {
        let keys = keys.start.to_owned()..keys.end.to_owned();
        Self { keys, from, step, companion: None, stale_links: self.stale_links }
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
    pub fn after_miss(mut self, tree: &Tree<'_, impl Store>, stale: Option<Link>) -> Result<Self> {
        if let Some(stale) = stale {
            tree.kept.inspect(|kept| kept.forget());
            self.stale_links.after(stale)?;
        }
        self.companion = None;
        self.step = match self.step {
            Step::Top { link, level, .. } => Step::Child { link, level, exhausted: None },
            _ => Step::Root,
        };
        Ok(self)
    }
}

/// A catalog as a scan sees it.
pub(super) enum CatalogPage<'s, S: Store + 's> {
    Locked(Locked<'s, S, Shared>),
    /// A copy, whose bounds leave out dead entries if the scan skips those.
    Copy(BlockNumber, Rc<[u8]>),
}

impl<'s, S: Store> CatalogPage<'s, S> {
    /// Copies the page only if it must be kept or changed.
    #[inline(always)]
    pub fn new(tree: &Tree<'s, S>, locked: Locked<'s, S, Shared>, skip_dead: bool) -> Result<Self> {
        let catalog = locked.catalog()?;
        if tree.kept.is_none() && !(skip_dead && catalog.has_live_bounds()) {
            return Ok(Self::Locked(locked));
        }
        let copy: Rc<[u8]> = match skip_dead.then(|| catalog.without_dead()).flatten() {
            Some(changed) => changed.into(),
            None => catalog.bytes().into(),
        };
        tree.kept.inspect(|kept| kept.keep(&catalog, copy.clone()));
        Ok(Self::Copy(locked.number, copy))
    }

    #[inline(always)]
    pub fn catalog(&self) -> Result<Catalog<'_>> {
        match self {
            Self::Locked(locked) => locked.catalog(),
            Self::Copy(number, page) => Catalog::read(*number, page),
        }
    }

    /// The copy, with all of its children and covers still to be used.
    pub fn as_replan(&self) -> Option<Replan> {
        let Self::Copy(number, page) = self else { return None };
        Some(Replan {
            number: *number,
            page: page.clone(),
            children: 0..=u8::MAX,
            width: usize::MAX,
        })
    }
}

/// The root, or the catalog that a [`Step::Child`] links to. `None` means that the link is stale.
#[inline(always)]
pub(super) fn open_catalog<'s, S: Store>(
    tree: &Tree<'s, S>,
    step: &Step,
    skip_dead: bool,
) -> Result<Option<CatalogPage<'s, S>>> {
    let (link, level) = match *step {
        Step::Child { link, level, .. } => (link, Some(level)),
        _ => (tree.root_link(), None),
    };
    // A copy of another level can only be reached through a damaged link, which following it reports.
    if let Some(copy) = tree.kept.and_then(|kept| kept.get(link))
        && level
            .is_none_or(|level| Header::read(link.block, &copy).is_ok_and(|it| it.level == level))
    {
        return Ok(Some(CatalogPage::Copy(link.block, copy)));
    }
    let locked = match level {
        Some(level) => tree.follow_child(link, level, Shared)?,
        None => Some(tree.root(Shared)?),
    };
    locked.map(|locked| CatalogPage::new(tree, locked, skip_dead)).transpose()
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
            let cover = EntryPage::read(number, &page)?;
            let Claim { keys, limit } = cover.claim()?;
            let spans = task.lies_within(keys);
            let will_do = matches!(order, Order::ByRank(..))
                || limit.is_none_or(|limit| ends_before(filter, limit, side, tree.shape.rank_list));
            Ok((spans && will_do).then_some(Locked { number, page }))
        }
    }
}

/// For a scan that is not by rank: the work to do instead, if the task has tried a cover whose limit falls short.
#[inline]
pub(super) fn instead_of_short_cover(
    task: &Task,
    page: &EntryPage<'_>,
    filter: &Filter,
    list: RankList,
) -> Result<Option<Task>> {
    let Step::Cover { side, below: Some(below), .. } = &task.step else { return Ok(None) };
    let is_short = page.limit()?.is_some_and(|limit| !ends_before(filter, limit, *side, list));
    Ok(is_short.then(|| Task {
        step: Step::Replan(below.clone()),
        companion: None,
        ..task.clone()
    }))
}
