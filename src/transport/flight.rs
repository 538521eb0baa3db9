//! One straight flight, and what ends it.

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

/// Paths on the spot reach trackers as a flight of this length, with more energy in proportion.
const SHORT_FLIGHT: f64 = 1e-7;
/// Light is still in a resonance if it has kept within this many widths of it.
const RESONANCE_WIDTHS: f64 = 5.0;

/// The distance to the next interaction, its kind, and for the continuum the gas velocity there.
type Ending = (f64, Interaction, DVec3);

impl Medium {
    /// A packet's flight if it met nothing.
    #[inline]
    fn free_flight(&self, packet: &Packet) -> (Flight, Ending) {
        let (length, on_star) = self.distance_to_edge(&packet.ray);
        let flight =
            Flight { ray: packet.ray, frequency: packet.frequency, length, departed: packet.departed() };
        (flight, (length, if on_star { Interaction::Star } else { Interaction::Edge }, DVec3::ZERO))
    }

    /// Replaces `next` if the continuum stops a flight.
    #[inline]
    fn collide(&self, flight: &Flight, next: &mut Ending, draw: f64, rng: &mut Pcg64Mcg) {
        self.candidates(flight, draw, rng, &mut |candidate, rng| {
            let draw = uniform(rng);
            if draw >= candidate.ceiling {
                return GO_ON;
            }
            let collision = self.collision(flight, candidate);
            let Collision { distance, cell, velocity, scattering, ceiling, .. } = collision;
            let interaction = match draw {
                _ if draw < scattering => Interaction::Electron { cell },
                _ if draw >= ceiling => return GO_ON,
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
    ) -> Ending {
        let (mut flight, mut next) = self.free_flight(packet);
        self.collide(&flight, &mut next, draws[1], rng);
        flight.length = next.0;
        self.resonances(&flight, draws[0], rng, &mut |resonance, chance| {
            tracker.resonance(packet, resonance, chance.majorant);
            if resonance.depth <= chance.left {
                return GO_ON;
            }
            next = (resonance.distance, Interaction::Line(*resonance), DVec3::ZERO);
            Traversal::Break(())
        });
        next
    }

    /// The same for lines of finite width. Most flights end soon in one of those, so they come first.
    pub fn fly_broadly<T: Tracker + ?Sized>(
        &self,
        widths: &Widths,
        packet: &Packet,
        clearing: Option<&SkippedCore>,
        draws: [f64; 2],
        rng: &mut Pcg64Mcg,
        tracker: &mut T,
    ) -> Ending {
        let ((mut flight, mut next), ray) = (self.free_flight(packet), &packet.ray);
        if let Some(&SkippedCore { lingering: [wavenumber, path], wavenumber: own, .. }) = clearing
            && path > 0.0
        {
            let frequency = ObserverFrequency(packet.frequency.0 * wavenumber / own);
            tracker.flight(
                &Packet { frequency, energy: packet.energy * path / SHORT_FLIGHT, ..*packet },
                SHORT_FLIGHT,
            );
        }
        if let Some(catch) = clearing.and_then(|clearing| clearing.catch)
            && let Some((cell, density)) = self.grid.matter(ray.origin)
        {
            let (velocity, gradient) = self.grid.motion(ray.origin);
            let interaction = match catch {
                CoreAbsorber::Electron => Interaction::Electron { cell },
                CoreAbsorber::BoundFree => Interaction::BoundFree { cell },
                CoreAbsorber::FreeFree => Interaction::FreeFree { cell },
                CoreAbsorber::Line(line) => {
                    let slope = ray.direction.dot(gradient * ray.direction).abs().max(1e-100);
                    let depth = self.line_depth(line, cell, density) / slope;
                    Interaction::Line(Resonance {
                        line,
                        cell,
                        distance: 0.0,
                        density,
                        depth,
                        is_repeat: false,
                    })
                }
            };
            next = (0.0, interaction, velocity);
        } else {
            let cleared = clearing.map(|clearing| clearing.along(ray.direction));
            self.absorptions(widths, &flight, cleared, draws[0], rng, &mut |resonance, chance, rng| {
                if uniform(rng) >= chance {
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
                tracker.resonance(packet, &Resonance { depth: f64::INFINITY, ..*resonance }, f64::INFINITY);
            }
        }
        next
    }

    /// Whether a packet has not left the resonance in which it was emitted, and a thick line absorbs it there.
    fn is_repeat(&self, widths: &Widths, packet: &Packet, resonance: &Resonance) -> bool {
        packet.departed().is_some_and(|line| {
            let (ray, target) = (&packet.ray, self.lines.target(line, packet.frequency.angstroms()));
            let is_near = |share: f64| {
                let q = self.grid.velocity(ray.at(share * resonance.distance)).dot(ray.direction);
                (q - target).abs() < RESONANCE_WIDTHS * widths.shape(line, resonance.cell).width
            };
            (line == resonance.line || resonance.depth > 1.0) && is_near(0.5) && is_near(1.0)
        })
    }
}
