//! The spectra of separate groups of batches, from which follow the covariance of the bins and the
//! variance of their variance.

use std::ops::Range;

/// The groups, if their tallies stay within the limit. Without the fewest there are none.
const MOST_GROUPS: usize = 64;
const FEWEST_GROUPS: usize = 16;
const MOST_SLOTS: usize = 1 << 20;

/// Where the groups' sums are among the plain slots of the tallies. Each group has its number of
/// packets, and then a row for each measured slot that it repeats.
#[derive(Clone, Default)]
pub(crate) struct Replicates {
    pub groups: usize,
    first: usize,
    /// The measured slots of the spectrum, which are all repeated, and those of the observers, of
    /// which the first in every three is.
    spectrum: Range<usize>,
    observers: Range<usize>,
}

/// How the groups of one slot stray from its mean.
pub(crate) struct Scatter {
    /// For each group, its score less its share of the total.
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

impl Replicates {
    pub fn new(first: usize, spectrum: Range<usize>, observers: Range<usize>) -> Self {
        let groups = (MOST_SLOTS / (spectrum.len() + observers.len() / 3)).min(MOST_GROUPS);
        Self { groups: if groups < FEWEST_GROUPS { 0 } else { groups }, first, spectrum, observers }
    }

    pub fn slots(&self) -> usize {
        self.count_slot(self.groups) - self.first
    }

    /// The slot of a group's number of packets.
    #[inline]
    pub fn count_slot(&self, group: usize) -> usize {
        self.first + group * (1 + self.spectrum.len() + self.observers.len() / 3)
    }

    /// How far past that slot a group repeats a measured one, if it does.
    #[inline]
    pub fn row(&self, slot: usize) -> Option<usize> {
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
