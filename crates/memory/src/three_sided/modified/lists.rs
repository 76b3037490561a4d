//! The modified priority search tree (§3.2): a static complete binary tree made of sorted lists.
//!
//! Its leaves are buckets. The node above leaf u at level k has the number `u >> k`. Each node has
//! a list of its leaves by falling ceiling, which is the paper's S(v). Each leaf has a list of the
//! siblings of its ancestors, in the same order, which holds the paper's L(u) and R(u). A search
//! reads every list only as far as the first ceiling under its floor.

use super::super::two_levels::Upper;
use crate::budget::bytes_of;
use crate::parts::slab::Id;

const END: Id = Id::MAX;

#[derive(Clone)]
pub struct Lists<Y> {
    /// Each leaf's greatest y at the time of the build.
    ceilings: Vec<Y>,
    levels: Vec<Level>,
    /// For each leaf, one byte for each level, sorted by the ceiling of that level's sibling.
    siblings: Vec<u8>,
}

#[derive(Clone)]
struct Level {
    /// For each node, the leaf that headed its list at the time of the build.
    highest: Vec<Id>,
    /// For each node, the leaf that heads its list now.
    heads: Vec<Id>,
    /// For each leaf, the leaves before and after it in its node's list.
    links: Vec<[Id; 2]>,
}

#[derive(Clone, Copy)]
pub enum Part {
    /// A leaf's list of siblings from an index on. Only the levels with a bit in `wanted` count.
    Siblings { leaf: Id, at: u8, wanted: u32 },
    /// A node's list from a leaf on.
    Leaves { level: u8, leaf: Id },
}

fn sibling(leaf: Id, level: u8) -> usize {
    (leaf >> level) as usize ^ 1
}

impl<Y: Ord> Lists<Y> {
    pub fn new(ceilings: Vec<Y>) -> Self {
        let len = ceilings.len();
        let mut rising: Vec<Id> = (0..len as Id).collect();
        rising.sort_unstable_by_key(|&leaf| &ceilings[leaf as usize]);
        let height = len.next_power_of_two().ilog2() as u8;
        let levels: Vec<_> = (0..height).map(|level| Level::new(level, &rising)).collect();

        let mut ranks = vec![0; len];
        (1..).zip(&rising).for_each(|(rank, &leaf): (Id, _)| ranks[leaf as usize] = rank);
        let mut siblings = Vec::with_capacity(len * levels.len());
        let mut ranked = Vec::new();
        for leaf in 0..len as Id {
            ranked.extend((0..).zip(&levels).map(|(level, lists)| {
                let highest = lists.highest.get(sibling(leaf, level));
                (highest.map_or(0, |&leaf| ranks[leaf as usize]), level)
            }));
            ranked.sort_unstable_by_key(|&(rank, _)| rank);
            siblings.extend(ranked.drain(..).rev().map(|(_, level)| level));
        }
        Self { ceilings, levels, siblings }
    }

    /// Takes a leaf out of every list that it is in. The lists of siblings keep their order, so a
    /// search may open up to 2 log n nodes in vain, but never a bucket.
    pub fn unlink(&mut self, leaf: Id) {
        for (level, Level { heads, links, .. }) in self.levels.iter_mut().enumerate() {
            let [before, after] = links[leaf as usize];
            match before {
                END => heads[leaf as usize >> level] = after,
                _ => links[before as usize][1] = after,
            }
            if after != END {
                links[after as usize][0] = before;
            }
        }
    }

    /// Whether a leaf is still in the lists.
    pub fn is_linked(&self, leaf: Id) -> bool {
        self.levels.first().is_some_and(|level| level.heads[leaf as usize] == leaf)
    }

    #[inline]
    fn siblings_of(&self, leaf: Id) -> &[u8] {
        &self.siblings[leaf as usize * self.levels.len()..][..self.levels.len()]
    }

    #[inline]
    fn offer_siblings<'a>(
        &'a self,
        leaf: Id,
        from: u8,
        wanted: u32,
        offer: &mut impl FnMut(&'a Y, Part),
    ) {
        let mut rest = (from..).zip(&self.siblings_of(leaf)[usize::from(from)..]);
        if let Some((at, &level)) = rest.find(|(_, level)| wanted >> **level & 1 != 0) {
            let highest = self.levels[usize::from(level)].highest[sibling(leaf, level)];
            offer(&self.ceilings[highest as usize], Part::Siblings { leaf, at, wanted });
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let of = |it: &Level| bytes_of(&it.highest) + bytes_of(&it.heads) + bytes_of(&it.links);
        let levels = bytes_of(&self.levels) + self.levels.iter().map(of).sum::<usize>();
        bytes_of(&self.ceilings) + levels + bytes_of(&self.siblings)
    }
}

impl Level {
    fn new(level: u8, rising: &[Id]) -> Self {
        let mut heads = vec![END; rising.len().div_ceil(1 << level)];
        let mut links = vec![[END; 2]; rising.len()];
        for &leaf in rising {
            let after = std::mem::replace(&mut heads[leaf as usize >> level], leaf);
            links[leaf as usize][1] = after;
            if after != END {
                links[after as usize][0] = leaf;
            }
        }
        Self { highest: heads.clone(), heads, links }
    }
}

impl<Y: Ord> Upper<Y> for Lists<Y> {
    type Part = Part;

    #[inline]
    fn offer_between<'a>(&'a self, [first, last]: [Id; 2], mut offer: impl FnMut(&'a Y, Part)) {
        // The highest bit in which two leaves differ gives their lowest common ancestor. Below it,
        // the first leaf has a right sibling where its bit is 0, and the last a left one where 1.
        let below_ancestor = (1 << (first ^ last).ilog2()) - 1;
        self.offer_siblings(first, 0, !first & below_ancestor, &mut offer);
        self.offer_siblings(last, 0, last & below_ancestor, &mut offer);
    }

    #[inline]
    fn open<'a>(&'a self, part: Part, mut offer: impl FnMut(&'a Y, Part)) -> Option<Id> {
        let (level, next, bucket) = match part {
            Part::Siblings { leaf, at, wanted } => {
                self.offer_siblings(leaf, at + 1, wanted, &mut offer);
                let level = self.siblings_of(leaf)[usize::from(at)];
                (level, self.levels[usize::from(level)].heads[sibling(leaf, level)], None)
            }
            Part::Leaves { level, leaf } => {
                (level, self.levels[usize::from(level)].links[leaf as usize][1], Some(leaf))
            }
        };
        if next != END {
            offer(&self.ceilings[next as usize], Part::Leaves { level, leaf: next });
        }
        bucket
    }
}
