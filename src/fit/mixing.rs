//! Whether Markov chains have converged, and how many independent samples they are worth.

use crate::numerics::algebra::{dot, squared_norm};

/// The longest lag that is summed. It limits the cost for chains that hardly move, which R̂ exposes anyway.
const MAX_LAG: usize = 2000;

/// The diagnostics of one parameter, from the m halves of its chains, each of n samples (Gelman et al. 2013).
///
/// W is the mean variance within a half, B/n the variance of their means, and V = (n − 1) W/n + B/n.
#[derive(Clone, Copy)]
pub(super) struct Mixing {
    /// R̂ = √(V/W), which falls to 1 as the halves come to agree. It is NaN if they are too short to tell.
    pub r_hat: f64,
    /// mn/(1 + 2 Σ ρ_t). The autocorrelation at the lag t is ρ_t = 1 − (W − c_t)/V, for the mean autocovariance
    /// c_t within a half. The sum ends before the first two successive lags whose total is negative.
    pub effective_samples: f64,
}

impl Mixing {
    pub fn of(chains: &[Vec<f64>]) -> Self {
        let length = chains[0].len() / 2;
        if length < 2 {
            return Self { r_hat: f64::NAN, effective_samples: f64::NAN };
        }
        let (mut means, mut offsets) = (Vec::new(), Vec::<Vec<f64>>::new());
        for half in chains.iter().flat_map(|chain| chain.chunks_exact(length)) {
            let mean = half.iter().sum::<f64>() / length as f64;
            offsets.push(half.iter().map(|sample| sample - mean).collect());
            means.push(mean);
        }
        let (m, n) = (means.len() as f64, length as f64);
        let mean = means.iter().sum::<f64>() / m;
        let between = means.iter().map(|own| (own - mean).powi(2)).sum::<f64>() / (m - 1.0);
        let within = offsets.iter().map(|half| squared_norm(half)).sum::<f64>() / (m * (n - 1.0));
        let variance = (n - 1.0) / n * within + between;
        let correlation = |lag: usize| {
            let covariance =
                offsets.iter().map(|half| dot(half, &half[lag..])).sum::<f64>() / (m * (n - 1.0));
            1.0 - (within - covariance) / variance
        };
        let pairs =
            (0..length.min(MAX_LAG) / 2).map(|pair| correlation(2 * pair) + correlation(2 * pair + 1));
        let time = 2.0 * pairs.take_while(|sum| *sum > 0.0).sum::<f64>() - 1.0;
        Self { r_hat: (variance / within).sqrt(), effective_samples: m * n / time.max(1.0) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transport::{Seed, gaussian};

    /// Eight chains of unit variance, with this correlation between successive samples.
    fn autoregressive(correlation: f64) -> Vec<Vec<f64>> {
        let mut rng = Seed::new(1).stream();
        let mut chain = || {
            let mut value = gaussian(&mut rng);
            let step = |_| {
                value = correlation * value + (1.0 - correlation * correlation).sqrt() * gaussian(&mut rng);
                value
            };
            (0..5000).map(step).collect()
        };
        (0..8).map(|_| chain()).collect()
    }

    #[test]
    fn an_autoregressive_chain_is_worth_its_length_times_1_minus_rho_over_1_plus_rho() {
        for correlation in [0.0, 0.5, 0.9] {
            let mixing = Mixing::of(&autoregressive(correlation));
            let expected = 40_000.0 * (1.0 - correlation) / (1.0 + correlation);
            // A sum over 50 lags of 40,000 samples scatters by 7%.
            assert!((mixing.effective_samples / expected - 1.0).abs() < 0.2, "{}", mixing.effective_samples);
            assert!((mixing.r_hat - 1.0).abs() < 0.01, "{}", mixing.r_hat);
        }
    }

    #[test]
    fn chains_that_lie_apart_raise_r_hat_by_the_variance_of_their_means() {
        let mut chains = autoregressive(0.0);
        chains[..4].iter_mut().flatten().for_each(|sample| *sample += 2.0);
        let mixing = Mixing::of(&chains);
        assert!((mixing.r_hat - (1.0f64 + 16.0 / 15.0).sqrt()).abs() < 0.02, "{}", mixing.r_hat);
        assert!(mixing.effective_samples < 30.0, "{}", mixing.effective_samples);
    }
}
