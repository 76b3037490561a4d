//! The tables of `docs/memory.md`.

use anyhow::{Context, Result};

use crate::data::DISTRIBUTIONS;
use crate::markdown::{number, ratio, table};
use crate::points::CASES;
use crate::results::{Cell, Results};
use crate::{intervals, queues, skylines};

const MILLION: usize = 1_000_000;
const STATIC: [&str; 2] = ["Pyramid", "FlatTree"];
const SPATIAL_PEERS: [&str; 3] = ["kd-tree", "kdbush", "rstar"];

/// A row for each structure that was measured in the first column's cell.
fn by_structure(results: &Results, columns: &[(String, Cell, &str)]) -> String {
    let header = ["Structure"].into_iter().chain(columns.iter().map(|column| column.0.as_str()));
    let mut seen = std::collections::BTreeSet::new();
    let rows = results.in_cell(columns[0].1).filter(|it| seen.insert(&it.contender)).map(|it| {
        let values =
            columns.iter().map(|(_, cell, metric)| results.get(*cell, &it.contender, metric));
        [it.contender.clone()].into_iter().chain(values.map(number)).collect()
    });
    table(&Vec::from_iter(header), rows)
}

fn metrics(results: &Results, cell: Cell, metrics: &[&str]) -> String {
    by_structure(results, &Vec::from_iter(metrics.iter().map(|&it| (it.to_owned(), cell, it))))
}

/// How many times as fast as the fastest k-d tree or R-tree each static structure is.
fn speedups(results: &Results) -> String {
    let header = ["Data", "Structure"].into_iter().chain(CASES.map(|case| case.0));
    let rows = DISTRIBUTIONS.into_iter().flat_map(|(data, _)| {
        STATIC.map(|ours| {
            let time = |name, case| results.get(("points", data, MILLION), name, case);
            let speedups = CASES.map(|(case, ..)| {
                let best_peer =
                    SPATIAL_PEERS.map(|peer| time(peer, case)).into_iter().reduce(f64::min);
                ratio(best_peer.unwrap_or(f64::NAN) / time(ours, case))
            });
            [data.to_owned(), ours.to_owned()].into_iter().chain(speedups).collect()
        })
    });
    table(&Vec::from_iter(header), rows)
}

pub fn all(results: &Results) -> Vec<(String, String)> {
    let of_points = CASES.map(|case| case.0).into_iter();
    let of_points: Vec<_> =
        of_points.chain(["top 10", "after updates", "build", "bytes"]).collect();
    let updates =
        DISTRIBUTIONS.map(|(data, _)| (data.to_owned(), ("points", data, MILLION), "update"));
    let updates = by_structure(results, &updates);
    let updates = updates.split_inclusive('\n').filter(|row| !row.contains('–')).collect();
    let stabs = [(MILLION, "1M"), (10 * MILLION, "10M")].map(|(size, label)| {
        intervals::LENGTHS
            .map(|(data, _)| (format!("{data}, {label}"), ("intervals", data, size), "stab"))
    });
    let mut tables = vec![
        ("queries".to_owned(), metrics(results, ("points", "uniform", MILLION), &of_points)),
        ("speedups".to_owned(), speedups(results)),
        ("updates".to_owned(), updates),
        ("intervals".to_owned(), by_structure(results, stabs.as_flattened())),
    ];
    for (data, _) in skylines::DATA {
        let columns = ["range", "box", "visible", "update", "build", "points", "blocks"];
        let table = metrics(results, ("skylines", data, MILLION), &columns);
        tables.push((format!("skylines {data}"), table));
    }
    let queues = metrics(results, ("queues", queues::DATA, MILLION), &["push and pop", "append"]);
    tables.push(("queues".to_owned(), queues));
    tables
}

/// Puts each table between its marks in a page.
pub fn fill(mut page: String, results: &Results) -> Result<String> {
    for (name, table) in all(results) {
        let mark = format!("<!-- table {name} -->\n");
        let start =
            page.find(&mark).with_context(|| format!("the page lacks {mark}"))? + mark.len();
        let len =
            page[start..].find("<!-- end -->").with_context(|| format!("{name} has no end"))?;
        page.replace_range(start..start + len, &table);
    }
    Ok(page)
}
