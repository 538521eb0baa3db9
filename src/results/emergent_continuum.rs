//! The emergent continuum: what a second, shorter run without the lines gives, smoothed over wavelength.

use std::ops::Range;

use super::Spectrum;
use crate::error::Result;
use crate::transport::{Estimate, Medium};
use crate::units::constants::{ANGSTROM, LIGHT_SPEED};

// These change the result.

/// The continuum over the star's is a straight line across at most this much of ln λ.
const WIDEST_SEGMENT: f64 = 0.04;
/// A segment is halved, as at the edge of a metal's excited level, if two lines lower its χ² by this much.
const HALVING_CHI_SQUARED: f64 = 16.0;
/// A segment of fewer bins is not smoothed.
const FEWEST_BINS: usize = 4;

/// The least-squares line through equally spaced values: its mean, and its slope per bin.
struct StraightLine {
    mean: f64,
    slope: f64,
    squared_residuals: f64,
}

/// How far a bin is from the middle of its segment, and the sum of the squares of that over the segment.
fn offset(segment: &Range<usize>, bin: usize) -> [f64; 2] {
    let count = segment.len() as f64;
    [
        (bin - segment.start) as f64 - 0.5 * (count - 1.0),
        (count * (count * count - 1.0) / 12.0).max(f64::MIN_POSITIVE),
    ]
}

impl StraightLine {
    fn through(values: &[f64], segment: &Range<usize>) -> Self {
        let sum = |term: &dyn Fn(f64, [f64; 2]) -> f64| {
            segment.clone().map(|bin| term(values[bin], offset(segment, bin))).sum::<f64>()
        };
        let mean = sum(&|value, _| value) / segment.len() as f64;
        let slope = sum(&|value, [x, squares]| value * x / squares);
        Self { mean, slope, squared_residuals: sum(&|value, [x, _]| (value - mean - slope * x).powi(2)) }
    }
}

/// Cuts `bins` into segments on each of which the `ratios` follow a straight line within their `errors`.
fn segments(edges: &[f64], ratios: &[f64], errors: &[f64], bins: Range<usize>) -> Vec<Range<usize>> {
    if bins.len() < FEWEST_BINS {
        return bins.map(|bin| bin..bin + 1).collect();
    }
    let middle = bins.start.midpoint(bins.end);
    let halves = [bins.start..middle, middle..bins.end];
    let misfit = |segment: &Range<usize>| StraightLine::through(ratios, segment).squared_residuals;
    let variance = errors[bins.clone()].iter().map(|error| error * error).sum::<f64>() / bins.len() as f64;
    // It is not, either, where the star has no light and the ratios are not finite.
    let is_straight =
        misfit(&bins) - halves.iter().map(misfit).sum::<f64>() <= HALVING_CHI_SQUARED * variance;
    if is_straight && (edges[bins.end] / edges[bins.start]).ln() <= WIDEST_SEGMENT {
        return vec![bins];
    }
    halves.into_iter().flat_map(|half| segments(edges, ratios, errors, half)).collect()
}

impl Medium {
    /// The ranges of wavelength in Å over which the flow spreads the bound-free edges of H, He and all ground states.
    pub(super) fn edge_ranges(&self) -> Vec<[f64; 2]> {
        let (setup, mut ranges) = (&self.plasma.setup, Vec::new());
        for ion in setup.species.ions.iter().filter(|_| setup.bound_free) {
            let edges = ion.edges.iter().take(if ion.element <= 2 { usize::MAX } else { 1 });
            let wavelengths =
                edges.filter(|edge| edge.exists()).map(|edge| LIGHT_SPEED / ANGSTROM / edge.frequency);
            // Electrons in an outflow shift it further to the red.
            ranges.extend(
                wavelengths
                    .map(|at| [1.0 - self.spread(), 1.0 + 2.0 * self.spread()].map(|shift| at * shift)),
            );
        }
        ranges
    }
}

