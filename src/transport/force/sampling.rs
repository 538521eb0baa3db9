//! Importance sampling of the wavelengths and the lines through which starlight pushes a cell.
//!
//! The constants change only the noise and the cost.

use crate::numerics::{Cdf, parallel};
use crate::transport::bins::{Bins, Spacing};
use crate::transport::emitter::{escape_probability, steepest_slope};
use crate::transport::medium::Medium;
use crate::units::constants::LIGHT_SPEED;
use crate::units::frames::{ComovingFrequency, ObserverFrequency};

/// The steps in ln λ of the star's spectrum.
const STEPS: usize = 512;
/// No step counts as fainter than this fraction of the star, so that every line may be drawn.
const FAINTEST: f64 = 1e-30;
/// Lines are proposed by their force in so many cells, and to this fraction by the greatest strength that they have
/// anywhere.
const PROBED_CELLS: usize = 48;
const MAJORANT_FRACTION: f64 = 0.2;
/// The continuum's wavelengths are drawn by its absorption in those cells, and to this fraction by √L_λ.
const UNPROBED_FRACTION: f64 = 0.3;
/// A line that gets less than this probability from its greatest strength is not looked up in those cells.
const LEAST_PROBED: f64 = 1e-10;
/// One line is drawn from so many proposed ones, by its force in the gas at hand.
const CANDIDATES: usize = 32;

/// Draws wavelengths within the star's spectrum.
pub(super) struct SpectrumSampler {
    steps: Bins,
    weights: Cdf,
}

impl SpectrumSampler {
    pub fn by_luminosity(medium: &Medium) -> Self {
        let star = &medium.surface.spectrum;
        let steps = Bins::new(star.extent()[0], star.extent()[1], STEPS, Spacing::Log);
        let fractions = parallel::map_indices(STEPS, |step| star.between(steps.edges(step)) / star.total());
        Self { weights: fractions.into_iter().collect(), steps }
    }

    /// By the power that the continuum absorbs from this spectrum, which may lie at an edge far in the Wien tail.
    pub fn by_absorption(&self, medium: &Medium) -> Self {
        let roots = Vec::from_iter((0..STEPS).map(|step| self.weights.weight(step).sqrt()));
        let mut weights = scaled_to(UNPROBED_FRACTION, roots);
        let probes = if medium.plasma.has_absorption() { probed_gas(medium) } else { Vec::new() };
        for gas in &probes {
            let absorbed = |step: usize| {
                // At the short end of a step, an edge within it is open.
                let frequency = ObserverFrequency::from_angstroms(self.steps.edges(step)[0]).0;
                let opacity = medium.plasma.continuum(gas.cell, ComovingFrequency(frequency));
                self.weights.weight(step) * (opacity.bound_free + opacity.free_free)
            };
            let fraction = (1.0 - UNPROBED_FRACTION) / probes.len() as f64;
            let own = scaled_to(fraction, parallel::map_indices(STEPS, absorbed));
            weights.iter_mut().zip(own).for_each(|(weight, own)| *weight += own);
        }
        Self { weights: weights.into_iter().collect(), steps: self.steps }
    }

    /// The wavelength for a number in (0, 1), and the Å that it stands for.
    pub fn draw(&self, draw: f64) -> (f64, f64) {
        let (step, probability, within) = self.weights.sample(draw);
        let [low, high] = self.steps.edges(step);
        (low + (high - low) * within, (high - low) / probability)
    }

    /// The greatest weight of the steps that a line at this wavelength may take its radiation from.
    fn weight_near(&self, wavelength: f64) -> f64 {
        let step =
            self.steps.index(wavelength).unwrap_or(if wavelength < self.steps.min { 0 } else { STEPS - 1 });
        (step.saturating_sub(1)..STEPS.min(step + 2))
            .map(|step| self.weights.weight(step))
            .fold(FAINTEST, f64::max)
    }
}

/// The gas at a point, as far as the force of a Sobolev line depends on it.
#[derive(Clone, Copy)]
pub(super) struct LineGas {
    pub cell: usize,
    pub density: f64,
    /// A bound on |dq/ds| over directions.
    pub slope: f64,
}

