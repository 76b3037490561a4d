//! Finding the covers of a node that must take an entry now.

use crate::data::{Entry, Result, TieWords};
use crate::page::catalog::Catalog;
use crate::page::cover::{RawCover, Role, inbox_of};
use crate::page::entries::EntryPage;
use crate::store::{Shared, Store};
use crate::tree::Tree;

/// An entry on its way to the covers above it.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'e> {
    pub entry: &'e Entry,
    /// Whether it went to an insert buffer, which then passes it on to the buffered covers.
    pub is_buffered: bool,
}

/// The covers of a node that the caller has locked. It must hold none of their pages.
pub(super) struct Covers<'a, F> {
    pub all: &'a [RawCover],
    pub level: u8,
    /// Gives the tie words of a cover's limit.
    pub tie_words: F,
}

impl<'a> Covers<'a, ()> {
    #[inline(always)]
    pub fn of(catalog: &'a Catalog<'a>) -> Covers<'a, impl Fn(&RawCover) -> TieWords> {
        let tie_words = |cover: &RawCover| catalog.limit_tie_words(cover);
        Covers { all: catalog.covers, level: catalog.header.level, tie_words }
    }
}

impl<'a, F: Fn(&RawCover) -> TieWords> Covers<'a, F> {
    /// Shows `take` each cover over a `child` that needs a copy, until it returns false. Says whether it never did.
    #[inline(always)]
    pub fn each_needing<S: Store>(
        &self,
        tree: &Tree<'_, S>,
        child: usize,
        arrival: Arrival<'_>,
        mut take: impl FnMut(&'a RawCover) -> Result<bool>,
    ) -> Result<bool> {
        let mut asked_inbox = None;
        for cover in self.all {
            if self.needs_copy(tree, cover, child, arrival, &mut asked_inbox)? && !take(cover)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// `asked_inbox` keeps the last inbox that was compared with the entry, and whether the entry violates it.
    #[inline(always)]
    pub fn needs_copy<S: Store>(
        &self,
        tree: &Tree<'_, S>,
        cover: &'a RawCover,
        child: usize,
        Arrival { entry, is_buffered }: Arrival<'_>,
        asked_inbox: &mut Option<(&'a RawCover, bool)>,
    ) -> Result<bool> {
        // Most covers span other children or have a better limit, and which cannot be predicted.
        let is_near = (cover.children().start <= child)
            & (child < cover.children().end)
            & cover.may_hold_word(entry.y);
        if !is_near {
            return Ok(false);
        }
        let mut violates_inbox = |inbox: &'a RawCover| -> Result<bool> {
            if asked_inbox.is_none_or(|(asked, _)| asked != inbox) {
                *asked_inbox = Some((inbox, self.is_violated(tree, inbox, entry)?));
            }
            Ok(asked_inbox.is_some_and(|(_, is_violated)| is_violated))
        };
        match (cover.role(), inbox_of(self.all, cover)) {
            (Role::Buffered, _) if is_buffered => Ok(false),
            (Role::Inbox, _) => violates_inbox(cover),
            (_, Some(inbox)) if inbox.holds_all_of(entry.y) => Ok(false),
            // In format 2, an entry that ties with an inbox's limit on the word of y goes to all its covers.
            (_, Some(inbox)) if tree.shape.has_buffers() && violates_inbox(inbox)? => Ok(false),
            _ => self.is_violated(tree, cover, entry),
        }
    }

    /// Reads the cover's page only if the catalog cannot tell, as with values that share a long prefix.
    #[inline(always)]
    fn is_violated<S: Store>(
        &self,
        tree: &Tree<'_, S>,
        cover: &RawCover,
        entry: &Entry,
    ) -> Result<bool> {
        match cover.holds(entry.rank(), || (self.tie_words)(cover)) {
            Some(is_violated) => Ok(is_violated),
            None => beats_limit(tree, cover, self.level, entry),
        }
    }
}

#[inline(never)]
fn beats_limit<S: Store>(
    tree: &Tree<'_, S>,
    cover: &RawCover,
    level: u8,
    entry: &Entry,
) -> Result<bool> {
    let locked = tree.cover(cover, level, Shared)?;
    let page = EntryPage::read(locked.number, &locked.page)?;
    Ok(page.limit()?.is_none_or(|limit| cover.side().better(entry.rank(), limit)))
}
