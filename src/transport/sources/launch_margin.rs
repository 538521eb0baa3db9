//! How far outside the window a packet may start and still be scattered into it.
//!
//! One scattering shifts a wavelength by 2v/c at most, but in a thick wind many add up. So a pilot
//! run with a seed of its own measures the shifts, and the band grows until it covers them.

use crate::transport::bins::{Bins, Spacing};

/// The band reaches this many times the greatest shift of the pilot run. Larger shifts are lost from the
/// result.
const SAFETY: f64 = 1.5;
/// The least density of packets outside the window relative to that inside, within the shift of one
/// scattering and beyond it. They change only the noise.
const LEAST_NEAR: f64 = 0.2;
const LEAST_FAR: f64 = 0.05;

pub struct LaunchMargin {
    one_scattering: f64,
    /// The margins in ln λ on the blue and on the red side.
    margins: [f64; 2],
    /// ln(λ_out/λ_in) of the pilot packets that escaped, ascending.
    shifts: Vec<f64>,
}

impl LaunchMargin {
    pub fn of_one_scattering(max_speed: f64) -> Self {
        let one_scattering = ((1.0 + max_speed) / (1.0 - max_speed)).ln().max(1e-9);
        Self { one_scattering, margins: [one_scattering; 2], shifts: Vec::new() }
    }

    pub fn band(&self, window: &Bins) -> [f64; 2] {
        [window.min * (-self.margins[0]).exp(), window.max * self.margins[1].exp()]
    }

    /// The wanted density of packets per Å. It is even over the bins, and outside them follows the square
    /// root of the probability of reaching them, which minimises the variance.
    pub fn importance(&self, window: &Bins, wavelength: f64) -> f64 {
        let nearest = wavelength.clamp(window.min, window.max);
        let inside = match window.spacing {
            Spacing::Log => nearest.recip(),
            // Nearly all the light of such a bin may be at its blue end, so half of the packets are even in ln λ.
            _ if window.has_wide_linear_bins() => {
                1.0 + (window.max - window.min) / (window.max / window.min).ln() / nearest
            }
            _ => 1.0,
        };
        let needed = (nearest / wavelength).ln();
        if needed == 0.0 {
            return inside;
        }
        if !(-self.margins[1]..=self.margins[0]).contains(&needed) {
            return 0.0;
        }
        let less = self.shifts.partition_point(|&shift| shift < needed);
        let enough = if needed > 0.0 { self.shifts.len() - less } else { less };
        let probability = enough as f64 / self.shifts.len().max(1) as f64;
        inside
            * probability.sqrt().max(if needed.abs() > self.one_scattering { LEAST_FAR } else { LEAST_NEAR })
    }

    /// Takes in the shifts of a pilot run, and says whether the band already covered them.
    pub fn widen(&mut self, mut shifts: Vec<f64>) -> bool {
        shifts.sort_by(f64::total_cmp);
        self.shifts = shifts;
        let (Some(bluest), Some(reddest)) = (self.shifts.first(), self.shifts.last()) else { return true };
        let covered = *reddest <= self.margins[0] && -bluest <= self.margins[1];
        self.margins = [self.margins[0].max(SAFETY * reddest), self.margins[1].max(-SAFETY * bluest)];
        covered
    }
}
