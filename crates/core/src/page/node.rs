//! A catalog in the form that writers edit, and its encoding.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::catalog::{
    CHILDREN_START, Catalog, DUE, HAS_INBOX, HAS_LIVE_BOUND, HAS_MANY_OPEN_CHILDREN,
    HAS_OPEN_CHILD, HAS_TIE_WORDS, INDEX_HAS_NULLS, LiveBound, RawBoundTies, RawCatalog, RawChild,
    RawLimitTies, RawLink, Summary, Tops, tops, weight,
};
use super::cover::{RawCover, Role};
use super::edit::Image;
use super::limits::max_key_len;
use super::strings::RawKey;
use super::{HEADER_LEN, Header, Kind, Link};
use crate::data::{
    BlockNumber, Key, OwnedKey, Rank, RankBounds, RankPrefix, Region, Result, Side, TieWords,
};

#[derive(Clone)]
pub(crate) struct Child {
    pub start: OwnedKey,
    /// `None` for a gap.
    pub link: Option<Link>,
    pub bounds: RankBounds,
    pub live_bound: Option<LiveBound>,
    pub open: bool,
    pub tops: Tops,
    pub weight: u16,
    /// The child's place when the epoch began, under `empst`.
    pub label: u8,
}

impl Child {
    pub fn gap(start: OwnedKey) -> Self {
        let tops = Tops::default();
        Self {
            start,
            link: None,
            bounds: RankBounds::EMPTY,
            live_bound: None,
            open: false,
            tops,
            weight: 0,
            label: 0,
        }
    }

    pub fn new(start: OwnedKey, link: Link, bounds: RankBounds, open: bool) -> Self {
        let bounds = if open { RankBounds::ALL } else { bounds };
        Self { link: Some(link), bounds, open, ..Self::gap(start) }
    }

    /// Puts another child in this one's place.
    pub fn replace(&mut self, other: Self) {
        *self = Self { label: self.label, ..other };
    }

    pub fn open(&mut self) {
        (self.open, self.bounds) = (true, RankBounds::ALL);
    }
}

#[derive(Clone)]
pub(crate) struct Node {
    pub number: BlockNumber,
    pub header: Header,
    pub children: Vec<Child>,
    pub end: OwnedKey,
    /// Only [`Node::put_cover`] may add one.
    pub covers: Vec<RawCover>,
    /// The tie words of their limits, by block, if the tree has a rank list.
    limit_ties: Option<Vec<(BlockNumber, TieWords)>>,
    pub buffer: Option<Link>,
    /// Tightenings in this epoch, or [`Node::MUST_REBUILD`].
    pub tightenings: u16,
    /// For the low and the high side, whether a cover was found to be refilled with ever better entries.
    pub rising: [bool; 2],
    pub index_has_nulls: bool,
}

/// With up to this many growing edges in a node, their buckets stay cached, and appends go straight to them.
pub(crate) const FEW_EDGES: usize = 8;

/// The largest fan-out at which a catalog of short keys fits a page.
pub(super) const fn max_fanout(page_len: usize, has_tie_words: bool) -> usize {
    let reserved = CHILDREN_START + max_key_len(page_len);
    page_len.saturating_sub(reserved) / (child_len(has_tie_words) + cover_len(has_tie_words))
}

const fn child_len(has_tie_words: bool) -> usize {
    size_of::<RawChild>() + if has_tie_words { size_of::<RawBoundTies>() } else { 0 }
}

const fn cover_len(has_tie_words: bool) -> usize {
    size_of::<RawCover>() + if has_tie_words { size_of::<RawLimitTies>() } else { 0 }
}

impl Node {
    /// The tightenings of a node whose covers must all be rebuilt.
    pub const MUST_REBUILD: u16 = u16::MAX;

    pub fn new(
        link: Link,
        region: Region,
        level: u8,
        children: Vec<Child>,
        end: OwnedKey,
        has_tie_words: bool,
    ) -> Self {
        let header = Header::new(Kind::Catalog, region, level, link.stamp);
        Self {
            number: link.block,
            header,
            children,
            end,
            covers: Vec::new(),
            limit_ties: has_tie_words.then(Vec::new),
            buffer: None,
            tightenings: 0,
            rising: [false; 2],
            index_has_nulls: false,
        }
    }

