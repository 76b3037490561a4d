//! One tree: reaching its pages, writing a changed catalog, and keeping its covers and hints true.

pub(crate) mod append;
pub(crate) mod buffer;
pub(crate) mod drain;
pub(crate) mod guides;
pub(crate) mod kept;
pub(crate) mod live_bounds;
pub(crate) mod nested;
pub(crate) mod reach;
pub(crate) mod rebuild;
pub(crate) mod slots;
pub(crate) mod split;
mod split_point;
pub(crate) mod survey;
pub(crate) mod tighten;

use std::ops::Range;

use self::kept::KeptCatalogs;
use crate::data::{BlockNumber, Key, OwnedKey, RankList, Region, Result, Side, Upper};
use crate::page::catalog::Catalog;
use crate::page::cover::{RawCover, Role};
use crate::page::node::{Child, Node};
use crate::page::pack::Capacity;
use crate::page::{self, Edit, Header, Image, Kind, Link, Stamp};
use crate::policy::{CoverPolicy, Due, due_for_rebuild, policy_at};
use crate::store::{Exclusive, Lock, LockMode, Shared, Store};

pub(crate) struct Tree<'s, S> {
    pub store: &'s S,
    /// What its pages are marked with.
    pub region: Region,
    pub shape: TreeShape,
    pub fillfactor: usize,
    /// Where scans keep the catalogs that they read, if they are part of a series.
    pub kept: Option<&'s KeptCatalogs>,
}

/// What is fixed about one tree. The fields mean what those of the index's shape do.
#[derive(Clone, Copy)]
pub(crate) struct TreeShape {
    /// The ends of y that have covers.
    pub sides: &'static [Side],
    pub upper: Upper,
    pub has_guides: bool,
    pub y_has_tails: bool,
    pub rank_list: RankList,
    pub fanout: u8,
    pub max_rows: u16,
    pub format_version: u32,
}

impl TreeShape {
    /// Whether lowest nodes may have insert buffers, and be marked as nested.
    #[inline(always)]
    pub fn has_buffers(&self) -> bool {
        self.format_version >= 3
    }
}

/// A locked page.
pub(crate) struct Locked<'s, S: Store + 's, M: LockMode> {
    pub number: BlockNumber,
    pub page: S::Page<'s, M>,
}

impl<S: Store, M: LockMode> Locked<'_, S, M> {
    #[inline]
    pub fn catalog(&self) -> Result<Catalog<'_>> {
        Catalog::read(self.number, &self.page)
    }
}

/// An exclusively locked catalog, and the working copy that [`Tree::write_node`] writes to it.
pub(crate) struct NodeWriter<'s, S: Store + 's> {
    pub page: S::Page<'s, Exclusive>,
    pub node: Node,
}

impl<'s, S: Store> NodeWriter<'s, S> {
    pub fn new(locked: Locked<'s, S, Exclusive>) -> Result<Self> {
        Ok(Self { node: Node::decode(&locked.catalog()?)?, page: locked.page })
    }
}

/// Tells a link that went stale from one that is damaged.
///
/// A stamp changes in the same write as the catalog that links to it, so a descent that starts
/// after a link was seen to be stale can never find that link again.
#[derive(Clone, Copy, Default)]
pub(crate) struct StaleLinks(Option<Link>);

impl StaleLinks {
    pub fn after(&mut self, stale: Link) -> Result<()> {
        stale.block.ensure(self.0.replace(stale) != Some(stale), WRONG_STAMP)
    }
}

const WRONG_STAMP: &str = "the page does not have the stamp that its catalog expects";

