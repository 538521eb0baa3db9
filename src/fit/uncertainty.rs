//! The errors of a fit, and whether the data constrain each parameter at all.

use super::correlation::Autocovariance;
use super::descent::{Noise, Solution};
use crate::atmosphere::LINE_ERROR;
use crate::error::Result;
use crate::numerics::algebra::{Matrix, minus, plus, scaled, squared_norm, times, try_map};
use crate::numerics::parallel;

// These decide the status of a parameter, and when its error is widened. They do not change its value.

/// A χ² this many σ above its expectation shows that the model does not fit.
const MISFIT_SIGMAS: f64 = 3.5;
/// A bound is allowed by the data if χ² rises by less than this, which is 2σ.
const ALLOWED_RISE: f64 = 4.0;
/// A bound further off than this many σ is not tried.
const DISTANT_SIGMAS: f64 = 30.0;
/// With a low-fidelity model, the transport tries a bound only for a coordinate whose error is above this.
const LARGE_ERROR: f64 = 0.015;
/// A line ends where the model comes this near to the continuum. It changes the errors of a solved photosphere.
const LINE_END: f64 = 0.01;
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

/// What the residuals of the best model show.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ResidualKind {
    /// Independent noise of the stated size.
    White,
    /// Noise of the stated size, which neighbouring pixels share.
    Correlated,
    /// More than the stated errors.
    Misfit,
    WithoutErrors,
}

pub(super) struct Uncertainty {
    pub chi_squared: f64,
    pub residuals: ResidualKind,
    pub noise: Noise,
    /// Of the coordinates.
    pub covariance: Matrix,
    /// The shifts of the coordinates by each independent error of the model's physics. `covariance` does not hold them.
    pub systematic: Matrix,
    /// From both.
    pub errors: Vec<f64>,
    pub statuses: Vec<Status>,
}

