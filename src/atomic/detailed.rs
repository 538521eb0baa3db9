//! The model atoms of `data/nlte/`, laid over the smaller built-in ones.

use super::builtin::{self, ion_of, number, rows};
use super::cross_section::{CrossSection, Shell};
use super::energy::HERTZ_PER_EV;
use super::ion::{Collisions, Element, Ion, Level, Strengths};
use super::rates::numbers;
use super::shell_collisions;
use crate::units::constants::LIGHT_SPEED;

/// Two sources give one level to within this energy, Hz. It changes the result, by the levels that it matches.
const SAME_LEVEL: f64 = 50.0 * LIGHT_SPEED;
/// The two-photon decay of hydrogen's 2s level, 1/s. It grows as Z⁶.
const TWO_PHOTON: f64 = 8.229;
/// The decays to the ground state of He I 2³S, 2¹S (by two photons) and 2³P, 1/s.
const HELIUM_DECAYS: [f64; 3] = [1.27e-4, 51.0, 59.2];
/// The lines of C II whose f in the smaller atom is off by over 35%, by their levels and with that f.
pub(crate) const CORRECTED_LINES: [(u32, u32, f64); 4] =
    [(0, 10, 0.004073), (1, 10, 0.006133), (7, 16, 0.0273), (7, 17, 0.06472)];

fn same_ion(first: &[&str], second: &[&str]) -> bool {
    first[..2] == second[..2]
}

fn add_slow_decay(ion: &mut Ion, upper: u32, rate: f64) {
    let strength = rate / ion.decay_rate(&ion.transition(0, upper, 1.0));
    ion.hidden.push(ion.transition(0, upper, strength));
}

fn add_shells(ion: &mut Ion, rows: &[Vec<&str>]) {
    let shell = |(index, row): (usize, &Vec<&str>)| Shell {
        edge: if index + 1 == rows.len() { 0.0 } else { number(row[2]) * HERTZ_PER_EV },
        momentum: number(row[3]),
        fit: numbers(row[4]).try_into().unwrap_or([f64::NAN; 5]),
        ejected: numbers(row[5]),
    };
    let ground = ion.levels[0].cross_section.clone();
    let outer = matches!(ground, CrossSection::Verner(_)).then(|| Box::new(ground));
    let section = CrossSection::Shells { outer, shells: rows.iter().enumerate().map(shell).collect() };
    for (term, level) in ion.terms().into_iter().zip(&mut ion.levels) {
        if term == 0 {
            level.cross_section = section.clone();
        }
    }
}

pub(super) fn add_shells_of_table(elements: &mut [Element], table: &str) {
    for rows in Vec::from_iter(rows(table)).chunk_by(|a, b| same_ion(a, b)) {
        add_shells(ion_of(elements, &rows[0]), rows);
    }
}

fn replace_levels(ion: &mut Ion, rows: &[Vec<&str>]) {
    let level = |row: &Vec<&str>| {
        let mut level = Level::new(number(row[2]) * LIGHT_SPEED, number(row[3]), row[5]);
        let is_fitted = |old: &&Level| {
            matches!(old.cross_section, CrossSection::PowerLaw { .. })
                && (old.energy - level.energy).abs() < SAME_LEVEL
        };
        level.cross_section = match row[4] {
            "ground" => ion.levels[0].cross_section.clone(),
            "configuration" => {
                CrossSection::Shifted(Box::new(ion.levels[0].cross_section.clone()), level.energy)
            }
            "outer" => ion
                .levels
                .iter()
                .find(is_fitted)
                .map_or(CrossSection::Kramers, |old| old.cross_section.clone()),
            _ => CrossSection::None,
        };
        level
    };
    ion.levels = rows.iter().map(level).collect();
    ion.lines.clear();
}

