//! Measurements, in a file that a run adds to as it goes.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

/// The value of each metric. A time is in nanoseconds.
pub type Metrics = Vec<(&'static str, f64)>;

/// Everything that one pass has measured of one structure on one set of data.
#[derive(Serialize, Deserialize)]
pub struct Measurement {
    pub section: String,
    pub data: String,
    pub size: usize,
    pub contender: String,
    pub metrics: std::collections::BTreeMap<String, f64>,
}

/// The section, the data and its size.
pub type Cell<'a> = (&'a str, &'a str, usize);

#[derive(Default)]
pub struct Results(pub Vec<Measurement>);

impl Results {
    /// The file has one JSON object on each line.
    pub fn load(path: &Path) -> Result<Self> {
        let file =
            File::open(path).with_context(|| format!("could not read {}", path.display()))?;
        let lines = serde_json::Deserializer::from_reader(std::io::BufReader::new(file));
        Ok(Self(lines.into_iter().collect::<Result<_, _>>()?))
    }

    pub fn in_cell(&self, cell: Cell) -> impl Iterator<Item = &Measurement> {
        self.0.iter().filter(move |it| (it.section.as_str(), it.data.as_str(), it.size) == cell)
    }

    /// The least value of any pass, since other work on the machine can only add time.
    /// It is NaN if there is none.
    pub fn get(&self, cell: Cell, contender: &str, metric: &str) -> f64 {
        let passes = self.in_cell(cell).filter(|it| it.contender == contender);
        passes.filter_map(|it| it.metrics.get(metric).copied()).fold(f64::NAN, f64::min)
    }
}

/// A structure's name, and how to measure it on a workload.
pub type Contender<W> = (&'static str, fn(&W) -> Result<Metrics>);

pub struct Run {
    pub results: Results,
    file: File,
    /// The names that the user has chosen. An empty list allows all.
    data: Vec<String>,
    contenders: Vec<String>,
}

impl Run {
    pub fn resume(path: PathBuf, data: Vec<String>, contenders: Vec<String>) -> Result<Self> {
        fs::create_dir_all(path.with_file_name("."))?;
        let file = File::options().create(true).append(true).open(&path)?;
        Ok(Self { results: Results::load(&path)?, file, data, contenders })
    }

    /// Measures the chosen contenders that still lack results. The workload is made only if any does.
    pub fn measure<W>(
        &mut self,
        cell: Cell,
        workload: impl FnOnce() -> W,
        contenders: &[Contender<W>],
    ) -> Result<()> {
        let (section, data, size) = cell;
        let allows = |names: &[String], name| names.is_empty() || names.iter().any(|it| it == name);
        let workload = std::cell::LazyCell::new(workload);
        // The tables compare these cells, so their contenders take turns five times.
        let passes = if size == 1_000_000 && section != "skylines" { 5 } else { 1 };
        let turns = (0..passes).flat_map(|pass| contenders.iter().map(move |it| (pass, it)));
        for (pass, &(name, measure)) in turns {
            let is_done =
                self.results.in_cell(cell).filter(|it| it.contender == name).count() > pass;
            if is_done || !allows(&self.data, data) || !allows(&self.contenders, name) {
                continue;
            }
            eprintln!("{section}, {data}, {size}: {name}");
            let rounded = |(name, value): (&str, f64)| (name.into(), (value * 10.0).round() / 10.0);
            let metrics = measure(&workload)?.into_iter().map(rounded).collect();
            let [section, data, contender] = [section, data, name].map(str::to_owned);
            let measurement = Measurement { section, data, size, contender, metrics };
            self.file.write_all((serde_json::to_string(&measurement)? + "\n").as_bytes())?;
            self.results.0.push(measurement);
        }
        Ok(())
    }
}
