//! Measurements, in a form that is easy to store and to pivot.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use threesided_harness::Plan;

#[derive(Clone, Serialize, Deserialize)]
pub struct Measurement {
    pub section: String,
    /// What was measured on, such as a distribution.
    pub data: String,
    pub case: String,
    pub contender: String,
    pub metric: String,
    pub value: f64,
    /// The plans that ran, beside a query's time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub plan: Option<String>,
}

#[derive(Default)]
pub struct Results(pub Vec<Measurement>);

impl Results {
    /// The file has one JSON object on each line.
    pub fn load(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path)
            .with_context(|| format!("could not read {}", path.display()))?;
        Ok(Self(text.lines().map(serde_json::from_str).collect::<Result<_, _>>()?))
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        let lines: Result<Vec<_>, _> = self.0.iter().map(serde_json::to_string).collect();
        Ok(std::fs::write(path, lines?.join("\n") + "\n")?)
    }

    /// `place` is the section, the data, the case and the contender.
    pub fn add(&mut self, place: [&str; 4], values: &[(&str, f64)]) {
        let [section, data, case, contender] = place.map(str::to_owned);
        self.0.extend(values.iter().map(|&(metric, value)| Measurement {
            section: section.clone(),
            data: data.clone(),
            case: case.clone(),
            contender: contender.clone(),
            metric: metric.to_owned(),
            value: (value * 1e4).round() / 1e4,
            plan: None,
        }));
    }

    /// Adds the medians of some runs of a query, and what their plans were.
    pub fn add_runs(&mut self, place: [&str; 4], runs: &[Plan]) {
        let each = |value: fn(&Plan) -> f64| median(runs.iter().map(value));
        let values = [
            ("planning_ms", each(Plan::planning_ms)),
            ("total_ms", each(|run| run.planning_ms() + run.execution_ms())),
            ("buffers", each(Plan::buffers)),
            ("rows", each(Plan::rows)),
            ("ms", each(Plan::execution_ms)),
        ];
        self.add(place, &values);
        let outlines: BTreeSet<_> = runs.iter().map(Plan::outline).collect();
        let time = self.0.last_mut().expect("the time was added last");
        time.plan = Some(Vec::from_iter(outlines).join("; "));
    }

    /// The data and the case of each row of a section, in the order measured.
    pub fn rows(&self, section: &str) -> Vec<Row<'_>> {
        let mut rows: Vec<Row> = Vec::new();
        for it in self.0.iter().filter(|it| it.section == section) {
            match rows.iter_mut().find(|row| (row.data, row.case) == (&it.data, &it.case)) {
                Some(row) => row.measurements.push(it),
                None => rows.push(Row { data: &it.data, case: &it.case, measurements: vec![it] }),
            }
        }
        rows
    }
}

pub struct Row<'a> {
    pub data: &'a str,
    pub case: &'a str,
    measurements: Vec<&'a Measurement>,
}

impl<'a> Row<'a> {
    /// NaN if it was not measured.
    pub fn get(&self, contender: &str, metric: &str) -> f64 {
        self.each(metric).find(|&(name, _)| name == contender).map_or(f64::NAN, |(_, value)| value)
    }

    pub fn plan(&self, contender: &str) -> Option<&'a str> {
        let own = self.measurements.iter().filter(|it| it.contender == contender);
        own.filter_map(|it| it.plan.as_deref()).next()
    }

    pub fn each(&self, metric: &str) -> impl Iterator<Item = (&'a str, f64)> {
        self.measurements
            .iter()
            .filter(move |it| it.metric == metric)
            .map(|it| (it.contender.as_str(), it.value))
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(((values.len() as f64 - 1.0) * share).round() as usize).copied().unwrap_or(f64::NAN)
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), it| (sum + it, count + 1.0));
    sum / count
}

pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(f64::ln)).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn summaries() {
        assert_eq!((median([9.0, 1.0, 4.0]), quantile([9.0, 1.0, 4.0], 1.0)), (4.0, 9.0));
        assert!((geometric_mean([2.0, 8.0]) - 4.0).abs() < 1e-12);
        assert!(median([]).is_nan());
    }
}
