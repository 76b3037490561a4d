//! Slabs, for a range on the last group column (Nekrich, "Dynamic Range Reporting in External
//! Memory", section 4).
//!
//! Each tier of a range tree cuts the groups into slabs, and holds every entry once more with its
//! slab in place of its group. Those copies form an ordinary tree. A copy never
//! moves: a slab that grows too large is deactivated, and narrower ones take the entries that follow.

mod adapt;
mod audit;
mod build;
mod route;
mod upkeep;

use self::adapt::growth;
pub(super) use self::audit::audit_slabs;
pub(super) use self::build::SlabCutter;
pub(super) use self::route::{choose_slabs, filter_for_copies};
pub(super) use self::upkeep::SlabCounts;
use super::TreeSet;
use crate::data::{BEYOND, Entry, Error, Key, Parts, Region, Result, group};
use crate::ops::insert::insert;
use crate::page::Edit;
use crate::page::directory::{Directory, Listing, Slab};
use crate::store::{Exclusive, LockMode, Shared, Store, write_patch};
use crate::tree::Locked;

/// What a copy takes beyond its entry.
pub(crate) const COPY_OVERHEAD: usize = 1 + size_of::<u64>();

/// A slab among those of all tiers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct SlabId {
    tier: u8,
    id: u32,
}

impl SlabId {
    /// The group of the slab's copies. With the tier in it, one sort orders those of every tier.
    fn group(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(COPY_OVERHEAD + 1);
        group::push_word(&mut bytes, u64::from(self.tier) << u32::BITS | u64::from(self.id));
        bytes
    }

    fn of(mut group: &[u8]) -> Option<Self> {
        let word = group::pop_word(&mut group)?;
        Some(Self { tier: (word >> u32::BITS) as u8, id: word as u32 })
    }

    /// The entry's own group goes before its payload.
    fn copy(self, entry: &Entry) -> Entry {
        let parts = entry.parts();
        let payload = &[parts.group, parts.payload].concat();
        Entry::new(Parts { group: &self.group(), payload, ..parts })
    }
}

/// The entry that a copy was made from.
#[inline]
pub(crate) fn original(copy: Parts<'_>, group_columns: u8) -> Option<Parts<'_>> {
    let payload =
        (0..group_columns).try_fold(copy.payload, |rest, _| Some(group::split_first(rest)?.1))?;
    Some(Parts { group: &copy.payload[..copy.payload.len() - payload.len()], payload, ..copy })
}

pub(crate) fn tier_of(copy: &Entry) -> Option<u8> {
    SlabId::of(copy.parts().group).map(|slab| slab.tier)
}

/// The first key of a group, or of any bound between groups.
fn first_key(group: &[u8]) -> Key<'_> {
    Key { group, ..Key::MIN }
}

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

/// The entry must be complete in the tree of the values, which [`adapt`] relies on.
pub(crate) fn insert_in_slabs<S: Store>(set: &TreeSet<'_, S>, entry: &Entry) -> Result<()> {
    (0..set.shape.slabs.tiers).try_for_each(|tier| insert_in_tier(set, tier, entry))
}

fn insert_in_tier<S: Store>(set: &TreeSet<'_, S>, tier: u8, entry: &Entry) -> Result<()> {
    let (at, id) = with_listing(set, tier, |listing| {
        let at = listing.route(entry.parts().group)?;
        Ok((at, listing.slabs[at].id.get()))
    })?;
    insert(&set.tree(Region::Slabs(tier)), &SlabId { tier, id }.copy(entry))?;

    let period = set.shape.slabs.sample_period();
    let is_counted = hash(entry).is_multiple_of(period);
    let is_active =
        |listing: &Listing| Ok(listing.find(id, at).is_some_and(|at| at < listing.active));
    if !is_counted && with_listing(set, tier, is_active)? {
        return Ok(());
    }
    let mut locked = lock_directory(set, tier, Exclusive)?;
    let listing = Listing::read(locked.number, &locked.page)?;
    let Some(at) = listing.find(id, at) else {
        // VACUUM found the slab empty while this insert stalled.
        let mut directory = Directory::decode(&listing)?;
        let holds = Vec::new()..BEYOND.to_vec();
        directory.inactive.push(Slab { id, rows: 1, from: Vec::new(), holds });
        return write_directory(set, &mut locked, &directory);
    };
    let growth = growth(set, tier, &listing, at);
    // For an inactive slab, the new count tells VACUUM that its own is out of date.
    let recount = listing.add_rows(at, if is_counted { period } else { 1 });
    write_patch(set.store, &mut locked.page, &recount)?;
    drop(locked);
    growth.map_or(Ok(()), |growth| adapt::adapt(set, SlabId { tier, id }, growth, entry))
}

fn lock_directory<'s, S: Store, M: LockMode>(
    set: &TreeSet<'s, S>,
    tier: u8,
    mode: M,
) -> Result<Locked<'s, S, M>> {
    let number = set.shape.slabs.directory(tier);
    Ok(Locked { number, page: set.store.lock(number, mode)? })
}

fn with_listing<S: Store, T>(
    set: &TreeSet<'_, S>,
    tier: u8,
    read: impl FnOnce(&Listing) -> Result<T>,
) -> Result<T> {
    let locked = lock_directory(set, tier, Shared)?;
    read(&Listing::read(locked.number, &locked.page)?)
}

pub(crate) fn directories<S: Store>(set: &TreeSet<'_, S>) -> Result<Vec<Directory>> {
    (0..set.shape.slabs.tiers).map(|it| with_listing(set, it, Directory::decode)).collect()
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
