//! The groups and the parts of x that hold every match of a query.

use threesided_core::{OwnedValue, Ranges, Value, group};

use super::key_space::{KeySpace, Part, Position, TOP_LEVEL, WORD_LEVEL, position};

/// A set of x with many ranges is halved at most so many times, to find its wider gaps.
const MOST_HALVINGS: u32 = 4;

/// Positions of x, with both ends included.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Span {
    pub first: Position,
    pub last: Position,
}

#[derive(Clone, Copy)]
pub enum Precision {
    /// The closest fit that so many cells can give. Two are always enough for some fit.
    Cells(usize),
    /// One or two cells, each at least as wide as the span. A span that grows seldom needs new ones.
    Rough,
}

fn low_bits(level: u32) -> Position {
    (1 << level) - 1
}

impl Span {
    pub const ALL: Self = Self { first: 0, last: Position::MAX };

    pub fn is_open(self) -> bool {
        self.first == 0 || self.last == Position::MAX
    }

    /// The smallest span around both.
    pub fn joined(self, other: Self) -> Self {
        Self { first: self.first.min(other.first), last: self.last.max(other.last) }
    }

    fn rounded(self, level: u32) -> Self {
        Self { first: self.first & !low_bits(level), last: self.last | low_bits(level) }
    }

    /// Appends the fewest cells that make up exactly this span.
    fn push_cells(self, cells: &mut Vec<Part>) {
        let mut first = self.first;
        loop {
            let room = (self.last - first).checked_add(1).map_or(TOP_LEVEL, Position::ilog2);
            let level = first.trailing_zeros().min(room);
            cells.push(Part::Cell { level, number: first >> level });
            if first | low_bits(level) == self.last {
                return;
            }
            first += 1 << level;
        }
    }
}

/// The cells of ascending spans, whose ends are first moved outwards to those of a level's cells.
fn cells_at(level: u32, spans: &[Span]) -> Vec<Part> {
    let mut rounded: Vec<_> = spans.iter().map(|span| span.rounded(level)).collect();
    rounded.dedup_by(|next, kept| {
        let touches = next.first <= kept.last.saturating_add(1);
        if touches {
            *kept = kept.joined(*next);
        }
        touches
    });
    let mut cells = Vec::new();
    rounded.into_iter().for_each(|span| span.push_cells(&mut cells));
    cells
}

fn cells(spans: &[Span], precision: Precision) -> Vec<Part> {
    let level = match precision {
        Precision::Rough => {
            let width = spans.iter().map(|span| span.last - span.first).max().unwrap_or(0);
            (Position::BITS - width.leading_zeros()).min(TOP_LEVEL)
        }
        Precision::Cells(most) => {
            // A higher level never needs more cells.
            let levels: [u32; TOP_LEVEL as usize] = std::array::from_fn(|level| level as u32);
            levels.partition_point(|&level| cells_at(level, spans).len() > most) as u32
        }
    };
    cells_at(level, spans)
}

impl KeySpace {
    /// The [`Self::hash_of`] every value that a group column may have, unless there are more than `most`.
    pub fn values(
        &self,
        column: usize,
        allowed: &Ranges<Vec<u8>>,
        most: usize,
    ) -> Option<Vec<u64>> {
        let (mut rest, mut values) = (allowed.clone(), Vec::new());
        while let Some(hull) = rest.hull() {
            let (value, after) = group::split_first(hull.start)?;
            if !after.is_empty() || values.len() == most {
                return None;
            }
            values.push(self.hash_of(column, value));
            // All that lies between the value and `next` has the same hash.
            let mut next = Vec::new();
            if let Some(hash) = self.stored_hash(column, value) {
                group::push_bytes(&mut next, &[&hash.checked_add(1)?.to_be_bytes()]);
            } else if let Some(word) =
                group::pop_word(&mut &*value).and_then(|it| it.checked_add(1))
            {
                group::push_word(&mut next, word);
            } else {
                next = group::successor(value);
            }
            let end = hull.end.clone();
            rest.clip(&next..&end);
        }
        Some(values)
    }

    /// A few ascending spans that hold every allowed x but NULL.
    pub fn spans(&self, allowed: &Ranges<OwnedValue>) -> Vec<Span> {
        let (mut values, mut spans) = (allowed.clone(), Vec::new());
        values.clip(&OwnedValue::default()..&Value::NULL.to_owned());
        self.push_spans(&values, MOST_HALVINGS, &mut spans);
        spans
    }

    fn push_spans(&self, allowed: &Ranges<OwnedValue>, halvings: u32, spans: &mut Vec<Span>) {
        let Some(hull) = allowed.hull() else { return };
        let (start, end) = (hull.start, hull.end);
        let middle = Value::word(start.word.midpoint(end.word)).to_owned();
        if halvings > 0 && *start < middle && *allowed != (start.clone()..end.clone()).into() {
            for within in [start..&middle, &middle..end] {
                let mut half = allowed.clone();
                half.clip(within);
                self.push_spans(&half, halvings - 1, spans);
            }
            return;
        }
        let last = match end.get() {
            end if end == Value::NULL => Position::MAX,
            // Values below an end with a tail can share its position.
            end => position(end) - Position::from(end.tail.is_empty()),
        };
        let span = Span { first: position(start.get()), last };
        spans.push(if self.x_has_tails { span } else { span.rounded(WORD_LEVEL) });
    }

    /// Parts that hold all of the ascending spans.
    pub fn parts(&self, spans: &[Span], precision: Precision) -> Vec<Part> {
        let (mut spans, mut parts) = (spans.to_vec(), Vec::new());
        let start_of = |landmark| position(Value::word(landmark));
        if let Some(span) = spans.first_mut().filter(|span| span.first == 0)
            && let Some(&landmark) = self.landmarks.iter().rfind(|&&it| start_of(it) <= span.last)
        {
            parts.push(Part::Below { landmark });
            span.first = start_of(landmark);
        }
        if let Some(span) = spans.last_mut().filter(|span| span.last == Position::MAX)
            && let Some(&landmark) = self.landmarks.iter().find(|&&it| start_of(it) > span.first)
        {
            parts.push(Part::From { landmark });
            span.last = start_of(landmark) - 1;
        }
        parts.extend(cells(&spans, precision));
        parts
    }
}
