//! Which sections of a run are done, so that one that was stopped can go on.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::Section;

#[derive(Serialize, Deserialize)]
pub(super) struct Progress {
    pub rows: usize,
    pub done: Vec<Section>,
}

impl Progress {
    /// The progress of an earlier run, which must have had as many `rows`.
    pub fn load(path: &Path, rows: usize) -> Result<Self> {
        let text = std::fs::read_to_string(path).context("there is no run to resume")?;
        let earlier: Self = serde_json::from_str(&text)?;
        ensure!(earlier.rows == rows, "the run to resume has {} rows, not {rows}", earlier.rows);
        Ok(earlier)
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        Ok(std::fs::write(path, serde_json::to_string(self)?)?)
    }
}
