//! Random numbers that depend on the seed and a packet's id alone, and the batches of packets.
//!
//! The sizes of the batches change only the noise and the cost.

use std::f64::consts::TAU;
use std::ops::Range;

use glam::DVec3;
use rand::Rng;
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

/// How the launches of packets are spread.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Sampling {
    /// Evenly within each batch of packets, by a randomly shifted low-discrepancy sequence.
    #[default]
    Stratified,
    /// Independently for every packet.
    Random,
}

/// A node in a tree of independent random streams.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seed(u64);

/// The finaliser of SplitMix64 (Steele, Lea & Flood 2014), a bijection that scatters its bits.
#[inline]
fn mixed(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// The fractional parts of the golden ratio and of √2, √3, √7, √11, √13 and √17, times 2⁶⁴.
const STRIDES: [u64; 7] = [
    0x9e37_79b9_7f4a_7c15,
    0x6a09_e667_f3bc_c909,
    0xbb67_ae85_84ca_a73b,
    0xa54f_f53a_5f1d_36f1,
    0x510e_527f_ade6_82d1,
    0x9b05_688c_2b3e_6c1f,
    0x1f83_d9ab_fb41_bd6b,
];

impl Seed {
    pub fn new(seed: u64) -> Self {
        Self(mixed(seed))
    }

    #[inline]
    pub fn child(self, number: u64) -> Self {
        Self(mixed(self.0.wrapping_add(number.wrapping_add(1).wrapping_mul(STRIDES[0]))))
    }

    #[inline]
    pub fn stream(self) -> Pcg64Mcg {
        Pcg64Mcg::new(u128::from(self.0) << 64 | u128::from(mixed(!self.0)))
    }
}

/// How packets form batches, whose tallies are summed together and count as one sample.
///
/// Batches double in size as a run goes on. So a run of any length has enough samples for its error
/// bars, and a packet's batch does not depend on how many follow it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Batching {
    first_size: u64,
    per_size: u64,
}

impl Batching {
    pub const MAX_SIZE: u64 = 4096;
    pub const PACKETS: Self = Self { first_size: 1, per_size: 128 };
    /// For the integral, where a batch has to spread its rays over the sky.
    pub const RAYS: Self = Self { first_size: 256, per_size: 16 };
    /// In a smooth sphere, the noise of a batch falls faster than the root of its size.
    pub const RAYS_IN_SPHERES: Self = Self { first_size: 512, per_size: 8 };
    /// For the iterations, where a batch has to fill every band.
    pub const ITERATIONS: Self = Self { first_size: 512, per_size: 4 };

    fn doublings(self) -> u64 {
        (Self::MAX_SIZE / self.first_size).ilog2().into()
    }

    pub fn packets(self, batch: u64) -> Range<u64> {
        let doublings = (batch / self.per_size).min(self.doublings());
        let size = self.first_size << doublings;
        let first = self.per_size * (size - self.first_size) + (batch - doublings * self.per_size) * size;
        first..first + size
    }

    pub fn of_packet(self, id: u64) -> u64 {
        let doublings = u64::from((id / (self.per_size * self.first_size) + 1).ilog2()).min(self.doublings());
        let size = self.first_size << doublings;
        doublings * self.per_size + (id - self.per_size * (size - self.first_size)) / size
    }

    /// The numbers of batches after which the noise is tested, so that a stop does not depend on timing.
    pub fn noise_tests(self) -> impl Iterator<Item = u64> {
        let first = if self == Self::PACKETS { 512 } else { 2 * self.per_size };
        std::iter::successors(Some(first), move |batches| {
            Some(batches + (self.per_size / 4).max(batches / 50))
        })
    }
}

/// A history before its packet is given a place.
pub struct Birth {
    pub seed: Seed,
    pub strata: Strata,
    /// The wavelength, and the energy per unit of L_λ. `None` for a packet that starts in the wind.
    pub starlight: Option<(f64, f64)>,
}

/// The numbers in (0, 1) that decide a packet's launch and first flight.
#[derive(Clone, Copy)]
pub(crate) struct Strata {
    pub wavelength: f64,
    pub mu: f64,
    pub taus: [f64; 2],
    pub place: [f64; 2],
    pub azimuth: f64,
}

