//! Broadening by electrons, from impacts in the core of a line to the static limit in its far wings.

use std::f64::consts::PI;

use super::microfield::HBAR_OVER_MASS;
use crate::units::constants::{ELECTRON_MASS, thermal_speed};

/// The square of the plasma frequency, for one electron per cm³.
const PLASMA_FREQUENCY_SQUARED: f64 = 3.1826e9;

/// The impact parameters run from Weisskopf's radius √(2⟨C²⟩)/v to Lewis's (1961) 1.123 v/Δω. Closer collisions add ½ to the
/// logarithm of their ratio, and the mean over speeds takes off Euler's constant. So this is 1.123 e^(½ − 0.577)/√2.
const CUT_OFF_RATIO: f64 = 0.735;

/// Electrons that pass an atom on straight paths.
pub(super) struct PerturbingElectrons {
    density: f64,
    /// √(2kT/m_e).
    speed: f64,
}

impl PerturbingElectrons {
    pub fn new(density: f64, temperature: f64) -> Self {
        Self { density, speed: thermal_speed(temperature, ELECTRON_MASS) }
    }

    /// The half-width in 1/s of the Lorentzian that gives the profile at an angular frequency `detuning` from resonance.
    ///
    /// An electron at the distance r shifts the line by C/r². `moments` are the means of |C|^(3/2) and C² over its
    /// components, with C in units of ħ/m_e. The width is
    ///
    /// w = (8√π n ⟨C²⟩/v) ln(1 + x + y), x = (π^(3/2)/8) v ⟨|C|^(3/2)⟩/(⟨C²⟩ √Δω), y = 0.73 v²/(Δω √⟨C²⟩).
    ///
    /// Near the line y dominates, and that is the impact width. Far from it x does, which gives Holtsmark's wing.
    /// Those are the two limits that Griem (1967) joins. Screening keeps Δω above the plasma frequency.
    pub fn half_width(&self, moments: [f64; 2], detuning: f64) -> f64 {
        let [static_moment, square] =
            [moments[0] * HBAR_OVER_MASS.powf(1.5), moments[1] * HBAR_OVER_MASS.powi(2)];
        let cut_off = (detuning * detuning + PLASMA_FREQUENCY_SQUARED * self.density).sqrt();
        let x = PI * PI.sqrt() / 8.0 * self.speed * static_moment / (square * cut_off.sqrt());
        let y = CUT_OFF_RATIO * self.speed * self.speed / (square.sqrt() * cut_off);
        8.0 * PI.sqrt() * self.density * square / self.speed * (x + y).ln_1p()
    }
}
