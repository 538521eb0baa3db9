//! What a run measures, and in which slots of the tallies.

use std::f64::consts::TAU;

use glam::DVec3;

use super::bins::Bins;
use super::experiment::Birth;
use super::history::{Event, Fate, Origin, Packet, Tracker};
use super::medium::Medium;
use super::peel_off::{Camera, View};
use super::radiation::RadiationMeter;
use super::tally::{Scores, Totals};

/// The terms of the energy ledger. They are the first slots with error bars.
#[derive(Clone, Copy)]
pub(crate) enum Ledger {
    Emitted,
    Escaped,
    AbsorbedByStar,
    AbsorbedInWind,
    Work,
}

const LEDGER_SLOTS: usize = 5;
/// The first plain slots count the four fates, and then the interactions.
const COUNT_SLOTS: usize = 5;

/// Checkpoints store tallies in the order of these slots, so that order is part of their format.
#[derive(Clone)]
pub(crate) struct Instruments {
    pub window: Bins,
    pub views: Vec<View>,
    pub camera: Option<Camera>,
    /// The numbers of bins in cos i and in azimuth for escaping packets; 0 for none.
    pub directions: [usize; 2],
    pub meter: Option<RadiationMeter>,
}

impl Instruments {
    pub const INTERACTIONS_SLOT: usize = COUNT_SLOTS - 1;

    pub fn of_window(window: Bins) -> Self {
        Self { window, views: Vec::new(), camera: None, directions: [0, 0], meter: None }
    }

    #[inline]
    pub fn spectrum_slot(&self, bin: usize) -> usize {
        LEDGER_SLOTS + 2 * bin
    }

    #[inline]
    pub fn direct_slot(&self, bin: usize) -> usize {
        self.spectrum_slot(bin) + 1
    }

    /// Stokes I; Q and U follow it.
    #[inline]
    pub fn view_slot(&self, view: usize, bin: usize) -> usize {
        self.spectrum_slot(self.window.count) + 3 * (view * self.window.count + bin)
    }

    /// `patch` counts azimuths fastest, and cos i from −1 upward.
    #[inline]
    pub fn direction_slot(&self, patch: usize, bin: usize) -> usize {
        self.view_slot(self.views.len(), 0) + patch * self.window.count + bin
    }

    #[inline]
    pub fn image_slot(&self, view: usize, voxel: usize) -> usize {
        let voxels = self.camera.as_ref().map_or(0, Camera::voxels);
        self.direction_slot(self.directions[0] * self.directions[1], 0) + view * voxels + voxel
    }

    /// The first slot of the radiation field with an error bar, and the first without.
    pub fn meter_slots(&self) -> [usize; 2] {
        [self.image_slot(self.views.len(), 0), COUNT_SLOTS]
    }

    pub fn slot_counts(&self) -> [usize; 2] {
        let (first, more) =
            (self.meter_slots(), self.meter.as_ref().map_or([0, 0], RadiationMeter::slot_counts));
        [first[0] + more[0], first[1] + more[1]]
    }

    pub fn empty_totals(&self) -> Totals {
        let [measured, plain] = self.slot_counts();
        Totals::new(measured, plain)
    }

    /// The origin and the bin that a key of the tallies stands for.
    pub fn origin_of(key: u64) -> (Origin, usize) {
        let index = (key >> 24 & 0xffff_ffff) as usize;
        let origin = match key >> 56 {
            0 => Origin::Star,
            1 => Origin::Electron,
            2 => Origin::FreeFree,
            3 => Origin::BoundFree { ion: index },
            _ => Origin::Line(index),
        };
        (origin, (key & 0xff_ffff) as usize)
    }

    #[inline]
    fn key_of(origin: Origin, bin: usize) -> Option<u64> {
        let (kind, index) = match origin {
            Origin::Direct => return None,
            Origin::Star => (0, 0),
            Origin::Electron => (1, 0),
            Origin::FreeFree => (2, 0),
            Origin::BoundFree { ion } => (3, ion),
            Origin::Line(line) => (4, line),
        };
        Some(kind << 56 | (index as u64) << 24 | bin as u64)
    }

    fn patch(&self, direction: DVec3) -> usize {
        let shares = [0.5 * (direction.z + 1.0), (direction.y.atan2(direction.x) / TAU).rem_euclid(1.0)];
        let [band, sector] = [0, 1].map(|axis| {
            ((shares[axis] * self.directions[axis] as f64) as usize).min(self.directions[axis] - 1)
        });
        band * self.directions[1] + sector
    }
}

/// Scores one packet.
pub(super) struct Recorder<'a> {
    pub medium: &'a Medium,
    pub instruments: &'a Instruments,
    pub scores: &'a mut Scores,
    pub birth: &'a Birth,
}

impl Recorder<'_> {
    #[inline]
    pub fn finish(&mut self, packet: &Packet, fate: Fate) {
        let (instruments, Scores { measured, plain, keyed }) = (self.instruments, &mut *self.scores);
        let sink = match fate {
            Fate::Escaped => Ledger::Escaped,
            Fate::AbsorbedByStar => Ledger::AbsorbedByStar,
            Fate::AbsorbedInWind | Fate::Stalled => Ledger::AbsorbedInWind,
        };
        measured.add(sink as usize, packet.energy);
        measured.add(Ledger::Work as usize, packet.work);
        plain.add(fate as usize, 1.0);
        plain.add(Instruments::INTERACTIONS_SLOT, (packet.steps - 1) as f64);
        if fate == Fate::Escaped
            && let Some(bin) = instruments.window.index(packet.frequency.angstroms())
        {
            measured.add(instruments.spectrum_slot(bin), packet.energy);
            match Instruments::key_of(packet.origin, bin) {
                Some(key) => keyed.push((key, packet.energy)),
                None => measured.add(instruments.direct_slot(bin), packet.energy),
            }
            if instruments.directions[0] > 0 {
                measured.add(
                    instruments.direction_slot(instruments.patch(packet.ray.direction), bin),
                    packet.energy,
                );
            }
        }
    }
}

impl Tracker for Recorder<'_> {
    #[inline]
    fn launch(&mut self, packet: &Packet) {
        self.scores.measured.add(Ledger::Emitted as usize, packet.energy);
        if !self.instruments.views.is_empty() {
            self.peel_photosphere();
        }
    }

    #[inline]
    fn flight(&mut self, packet: &Packet, length: f64) {
        if let Some(meter) = &self.instruments.meter {
            // Observers take the children of the packet's seed from 0 upward.
            let seed = self.birth.seed.child(u64::MAX - 1).child(packet.steps);
            meter.measure(self.medium, packet, length, seed, self.instruments.meter_slots(), self.scores);
        }
    }

    #[inline]
    fn event(&mut self, event: &Event) {
        if let (Ok(emitter), false) = (event.outcome, self.instruments.views.is_empty()) {
            self.peel(emitter, event.after);
        }
    }
}