    pub fn decode(catalog: &Catalog<'_>) -> Result<Self> {
        catalog.verify_covers()?;
        let mut children = Vec::with_capacity(catalog.children.len() + 1);
        for (i, raw) in catalog.children.iter().enumerate() {
            let keys = catalog.keys(i..i + 1)?;
            catalog.number.ensure(keys.start < keys.end, "the children are out of order")?;
            children.push(Child {
                start: keys.start.to_owned(),
                link: raw.link(),
                bounds: catalog.bounds_of(i),
                live_bound: raw.live_bound(),
                open: raw.is_open(),
                tops: raw.tops(),
                weight: raw.weight(),
                label: raw.label,
            });
        }
        Ok(Self {
            number: catalog.number,
            header: catalog.header,
            end: catalog.start(children.len())?.to_owned(),
            children,
            covers: catalog.covers.to_vec(),
            limit_ties: catalog.has_tie_words().then(|| {
                catalog
                    .covers
                    .iter()
                    .map(|it| (it.link().block, catalog.limit_tie_words(it)))
                    .collect()
            }),
            buffer: catalog.buffer(),
            tightenings: catalog.raw.tightenings.get(),
            rising: [0, 1].map(|side| catalog.raw.rising >> side & 1 != 0),
            index_has_nulls: catalog.index_has_nulls(),
        })
    }

    pub fn link(&self) -> Link {
        Link { block: self.number, stamp: self.header.stamp }
    }

    pub fn has_tie_words(&self) -> bool {
        self.limit_ties.is_some()
    }

    pub fn limit_tie_words(&self, cover: &RawCover) -> TieWords {
        let found =
            self.limit_ties.iter().flatten().find(|(block, _)| *block == cover.link().block);
        found.map_or([0; 2], |&(_, words)| words)
    }

    /// Lists a cover that has this limit, in the place of another if `at` names one.
    pub fn put_cover(
        &mut self,
        at: Option<usize>,
        role: Role,
        side: Side,
        children: Range<usize>,
        link: Link,
        limit: Option<Rank<'_>>,
    ) {
        let cover = RawCover::new(side, children, link, limit).with_role(role);
        match at {
            Some(at) => self.covers[at] = cover,
            None => self.covers.push(cover),
        }
        if let Some(ties) = &mut self.limit_ties {
            ties.retain(|&(block, _)| block != link.block);
            ties.push((link.block, limit.map_or([0; 2], |limit| limit.tie_words)));
        }
    }

    /// Starts a new life, in this block or another.
    pub fn move_to(&mut self, link: Link) {
        (self.number, self.header.stamp) = (link.block, link.stamp);
    }

    pub fn start(&self, child: usize) -> &OwnedKey {
        self.children.get(child).map_or(&self.end, |child| &child.start)
    }

