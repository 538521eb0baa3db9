//! Elements, their ions, and the levels and lines of an ion.
//!
//! Energies are held as frequencies, E/h in Hz. The two limits below change the result.

use super::cross_section::CrossSection;
use super::energy::ANGSTROM_HERTZ;
use super::energy::HERTZ_PER_EV;
use crate::units::constants::{ANGSTROM, OSCILLATOR};

/// A decay slower than this, in 1/s, does not keep a level from being metastable.
pub(super) const ALLOWED_DECAY: f64 = 1e5;
/// The Einstein coefficient is A = (8π/λ²)(πe²/m_e c) gf/g_u, which is this times gf/(g_u λ²).
pub(crate) const DECAY: f64 = 8.0 * std::f64::consts::PI * OSCILLATOR;
/// The fine structure of a term spans at most this energy.
pub(super) const WIDEST_TERM: f64 = 0.35 * HERTZ_PER_EV;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Element {
    pub number: usize,
    pub symbol: String,
    /// The mean mass of an atom, g.
    pub mass: f64,
    /// Every stage, from the neutral atom to the bare nucleus.
    pub ions: Vec<Ion>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ion {
    /// Such as `C IV`.
    pub name: String,
    pub charge: usize,
    /// Infinite for a bare nucleus.
    pub ionisation: f64,
    /// In ascending order, from the ground state at zero.
    pub levels: Vec<Level>,
    pub lines: Vec<Transition>,
    /// Transitions that act in the rate equations, but that no packet meets.
    pub hidden: Vec<Transition>,
    /// With superlevels, the number of equal lines that each of those stands for. They share its optical depth.
    pub components: Vec<f64>,
    pub collisions: Vec<Collisions>,
    /// How many of the lowest levels, the ground state included, have no allowed decay.
    pub metastable: usize,
    /// The whole rate at which it is formed, cm³/s, from 10^3.5 K on in steps of 0.1 dex. If it is empty, fits hold.
    pub recombination: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Level {
    pub energy: f64,
    pub weight: f64,
    pub label: String,
    pub cross_section: CrossSection,
}

/// The quantum numbers n and l of an excited electron, and 2S + 1 of its term.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct OuterElectron {
    pub shell: usize,
    pub momentum: usize,
    pub multiplicity: usize,
}

impl OuterElectron {
    /// Whether they differ only by one unit of l, so that a passing electron turns one into the other.
    pub fn mixes_with(self, other: Self) -> bool {
        self.momentum.abs_diff(other.momentum) == 1 && self == Self { momentum: self.momentum, ..other }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Transition {
    pub lower: u32,
    pub upper: u32,
    /// In vacuum, Å.
    pub wavelength: f64,
    pub oscillator_strength: f64,
}

/// The collision strength between two terms, for each of which one level stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Collisions {
    pub lower: u32,
    pub upper: u32,
    pub strengths: Strengths,
}

/// Effective collision strengths from 10^3.5 K to 10⁶ K, in steps of half a decade.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Strengths(pub [f32; 6]);

impl Strengths {
    /// In K.
    pub const TEMPERATURES: [f64; 6] = [3162.3, 1e4, 31_623.0, 1e5, 316_230.0, 1e6];

    /// The fractional index of a temperature in K.
    pub fn place(temperature: f64) -> f64 {
        2.0 * temperature.log10() - 7.0
    }
}

impl Level {
    pub fn new(energy: f64, weight: f64, label: &str) -> Self {
        Self { energy, weight, label: label.into(), cross_section: CrossSection::Kramers }
    }

    /// That of a level of He I with a label such as `1s 4d 3D`.
    pub fn outer_electron(&self) -> Option<OuterElectron> {
        let [_, electron, term] = Vec::from_iter(self.label.split_whitespace())[..] else { return None };
        let (shell, letter) = electron.split_at_checked(electron.len() - 1)?;
        let multiplicity = term.chars().next()?.to_digit(10)? as usize;
        Some(OuterElectron { shell: shell.parse().ok()?, momentum: "spdfghi".find(letter)?, multiplicity })
    }
}

impl Ion {
    /// A line between two levels, at the wavelength that their energies give.
    pub(super) fn transition(&self, lower: u32, upper: u32, oscillator_strength: f64) -> Transition {
        let gap = self.levels[upper as usize].energy - self.levels[lower as usize].energy;
        Transition { lower, upper, wavelength: ANGSTROM_HERTZ / gap, oscillator_strength }
    }

    /// Whether the cross-section of its ground level is a sum over shells, the inner ones included.
    pub fn has_inner_shells(&self) -> bool {
        !self.levels[0].cross_section.shells().is_empty()
    }

    /// The lower and the upper level of a line.
    #[inline]
    pub fn ends(&self, line: &Transition) -> (&Level, &Level) {
        (&self.levels[line.lower as usize], &self.levels[line.upper as usize])
    }

    /// The Einstein coefficient A of a line, in 1/s.
    pub fn decay_rate(&self, line: &Transition) -> f64 {
        let (lower, upper) = self.ends(line);
        let wavelength = line.wavelength * ANGSTROM;
        DECAY * line.oscillator_strength * lower.weight / (upper.weight * wavelength * wavelength)
    }

    /// For each level, the lowest level of its term. The levels of a term share a label. Without labels,
    /// only the ground term is known.
    pub fn terms(&self) -> Vec<usize> {
        let first = |(index, level): (usize, &Level)| {
            if level.label.is_empty() && level.energy < WIDEST_TERM {
                return 0;
            }
            let near =
                self.levels[..index].partition_point(|other| other.energy < level.energy - WIDEST_TERM);
            (near..index)
                .find(|&other| !level.label.is_empty() && self.levels[other].label == level.label)
                .unwrap_or(index)
        };
        let mut terms: Vec<usize> = self.levels.iter().enumerate().map(first).collect();
        (0..terms.len()).for_each(|level| terms[level] = terms[terms[level]]);
        terms
    }

    /// Counts the metastable levels. A list may lack the decays of high levels, so only those
    /// below a quarter of the ionisation energy qualify.
    pub fn find_metastable(&mut self) {
        let allowed = self.lines.iter().filter(|line| self.decay_rate(line) > ALLOWED_DECAY);
        let first_decaying = allowed.map(|line| line.upper as usize).min();
        let low = self.levels.partition_point(|level| level.energy < 0.25 * self.ionisation);
        self.metastable = first_decaying.map_or(low, |first| first.min(low)).max(1);
    }
}

/// The spectroscopic name of an ion, such as `C IV` for a charge of 3.
pub(crate) fn ion_name(symbol: &str, charge: usize) -> String {
    const UNITS: [&str; 10] = ["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"];
    let stage = charge + 1;
    format!("{symbol} {}{}", "X".repeat(stage / 10), UNITS[stage % 10])
}
