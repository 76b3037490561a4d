//! Slabs, for a range on the last group column (Nekrich, "Dynamic Range Reporting in External
//! Memory", section 4) or on the rank.
//!
//! Each tier cuts what it divides into slabs, and holds every entry once more, by slab and then x. Those
//! copies form an ordinary tree. A copy never moves: a slab that grows too large is deactivated, and
//! narrower ones take the entries that follow.

mod adapt;
mod cutter;
mod route;
mod tier;
mod upkeep;

use self::adapt::growth;
pub(super) use self::cutter::Cutter;
pub(super) use self::route::{choose_slabs, groups_of};
pub(super) use self::tier::{COPY_OVERHEAD, Restringer, Tier, slab_of};
pub(super) use self::upkeep::SlabCounts;
use super::transposed::insert_transposed;
use super::{OpenEdge, TreeSet};
use crate::data::{BEYOND, Bounds, Entry, Error, Result};
use crate::ops::insert::insert_in_run;
use crate::page::Edit;
use crate::page::directory::{Directory, Listing, Slab};
use crate::store::{Exclusive, LockMode, Shared, Store, write_patch};
use crate::tree::Locked;

/// Longer bounds between slabs would crowd a directory.
fn max_cut_len(page_len: usize) -> usize {
    page_len / 16
}

/// The shortest bound above `below` and not above `group`, unless even that is too long.
fn cut<'a>(below: &[u8], group: &'a [u8], page_len: usize) -> Option<&'a [u8]> {
    let common = below.iter().zip(group).take_while(|(a, b)| a == b).count();
    group.get(..=common).filter(|cut| below < *cut && cut.len() <= max_cut_len(page_len))
}

/// Spreads its bits, whatever pattern the rows follow.
fn hash(entry: &Entry) -> u64 {
    let mix = |word: u64| (word ^ word >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    mix(mix(mix(entry.tag.0) ^ entry.x) ^ entry.y) >> 32
}

/// The entry must be complete in the source of each tier, which [`adapt`] relies on.
pub(crate) fn insert_in_slabs<S: Store>(
    set: &TreeSet<'_, S>,
    entry: &Entry,
    edge: &mut OpenEdge,
) -> Result<()> {
    (0..set.shape.tiers())
        .try_for_each(|it| insert_in_tier(set, Tier::of(set.shape, it), entry, edge))
}

fn insert_in_tier<S: Store>(
    set: &TreeSet<'_, S>,
    tier: Tier,
    entry: &Entry,
    edge: &mut OpenEdge,
) -> Result<()> {
    let key = tier.key_of(entry);
    let (at, id) = with_listing(set, tier.number, |listing| {
        let at = listing.route(&key)?;
        Ok((at, listing.slabs[at].ids().start))
    })?;
    let copy = tier.copy(id, entry);
    insert_in_run(
        &set.tree(tier.region()),
        &copy,
        edge.slabs.entry((tier.number, id)).or_default(),
    )?;
    if !tier.is_of_rank {
        insert_transposed(set, tier.region(), &copy)?;
    }

    let period = tier.sample_period;
    let is_counted = hash(entry).is_multiple_of(period);
    let is_active =
        |listing: &Listing| Ok(listing.find(id, at).is_some_and(|at| at < listing.active));
    if !is_counted && with_listing(set, tier.number, is_active)? {
        return Ok(());
    }
    let mut locked = lock_directory(set, tier.number, Exclusive)?;
    let listing = Listing::read(locked.number, &locked.page)?;
    let Some(at) = listing.find(id, at) else {
        // VACUUM found the slab empty while this insert stalled.
        let mut directory = Directory::decode(&listing)?;
        let holds = Vec::new()..BEYOND.to_vec();
        directory.inactive.push(Slab {
            ids: id..id.saturating_add(1),
            rows: 1,
            from: Vec::new(),
            holds,
            x_words: Bounds::ALL,
        });
        return write_directory(set, &mut locked, &directory);
    };
    if !listing.x_words(at)?.contains(entry.x) {
        let mut directory = Directory::decode(&listing)?;
        let slab = &mut directory.inactive[at - listing.active];
        (slab.rows, slab.x_words) = (slab.rows.saturating_add(1), Bounds::ALL);
        return write_directory(set, &mut locked, &directory);
    }
    let added = if is_counted { period } else { 1 };
    let growth = growth(tier, &listing, at, added);
    // For an inactive slab, the new count tells VACUUM that its own is out of date.
    let recount = listing.add_rows(at, added);
    write_patch(set.store, &mut locked.page, &recount)?;
    drop(locked);
    growth.map_or(Ok(()), |growth| adapt::adapt(set, tier, id, growth, &key))
}

fn lock_directory<'s, S: Store, M: LockMode>(
    set: &TreeSet<'s, S>,
    tier: u8,
    mode: M,
) -> Result<Locked<'s, S, M>> {
    let number = set.shape.directory(tier);
    Ok(Locked { number, page: set.store.lock(number, mode)? })
}

