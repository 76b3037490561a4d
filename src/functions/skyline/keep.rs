//! Tests of entries that the index's own conditions cannot make.

use std::rc::Rc;

use threesided_core::Entry;

type Test = dyn Fn(&Entry) -> bool;

/// A test of entries, or none.
#[derive(Clone)]
pub struct Keep(Option<Rc<Test>>);

impl Keep {
    pub fn all() -> Self {
        Self(None)
    }

    pub fn new(test: impl Fn(&Entry) -> bool + 'static) -> Self {
        Self(Some(Rc::new(test)))
    }

    pub fn and(self, other: Self) -> Self {
        match (&self.0, &other.0) {
            (None, _) => other,
            (_, None) => self,
            _ => Self::new(move |entry| self.allows(entry) && other.allows(entry)),
        }
    }

    pub fn allows(&self, entry: &Entry) -> bool {
        self.0.as_ref().is_none_or(|test| test(entry))
    }
}
