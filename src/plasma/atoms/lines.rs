//! The sorted list of all lines, from model atoms, bulk lists and the run file.

use super::species::Species;
use crate::numerics::sort_by_number;
use crate::plasma::settings::Line;
use crate::units::constants::{ANGSTROM, OSCILLATOR};

/// Which of a line's levels are populated below their Boltzmann value, by the dilution factor.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Diluted {
    #[default]
    Neither,
    Upper,
    Both,
}

/// What the strength of a line needs, in one place in memory.
#[derive(Clone, Copy, Default)]
pub struct LineRecord {
    /// (πe²/m_e c) g f λ times the element's atoms per gram, or the whole strength if prescribed.
    pub coefficient: f64,
    pub lower_energy: f64,
    pub gap: f64,
    /// The ion whose model atom has the line. It is `None` for a bulk or a prescribed line, which only scatters.
    pub ion: Option<u16>,
    /// The ion of a bulk line.
    pub bulk_ion: Option<u16>,
    /// The index among the ion's transitions.
    pub transition: u32,
    pub lower: u32,
    pub upper: u32,
    /// For a bulk line in solved gas, the populations of one state of its own levels over those of these two.
    pub within: [f32; 2],
    /// f, for the table of lines alone.
    pub oscillator_strength: f32,
    pub diluted: Diluted,
    /// Whether it is a bulk line whose wavelength is not known from measured levels.
    pub is_computed: bool,
}

impl LineRecord {
    /// The ion that absorbs. It is `None` for a prescribed line.
    #[inline]
    pub fn absorber(&self) -> Option<usize> {
        self.ion.or(self.bulk_ion).map(usize::from)
    }
}

impl Diluted {
    pub fn new(lower: u32, upper: u32, metastable: usize) -> Self {
        match (lower as usize >= metastable, upper as usize >= metastable) {
            (true, _) => Self::Both,
            (false, true) => Self::Upper,
            (false, false) => Self::Neither,
        }
    }

    /// The factor on the lower level, and that on the upper level relative to it.
    #[inline]
    pub fn factors(self, dilution: f64) -> (f64, f64) {
        match self {
            Self::Neither => (1.0, 1.0),
            Self::Upper => (1.0, dilution),
            Self::Both => (dilution, 1.0),
        }
    }
}

/// The wavelengths in ascending order and their records. Tells each transition of `species` its line.
pub fn sorted(
    species: &mut Species,
    prescribed: &[Line],
    bulk: Vec<(f64, LineRecord)>,
) -> (Vec<f64>, Vec<LineRecord>) {
    let mut all = bulk;
    for (number, ion) in (0..).zip(&species.ions) {
        for (line, transition) in ion.data.lines.iter().zip(&ion.transitions.between_levels) {
            let record = LineRecord {
                coefficient: transition.strength * ion.atoms_per_gram,
                lower_energy: ion.data.ends(line).0.energy,
                gap: transition.gap,
                ion: Some(number),
                transition: transition.index,
                lower: transition.lower,
                upper: transition.upper,
                oscillator_strength: (transition.strength
                    / (OSCILLATOR * ion.data.ends(line).0.weight * line.wavelength * ANGSTROM))
                    as f32,
                diluted: Diluted::new(transition.lower, transition.upper, ion.data.metastable),
                within: [1.0; 2],
                ..LineRecord::default()
            };
            all.push((line.wavelength, record));
        }
    }
    all.extend(prescribed.iter().map(|line| {
        let wavelength = line.wavelength.angstroms();
        let coefficient =
            OSCILLATOR * line.oscillator_strength * wavelength * ANGSTROM * line.absorbers_per_gram;
        let oscillator_strength = line.oscillator_strength as f32;
        (wavelength, LineRecord { coefficient, oscillator_strength, ..LineRecord::default() })
    }));
    sort_by_number(&mut all, |it| it.0);
    for (index, (_, record)) in (0..).zip(&all) {
        if let Some(ion) = record.ion {
            species.ions[usize::from(ion)].transitions.between_levels[record.transition as usize].line =
                Some(index);
        }
    }
    all.into_iter().unzip()
}
