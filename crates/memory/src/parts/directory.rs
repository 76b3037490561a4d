//! One step of interpolation search.

use std::ops::Range;

use crate::budget::{BuildError, bytes_of, try_vec};

/// Divides the positions of sorted keys into cells of equal width, and knows where each cell starts.
///
/// A cell holds a few keys if their distribution is smooth. If not, it may hold all of them, and
/// the search within it costs a logarithm.
#[derive(Clone, Debug, Default)]
pub struct Directory {
    least: f64,
    cells_per_unit: f64,
    /// The index of each cell's first key, and then the number of keys. It is empty if the
    /// positions tell the keys no further apart.
    starts: Vec<u32>,
}

impl Directory {
    pub fn bytes_for(cells: usize) -> usize {
        (cells + 1).saturating_mul(size_of::<u32>())
    }

    pub fn try_new(
        len: usize,
        cells: usize,
        position: impl Fn(usize) -> f64,
    ) -> Result<Self, BuildError> {
        if cells < 2 || u32::try_from(len).is_err() {
            return Ok(Self::default());
        }
        // A few far keys, such as infinities, must not stretch the cells.
        let outliers = len / 1024;
        let least = position(outliers);
        let cells_per_unit = cells as f64 / (position(len - 1 - outliers) - least);
        if !cells_per_unit.is_normal() {
            return Ok(Self::default());
        }
        let mut directory = Self { least, cells_per_unit, starts: try_vec(cells + 1)? };
        directory.starts.resize(cells + 1, 0);
        for at in 0..len {
            let cell = directory.cell(position(at));
            directory.starts[cell + 1] += 1;
        }
        for cell in 0..cells {
            directory.starts[cell + 1] += directory.starts[cell];
        }
        Ok(directory)
    }

    #[inline]
    fn cell(&self, position: f64) -> usize {
        (((position - self.least) * self.cells_per_unit) as u32 as usize).min(self.starts.len() - 2)
    }

    /// The keys that share a cell with `position`. Earlier keys are less, and later ones greater.
    #[inline]
    pub fn neighbours(&self, position: f64, len: usize) -> Range<usize> {
        if self.starts.is_empty() {
            return 0..len;
        }
        let cell = self.cell(position);
        self.starts[cell] as usize..self.starts[cell + 1] as usize
    }

    pub fn memory_bytes(&self) -> usize {
        bytes_of(&self.starts)
    }
}
