//! The iteration of a model atmosphere to convergence.
//!
//! Apart from the tolerance, the constants change only its path.

use std::f64::consts::PI;
use std::sync::Arc;

use super::acceleration::{Acceleration, LONGEST_CORRECTION, PLAIN_ITERATIONS};
use super::atoms::AtmosphereAtoms;
use super::first_guess::{FirstGuess, ModelKey};
use super::iteration::{AtmosphereState, Equilibrium, Iteration};
use super::parameters::StellarParameters;
use super::state::Unknowns;
use super::structure::DepthMesh;
use super::transfer::rays::rays;
use crate::error::Result;
use crate::numerics::algebra::{max_norm, minus, squared_norm};
use crate::plasma::rates::edge::PHOTON_FLUX;
use crate::units::constants::PLANCK;

/// The iterations in LTE that come before those in NLTE.
const LTE_ITERATIONS: usize = 5;
/// The mesh is laid anew, at most so many times, if the LTE iterations move the wind's base by this much in ln r.
const MOST_MESHES: usize = 4;
const MOVED_BASE: f64 = 0.15;
/// An iteration from a first guess that takes more than so many is given up, and begun again from a grey model.
const MOST_FROM_GUESS: usize = 60;

/// A change of ln T counts so many times.
pub(super) const TEMPERATURE_IMPORTANCE: f64 = 5.0;

/// When the iteration ends.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Convergence {
    pub most_iterations: usize,
    /// For [`AtmosphereChange::max`].
    pub tolerance: f64,
}

/// How much an iteration changes the logarithms of the unknowns, weighted by their importance.
#[derive(Clone, Copy)]
pub(crate) struct AtmosphereChange {
    /// The rms change before the acceleration, and the greatest one with or without it.
    pub mean: f64,
    pub max: f64,
}

/// A photosphere and its wind in hydrostatic, radiative and statistical equilibrium.
pub(crate) struct ModelAtmosphere {
    pub star: StellarParameters,
    pub atoms: Arc<AtmosphereAtoms>,
    pub state: AtmosphereState,
    pub changes: Vec<AtmosphereChange>,
    pub goal: Convergence,
    pub key: ModelKey,
    /// `None` unless it has converged.
    pub guess: Option<FirstGuess>,
    pub(super) iteration: Iteration,
}

/// What an iteration starts from.
pub(crate) enum Start<'a> {
    Grey,
    Stored(FirstGuess),
    /// It also lends its Eddington factors.
    Solved(&'a ModelAtmosphere),
}

/// How much each unknown matters.
fn importance(atoms: &AtmosphereAtoms, state: &AtmosphereState, unknowns: &Unknowns) -> Vec<f64> {
    Unknowns {
        base_radius: 5.0,
        densities: vec![1.0; unknowns.densities.len()],
        temperatures: vec![TEMPERATURE_IMPORTANCE; unknowns.temperatures.len()],
        populations: state.layers.iter().map(|layer| layer.importance(atoms)).collect(),
        fluorescence: vec![1.0; unknowns.fluorescence.len()],
    }
    .to_vector()
}

/// A grey atmosphere, after some iterations in LTE.
fn cold_start(star: &StellarParameters, atoms: &AtmosphereAtoms) -> (Iteration, Unknowns) {
    let (mut base_radius, mut meshes) = (star.given_base().unwrap_or(star.radius), 1);
    loop {
        let mesh = DepthMesh::new(star, base_radius, None);
        let mut unknowns = Unknowns::grey(star, &mesh, atoms, base_radius);
        let mut iteration = Iteration::new(star, atoms, mesh, &unknowns);
        for _ in 0..LTE_ITERATIONS {
            unknowns = iteration.advance(star, atoms, &unknowns, Equilibrium::Lte).1;
        }
        let found = star.radius * unknowns.base_radius.exp();
        if meshes == MOST_MESHES || (found / base_radius).ln().abs() < MOVED_BASE || found.is_nan() {
            return (iteration, unknowns);
        }
        (base_radius, meshes) = (found, meshes + 1);
    }
}

impl ModelAtmosphere {
    /// Iterates from a `start`, if that is of use, until the `goal` is met.
    pub fn solve(
        star: StellarParameters,
        atoms: Arc<AtmosphereAtoms>,
        goal: Convergence,
        start: Start,
    ) -> Result<Self> {
        let (guess, solved) = match &start {
            Start::Grey => (None, None),
            Start::Stored(guess) => (Some(guess), None),
            Start::Solved(model) => (model.guess.as_ref(), Some(model)),
        };
        if let Some((mesh, unknowns)) = guess.and_then(|guess| guess.for_star(&star, &atoms)) {
            let iteration = match solved.filter(|it| it.atoms.samples.groups() == atoms.samples.groups()) {
                Some(model) => model.iteration.on_like_mesh(mesh),
                None => Iteration::new(&star, &atoms, mesh, &unknowns),
            };
            let limits = [0, goal.most_iterations.min(MOST_FROM_GUESS)];
            let model = Self::iterate(star.clone(), atoms.clone(), goal, (iteration, unknowns), limits);
            if let Some(model) =
                model.ok().filter(|model| model.is_converged() || limits[1] == goal.most_iterations)
            {
                return Ok(model);
            }
        }
        let first = cold_start(&star, &atoms);
        Self::iterate(star, atoms, goal, first, [PLAIN_ITERATIONS, goal.most_iterations])
    }

