//! What a catalog says of one of its covers.

use std::cmp::Ordering;
use std::ops::Range;

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{Link, Stamp};
use crate::data::{BlockNumber, Rank, Side, TieWords};

#[derive(Clone, Copy, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct RawCover {
    first: u8,
    end: u8,
    flags: u8,
    block: U32,
    stamp: U64,
    limit_y: U64,
    limit_x: U64,
}

const HIGH: u8 = 1;
const HAS_LIMIT: u8 = 2;
const LIMIT_HAS_Y_TAIL: u8 = 4;

/// How a cover gets its violations. A role is stored among the flags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Role {
    Plain = 0,
    /// It takes them for the covers behind it too, and passes them on as it tightens.
    Inbox = 8,
    /// It may lack the entries that its inbox holds.
    Behind = 16,
    /// It may lack the entries that wait in its node's insert buffer, and gets them when their buckets do.
    Buffered = 32,
}

const ROLES: u8 = Role::Inbox as u8 | Role::Behind as u8 | Role::Buffered as u8;

/// The inbox that a cover is behind, if it is.
#[inline(always)]
pub(crate) fn inbox_of<'c>(covers: &'c [RawCover], cover: &RawCover) -> Option<&'c RawCover> {
    (cover.role() == Role::Behind).then_some(())?;
    covers.iter().find(|other| other.role() == Role::Inbox && other.encloses(cover))
}

impl RawCover {
    pub fn new(side: Side, children: Range<usize>, link: Link, limit: Option<Rank<'_>>) -> Self {
        let flag = |set: bool, flag: u8| if set { flag } else { 0 };
        Self {
            first: children.start as u8,
            end: children.end as u8,
            flags: flag(side == Side::High, HIGH)
                | flag(limit.is_some(), HAS_LIMIT)
                | flag(limit.is_some_and(|limit| !limit.y.tail.is_empty()), LIMIT_HAS_Y_TAIL),
            block: link.block.0.into(),
            stamp: link.stamp.0.into(),
            limit_y: limit.map_or(0, |limit| limit.y.word).into(),
            limit_x: limit.map_or(0, |limit| limit.x.word).into(),
        }
    }

    #[inline(always)]
    pub fn side(&self) -> Side {
        if self.flags & HIGH == 0 { Side::Low } else { Side::High }
    }

    #[inline(always)]
    pub fn children(&self) -> Range<usize> {
        self.first.into()..self.end.into()
    }

    #[inline(always)]
    pub fn role(&self) -> Role {
        match self.flags & ROLES {
            0 => Role::Plain,
            flag if flag == Role::Inbox as u8 => Role::Inbox,
            flag if flag == Role::Buffered as u8 => Role::Buffered,
            _ => Role::Behind,
        }
    }

    pub fn with_role(self, role: Role) -> Self {
        Self { flags: self.flags & !ROLES | role as u8, ..self }
    }

    /// Whether it is of the other's side, and spans all of its children.
    #[inline(always)]
    pub fn encloses(&self, other: &Self) -> bool {
        self.side() == other.side() && self.first <= other.first && other.end <= self.end
    }

    pub fn overlaps(&self, children: &Range<usize>) -> bool {
        self.children().start < children.end && children.start < self.children().end
    }

    /// The word of y in the limit, if there is one.
    #[inline(always)]
    pub fn limit_word(&self) -> Option<u64> {
        (self.flags & HAS_LIMIT != 0).then(|| self.limit_y.get())
    }

    pub fn set_children(&mut self, children: Range<usize>) {
        (self.first, self.end) = (children.start as u8, children.end as u8);
    }

    #[inline(always)]
    pub fn link(&self) -> Link {
        Link { block: BlockNumber(self.block.get()), stamp: Stamp(self.stamp.get()) }
    }

    /// Whether every y with this word is surely better than the limit.
    #[inline(always)]
    pub fn holds_all_of(&self, y: u64) -> bool {
        let side = self.side();
        self.flags & HAS_LIMIT == 0 || side.view(y) < side.view(self.limit_y.get())
    }

    /// False if no rank with this word of y is better than the limit.
    #[inline(always)]
    pub fn may_hold_word(&self, y: u64) -> bool {
        let flip = u64::from(self.flags & HIGH).wrapping_neg();
        (self.flags & HAS_LIMIT == 0) | (y ^ flip <= self.limit_y.get() ^ flip)
    }

    /// Whether `rank` is better than the limit, whose tie words the caller gives. `None` if they are so alike
    /// that only the cover's page can say.
    #[inline(always)]
    pub fn holds(&self, rank: Rank<'_>, tie_words: impl FnOnce() -> TieWords) -> Option<bool> {
        if self.limit_word() != Some(rank.y.word) {
            return Some(self.holds_all_of(rank.y.word));
        }
        let has_tails = self.flags & LIMIT_HAS_Y_TAIL != 0 || !rank.y.tail.is_empty();
        let by_x = if has_tails { Ordering::Equal } else { rank.x.word.cmp(&self.limit_x.get()) };
        let order = self.side().orient(rank.tie_words.cmp(&tie_words()).then(by_x));
        order.is_ne().then_some(order.is_lt())
    }
}
