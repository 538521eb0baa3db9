//! Values on a grid, as colours.

use plotters::style::RGBColor;

use super::axis::{AxisScale, PlotAxis};
use super::canvas::Raster;
use super::frame::PlotFrame;
use super::{Ink, Ramp};

/// The number of shades in a map. One more index is the colour of a missing value.
const SHADES: u8 = 255;

/// Values in rectangular cells, with a colour bar. A cell with NaN is left blank.
#[derive(Clone)]
pub(crate) struct Map {
    pub(super) edges: [Vec<f64>; 2],
    values: Vec<f64>,
    pub(super) bar: PlotAxis,
    pub(super) shows_bar: bool,
    ramp: Ramp,
}

/// The edges of cells that reach half way to their neighbours, given their ascending centres.
pub(crate) fn edges_around(centres: &[f64]) -> Vec<f64> {
    match *centres {
        [] => Vec::new(),
        [only] => vec![only - 0.5, only + 0.5],
        [first, .., last] => {
            let inner: Vec<_> = centres.windows(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect();
            [&[2.0 * first - inner[0]], &inner[..], &[2.0 * last - inner[inner.len() - 1]]].concat()
        }
    }
}

/// The range of `values` without their lowest and highest hundredth. It is NaN if there are none.
pub(crate) fn central_range(mut values: Vec<f64>) -> [f64; 2] {
    values.retain(|value| value.is_finite());
    values.sort_by(f64::total_cmp);
    let cut = values.len() / 100;
    [values.get(cut), values.iter().nth_back(cut)].map(|end| end.copied().unwrap_or(f64::NAN))
}

impl Map {
    /// `values` run along x first, from the lowest y up. The edges ascend. `title` is that of the bar.
    pub(crate) fn new(title: &str, x_edges: Vec<f64>, y_edges: Vec<f64>, values: Vec<f64>) -> Self {
        let bar = PlotAxis::titled(title);
        Self { edges: [x_edges, y_edges], values, bar, shows_bar: true, ramp: Ramp::Viridis }
    }

    pub(crate) fn ramp(self, ramp: Ramp) -> Self {
        Self { ramp, ..self }
    }

    /// Colours by the logarithm. Values that are not positive get the lowest colour.
    pub(crate) fn log(mut self) -> Self {
        self.bar.log = true;
        self
    }

    /// The values at the ends of the bar. Those beyond get the colour of the end, which then has an arrowhead.
    pub(crate) fn range(mut self, min: f64, max: f64) -> Self {
        self.bar.range = Some([min, max]);
        self
    }

    /// Spends no colours on the most extreme values.
    pub(crate) fn without_outliers(self) -> Self {
        let [min, max] = central_range(self.values.clone());
        self.range(min, max)
    }

    /// Shows or hides the bar, for maps that share one.
    pub(crate) fn with_bar(self, shows_bar: bool) -> Self {
        Self { shows_bar, ..self }
    }

    pub(super) fn scale(&self) -> AxisScale {
        self.bar.scale(&mut self.values.iter().copied(), 0.0)
    }

    /// The colour of the low and of the high end of the bar, if there are values beyond it.
    pub(super) fn clipped_ends(&self) -> [Option<RGBColor>; 2] {
        let (scale, shade) = (self.scale(), 1.0 / f64::from(SHADES));
        let (low, high) = (scale.value(-shade), scale.value(1.0 + shade));
        let finite = || self.values.iter().filter(|value| value.is_finite());
        [
            finite().any(|value| *value < low).then(|| self.ramp.at(0.0)),
            finite().any(|value| *value > high).then(|| self.ramp.at(1.0)),
        ]
    }

    /// The map at the resolution of the frame. A pixel that covers several cells shows their mean.
    pub(super) fn raster(&self, frame: &PlotFrame) -> Raster {
        let cells_under = |axis: usize, pixels: usize| -> Vec<_> {
            let edges = &self.edges[axis];
            let cell = |pixel: f64| {
                edges.partition_point(|&edge| edge <= frame.scales[axis].value(pixel / pixels as f64))
            };
            let covered = |pixel: usize| {
                let [from, middle, to] = [0.0, 0.5, 1.0].map(|part| cell(pixel as f64 + part));
                let cells = if to > from + 1 { from..to } else { middle..middle + 1 };
                cells.start.saturating_sub(1)..cells.end.min(edges.len()).saturating_sub(1)
            };
            (0..pixels).map(covered).collect()
        };
        let (columns, rows) = (cells_under(0, frame.width as usize), cells_under(1, frame.height as usize));
        let (scale, stride) = (self.scale(), self.edges[0].len().saturating_sub(1));
        let mut pixels = Vec::with_capacity(columns.len() * rows.len());
        for rows in rows.iter().rev() {
            for columns in &columns {
                let cells = rows.clone().flat_map(|row| {
                    columns.clone().filter_map(move |column| self.values.get(row * stride + column))
                });
                let (count, sum) = cells
                    .filter(|value| value.is_finite())
                    .fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
                pixels.push(if count == 0.0 { SHADES } else { shade(scale.fraction(sum / count)) });
            }
        }
        self.coloured(frame, pixels)
    }

    /// The colour bar that fills `frame`.
    pub(super) fn bar_raster(&self, frame: &PlotFrame) -> Raster {
        let rows = (0..frame.height as usize).rev().map(|row| shade((row as f64 + 0.5) / frame.height));
        self.coloured(frame, rows.flat_map(|shade| vec![shade; frame.width as usize]).collect())
    }

    fn coloured(&self, frame: &PlotFrame, pixels: Vec<u8>) -> Raster {
        let shades = (0..SHADES).map(|shade| self.ramp.at(f64::from(shade) / f64::from(SHADES - 1)));
        let colours = shades.chain([Ink::WHITE.colour]).collect();
        Raster { corner: [frame.left, frame.top], width: frame.width as usize, pixels, colours }
    }
}

fn shade(fraction: f64) -> u8 {
    (fraction.clamp(0.0, 1.0) * f64::from(SHADES - 1)).round() as u8
}

#[cfg(test)]
mod tests {
    use super::super::Panel;
    use super::*;

    #[test]
    fn y_runs_upwards_and_missing_cells_are_blank() {
        let map = Map::new("", vec![0.0, 1.0, 2.0], vec![0.0, 1.0, 2.0], vec![0.0, 1.0, 2.0, f64::NAN]);
        let scales = Panel::new("", "").map(map.clone()).scales();
        let raster = map.raster(&PlotFrame { left: 0.0, top: 0.0, width: 4.0, height: 2.0, scales });
        assert_eq!(raster.pixels, [254, 254, SHADES, SHADES, 0, 0, 127, 127]);
    }

    #[test]
    fn only_an_end_that_hides_values_is_marked() {
        let map = Map::new("", vec![0.0, 1.0, 2.0, 3.0], vec![0.0, 1.0], vec![1.0, 1e3, f64::NAN]).log();
        let marked = |map: Map| map.clipped_ends().map(|end| end.is_some());
        assert_eq!(marked(map.clone().range(1.0, 10.0)), [false, true]);
        assert_eq!(marked(map.clone().range(10.0, 1e3)), [true, false]);
        assert_eq!(marked(map), [false, false]);
    }
}
