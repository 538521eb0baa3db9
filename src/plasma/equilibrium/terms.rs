//! An ion as the rate equations see it: terms, whose levels keep their Boltzmann ratios.

use super::frequencies::{FrequencyGrid, FrequencyIndex};
use crate::atomic::effective_shell;
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::rates::collisions::CollisionStrength;
use crate::plasma::rates::edge::{Edge, PHOTON_FLUX};
use crate::plasma::rates::transitions::MOST_TERMS;

/// Recombination through the levels that the data lack enters the terms that are bound by at most this
/// many times the least binding energy. It changes the result.
const TOP_TERMS: f64 = 1.4;
/// The typical photon of a recombination has this multiple of the edge's frequency. It changes the result
/// only in porous winds.
const TYPICAL_PHOTON: f64 = 1.03;

/// How the radiation on the nodes ionises a term.
pub enum PhotoionisationWeights {
    /// It has no edge to the ground term of the next ion, and loses an electron as the ground term does.
    Borrowed,
    /// σ ∝ ν⁻³. It holds the first node, and the part of that above the edge in ν and in ln ν.
    Cubic(usize, [f64; 2]),
    /// The first node, and for each from there on (8π/c²) σ ν² Δν and the electron's energy.
    Shaped(usize, Vec<[f64; 2]>),
}

/// Levels of one LS term, which the rate equations treat as one state.
pub struct Term {
    /// Its lowest level, whose energy and edge it takes.
    pub level: usize,
    pub energy: f64,
    pub weight: f64,
    pub photoionisation: PhotoionisationWeights,
    /// The node that holds the photons of most recombinations to it.
    pub node: usize,
    /// Its fraction of the recombination through missing levels, and the two photons that undo that.
    pub top_up: Option<(f64, [FrequencyIndex; 2])>,
    /// The greatest strength of a line from it, per fraction of the element in one of its states.
    pub strongest: f64,
}

/// A line between two terms. Each pair has the lower one first.
pub struct Radiative {
    /// Its place among the lines of all ions.
    pub number: usize,
    pub terms: [usize; 2],
    pub levels: [usize; 2],
    pub gap: f64,
    /// g_u A.
    pub decay: f64,
    /// As in [`Term::strongest`].
    pub strength: f64,
    pub frequency: FrequencyIndex,
    /// Whether the line is in the spectrum.
    pub is_in_spectrum: bool,
}

/// The terms of one ion, with the lines and the collisions between them.
pub struct TermAtom {
    pub terms: Vec<Term>,
    /// For each level its term, or where its energy lies if it is not solved.
    pub of_level: Vec<Result<usize, FrequencyIndex>>,
    pub lines: Vec<Radiative>,
    pub pairs: Vec<([usize; 2], CollisionStrength)>,
    /// For each inner shell: its first node, its weights from there on, and the probabilities that it ejects
    /// more than one electron, more than two, and so on.
    pub inner_shells: Vec<(usize, Vec<f64>, Vec<f64>)>,
}

/// The first node above a `threshold`, and the weights of [`PhotoionisationWeights::Shaped`] for a
/// cross-section.
fn weights(grid: &FrequencyGrid, threshold: f64, section: impl Fn(f64) -> f64) -> (usize, Vec<[f64; 2]>) {
    let first = grid.bounds[1..].partition_point(|&bound| bound <= threshold);
    let weight = |ends: &[f64]| {
        let (low, high) = (ends[0].max(threshold), ends[1]);
        let middle = low.midpoint(high);
        [PHOTON_FLUX * section(middle) * middle * middle * (high - low), middle - threshold]
    };
    (first, grid.bounds[first..].windows(2).map(weight).collect())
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
    pub fn new(ion: &ModelIon, grid: &FrequencyGrid) -> Self {
        let (mut terms, mut of_level) = (Vec::<Term>::new(), Vec::new());
        for (level, first) in ion.transitions.term_of.iter().copied().enumerate() {
            let (data, edge) = (&ion.data.levels[level], &ion.edges[level]);
            if first == level && terms.len() < MOST_TERMS {
                terms.push(Term {
                    level,
                    energy: data.energy,
                    weight: 0.0,
                    photoionisation: photoionisation(grid, edge),
                    node: grid.node_at(TYPICAL_PHOTON * edge.frequency),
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
        let mut atom = Self { terms, of_level, lines: Vec::new(), pairs: Vec::new(), inner_shells };
        atom.add_transitions(ion, grid);
        atom.add_top_up(ion, grid);
        atom
    }

    /// The two terms that two levels belong to, the lower first, if both are solved and they differ.
    fn between(&self, [lower, upper]: [usize; 2]) -> Option<[usize; 2]> {
        let [lower, upper] = [self.of_level[lower].ok()?, self.of_level[upper].ok()?];
        (lower != upper).then_some([lower, upper])
    }

    fn add_transitions(&mut self, ion: &ModelIon, grid: &FrequencyGrid) {
        for transition in &ion.transitions.between_levels[..ion.transitions.radiative] {
            let (levels, gap) = ([transition.lower as usize, transition.upper as usize], transition.gap);
            let Some(terms) = self.between(levels) else { continue };
            let strength = transition.strength * ion.atoms_per_gram;
            let decay = ion.data.levels[levels[1]].weight * transition.decay;
            let frequency = grid.index(gap);
            let is_in_spectrum = (transition.index as usize) < ion.data.lines.len();
            self.lines.push(Radiative {
                number: 0,
                terms,
                levels,
                gap,
                decay,
                strength,
                frequency,
                is_in_spectrum,
            });
            self.terms[terms[0]].strongest = self.terms[terms[0]].strongest.max(strength);
        }
        let pairs = ion.transitions.between_terms.iter();
        self.pairs =
            pairs.filter_map(|(&levels, &strength)| Some((self.between(levels)?, strength))).collect();
    }

    /// An electron that recombines in a high shell emits one photon there, and another on its way down.
    fn add_top_up(&mut self, ion: &ModelIon, grid: &FrequencyGrid) {
        let binding = |term: &Term| {
            Some(&ion.edges[term.level]).filter(|edge| edge.exists()).map(|edge| edge.frequency)
        };
        let Some(least) = self.terms.iter().filter_map(binding).reduce(f64::min) else { return };
        let is_top = |term: &Term| binding(term).is_some_and(|binding| binding <= TOP_TERMS * least);
        let total: f64 = self.terms.iter().filter(|term| is_top(term)).map(|term| term.weight).sum();
        let shell = effective_shell(ion.data.charge, least);
        let captured = least * (shell / (shell + 1.0)).powi(2);
        for term in self.terms.iter_mut().filter(|term| is_top(term)) {
            let photons = [captured, ion.edges[term.level].frequency - captured];
            term.top_up = Some((term.weight / total, photons.map(|photon| grid.index(photon))));
        }
    }
}
