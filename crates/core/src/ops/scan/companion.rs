//! The page that must be read beside a bucket or a cover: an insert buffer, or an inbox.
//!
//! Entries leave such a *companion* only for the pages that rely on it. So a scan reads it first, and drops
//! repeats. Many pages share one companion, and any copy that was made since the scan began serves them all.

use std::rc::Rc;

use super::hit::Observer;
use crate::data::Result;
use crate::page::catalog::Catalog;
use crate::page::entries::EntryPage;
use crate::page::{Kind, Link};
use crate::store::{Shared, Store};
use crate::tree::Tree;
use crate::tree::kept::PageCopy;

#[derive(Clone, Copy)]
pub(super) struct Companion {
    pub link: Link,
    pub kind: Kind,
    pub level: u8,
}

impl Companion {
    /// The insert buffer of a node, if it has one.
    #[inline(always)]
    pub fn buffer_of(catalog: &Catalog<'_>) -> Option<Self> {
        catalog.buffer().map(|link| Self { link, kind: Kind::Buffer, level: catalog.header.level })
    }
}

/// The copies that a scan has, the latest used last.
#[derive(Default)]
pub(super) struct Companions(Vec<PageCopy>);

impl Companions {
    /// Must be called before a scan with a later snapshot.
    #[inline(always)]
    pub fn forget(&mut self) {
        self.0.clear();
    }

    /// A copy of the page, of which at `most` so many are kept. `None` if the link is stale.
    pub fn get<S: Store>(
        &mut self,
        tree: &Tree<'_, S>,
        Companion { link, kind, level }: Companion,
        most: usize,
        observer: &mut impl Observer,
    ) -> Result<Option<PageCopy>> {
        let own = self.0.iter().rposition(|copy| copy.link == link).map(|at| self.0.remove(at));
        let copy = match own.or_else(|| tree.kept?.companion(link)) {
            Some(copy) => copy,
            None => {
                let Some(locked) = tree.follow(link, kind, level, Shared)? else { return Ok(None) };
                // The table can only be asked while the page is locked.
                let page = EntryPage::read(link.block, &locked.page)?;
                let all_visible =
                    (0..page.len()).map(|row| observer.all_visible(page.tid(row))).collect();
                let copy = PageCopy { link, page: Rc::from(&locked.page[..]), all_visible };
                tree.kept.inspect(|kept| kept.keep_companion(copy.clone()));
                copy
            }
        };
        self.0.drain(..(self.0.len() + 1).saturating_sub(most.max(1)));
        self.0.push(copy.clone());
        Ok(Some(copy))
    }
}
