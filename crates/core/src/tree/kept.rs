//! Copies of the catalogs that a series of short scans has just read.
//!
//! "First of each" starts a scan for every group, and neighbouring groups have the same catalogs above
//! them. A copy holds for every entry that was complete when it was made. So any scan may plan from it that
//! needs only the entries from before the series began.

use std::cell::RefCell;
use std::rc::Rc;

use crate::data::BlockNumber;
use crate::page::catalog::Catalog;
use crate::page::{Header, Link};

/// The latest catalog of each level of each tree.
#[derive(Default)]
pub(crate) struct KeptCatalogs {
    catalogs: RefCell<Vec<Kept>>,
    /// The latest insert buffers and inboxes, the last one last.
    companions: RefCell<Vec<PageCopy>>,
}

/// One for each tree of a table with NULLs, at each of two levels.
const COMPANIONS: usize = 4;

/// A copy of a page of entries.
#[derive(Clone)]
pub(crate) struct PageCopy {
    pub link: Link,
    pub page: Rc<[u8]>,
    /// For each row, whether it was visible to everyone while the page was locked.
    pub all_visible: Rc<[bool]>,
}

struct Kept {
    number: BlockNumber,
    header: Header,
    page: Rc<[u8]>,
}

impl KeptCatalogs {
    pub fn get(&self, Link { block, stamp }: Link) -> Option<Rc<[u8]>> {
        let all = self.catalogs.borrow();
        let found = all.iter().find(|kept| (kept.number, kept.header.stamp) == (block, stamp));
        found.map(|kept| kept.page.clone())
    }

    /// Keeps `page` as the content of a catalog, in place of the one before at its level.
    pub fn keep(&self, &Catalog { number, header, .. }: &Catalog<'_>, page: Rc<[u8]>) {
        let mut all = self.catalogs.borrow_mut();
        all.retain(|kept| (kept.header.region, kept.header.level) != (header.region, header.level));
        all.push(Kept { number, header, page });
    }

    pub fn companion(&self, link: Link) -> Option<PageCopy> {
        self.companions.borrow().iter().find(|copy| copy.link == link).cloned()
    }

    pub fn keep_companion(&self, copy: PageCopy) {
        let mut all = self.companions.borrow_mut();
        if all.len() == COMPANIONS {
            all.remove(0);
        }
        all.push(copy);
    }

    /// Must be called when a link turns out to be stale, or the next descent would find that link again.
    pub fn forget(&self) {
        self.catalogs.borrow_mut().clear();
    }
}
