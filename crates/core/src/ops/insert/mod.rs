//! Putting an entry in its bucket or its node's insert buffer. [`ancestors`] then tells the levels above.

mod ancestors;
mod at_once;
mod place;
mod shortcut;
mod violations;

use self::ancestors::update_ancestors;
use self::at_once::write_at_once;
use self::place::{Missing, Place, create_buffer};
use self::shortcut::insert_by_shortcut;
use self::violations::Arrival;
use crate::data::{Entry, Key, RankBounds, Region, Result};
use crate::page::catalog::Catalog;
use crate::page::entries::{Claim, EntryPage};
use crate::page::limits::TOO_LONG;
use crate::page::node::Child;
use crate::page::pack::Fit;
use crate::page::{Header, Kind, Link};
use crate::store::{Exclusive, Shared, Store, write_patch};
use crate::tree::append::add_to_page;
use crate::tree::drain::relieve_buffer;
use crate::tree::nested::note_if_nested;
use crate::tree::slots::refresh_slots;
use crate::tree::split::split_bucket;
use crate::tree::{NodeWriter, StaleLinks, Tree};

/// Of the inserts that would have gained from it, one in this many looks whether its node is nested. That takes
/// a few locks, and it may fail again and again.
const NESTING_PERIOD: u32 = 4;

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
    is_nested: bool,
}

impl PathStep {
    fn new(catalog: &Catalog<'_>, child: usize) -> Self {
        let Header { level, edition, .. } = catalog.header;
        let idle = catalog.children[child].is_open() && !catalog.is_due();
        let (has_inbox, is_nested) = (catalog.has_inbox(), catalog.is_nested());
        Self { link: catalog.link(), level, edition, child, idle, has_inbox, is_nested }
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

/// Where an entry has been written.
#[derive(Clone, Copy)]
struct Written {
    place: Place,
    /// Whether that is a buffer which should be drained next.
    calls_for_drain: bool,
}

/// Returns the bucket if the entry went there, and the whole path to it was open.
pub(crate) fn insert<S: Store>(tree: &Tree<'_, S>, entry: &Entry) -> Result<Option<Link>> {
    let (written, is_open) = match insert_by_shortcut(tree, entry)? {
        Some(done) => done,
        None => insert_from_root(tree, entry)?,
    };
    if written.calls_for_drain {
        relieve_buffer(tree, entry.key(), None)?;
    }
    Ok(match written.place {
        Place::Bucket(link) if is_open => Some(link),
        _ => None,
    })
}

/// Also says whether the whole path was open.
#[inline(never)]
fn insert_from_root<S: Store>(tree: &Tree<'_, S>, entry: &Entry) -> Result<(Written, bool)> {
    let (key, mut path) = (entry.key(), Vec::with_capacity(4));
    let mut stale_links = StaleLinks::default();
    loop {
        match find_place(tree, key, &mut path)? {
            Err(Missing::Child) => fill_gap(tree, key)?,
            Err(Missing::Buffer) => create_buffer(tree, key)?,
            Ok(place) => {
                if let Some(done) = try_place(tree, entry, place, &path, &mut stale_links)? {
                    return Ok(done);
                }
            }
        }
        tree.store.check_for_interrupts()?;
    }
}

/// Completes the insert, or takes a step towards room for it and returns `None`.
fn try_place<S: Store>(
    tree: &Tree<'_, S>,
    entry: &Entry,
    place: Place,
    path: &[PathStep],
    stale_links: &mut StaleLinks,
) -> Result<Option<(Written, bool)>> {
    let arrival = Arrival { entry, is_buffered: matches!(place, Place::Buffer(_)) };
    let is_open = !arrival.is_buffered && path.iter().all(|seen| seen.idle);
    let at_once = if is_open { None } else { write_at_once(tree, arrival, path, place)? };
    let (written, report) = match at_once {
        Some((written, report)) => (Some(written), Some(report)),
        None => (write_alone(tree, entry, place, path, stale_links)?, None),
    };
    let Some(written) = written else { return Ok(None) };
    let was_copied = !is_open && update_ancestors(tree, arrival, path, report)?;
    let lacks_flag =
        tree.shape.has_buffers() && matches!(path, [_, .., lowest] if !lowest.is_nested);
    let tid = entry.tid();
    let has_turn = tid.block().wrapping_add(tid.offset().into()).is_multiple_of(NESTING_PERIOD);
    if lacks_flag && has_turn && !was_copied && !written.calls_for_drain {
        note_if_nested(tree, entry.key())?;
    }
    Ok(Some((written, is_open)))
}

/// Adds the entry to its page and to no other, or takes a step towards room for it and returns `None`.
fn write_alone<S: Store>(
    tree: &Tree<'_, S>,
    entry: &Entry,
    place: Place,
    path: &[PathStep],
    stale_links: &mut StaleLinks,
) -> Result<Option<Written>> {
    let written = Written { place, calls_for_drain: false };
    match (place, path.last()) {
        (Place::Bucket(link), _) => {
            let Some(mut bucket) = tree.follow_child(link, 0, Exclusive)? else {
                return stale_links.after(link).map(|()| None);
            };
            if add_to_page(tree, &mut bucket, entry)? {
                return Ok(Some(written));
            }
            drop(bucket);
            split_bucket(tree, link, entry).map(|()| None)
        }
        (Place::Buffer(link), lowest) => {
            // While the catalog is held, the buffer is not drained, and the entry's bucket is not unlinked.
            let lowest = lowest.expect("a descent ends in a catalog").link;
            let Some(locked) = tree.follow_child(lowest, 1, Shared)? else { return Ok(None) };
            let catalog = locked.catalog()?;
            let has_bucket = catalog.children[catalog.find(entry.key())?].link().is_some();
            if catalog.buffer() != Some(link) || !has_bucket {
                return Ok(None);
            }
            if let Some(written) = append_to(tree, place, entry)? {
                return Ok(Some(written));
            }
            drop(locked);
            Ok(relieve_buffer(tree, entry.key(), Some(entry))?.then_some(written))
        }
    }
}

/// The caller must hold the page's catalog. Returns `None` if the entry needs more room or a wider frame.
#[inline(always)]
fn append_to<S: Store>(tree: &Tree<'_, S>, place: Place, entry: &Entry) -> Result<Option<Written>> {
    let Some(mut prepared) = place.prepare(tree, entry)? else { return Ok(None) };
    write_patch(tree.store, &mut prepared.locked.page, &prepared.append)?;
    Ok(Some(Written { place, calls_for_drain: prepared.calls_for_drain }))
}

/// Fills `path` from the root down, and tells the connection of the lowest node.
fn find_place<S: Store>(
    tree: &Tree<'_, S>,
    key: Key<'_>,
    path: &mut Vec<PathStep>,
) -> Result<std::result::Result<Place, Missing>> {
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
    if catalog.is_nested() {
        let keys = catalog.all_keys()?;
        tree.store.with_known_nodes(|nodes| nodes.learn(tree.region, keys, catalog.number));
    }
    Place::choose(tree, &catalog, child, key)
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
