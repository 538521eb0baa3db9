//! Core skipping: emission in a line of finite width, without the scatterings in its optically thick core.
//!
//! Nearly all that a thick line emits is absorbed again within a small part of a Sobolev length, and
//! complete redistribution leaves no memory of that. So the emission is drawn from the photons that leave a
//! small sphere, in competition with all else that could absorb them inside it. One random displacement has
//! the mean square of the skipped flights. The cost then hardly depends on the line's optical depth.
//!
//! The constants change the result. `Walk::Plain` skips nothing, and so measures their error.

use std::ops::Range;

use glam::{DMat3, DVec3};
use rand_pcg::Pcg64Mcg;

use super::skipped_core::{CoreAbsorber, CoreLine, MOST_MEMBERS, SkippedCore};
use crate::model::Symmetry;
use crate::plasma::LineInteraction;
use crate::transport::emitter::{escape_probability, steepest_slope};
use crate::transport::medium::{Medium, Walk};
use crate::transport::profiles::widths::Widths;
use crate::transport::random::{isotropic, uniform};
use crate::units::constants::LIGHT_SPEED;
use crate::units::frames::{ComovingFrequency, aberrated};

/// The sphere's radius is at most these fractions of the Sobolev length and of the distance from the centre.
const MOST_SOBOLEV_LENGTHS: f64 = 0.7;
const MOST_OF_RADIUS: f64 = 0.1;
/// And this fraction of the distance to the wind's edge, which is doubled a Sobolev length from it. Nearer,
/// photons diffuse to the edge, and the doubled fraction would make a slab 4% too dark in its core.
const MOST_OF_EDGE_DISTANCE: f64 = 0.2;
/// It is of use only above this optical depth at line centre.
const LEAST_CENTRAL_TAU: f64 = 1.0;
/// The gas is probed at this many of its radii. There the opacity must keep this fraction, and the velocity
/// must follow its gradient to this many Doppler widths. Otherwise the sphere shrinks by the factor.
const PROBE_DISTANCE: f64 = 1.5;
const LEAST_OPACITY_RATIO: f64 = 0.5;
const MOST_VELOCITY_ERROR: f64 = 0.3;
const SHRINK_FACTOR: f64 = 0.5;
/// Below this radius, in stellar radii, rounding would decide, and nothing is skipped.
const LEAST_RADIUS: f64 = 1e-12;
/// Where the Doppler width at a probe differs by over this fraction, the two profiles are compared at the edge
/// of the core, over this many widths.
const SAME_WIDTH: f64 = 1e-3;
const COMPARED_WIDTHS: f64 = 0.1;
/// This fraction of the least opacity at the probes is skipped, which allows for what they miss. It is
/// less by v/c, down to the second.
const OPACITY_SAFETY: f64 = 0.97;
const LEAST_OPACITY_SAFETY: f64 = 0.1;
/// The core spans the frequencies at which the sphere has more than the first optical depth. Nothing is
/// transmitted above the second.
const CORE_EDGE_TAU: f64 = 0.1;
const OPAQUE_TAU: f64 = 7.0;
/// Damping wings set the edge of the core once they reach this many Doppler widths.
const NEAREST_WINGS: f64 = 2.0;
/// Lines that overlap at this optical depth exchange photons so often that they have one source function.
const COUPLING_TAU: f64 = 20.0;
/// So does a line where another has this many times its optical depth, out to so many widths.
const DOMINANT_RATIO: f64 = 5.0;
const DOMINATED_WIDTHS: f64 = 1.5;
/// Other lines are sought to this many Doppler widths beyond the core. They are left to the flight if they
/// would absorb less than this fraction of the photons in the core.
const NEIGHBOUR_WIDTHS: f64 = 4.0;
const NEGLIGIBLE_ABSORPTION: f64 = 1e-3;
/// The coefficients of [`CoreSkipping::variance`]. A Gaussian of central optical depth τ has the integral
/// b/√max(ln(GAUSSIAN_SCALE·τ), LEAST_LOGARITHM), which falls in proportion to τ below SATURATED_TAU.
const GAUSSIAN_SCALE: f64 = 0.2;
const LEAST_LOGARITHM: f64 = 1.15;
const SATURATED_TAU: f64 = 5.0;
/// That of damping wings is this times the offset at which their optical depth is 1.
const WING_INTEGRAL: f64 = 0.59;
/// The variance is linear in the fraction of the opacity that is skipped, with this intercept and slope.
const VARIANCE_INTERCEPT: f64 = 0.54;
const VARIANCE_SLOPE: f64 = 0.46;
/// The displacement is at most this many radii of the sphere.
const MOST_DISPLACEMENT: f64 = 2.0;

