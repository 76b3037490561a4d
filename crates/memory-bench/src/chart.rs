//! Time against the number of points, with a column for each kind of data.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

use crate::data::DISTRIBUTIONS;
use crate::points::CONTENDERS;
use crate::results::Results;

const FONT: (&str, u32) = ("sans-serif", 14);
const ROWS: [(&str, &str, f64); 3] =
    [("10 of 100", "10 of 100", 1e5), ("1k of half", "1k of half", 1e6), ("update", "update", 5e4)];
/// Our structures have colours that the colour-blind can tell apart, and the peers have greys.
const COLOURS: [RGBColor; CONTENDERS.len()] = [
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(190, 190, 190),
    RGBColor(140, 140, 140),
    RGBColor(85, 85, 85),
    BLACK,
];

pub fn draw(results: &Results, path: &Path) -> Result<()> {
    let area = SVGBackend::new(path, (1000, 800)).into_drawing_area();
    area.fill(&WHITE)?;
    let (legend, grid) = area.split_vertically(56);
    for (at, ((name, _), colour)) in (0..).zip(CONTENDERS.iter().zip(COLOURS)) {
        let (x, y) = (50 + at % 6 * 160, 16 + at / 6 * 22);
        legend.draw(&PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(3)))?;
        legend.draw(&Text::new(*name, (x + 26, y - 6), FONT))?;
    }
    let panels = ROWS.into_iter().flat_map(|row| DISTRIBUTIONS.map(|(data, _)| (row, data)));
    for (area, ((metric, title, slowest), data)) in grid.split_evenly((3, 4)).iter().zip(panels) {
        let mut chart = ChartBuilder::on(area)
            .caption(format!("{data}: {title}"), FONT)
            .margin(8)
            .margin_right(18)
            .x_label_area_size(36)
            .y_label_area_size(46)
            .build_cartesian_2d(
                (1e3..1e7).log_scale(),
                (slowest / 1e6..slowest / 1e3).log_scale(),
            )?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .label_style(FONT)
            .x_desc("points")
            .y_desc("microseconds")
            .x_label_formatter(&|points: &f64| match *points {
                1e6.. => format!("{:.0}M", points / 1e6),
                _ => format!("{:.0}k", points / 1e3),
            })
            .y_label_formatter(&|micros: &f64| ((micros * 100.0).round() / 100.0).to_string())
            .draw()?;
        for ((name, _), colour) in CONTENDERS.iter().zip(COLOURS) {
            let sizes = (3..=7).map(|digits| 10_usize.pow(digits));
            let times =
                sizes.map(|it| (it as f64, results.get(("points", data, it), name, metric)));
            // This leaves out what was not measured, and what is above the panel.
            let shown =
                times.filter(|point| point.1 <= slowest).map(|(at, nanos)| (at, nanos / 1e3));
            chart.draw_series(LineSeries::new(shown, colour.stroke_width(2)))?;
        }
    }
    Ok(area.present()?)
}
