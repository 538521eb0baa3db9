//! The iteration of a model atmosphere to convergence.
//!
//! Apart from the tolerance, the constants change only its path.

use std::f64::consts::PI;
use std::sync::Arc;

use super::atoms::AtmosphereAtoms;
use super::iteration::{AtmosphereState, Equilibrium, Iteration};
use super::layer::Layer;
use super::parameters::StellarParameters;
use super::state::Unknowns;
use super::structure::DepthMesh;
use crate::error::Result;
use crate::numerics::Anderson;
use crate::numerics::algebra::{max_norm, minus, squared_norm};
use crate::plasma::rates::edge::PHOTON_FLUX;
use crate::units::constants::PLANCK;

/// The iterations in LTE that come before those in NLTE, and those in NLTE before the acceleration starts.
const LTE_ITERATIONS: usize = 5;
const PLAIN_ITERATIONS: usize = 4;
/// The iterations that the acceleration remembers, and the most that it adds to a weighted unknown.
const MEMORY: usize = 16;
const LONGEST_CORRECTION: f64 = 0.5;
/// The mesh is laid anew, at most so many times, if the LTE iterations move the wind's base by this much in ln r.
const MOST_MESHES: usize = 4;
const MOVED_BASE: f64 = 0.15;
/// An earlier model is a first guess if each part of its mesh has the right number of points within this fraction.
const LIKE_MESH: f64 = 0.2;

/// When the iteration ends.
#[derive(Clone, Copy)]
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
    pub is_converged: bool,
    pub(super) iteration: Iteration,
    unknowns: Unknowns,
    acceleration: Anderson,
}

/// How much each unknown matters.
fn importance(atoms: &AtmosphereAtoms, state: &AtmosphereState, unknowns: &Unknowns) -> Vec<f64> {
    let (equations, ions) = (&atoms.equations, &atoms.species().ions);
    let of_layer = |layer: &Layer| {
        let (fractions, mut weights) = (&layer.solution.fractions, vec![0.0; ions.len() + equations.terms()]);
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
    };
    Unknowns {
        base_radius: 5.0,
        densities: vec![1.0; unknowns.densities.len()],
        temperatures: vec![5.0; unknowns.temperatures.len()],
        populations: state.layers.iter().map(of_layer).collect(),
    }
    .to_vector()
}

/// A grey atmosphere, after some iterations in LTE.
fn cold_start(star: &StellarParameters, atoms: &AtmosphereAtoms) -> (Iteration, Unknowns) {
    let (mut base_radius, mut meshes) = (star.radius, 1);
    loop {
        let mesh = DepthMesh::new(star, base_radius, None);
        let mut unknowns = Unknowns::grey(star, &mesh, &atoms.equations, base_radius);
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
    /// This model as the first guess for another `star`, if it is near enough. It departs from a grey one as this does.
    fn warm_start(&self, star: &StellarParameters, atoms: &AtmosphereAtoms) -> Option<(Iteration, Unknowns)> {
        let (own, equations) = (&self.iteration.mesh, &atoms.equations);
        let sizes = |atoms: &AtmosphereAtoms| {
            [atoms.equations.atoms.len(), atoms.equations.terms(), atoms.samples.groups()]
        };
        let base_radii = [&self.star, star].map(|star| star.radius * self.unknowns.base_radius.exp());
        let usual = DepthMesh::new(star, base_radii[1], None);
        let is_like =
            |own: &[f64], usual: &[f64]| (own.len() as f64 / usual.len() as f64 - 1.0).abs() < LIKE_MESH;
        let is_near = is_like(&own.heights, &usual.heights) && is_like(&own.columns, &usual.columns);
        (self.is_converged
            && is_near
            && sizes(atoms) == sizes(&self.atoms)
            && star.is_lte == self.star.is_lte)
            .then_some(())?;
        let mesh = DepthMesh::new(star, base_radii[1], Some(own));
        let greys = [
            Unknowns::grey(&self.star, own, equations, base_radii[0]),
            Unknowns::grey(star, &mesh, equations, base_radii[1]),
        ];
        let mut unknowns = self.unknowns.clone();
        unknowns.add(1.0, &minus(&greys[1].to_vector(), &greys[0].to_vector()));
        Some((self.iteration.on_like_mesh(mesh), unknowns))
    }

    /// Iterates, from a `first_guess` if that is of use, until the `goal` is met.
    pub fn solve(
        star: StellarParameters,
        atoms: Arc<AtmosphereAtoms>,
        goal: Convergence,
        first_guess: Option<&Self>,
    ) -> Result<Self> {
        let warm = first_guess
            .and_then(|guess| Some((guess.warm_start(&star, &atoms)?, guess.acceleration.restarted())));
        let plain = if warm.is_some() { 0 } else { PLAIN_ITERATIONS };
        let ((mut iteration, mut unknowns), mut acceleration) =
            warm.unwrap_or_else(|| (cold_start(&star, &atoms), Anderson::new(MEMORY)));
        let mut changes = Vec::new();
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
            if changes.len() >= plain {
                let correction = acceleration.correction(&old, &new.to_vector(), &weights);
                new.add((LONGEST_CORRECTION / max_norm(&weighted(&correction))).min(1.0), &correction);
            }
            let max = max_norm(&weighted(&minus(&new.to_vector(), &old))).max(max_norm(&residual));
            changes.push(AtmosphereChange { mean, max });
            let is_converged = max < goal.tolerance;
            if is_converged || changes.len() >= goal.most_iterations {
                return Ok(Self {
                    star,
                    atoms,
                    state,
                    changes,
                    goal,
                    is_converged,
                    iteration,
                    unknowns,
                    acceleration,
                });
            }
            unknowns = new;
        }
    }

    /// The depth point at which the wind starts.
    pub fn base(&self) -> usize {
        self.iteration.mesh.base()
    }

    /// r²H of the continuum and of all lines, on the outer side of each depth point and last at the inner boundary.
    fn fluxes(&self) -> Vec<f64> {
        let of_lines = |side: usize| self.state.line_emission.iter().skip(side).sum::<f64>();
        self.state
            .field
            .bolometric
            .flux
            .iter()
            .enumerate()
            .map(|(side, flux)| flux + of_lines(side))
            .collect()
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

    /// The luminosity between two ascending frequencies. `None` if the frequency grid does not reach that low.
    pub fn luminosity_between(&self, frequencies: [f64; 2]) -> Option<f64> {
        (frequencies[1] > 10.0 * self.atoms.equations.grid.bounds[0])
            .then(|| PLANCK * self.escaping(frequencies, 1))
    }
}
