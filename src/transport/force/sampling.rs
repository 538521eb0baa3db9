//! Importance sampling of the bands of the spectrum and of the lines through which starlight pushes the wind.
//!
//! The constants change only the noise and the cost, unless they say otherwise.

use crate::numerics::{Cdf, parallel};
use crate::transport::bins::{Bins, Spacing};
use crate::transport::emitter::{escape_probability, steepest_slope};
use crate::transport::medium::Medium;
use crate::units::constants::LIGHT_SPEED;
use crate::units::frames::{ComovingFrequency, ObserverFrequency};

/// The steps in ln λ of the star's spectrum.
const STEPS: usize = 512;
/// A band is a quarter of the wind's speed wide, within these limits in ln λ. That blurs the edges of the continuum.
const BAND_WIDTHS: [f64; 2] = [1e-4, 1e-3];
/// The bands of a ray. They are drawn in these proportions by the luminosity, by the continuum's absorption, and by the
/// force of the lines.
const BANDS: usize = 24;
const PROPORTIONS: [f64; 3] = [0.25, 0.15, 0.6];
/// Lines draw at least this fraction of their bands from either side, whichever way the wind flows.
const LEAST_SIDE: f64 = 0.1;
/// No step counts as fainter than this fraction of the star, so that every line may be drawn.
const FAINTEST: f64 = 1e-30;
/// Lines are drawn by their force in so many cells, and to this fraction by the greatest strength that they have
/// anywhere.
const PROBED_CELLS: usize = 48;
const MAJORANT_FRACTION: f64 = 0.2;
/// The continuum's wavelengths are drawn by its absorption in those cells, and to this fraction by √L_λ.
const UNPROBED_FRACTION: f64 = 0.3;
/// A line that gets less than this probability from its greatest strength is not looked up in those cells.
const LEAST_PROBED: f64 = 1e-10;
/// The lines of one point on the stellar disc.
const LINES_AT_ONCE: usize = 4;

/// The fractions of the star's luminosity in steps of its spectrum.
struct CoarseSpectrum {
    steps: Bins,
    fractions: Vec<f64>,
}

impl CoarseSpectrum {
    fn new(medium: &Medium) -> Self {
        let star = &medium.surface.spectrum;
        let steps = Bins::new(star.extent()[0], star.extent()[1], STEPS, Spacing::Log);
        Self {
            fractions: parallel::map_indices(STEPS, |step| star.between(steps.edges(step)) / star.total()),
            steps,
        }
    }

    /// The fractions of the power that the continuum absorbs, which may lie at an edge far in the Wien tail.
    fn absorbed(&self, medium: &Medium, probes: &[LineGas]) -> Vec<f64> {
        let mut weights = scaled_to(UNPROBED_FRACTION, self.fractions.iter().map(|it| it.sqrt()).collect());
        for gas in probes {
            let absorbed = |step: usize| {
                // At the short end of a step, an edge within it is open.
                let frequency = ObserverFrequency::from_angstroms(self.steps.edges(step)[0]).0;
                let opacity = medium.plasma.continuum(gas.cell, ComovingFrequency(frequency));
                self.fractions[step] * (opacity.bound_free + opacity.free_free)
            };
            let fraction = (1.0 - UNPROBED_FRACTION) / probes.len() as f64;
            let own = scaled_to(fraction, parallel::map_indices(STEPS, absorbed));
            weights.iter_mut().zip(own).for_each(|(weight, own)| *weight += own);
        }
        weights
    }

    /// The greatest fraction of the steps that a line at this wavelength may take its radiation from.
    fn fraction_near(&self, wavelength: f64) -> f64 {
        let step =
            self.steps.index(wavelength).unwrap_or(if wavelength < self.steps.min { 0 } else { STEPS - 1 });
        self.fractions[step.saturating_sub(1)..STEPS.min(step + 2)].iter().copied().fold(FAINTEST, f64::max)
    }
}

/// The gas at a point, as far as the force of a Sobolev line depends on it.
#[derive(Clone, Copy)]
struct LineGas {
    cell: usize,
    density: f64,
    /// A bound on |dq/ds| over directions.
    slope: f64,
    is_falling: bool,
}

/// The gas at the centres of some cells from all over the model.
fn probed_gas(medium: &Medium) -> Vec<LineGas> {
    let (grid, wind) = (&medium.grid, &medium.grid.wind);
    let probe = |index: usize| {
        // The golden ratio keeps the cells from falling in step with the rows of a mesh.
        let cell = ((index as f64 * 0.618_033_988_75).fract() * wind.cells() as f64) as usize;
        let position = wind.centre(cell) / wind.star_radius();
        let (cell, density) = grid.matter(position).filter(|gas| gas.1 > 0.0)?;
        let (velocity, gradient) = grid.motion(position);
        Some(LineGas {
            cell,
            density,
            slope: steepest_slope(gradient),
            is_falling: velocity.dot(position) < 0.0,
        })
    };
    (0..PROBED_CELLS).filter_map(probe).collect()
}

/// χ_L β(τ), to which the force of a line is proportional.
pub(super) fn effective_opacity(line_opacity: f64, slope: f64) -> f64 {
    line_opacity * escape_probability(line_opacity / slope.max(1e-100))
}

fn scaled_to(total: f64, mut weights: Vec<f64>) -> Vec<f64> {
    let factor = total / weights.iter().sum::<f64>().max(1e-300);
    weights.iter_mut().for_each(|weight| *weight *= factor);
    weights
}

