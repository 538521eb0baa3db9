//! The life of one packet, from the photosphere to its fate.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::continuum::Collision;
use super::emitter::{Emitter, Pattern};
use super::medium::Medium;
use super::random::uniform;
use super::resonances::{Flight, Resonance};
use crate::grid::{Flow, GO_ON, Ray};
use crate::model::Impact;
use crate::plasma::{Absorption, Emission, Reemission, Workspace};
use crate::units::frames::{ComovingFrequency, Doppler, ObserverFrequency};

/// A packet that has interacted this often is given up, and counted as stalled.
const MAX_STEPS: u64 = 10_000_000;

/// The process that last emitted a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Direct,
    Star,
    Electron,
    FreeFree,
    BoundFree { ion: usize },
    Line(usize),
}

/// An indivisible bundle of energy (Lucy 2002). Its values are in the observer's frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Packet {
    pub ray: Ray,
    pub frequency: ObserverFrequency,
    pub energy: f64,
    /// The electric vector, unless the packet is unpolarised.
    pub polarisation: Option<DVec3>,
    pub origin: Origin,
    pub steps: u64,
    /// The energy that it has given to the motion of the wind.
    pub work: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Escaped,
    AbsorbedByStar,
    AbsorbedInWind,
    Stalled,
}

/// What a flight ends on.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Interaction {
    Line(Resonance),
    Electron { cell: usize },
    BoundFree { cell: usize },
    FreeFree { cell: usize },
    Star,
    Edge,
}

pub(crate) struct Event<'a> {
    pub interaction: Interaction,
    /// The packet as it arrives, and as it leaves; the same if its life ends here.
    pub before: &'a Packet,
    pub after: &'a Packet,
    pub outcome: Result<&'a Emitter, Fate>,
}

/// Watches packets. It has no say in their lives, and what it does not watch costs nothing.
pub(crate) trait Tracker {
    fn launch(&mut self, _packet: &Packet) {}

    /// A straight flight of `length` from the packet's position.
    fn flight(&mut self, _packet: &Packet, _length: f64) {}

    /// A resonance that was tested, whether or not it stopped the packet.
    fn resonance(&mut self, _ray: &Ray, _resonance: &Resonance) {}

    fn event(&mut self, _event: &Event) {}
}

impl Tracker for () {}

impl Packet {
    #[inline]
    pub fn new(ray: Ray, frequency: ObserverFrequency, energy: f64) -> Self {
        Self { ray, frequency, energy, polarisation: None, origin: Origin::Direct, steps: 0, work: 0.0 }
    }

    /// The line whose resonance the packet is leaving.
    #[inline]
    pub(super) fn departed(&self) -> Option<usize> {
        if let Origin::Line(line) = self.origin { Some(line) } else { None }
    }

    /// The packet in the frame of gas with this velocity, about to be emitted again in `pattern`.
    #[inline]
    fn absorbed(&self, velocity: DVec3, pattern: Pattern) -> Emitter {
        let doppler = Doppler::new(self.ray.direction, velocity);
        Emitter {
            velocity,
            frequency: self.frequency.comoving(doppler),
            energy: self.energy * doppler.0,
            pattern,
        }
    }
}

impl Medium {
    /// Follows a packet to its fate. `draws` in (0, 1) set the depths of its first flight.
    #[inline]
    pub(crate) fn follow(
        &self,
        packet: &mut Packet,
        mut draws: [f64; 2],
        rng: &mut Pcg64Mcg,
        atoms: &mut Workspace,
        tracker: &mut impl Tracker,
    ) -> Fate {
        tracker.launch(packet);
        loop {
            let (length, interaction, velocity) = self.fly(packet, draws, rng, tracker);
            tracker.flight(packet, length);
            packet.ray.origin = packet.ray.at(length);
            packet.steps += 1;
            let (emitter, origin) = match self.interact(packet, interaction, velocity, rng, atoms) {
                Ok(emitted) => emitted,
                Err(fate) => {
                    tracker.event(&Event { interaction, before: packet, after: packet, outcome: Err(fate) });
                    return fate;
                }
            };
            let before = *packet;
            (packet.ray.direction, packet.polarisation) = emitter.draw(rng);
            let doppler = Doppler::new(packet.ray.direction, emitter.velocity);
            packet.frequency = emitter.frequency.observed(doppler);
            packet.energy = emitter.energy / doppler.0;
            packet.work += before.energy - packet.energy;
            packet.origin = origin;
            tracker.event(&Event { interaction, before: &before, after: packet, outcome: Ok(&emitter) });
            draws = [uniform(rng), uniform(rng)];
        }
    }

