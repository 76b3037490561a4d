//! Interpolation search, which takes a narrow query straight to the lowest node above both its ends.
//!
//! The words of x are cut into cells of equal width, each with a guide page that lists the nodes
//! over it. A crowded cell lists only the higher nodes, and the descent goes on from there, so
//! skewed x stays logarithmic. Guides are hints: a scan believes only the catalog that it finds.

use std::ops::RangeInclusive;

use super::Tree;
use super::survey::{Span, survey};
use crate::data::{BlockNumber, Key, Result, memory};
use crate::page::guide::{self, Guide, MAX_CELLS, NodeRange};
use crate::page::{CellMap, Edit, Image, Link};
use crate::store::{Exclusive, Shared, Store};

/// A cell overflows once it has this many times its share of the nodes.
const SKEW: usize = 3;

/// The likely block of the lowest catalog that spans these words of x.
pub(crate) fn interpolate<S: Store>(
    tree: &Tree<'_, S>,
    x: RangeInclusive<u64>,
) -> Result<Option<BlockNumber>> {
    let mut cell_map = tree.store.cached_cell_map();
    for _ in 0..2 {
        if cell_map.is_some_and(|cell_map| !cell_map.is_worth_using(&x)) {
            break;
        }
        let number = cell_map.map_or(guide::FIRST, |cell_map| cell_map.block_of(*x.start()));
        let page = tree.store.lock(number, Shared)?;
        let guide = Guide::read(number, &page)?;
        if cell_map.replace(*guide.cell_map) != Some(*guide.cell_map) {
            tree.store.cache_cell_map(guide.cell_map);
        }
        if guide.cell_map.block_of(*x.start()) == number {
            return Ok(guide.lowest_spanning(&x));
        }
    }
    Ok(None)
}

/// Refreshing reads a few catalogs for each cell, so it waits for as many new lowest nodes.
pub(crate) fn note_new_lowest_node<S: Store>(tree: &Tree<'_, S>) -> Result<()> {
    if !tree.shape.has_guides {
        return Ok(());
    }
    let nodes = usize::from(tree.root(Shared)?.catalog()?.weight());
    if nodes % cells_for(tree, nodes) == 0 { refresh_guides(tree) } else { Ok(()) }
}

fn cells_for<S: Store>(tree: &Tree<'_, S>, nodes: usize) -> usize {
    (nodes * SKEW).div_ceil(guide::capacity(tree.store.page_len())).clamp(1, MAX_CELLS)
}

/// The number of cells is capped, so this is bounded work. A huge index lists higher nodes.
pub(crate) fn refresh_guides<S: Store>(tree: &Tree<'_, S>) -> Result<()> {
    if !tree.shape.has_guides {
        return Ok(());
    }
    let capacity = guide::capacity(tree.store.page_len());
    let levels = survey(tree, Key::MIN..Key::MAX, 1, MAX_CELLS * capacity)?;
    let node = |span: &Span| NodeRange::new(span.keys.start.get(), span.keys.end.get(), span.block);
    let levels: Vec<_> = levels
        .iter()
        .map(|spans| memory::collect(spans.iter().map(node)))
        .collect::<Result<_>>()?;

    let mut first = tree.store.lock(guide::FIRST, Exclusive)?;
    let mut cell_map = *Guide::read(guide::FIRST, &first)?.cell_map;
    let cells = cells_for(tree, levels.last().map_or(0, Vec::len));
    let encode = |link, cell_map: &CellMap, nodes: &[NodeRange]| -> Image {
        guide::encode(link, cell_map, nodes, tree.store.page_len())
    };
    while cell_map.pages().count() < cells {
        let (link, mut page) = tree.allocate()?;
        cell_map.add_page(link.block);
        let images =
            [Link::renew(guide::FIRST, &first)?, link].map(|it| encode(it, &cell_map, &[]));
        tree.store.write(&mut [
            (&mut first, Edit::Replace(&images[0])),
            (&mut page, Edit::Replace(&images[1])),
        ])?;
    }
    cell_map.fit(cells, &levels);
    tree.store.cache_cell_map(&cell_map);
    for (cell, number) in cell_map.pages().enumerate() {
        let mut other = (cell > 0).then(|| tree.store.lock(number, Exclusive)).transpose()?;
        let page = other.as_mut().unwrap_or(&mut first);
        Guide::read(number, page)?;
        let nodes = nodes_over(&levels, |node| cell_map.cells_of(node).contains(&cell), capacity);
        let image = encode(Link::renew(number, page)?, &cell_map, &nodes);
        tree.store.write(&mut [(page, Edit::Replace(&image))])?;
    }
    Ok(())
}

/// The nodes of one cell, from the top level down for as long as whole levels fit.
fn nodes_over(
    levels: &[Vec<NodeRange>],
    overlaps: impl Fn(&NodeRange) -> bool,
    capacity: usize,
) -> Vec<NodeRange> {
    let mut nodes = Vec::new();
    for level in levels {
        let higher = nodes.len();
        nodes.extend(level.iter().filter(|node| overlaps(node)).take(capacity + 1));
        if nodes.len() > capacity {
            nodes.truncate(higher);
            break;
        }
    }
    nodes
}

pub(crate) fn check_guides(tree: &Tree<'_, impl Store>) -> Result<()> {
    if !tree.shape.has_guides {
        return Ok(());
    }
    let read = |block| Guide::read(block, &tree.store.lock(block, Shared)?).map(|it| *it.cell_map);
    read(guide::FIRST)?.pages().try_for_each(|block| read(block).map(drop))
}
