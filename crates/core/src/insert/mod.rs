//! Putting an entry in its bucket. [`violation`] then tells the levels above.

pub(crate) mod split;
pub(crate) mod split_point;
mod violation;

use crate::data::{Bounds, Entry, Key, Region, Result};
use crate::index::Index;
use crate::page::catalog::Catalog;
use crate::page::entries::{Claim, EntryPage};
use crate::page::limits::TOO_LONG;
use crate::page::node::{Child, Node};
use crate::page::pack::Fit;
use crate::page::{Edit, Header, Kind, Link};
use crate::store::{Exclusive, Shared, Store, write_patch};
use crate::tree::{Locked, NodeWriter, StaleLinks, Tree};

/// Remembers the open bucket that a run of inserts keeps appending to.
///
/// While that bucket keeps its stamp, it and all its ancestors are open, so an append to it has
/// nobody to tell. It must not outlive the index's present storage.
#[derive(Clone, Copy, Default)]
pub struct OpenEdge {
    bucket: Option<(Region, Link)>,
    /// Whether the last two inserts went there. Interleaved edges would miss every time.
    repeated: bool,
}

/// What a descent saw of one catalog before the bucket was written.
#[derive(Clone, Copy)]
pub(crate) struct PathStep {
    pub link: Link,
    pub level: u8,
    pub edition: u32,
    pub child: usize,
    /// The child is open and the catalog has no rebuild waiting.
    idle: bool,
}

impl PathStep {
    fn new(catalog: &Catalog<'_>, child: usize) -> Self {
        let Header { level, edition, .. } = catalog.header;
        let idle = catalog.children[child].is_open() && !catalog.is_due();
        Self { link: catalog.link(), level, edition, child, idle }
    }
}

/// A repacked page must leave room for a good many appends, or it would be repacked again soon.
const REPACK_FILLS: [(Fit, usize); 2] = [(Fit::Roomy, 90), (Fit::Tight, 80)];

impl<S: Store> Index<S> {
    pub fn insert(&self, entry: &Entry, edge: &mut OpenEdge) -> Result<()> {
        self.check_size(entry)?;
        self.insert_original(entry, edge)?;
        if entry.has_y() { self.insert_in_slabs(entry) } else { Ok(()) }
    }

    #[inline]
    fn insert_original(&self, entry: &Entry, edge: &mut OpenEdge) -> Result<()> {
        let tree = self.tree(Region::of(entry));
        if let Some((region, link)) = edge.bucket
            && edge.repeated
            && region == tree.region
            && tree.append_at_edge(link, entry)?
        {
            return Ok(());
        }
        let open = tree.insert(entry)?.map(|link| (tree.region, link));
        *edge = OpenEdge { bucket: open, repeated: open == edge.bucket };
        Ok(())
    }
}

impl<'s, S: Store> Tree<'s, S> {
    fn append_at_edge(&self, link: Link, entry: &Entry) -> Result<bool> {
        let Some(mut bucket) = self.follow_child(link, 0, Exclusive)? else {
            return Ok(false);
        };
        let owns = EntryPage::read(link.block, &bucket.page)?.keys()?.contains(&entry.key());
        Ok(owns && self.add_to_page(&mut bucket, entry)?)
    }

    /// Returns the bucket if the whole path to it was open.
    pub(crate) fn insert(&self, entry: &Entry) -> Result<Option<Link>> {
        let key = entry.key();
        let mut path = Vec::with_capacity(4);
        let mut stale_links = StaleLinks::default();
        loop {
            match self.find_bucket(key, &mut path)? {
                None => self.fill_gap(key)?,
                Some(link) => match self.follow_child(link, 0, Exclusive)? {
                    None => stale_links.after(link)?,
                    Some(mut bucket) => {
                        let added = self.add_to_page(&mut bucket, entry)?;
                        drop(bucket);
                        if !added {
                            self.split_bucket(link, entry)?;
                        } else if path.iter().all(|seen| seen.idle) {
                            return Ok(Some(link));
                        } else {
                            return self.update_ancestors(entry, &path).map(|()| None);
                        }
                    }
                },
            }
            self.store.check_for_interrupts()?;
        }
    }

    /// Fills `path` from the root down. `None` means that the key falls in a gap.
    fn find_bucket(&self, key: Key<'_>, path: &mut Vec<PathStep>) -> Result<Option<Link>> {
        let mut note = |catalog: &Catalog<'_>, child| {
            if catalog.number == self.region.root() {
                path.clear();
            }
            path.push(PathStep::new(catalog, child));
        };
        let locked = self.descend(key, 1, Shared, &mut note)?;
        let catalog = locked.catalog()?;
        let child = catalog.find(key)?;
        note(&catalog, child);
        Ok(catalog.children[child].link())
    }

    /// Adds an entry to a page without changing its claim, unless it is full.
    pub(crate) fn add_to_page(
        &self,
        locked: &mut Locked<'s, S, Exclusive>,
        entry: &Entry,
    ) -> Result<bool> {
        let room = self.capacity();
        let page = EntryPage::read(locked.number, &locked.page)?;
        if let Some(append) = page.append(entry, room.max_rows) {
            return write_patch(self.store, &mut locked.page, &append).map(|()| true);
        }
        let mut entries = page.entries()?;
        entries.push(entry.clone());
        if let Kind::Cover(side) = page.header.kind {
            entries.sort_by(|a, b| side.orient(a.cmp_rank(b)));
        }
        let (header, claim) = (page.header.next_edition(), page.claim()?);
        // Two entries always fit, and a bucket with fewer could not split.
        let fills = if entries.len() > 2 { &REPACK_FILLS[..] } else { &[(Fit::Roomy, 100)] };
        match fills.iter().find_map(|&(fit, fill)| room.pack(header, &claim, &entries, fit, fill)) {
            Some(image) => {
                self.store.write(&mut [(&mut locked.page, Edit::Replace(&image))]).map(|()| true)
            }
            None => locked.number.ensure(entries.len() > 2, TOO_LONG).map(|()| false),
        }
    }

    /// Gives the gap around `key` a page: an empty bucket, or a catalog that is one gap itself.
    fn fill_gap(&self, key: Key<'_>) -> Result<()> {
        self.before_first_page()?;
        let mut writer = NodeWriter::new(self.descend(key, 1, Exclusive, |_, _| {})?)?;
        let node = &mut writer.node;
        let child = node.find(key);
        if node.children[child].link.is_some() {
            return Ok(());
        }
        let (link, mut page) = self.allocate()?;
        let (start, end) = (node.start(child).clone(), node.start(child + 1).clone());
        let level = node.header.level - 1;
        let mut open = false;
        let image = if level == 0 {
            open = key.group != end.get().group
                && !node.covers.iter().any(|cover| cover.children().contains(&child));
            let header = Header::new(Kind::Bucket, self.region, 0, link.stamp);
            let claim = Claim { keys: start.get()..end.get(), limit: None };
            self.capacity()
                .pack::<Entry>(header, &claim, &[], Fit::Roomy, 100)
                .ok_or_else(|| node.number.corrupt(TOO_LONG))?
        } else {
            self.encode(&mut Node::new(
                link,
                self.region,
                level,
                vec![Child::gap(start.clone())],
                end,
            ))?
        };
        let weight = (level == 1).into();
        node.children[child]
            .replace(Child { weight, ..Child::new(start, link, Bounds::EMPTY, open) });
        self.write_node(&mut writer, &mut [(&mut page, &image)])?;
        drop((writer, page));
        if level == 1 { self.refresh_slots(key, 3) } else { Ok(()) }
    }
}
