//! A packet, the interactions and fates that it can have, and the trait that tracks them.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::emitter::{AngularPattern, Emitter};
use super::search::sobolev::Resonance;
use crate::grid::Ray;
use crate::units::frames::{Doppler, ObserverFrequency};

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

impl Origin {
    /// Stands for the ion of a recombination that is not told apart from the others.
    pub const ANY_ION: usize = u32::MAX as usize;
}

/// What a packet stands for, which decides the estimators that score it.
///
/// | Role | Energy budget, mean intensity | Spectrum, directions, peel-off, electron source function | Line source functions |
/// |---|---|---|---|
/// | `Analog` | yes | yes | yes |
/// | `AnalogThermal` | yes | yes | no |
/// | `Reprocessed` | yes | no | no |
/// | `Forced` | no | yes | yes |
/// | `ForcedThermal` | no | yes | no |
///
/// Where rays of the formal integral account for a packet, as they do for every thermal one, it scores in
/// the integral's check in place of the spectrum and the peel-off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// It follows the flow of energy, and has at most been scattered.
    Analog,
    /// The same, on its first flight from an emission by the gas's own populations and temperature.
    AnalogThermal,
    /// It has been absorbed and emitted anew. Forced packets stand for it in the window.
    Reprocessed,
    /// It samples emission near the window, and ends where it would be reprocessed.
    Forced,
    /// The same, on its first flight from a thermal emission.
    ForcedThermal,
}

impl Role {
    #[inline]
    pub fn is_forced(self) -> bool {
        matches!(self, Self::Forced | Self::ForcedThermal)
    }

    #[inline]
    pub fn is_thermal(self) -> bool {
        matches!(self, Self::AnalogThermal | Self::ForcedThermal)
    }

    #[inline]
    pub fn after_interaction(self, is_reprocessed: bool) -> Self {
        match self {
            Self::Forced | Self::ForcedThermal => Self::Forced,
            Self::Analog | Self::AnalogThermal if !is_reprocessed => Self::Analog,
            _ => Self::Reprocessed,
        }
    }
}

/// An indivisible packet of radiant energy (Lucy 2002). Its values are in the observer's frame.
///
/// In gas of velocity v it has the comoving frequency Dν and energy DE, where D = 1 − n·v/c for its
/// direction n.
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
    pub role: Role,
}

/// A packet about to start in the wind or on the star.
#[derive(Clone, Copy)]
pub struct SourceParticle {
    pub position: DVec3,
    pub emitter: Emitter,
    pub origin: Origin,
    pub thermal: bool,
}

impl SourceParticle {
    pub fn released(&self, rng: &mut Pcg64Mcg) -> Packet {
        let Self { position, emitter, origin, thermal } = *self;
        let ray = Ray { origin: position, direction: emitter.draw(rng).0 };
        let doppler = Doppler::new(ray.direction, emitter.velocity);
        let packet = Packet::new(ray, emitter.frequency.observed(doppler), emitter.energy / doppler.0);
        Packet { origin, role: if thermal { Role::AnalogThermal } else { Role::Analog }, ..packet }
    }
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
    /// Absorption in a line.
    Line(Resonance),
    /// Thomson scattering.
    Electron { cell: usize },
    /// Photoionisation.
    BoundFree { cell: usize },
    /// Free-free absorption.
    FreeFree { cell: usize },
    /// The inner boundary.
    Star,
    /// The top of the diffusion layers, where the packet comes out of them.
    Diffusion,
    /// The outer boundary.
    Edge,
}

pub(crate) struct Event<'a> {
    pub interaction: Interaction,
    /// The packet as it arrives, and as it leaves; the same if its history ends here.
    pub before: &'a Packet,
    pub after: &'a Packet,
    pub outcome: Result<&'a Emitter, Fate>,
}

/// Observes packets without changing their histories. A method that is not implemented costs nothing.
pub(crate) trait Tracker {
    /// A packet starts from an emitter, or from the photosphere.
    fn launch(&mut self, _packet: &Packet, _emitter: Option<&Emitter>) {}

    /// A straight flight of `length` from the packet's position.
    fn flight(&mut self, _packet: &Packet, _length: f64) {}

    /// A resonance that was tested, with the probability 1 − exp(−majorant). It may not stop the packet.
    fn resonance(&mut self, _packet: &Packet, _resonance: &Resonance, _majorant: f64) {}

    fn event(&mut self, _event: &Event) {}

    fn end(&mut self, _packet: &Packet, _fate: Fate) {}
}

impl Tracker for () {}

impl Packet {
    #[inline]
    pub fn new(ray: Ray, frequency: ObserverFrequency, energy: f64) -> Self {
        let (origin, role) = (Origin::Direct, Role::Analog);
        Self { ray, frequency, energy, polarisation: None, origin, steps: 0, work: 0.0, role }
    }

    /// The line whose resonance the packet is leaving.
    #[inline]
    pub fn departed(&self) -> Option<usize> {
        if let Origin::Line(line) = self.origin { Some(line) } else { None }
    }

    /// The packet in the frame of gas with this velocity, about to be emitted again in `pattern`.
    #[inline]
    pub fn absorbed(&self, velocity: DVec3, pattern: AngularPattern) -> Emitter {
        let doppler = Doppler::new(self.ray.direction, velocity);
        let (frequency, energy) = (self.frequency.comoving(doppler), self.energy * doppler.0);
        Emitter { velocity, frequency, energy, pattern }
    }
}
