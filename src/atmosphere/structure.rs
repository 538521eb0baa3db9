//! The depth points of a model atmosphere, and the radius, speed and density at each.
//!
//! Depth points run from the outside in. The spacings change the result, by the error of the discretisation.

use super::parameters::{BASE_MACH, StellarParameters};
use crate::numerics::{interpolate, log_steps};
use crate::transport::escape_probability;
use crate::units::constants::{THOMSON, thermal_speed};

/// The depth points for each e-fold of the wind's speed and of its radius, and for the whole rise of its speed.
const PER_LN_SPEED: f64 = 2.2;
const PER_LN_RADIUS: f64 = 2.0;
const PER_TERMINAL_SPEED: f64 = 7.0;
/// Those for each e-fold of the gas pressure in the photosphere, and of the column mass beyond the third number, which
/// is an optical depth of the electrons.
const PER_LN_PRESSURE: f64 = 1.3;
const PER_LN_COLUMN: f64 = 2.4;
const THIN_COLUMN: f64 = 3e-4;
/// The photosphere reaches down to this optical depth of the electrons, and to this multiple of the wind's column.
const DEEPEST_TAU: f64 = 40.0;
const DEEPEST_COLUMN: f64 = 3.0;
/// The steps of the fine table in which the points are placed.
const FINE_STEPS: usize = 600;
/// Radiation lifts at most this fraction of the weight of hydrostatic gas. Beyond it, no static solution is stable.
pub(crate) const GREATEST_EDDINGTON_RATIO: f64 = 0.97;

/// What stays fixed while the structure is iterated.
#[derive(Clone)]
pub(super) struct DepthMesh {
    /// The heights of the wind's points above its base, over the radius of that base. The last is 0.
    pub heights: Vec<f64>,
    /// The column masses between that base and the points of the photosphere, g/cm².
    pub columns: Vec<f64>,
}

/// The values of the second column at equal steps of the first, which ascends. There are `count` steps, or else
/// `refinement` for each unit.
fn equal_steps(rows: &[[f64; 2]], refinement: f64, count: Option<usize>) -> Vec<f64> {
    let [first, last] = [rows[0][0], rows[rows.len() - 1][0]];
    let count = count.unwrap_or((refinement * (last - first)).ceil() as usize);
    (1..=count).map(|step| interpolate(rows, first + (last - first) * step as f64 / count as f64).1).collect()
}

impl DepthMesh {
    /// For a wind whose base has this radius. It has the usual [`Self::points`], unless they are given.
    pub fn new(star: &StellarParameters, base_radius: f64, points: Option<[usize; 2]>) -> Self {
        let electrons = THOMSON * star.electrons;
        let (top, [base_speed, slope]) = (star.top(base_radius), star.wind_speed(0.0));
        let heights =
            [vec![0.0], log_steps([(0.01 * base_speed / slope).min(1e-3 * top), top], FINE_STEPS)].concat();
        let density = |height: f64| star.mass_flux(base_radius * (1.0 + height)) / star.wind_speed(height)[0];
        let mut columns = vec![0.0; heights.len()];
        for at in (0..FINE_STEPS).rev() {
            let [low, high] = [heights[at], heights[at + 1]];
            columns[at] = columns[at + 1] + density(low).midpoint(density(high)) * base_radius * (high - low);
        }
        let by_column = |column: f64| PER_LN_COLUMN * (column + THIN_COLUMN / electrons).ln();
        let in_wind = heights.iter().zip(&columns).map(|(&height, &column)| {
            let speed = star.wind_speed(height)[0];
            let by_speed = PER_LN_SPEED * speed.ln() + PER_TERMINAL_SPEED * speed / star.terminal_speed();
            // Where the column grows, so does the speed, and half of its points suffice.
            [by_speed + PER_LN_RADIUS * height.ln_1p() - 0.5 * by_column(column), height]
        });
        let count = points.map(|points| points[0] - 1);
        let mut heights = equal_steps(&Vec::from_iter(in_wind), star.refinement, count);
        heights.reverse();
        heights.push(0.0);

        let gravity =
            star.gravity * (star.radius / base_radius).powi(2) * (1.0 - star.eddington_ratio(electrons));
        let scale = density(0.0) * star.sound_speed().powi(2) / gravity;
        let deepest = DEEPEST_TAU / electrons + DEEPEST_COLUMN * columns[0];
        let below = [vec![0.0], log_steps([0.01 * scale.min(deepest), deepest], FINE_STEPS)].concat();
        let row = |&column: &f64| {
            [PER_LN_PRESSURE * (column + scale).ln() + by_column(columns[0] + column), column]
        };
        let count = points.map(|points| points[1]);
        Self { heights, columns: equal_steps(&Vec::from_iter(below.iter().map(row)), star.refinement, count) }
    }