impl<'s, S: Store> Tree<'s, S> {
    #[inline]
    pub fn policy(&self, level: u8) -> &'static dyn CoverPolicy {
        policy_at(self.shape.upper, level)
    }

    /// The covers that should be rebuilt now.
    pub fn due(&self, node: &Node) -> Option<Due> {
        due_for_rebuild(self.shape.upper, node, self.shape.sides, self.shape.fanout)
    }

    /// Whether a node can take one more child. See [`Node::has_room`].
    pub fn has_room_for(&self, node: &Node, unknown_keys: usize) -> bool {
        let covers = self.policy(node.header.level).covers_after_growth(node, self.shape.fanout);
        node.children.len() < self.shape.fanout.into()
            && covers
                .is_some_and(|covers| node.has_room(covers, unknown_keys, self.store.page_len()))
    }

    pub fn capacity(&self) -> Capacity {
        Capacity {
            page_len: self.store.page_len(),
            max_rows: self.shape.max_rows.into(),
            format_version: self.shape.format_version,
        }
    }

    pub fn new_node(&self, link: Link, level: u8, only_child: Child, end: OwnedKey) -> Node {
        Node::new(link, self.region, level, vec![only_child], end, !self.shape.rank_list.is_empty())
    }

    pub fn root_link(&self) -> Link {
        Link { block: self.region.root(), stamp: Stamp::FIRST }
    }

    pub fn root<M: LockMode>(&self, mode: M) -> Result<Locked<'s, S, M>> {
        let number = self.region.root();
        let page = self.store.lock(number, mode)?;
        let header = Header::read(number, &page)?;
        number.ensure(
            (header.region, header.stamp) == (self.region, Stamp::FIRST),
            "the page is not a root",
        )?;
        Ok(Locked { number, page })
    }

    /// Locks the page behind a link that may have gone stale.
    #[inline]
    pub fn follow<M: LockMode>(
        &self,
        link: Link,
        kind: Kind,
        level: u8,
        mode: M,
    ) -> Result<Option<Locked<'s, S, M>>> {
        let page = self.store.lock(link.block, mode)?;
        let header = Header::read(link.block, &page)?;
        if header.stamp != link.stamp {
            return Ok(None);
        }
        link.block.ensure(
            (header.kind, header.region, header.level) == (kind, self.region, level),
            "the page is not of the kind that its catalog expects",
        )?;
        Ok(Some(Locked { number: link.block, page }))
    }

    /// Like [`Self::follow`], for a bucket or a catalog.
    #[inline]
    pub fn follow_child<M: LockMode>(
        &self,
        link: Link,
        level: u8,
        mode: M,
    ) -> Result<Option<Locked<'s, S, M>>> {
        self.follow(link, Kind::of_child(level), level, mode)
    }

    /// Locks a page of a catalog that the caller has locked, so the link must be good.
    pub fn listed<M: LockMode>(
        &self,
        link: Link,
        kind: Kind,
        level: u8,
        mode: M,
    ) -> Result<Locked<'s, S, M>> {
        self.follow(link, kind, level, mode)?.ok_or_else(|| link.block.corrupt(WRONG_STAMP))
    }

    /// Like [`Self::listed`], for a bucket or a catalog.
    pub fn child<M: LockMode>(&self, link: Link, level: u8, mode: M) -> Result<Locked<'s, S, M>> {
        self.listed(link, Kind::of_child(level), level, mode)
    }

    /// Like [`Self::listed`], for a cover.
    pub fn cover<M: LockMode>(
        &self,
        cover: &RawCover,
        level: u8,
        mode: M,
    ) -> Result<Locked<'s, S, M>> {
        self.listed(cover.link(), Kind::Cover(cover.side()), level, mode)
    }

    /// Locks the lowest catalog that owns `key` and is not below `level`. It is higher than `level`
    /// if the key falls in a gap, and lower if the whole tree is. Holds one page at a time, and
    /// shows `visit` each catalog that it passes through, from the root again after a restart.
    #[inline]
    pub fn descend<M: LockMode>(
        &self,
        key: Key<'_>,
        level: u8,
        mode: M,
        mut visit: impl FnMut(&Catalog<'_>, usize),
    ) -> Result<Locked<'s, S, M>> {
        let mut stale_links = StaleLinks::default();
        // The next catalog and its level. `None` is the root.
        let mut target: Option<(Link, u8)> = None;
        let mut is_last = false;
        let mut child_to_enter = |catalog: &Catalog<'_>| -> Result<Option<(Link, u8)>> {
            if catalog.header.level <= level {
                return Ok(None);
            }
            let child = catalog.find(key)?;
            let link = catalog.children[child].link().inspect(|_| visit(catalog, child));
            Ok(link.map(|link| (link, catalog.header.level - 1)))
        };
        loop {
            let mut next = None;
            if is_last && M::LOCK == Lock::Exclusive {
                if let Some(locked) = self.lock_catalog(target, mode)? {
                    next = child_to_enter(&locked.catalog()?)?;
                    if next.is_none() {
                        return Ok(locked);
                    }
                }
            } else if let Some(locked) = self.lock_catalog(target, Shared)? {
                next = child_to_enter(&locked.catalog()?)?;
                if next.is_none() {
                    if let Some(page) = M::from_shared::<S>(locked.page) {
                        return Ok(Locked { number: locked.number, page });
                    }
                    // With nowhere to go, the same page is locked again in the mode asked for.
                    is_last = true;
                    continue;
                }
            }
            if let (None, Some((stale, _))) = (next, target) {
                stale_links.after(stale)?;
                self.store.check_for_interrupts()?;
            }
            (target, is_last) = (next, next.is_some_and(|(_, below)| below == level));
        }
    }

    #[inline(always)]
    fn lock_catalog<M: LockMode>(
        &self,
        target: Option<(Link, u8)>,
        mode: M,
    ) -> Result<Option<Locked<'s, S, M>>> {
        match target {
            Some((link, level)) => self.follow_child(link, level, mode),
            None => self.root(mode).map(Some),
        }
    }

    /// The catalog at exactly `level` that owns `key`, if there is one.
    pub fn lock_node(&self, key: Key<'_>, level: u8) -> Result<Option<NodeWriter<'s, S>>> {
        let locked = self.descend(key, level, Exclusive, |_, _| {})?;
        let found = locked.catalog()?.header.level == level;
        found.then(|| NodeWriter::new(locked)).transpose()
    }

    /// Locks the lowest node that owns `key`, and adds the catalogs `above` it, locked from the root down.
    /// `None` if the key is in a gap, or the tree has just grown.
    pub fn lock_path(
        &self,
        key: Key<'_>,
        above: &mut Vec<Locked<'s, S, Shared>>,
    ) -> Result<Option<Locked<'s, S, Exclusive>>> {
        let mut locked = self.root(Shared)?;
        if locked.catalog()?.header.level == 1 {
            drop(locked);
            let root = self.root(Exclusive)?;
            return Ok((root.catalog()?.header.level == 1).then_some(root));
        }
        loop {
            let catalog = locked.catalog()?;
            let level = catalog.header.level - 1;
            let Some(link) = catalog.children[catalog.find(key)?].link() else { return Ok(None) };
            above.push(locked);
            if level == 1 {
                return self.child(link, level, Exclusive).map(Some);
            }
            locked = self.child(link, level, Shared)?;
        }
    }

    /// A free page and the link of its next life.
    pub fn allocate(&self) -> Result<(Link, S::Page<'s, Exclusive>)> {
        let (block, page) = self.store.allocate()?;
        Ok((Link::renew(block, &page)?, page))
    }

    pub fn encode(&self, node: &mut Node) -> Result<Image> {
        let due = self.due(node).is_some();
        node.encode(due, self.shape.has_buffers(), self.store.page_len())
    }

    /// Writes a catalog and up to three other pages, all or none.
    pub fn write_node(
        &self,
        writer: &mut NodeWriter<'s, S>,
        others: &mut [(&mut S::Page<'s, Exclusive>, &Image)],
    ) -> Result<()> {
        let image = self.encode(&mut writer.node)?;
        let mut edits = vec![(&mut writer.page, Edit::Replace(&image))];
        edits.extend(others.iter_mut().map(|(page, image)| (&mut **page, Edit::Replace(image))));
        self.store.write(&mut edits)
    }

    /// Frees a page in the same write as the catalog that no longer links to it. Otherwise a scan
    /// could still accept a page that VACUUM cannot reach.
    pub fn write_node_and_free(
        &self,
        writer: &mut NodeWriter<'s, S>,
        mut old: Locked<'s, S, Exclusive>,
    ) -> Result<()> {
        let freed = page::freed(Link::renew(old.number, &old.page)?, self.store.page_len());
        self.write_node(writer, &mut [(&mut old.page, &freed)])?;
        let number = old.number;
        drop(old);
        self.store.recycle(number);
        Ok(())
    }

    /// Frees the covers whose range of children is `doomed`.
    pub fn drop_covers(
        &self,
        writer: &mut NodeWriter<'s, S>,
        doomed: impl Fn(Range<usize>) -> bool,
    ) -> Result<()> {
        while let Some(at) = writer.node.covers.iter().rposition(|cover| doomed(cover.children())) {
            self.drop_cover(writer, at)?;
        }
        Ok(())
    }

    /// Those behind it go first.
    pub fn drop_cover(&self, writer: &mut NodeWriter<'s, S>, at: usize) -> Result<()> {
        let cover = writer.node.covers[at];
        let is_behind = |it: &RawCover| it.role() == Role::Behind && cover.encloses(it);
        while cover.role() == Role::Inbox
            && let Some(behind) = writer.node.covers.iter().rposition(is_behind)
        {
            self.drop_cover(writer, behind)?;
        }
        let at = writer.node.covers.iter().position(|other| *other == cover);
        writer.node.covers.swap_remove(at.expect("only other covers were dropped"));
        let locked = self.cover(&cover, writer.node.header.level, Exclusive)?;
        self.write_node_and_free(writer, locked)
    }

    /// Calls `visit` on each node at `level` in `keys`, left to right, with the node's
    /// catalog locked. It goes by key, so no node is missed if some split or merge meanwhile.
    pub fn each_node<M: LockMode>(
        &self,
        level: u8,
        keys: Range<Key<'_>>,
        mode: M,
        mut visit: impl FnMut(Locked<'s, S, M>) -> Result<()>,
    ) -> Result<()> {
        let mut from = keys.start.to_owned();
        while from.get() < keys.end {
            self.store.check_for_interrupts()?;
            let locked = self.descend(from.get(), level, mode, |_, _| {})?;
            let catalog = locked.catalog()?;
            let found = catalog.header.level == level;
            let end = match catalog.header.level > level {
                true => catalog.start(catalog.find(from.get())? + 1)?,
                false => catalog.all_keys()?.end,
            };
            locked.number.ensure(from.get() < end, "the catalog ends before a key that it owns")?;
            from = end.to_owned();
            if found {
                visit(locked)?;
            }
        }
        Ok(())
    }

    pub fn height(&self) -> Result<u8> {
        Ok(self.root(Shared)?.catalog()?.header.level)
    }
}
