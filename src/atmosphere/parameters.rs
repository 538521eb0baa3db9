//! The numbers that define a model atmosphere.

use std::f64::consts::PI;

use crate::model::BetaWind;
use crate::units::constants::{ATOMIC_MASS, BOLTZMANN, LIGHT_SPEED, STEFAN_BOLTZMANN};

/// Unless its base velocity is given, the wind starts at this fraction of the sound speed. It changes the result.
const BASE_MACH: f64 = 0.1;
/// In stellar radii, unless it is given.
const DEFAULT_OUTER_RADIUS: f64 = 120.0;

/// The Rosseland optical depth at which the continuum forms.
pub(crate) const PHOTOSPHERIC_DEPTH: f64 = 2.0 / 3.0;

/// In cgs. The radius R, the effective temperature and the gravity hold at the Rosseland optical `depth`, so
/// L = 4πR²σT_eff⁴ and GM = gR².
#[derive(Clone, PartialEq)]
pub(crate) struct StellarParameters {
    pub radius: f64,
    pub temperature: f64,
    pub gravity: f64,
    pub depth: f64,
    pub wind: BetaWind,
    /// The nuclei and the electrons in a gram of fully ionised gas.
    pub nuclei: f64,
    pub electrons: f64,
    pub is_lte: bool,
    /// The depth points, in multiples of the usual number.
    pub refinement: f64,
}

impl StellarParameters {
    /// r²H = L/16π², where H is the Eddington flux.
    pub(super) fn scaled_flux(&self) -> f64 {
        self.radius.powi(2) * STEFAN_BOLTZMANN * self.temperature.powi(4) / (4.0 * PI)
    }

    /// The radiative acceleration of gas with this flux-mean opacity, over gravity.
    pub fn eddington_ratio(&self, opacity: f64) -> f64 {
        opacity * STEFAN_BOLTZMANN * self.temperature.powi(4) / (LIGHT_SPEED * self.gravity)
    }

    /// The isothermal one of fully ionised gas at T_eff.
    pub fn sound_speed(&self) -> f64 {
        (BOLTZMANN * self.temperature * (self.nuclei + self.electrons).max(0.01 / ATOMIC_MASS)).sqrt()
    }

    /// The speed at which the β law takes over from hydrostatic equilibrium.
    pub fn base_speed(&self) -> f64 {
        self.wind.base.unwrap_or(BASE_MACH * self.sound_speed())
    }

    pub(super) fn outer_radius(&self) -> f64 {
        self.wind.outer_radius.unwrap_or(DEFAULT_OUTER_RADIUS * self.radius)
    }

    /// v and dv/d ln r of the β law, at this height above its base in units of the base's radius.
    pub(super) fn wind_speed(&self, height: f64) -> [f64; 2] {
        let BetaWind { terminal, beta, .. } = self.wind;
        let at_base = (self.base_speed() / terminal).powf(beta.recip());
        let speed = terminal * ((at_base + height) / (1.0 + height)).powf(beta);
        [speed, speed * beta * (1.0 - at_base) / (at_base + height)]
    }

    /// ρv at a radius.
    pub(super) fn mass_flux(&self, radius: f64) -> f64 {
        self.wind.rate / (4.0 * PI * radius * radius)
    }
}
