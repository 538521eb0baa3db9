//! Partition functions and summed photoionisation cross-sections of each ion, tabulated against the
//! excitation temperature.
//!
//! They make the cost of a cell and of its opacity independent of the number of levels.

use super::species::{ModelIon, Species, offsets};
use crate::atomic::RYDBERG;
use crate::error::Result;
use crate::machine::check_memory;
use crate::numerics::parallel;

/// The spacing in ln T. The sums are good to about 1e-4 with the first, and 2e-3 with the second,
/// which saves memory when there are more than `MANY_LEVELS`. They change the result by that much.
const FINE_STEP: f64 = 0.005;
const COARSE_STEP: f64 = 0.02;
const MANY_LEVELS: usize = 5000;
/// The sums of an ion that come before those of its edges.
const TOTALS: usize = 3;
/// Keeps σν³ within the range of `f32`.
pub const CUBE_UNIT: f64 = RYDBERG * RYDBERG * RYDBERG;

/// U = Σ g_i w_i exp(−E_i/kT) over the levels of each ion, and like sums of their cross-sections. g_i is the
/// statistical weight, and w_i is 1 for a metastable level and the dilution factor W for any other.
pub struct LevelSums {
    least_h_over_kt: f64,
    /// In ln T. It is 0 if all cells have one temperature.
    pub step: f64,
    /// Where the sums of each ion start in a row.
    starts: Vec<usize>,
    width: usize,
    values: Vec<f32>,
}

/// The sums at one temperature.
#[derive(Clone, Copy)]
pub struct SumsAt<'a> {
    starts: &'a [usize],
    rows: [&'a [f32]; 2],
    fraction: f64,
}

/// The two parts of the partition function, the sum of g σ at the edges of the dilute levels, and then
/// for each ν⁻³ edge the sum of g σν³ over it and the higher levels of its kind, with Boltzmann
/// factors relative to its own.
fn fill(ion: &ModelIon, h_over_kt: f64, sums: &mut [f32]) {
    let levels = &ion.data.levels;
    let mut totals = [0.0; TOTALS];
    for (index, (level, edge)) in levels.iter().zip(&ion.edges).enumerate() {
        let population = level.weight * (-level.energy * h_over_kt).exp();
        if index < ion.data.metastable {
            totals[0] += population;
        } else {
            totals[1] += population;
            totals[2] += population * edge.cross_section;
        }
    }
    sums[..TOTALS].copy_from_slice(&totals.map(|total| total as f32));
    let (mut tail, mut above) = (0.0, 0.0);
    for (index, &(level, edge)) in ion.cubic.iter().enumerate().rev() {
        let carried =
            if index + 1 == ion.cubic_metastable { 0.0 } else { tail * ((above - edge) * h_over_kt).exp() };
        (tail, above) = (carried + levels[level].weight * ion.edges[level].scale() / CUBE_UNIT, edge);
        sums[TOTALS + index] = tail as f32;
    }
}

impl LevelSums {
    /// For cells whose h/kT lies between `least` and `most`.
    pub fn new(species: &Species, least: f64, most: f64) -> Result<Self> {
        let starts = offsets(species.ions.iter().map(|ion| TOTALS + ion.cubic.len()));
        let width = starts[species.ions.len()];
        let range = (most / least).ln();
        let intervals = (range / if width > MANY_LEVELS { COARSE_STEP } else { FINE_STEP }).ceil().max(1.0);
        let (step, count) = (range / intervals, (intervals as usize + 1) * width);
        check_memory(4.0 * count as f64, "the sums over atomic levels", "use fewer levels or elements")?;
        let mut values = vec![0.0; count];
        parallel::for_each_row(&mut values, width, |node, row| {
            let h_over_kt = least * (step * node as f64).exp();
            let ions = species.ions.iter().zip(&starts);
            ions.for_each(|(ion, &start)| fill(ion, h_over_kt, &mut row[start..]));
        });
        Ok(Self { least_h_over_kt: least, step, starts, width, values })
    }

    /// The fractional row of a temperature.
    pub fn node(&self, h_over_kt: f64) -> f32 {
        if self.step > 0.0 { ((h_over_kt / self.least_h_over_kt).ln() / self.step) as f32 } else { 0.0 }
    }

    #[inline]
    pub fn at(&self, node: f32) -> SumsAt<'_> {
        let row = (node as usize).min(self.values.len() / self.width - 2);
        let (first, second) = self.values[row * self.width..].split_at(self.width);
        let fraction = (f64::from(node) - row as f64).clamp(0.0, 1.0);
        SumsAt { starts: &self.starts, rows: [first, second], fraction }
    }
}

impl SumsAt<'_> {
    #[inline]
    fn get(&self, ion: usize, index: usize) -> f64 {
        let [first, second] = self.rows.map(|row| f64::from(row[self.starts[ion] + index]));
        first + (second - first) * self.fraction
    }

    #[inline]
    pub fn partition(&self, ion: usize, dilution: f64) -> f64 {
        self.get(ion, 0) + dilution * self.get(ion, 1)
    }

    /// Σ g σ exp(−E/kT) at the edges of the levels that are not metastable.
    #[inline]
    pub fn edges(&self, ion: usize) -> f64 {
        self.get(ion, 2)
    }

    /// Σ g σν³ from the ion's ν⁻³ edge number `index` on, relative to that level's Boltzmann factor.
    #[inline]
    pub fn cubic(&self, ion: usize, index: usize) -> f64 {
        self.get(ion, TOTALS + index) * CUBE_UNIT
    }
}
