//! How many of a panel's markers are drawn, and how large.

use xxhash_rust::xxh3::xxh3_64;

use super::Panel;
use super::axis::AxisScale;
use super::canvas::Point;
use super::panel::Mark;

/// The most markers that a panel holds.
const MAX_MARKERS: usize = 6000;

/// It is the same for all series of a panel, so that their densities can be compared.
#[derive(Clone, Copy)]
pub(super) struct MarkerStyle {
    /// In pixels.
    pub radius: f64,
    /// One point in this many is drawn.
    pub every: usize,
}

impl MarkerStyle {
    pub fn of(panel: &Panel, scales: [AxisScale; 2]) -> Self {
        let series = panel.series.iter().filter(|series| series.mark == Mark::Markers);
        let is_inside = |axis: usize, value: f64| (0.0..=1.0).contains(&scales[axis].fraction(value));
        let points = series.flat_map(|series| series.x.iter().zip(&series.y));
        let count = points.filter(|&(&x, &y)| is_inside(0, x) && is_inside(1, y)).count();
        let radius = match count {
            ..=200 => 3.4,
            201..=2000 => 1.7,
            _ => 1.0,
        };
        Self { radius, every: count.div_ceil(MAX_MARKERS).max(1) }
    }

    /// One point from each run of `every`. It is picked at random, since rows are often periodic.
    pub fn sample(self, points: Vec<Point>) -> Vec<Point> {
        let pick = |(index, run): (usize, &[Point])| {
            run[(xxh3_64(&(index as u64).to_le_bytes()) % run.len() as u64) as usize]
        };
        points.chunks(self.every).enumerate().map(pick).collect()
    }
}
