//! The continuum's opacity and emissivity on the nodes of the frequency grid.
//!
//! They come from the weights that give the bound-free rates, so every photon that the gas absorbs or emits on a node
//! is one in the rate equations.

use std::iter::zip;

use super::equations::{CellSolution, Equations};
use super::inputs::LocalGas;
use super::rates::{GREATEST_BINDING, within_terms};
use super::terms::PhotoionisationWeights;
use crate::plasma::atoms::gaunt::Gaunt;
use crate::plasma::opacity::continuum::ABSENT_FRACTION;
use crate::plasma::populations::cell::FREE_FREE;
use crate::plasma::rates::edge::{PHOTON_FLUX, h_over_kt, saha_volume};
use crate::units::constants::THOMSON;

/// An inverted continuum keeps this fraction of the opacity that it would have in LTE. It changes the result there.
const LEAST_OPACITY: f64 = 0.01;

/// The absorption net of stimulated emission, from the sums over the actual and over the LTE populations.
fn net_absorption([actual, in_lte]: [f64; 2], boltzmann: f64) -> f64 {
    (actual - in_lte * boltzmann).max(LEAST_OPACITY * actual * (1.0 - boltzmann))
}

/// Per gram. The absorption is net of stimulated emission, and the emission is in occupation numbers, so their ratio
/// is 1/(e^(hν/kT) − 1) in LTE.
pub struct NodeContinuum {
    pub absorption: Vec<f64>,
    pub emission: Vec<f64>,
    pub electron: f64,
    /// e^(−hν/kT).
    pub boltzmann: Vec<f64>,
}

impl Equations {
    /// For each term of an ion: its atoms per gram, and those that it would have in LTE with the next stage.
    pub fn term_populations(&self, number: usize, state: &CellSolution) -> Vec<[f64; 2]> {
        let (atom, ion) = (&self.atoms[number], &self.setup.species.ions[number]);
        let (h_over_kt, mut weights) = (h_over_kt(state.temperature), vec![0.0; atom.terms.len()]);
        for ((term, level), factor) in
            zip(&atom.of_level, &ion.data.levels).zip(within_terms(atom, ion, h_over_kt))
        {
            term.iter().for_each(|&term| weights[term] += ion.atoms_per_gram * level.weight * factor);
        }
        let parents = state.ground(number + 1) * state.electrons * saha_volume(h_over_kt);
        let terms = zip(&atom.terms, &state.terms[self.span(number)]).zip(weights);
        let populations = terms.map(|((term, excitation), weight)| {
            let binding = (ion.edges[term.level].frequency * h_over_kt).min(GREATEST_BINDING);
            [weight * state.ground(number) * excitation, weight * parents * binding.exp()]
        });
        populations.collect()
    }

    /// The mean cross-section on a node that a weight of [`PhotoionisationWeights::Shaped`] stands for.
    pub fn cross_section(&self, node: usize, weight: f64) -> f64 {
        weight / (PHOTON_FLUX * self.grid.middles[node].powi(2) * self.grid.width(node))
    }

    /// The continuum of a state whose ions are complete.
    pub fn continuum(&self, gas: &LocalGas, state: &CellSolution) -> NodeContinuum {
        let (grid, species, h_over_kt) = (&self.grid, &self.setup.species, h_over_kt(state.temperature));
        let nodes = grid.middles.len();
        // Sums over both kinds of population: of the weights on each node, and of σν³ of the edges that open below it.
        let (mut weighted, mut opening) = (vec![[0.0; 2]; nodes], vec![[0.0; 2]; nodes + 1]);
        let add = |sum: &mut [f64; 2], atoms: [f64; 2], factor: f64| {
            *sum = [sum[0] + atoms[0] * factor, sum[1] + atoms[1] * factor];
        };
        let is_present =
            |&&ion: &&usize| state.fractions[ion].max(state.fractions[ion + 1]) > ABSENT_FRACTION.into();
        for &number in species.channels.iter().filter(is_present) {
            for (term, atoms) in zip(&self.atoms[number].terms, self.term_populations(number, state)) {
                match &term.photoionisation {
                    PhotoionisationWeights::Borrowed => {}
                    PhotoionisationWeights::Shaped(first, weights) => {
                        zip(&mut weighted[*first..], weights)
                            .for_each(|(sum, weight)| add(sum, atoms, weight[0]));
                    }
                    &PhotoionisationWeights::Cubic(node, [above, _]) => {
                        let scale = species.ions[number].edges[term.level].scale();
                        let open = (above / grid.width(node)).min(1.0);
                        add(&mut opening[node], atoms, scale * open);
                        add(&mut opening[node + 1], atoms, scale * (1.0 - open));
                    }
                }
            }
        }
        let charges = self.charges(state);
        let (gaunt, mut cubic) = (Gaunt::new(charges, h_over_kt), [0.0; 2]);
        let free_free = FREE_FREE * state.electrons * charges[0] / state.temperature.sqrt();
        let boltzmann = Vec::from_iter(grid.middles.iter().map(|at| (-at * h_over_kt).exp()));
        let on_node = |(node, at): (usize, &f64)| {
            add(&mut cubic, opening[node], 1.0);
            let free_free = free_free * gaunt.at(at * h_over_kt);
            let [absorbing, emitting] = [0, 1].map(|kind| {
                self.cross_section(node, weighted[node][kind]) + (cubic[kind] + free_free) / at.powi(3)
            });
            (net_absorption([absorbing, emitting], boltzmann[node]), emitting * boltzmann[node])
        };
        let (absorption, emission) = grid.middles.iter().enumerate().map(on_node).unzip();
        NodeContinuum { absorption, emission, electron: THOMSON * state.electrons / gas.density, boltzmann }
    }
}
