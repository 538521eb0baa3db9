//! Samples of the wind along a few radial directions: its optical depths, and where it changes quickly.
//!
//! They guide importance sampling and place shells. The constants change the result only through the radius
//! of the inner boundary and the discretisation of the integral.

use glam::{DMat3, DVec3};

use crate::grid::PropagationGrid;
use crate::model::{Symmetry, even_directions};
use crate::numerics::Cdf;
use crate::plasma::Plasma;
use crate::units::frames::ComovingFrequency;

/// At most this many of the model's radial edges bound zones.
const MOST_MODEL_EDGES: usize = 1000;
/// An edge is left out within this fraction of the outer radius, or within the second of the last edge.
const NEAREST_TO_OUTER: f64 = 1e-9;
const THINNEST_ZONE: f64 = 1e-12;
/// A zone spans at most this step in the logarithm of its height above the star plus `BASE_HEIGHT`.
const WIDEST_ZONE: f64 = 0.04;
/// The radial directions have missed gas that is this many times denser than any that they meet.
const MISSED_CONTRAST: f64 = 4.0;
/// The height, in stellar radii, over which the base of a wind changes.
pub(crate) const BASE_HEIGHT: f64 = 0.02;
/// The radial directions that sample an axisymmetric wind, and one without symmetry.
const AXIAL_DIRECTIONS: usize = 15;
const GENERAL_DIRECTIONS: usize = 31;
/// A surface is abrupt if τ grows across one zone by more than this factor and this step.
const ABRUPT_FACTOR: f64 = 2.0;
const ABRUPT_STEP: f64 = 0.5;
/// [`RadialStructure::cuts`] takes equal steps in the sum of ln r and, with these weights, of the logarithm of
/// the height, ln(τ + THIN_TAU), |Δ ln ρ| and |Δv|/v_max.
const HEIGHT_WEIGHT: f64 = 0.4;
const TAU_WEIGHT: f64 = 2.0;
const THIN_TAU: f64 = 0.2;
const DENSITY_WEIGHT: f64 = 0.4;
const SPEED_WEIGHT: f64 = 3.0;
/// The limits on one step in ln ρ, and on all the terms of ρ and v, without which clumps would take every shell.
const MOST_DENSITY_STEP: f64 = 2.0;
const MOST_STRUCTURE: f64 = 12.0;
/// Emission is sampled as if 1/(1 + τ/ESCAPE_TAU)³ of it escaped from the effective optical depth τ.
const ESCAPE_TAU: f64 = 2.0;

/// The gas in the middle of a zone.
#[derive(Clone, Copy, Default)]
pub struct RadialSample {
    pub cell: usize,
    pub density: f64,
    pub radial_speed: f64,
    /// The most that the flow across the radius adds to the speed along a ray from the star.
    pub lateral_shift: f64,
    /// A typical velocity gradient along a ray, |dq/ds|.
    pub slope: f64,
}

impl RadialSample {
    fn at(grid: &PropagationGrid, position: DVec3) -> Self {
        let ((cell, density), (velocity, gradient)) =
            (grid.matter(position).unwrap_or_default(), grid.motion(position));
        Self {
            cell,
            density,
            radial_speed: velocity.dot(position.normalize()),
            lateral_shift: velocity.cross(position).length() / position.length_squared(),
            slope: typical_slope(gradient),
        }
    }
}

/// Radial zones, with a sample of the gas in each of them along each direction.
pub(crate) struct RadialStructure {
    /// The edges of the zones, ascending.
    pub radii: Vec<f64>,
    pub samples: Vec<Vec<RadialSample>>,
    /// In cm.
    pub star_radius: f64,
}

impl RadialStructure {
    /// On zones that follow the model's own.
    pub fn new(grid: &PropagationGrid) -> Self {
        let (edges, mut radii) = (grid.wind.radial_edges(), vec![1.0]);
        let marks = edges.iter().step_by(edges.len().div_ceil(MOST_MODEL_EDGES));
        let marks = marks.map(|edge| edge / grid.wind.star_radius());
        let outer = grid.outer_radius;
        for mark in marks.filter(|mark| *mark < outer * (1.0 - NEAREST_TO_OUTER)).chain([outer]) {
            let last = radii[radii.len() - 1];
            if mark > last * (1.0 + THINNEST_ZONE) || radii.len() == 1 && mark == outer {
                let [low, high] = [last, mark].map(|radius| radius - 1.0 + BASE_HEIGHT);
                let steps = ((high / low).ln() / WIDEST_ZONE).ceil();
                let inner = (1..steps as u32).map(|step| low * (high / low).powf(f64::from(step) / steps));
                radii.extend(inner.map(|height| height + 1.0 - BASE_HEIGHT).chain([mark]));
            }
        }
        Self::on(grid, radii)
    }

