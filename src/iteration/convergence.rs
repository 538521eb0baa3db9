//! When the iterations end, and how many packets each of them gets.
//!
//! The constants change the cost, and the result only within the tolerance.

use serde::{Deserialize, Serialize};

use crate::plasma::Physics;

/// The packets of the first iteration, for each region and at least.
const FIRST_PER_REGION: u64 = 100;
const FIRST_PACKETS: u64 = 1 << 15;
/// The same for the most to which they grow.
const MOST_PER_REGION: u64 = 1 << 14;
const MOST_PACKETS: u64 = 1 << 21;
/// With fewer packets than this, a band that pumps one line has too few, so the noise must be this many
/// times below the tolerance.
const FEW_PACKETS: u64 = 1 << 17;
const FEW_PACKETS_MARGIN: f64 = 4.0;
/// A change of less than this many times the noise is noise, which alone gives √2.
const SIGNIFICANT: f64 = 1.8;
/// The packets grow by at most this factor into what is meant to be the last iteration.
const LAST_GROWTH: f64 = 2.5;
/// They grow to this many times what the measured noise asks for, and by a factor between these two.
const PACKET_MARGIN: f64 = 1.2;
const LEAST_GROWTH: f64 = 1.5;
const MOST_GROWTH: f64 = 8.0;
/// Changes that shrink slowly add up. They are taken to shrink by at least this factor in each iteration.
const SLOWEST: f64 = 0.8;
/// Noise gets no further in this many iterations than in one. Populations drift if they get this many
/// times as far.
pub const SPAN: usize = 3;
const DRIFT: f64 = 1.5;
/// Convergence is slow if the last change of a drift is over this fraction of the greatest in that span.
const SLOW: f64 = 0.5;
/// It is then accelerated with a momentum term (Polyak 1964).
const MOMENTUM: f64 = 0.6;

/// How far an iteration, before damping, moves the populations. A cell's change is that of the one
/// that changes most, relative to its own size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Change {
    /// The root mean square over the cells with gas and packets, so that a thin moving front shows.
    pub mean: f64,
    pub max: f64,
    /// The same measure of the error that the packets' noise leaves, and their number, if known.
    pub noise: Option<f64>,
    pub packets: Option<u64>,
    pub converged: bool,
}

