//! The steady spherical outflow that stands for the lateral average of any wind.

use std::f64::consts::PI;

use crate::mesh::Subgrid;
use crate::model::{Symmetry, Wind};
use crate::numerics::{interpolate, log_steps, sort_by_number};
use crate::units::constants::{SOLAR_MASS, YEAR};

/// A wind that is supersonic at its inner edge starts at most this fraction of its radius lower. One whose gas starts
/// that much above the star is detached from it. It changes the result.
const DEEPEST_START: f64 = 0.02;
/// Ṁ is the median mass flux up to so many stellar radii, since that gas bears on the photosphere.
const INNER_WIND: f64 = 1.2;
/// The speed rises at least as this power of the radius.
const LEAST_SLOPE: f64 = 1e-3;
/// Radii that differ by less than this fraction are one.
const SAME_RADIUS: f64 = 1e-4;
/// A wind has structure if it is not spherical, or if its speed falls by more than the first fraction. Each supersonic
/// shell of its mean flow then reaches the second multiple of its height, and the speed is their envelope. That keeps the
/// flow smooth, as the interpolation between depth points needs.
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

/// The shells with gas, and the Ṁ of the inner wind.
fn shells_of(wind: &Wind) -> (Vec<Shell>, Option<f64>) {
    let ((ticks, means), star_radius) = (wind.shell_means(), wind.star_radius());
    let (mut shells, mut fluxes) = (Vec::new(), Vec::new());
    for ((gas, &radius), edges) in means.iter().zip(&ticks.centres).zip(ticks.edges.windows(2)) {
        let (volume, turbulence) = (radius * radius * (edges[1] - edges[0]), Subgrid::Turbulence as usize);
        if gas.density * volume > 0.0 && edges[0] < wind.outer_radius() {
            let (mass, edges) = (gas.density * volume, [edges[0], edges[1]]);
            let moments = [radius, gas.clump_density, gas.subgrid[turbulence]].map(|value| mass * value);
            shells.push(Shell { edges, volume, mass, moments });
            let width = edges[1].min(INNER_WIND * star_radius) - edges[0].max(star_radius);
            fluxes.extend(
                (width > 0.0).then_some((4.0 * PI * radius * radius * gas.density * gas.speed, width)),
            );
        }
    }
    sort_by_number(&mut fluxes, |flux| flux.0);
    let mut left = 0.5 * fluxes.iter().map(|flux| flux.1).sum::<f64>();
    let median = fluxes.iter().find(|flux| {
        left -= flux.1;
        left <= 0.0
    });
    (shells, median.map(|flux| flux.0))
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

/// Raises the speeds to the least concave curve of ln v against the logarithm of the height above `bottom`.
fn raise_to_envelope(rows: &mut [Row], bottom: f64) {
    let (place, mut corners) = (|row: &Row| [(row[0] - bottom).ln(), row[1].ln()], Vec::<[f64; 2]>::new());
    let slope = |from: [f64; 2], to: [f64; 2]| (to[1] - from[1]) / (to[0] - from[0]);
    for point in rows.iter().map(place) {
        while corners.last_chunk().is_some_and(|&[before, last]| slope(before, last) <= slope(last, point)) {
            corners.pop();
        }
        corners.push(point);
    }
    for row in rows.iter_mut().filter(|_| corners.len() > 1) {
        row[1] = interpolate(&corners, place(row)[0]).1.exp();
    }
}

/// The flow from the inside out, with a speed that rises, and its Ṁ. `None` unless it is an outflow.
fn outflow(wind: &Wind, junction: Junction) -> Option<(Vec<Row>, f64)> {
    let (mut shells, rate) = shells_of(wind);
    let (rate, bottom) = (rate.filter(|&rate| rate > 0.0)?, shells.first()?.edges[0]);
    let speed = |shell: &Shell| shell.speed(rate).min(wind.max_speed());
    let sonic = shells.iter().position(|shell| speed(shell) > junction.sound_speed)?;
    let is_spherical = wind.symmetry() == Symmetry::Spherical;
    let is_near = is_spherical || shells[sonic].edges[0] < FARTHEST_SONIC_POINT * wind.star_radius();
    (is_near && bottom < (1.0 + DEEPEST_START) * wind.star_radius()).then_some(())?;
    let supersonic = shells.split_off(sonic);
    let is_shock = |pair: &[Shell]| speed(&pair[1]) < (1.0 - SHOCK_FALL) * speed(&pair[0]);
    let has_structure = !is_spherical || supersonic.windows(2).any(is_shock);
    let is_thin = |shell: &Shell| shell.edges[1] - bottom < THINNEST_SHELL * (shell.edges[0] - bottom);
    let subsonic = pooled(shells, |inner, outer| speed(outer) <= speed(inner));
    let row = |shell: &Shell| {
        let clumping = shell.moments[1] * shell.volume / shell.mass.powi(2);
        [shell.radius(), speed(shell), clumping.max(1.0), shell.moments[2] / shell.mass]
    };
    let mut rows = Vec::from_iter(
        subsonic.iter().chain(&pooled(supersonic, |inner, _| has_structure && is_thin(inner))).map(row),
    );
    for at in 1..rows.len() {
        rows[at][1] = rows[at][1].max(rows[at - 1][1] * (rows[at][0] / rows[at - 1][0]).powf(LEAST_SLOPE));
    }
    if has_structure {
        raise_to_envelope(&mut rows[subsonic.len()..], bottom);
    }
    (rows.last()?[1] > LEAST_MACH * junction.sound_speed).then_some((rows, rate))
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

/// Cuts off the `rows` below a `speed`, or continues them inward to it.
fn start_at(rows: &mut Vec<Row>, speed: f64, star_radius: f64) {
    let first_fast = rows.partition_point(|row| row[1] <= 1.001 * speed);
    let [low, high] = [rows[first_fast.max(1) - 1], rows[first_fast.max(1)]];
    let (slope, row) =
        ((high[1] - low[1]) / (high[0] - low[0]), |radius: f64, speed: f64| [radius, speed, low[2], low[3]]);
    let (radius, edge) = (low[0] + (speed - low[1]) / slope, star_radius.min((1.0 - SAME_RADIUS) * low[0]));
    let start = match (1.0 - DEEPEST_START) * edge {
        _ if first_fast > 0 => vec![row(radius, speed)],
        deepest if radius < deepest => vec![row(deepest, speed), row(edge, low[1] + (edge - low[0]) * slope)],
        _ => vec![row(radius.min(edge), speed)],
    };
    rows.splice(..first_fast, start);
}

/// The outflow v(r) = Ṁ/(4πr²⟨ρ⟩), where ⟨ρ⟩ is the density averaged over directions. All is in cgs.
///
/// Where that speed would fall outward, subsonic shells are averaged, which keeps their mass. Supersonic ones keep the
/// speed from further in, so dense gas far out never weighs on the photosphere.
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
        if last[0] < (1.0 - SAME_RADIUS) * outer_radius || rows.len() == 1 {
            let radius = outer_radius.max((1.0 + SAME_RADIUS) * last[0]);
            rows.push([radius, last[1] * (radius / last[0]).powf(LEAST_SLOPE), last[2], last[3]]);
        }
        let density = |row: &Row| rate / (4.0 * PI * row[0] * row[0] * row[1]);
        let column =
            |pair: &[Row]| (density(&pair[0]) * density(&pair[1])).sqrt() * (pair[1][0] - pair[0][0]);
        let is_thick = rows.windows(2).map(column).sum::<f64>() >= junction.photospheric_column;
        if !is_thick || rows[0][1] > junction.base_speed {
            start_at(&mut rows, junction.base_speed, wind.star_radius());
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
