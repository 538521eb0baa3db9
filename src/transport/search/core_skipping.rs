//! Emission in a line of finite width, without the scatterings that get a packet nowhere.
//!
//! Nearly all that a thick line emits is absorbed again within a small part of a Sobolev length, and
//! complete redistribution then forgets it. So the emission is drawn from those that get further,
//! in competition with all else that could take the light on the way. The skipped flights leave a
//! displacement of their variance. The cost then hardly depends on the line's depth.

use std::ops::Range;

use glam::{DMat3, DVec3};
use rand_pcg::Pcg64Mcg;

use super::skipped_core::{CoreAbsorber, CoreLine, MOST_MEMBERS, SkippedCore};
use crate::model::Symmetry;
use crate::plasma::LineInteraction;
use crate::transport::emitter::{escape_probability, steepest_slope};
use crate::transport::medium::{Medium, Walk};
use crate::transport::profiles::profile_function::ProfileFunction;
use crate::transport::profiles::widths::Widths;
use crate::transport::random::{isotropic, uniform};
use crate::units::constants::LIGHT_SPEED;
use crate::units::frames::{ComovingFrequency, aberrated};

/// A clearing is at most these shares of the Sobolev length and of the radius.
const LONGEST: [f64; 2] = [0.7, 0.1];
/// And this share of the way to the wind's edge, which is doubled a Sobolev length from it. Nearer,
/// light diffuses to the edge, and the doubled share would make a slab 4% too dark in its core.
const TO_EDGE: f64 = 0.2;
/// The gas is probed at this many of its lengths.
const PROBED: f64 = 1.5;
/// It must have this depth at the line's centre to be of use.
const LEAST_DEPTH: f64 = 1.0;
/// At the probes, the opacity must keep this share, and the velocity its gradient to this
/// share of a width. Otherwise it is shortened by the last factor.
const SMOOTH: [f64; 3] = [0.5, 0.3, 0.5];
/// No light gets through this depth.
const OPAQUE: f64 = 7.0;
/// Lines that overlap at this depth exchange their light so often that they share a source function.
const LOCKED: f64 = 20.0;
/// Other lines are left to the flight if they would take less than this share of the light in the core.
const NEGLIGIBLE: f64 = 1e-3;

/// A way for light to leave the core. Rates are in the unit of a member's opacity.
#[derive(Clone, Copy)]
enum CoreExit {
    /// Through a member's Gaussian, from within this mass, over which the depth grows at least by `depth`.
    Gaussian {
        member: usize,
        mass: f64,
        depth: f64,
    },
    Wings {
        member: usize,
        mass: f64,
    },
    Continuum,
    /// Into another line, by the part of its profile that has these tails, on one side or on both.
    Other {
        line: CoreLine,
        tails: [f64; 2],
        side: Option<f64>,
    },
}

struct CoreSkipping {
    clearing: SkippedCore,
    velocity: DVec3,
    /// Each with a bound on its rate.
    exits: Vec<(f64, CoreExit)>,
    rate: f64,
    /// The wavenumbers between which flights are skipped.
    core: [f64; 2],
    /// Light beyond this offset is not its concern.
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
    /// The offset within which a stretch of this length has at least this depth.
    fn half_width(&self, length: f64, depth: f64) -> f64 {
        let (column, shape) = (self.opacity * length / depth, &self.shape);
        let gaussian = shape.width * (column * shape.parts(0.0)[0]).max(1.0).ln().sqrt();
        let wings = (column * shape.far_wings()).sqrt();
        if wings > 2.0 * shape.width { gaussian.max(wings) } else { gaussian }
    }

    fn central_depth(&self, length: f64) -> f64 {
        self.opacity * length * self.shape.at(0.0)
    }

    fn is_locked_to(&self, other: &Self, length: f64) -> bool {
        let gap = (self.wavenumber / other.wavenumber - 1.0).abs();
        let cores = [self, other].map(|line| line.half_width(length, LOCKED));
        let buries = |thick: &Self, thin: &Self| {
            let depth = thin.central_depth(length);
            depth > 1.0 && thick.half_width(length, LOCKED.max(5.0 * depth)) > gap + 1.5 * thin.shape.width
        };
        cores[0].min(cores[1]) > 0.0 && cores[0] + cores[1] > gap
            || buries(self, other)
            || buries(other, self)
    }
}

