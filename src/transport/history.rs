//! The transport loop, which takes one packet from its emission to its fate.

use rand_pcg::Pcg64Mcg;

use super::medium::Medium;
use super::packet::{Event, Fate, Interaction, Packet, SourceParticle, Tracker};
use super::random::uniform;
use super::search::skipped_core::SkippedCore;
use crate::plasma::Workspace;
use crate::units::frames::Doppler;

impl Medium {
    /// Follows a packet to its fate, starting in the `skipped` core if a line of finite width has emitted it.
    /// `draws` in (0, 1) set the optical depths of its first flight.
    #[inline]
    pub(crate) fn follow<T: Tracker + ?Sized>(
        &self,
        packet: &mut Packet,
        mut skipped: Option<SkippedCore>,
        mut draws: [f64; 2],
        rng: &mut Pcg64Mcg,
        atoms: &mut Workspace,
        tracker: &mut T,
    ) -> Fate {
        loop {
            let (length, mut interaction, mut velocity) = match &self.widths {
                Some(widths) => {
                    self.fly_in_broad_lines(widths, packet, skipped.as_ref(), draws, rng, tracker)
                }
                None => self.fly(packet, draws, rng, tracker),
            };
            tracker.flight(packet, length);
            packet.ray.origin = packet.ray.at(length);
            packet.steps += 1;
            if let (Interaction::Star, Some(diffusion)) = (interaction, &self.diffusion) {
                (interaction, velocity) = self.diffuse(diffusion, packet, rng);
            }
            let (mut emitter, mut origin) = match self.interact(packet, interaction, velocity, rng, atoms) {
                Ok(emitted) => emitted,
                Err(fate) => {
                    tracker.event(&Event { interaction, before: packet, after: packet, outcome: Err(fate) });
                    tracker.end(packet, fate);
                    return fate;
                }
            };
            let before = *packet;
            packet.role = packet.role.after_interaction(self.reprocesses(interaction, origin));
            if self.widths.is_some() {
                let particle =
                    SourceParticle { position: packet.ray.origin, emitter, origin, thermal: false };
                SourceParticle { position: packet.ray.origin, emitter, origin, .. } =
                    self.broadened(particle, rng);
                skipped = emitter.skipped().copied();
            }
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
}
