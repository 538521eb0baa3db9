//! Stokes Q and U of each observer, summed over the window, for a light curve.

use super::estimator::Estimator;
use super::instruments::Instruments;
use super::peel_off::PeelOff;
use super::slots::{SlotLayout, SlotRanges};
use super::tally::Scores;

/// Σ Q Δλ and Σ U Δλ over the bins. A ray serves all bins at once, so the error of a sum does not follow from
/// theirs, and it is tallied as a score of its own.
#[derive(Clone)]
pub(crate) struct WindowPolarisation {
    slots: SlotRanges,
}

impl Estimator for WindowPolarisation {
    fn new(instruments: &Instruments, layout: &mut SlotLayout) -> Self {
        let views = if instruments.has_phases { instruments.views.len() } else { 0 };
        Self { slots: layout.allocate("window polarisation", [2 * views, 0]) }
    }
}

impl WindowPolarisation {
    /// Stokes Q; U follows it.
    pub fn slot(&self, view: usize) -> usize {
        self.slots.measured.start + 2 * view
    }

    /// The gain of the sums: that of the brightest bin.
    pub fn gain(instruments: &Instruments) -> f64 {
        instruments.gains[0].iter().copied().reduce(f64::min).unwrap_or(1.0)
    }

    /// Sums the finished scores of a batch.
    pub fn sum(&self, instruments: &Instruments, peel_off: &PeelOff, scores: &mut Scores) {
        for index in 0..self.slots.measured.len() {
            let (view, component) = (index / 2, 1 + index % 2);
            let of_bin = |bin| {
                scores.measured.get(peel_off.stokes_slot(view, bin) + component) / instruments.gain(bin)
            };
            let sum: f64 = (0..instruments.window.count).map(of_bin).sum();
            scores.measured.add(self.slots.measured.start + index, sum * Self::gain(instruments));
        }
    }
}
