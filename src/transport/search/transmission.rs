//! The transmission exp(−τ) of the wind along a flight, by ratio tracking (Novák, Selle & Jarosz 2014).

use rand_pcg::Pcg64Mcg;

use super::skipped_core::SkippedCoreAlongRay;
use super::sobolev::Flight;
use crate::grid::{GO_ON, Traversal};
use crate::transport::medium::Medium;
use crate::transport::random::uniform;

/// A copy that has faded below this share plays Russian roulette.
const FADED: f64 = 1e-2;

impl Medium {
    /// An unbiased estimate of exp(−τ) along a flight, by ratio tracking: each candidate takes its
    /// chance of being real off the weight. `draws` in (0, 1) set the first depths.
    pub fn transmission(
        &self,
        flight: &Flight,
        cleared: Option<SkippedCoreAlongRay>,
        draws: [f64; 2],
        rng: &mut Pcg64Mcg,
    ) -> f64 {
        let (mut weight, mut survival, luck) = (1.0, 1.0, uniform(rng));
        // One number settles every round of the roulette, which a copy survives with weight/FADED.
        let mut fade = |passing: f64| {
            weight *= passing.max(0.0);
            survival = f64::min(survival, weight / FADED);
            if survival < luck { Traversal::Break(()) } else { GO_ON }
        };
        let mut stopped = false;
        let mut cross = |chance: f64| {
            let flow = fade(1.0 - chance);
            stopped = flow.is_break();
            flow
        };
        match &self.widths {
            Some(widths) => {
                self.absorptions(widths, flight, cleared, draws[0], rng, &mut |_, chance, _| cross(chance))
            }
            None => self.resonances(flight, draws[0], rng, &mut |resonance, chance| {
                cross((-resonance.depth).exp_m1() / (-chance.majorant).exp_m1())
            }),
        }
        if !stopped {
            self.collisions(flight, draws[1], rng, &mut |collision, rng| {
                // Absorption is evaluated only as often as its bound allows it, and then counts for more.
                let (unscattered, room) =
                    (1.0 - collision.scattering, collision.ceiling - collision.scattering);
                if uniform(rng) * unscattered >= room {
                    return fade(unscattered);
                }
                fade(unscattered * (1.0 - collision.absorption(&self.plasma).iter().sum::<f64>() / room))
            });
        }
        if survival < luck { 0.0 } else { weight / survival }
    }
}