impl Uncertainty {
    /// The covariance of two coordinates from the model's physics.
    pub fn of_physics(&self, [first, second]: [usize; 2]) -> f64 {
        self.systematic.iter().map(|shift| shift[first] * shift[second]).sum()
    }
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
        let comparison = &surrogate.comparison;
        let own = comparison.chi_squared(&surrogate.centre, &self.seeds[0])?;
        let other = comparison.transport_chi_squared(&there, self.packets)?;
        let is_flat =
            other < own + rise + comparison.chi_squared_scatter(own, noise * self.seeds.len() as f64);
        Ok(if is_flat { Verdict::Plateau } else { Verdict::Excluded })
    }

    /// Sets the scale of the errors from the residuals. Returns their kind, and the covariance from the data.
    ///
    /// In correlated noise that is the sandwich P + P X P. P is the covariance in white noise, and X what the
    /// correlation adds to that of the gradient. The scale is then the greatest factor by which a variance grows.
    fn data_covariance(&mut self, residuals: &[f64], noise: &Noise) -> Result<(ResidualKind, Matrix)> {
        let surrogate = &mut self.surrogate;
        let (chi_squared, freedom) = (squared_norm(residuals), surrogate.comparison.freedom());
        let (of_data, jacobian) =
            (Autocovariance::of(residuals, &noise.residuals), surrogate.jacobian(&self.point)?);
        let spread = if of_data.is_significant() { of_data.chi_squared_variance() } else { 1.0 };
        let limit = (freedom + noise.chi_squared) * (1.0 + MISFIT_SIGMAS * (2.0 * spread / freedom).sqrt());
        let kind = match () {
            () if !surrogate.problem.selection.observed.has_errors() => ResidualKind::WithoutErrors,
            () if chi_squared > limit => ResidualKind::Misfit,
            () if of_data.is_significant() => ResidualKind::Correlated,
            () => ResidualKind::White,
        };
        surrogate.scale = match kind {
            ResidualKind::White | ResidualKind::Correlated => 1.0,
            _ => (chi_squared / freedom * Autocovariance::of(residuals, &[]).length()).max(1e-12),
        };
        let mut covariance = surrogate.covariance(&jacobian);
        if kind == ResidualKind::Correlated {
            let (white, added) = (covariance.clone(), of_data.added_to_gradient(&jacobian, freedom));
            for (index, row) in covariance.iter_mut().enumerate() {
                *row = plus(row, 1.0, &times(&white, &times(&added, row)));
                surrogate.scale = surrogate.scale.max(row[index] / white[index][index]);
            }
        }
        Ok((kind, covariance))
    }

    /// How the best point moves if one line of a solved photosphere is deeper by its error, for each line, and if all are.
    fn systematic_shifts(&self) -> Result<Matrix> {
        let surrogate = &self.surrogate;
        if surrogate.problem.atmospheres.is_none() {
            return Ok(Vec::new());
        }
        let (flux, jacobian) = (surrogate.flux(&self.point)?, surrogate.jacobian(&self.point)?);
        let (covariance, residuals) = (surrogate.covariance(&jacobian), surrogate.residuals(&self.point)?);
        let (mut lines, mut start) = (Vec::new(), 0);
        for stretch in flux.chunk_by(|a, b| ((a - 1.0).abs() > LINE_END) == ((b - 1.0).abs() > LINE_END)) {
            lines.extend(((stretch[0] - 1.0).abs() > LINE_END).then_some(start..start + stretch.len()));
            start += stretch.len();
        }
        lines.extend((lines.len() > 1).then_some(0..flux.len()));
        try_map(&lines, |bins| {
            let mut deeper = flux.clone();
            deeper[bins.clone()].iter_mut().for_each(|flux| *flux += LINE_ERROR * (*flux - 1.0));
            let change = minus(&surrogate.comparison.residuals(&self.point, &deeper)?, &residuals);
            Ok(scaled(surrogate.scale.recip(), &times(&covariance, &times(&jacobian, &change))))
        })
    }

    /// Settles the scale of the errors, and finds those of the parameters.
    pub fn uncertainty(&mut self) -> Result<Uncertainty> {
        let (problem, residuals) = (self.surrogate.problem, self.surrogate.residuals(&self.point)?);
        let (chi_squared, noise) = (squared_norm(&residuals), Noise::of(&self.surrogate, &self.seeds)?);
        let (residuals, of_data) = self.data_covariance(&residuals, &noise)?;
        // Its share in the errors depends on their scale.
        let noise = Noise::of(&self.surrogate, &self.seeds)?;
        let mut covariance: Matrix =
            of_data.iter().zip(&noise.covariance).map(|(data, noise)| plus(data, 1.0, noise)).collect();
        let systematic = self.systematic_shifts()?;
        let of_physics = |index: usize| systematic.iter().map(|shift| shift[index].powi(2)).sum::<f64>();
        let judge = |index: usize| {
            let verdict = |side: usize| {
                if (side as f64 - self.point[index]).powi(2) < ALLOWED_RISE * of_physics(index) {
                    return Ok(Verdict::Allowed);
                }
                self.verdict(index, side, covariance[index][index].sqrt(), chi_squared, noise.chi_squared)
            };
            Ok([verdict(0)?, verdict(1)?])
        };
        let count = self.point.len();
        let judged: Vec<Result<[Verdict; 2]>> = if problem.uses_sei {
            parallel::map_indices(count, judge)
        } else {
            (0..count).map(judge).collect()
        };
        let (mut errors, mut statuses) = (Vec::new(), Vec::new());
        for (index, verdicts) in judged.into_iter().enumerate() {
            let (verdicts, at) = (verdicts?, self.point[index]);
            let (distances, open) = ([at, 1.0 - at], verdicts.map(|verdict| verdict != Verdict::Excluded));
            let mut error = (covariance[index][index] + of_physics(index)).sqrt();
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
        Ok(Uncertainty { chi_squared, residuals, noise, covariance, systematic, errors, statuses })
    }
}