    /// The acceleration starts after the `plain` iterations, and there are at `most` so many in all.
    fn iterate(
        star: StellarParameters,
        atoms: Arc<AtmosphereAtoms>,
        goal: Convergence,
        (mut iteration, mut unknowns): (Iteration, Unknowns),
        [plain, most]: [usize; 2],
    ) -> Result<Self> {
        let (mut changes, mut acceleration) = (Vec::new(), Acceleration::from_iteration(plain));
        loop {
            let equilibrium = match changes.len() {
                _ if star.is_lte => Equilibrium::Lte,
                0 if plain > 0 => Equilibrium::FirstNlte,
                _ => Equilibrium::Nlte,
            };
            let (state, mut new) = iteration.advance(&star, &atoms, &unknowns, equilibrium);
            let (weights, old) = (importance(&atoms, &state, &unknowns), unknowns.to_vector());
            let weighted = |vector: &[f64]| {
                Vec::from_iter(vector.iter().zip(&weights).map(|(value, weight)| value * weight))
            };
            let residual = weighted(&minus(&new.to_vector(), &old));
            let mean = (squared_norm(&residual) / squared_norm(&weights)).sqrt();
            ensure!(
                mean.is_finite(),
                "the atmosphere has diverged in iteration {}; it may be too near the Eddington limit, or its wind too \
                 dense for this radius. Raise star.log_g, or lower model.mass_loss_rate",
                changes.len() + 1
            );
            if let Some(anderson) = acceleration.of(changes.len(), mean) {
                let correction = anderson.correction(&old, &new.to_vector(), &weights);
                new.add((LONGEST_CORRECTION / max_norm(&weighted(&correction))).min(1.0), &correction);
            }
            let max = max_norm(&weighted(&minus(&new.to_vector(), &old))).max(max_norm(&residual));
            changes.push(AtmosphereChange { mean, max });
            let is_converged = max < goal.tolerance;
            if is_converged || changes.len() >= most {
                return Ok(Self {
                    key: ModelKey::new(&star, &atoms),
                    guess: is_converged.then(|| FirstGuess::new(&star, &atoms, &iteration.mesh, &unknowns)),
                    star,
                    atoms,
                    state,
                    changes,
                    goal,
                    iteration,
                });
            }
            unknowns = new;
        }
    }

    pub fn is_converged(&self) -> bool {
        self.guess.is_some()
    }

    /// The depth point at which the wind starts.
    pub fn base(&self) -> usize {
        self.iteration.mesh.top_of_photosphere(&self.star, &self.state.structure)
    }

    /// The one from which on the gas is hydrostatic. That is the same, unless the model holds its own photosphere.
    pub fn first_hydrostatic(&self) -> usize {
        self.iteration.mesh.base()
    }

    /// What leaves a depth point outward in each of so many equal ranges of μ, on each node.
    pub(super) fn outward_intensities(&self, depth: usize, ranges: usize) -> Vec<Vec<f64>> {
        let structure = &self.state.structure;
        self.state.field.outward_intensities(
            structure,
            &rays(structure, &self.iteration.tangent),
            depth,
            ranges,
        )
    }

    /// r²H of the continuum and of all lines, on the outer side of each depth point and last at the inner boundary.
    fn fluxes(&self) -> Vec<f64> {
        let of_lines = |side: usize| self.state.line_emission.iter().skip(side).sum::<f64>();
        let sides = self.state.field.bolometric.flux.iter().enumerate();
        sides.map(|(side, flux)| flux + of_lines(side)).collect()
    }

    /// r²H at the outer boundary.
    pub fn emergent_flux(&self) -> f64 {
        self.fluxes()[0]
    }

    /// The greatest size of [`Self::flux_errors`].
    pub fn flux_error(&self) -> f64 {
        max_norm(&self.flux_errors())
    }

    /// The flux over that of the star's luminosity, less 1, at each depth.
    pub fn flux_errors(&self) -> Vec<f64> {
        self.fluxes()
            .windows(2)
            .map(|sides| sides[0].midpoint(sides[1]) / self.star.scaled_flux() - 1.0)
            .collect()
    }

    /// ∫ L_ν/(hν) ν^`power` dν between two frequencies, for the continuum and the bulk lines.
    fn escaping(&self, [low, high]: [f64; 2], power: i32) -> f64 {
        let grid = &self.atoms.equations.grid;
        let of_nodes = self.state.field.nodes[0].iter().enumerate().map(|(node, field)| {
            let width = grid.bounds[node + 1].min(high) - grid.bounds[node].max(low);
            field.flux * grid.middles[node].powi(2 + power) * width.max(0.0)
        });
        4.0 * PI * PHOTON_FLUX * of_nodes.sum::<f64>()
    }

    /// The photons above a frequency that escape each second.
    pub fn photons_above(&self, edge: f64) -> f64 {
        self.escaping([edge, f64::INFINITY], 0)
    }

    /// The luminosity between two ascending frequencies.
    pub(super) fn luminosity_between(&self, frequencies: [f64; 2]) -> f64 {
        PLANCK * self.escaping(frequencies, 1)
    }
}
