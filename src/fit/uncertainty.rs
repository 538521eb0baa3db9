//! The errors of a fit, and whether the data constrain each parameter at all.

use rayon::prelude::*;

use super::algebra::{Matrix, dot, plus, squared_norm};
use super::descent::{Noise, Solution, chi_squared_scatter};
use crate::error::Result;

// These decide the status of a parameter, and when its error is widened. They do not change its value.

/// A χ² this many σ above its expectation shows that the model does not fit.
const MISFIT_SIGMAS: f64 = 3.5;
/// A bound is allowed by the data if χ² rises by less than this, which is 2σ.
const ALLOWED_RISE: f64 = 4.0;
/// A bound further off than this many σ is not tried.
const DISTANT_SIGMAS: f64 = 30.0;
/// With a low-fidelity model, the transport tries a bound only for a coordinate whose error is above this.
const LARGE_ERROR: f64 = 0.015;
/// A coordinate this close to a bound is at it.
const AT_BOUND: f64 = 1e-4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Status {
    Measured,
    /// At the lower bound (0) or the upper one (1).
    AtBound(usize),
    /// The data allow that bound, but not the other.
    Limit(usize),
    Unconstrained,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Measured => "measured",
            Self::AtBound(side) => ["at_lower_bound", "at_upper_bound"][side],
            Self::Limit(side) => ["upper_limit", "lower_limit"][side],
            Self::Unconstrained => "unconstrained",
        }
    }
}

pub(super) struct Uncertainty {
    pub chi_squared: f64,
    pub is_misfit: bool,
    pub noise: Noise,
    /// Of the coordinates.
    pub covariance: Matrix,
    pub errors: Vec<f64>,
    pub statuses: Vec<Status>,
}

/// The number of neighbouring residuals that count as one, from their correlations down to the first
/// that noise would give.
fn correlation_length(residuals: &[f64]) -> f64 {
    let (total, noise_level) = (squared_norm(residuals), (residuals.len() as f64).sqrt().recip());
    let correlations = (1..residuals.len() / 4).map(|lag| dot(residuals, &residuals[lag..]) / total);
    1.0 + 2.0 * correlations.take_while(|correlation| *correlation > noise_level).sum::<f64>()
}

/// What the data say of a bound.
#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Excluded,
    Allowed,
    /// The transport allows it, against the surrogate: the parameter has no more effect on that side.
    Plateau,
}

impl Solution<'_> {
    /// Whether the data allow a parameter with this `error` to be at its lower (0) or upper (1) bound.
    fn verdict(
        &self,
        index: usize,
        side: usize,
        error: f64,
        chi_squared: f64,
        noise: f64,
    ) -> Result<Verdict> {
        let (surrogate, problem) = (&self.surrogate, self.surrogate.problem);
        let distance = (side as f64 - self.point[index]).abs();
        if distance >= DISTANT_SIGMAS * error {
            return Ok(Verdict::Excluded);
        }
        let mut limits = surrogate.within(1.0);
        limits[index] = [side as f64; 2];
        let rise = ALLOWED_RISE * surrogate.scale;
        if distance < AT_BOUND || surrogate.minimum(&self.point, &limits)?.1 < chi_squared + rise {
            return Ok(Verdict::Allowed);
        }
        if !problem.parameters[index].needs_transport() || problem.uses_sei && error < LARGE_ERROR {
            return Ok(Verdict::Excluded);
        }
        // The linear correction does not saturate as a line does, so a distant bound needs the transport.
        let mut there = surrogate.centre.clone();
        there[index] = side as f64;
        let own = problem.chi_squared(&surrogate.centre, &self.seeds[0])?;
        let other = problem.transport_chi_squared(&there, self.packets)?;
        let is_flat = other < own + rise + chi_squared_scatter(problem, own, noise * self.seeds.len() as f64);
        Ok(if is_flat { Verdict::Plateau } else { Verdict::Excluded })
    }

    /// Settles the scale of the errors, and finds those of the parameters.
    pub fn uncertainty(&mut self) -> Result<Uncertainty> {
        let (problem, residuals) = (self.surrogate.problem, self.surrogate.residuals(&self.point)?);
        let (chi_squared, freedom) = (squared_norm(&residuals), problem.freedom());
        let of_noise = Noise::of(&self.surrogate, &self.seeds)?.chi_squared;
        let is_misfit = problem.observed.has_errors()
            && chi_squared > (freedom + of_noise) * (1.0 + MISFIT_SIGMAS * (2.0 / freedom).sqrt());
        self.surrogate.scale = match is_misfit || !problem.observed.has_errors() {
            true => (chi_squared / freedom * correlation_length(&residuals)).max(1e-12),
            false => 1.0,
        };
        let (surrogate, noise) = (&self.surrogate, Noise::of(&self.surrogate, &self.seeds)?);
        let of_data = surrogate.covariance(&surrogate.jacobian(&self.point)?);
        let mut covariance: Matrix =
            of_data.iter().zip(&noise.covariance).map(|(data, noise)| plus(data, 1.0, noise)).collect();
        let judge = |index: usize| {
            let verdict =
                |side| self.verdict(index, side, covariance[index][index].sqrt(), chi_squared, of_noise);
            Ok([verdict(0)?, verdict(1)?])
        };
        let indices = 0..self.point.len();
        let judged: Vec<Result<[Verdict; 2]>> = if problem.uses_sei {
            indices.into_par_iter().map(judge).collect()
        } else {
            indices.map(judge).collect()
        };
        let (mut errors, mut statuses) = (Vec::new(), Vec::new());
        for (index, verdicts) in judged.into_iter().enumerate() {
            let (verdicts, at) = (verdicts?, self.point[index]);
            let (distances, open) = ([at, 1.0 - at], verdicts.map(|verdict| verdict != Verdict::Excluded));
            let mut error = covariance[index][index].sqrt();
            for side in (0..2).filter(|side| open[*side]) {
                // A bound that is allowed at 2σ lies within two errors.
                error = error.max(0.5 * distances[side]);
                if verdicts[side] == Verdict::Plateau {
                    (covariance[index][index], self.surrogate.plateaus[index][side]) = (error * error, at);
                }
            }
            errors.push(error);
            statuses.push(match open.iter().position(|open| *open) {
                _ if open == [true; 2] => Status::Unconstrained,
                Some(side) if distances[side] < AT_BOUND => Status::AtBound(side),
                Some(side) => Status::Limit(side),
                None => Status::Measured,
            });
        }
        Ok(Uncertainty { chi_squared, is_misfit, noise, covariance, errors, statuses })
    }
}
