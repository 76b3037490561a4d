//! The tables that compare the three upper levels.

use threesided_core::Upper;

use super::markdown::{number, table};
use crate::contender::{EMPST, EXPONENTIAL, THREESIDED};
use crate::results::{Results, Row, geometric_mean, mean};

/// The values that `key` gives the rows, once each and in order.
pub fn distinct<'a>(rows: &[Row<'a>], key: impl Fn(&Row<'a>) -> &'a str) -> Vec<&'a str> {
    let mut keys = Vec::new();
    for key in rows.iter().map(key) {
        if !keys.contains(&key) {
            keys.push(key);
        }
    }
    keys
}

/// Of a metric over the rows chosen: the greatest for a worst case, and otherwise the mean.
pub fn summary(rows: &[Row], chosen: impl Fn(&Row) -> bool, upper: Upper, metric: &str) -> f64 {
    let values = rows.iter().filter(|row| chosen(row)).map(|row| row.get(upper.name(), metric));
    if metric.starts_with("worst") { values.fold(f64::NAN, f64::max) } else { mean(values) }
}

/// One line for each of `keys`, whose cells have the three upper levels side by side.
fn side_by_side(
    title: &str,
    keys: &[&str],
    columns: &[[&str; 2]],
    value: impl Fn(&str, Upper, &str) -> f64,
) -> String {
    let header: Vec<_> = [title].into_iter().chain(columns.iter().map(|it| it[0])).collect();
    let line = |key: &&str| {
        let cell = |[_, metric]: &[&str; 2]| {
            Upper::ALL.map(|it| number(value(key, it, metric))).join(" / ")
        };
        [key.to_string()].into_iter().chain(columns.iter().map(cell)).collect()
    };
    table(&header, keys.iter().map(line))
}

const QUERIES: [[&str; 2]; 5] = [
    ["Pages to the first entries", "pages_to_start"],
    ["Pages, t ≤ 100", "index_pages"],
    ["Worst share of 12 + t/40", "worst_share_of_bound"],
    ["After inserts, of 24 + t/20", "worst_share_grown"],
    ["µs a query", "query_us"],
];

const INSERTS: [[&str; 2]; 5] = [
    ["Page accesses", "accesses"],
    ["Pages written", "pages_written"],
    ["Share that writes an upper level", "upper_violations"],
    ["µs an insert", "insert_us"],
    ["Bytes a row", "bytes_per_row"],
];

pub fn all(results: &Results) -> Vec<(&'static str, String)> {
    let rows = results.rows("uppers");
    let (sizes, laws) = (distinct(&rows, |row| row.case), distinct(&rows, |row| row.data));
    let by_size =
        |size: &str, upper, metric: &str| summary(&rows, |row| row.case == size, upper, metric);
    let by_law = |law: &str, upper, metric: &str| {
        summary(&rows, |row| row.data == law && sizes.last() == Some(&row.case), upper, metric)
    };

    let (grid, builds) = (results.rows("upper grid"), results.rows("upper build"));
    let on_server = |data: &str, upper: Upper, metric: &str| {
        let name = [THREESIDED, EMPST, EXPONENTIAL][upper as usize].name;
        let rows = if metric.ends_with("per_row") { &builds } else { &grid };
        let values = rows.iter().filter(|row| row.data == data).map(|row| row.get(name, metric));
        if metric.starts_with("worst") {
            values.fold(f64::NAN, f64::max)
        } else {
            geometric_mean(values)
        }
    };
    let server_columns = [
        ["ms", "ms"],
        ["Pages", "index_pages"],
        QUERIES[2],
        ["Build, ns a row", "ns_per_row"],
        INSERTS[4],
    ];

    let counts = results.rows("violations");
    let count_line = |law: &str| {
        let cell =
            |row: &Row| ["per_log_n", "per_n"].map(|it| number(row.get("buckets", it))).join(" / ");
        [law.to_owned()]
            .into_iter()
            .chain(counts.iter().filter(|row| row.data == law).map(cell))
            .collect()
    };
    vec![
        ("upper queries", side_by_side("Rows", &sizes, &QUERIES, by_size)),
        ("upper inserts", side_by_side("Rows", &sizes, &INSERTS, by_size)),
        (
            "upper laws",
            side_by_side("Data", &laws, &[&QUERIES[..3], &INSERTS[1..3]].concat(), by_law),
        ),
        (
            "upper grid",
            side_by_side("Data", &distinct(&grid, |row| row.data), &server_columns, on_server),
        ),
        (
            "violations",
            table(
                &[&["y"], &sizes[..]].concat(),
                distinct(&counts, |row| row.data).into_iter().map(count_line),
            ),
        ),
    ]
}
