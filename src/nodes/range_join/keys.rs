//! Working out the keys of an input's row.

use super::plan::{Infinity, Plan};
use super::record::{Axis, Flag, IMAGE, RecordBuffer, X, Y};
use crate::pg::executor::{Evaluation, Hasher, Host, Input, JoinedRow, RowExpr};
use crate::types::join_key::{KeyEncoder, TailOrder};

struct End {
    value: RowExpr,
    encoder: KeyEncoder,
    null: Option<Infinity>,
    /// All ones if the axis [is turned](Axis::is_turned).
    inversion: u64,
}

pub struct KeyReader {
    equal: Vec<(RowExpr, Hasher)>,
    ends: Vec<End>,
    is_empty: Option<RowExpr>,
    null_in_result: Option<RowExpr>,
    needs_image: bool,
    tails: [Vec<u8>; 3],
}

/// The orders of x and of y. With only one comparison, every y is the same.
pub fn axes(plan: &Plan) -> [Axis; 2] {
    let unused = Axis { tails: TailOrder::Bytes, is_turned: false, is_strict: false };
    [X, Y].map(|axis| {
        plan.comparisons.get(axis).map_or(unused, |comparison| Axis {
            tails: plan.keys[0].ends[axis].types.tail_order(),
            is_turned: comparison.greater == Input::Probe,
            is_strict: comparison.is_strict,
        })
    })
}

impl KeyReader {
    pub fn new(plan: &Plan, input: Input, host: &Host) -> Self {
        let (own, is_build) = (&plan.keys[input as usize], input == Input::Build);
        let equal = own.equal.iter().map(|&(value, hash)| {
            let value = host.compile_on_row(value);
            let hasher = Hasher::new(host, hash, &value);
            (value, hasher)
        });
        let ends = own.ends.iter().zip(axes(plan)).map(|(end, axis)| End {
            value: host.compile_on_row(end.value),
            encoder: end.types.encoder(),
            null: end.null,
            inversion: if axis.is_turned { u64::MAX } else { 0 },
        });
        Self {
            equal: equal.collect(),
            ends: ends.collect(),
            is_empty: own.is_empty.map(|it| host.compile_on_row(it)),
            null_in_result: plan
                .null_in_result
                .filter(|_| is_build)
                .map(|it| host.compile_on_row(it)),
            needs_image: plan.keeps_staircase && is_build,
            tails: Default::default(),
        }
    }

    /// Starts a record with the keys of this input's part of the row.
    #[inline(always)]
    pub fn read(&mut self, row: &JoinedRow, record: &mut RecordBuffer) {
        if row.evaluate(|row| self.try_read(row, record)).is_none() {
            record.start(0, Flag::HasNoKeys.bit(), [0; 2], &Default::default());
        }
    }

    #[inline(always)]
    fn try_read(&mut self, row: &Evaluation<'_>, record: &mut RecordBuffer) -> Option<()> {
        let (mut hash, mut flags, mut words) = (0_u32, 0, [0; 2]);
        self.tails.iter_mut().for_each(Vec::clear);
        for (value, hasher) in &self.equal {
            let value = row.value(value)?;
            hash = hash.rotate_left(1) ^ hasher.hash(value);
            if self.needs_image {
                hasher.append_image(value, &mut self.tails[IMAGE]);
            }
        }
        let is_empty = match &self.is_empty {
            Some(is_empty) => row.value(is_empty)?.is_true(),
            None => false,
        };
        for (axis, end) in self.ends.iter().enumerate() {
            let word = match row.value(&end.value) {
                Some(value) => end.encoder.encode(value, &mut self.tails[axis]),
                None => {
                    flags |= Flag::infinite(axis).bit();
                    if (end.null? == Infinity::Above) != is_empty { u64::MAX } else { 0 }
                }
            };
            words[axis] = word ^ end.inversion;
        }
        if self.null_in_result.as_ref().is_some_and(|it| row.value(it).is_none()) {
            flags |= Flag::HasNullInResult.bit();
        }
        record.start(hash, flags, words, &self.tails);
        Some(())
    }
}
