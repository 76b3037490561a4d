//! Narrowing a scan by whole values, where their words are not enough.

use super::TreeScan;
use crate::data::Narrowing;

impl TreeScan {
    /// Like [`Self::narrow`].
    #[inline]
    pub fn narrow_to(&mut self, narrowing: &Narrowing) {
        let [x, y] = narrowing.words_of_both();
        match narrowing.values {
            None => self.narrow(x, y),
            Some(_) => self.filter = self.filter.take().and_then(|it| it.narrowed_to(narrowing)),
        }
    }
}
