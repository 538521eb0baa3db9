//! A medium, a launch and a seed: all that decides the life of every packet.

use std::ops::Range;

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::history::{Fate, Packet, Tracker};
use super::launch::Launch;
use super::medium::Medium;
use super::random::{Batch, Sampling, Seed, Sequence, Strata, on_cone};
use super::recorder::{Instruments, Recorder};
use super::tally::{Scores, Totals};
use crate::grid::Ray;
use crate::plasma::Workspace;
use crate::units::frames::ObserverFrequency;

#[derive(Clone)]
pub(crate) struct Experiment {
    pub medium: Medium,
    pub launch: Launch,
    sampling: Sampling,
    packet_seeds: Seed,
    batch_seeds: Seed,
}

/// A packet before it is given a place on the star.
pub(super) struct Birth {
    pub seed: Seed,
    pub strata: Strata,
    pub wavelength: f64,
    /// The packet's energy per unit of L_λ.
    pub weight: f64,
}

/// What one thread owns, on cache lines of its own.
#[repr(align(128))]
pub(crate) struct Worker {
    atoms: Workspace,
    scores: Scores,
    /// The packets of a batch: a rough wavelength in the high half, and the place in the batch in the low.
    order: Vec<u32>,
    pub totals: Totals,
}

impl Experiment {
    pub fn new(medium: Medium, launch: Launch, seed: Seed, sampling: Sampling) -> Self {
        Self { medium, launch, sampling, packet_seeds: seed.child(0), batch_seeds: seed.child(1) }
    }

    pub fn worker(&self, instruments: &Instruments) -> Worker {
        let totals = instruments.empty_totals();
        Worker {
            atoms: self.medium.plasma.workspace(),
            scores: Scores::like(&totals),
            order: Vec::new(),
            totals,
        }
    }

    fn sequence(&self, batch: Batch) -> Sequence {
        Sequence::new(&mut self.batch_seeds.child(batch.0).stream())
    }

    #[inline]
    fn strata(&self, id: u64, sequence: &Sequence) -> (Strata, Seed, Pcg64Mcg) {
        let seed = self.packet_seeds.child(id);
        let mut rng = seed.stream();
        let strata =
            if self.sampling == Sampling::Random { Sequence::new(&mut rng).at(0) } else { sequence.at(id) };
        (strata, seed, rng)
    }

    #[inline]
    fn birth(&self, id: u64, sequence: &Sequence) -> (Birth, Pcg64Mcg) {
        let (strata, seed, rng) = self.strata(id, sequence);
        let (wavelength, weight) = self.launch.draw(strata.wavelength);
        (Birth { seed, strata, wavelength, weight }, rng)
    }

    #[inline]
    fn live(
        &self,
        birth: &Birth,
        rng: &mut Pcg64Mcg,
        atoms: &mut Workspace,
        tracker: &mut impl Tracker,
    ) -> (Packet, Fate) {
        let (Birth { strata, wavelength, weight, .. }, surface) = (birth, &self.medium.surface);
        let origin = on_cone(DVec3::Z, 1.0 - 2.0 * strata.place[0], strata.place[1]);
        let ray = Ray { origin, direction: on_cone(origin, surface.limb.mu(strata.mu), strata.azimuth) };
        let energy = weight * surface.luminosity(*wavelength, origin);
        let mut packet = Packet::new(ray, ObserverFrequency::from_angstroms(*wavelength), energy);
        let fate = self.medium.follow(&mut packet, strata.depths, rng, atoms, tracker);
        (packet, fate)
    }

    /// Follows the packet with this id, just as a run does.
    pub fn replay(&self, id: u64, atoms: &mut Workspace, tracker: &mut impl Tracker) -> (Packet, Fate) {
        let (birth, mut rng) = self.birth(id, &self.sequence(Batch::of_packet(id)));
        self.live(&birth, &mut rng, atoms, tracker)
    }

    /// Follows a batch, or the start of one, and adds it to the worker's totals as one sample.
    pub fn follow_batch(&self, ids: Range<u64>, instruments: &Instruments, worker: &mut Worker) {
        let sequence = self.sequence(Batch::of_packet(ids.start));
        // In order of wavelength, packets meet the lines that the last one left in the cache.
        let place = |id: u64| {
            ((self.strata(id, &sequence).0.wavelength * f64::from(u16::MAX)) as u32) << 16
                | (id - ids.start) as u32
        };
        worker.order.clear();
        worker.order.extend(ids.clone().map(place));
        worker.order.sort_unstable();
        for id in worker.order.iter().map(|place| ids.start + u64::from(*place as u16)) {
            let (birth, mut rng) = self.birth(id, &sequence);
            let mut recorder =
                Recorder { medium: &self.medium, instruments, scores: &mut worker.scores, birth: &birth };
            let (packet, fate) = self.live(&birth, &mut rng, &mut worker.atoms, &mut recorder);
            recorder.finish(&packet, fate);
        }
        worker.totals.absorb(&mut worker.scores, ids.end - ids.start);
    }
}
