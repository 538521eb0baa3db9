//! How far a run's error bars can be trusted.

use std::ops::Range;

use super::execution::Outcome;
use crate::transport::{Batching, Estimate, Estimators, Scatter, Totals};

/// With fewer packets than this, rare ways into the window may not have shown at all.
pub(super) const LEAST_PUMPING_PACKETS: u64 = 10_000;
/// A tally has a heavy tail if the relative variance of its variance is above MCNP's limit plus the second
/// number over its replicates, which normal noise stays below.
const MCNP_LIMIT: f64 = 0.1;
const NORMAL_SCATTER: f64 = 6.0;
/// A heavy tail matters in bins whose noise is at least this fraction of the worst, or of the goal.
const NOISE_THAT_MATTERS: f64 = 0.25;
/// Rays and packets disagree if they are this many errors apart, in χ² or in their sum, and also by
/// this fraction of the luminosity.
const DISAGREEMENT_SIGMAS: f64 = 6.0;
const LEAST_DISAGREEMENT: f64 = 2e-3;
/// A bin's error is judged together with those of so many bins on each side.
const BESIDE: usize = 2;
/// The error of a discretisation over its difference from one of half the resolution. It is 1 for
/// convergence of first order, and ⅓ for the second order that steps and shells have in a smooth flow.
const ERROR_PER_DIFFERENCE: f64 = 0.5;
/// So many times its variance is taken off the square of that difference, so that noise alone seldom leaves any.
const NOISE_ALLOWANCE: f64 = 2.0;

fn near(bin: usize, count: usize) -> Range<usize> {
    bin.saturating_sub(BESIDE)..count.min(bin + BESIDE + 1)
}

/// The rms fraction of the luminosity by which two spectra differ, if noise does not explain it. A bin has its
/// luminosity, and the difference.
fn disagreement(bins: &[(f64, Estimate)], batches: f64) -> Option<f64> {
    let compared = |(bin, &(luminosity, Estimate { value, error })): (usize, &(f64, Estimate))| {
        // The error of a bin with few packets often comes out far too small. Its neighbours tell that.
        let near = &bins[near(bin, bins.len())];
        let variance = near.iter().map(|other| other.1.error.powi(2)).sum::<f64>() / near.len() as f64;
        let error = error.max(variance.sqrt());
        (error > 0.0 && error < 0.1 * luminosity && value + luminosity > 0.1 * luminosity)
            .then(|| [value / error, value / luminosity, error / luminosity])
    };
    let bins: Vec<[f64; 3]> = bins.iter().enumerate().filter_map(compared).collect();
    let count = bins.len() as f64;
    let mean = |term: fn(&[f64; 3]) -> f64| bins.iter().map(term).sum::<f64>() / count;
    // Errors from few batches make χ² larger, as in Student's distribution.
    let excess = mean(|bin| bin[0] * bin[0]) * (batches - 3.0) / (batches - 1.0) - 1.0;
    let size = (mean(|bin| bin[1] * bin[1]) - mean(|bin| bin[2] * bin[2])).max(0.0).sqrt();
    (excess > DISAGREEMENT_SIGMAS * (2.0 / count).sqrt().max(0.15) && size > LEAST_DISAGREEMENT)
        .then_some(size)
}

impl Outcome {
    /// The star's own luminosity in each bin, in the unit of its tallies.
    pub fn continuum(&self) -> Vec<f64> {
        let (instruments, transport) = (&self.instruments, &self.transport);
        let star = |bin: usize| transport.medium.surface.spectrum.between(instruments.window.edges(bin));
        (0..instruments.window.count)
            .map(|bin| star(bin) * instruments.gain(bin) / transport.launch.unit)
            .collect()
    }

    /// The luminosity of each bin, and the scale of its noise: that luminosity, or the star's if that is greater.
    pub(super) fn bins(
        &self,
        totals: &Totals,
        continuum: &[f64],
        view: Option<usize>,
    ) -> Vec<(Estimate, f64)> {
        let of_bin = |(bin, star): (usize, &f64)| {
            let luminosity = totals.estimate(self.estimators.luminosity_slot(view, bin));
            (luminosity, luminosity.value.max(*star).max(f64::MIN_POSITIVE))
        };
        continuum.iter().enumerate().map(of_bin).collect()
    }

    /// The greatest noise in the spectrum of an observer, or in the average over directions.
    pub(super) fn worst_noise(&self, totals: &Totals, continuum: &[f64], view: Option<usize>) -> f64 {
        // An empty bin has no error, but says nothing until a few packets were due in it.
        let least = (10 * continuum.len() as u64).max(if self.transport.medium.has_fluorescence() {
            LEAST_PUMPING_PACKETS
        } else {
            0
        });
        if totals.packets < least {
            return f64::INFINITY;
        }
        let bins = self.bins(totals, continuum, view);
        bins.iter().map(|(luminosity, scale)| luminosity.error / scale).fold(0.0, f64::max)
    }