/// The root mean squares of what an iteration has found.
pub struct IterationStep {
    /// The change of all cells, and its greatest value.
    pub mean: f64,
    pub max: f64,
    /// In a sample of the cells: the noise, the change, and the change over [`SPAN`] iterations.
    pub noise: f64,
    pub step: f64,
    pub travelled: f64,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Phase {
    Moving,
    /// The populations drift on in small steps.
    Slow,
    /// They change by no more than their noise.
    Stationary,
    /// The changes still to come add up to less than the tolerance.
    Converged,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Convergence {
    pub changes: Vec<Change>,
    phase: Phase,
    has_been_slow: bool,
    tolerance: f64,
    packets: u64,
    /// The least and the most packets.
    range: [u64; 2],
    steps: Vec<f64>,
}

impl Convergence {
    pub fn new(physics: &Physics, regions: usize) -> Self {
        let range = [(FIRST_PER_REGION, FIRST_PACKETS), (MOST_PER_REGION, MOST_PACKETS)]
            .map(|(each, least)| physics.iteration_packets.unwrap_or((each * regions as u64).max(least)));
        let (changes, steps, tolerance) = (Vec::new(), Vec::new(), physics.tolerance);
        let (phase, packets) = (Phase::Moving, range[0]);
        Self { changes, phase, has_been_slow: false, tolerance, packets, range, steps }
    }

    /// The packets of the next iteration, or `None` if the populations have converged.
    pub fn packets(&self) -> Option<u64> {
        (self.phase != Phase::Converged).then_some(self.packets)
    }

    /// The fraction of their last step that the populations repeat.
    pub fn momentum(&self) -> f64 {
        if self.phase == Phase::Slow { MOMENTUM } else { 0.0 }
    }

    /// Records an iteration. The next gets more packets if only noise is left, and fewer if that is of no
    /// account.
    pub fn judge(&mut self, found: IterationStep) {
        use Phase::{Converged, Slow, Stationary};
        self.steps.push(found.step);
        let (IterationStep { mean, max, noise, .. }, packets) = (&found, self.packets);
        let goal = self.tolerance / if packets < FEW_PACKETS { FEW_PACKETS_MARGIN } else { 1.0 };
        // The noise of earlier iterations with fewer packets would hide what is left of a slow drift.
        let may_hide_drift = self.has_been_slow
            && self.changes.iter().rev().take(SPAN).any(|old| old.packets != Some(packets));
        let earlier_noise = self.changes.last().and_then(|last| last.noise).unwrap_or(0.0);
        (self.phase, self.packets) = match (self.phase, self.seen(&found, noise.max(earlier_noise))) {
            (_, Converged | Stationary) if *noise > goal && packets < self.range[1] => {
                (Stationary, self.grown(*noise))
            }
            (Stationary, Stationary) if !may_hide_drift && self.seen(&found, *noise) == Stationary => {
                (Converged, packets)
            }
            (_, Slow) if *mean > 2.0 * SIGNIFICANT * noise => {
                (Slow, (packets / 2).next_multiple_of(4096).clamp(self.range[0], packets))
            }
            (_, seen) => (seen, packets),
        };
        self.has_been_slow |= self.phase == Slow;
        let converged = self.phase == Converged;
        let (noise, packets) = (Some(*noise), Some(packets));
        self.changes.push(Change { mean: *mean, max: *max, noise, packets, converged });
    }

    /// The phase that one iteration shows by itself, under this `noise`.
    fn seen(&self, &IterationStep { mean, step, travelled, .. }: &IterationStep, noise: f64) -> Phase {
        let shrinking = self.changes.last().map_or(0.0, |last| (mean / last.mean).min(SLOWEST));
        let longest = |count: usize| self.steps.iter().rev().take(count).copied().fold(0.0, f64::max);
        let drifts_over = |count: usize| travelled > self.tolerance.max(DRIFT * longest(count));
        let is_still = self.tolerance > 0.0 && self.steps.len() > SPAN && !drifts_over(SPAN - 1);
        if self.phase != Phase::Slow && mean * (shrinking / (1.0 - shrinking)).max(1.0) < self.tolerance {
            Phase::Converged
        } else if is_still && (mean < SIGNIFICANT * noise || mean.max(travelled) < self.tolerance) {
            Phase::Stationary
        } else if drifts_over(SPAN) && step > SLOW * longest(SPAN) {
            Phase::Slow
        } else {
            Phase::Moving
        }
    }

    /// The packets that would bring a `noise` down to the tolerance.
    fn grown(&self, noise: f64) -> u64 {
        let (packets, most) = (self.packets as f64, self.range[1] as f64);
        let needed = (PACKET_MARGIN * (noise / self.tolerance).powi(2)).max(LEAST_GROWTH).min(most / packets);
        // The last step is a short one, since a long one changes the populations by more than their noise.
        let factor = if needed <= LAST_GROWTH { needed } else { (0.5 * needed).min(MOST_GROWTH) };
        ((packets * factor) as u64).max(FEW_PACKETS).next_multiple_of(4096).min(self.range[1])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The iterations of populations that move by `drift` in each, under a noise of 3%.
    fn iterations(drift: f64) -> Vec<Change> {
        let physics = Physics { iteration_packets: Some(1000), ..Physics::default() };
        let (mut convergence, noise) = (Convergence::new(&physics, 1), 0.03);
        while convergence.packets().is_some() && convergence.changes.len() < 30 {
            let span = (convergence.changes.len() + 1).min(SPAN) as f64;
            let [step, travelled] = [1.0, span].map(|count| (count * drift).hypot(2f64.sqrt() * noise));
            convergence.judge(IterationStep { mean: step, max: step, noise, step, travelled });
        }
        convergence.changes
    }

    #[test]
    fn noise_ends_the_iterations_and_a_drift_of_its_size_does_not() {
        // The second change is below 1.8 times the noise, so that alone would not show the drift.
        let [still, drifting] = [0.0, 0.03].map(iterations);
        assert!(drifting[0].mean < SIGNIFICANT * 0.03);
        assert_eq!([still.len(), drifting.len()], [SPAN + 2, 30]);
    }
}
