//! Markdown tables and their numbers.

pub fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let header = [
        header.iter().map(|&title| title.to_owned()).collect(),
        vec!["---".to_owned(); header.len()],
    ];
    header
        .into_iter()
        .chain(rows)
        .map(|cells: Vec<_>| format!("| {} |\n", cells.join(" | ")))
        .collect()
}

/// About three significant digits, and a dash for what was not measured.
pub fn number(value: f64) -> String {
    match value.abs() {
        size if !size.is_finite() => "–".to_owned(),
        size if size >= 100.0 || size.fract() == 0.0 => format!("{value:.0}"),
        size if size >= 10.0 => format!("{value:.1}"),
        size if size >= 1.0 => format!("{value:.2}"),
        _ => format!("{value:.3}"),
    }
}

pub fn ratio(value: f64) -> String {
    match value {
        10.0.. => format!("{value:.0}×"),
        0.1.. => format!("{value:.2}×"),
        0.001.. => format!("{value:.3}×"),
        0.0.. => format!("{value:.5}×"),
        _ => number(value),
    }
}
