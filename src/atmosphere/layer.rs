//! The gas at one depth point.

use super::atoms::AtmosphereAtoms;
use super::structure::Structure;
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::equilibrium::equations::{CellSolution, Equations};
use crate::plasma::equilibrium::frequencies::FrequencyIndex;
use crate::plasma::equilibrium::inputs::{LocalGas, LocalRadiation};
use crate::plasma::equilibrium::solver::MINOR;
use crate::plasma::populations::levels::unstimulated;
use crate::plasma::rates::edge::{h_over_kt, saha_volume};

/// Its temperature and its populations. With clumps, they are those in a clump.
pub(crate) struct Layer {
    pub gas: LocalGas,
    pub solution: CellSolution,
    /// For each ion and level, the population of one state over that of one state of the ground level.
    levels: Vec<Vec<f64>>,
}

/// Radiation in equilibrium with the gas, for the levels that the rate equations leave out.
struct BlackBody<'a> {
    middles: &'a [f64],
    h_over_kt: f64,
}

impl LocalRadiation for BlackBody<'_> {
    fn occupations(&self) -> &[f64] {
        &[]
    }

    fn occupation(&self, at: FrequencyIndex) -> f64 {
        ((self.middles[at.node] + at.offset) * self.h_over_kt).exp_m1().recip()
    }

    fn line_transfer(&self, at: FrequencyIndex, _: f64) -> [f64; 2] {
        [1.0, self.occupation(at)]
    }
}

impl Layer {
    /// With the populations of these [`CellSolution::logarithms`].
    pub(super) fn new(
        equations: &Equations,
        structure: &Structure,
        depth: usize,
        temperature: f64,
        logarithms: &[f64],
    ) -> Self {
        let gas = LocalGas {
            cell: 0,
            density: structure.density[depth] * structure.clumping[depth],
            line_column: 0.0,
            divergence: structure.gradient[depth] + 2.0 * structure.speed[depth] / structure.radius[depth],
            keeps_temperature: true,
        };
        Self::of_gas(equations, gas, temperature, logarithms)
    }

    pub(super) fn of_gas(equations: &Equations, gas: LocalGas, temperature: f64, logarithms: &[f64]) -> Self {
        let mut solution = equations.of_logarithms(&gas, temperature, logarithms);
        let radiation = BlackBody { middles: &equations.grid.middles, h_over_kt: h_over_kt(temperature) };
        let levels = equations.levels(&gas, &radiation, &mut solution);
        Self { gas, solution, levels }
    }

    pub fn temperature(&self) -> f64 {
        self.solution.temperature
    }

    /// How much a change of each of its [`CellSolution::logarithms`] matters.
    pub(super) fn importance(&self, atoms: &AtmosphereAtoms) -> Vec<f64> {
        let (equations, ions, fractions) =
            (&atoms.equations, &atoms.species().ions, &self.solution.fractions);
        let mut weights = vec![0.0; ions.len() + equations.terms()];
        for (number, ion) in ions.iter().enumerate().filter(|(_, ion)| ion.data.ionisation.is_finite()) {
            let of_metal =
                |fraction: f64| if fraction > 1e-3 { 0.2 * (10.0 * fraction).min(1.0) } else { 0.0 };
            let [step, terms] = match ion.element {
                1 | 2 => [1.0, 0.3],
                _ => [
                    of_metal(fractions[number].min(fractions[number + 1])),
                    0.1 * of_metal(fractions[number]),
                ],
            };
            weights[number] = step;
            weights[ions.len()..][equations.span(number)].fill(terms);
        }
        weights
    }

    /// The fraction of its element in one state of a level.
    pub fn population(&self, ion: usize, level: usize) -> f64 {
        self.solution.ground(ion) * self.levels[ion][level]
    }

    /// The atoms per cm³ in a level of the ion `number`, and those over their LTE value beside the next stage.
    pub fn level(&self, ion: &ModelIon, number: usize, level: usize) -> (f64, Option<f64>) {
        let (own, h_over_kt) = (self.population(number, level), h_over_kt(self.temperature()));
        let parents = self.solution.ground(number + 1) * self.solution.electrons * saha_volume(h_over_kt);
        let departure = own / parents * (-ion.edges[level].frequency * h_over_kt).exp();
        let atoms = self.gas.density * ion.atoms_per_gram * ion.data.levels[level].weight * own;
        let is_iterated = self.solution.fractions[number].max(self.solution.fractions[number + 1]) > MINOR;
        (atoms, Some(departure).filter(|departure| is_iterated && departure.is_finite() && *departure > 0.0))
    }

    /// For a line between two levels: the population of the lower one net of stimulated emission, and the source
    /// function as an occupation number.
    pub(super) fn line(&self, ion: usize, levels: [usize; 2]) -> [f64; 2] {
        let [lower, upper] = levels.map(|level| self.levels[ion][level]);
        let net = lower * unstimulated(lower, upper);
        [self.solution.ground(ion) * net, upper / net]
    }
}
