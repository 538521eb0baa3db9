//! The bulk lines of a composition, as records in the list of all lines.
//!
//! They only scatter. Their lower levels take their populations from the model atom of their ion.

use std::collections::HashSet;

use super::lines::{Diluted, LineRecord};
use super::species::Species;
use crate::atomic::{ANGSTROM_HERTZ, BulkLines};
use crate::units::constants::{LIGHT_SPEED, OSCILLATOR};

/// The wavelength and the record of each, except those that a model atom has among its own lines.
pub fn records(species: &Species, lists: &BulkLines) -> Vec<(f64, LineRecord)> {
    let mut all = Vec::new();
    for (number, ion) in (0..).zip(&species.ions).filter(|(_, ion)| ion.element > 2) {
        let Some(listed) = lists.of_ion(ion.element, ion.data.charge) else { continue };
        let places = listed.places_in(&ion.data);
        let own = HashSet::<_>::from_iter(ion.data.lines.iter().map(|line| [line.lower, line.upper]));
        for line in &listed.lines {
            let [lower, upper] = [line.lower, line.upper].map(|level| places[level as usize]);
            if lower.excess + upper.excess == 0.0 && own.contains(&[lower.index, upper.index]) {
                continue;
            }
            let (ends, gap) =
                ([line.lower, line.upper].map(|level| listed.levels[level as usize]), listed.frequency(line));
            let record = LineRecord {
                coefficient: OSCILLATOR * f64::from(line.gf) * LIGHT_SPEED / gap * ion.atoms_per_gram,
                lower_energy: ion.data.levels[lower.index as usize].energy + lower.excess,
                gap,
                bulk_ion: Some(number),
                lower: lower.index,
                upper: upper.index,
                within: [lower.boltzmann as f32, upper.boltzmann as f32],
                oscillator_strength: line.gf / ends[0].weight as f32,
                diluted: Diluted::new(lower.index, upper.index, ion.data.metastable),
                is_computed: !(ends[0].is_measured && ends[1].is_measured),
                ..LineRecord::default()
            };
            all.push((ANGSTROM_HERTZ / gap, record));
        }
    }
    all
}