    pub fn on(grid: &PropagationGrid, radii: Vec<f64>) -> Self {
        let count = match grid.wind.symmetry() {
            Symmetry::Spherical => 1,
            Symmetry::Axial => AXIAL_DIRECTIONS,
            _ => GENERAL_DIRECTIONS,
        };
        let radial = |direction: DVec3| {
            let middles = radii.windows(2).map(|ends| ends[0].midpoint(ends[1]));
            middles.map(|radius| RadialSample::at(grid, direction * radius)).collect()
        };
        let samples = even_directions(count).map(radial).collect();
        Self { samples, radii, star_radius: grid.wind.star_radius() }
    }

    pub fn zones(&self) -> usize {
        self.radii.len() - 1
    }

    pub fn zone_at(&self, radius: f64) -> usize {
        self.radii[1..self.zones()].partition_point(|edge| *edge <= radius)
    }

    /// The densest sample of each zone, and the zone's densest model cell if the radial directions have
    /// missed its like.
    pub fn densest_gas(&self, grid: &PropagationGrid) -> Vec<(usize, RadialSample)> {
        let (wind, mut cells) = (&grid.wind, vec![(0.0, DVec3::ZERO); self.zones()]);
        for cell in 0..wind.cells() {
            let position = wind.centre(cell) / self.star_radius;
            let (radius, densest) = (position.length(), &mut cells[self.zone_at(position.length())]);
            if (self.radii[0]..grid.outer_radius).contains(&radius) && wind.density(cell) > densest.0 {
                *densest = (wind.density(cell), position);
            }
        }
        let mut found = Vec::new();
        for (zone, (density, position)) in cells.into_iter().enumerate() {
            let samples = self.samples.iter().map(|radial| radial[zone]);
            let sampled = samples.max_by(|a, b| a.density.total_cmp(&b.density)).unwrap_or_default();
            found.push((zone, sampled));
            if density > MISSED_CONTRAST * sampled.density {
                found.push((zone, RadialSample::at(grid, position)));
            }
        }
        found.retain(|(_, sample)| sample.density > 0.0);
        found
    }

    /// In cubic stellar radii.
    pub fn volume(&self, zone: usize) -> f64 {
        let (inner, outer) = (self.radii[zone], self.radii[zone + 1]);
        4.0 / 3.0 * std::f64::consts::PI * (outer - inner) * (inner * inner + inner * outer + outer * outer)
    }

    /// The optical depth from outside to each of the radii, along the most transparent radial direction.
    pub fn taus(&self, opacity: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let mut least = vec![f64::INFINITY; self.radii.len()];
        least[self.zones()] = 0.0;
        for radial in &self.samples {
            let mut tau = 0.0;
            for (zone, sample) in radial.iter().enumerate().rev() {
                if sample.density > 0.0 {
                    let width = (self.radii[zone + 1] - self.radii[zone]) * self.star_radius;
                    tau += opacity(sample.cell) * sample.density * width;
                }
                least[zone] = least[zone].min(tau);
            }
        }
        least
    }

    /// The optical depth of all the zones, along the most opaque radial direction.
    pub fn greatest_optical_depth(&self, opacity: &dyn Fn(usize) -> f64) -> f64 {
        let tau = |radial: &Vec<RadialSample>| {
            let zones = radial.iter().zip(self.radii.windows(2)).filter(|zone| zone.0.density > 0.0);
            zones.map(|(at, ends)| opacity(at.cell) * at.density * (ends[1] - ends[0])).sum::<f64>()
        };
        self.samples.iter().map(tau).fold(0.0, f64::max) * self.star_radius
    }

    pub fn electron_optical_depths(&self, plasma: &Plasma) -> Vec<f64> {
        self.taus(&|cell| plasma.electron_opacity(cell))
    }