    /// The same, but infinite while a tally has a heavy tail, and no less than rays and packets disagree.
    pub(super) fn settled_noise(&self, totals: &Totals, continuum: &[f64]) -> f64 {
        if self.heavy_tails(totals, continuum).is_empty() {
            self.worst_noise(totals, continuum, None).max(self.disagreement(totals).unwrap_or(0.0))
        } else {
            f64::INFINITY
        }
    }

    /// Each observer, and then the average over directions.
    pub(super) fn views(&self) -> impl Iterator<Item = Option<usize>> {
        (0..self.instruments.views.len()).map(Some).chain([None])
    }

    /// The error that the integral's discretisation leaves in each bin, as a score with its sign.
    ///
    /// It follows from the part of the difference from rays of half the resolution that noise does not
    /// explain, over a few bins.
    pub fn discretisation_errors(&self, continuum: &[f64], view: Option<usize>) -> Vec<f64> {
        let (instruments, count) = (&self.instruments, self.instruments.window.count);
        if !instruments.has_rays {
            return vec![0.0; count];
        }
        let bins = self.bins(&self.totals, continuum, view);
        let of_bin = |bin: usize| {
            let (mut sum, mut excess) = (0.0, 0.0);
            for other in near(bin, count) {
                // A brighter neighbour tells the relative error.
                let fraction =
                    (instruments.gain(bin) / instruments.gain(other)).min(bins[bin].1 / bins[other].1);
                let Estimate { value, error } =
                    self.totals.estimate(self.estimators.integral.coarse_slot(view, other)).times(fraction);
                (sum, excess) = (sum + value, excess + value * value - NOISE_ALLOWANCE * error * error);
            }
            ERROR_PER_DIFFERENCE * (excess / near(bin, count).len() as f64).max(0.0).sqrt().copysign(sum)
        };
        (0..count).map(of_bin).collect()
    }

    /// The bins around which a few samples make the error, of the average or of any observer.
    pub(super) fn heavy_tails(&self, totals: &Totals, continuum: &[f64]) -> Vec<usize> {
        let (replicates, mut bins) = (&self.estimators.replicates, Vec::new());
        let goal = self.simulation.settings.run.signal_to_noise.map_or(0.0, f64::recip);
        for view in self.views() {
            let (luminosities, slot) =
                (self.bins(totals, continuum, view), |bin| self.estimators.luminosity_slot(view, bin));
            let noise: Vec<f64> =
                luminosities.iter().map(|(luminosity, scale)| luminosity.error / scale).collect();
            let least = NOISE_THAT_MATTERS * noise.iter().copied().fold(goal, f64::max);
            let scatter = |(bin, luminosity): (usize, &(Estimate, f64))| {
                Some((replicates.scatter(totals, slot(bin))?, luminosity.1))
            };
            let Some(scatters) = luminosities.iter().enumerate().map(scatter).collect::<Option<Vec<_>>>()
            else {
                break;
            };
            let limit = MCNP_LIMIT + NORMAL_SCATTER / scatters[0].0.groups;
            let is_heavy =
                |bin: &usize| Scatter::variance_of_variance(&scatters[near(*bin, noise.len())]) > limit;
            bins.extend((0..noise.len()).filter(|bin| noise[*bin] > least).filter(is_heavy));
        }
        bins.sort_unstable();
        bins.dedup();
        bins
    }

    /// The batches of the integral. That of an outdated checkpoint is not planned again.
    pub(super) fn ray_batching(&self) -> Batching {
        Some(self.transport.batching).filter(|own| *own != Batching::PACKETS).unwrap_or(Batching::RAYS)
    }

    /// The rms fraction of the luminosity by which the rays and their own packets disagree, if they do.
    pub(super) fn disagreement(&self, totals: &Totals) -> Option<f64> {
        let (Estimators { spectrum, integral, .. }, bins) =
            (&self.estimators, 0..self.instruments.window.count);
        self.instruments.has_rays.then_some(())?;
        let compared =
            |bin| (totals.estimate(spectrum.slot(bin)).value, totals.estimate(integral.check_slot(bin)));
        let bins: Vec<_> = bins.map(compared).collect();
        disagreement(&bins, self.ray_batching().of_packet(totals.packets) as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offset_is_a_disagreement_and_noise_or_one_small_error_is_none() {
        let spectrum = |offset: f64| -> Vec<_> {
            let noisy = |sign: f64| (1.0, Estimate { value: offset + 0.01 * sign, error: 0.01 });
            [-1.0, 1.0].into_iter().cycle().take(60).map(noisy).collect()
        };
        assert!((disagreement(&spectrum(0.02), 30.0).unwrap() - 0.02).abs() < 1e-9);
        let mut agreeing = spectrum(0.0);
        assert_eq!(disagreement(&agreeing, 30.0), None);
        agreeing[20].1 = Estimate { value: 0.03, error: 1e-4 };
        assert_eq!(disagreement(&agreeing, 30.0), None);
    }
}
