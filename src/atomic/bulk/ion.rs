//! The levels and the bulk lines of one ion.

use std::collections::BTreeMap;

use crate::atomic::ion::Ion;

/// Ions by their atomic number and charge.
pub(super) type BulkIons = BTreeMap<(usize, usize), BulkIon>;

#[derive(Clone, Copy)]
pub(crate) struct BulkLevel {
    /// Above the ground state, E/h in Hz.
    pub energy: f64,
    pub weight: f64,
    /// Whether its energy is known to be from a measurement, and so gives its lines their true wavelengths.
    pub is_measured: bool,
}

/// Its wavelength follows from the energies of its levels.
#[derive(Clone, Copy)]
pub(crate) struct BulkLine {
    pub lower: u32,
    pub upper: u32,
    /// The absorption oscillator strength, times the weight of the lower level.
    pub gf: f32,
}

#[derive(Default)]
pub(crate) struct BulkIon {
    pub levels: Vec<BulkLevel>,
    pub lines: Vec<BulkLine>,
}

impl BulkIon {
    pub(super) fn of_model_atom(ion: &Ion) -> Self {
        let levels = ion.levels.iter().map(|level| BulkLevel {
            energy: level.energy,
            weight: level.weight,
            is_measured: true,
        });
        let lines = ion.lines.iter().map(|line| BulkLine {
            lower: line.lower,
            upper: line.upper,
            gf: (ion.ends(line).0.weight * line.oscillator_strength) as f32,
        });
        Self { levels: levels.collect(), lines: lines.collect() }
    }
}
