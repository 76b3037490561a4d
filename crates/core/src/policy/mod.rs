//! Cover policy: how many children a node has, which of them get a cover together, what a violation
//! updates, and when an epoch ends. Each choice of `upper` is one [`CoverPolicy`].
//!
//! A policy reads catalogs and never a page store. It only affects speed: every cover is right at
//! all times. `docs/papers.md` maps each policy to the paper.

pub(crate) mod children;
mod empst;
mod epst;
mod exponential;
pub(crate) mod layout;
pub(crate) mod ranking;
pub(crate) mod sweep;

use std::ops::Range;

use arrayvec::ArrayVec;

use self::empst::{Empst, Lists};
use self::epst::Epst;
use self::exponential::Exponential;
use self::layout::Layout;
use self::sweep::ALPHA;
use crate::data::{Side, Upper};
use crate::page::catalog::Catalog;
use crate::page::cover::RawCover;
use crate::page::node::Node;

/// Tightenings, per cover of the node, that end an epoch.
const TIGHTENINGS_PER_COVER: usize = 3;

/// A catalog counts its children and its covers in a byte each.
pub(crate) type PerCatalog<T> = ArrayVec<T, { u8::MAX as usize }>;

/// Covers that should be rebuilt.
#[derive(Clone)]
pub(crate) struct Due {
    pub children: Range<usize>,
    pub sides: &'static [Side],
    pub replaces: Replaces,
}

/// Which of the covers over some children give way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Replaces {
    All,
    /// Those that span no other child.
    Narrower,
    /// None: there is to be one more, over them all.
    Nothing,
}

impl Due {
    pub fn all(node: &Node, sides: &'static [Side]) -> Self {
        Self { children: 0..node.children.len(), sides, replaces: Replaces::All }
    }

    pub fn includes(&self, cover: &RawCover) -> bool {
        let span = cover.children();
        self.sides.contains(&cover.side())
            && match self.replaces {
                Replaces::All => cover.overlaps(&self.children),
                Replaces::Narrower => {
                    self.children.start <= span.start && span.end <= self.children.end
                }
                Replaces::Nothing => false,
            }
    }

    /// At most how many covers it makes.
    pub fn new_covers(&self) -> usize {
        let is_sweep = self.replaces != Replaces::Nothing;
        self.sides.len() * if is_sweep { self.children.len().div_ceil(ALPHA - 1) } else { 1 }
    }
}

pub(crate) trait CoverPolicy {
    /// The covers that no longer fit the node.
    fn due(&self, node: &Node, sides: &'static [Side], fanout: u8) -> Option<Due>;

    /// Prepares a node for a rebuild.
    fn begin_epoch(&self, _node: &mut Node) {}

    /// The covers that a run of closed children should have, if any.
    fn layout(&self, node: &Node, run: &Range<usize>, fanout: u8) -> Option<Layout>;

    /// Whether violations wait in the node's insert buffer. Its covers are then true only together
    /// with that page.
    fn defers_violations(&self) -> bool {
        false
    }

    /// How many covers a catalog must have room for if it takes one more child. `None` if the node
    /// should split first.
    fn covers_after_growth(&self, _node: &Node, fanout: u8) -> Option<usize> {
        Some(fanout.into())
    }

    /// Whether a build should start a new node, although this one has room.
    fn is_complete(&self, _node: &Node) -> bool {
        false
    }

    /// How many children stay left when a node splits in the middle.
    fn split_point(&self, node: &Node) -> usize {
        node.children.len() / 2
    }

    /// A way for a scan to find covers without looking at each.
    fn lists<'a>(&self, _catalog: &Catalog<'a>) -> Option<Lists<'a>> {
        None
    }

    /// Once a scan has drained a cover of `width` children, it tries only covers of fewer than this.
    fn width_after(&self, width: usize) -> usize {
        width
    }
}

/// The policy of the nodes at a level. The lowest nodes are the same under every upper level.
#[inline]
pub(crate) fn policy_at(upper: Upper, level: u8) -> &'static dyn CoverPolicy {
    match upper {
        Upper::Empst if level > 1 => &Empst,
        Upper::Exponential if level > 1 => &Exponential,
        _ => &Epst,
    }
}

/// The covers that should be rebuilt now. That follows from the catalog alone, so whoever
/// locks it next can finish what an interrupted writer began.
pub(crate) fn due_for_rebuild(
    upper: Upper,
    node: &Node,
    sides: &'static [Side],
    fanout: u8,
) -> Option<Due> {
    let most_tightenings = TIGHTENINGS_PER_COVER * node.covers.len().max(ALPHA);
    if !sides.is_empty() && usize::from(node.tightenings) > most_tightenings {
        // Where only one side is rising, the tightenings were nearly all of that side.
        let rising = match Side::BOTH.map(|side| node.is_rising(side)) {
            _ if node.tightenings == Node::MUST_REBUILD => sides,
            [true, false] => Side::Low.alone(),
            [false, true] => Side::High.alone(),
            _ => sides,
        };
        return Some(Due::all(node, rising));
    }
    policy_at(upper, node.header.level).due(node, sides, fanout)
}

/// The covers of one catalog that a scan may choose from.
pub(crate) struct Candidates<'a, F> {
    lists: Option<Lists<'a>>,
    is_usable: F,
    covers: PerCatalog<&'a RawCover>,
    is_filled: bool,
}

impl<'a, F: Fn(&RawCover) -> bool> Candidates<'a, F> {
    #[inline(always)]
    pub fn new(policy: &dyn CoverPolicy, catalog: &Catalog<'a>, is_usable: F) -> Self {
        Self {
            lists: policy.lists(catalog),
            is_usable,
            covers: PerCatalog::new(),
            is_filled: false,
        }
    }

    /// The usable covers for the children from `first` to `last`, and perhaps others.
    #[inline(always)]
    pub fn between(&mut self, catalog: &Catalog<'a>, first: usize, last: usize) -> &[&'a RawCover] {
        let is_usable = |cover: &&RawCover| (self.is_usable)(cover);
        if let Some(lists) = &self.lists {
            self.covers.clear();
            self.covers.extend(lists.on_path(first, last).filter(is_usable));
        } else if !std::mem::replace(&mut self.is_filled, true) {
            self.covers.extend(catalog.covers.iter().filter(is_usable));
        }
        &self.covers
    }
}
