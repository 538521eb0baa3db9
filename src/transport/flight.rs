//! The free path of a packet: the distance to its next interaction with a line, the continuum or a boundary.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::medium::Medium;
use super::packet::{Interaction, Packet, Tracker};
use super::profiles::widths::Widths;
use super::random::uniform;
use super::search::continuum::Collision;
use super::search::skipped_core::{CoreAbsorber, SkippedCore};
use super::search::sobolev::{Flight, Resonance};
use crate::grid::{GO_ON, Traversal};
use crate::plasma::LineInteraction;
use crate::units::frames::ObserverFrequency;

/// The path of skipped scatterings reaches trackers as a flight of this length, with more energy in
/// proportion. It changes no result.
pub(super) const SHORT_FLIGHT: f64 = 1e-7;
/// A packet is still in a resonance if it has kept within this many Doppler widths of it. This changes the
/// result.
const RESONANCE_WIDTHS: f64 = 5.0;

/// The distance to the next interaction, its kind, and for the continuum the gas velocity there.
type FlightEnd = (f64, Interaction, DVec3);

impl Medium {
    /// A packet's flight if it met nothing.
    #[inline]
    fn free_flight(&self, packet: &Packet) -> (Flight, FlightEnd) {
        let (length, on_star) = self.distance_to_edge(&packet.ray);
        let flight =
            Flight { ray: packet.ray, frequency: packet.frequency, length, departed: packet.departed() };
        (flight, (length, if on_star { Interaction::Star } else { Interaction::Edge }, DVec3::ZERO))
    }

    /// Replaces `next` if the continuum stops a flight.
    #[inline]
    fn collide(&self, flight: &Flight, next: &mut FlightEnd, draw: f64, rng: &mut Pcg64Mcg) {
        self.candidates(flight, draw, rng, &mut |candidate, rng| {
            let draw = uniform(rng);
            if draw >= candidate.max_probability {
                return GO_ON;
            }
            let collision = self.collision(flight, candidate);
            let Collision { distance, cell, velocity, scattering, max_probability, .. } = collision;
            let interaction = match draw {
                _ if draw < scattering => Interaction::Electron { cell },
                _ if draw >= max_probability => return GO_ON,
                _ => match collision.absorption(&self.plasma) {
                    [bound_free, _] if draw < scattering + bound_free => Interaction::BoundFree { cell },
                    [bound_free, free_free] if draw < scattering + bound_free + free_free => {
                        Interaction::FreeFree { cell }
                    }
                    _ => return GO_ON,
                },
            };
            *next = (distance, interaction, velocity);
            Traversal::Break(())
        });
    }

    /// Continuum and lines are independent, so each is searched alone and the nearer one wins.
    #[inline]
    pub fn fly<T: Tracker + ?Sized>(
        &self,
        packet: &Packet,
        draws: [f64; 2],
        rng: &mut Pcg64Mcg,
        tracker: &mut T,
    ) -> FlightEnd {
        let (mut flight, mut next) = self.free_flight(packet);
        self.collide(&flight, &mut next, draws[1], rng);
        flight.length = next.0;
        self.resonances(&flight, draws[0], rng, &mut |resonance, trial| {
            tracker.resonance(packet, resonance, trial.majorant);
            if resonance.tau <= trial.left {
                return GO_ON;
            }
            next = (resonance.distance, Interaction::Line(*resonance), DVec3::ZERO);
            Traversal::Break(())
        });
        next
    }

    /// The same for lines of finite width. Most flights end soon in one of those, so they come first.
    pub fn fly_in_broad_lines<T: Tracker + ?Sized>(
        &self,
        widths: &Widths,
        packet: &Packet,
        skipped: Option<&SkippedCore>,
        draws: [f64; 2],
        rng: &mut Pcg64Mcg,
        tracker: &mut T,
    ) -> FlightEnd {
        let ((mut flight, mut next), ray) = (self.free_flight(packet), &packet.ray);
        if let Some(&SkippedCore { skipped_path: [wavenumber, path], wavenumber: own, .. }) = skipped
            && path > 0.0
        {
            let frequency = ObserverFrequency(packet.frequency.0 * wavenumber / own);
            let energy = packet.energy * path / SHORT_FLIGHT;
            tracker.flight(&Packet { frequency, energy, ..*packet }, SHORT_FLIGHT);
        }
        if let Some(absorber) = skipped.and_then(|skipped| skipped.absorber)
            && let Some((cell, density)) = self.grid.matter(ray.origin)
        {
            let (velocity, gradient) = self.grid.motion(ray.origin);
            let interaction = match absorber {
                CoreAbsorber::Electron => Interaction::Electron { cell },
                CoreAbsorber::BoundFree => Interaction::BoundFree { cell },
                CoreAbsorber::FreeFree => Interaction::FreeFree { cell },
                CoreAbsorber::Line(line) => {
                    let slope = ray.direction.dot(gradient * ray.direction).abs().max(1e-100);
                    let tau = self.line_opacity(line, cell, density) / slope;
                    let (distance, is_repeat) = (0.0, false);
                    Interaction::Line(Resonance { line, cell, distance, density, tau, is_repeat })
                }
            };
            next = (0.0, interaction, velocity);
        } else {
            self.absorptions(widths, &flight, skipped, draws[0], rng, &mut |resonance, probability, rng| {
                if uniform(rng) >= probability {
                    return GO_ON;
                }
                next = (resonance.distance, Interaction::Line(*resonance), DVec3::ZERO);
                Traversal::Break(())
            });
            flight.length = next.0;
            self.collide(&flight, &mut next, draws[1], rng);
        }
        if let (Interaction::Line(resonance), LineInteraction::MacroAtom) = (&mut next.1, self.interaction) {
            resonance.is_repeat = self.is_repeat(widths, packet, resonance);
            if !resonance.is_repeat {
                tracker.resonance(packet, &Resonance { tau: f64::INFINITY, ..*resonance }, f64::INFINITY);
            }
        }
        next
    }

    /// Whether a packet has not left the resonance in which it was emitted, and a thick line absorbs it there.
    fn is_repeat(&self, widths: &Widths, packet: &Packet, resonance: &Resonance) -> bool {
        packet.departed().is_some_and(|line| {
            let (ray, target) = (&packet.ray, self.lines.target(line, packet.frequency.angstroms()));
            let is_near = |fraction: f64| {
                let q = self.grid.velocity(ray.at(fraction * resonance.distance)).dot(ray.direction);
                (q - target).abs() < RESONANCE_WIDTHS * widths.profile(line, resonance.cell).width
            };
            (line == resonance.line || resonance.tau > 1.0) && is_near(0.5) && is_near(1.0)
        })
    }
}
