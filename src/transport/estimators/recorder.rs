//! What a run measures, and in which slots of the tallies.

use std::f64::consts::TAU;

use glam::DVec3;

use super::mean_intensity::RadiationMeter;
use super::replicates::Replicates;
use super::tally::{Scores, Totals};
use super::views::{Camera, View};
use crate::transport::bins::Bins;
use crate::transport::boundary::surface::Surface;
use crate::transport::emitter::Emitter;
use crate::transport::medium::Medium;
use crate::transport::packet::{Event, Fate, Origin, Packet, Tracker};
use crate::transport::random::Birth;

/// The terms of the energy ledger. They are the first slots with error bars.
#[derive(Clone, Copy)]
pub(crate) enum EnergyBudget {
    Emitted,
    Escaped,
    AbsorbedByStar,
    AbsorbedInWind,
    Work,
}

const LEDGER_SLOTS: usize = 5;
/// The first plain slots count the four fates, and then the interactions.
const COUNT_SLOTS: usize = 5;
/// A bin with less of the unit than this gets a gain. The tallies resolve 5e-20.
const FAINTEST_BIN: f64 = 1e-10;

/// Checkpoints store tallies in the order of these slots, so that order is part of their format.
#[derive(Clone)]
pub(crate) struct Instruments {
    pub window: Bins,
    pub views: Vec<View>,
    pub camera: Option<Camera>,
    /// The numbers of bins in cos i and in azimuth for escaping packets; 0 for none.
    pub directions: [usize; 2],
    pub meter: Option<RadiationMeter>,
    /// The plain slots of a census of the light, which takes the place of all else.
    pub census: usize,
    /// Whether packets feed the window from other wavelengths. Checkpoints then have a spare slot for each bin.
    pub feeding: bool,
    /// Whether rays share the tallies.
    pub tracing: bool,
    /// The factors on the scores of each bin, and of each channel of the images. Empty if all are 1.
    gains: [Vec<f64>; 2],
}

impl Instruments {
    pub const INTERACTIONS_SLOT: usize = COUNT_SLOTS - 1;

    pub fn of_window(window: Bins) -> Self {
        let (views, gains, [feeding, tracing]) = Default::default();
        Self {
            window,
            views,
            camera: None,
            directions: [0, 0],
            meter: None,
            census: 0,
            feeding,
            tracing,
            gains,
        }
    }

    /// Amplifies bins that hold too little of `unit` erg/s for the fixed point of the tallies.
    pub fn set_gains(&mut self, surface: &Surface, unit: f64) {
        let gains = |bins: &Bins| {
            let gain = |bin: usize| (FAINTEST_BIN * unit / surface.scale_between(bins.edges(bin))).max(1.0);
            if (0..bins.count).any(|bin| gain(bin) > 1.0) {
                (0..bins.count).map(gain).collect()
            } else {
                Vec::new()
            }
        };
        self.gains = [gains(&self.window), self.camera.map_or(Vec::new(), |camera| gains(&camera.channels))];
    }

    /// Whether the reddest bin may need a gain, if packets start in the window or are `bolometric`.
    pub fn needs_gains(window: &Bins, surface: &Surface, bolometric: bool) -> bool {
        let launched = if bolometric {
            surface.spectrum.total()
        } else {
            surface.spectrum.between([window.min, window.max])
        };
        surface.scale_between(window.edges(window.count - 1)) < 10.0 * FAINTEST_BIN * launched
    }

    #[inline]
    pub fn gain(&self, bin: usize) -> f64 {
        self.gains[0].get(bin).copied().unwrap_or(1.0)
    }

