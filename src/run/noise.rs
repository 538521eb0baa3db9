//! How far a run's error bars can be trusted.

use super::execution::Outcome;
use crate::transport::{Estimate, Totals};

/// With fewer packets than this, rare ways into the window may not have shown at all.
const LEAST_FEEDERS: u64 = 10_000;
/// Light that is known no better than to this share has come in a few packets, so its error is a guess.
const RARE: f64 = 0.4;
/// With fewer batches than this, error bars are themselves uncertain by over a quarter.
const LEAST_BATCHES: u64 = 8;
/// Rays and packets disagree if they are this many errors apart, in χ² or in their sum, and also by
/// this share of the light.
const DISAGREEMENT: [f64; 2] = [6.0, 2e-3];
/// In that check, a bin's error is at least the rms of those within this many bins.
const BESIDE: usize = 2;
/// The error of a mesh over its difference from one half as fine, which is 1 if it converges at first
/// order, and the bins on each side over which that is averaged.
const MESH_ERROR: (f64, usize) = (1.0, 2);
/// Above this share of a bin, an error of the mesh that outweighs the noise gets a warning.
const MESH_LIMIT: f64 = 0.02;

/// The rms share of the light by which two spectra differ, if noise does not explain it. A bin has its
/// light, and the difference.
fn disagreement(bins: &[(f64, Estimate)], batches: f64) -> Option<f64> {
    let compared = |(bin, &(light, Estimate { value, error })): (usize, &(f64, Estimate))| {
        // The error of a bin with few packets often comes out far too small. Its neighbours tell that.
        let near = &bins[bin.saturating_sub(BESIDE)..bins.len().min(bin + BESIDE + 1)];
        let variance = near.iter().map(|other| other.1.error.powi(2)).sum::<f64>() / near.len() as f64;
        let error = error.max(variance.sqrt());
        (error > 0.0 && error < 0.1 * light && value + light > 0.1 * light)
            .then(|| [value / error, value / light, error / light])
    };
    let bins: Vec<[f64; 3]> = bins.iter().enumerate().filter_map(compared).collect();
    let count = bins.len() as f64;
    let mean = |term: fn(&[f64; 3]) -> f64| bins.iter().map(term).sum::<f64>() / count;
    // Errors from few batches make χ² larger, as in Student's distribution.
    let excess = mean(|bin| bin[0] * bin[0]) * (batches - 3.0) / (batches - 1.0) - 1.0;
    let size = (mean(|bin| bin[1] * bin[1]) - mean(|bin| bin[2] * bin[2])).max(0.0).sqrt();
    (excess > DISAGREEMENT[0] * (2.0 / count).sqrt().max(0.15) && size > DISAGREEMENT[1]).then_some(size)
}

impl Outcome {
    /// The star's own light in each bin, in the unit of its tallies.
    pub(super) fn continuum(&self) -> Vec<f64> {
        let (instruments, experiment) = (&self.instruments, &self.experiment);
        let star = |bin: usize| experiment.medium.surface.spectrum.between(instruments.window.edges(bin));
        (0..instruments.window.count)
            .map(|bin| star(bin) * instruments.gain(bin) / experiment.launch.unit)
            .collect()
    }

    /// The greatest error of a bin, relative to its luminosity or to the star's if that is greater.
    pub(super) fn worst_noise(&self, totals: &Totals, continuum: &[f64]) -> f64 {
        // An empty bin has no error, but says nothing until a few packets were due in it.
        let least =
            (10 * continuum.len() as u64).max(if self.instruments.feeding { LEAST_FEEDERS } else { 0 });
        if totals.packets < least || self.rare_bins(totals) > 0 {
            return f64::INFINITY;
        }
        let noise = continuum.iter().enumerate().map(|(bin, star)| {
            let estimate = totals.estimate(self.instruments.spectrum_slot(bin));
            estimate.error / estimate.value.max(*star)
        });
        noise.fold(0.0, f64::max)
    }

