//! An ion as the rate equations see it: terms, whose levels keep their Boltzmann ratios.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use super::frequencies::{FrequencyGrid, FrequencyIndex};
use crate::atomic::{RYDBERG, RateFits, Strengths, Transition, effective_shell};
use crate::plasma::atoms::edge::{Edge, PHOTON_FLUX};
use crate::plasma::atoms::species::{FORBIDDEN, FORBIDDEN_COLLISIONS, ModelIon};
use crate::units::constants::{ANGSTROM, OSCILLATOR};

/// The cost grows as the cube of the terms. Levels beyond this many follow the light from the ground state.
pub const MOST_TERMS: usize = 60;
/// A high term without a listed decay is given one to the ground state at this rate, 1/s.
const UNLISTED_DECAY: f64 = 1e8;
/// Recombination through the levels that the data lack enters the terms that are bound by at most this
/// many times the least binding energy.
const TOP_TERMS: f64 = 1.4;
/// A line's gap is below this share of its lower term's binding energy if it stays within a shell.
const SAME_SHELL: f64 = 0.3;
/// A forbidden transition to another shell has at most this collision strength, unless the data give one.
const DISTANT_COLLISIONS: f64 = 0.1;

/// How the light on the nodes ionises a term.
pub enum PhotoionisationWeights {
    /// It has no edge to the ground term of the next ion, and loses an electron as the ground term does.
    Borrowed,
    /// σ ∝ ν⁻³. It holds the first node, and the part of that above the edge in ν and in ln ν.
    Cubic(usize, [f64; 2]),
    /// The first node, and for each from there on (8π/c²) σ ν² Δν and the electron's energy.
    Shaped(usize, Vec<[f64; 2]>),
}

pub struct Term {
    /// Its lowest level, whose energy and edge it takes.
    pub level: usize,
    pub energy: f64,
    pub weight: f64,
    pub photoionisation: PhotoionisationWeights,
    /// The node that holds the photons of most recombinations to it.
    pub node: usize,
    /// Its share of the recombination through missing levels, and the two photons that undo that.
    pub top_up: Option<(f64, [FrequencyIndex; 2])>,
    /// The greatest strength of a line from it, per share of the element in one of its states.
    pub strongest: f64,
}

pub struct Radiative {
    pub terms: [usize; 2],
    pub levels: [usize; 2],
    pub gap: f64,
    /// g_u A.
    pub decay: f64,
    /// As in [`Term::strongest`].
    pub strength: f64,
    pub frequency: FrequencyIndex,
    /// Whether its light is in the spectrum.
    pub is_in_spectrum: bool,
}

pub struct Collisional {
    pub terms: [usize; 2],
    pub tabulated: Option<Strengths>,
    /// Otherwise van Regemorter's strength over its Gaunt factor, the least that factor is, and the least Ω.
    pub dipole: f64,
    pub least_gaunt: f64,
    pub least: f64,
}

pub struct TermAtom {
    pub terms: Vec<Term>,
    /// For each level its term, or where its energy lies if it is not solved.
    pub of_level: Vec<Result<usize, FrequencyIndex>>,
    pub lines: Vec<Radiative>,
    pub pairs: Vec<Collisional>,
    pub fits: RateFits,
    /// For each inner shell: its first node, its weights from there on, and the chances that it ejects
    /// more than one electron, more than two, and so on.
    pub inner_shells: Vec<(usize, Vec<f64>, Vec<f64>)>,
}

/// The first node above a `threshold`, and the weights of [`PhotoionisationWeights::Shaped`] for a cross-section.
fn weights(grid: &FrequencyGrid, threshold: f64, section: impl Fn(f64) -> f64) -> (usize, Vec<[f64; 2]>) {
    let first = grid.bounds[1..].partition_point(|&bound| bound <= threshold);
    let weight = |ends: &[f64]| {
        let (low, high) = (ends[0].max(threshold), ends[1]);
        let middle = low.midpoint(high);
        [PHOTON_FLUX * section(middle) * middle * middle * (high - low), middle - threshold]
    };
    (first, grid.bounds[first..].windows(2).map(weight).collect())
}

/// Van Regemorter's collision strength over its Gaunt factor.
fn dipole_strength(gf: f64, gap: f64) -> f64 {
    8.0 * PI / 3f64.sqrt() * gf * RYDBERG / gap.max(1.0)
}

fn photoionisation(grid: &FrequencyGrid, edge: &Edge) -> PhotoionisationWeights {
    let node = grid.node_at(edge.frequency);
    if !edge.exists() {
        PhotoionisationWeights::Borrowed
    } else if edge.has_shape() {
        let (first, weights) =
            weights(grid, edge.frequency, |at| edge.scale() * edge.shape(at.ln()) / at.powi(3));
        PhotoionisationWeights::Shaped(first, weights)
    } else {
        let top = grid.bounds[node + 1].max(edge.frequency);
        PhotoionisationWeights::Cubic(node, [top - edge.frequency, (top / edge.frequency).ln()])
    }
}

