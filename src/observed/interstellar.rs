//! Interstellar absorption: the strong lines to mask, and the damping wings of Lyα.

use std::f64::consts::PI;

use crate::error::Result;
use crate::units::constants::{ANGSTROM, LIGHT_SPEED, OSCILLATOR};

const LYMAN_ALPHA: f64 = 1215.67;
const OSCILLATOR_STRENGTH: f64 = 0.4164;
/// The radiative decay rate Γ of Lyα, in 1/s.
const DECAY_RATE: f64 = 6.265e8;

/// The strong interstellar lines, in vacuum Å.
pub(super) const LINES: &[&[f64]] = &[
    &[1025.72, LYMAN_ALPHA],                                 // H I
    &[1277.25, 1280.14, 1328.83, 1560.31, 1656.93],          // C I
    &[1036.34, 1334.53, 1335.71],                            // C II
    &[1548.20, 1550.78],                                     // C IV
    &[1134.17, 1134.41, 1134.98, 1199.55, 1200.22, 1200.71], // N I
    &[1039.23, 1302.17],                                     // O I
    &[5891.58, 5897.56],                                     // Na I
    &[1239.93, 1240.39, 2796.35, 2803.53, 2852.96],          // Mg II, Mg I
    &[1670.79, 1854.72, 1862.79],                            // Al II, Al III
    &[1190.42, 1193.29, 1260.42, 1304.37, 1526.71, 1808.01], // Si II
    &[1206.50, 1393.76, 1402.77],                            // Si III, Si IV
    &[1152.82],                                              // P II
    &[1250.58, 1253.81, 1259.52],                            // S II
    &[1048.22, 1066.66],                                     // Ar I
    &[3934.78, 3969.59],                                     // Ca II
    &[1096.88, 1121.97, 1125.45, 1143.23, 1144.94, 1608.45], // Fe II
    &[2344.21, 2374.46, 2382.76, 2586.65, 2600.17],          // Fe II
    &[1317.22, 1370.13],                                     // Ni II
    &[2026.14, 2062.66],                                     // Zn II
];

/// Refuses a column density of hydrogen, 1/cm², that was probably given as its logarithm.
pub(crate) fn check_column(column: f64) -> Result<()> {
    if column == 0.0 || (1e12..=1e25).contains(&column) {
        return Ok(());
    }
    Err(input_error!("hydrogen_column is {column}; give atoms per cm², such as 1e21, and not the logarithm"))
}

/// The transmission exp(−N (πe²/m_e c) f φ) of a `column` N of hydrogen at rest.
///
/// f is the oscillator strength, and φ = (Γ/4π²)/(Δν² + (Γ/4π)²) the Lorentz profile. The line is saturated
/// wherever its Doppler core would matter.
pub(crate) fn lyman_alpha(wavelength: f64, column: f64) -> f64 {
    let offset = LIGHT_SPEED / ANGSTROM * (wavelength.recip() - LYMAN_ALPHA.recip());
    let profile = DECAY_RATE / (4.0 * PI * PI) / (offset * offset + (DECAY_RATE / (4.0 * PI)).powi(2));
    (-column * OSCILLATOR * OSCILLATOR_STRENGTH * profile).exp()
}
