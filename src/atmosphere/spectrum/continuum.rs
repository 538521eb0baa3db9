//! The continuum across the window of a spectrum: what would escape from the same gas without any line.

use super::pseudo_continuum::add_pseudo_continua;
use crate::atmosphere::atoms::grid_of;
use crate::atmosphere::solver::ModelAtmosphere;
use crate::atmosphere::transfer::moments::{EddingtonFactors, MomentEquations};
use crate::atmosphere::transfer::rays::rays;
use crate::atomic::ANGSTROM_HERTZ;
use crate::numerics::parallel;
use crate::numerics::simd::{LANES, vectorised};
use crate::plasma::equilibrium::equations::Equations;

/// The step in ln λ, which is 150 km/s. It smooths the edges by that much.
pub(super) const CONTINUUM_STEP: f64 = 5e-4;
/// The Eddington factors are renewed this often, which settles the flux to 10⁻⁴.
const RENEWALS: usize = 5;

/// The continuum at one wavelength and depth. Opacities are per cm, and intensities are occupation numbers.
#[derive(Clone, Copy, Default)]
pub struct ContinuumPoint {
    pub absorption: f64,
    pub emission: f64,
    pub mean: f64,
    pub eddington_factor: f64,
}

pub struct WindowContinuum {
    /// ln λ of the first wavelength, in Å.
    pub start: f64,
    /// By wavelength, and then by depth.
    pub points: Vec<Vec<ContinuumPoint>>,
    /// For each wavelength: r²H at the outer boundary, and H/J there.
    pub flux: Vec<f64>,
    pub boundary: Vec<f64>,
    /// The opacity of the electrons at each depth.
    pub electrons: Vec<f64>,
}

impl WindowContinuum {
    /// Between two values of ln λ.
    pub fn new(model: &ModelAtmosphere, [start, end]: [f64; 2]) -> Self {
        let (structure, layers) = (&model.state.structure, &model.state.layers);
        let count = ((end - start) / CONTINUUM_STEP).ceil() as usize + 2;
        let bound = |edge: usize| ANGSTROM_HERTZ * (CONTINUUM_STEP * (0.5 - edge as f64) - start).exp();
        let grid = grid_of((0..=count).rev().map(bound).collect());
        let equations = Equations::new(model.atoms.equations.setup.clone(), grid, false, false);
        let continua = parallel::map(layers, |layer| {
            let mut continuum = equations.continuum(&layer.gas, &layer.solution);
            add_pseudo_continua(&equations, layer, &mut continuum);
            continuum
        });
        let electrons = Vec::from_iter(
            continua.iter().zip(&structure.density).map(|(gas, density)| gas.electron * density),
        );
        let rays = rays(structure, &model.iteration.tangent);
        let groups = parallel::map_with(
            count.div_ceil(LANES),
            || MomentEquations::new(structure),
            |moments, group| {
                for (depth, (gas, density)) in continua.iter().zip(&structure.density).enumerate() {
                    for lane in 0..LANES {
                        let node = (count - 1).saturating_sub(group * LANES + lane);
                        moments.absorption[depth].0[lane] = density * gas.absorption[node];
                        moments.emission[depth].0[lane] = density * gas.emission[node];
                        moments.scattering[depth].0[lane] = electrons[depth];
                    }
                }
                let mut factors = EddingtonFactors::isotropic(layers.len());
                moments.diffuse_from_core();
                vectorised(
                    #[inline(always)]
                    || {
                        for _ in 0..RENEWALS {
                            moments.solve_and_renew(&rays, &mut factors);
                        }
                    },
                );
                let of_lane = |lane: usize| {
                    let point = |depth: usize| ContinuumPoint {
                        absorption: moments.absorption[depth].0[lane],
                        emission: moments.emission[depth].0[lane],
                        mean: moments.mean[depth].0[lane],
                        eddington_factor: factors.factors[depth].0[lane],
                    };
                    (
                        (0..layers.len()).map(point).collect(),
                        (moments.flux[0].0[lane], factors.boundary.0[lane]),
                    )
                };
                Vec::from_iter((0..LANES).map(of_lane))
            },
        );
        let (points, (flux, boundary)) = groups.into_iter().flatten().take(count).unzip();
        Self { start, points, flux, boundary, electrons }
    }

    /// The wavelength at or below a value of ln λ, and the fraction of the way to the next.
    #[inline]
    pub fn place(&self, ln_wavelength: f64) -> (usize, f64) {
        let place = (ln_wavelength - self.start) / CONTINUUM_STEP;
        let below = (place as usize).min(self.points.len() - 2);
        (below, (place - below as f64).clamp(0.0, 1.0))
    }

    /// The linear interpolation at such a place.
    #[inline]
    pub fn at(&self, (below, fraction): (usize, f64), depth: usize) -> ContinuumPoint {
        let [low, high] = [below, below + 1].map(|at| &self.points[at][depth]);
        let mixed = |low: f64, high: f64| low + (high - low) * fraction;
        ContinuumPoint {
            absorption: mixed(low.absorption, high.absorption),
            emission: mixed(low.emission, high.emission),
            mean: mixed(low.mean, high.mean),
            eddington_factor: mixed(low.eddington_factor, high.eddington_factor),
        }
    }
}

/// The linear interpolation of one value for each wavelength, at a [`WindowContinuum::place`].
#[inline]
pub(super) fn between(values: &[f64], (below, fraction): (usize, f64)) -> f64 {
    values[below] + (values[below + 1] - values[below]) * fraction
}
