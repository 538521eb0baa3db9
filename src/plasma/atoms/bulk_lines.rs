//! The bulk lines of a composition, as records in the list of all lines.
//!
//! They only scatter. Their lower levels take their populations from the model atom of their ion.

use super::lines::{Diluted, LineRecord};
use super::species::Species;
use crate::atomic::{ANGSTROM_HERTZ, BulkLines};
use crate::error::Result;
use crate::machine::check_memory;
use crate::units::constants::{LIGHT_SPEED, OSCILLATOR};

/// The most that a line takes, with its majorants, in the copies of the plasma that a run holds at one time.
const BYTES_PER_LINE: f64 = 500.0;

/// The wavelength and the record of each, except those that a model atom has among its own lines.
pub fn records(species: &Species, lists: &BulkLines) -> Result<Vec<(f64, LineRecord)>> {
    let listed = species.ions.iter().filter_map(|ion| lists.of_ion(ion.element, ion.data.charge));
    let count: usize = listed.map(|ion| ion.lines.len()).sum();
    check_memory(
        BYTES_PER_LINE * count as f64,
        "the bulk lines in a wind",
        "leave the weakest out of their lists",
    )?;
    let mut all = Vec::with_capacity(count);
    for (number, ion) in (0..).zip(&species.ions).filter(|(_, ion)| ion.element > 2) {
        let Some(listed) = lists.of_ion(ion.element, ion.data.charge) else { continue };
        let places = listed.places_in(&ion.data);
        let is_in_atom = listed.in_model_atom(&ion.data, &places);
        for line in listed.lines.iter().filter(|line| !is_in_atom(line)) {
            let [lower, upper] = [line.lower, line.upper].map(|level| places[level as usize]);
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
    Ok(all)
}