impl TermAtom {
    pub fn new(ion: &ModelIon, fits: RateFits, grid: &FrequencyGrid) -> Self {
        let (mut terms, mut of_level) = (Vec::<Term>::new(), Vec::new());
        for (level, first) in ion.data.terms().into_iter().enumerate() {
            let (data, edge) = (&ion.data.levels[level], &ion.edges[level]);
            if first == level && terms.len() < MOST_TERMS {
                terms.push(Term {
                    level,
                    energy: data.energy,
                    weight: 0.0,
                    photoionisation: photoionisation(grid, edge),
                    node: grid.node_at(1.03 * edge.frequency),
                    top_up: None,
                    strongest: 0.0,
                });
            }
            let term = terms.binary_search_by_key(&first, |term| term.level);
            term.iter().for_each(|&term| terms[term].weight += data.weight);
            of_level.push(term.map_err(|_| grid.index(data.energy)));
        }
        let inner = ion.data.levels[0].cross_section.shells().iter().filter(|shell| shell.ejected.len() > 1);
        let inner_shells = inner.map(|shell| {
            let (first, weights) = weights(grid, shell.edge, |at| shell.at(at));
            let beyond = (1..shell.ejected.len()).map(|count| shell.ejected[count..].iter().sum());
            (first, weights.into_iter().map(|weight| weight[0]).collect(), beyond.collect())
        });
        let inner_shells = inner_shells.collect();
        let mut atom = Self { terms, of_level, lines: Vec::new(), pairs: Vec::new(), fits, inner_shells };
        atom.add_transitions(ion, grid);
        atom.add_top_up(ion, grid);
        atom
    }

    /// The two terms that two levels belong to, the lower first, if both are solved and they differ.
    fn between(&self, lower: u32, upper: u32) -> Option<[usize; 2]> {
        let [lower, upper] = [self.of_level[lower as usize].ok()?, self.of_level[upper as usize].ok()?];
        (lower != upper).then_some([lower, upper])
    }

    fn add_transitions(&mut self, ion: &ModelIon, grid: &FrequencyGrid) {
        let (data, mut dipoles) = (&ion.data, BTreeMap::<[usize; 2], f64>::new());
        let all =
            data.lines.iter().map(|line| (line, true)).chain(data.hidden.iter().map(|line| (line, false)));
        for (line @ &Transition { lower, upper, .. }, is_in_spectrum) in all {
            let Some(terms) = self.between(lower, upper) else { continue };
            let (low, high) = data.ends(line);
            let (gap, gf) = (high.energy - low.energy, low.weight * line.oscillator_strength);
            let strength = OSCILLATOR * gf * line.wavelength * ANGSTROM * ion.atoms_per_gram;
            let (levels, decay) = ([lower as usize, upper as usize], high.weight * data.decay_rate(line));
            self.lines.push(Radiative {
                terms,
                levels,
                gap,
                decay,
                strength,
                frequency: grid.index(gap),
                is_in_spectrum,
            });
            self.terms[terms[0]].strongest = self.terms[terms[0]].strongest.max(strength);
            let key = [terms[0].min(terms[1]), terms[0].max(terms[1])];
            *dipoles.entry(key).or_default() += dipole_strength(gf, gap);
        }
        let known = data
            .collisions
            .iter()
            .filter_map(|known| Some((self.between(known.lower, known.upper)?, known.strengths)));
        let tables: BTreeMap<[usize; 2], Strengths> = known.collect();
        for (upper, high) in self.terms.iter().enumerate().skip(1) {
            if high.level >= data.metastable && !self.lines.iter().any(|line| line.terms[1] == upper) {
                let (gap, decay) = (high.energy, UNLISTED_DECAY * high.weight);
                let (terms, levels, frequency) = ([0, upper], [0, high.level], grid.index(gap));
                self.lines.push(Radiative {
                    terms,
                    levels,
                    gap,
                    decay,
                    strength: 0.0,
                    frequency,
                    is_in_spectrum: false,
                });
            }
            for (lower, low) in self.terms[..upper].iter().enumerate() {
                let terms = [lower, upper];
                let (tabulated, dipole) =
                    (tables.get(&terms).copied(), dipoles.get(&terms).copied().unwrap_or(0.0));
                let is_near = high.energy - low.energy < SAME_SHELL * (data.ionisation - low.energy);
                let least_gaunt = match (data.charge, is_near) {
                    (0, _) => 0.0,
                    (_, true) => 0.7,
                    (_, false) => 0.2,
                };
                let is_forbidden = dipole < dipole_strength(FORBIDDEN * low.weight, high.energy - low.energy);
                let least = match (low.level < data.metastable && is_forbidden, is_near) {
                    (true, true) => FORBIDDEN_COLLISIONS * low.weight * high.weight,
                    (true, false) => {
                        (FORBIDDEN_COLLISIONS * low.weight * high.weight).min(DISTANT_COLLISIONS)
                    }
                    (false, _) => 0.0,
                };
                if tabulated.is_some() || dipole + least > 0.0 {
                    self.pairs.push(Collisional { terms, tabulated, dipole, least_gaunt, least });
                }
            }
        }
    }

    /// An electron that is caught in a high shell emits one photon there, and another on its way down.
    fn add_top_up(&mut self, ion: &ModelIon, grid: &FrequencyGrid) {
        let binding = |term: &Term| {
            Some(&ion.edges[term.level]).filter(|edge| edge.exists()).map(|edge| edge.frequency)
        };
        let Some(least) = self.terms.iter().filter_map(binding).reduce(f64::min) else { return };
        let is_top = |term: &Term| binding(term).is_some_and(|binding| binding <= TOP_TERMS * least);
        let total: f64 = self.terms.iter().filter(|term| is_top(term)).map(|term| term.weight).sum();
        let shell = effective_shell(ion.data.charge, least);
        let caught = least * (shell / (shell + 1.0)).powi(2);
        for term in self.terms.iter_mut().filter(|term| is_top(term)) {
            let photons = [caught, ion.edges[term.level].frequency - caught];
            term.top_up = Some((term.weight / total, photons.map(|photon| grid.index(photon))));
        }
    }
}
