//! The Stark effect in He I. The field mixes the terms of the upper shell, which shifts a line and makes forbidden
//! components beside it (Barnard, Cooper & Shamey 1969). The lower term is far less perturbed, and is taken as it is.

use std::f64::consts::TAU;

use crate::atomic::{Ion, OuterElectron, RYDBERG, squared_dipole};
use crate::numerics::algebra::eigen;

/// The Rydberg frequency for the mass of helium.
const REDUCED_RYDBERG: f64 = 0.999_862_9 * RYDBERG;

/// The shell of a line's upper term, with one spin.
pub(super) struct HeliumShell {
    /// For each l, the angular frequency of its term above the line's own.
    offsets: Vec<f64>,
    /// The l of that term.
    upper: usize,
}

impl HeliumShell {
    /// For the upper `level` of a line. `None` if the labels do not tell the terms. A term that the atom lacks has the energy of hydrogen's shell.
    pub fn new(ion: &Ion, level: usize) -> Option<Self> {
        let own @ OuterElectron { shell, momentum: upper, .. } = ion.levels[level].outer_electron()?;
        let hydrogenic = ion.ionisation - REDUCED_RYDBERG / (shell * shell) as f64;
        let offset = |l: usize| {
            let term = ion
                .levels
                .iter()
                .find(|level| level.outer_electron() == Some(OuterElectron { momentum: l, ..own }));
            TAU * (term.map_or(hydrogenic, |term| term.energy) - ion.levels[level].energy)
        };
        (upper < shell).then(|| Self { offsets: (0..shell).map(offset).collect(), upper })
    }

    fn radial(&self, l: usize) -> f64 {
        squared_dipole(self.offsets.len(), l)
    }

    /// The terms to which an electron can take the upper one: the square of the dipole moment to each in a₀², and its
    /// angular frequency from the line.
    pub fn perturbing_terms(&self) -> Vec<[f64; 2]> {
        let neighbours =
            [self.upper.checked_sub(1), Some(self.upper + 1).filter(|&l| l < self.offsets.len())];
        let term = |l: usize| {
            let greater = l.max(self.upper);
            [self.radial(greater) * greater as f64 / (2 * self.upper + 1) as f64, self.offsets[l]]
        };
        neighbours.into_iter().flatten().map(term).collect()
    }

    /// The angular frequency of each component from the line, and its share, in a field with this e a₀ F/ħ. Their order
    /// does not change with the field.
    pub fn components(&self, field: f64) -> Vec<[f64; 2]> {
        let of_m = |m: usize| {
            let element = |row: usize, column: usize| {
                let l = row.max(column);
                match row.abs_diff(column) {
                    0 => self.offsets[l],
                    1 => field * (self.radial(l) * (l * l - m * m) as f64 / (4 * l * l - 1) as f64).sqrt(),
                    _ => 0.0,
                }
            };
            let terms = m..self.offsets.len();
            let mut states = eigen(
                &terms
                    .clone()
                    .map(|row| terms.clone().map(|column| element(row, column)).collect())
                    .collect(),
            );
            states.sort_by(|a, b| a.0.total_cmp(&b.0));
            // Summed over the lower term's states and over polarisations, every m of the upper term is equally strong.
            let share = if m > 0 { 2.0 } else { 1.0 } / (2 * self.upper + 1) as f64;
            states.into_iter().map(move |(offset, state)| [offset, share * state[self.upper - m].powi(2)])
        };
        (0..=self.upper).flat_map(of_m).collect()
    }
}
