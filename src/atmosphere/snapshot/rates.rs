//! One step of the rate equations of each cluster, in its present radiation.

use std::cell::OnceCell;

use super::lines::LineRates;
use super::solution::{SolvedSnapshot, Unknowns};
use crate::atmosphere::layer::Layer;
use crate::atmosphere::rates::{LayerRadiation, LayerStep};
use crate::atmosphere::transfer::continuum::NodeField;
use crate::numerics::parallel;
use crate::plasma::equilibrium::continuum::NodeContinuum;
use crate::plasma::equilibrium::solver::SolverBuffers;

/// The longest step in ln T. It changes only the path of the iteration.
const LONGEST_STEP: f64 = 0.2;

/// The gas that the unknowns of the clusters stand for.
pub struct ClusterGas {
    pub layers: Vec<Layer>,
    pub continua: Vec<NodeContinuum>,
}

impl ClusterGas {
    pub fn new(snapshot: &SolvedSnapshot) -> Self {
        let equations = &snapshot.placement.sphere.atoms.equations;
        let layers = parallel::map_indices(snapshot.unknowns.len(), |index| snapshot.layer(index, None));
        Self {
            continua: parallel::map(&layers, |layer| equations.continuum(&layer.gas, &layer.solution)),
            layers,
        }
    }
}

pub struct RateEquations<'a> {
    pub snapshot: &'a SolvedSnapshot,
    pub lines: &'a LineRates<'a>,
    pub gas: &'a ClusterGas,
    pub fields: &'a [Vec<NodeField>],
}

impl RateEquations<'_> {
    /// The `mode` is that of [`LayerStep::new`].
    fn step(&self, index: usize, mode: (f64, bool), buffers: &mut SolverBuffers) -> LayerStep {
        let (cluster, layer, field) =
            (&self.snapshot.clusters.all[index], &self.gas.layers[index], &self.fields[index][..]);
        let (equations, known) =
            (&self.snapshot.placement.sphere.atoms.equations, vec![OnceCell::new(); self.lines.count()]);
        let pair = |number: usize| {
            Some(*known[number].get_or_init(|| self.lines.pair((cluster, layer, field), number)))
        };
        let radiation =
            LayerRadiation::new(equations, (layer, &self.gas.continua[index], cluster.density), field, &pair);
        LayerStep::new(&radiation, equations, layer, mode, buffers)
    }

    /// The step in ln T that thermal balance asks for at each depth point of the sphere.
    pub fn imbalances(&self) -> Vec<f64> {
        let of_depth =
            |buffers: &mut SolverBuffers, depth: usize| self.step(depth, (0.0, false), buffers).of_balance;
        parallel::map_with(self.snapshot.placement.sonic + 1, SolverBuffers::default, of_depth)
    }

    /// The next unknowns of a cluster. Where the sphere is in radiative equilibrium, the cluster has its temperature.
    pub fn next(
        &self,
        index: usize,
        imbalances: &[f64],
        is_first: bool,
        buffers: &mut SolverBuffers,
    ) -> Unknowns {
        let (sphere, depth) = (&self.snapshot.placement.sphere, self.snapshot.clusters.all[index].depth);
        let Some((&from, old)) = self.snapshot.unknowns[index].split_last() else { return Vec::new() };
        let (step, weight) =
            (self.step(index, (0.0, is_first), buffers), sphere.state.equilibrium_weights[depth]);
        let of_balance = step.of_balance - if weight > 0.0 { imbalances[depth] } else { 0.0 };
        let rise =
            (1.0 - weight) * of_balance + weight * (sphere.state.layers[depth].temperature().ln() - from);
        let to = (from + rise.clamp(-LONGEST_STEP, LONGEST_STEP))
            .max(sphere.state.least_temperature(&sphere.star).ln());
        [step.populations(&sphere.atoms.equations, old, [from, to]), vec![to]].concat()
    }

    /// How its leading unknowns change at a fixed temperature.
    pub fn response(&self, index: usize, buffers: &mut SolverBuffers) -> Vec<f32> {
        let Some((&temperature, old)) = self.snapshot.unknowns[index].split_last() else { return Vec::new() };
        let equations = &self.snapshot.placement.sphere.atoms.equations;
        let new = self.step(index, (1.0, false), buffers).populations(equations, old, [temperature; 2]);
        self.snapshot
            .leading
            .iter()
            .map(|&at| new.get(at).map_or(0.0, |new| (new - old[at]) as f32))
            .collect()
    }
}
