//! The steady spherical outflow that stands for the lateral average of any wind.

use std::f64::consts::PI;

use crate::mesh::Subgrid;
use crate::model::{Symmetry, Wind};
use crate::numerics::{interpolate, log_steps};
use crate::units::constants::{SOLAR_MASS, YEAR};

/// A wind that is supersonic at its inner edge starts at most this fraction of its radius lower. It changes the result.
const DEEPEST_START: f64 = 0.02;
/// The speed rises by at least this fraction from shell to shell.
const LEAST_RISE: f64 = 1e-4;
/// A wind has structure if it is not spherical, or if its speed falls by more than the first fraction. Each supersonic
/// shell of its mean flow then reaches the second multiple of its height, which keeps that flow smooth.
const SHOCK_FALL: f64 = 0.005;
const THINNEST_SHELL: f64 = 1.3;
/// An average is no outflow if it stays below this Mach number, or if a wind that is not spherical is still subsonic at
/// so many stellar radii.
const LEAST_MACH: f64 = 3.0;
const FARTHEST_SONIC_POINT: f64 = 1.5;
/// The photosphere then lies under a β law of this Ṁ in M☉/yr and this v∞ in cm/s, which is too thin to change it.
const THIN_WIND: [f64; 2] = [1e-11, 1e8];

/// The speeds and the opacity by which a wind is joined to a photosphere, in cgs.
#[derive(Clone, Copy)]
pub(crate) struct Junction {
    pub sound_speed: f64,
    /// Slower gas is in hydrostatic equilibrium.
    pub base_speed: f64,
    /// A wind with at least this column mass holds its own photosphere.
    pub photospheric_column: f64,
}

/// Sums over neighbouring shells. Volumes and masses are over 4π.
#[derive(Clone, Copy)]
struct Shell {
    edges: [f64; 2],
    volume: f64,
    mass: f64,
    /// The mass times the radius, the density in the clumps and the turbulence.
    moments: [f64; 3],
}

impl Shell {
    fn joined(self, outer: Self) -> Self {
        Self {
            edges: [self.edges[0], outer.edges[1]],
            volume: self.volume + outer.volume,
            mass: self.mass + outer.mass,
            moments: std::array::from_fn(|at| self.moments[at] + outer.moments[at]),
        }
    }

    fn radius(&self) -> f64 {
        self.moments[0] / self.mass
    }

    /// That at which a steady flow of this `rate` has its mass.
    fn speed(&self, rate: f64) -> f64 {
        rate * (self.edges[1] - self.edges[0]) / (4.0 * PI * self.mass)
    }
}

/// The shells with gas, and the mean of the mass flux through them over ln r.
fn shells_of(wind: &Wind) -> (Vec<Shell>, f64) {
    let (ticks, means) = wind.shell_means();
    let (mut shells, mut flux, mut span) = (Vec::new(), 0.0, 0.0);
    for ((gas, &radius), edges) in means.iter().zip(&ticks.centres).zip(ticks.edges.windows(2)) {
        let (volume, turbulence) = (radius * radius * (edges[1] - edges[0]), Subgrid::Turbulence as usize);
        if gas.density * volume > 0.0 && edges[0] < wind.outer_radius() {
            let (mass, edges) = (gas.density * volume, [edges[0], edges[1]]);
            let moments = [radius, gas.clump_density, gas.subgrid[turbulence]].map(|value| mass * value);
            shells.push(Shell { edges, volume, mass, moments });
            if radius > wind.star_radius() {
                (flux, span) = (flux + mass * gas.speed / radius, span + (edges[1] - edges[0]) / radius);
            }
        }
    }
    (shells, 4.0 * PI * flux / span)
}

/// Joins each shell to those below it for as long as `belong_together` holds for the inner and the outer one.
fn pooled(shells: Vec<Shell>, belong_together: impl Fn(&Shell, &Shell) -> bool) -> Vec<Shell> {
    let mut pools: Vec<Shell> = Vec::new();
    for mut shell in shells {
        while let Some(inner) = pools.pop_if(|inner| belong_together(inner, &shell)) {
            shell = inner.joined(shell);
        }
        pools.push(shell);
    }
    pools
}

/// The radius, the speed, the clumping factor and the turbulence.
type Row = [f64; 4];

/// The flow from the inside out, with a speed that rises, and its Ṁ. `None` unless it is an outflow.
fn outflow(wind: &Wind, junction: Junction) -> Option<(Vec<Row>, f64)> {
    let (shells, rate) = shells_of(wind);
    (rate > 0.0).then_some(())?;
    let speed = |shell: &Shell| shell.speed(rate).min(wind.max_speed());
    let is_supersonic = |shell: &Shell| speed(shell) > junction.sound_speed;
    let is_shock =
        |pair: &[Shell]| is_supersonic(&pair[0]) && speed(&pair[1]) < (1.0 - SHOCK_FALL) * speed(&pair[0]);
    let has_structure = wind.symmetry() != Symmetry::Spherical || shells.windows(2).any(is_shock);
    let bottom = shells.first()?.edges[0];
    let shells = pooled(shells, |inner, outer| speed(outer) < (1.0 + LEAST_RISE) * speed(inner));
    let shells = pooled(shells, |inner, _| {
        has_structure
            && is_supersonic(inner)
            && inner.edges[1] - bottom < THINNEST_SHELL * (inner.edges[0] - bottom)
    });
    let sonic_point = shells.iter().find(|shell| is_supersonic(shell))?.edges[0];
    let is_near =
        wind.symmetry() == Symmetry::Spherical || sonic_point < FARTHEST_SONIC_POINT * wind.star_radius();
    let row = |shell: &Shell| {
        let clumping = shell.moments[1] * shell.volume / shell.mass.powi(2);
        [shell.radius(), speed(shell), clumping.max(1.0), shell.moments[2] / shell.mass]
    };
    (is_near && speed(shells.last()?) > LEAST_MACH * junction.sound_speed)
        .then(|| (shells.iter().map(row).collect(), rate))
}

