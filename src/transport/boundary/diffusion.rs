//! Discrete diffusion Monte Carlo in the optically thick, scattering base of a spherical wind.
//!
//! Packets jump between layers at the rates of the finite-volume form of the diffusion equation, with the
//! advection of the gas in Scharfetter–Gummel weights and Milne's condition on both faces. While a packet
//! is in a layer, the expansion lowers its comoving frequency at the rate ∇·v/3. The constants change the
//! result.

use rand_pcg::Pcg64Mcg;

use crate::plasma::Plasma;
use crate::transport::radial_structure::RadialStructure;
use crate::transport::random::{exponential, uniform};
use crate::units::frames::ComovingFrequency;

/// Packets fly as usual above this electron-scattering optical depth.
const TOP_TAU: f64 = 6.0;
/// Layers of less optical depth in all are not worth it.
const LEAST_TAU: f64 = 14.0;
/// Diffusion holds where the radius is at least this many mean free paths.
const LEAST_PATHS: f64 = 4.0;
/// The optical depth of a layer on a face, which keeps the probability of entering below 1, and its growth
/// inward.
const THINNEST_TAU: f64 = 2.2;
const GROWTH: f64 = 0.3;
/// Milne's extrapolation length, in mean free paths.
const MILNE: f64 = 0.7104;

#[derive(Clone, Copy, Default)]
struct Layer {
    /// Jumps downward and upward per stellar radius of path.
    rates: [f64; 2],
    /// ∇·v/3c.
    expansion: f64,
    /// A cell in it, and its mean density times the stellar radius.
    cell: usize,
    column: f64,
}

/// Layers in which the energy density U has the flux F = −(c/3χ) dU/dr + vU, for the extinction χ of the
/// electrons and the speed v of the gas. `radius` is that of their top.
pub struct DiffusionLayers {
    pub radius: f64,
    /// The radial v/c on the star and on the top.
    pub speeds: [f64; 2],
    layers: Vec<Layer>,
    /// The probability that isotropic radiation enters from the star, and from above.
    entries: [f64; 2],
}

pub enum DiffusionExit {
    Star,
    Top,
    BoundFree(usize),
    FreeFree(usize),
}

/// The Bernoulli function x/(eˣ − 1).
fn bernoulli(drift: f64) -> f64 {
    if drift.abs() < 1e-8 { 1.0 } else { drift / drift.exp_m1() }
}

impl DiffusionLayers {
    /// The layers of a spherical wind, if it is thick enough. No packet passes to a star that `reflects`.
    pub fn new(structure: &RadialStructure, plasma: &Plasma, reflects: bool) -> Option<Self> {
        let (taus, radii, samples) =
            (structure.electron_optical_depths(plasma), &structure.radii, &structure.samples[0]);
        let width = |zone: usize| radii[zone + 1] - radii[zone];
        let thickness = |zone: usize| taus[zone] - taus[zone + 1];
        let diffusive = |zone: &usize| {
            taus[zone + 1] >= TOP_TAU && thickness(*zone) * radii[*zone] > LEAST_PATHS * width(*zone)
        };
        let top = (0..structure.zones()).take_while(diffusive).count();
        if taus[0] - taus[top] < LEAST_TAU {
            return None;
        }
        let mut faces = vec![0];
        for edge in 1..top {
            let (start, left) = (taus[faces[faces.len() - 1]], taus[edge] - taus[top]);
            if left >= THINNEST_TAU
                && start - taus[edge] >= THINNEST_TAU.max(GROWTH * (taus[0] - start).min(left))
            {
                faces.push(edge);
            }
        }
        faces.push(top);

        // All is per steradian. A resistance is ∫ 3χ dr/r², and a drift the integral of 3χv/c.
        let speed = |edge: usize| samples[edge.max(1) - 1].radial_speed.midpoint(samples[edge].radial_speed);
        let outside = |edge: usize| [3.0 * MILNE / radii[edge].powi(2), 3.0 * MILNE * speed(edge)];
        let halves = faces.windows(2).map(|ends| {
            (ends[0]..ends[1]).fold([0.0; 2], |[resistance, drift], zone| {
                let half = 1.5 * thickness(zone);
                [
                    resistance + half / (radii[zone] * radii[zone + 1]),
                    drift + half * samples[zone].radial_speed,
                ]
            })
        });
        let halves: Vec<[f64; 2]> = [outside(0)].into_iter().chain(halves).chain([outside(top)]).collect();
        let mut conductances: Vec<[f64; 2]> = (halves.windows(2))
            .map(|pair| {
                [1.0, -1.0]
                    .map(|sign| bernoulli(sign * (pair[0][1] + pair[1][1])) / (pair[0][0] + pair[1][0]))
            })
            .collect();
        let mut entries =
            [4.0 * conductances[0][1], 4.0 * conductances[faces.len() - 1][0] / radii[top].powi(2)];
        if reflects {
            (conductances[0], entries[0]) = ([0.0; 2], f64::INFINITY);
        }
        // On a star that reflects, the step from rest to the wind's speed is part of the expansion.
        let outflow =
            |edge: usize| if edge == 0 && reflects { 0.0 } else { radii[edge].powi(2) * speed(edge) };
        let layer = |(index, ends): (usize, &[usize])| {
            let per_steradian = |zone: usize| structure.volume(zone) / (4.0 * std::f64::consts::PI);
            let volume: f64 = (ends[0]..ends[1]).map(per_steradian).sum();
            let mass: f64 = (ends[0]..ends[1]).map(|zone| samples[zone].density * per_steradian(zone)).sum();
            Layer {
                rates: [conductances[index][0] / volume, conductances[index + 1][1] / volume],
                expansion: (outflow(ends[1]) - outflow(ends[0])) / (3.0 * volume),
                cell: samples[ends[0].midpoint(ends[1])].cell,
                column: mass / volume * structure.star_radius,
            }
        };
        let layers = faces.windows(2).enumerate().map(layer).collect();
        Some(Self { radius: radii[top], speeds: [speed(0), speed(top)], layers, entries })
    }

    /// Where a packet that meets a face at the cosine `mu` comes out, and the factor on its frequency.
    pub fn cross(
        &self,
        plasma: &Plasma,
        from_above: bool,
        mu: f64,
        frequency: ComovingFrequency,
        rng: &mut Pcg64Mcg,
    ) -> (DiffusionExit, f64) {
        if uniform(rng) > self.entries[usize::from(from_above)] * (0.5 + 0.75 * mu) {
            return (if from_above { DiffusionExit::Top } else { DiffusionExit::Star }, 1.0);
        }
        let (mut index, mut redshift) = (if from_above { self.layers.len() - 1 } else { 0 }, 0.0f64);
        let exit = loop {
            let Layer { rates: [down, up], expansion, cell, column } = self.layers[index];
            let [bound_free, free_free] = if plasma.has_absorption() {
                let opacity = plasma.continuum(cell, ComovingFrequency(frequency.0 * (-redshift).exp()));
                [opacity.bound_free * column, opacity.free_free * column]
            } else {
                [0.0; 2]
            };
            let total = down + up + bound_free + free_free;
            redshift += expansion * exponential(rng) / total;
            match uniform(rng) * total {
                draw if draw < down && index == 0 => break DiffusionExit::Star,
                draw if draw < down => index -= 1,
                draw if draw <= down + up && index + 1 == self.layers.len() => break DiffusionExit::Top,
                draw if draw <= down + up => index += 1,
                draw if draw < down + up + bound_free => break DiffusionExit::BoundFree(cell),
                _ => break DiffusionExit::FreeFree(cell),
            }
        };
        (exit, (-redshift).exp())
    }
}