impl Spectrum {
    /// The luminosity of each bin of a spectrum that has no lines, with the noise of its neighbours averaged out.
    ///
    /// Bins in the `edge_ranges` stay as they are.
    pub(super) fn smoothed(&self, edge_ranges: &[[f64; 2]]) -> Result<Vec<Estimate>> {
        let (star, values, errors) =
            (self.continuum()?, self.floats("luminosity")?, self.floats("luminosity_error")?);
        let [ratios, ratio_errors] = [&values, &errors]
            .map(|column| Vec::from_iter(column.iter().zip(&star).map(|(own, star)| own / star)));
        let (edges, bins) = (self.edges()?, Vec::from_iter(0..values.len()));
        let mut is_at_edge = vec![false; bins.len()];
        for [blue, red] in edge_ranges {
            let first = edges[1..].partition_point(|edge| edge < blue);
            is_at_edge[first..edges[..bins.len()].partition_point(|edge| edge <= red).max(first)].fill(true);
        }
        let between_edges = bins.chunk_by(|a, b| !is_at_edge[*a] && !is_at_edge[*b]);
        let cut = |bins: &[usize]| segments(&edges, &ratios, &ratio_errors, bins[0]..bins[0] + bins.len());
        let segments = Vec::from_iter(between_edges.flat_map(cut));
        let of_means =
            self.errors_of_sums(&segments, &|at, bin| (star[bin] * segments[at].len() as f64).recip())?;
        let of_slopes = self.errors_of_sums(&segments, &|at, bin| {
            let [x, squares] = offset(&segments[at], bin);
            x / squares / star[bin]
        })?;
        let mut smoothed = Vec::new();
        for (at, segment) in segments.iter().enumerate() {
            let line = StraightLine::through(&ratios, segment);
            smoothed.extend(segment.clone().map(|bin| {
                let [x, _] = offset(segment, bin);
                let (value, error) = (line.mean + line.slope * x, of_means[at].hypot(of_slopes[at] * x));
                match segment.len() {
                    1 => Estimate { value: values[bin], error: errors[bin] },
                    _ => Estimate { value: value.max(0.0), error }.times(star[bin]),
                }
            }));
        }
        Ok(smoothed)
    }
}

#[cfg(test)]
mod tests {
    use super::super::synthetic::spectrum;

    #[test]
    fn a_slope_is_kept_with_the_errors_of_a_fitted_line_and_an_edge_is_not_smoothed() {
        let sloping = spectrum(600, |at| 1.0 + 1e-3 * (at - 1550.0));
        let (smooth, star) = (sloping.smoothed(&[]).unwrap(), sloping.floats("photosphere").unwrap());
        let values = sloping.floats("luminosity").unwrap();
        assert!(smooth.iter().zip(&values).all(|(found, own)| (found.value / own - 1.0).abs() < 1e-9));
        // A line through N points has the error σ/√N in its middle, and twice that at its ends.
        let [end, middle] = [0, 300].map(|bin| smooth[bin].error / star[bin] / (0.02 / 600f64.sqrt()));
        assert!((end - 2.0).abs() < 0.01 && (middle - 1.0).abs() < 0.01, "{end} {middle}");

        let jump = spectrum(600, |at| if at < 1541.3 { 1.0 } else { 1.3 });
        let pairs = jump.smoothed(&[]).unwrap().into_iter().zip(jump.floats("luminosity").unwrap());
        assert!(pairs.into_iter().all(|(found, own)| (found.value / own - 1.0).abs() < 0.02));

        // A jump that is lost in the noise must be known.
        let weak = spectrum(600, |at| if at < 1541.3 { 1.0 } else { 1.004 });
        let pairs =
            weak.smoothed(&[[1541.0, 1542.0]]).unwrap().into_iter().zip(weak.floats("luminosity").unwrap());
        assert!(pairs.into_iter().all(|(found, own)| (found.value / own - 1.0).abs() < 1e-9));
    }
}
