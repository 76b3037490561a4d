//! Choosing the base, the width and the shift of one field.

use crate::page::frame::FieldLayout;

/// The least and greatest of some values, and the bits in which they differ from the first.
#[derive(Clone, Copy)]
pub(super) struct Spread {
    first: u64,
    min: u64,
    max: u64,
    differ: u64,
}

impl Spread {
    pub fn new(first: u64) -> Self {
        Self { first, min: first, max: first, differ: 0 }
    }

    #[inline(always)]
    pub fn add(&mut self, value: u64) {
        self.min = self.min.min(value);
        self.max = self.max.max(value);
        self.differ |= value ^ self.first;
    }

    /// Low bits that never change, as in whole seconds or in floats that hold integers.
    #[inline(always)]
    pub fn shift(&self) -> u8 {
        (self.differ.trailing_zeros() % 64) as u8
    }

    #[inline(always)]
    pub fn width(&self) -> u8 {
        bits((self.max - self.min) >> self.shift())
    }

    /// A layout of `width` bits, with a quarter of the spare room below the values.
    pub fn layout(&self, width: u8) -> FieldLayout {
        let shift = self.shift();
        let width = width.min(64 - shift);
        let top = u64::MAX.unbounded_shr(64 - u32::from(width));
        let spare = top - ((self.max - self.min) >> shift);
        let below = (spare / 4).min(self.min >> shift) << shift;
        FieldLayout { base: (self.min - below).into(), width, shift }
    }
}

#[inline(always)]
pub(super) fn bits(value: u64) -> u8 {
    (64 - value.leading_zeros()) as u8
}
