//! Reading a catalog in place. [`super::node`] is the form that writers edit.

use std::mem::offset_of;
use std::ops::Range;

use arrayvec::ArrayVec;
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned, transmute};

use super::cover::{RawCover, Role};
use super::edit::{Edit, Overwrite, Patch};
use super::node::Child;
use super::strings::RawKey;
use super::{HEADER_LEN, Header, Kind, Link, Stamp};
use crate::data::{
    BlockNumber, Bounds, Key, Rank, RankBounds, RankPrefix, Result, Side, SidedWord, TieWords,
};

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct RawCatalog {
    pub children: u8,
    pub covers: u8,
    pub flags: u8,
    /// A bit for each side whose covers have lately been refilled with ever better entries.
    pub rising: u8,
    pub tightenings: U16,
    pub end: RawKey,
    pub buffer: RawLink,
}

/// Block 0, the metapage, stands for no link.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct RawLink {
    block: U32,
    stamp: U64,
}

impl RawLink {
    pub fn new(link: Option<Link>) -> Self {
        let Link { block, stamp } = link.unwrap_or_default();
        Self { block: block.0.into(), stamp: stamp.0.into() }
    }

    #[inline(always)]
    fn get(&self) -> Option<Link> {
        let block = BlockNumber(self.block.get());
        (block.0 != 0).then_some(Link { block, stamp: Stamp(self.stamp.get()) })
    }
}

/// Some covers should be rebuilt.
pub(super) const DUE: u8 = 1;
pub(super) const HAS_OPEN_CHILD: u8 = 2;
/// In the root of the values: the region of NULLs has had an entry. It is never cleared.
pub(super) const INDEX_HAS_NULLS: u8 = 4;
/// The covers are followed by the tie words of each child's bounds, and then of each cover's limit.
pub(super) const HAS_TIE_WORDS: u8 = 8;
pub(super) const HAS_INBOX: u8 = 16;
pub(super) const HAS_LIVE_BOUND: u8 = 32;
/// So many children are open that appends to them are as scattered as other inserts.
pub(super) const HAS_MANY_OPEN_CHILDREN: u8 = 64;
/// See [`crate::tree::nested`]. Any other write to the catalog clears it.
const NESTED: u8 = 128;

const FLAGS_AT: usize = HEADER_LEN + offset_of!(RawCatalog, flags);

pub(super) type RawLimitTies = [U64; 2];
pub(super) type RawBoundTies = [[U64; 2]; 2];

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct RawChild {
    pub(super) start: RawKey,
    pub(super) link: RawLink,
    pub(super) min: U64,
    pub(super) max: U64,
    flags: u8,
    /// A bucket has no covers, and keeps any [`LiveBound`] here.
    tops: Tops,
    pub(super) weight: U16,
    pub(super) label: u8,
}

const OPEN: u8 = 1;
/// Low, then high.
const LIVE_BOUND: [u8; 2] = [2, 4];

/// Says that every entry of a bucket that ranks better than `best` is dead to everyone. Like a dead mark, it
/// means nothing to a snapshot that was taken in recovery.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct LiveBound {
    pub side: Side,
    pub best: RankPrefix,
}

impl LiveBound {
    #[inline(always)]
    pub fn excludes(self, prefix: RankPrefix) -> bool {
        prefix.is_better(self.best, self.side)
    }
}

/// Where a child node's top cover of one side was last seen, which spares a scan the child's
/// catalog. It is only a hint: the scan believes what the page itself claims.
#[derive(
    Clone, Copy, Default, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct TopHint {
    /// 0 if there is none.
    block: U32,
    /// The word of y in the limit, or the worst word if there is no limit.
    limit_y: U64,
}

/// Low, then high.
pub(crate) type Tops = [TopHint; 2];

/// What a node's parent should follow.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Summary {
    /// Whether the node has an open child.
    pub open: bool,
    pub tops: Tops,
    pub weight: u16,
}

/// How many lowest nodes a node stands for, given its children's weights. It only guides splits
/// and estimates.
pub(super) fn weight(level: u8, children: impl Iterator<Item = u16>) -> u16 {
    if level == 1 { 1 } else { children.fold(0, u16::saturating_add) }
}

