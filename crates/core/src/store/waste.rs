//! When a connection has read enough pages of dead entries to do something about them.

/// Setting a node's live bounds costs about as much as reading this many pages. So where they do not help, a
/// connection soon spends no more on them than on its scans.
const MOST_PATIENCE: u16 = 512;
const FIRST_PATIENCE: u16 = 16;

#[derive(Clone, Copy, Debug)]
pub struct Waste {
    pages: u16,
    /// How many pages call for the next attempt.
    patience: u16,
}

impl Default for Waste {
    fn default() -> Self {
        Self::with_patience(FIRST_PATIENCE)
    }
}

impl Waste {
    pub fn with_patience(patience: u16) -> Self {
        Self { pages: 0, patience }
    }

    /// Counts a page, and says whether that is enough.
    pub fn add_page(&mut self) -> bool {
        self.pages += 1;
        let is_enough = self.pages >= self.patience;
        if is_enough {
            *self = Self::with_patience((self.patience * 2).min(MOST_PATIENCE));
        }
        is_enough
    }
}
