//! The skyline of several skylines, such as those of a table's partitions.

use super::corner::Corner;
use super::{Rows, Skyline};
use crate::data::{Entry, Result, memory};
use crate::store::{Spill, Store};

pub struct Merged<S, T, P: Spill> {
    corner: Corner,
    parts: Vec<Part<S, T, P>>,
    last: Option<Entry>,
}

struct Part<S, T, P: Spill> {
    position: usize,
    skyline: Skyline<S, T, P>,
    /// Its next row, once that has been read.
    head: Option<Entry>,
}

impl<S: Store, T: Rows, P: Spill + Clone> Merged<S, T, P> {
    pub fn new(
        corner: Corner,
        skylines: impl ExactSizeIterator<Item = Skyline<S, T, P>>,
    ) -> Result<Self> {
        let mut parts = memory::with_capacity(skylines.len())?;
        for (position, skyline) in skylines.enumerate() {
            memory::check()?;
            parts.push(Part { position, skyline, head: None });
        }
        Ok(Self { corner, parts, last: None })
    }

    /// The next row in ascending x, and the position of the skyline that it is from.
    pub fn next_row(&mut self) -> Result<Option<(usize, Entry)>> {
        if let ([only], None) = (&mut self.parts[..], &self.last) {
            return Ok(only.skyline.next_row()?.map(|entry| (only.position, entry)));
        }
        let (corner, lead) = (self.corner, self.corner.ascending_axis());
        let is_beaten = |entry: &Entry| {
            self.last
                .as_ref()
                .is_some_and(|last| corner.shadows(last, entry) && !corner.shadows(entry, last))
        };
        let mut at = 0;
        while let Some(part) = self.parts.get_mut(at) {
            if part.head.as_ref().is_some_and(|entry| !is_beaten(entry)) {
                at += 1;
                continue;
            }
            part.head = part.skyline.next_row()?;
            if part.head.is_none() {
                self.parts.swap_remove(at);
            }
        }
        let heads =
            self.parts.iter().enumerate().filter_map(|(at, part)| Some((at, part.head.as_ref()?)));
        let best = heads.min_by(|(_, a), (_, b)| {
            corner.compare(lead, a, b).then_with(|| corner.compare(lead.other(), a, b))
        });
        let Some((at, _)) = best else { return Ok(None) };
        self.last = self.parts[at].head.take();
        Ok(self.last.clone().map(|entry| (self.parts[at].position, entry)))
    }
}