    /// Those in the wind, and those in the photosphere.
    pub fn points(&self) -> [usize; 2] {
        [self.heights.len(), self.columns.len()]
    }

    pub fn len(&self) -> usize {
        self.heights.len() + self.columns.len()
    }

    /// The depth point of the wind's base.
    pub fn base(&self) -> usize {
        self.heights.len() - 1
    }

    /// The same, unless the model holds its own photosphere. That starts where the gas is as slow as other winds' bases.
    pub fn top_of_photosphere(&self, star: &StellarParameters, structure: &Structure) -> usize {
        let slow = || structure.speed.partition_point(|&speed| speed > BASE_MACH * star.sound_speed());
        star.given_base().map_or(self.base(), |_| slow().min(self.base()))
    }

    /// The column mass between a point of the photosphere, counted from 0, and the point above it.
    fn column_step(&self, point: usize) -> f64 {
        self.columns[point] - point.checked_sub(1).map_or(0.0, |above| self.columns[above])
    }
}

/// A steady spherical flow, Ṁ = 4πr²ρv: the wind outside, and dP/dm = g − g_rad inside, where P is the gas pressure
/// and m the column mass (Santolaya-Rey, Puls & Herrero 1997). All is in cgs.
#[derive(Clone, Default)]
pub(crate) struct Structure {
    pub radius: Vec<f64>,
    pub speed: Vec<f64>,
    /// dv/dr.
    pub gradient: Vec<f64>,
    /// The mean over clumps and voids.
    pub density: Vec<f64>,
    /// ⟨ρ²⟩/⟨ρ⟩².
    pub clumping: Vec<f64>,
    /// The microturbulent Doppler parameter.
    pub turbulence: Vec<f64>,
    /// Where the wind starts.
    pub base_radius: f64,
}

impl Structure {
    /// With the base of the wind at this radius, and these `densities` in the photosphere.
    pub(super) fn new(
        star: &StellarParameters,
        mesh: &DepthMesh,
        base_radius: f64,
        densities: &[f64],
    ) -> Self {
        let mut all = Self { base_radius, ..Self::default() };
        for &height in &mesh.heights {
            let (radius, [speed, slope]) = (base_radius * (1.0 + height), star.wind_speed(height));
            all.push(star, [radius, speed, slope / radius]);
        }
        for (point, density) in densities.iter().enumerate() {
            let above = all.len() - 1;
            let step = mesh.column_step(point) / density.midpoint(all.density[above]);
            // Gas that radiation nearly lifts is so extended that it could reach the centre.
            let radius = all.radius[above] - step.min(0.1 * all.radius[above]);
            let speed = star.mass_flux(radius) / density;
            let gradient = speed * (all.speed[above] / speed).ln().max(0.0) / (all.radius[above] - radius);
            all.push(star, [radius, speed, gradient]);
        }
        all
    }

