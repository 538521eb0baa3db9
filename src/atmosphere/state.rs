//! The unknowns of a model atmosphere, as logarithms.

use super::atoms::AtmosphereAtoms;
use super::parameters::StellarParameters;
use super::structure::{DepthMesh, Structure};
use crate::plasma::dilution;
use crate::units::constants::THOMSON;

/// The first guess has this multiple of the electrons' opacity, and no temperature below this fraction of T_eff. They
/// change only the path of the iteration.
const FIRST_OPACITY: f64 = 1.5;
pub(super) const FIRST_WIND_TEMPERATURE: f64 = 0.75;

#[derive(Clone)]
pub(super) struct Unknowns {
    /// The radius of the wind's base, over that of the star.
    pub base_radius: f64,
    /// In the photosphere.
    pub densities: Vec<f64>,
    /// At all depths.
    pub temperatures: Vec<f64>,
    pub populations: Vec<Vec<f64>>,
    /// The source function of the bulk lines' fluorescence, over Planck's. It is empty without blanketing.
    pub fluorescence: Vec<f64>,
}

impl Unknowns {
    /// A grey atmosphere in LTE and in Eddington's approximation, whose wind has its base at this radius.
    pub fn grey(
        star: &StellarParameters,
        mesh: &DepthMesh,
        atoms: &AtmosphereAtoms,
        base_radius: f64,
    ) -> Self {
        let opacity = FIRST_OPACITY * THOMSON * star.electrons;
        let wind = Structure::new(star, mesh, base_radius, &[]);
        // Lucy (1971) weighs the optical depth by r⁻², and dilutes the radiation.
        let taus =
            wind.integral(|depth| opacity * wind.density[depth] * (star.radius / wind.radius[depth]).powi(2));
        let (base, closeness) = (mesh.base(), (star.radius / base_radius).powi(2));
        let in_wind =
            taus.iter().zip(&wind.radius).map(|(tau, radius)| 0.75 * tau + dilution(radius / star.radius));
        let below =
            mesh.columns.iter().map(|column| 0.75 * (taus[base] + opacity * column * closeness) + 0.5);
        let temperatures = in_wind
            .chain(below)
            .map(|fourth| star.temperature * fourth.powf(0.25).max(FIRST_WIND_TEMPERATURE));
        let temperatures = Vec::from_iter(temperatures);
        let sound_squared =
            |depth: usize| star.sound_speed().powi(2) * temperatures[depth] / star.temperature;
        let gravity = star.gravity * closeness * (1.0 - star.eddington_ratio(opacity)).max(0.1);
        let density = |(point, column): (usize, &f64)| {
            ((wind.density[base] * sound_squared(base) + gravity * column) / sound_squared(base + point + 1))
                .ln()
        };
        Self {
            base_radius: (base_radius / star.radius).ln(),
            densities: mesh.columns.iter().enumerate().map(density).collect(),
            fluorescence: vec![0.0; if atoms.is_blanketed() { mesh.len() } else { 0 }],
            populations: temperatures
                .iter()
                .map(|&temperature| atoms.equations.lte_logarithms(temperature))
                .collect(),
            temperatures: temperatures.iter().map(|temperature| temperature.ln()).collect(),
        }
    }

    pub fn structure(&self, star: &StellarParameters, mesh: &DepthMesh) -> Structure {
        let densities = Vec::from_iter(self.densities.iter().map(|density| density.exp()));
        Structure::new(star, mesh, star.radius * self.base_radius.exp(), &densities)
    }

    pub fn to_vector(&self) -> Vec<f64> {
        [
            &[self.base_radius],
            &self.densities[..],
            &self.temperatures,
            &self.populations.concat(),
            &self.fluorescence,
        ]
        .concat()
    }

    /// Adds a `factor` times a vector in the order of [`Self::to_vector`].
    pub fn add(&mut self, factor: f64, vector: &[f64]) {
        let all =
            std::iter::once(&mut self.base_radius).chain(&mut self.densities).chain(&mut self.temperatures);
        all.chain(self.populations.iter_mut().flatten())
            .chain(&mut self.fluorescence)
            .zip(vector)
            .for_each(|(own, other)| *own += factor * other);
    }
}