/// A way for a photon to leave the core. Rates are in the unit of a member's opacity.
#[derive(Clone, Copy)]
enum CoreExit {
    /// Through the `tail` of a member's Gaussian, across which τ grows by at least `tau`.
    Gaussian { member: usize, tail: f64, tau: f64 },
    /// Through its damping wings.
    Wings { member: usize, tail: f64 },
    /// By an interaction with the continuum.
    Continuum,
    /// Into another line, by the part of its profile that has these tails, on one side or on both.
    Other { line: CoreLine, tails: [f64; 2], side: Option<f64> },
}

struct CoreSkipping {
    skipped: SkippedCore,
    velocity: DVec3,
    /// Each with a bound on its rate.
    exits: Vec<(f64, CoreExit)>,
    rate: f64,
    /// The wavenumbers between which flights are skipped.
    core: [f64; 2],
    /// Emission beyond this offset is sampled separately.
    farthest: f64,
    /// The running sums of the opacities of electrons, bound-free and free-free absorption.
    continuum: [f64; 3],
}

/// The gas where a line emits.
struct EmittingGas<'a> {
    medium: &'a Medium,
    widths: &'a Widths,
    position: DVec3,
    cell: usize,
    density: f64,
    velocity: DVec3,
    gradient: DMat3,
}

impl CoreLine {
    /// The offset within which a stretch of this length has at least this optical depth.
    fn half_width(&self, length: f64, tau: f64) -> f64 {
        let (column, profile) = (self.opacity * length / tau, &self.profile);
        let gaussian = profile.width * (column * profile.parts(0.0)[0]).max(1.0).ln().sqrt();
        let wings = (column * profile.far_wings()).sqrt();
        if wings > NEAREST_WINGS * profile.width { gaussian.max(wings) } else { gaussian }
    }

    fn central_tau(&self, length: f64) -> f64 {
        self.opacity * length * self.profile.at(0.0)
    }

    fn is_coupled_to(&self, other: &Self, length: f64) -> bool {
        let gap = (self.wavenumber / other.wavenumber - 1.0).abs();
        let cores = [self, other].map(|line| line.half_width(length, COUPLING_TAU));
        let dominates = |thick: &Self, thin: &Self| {
            let tau = thin.central_tau(length);
            tau > 1.0
                && thick.half_width(length, COUPLING_TAU.max(DOMINANT_RATIO * tau))
                    > gap + DOMINATED_WIDTHS * thin.profile.width
        };
        cores[0].min(cores[1]) > 0.0 && cores[0] + cores[1] > gap
            || dominates(self, other)
            || dominates(other, self)
    }
}