    /// The distance to the next interaction, its kind, and for the continuum the gas velocity there.
    ///
    /// Continuum and lines are independent, so each is searched alone and the nearer one wins.
    #[inline]
    fn fly(
        &self,
        packet: &Packet,
        draws: [f64; 2],
        rng: &mut Pcg64Mcg,
        tracker: &mut impl Tracker,
    ) -> (f64, Interaction, DVec3) {
        let (length, on_star) = packet.ray.distance_to_edge(self.grid.outer_radius);
        let mut next = (length, if on_star { Interaction::Star } else { Interaction::Edge }, DVec3::ZERO);
        let mut flight =
            Flight { ray: packet.ray, frequency: packet.frequency, length, departed: packet.departed() };
        self.collisions(&flight, draws[1], rng, &mut |collision, rng| {
            let (&Collision { distance, cell, velocity, scattering, ceiling, .. }, draw) =
                (collision, uniform(rng));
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
            next = (distance, interaction, velocity);
            Flow::Break(())
        });
        flight.length = next.0;
        self.resonances(&flight, draws[0], rng, &mut |resonance, chance| {
            tracker.resonance(&packet.ray, resonance);
            if resonance.depth <= chance.left {
                return GO_ON;
            }
            next = (resonance.distance, Interaction::Line(*resonance), DVec3::ZERO);
            Flow::Break(())
        });
        next
    }

    /// What an interaction emits, or the fate that it brings.
    #[inline]
    fn interact(
        &self,
        packet: &Packet,
        interaction: Interaction,
        velocity: DVec3,
        rng: &mut Pcg64Mcg,
        atoms: &mut Workspace,
    ) -> Result<(Emitter, Origin), Fate> {
        let Ray { origin: position, direction } = packet.ray;
        let (cell, density, emission) = match interaction {
            Interaction::Edge => return Err(Fate::Escaped),
            _ if packet.steps >= MAX_STEPS => return Err(Fate::Stalled),
            Interaction::Star => return self.strike_star(packet, rng),
            Interaction::Electron { .. } => {
                let pattern = Pattern::dipole(direction, packet.polarisation, velocity);
                return Ok((packet.absorbed(velocity, pattern), Origin::Electron));
            }
            Interaction::Line(Resonance { line, cell, density, .. }) if self.macro_atom_lines => {
                (cell, Some(density), self.plasma.reemit(atoms, cell, Absorption::Line(line), rng))
            }
            Interaction::Line(Resonance { line, cell, density, .. }) => {
                (cell, Some(density), Emission::Line(line))
            }
            _ if !self.continuum_reemits => return Err(Fate::AbsorbedInWind),
            Interaction::BoundFree { cell } => {
                let frequency = packet.frequency.comoving(Doppler::new(direction, velocity));
                (cell, None, self.plasma.reemit(atoms, cell, Absorption::BoundFree(frequency), rng))
            }
            Interaction::FreeFree { cell } => {
                (cell, None, self.plasma.reemit(atoms, cell, Absorption::FreeFree, rng))
            }
        };
        let (velocity, gradient) = self.grid.motion(position);
        let mut emitter = packet.absorbed(velocity, Pattern::Isotropic);
        let origin;
        (emitter.frequency, origin) = match emission {
            Emission::Line(line) => {
                if self.reemission == Reemission::EscapeProbability {
                    let density = density.or_else(|| Some(self.grid.matter(position)?.1)).unwrap_or(0.0);
                    emitter.pattern =
                        Pattern::escape(gradient, self.line_depth(line, cell, density), velocity);
                }
                (ComovingFrequency::from_wavenumber(self.lines.wavenumbers[line]), Origin::Line(line))
            }
            Emission::BoundFree { frequency, ion } => (frequency, Origin::BoundFree { ion }),
            Emission::FreeFree(frequency) => (frequency, Origin::FreeFree),
            Emission::Trapped => return Err(Fate::Stalled),
        };
        Ok((emitter, origin))
    }

    fn strike_star(&self, packet: &Packet, rng: &mut Pcg64Mcg) -> Result<(Emitter, Origin), Fate> {
        let normal = packet.ray.origin.normalize();
        let mut emitter = packet.absorbed(DVec3::ZERO, Pattern::Surface { normal, limb: self.surface.limb });
        match self.surface.on_impact {
            Impact::Absorb => return Err(Fate::AbsorbedByStar),
            Impact::Reemit => {}
            Impact::Thermalise => {
                emitter.frequency =
                    ComovingFrequency::from_wavenumber(self.surface.draw_wavelength(normal, rng).recip());
            }
        }
        Ok((emitter, Origin::Star))
    }
}
