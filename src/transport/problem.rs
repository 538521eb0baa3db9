//! The transport problem: a medium, its sources and a seed, which decide the history of every packet.

use std::sync::Arc;

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::medium::Medium;
use super::packet::{Fate, Packet, Role, Tracker};
use super::random::{Batching, Birth, Sampling, Seed, Sequence, Strata, on_cone, uniform};
use super::sources::fluorescence::{FluorescenceTracker, ForcedFluorescence, ParticleBank};
use super::sources::launch_directions::LaunchDirections;
use super::sources::starlight::WavelengthSampler;
use super::sources::thermal::ThermalEmission;
use crate::grid::Ray;
use crate::plasma::{LineInteraction, Workspace};
use crate::units::frames::ObserverFrequency;

#[derive(Clone)]
pub(crate) struct Transport {
    pub medium: Medium,
    pub launch: WavelengthSampler,
    pub batching: Batching,
    pub thermal: Option<Arc<ThermalEmission>>,
    pub fluorescence: Option<Arc<ForcedFluorescence>>,
    pub directions: Option<Arc<LaunchDirections>>,
    pub sampling: Sampling,
    pub seed: Seed,
}

/// The buffers and tables that following a history needs.
pub struct HistoryBuffers {
    atoms: Workspace,
    bank: ParticleBank,
}

impl Transport {
    pub fn buffers(&self) -> HistoryBuffers {
        let [atoms, forced_atoms] = [(); 2].map(|()| self.medium.plasma.workspace());
        HistoryBuffers { atoms, bank: ParticleBank { atoms: forced_atoms, particles: Vec::new() } }
    }

    /// Up to `count` positions drawn by the wind's emergent luminosity, and about its fraction of the
    /// window's.
    pub fn emitting_positions(&self, count: usize) -> (Vec<DVec3>, f64) {
        let Some(thermal) = &self.thermal else { return (Vec::new(), 0.0) };
        let mut rng = self.seed.child(2).stream();
        let sequence = Sequence::new(&mut rng);
        let starts =
            (0..count as u64).map(|index| thermal.start(&self.medium, &sequence.at(index), &mut rng));
        (starts.filter(|start| start.volume > 0.0).map(|start| start.position).collect(), thermal.fraction)
    }

    /// About the L_λ, in erg/s/Å, that a bin would show if one of `packets` ended in it.
    pub fn one_packet(&self, edges: [f64; 2], packets: u64) -> f64 {
        let (middle, width) = (edges[0].midpoint(edges[1]), edges[1] - edges[0]);
        let wind = self.thermal.as_ref().map_or(0.0, |thermal| thermal.emergent_at(middle));
        let mut luminosity = wind.max(self.medium.surface.spectrum.between(edges) / width);
        if self.fluorescence.is_some() {
            luminosity = luminosity.max(self.medium.surface.scale_between(edges) / width);
        }
        luminosity / (self.launch.density(middle) * width * packets as f64).max(1.0)
    }

    /// The seed of all that a batch draws beside its packets.
    pub fn batch_seed(&self, first_packet: u64) -> Seed {
        self.seed.child(1).child(self.batching.of_packet(first_packet))
    }

    pub(super) fn sequence(&self, id: u64) -> Sequence {
        Sequence::new(&mut self.batch_seed(id).stream())
    }

    #[inline]
    pub(super) fn strata(&self, id: u64, sequence: &Sequence) -> (Strata, Seed, Pcg64Mcg) {
        let seed = self.seed.child(0).child(id);
        let mut rng = seed.stream();
        let strata =
            if self.sampling == Sampling::Random { Sequence::new(&mut rng).at(0) } else { sequence.at(id) };
        (strata, seed, rng)
    }

    /// The thermal emission that takes a fraction of the analog packets. With macro-atoms it has forced
    /// ones instead.
    #[inline]
    fn analog_thermal(&self) -> Option<&ThermalEmission> {
        self.thermal.as_deref().filter(|_| self.medium.interaction == LineInteraction::SourceFunction)
    }

    #[inline]
    pub(super) fn birth(&self, id: u64, sequence: &Sequence) -> (Birth, Pcg64Mcg) {
        let (mut strata, seed, rng) = self.strata(id, sequence);
        let in_wind = self.analog_thermal().map_or(0.0, |thermal| thermal.fraction);
        if strata.wavelength < in_wind {
            strata.wavelength /= in_wind;
            return (Birth { seed, strata, starlight: None }, rng);
        }
        let (wavelength, weight) =
            self.launch.draw(((strata.wavelength - in_wind) / (1.0 - in_wind)).min(1f64.next_down()));
        (Birth { seed, strata, starlight: Some((wavelength, weight / (1.0 - in_wind))) }, rng)
    }

