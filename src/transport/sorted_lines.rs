//! Finds the next line in wavelength, at a cost that does not depend on the number of lines.

use std::ops::Range;

/// A range this short is searched without the guide table. Both constants change only the cost.
const SHORT: usize = 16;
const LINES_PER_SLOT: usize = 2;
/// A bound on the rounding of a resonant wavenumber, in units of its last bit.
const ROUNDING: u64 = 1 << 10;

pub struct SortedLines {
    /// 1/λ of every line in 1/Å, in the plasma's order, which is descending.
    pub wavenumbers: Vec<f64>,
    /// The first line of each slot. The bits of a float make the slots about equal in ln λ.
    guide: Vec<u32>,
    top: u64,
    shift: u32,
}

impl SortedLines {
    pub fn new(wavelengths: &[f64]) -> Self {
        let wavenumbers: Vec<f64> = wavelengths.iter().map(|wavelength| wavelength.recip()).collect();
        let [top, bottom] =
            [wavenumbers.first(), wavenumbers.last()].map(|end| end.map_or(0, |end| end.to_bits()));
        let slots = (wavenumbers.len() / LINES_PER_SLOT + 1) as u64;
        // Slots stay wider than the rounding of a wavenumber.
        let shift = ((top - bottom) / slots).max(ROUNDING).ilog2() + 1;
        let mut guide = Vec::new();
        for (line, wavenumber) in wavenumbers.iter().enumerate() {
            guide.resize(guide.len().max(((top - wavenumber.to_bits()) >> shift) as usize + 1), line as u32);
        }
        guide.push(wavenumbers.len() as u32);
        Self { wavenumbers, guide, top, shift }
    }

    /// The q = n·v/c at which a line resonates with radiation of `wavelength`. It rises with the index.
    #[inline]
    pub fn target(&self, line: usize, wavelength: f64) -> f64 {
        1.0 - wavelength * self.wavenumbers[line]
    }

    /// The first of `lines` whose target is above `q`, or their end.
    #[inline]
    pub fn first_above(&self, q: f64, wavelength: f64, mut lines: Range<usize>) -> usize {
        if lines.len() > SHORT {
            let below_top = self.top.saturating_sub(((1.0 - q) / wavelength).max(0.0).to_bits());
            let [first, last] = [below_top.saturating_sub(ROUNDING), below_top + ROUNDING]
                .map(|bits| (bits >> self.shift) as usize);
            let first_of = |slot: usize| {
                (self.guide[slot.min(self.guide.len() - 1)] as usize).clamp(lines.start, lines.end)
            };
            lines = first_of(first)..first_of(last + 1);
        }
        lines.start + self.wavenumbers[lines].partition_point(|wavenumber| 1.0 - wavelength * wavenumber <= q)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transport::{Seed, uniform};

    #[test]
    fn the_guide_finds_what_a_scan_finds_in_even_clustered_and_repeated_lists() {
        let mut rng = Seed::new(1).stream();
        for spread in [0.0, 1e-14, 0.01, 3.0] {
            let mut wavelengths: Vec<f64> =
                (0..500).map(|_| 1500.0 * (spread * (2.0 * uniform(&mut rng) - 1.0).powi(5)).exp()).collect();
            wavelengths.sort_by(f64::total_cmp);
            let list = SortedLines::new(&wavelengths);
            let exact = (0..500).map(|line| list.target(line, 1499.0));
            for q in exact.flat_map(|q| [q.next_down(), q, q + 1e-4]).chain([f64::NEG_INFINITY, -5.0, 2.0]) {
                for lines in [0..500, 100..300] {
                    let scanned =
                        lines.clone().find(|&line| list.target(line, 1499.0) > q).unwrap_or(lines.end);
                    assert_eq!(list.first_above(q, 1499.0, lines), scanned, "{spread} {q}");
                }
            }
        }
    }
}
