//! The model atom of every ion in a composition: its levels, transitions and photoionisation edges.

use std::ops::Range;

use crate::atomic::{CrossSection, Element, Ion, RYDBERG, RateFits, effective_shell};
use crate::numerics::parallel;
use crate::plasma::rates::collisions;
use crate::plasma::rates::edge::Edge;
use crate::plasma::rates::transitions::Transitions;

/// Recombination is counted up to this shell. It changes the result: the rest adds 0.1% at 10,000 K.
const LAST_SHELL: usize = 200;
/// The macro-atom's chain is summed for ions with at most this many levels. It changes only the cost,
/// which grows as their cube.
const MOST_SUMMED_LEVELS: usize = 100;

/// One stage of ionisation of an element, with all that its rates and opacities need.
#[derive(Clone)]
pub struct ModelIon {
    pub data: Ion,
    /// The atomic number.
    pub element: usize,
    /// Of the element, in all its stages.
    pub atoms_per_gram: f64,
    /// Of one atom, g.
    pub mass: f64,
    /// ln z², or 0 for an atom.
    pub ln_charge: f64,
    /// One for each level.
    pub edges: Vec<Edge>,
    /// The levels whose cross-section has a shape of its own.
    pub shaped: Vec<usize>,
    /// The levels whose cross-section falls as ν⁻³, with the frequencies of their edges.
    pub cubic: Vec<(usize, f64)>,
    /// How many of those are metastable.
    pub cubic_metastable: usize,
    /// The lowest edge of the metastable levels, and their Σ g σ at the edges.
    pub metastable_edges: (f64, f64),
    /// Hydrogenic shells that stand in for the levels that the data lack, with their weights.
    pub missing_shells: Vec<(f64, Edge)>,
    /// See [`collisions::lowering`].
    lowering: f64,
    /// See [`Species::with_earlier_rates`].
    pub has_earlier_rates: bool,
    pub transitions: Transitions,
    pub fits: RateFits,
    /// For each level, the transitions that touch it.
    pub touching: Vec<Vec<u32>>,
}

/// The ions of all elements that are present.
#[derive(Clone)]
pub struct Species {
    /// By element and then by charge, bare nuclei included.
    pub ions: Vec<ModelIon>,
    /// The ions of each element.
    pub elements: Vec<Range<usize>>,
    /// The ions that have a ground state to ionise.
    pub channels: Vec<usize>,
}

/// Where each of some consecutive parts with these `lengths` starts, and then where the last one ends.
pub fn offsets(lengths: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut starts = vec![0];
    lengths.for_each(|length| starts.push(starts[starts.len() - 1] + length));
    starts
}

impl Species {
    /// From elements and their atoms per gram.
    pub fn new(present: &[(&Element, f64)]) -> Self {
        let (mut stages, mut elements) = (Vec::new(), Vec::new());
        for &(element, atoms) in present {
            elements.push(stages.len()..stages.len() + element.ions.len());
            let next_weight =
                |ion: &Ion| element.ions.get(ion.charge + 1).map_or(0.0, |next| next.levels[0].weight);
            let fits = RateFits::of_element(element.number).into_iter();
            let ions = element.ions.iter().zip(fits.chain(std::iter::repeat_with(RateFits::default)));
            stages.extend(ions.map(|(ion, fits)| (ion, element, next_weight(ion), atoms, fits)));
        }
        let ions = parallel::map(&stages, |it| ModelIon::new(it.0, it.1, it.2, it.3, it.4.clone()));
        let channels = (0..ions.len()).filter(|&ion| ions[ion].edges[0].exists()).collect();
        Self { ions, elements, channels }
    }
}

impl ModelIon {
    fn new(ion: &Ion, element: &Element, next_weight: f64, atoms_per_gram: f64, fits: RateFits) -> Self {
        let edges: Vec<Edge> = (0..ion.levels.len()).map(|level| Edge::new(ion, level)).collect();
        let with_edge = (0..edges.len()).filter(|&level| edges[level].exists());
        let (shaped, cubic): (Vec<usize>, Vec<usize>) =
            with_edge.partition(|&level| edges[level].has_shape());
        let metastable = ion.levels.iter().zip(&edges).take(ion.metastable);
        let transitions = Transitions::new(ion);
        let mut touching = vec![Vec::new(); edges.len()];
        for (index, transition) in (0..).zip(&transitions.between_levels) {
            touching[transition.lower as usize].push(index);
            touching[transition.upper as usize].push(index);
        }
        Self {
            data: ion.clone(),
            element: element.number,
            atoms_per_gram,
            mass: element.mass,
            ln_charge: 2.0 * (ion.charge.max(1) as f64).ln(),
            shaped,
            cubic_metastable: cubic.partition_point(|&level| level < ion.metastable),
            cubic: cubic.into_iter().map(|level| (level, edges[level].frequency)).collect(),
            metastable_edges: (
                edges[ion.metastable - 1].frequency,
                metastable.map(|(level, edge)| level.weight * edge.cross_section).sum(),
            ),
            missing_shells: missing_shells(ion, &edges, next_weight),
            has_earlier_rates: false,
            lowering: collisions::lowering(ion.charge, &edges),
            edges,
            transitions,
            fits: fits.or_table_of(ion),
            touching,
        }
    }