/// Gives an ion the collision strengths of a `larger` model of it, between the terms that both have.
fn borrow_collisions(ion: &mut Ion, larger: &Ion) {
    let terms = larger.terms();
    let term_of = |level: &Level| {
        let distance = |other: usize| (larger.levels[other].energy - level.energy).abs();
        let nearest = (0..terms.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b)))?;
        (distance(nearest) < SAME_LEVEL).then(|| terms[nearest])
    };
    let own: Vec<Option<usize>> = ion.levels.iter().map(term_of).collect();
    let twin = |level: u32| Some(own.iter().position(|&term| term == Some(terms[level as usize]))? as u32);
    let shared = |known: &Collisions| {
        Some(Collisions { lower: twin(known.lower)?, upper: twin(known.upper)?, ..*known })
    };
    ion.collisions = larger.collisions.iter().filter_map(shared).collect();
}

/// The smaller built-in atoms, with the collision strengths of these and their f for [`CORRECTED_LINES`].
pub(super) fn small_atoms() -> Vec<Element> {
    let (mut elements, larger) = (builtin::model_atoms(), model_atoms());
    for line in &mut elements[5].ions[1].lines {
        if CORRECTED_LINES.contains(&(line.lower, line.upper, line.oscillator_strength))
            && let Some(better) =
                larger[5].ions[1].lines.iter().find(|other| (other.wavelength - line.wavelength).abs() < 0.02)
        {
            line.oscillator_strength = better.oscillator_strength;
        }
    }
    for (element, larger) in elements.iter_mut().zip(larger) {
        element.ions.iter_mut().zip(&larger.ions).for_each(|(ion, larger)| borrow_collisions(ion, larger));
    }
    elements
}

/// The elements from hydrogen to zinc with their inner shells, and with the `levels` and `lines` of two
/// tables.
pub(crate) fn atoms_of_tables(levels: &str, lines: &str) -> Vec<Element> {
    let mut elements = builtin::model_atoms();
    add_shells_of_table(&mut elements, include_str!("../../data/nlte/shells.csv"));
    let levels: Vec<_> = rows(levels).collect();
    for rows in levels.chunk_by(|a, b| same_ion(a, b)) {
        replace_levels(ion_of(&mut elements, &rows[0]), rows);
    }
    for row in rows(lines) {
        let ion = ion_of(&mut elements, &row);
        let line = ion.transition(number(row[2]) as u32, number(row[3]) as u32, number(row[4]));
        // A line between levels of computed energy would show at the wrong wavelength.
        if row[5] == "1" { &mut ion.lines } else { &mut ion.hidden }.push(line);
    }
    elements
}

/// The elements from hydrogen to zinc, with the levels, lines and collisions of those that have them.
pub(super) fn model_atoms() -> Vec<Element> {
    let mut elements = atoms_of_tables(
        include_str!("../../data/nlte/levels.csv"),
        include_str!("../../data/nlte/lines.csv"),
    );
    for row in rows(include_str!("../../data/nlte/collisions.csv")) {
        let strengths = Strengths(std::array::from_fn(|at| number(row[4 + at]) as f32));
        let (lower, upper) = (number(row[2]) as u32, number(row[3]) as u32);
        ion_of(&mut elements, &row).collisions.push(Collisions { lower, upper, strengths });
    }
    shell_collisions::add_between_shells(&mut elements[0].ions[0]);
    shell_collisions::add_between_shells(&mut elements[1].ions[1]);
    shell_collisions::add_within_shells(&mut elements[1].ions[0]);
    // A quarter of the second shell is in 2s.
    add_slow_decay(&mut elements[0].ions[0], 1, TWO_PHOTON / 4.0);
    add_slow_decay(&mut elements[1].ions[1], 1, 64.0 * TWO_PHOTON / 4.0);
    (1..).zip(HELIUM_DECAYS).for_each(|(level, rate)| add_slow_decay(&mut elements[1].ions[0], level, rate));
    elements.iter_mut().flat_map(|element| &mut element.ions).for_each(Ion::find_metastable);
    elements
}
