//! Radial shells for source functions and for the steps of rays, and the test of whether they suit a wind.

use std::f64::consts::PI;

use crate::transport::Medium;
use crate::units::frames::ComovingFrequency;

/// The limits of a smooth wind. They choose between two estimators of the same intensity, so they change
/// only the noise and the cost.
///
/// The most that the speed may fall outward in all, as a fraction of the greatest speed.
const MOST_DECELERATION: f64 = 1e-3;
/// The most that ln ρ may rise outward in all.
const MOST_DENSITY_RISE: f64 = 0.5;
/// The greatest steps in ln ρ, ln κ and ln T from one model cell to the next.
const GREATEST_DENSITY_STEP: f64 = 1.5;
const GREATEST_OPACITY_STEP: f64 = 1.5;
const GREATEST_TEMPERATURE_STEP: f64 = 0.3;
/// The opacity is compared in at most this many cells.
const MOST_OPACITY_SAMPLES: usize = 2000;

/// Shells between ascending radii.
#[derive(Clone)]
pub(super) struct RadialMesh {
    pub radii: Vec<f64>,
}

impl RadialMesh {
    pub fn shells(&self) -> usize {
        self.radii.len() - 1
    }

    #[inline]
    pub fn shell(&self, radius: f64) -> usize {
        self.radii[1..self.shells()].partition_point(|edge| *edge <= radius)
    }

    /// ∫ dV/r² over a shell.
    #[inline]
    pub fn extent(&self, shell: usize) -> f64 {
        4.0 * PI * (self.radii[shell + 1] - self.radii[shell])
    }

    /// The mesh whose shell i joins the shells 2i and 2i + 1 of this one.
    pub fn halved(&self) -> Self {
        let inner = self.radii[..self.shells()].iter().step_by(2);
        Self { radii: inner.chain(self.radii.last()).copied().collect() }
    }
}

/// Whether a few dozen shells can resolve the scattered radiation of a wind between two wavelengths.
///
/// The wind must be spherical, and flow outward without slowing, so that a ray meets each line once.
/// Its density must fall, and nothing may change abruptly from one model cell to the next.
pub(super) fn is_smooth_sphere(medium: &Medium, wavelengths: [f64; 2]) -> bool {
    let (Medium { grid, plasma, .. }, wind) = (medium, &medium.grid.wind);
    if grid.kind != "shells" || medium.radial_structure.has_abrupt_surface(plasma, medium.inner_radius) {
        return false;
    }
    let is_followed = |cell: &usize| {
        wind.volumes()[*cell] > 0.0 && wind.centre(*cell).length() > medium.inner_radius * wind.star_radius()
    };
    let cells: Vec<usize> = (0..wind.cells()).filter(is_followed).collect();
    let steps = |stride: usize, value: &dyn Fn(usize) -> f64| {
        let values: Vec<f64> = cells.iter().step_by(stride).map(|&cell| value(cell)).collect();
        values.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<f64>>()
    };
    let are_within = |steps: &[f64], most: f64| steps.iter().all(|step| step.abs() <= most);
    let speed = |cell: usize| wind.velocity(wind.centre(cell)).dot(wind.centre(cell).normalize());
    let inflow = cells.first().map_or(0.0, |&cell| -speed(cell)).max(0.0);
    let deceleration = inflow + steps(1, &speed).iter().map(|step| (-step).max(0.0)).sum::<f64>();
    let densities = steps(1, &|cell| (wind.density(cell) + f64::MIN_POSITIVE).ln());
    let has_even_opacity = |wavelength: f64| {
        let frequency = ComovingFrequency::from_wavenumber(wavelength.recip());
        let opacity = |cell: usize| (plasma.continuum(cell, frequency).total() + f64::MIN_POSITIVE).ln();
        are_within(&steps(cells.len() / MOST_OPACITY_SAMPLES + 1, &opacity), GREATEST_OPACITY_STEP)
    };
    deceleration <= MOST_DECELERATION * wind.max_speed()
        && are_within(&densities, GREATEST_DENSITY_STEP)
        && densities.iter().map(|step| step.max(0.0)).sum::<f64>() <= MOST_DENSITY_RISE
        && are_within(&steps(1, &|cell| plasma.temperature(cell).ln()), GREATEST_TEMPERATURE_STEP)
        && wavelengths.into_iter().all(has_even_opacity)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_halved_mesh_joins_pairs_of_shells_and_keeps_its_ends() {
        for count in [1, 4, 5] {
            let mesh = RadialMesh { radii: (0..=count).map(|edge| 1.0 + f64::from(edge * edge)).collect() };
            let halved = mesh.halved();
            assert_eq!((halved.radii[0], halved.radii.last()), (1.0, mesh.radii.last()));
            for (shell, ends) in mesh.radii.windows(2).enumerate() {
                let middle = ends[0].midpoint(ends[1]);
                assert_eq!((mesh.shell(middle), halved.shell(middle)), (shell, shell / 2));
            }
        }
    }
}