/// For each Sobolev line, about its fraction of their force.
fn line_weights(medium: &Medium, spectrum: &CoarseSpectrum, probes: &[LineGas]) -> Vec<f64> {
    let (wind, plasma) = (&medium.grid.wind, &medium.plasma);
    let fluxes = Vec::from_iter(plasma.line_wavelengths().iter().map(|&at| spectrum.fraction_near(at)));
    // A line of this strength is thick in all the probed gas.
    let columns = probes.iter().map(|gas| gas.density * wind.star_radius() / gas.slope.max(1e-30));
    let thick = LIGHT_SPEED / columns.fold(f64::INFINITY, f64::min).min(1e100);
    let sums = plasma.line_majorants(plasma.density_class(f64::INFINITY));
    let most = |line: usize| fluxes[line] * effective_opacity(sums[line + 1] - sums[line], thick);
    let mut weights = scaled_to(MAJORANT_FRACTION, parallel::map_indices(fluxes.len(), most));
    let probed = Vec::from_iter((0..weights.len()).filter(|&line| weights[line] > LEAST_PROBED));
    for gas in probes {
        let force = |&line: &usize| {
            fluxes[line] * effective_opacity(medium.line_opacity(line, gas.cell, gas.density), gas.slope)
        };
        let forces =
            scaled_to((1.0 - MAJORANT_FRACTION) / probes.len() as f64, parallel::map(&probed, force));
        probed.iter().zip(forces).for_each(|(&line, force)| weights[line] += force);
    }
    weights
}

/// Draws Sobolev lines by their force, at a cost that does not depend on their number.
pub(super) struct LineSampler(Cdf);

impl LineSampler {
    /// Some lines for a number in (0, 1), each with the number of lines that it stands for.
    pub fn draw(&self, shift: f64) -> [Option<(usize, f64)>; LINES_AT_ONCE] {
        let count = self.0.sums().len() - 1;
        std::array::from_fn(|index| {
            if count <= LINES_AT_ONCE || self.0.total() <= 0.0 {
                return (index < count).then_some((index, 1.0));
            }
            let (line, probability, _) = self.0.sample((index as f64 + shift) / LINES_AT_ONCE as f64);
            (probability > 0.0).then(|| (line, 1.0 / (probability * LINES_AT_ONCE as f64)))
        })
    }
}

/// Draws the bands of a ray from a fixed set, so that those near a strong line leave no gaps.
pub(super) struct BandSampler {
    bands: Bins,
    weights: Cdf,
    /// For each step of the spectrum, about its fraction of what the continuum absorbs.
    absorbed: Vec<f64>,
}

impl BandSampler {
    /// For a number in (0, 1): the edges of some bands in Å, each with the number of bands that it stands for, and
    /// their shares of what the continuum absorbs.
    pub fn draw(&self, shift: f64) -> (Vec<([f64; 2], f64)>, Cdf) {
        let drawn: [_; BANDS] =
            std::array::from_fn(|index| self.weights.sample((index as f64 + shift) / BANDS as f64));
        let distinct = drawn.chunk_by(|a, b| a.0 == b.0).filter(|same| same[0].1 > 0.0);
        let counts = distinct.map(|same| (same[0].0, same.len() as f64 / (BANDS as f64 * same[0].1)));
        let absorbed =
            counts.clone().map(|(band, count)| count * self.absorbed[band * STEPS / self.bands.count]);
        (counts.map(|(band, count)| (self.bands.edges(band), count)).collect(), absorbed.collect())
    }
}

pub(super) fn samplers(medium: &Medium) -> (BandSampler, LineSampler) {
    let (spectrum, probes, plasma) = (CoarseSpectrum::new(medium), probed_gas(medium), &medium.plasma);
    // Packets score the whole force of lines of finite width.
    let lines = if medium.widths.is_none() { line_weights(medium, &spectrum, &probes) } else { Vec::new() };
    let (lines, Bins { min, max, .. }): (Cdf, _) = (lines.into_iter().collect(), spectrum.steps);
    let absorbed = spectrum.absorbed(medium, if plasma.has_absorption() { &probes } else { &[] });

    let (speed, span) = (medium.grid.max_speed, (max / min).ln());
    let per_step =
        (span / (STEPS as f64 * (0.25 * speed).clamp(BAND_WIDTHS[0], BAND_WIDTHS[1]))).ceil() as usize;
    let bands = Bins::new(min, max, STEPS * per_step, Spacing::Log);
    let falling = probes.iter().filter(|gas| gas.is_falling).count() as f64 / probes.len().max(1) as f64;
    let falling = falling.clamp(LEAST_SIDE, 1.0 - LEAST_SIDE);
    let sobolev_lines = &plasma.line_wavelengths()[..lines.sums().len() - 1];
    let of_lines = |band: usize| {
        let ([blue, red], below) =
            (bands.edges(band), |end: f64| lines.sums()[sobolev_lines.partition_point(|at| *at < end)]);
        (1.0 - falling) * (below(red / (1.0 - speed)) - below(blue))
            + falling * (below(red) - below(blue / (1.0 + speed)))
    };
    let of_steps =
        |fractions: &[f64]| Vec::from_iter((0..bands.count).map(|band| fractions[band / per_step]));
    let weights = [
        scaled_to(PROPORTIONS[0], of_steps(&spectrum.fractions)),
        scaled_to(if plasma.has_absorption() { PROPORTIONS[1] } else { 0.0 }, of_steps(&absorbed)),
        scaled_to(PROPORTIONS[2], parallel::map_indices(bands.count, of_lines)),
    ];
    let weights = (0..bands.count).map(|band| weights.iter().map(|own| own[band]).sum()).collect();
    (BandSampler { bands, weights, absorbed }, LineSampler(lines))
}
