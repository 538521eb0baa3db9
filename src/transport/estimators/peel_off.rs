//! The spectra, polarisation and images of distant observers, by peel-off (Yusef-Zadeh, Morris & White 1984).

use glam::DVec3;

use super::estimator::{Estimator, History};
use super::instruments::{Camera, Instruments, View};
use super::slots::SlotLayout;
use crate::grid::Ray;
use crate::transport::emitter::Emitter;
use crate::transport::packet::{Event, Packet, Role};
use crate::transport::random::{on_cone, uniform};
use crate::transport::search::sobolev::Flight;
use crate::units::frames::{Doppler, ObserverFrequency};

/// Every emission scores E · 4π p(n) · exp(−τ) for the observer in the direction n. E is the packet's
/// luminosity, p the probability per solid angle of that direction, and τ the optical depth along it.
///
/// It has random numbers of its own, so observers change nothing else in a run.
#[derive(Clone)]
pub(crate) struct PeelOff {
    first_stokes: usize,
    first_image: usize,
    bins: usize,
    voxels: usize,
}

impl Estimator for PeelOff {
    fn new(instruments: &Instruments, layout: &mut SlotLayout) -> Self {
        let (views, bins) = (instruments.views.len(), instruments.window.count);
        let voxels = instruments.camera.as_ref().map_or(0, Camera::voxels);
        let first_stokes = layout.allocate(Self::NAME, [3 * views * bins, 0]).measured.start;
        let first_image = layout.allocate("images", [views * voxels, 0]).measured.start;
        Self { first_stokes, first_image, bins, voxels }
    }

    #[inline]
    fn launch(&self, history: &mut History, packet: &Packet, emitter: Option<&Emitter>) {
        match emitter {
            _ if !is_observed(history, packet) => {}
            Some(emitter) => self.peel(history, emitter, packet),
            None => self.peel_photosphere(history),
        }
    }

    #[inline]
    fn event(&self, history: &mut History, event: &Event) {
        if let (Ok(emitter), true) = (event.outcome, is_observed(history, event.after)) {
            self.peel(history, emitter, event.after);
        }
    }
}

#[inline]
fn is_observed(history: &History, packet: &Packet) -> bool {
    !(history.instruments.views.is_empty() || packet.role == Role::Reprocessed || history.is_on_rays(packet))
}

impl PeelOff {
    pub const NAME: &str = "observers";

    /// Stokes I; Q and U follow it.
    #[inline]
    pub fn stokes_slot(&self, view: usize, bin: usize) -> usize {
        self.first_stokes + 3 * (view * self.bins + bin)
    }

    #[inline]
    pub fn image_slot(&self, view: usize, voxel: usize) -> usize {
        self.first_image + view * self.voxels + voxel
    }

    /// Scores starlight as it would come from a point on each observer's side of the star.
    fn peel_photosphere(&self, history: &mut History) {
        let (birth, surface) = (history.birth, &history.medium.surface);
        let Some((wavelength, weight)) = birth.starlight.filter(|_| history.medium.has_visible_surface())
        else {
            return;
        };
        let (mu, frequency) =
            (surface.limb.mu(birth.strata.mu), ObserverFrequency::from_angstroms(wavelength));
        let Some(bin) = history.instruments.window.index(wavelength) else { return };
        for (number, view) in history.instruments.views.iter().enumerate() {
            let normal = on_cone(view.direction, mu, birth.strata.azimuth);
            let ray = Ray { origin: normal * surface.radius, direction: view.direction };
            let flight =
                Flight { ray, frequency, length: history.medium.distance_to_edge(&ray).0, departed: None };
            let mut rng = birth.seed.child(0).child(number as u64 + 1).stream();
            let transmission = history.medium.transmission(&flight, None, birth.strata.taus, &mut rng);
            let energy = weight * surface.luminosity(wavelength, normal) * transmission;
            self.receive(history, number, bin, &flight, DVec3::X * energy);
        }
    }

    /// Scores the interaction that has just emitted `packet`.
    fn peel(&self, history: &mut History, emitter: &Emitter, packet: &Packet) {
        let skipped = emitter.skipped();
        if skipped.is_some_and(|skipped| skipped.absorber.is_some()) {
            return;
        }
        let (seed, mut normalisation) = (history.birth.seed.child(packet.steps), None);
        for (number, view) in history.instruments.views.iter().enumerate() {
            let ray = Ray { origin: packet.ray.origin, direction: view.direction };
            let doppler = Doppler::new(view.direction, emitter.velocity);
            let frequency = emitter.frequency.observed(doppler);
            let (length, shadowed) = history.medium.distance_to_edge(&ray);
            let (Some(bin), false) = (history.instruments.window.index(frequency.angstroms()), shadowed)
            else {
                continue;
            };
            let flight = Flight { ray, frequency, length, departed: packet.departed() };
            let mut rng = seed.child(number as u64 + 1).stream();
            let draws = [uniform(&mut rng), uniform(&mut rng)];
            let transmission = history.medium.transmission(&flight, skipped, draws, &mut rng)
                * skipped.map_or(1.0, |skipped| skipped.anisotropy(view.direction, &mut rng));
            if transmission > 0.0 {
                let scale =
                    *normalisation.get_or_insert_with(|| emitter.normalisation(&mut seed.child(0).stream()));
                let energy = emitter.energy / doppler.0 * scale * transmission;
                let stokes = emitter.towards(view.direction, view.north) * energy;
                self.receive(history, number, bin, &flight, stokes);
            }
        }
    }

    fn receive(&self, history: &mut History, view: usize, bin: usize, flight: &Flight, stokes: DVec3) {
        let (instruments, slots) = (history.instruments, &mut history.scores.measured);
        let View { west, north, .. } = instruments.views[view];
        let (first, gain) = (self.stokes_slot(view, bin), instruments.gain(bin));
        (0..3).for_each(|component| slots.add(first + component, stokes[component] * gain));
        if let Some(camera) = &instruments.camera
            && let Some(pixel) = camera.pixel([west, north].map(|axis| flight.ray.origin.dot(axis)))
            && let Some(channel) = camera.channels.index(flight.frequency.angstroms())
        {
            let slot = self.image_slot(view, channel * camera.pixels * camera.pixels + pixel);
            slots.add(slot, stokes.x * instruments.channel_gain(channel));
        }
    }
}