/// A Kronecker sequence with a random shift: each point is uniform, and any run of them is even.
#[derive(Clone, Copy)]
pub(crate) struct Sequence([u64; 7]);

impl Sequence {
    #[inline]
    pub fn new(rng: &mut Pcg64Mcg) -> Self {
        Self([(); 7].map(|()| rng.next_u64()))
    }

    #[inline]
    pub fn at(&self, index: u64) -> Strata {
        let draw = |axis: usize| open_unit(self.0[axis].wrapping_add(STRIDES[axis].wrapping_mul(index)));
        Strata {
            wavelength: draw(0),
            mu: draw(1),
            taus: [draw(2), draw(3)],
            place: [draw(4), draw(5)],
            azimuth: draw(6),
        }
    }
}

#[inline]
fn open_unit(bits: u64) -> f64 {
    ((bits >> 12) as i64 as f64 + 0.5) * f64::EPSILON
}

/// Uniform between 0 and 1, and never either.
#[inline]
pub(crate) fn uniform(rng: &mut Pcg64Mcg) -> f64 {
    open_unit(rng.next_u64())
}

/// A draw from the normal distribution, by Box and Muller's method.
#[inline]
pub(crate) fn gaussian(rng: &mut Pcg64Mcg) -> f64 {
    (-2.0 * uniform(rng).ln()).sqrt() * (TAU * uniform(rng)).cos()
}

/// An optical depth to the next interaction.
#[inline]
pub(crate) fn exponential(rng: &mut Pcg64Mcg) -> f64 {
    -uniform(rng).ln()
}

/// A direction that is uniform on the sphere (Marsaglia 1972).
#[inline]
pub(crate) fn isotropic(rng: &mut Pcg64Mcg) -> DVec3 {
    loop {
        let (x, y) = (2.0 * uniform(rng) - 1.0, 2.0 * uniform(rng) - 1.0);
        let square = x * x + y * y;
        if square < 1.0 {
            let scale = 2.0 * (1.0 - square).sqrt();
            return DVec3::new(x * scale, y * scale, 1.0 - 2.0 * square);
        }
    }
}

/// A unit vector at a random angle around the unit vector `axis`, and perpendicular to it.
#[inline]
pub(crate) fn perpendicular(axis: DVec3, rng: &mut Pcg64Mcg) -> DVec3 {
    axis.cross(isotropic(rng)).try_normalize().unwrap_or_else(|| axis.any_orthonormal_vector())
}

/// The unit vector with the cosine `mu` to the unit vector `axis`, a fraction `turn` of the way round.
#[inline]
pub(crate) fn on_cone(axis: DVec3, mu: f64, turn: f64) -> DVec3 {
    // Single precision is far quicker and ample for an angle. One Newton step restores the length.
    let (sin, cos) = ((TAU * turn) as f32).sin_cos();
    let (sin, cos, (first, second)) = (f64::from(sin), f64::from(cos), axis.any_orthonormal_pair());
    let across = (1.0 - mu * mu).max(0.0).sqrt() * (1.5 - 0.5 * (sin * sin + cos * cos));
    axis * mu + (first * cos + second * sin) * across
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_tile_the_packet_ids() {
        for batching in [Batching::PACKETS, Batching::RAYS, Batching::RAYS_IN_SPHERES] {
            let mut next = 0;
            for batch in 0..2000 {
                let ids = batching.packets(batch);
                assert_eq!(ids.start, next);
                assert_eq!([batching.of_packet(ids.start), batching.of_packet(ids.end - 1)], [batch; 2]);
                next = ids.end;
            }
            assert_eq!(batching.packets(1999).count() as u64, Batching::MAX_SIZE);
        }
    }

    #[test]
    fn neighbouring_seeds_iterations_and_packets_are_uncorrelated() {
        let draw = |seed, stage, id| uniform(&mut Seed::new(seed).child(stage).child(id).stream()) - 0.5;
        let count = 100_000;
        for [seed, stage, step] in [[2, 0, 0], [1, 1, 0], [1, 0, 1]] {
            let sum: f64 = (0..count).map(|id| draw(1, 0, id) * draw(seed, stage, id + step)).sum();
            // Each product has the standard deviation 1/12.
            assert!((12.0 * sum / (count as f64).sqrt()).abs() < 4.0);
        }
    }
}