/// The gas at the centres of some cells from all over the model.
fn probed_gas(medium: &Medium) -> Vec<LineGas> {
    let (grid, wind) = (&medium.grid, &medium.grid.wind);
    let probe = |index: usize| {
        // The golden ratio keeps the cells from falling in step with the rows of a mesh.
        let cell = ((index as f64 * 0.618_033_988_75).fract() * wind.cells() as f64) as usize;
        let position = wind.centre(cell) / wind.star_radius();
        let (cell, density) = grid.matter(position).filter(|gas| gas.1 > 0.0)?;
        Some(LineGas { cell, density, slope: steepest_slope(grid.motion(position).1) })
    };
    (0..PROBED_CELLS).filter_map(probe).collect()
}

/// Draws Sobolev lines by their force, at a cost that does not depend on their number.
///
/// This is resampled importance sampling (Talbot, Cline & Egbert 2005).
pub(super) struct LineSampler<'a> {
    medium: &'a Medium,
    /// For each line, about the star's λL_λ there.
    fluxes: Vec<f64>,
    proposal: Cdf,
}

/// χ_L β(τ), to which the force of a line is proportional.
fn effective_opacity(line_opacity: f64, slope: f64) -> f64 {
    line_opacity * escape_probability(line_opacity / slope.max(1e-100))
}

fn scaled_to(total: f64, mut weights: Vec<f64>) -> Vec<f64> {
    let factor = total / weights.iter().sum::<f64>().max(1e-300);
    weights.iter_mut().for_each(|weight| *weight *= factor);
    weights
}

impl<'a> LineSampler<'a> {
    pub fn new(medium: &'a Medium, spectrum: &SpectrumSampler) -> Self {
        let (wind, plasma) = (&medium.grid.wind, &medium.plasma);
        let fluxes = Vec::from_iter(plasma.line_wavelengths().iter().map(|&at| spectrum.weight_near(at)));
        let probes = probed_gas(medium);
        // A line of this strength is thick in all the probed gas.
        let columns = probes.iter().map(|gas| gas.density * wind.star_radius() / gas.slope.max(1e-30));
        let thick = LIGHT_SPEED / columns.fold(f64::INFINITY, f64::min).min(1e100);
        let sums = plasma.line_majorants(plasma.density_class(f64::INFINITY));
        let most = |line: usize| fluxes[line] * effective_opacity(sums[line + 1] - sums[line], thick);
        let mut weights = scaled_to(MAJORANT_FRACTION, parallel::map_indices(fluxes.len(), most));
        let probed = Vec::from_iter((0..weights.len()).filter(|&line| weights[line] > LEAST_PROBED));
        for gas in &probes {
            let force = |&line: &usize| {
                fluxes[line] * effective_opacity(medium.line_opacity(line, gas.cell, gas.density), gas.slope)
            };
            let forces =
                scaled_to((1.0 - MAJORANT_FRACTION) / probes.len() as f64, parallel::map(&probed, force));
            probed.iter().zip(forces).for_each(|(&line, force)| weights[line] += force);
        }
        Self { medium, fluxes, proposal: weights.into_iter().collect() }
    }

    /// A line for two numbers in (0, 1), and the number of lines that it stands for. `None` if none has a force.
    pub fn draw(&self, gas: LineGas, [shift, choice]: [f64; 2]) -> Option<(usize, f64)> {
        (self.proposal.total() > 0.0).then_some(())?;
        let mut total = 0.0;
        let candidates: [_; CANDIDATES] = std::array::from_fn(|index| {
            let (line, probability, _) = self.proposal.sample((index as f64 + shift) / CANDIDATES as f64);
            let opacity = self.medium.line_opacity(line, gas.cell, gas.density);
            let force = self.fluxes[line] * effective_opacity(opacity, gas.slope);
            total += if force > 0.0 { force / probability } else { 0.0 };
            (line, force, total)
        });
        let (line, force, _) = candidates.into_iter().find(|candidate| candidate.2 > choice * total)?;
        Some((line, total / (CANDIDATES as f64 * force)))
    }
}
