//! Putting an entry in its bucket. [`ancestors`] then tells the levels above.

mod ancestors;
mod at_once;
mod split;
mod split_point;

use self::ancestors::update_ancestors;
use self::at_once::write_at_once;
use self::split::split_bucket;
use crate::data::{Entry, Key, RankBounds, Region, Result};
use crate::page::catalog::Catalog;
use crate::page::entries::{Claim, EntryPage};
use crate::page::limits::TOO_LONG;
use crate::page::node::Child;
use crate::page::pack::Fit;
use crate::page::{Header, Kind, Link};
use crate::store::{Exclusive, Shared, Store};
use crate::tree::append::add_to_page;
use crate::tree::slots::refresh_slots;
use crate::tree::{NodeWriter, StaleLinks, Tree};

/// Remembers the open bucket that a run of inserts keeps appending to.
///
/// While that bucket keeps its stamp, it and all its ancestors are open, so an append to it has
/// nobody to tell.
#[derive(Clone, Copy, Default)]
pub(crate) struct TreeEdge {
    /// Where the last insert went.
    region: Option<Region>,
    bucket: Option<Link>,
    /// Whether the last two inserts went there. Interleaved edges would miss every time.
    repeated: bool,
}

impl TreeEdge {
    /// Whether the last insert of the run went to this region.
    pub fn follows_insert_in(&self, region: Region) -> bool {
        self.region == Some(region)
    }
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
    has_inbox: bool,
}

impl PathStep {
    fn new(catalog: &Catalog<'_>, child: usize) -> Self {
        let Header { level, edition, .. } = catalog.header;
        let idle = catalog.children[child].is_open() && !catalog.is_due();
        Self { link: catalog.link(), level, edition, child, idle, has_inbox: catalog.has_inbox() }
    }
}

/// Like [`insert`], for one of a run of inserts that may all go to the same bucket.
#[inline]
pub(crate) fn insert_in_run<S: Store>(
    tree: &Tree<'_, S>,
    entry: &Entry,
    edge: &mut TreeEdge,
) -> Result<()> {
    if let Some(link) = edge.bucket
        && edge.repeated
        && edge.follows_insert_in(tree.region)
        && append_at_edge(tree, link, entry)?
    {
        return Ok(());
    }
    let open = insert(tree, entry)?;
    *edge = TreeEdge { region: Some(tree.region), bucket: open, repeated: open == edge.bucket };
    Ok(())
}

fn append_at_edge<S: Store>(tree: &Tree<'_, S>, link: Link, entry: &Entry) -> Result<bool> {
    let Some(mut bucket) = tree.follow_child(link, 0, Exclusive)? else {
        return Ok(false);
    };
    let owns = EntryPage::read(link.block, &bucket.page)?.keys()?.contains(&entry.key());
    Ok(owns && add_to_page(tree, &mut bucket, entry)?)
}

/// Returns the bucket if the whole path to it was open.
pub(crate) fn insert<S: Store>(tree: &Tree<'_, S>, entry: &Entry) -> Result<Option<Link>> {
    let key = entry.key();
    let mut path = Vec::with_capacity(4);
    let mut stale_links = StaleLinks::default();
    loop {
        let bucket = find_bucket(tree, key, &mut path)?;
        let is_open = path.iter().all(|seen| seen.idle);
        if let Some(link) = bucket.filter(|_| !is_open)
            && let Some(report) = write_at_once(tree, entry, &path, link)?
        {
            return update_ancestors(tree, entry, &path, Some(report)).map(|()| None);
        }
        match bucket {
            None => fill_gap(tree, key)?,
            Some(link) => match tree.follow_child(link, 0, Exclusive)? {
                None => stale_links.after(link)?,
                Some(mut bucket) => {
                    let added = add_to_page(tree, &mut bucket, entry)?;
                    drop(bucket);
                    if !added {
                        split_bucket(tree, link, entry)?;
                    } else if is_open {
                        return Ok(Some(link));
                    } else {
                        return update_ancestors(tree, entry, &path, None).map(|()| None);
                    }
                }
            },
        }
        tree.store.check_for_interrupts()?;
    }
}

/// Fills `path` from the root down. `None` means that the key falls in a gap.
fn find_bucket<S: Store>(
    tree: &Tree<'_, S>,
    key: Key<'_>,
    path: &mut Vec<PathStep>,
) -> Result<Option<Link>> {
    let mut note = |catalog: &Catalog<'_>, child| {
        if catalog.number == tree.region.root() {
            path.clear();
        }
        path.push(PathStep::new(catalog, child));
    };
    let locked = tree.descend(key, 1, Shared, &mut note)?;
    let catalog = locked.catalog()?;
    let child = catalog.find(key)?;
    note(&catalog, child);
    Ok(catalog.children[child].link())
}

/// Gives the gap around `key` a page: an empty bucket, or a catalog that is one gap itself.
fn fill_gap<S: Store>(tree: &Tree<'_, S>, key: Key<'_>) -> Result<()> {
    let mut writer = NodeWriter::new(tree.descend(key, 1, Exclusive, |_, _| {})?)?;
    let node = &mut writer.node;
    let child = node.find(key);
    if node.children[child].link.is_some() {
        return Ok(());
    }
    let (link, mut page) = tree.allocate()?;
    let (start, end) = (node.start(child).clone(), node.start(child + 1).clone());
    let level = node.header.level - 1;
    let mut open = false;
    let image = if level == 0 {
        open = key.group != end.get().group
            && !node.covers.iter().any(|cover| cover.children().contains(&child));
        let header = Header::new(Kind::Bucket, tree.region, 0, link.stamp);
        let claim = Claim { keys: start.get()..end.get(), limit: None };
        tree.capacity()
            .pack::<Entry>(header, &claim, &[], Fit::Roomy, 100)
            .ok_or_else(|| node.number.corrupt(TOO_LONG))?
    } else {
        tree.encode(&mut tree.new_node(link, level, Child::gap(start.clone()), end))?
    };
    let weight = (level == 1).into();
    node.children[child]
        .replace(Child { weight, ..Child::new(start, link, RankBounds::EMPTY, open) });
    tree.write_node(&mut writer, &mut [(&mut page, &image)])?;
    drop((writer, page));
    if level == 1 { refresh_slots(tree, key, 3) } else { Ok(()) }
}
