//! The transmission exp(−τ) of the wind along a flight, by ratio tracking (Novák, Selle & Jarosz 2014).

use rand_pcg::Pcg64Mcg;

use super::skipped_core::SkippedCore;
use super::sobolev::Flight;
use crate::grid::{GO_ON, Traversal};
use crate::transport::medium::Medium;
use crate::transport::random::uniform;

/// Below this transmission the estimate plays Russian roulette. It changes only the noise and the cost.
const ROULETTE_WEIGHT: f64 = 1e-2;

impl Medium {
    /// An unbiased estimate of exp(−τ) along a flight, by ratio tracking: each candidate takes its
    /// probability of being real off the weight. `draws` in (0, 1) set the first optical depths.
    pub fn transmission(
        &self,
        flight: &Flight,
        skipped: Option<&SkippedCore>,
        draws: [f64; 2],
        rng: &mut Pcg64Mcg,
    ) -> f64 {
        let (mut weight, mut survival, roulette) = (1.0, 1.0, uniform(rng));
        // One number settles every round of the roulette, which is survived with weight/ROULETTE_WEIGHT.
        let mut attenuate = |transmitted: f64| {
            weight *= transmitted.max(0.0);
            survival = f64::min(survival, weight / ROULETTE_WEIGHT);
            if survival < roulette { Traversal::Break(()) } else { GO_ON }
        };
        let mut stopped = false;
        let mut cross = |probability: f64| {
            let flow = attenuate(1.0 - probability);
            stopped = flow.is_break();
            flow
        };
        match &self.widths {
            Some(widths) => {
                self.absorptions(widths, flight, skipped, draws[0], rng, &mut |_, probability, _| {
                    cross(probability)
                })
            }
            None => self.resonances(flight, draws[0], rng, &mut |resonance, trial| {
                cross((-resonance.tau).exp_m1() / (-trial.majorant).exp_m1())
            }),
        }
        if !stopped {
            self.candidates(flight, draws[1], rng, &mut |candidate, rng| {
                let collision = self.collision(flight, candidate);
                // Absorption is evaluated only as often as its bound allows it, and then counts for more.
                let (unscattered, max_absorption) =
                    (1.0 - collision.scattering, collision.max_probability - collision.scattering);
                if uniform(rng) * unscattered >= max_absorption {
                    return attenuate(unscattered);
                }
                let absorption: f64 = collision.absorption(&self.plasma).iter().sum();
                attenuate(unscattered * (1.0 - absorption / max_absorption))
            });
        }
        if survival < roulette { 0.0 } else { weight / survival }
    }
}
