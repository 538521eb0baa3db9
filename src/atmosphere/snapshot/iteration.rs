//! The accelerated Λ iteration of the clusters, which starts from the populations of the sphere.
//!
//! The constants change only its path.

use std::sync::Arc;

use super::clusters::Clusters;
use super::continuum::{ClusterContinuum, ContinuumRays, SETS};
use super::lines::LineRates;
use super::placement::Placement;
use crate::atmosphere::layer::Layer;
use crate::atmosphere::rates::{LayerRadiation, LayerStep};
use crate::atmosphere::solver::{AtmosphereChange, Convergence, ModelAtmosphere, TEMPERATURE_IMPORTANCE};
use crate::atmosphere::temperature::LONGEST_TEMPERATURE_STEP;
use crate::atmosphere::transfer::continuum::NodeField;
use crate::error::Result;
use crate::model::Wind;
use crate::numerics::algebra::{max_norm, minus};
use crate::numerics::{Anderson, Processes, parallel};
use crate::plasma::equilibrium::continuum::NodeContinuum;
use crate::plasma::equilibrium::solver::SolverBuffers;
use crate::transport::Seed;

/// The iterations before the acceleration starts, those that it remembers, and the most that it adds to a weighted unknown.
const PLAIN_ITERATIONS: usize = 3;
const MEMORY: usize = 10;
const LONGEST_CORRECTION: f64 = 0.5;

/// How the rays of a snapshot are drawn, and who follows them.
#[derive(Clone, Copy)]
pub(crate) struct RayPlan {
    pub seed: Seed,
    pub processes: Processes,
}

/// The unknowns of a cluster: the logarithms of a `CellSolution`, and last ln T.
type Unknowns = Vec<f64>;

/// A wind in statistical equilibrium and thermal balance, on the photosphere of its mean flow.
pub(crate) struct SolvedSnapshot {
    pub(super) placement: Placement,
    pub(super) clusters: Clusters,
    unknowns: Vec<Unknowns>,
    pub(super) fields: Vec<Vec<NodeField>>,
    /// The indices of the leading unknowns: the temperature, the ions, and the terms of hydrogen and helium.
    leading: Vec<usize>,
    /// For each set of rays and each cluster, how far that set alone would move the leading unknowns.
    deviations: Vec<Vec<Vec<f32>>>,
    pub changes: Vec<AtmosphereChange>,
    pub is_converged: bool,
}

/// The gas that some unknowns stand for.
struct ClusterGas {
    layers: Vec<Layer>,
    continua: Vec<NodeContinuum>,
}

struct RateEquations<'a> {
    snapshot: &'a SolvedSnapshot,
    lines: &'a LineRates<'a>,
    gas: &'a ClusterGas,
    fields: &'a [Vec<NodeField>],
}

impl RateEquations<'_> {
    fn step(&self, index: usize, mode: (f64, bool), buffers: &mut SolverBuffers) -> LayerStep {
        let (cluster, layer, field) =
            (&self.snapshot.clusters.all[index], &self.gas.layers[index], &self.fields[index][..]);
        let (equations, continuum) =
            (&self.snapshot.placement.sphere.atoms.equations, &self.gas.continua[index]);
        let pair = |number: usize| Some(self.lines.pair((cluster, layer, field), number));
        let radiation = LayerRadiation::new(equations, (layer, continuum, cluster.density), field, &pair);
        LayerStep::new(&radiation, equations, layer, mode, buffers)
    }

    /// The next unknowns of a cluster. `imbalances` are the steps that thermal balance asks for in the sphere.
    ///
    /// Where the sphere is in radiative equilibrium, the cluster has its temperature.
    fn next(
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
        let to = (from + rise.clamp(-LONGEST_TEMPERATURE_STEP, LONGEST_TEMPERATURE_STEP))
            .max(sphere.state.least_temperature(&sphere.star).ln());
        [step.populations(&sphere.atoms.equations, old, [from, to]), vec![to]].concat()
    }

    /// The same at a fixed temperature.
    fn next_populations(&self, index: usize, buffers: &mut SolverBuffers) -> Unknowns {
        let Some((&temperature, old)) = self.snapshot.unknowns[index].split_last() else { return Vec::new() };
        let (step, equations) =
            (self.step(index, (1.0, false), buffers), &self.snapshot.placement.sphere.atoms.equations);
        [step.populations(equations, old, [temperature; 2]), vec![temperature]].concat()
    }
}

impl SolvedSnapshot {
    /// Every cluster has the populations of the sphere.
    fn first_guess(placement: Placement) -> Self {
        let (clusters, sphere) =
            (Clusters::new(&placement, placement.sphere.star.refinement), &placement.sphere);
        let of_depth = |layer: &Layer| [layer.solution.logarithms(), vec![layer.temperature().ln()]].concat();
        let unknowns = parallel::map(&clusters.all, |cluster| of_depth(&sphere.state.layers[cluster.depth]));
        let (equations, ions) = (&sphere.atoms.equations, &sphere.atoms.species().ions);
        let light_terms =
            (0..ions.len()).filter(|&ion| ions[ion].element <= 2).flat_map(|ion| equations.span(ion));
        let leading = (0..ions.len())
            .chain(light_terms.map(|term| ions.len() + term))
            .chain([unknowns[0].len() - 1])
            .collect();
        let fields =
            clusters.all.iter().map(|cluster| sphere.state.field.nodes[cluster.depth].clone()).collect();
        let (deviations, changes) = (Vec::new(), Vec::new());
        Self { placement, clusters, unknowns, fields, leading, deviations, changes, is_converged: false }
    }