pub(super) fn with_listing<S: Store, T>(
    set: &TreeSet<'_, S>,
    tier: u8,
    read: impl FnOnce(&Listing) -> Result<T>,
) -> Result<T> {
    let locked = lock_directory(set, tier, Shared)?;
    read(&Listing::read(locked.number, &locked.page)?)
}

pub(crate) fn directories<S: Store>(set: &TreeSet<'_, S>) -> Result<Vec<Directory>> {
    (0..set.shape.tiers()).map(|it| with_listing(set, it, Directory::decode)).collect()
}

/// Writes what `edit` makes of a directory, unless it gives `None`. Returns the new edition.
fn edit_directory<S: Store>(
    set: &TreeSet<'_, S>,
    tier: u8,
    edit: impl FnOnce(Directory) -> Option<Directory>,
) -> Result<Option<u32>> {
    let mut locked = lock_directory(set, tier, Exclusive)?;
    let old = Directory::decode(&Listing::read(locked.number, &locked.page)?)?;
    let Some(new) = edit(old) else { return Ok(None) };
    write_directory(set, &mut locked, &new)?;
    Ok(Some(new.header.next_edition().edition))
}

/// Makes room in a crowded directory, so that the active slabs can stay as narrow as they should be.
fn make_room(set: &TreeSet<'_, impl Store>, directory: &mut Directory) {
    if set.shape.is_first_format() {
        return;
    }
    let page_len = set.store.page_len();
    let rows = directory.slabs().fold(0, |sum: u64, slab| sum.saturating_add(slab.rows));
    let most_rows = rows / directory.active.len() as u64;
    let merge = |directory: &mut Directory| {
        while !directory.leaves_spare(page_len, 3) && directory.merge_smallest(most_rows) {}
    };
    merge(directory);
    if directory.leaves_spare(page_len, 3) {
        return;
    }
    // Slabs that have long had few rows can be merged too, once they are inactive.
    let mut ids: Vec<u32> = directory.active.iter().map(|slab| slab.ids.start).collect();
    ids.sort_unstable();
    let is_left_behind =
        |slab: &Slab| slab.ids.start < ids[ids.len() / 2] && slab.rows < most_rows / 8;
    let mut tidied = directory.clone();
    while let Some(at) = tidied.active.iter().position(is_left_behind) {
        tidied.hand_over(at);
    }
    merge(&mut tidied);
    if tidied.encoded_len() < directory.encoded_len() {
        *directory = tidied;
    }
}

fn write_directory<'s, S: Store>(
    set: &TreeSet<'s, S>,
    locked: &mut Locked<'s, S, Exclusive>,
    directory: &Directory,
) -> Result<()> {
    let (size, max) = (directory.encoded_len(), set.store.page_len());
    let image =
        directory.encode(max).ok_or(Error::TooLarge { what: "slab directory", size, max })?;
    set.store.write(&mut [(&mut locked.page, Edit::Replace(&image))])
}
