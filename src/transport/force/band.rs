//! A narrow band of the star's spectrum, as the wind attenuates it along one ray.
//!
//! It has evenly spaced wavelengths, at a random offset. In each step a Sobolev line takes 1 − e^−τ from all those
//! that it passes, so one look at its strength serves them all. The continuum, and lines of finite width, attenuate
//! the whole band as they do one random wavelength in it. The constants change only the noise and the cost, unless
//! they say otherwise.

use std::ops::Range;

use rand_pcg::Pcg64Mcg;

use super::steps::Step;
use crate::grid::{GO_ON, Ray, Traversal};
use crate::numerics::sort_by_number;
use crate::transport::medium::Medium;
use crate::transport::random::{exponential, uniform};
use crate::transport::search::sobolev::{Flight, Majorants};
use crate::units::constants::LIGHT_SPEED;
use crate::units::frames::ObserverFrequency;

const WAVELENGTHS: usize = 256;
/// So many of them share one value of the star's spectrum. That blurs its lines by up to 20 km/s.
const ALIKE: usize = 16;
/// So few lines in a step are all evaluated.
const FEW_LINES: usize = 3;
/// Of more, about this many are evaluated however thin they are.
const FEWEST_TESTS: f64 = 1.0;
/// Below this transmission the continuum plays Russian roulette.
const ROULETTE_WEIGHT: f64 = 1e-2;

/// Luminosities are in erg/s, as of a star that is everywhere like the start of the ray.
pub(super) struct Band<'a> {
    medium: &'a Medium,
    /// In Å: the first wavelength, and the last.
    ends: [f64; 2],
    per_angstrom: f64,
    /// The lines that it may meet.
    lines: Range<usize>,
    /// What the Sobolev lines have left at each wavelength, and the sums of what the star emits before each.
    left: Vec<f64>,
    emitted_sums: Vec<f64>,
    /// Of the whole band: what the star emits, and what the Sobolev lines have left.
    pub emitted: f64,
    pub transmitted: f64,
    /// The wavelength at which the continuum is evaluated.
    pub frequency: ObserverFrequency,
}

impl<'a> Band<'a> {
    /// Between two wavelengths in Å, on a ray whose q stays between two `speeds`.
    pub fn new(
        medium: &'a Medium,
        ray: &Ray,
        [blue, red]: [f64; 2],
        speeds: [f64; 2],
        rng: &mut Pcg64Mcg,
    ) -> Self {
        let luminosity = |wavelength: f64| medium.surface.luminosity(wavelength, ray.origin.normalize());
        let (spacing, offset) = ((red - blue) / WAVELENGTHS as f64, uniform(rng));
        let (ends, chosen) =
            ([blue + offset * spacing, red - (1.0 - offset) * spacing], blue + (red - blue) * uniform(rng));
        let lines = 0..if medium.widths.is_none() { medium.lines.wavenumbers.len() } else { 0 };
        let lines = resonating(medium, lines, ends, speeds);
        let (mut left, mut emitted_sums) = (Vec::new(), Vec::new());
        let emitted = if lines.is_empty() {
            luminosity(chosen) * (red - blue)
        } else {
            left.reserve(WAVELENGTHS);
            for first in (0..WAVELENGTHS).step_by(ALIKE) {
                let wavelength = blue + (first as f64 + offset * ALIKE as f64) * spacing;
                left.extend([luminosity(wavelength) * spacing; ALIKE]);
            }
            let mut sum = 0.0;
            emitted_sums.reserve(WAVELENGTHS + 1);
            emitted_sums.push(sum);
            emitted_sums.extend(left.iter().map(|own| {
                sum += own;
                sum
            }));
            sum
        };
        let (per_angstrom, frequency) = (spacing.recip(), ObserverFrequency::from_angstroms(chosen));
        Self {
            medium,
            ends,
            per_angstrom,
            lines,
            left,
            emitted_sums,
            emitted,
            transmitted: emitted,
            frequency,
        }
    }

