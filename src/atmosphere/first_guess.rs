//! A solved model as the start of the iteration of another one.
//!
//! The constants change only the path of that iteration.

use serde::{Deserialize, Serialize};

use super::atoms::AtmosphereAtoms;
use super::parameters::{SteadyWind, StellarParameters};
use super::state::Unknowns;
use super::structure::DepthMesh;
use crate::numerics::algebra::{minus, squared_norm};

/// The steps that disturb a model about equally: in ln T_eff, ln g, the logarithm of the wind's density, β, ln v∞, the
/// logarithm of the filling factor, and that of the electrons in a gram.
const EQUAL_STEPS: [f64; 7] = [0.0125, 0.12, 0.2, 0.2, 0.3, 0.5, 0.05];
/// A model more than so many of those steps away is no better a start than a grey one.
const FARTHEST: f64 = 10.0;
/// Nor is one whose mesh does not have the right number of points in each part, within this fraction.
const LIKE_MESH: f64 = 0.2;

/// What tells whether a model is near another. Files of models store it, in this order.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ModelKey {
    /// Its parameters, in [`EQUAL_STEPS`].
    steps: [f64; 7],
    /// The atomic number and the terms of each of its ions.
    ions: Vec<[usize; 2]>,
    is_blanketed: bool,
    is_lte: bool,
    refinement: f64,
    depth: f64,
}

impl ModelKey {
    pub fn new(star: &StellarParameters, atoms: &AtmosphereAtoms) -> Self {
        let terminal = star.terminal_speed();
        // Recombination lines and the ions of a wind go with Ṁ/(R v∞)^1.5 (Puls et al. 1996).
        let density = star.rate() / (star.radius * terminal).powf(1.5);
        let filling = star.subgrid(2.0 * star.radius, 0.5 * terminal)[0].recip();
        let beta = match &star.wind {
            SteadyWind::Beta(law) => law.beta,
            // A β law has v = v∞/2^β at twice the radius of its base.
            SteadyWind::Mean(flow) => (terminal / flow.speed(1.0)[0]).log2(),
        };
        let [temperature, gravity, density, terminal, filling, electrons] =
            [star.temperature, star.gravity, density, terminal, filling, star.electrons].map(f64::ln);
        let parameters = [temperature, gravity, density, beta, terminal, filling, electrons];
        let ions = atoms.species().ions.iter().zip(&atoms.equations.atoms);
        Self {
            steps: std::array::from_fn(|at| parameters[at] / EQUAL_STEPS[at]),
            ions: ions.map(|(ion, atom)| [ion.element, atom.terms.len()]).collect(),
            is_blanketed: atoms.is_blanketed(),
            is_lte: star.is_lte,
            refinement: star.refinement,
            depth: star.depth,
        }
    }

    /// In steps like one of 500 K. `None` if the `other` model is of no use as a start.
    pub fn distance(&self, other: &Self) -> Option<f64> {
        let distance = squared_norm(&minus(&self.steps, &other.steps)).sqrt();
        (distance < FARTHEST && *self == Self { steps: self.steps, ..other.clone() }).then_some(distance)
    }
}

/// How a solved model departs from a grey one. Files of models store it, in this order.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct FirstGuess {
    /// The points of its mesh in the wind and in the photosphere.
    points: [usize; 2],
    /// The radius of the wind's base over that of the star.
    base_radius: f64,
    /// Its unknowns less those of the grey model.
    departures: Vec<f32>,
}

impl FirstGuess {
    pub(super) fn new(
        star: &StellarParameters,
        atoms: &AtmosphereAtoms,
        mesh: &DepthMesh,
        solved: &Unknowns,
    ) -> Self {
        let base_radius = solved.base_radius.exp();
        let grey = Unknowns::grey(star, mesh, atoms, star.radius * base_radius);
        let departures =
            minus(&solved.to_vector(), &grey.to_vector()).into_iter().map(|it| it as f32).collect();
        Self { points: mesh.points(), base_radius, departures }
    }

    /// The mesh and the unknowns with which another `star` starts, unless it needs a different mesh.
    pub(super) fn for_star(
        &self,
        star: &StellarParameters,
        atoms: &AtmosphereAtoms,
    ) -> Option<(DepthMesh, Unknowns)> {
        let base_radius = star.given_base().unwrap_or(star.radius * self.base_radius);
        let usual = DepthMesh::new(star, base_radius, None).points();
        (0..2)
            .all(|part| (self.points[part] as f64 / usual[part] as f64 - 1.0).abs() < LIKE_MESH)
            .then_some(())?;
        let mesh = DepthMesh::new(star, base_radius, Some(self.points));
        let mut unknowns = Unknowns::grey(star, &mesh, atoms, base_radius);
        (unknowns.to_vector().len() == self.departures.len()).then_some(())?;
        unknowns.add(1.0, &Vec::from_iter(self.departures.iter().map(|&departure| f64::from(departure))));
        Some((mesh, unknowns))
    }
}