impl EmittingGas<'_> {
    #[inline]
    fn member(&self, line: usize) -> CoreLine {
        let Self { medium, widths, cell, density, .. } = *self;
        let (wavenumber, opacity) =
            (medium.lines.wavenumbers[line], medium.line_opacity(line, cell, density));
        CoreLine { line, wavenumber, opacity, profile: widths.profile(line, cell) }
    }

    /// The least fraction of a line's opacity at `distance` around here, if the gas is smooth that far.
    fn least_opacity_ratio(&self, member: &CoreLine, distance: f64) -> Option<f64> {
        let (grid, outward) = (&self.medium.grid, self.position.normalize());
        let (first, second) = outward.any_orthonormal_pair();
        let axes = if grid.wind.symmetry() == Symmetry::Spherical { 1 } else { 3 };
        let mut fraction = 1.0f64;
        for step in [outward, -outward, first, -first, second, -second].into_iter().take(2 * axes) {
            let probe = self.position + step * distance;
            let (cell, density) = grid.matter(probe)?;
            let profile = self.widths.profile(member.line, cell);
            let mut ratio = self.medium.line_opacity(member.line, cell, density) / member.opacity;
            if (profile.width / member.profile.width - 1.0).abs() > SAME_WIDTH {
                let edge = member.half_width(distance / PROBE_DISTANCE, 1.0);
                let inner = edge - COMPARED_WIDTHS * member.profile.width;
                ratio *= (profile.mean(inner, edge) / member.profile.mean(inner, edge)).min(1.0);
            }
            fraction = fraction.min(ratio);
            let bend = grid.velocity(probe) - self.velocity - self.gradient * step * distance;
            if fraction < LEAST_OPACITY_RATIO
                || bend.length_squared() > (MOST_VELOCITY_ERROR * member.profile.width).powi(2)
            {
                return None;
            }
        }
        // The speed covers the Doppler factor.
        Some(fraction * (OPACITY_SAFETY - self.velocity.length()).max(LEAST_OPACITY_SAFETY))
    }

    /// The radius of the largest sphere that the gas allows, and the fraction of the opacity that it skips,
    /// if it is of use.
    fn sphere(&self, member: &CoreLine, strain: &[DVec3; 2]) -> Option<(f64, f64)> {
        let (medium, radius) = (self.medium, self.position.length());
        // About the rms of dq/ds over directions.
        let slope = ((strain[0].length_squared() + 0.5 * strain[1].length_squared()) / 3.0).sqrt();
        let edge = f64::min(radius - medium.inner_radius, medium.grid.outer_radius - radius);
        let sobolev = member.profile.width / slope;
        let to_edge = MOST_OF_EDGE_DISTANCE * (1.0 + (edge / sobolev).min(1.0)) * edge;
        let mut length = (MOST_SOBOLEV_LENGTHS * sobolev).min(to_edge).min(MOST_OF_RADIUS * radius);
        let is_fast = medium.walk == Walk::Fast;
        while is_fast && member.central_tau(length) > LEAST_CENTRAL_TAU && length > LEAST_RADIUS {
            if let Some(fraction) = self.least_opacity_ratio(member, PROBE_DISTANCE * length) {
                return Some((length, fraction));
            }
            length *= SHRINK_FACTOR;
        }
        None
    }

    /// Lists those of `lines`, but for `own`, that may have more than the `least` opacity.
    fn neighbours(&self, lines: Range<usize>, own: usize, least: f64, found: &mut Vec<CoreLine>) {
        let Medium { plasma, grid, .. } = self.medium;
        let sums = plasma.line_majorants(plasma.density_class(grid.wind.density(self.cell)));
        let bound =
            (sums[lines.end] - sums[lines.start]) * self.density * grid.wind.star_radius() / LIGHT_SPEED;
        if lines.len() > 1 && bound > least {
            let middle = lines.start.midpoint(lines.end);
            self.neighbours(lines.start..middle, own, least, found);
            self.neighbours(middle..lines.end, own, least, found);
        } else if bound > least && lines.start != own {
            found.extend(Some(self.member(lines.start)).filter(|line| line.opacity > least));
        }
    }

    /// With `scatters`, what the line absorbs is emitted again. Otherwise it is lost.
    fn skipping(&self, empty: &SkippedCore, (length, fraction): (f64, f64), scatters: bool) -> CoreSkipping {
        let (medium, own, mut skipped) =
            (self.medium, empty.members[0], SkippedCore { length, fraction, ..*empty });
        let shift = steepest_slope(self.gradient) * length;
        let extent = |member: &CoreLine| {
            let half = member.half_width(length, CORE_EDGE_TAU) + 0.5 * shift;
            [1.0 - half, 1.0 + half].map(|factor| factor * member.wavenumber)
        };
        let (mut core, mut others, all) = (extent(&own), Vec::new(), 0..medium.lines.wavenumbers.len());
        let reach = 1.0 - core[0] / own.wavenumber
            + NEIGHBOUR_WIDTHS * self.widths.width_range(&(0..0), Some(self.cell)).widest;
        let [first, last] =
            [-reach, reach].map(|q| medium.lines.first_above(q, own.wavenumber.recip(), all.clone()));
        let least = NEGLIGIBLE_ABSORPTION * own.profile.width / length;
        self.neighbours(first..last, own.line, least, &mut others);
        let absorbs = |line: usize| {
            medium.interaction == LineInteraction::SourceFunction && medium.plasma.line_ion(line).is_some()
        };
        if !scatters {
            others.retain(|other| !absorbs(other.line));
        }
        while scatters
            && skipped.count < MOST_MEMBERS
            && let Some(joining) = others.iter().position(|other| {
                !absorbs(other.line)
                    && skipped.members().iter().any(|member| member.is_coupled_to(other, length))
            })
        {
            let member = others.swap_remove(joining);
            (skipped.members[skipped.count], skipped.count) = (member, skipped.count + 1);
            core = [core[0].min(extent(&member)[0]), core[1].max(extent(&member)[1])];
        }

        let mut exits = Vec::with_capacity(4);
        for (member, line) in skipped.members().iter().enumerate() {
            let edge = (line.half_width(length * skipped.fraction, OPAQUE_TAU) - 0.5 * shift).max(0.0);
            // The least span keeps the difference of two tails above their rounding.
            let ([tail, wings], span) = (line.profile.tails(edge), shift.max(1e-6 * line.profile.width));
            // τ over the tail probability only grows outward, so its value at this edge is a bound.
            let tau =
                line.opacity * skipped.fraction * length * (tail - line.profile.tails(edge + span)[0]) / span;
            let transmitted = tail * escape_probability(tau);
            exits.push((2.0 * line.opacity * transmitted, CoreExit::Gaussian { member, tail, tau }));
            exits.push((2.0 * line.opacity * wings, CoreExit::Wings { member, tail: wings }));
        }
        let mut continuum = [0.0; 3];
        if medium.plasma.has_continuum() {
            let opacity =
                medium.plasma.continuum(self.cell, ComovingFrequency::from_wavenumber(own.wavenumber));
            let sums = [opacity.electron, opacity.electron + opacity.bound_free, opacity.total()];
            continuum = sums.map(|sum| sum * self.density * medium.grid.wind.star_radius());
            exits.push((continuum[2] * (core[1] - core[0]) / own.wavenumber, CoreExit::Continuum));
        }
        for line in others {
            let [low, high] = core.map(|end| end / line.wavenumber - 1.0);
            let side = (low * high > 0.0).then_some(low.signum());
            let tails = line.profile.tails(side.map_or(0.0, |_| low.abs().min(high.abs())));
            let tail = (tails[0] + tails[1]) * if side.is_some() { 1.0 } else { 2.0 };
            exits.push((line.opacity * tail, CoreExit::Other { line, tails, side }));
        }
        exits.retain(|exit| exit.0 > 0.0);
        let (rate, velocity) = (exits.iter().map(|exit| exit.0).sum(), self.velocity);
        CoreSkipping { skipped, velocity, rate, exits, core, farthest: f64::INFINITY, continuum }
    }
}

