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

/// Two levels that a line or collisions connect. The upper one decays at the rate A β + 8.629×10⁻⁶ n_e
/// Ω/(g_u √T), for the escape probability β and the effective collision strength Ω.
#[derive(Clone)]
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

#[derive(Clone)]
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

/// The terms of an ion, each of which goes by its lowest level, and the multiplets between them.
struct Multiplets<'a> {
    ion: &'a Ion,
    term_of: Vec<usize>,
    members: BTreeMap<usize, Vec<usize>>,
    /// Σ gf, for every pair of terms that has a line or is solved.
    sums: BTreeMap<[usize; 2], f64>,
}

impl<'a> Multiplets<'a> {
    fn new(ion: &'a Ion) -> Self {
        let (term_of, mut members) = (ion.terms(), BTreeMap::<usize, Vec<usize>>::new());
        term_of.iter().enumerate().for_each(|(level, &term)| members.entry(term).or_default().push(level));
        let solved: Vec<usize> = members.keys().copied().take(MOST_TERMS).collect();
        let pairs = solved.iter().flat_map(|&upper| solved.iter().map(move |&lower| [lower, upper]));
        let sums = pairs.filter(|[lower, upper]| lower < upper).map(|terms| (terms, 0.0)).collect();
        let mut all = Self { ion, term_of, members, sums };
        for line in ion.lines.iter().chain(&ion.hidden) {
            *all.sums.entry(all.terms([line.lower, line.upper])).or_default() += gf(ion, line);
        }
        all
    }

    /// The terms of two levels, the lower first.
    fn terms(&self, levels: [u32; 2]) -> [usize; 2] {
        let [first, second] = levels.map(|level| self.term_of[level as usize]);
        [first.min(second), first.max(second)]
    }

    fn weight(&self, term: usize) -> f64 {
        self.members[&term].iter().map(|&level| self.ion.levels[level].weight).sum()
    }

    /// Σ gf of a multiplet, unless it is forbidden.
    fn allowed(&self, terms: &[usize; 2]) -> Option<&f64> {
        self.sums.get(terms).filter(|gf| !is_forbidden(**gf, self.weight(terms[0])))
    }

    /// Those of the data, and estimates for the rest.
    fn collision_strengths(&self) -> BTreeMap<[usize; 2], CollisionStrength> {
        let estimated = self.sums.iter().filter_map(|(&terms, &gf)| {
            Some((terms, CollisionStrength::estimated(self.ion, terms, terms.map(|at| self.weight(at)), gf)?))
        });
        let known = self.ion.collisions.iter();
        let known =
            known.map(|it| (self.terms([it.lower, it.upper]), CollisionStrength::Tabulated(it.strengths)));
        estimated.chain(known).filter(|(terms, _)| terms[0] != terms[1]).collect()
    }
}

fn gf(ion: &Ion, line: &Transition) -> f64 {
    ion.ends(line).0.weight * line.oscillator_strength
}

impl Transitions {
    /// The levels of two terms share their collision strength by gf if the multiplet is allowed, and
    /// otherwise by their weights.
    pub fn new(ion: &Ion) -> Self {
        let (multiplets, mut between_levels) = (Multiplets::new(ion), Vec::new());
        let (between_terms, term_of) = (multiplets.collision_strengths(), multiplets.term_of.clone());
        let mut add = |[lower, upper]: [usize; 2], [decay, strength]: [f64; 2], collisions| {
            let gap = ion.levels[upper].energy - ion.levels[lower].energy;
            let [index, lower, upper] = [between_levels.len(), lower, upper].map(|at| at as u32);
            between_levels.push(BoundBound {
                index,
                lower,
                upper,
                line: None,
                gap,
                decay,
                strength,
                collisions,
            });
        };
        let mut decays = vec![false; ion.levels.len()];
        for (index, line) in ion.lines.iter().chain(&ion.hidden).enumerate() {
            let (levels, gf) = ([line.lower as usize, line.upper as usize], gf(ion, line));
            let terms = multiplets.terms([line.lower, line.upper]);
            let collisions = match between_terms.get(&terms) {
                Some(whole) => multiplets.allowed(&terms).map(|sum| whole.times(gf / sum)),
                None => CollisionStrength::estimated(ion, levels, levels.map(|at| ion.levels[at].weight), gf),
            };
            let strength =
                OSCILLATOR * gf * line.wavelength * ANGSTROM / ion.components.get(index).unwrap_or(&1.0);
            add(levels, [ion.decay_rate(line), strength], collisions);
            decays[terms[1]] |= terms[0] != terms[1];
        }
        let lacks_decay = |level: &usize| term_of[*level] >= ion.metastable && !decays[term_of[*level]];
        let unlisted: Vec<usize> = (1..ion.levels.len()).filter(lacks_decay).collect();
        unlisted.iter().for_each(|&level| add([0, level], [UNLISTED_DECAY, 0.0], None));
        let radiative = ion.lines.len() + ion.hidden.len() + unlisted.len();
        for (terms, whole) in between_terms.iter().filter(|(terms, _)| multiplets.allowed(terms).is_none()) {
            let [lower, upper] = terms.map(|term| &multiplets.members[&term]);
            let weights = multiplets.weight(terms[0]) * multiplets.weight(terms[1]);
            for (&first, &second) in lower.iter().flat_map(|low| upper.iter().map(move |high| (low, high))) {
                let fraction = ion.levels[first].weight * ion.levels[second].weight / weights;
                add([first.min(second), first.max(second)], [0.0; 2], Some(whole.times(fraction)));
            }
        }
        Self { term_of, between_terms, between_levels, radiative }
    }
}