    #[inline]
    pub fn is_summed(&self) -> bool {
        self.edges.len() <= MOST_SUMMED_LEVELS
    }

    /// As [`collisions::ionisation`], but by Voronov's (1997) fit for the ground term.
    pub fn collisional_ionisation(&self, level: usize, h_over_kt: f64) -> f64 {
        let fits = (self.transitions.term_of[level] == 0).then_some(&self.fits);
        let edge = &self.edges[level];
        let of_ground = fits.and_then(|fits| fits.ionisation(edge.frequency, h_over_kt));
        of_ground.unwrap_or_else(|| match self.has_earlier_rates {
            true => collisions::seaton_rate(edge, self.data.charge, h_over_kt),
            false => collisions::ionisation(edge, self.lowering, h_over_kt),
        })
    }

    /// The factor on a level's Boltzmann population: 1 if it is metastable, and otherwise W.
    #[inline]
    pub fn dilution_of(&self, level: usize, dilution: f64) -> f64 {
        if level < self.data.metastable { 1.0 } else { dilution }
    }

    /// The ν⁻³ edges from which the level sums cover all that are open: the first metastable one,
    /// and the first of the others.
    #[inline]
    pub fn open_cubic(&self, frequency: f64) -> impl Iterator<Item = usize> {
        let first = self.cubic.partition_point(|&(_, edge)| edge > frequency);
        let dilute = first.max(self.cubic_metastable);
        (first < dilute).then_some(first).into_iter().chain((dilute < self.cubic.len()).then_some(dilute))
    }

    /// Σ g G over the excited levels and the missing shells. See [`Edge::recombination_integral`].
    pub fn excited_recombination(&self, h_over_kt: f64) -> f64 {
        let excited = self.data.levels.iter().zip(&self.edges).skip(1);
        let listed = excited.map(|(level, edge)| level.weight * edge.recombination_integral(h_over_kt));
        listed.sum::<f64>() + self.missing_recombination(h_over_kt)
    }

    pub fn missing_recombination(&self, h_over_kt: f64) -> f64 {
        self.missing_shells.iter().map(|(weight, edge)| weight * edge.recombination_integral(h_over_kt)).sum()
    }
}

/// Each shell above that of the ground state has room for 2n² g₊ states. What the listed levels
/// leave empty is filled with hydrogenic states, and high shells are taken in groups.
fn missing_shells(ion: &Ion, edges: &[Edge], next_weight: f64) -> Vec<(f64, Edge)> {
    if !edges[0].exists() {
        return Vec::new();
    }
    let shell_of = |edge: &Edge| effective_shell(ion.charge, edge.frequency).round() as usize;
    let mut room: Vec<f64> = (0..=LAST_SHELL).map(|n| 2.0 * (n * n) as f64 * next_weight).collect();
    for (level, edge) in ion.levels.iter().zip(edges).filter(|(_, edge)| edge.exists()) {
        room[shell_of(edge)] -= level.weight;
    }
    let (mut shells, mut first) = (Vec::new(), shell_of(&edges[0]).max(1) + 1);
    while first <= LAST_SHELL {
        let last = (first + first / 6).min(LAST_SHELL);
        let weight: f64 = room[first..=last].iter().map(|room| room.max(0.0)).sum();
        let ratio = (ion.charge + 1) as f64 / (0.5 * (first + last) as f64);
        let ground_shell = CrossSection::Kramers.at(RYDBERG, RYDBERG, 0);
        let mut edge = Edge::inverse_cube(&CrossSection::Kramers, RYDBERG * ratio * ratio, ion.charge);
        edge.cross_section = ground_shell / (ratio * (ion.charge + 1) as f64);
        shells.extend((weight > 0.0).then_some((weight, edge)));
        first = last + 1;
    }
    shells
}