impl CoreSkipping {
    /// The density of the skipped paths at a wavenumber, where all else has this opacity. It is 1 in the core.
    fn skipped_density(&self, wavenumber: f64, other: f64) -> f64 {
        let SkippedCore { length, fraction, .. } = self.skipped;
        let opacity =
            |member: &CoreLine| member.opacity * member.profile.at(wavenumber / member.wavenumber - 1.0);
        let own = self.skipped.members().iter().map(opacity).sum::<f64>() * length;
        let (all, skipped_tau) = (own + other * length, own * fraction);
        own * (escape_probability(all) - (-skipped_tau).exp() * escape_probability(all - skipped_tau))
            .max(0.0)
    }

    fn in_core(&self, rng: &mut Pcg64Mcg) -> f64 {
        self.core[0] + (self.core[1] - self.core[0]) * uniform(rng)
    }

    /// Tries one exit. Returns its probability of being real, and the line that would emit.
    fn attempt(&mut self, rng: &mut Pcg64Mcg) -> (f64, usize) {
        let mut left = uniform(rng) * self.rate;
        let reached = |exit: &&(f64, CoreExit)| {
            left -= exit.0;
            left < 0.0
        };
        let exit = self.exits.iter().find(reached).unwrap_or(&self.exits[0]).1;
        let (draw, own) = (2.0 * uniform(rng) - 1.0, self.skipped.members[0].line);
        self.skipped.direction = aberrated(isotropic(rng), -self.velocity);
        let (member, wings, tail, expected) = match exit {
            CoreExit::Gaussian { member, tail, tau } if tau > 1e-9 => {
                let reached = -(draw.abs() * (-tau).exp_m1()).ln_1p();
                (member, false, tail * reached / tau, reached)
            }
            CoreExit::Gaussian { member, tail, .. } => (member, false, tail * draw.abs(), 0.0),
            CoreExit::Wings { member, tail } => (member, true, tail * draw.abs(), 0.0),
            CoreExit::Continuum => {
                let kind = self.continuum[..2].partition_point(|sum| *sum <= draw.abs() * self.continuum[2]);
                self.skipped.absorber =
                    Some([CoreAbsorber::Electron, CoreAbsorber::BoundFree, CoreAbsorber::FreeFree][kind]);
                self.skipped.wavenumber = self.in_core(rng);
                return (self.skipped_density(self.skipped.wavenumber, self.continuum[2]), own);
            }
            CoreExit::Other { line, tails, side } => {
                let offset = line.profile.draw_within(tails, draw.abs()).copysign(side.unwrap_or(draw));
                self.skipped.absorber = Some(CoreAbsorber::Line(line.line));
                self.skipped.wavenumber = line.wavenumber * (1.0 + offset);
                let other = self.continuum[2] + line.opacity * line.profile.at(offset);
                return (self.skipped_density(self.skipped.wavenumber, other), own);
            }
        };
        let member = self.skipped.members[member];
        self.skipped.absorber = None;
        let offset = member.profile.offset_of(wings, tail);
        self.skipped.wavenumber = member.wavenumber * (1.0 + offset.copysign(draw));
        let transmitted = (expected - self.skipped.optical_depth(self.skipped.direction)).exp();
        (if offset > self.farthest { 0.0 } else { transmitted }, member.line)
    }

