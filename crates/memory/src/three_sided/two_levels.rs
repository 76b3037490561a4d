//! What the paper's first and third solutions have in common.
//!
//! Both keep buckets under an upper level that knows a ceiling for each. An insert above its
//! bucket's ceiling is a *violation*, and waits in an auxiliary priority search tree until the
//! end of an *epoch*, which is a fixed number of updates.

use std::ops::RangeBounds;

use super::bucket_row::{BucketRow, Unread};
use super::heap_tree::{Branch, HeapTree};
use super::search::{Parts, Sink};
use crate::Key;
use crate::parts::slab::Id;
use crate::parts::values::{Entry, Values, borrowed, owned_key};

/// The key under which a bucket is listed among the representatives, if it is.
pub type Listing<X, Y> = Option<(X, Y)>;

#[derive(Clone)]
pub struct TwoLevels<X, Y, V> {
    pub row: BucketRow<X, Y, V, Listing<X, Y>>,
    /// Buckets, each under the key of the entry that was its highest when it was listed.
    representatives: HeapTree<X, Y, Id>,
    pub auxiliary: HeapTree<X, Y, Values<V>>,
}

/// A bucket and an index in it.
pub type InBucket = (Id, usize);

#[derive(Clone, Copy)]
pub enum Place {
    Bucket(InBucket),
    Auxiliary(Id),
}

impl<X: Key, Y: Ord + Clone, V> TwoLevels<X, Y, V> {
    /// Builds the buckets, and lists none of them.
    pub fn from_sorted(entries: Vec<Entry<X, Y, V>>) -> Self {
        let row = BucketRow::from_sorted(entries);
        Self { row, representatives: HeapTree::new(), auxiliary: HeapTree::new() }
    }

    /// Lists every bucket of a new row, in linear time.
    pub fn list_all(&mut self) {
        let listed = (0..self.row.len() as Id).filter_map(|bucket| self.note_listing(bucket));
        self.representatives = HeapTree::from_sorted(listed.collect());
    }

    fn note_listing(&mut self, bucket: Id) -> Option<(X, Y, Id)> {
        let slot = &mut self.row[bucket];
        slot.note = slot.bucket.top().map(owned_key);
        slot.note.clone().map(|(x, y)| (x, y, bucket))
    }

    pub fn unlist(&mut self, bucket: Id) {
        if let Some(listing) = self.row[bucket].note.take() {
            let node = self.representatives.find(borrowed(&listing));
            self.representatives.remove(node.expect("the bucket is listed"));
        }
    }

    /// Lists a bucket under its present highest entry, in O(log n) time.
    pub fn relist(&mut self, bucket: Id) {
        self.unlist(bucket);
        if let Some(representative) = self.note_listing(bucket) {
            self.representatives.insert(representative);
        }
    }

    #[inline]
    pub fn find(&self, key: (&X, &Y)) -> Result<Place, InBucket> {
        let bucket = self.row.locate(key);
        match self.row[bucket].bucket.find(key) {
            Ok(at) => Ok(Place::Bucket((bucket, at))),
            Err(at) => self.auxiliary.find(key).map(Place::Auxiliary).ok_or((bucket, at)),
        }
    }

    #[inline]
    pub fn values_mut(&mut self, place: Place) -> &mut Values<V> {
        match place {
            Place::Bucket((bucket, at)) => self.row[bucket].bucket.values_mut(at),
            Place::Auxiliary(node) => self.auxiliary.payload_mut(node),
        }
    }

    pub fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>> {
        self.row.into_entries().chain(self.auxiliary.into_points())
    }

    pub fn memory_bytes(&self) -> usize {
        let auxiliary = self.auxiliary.memory_bytes(Values::memory_bytes);
        self.row.memory_bytes() + self.representatives.memory_bytes(|_| 0) + auxiliary
    }
}

/// A structure that lists buckets besides those among the representatives.
pub trait Upper<Y> {
    type Part;

    /// Offers the buckets that lie strictly between two others.
    fn offer_between<'a>(&'a self, ends: [Id; 2], offer: impl FnMut(&'a Y, Self::Part))
    where
        Y: 'a;

    /// Offers smaller parts, and may return a bucket to read.
    fn open<'a>(&'a self, part: Self::Part, offer: impl FnMut(&'a Y, Self::Part)) -> Option<Id>
    where
        Y: 'a;
}

/// The first solution has the representatives alone.
impl<Y> Upper<Y> for () {
    type Part = std::convert::Infallible;

    fn offer_between<'a>(&'a self, _: [Id; 2], _: impl FnMut(&'a Y, Self::Part))
    where
        Y: 'a,
    {
    }

    fn open<'a>(&'a self, part: Self::Part, _: impl FnMut(&'a Y, Self::Part)) -> Option<Id>
    where
        Y: 'a,
    {
        match part {}
    }
}

pub enum Part<U> {
    Bucket(Unread),
    Auxiliary(Branch),
    /// A subtree of representatives, and the two buckets that have been read already.
    Representatives(Branch, [Id; 2]),
    Upper(U),
}

pub struct Window<'a, X, Y, V, U, R> {
    pub levels: &'a TwoLevels<X, Y, V>,
    pub upper: &'a U,
    pub range: R,
}

impl<'a, X: Key, Y: Ord + Clone, V, U: Upper<Y>, R: RangeBounds<X>> Parts<'a, X, Y, Values<V>>
    for Window<'a, X, Y, V, U, R>
{
    type Part = Part<U::Part>;

    fn start(&self, sink: &mut impl Sink<'a, X, Y, Values<V>, Self::Part>) {
        let Self { levels, upper, range } = self;
        let Some(ends) = levels.row.read_ends(range, sink, Part::Bucket) else { return };
        levels.auxiliary.start(range, sink, Part::Auxiliary);
        if ends[0] != ends[1] {
            levels.representatives.start(range, sink, |root| Part::Representatives(root, ends));
            upper.offer_between(ends, |ceiling, part| sink.part(ceiling, Part::Upper(part)));
        }
    }

    #[inline]
    fn open(&self, part: Self::Part, sink: &mut impl Sink<'a, X, Y, Values<V>, Self::Part>) {
        let Self { levels, upper, range } = self;
        let unread = match part {
            Part::Bucket(unread) => Some(unread),
            Part::Auxiliary(branch) => {
                if let Some(entry) = levels.auxiliary.open(branch, range, sink, Part::Auxiliary) {
                    sink.point(entry);
                }
                None
            }
            Part::Representatives(branch, ends) => {
                let as_part = |child| Part::Representatives(child, ends);
                let listed = levels.representatives.open(branch, range, sink, as_part);
                listed.map(|it| it.2).filter(|bucket| !ends.contains(bucket)).map(Unread::all)
            }
            Part::Upper(part) => upper
                .open(part, |ceiling, part| sink.part(ceiling, Part::Upper(part)))
                .map(Unread::all),
        };
        if let Some(unread) = unread {
            levels.row.read(unread, sink, Part::Bucket);
        }
    }
}
