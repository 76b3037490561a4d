//! How a tree's keys are spread, as far as its catalogs tell. Writers may outdate any answer.

use std::ops::Range;

use super::Tree;
use crate::data::{BlockNumber, Key, OwnedKey, Result, memory};
use crate::page::catalog::Catalog;
use crate::store::{Shared, Store};

/// A node or a bucket.
pub(crate) struct Span {
    pub keys: Range<OwnedKey>,
    pub block: BlockNumber,
}

/// The size of a key range.
pub(crate) struct Extent {
    pub buckets: f64,
    /// Of the whole tree.
    pub share: f64,
}

/// Where a key lies among the lowest nodes.
#[derive(Default)]
struct Position {
    nodes_before: f64,
    nodes: f64,
    /// Of its own node.
    buckets: usize,
}

/// The pages that overlap `keys`, level by level from the root's children down to `lowest`. It
/// stops above a level that could have several times `enough` pages.
pub(crate) fn survey<S: Store>(
    tree: &Tree<'_, S>,
    keys: Range<Key<'_>>,
    lowest: u8,
    enough: usize,
) -> Result<Vec<Vec<Span>>> {
    let mut levels = Vec::new();
    for level in (lowest + 1..=tree.height()?).rev() {
        let mut spans = Vec::new();
        tree.each_node(level, keys.clone(), Shared, |locked| {
            let catalog = locked.catalog()?;
            memory::reserve(&mut spans, catalog.children.len())?;
            for child in catalog.find(keys.start)?..=catalog.find(keys.end)? {
                let Some(link) = catalog.children[child].link() else { continue };
                let Range { start, end } = catalog.keys(child..child + 1)?;
                spans.push(Span { keys: start.to_owned()..end.to_owned(), block: link.block });
            }
            Ok(())
        })?;
        let is_last = spans.len() * usize::from(tree.shape.fanout) > 4 * enough;
        levels.push(spans);
        if is_last {
            break;
        }
    }
    Ok(levels)
}

pub(crate) fn extent<S: Store>(tree: &Tree<'_, S>, keys: Range<Key<'_>>) -> Result<Extent> {
    let (start, end) = (position(tree, keys.start)?, position(tree, keys.end)?);
    let buckets_per_node = start.buckets.max(end.buckets) as f64;
    let nodes = (end.nodes_before - start.nodes_before).max(0.0) + 1.0 / buckets_per_node;
    Ok(Extent { buckets: nodes * buckets_per_node, share: nodes / end.nodes.max(1.0) })
}

fn position<S: Store>(tree: &Tree<'_, S>, key: Key<'_>) -> Result<Position> {
    let mut position = Position::default();
    let mut note = |catalog: &Catalog<'_>, child: usize| {
        if catalog.number == tree.region.root() {
            position = Position { nodes: catalog.weight().into(), ..Position::default() };
        }
        position.buckets = catalog.children.len();
        position.nodes_before += match catalog.header.level {
            1 => child as f64 / position.buckets as f64,
            _ => catalog.children[..child].iter().map(|it| f64::from(it.weight())).sum(),
        };
    };
    let locked = tree.descend(key, 1, Shared, &mut note)?;
    let catalog = locked.catalog()?;
    note(&catalog, catalog.find(key)?);
    Ok(position)
}
