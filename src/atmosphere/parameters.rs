//! The numbers that define a model atmosphere.

use std::f64::consts::PI;

use super::mean_flow::{Junction, MeanFlow};
use crate::mesh::{Subgrid, clumping_of};
use crate::model::BetaWind;
use crate::units::constants::{ATOMIC_MASS, BOLTZMANN, LIGHT_SPEED, STEFAN_BOLTZMANN, THOMSON};

/// Unless its base velocity is given, the wind starts at this fraction of the sound speed. It changes the result.
pub(super) const BASE_MACH: f64 = 0.1;
/// In stellar radii, unless it is given.
const DEFAULT_OUTER_RADIUS: f64 = 120.0;

/// The Rosseland optical depth at which the continuum forms.
pub(crate) const PHOTOSPHERIC_DEPTH: f64 = 2.0 / 3.0;

/// The spherical flow above the photosphere.
#[derive(Clone, PartialEq)]
pub(crate) enum SteadyWind {
    Beta(BetaWind),
    /// That of any other model.
    Mean(MeanFlow),
}

/// The isothermal speed of sound in fully ionised gas with so many `particles` in a gram.
fn sound_speed(temperature: f64, particles: f64) -> f64 {
    (BOLTZMANN * temperature * particles.max(0.01 / ATOMIC_MASS)).sqrt()
}

/// How a wind joins a star of this effective temperature, which holds at this Rosseland `depth`.
pub(crate) fn junction(temperature: f64, depth: f64, [nuclei, electrons]: [f64; 2]) -> Junction {
    let sound_speed = sound_speed(temperature, nuclei + electrons);
    Junction {
        sound_speed,
        base_speed: BASE_MACH * sound_speed,
        photospheric_column: depth / (THOMSON * electrons),
    }
}

/// In cgs. The radius R, the effective temperature and the gravity hold at the Rosseland optical `depth`, so
/// L = 4πR²σT_eff⁴ and GM = gR².
#[derive(Clone, PartialEq)]
pub(crate) struct StellarParameters {
    pub radius: f64,
    pub temperature: f64,
    pub gravity: f64,
    pub depth: f64,
    pub wind: SteadyWind,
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
        sound_speed(self.temperature, self.nuclei + self.electrons)
    }

    /// The speed at which the wind takes over from hydrostatic equilibrium.
    pub fn base_speed(&self) -> f64 {
        match &self.wind {
            SteadyWind::Beta(law) => law.base.unwrap_or(BASE_MACH * self.sound_speed()),
            SteadyWind::Mean(flow) => flow.speed(0.0)[0],
        }
    }

    /// v∞, or the speed at the outer edge of a model.
    pub fn terminal_speed(&self) -> f64 {
        match &self.wind {
            SteadyWind::Beta(law) => law.terminal,
            SteadyWind::Mean(flow) => flow.speed(flow.top)[0],
        }
    }

    /// Ṁ.
    pub(super) fn rate(&self) -> f64 {
        match &self.wind {
            SteadyWind::Beta(law) => law.rate,
            SteadyWind::Mean(flow) => flow.rate,
        }
    }

    /// The radius of the wind's base, if the model holds its own photosphere. Otherwise that radius is solved.
    pub(super) fn given_base(&self) -> Option<f64> {
        if let SteadyWind::Mean(flow) = &self.wind { flow.is_thick.then_some(flow.base_radius) } else { None }
    }

    /// The height of the wind's outer edge above a base of this radius, in units of that.
    pub(super) fn top(&self, base_radius: f64) -> f64 {
        match &self.wind {
            SteadyWind::Beta(law) => {
                law.outer_radius.unwrap_or(DEFAULT_OUTER_RADIUS * self.radius) / base_radius - 1.0
            }
            SteadyWind::Mean(flow) => flow.top,
        }
    }

    /// v and dv/d ln r of the wind, at such a height.
    pub(super) fn wind_speed(&self, height: f64) -> [f64; 2] {
        let BetaWind { terminal, beta, .. } = *match &self.wind {
            SteadyWind::Beta(law) => law,
            SteadyWind::Mean(flow) => return flow.speed(height),
        };
        let at_base = (self.base_speed() / terminal).powf(beta.recip());
        let speed = terminal * ((at_base + height) / (1.0 + height)).powf(beta);
        [speed, speed * beta * (1.0 - at_base) / (at_base + height)]
    }

    /// The ⟨ρ²⟩/⟨ρ⟩² and the microturbulence that the model gives to gas of this radius and speed.
    pub(super) fn subgrid(&self, radius: f64, speed: f64) -> [f64; 2] {
        match &self.wind {
            SteadyWind::Beta(law) => {
                let [filling, interclump, turbulence] =
                    [Subgrid::Filling, Subgrid::Interclump, Subgrid::Turbulence]
                        .map(|it| law.subgrid(it, radius, speed));
                [clumping_of(filling, interclump), turbulence]
            }
            SteadyWind::Mean(flow) => flow.subgrid(speed),
        }
    }

    /// What holds of a `clumping` factor at this speed. Clumps form in the supersonic wind, and have their full contrast
    /// from twice the sound speed on.
    pub(super) fn formed_clumps(&self, clumping: f64, speed: f64) -> f64 {
        1.0 + (speed / self.sound_speed() - 1.0).clamp(0.0, 1.0) * (clumping - 1.0)
    }

    /// ρv at a radius.
    pub(super) fn mass_flux(&self, radius: f64) -> f64 {
        self.rate() / (4.0 * PI * radius * radius)
    }
}