    #[inline]
    pub fn channel_gain(&self, channel: usize) -> f64 {
        self.gains[1].get(channel).copied().unwrap_or(1.0)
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

    /// All the light of a bin for an observer, or on average over directions.
    pub fn intensity_slot(&self, view: Option<usize>, bin: usize) -> usize {
        view.map_or(self.spectrum_slot(bin), |view| self.view_slot(view, bin))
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

    fn after_meter(&self) -> [usize; 2] {
        let (first, more) =
            (self.meter_slots(), self.meter.as_ref().map_or([0, 0], RadiationMeter::slot_counts));
        [first[0] + more[0], first[1] + more[1] + self.census]
    }

    /// What packets bring to a bin of the light that rays carry, less what the rays bring.
    #[inline]
    pub fn check_slot(&self, bin: usize) -> usize {
        self.after_meter()[0] + usize::from(self.feeding) * self.window.count + bin
    }

    /// What the rays of an observer, or of the average, bring to a bin beyond what coarse rays do.
    pub fn coarse_slot(&self, view: Option<usize>, bin: usize) -> usize {
        self.check_slot(view.map_or(1, |view| view + 2) * self.window.count) + bin
    }

    /// The samples that rays take of a voxel.
    #[inline]
    pub fn sampled_slot(&self, view: usize, voxel: usize) -> usize {
        self.coarse_slot(Some(self.views.len()), 0)
            + view * self.camera.as_ref().map_or(0, Camera::voxels)
            + voxel
    }

    /// What the rays of an observer's spectrum bring to the sampled pixels of a channel.
    pub fn frame_slot(&self, view: usize, channel: usize) -> usize {
        self.sampled_slot(self.views.len(), 0)
            + view * self.camera.map_or(0, |camera| camera.channels.count)
            + channel
    }

    /// The number of rays. In a checkpoint from before pixels were sampled in turns, Σn and Σn² of the
    /// batches that took images follow it.
    pub fn rays_slot(&self) -> usize {
        self.after_meter()[1]
    }

    /// The number of samples that rays have taken of a pixel.
    pub fn samples_slot(&self, pixel: usize) -> usize {
        self.rays_slot() + 3 + pixel
    }

    /// The slots but for the replicates.
    fn own_slots(&self) -> [usize; 2] {
        let pixels = self.camera.map_or(0, |camera| camera.pixels * camera.pixels);
        match self.tracing {
            true => [self.frame_slot(self.views.len(), 0), self.samples_slot(pixels)],
            false => [self.check_slot(0), self.rays_slot()],
        }
    }

    pub fn replicates(&self) -> Replicates {
        let observers = self.view_slot(0, 0)..self.view_slot(self.views.len(), 0);
        match self.census {
            0 => Replicates::new(self.own_slots()[1], self.spectrum_slot(0)..observers.start, observers),
            _ => Replicates::default(),
        }
    }

    pub fn slot_counts(&self) -> [usize; 2] {
        let [measured, plain] = self.own_slots();
        [measured, plain + self.replicates().slots()]
    }

    /// Scores light that escapes in a bin of the spectrum.
    #[inline]
    pub fn score(&self, scores: &mut Scores, origin: Origin, bin: usize, energy: f64) {
        let score = energy * self.gain(bin);
        scores.measured.add(self.spectrum_slot(bin), score);
        match Self::key_of(origin, bin) {
            Some(key) => scores.add_keyed(key, score),
            None => scores.measured.add(self.direct_slot(bin), score),
        }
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

/// Watches packets on behalf of the integral's rays.
pub(crate) trait RaySources: Tracker {
    /// Whether rays carry the light that a packet is now. The rest only packets bring.
    fn carries(&self, packet: &Packet) -> bool;
}

/// Scores one history.
pub struct Recorder<'a, 'b> {
    pub medium: &'a Medium,
    pub instruments: &'a Instruments,
    pub scores: &'a mut Scores,
    pub birth: &'a Birth,
    /// What gathers the sources of the integral, if rays carry the light.
    pub sources: Option<&'a mut (dyn RaySources + 'b)>,
}

impl Recorder<'_, '_> {
    #[inline]
    fn is_on_rays(&self, packet: &Packet) -> bool {
        self.sources.as_ref().is_some_and(|sources| sources.carries(packet))
    }

    /// Whether there are observers who get this packet's light from the packet itself.
    #[inline]
    fn is_watched(&self, packet: &Packet) -> bool {
        !(self.instruments.views.is_empty() || packet.converted || self.is_on_rays(packet))
    }
}

impl Tracker for Recorder<'_, '_> {
    #[inline]
    fn launch(&mut self, packet: &Packet, emitter: Option<&Emitter>) {
        if !packet.aimed {
            self.scores.measured.add(EnergyBudget::Emitted as usize, packet.energy);
        }
        if let Some(sources) = &mut self.sources {
            sources.launch(packet, emitter);
        }
        match emitter {
            _ if !self.is_watched(packet) => {}
            Some(emitter) => self.peel(emitter, packet),
            None => self.peel_photosphere(),
        }
    }

    #[inline]
    fn flight(&mut self, packet: &Packet, length: f64) {
        if let Some(meter) = self.instruments.meter.as_ref().filter(|_| !packet.aimed) {
            // Observers take the children of the packet's seed from 0 upward.
            let seed = self.birth.seed.child(u64::MAX - 1).child(packet.steps);
            meter.measure(self.medium, packet, length, seed, self.instruments.meter_slots(), self.scores);
        }
        if let Some(sources) = &mut self.sources {
            sources.flight(packet, length);
        }
    }

    #[inline]
    fn event(&mut self, event: &Event) {
        if let Some(sources) = &mut self.sources {
            sources.event(event);
        }
        if let (Ok(emitter), true) = (event.outcome, self.is_watched(event.after)) {
            self.peel(emitter, event.after);
        }
    }

    #[inline]
    fn end(&mut self, packet: &Packet, fate: Fate) {
        let is_on_rays = self.is_on_rays(packet);
        let (instruments, scores) = (self.instruments, &mut *self.scores);
        if !packet.aimed {
            let sink = match fate {
                Fate::Escaped => EnergyBudget::Escaped,
                Fate::AbsorbedByStar => EnergyBudget::AbsorbedByStar,
                Fate::AbsorbedInWind | Fate::Stalled => EnergyBudget::AbsorbedInWind,
            };
            scores.measured.add(sink as usize, packet.energy);
            scores.measured.add(EnergyBudget::Work as usize, packet.work);
            scores.plain.add(fate as usize, 1.0);
            scores.plain.add(Instruments::INTERACTIONS_SLOT, (packet.steps - 1) as f64);
        }
        if fate == Fate::Escaped
            && !packet.converted
            && let Some(bin) = instruments.window.index(packet.frequency.angstroms())
        {
            let score = packet.energy * instruments.gain(bin);
            if is_on_rays {
                scores.measured.add(instruments.check_slot(bin), score);
            } else {
                instruments.score(scores, packet.origin, bin, packet.energy);
            }
            if instruments.directions[0] > 0 {
                scores
                    .measured
                    .add(instruments.direction_slot(instruments.patch(packet.ray.direction), bin), score);
            }
        }
    }
}
