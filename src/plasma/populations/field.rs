//! A radiation field as a diluted black body.

use std::f64::consts::PI;

use crate::units::constants::{BOLTZMANN, PLANCK, STEFAN_BOLTZMANN};

/// The mean of hν/kT over the energy of a black body, 360 ζ(5)/π⁴.
const MEAN_PLANCK_ENERGY: f64 = 3.832_229_496;

/// The T_R and W for which W B_ν(T_R) has this J = ∫ J_ν dν and this mean frequency ∫ ν J_ν dν / J.
/// Both are 0 if there is no radiation.
pub fn temperature_and_dilution(mean_intensity: f64, mean_frequency: f64) -> (f64, f64) {
    let temperature = PLANCK * mean_frequency / (MEAN_PLANCK_ENERGY * BOLTZMANN);
    let dilution = PI * mean_intensity / (STEFAN_BOLTZMANN * temperature.powi(4));
    (temperature, if mean_intensity > 0.0 && mean_frequency > 0.0 { dilution } else { 0.0 })
}

/// The same for populating levels. A field that is more intense than its colour allows is taken as
/// the black body of the same energy, so that no population is inverted.
pub fn diluted_black_body(mean_intensity: f64, mean_frequency: f64) -> (f64, f64) {
    let (temperature, dilution) = temperature_and_dilution(mean_intensity, mean_frequency);
    (temperature * dilution.max(1.0).powf(0.25), dilution.min(1.0))
}