impl EmittingGas<'_> {
    #[inline]
    fn member(&self, line: usize) -> CoreLine {
        CoreLine {
            line,
            wavenumber: self.medium.lines.wavenumbers[line],
            opacity: self.medium.line_depth(line, self.cell, self.density),
            shape: self.widths.shape(line, self.cell),
        }
    }

    /// The least share of a line's opacity at `distance` around here, if the gas is smooth that far.
    fn smooth_share(&self, member: &CoreLine, distance: f64) -> Option<f64> {
        let (grid, outward) = (&self.medium.grid, self.position.normalize());
        let (first, second) = outward.any_orthonormal_pair();
        let axes = if grid.wind.symmetry() == Symmetry::Spherical { 1 } else { 3 };
        let mut share = 1.0f64;
        for step in [outward, -outward, first, -first, second, -second].into_iter().take(2 * axes) {
            let probe = self.position + step * distance;
            let (cell, density) = grid.matter(probe)?;
            let (shape, mut ratio) = (
                self.widths.shape(member.line, cell),
                self.medium.line_depth(member.line, cell, density) / member.opacity,
            );
            if (shape.width / member.shape.width - 1.0).abs() > 1e-3 {
                let edge = member.half_width(distance / PROBED, 1.0);
                let mean = |shape: &ProfileFunction| shape.mean(edge - 0.1 * member.shape.width, edge);
                ratio *= (mean(&shape) / mean(&member.shape)).min(1.0);
            }
            share = share.min(ratio);
            let bend = grid.velocity(probe) - self.velocity - self.gradient * step * distance;
            if share < SMOOTH[0] || bend.length_squared() > (SMOOTH[1] * member.shape.width).powi(2) {
                return None;
            }
        }
        // The rest covers the Doppler factor, and what the probes miss.
        Some(share * (0.97 - self.velocity.length()).max(0.1))
    }

    /// The length and the share of the longest clearing that the gas allows, if it is of use.
    fn room(&self, member: &CoreLine, strain: &[DVec3; 2]) -> Option<(f64, f64)> {
        let (medium, radius) = (self.medium, self.position.length());
        let slope = ((strain[0].length_squared() + 0.5 * strain[1].length_squared()) / 3.0).sqrt();
        let edge = f64::min(radius - medium.floor, medium.grid.outer_radius - radius);
        let sobolev = member.shape.width / slope;
        let to_edge = TO_EDGE * (1.0 + (edge / sobolev).min(1.0)) * edge;
        let mut length = (LONGEST[0] * sobolev).min(to_edge).min(LONGEST[1] * radius);
        while medium.walk == Walk::Fast && member.central_depth(length) > LEAST_DEPTH && length > 1e-12 {
            if let Some(share) = self.smooth_share(member, PROBED * length) {
                return Some((length, share));
            }
            length *= SMOOTH[2];
        }
        None
    }

    /// Lists those of `lines`, but for `own`, that may have more than the `least` opacity.
    fn neighbours(&self, lines: Range<usize>, own: usize, least: f64, found: &mut Vec<CoreLine>) {
        let Medium { plasma, grid, .. } = self.medium;
        let sums = plasma.line_majorants(plasma.tier(grid.wind.density(self.cell)));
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
    fn trap(&self, empty: &SkippedCore, (length, share): (f64, f64), scatters: bool) -> CoreSkipping {
        let (medium, own, mut clearing) =
            (self.medium, empty.members[0], SkippedCore { length, share, ..*empty });
        let shift = steepest_slope(self.gradient) * length;
        let extent = |member: &CoreLine| {
            let half = member.half_width(length, 0.1) + 0.5 * shift;
            [1.0 - half, 1.0 + half].map(|factor| factor * member.wavenumber)
        };
        let (mut core, mut others, all) = (extent(&own), Vec::new(), 0..medium.lines.wavenumbers.len());
        let reach =
            1.0 - core[0] / own.wavenumber + 4.0 * self.widths.bracket(&(0..0), Some(self.cell)).widest;
        let [first, last] =
            [-reach, reach].map(|q| medium.lines.first_above(q, own.wavenumber.recip(), all.clone()));
        self.neighbours(first..last, own.line, NEGLIGIBLE * own.shape.width / length, &mut others);
        let absorbs = |line: usize| {
            medium.interaction == LineInteraction::SourceFunction && medium.plasma.line_ion(line).is_some()
        };
        if !scatters {
            others.retain(|other| !absorbs(other.line));
        }
        while scatters
            && clearing.count < MOST_MEMBERS
            && let Some(joining) = others.iter().position(|other| {
                !absorbs(other.line)
                    && clearing.members().iter().any(|member| member.is_locked_to(other, length))
            })
        {
            let member = others.swap_remove(joining);
            (clearing.members[clearing.count], clearing.count) = (member, clearing.count + 1);
            core = [core[0].min(extent(&member)[0]), core[1].max(extent(&member)[1])];
        }

        let mut exits = Vec::with_capacity(4);
        for (member, line) in clearing.members().iter().enumerate() {
            let edge = (line.half_width(length * clearing.share, OPAQUE) - 0.5 * shift).max(0.0);
            let ([mass, wings], span) = (line.shape.tails(edge), shift.max(1e-6 * line.shape.width));
            // The depth over the mass only grows outward, so its value at this edge is a bound.
            let depth =
                line.opacity * clearing.share * length * (mass - line.shape.tails(edge + span)[0]) / span;
            let passing = mass * escape_probability(depth);
            exits.push((2.0 * line.opacity * passing, CoreExit::Gaussian { member, mass, depth }));
            exits.push((2.0 * line.opacity * wings, CoreExit::Wings { member, mass: wings }));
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
            let tails = line.shape.tails(side.map_or(0.0, |_| low.abs().min(high.abs())));
            let mass = (tails[0] + tails[1]) * if side.is_some() { 1.0 } else { 2.0 };
            exits.push((line.opacity * mass, CoreExit::Other { line, tails, side }));
        }
        exits.retain(|exit| exit.0 > 0.0);
        CoreSkipping {
            clearing,
            velocity: self.velocity,
            rate: exits.iter().map(|exit| exit.0).sum(),
            exits,
            core,
            farthest: f64::INFINITY,
            continuum,
        }
    }
}

