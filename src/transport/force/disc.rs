//! The force on a cell if the wind let all starlight through, as an integral over the stellar disc.
//!
//! A Sobolev line adds g = (κ_L/c) ∮ I_ν β n dΩ (Castor 1974), where κ_L is its opacity summed over frequency, and
//! β = (1 − e^−τ)/τ for the optical depth along n. A grey opacity adds κ/c times the flux. The constants change only
//! the noise and the cost.

use std::f64::consts::PI;

use glam::DVec3;

use super::deposit::SphericalComponents;
use super::sampling::{LineSampler, effective_opacity};
use crate::grid::Ray;
use crate::mesh::Places;
use crate::model::Symmetry;
use crate::plasma::dilution;
use crate::transport::emitter::steepest_slope;
use crate::transport::estimators::tally::Estimate;
use crate::transport::medium::Medium;
use crate::transport::random::{Seed, Sequence, Strata, on_cone};
use crate::units::constants::LIGHT_SPEED;
use crate::units::frames::Doppler;

/// The points of a cell form this many independent sets, whose scatter gives the error.
pub(super) const SETS: usize = 8;

pub(super) struct StellarDisc<'a> {
    pub medium: &'a Medium,
    pub places: &'a Places,
    pub components: SphericalComponents,
}

/// An acceleration in cm/s², averaged by mass.
#[derive(Clone, Copy)]
pub(super) struct Unattenuated {
    pub radial: Estimate,
    /// The components along θ and φ, over the radial one.
    pub lateral: [Estimate; 2],
}

pub(super) struct DiscIntegrals {
    pub lines: Unattenuated,
    /// For an opacity of 1 cm²/g.
    pub grey: Unattenuated,
    /// About the radial force of the lines along the steepest gradient of the velocity.
    pub steepest: f64,
}

/// The sums over the points of a set, each times its volume.
#[derive(Default)]
struct SetSums {
    lines: DVec3,
    grey: DVec3,
    steepest: f64,
    mass: f64,
}