    /// Whether the electron-scattering optical depth jumps within one zone above a radius, as under the
    /// sharp surface of thick gas.
    pub fn has_abrupt_surface(&self, plasma: &Plasma, radius: f64) -> bool {
        let taus = &self.electron_optical_depths(plasma)[self.zone_at(radius)..];
        taus.windows(2).any(|ends| ends[0] > ABRUPT_FACTOR * ends[1] + ABRUPT_STEP)
    }

    pub fn effective_optical_depths(&self, plasma: &Plasma, wavelength: f64) -> Vec<f64> {
        self.taus(&|cell| effective_continuum(plasma, cell, wavelength))
    }

    /// The edges of `count` shells from `inner` outward, across each of which the wind changes alike.
    pub fn cuts(&self, plasma: &Plasma, inner: f64, count: usize) -> Vec<f64> {
        let (taus, first) = (self.electron_optical_depths(plasma), self.zone_at(inner));
        let samples = || self.samples.iter().flatten();
        let fastest = samples().map(|sample| sample.radial_speed.abs()).fold(1e-12, f64::max);
        let change = |a: &RadialSample, b: &RadialSample| {
            let density = ((a.density + 1e-300) / (b.density + 1e-300)).ln().abs().min(MOST_DENSITY_STEP);
            DENSITY_WEIGHT * density + SPEED_WEIGHT * (a.radial_speed - b.radial_speed).abs() / fastest
        };
        let structure = |zone: usize| {
            let across = |radial: &Vec<RadialSample>| {
                change(&radial[zone.max(1) - 1], &radial[(zone + 1).min(radial.len() - 1)])
            };
            0.5 * self.samples.iter().map(across).sum::<f64>() / self.samples.len() as f64
        };
        let limiter = (MOST_STRUCTURE / (first..self.zones()).map(structure).sum::<f64>()).min(1.0);
        let mut below = vec![0.0];
        for zone in first..self.zones() {
            let (low, high) = (self.radii[zone], self.radii[zone + 1]);
            let geometry = (high / low).ln()
                + HEIGHT_WEIGHT * ((high - 1.0 + BASE_HEIGHT) / (low - 1.0 + BASE_HEIGHT)).ln();
            let thickness = TAU_WEIGHT * ((taus[zone] + THIN_TAU) / (taus[zone + 1] + THIN_TAU)).ln();
            below.push(below[zone - first] + geometry + thickness + limiter * structure(zone));
        }
        let cdf = Cdf::from_sums(below);
        let cut = |step: usize| {
            let goal = cdf.total() * step as f64 / count as f64;
            let at = cdf.entry_at(goal);
            let (low, high) = (self.radii[first + at].max(inner), self.radii[first + at + 1]);
            low + (high - low) * (goal - cdf.sums()[at]) / cdf.weight(at)
        };
        (0..count).map(cut).chain([self.radii[self.zones()]]).collect()
    }
}

/// The effective opacity √(κ(κ + 3σ)) for absorption κ and scattering σ, which allows for the random walk.
pub fn effective_opacity(absorption: f64, scattering: f64) -> f64 {
    (absorption * (absorption + 3.0 * scattering)).sqrt()
}

/// The [`effective_opacity`] of a cell's continuum at a comoving wavelength in Å, cm²/g.
pub fn effective_continuum(plasma: &Plasma, cell: usize, wavelength: f64) -> f64 {
    let opacity = plasma.continuum(cell, ComovingFrequency::from_wavenumber(wavelength.recip()));
    effective_opacity(opacity.bound_free + opacity.free_free, opacity.electron)
}

/// About the fraction of a zone's emission that escapes, if its edges lie at these effective optical
/// depths.
///
/// It falls more slowly than the true fraction, so that sampling by it makes no packet heavy.
pub fn escaping_fraction(inner: f64, outer: f64) -> f64 {
    let [deep, shallow] = [inner, outer].map(|tau| 1.0 + tau / ESCAPE_TAU);
    0.5 * (deep + shallow) / (deep * shallow).powi(2)
}

/// A typical |dq/ds| for a velocity gradient G: √(Σ G_ij²/6).
pub fn typical_slope(gradient: DMat3) -> f64 {
    (gradient.to_cols_array().iter().map(|term| term * term).sum::<f64>() / 6.0).sqrt()
}
