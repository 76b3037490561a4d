//! Where to cut a full bucket, and which of its halves hold a growing edge.

use std::collections::HashMap;

use crate::data::{Entry, Key};

/// How many of a bucket's newest rows show whether it grows by appends.
const RECENT: usize = 32;

/// Keys that one stream of appends runs through. An infinite or NULL x lies beyond every stream.
fn stream(key: Key<'_>) -> (Option<&[u8]>, bool) {
    (Some(key.group).filter(|group| !group.is_empty()), key.x.word == u64::MAX)
}

/// Whether most of the newest rows lie past all older rows of their stream. `arrivals` is in the
/// order of the page, which ends with the rows added since its last split.
pub(crate) fn is_appending(arrivals: &[Entry]) -> bool {
    let (older, recent) = arrivals.split_at(arrivals.len() - RECENT.min(arrivals.len() / 2));
    let mut ends = HashMap::new();
    for run in older.chunk_by(|a, b| stream(a.key()) == stream(b.key())) {
        let last = run.iter().max_by(|a, b| a.cmp_key(b)).expect("runs are not empty").key();
        ends.entry(stream(last)).and_modify(|end: &mut Key| *end = last.max(*end)).or_insert(last);
    }
    let rises =
        |entry: &&Entry| ends.get(&stream(entry.key())).is_some_and(|&end| end < entry.key());
    recent.iter().filter(rises).count() * 4 >= recent.len() * 3
}

/// Whether `new` lies past all but a few of its stream's entries.
pub(crate) fn ends_stream(entries: &[Entry], new: Key<'_>) -> bool {
    let is_later = |entry: &&Entry| stream(entry.key()) == stream(new) && entry.key() > new;
    entries.iter().filter(is_later).count() <= entries.len() / RECENT
}

/// How many of the `sorted` entries stay left when the bucket grows by appends at `new`.
/// `full` is how many make a bucket as full as the fillfactor allows.
pub(crate) fn append_cut(sorted: &[Entry], new: Key<'_>, full: usize) -> usize {
    let (len, middle) = (sorted.len(), sorted.len() / 2);
    if sorted[middle..].iter().all(|entry| stream(entry.key()) == stream(new)) {
        // A few rows go right, so that slightly late arrivals still find the open bucket.
        return full.min(len - len.div_ceil(32));
    }
    (1..len)
        .filter(|&cut| stream(sorted[cut - 1].key()) != stream(sorted[cut].key()))
        .min_by_key(|cut| cut.abs_diff(middle))
        .unwrap_or(middle)
}

/// Whether a bucket that ends at `end` holds the end of a stream.
pub(crate) fn holds_edge(sorted: &[Entry], end: Key<'_>) -> bool {
    sorted.first().is_some_and(|first| stream(first.key()) != stream(end))
}
