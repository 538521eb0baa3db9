//! Gayley's three parameters of the force multiplier.

use rmpfit::{MPConfig, MPFitter, MPPar, MPResult};

use crate::numerics::log_steps;

/// The fit weighs equally these many values of t, which are even in its logarithm between the two ends. They
/// change the result.
const POINTS: usize = 33;
const FITTED_DEPTHS: [f64; 2] = [1e-4, 1e4];
/// The bounds of α, and of ln Q₀.
const BOUNDS: [[f64; 2]; 2] = [[0.01, 0.99], [-20.0, 60.0]];

/// M(t) ≈ Q̄ [(1 + Q₀t)^(1−α) − 1]/[(1 − α) Q₀t] (Gayley 1995; Poniatowski et al. 2022).
///
/// Q̄ is M(0) itself. Q₀ and α are fitted by least squares in ln M.
#[derive(Clone, Copy)]
pub(super) struct CakFit {
    pub q_bar: f64,
    pub q_0: f64,
    pub alpha: f64,
    /// The greatest factor between the formula and M, over the fitted range of t.
    pub largest_misfit: f64,
}

struct LeastSquares {
    /// Each t, with its ln(M/Q̄).
    points: [[f64; 2]; POINTS],
    limits: [MPPar; 2],
    config: MPConfig,
}

impl LeastSquares {
    fn residuals(&self, alpha: f64, ln_q_0: f64) -> [f64; POINTS] {
        self.points.map(|[t, ln_ratio]| {
            let tau = ln_q_0.exp() * t;
            (((1.0 - alpha) * tau.ln_1p()).exp_m1() / ((1.0 - alpha) * tau)).ln() - ln_ratio
        })
    }
}

impl MPFitter for LeastSquares {
    fn eval(&mut self, point: &[f64], deviates: &mut [f64]) -> MPResult<()> {
        deviates.copy_from_slice(&self.residuals(point[0], point[1]));
        Ok(())
    }

    fn number_of_points(&self) -> usize {
        POINTS
    }

    fn config(&self) -> &MPConfig {
        &self.config
    }

    fn parameters(&self) -> &[MPPar] {
        &self.limits
    }
}

impl CakFit {
    pub fn of(multiplier: impl Fn(f64) -> f64) -> Self {
        let (depths, q_bar) = (log_steps(FITTED_DEPTHS, POINTS), multiplier(0.0));
        let points = std::array::from_fn(|index| {
            let t = depths[index];
            [t, if q_bar > 0.0 { (multiplier(t) / q_bar).ln() } else { 0.0 }]
        });
        let limits = BOUNDS.map(|[limit_low, limit_up]| MPPar {
            limited_low: true,
            limited_up: true,
            limit_low,
            limit_up,
            ..MPPar::new()
        });
        let mut problem = LeastSquares { points, limits, config: MPConfig::new() };
        // The strongest lines turn thick at t = 1/Q₀, where M has fallen by about a third.
        let knee = points.iter().find(|point| point[1] < -0.4).map_or(FITTED_DEPTHS[1], |point| point[0]);
        let mut best = [2.0 / 3.0, 0.5 - knee.ln()];
        // A fit that stops early leaves its last point, and the misfit says how good that is.
        let _ = problem.mpfit(&mut best);
        let misfit = problem.residuals(best[0], best[1]).into_iter().map(f64::abs).fold(0.0, f64::max);
        Self { q_bar, q_0: best[1].exp(), alpha: best[0], largest_misfit: misfit.exp() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parameters_of_the_formula_are_recovered() {
        for (q_0, alpha) in [(600.0, 0.74), (1.0, 0.3), (3e5, 0.9), (0.02, 0.5)] {
            let formula = |t: f64| ((1.0 + q_0 * t).powf(1.0 - alpha) - 1.0) / ((1.0 - alpha) * q_0 * t);
            let fit = CakFit::of(|t| 1000.0 * if t > 0.0 { formula(t) } else { 1.0 });
            assert!((fit.q_0 / q_0 - 1.0).abs() < 1e-4 && (fit.alpha - alpha).abs() < 1e-5, "{q_0} {alpha}");
            assert!(fit.q_bar == 1000.0 && fit.largest_misfit < 1.0001);
        }
    }
}
