//! Samples of the posterior on the surrogate, by Metropolis and Hastings. The prior is flat in the coordinates.
//!
//! The likelihood is exp(−χ²/2s). The scale s widens it for the noise of the model, and for residuals that are
//! correlated or too large.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::descent::Solution;
use super::mixing::Mixing;
use super::progress::FitProgress;
use super::uncertainty::Uncertainty;
use crate::error::Result;
use crate::numerics::algebra::{
    Matrix, combined, dot, eigen, gram, inverse, mean, minus, plus, scaled, times, try_map,
};
use crate::transport::{Seed, gaussian, uniform};

// The tuning of the chains changes their cost and their autocorrelation, and not the posterior.

pub(super) const MAX_SAMPLES: usize = 1_000_000;
const CHAINS: usize = 8;
/// The steps between two samples, and the samples of each chain that only tune the steps.
const THINNING: usize = 4;
const WARM_UP: usize = 40;
/// Independent draws are this much wider than the posterior is thought to be.
const PROPOSAL_WIDTH: f64 = 1.3;

pub(super) struct Posterior {
    /// The chains, one after another.
    pub points: Matrix,
    /// For each parameter.
    pub mixing: Vec<Mixing>,
}

/// A Gaussian approximation to the posterior.
struct Proposal {
    mean: Vec<f64>,
    /// The principal axes, each 1σ long.
    axes: Matrix,
    precision: Matrix,
}

impl Proposal {
    fn new(mean: Vec<f64>, covariance: &Matrix) -> Self {
        let axis = |(variance, direction): (f64, Vec<f64>)| scaled(variance.abs().sqrt(), &direction);
        Self { mean, axes: eigen(covariance).into_iter().map(axis).collect(), precision: inverse(covariance) }
    }

    /// The χ² of an independent draw.
    fn chi_squared(&self, point: &[f64]) -> f64 {
        let offset = minus(point, &self.mean);
        dot(&offset, &times(&self.precision, &offset)) / (PROPOSAL_WIDTH * PROPOSAL_WIDTH)
    }
}

impl Solution<'_> {
    /// A chain whose steps are in turn a random walk, and a draw that does not depend on the last.
    fn chain(
        &self,
        start: &[f64],
        proposal: &Proposal,
        scale: f64,
        seed: Seed,
        count: usize,
        on_sample: &(dyn Fn() + Sync),
    ) -> Result<Matrix> {
        let (mut rng, mut point, mut samples) = (seed.stream(), start.to_vec(), Vec::new());
        let mut current = self.surrogate.chi_squared(&point)? / scale;
        for step in 0..THINNING * count {
            let walks = step % 2 == 0;
            let (from, size) = if walks {
                (&point, 2.0 / (point.len() as f64).sqrt())
            } else {
                (&proposal.mean, PROPOSAL_WIDTH)
            };
            let draws: Vec<f64> = point.iter().map(|_| size * gaussian(&mut rng)).collect();
            let next = combined(from.clone(), &draws, &proposal.axes);
            if next.iter().all(|at| (0.0..=1.0).contains(at)) {
                let proposed = self.surrogate.chi_squared(&next)? / scale;
                let hastings =
                    if walks { 0.0 } else { proposal.chi_squared(&next) - proposal.chi_squared(&point) };
                if 2.0 * uniform(&mut rng).ln() < current - proposed + hastings {
                    (point, current) = (next, proposed);
                }
            }
            if (step + 1) % THINNING == 0 {
                samples.push(point.clone());
                on_sample();
            }
        }
        Ok(samples)
    }

    pub fn posterior(
        &self,
        uncertainty: &Uncertainty,
        count: usize,
        progress: &FitProgress,
    ) -> Result<Posterior> {
        let (drawn, all) = (AtomicUsize::new(1), CHAINS * (WARM_UP + count.div_ceil(CHAINS)));
        let on_sample = || {
            progress.begin(format!(
                "drawing sample {} of {all}, warm-up included",
                drawn.fetch_add(1, Ordering::Relaxed)
            ))
        };
        let seed = Seed::new(self.surrogate.problem.base.settings.run.seed);
        let scale = self.surrogate.scale * (1.0 + uncertainty.noise.variance_ratio);
        let run = |starts: Vec<&Vec<f64>>, proposal: &Proposal, stage: u64, count: usize| {
            let chain = |&(index, start): &(u64, &Vec<f64>)| {
                self.chain(start, proposal, scale, seed.child(stage).child(index), count, &on_sample)
            };
            try_map(&(0..).zip(starts).collect::<Vec<_>>(), chain)
        };
        let first = Proposal::new(self.point.clone(), &uncertainty.covariance);
        let warm = run(vec![&self.point; CHAINS], &first, 1, WARM_UP)?;
        let (all, indices) = (warm.concat(), 0..self.point.len());
        let mean = mean(&all);
        let offsets: Matrix = indices
            .map(|index| {
                all.iter().map(|point| (point[index] - mean[index]) / (all.len() as f64).sqrt()).collect()
            })
            .collect();
        // A part of the first guess keeps the covariance regular where the warm-up hardly moved.
        let blend = |(current, first): (Vec<f64>, &Vec<f64>)| plus(&current, 0.02, first);
        let covariance = gram(&offsets).into_iter().zip(&uncertainty.covariance).map(blend).collect();
        let starts = warm.iter().flat_map(|chain| chain.last()).collect();
        let chains = run(starts, &Proposal::new(mean, &covariance), 2, count.div_ceil(CHAINS))?;
        let mixing = |index: usize| {
            let own = |chain: &Matrix| chain.iter().map(|point| point[index]).collect();
            Mixing::of(&chains.iter().map(own).collect::<Matrix>())
        };
        let mut rng = seed.child(3).stream();
        let with_physics = |point: Vec<f64>| {
            let draws = Vec::from_iter(uncertainty.systematic.iter().map(|_| gaussian(&mut rng)));
            combined(point, &draws, &uncertainty.systematic)
                .into_iter()
                .map(|at| at.clamp(0.0, 1.0))
                .collect()
        };
        let points = chains.concat().into_iter().take(count).map(with_physics).collect();
        Ok(Posterior { points, mixing: (0..self.point.len()).map(mixing).collect() })
    }
}