    /// Attenuates the band by the Sobolev lines of a step. Returns what they absorb, and what they would if none had
    /// absorbed before.
    ///
    /// As for packets, a line is evaluated with the probability 1 − exp(−majorant), and then counts for more.
    #[inline]
    pub fn cross(&mut self, step: &Step, rng: &mut Pcg64Mcg) -> [f64; 2] {
        let (medium, [first, last], (cell, density)) = (self.medium, step.speeds, step.gas);
        if self.lines.is_empty() || density == 0.0 || first == last {
            return [0.0; 2];
        }
        let (speeds, is_rising) = ([first.min(last), first.max(last)], last > first);
        let mut lines = resonating(medium, self.lines.clone(), self.ends, speeds);
        if lines.is_empty() {
            return [0.0; 2];
        }
        let per_opacity = (1.0 - first) * (1.0 - last) * step.length / (speeds[1] - speeds[0]);
        let majorants = (lines.len() > FEW_LINES).then(|| {
            let sums =
                medium.plasma.line_majorants(medium.plasma.density_class(medium.grid.wind.density(cell)));
            let scale = density * per_opacity * medium.grid.wind.star_radius() / LIGHT_SPEED;
            Majorants {
                sums,
                scale: scale.max(FEWEST_TESTS / (sums[lines.end] - sums[lines.start]).max(1e-200)),
            }
        });
        let mut absorbed = [0.0; 2];
        // Each wavelength meets the lines in this order.
        while !lines.is_empty() {
            let majorant = match majorants {
                Some(majorants) => majorants.skip(&mut lines, is_rising, &mut exponential(rng)),
                None => Some(f64::INFINITY),
            };
            let next = if is_rising { lines.next() } else { lines.next_back() };
            let (Some(line), Some(majorant)) = (next, majorant) else { break };
            let [start, end] = [speeds[1], speeds[0]].map(|speed| {
                let passed = (medium.plasma.line_wavelengths()[line] * (1.0 - speed) - self.ends[0])
                    * self.per_angstrom;
                ((passed + 1.0) as usize).min(WAVELENGTHS)
            });
            if start < end {
                let tau = medium.line_opacity(line, cell, density) * per_opacity;
                let (fraction, mut met) = ((-tau).exp_m1() / (-majorant).exp_m1(), 0.0);
                for left in &mut self.left[start..end] {
                    (met, *left) = (met + *left, *left * (1.0 - fraction));
                }
                absorbed[0] += fraction * met;
                absorbed[1] += fraction * (self.emitted_sums[end] - self.emitted_sums[start]);
            }
        }
        self.transmitted = (self.transmitted - absorbed[0]).max(0.0);
        absorbed
    }

    /// The distances at which absorption in the continuum and in lines of finite width attenuates the band, in order,
    /// each with its factor. They are the candidates of ratio tracking, and leave out the grey opacity of electrons.
    pub fn attenuations(&self, ray: &Ray, length: f64, rng: &mut Pcg64Mcg) -> Vec<(f64, f64)> {
        let (medium, plasma) = (self.medium, &self.medium.plasma);
        let (mut found, mut weight) = (Vec::new(), 1.0);
        let mut attenuate = |distance: f64, factor: f64, weight: &mut f64, rng: &mut Pcg64Mcg| {
            let survival = (*weight * factor / ROULETTE_WEIGHT).min(1.0);
            let factor = if uniform(rng) < survival { factor / survival } else { 0.0 };
            *weight *= factor;
            found.push((distance, factor));
            if factor > 0.0 { GO_ON } else { Traversal::Break(()) }
        };
        let flight = &Flight { ray: *ray, frequency: self.frequency, length, departed: None };
        if let Some(widths) = &medium.widths {
            medium.absorptions(
                widths,
                flight,
                None,
                uniform(rng),
                rng,
                &mut |resonance, probability, rng| {
                    attenuate(resonance.distance, 1.0 - probability, &mut weight, rng)
                },
            );
        }
        if plasma.has_absorption() {
            weight = 1.0;
            medium.candidates(flight, uniform(rng), rng, &mut |candidate, rng| {
                let collision = medium.collision(flight, candidate);
                attenuate(collision.distance, 1.0 - collision.beyond_grey(plasma), &mut weight, rng)
            });
        }
        sort_by_number(&mut found, |attenuation| attenuation.0);
        found
    }
}

/// Those of `lines` that resonate between two wavelengths, at a q between two `speeds`. Both pairs ascend.
#[inline]
fn resonating(medium: &Medium, lines: Range<usize>, wavelengths: [f64; 2], speeds: [f64; 2]) -> Range<usize> {
    let start = medium.lines.first_above(speeds[0], wavelengths[0], lines.clone());
    start..medium.lines.first_above(speeds[1], wavelengths[1], start..lines.end)
}
