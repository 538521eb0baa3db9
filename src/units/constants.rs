//! Physical constants in cgs: CODATA 2018, and the IAU 2015 nominal solar values.

/// Speed of light, cm/s.
pub(crate) const LIGHT_SPEED: f64 = 2.997_924_58e10;
/// Planck constant, erg s.
pub(crate) const PLANCK: f64 = 6.626_070_15e-27;
/// Boltzmann constant, erg/K.
pub(crate) const BOLTZMANN: f64 = 1.380_649e-16;
/// Stefan-Boltzmann constant, erg/(s cm² K⁴).
pub(crate) const STEFAN_BOLTZMANN: f64 = 5.670_374_419e-5;
/// Electron mass, g.
pub(crate) const ELECTRON_MASS: f64 = 9.109_383_701_5e-28;
/// Atomic mass unit, g.
pub(crate) const ATOMIC_MASS: f64 = 1.660_539_066_6e-24;
/// One electronvolt, erg.
pub(crate) const ELECTRONVOLT: f64 = 1.602_176_634e-12;
/// Thomson cross-section, cm².
pub(crate) const THOMSON: f64 = 6.652_458_732_1e-25;
/// πe²/(m_e c), the cross-section of a classical oscillator summed over frequency, cm² Hz.
pub(crate) const OSCILLATOR: f64 = 2.654_008_854_6e-2;
/// One ångström, cm.
pub(crate) const ANGSTROM: f64 = 1e-8;
/// One parsec, cm (IAU 2015).
pub(crate) const PARSEC: f64 = 648_000.0 / std::f64::consts::PI * 1.495_978_707e13;
/// Solar radius, cm.
pub(crate) const SOLAR_RADIUS: f64 = 6.957e10;
/// Solar mass, g.
pub(crate) const SOLAR_MASS: f64 = 1.988_41e33;
/// Solar luminosity, erg/s.
pub(crate) const SOLAR_LUMINOSITY: f64 = 3.828e33;
/// Julian year, s.
pub(crate) const YEAR: f64 = 3.155_76e7;

/// The most probable speed √(2kT/m) of particles of this `mass`, in cm/s.
pub fn thermal_speed(temperature: f64, mass: f64) -> f64 {
    (2.0 * BOLTZMANN * temperature / mass).sqrt()
}
