//! The model atoms of a blanketed run: those of its atomic data, and superlevels for every other ion with bulk lines.

use super::lists::BulkLines;
use crate::atomic::builtin::{ground_states, ion_of, number, rows};
use crate::atomic::detailed::add_shells_of_table;
use crate::atomic::ion::Element;

/// The elements from hydrogen to zinc, each ion with its ground level, its inner shells and any table of its
/// recombination.
fn without_levels() -> Vec<Element> {
    let mut elements = ground_states();
    for table in
        [include_str!("../../../data/nlte/shells.csv"), include_str!("../../../data/bulk/shells.csv")]
    {
        add_shells_of_table(&mut elements, table);
    }
    for row in rows(include_str!("../../../data/bulk/recombination.csv")) {
        ion_of(&mut elements, &row).recombination = row[2].split_whitespace().map(number).collect();
    }
    elements
}

impl BulkLines {
    /// The `own` elements of some atomic data, and the further ones of these lists.
    pub(in crate::atomic) fn model_atoms(&self, own: &[Element]) -> Vec<Element> {
        let has_lines = |element: &&Element| element.ions.iter().any(|ion| !ion.lines.is_empty());
        let complete = |bare: Element| {
            let given = own.iter().find(|element| element.number == bare.number);
            if bare.number <= 2 || !self.has_element(bare.number) {
                return given.cloned();
            }
            let mut element = given.filter(has_lines).cloned().unwrap_or(bare.clone());
            for (ion, bare) in element.ions.iter_mut().zip(bare.ions) {
                ion.recombination = bare.recombination;
                if let Some(listed) = self.of_ion(element.number, ion.charge).filter(|_| ion.lines.is_empty())
                {
                    listed.replace_levels_of(ion);
                }
            }
            Some(element)
        };
        without_levels().into_iter().filter_map(complete).collect()
    }
}
