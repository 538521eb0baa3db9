//! One step of the accelerated Λ iteration: the rate equations of a layer in the solved radiation field.
//!
//! The constants change only the path of the iteration.

use super::layer::Layer;
use super::lines::occupation_at;
use super::transfer::continuum::NodeField;
use crate::numerics::algebra::{minus, scaled};
use crate::plasma::equilibrium::continuum::NodeContinuum;
use crate::plasma::equilibrium::equations::Equations;
use crate::plasma::equilibrium::frequencies::{FrequencyGrid, FrequencyIndex};
use crate::plasma::equilibrium::inputs::{LocalRadiation, SelfShielding, ShieldedRange};
use crate::plasma::equilibrium::solver::{Solver, SolverBuffers};
use crate::plasma::equilibrium::terms::{PhotoionisationWeights, Radiative};

/// A ground term's own emission is taken out of the rates on the nodes where it absorbs more than this fraction of it
/// on the spot.
const LEAST_ABSORBED: f64 = 0.01;
/// The step in ln T by which the response of the rate equations is measured.
const PROBING_STEP: f64 = 0.01;
/// The heating over the cooling is taken to fall with T at least as this power.
const LEAST_THERMAL_SLOPE: f64 = 0.3;
/// The longest step in the logarithm of a population.
const LONGEST_STEP: f64 = 3.0;

/// The pair of [`LocalRadiation::line_transfer`] for the line of a number, unless that is optically thin.
type SolvedLines<'a> = &'a dyn Fn(usize) -> Option<[f64; 2]>;

/// The radiation at one depth, with the diagonal of the Λ operator for lines and ground continua.
pub(super) struct LayerRadiation<'a> {
    grid: &'a FrequencyGrid,
    occupations: Vec<f64>,
    lines: SolvedLines<'a>,
    shielding: Vec<Option<SelfShielding>>,
}

impl<'a> LayerRadiation<'a> {
    /// `density` is the mean one, and the `field` is that of this layer's `continuum`.
    pub fn new(
        equations: &'a Equations,
        (layer, continuum, density): (&Layer, &NodeContinuum, f64),
        field: &[NodeField],
        lines: SolvedLines<'a>,
    ) -> Self {
        let shielding = |ion: usize| {
            let ground = &equations.atoms[ion].terms[0];
            let PhotoionisationWeights::Shaped(first, weights) = &ground.photoionisation else { return None };
            let per_atom = |node: usize| {
                density * field[node].response * equations.cross_section(node, weights[node - first][0])
            };
            let atoms = equations.setup.species.ions[ion].atoms_per_gram * layer.solution.fractions[ion];
            // The first node may hold only a sliver of the continuum.
            (*first..field.len().min(first + 2)).find(|&node| atoms * per_atom(node) > LEAST_ABSORBED)?;
            let [absorbing, emitting] = equations.term_populations(ion, &layer.solution)[0];
            let range = |node: usize| {
                let (mean, emitting) = (field[node].mean, emitting * continuum.boltzmann[node]);
                // As many photons leave the ionisations as the recombinations, so the solution is not changed.
                let down_over_up = emitting * (1.0 + mean) / (absorbing * mean);
                let absorbed = (per_atom(node) * (absorbing - emitting)).min(down_over_up.recip());
                let foreign = (1.0 - absorbed * down_over_up).max(0.0);
                (absorbed > LEAST_ABSORBED && mean > 0.0).then_some(ShieldedRange {
                    nodes: node..node + 1,
                    absorbed,
                    foreign,
                })
            };
            let ranges = (*first..field.len()).filter_map(range).collect();
            Some(SelfShielding { ground: layer.solution.ground(ion), ranges })
        };
        let occupations = field.iter().map(|node| node.mean).collect();
        Self {
            grid: &equations.grid,
            occupations,
            lines,
            shielding: (0..equations.atoms.len()).map(shielding).collect(),
        }
    }
}

/// What the rate equations of a layer give. Populations are the logarithms of a `CellSolution`.
pub(super) struct LayerStep {
    populations: Vec<f64>,
    /// Their derivatives by ln T in the same radiation, and the step in ln T that thermal balance asks for.
    slopes: Vec<f64>,
    pub of_balance: f64,
    /// That of radiative equilibrium in the layer's temperature.
    weight: f64,
    /// The first step may be of any length, and also solves the ions that are too rare to matter.
    is_first: bool,
}

impl LayerStep {
    pub fn new(
        radiation: &LayerRadiation,
        equations: &Equations,
        layer: &Layer,
        (weight, is_first): (f64, bool),
        buffers: &mut SolverBuffers,
    ) -> Self {
        let mut solved = |ln_step: f64| {
            let mut state = layer.solution.clone();
            state.temperature *= ln_step.exp();
            let heating =
                Solver { equations, gas: &layer.gas, radiation, buffers }.step(&mut state, is_first);
            (state.logarithms(), heating)
        };
        let (populations, heating) = solved(0.0);
        if weight == 1.0 {
            return Self {
                slopes: vec![0.0; populations.len()],
                populations,
                of_balance: 0.0,
                weight,
                is_first,
            };
        }
        let (warmer, less_heating) = solved(PROBING_STEP);
        let slopes = scaled(PROBING_STEP.recip(), &minus(&warmer, &populations));
        let fall = ((heating - less_heating) / PROBING_STEP).max(LEAST_THERMAL_SLOPE);
        Self { populations, slopes, of_balance: heating / fall, weight, is_first }
    }

    /// The populations that follow the `old` ones, when ln T goes from the first of two values to the second.
    ///
    /// In radiative equilibrium the radiation follows the temperature, and so the departure coefficients stay.
    pub fn populations(&self, equations: &Equations, old: &[f64], [from, to]: [f64; 2]) -> Vec<f64> {
        let of_lte = minus(&equations.lte_logarithms(to.exp()), &equations.lte_logarithms(from.exp()));
        let limit = if self.is_first { f64::INFINITY } else { LONGEST_STEP };
        let new = |(at, old): (usize, &f64)| {
            let of_temperature =
                self.weight * of_lte[at] + (1.0 - self.weight) * self.slopes[at] * (to - from);
            old + (self.populations[at] - old).clamp(-limit, limit) + of_temperature
        };
        old.iter().enumerate().map(new).collect()
    }
}

impl LocalRadiation for LayerRadiation<'_> {
    fn occupations(&self) -> &[f64] {
        &self.occupations
    }

    fn occupation(&self, at: FrequencyIndex) -> f64 {
        occupation_at(self.grid, at, self.occupations[at.node])
    }

    fn line_transfer(&self, at: FrequencyIndex, _: f64) -> [f64; 2] {
        [1.0, self.occupation(at)]
    }

    fn transfer_in(&self, line: &Radiative, strength: f64) -> [f64; 2] {
        (self.lines)(line.number).unwrap_or_else(|| self.line_transfer(line.frequency, strength))
    }

    fn is_emitted_on_nodes(&self) -> bool {
        true
    }

    fn self_shielding(&self, ion: usize) -> Option<&SelfShielding> {
        self.shielding[ion].as_ref()
    }
}
