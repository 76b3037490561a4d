//! A guide: the page of one cell of the interpolation search.

use std::ops::RangeInclusive;

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::edit::Image;
use super::{HEADER_LEN, Header, Kind, Link};
use crate::data::{BlockNumber, Key, Region, Result};

/// An index with guides has no slabs, whose first root would be here.
pub(crate) const FIRST: BlockNumber = BlockNumber(3);
pub(crate) const MAX_CELLS: usize = 64;

/// How words of x map to guides. Every guide has a copy, so a stale one mends itself when it is
/// used. One that is never worth using lasts until the connection forgets it, as after ANALYZE.
#[derive(
    Clone, Copy, Debug, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub struct CellMap {
    origin: U64,
    cell_width: U64,
    /// A range this wide is unlikely to lie within a node that the root does not list itself.
    too_wide: U64,
    cells: u8,
    /// Every guide, in use or not, and then zeros. None is ever freed.
    blocks: [U32; MAX_CELLS],
}

/// A node, and the words of x at its ends.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct NodeRange {
    start: U64,
    end: U64,
    block: U32,
}

const NODES_START: usize = HEADER_LEN + size_of::<CellMap>() + size_of::<U16>();
const _: () = assert!(NODES_START == 299 && size_of::<NodeRange>() == 20);

impl NodeRange {
    pub fn new(start: Key<'_>, end: Key<'_>, block: BlockNumber) -> Self {
        let end = if end.group.is_empty() { end.x.word } else { u64::MAX };
        Self { start: start.x.word.into(), end: end.into(), block: block.0.into() }
    }
}

impl CellMap {
    /// Of an index that is too small to gain from a search.
    pub(crate) fn unused() -> Self {
        let mut cell_map = Self::new_zeroed();
        cell_map.add_page(FIRST);
        cell_map
    }

    pub(crate) fn pages(&self) -> impl Iterator<Item = BlockNumber> {
        self.blocks.iter().map(|block| BlockNumber(block.get())).take_while(|block| block.0 != 0)
    }

    pub(crate) fn add_page(&mut self, block: BlockNumber) {
        let at = self.pages().count();
        self.blocks[at] = block.0.into();
    }

    /// Spreads the cells over the nodes of `levels`, which run from the root's children down.
    pub(crate) fn fit(&mut self, cells: usize, levels: &[Vec<NodeRange>]) {
        let ([_, grandchildren, ..], Some(lowest @ [_, _, ..])) =
            (levels, levels.last().map(Vec::as_slice))
        else {
            return self.too_wide.set(0);
        };
        // Outliers, such as infinity, would squeeze the rest into one cell.
        let outliers = lowest.len() / 100;
        let [first, last] = [outliers + 1, lowest.len() - 1 - outliers].map(|at| lowest[at].start);
        let sample = grandchildren.iter().step_by(grandchildren.len().div_ceil(1 << 15).max(1));
        let mut widths: Vec<_> =
            sample.map(|it| it.end.get().saturating_sub(it.start.get())).collect();
        widths.sort_unstable();
        self.too_wide.set(widths.get(widths.len() / 2).copied().unwrap_or(0));
        self.cell_width.set(last.get().saturating_sub(first.get()).div_ceil(cells as u64));
        (self.origin, self.cells) = (first, cells as u8);
    }

    pub(crate) fn is_worth_using(&self, x: &RangeInclusive<u64>) -> bool {
        x.end().saturating_sub(*x.start()) < self.too_wide.get()
    }

    fn cell_of(&self, word: u64) -> usize {
        let cell = word.saturating_sub(self.origin.get()) / self.cell_width.get().max(1);
        cell.min(usize::from(self.cells).clamp(1, MAX_CELLS) as u64 - 1) as usize
    }

    pub(crate) fn cells_of(&self, node: &NodeRange) -> RangeInclusive<usize> {
        self.cell_of(node.start.get())..=self.cell_of(node.end.get())
    }

    pub(crate) fn block_of(&self, word: u64) -> BlockNumber {
        BlockNumber(self.blocks[self.cell_of(word)].get())
    }
}

pub(crate) struct Guide<'a> {
    pub cell_map: &'a CellMap,
    /// Level by level, from the top down.
    pub nodes: &'a [NodeRange],
}

impl<'a> Guide<'a> {
    pub fn read(number: BlockNumber, page: &'a [u8]) -> Result<Self> {
        let header = Header::read(number, page)?;
        let parse = || {
            let (cell_map, rest) = CellMap::ref_from_prefix(&page[HEADER_LEN..]).ok()?;
            let (len, rest) = U16::ref_from_prefix(rest).ok()?;
            let (nodes, _) =
                <[NodeRange]>::ref_from_prefix_with_elems(rest, len.get().into()).ok()?;
            (header.kind == Kind::Guide && cell_map.blocks[0] == FIRST.0)
                .then_some(Self { cell_map, nodes })
        };
        parse().ok_or_else(|| number.corrupt("the guide layout is invalid"))
    }

    pub fn lowest_spanning(&self, x: &RangeInclusive<u64>) -> Option<BlockNumber> {
        let spans = |node: &&NodeRange| node.start.get() <= *x.start() && *x.end() < node.end.get();
        self.nodes.iter().rfind(spans).map(|node| BlockNumber(node.block.get()))
    }
}

/// The most nodes in a guide.
pub(crate) fn capacity(page_len: usize) -> usize {
    (page_len - NODES_START) / size_of::<NodeRange>()
}

pub(crate) fn encode(
    link: Link,
    cell_map: &CellMap,
    nodes: &[NodeRange],
    page_len: usize,
) -> Image {
    let mut image = Header::new(Kind::Guide, Region::Values, 0, link.stamp).blank(page_len);
    let len = U16::new(nodes.len() as u16);
    let content = [cell_map.as_bytes(), len.as_bytes(), nodes.as_bytes()].concat();
    image.bytes[HEADER_LEN..][..content.len()].copy_from_slice(&content);
    image.hole.start += content.len();
    image
}