/// The same for the thin wind that takes the place of an average which is no outflow.
fn thin_outflow(wind: &Wind) -> (Vec<Row>, f64) {
    let (radius, [rate, terminal]) = (wind.star_radius(), THIN_WIND);
    let top = wind.outer_radius() / radius - 1.0;
    let turbulence = wind.turbulence_at_base();
    // However near its outer radius is, it gets as fast.
    let row = |height: f64| {
        [radius * (1.0 + height), terminal * height * (1.0 + top) / (top * (1.0 + height)), 1.0, turbulence]
    };
    (log_steps([1e-4 * top.min(1.0), top], 100).into_iter().map(row).collect(), rate * SOLAR_MASS / YEAR)
}

/// The outflow v(r) = Ṁ/(4πr²⟨ρ⟩), where ⟨ρ⟩ is the density averaged over directions. Wherever that speed would fall
/// outward, shells are averaged too, which keeps their mass. All is in cgs.
#[derive(Clone, PartialEq)]
pub(crate) struct MeanFlow {
    pub rate: f64,
    /// The radius in the model at which it starts.
    pub base_radius: f64,
    /// The height of its outer edge. Heights are from the base, and over its radius.
    pub top: f64,
    /// Whether the model holds its own photosphere.
    pub is_thick: bool,
    /// Whether it is the model's average, and not a thin wind in its place.
    pub is_average: bool,
    /// The height over which its speed doubles at the base.
    scale: f64,
    /// ln v and its slope against ln(height + scale).
    speeds: Vec<[f64; 2]>,
    slopes: Vec<[f64; 2]>,
    /// The clumping factor and the turbulence against ln v.
    subgrid: [Vec<[f64; 2]>; 2],
}

impl MeanFlow {
    pub fn new(wind: &Wind, junction: Junction) -> Self {
        let average = outflow(wind, junction);
        let is_average = average.is_some();
        let (mut rows, rate) = average.unwrap_or_else(|| thin_outflow(wind));
        let outer_radius = wind.outer_radius();
        let last = rows[rows.len() - 1];
        if last[0] < (1.0 - LEAST_RISE) * outer_radius {
            rows.push([outer_radius, last[1] * (1.0 + 10.0 * LEAST_RISE), last[2], last[3]]);
        }
        let density = |row: &Row| rate / (4.0 * PI * row[0] * row[0] * row[1]);
        let column =
            |pair: &[Row]| (density(&pair[0]) * density(&pair[1])).sqrt() * (pair[1][0] - pair[0][0]);
        let is_thick = rows.windows(2).map(column).sum::<f64>() >= junction.photospheric_column;
        let first_fast = rows.partition_point(|row| row[1] <= junction.base_speed * (1.0 + LEAST_RISE));
        if first_fast == 0 || !is_thick {
            let [low, high] = [rows[first_fast.max(1) - 1], rows[first_fast.max(1)]];
            let radius = low[0] + (high[0] - low[0]) * (junction.base_speed - low[1]) / (high[1] - low[1]);
            let inner_edge = wind.star_radius().min(wind.innermost_radius());
            let radius = if first_fast > 0 {
                radius
            } else {
                radius.clamp((1.0 - DEEPEST_START) * inner_edge, (1.0 - LEAST_RISE) * inner_edge)
            };
            rows.splice(..first_fast, [[radius, junction.base_speed, low[2], low[3]]]);
        }
        let base_radius = rows[0][0];
        let scale = (rows[1][0] / base_radius - 1.0) / (rows[1][1] / rows[0][1] - 1.0);
        let speeds =
            Vec::from_iter(rows.iter().map(|row| [(row[0] / base_radius - 1.0 + scale).ln(), row[1].ln()]));
        let slope = |at: usize| {
            let [low, high] = [speeds[at.max(1) - 1], speeds[(at + 1).min(speeds.len() - 1)]];
            [speeds[at][0], (high[1] - low[1]) / (high[0] - low[0])]
        };
        Self {
            rate,
            base_radius,
            top: outer_radius / base_radius - 1.0,
            is_thick,
            is_average,
            scale,
            slopes: (0..speeds.len()).map(slope).collect(),
            subgrid: [2, 3].map(|column| rows.iter().map(|row| [row[1].ln(), row[column]]).collect()),
            speeds,
        }
    }

    /// v and dv/d ln r at a height.
    pub fn speed(&self, height: f64) -> [f64; 2] {
        let lifted = height.clamp(0.0, self.top) + self.scale;
        let speed = interpolate(&self.speeds, lifted.ln()).1.exp();
        [speed, speed * interpolate(&self.slopes, lifted.ln()).1 * (1.0 + height) / lifted]
    }

    /// ⟨ρ²⟩/⟨ρ⟩² and the turbulence, where it has this speed.
    pub fn subgrid(&self, speed: f64) -> [f64; 2] {
        let held = speed.ln().clamp(self.speeds[0][1], self.speeds[self.speeds.len() - 1][1]);
        self.subgrid.each_ref().map(|rows| interpolate(rows, held).1)
    }
}
