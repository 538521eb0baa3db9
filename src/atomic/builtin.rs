//! The tables of `data/`, embedded in the library.

use super::cross_section::{CrossSection, MEGABARN};
use super::energy::HERTZ_PER_EV;
use super::ion::{Element, Ion, Level, ion_name};
use crate::units::constants::{ATOMIC_MASS, LIGHT_SPEED};

pub(super) fn rows(table: &str) -> impl Iterator<Item = Vec<&str>> {
    table.lines().skip(1).map(|row| row.split(',').collect())
}

pub(super) fn number(field: &str) -> f64 {
    field.parse().unwrap_or(f64::NAN)
}

/// The ion that the first two fields of a row name.
pub(super) fn ion_of<'a>(elements: &'a mut [Element], row: &[&str]) -> &'a mut Ion {
    &mut elements[number(row[0]) as usize - 1].ions[number(row[1]) as usize]
}

/// The elements from hydrogen to zinc, each ion with its ground state alone.
pub(crate) fn ground_states() -> Vec<Element> {
    let element = |row: Vec<&str>| {
        let bare = |charge| Ion {
            name: ion_name(row[1], charge),
            charge,
            ionisation: f64::INFINITY,
            levels: vec![Level::new(0.0, 1.0, "")],
            lines: Vec::new(),
            hidden: Vec::new(),
            components: Vec::new(),
            collisions: Vec::new(),
            metastable: 1,
            recombination: Vec::new(),
        };
        let z = number(row[0]) as usize;
        let mass = number(row[2]) * ATOMIC_MASS;
        Element { number: z, symbol: row[1].into(), mass, ions: (0..=z).map(bare).collect() }
    };
    let mut elements: Vec<Element> = rows(include_str!("../../data/elements.csv")).map(element).collect();
    for row in rows(include_str!("../../data/ions.csv")) {
        let ion = ion_of(&mut elements, &row);
        ion.ionisation = number(row[2]) * HERTZ_PER_EV;
        ion.levels[0].weight = number(row[3]);
        if !row[4].is_empty() {
            ion.levels[0].cross_section = CrossSection::Verner(std::array::from_fn(|i| number(row[4 + i])));
        }
    }
    elements
}

/// The elements from hydrogen to zinc, with the levels and lines of those that have them.
pub(super) fn model_atoms() -> Vec<Element> {
    let mut elements = ground_states();
    for row in rows(include_str!("../../data/levels.csv")) {
        let ion = ion_of(&mut elements, &row);
        let mut level = Level::new(number(row[2]) * LIGHT_SPEED, number(row[3]), row[6]);
        if !row[4].is_empty() {
            let (at_edge, slope) = (number(row[4]) * MEGABARN, number(row[5]));
            level.cross_section = CrossSection::PowerLaw { at_edge, slope };
        } else if level.label == ion.levels[0].label && !level.label.is_empty() {
            // The fine-structure levels of the ground term share its cross-section.
            level.cross_section = ion.levels[0].cross_section.clone();
        }
        if level.energy == 0.0 { ion.levels[0].label = level.label } else { ion.levels.push(level) }
    }
    for row in rows(include_str!("../../data/lines.csv")) {
        let ion = ion_of(&mut elements, &row);
        let (lower, upper) = (number(row[2]) as u32, number(row[3]) as u32);
        ion.lines.push(ion.transition(lower, upper, number(row[4])));
    }
    elements.iter_mut().flat_map(|element| &mut element.ions).for_each(Ion::find_metastable);
    elements
}
