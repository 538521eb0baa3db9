//! Sums over packets, with error bars.
//!
//! A batch is summed in floating point by one thread, in order. Batches are then added as whole
//! numbers, so the totals are the same to the bit however the batches were shared out.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::slots::SlotLayout;
use crate::transport::random::Batching;

const TWO_64: f64 = 18_446_744_073_709_551_616.0;
/// Squares span twice the orders of magnitude, so they keep 96 more bits in a second number.
const TWO_96: f64 = TWO_64 * 4_294_967_296.0;
/// A batch with more scores under keys than this merges them as it goes. It changes only the cost and the
/// rounding.
const MOST_UNMERGED: usize = 1 << 20;

fn fixed(value: f64) -> i128 {
    (value * TWO_64) as i128
}

/// Σx, Σnx and Σx² over batches, where x is a batch's score and n its number of packets.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Moments(pub [i128; 4]);

impl Moments {
    fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, term)| *sum = sum.wrapping_add(term));
    }

    fn of_batch(score: f64, packets: u64) -> Self {
        let (sum, square) = (fixed(score), score * score * TWO_64);
        let rest = if square < TWO_64 { (square.fract() * TWO_96) as i128 } else { 0 };
        Self([sum, sum.wrapping_mul(packets.into()), square as i128, rest])
    }
}

/// A mean per packet and its standard error.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Estimate {
    pub value: f64,
    pub error: f64,
}

impl Estimate {
    pub fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, error: self.error * factor }
    }
}

/// The scores of one batch in an array of slots, with a list of those that it touched.
pub(crate) struct Slots {
    values: Vec<f64>,
    touched: Vec<usize>,
}

impl Slots {
    fn new(count: usize) -> Self {
        Self { values: vec![0.0; count], touched: Vec::with_capacity(count) }
    }

    #[inline]
    pub fn add(&mut self, slot: usize, score: f64) {
        let value = &mut self.values[slot];
        if *value == 0.0 && score != 0.0 {
            self.touched.push(slot);
        }
        *value += score;
    }

    pub fn get(&self, slot: usize) -> f64 {
        self.values[slot]
    }

    /// Gives a slot its whole score, which may be set again.
    pub fn set(&mut self, slot: usize, score: f64) {
        self.touched.push(slot);
        self.values[slot] = score;
    }

    /// The slots that have been scored, some of them more than once.
    pub fn scored(&self) -> impl Iterator<Item = (usize, f64)> {
        self.touched.iter().map(|&slot| (slot, self.values[slot]))
    }

    fn drain(&mut self) -> impl Iterator<Item = (usize, f64)> {
        self.touched.drain(..).map(|slot| (slot, std::mem::take(&mut self.values[slot])))
    }
}

/// The scores of the batch that a thread is working on.
pub(crate) struct Scores {
    pub measured: Slots,
    /// Slots that need no error bar.
    pub plain: Slots,
    /// Scores under keys too many for an array.
    keyed: Vec<(u64, f64)>,
}

impl Scores {
    pub fn like(totals: &Totals) -> Self {
        let (measured, plain) = (Slots::new(totals.measured.len()), Slots::new(totals.plain.len()));
        Self { measured, plain, keyed: Vec::with_capacity(4 * Batching::MAX_SIZE as usize) }
    }

    #[inline]
    pub fn add_keyed(&mut self, key: u64, score: f64) {
        self.keyed.push((key, score));
        // The count decides and not the capacity, so that no sum depends on earlier batches.
        if self.keyed.len() > MOST_UNMERGED && self.keyed.len().is_power_of_two() {
            self.merge_keyed();
        }
    }

    fn merge_keyed(&mut self) {
        self.keyed.sort_by_key(|entry| entry.0);
        self.keyed.dedup_by(|later, first| {
            first.1 += if later.0 == first.0 { later.1 } else { 0.0 };
            later.0 == first.0
        });
    }
}

/// The sums in the slots with an error bar, in those without, and under keys.
type StoredSums = (Vec<Moments>, Vec<i128>, HashMap<u64, Moments>);

/// Checkpoints store this, so its fields and their order are part of their format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub packets: u64,
    /// Σn² over batches.
    squared_sizes: u64,
    measured: Vec<Moments>,
    plain: Vec<i128>,
    keyed: HashMap<u64, Moments>,
    layout: SlotLayout,
}

impl Totals {
    /// The memory that one thread needs for a slot with an error bar, and for one without.
    pub const SLOT_BYTES: [usize; 2] = [size_of::<Moments>() + 16, size_of::<i128>() + 16];

    pub fn new(layout: &SlotLayout) -> Self {
        let [measured, plain] = layout.counts();
        let (measured, plain) = (vec![Moments::default(); measured], vec![0; plain]);
        Self { measured, plain, layout: layout.clone(), ..Self::default() }
    }

    /// From stored sums, over batches whose sizes have this Σn and Σn². Slots that they lack are empty.
    pub fn of_sums([packets, squared_sizes]: [u64; 2], sums: StoredSums, layout: SlotLayout) -> Self {
        let (mut measured, mut plain, keyed) = sums;
        measured.resize(layout.counts()[0], Moments::default());
        plain.resize(layout.counts()[1], 0);
        Self { packets, squared_sizes, measured, plain, keyed, layout }
    }

    /// The same sums in another `layout`, matched by name. A name that is new has empty slots.
    /// `None` if a name has other numbers of slots there.
    pub fn rearranged(self, layout: &SlotLayout) -> Option<Self> {
        let Self { mut measured, mut plain, layout, .. } = Self::new(layout);
        for (name, to) in &layout.0 {
            let from = self.layout.slots_of(name);
            if from.counts() != [0, 0] {
                (from.counts() == to.counts()).then_some(())?;
                measured[to.measured.clone()].copy_from_slice(self.measured.get(from.measured)?);
                plain[to.plain.clone()].copy_from_slice(self.plain.get(from.plain)?);
            }
        }
        Some(Self { measured, plain, layout, ..self })
    }