impl StellarDisc<'_> {
    /// A position in a cell above the inner boundary, and the fraction of the cell's volume that it stands for.
    pub fn position(&self, cell: usize, uniforms: [f64; 3]) -> Option<(DVec3, f64)> {
        let wind = &self.medium.grid.wind;
        // The edge of the wind cuts some cells to slivers that no draw hits. Their centres then stand for them.
        let drawn = wind.place(self.places, cell, uniforms);
        let (place, volume) =
            drawn.map_or_else(|| (wind.centre(cell), 1e-9), |it| (it.0, it.1 / wind.volumes()[cell]));
        Some((place / wind.star_radius(), volume))
            .filter(|drawn| drawn.0.length() > self.medium.surface.radius)
    }

    /// That of the star, as seen from a position.
    pub fn solid_angle(&self, position: DVec3) -> f64 {
        4.0 * PI * dilution(position.length() / self.medium.surface.radius)
    }

    /// Four rays from the star to a position, on a cone that holds the `fraction` of its solid angle. The first lies
    /// a `turn` of the way round, and the second opposite to it.
    pub fn rays(&self, position: DVec3, fraction: f64, turn: f64) -> [Ray; 4] {
        let (outward, radius, surface) =
            (position.normalize(), position.length(), self.medium.surface.radius);
        let (versine, across) =
            (self.solid_angle(position) * fraction / (2.0 * PI), on_cone(outward, 0.0, turn));
        let (cosine, sine) = (1.0 - versine, (versine * (2.0 - versine)).sqrt());
        let length = radius * cosine - (surface * surface - (radius * sine).powi(2)).max(0.0).sqrt();
        [across, -across, outward.cross(across), across.cross(outward)].map(|side| {
            let direction = outward * cosine + side * sine;
            Ray { origin: position - direction * length, direction }
        })
    }

    /// The intensity of a ray, for each erg/s of a star that is everywhere like its start.
    pub fn intensity(&self, ray: &Ray) -> f64 {
        let surface = &self.medium.surface;
        let area = 4.0 * PI * (surface.radius * self.medium.grid.wind.star_radius()).powi(2);
        surface.limb.intensity(ray.origin.dot(ray.direction) / surface.radius) / (PI * area)
    }

    /// With this many `pairs` of points in each set.
    pub fn in_cell(&self, cell: usize, lines: &LineSampler, pairs: u64, seed: Seed) -> DiscIntegrals {
        let sets: [_; SETS] = std::array::from_fn(|set| {
            let (sequence, mut sums) =
                (Sequence::new(&mut seed.child(set as u64).stream()), SetSums::default());
            for sample in 0..2 * pairs {
                // The two cones of a pair lie as far from the centre of the disc as from its limb.
                let mu = sequence.at(sample / 2).mu;
                let strata =
                    Strata { mu: if sample % 2 == 0 { mu } else { 1.0 - mu }, ..sequence.at(sample) };
                self.add_point(cell, lines, &strata, &mut sums);
            }
            sums
        });
        let ratio = |upper: &dyn Fn(&SetSums) -> f64, lower: &dyn Fn(&SetSums) -> f64| {
            let total = sets.iter().map(lower).sum::<f64>();
            if total <= 0.0 {
                return Estimate::default();
            }
            let value = sets.iter().map(upper).sum::<f64>() / total;
            let scatter: f64 =
                sets.iter().map(|set| ((upper(set) - value * lower(set)) / total).powi(2)).sum();
            Estimate { value, error: (scatter * SETS as f64 / (SETS - 1) as f64).sqrt() }
        };
        let force = |of: fn(&SetSums) -> DVec3| Unattenuated {
            radial: ratio(&|set| of(set).x, &|set| set.mass),
            lateral: [1, 2].map(|axis| ratio(&|set| of(set)[axis], &|set| of(set).x)),
        };
        let steepest = ratio(&|set| set.steepest, &|set| set.mass).value;
        DiscIntegrals { lines: force(|set| set.lines), grey: force(|set| set.grey), steepest }
    }

    fn add_point(&self, cell: usize, lines: &LineSampler, strata: &Strata, sums: &mut SetSums) {
        let Medium { grid, plasma, surface, .. } = self.medium;
        let drawn = self.position(cell, [strata.taus[0], strata.place[0], strata.place[1]]);
        let Some((position, volume)) = drawn else { return };
        let Some((cell, density)) = grid.matter(position).filter(|gas| gas.1 > 0.0) else { return };
        let (velocity, gradient) = grid.motion(position);
        let lines = lines.draw(strata.wavelength).map(|drawn| {
            let (line, count) = drawn?;
            Some((plasma.line_wavelengths()[line], self.medium.line_opacity(line, cell, density), count))
        });
        // Four azimuths are exact for the lateral force of a thick line.
        let count = if grid.wind.symmetry() == Symmetry::Spherical { 1 } else { 4 };
        let (weight, steepest) =
            (volume * self.solid_angle(position) / (LIGHT_SPEED * count as f64), steepest_slope(gradient));
        for ray in &self.rays(position, strata.mu, strata.azimuth)[..count] {
            let (Doppler(doppler), normal) =
                (Doppler::new(ray.direction, velocity), ray.origin / surface.radius);
            let crossing = (ray.origin.distance(position), ray.direction.dot(gradient * ray.direction));
            let slope = grid.settle(ray, 1.0 - doppler, crossing).1.abs() / (doppler * doppler);
            let (weight, mut absorbed) = (weight * self.intensity(ray) * doppler, 0.0);
            // A line absorbs the power λ I_λ χ_L D β(τ) from a ray.
            for &(wavelength, opacity, count) in lines.iter().flatten() {
                let wavelength = wavelength * doppler;
                let power =
                    count * wavelength * surface.luminosity(wavelength, normal) / grid.wind.star_radius();
                absorbed += power * effective_opacity(opacity, slope);
                sums.steepest += weight * power * opacity.min(steepest);
            }
            let momentum = self.components.of_starlight(ray.direction, velocity, position) * weight;
            sums.lines += momentum * absorbed;
            sums.grey += momentum * (density * surface.bolometric(normal));
        }
        sums.mass += volume * density;
    }
}
