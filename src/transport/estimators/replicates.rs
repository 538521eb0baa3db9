//! The spectra of separate groups of batches, from which follow the covariance of the bins and the
//! variance of their variance.

use std::ops::Range;

use super::estimator::Estimator;
use super::instruments::Instruments;
use super::peel_off::PeelOff;
use super::slots::SlotLayout;
use super::spectrum::EmergentSpectrum;
use super::tally::{Scores, Totals};

/// The groups, if their tallies stay within the limit. Without the fewest there are none. These change only
/// the errors of sums over bins, and the test for heavy tails.
const MOST_GROUPS: usize = 64;
const FEWEST_GROUPS: usize = 16;
const MOST_SLOTS: usize = 1 << 20;

/// Where the groups' sums are among the plain slots of the tallies. Each group has its number of
/// packets, and then a row for each measured slot that it repeats.
#[derive(Clone, Default)]
pub(crate) struct Replicates {
    groups: usize,
    first: usize,
    /// The measured slots of the spectrum, which are all repeated, and those of the observers, of
    /// which the first in every three is.
    spectrum: Range<usize>,
    observers: Range<usize>,
}

/// How the groups of one slot stray from its mean.
pub(crate) struct Scatter {
    /// For each group, its score less its fraction of the total.
    pub deviations: Vec<f64>,
    /// The number of groups of equal size that would tell as much.
    pub groups: f64,
}

impl Scatter {
    /// Σd⁴/(Σd²)² − 1/N, the relative variance of the variance (X-5 Monte Carlo Team 2003, the manual
    /// of MCNP). It is at most about 2/N for normal noise, and near 1/k if k heavy samples make the error.
    ///
    /// It is that of the summed variances of some slots, each of which is divided by its scale.
    pub fn variance_of_variance(slots: &[(Self, f64)]) -> f64 {
        let Some((first, _)) = slots.first() else { return 0.0 };
        let square =
            |group: usize| slots.iter().map(|(own, scale)| (own.deviations[group] / scale).powi(2)).sum();
        let squares: Vec<f64> = (0..first.deviations.len()).map(square).collect();
        let sum: f64 = squares.iter().sum();
        if sum > 0.0 {
            squares.iter().map(|square| (square / sum).powi(2)).sum::<f64>() - first.groups.recip()
        } else {
            0.0
        }
    }
}

impl Estimator for Replicates {
    fn new(_: &Instruments, layout: &mut SlotLayout) -> Self {
        let [spectrum, observers] =
            [EmergentSpectrum::NAME, PeelOff::NAME].map(|it| layout.slots_of(it).measured);
        let rows = spectrum.len() + observers.len() / 3;
        let groups = (MOST_SLOTS / rows).min(MOST_GROUPS);
        let groups = if groups < FEWEST_GROUPS { 0 } else { groups };
        let first = layout.allocate("replicates", [0, groups * (1 + rows)]).plain.start;
        Self { groups, first, spectrum, observers }
    }
}

impl Replicates {
    /// Repeats the finished scores of a batch of `packets` in the slots of its group.
    pub fn repeat(&self, scores: &mut Scores, batch: u64, packets: u64) {
        let Some(group) = (batch as usize).checked_rem(self.groups) else { return };
        scores.plain.add(self.count_slot(group), packets as f64);
        for (slot, score) in scores.measured.scored() {
            self.row(slot).into_iter().for_each(|row| scores.plain.set(self.count_slot(group) + row, score));
        }
    }

    /// How the replicates of a slot scatter, if it has any.
    pub fn scatter(&self, totals: &Totals, slot: usize) -> Option<Scatter> {
        let row = self.row(slot)?;
        let groups = (0..self.groups).map(|group| self.count_slot(group));
        let groups = groups.map(|first| [first, first + row].map(|slot| totals.sum(slot)));
        let groups: Vec<[f64; 2]> = groups.filter(|group| group[0] > 0.0).collect();
        let sum = |term: fn(&[f64; 2]) -> f64| groups.iter().map(term).sum::<f64>();
        let (packets, total) = (sum(|group| group[0]), sum(|group| group[1]));
        (groups.len() > 1).then(|| Scatter {
            deviations: groups.iter().map(|[count, score]| score - total * (count / packets)).collect(),
            groups: packets * packets / sum(|group| group[0] * group[0]),
        })
    }

    /// The slot of a group's number of packets.
    #[inline]
    fn count_slot(&self, group: usize) -> usize {
        self.first + group * (1 + self.spectrum.len() + self.observers.len() / 3)
    }

    /// How far past that slot a group repeats a measured one, if it does.
    #[inline]
    fn row(&self, slot: usize) -> Option<usize> {
        let past = slot.wrapping_sub(self.observers.start);
        match slot {
            _ if self.spectrum.contains(&slot) => Some(1 + slot - self.spectrum.start),
            _ if past < self.observers.len() && past.is_multiple_of(3) => {
                Some(1 + self.spectrum.len() + past / 3)
            }
            _ => None,
        }
    }
}
