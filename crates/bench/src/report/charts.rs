//! The charts.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use threesided_core::Upper;

use super::markdown::number;
use super::uppers::{distinct, summary};
use crate::contender::{BRIN, BTREE_XY, BTREE_YX, GIST, THREESIDED};
use crate::results::{Results, Row, geometric_mean};

const OURS: RGBColor = RGBColor(0, 114, 178);
const ORANGE: RGBColor = RGBColor(213, 94, 0);
const PEER: RGBColor = RGBColor(130, 130, 130);
const FONT: (&str, u32) = ("sans-serif", 15);

pub fn draw(results: &Results, directory: &Path) -> Result<()> {
    let (grid, writes) = (results.rows("grid"), results.rows("writes"));
    if !grid.is_empty() {
        query_times(&grid, &directory.join("queries.svg"))?;
    }
    if !writes.is_empty() {
        write_costs(&writes, &directory.join("writes.svg"))?;
    }
    let uppers = results.rows("uppers");
    if !uppers.is_empty() {
        upper_levels(&uppers, &directory.join("uppers.svg"))?;
    }
    Ok(())
}

/// Pages against the size of the table, for each upper level.
fn upper_levels(rows: &[Row], path: &Path) -> Result<()> {
    let area = SVGBackend::new(path, (860, 320)).into_drawing_area();
    area.fill(&WHITE)?;
    let sizes = distinct(rows, |row| row.case);
    let panels = [
        ("Pages before the first entries", "pages_to_start"),
        ("Pages for up to 100 rows", "index_pages"),
        ("Page accesses of an insert", "accesses"),
    ];
    for (area, (title, metric)) in area.split_evenly((1, panels.len())).iter().zip(panels) {
        let lines = Upper::ALL.map(|upper| {
            let point = |size: &&str| summary(rows, |row| row.case == *size, upper, metric);
            (0..).map(f64::from).zip(sizes.iter().map(point)).collect::<Vec<_>>()
        });
        let highest = lines.iter().flatten().map(|point| point.1).fold(0.0, f64::max);
        let mut chart = ChartBuilder::on(area)
            .caption(title, FONT)
            .margin(10)
            .margin_right(24)
            .x_label_area_size(42)
            .y_label_area_size(36)
            // On an axis of integers, plotters never ends its search for no light lines.
            .build_cartesian_2d(0.0..sizes.len() as f64 - 1.0, 0.0..highest * 1.1)?;
        let millions =
            |at: &f64| (sizes[*at as usize].parse().unwrap_or(f64::NAN) / 1e6).to_string();
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_labels(sizes.len())
            .y_labels(6)
            .label_style(FONT)
            .x_desc("million rows")
            .x_label_formatter(&millions)
            .draw()?;
        for ((upper, line), colour) in Upper::ALL.into_iter().zip(lines).zip([OURS, ORANGE, PEER]) {
            let style = colour.stroke_width(2);
            chart
                .draw_series([PathElement::new(line, style)])?
                .label(upper.name())
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 16, y)], style));
        }
        if metric == panels[0].1 {
            let mut legend = chart.configure_series_labels();
            legend.label_font(FONT).position(SeriesLabelPosition::LowerRight).draw()?;
        }
    }
    Ok(area.present()?)
}

/// A strip of dots for each index, one dot for each cell, which shows its bad cases at a glance.
fn query_times(grid: &[Row], path: &Path) -> Result<()> {
    let names = [BRIN, BTREE_XY, BTREE_YX, GIST, THREESIDED].map(|contender| contender.name);
    let area = SVGBackend::new(path, (860, 340)).into_drawing_area();
    area.fill(&WHITE)?;
    let title =
        format!("Execution time in each of {} cells; the bar is the geometric mean", grid.len());
    let mut chart = ChartBuilder::on(&area)
        .caption(title, FONT)
        .margin(14)
        .margin_left(125)
        .margin_right(30)
        .x_label_area_size(42)
        .build_cartesian_2d((0.005..5000.0).log_scale(), -0.5..names.len() as f64 - 0.5)?;
    chart
        .configure_mesh()
        .disable_y_mesh()
        .max_light_lines(0)
        .label_style(FONT)
        .x_desc("milliseconds")
        .x_label_formatter(&|ms| ms.to_string())
        .draw()?;
    for (level, name) in (0..).map(f64::from).zip(names) {
        let colour = if name == THREESIDED.name { OURS } else { PEER };
        let times: Vec<_> = grid.iter().map(|row| row.get(name, "ms")).collect();
        let dots = times.iter().enumerate().map(|(at, &ms)| {
            Circle::new((ms, level + (at % 7) as f64 * 0.06 - 0.18), 4, colour.mix(0.5).filled())
        });
        chart.draw_series(dots)?;
        let mean = geometric_mean(times.iter().copied());
        chart.draw_series([PathElement::new(
            [(mean, level - 0.36), (mean, level + 0.36)],
            BLACK.stroke_width(2),
        )])?;
        label(&area, name, chart.backend_coord(&(0.005, level)))?;
    }
    Ok(area.present()?)
}

fn label(
    area: &DrawingArea<SVGBackend, plotters::coord::Shift>,
    text: &str,
    (x, y): (i32, i32),
) -> Result<()> {
    Ok(area.draw_text(
        text,
        &TextStyle::from(FONT).pos(Pos::new(HPos::Right, VPos::Center)),
        (x - 10, y),
    )?)
}

fn write_costs(writes: &[Row], path: &Path) -> Result<()> {
    let area = SVGBackend::new(path, (860, 100 + 48 * writes.len() as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    let longest =
        writes.iter().flat_map(|row| row.each("us")).map(|(_, micros)| micros).fold(0.0, f64::max);
    let mut chart = ChartBuilder::on(&area)
        .caption("The whole statement, for each row", FONT)
        .margin(14)
        .margin_left(290)
        .x_label_area_size(42)
        .build_cartesian_2d(0.0..longest * 1.3, writes.len() as f64 - 0.5..-0.5)?;
    chart
        .configure_mesh()
        .disable_y_mesh()
        .max_light_lines(0)
        .label_style(FONT)
        .x_desc("microseconds")
        .draw()?;
    for (level, row) in (0..).map(f64::from).zip(writes) {
        for (name, colour, top) in
            [(THREESIDED.name, OURS, level - 0.38), ("B-tree", PEER, level + 0.02)]
        {
            let micros = row.get(name, "us");
            chart.draw_series([Rectangle::new(
                [(0.0, top), (micros, top + 0.36)],
                colour.filled(),
            )])?;
            let style = TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Center));
            chart.draw_series([Text::new(
                format!("{} {name}", number(micros)),
                (micros + longest / 100.0, top + 0.18),
                style,
            )])?;
        }
        label(&area, &format!("{}, {}", row.data, row.case), chart.backend_coord(&(0.0, level)))?;
    }
    Ok(area.present()?)
}