    fn push(&mut self, star: &StellarParameters, [radius, speed, gradient]: [f64; 3]) {
        let [clumping, turbulence] = star.subgrid(radius, speed);
        self.clumping.push(star.formed_clumps(clumping, speed));
        self.turbulence.push(turbulence);
        self.density.push(star.mass_flux(radius) / speed);
        self.radius.push(radius);
        self.speed.push(speed);
        self.gradient.push(gradient);
    }

    pub fn len(&self) -> usize {
        self.radius.len()
    }

    /// The radial distance from a depth point to the next one inward.
    pub fn step(&self, depth: usize) -> f64 {
        self.radius[depth] - self.radius[depth + 1]
    }

    /// GM/r² from a depth point to the next one inward.
    pub(super) fn gravity(&self, star: &StellarParameters, depth: usize) -> f64 {
        star.gravity * star.radius.powi(2) / (self.radius[depth] * self.radius[depth + 1])
    }

    /// The thickness of the shell that a depth point stands for.
    pub(super) fn thickness(&self, depth: usize) -> f64 {
        0.5 * (self.radius[depth.saturating_sub(1)] - self.radius[(depth + 1).min(self.len() - 1)])
    }

    /// The integral of a quantity `per_length` from the outer boundary to each depth point.
    pub fn integral(&self, per_length: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0];
        for depth in 0..self.len() - 1 {
            sums.push(sums[depth] + per_length(depth).midpoint(per_length(depth + 1)) * self.step(depth));
        }
        sums
    }

    /// The Doppler parameter √(2kT/m + ξ²) of an atom of this `mass`.
    pub(super) fn doppler(&self, depth: usize, temperature: f64, mass: f64) -> f64 {
        thermal_speed(temperature, mass).hypot(self.turbulence[depth])
    }

    /// dv/ds along a direction with this μ².
    pub(super) fn gradient_along(&self, depth: usize, mu_squared: f64) -> f64 {
        mu_squared * self.gradient[depth] + (1.0 - mu_squared) * self.speed[depth] / self.radius[depth]
    }

    /// The same for the μ² that carries the flux from the wind's base. Far out that is radial, where dv/dr ≪ v/r.
    pub(super) fn flux_gradient(&self, depth: usize) -> f64 {
        let limb = (1.0 - (self.base_radius / self.radius[depth]).powi(2)).max(0.0);
        self.gradient_along(depth, limb.midpoint(1.0))
    }

    /// The Sobolev escape probability of a line with this `opacity` summed over speed, as a mean over directions.
    pub(super) fn escape(&self, depth: usize, opacity: f64) -> f64 {
        // Gauss's rule with two points on either side.
        let along = |mu_squared: f64| escape_probability(opacity / self.gradient_along(depth, mu_squared));
        0.652_145 * along(0.115_587) + 0.347_855 * along(0.741_556)
    }
}

/// The densities of the photosphere in hydrostatic equilibrium.
///
/// `sound_squared` is P/ρ at each depth point, and `lifted` is g_rad/g from each point to the next. What exceeds the
/// electrons' part of that is taken to grow with the density, from the `old` one, so that the iteration is stable.
pub(super) fn hydrostatic_densities(
    star: &StellarParameters,
    mesh: &DepthMesh,
    old: &Structure,
    sound_squared: &[f64],
    lifted: &[f64],
) -> Vec<f64> {
    let (base, of_electrons) = (mesh.base(), star.eddington_ratio(THOMSON * star.electrons));
    let mut pressure = old.density[base] * sound_squared[base];
    let density = |point: usize| {
        let (above, depth) = (base + point, base + point + 1);
        let weight = mesh.column_step(point) * old.gravity(star, above);
        let lifted = lifted[above].min(GREATEST_EDDINGTON_RATIO);
        let growing = 0.5 * (lifted - of_electrons).max(0.0);
        pressure = (pressure + weight * (1.0 - lifted + growing))
            / (1.0 + weight * growing / (old.density[depth] * sound_squared[depth]));
        pressure / sound_squared[depth]
    };
    (0..mesh.columns.len()).map(density).collect()
}
