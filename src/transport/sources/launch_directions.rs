//! Importance sampling of the directions in which starlight starts, towards the gas that may absorb it.
//!
//! A small clump meets few packets, but may turn them into much of a line's flux. The constants change
//! only the noise.

use std::f64::consts::TAU;

use glam::DVec3;

use crate::model::{Symmetry, Wind};
use crate::numerics::Cdf;
use crate::transport::bins::direction_patch;
use crate::transport::random::{Seed, isotropic, uniform};

/// The patches of equal solid angle, in cos θ and in φ.
const BANDS: usize = 32;
const SECTORS: usize = 64;
/// The rays from the star to the gas that are counted in them, for each way of weighting the gas.
const RAYS: usize = 1 << 15;
/// The fraction of the packets that stay isotropic, which bounds their weights.
const ISOTROPIC: f64 = 0.3;

/// The density of directions is proportional to the root of the fraction of the gas that lies that way
/// from the star. That minimises the variance of absorption that takes all of a packet or none of it.
pub struct LaunchDirections(Cdf);

impl LaunchDirections {
    /// `None` if no direction is special.
    pub fn new(wind: &Wind) -> Option<Self> {
        (wind.symmetry() != Symmetry::Spherical).then_some(())?;
        let (places, rng, mut counts) =
            (wind.places(), &mut Seed::new(0).stream(), vec![0.0f64; BANDS * SECTORS]);
        // Opacities go as ρ for the main ions, and as ρ² for those that recombination makes.
        for power in [1, 2] {
            let weight = |cell: usize| {
                wind.density(cell).powi(power) * wind.volumes()[cell]
                    / wind.centre(cell).length().max(wind.star_radius()).powi(2)
            };
            let cdf: Cdf = (0..wind.cells()).map(weight).collect();
            for ray in 0..RAYS {
                let cell = cdf.entry_at(cdf.total() * (ray as f64 + 0.5) / RAYS as f64);
                let Some((position, _)) = wind.place(&places, cell, [(); 3].map(|()| uniform(rng))) else {
                    continue;
                };
                let direction = (position - isotropic(rng) * wind.star_radius()).normalize_or(DVec3::Z);
                counts[direction_patch(direction, [BANDS, SECTORS])] += 1.0;
            }
        }
        let total =
            Some(counts.iter().map(|count| count.sqrt()).sum::<f64>()).filter(|total| *total > 0.0)?;
        let probability =
            |count: &f64| ISOTROPIC / counts.len() as f64 + (1.0 - ISOTROPIC) * count.sqrt() / total;
        Some(Self(counts.iter().map(probability).collect()))
    }

    /// The direction for two numbers in (0, 1), and the weight of its packet.
    pub fn draw(&self, [first, second]: [f64; 2]) -> (DVec3, f64) {
        let patch = self.0.entry_at(first);
        let probability = self.0.weight(patch);
        let within = ((first - self.0.sums()[patch]) / probability).min(1.0);
        let height = 2.0 * ((patch / SECTORS) as f64 + second) / BANDS as f64 - 1.0;
        let (sin, cos) = (TAU * ((patch % SECTORS) as f64 + within) / SECTORS as f64).sin_cos();
        let direction = (DVec3::new(cos, sin, 0.0) * (1.0 - height * height).sqrt()).with_z(height);
        (direction, (probability * (BANDS * SECTORS) as f64).recip())
    }
}