/// The hints for a node with these covers and this many children.
pub(super) fn tops(covers: &[RawCover], children: usize) -> Tops {
    Side::BOTH.map(|side| {
        let top = covers.iter().find(|cover| {
            cover.side() == side
                && cover.children().len() == children
                && cover.role() != Role::Buffered
        });
        top.map_or_else(TopHint::default, |top| TopHint {
            block: top.link().block.0.into(),
            limit_y: top.limit_word().unwrap_or(SidedWord::WORST.word(side)).into(),
        })
    })
}

pub(super) const CHILDREN_START: usize = HEADER_LEN + size_of::<RawCatalog>();
const _: () =
    assert!(CHILDREN_START == 50 && size_of::<RawChild>() == 72 && size_of::<RawCover>() == 31);

impl RawChild {
    pub(super) fn new(child: &Child, start: RawKey) -> Self {
        let (mut flags, mut tops) = (if child.open { OPEN } else { 0 }, child.tops);
        if let Some(LiveBound { side, best }) = child.live_bound {
            let [first, second] = best.tie_words();
            flags |= LIVE_BOUND[side as usize];
            tops = transmute!([best.y(), first, second].map(U64::new));
        }
        let [min, max] = [child.bounds.min, child.bounds.max].map(|bound| bound.y().into());
        let (link, weight) = (RawLink::new(child.link), child.weight.into());
        Self { start, link, min, max, flags, tops, weight, label: child.label }
    }

    #[inline(always)]
    pub fn live_bound(&self) -> Option<LiveBound> {
        let side = Side::BOTH.into_iter().find(|&it| self.flags & LIVE_BOUND[it as usize] != 0)?;
        let [y, first, second]: [U64; 3] = transmute!(self.tops);
        Some(LiveBound { side, best: RankPrefix::new(y.get(), [first.get(), second.get()]) })
    }

    #[inline(always)]
    pub(super) fn tops(&self) -> Tops {
        if self.flags & !OPEN == 0 { self.tops } else { Tops::default() }
    }

    /// `None` for a gap: a key range with no entry and no page.
    #[inline(always)]
    pub fn link(&self) -> Option<Link> {
        self.link.get()
    }

    pub fn weight(&self) -> u16 {
        self.weight.get()
    }

    pub fn label(&self) -> u8 {
        self.label
    }

    #[inline(always)]
    pub fn y_bounds(&self) -> Bounds {
        Bounds { min: self.min.get(), max: self.max.get() }
    }

    /// Whether the slot has the summary of the node that it links to.
    pub fn follows(&self, below: &Catalog<'_>) -> bool {
        Summary { open: self.is_open(), tops: self.tops(), weight: self.weight() }
            == below.summary()
    }

    /// The likely block of the child's top cover, and the word of y in its limit.
    #[inline(always)]
    pub fn top(&self, side: Side) -> Option<(BlockNumber, u64)> {
        let hint = self.tops()[side as usize];
        (hint.block.get() != 0).then_some((BlockNumber(hint.block.get()), hint.limit_y.get()))
    }

    /// Whether the child holds a growing edge. No cover spans it and its bounds are infinite.
    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.flags & OPEN != 0
    }
}

pub(crate) struct Catalog<'a> {
    pub number: BlockNumber,
    pub header: Header,
    pub children: &'a [RawChild],
    pub covers: &'a [RawCover],
    /// Both are empty in a catalog without tie words.
    bound_ties: &'a [RawBoundTies],
    limit_ties: &'a [RawLimitTies],
    pub(super) raw: &'a RawCatalog,
    page: &'a [u8],
}

impl<'a> Catalog<'a> {
    #[inline(always)]
    pub fn read(number: BlockNumber, page: &'a [u8]) -> Result<Self> {
        let header = Header::read(number, page)?;
        let parse = || {
            let (raw, rest) = RawCatalog::ref_from_prefix(&page[HEADER_LEN..]).ok()?;
            let (children, rest) =
                <[RawChild]>::ref_from_prefix_with_elems(rest, raw.children.into()).ok()?;
            let (covers, rest) =
                <[RawCover]>::ref_from_prefix_with_elems(rest, raw.covers.into()).ok()?;
            let tied = |len: usize| if raw.flags & HAS_TIE_WORDS == 0 { 0 } else { len };
            let (bound_ties, rest) =
                <[RawBoundTies]>::ref_from_prefix_with_elems(rest, tied(children.len())).ok()?;
            let (limit_ties, _) =
                <[RawLimitTies]>::ref_from_prefix_with_elems(rest, tied(covers.len())).ok()?;
            (header.kind == Kind::Catalog && header.level > 0 && !children.is_empty()).then_some(
                Self { number, header, children, covers, bound_ties, limit_ties, raw, page },
            )
        };
        parse().ok_or_else(|| number.corrupt("the catalog layout is invalid"))
    }

