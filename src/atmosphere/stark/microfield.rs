//! The electric field of the ions around an atom (Holtsmark 1919), and the levels that survive it.
//!
//! Screening by electrons is left out. It lowers the typical field by a few per cent in the photosphere of a hot star.

use std::f64::consts::PI;
use std::sync::LazyLock;

use crate::plasma::rates::edge::interpolate;

/// The distribution is tabulated in these steps of β, up to where its asymptotic series holds.
const STEP: f64 = 0.02;
const TABULATED: f64 = 10.0;
/// The steps of Holtsmark's integral, whose integrand is below 10⁻⁹ from the second number on.
const INTEGRAL_STEP: f64 = 0.01;
const INTEGRAL_END: f64 = 8.0;
/// (ħ/m_e) × 2.603, in cm²/s. The normal field is 2.603 e n^(2/3), and e a₀ F/ħ is an angular frequency.
const NORMAL_SHIFT: f64 = 2.603 * HBAR_OVER_MASS;
/// ħ/m_e in cm²/s.
pub(super) const HBAR_OVER_MASS: f64 = 1.157_676;

static WEAKER: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let points =
        (0..(INTEGRAL_END / INTEGRAL_STEP) as usize).map(|point| (point as f64 + 0.5) * INTEGRAL_STEP);
    let points = Vec::from_iter(points.map(|s| (s, 2.0 / PI * INTEGRAL_STEP * (-s * s.sqrt()).exp() / s)));
    let weaker = |beta: f64| {
        points
            .iter()
            .map(|(s, weight)| weight * ((beta * s).sin() - beta * s * (beta * s).cos()))
            .sum::<f64>()
    };
    (0..=(TABULATED / STEP) as usize).map(|row| weaker(STEP * row as f64) as f32).collect()
});

/// The probability of a field above β times the normal one.
pub(super) fn stronger_than(beta: f64) -> f64 {
    if beta < TABULATED {
        return 1.0 - interpolate(&WEAKER, beta / STEP);
    }
    let x = (beta * beta.sqrt()).recip();
    x * (0.997_356 + x * (2.546_479 + x * 4.800))
}

/// e a₀ F₀/ħ in 1/s, for the normal field F₀ of so many charges per cm³.
pub(super) fn normal_shift(charges: f64) -> f64 {
    NORMAL_SHIFT * charges.cbrt().powi(2)
}

/// The probability that a hydrogenic level is still bound (Hummer & Mihalas 1988; Hubeny, Hummer & Lanz 1994).
///
/// `shell` is its principal quantum number, which need not be whole, and `nucleus` the charge that its electron sees.
pub fn occupation_probability(shell: f64, nucleus: f64, electrons: f64) -> f64 {
    let tunnelling = if shell <= 3.0 { 1.0 } else { 16.0 * shell / (3.0 * (shell + 1.0).powi(2)) };
    1.0 - stronger_than(8.59e14 * tunnelling * nucleus.powi(3) / (shell.powi(4) * electrons.cbrt().powi(2)))
}
