//! A majorant of the density, that is an upper bound on it, which depends on the radius alone.
//!
//! Density falls steeply above the star, so a box that touches the star is far denser than most of
//! a ray through it. This majorant follows the fall at any size of box.

use super::partition::{Block, Ray};
use crate::model::{Patch, Wind};
use crate::numerics::parallel;

/// Dropping these bits of r² leaves 128 steps per octave. It changes only the cost.
const SHIFT: u32 = 45;

/// For each step of r², the greatest density at that radius or beyond. Empty if there is no bound.
#[derive(Default)]
pub(crate) struct DensityMajorant(Vec<f64>);

#[inline]
fn step(radius_squared: f64) -> usize {
    (radius_squared.to_bits() >> SHIFT).saturating_sub(1f64.to_bits() >> SHIFT) as usize
}

impl DensityMajorant {
    pub(super) fn new(wind: &Wind) -> Self {
        if !wind.has_shells() {
            return Self::default();
        }
        let radius = |step: usize| {
            f64::from_bits(1f64.to_bits() + ((step as u64) << SHIFT)).sqrt() * wind.star_radius()
        };
        let steps = 1 + step((wind.outer_radius() / wind.star_radius()).powi(2));
        let in_step = |step| wind.max_density(&Patch::Shell { r: [radius(step), radius(step + 1)] });
        let mut densities = parallel::map_indices(steps, in_step);
        for step in (1..densities.len()).rev() {
            densities[step - 1] = densities[step - 1].max(densities[step]);
        }
        Self(densities)
    }

    #[inline]
    pub fn at(&self, radius_squared: f64) -> f64 {
        self.0.get(step(radius_squared)).or(self.0.last()).copied().unwrap_or(f64::INFINITY)
    }

    /// `max_density`, lowered to the majorant along a block.
    #[inline]
    pub fn lowered(&self, max_density: f64, ray: &Ray, block: &Block) -> f64 {
        if self.0.is_empty() { max_density } else { max_density.min(self.at(ray.squared_radii(block)[0])) }
    }
}