    pub fn keys(&self, children: Range<usize>) -> Range<Key<'_>> {
        self.start(children.start).get()..self.start(children.end).get()
    }

    pub fn all_keys(&self) -> Range<Key<'_>> {
        self.keys(0..self.children.len())
    }

    #[inline]
    pub fn find(&self, key: Key<'_>) -> usize {
        self.children.partition_point(|child| child.start.is_at_most(key)).saturating_sub(1)
    }

    pub fn has_inbox(&self, side: Side) -> bool {
        self.covers.iter().any(|cover| (cover.side(), cover.role()) == (side, Role::Inbox))
    }

    /// Format 2 shows a rising side only by its inbox.
    pub fn is_rising(&self, side: Side) -> bool {
        self.rising[side as usize] || self.has_inbox(side)
    }

    pub fn has_open_child(&self) -> bool {
        self.children.iter().any(|child| child.open)
    }

    pub fn bounds(&self) -> RankBounds {
        self.children.iter().map(|child| child.bounds).fold(RankBounds::EMPTY, RankBounds::union)
    }

    /// The node as its parent lists it.
    pub fn as_child(&self, open: bool) -> Child {
        let Summary { tops, weight, .. } = self.summary();
        Child {
            tops,
            weight,
            ..Child::new(self.start(0).clone(), self.link(), self.bounds(), open)
        }
    }

    pub fn weight(&self) -> u16 {
        weight(self.header.level, self.children.iter().map(|child| child.weight))
    }

    pub fn summary(&self) -> Summary {
        let tops = tops(&self.covers, self.children.len());
        Summary { open: self.has_open_child(), tops, weight: self.weight() }
    }

    /// Replaces a child with its two halves. Covers that spanned it span both.
    pub fn split_child(&mut self, child: usize, halves: [Child; 2]) {
        let halves = halves.map(|half| Child { label: self.children[child].label, ..half });
        self.children.splice(child..=child, halves);
        self.renumber(|boundary| boundary + usize::from(boundary > child));
    }

    /// Moves the children from `cut` on, and their covers, to a new node. No cover may straddle it.
    /// Any insert buffer stays with this node.
    pub fn split_off(&mut self, cut: usize, link: Link) -> Self {
        let children = self.children.split_off(cut);
        let end = std::mem::replace(&mut self.end, children[0].start.clone());
        let mut right =
            Self::new(link, self.header.region, self.header.level, children, end, false);
        right.limit_ties = self.limit_ties.clone();
        right.covers = self.covers.extract_if(.., |cover| cover.children().start >= cut).collect();
        right.renumber(|boundary| boundary - cut);
        (right.tightenings, right.rising) = (self.tightenings, self.rising);
        right
    }

    /// Moves the boundaries of every cover after a change to the list of children.
    pub fn renumber(&mut self, map: impl Fn(usize) -> usize) {
        for cover in &mut self.covers {
            let children = cover.children();
            cover.set_children(map(children.start)..map(children.end));
        }
    }

    /// Whether one more child fits beside so many covers. There must be room for
    /// `unknown_keys` of the greatest length, that child's included.
    pub fn has_room(&self, covers: usize, unknown_keys: usize, page_len: usize) -> bool {
        let next = child_len(self.has_tie_words()) + unknown_keys * (max_key_len(page_len) + 4);
        covers <= u8::MAX.into() && self.len_with(covers) + next <= page_len
    }

    fn len_with(&self, covers: usize) -> usize {
        let keys = (0..=self.children.len()).map(|i| RawKey::strings_len(self.start(i).get()));
        CHILDREN_START
            + self.children.len() * child_len(self.has_tie_words())
            + covers * cover_len(self.has_tie_words())
            + keys.sum::<usize>()
    }

    /// Encodes the next edition. `has_buffers` is false for formats 1 and 2.
    pub fn encode(&mut self, due: bool, has_buffers: bool, page_len: usize) -> Result<Image> {
        let fits = self.len_with(self.covers.len()) <= page_len
            && self.children.len().max(self.covers.len()) <= u8::MAX.into();
        self.number.ensure(fits, "the catalog overflows its page")?;
        self.header = self.header.next_edition();
        let mut image = self.header.blank(page_len);
        let (page, mut strings_start) = (&mut image.bytes[..], page_len);
        let flag = |set: bool, flag: u8| if set { flag } else { 0 };
        let raw = RawCatalog {
            children: self.children.len() as u8,
            covers: self.covers.len() as u8,
            flags: flag(due, DUE)
                | flag(self.has_open_child(), HAS_OPEN_CHILD)
                | flag(Side::BOTH.into_iter().any(|side| self.has_inbox(side)), HAS_INBOX)
                | flag(self.children.iter().any(|it| it.live_bound.is_some()), HAS_LIVE_BOUND)
                | flag(
                    has_buffers && self.children.iter().filter(|it| it.open).count() > FEW_EDGES,
                    HAS_MANY_OPEN_CHILDREN,
                )
                | flag(self.has_tie_words(), HAS_TIE_WORDS)
                | flag(self.index_has_nulls, INDEX_HAS_NULLS),
            rising: flag(self.rising[0], 1) | flag(self.rising[1], 2),
            tightenings: self.tightenings.into(),
            end: RawKey::write(self.end.get(), page, &mut strings_start),
            buffer: RawLink::new(self.buffer),
        };
        page[HEADER_LEN..CHILDREN_START].copy_from_slice(raw.as_bytes());
        let mut at = CHILDREN_START;
        for child in &self.children {
            let raw =
                RawChild::new(child, RawKey::write(child.start.get(), page, &mut strings_start));
            page[at..][..size_of::<RawChild>()].copy_from_slice(raw.as_bytes());
            at += size_of::<RawChild>();
        }
        let mut append = |bytes: &[u8]| {
            page[at..][..bytes.len()].copy_from_slice(bytes);
            at += bytes.len();
        };
        append(self.covers.as_bytes());
        if self.has_tie_words() {
            let bounds =
                self.children.iter().flat_map(|child| [child.bounds.min, child.bounds.max]);
            let limits = self.covers.iter().map(|cover| self.limit_tie_words(cover));
            for words in bounds.map(RankPrefix::tie_words).chain(limits) {
                append(words.map(u64::to_le_bytes).as_flattened());
            }
        }
        image.hole = at..strings_start;
        Ok(image)
    }
}