    /// Draws the exit from the core, and returns the line that emits.
    fn leave(&mut self, rng: &mut Pcg64Mcg) -> usize {
        loop {
            let (probability, line) = self.attempt(rng);
            self.skipped.scatterings += self.rate.recip();
            if uniform(rng) < probability {
                if self.continuum[2] > 0.0 {
                    let (wavenumber, span) = (self.in_core(rng), 1.0 - self.core[0] / self.core[1]);
                    let path =
                        self.skipped.scatterings * span * self.skipped_density(wavenumber, self.continuum[2]);
                    self.skipped.skipped_path = [wavenumber, path];
                }
                return line;
            }
        }
    }

    /// The variance of the sum of the skipped flights.
    ///
    /// A flight with the optical depth a over the sphere's radius L has the mean square
    /// (2L²/a²)(1 − e⁻ᵃ(1 + a + a²/2)). The two terms are the integrals of that over a Gaussian, to a tenth,
    /// and over wings.
    fn variance(&self) -> f64 {
        let SkippedCore { length, fraction, scatterings, .. } = self.skipped;
        let integral = |member: &CoreLine| {
            let gaussian = member.profile.width
                / (GAUSSIAN_SCALE * member.central_tau(length)).ln().max(LEAST_LOGARITHM).sqrt();
            let wings = WING_INTEGRAL * (member.opacity * length * member.profile.far_wings()).sqrt();
            gaussian.max(wings) * (member.central_tau(length) / SATURATED_TAU).min(1.0)
        };
        // Flights that the rest of the opacity ends are not skipped, however short.
        let greatest = self.skipped.members().iter().map(integral).fold(0.0, f64::max);
        greatest * length * scatterings * (VARIANCE_INTERCEPT + VARIANCE_SLOPE * fraction)
    }
}

