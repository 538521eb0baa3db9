//! The wind along a few radial spokes: where it is thick, and where it changes quickly.

use glam::{DMat3, DVec3};

use crate::grid::PropagationGrid;
use crate::model::{Symmetry, even_directions};
use crate::plasma::Plasma;
use crate::units::frames::ComovingFrequency;

const MOST_MODEL_EDGES: usize = 1000;
/// A zone spans at most this step in the logarithm of its height above the star plus `BASE_HEIGHT`.
const WIDEST_ZONE: f64 = 0.04;
/// The spokes have missed gas that is this many times denser than any that they meet.
const MISSED_CONTRAST: f64 = 4.0;
/// The height, in stellar radii, over which the base of a wind changes.
pub(crate) const BASE_HEIGHT: f64 = 0.02;

/// The gas in the middle of a zone.
#[derive(Clone, Copy, Default)]
pub struct RadialSample {
    pub cell: usize,
    pub density: f64,
    pub radial_speed: f64,
    /// The most that the flow across the radius adds to the speed along a ray from the star.
    pub lateral_shift: f64,
    /// A typical |dq/ds|.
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

pub(crate) struct RadialStructure {
    /// The edges of the zones, ascending.
    pub radii: Vec<f64>,
    pub spokes: Vec<Vec<RadialSample>>,
    star_radius: f64,
}

impl RadialStructure {
    /// On zones that follow the model's own.
    pub fn new(grid: &PropagationGrid) -> Self {
        let (edges, mut radii) = (grid.wind.radial_edges(), vec![1.0]);
        let marks = edges.iter().step_by(edges.len().div_ceil(MOST_MODEL_EDGES));
        let marks = marks.map(|edge| edge / grid.wind.star_radius());
        for mark in marks.filter(|mark| *mark < grid.outer_radius * (1.0 - 1e-9)).chain([grid.outer_radius]) {
            let last = radii[radii.len() - 1];
            if mark > last * (1.0 + 1e-12) || radii.len() == 1 && mark == grid.outer_radius {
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
            Symmetry::Axial => 15,
            _ => 31,
        };
        let spoke = |way: DVec3| {
            radii.windows(2).map(|ends| RadialSample::at(grid, way * ends[0].midpoint(ends[1]))).collect()
        };
        Self {
            spokes: even_directions(count).map(spoke).collect(),
            radii,
            star_radius: grid.wind.star_radius(),
        }
    }

    pub fn zones(&self) -> usize {
        self.radii.len() - 1
    }

    pub fn zone_at(&self, radius: f64) -> usize {
        self.radii[1..self.zones()].partition_point(|edge| *edge <= radius)
    }

    /// The densest sample of each zone, and the zone's densest model cell if the spokes have missed its like.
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
            let samples = self.spokes.iter().map(|spoke| spoke[zone]);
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

    /// The depth from outside to each of the radii, along the most transparent spoke.
    pub fn depths(&self, opacity: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let mut least = vec![f64::INFINITY; self.radii.len()];
        least[self.zones()] = 0.0;
        for spoke in &self.spokes {
            let mut depth = 0.0;
            for (zone, sample) in spoke.iter().enumerate().rev() {
                if sample.density > 0.0 {
                    let width = (self.radii[zone + 1] - self.radii[zone]) * self.star_radius;
                    depth += opacity(sample.cell) * sample.density * width;
                }
                least[zone] = least[zone].min(depth);
            }
        }
        least
    }

    /// The depth of all the zones, along the most opaque spoke.
    pub fn greatest_depth(&self, opacity: &dyn Fn(usize) -> f64) -> f64 {
        let depth = |spoke: &Vec<RadialSample>| {
            let zones = spoke.iter().zip(self.radii.windows(2)).filter(|zone| zone.0.density > 0.0);
            zones.map(|(at, ends)| opacity(at.cell) * at.density * (ends[1] - ends[0])).sum::<f64>()
        };
        self.spokes.iter().map(depth).fold(0.0, f64::max) * self.star_radius
    }

    pub fn electron_depths(&self, plasma: &Plasma) -> Vec<f64> {
        self.depths(&|cell| plasma.electron_opacity(cell))
    }

    /// Whether the electron depth leaps within one zone above a radius, as under the sharp surface of thick gas.
    pub fn has_abrupt_surface(&self, plasma: &Plasma, radius: f64) -> bool {
        self.electron_depths(plasma)[self.zone_at(radius)..]
            .windows(2)
            .any(|ends| ends[0] > 2.0 * ends[1] + 0.5)
    }

    pub fn effective_depths(&self, plasma: &Plasma, wavelength: f64) -> Vec<f64> {
        self.depths(&|cell| effective_continuum(plasma, cell, wavelength))
    }

    /// The edges of `count` shells from `inner` outward, across each of which the wind changes alike.
    pub fn cuts(&self, plasma: &Plasma, inner: f64, count: usize) -> Vec<f64> {
        let (depths, first) = (self.electron_depths(plasma), self.zone_at(inner));
        let samples = || self.spokes.iter().flatten();
        let fastest = samples().map(|sample| sample.radial_speed.abs()).fold(1e-12, f64::max);
        let change = |a: &RadialSample, b: &RadialSample| {
            let density = ((a.density + 1e-300) / (b.density + 1e-300)).ln().abs().min(2.0);
            0.4 * density + 3.0 * (a.radial_speed - b.radial_speed).abs() / fastest
        };
        // Structure of many small clumps would claim all shells, so its share has a ceiling.
        let structure = |zone: usize| {
            let across = |spoke: &Vec<RadialSample>| {
                change(&spoke[zone.max(1) - 1], &spoke[(zone + 1).min(spoke.len() - 1)])
            };
            0.5 * self.spokes.iter().map(across).sum::<f64>() / self.spokes.len() as f64
        };
        let damping = (12.0 / (first..self.zones()).map(structure).sum::<f64>()).min(1.0);
        let mut below = vec![0.0];
        for zone in first..self.zones() {
            let (low, high) = (self.radii[zone], self.radii[zone + 1]);
            let geometry =
                (high / low).ln() + 0.4 * ((high - 1.0 + BASE_HEIGHT) / (low - 1.0 + BASE_HEIGHT)).ln();
            let thickness = 2.0 * ((depths[zone] + 0.2) / (depths[zone + 1] + 0.2)).ln();
            below.push(below[zone - first] + geometry + thickness + damping * structure(zone));
        }
        let cut = |step: usize| {
            let goal = below[below.len() - 1] * step as f64 / count as f64;
            let at = below[1..below.len() - 1].partition_point(|sum| *sum <= goal);
            let (low, high) = (self.radii[first + at].max(inner), self.radii[first + at + 1]);
            low + (high - low) * (goal - below[at]) / (below[at + 1] - below[at])
        };
        (0..count).map(cut).chain([self.radii[self.zones()]]).collect()
    }
}

/// The opacity that light meets in effect on its random walk, before it is absorbed.
pub fn effective_opacity(absorption: f64, scattering: f64) -> f64 {
    (absorption * (absorption + 3.0 * scattering)).sqrt()
}

/// The [`effective_opacity`] of a cell's continuum at a comoving wavelength in Å, cm²/g.
pub fn effective_continuum(plasma: &Plasma, cell: usize, wavelength: f64) -> f64 {
    let opacity = plasma.continuum(cell, ComovingFrequency::from_wavenumber(wavelength.recip()));
    effective_opacity(opacity.bound_free + opacity.free_free, opacity.electron)
}

/// About the share of a zone's light that gets out, if its edges lie at these effective depths.
///
/// It falls more slowly than the true share, so that sampling by it makes no packet heavy.
pub fn escaping_share(inner: f64, outer: f64) -> f64 {
    let [deep, shallow] = [inner, outer].map(|depth| 1.0 + 0.5 * depth);
    0.5 * (deep + shallow) / (deep * shallow).powi(2)
}

/// A typical |dq/ds| for a velocity gradient.
pub fn typical_slope(gradient: DMat3) -> f64 {
    (gradient.to_cols_array().iter().map(|term| term * term).sum::<f64>() / 6.0).sqrt()
}