    /// Adds a batch as one sample, and clears its scores.
    pub fn absorb(&mut self, scores: &mut Scores, packets: u64) {
        self.packets += packets;
        self.squared_sizes += packets * packets;
        for (slot, score) in scores.measured.drain() {
            self.measured[slot].add(&Moments::of_batch(score, packets));
        }
        for (slot, score) in scores.plain.drain() {
            self.plain[slot] = self.plain[slot].wrapping_add(fixed(score));
        }
        scores.merge_keyed();
        for (key, score) in scores.keyed.drain(..) {
            self.keyed.entry(key).or_default().add(&Moments::of_batch(score, packets));
        }
    }

    /// Moves all of `other` into these totals.
    pub fn take_from(&mut self, other: &mut Self) {
        self.packets += std::mem::take(&mut other.packets);
        self.squared_sizes += std::mem::take(&mut other.squared_sizes);
        for (sum, term) in self.measured.iter_mut().zip(&mut other.measured) {
            sum.add(&std::mem::take(term));
        }
        for (sum, term) in self.plain.iter_mut().zip(&mut other.plain) {
            *sum = sum.wrapping_add(std::mem::take(term));
        }
        other.keyed.drain().for_each(|(key, term)| self.keyed.entry(key).or_default().add(&term));
    }

    /// Batches are independent and each is unbiased, so their scatter about n times the mean gives
    /// the variance of the total, whatever the correlations inside a batch.
    fn estimate_of(&self, moments: &Moments) -> Estimate {
        let [packets, squared_sizes] = self.sizes();
        let [sum, weighted, squares, rest] = moments.0.map(|number| number as f64 / TWO_64);
        let mean = sum / packets;
        let scatter = squares + rest / TWO_96 - 2.0 * mean * weighted + mean * mean * squared_sizes;
        let freedom = 1.0 - squared_sizes / (packets * packets);
        let error = if freedom > 0.0 { (scatter.max(0.0) / freedom).sqrt() / packets } else { mean.abs() };
        Estimate { value: mean, error }
    }

    pub fn estimate(&self, slot: usize) -> Estimate {
        self.estimate_of(&self.measured[slot])
    }

    /// The most that the whole numbers of the tallies take off a mean, if there were so many batches.
    pub fn rounding(&self, batches: u64) -> f64 {
        batches as f64 / TWO_64 / self.sizes()[0]
    }

    /// Σn and Σn² over the batches.
    fn sizes(&self) -> [f64; 2] {
        [self.packets.max(1) as f64, self.squared_sizes as f64]
    }

    /// The mean of the scores in a slot, and their variance, if `count` batches have each given it one sample.
    pub fn samples(&self, slot: usize, count: f64) -> [f64; 2] {
        let [sum, _, squares, rest] = self.measured[slot].0.map(|number| number as f64 / TWO_64);
        let (mean, scatter) = (sum / count, (squares + rest / TWO_96 - sum * sum / count).max(0.0));
        [mean, if count > 1.0 { scatter / (count - 1.0) } else { mean * mean }]
    }

    /// The sum in a slot without an error bar.
    pub fn sum(&self, slot: usize) -> f64 {
        self.plain[slot] as f64 / TWO_64
    }

    /// The mean per packet in a slot without an error bar.
    pub fn mean(&self, slot: usize) -> f64 {
        self.sum(slot) / self.packets.max(1) as f64
    }

    /// The estimates under keys, in the order of the keys.
    pub fn keyed(&self) -> Vec<(u64, Estimate)> {
        let estimate = |(key, moments): (&u64, &Moments)| (*key, self.estimate_of(moments));
        let mut estimates: Vec<_> = self.keyed.iter().map(estimate).collect();
        estimates.sort_unstable_by_key(|entry| entry.0);
        estimates
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn totals_of(scores: &[f64]) -> Totals {
        let mut layout = SlotLayout::default();
        layout.allocate("first", [1, 1]);
        let mut totals = Totals::new(&layout);
        let mut batch = Scores::like(&totals);
        for &score in scores {
            batch.measured.add(0, score);
            batch.plain.add(0, -score);
            batch.add_keyed(7, score);
            totals.absorb(&mut batch, 1);
        }
        totals
    }

    #[test]
    fn the_error_is_the_standard_error_of_the_mean_at_any_scale() {
        for scale in [1e6, 1.0, 1e-14] {
            let estimate =
                totals_of(&[1.0, 2.0, 3.0, 6.0].map(|score| score * scale)).estimate(0).times(1.0 / scale);
            assert!((estimate.value - 3.0).abs() < 1e-4);
            assert!((estimate.error - (14.0f64 / 3.0 / 4.0).sqrt()).abs() < 1e-4, "{scale}: {estimate:?}");
        }
    }

    #[test]
    fn stored_sums_keep_their_name_when_an_estimator_is_added_before_them() {
        let mut layout = SlotLayout::default();
        let [added, first] = ["added", "first"].map(|name| layout.allocate(name, [1, 1]).measured.start);
        let totals = totals_of(&[1.0, 3.0]).rearranged(&layout).unwrap();
        assert_eq!([added, first].map(|slot| totals.estimate(slot).value), [0.0, 2.0]);
    }

    #[test]
    fn totals_do_not_depend_on_the_order() {
        let (mut first, whole) = (totals_of(&[1e-9, 0.3]), totals_of(&[0.1, 1e7, 0.3, 1e-9]));
        first.take_from(&mut totals_of(&[1e7, 0.1]));
        assert!(first == whole);
    }
}