    /// Starlight that can reach the window only by fluorescence is biased towards the gas.
    #[inline]
    fn directions_at(&self, wavelength: f64) -> Option<&LaunchDirections> {
        let directions = self.directions.as_deref()?;
        (!self.fluorescence.as_ref()?.is_near_window(wavelength)).then_some(directions)
    }

    /// Follows the analog packet of a history, which is the one that is counted and logged.
    #[inline]
    fn follow_analog<T: Tracker + ?Sized>(
        &self,
        Birth { strata, starlight, .. }: &Birth,
        rng: &mut Pcg64Mcg,
        atoms: &mut Workspace,
        tracker: &mut T,
    ) -> (Packet, Fate) {
        let (medium, surface) = (&self.medium, &self.medium.surface);
        let (mut packet, skipped);
        if let (None, Some(thermal)) = (starlight, self.analog_thermal()) {
            let particle = thermal.draw(medium, strata, self.launch.unit * thermal.fraction, rng);
            (packet, skipped) = (particle.released(rng), particle.emitter.skipped().copied());
            tracker.launch(&packet, Some(&particle.emitter));
        } else {
            let (wavelength, weight) = starlight.unwrap_or_default();
            let mu = surface.limb.mu(strata.mu);
            let (normal, direction, bias) = if let Some(directions) = self.directions_at(wavelength) {
                let (direction, bias) = directions.draw(strata.place);
                (on_cone(direction, mu, strata.azimuth), direction, bias)
            } else {
                let normal = on_cone(DVec3::Z, 1.0 - 2.0 * strata.place[0], strata.place[1]);
                (normal, on_cone(normal, mu, strata.azimuth), 1.0)
            };
            let ray = Ray { origin: normal * surface.radius, direction };
            let energy = weight * surface.luminosity(wavelength, normal) * bias;
            (packet, skipped) =
                (Packet::new(ray, ObserverFrequency::from_angstroms(wavelength), energy), None);
            tracker.launch(&packet, None);
        }
        let fate = medium.follow(&mut packet, skipped, strata.taus, rng, atoms, tracker);
        (packet, fate)
    }

    /// Follows the analog packet of a history, and all the forced packets that it starts.
    pub(super) fn follow_history(
        &self,
        birth: &Birth,
        rng: &mut Pcg64Mcg,
        HistoryBuffers { atoms, bank }: &mut HistoryBuffers,
        tracker: &mut impl Tracker,
    ) {
        let Some(fluorescence) = self.fluorescence.as_deref() else {
            self.follow_analog(birth, rng, atoms, tracker);
            return;
        };
        // Dynamic dispatch spares another copy of the transport loop.
        let (medium, tracker): (_, &mut dyn Tracker) = (&self.medium, tracker);
        let own = birth.seed.child(u64::MAX - 2).stream();
        let forcing: &mut dyn Tracker =
            &mut FluorescenceTracker { fluorescence, medium, bank, rng: own, tracker };
        self.follow_analog(birth, rng, atoms, forcing);
        if let (Some(thermal), None) = (&self.thermal, self.analog_thermal()) {
            bank.particles.push(thermal.draw(medium, &birth.strata, self.launch.unit, rng));
        }
        for particle in bank.particles.drain(..) {
            let particle = medium.broadened(particle, rng);
            let role = if particle.thermal { Role::ForcedThermal } else { Role::Forced };
            let mut packet = Packet { role, ..particle.released(rng) };
            tracker.launch(&packet, Some(&particle.emitter));
            let draws = [uniform(rng), uniform(rng)];
            medium.follow(&mut packet, particle.emitter.skipped().copied(), draws, rng, atoms, tracker);
        }
    }

    /// Follows the packet with this id, just as a run does, but not the forced packets that it starts.
    pub fn replay(&self, id: u64, atoms: &mut Workspace, tracker: &mut dyn Tracker) -> (Packet, Fate) {
        let (birth, mut rng) = self.birth(id, &self.sequence(id));
        self.follow_analog(&birth, &mut rng, atoms, tracker)
    }

    /// The same, and the forced packets too.
    pub fn replay_history(&self, id: u64, buffers: &mut HistoryBuffers, tracker: &mut impl Tracker) {
        let (birth, mut rng) = self.birth(id, &self.sequence(id));
        self.follow_history(&birth, &mut rng, buffers, tracker);
    }
}