impl CoreSkipping {
    /// The density of the skipped paths at a wavenumber, where all else has this opacity. It is 1 in the core.
    fn skipped(&self, wavenumber: f64, other: f64) -> f64 {
        let SkippedCore { length, share, .. } = self.clearing;
        let opacity =
            |member: &CoreLine| member.opacity * member.shape.at(wavenumber / member.wavenumber - 1.0);
        let own = self.clearing.members().iter().map(opacity).sum::<f64>() * length;
        let (all, cleared) = (own + other * length, own * share);
        own * (escape_probability(all) - (-cleared).exp() * escape_probability(all - cleared)).max(0.0)
    }

    fn in_core(&self, rng: &mut Pcg64Mcg) -> f64 {
        self.core[0] + (self.core[1] - self.core[0]) * uniform(rng)
    }

    /// Tries one exit. Returns its chance of being real, and the line that would emit.
    fn attempt(&mut self, rng: &mut Pcg64Mcg) -> (f64, usize) {
        let mut left = uniform(rng) * self.rate;
        let reached = |exit: &&(f64, CoreExit)| {
            left -= exit.0;
            left < 0.0
        };
        let exit = self.exits.iter().find(reached).unwrap_or(&self.exits[0]).1;
        let (draw, own) = (2.0 * uniform(rng) - 1.0, self.clearing.members[0].line);
        self.clearing.direction = aberrated(isotropic(rng), -self.velocity);
        let (member, wings, mass, expected) = match exit {
            CoreExit::Gaussian { member, mass, depth } if depth > 1e-9 => {
                let reached = -(draw.abs() * (-depth).exp_m1()).ln_1p();
                (member, false, mass * reached / depth, reached)
            }
            CoreExit::Gaussian { member, mass, .. } => (member, false, mass * draw.abs(), 0.0),
            CoreExit::Wings { member, mass } => (member, true, mass * draw.abs(), 0.0),
            CoreExit::Continuum => {
                let kind = self.continuum[..2].partition_point(|sum| *sum <= draw.abs() * self.continuum[2]);
                self.clearing.catch =
                    Some([CoreAbsorber::Electron, CoreAbsorber::BoundFree, CoreAbsorber::FreeFree][kind]);
                self.clearing.wavenumber = self.in_core(rng);
                return (self.skipped(self.clearing.wavenumber, self.continuum[2]), own);
            }
            CoreExit::Other { line, tails, side } => {
                let offset = line.shape.draw_within(tails, draw.abs()).copysign(side.unwrap_or(draw));
                self.clearing.catch = Some(CoreAbsorber::Line(line.line));
                self.clearing.wavenumber = line.wavenumber * (1.0 + offset);
                let other = self.continuum[2] + line.opacity * line.shape.at(offset);
                return (self.skipped(self.clearing.wavenumber, other), own);
            }
        };
        let member = self.clearing.members[member];
        self.clearing.catch = None;
        let offset = member.shape.offset_of(wings, mass);
        self.clearing.wavenumber = member.wavenumber * (1.0 + offset.copysign(draw));
        let passing = (expected - self.clearing.depth(self.clearing.direction)).exp();
        (if offset > self.farthest { 0.0 } else { passing }, member.line)
    }

    /// Settles the clearing, and returns the line that emits.
    fn leave(&mut self, rng: &mut Pcg64Mcg) -> usize {
        loop {
            let (chance, line) = self.attempt(rng);
            self.clearing.dwell += self.rate.recip();
            if uniform(rng) < chance {
                if self.continuum[2] > 0.0 {
                    let (wavenumber, span) = (self.in_core(rng), 1.0 - self.core[0] / self.core[1]);
                    let path = self.clearing.dwell * span * self.skipped(wavenumber, self.continuum[2]);
                    self.clearing.lingering = [wavenumber, path];
                }
                return line;
            }
        }
    }

