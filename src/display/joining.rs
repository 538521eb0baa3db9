//! In which order the rows of a table are joined by a line, if in any.

use super::notation::Extent;
use crate::numerics::sort_by_number;

/// A curve takes no step in x beyond this share of its range. Spectra that follow each other in a table do.
const LONGEST_STEP: f64 = 0.75;
/// Fewer points than this are never taken for a cloud.
const SMALLEST_CLOUD: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Joining {
    /// y is a function of x.
    ByX,
    /// The rows trace a curve that turns back in x.
    ByRow,
    None,
}

impl Joining {
    pub fn of(points: &[[f64; 2]]) -> Self {
        let rows = in_unit_square(points);
        let mut sorted = rows.clone();
        sort_by_number(&mut sorted, |point| point[0]);
        let (steps, sorted_steps) = (changes(&rows, 0), changes(&sorted, 1));
        let turns = reversals(&steps);
        // Shuffled rows turn back at two steps in three, and make a longer line than sorted ones.
        // Sorting makes a sawtooth of a loop, and a smooth line of a function.
        let is_sawtooth = 3 * reversals(&sorted_steps) >= sorted_steps.len().max(9);
        let steps_per_turn = if is_sawtooth { 3 } else { 6 };
        let is_curve = rows.len() > 3
            && turns > 0
            && steps.iter().all(|step| step.abs() <= LONGEST_STEP)
            && (steps_per_turn * turns <= steps.len() || length(&rows) < 0.9 * length(&sorted));
        let is_cloud = turns > 0 && rows.len() >= SMALLEST_CLOUD && length(&sorted) > 0.4 * length(&rows);
        if is_curve {
            Self::ByRow
        } else if rows.len() < 2 || is_cloud || sorted.windows(2).any(|pair| pair[0][0] == pair[1][0]) {
            Self::None
        } else {
            Self::ByX
        }
    }
}

/// The finite points, with each coordinate in units of its range.
fn in_unit_square(points: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let finite = || points.iter().filter(|point| point[0].is_finite() && point[1].is_finite());
    let ranges = [0, 1].map(|axis| {
        let extent = Extent::of(finite().map(|point| point[axis]));
        extent.map(|extent| extent.high - extent.low).filter(|range| *range > 0.0).unwrap_or(1.0)
    });
    finite().map(|point| [point[0] / ranges[0], point[1] / ranges[1]]).collect()
}

/// The steps along one axis from each point to the next, but for those of no length.
fn changes(points: &[[f64; 2]], axis: usize) -> Vec<f64> {
    points.windows(2).map(|pair| pair[1][axis] - pair[0][axis]).filter(|step| *step != 0.0).collect()
}

fn reversals(steps: &[f64]) -> usize {
    steps.windows(2).filter(|pair| pair[0] * pair[1] < 0.0).count()
}

fn length(points: &[[f64; 2]]) -> f64 {
    points.windows(2).map(|pair| (pair[1][0] - pair[0][0]).hypot(pair[1][1] - pair[0][1])).sum()
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    fn joining(count: u32, point: impl Fn(f64) -> [f64; 2]) -> Joining {
        Joining::of(&Vec::from_iter((0..count).map(f64::from).map(point)))
    }

    #[test]
    fn a_loop_keeps_its_order_however_coarse_thin_or_often_traced() {
        for (count, circuits, width) in [(6, 1.0, 1.0), (12, 2.0, 1.0), (24, 1.0, 0.02), (500, 3.0, 0.3)] {
            let point = |row: f64| {
                let (sine, cosine) = (TAU * circuits * row / f64::from(count)).sin_cos();
                [cosine, cosine + width * sine]
            };
            assert_eq!(joining(count, point), Joining::ByRow, "{count} points");
        }
    }

    #[test]
    fn a_shuffled_function_is_sorted_and_other_rows_are_not_joined() {
        for count in [3, 5, 11, 101] {
            let shuffled = |row: f64| row * f64::from(count / 2) % f64::from(count);
            assert_eq!(joining(count, |row| [shuffled(row), shuffled(row).powi(2)]), Joining::ByX, "{count}");
        }
        assert_eq!(joining(100, |row| [-row, (1e3 * row).sin()]), Joining::ByX);
        assert_eq!(joining(100, |row| [row % 50.0, (row / 50.0).floor()]), Joining::None);
        assert_eq!(joining(500, |row| [(row * row).sin(), (row * row * row).sin()]), Joining::None);
    }
}