    /// The gas of a cluster, as all rays give it or as one `set` of them would.
    pub(super) fn layer(&self, index: usize, set: Option<usize>) -> Layer {
        let mut unknowns = self.unknowns[index].clone();
        for deviations in set.and_then(|set| self.deviations.get(set)).iter() {
            self.leading
                .iter()
                .zip(&deviations[index])
                .for_each(|(&at, step)| unknowns[at] += f64::from(*step));
        }
        let temperature = unknowns.pop().unwrap_or_default().exp();
        Layer::of_gas(
            &self.placement.sphere.atoms.equations,
            self.clusters.all[index].gas,
            temperature,
            &unknowns,
        )
    }

    fn gas(&self) -> ClusterGas {
        let equations = &self.placement.sphere.atoms.equations;
        let layers = parallel::map_indices(self.unknowns.len(), |index| self.layer(index, None));
        ClusterGas {
            continua: parallel::map(&layers, |layer| equations.continuum(&layer.gas, &layer.solution)),
            layers,
        }
    }

    fn sources(&self, rays: &ContinuumRays, gas: &ClusterGas) -> Vec<ClusterContinuum> {
        parallel::map_indices(gas.layers.len(), |index| {
            rays.gas(self.clusters.all[index].depth, &gas.continua[index], &self.fields[index])
        })
    }

    /// The rms over the wind of a value for each cluster, and the greatest.
    fn summarised(&self, values: &[f64]) -> AtmosphereChange {
        let shares = || self.clusters.all.iter().map(|cluster| cluster.share);
        let squares: f64 = shares().zip(values).map(|(share, value)| share * value * value).sum();
        AtmosphereChange {
            mean: (squares / shares().sum::<f64>().max(f64::MIN_POSITIVE)).sqrt(),
            max: max_norm(values),
        }
    }

    /// How much each unknown of each cluster matters.
    fn importance(&self, gas: &ClusterGas) -> Vec<Vec<f64>> {
        let of_layer = |layer: &Layer| {
            [layer.importance(&self.placement.sphere.atoms), vec![TEMPERATURE_IMPORTANCE]].concat()
        };
        parallel::map(&gas.layers, of_layer)
    }

    /// Adds the correction of the `acceleration` to the leading ones of the `new` unknowns.
    fn accelerate(&self, acceleration: &mut Anderson, new: &mut [Unknowns], importance: &[Vec<f64>]) {
        let leading = |all: &[Vec<f64>]| {
            Vec::from_iter(all.iter().flat_map(|own| self.leading.iter().map(|&at| own[at])))
        };
        let (mut weights, count) = (leading(importance), self.leading.len());
        for (weights, cluster) in weights.chunks_mut(count).zip(&self.clusters.all) {
            weights.iter_mut().for_each(|weight| *weight *= cluster.share.sqrt());
        }
        let correction = acceleration.correction(&leading(&self.unknowns), &leading(new), &weights);
        for ((new, correction), importance) in new.iter_mut().zip(correction.chunks(count)).zip(importance) {
            let steps = || self.leading.iter().zip(correction);
            let longest =
                steps().map(|(&at, step)| (step * importance[at].max(0.1)).abs()).fold(0.0, f64::max);
            steps().for_each(|(&at, step)| new[at] += step * (LONGEST_CORRECTION / longest).min(1.0));
        }
    }

