//! The accelerated Λ iteration of the clusters, which starts from the populations of the sphere.
//!
//! The constants change its path, and the result only within the tolerance.

use std::sync::Arc;

use super::continuum::WindContinuum;
use super::continuum_rays::{ContinuumRays, SETS};
use super::lines::LineRates;
use super::placement::Placement;
use super::rates::{ClusterGas, RateEquations};
use super::solution::{SolvedSnapshot, Unknowns};
use crate::atmosphere::acceleration::{Acceleration, LONGEST_CORRECTION, PLAIN_ITERATIONS};
use crate::atmosphere::solver::{AtmosphereChange, ModelAtmosphere};
use crate::error::Result;
use crate::model::Wind;
use crate::numerics::{Anderson, Processes, parallel};
use crate::plasma::equilibrium::solver::SolverBuffers;
use crate::transport::Seed;

/// The scattered light is solved to this fraction of the last change of the populations, which counts up to the second.
const SCATTERING_PRECISION: f64 = 0.1;
const GREATEST_CHANGE: f64 = 0.1;
/// A slow drift shows once the acceleration has learnt from so many iterations. Before that, the change must be below
/// this fraction of the tolerance.
const LEARNING_ITERATIONS: usize = 2;
const EARLY_TOLERANCE: f64 = 0.05;
/// The acceleration is held back as if every unknown had at least this importance.
const LEAST_IMPORTANCE: f64 = 0.1;

/// How the rays of a snapshot are drawn, and who shares the work.
#[derive(Clone, Copy)]
pub(crate) struct RayPlan {
    pub seed: Seed,
    pub processes: Processes,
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

impl SolvedSnapshot {
    /// That of a cluster is the greatest of any unknown, times its `importance`.
    fn change_to(&self, new: &[Unknowns], importance: &[Vec<f64>]) -> AtmosphereChange {
        let of_cluster = |index: usize| {
            let all = new[index].iter().zip(&self.unknowns[index]).zip(&importance[index]);
            all.map(|((new, old), weight)| weight * (new - old).abs()).fold(0.0, f64::max)
        };
        self.summarised(&parallel::map_indices(new.len(), of_cluster))
    }

    /// Adds Anderson's correction to the leading ones of the `new` unknowns.
    fn accelerate(&self, anderson: &mut Anderson, new: &mut [Unknowns], importance: &[Vec<f64>]) {
        let leading = |all: &[Vec<f64>]| {
            Vec::from_iter(all.iter().flat_map(|own| self.leading.iter().map(|&at| own[at])))
        };
        let (mut weights, count) = (leading(importance), self.leading.len());
        for (weights, cluster) in weights.chunks_mut(count).zip(&self.clusters.all) {
            weights.iter_mut().for_each(|weight| *weight *= cluster.share.sqrt());
        }
        let correction = anderson.correction(&leading(&self.unknowns), &leading(new), &weights);
        for ((new, correction), importance) in new.iter_mut().zip(correction.chunks(count)).zip(importance) {
            let steps = || self.leading.iter().zip(correction);
            let longest = steps()
                .map(|(&at, step)| step.abs() * importance[at].max(LEAST_IMPORTANCE))
                .fold(0.0, f64::max);
            steps().for_each(|(&at, step)| new[at] += step * (LONGEST_CORRECTION / longest).min(1.0));
        }
    }

    /// Takes the step to some `new` unknowns, from those that give this `gas`.
    fn advance(
        &mut self,
        mut new: Vec<Unknowns>,
        gas: &ClusterGas,
        acceleration: &mut Acceleration,
    ) -> Result<()> {
        let (sphere, done) = (&self.placement.sphere, self.changes.len());
        ensure!(
            new.iter().flatten().all(|value| value.is_finite()),
            "the populations of the wind have diverged in iteration {}; check the unit of the model's density",
            done + 1
        );
        let importance = parallel::map(&gas.layers, |layer| self.importance(layer));
        let plain = self.change_to(&new, &importance);
        if let Some(anderson) = acceleration.of(done, plain.mean) {
            self.accelerate(anderson, &mut new, &importance);
        }
        let whole = self.change_to(&new, &importance);
        let change = AtmosphereChange { mean: plain.mean.max(whole.mean), max: plain.max.max(whole.max) };
        let share = if acceleration.age(done) >= LEARNING_ITERATIONS { 1.0 } else { EARLY_TOLERANCE };
        (self.is_converged, self.unknowns) = (done > 0 && change.mean < share * sphere.goal.tolerance, new);
        self.changes.push(change);
        Ok(())
    }

    /// Iterates the `wind`, whose mean flow starts at `base_radius` and is solved in the `sphere`. `report` hears of each
    /// iteration.
    pub fn solve(
        (sphere, wind, base_radius): (Arc<ModelAtmosphere>, Arc<Wind>, f64),
        RayPlan { seed, processes }: RayPlan,
        report: &mut dyn FnMut(&[AtmosphereChange]),
    ) -> Result<Self> {
        let mut snapshot = Self::first_guess(Placement::new(sphere.clone(), wind, base_radius));
        let (placement, clusters) = (&*snapshot.placement.clone(), &*snapshot.clusters.clone());
        let (lines, mut gas) = (&LineRates::new(placement, clusters), ClusterGas::new(&snapshot));
        let imbalances =
            RateEquations { snapshot: &snapshot, lines, gas: &gas, fields: &snapshot.fields }.imbalances();
        let (rays, continuum) = (
            ContinuumRays::new(placement, clusters, seed, sphere.star.refinement),
            WindContinuum::new(placement, clusters, &gas.continua),
        );
        let all = continuum.calibrated(rays.sample(placement, clusters, 0..SETS), &gas.continua);
        let (goal, count, mut acceleration) =
            (sphere.goal, clusters.all.len(), Acceleration::from_iteration(PLAIN_ITERATIONS));
        let is_fixed = |index: usize| sphere.star.is_lte || index <= placement.sonic;
        while !snapshot.is_converged && snapshot.changes.len() < goal.most_iterations {
            let last =
                snapshot.changes.last().map_or(GREATEST_CHANGE, |change| change.mean.min(GREATEST_CHANGE));
            let precision = SCATTERING_PRECISION * last.max(goal.tolerance);
            snapshot.fields = continuum.fields(&all, (&gas.continua, &snapshot.fields), precision);
            let equations = RateEquations { snapshot: &snapshot, lines, gas: &gas, fields: &snapshot.fields };
            let new = processes.map_with(count, SolverBuffers::default, |buffers, index| {
                match is_fixed(index) {
                    true => snapshot.unknowns[index].clone(),
                    false => equations.next(index, &imbalances, snapshot.changes.is_empty(), buffers),
                }
            })?;
            snapshot.advance(new, &gas, &mut acceleration)?;
            gas = ClusterGas::new(&snapshot);
            report(&snapshot.changes);
        }
        let response = |set: usize| {
            let sample = continuum.calibrated(rays.sample(placement, clusters, set..set + 1), &gas.continua);
            let fields = &continuum.fields(&sample, (&gas.continua, &snapshot.fields), goal.tolerance);
            let equations = RateEquations { snapshot: &snapshot, lines, gas: &gas, fields };
            processes.map_with(count, SolverBuffers::default, |buffers, index| match is_fixed(index) {
                true => vec![0.0; snapshot.leading.len()],
                false => equations.response(index, buffers),
            })
        };
        snapshot.deviations = centred((0..SETS).map(response).collect::<Result<_>>()?);
        Ok(snapshot)
    }
}