    /// The variance of the sum of the skipped flights.
    ///
    /// A flight of depth a over the clearing has a mean square of (2/a²)(1 − e⁻ᵃ(1 + a + a²/2)) of its
    /// length. The two terms are the integrals of that over a Gaussian, to a tenth, and over wings.
    fn variance(&self) -> f64 {
        let SkippedCore { length, share, dwell, .. } = self.clearing;
        let integral = |member: &CoreLine| {
            let gaussian = member.shape.width / (0.2 * member.central_depth(length)).ln().max(1.15).sqrt();
            let wings = 0.59 * (member.opacity * length * member.shape.far_wings()).sqrt();
            gaussian.max(wings) * (member.central_depth(length) / 5.0).min(1.0)
        };
        // Flights that the rest of the opacity ends are not skipped, however short.
        self.clearing.members().iter().map(integral).fold(0.0, f64::max)
            * length
            * dwell
            * (0.54 + 0.46 * share)
    }
}

/// Which of a line's light is emitted.
#[derive(Clone, Copy, PartialEq)]
pub enum EmittedPart {
    /// What it has absorbed.
    Scattered,
    /// Its thermal emission within about this offset, or beyond it. The two add up to the whole.
    Within(f64),
    Beyond(f64),
}

/// Light that a line of finite width lets go.
pub struct LineEmissionDraw {
    pub position: DVec3,
    pub line: usize,
    pub clearing: SkippedCore,
    /// For a line that does not scatter: an unbiased estimate of the opacity whose emission this stands for.
    pub opacity: f64,
}

impl Medium {
    /// Emits in a line. Scattered light may pass to an overlapping line, and move a little.
    pub fn release(
        &self,
        widths: &Widths,
        position: DVec3,
        line: usize,
        share: EmittedPart,
        rng: &mut Pcg64Mcg,
    ) -> LineEmissionDraw {
        let ((cell, density), (velocity, gradient)) =
            (self.grid.matter(position).unwrap_or_default(), self.grid.motion(position));
        let spot = EmittingGas { medium: self, widths, position, cell, density, velocity, gradient };
        let (own, DMat3 { x_axis: x, y_axis: y, z_axis: z }) = (spot.member(line), gradient);
        let mut clearing = SkippedCore {
            members: [own; MOST_MEMBERS],
            count: 1,
            length: 0.0,
            share: 0.0,
            strain: [DVec3::new(x.x, y.y, z.z), DVec3::new(x.y + y.x, y.z + z.y, z.x + x.z)],
            direction: DVec3::Z,
            wavenumber: own.wavenumber,
            catch: None,
            dwell: 0.0,
            lingering: [0.0; 2],
        };
        let (room, scatters) = (spot.room(&own, &clearing.strain), share == EmittedPart::Scattered);
        let core = room
            .map_or(0.0, |(length, _)| 2.0 * own.half_width(length, 0.1) + steepest_slope(gradient) * length);
        let farthest = match share {
            EmittedPart::Scattered => f64::INFINITY,
            EmittedPart::Within(offset) | EmittedPart::Beyond(offset) => offset.max(core),
        };
        let is_far = matches!(share, EmittedPart::Beyond(_));
        let trap = room
            .filter(|_| !is_far)
            .map(|room| CoreSkipping { farthest, ..spot.trap(&clearing, room, scatters) });
        let Some(mut trap) = trap.filter(|trap| trap.rate > 0.0) else {
            clearing.direction = aberrated(isotropic(rng), -velocity);
            let slope = steepest_slope(gradient).max(own.shape.width / position.length());
            let (offset, weight) = match share {
                EmittedPart::Scattered => (own.shape.draw(rng), 1.0),
                EmittedPart::Within(_) => own.shape.draw_escaping(own.opacity / slope, rng),
                EmittedPart::Beyond(_) => own.shape.draw_beyond(farthest, rng),
            };
            clearing.wavenumber *= 1.0 + offset;
            clearing.dwell = if own.opacity > 0.0 { own.opacity.recip() } else { 0.0 };
            let opacity = if is_far || offset.abs() <= farthest { own.opacity * weight } else { 0.0 };
            return LineEmissionDraw { position, line, clearing, opacity };
        };
        let opacity = if scatters { 0.0 } else { trap.rate * trap.attempt(rng).0 };
        let line = trap.leave(rng);
        let distance = if scatters { trap.variance().sqrt().min(2.0 * trap.clearing.length) } else { 0.0 };
        LineEmissionDraw {
            position: position + isotropic(rng) * distance,
            line,
            clearing: trap.clearing,
            opacity,
        }
    }
}
