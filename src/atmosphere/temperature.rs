//! The correction of the temperatures.
//!
//! Inside, each shell must emit what it absorbs, which conserves the flux. Outside, where hardly any flux is absorbed and
//! lines set the temperature, the electrons must gain what they lose (Kubát, Puls & Pauldrach 1999).

use super::transfer::continuum::Bolometric;
use crate::numerics::algebra::solve;

/// The first condition takes over from the second between these Rosseland depths. They change the result.
const TRANSITION: [f64; 2] = [0.03, 0.25];
/// Supersonic gas loses energy through its lines, which the first condition does not count. So under a dense wind the
/// transition lies between these multiples of the sonic point's depth, though that counts only up to the third number.
const BELOW_SONIC_POINT: [f64; 2] = [1.0, 2.5];
const DEEPEST_SONIC_POINT: f64 = 0.8;
/// The longest step in ln T. It changes only the path of the iteration.
const LONGEST_STEP: f64 = 0.1;

/// The weight of radiative equilibrium at a Rosseland depth, against that of the electrons' thermal balance.
pub(super) fn equilibrium_weight(tau: f64, sonic_tau: f64) -> f64 {
    let [outer, inner] =
        [0, 1].map(|end| TRANSITION[end].max(BELOW_SONIC_POINT[end] * sonic_tau.min(DEEPEST_SONIC_POINT)));
    let fraction = ((tau / outer).ln() / (inner / outer).ln()).clamp(0.0, 1.0);
    fraction * fraction * (3.0 - 2.0 * fraction)
}

/// The steps in ln T at all depths, by Newton's method.
///
/// The `weights` are those of radiative equilibrium, and must be 0 outside the shells of the Jacobian. `of_balance` has
/// the steps that thermal balance asks for.
pub(super) fn temperature_steps(field: &Bolometric, weights: &[f64], of_balance: &[f64]) -> Vec<f64> {
    let first = weights.len() - field.jacobian.len();
    let equation = |(row, slopes): (usize, &Vec<f64>)| {
        let (depth, scale) = (first + row, weights[first + row] / slopes[row]);
        let mut slopes = Vec::from_iter(slopes.iter().map(|slope| slope * scale));
        slopes[row] = 1.0;
        let absorbed = field.flux[depth + 1] - field.flux[depth];
        (slopes, (1.0 - weights[depth]) * of_balance[depth] - scale * absorbed)
    };
    let (matrix, right) = field.jacobian.iter().enumerate().map(equation).unzip();
    let steps = of_balance[..first].iter().copied().chain(solve(matrix, right));
    steps.map(|step| step.clamp(-LONGEST_STEP, LONGEST_STEP)).collect()
}
