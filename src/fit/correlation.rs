//! The correlation of neighbouring residuals, which resampling a spectrum leaves in its noise.

use crate::numerics::algebra::{Matrix, dot, eigen, plus, squared_norm, times};

// These change the errors, and not the values.

/// Neighbouring pixels are correlated if their covariance is this many σ above 0.
const MIN_SIGNIFICANCE: f64 = 3.0;
/// The most by which covariances are raised for the part of the noise that the fit has absorbed.
const MAX_CORRECTION: f64 = 2.0;

/// The covariance C_k = ⟨r_i r_(i+k)⟩ of residuals r that lie k pixels apart, in units of their stated variance.
///
/// It is summed down to the first lag at which white noise would give as much.
pub(super) struct Autocovariance {
    /// C_0.
    variance: f64,
    /// C_1, C_2 and so on.
    lags: Vec<f64>,
    /// The scatter of each C_k in white noise.
    scatter: f64,
}

impl Autocovariance {
    /// That of some `residuals`, less the sum of those of the parts of the `model_noise`, which has its own error.
    pub fn of(residuals: &[f64], model_noise: &[Vec<f64>]) -> Self {
        let count = residuals.len() as f64;
        let at = |lag: usize| {
            let of_model: f64 = model_noise.iter().map(|noise| dot(noise, &noise[lag..])).sum();
            (dot(residuals, &residuals[lag..]) - of_model) / count
        };
        let variance = squared_norm(residuals) / count;
        let scatter = variance / count.sqrt();
        let lags = (1..residuals.len() / 4).map(at).take_while(|covariance| *covariance > scatter).collect();
        Self { variance, lags, scatter }
    }

    /// Whether neighbours move together by more than chance, and by enough to matter beside the stated errors.
    pub fn is_significant(&self) -> bool {
        self.lags
            .first()
            .is_some_and(|first| *first > MIN_SIGNIFICANCE * self.scatter / self.variance.min(1.0))
    }

    /// The number of neighbouring residuals that count as one, 1 + 2 Σ C_k/C_0.
    pub fn length(&self) -> f64 {
        1.0 + 2.0 * self.lags.iter().map(|covariance| covariance / self.variance).sum::<f64>()
    }

    /// The variance of χ² over that in white noise, 1 + 2 Σ (C_k/C_0)².
    pub fn chi_squared_variance(&self) -> f64 {
        1.0 + 2.0 * self.lags.iter().map(|covariance| (covariance / self.variance).powi(2)).sum::<f64>()
    }

    /// What the correlation adds to the covariance of the gradient Jᵀr, which is JᵀJ in white noise.
    ///
    /// That is Σ_k C_k Σ_i (J_i J_(i+k)ᵀ + J_(i+k) J_iᵀ), as in the estimator of Newey & West (1987). Its lags are
    /// not tapered, which would bias it low, so its negative eigenvalues are dropped instead.
    pub fn added_to_gradient(&self, jacobian: &Matrix, freedom: f64) -> Matrix {
        let smoothed = |row: &Vec<f64>| {
            let mut sums = vec![0.0; row.len()];
            for (lag, covariance) in (1..).zip(&self.lags) {
                for index in lag..row.len() {
                    sums[index] += covariance * row[index - lag];
                    sums[index - lag] += covariance * row[index];
                }
            }
            times(jacobian, &sums)
        };
        // Each fitted number absorbs the noise of about as many pixels as are summed.
        let count = jacobian[0].len() as f64;
        let absorbed = (count - freedom) * (2 * self.lags.len() + 1) as f64 / count;
        let correction = (1.0 - absorbed).max(MAX_CORRECTION.recip()).recip();
        let mut added = vec![vec![0.0; jacobian.len()]; jacobian.len()];
        for (value, vector) in eigen(&jacobian.iter().map(smoothed).collect()) {
            for (row, part) in added.iter_mut().zip(&vector) {
                *row = plus(row, correction * value.max(0.0) * part, &vector);
            }
        }
        added
    }
}
