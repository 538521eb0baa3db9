//! The intensity that electrons scatter into a ray, in any wind and without a bias.
//!
//! The ray goes on backward from one of its points, in a random direction and at all its wavelengths, and
//! brings the starlight and the thermal emission that arrive there (backward Monte Carlo; Collins et al.
//! 1972). Radiation that has scattered more often, or in a line, is left to the packets. The constants
//! change only the noise and the cost.

use std::f64::consts::PI;

use glam::{DMat3, DVec3};
use rand_pcg::Pcg64Mcg;

use super::intensities::{Intensities, Lanes, Step};
use crate::transport::{Bins, Medium, View, isotropic, on_cone, thermal_shift, uniform};
use crate::units::constants::{BOLTZMANN, ELECTRON_MASS, LIGHT_SPEED};
use crate::units::frames::{Doppler, aberrated};

/// Rays carry radiation that electrons alone have scattered at most so often.
pub(super) const MOST_SCATTERINGS: u32 = 3;
/// The fraction of the directions that are biased towards the star.
const TOWARDS_STAR: f64 = 0.7;
/// Lines are sought out to this many standard deviations of the thermal shifts.
const THERMAL_REACH: f64 = 6.0;

/// The wavelengths from which electrons can scatter radiation into a window on rays.
pub(super) fn scattering_band(medium: &Medium, window: &Bins) -> Bins {
    let (speed, count) = (medium.grid.max_speed, f64::from(MOST_SCATTERINGS));
    let cells = (0..medium.grid.wind.cells()).filter(|_| medium.has_thermal_electrons);
    let hottest = cells.map(|cell| medium.plasma.temperature(cell)).fold(0.0, f64::max);
    let thermal = THERMAL_REACH * (count * 2.0 * BOLTZMANN * hottest / ELECTRON_MASS).sqrt() / LIGHT_SPEED;
    let factor = ((1.0 + speed) / (1.0 - speed)).powf(count) * thermal.exp();
    Bins::new(window.min / factor, window.max * factor, window.count, window.spacing)
}

/// One point of a ray, drawn by the intensity that its electrons would scatter (reservoir sampling).
#[derive(Default)]
pub(super) struct Scatterer {
    position: DVec3,
    velocity: DVec3,
    cell: usize,
    /// The weight of this point, and that of all so far.
    own: f64,
    pub total: f64,
    /// Uniform in (0, 1). What one choice leaves of it makes the next.
    draw: f64,
    /// Its `scattered` is what a comoving source function of 1 at the point would bring to the observer.
    response: Intensities,
    ones: Vec<f32>,
}

impl Scatterer {
    pub fn restart(&mut self, draw: f64) {
        (self.total, self.draw) = (0.0, draw);
    }

    /// Offers the point of a step, which the `ray` has not yet taken.
    #[inline]
    pub fn offer(&mut self, ray: &Intensities, step: &Step, lanes: Lanes, place: (DVec3, DVec3, usize)) {
        let tau = f64::from(step.column * step.electron_opacity);
        let weight = tau * f64::from(ray.mean_transmission()) / place.0.length_squared();
        if weight == 0.0 {
            return;
        }
        self.total += weight;
        let probability = weight / self.total;
        if self.draw >= probability {
            self.draw = ((self.draw - probability) / (1.0 - probability)).min(1f64.next_down());
            return;
        }
        (self.position, self.velocity, self.cell) = place;
        (self.own, self.draw) = (weight, self.draw / probability);
        self.ones.resize(2 * step.entries, 1.0);
        self.response.reset(ray.transmission.len());
        self.response.transmission.copy_from_slice(&ray.transmission);
        let weights = [step.electron_opacity, 0.0];
        self.response.advance(&Step { field: &self.ones, sub_bins: 1, weights, ..*step }, lanes);
    }
}

/// The path of a photon, from the observer back to its source.
pub(super) struct Backtrack {
    /// Where it was last scattered, and its direction before that.
    pub position: DVec3,
    pub direction: DVec3,
    /// Its wavelengths there over those that are observed.
    pub factor: f64,
    /// What an intensity of 1 there brings to the observer at each wavelength point, but for the dipole's
    /// pattern.
    pub weights: Vec<f64>,
    /// The coherency matrices of the electric field, whose traces are that pattern for Stokes I, Q and U.
    coherencies: [DMat3; 3],
}

fn outer(first: DVec3, second: DVec3) -> DMat3 {
    DMat3::from_cols(first * second.x, first * second.y, first * second.z)
}

impl Backtrack {
    pub fn new(view: &View, points: usize) -> Self {
        let (north, east) = (view.north, -view.west);
        let (along, across) = (outer(north, north), outer(east, east));
        let coherencies = [along + across, along - across, outer(north, east) + outer(east, north)];
        let (coherencies, weights) = (coherencies.map(|matrix| matrix * 0.5), vec![1.0; points]);
        Self { position: DVec3::ZERO, direction: view.direction, factor: 1.0, weights, coherencies }
    }

    pub fn stokes(&self) -> [f64; 3] {
        self.coherencies.map(|matrix| matrix.x_axis.x + matrix.y_axis.y + matrix.z_axis.z)
    }

    /// Goes back through the scattering at a point, which was followed up with this `probability`.
    pub fn scatter(&mut self, medium: &Medium, at: &Scatterer, probability: f64, rng: &mut Pcg64Mcg) {
        let (radius, outward) = (at.position.length(), at.position.normalize());
        let squared_sine = (medium.inner_radius / radius).powi(2).min(1.0);
        // 1 − cos θ of the star's limb.
        let cap = squared_sine / (1.0 + (1.0 - squared_sine).sqrt());
        let is_biased = uniform(rng) < TOWARDS_STAR;
        let incoming =
            if is_biased { on_cone(outward, 1.0 - cap * uniform(rng), uniform(rng)) } else { isotropic(rng) };
        let is_from_star = is_biased || 1.0 - incoming.dot(outward) < cap;
        let density = (1.0 - TOWARDS_STAR) / (4.0 * PI)
            + if is_from_star { TOWARDS_STAR / (2.0 * PI * cap) } else { 0.0 };

        let [Doppler(before), Doppler(after)] =
            [incoming, self.direction].map(|it| Doppler::new(it, at.velocity));
        let beaming = before * before * (1.0 - at.velocity.length_squared());
        let weight = beaming / (4.0 * PI * density) * at.total / (at.own * probability);
        let responses = self.weights.iter_mut().zip(&at.response.scattered);
        responses.for_each(|(own, response)| *own *= weight * f64::from(*response));
        self.factor *= before / after;
        if medium.has_thermal_electrons {
            self.factor *= thermal_shift(medium.plasma.temperature(at.cell), rng);
        }
        // The field is taken to the frame of the gas and back, as a boost turns it with its direction.
        let [comoving_in, comoving_out] = [incoming, self.direction].map(|it| aberrated(it, at.velocity));
        let turn = |from: DVec3, to: DVec3| DMat3::IDENTITY - outer(from + to, to) / (1.0 + from.dot(to));
        let across = DMat3::IDENTITY - outer(comoving_in, comoving_in);
        let passage = turn(comoving_in, incoming) * across * turn(self.direction, comoving_out);
        self.coherencies = self.coherencies.map(|matrix| passage * matrix * passage.transpose() * 1.5);
        (self.position, self.direction) = (at.position, incoming);
    }
}
