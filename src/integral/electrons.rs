//! The source function of electron scattering in a smooth spherical wind.
//!
//! A shell holds r² times the energy density of the electric field along the radius, and that along one
//! direction across it. That is all that a dipole needs to give the intensity in any direction. It is
//! measured from the path lengths of packets (Lucy 1999a). With those densities U_r and U_t, S(μ) = 3/2 [(1
//! − μ²) U_r + (1 + μ²) U_t]/r² at the cosine μ to the radius.

use std::f64::consts::GOLDEN_RATIO;

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::mesh::RadialMesh;
use super::wavelengths::RayWavelengths;
use crate::transport::probes;
use crate::transport::{Medium, Packet, thermal_shift, uniform};
use crate::units::frames::{Doppler, aberrated};

/// In the logarithm of the distance from the star. It changes only the noise and the cost.
const PROBE_SPACING: f64 = 1.6;
/// The field along the radius, and across it.
pub(super) const PARTS: usize = 2;

pub(super) struct ElectronField<'a> {
    mesh: &'a RadialMesh,
    sampling: RayWavelengths,
    /// By shell, sub-bin, part and entry.
    tables: Vec<f32>,
    /// Neighbouring packets are alike, so their probes are shifted as differently as can be.
    shift: f64,
    /// For the thermal shifts.
    rng: Pcg64Mcg,
}

impl<'a> ElectronField<'a> {
    pub fn new(mesh: &'a RadialMesh, sampling: RayWavelengths) -> Self {
        let tables = vec![0.0; mesh.shells() * sampling.sub_bins * PARTS * sampling.entries];
        Self { tables, mesh, sampling, shift: 0.0, rng: Pcg64Mcg::new(0) }
    }

    pub fn restart(&mut self, rng: &mut Pcg64Mcg) {
        self.tables.fill(0.0);
        self.shift = uniform(rng);
        self.rng = Pcg64Mcg::new(u128::from(self.shift.to_bits()) << 64);
    }

    /// Adds a flight whose packet counts with this `weight`.
    #[inline]
    pub fn measure(&mut self, medium: &Medium, packet: &Packet, length: f64, weight: f64) {
        let (ray, wavelength) = (&packet.ray, packet.frequency.angstroms());
        self.shift = (self.shift + GOLDEN_RATIO).fract();
        for (distance, path) in probes(ray, length, PROBE_SPACING, self.shift) {
            let position = ray.at(distance);
            let (velocity, radius) = (medium.grid.velocity(position), position.length());
            let Doppler(doppler) = Doppler::new(ray.direction, velocity);
            let mut comoving = wavelength / doppler;
            if medium.has_thermal_electrons {
                let Some((cell, _)) = medium.grid.matter(position) else { continue };
                comoving /= thermal_shift(medium.plasma.temperature(cell), &mut self.rng);
            }
            let Some((entry, sub_bin)) = self.sampling.entry(comoving) else { continue };
            let (shell, incoming) = (self.mesh.shell(radius), aberrated(ray.direction, velocity));
            let resolution = self.sampling.points.resolution(comoving) * self.sampling.sub_bins as f64;
            let intensity =
                packet.energy * weight * doppler * doppler * path * resolution / self.mesh.extent(shell);
            let along_radius = |axis: DVec3| (axis.dot(position) / radius).powi(2);
            // Unpolarised radiation has half of its field along each of two axes across its direction.
            let radial = match packet.polarisation {
                Some(electric) => along_radius(electric - incoming * electric.dot(incoming)),
                None => 0.5 * (1.0 - along_radius(incoming)),
            };
            let first = (shell * self.sampling.sub_bins + sub_bin) * PARTS * self.sampling.entries + entry;
            self.tables[first] += (intensity * radial) as f32;
            self.tables[first + self.sampling.entries] += (intensity * 0.5 * (1.0 - radial)) as f32;
        }
    }

    /// Becomes the mean of a field that has twice the shells, and as many sub-bins or twice as many.
    pub fn average(&mut self, fine: &Self) {
        let (size, joined) = (PARTS * self.sampling.entries, fine.sampling.sub_bins / self.sampling.sub_bins);
        self.tables.fill(0.0);
        for (index, tables) in fine.tables.chunks(size).enumerate() {
            let (shell, sub_bin) = (index / fine.sampling.sub_bins, index % fine.sampling.sub_bins);
            let fraction = (fine.mesh.extent(shell) / self.mesh.extent(shell / 2) / joined as f64) as f32;
            let sums =
                &mut self.tables[(shell / 2 * self.sampling.sub_bins + sub_bin / joined) * size..][..size];
            sums.iter_mut().zip(tables).for_each(|(sum, value)| *sum += fraction * value);
        }
    }

    /// The tables at a position, and the weights of their parts in the emissivity towards `outgoing`.
    #[inline]
    pub fn emission(&self, position: DVec3, outgoing: DVec3, opacity: f64) -> (&[f32], [f32; PARTS]) {
        let (squared_radius, size) =
            (position.length_squared(), self.sampling.sub_bins * PARTS * self.sampling.entries);
        let (scale, mu_squared) =
            (1.5 * opacity / squared_radius, outgoing.dot(position).powi(2) / squared_radius);
        let weights = [1.0 - mu_squared, 1.0 + mu_squared].map(|pattern| (scale * pattern) as f32);
        (&self.tables[self.mesh.shell(squared_radius.sqrt()) * size..][..size], weights)
    }
}
