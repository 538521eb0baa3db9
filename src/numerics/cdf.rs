//! Sampling from a discrete distribution, by inverting its cumulative sums.

/// The cumulative sums of some weights, from 0 up to their total. It is collected from the weights.
#[derive(Clone)]
pub(crate) struct Cdf(Vec<f64>);

impl FromIterator<f64> for Cdf {
    fn from_iter<I: IntoIterator<Item = f64>>(weights: I) -> Self {
        let mut sums = vec![0.0];
        weights.into_iter().for_each(|weight| sums.push(sums[sums.len() - 1] + weight));
        Self(sums)
    }
}

impl Cdf {
    /// From ascending sums, of which the first is 0.
    pub fn from_sums(sums: Vec<f64>) -> Self {
        Self(sums)
    }

    /// The sum of the weights before each entry, and then their total.
    #[inline]
    pub fn sums(&self) -> &[f64] {
        &self.0
    }

    #[inline]
    pub fn total(&self) -> f64 {
        self.0[self.0.len() - 1]
    }

    #[inline]
    pub fn weight(&self, entry: usize) -> f64 {
        self.0[entry + 1] - self.0[entry]
    }

    /// The entry in which the sums pass `sum`, or else the last.
    #[inline]
    pub fn entry_at(&self, sum: f64) -> usize {
        self.0[1..self.0.len() - 1].partition_point(|below| *below <= sum)
    }

    /// The entry for a number in (0, 1), its probability, and a new number in (0, 1) from the place in it.
    pub fn sample(&self, draw: f64) -> (usize, f64, f64) {
        let entry = self.entry_at(draw * self.total());
        let within = (draw * self.total() - self.0[entry]) / self.weight(entry);
        (entry, self.weight(entry) / self.total(), within.clamp(f64::EPSILON, 1.0 - f64::EPSILON))
    }
}