    /// Needed before a cover's range of children is used as an index.
    pub fn verify_covers(&self) -> Result<()> {
        let fits = |cover: &RawCover| {
            !cover.children().is_empty() && cover.children().end <= self.children.len()
        };
        self.number.ensure(self.covers.iter().all(fits), "a cover spans children that do not exist")
    }

    pub fn link(&self) -> Link {
        Link { block: self.number, stamp: self.header.stamp }
    }

    pub fn bytes(&self) -> &'a [u8] {
        self.page
    }

    pub fn is_due(&self) -> bool {
        self.raw.flags & DUE != 0
    }

    pub fn index_has_nulls(&self) -> bool {
        self.raw.flags & INDEX_HAS_NULLS != 0
    }

    pub fn has_inbox(&self) -> bool {
        self.raw.flags & HAS_INBOX != 0
    }

    pub fn has_live_bounds(&self) -> bool {
        self.raw.flags & HAS_LIVE_BOUND != 0
    }

    pub fn has_open_child(&self) -> bool {
        self.raw.flags & HAS_OPEN_CHILD != 0
    }

    pub fn has_many_open_children(&self) -> bool {
        self.raw.flags & HAS_MANY_OPEN_CHILDREN != 0
    }

    pub fn is_nested(&self) -> bool {
        self.raw.flags & NESTED != 0
    }

    pub fn mark_as_nested(&self) -> Overwrite<u8> {
        Overwrite { at: FLAGS_AT, value: self.raw.flags | NESTED, hole: self.hole() }
    }

    #[inline]
    pub fn buffer(&self) -> Option<Link> {
        self.raw.buffer.get()
    }

    /// Every page that the catalog lists.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        let children = self.children.iter().filter_map(RawChild::link);
        children.chain(self.covers.iter().map(RawCover::link)).chain(self.buffer())
    }

    pub fn weight(&self) -> u16 {
        weight(self.header.level, self.children.iter().map(RawChild::weight))
    }

    pub fn summary(&self) -> Summary {
        let tops = tops(self.covers, self.children.len());
        Summary { open: self.has_open_child(), tops, weight: self.weight() }
    }

    pub fn bounds(&self) -> RankBounds {
        (0..self.children.len())
            .map(|child| self.bounds_of(child))
            .fold(RankBounds::EMPTY, RankBounds::union)
    }

    pub fn has_tie_words(&self) -> bool {
        self.raw.flags & HAS_TIE_WORDS != 0
    }

    #[inline(always)]
    pub fn bounds_of(&self, child: usize) -> RankBounds {
        let Bounds { min, max } = self.children[child].y_bounds();
        let [low, high] = self
            .bound_ties
            .get(child)
            .map_or([[0; 2]; 2], |raw| raw.map(|words| words.map(U64::get)));
        RankBounds { min: RankPrefix::new(min, low), max: RankPrefix::new(max, high) }
    }

    /// Whether a child's slot can stay as it is, with an entry of this rank below it.
    #[inline(always)]
    pub fn admits(&self, child: usize, prefix: RankPrefix) -> bool {
        self.bounds_of(child).contains(prefix) && !self.takes_for_dead(child, prefix)
    }

    #[inline(always)]
    pub fn takes_for_dead(&self, child: usize, prefix: RankPrefix) -> bool {
        self.children[child].live_bound().is_some_and(|bound| bound.excludes(prefix))
    }

    /// A copy of the page whose bounds leave out the entries that are known to be dead, if any are.
    #[inline]
    pub fn without_dead(&self) -> Option<Vec<u8>> {
        let mut copy = self.has_live_bounds().then(|| self.page.to_vec())?;
        for (child, slot) in self.children.iter().enumerate() {
            let Some(LiveBound { side, best }) = slot.live_bound() else { continue };
            let new = self.new_bounds(child, self.bounds_of(child).starting_at(best, side));
            new.runs().iter().for_each(|(at, run)| copy[*at..][..run.len()].copy_from_slice(run));
        }
        Some(copy)
    }

    /// The tie words in the limit of one of the catalog's own covers.
    #[inline(always)]
    pub fn limit_tie_words(&self, cover: &RawCover) -> TieWords {
        let raw = self.covers.element_offset(cover).and_then(|at| self.limit_ties.get(at));
        raw.map_or([0; 2], |words| words.map(U64::get))
    }

    /// False if `rank` is surely no better than the cover's limit.
    #[inline(always)]
    pub fn may_hold(&self, cover: &RawCover, rank: Rank<'_>) -> bool {
        cover.holds(rank, || self.limit_tie_words(cover)) != Some(false)
    }

    /// The first key of a child; one past the last child, the end of the node.
    #[inline(always)]
    pub fn start(&self, child: usize) -> Result<Key<'a>> {
        let raw = self.children.get(child).map_or(&self.raw.end, |child| &child.start);
        raw.read(self.number, self.page)
    }

    #[inline(always)]
    pub fn keys(&self, children: Range<usize>) -> Result<Range<Key<'a>>> {
        Ok(self.start(children.start)?..self.start(children.end)?)
    }

    pub fn all_keys(&self) -> Result<Range<Key<'a>>> {
        self.keys(0..self.children.len())
    }

    /// The change that makes a child's bounds include a rank.
    pub fn widen(&self, child: usize, prefix: RankPrefix) -> Widening {
        let bounds = self.new_bounds(child, self.bounds_of(child).widened_for(prefix));
        let flags = self.is_nested().then_some([self.raw.flags & !NESTED]);
        Widening { bounds, flags, hole: self.hole() }
    }

    fn hole(&self) -> Range<usize> {
        let keys = self.children.iter().map(|child| &child.start).chain([&self.raw.end]);
        let strings_start = keys.filter_map(RawKey::strings_at).fold(self.page.len(), usize::min);
        let used = self.ties_start() + size_of_val(self.bound_ties) + size_of_val(self.limit_ties);
        used..strings_start.max(used)
    }

    fn ties_start(&self) -> usize {
        CHILDREN_START + size_of_val(self.children) + size_of_val(self.covers)
    }

    fn new_bounds(&self, child: usize, RankBounds { min, max }: RankBounds) -> NewBounds {
        NewBounds {
            y_at: CHILDREN_START + child * size_of::<RawChild>() + offset_of!(RawChild, min),
            y: [min.y().into(), max.y().into()],
            ties_at: self
                .has_tie_words()
                .then_some(self.ties_start() + child * size_of::<RawBoundTies>()),
            ties: [min, max].map(|bound| bound.tie_words().map(U64::new)),
        }
    }

    /// The child whose range holds `key`, or the nearest.
    #[inline(always)]
    pub fn find(&self, key: Key<'_>) -> Result<usize> {
        let (mut low, mut len) = (0, self.children.len());
        while len > 1 {
            let half = len / 2;
            let precedes =
                self.children[low + half].start.precedes(&key, self.number, self.page)?;
            low = std::hint::select_unpredictable(precedes, low + half, low);
            len -= half;
        }
        Ok(low)
    }
}

/// A child's bounds as they are stored, and where.
struct NewBounds {
    y_at: usize,
    y: [U64; 2],
    ties_at: Option<usize>,
    ties: RawBoundTies,
}

impl NewBounds {
    fn runs(&self) -> ArrayVec<(usize, &[u8]), 3> {
        let ties = self.ties_at.map(|at| (at, self.ties.as_bytes()));
        std::iter::once((self.y_at, self.y.as_bytes())).chain(ties).collect()
    }
}

pub(crate) struct Widening {
    bounds: NewBounds,
    /// The catalog's new flags, if they change.
    flags: Option<[u8; 1]>,
    hole: Range<usize>,
}

impl Patch for Widening {
    fn with_edit(&self, write: impl FnOnce(Edit<'_>) -> Result<()>) -> Result<()> {
        let mut runs = self.bounds.runs();
        runs.extend(self.flags.as_ref().map(|flags| (FLAGS_AT, &flags[..])));
        write(Edit::Patch { runs: &runs, hole: &self.hole })
    }
}