/// The part of a line's emission that is sampled.
#[derive(Clone, Copy, PartialEq)]
pub enum EmittedPart {
    /// What it has absorbed.
    Scattered,
    /// Its thermal emission within about this offset, or beyond it. The two add up to the whole.
    Within(f64),
    Beyond(f64),
}

/// An emission in a line of finite width.
pub struct LineEmissionDraw {
    pub position: DVec3,
    pub line: usize,
    pub skipped: SkippedCore,
    /// For a line that does not scatter: an unbiased estimate of the opacity whose emission this stands for.
    pub opacity: f64,
}

impl Medium {
    /// Emits in a line. A scattered photon may pass to an overlapping line, and move a little.
    pub fn emit_in_line(
        &self,
        widths: &Widths,
        position: DVec3,
        line: usize,
        part: EmittedPart,
        rng: &mut Pcg64Mcg,
    ) -> LineEmissionDraw {
        let ((cell, density), (velocity, gradient)) =
            (self.grid.matter(position).unwrap_or_default(), self.grid.motion(position));
        let gas = EmittingGas { medium: self, widths, position, cell, density, velocity, gradient };
        let (own, DMat3 { x_axis: x, y_axis: y, z_axis: z }) = (gas.member(line), gradient);
        let strain = [DVec3::new(x.x, y.y, z.z), DVec3::new(x.y + y.x, y.z + z.y, z.x + x.z)];
        let (members, wavenumber) = ([own; MOST_MEMBERS], own.wavenumber);
        let mut skipped = SkippedCore { members, count: 1, strain, wavenumber, ..SkippedCore::default() };
        let (sphere, scatters) = (gas.sphere(&own, &skipped.strain), part == EmittedPart::Scattered);
        let core = sphere.map_or(0.0, |(length, _)| {
            2.0 * own.half_width(length, CORE_EDGE_TAU) + steepest_slope(gradient) * length
        });
        let farthest = match part {
            EmittedPart::Scattered => f64::INFINITY,
            EmittedPart::Within(offset) | EmittedPart::Beyond(offset) => offset.max(core),
        };
        let is_far = matches!(part, EmittedPart::Beyond(_));
        let skipping = sphere
            .filter(|_| !is_far)
            .map(|sphere| CoreSkipping { farthest, ..gas.skipping(&skipped, sphere, scatters) });
        let Some(mut skipping) = skipping.filter(|skipping| skipping.rate > 0.0) else {
            skipped.direction = aberrated(isotropic(rng), -velocity);
            let slope = steepest_slope(gradient).max(own.profile.width / position.length());
            let (offset, weight) = match part {
                EmittedPart::Scattered => (own.profile.draw(rng), 1.0),
                EmittedPart::Within(_) => own.profile.draw_escaping(own.opacity / slope, rng),
                EmittedPart::Beyond(_) => own.profile.draw_beyond(farthest, rng),
            };
            skipped.wavenumber *= 1.0 + offset;
            skipped.scatterings = if own.opacity > 0.0 { own.opacity.recip() } else { 0.0 };
            let opacity = if is_far || offset.abs() <= farthest { own.opacity * weight } else { 0.0 };
            return LineEmissionDraw { position, line, skipped, opacity };
        };
        let opacity = if scatters { 0.0 } else { skipping.rate * skipping.attempt(rng).0 };
        let line = skipping.leave(rng);
        let distance = if scatters {
            skipping.variance().sqrt().min(MOST_DISPLACEMENT * skipping.skipped.length)
        } else {
            0.0
        };
        let position = position + isotropic(rng) * distance;
        LineEmissionDraw { position, line, skipped: skipping.skipped, opacity }
    }
}