    /// The error that the mesh of the integral's line sources leaves in a bin, as a score.
    ///
    /// It is the part of the difference from a rougher mesh that noise does not explain, over a few bins.
    pub fn mesh_error(&self, view: Option<usize>, bin: usize) -> f64 {
        let (instruments, reach) = (&self.instruments, MESH_ERROR.1);
        let near = bin.saturating_sub(reach)..instruments.window.count.min(bin + reach + 1);
        let excess = |other: usize| {
            let doubt = self.totals.estimate(instruments.doubt_slot(view, other));
            let Estimate { value, error } = doubt.times(instruments.gain(bin) / instruments.gain(other));
            value * value - error * error
        };
        MESH_ERROR.0 * (near.clone().map(excess).sum::<f64>() / near.len() as f64).max(0.0).sqrt()
    }

    /// The bins whose error is set by a few heavy packets from other wavelengths.
    fn rare_bins(&self, totals: &Totals) -> usize {
        let instruments = &self.instruments;
        let is_rare = |bin: &usize| {
            let [fed, all] = [instruments.fed_slot(*bin), instruments.spectrum_slot(*bin)]
                .map(|slot| totals.estimate(slot));
            fed.error > RARE * fed.value && fed.error > 0.7 * all.error && all.error > 0.1 * all.value
        };
        (0..instruments.window.count).filter(|_| instruments.feeding).filter(is_rare).count()
    }

    /// The rms share of the light by which the rays and their own packets disagree, if they do.
    fn disagreement(&self) -> Option<f64> {
        let (instruments, totals) = (&self.instruments, &self.totals);
        let compared = |bin: usize| {
            (
                totals.estimate(instruments.spectrum_slot(bin)).value,
                totals.estimate(instruments.check_slot(bin)),
            )
        };
        let bins: Vec<_> = (0..instruments.window.count).map(compared).collect();
        disagreement(&bins, self.experiment.batching.of_packet(totals.packets) as f64)
    }

    pub(super) fn noise_warnings(&self) -> Vec<String> {
        let (settings, mut warnings) = (&self.simulation.settings, Vec::new());
        let mut warn = |when: bool, text: String| warnings.extend(when.then_some(text));
        let rare = self.rare_bins(&self.totals);
        warn(
            rare > 0 || self.instruments.feeding && self.totals.packets < LEAST_FEEDERS,
            format!(
                "light may be missing{}: what other wavelengths feed to the window has come in few packets, so its \
                 error bars may be too small; raise run.packets",
                if rare > 0 { format!(" in {rare} of the bins") } else { String::new() }
            ),
        );
        if self.instruments.tracing {
            let batching = self.experiment.batching;
            let enough = batching.packets(LEAST_BATCHES).start;
            warn(
                self.totals.packets < enough,
                format!(
                    "the integral has too few batches for sound error bars; raise run.packets to {enough} or more"
                ),
            );
            let instruments = &self.instruments;
            let views = (0..instruments.views.len()).map(Some).chain([None]);
            let limited = views
                .flat_map(|view| (0..instruments.window.count).map(move |bin| (view, bin)))
                .map(|(view, bin)| {
                    let slot =
                        view.map_or(instruments.spectrum_slot(bin), |view| instruments.view_slot(view, bin));
                    let (mesh, light) = (self.mesh_error(view, bin), self.totals.estimate(slot));
                    if mesh > 3.0 * light.error { mesh / light.value.max(mesh) } else { 0.0 }
                });
            let worst = limited.fold(0.0, f64::max);
            warn(
                worst > MESH_LIMIT,
                format!(
                    "in some bins the error is that of the integral's mesh, up to {:.0}% of their light, and more packets \
                     lower it only slowly; spectrum.method \"packets\" has no such error",
                    100.0 * worst
                ),
            );
            if let Some(size) = self.disagreement() {
                let text = format!(
                    "the integral differs from its own packets by {:.1}% rms, more than the noise: its mesh does not \
                     resolve the scattered light of this wind; raise run.packets, or set spectrum.method to \"packets\"",
                    100.0 * size
                );
                warn(true, text);
            }
        }
        if let Some(goal) = settings.run.signal_to_noise {
            let reached = self.worst_noise(&self.totals, &self.continuum()).recip();
            warn(
                reached < goal,
                format!("the run stopped at a signal-to-noise of {reached:.1}, short of {goal}"),
            );
        }
        warnings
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
