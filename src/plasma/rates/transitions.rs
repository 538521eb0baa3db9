//! The bound-bound transitions of an ion, between its terms and between its levels.
//!
//! The constants change the result.

use std::collections::BTreeMap;

use super::collisions::{CollisionStrength, is_forbidden};
use crate::atomic::{Ion, Transition};
use crate::units::constants::{ANGSTROM, OSCILLATOR};

/// The cost of the rate equations grows as the cube of the terms, so they hold only this many. Higher
/// terms have only the collisions that go with their lines.
pub const MOST_TERMS: usize = 60;
/// A high term without a listed decay is given one to the ground state at this rate, 1/s.
const UNLISTED_DECAY: f64 = 1e8;

/// Two levels that a line or collisions connect.
pub struct BoundBound {
    /// The place among the transitions of its ion.
    pub index: u32,
    pub lower: u32,
    pub upper: u32,
    /// The index in the list of all lines, if it is a line that packets meet.
    pub line: Option<u32>,
    pub gap: f64,
    /// The Einstein coefficient A.
    pub decay: f64,
    /// (πe²/m_e c) g_l f λ.
    pub strength: f64,
    /// Its part of the collision strength of its two terms.
    pub collisions: Option<CollisionStrength>,
}

impl BoundBound {
    /// The effective collision strength Ω at h/kT, whose `place` in the tables is given.
    pub fn collision_strength(&self, h_over_kt: f64, place: f64) -> f64 {
        self.collisions.map_or(0.0, |strength| strength.at(self.gap * h_over_kt, place))
    }
}

pub struct Transitions {
    /// For each level, the lowest level of its term.
    pub term_of: Vec<usize>,
    /// By the lowest levels of the two terms.
    pub between_terms: BTreeMap<[usize; 2], CollisionStrength>,
    /// The lines of the spectrum in the order of the data, then the other decays, then the rest.
    pub between_levels: Vec<BoundBound>,
    /// How many of those are radiative.
    pub radiative: usize,
}

impl Transitions {
    /// The levels of two terms share their collision strength by gf if the multiplet is allowed, and
    /// otherwise by their weights.
    pub fn new(ion: &Ion) -> Self {
        let (term_of, mut members) = (ion.terms(), BTreeMap::<usize, Vec<usize>>::new());
        term_of.iter().enumerate().for_each(|(level, &term)| members.entry(term).or_default().push(level));
        let weight = |term: usize| members[&term].iter().map(|&level| ion.levels[level].weight).sum::<f64>();
        let terms_of = |lower: u32, upper: u32| {
            let [first, second] = [lower, upper].map(|level| term_of[level as usize]);
            [first.min(second), first.max(second)]
        };
        let (lines, gf) = (
            || ion.lines.iter().chain(&ion.hidden),
            |line: &Transition| ion.ends(line).0.weight * line.oscillator_strength,
        );
        let solved: Vec<usize> = members.keys().copied().take(MOST_TERMS).collect();
        let pairs = solved.iter().flat_map(|&upper| solved.iter().map(move |&lower| [lower, upper]));
        let pairs = pairs.filter(|[lower, upper]| lower < upper);
        let mut multiplets: BTreeMap<[usize; 2], f64> = pairs.map(|terms| (terms, 0.0)).collect();
        lines().for_each(|line| *multiplets.entry(terms_of(line.lower, line.upper)).or_default() += gf(line));
        let estimated =
            multiplets.iter().filter(|(terms, _)| terms[0] != terms[1]).filter_map(|(&terms, &gf)| {
                Some((terms, CollisionStrength::estimated(ion, terms, terms.map(weight), gf)?))
            });
        let tabulated = ion
            .collisions
            .iter()
            .map(|it| (terms_of(it.lower, it.upper), CollisionStrength::Tabulated(it.strengths)));
        let between_terms: BTreeMap<_, _> =
            estimated.chain(tabulated.filter(|(terms, _)| terms[0] != terms[1])).collect();
        let allowed =
            |terms: &[usize; 2]| multiplets.get(terms).filter(|gf| !is_forbidden(**gf, weight(terms[0])));

        let mut between_levels = Vec::new();
        let mut add = |[lower, upper]: [usize; 2], [decay, strength]: [f64; 2], collisions| {
            let index = between_levels.len() as u32;
            let gap = ion.levels[upper].energy - ion.levels[lower].energy;
            let [lower, upper] = [lower as u32, upper as u32];
            let added = BoundBound { index, lower, upper, line: None, gap, decay, strength, collisions };
            between_levels.push(added);
        };
        let mut decays = vec![false; ion.levels.len()];
        for line in lines() {
            let levels = [line.lower as usize, line.upper as usize];
            let terms = terms_of(line.lower, line.upper);
            let weights = levels.map(|at| ion.levels[at].weight);
            let collisions = match between_terms.get(&terms) {
                Some(whole) => allowed(&terms).map(|sum| whole.times(gf(line) / sum)),
                None => CollisionStrength::estimated(ion, levels, weights, gf(line)),
            };
            let strength = OSCILLATOR * gf(line) * line.wavelength * ANGSTROM;
            add(levels, [ion.decay_rate(line), strength], collisions);
            decays[terms[1]] |= terms[0] != terms[1];
        }
        let undecayed = |level: &usize| term_of[*level] >= ion.metastable && !decays[term_of[*level]];
        let unlisted = (1..ion.levels.len())
            .filter(undecayed)
            .inspect(|&level| add([0, level], [UNLISTED_DECAY, 0.0], None));
        let radiative = lines().count() + unlisted.count();
        for (terms, whole) in between_terms.iter().filter(|(terms, _)| allowed(terms).is_none()) {
            let [lower, upper] = terms.map(|term| &members[&term]);
            for (&first, &second) in lower.iter().flat_map(|low| upper.iter().map(move |high| (low, high))) {
                let fraction = ion.levels[first].weight * ion.levels[second].weight
                    / (weight(terms[0]) * weight(terms[1]));
                add([first.min(second), first.max(second)], [0.0; 2], Some(whole.times(fraction)));
            }
        }
        Self { term_of, between_terms, between_levels, radiative }
    }
}