    /// Iterates the `wind`, whose mean flow starts at `base_radius` and is solved in the `sphere`. `report` hears of each
    /// iteration.
    pub fn solve(
        (sphere, wind, base_radius): (Arc<ModelAtmosphere>, Arc<Wind>, f64),
        RayPlan { seed, processes }: RayPlan,
        report: &mut dyn FnMut(&[AtmosphereChange]),
    ) -> Result<Self> {
        let (goal, is_lte, refinement): (Convergence, _, _) =
            (sphere.goal, sphere.star.is_lte, sphere.star.refinement);
        let placement = Placement::new(sphere, wind, base_radius);
        let mut snapshot = Self::first_guess(placement.clone());
        let (lines, mut gas, means) =
            (LineRates::new(&placement, &snapshot.clusters), snapshot.gas(), placement.sonic + 1);
        let rays =
            ContinuumRays::new(&placement, &snapshot.clusters, &gas.continua[..means], seed, refinement);
        let (all, count) = (rays.sample(&placement, &snapshot.clusters, 0..SETS), snapshot.unknowns.len());
        let first = RateEquations { snapshot: &snapshot, lines: &lines, gas: &gas, fields: &snapshot.fields };
        let imbalances = parallel::map_with(means, SolverBuffers::default, |buffers, depth| {
            first.step(depth, (0.0, false), buffers).of_balance
        });
        let mut acceleration = Anderson::new(MEMORY);
        while !snapshot.is_converged && snapshot.changes.len() < goal.most_iterations {
            let fields = rays.fields(&placement, &snapshot.clusters, &all, &snapshot.sources(&rays, &gas));
            let (equations, is_first) = (
                RateEquations { snapshot: &snapshot, lines: &lines, gas: &gas, fields: &fields },
                snapshot.changes.is_empty(),
            );
            let mut new = processes.map_with(count, SolverBuffers::default, |buffers, index| {
                match is_lte || index < means {
                    true => snapshot.unknowns[index].clone(),
                    false => equations.next(index, &imbalances, is_first, buffers),
                }
            })?;
            let importance = snapshot.importance(&gas);
            let change = |new: &[Unknowns]| {
                let of_cluster = |index: usize| {
                    let steps = minus(&new[index], &snapshot.unknowns[index]);
                    steps
                        .iter()
                        .zip(&importance[index])
                        .map(|(step, weight)| (step * weight).abs())
                        .fold(0.0, f64::max)
                };
                snapshot.summarised(&parallel::map_indices(count, of_cluster))
            };
            let plain = change(&new);
            ensure!(
                new.iter().flatten().all(|value| value.is_finite()),
                "the populations of the wind have diverged in iteration {}; check the units of the model's density",
                snapshot.changes.len() + 1
            );
            if snapshot.changes.len() >= PLAIN_ITERATIONS && !is_lte {
                snapshot.accelerate(&mut acceleration, &mut new, &importance);
            }
            let change = AtmosphereChange { mean: plain.mean.max(change(&new).mean), max: plain.max };
            eprintln!(
                "DEBUG {} clusters {count} plain {:.4} mean {:.4} max {:.3}",
                snapshot.changes.len(),
                plain.mean,
                change.mean,
                change.max
            );
            snapshot.changes.push(change);
            snapshot.is_converged = snapshot.changes.len() > PLAIN_ITERATIONS && change.mean < goal.tolerance;
            (snapshot.unknowns, snapshot.fields) = (new, fields);
            gas = snapshot.gas();
            report(&snapshot.changes);
        }
        if !is_lte {
            let sources = snapshot.sources(&rays, &gas);
            let response = |sample| {
                let fields = rays.fields(&placement, &snapshot.clusters, sample, &sources);
                let equations =
                    RateEquations { snapshot: &snapshot, lines: &lines, gas: &gas, fields: &fields };
                processes.map_with(count, SolverBuffers::default, |buffers, index| {
                    let next = if index < means {
                        &snapshot.unknowns[index]
                    } else {
                        &equations.next_populations(index, buffers)
                    };
                    Vec::from_iter(
                        snapshot.leading.iter().map(|&at| (next[at] - snapshot.unknowns[index][at]) as f32),
                    )
                })
            };
            let samples = Vec::from_iter(
                (0..SETS).map(|set| rays.sample(&placement, &snapshot.clusters, set..set + 1)),
            );
            snapshot.deviations = centred(samples.iter().map(response).collect::<Result<_>>()?);
        }
        Ok(snapshot)
    }

    /// The rms over the wind of the greatest noise of a population that matters.
    pub fn noise(&self) -> f64 {
        let of_cluster = |index: usize| {
            let importance = self.layer(index, None).importance(&self.placement.sphere.atoms);
            let of_unknown = |(place, &at): (usize, &usize)| {
                let squares: f64 =
                    self.deviations.iter().map(|set| f64::from(set[index][place]).powi(2)).sum();
                importance.get(at).unwrap_or(&0.0) * (squares / (SETS * (SETS - 1)) as f64).sqrt()
            };
            self.leading.iter().enumerate().map(of_unknown).fold(0.0, f64::max)
        };
        self.summarised(&parallel::map_indices(self.unknowns.len(), of_cluster)).mean
    }

    pub fn lies_on(&self, sphere: &Arc<ModelAtmosphere>) -> bool {
        Arc::ptr_eq(&self.placement.sphere, sphere)
    }

    /// The factor on the model's lengths that puts its base on the photosphere.
    pub fn stretch(&self) -> f64 {
        self.placement.stretch
    }

    /// In the model's own lengths. Below it, the gas is that of the mean flow.
    pub fn sonic_radius(&self) -> f64 {
        self.placement.sonic_radius() / self.placement.stretch
    }

    pub fn cluster_count(&self) -> usize {
        self.clusters.all.len() - self.placement.sonic - 1
    }
}

/// The values of each set, less their mean over the sets.
fn centred(mut sets: Vec<Vec<Vec<f32>>>) -> Vec<Vec<Vec<f32>>> {
    for cluster in 0..sets[0].len() {
        for at in 0..sets[0][cluster].len() {
            let mean = sets.iter().map(|set| set[cluster][at]).sum::<f32>() / sets.len() as f32;
            sets.iter_mut().for_each(|set| set[cluster][at] -= mean);
        }
    }
    sets
}
