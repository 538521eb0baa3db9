//! The merging of the high lines of H I and He II into the continuum (Däppen, Anderson & Mihalas 1987).
//!
//! What the lines lose to the dissolution of their upper levels, the continuum gains below its edge. So do the lines
//! that the model atom lacks.

use crate::atmosphere::layer::Layer;
use crate::atmosphere::stark::microfield::occupation_probability;
use crate::atomic::effective_shell;
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::equilibrium::continuum::NodeContinuum;
use crate::plasma::equilibrium::equations::Equations;

/// Nothing is dissolved up to so many shells above the lower level. There the lines' own wings hold what an
/// extrapolated edge would add. It changes the result.
const INTACT_SHELLS: f64 = 6.0;

/// The series of lines from one level of a hydrogenic ion.
pub(super) struct LineSeries {
    charge: usize,
    edge: f64,
    /// The shell half-way between the last one of the model atom and the next.
    limit: f64,
    electrons: f64,
    /// The occupation probability of the last intact shell.
    intact: f64,
}

impl LineSeries {
    /// `None` for any ion but H I and He II.
    pub fn new(ion: &ModelIon, level: usize, electrons: f64) -> Option<Self> {
        let (charge, edge) = (ion.data.charge, ion.edges[level].frequency);
        (ion.element <= 2 && charge + 1 == ion.element && ion.edges[level].exists()).then_some(())?;
        let limit = effective_shell(charge, ion.edges.iter().rfind(|edge| edge.exists())?.frequency) + 0.5;
        let intact = occupation_probability(
            effective_shell(charge, edge) + INTACT_SHELLS,
            ion.element as f64,
            electrons,
        );
        Some(Self { charge, edge, limit, electrons, intact })
    }

    /// The dissolved fraction of the upper states that a frequency below the edge reaches.
    pub fn dissolved(&self, frequency: f64) -> f64 {
        let shell = effective_shell(self.charge, self.edge - frequency);
        if shell >= self.limit {
            return 1.0;
        }
        (1.0 - occupation_probability(shell, (self.charge + 1) as f64, self.electrons) / self.intact).max(0.0)
    }
}

/// Adds the pseudo-continua of a layer to its `continuum` on the grid of these `equations`.
pub(super) fn add_pseudo_continua(equations: &Equations, layer: &Layer, continuum: &mut NodeContinuum) {
    let grid = &equations.grid;
    for (number, ion) in
        equations.setup.species.ions.iter().enumerate().filter(|(_, ion)| ion.element == ion.data.charge + 1)
    {
        for (term, [absorbing, emitting]) in
            equations.atoms[number].terms.iter().zip(equations.term_populations(number, &layer.solution))
        {
            let Some(series) = LineSeries::new(ion, term.level, layer.solution.electrons) else { continue };
            for node in (0..grid.bounds[..grid.middles.len()].partition_point(|&low| low < series.edge)).rev()
            {
                let below = ((series.edge - grid.bounds[node]) / grid.width(node)).min(1.0);
                let frequency = grid.bounds[node] + 0.5 * below * grid.width(node);
                let section =
                    below * series.dissolved(frequency) * ion.edges[term.level].scale() / frequency.powi(3);
                if section == 0.0 {
                    break;
                }
                // The upper states are bound, and near a high level they depart from LTE as much as it does.
                continuum.absorption[node] += absorbing * section * (1.0 - continuum.boltzmann[node]);
                continuum.emission[node] += emitting * section * continuum.boltzmann[node];
            }
        }
    }
}
