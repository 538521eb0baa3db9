//! How the errors of different bins go together.
//!
//! One ray of the integral serves all bins, and one packet may reach an observer in several. Each bin
//! has factors f_k, such that the correlation coefficient of two bins is Σ_k f_k f′_k. They come from
//! the scatter of separate groups of batches (the method of batch means).

use std::ops::Range;

use crate::tables::Table;

/// The name of the table. Its rows are the bins of the spectrum's `luminosity`, of its `direct`, and
/// of each observer's `luminosity`.
pub(super) const TABLE: &str = "correlations";
const FACTOR: &str = "factor_";

/// The factors of the bins of one quantity. With none, the bins are independent.
#[derive(Clone)]
pub(super) struct Correlations(pub Table);

impl Default for Correlations {
    fn default() -> Self {
        Self(Table::new(TABLE))
    }
}

/// Adds the factors of each row to a table, as columns. A row that has fewer has 0 for the rest.
pub(super) fn with_factors(table: Table, rows: &[Vec<f64>]) -> Table {
    (0..rows.iter().map(Vec::len).max().unwrap_or(0)).fold(table, |table, factor| {
        let column = rows.iter().map(|row| row.get(factor).copied().unwrap_or(0.0));
        table.float(&format!("{FACTOR}{factor}"), "", column.collect())
    })
}

fn square(factors: &[f64]) -> f64 {
    factors.iter().map(|factor| factor * factor).sum()
}

impl Correlations {
    pub fn slice(&self, start: usize, count: usize) -> Self {
        if start + count <= self.0.rows() { Self(self.0.slice(start, count)) } else { Self::default() }
    }

    /// The factors of each of so many bins. In a sweep, a run that has fewer than others has nulls for the rest.
    fn factors(&self, bins: usize) -> Vec<Vec<f64>> {
        let names = self.0.columns().into_iter().filter(|column| column.starts_with(FACTOR));
        let columns: Vec<Vec<f64>> = names.filter_map(|column| self.0.floats(&column).ok()).collect();
        (0..bins)
            .map(|bin| {
                columns.iter().map(|column| if column[bin].is_nan() { 0.0 } else { column[bin] }).collect()
            })
            .collect()
    }

    /// Those of the sum of independent spectra, each with its errors.
    pub fn of_independent(spectra: &[(&Self, Vec<f64>)]) -> Self {
        let mut sums = vec![Vec::new(); spectra.first().map_or(0, |first| first.1.len())];
        for (correlations, errors) in spectra {
            for ((sums, factors), error) in
                sums.iter_mut().zip(correlations.factors(errors.len())).zip(errors)
            {
                sums.resize(sums.len().max(factors.len()), 0.0);
                sums.iter_mut().zip(factors).for_each(|(sum, factor)| *sum += factor * error);
            }
        }
        for sums in &mut sums {
            let length = square(sums).sqrt().max(f64::MIN_POSITIVE);
            sums.iter_mut().for_each(|sum| *sum /= length);
        }
        Self(with_factors(Table::new(TABLE), &sums))
    }

    /// The errors and their correlations, once all bins have a further error that they share.
    pub fn with_shared(&self, errors: &[f64], shared: &[f64]) -> (Vec<f64>, Self) {
        let totals: Vec<f64> = errors.iter().zip(shared).map(|(own, shared)| own.hypot(*shared)).collect();
        let mut rows = self.factors(errors.len());
        for (bin, factors) in rows.iter_mut().enumerate() {
            let total = totals[bin].max(f64::MIN_POSITIVE);
            factors.iter_mut().for_each(|factor| *factor *= errors[bin] / total);
            factors.push(shared[bin] / total);
        }
        (totals, Self(with_factors(Table::new(TABLE), &rows)))
    }

    /// The standard errors of weighted sums over groups of bins, and the correlations of those sums.
    ///
    /// Bins have these `errors`, and `weight(sum, bin)`. What the factors leave of a bin's variance is its own.
    pub fn of_sums(
        &self,
        errors: &[f64],
        groups: &[Range<usize>],
        weight: &dyn Fn(usize, usize) -> f64,
    ) -> (Vec<f64>, Self) {
        let factors = self.factors(errors.len());
        let own: Vec<f64> = factors.iter().map(|factors| (1.0 - square(factors)).max(0.0)).collect();
        let of_sum = |(sum, group): (usize, &Range<usize>)| {
            let (mut shared, mut variance) = (vec![0.0; factors.first().map_or(0, Vec::len)], 0.0);
            for bin in group.clone() {
                let error = weight(sum, bin) * errors[bin];
                shared.iter_mut().zip(&factors[bin]).for_each(|(shared, factor)| *shared += error * factor);
                variance += error * error * own[bin];
            }
            let error = (variance + square(&shared)).sqrt();
            shared.iter_mut().filter(|_| error > 0.0).for_each(|shared| *shared /= error);
            (error, shared)
        };
        let (errors, rows): (Vec<f64>, Vec<Vec<f64>>) = groups.iter().enumerate().map(of_sum).unzip();
        (errors, Self(with_factors(Table::new(TABLE), &rows)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_variance_of_a_sum_has_twice_the_covariance_also_in_two_steps() {
        // The first bin has ρ = 0.6 with the second and −1 with the third. The last is independent.
        let factors = [vec![1.0], vec![0.6, 0.8], vec![-1.0], vec![]];
        let bins = Correlations(with_factors(Table::new(TABLE), &factors));
        let (pairs, of_pairs) = bins.of_sums(&[1.0, 2.0, 3.0, 4.0], &[0..2, 2..4], &|_, _| 1.0);
        assert!((pairs[0].powi(2) - (1.0 + 4.0 + 2.4)).abs() < 1e-12 && (pairs[1] - 5.0).abs() < 1e-12);
        let whole = of_pairs.of_sums(&pairs, &[0..2, 0..1], &|_, _| 1.0).0[0];
        assert!((whole * whole - (30.0 + 2.0 * (1.2 - 3.0 - 3.6))).abs() < 1e-12);
    }
}
