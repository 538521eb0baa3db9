//! What a distant observer sees: every emission sends a copy of its packet their way.
//!
//! The copy is weighted by the chance of that direction and by the transmission of the wind
//! (Yusef-Zadeh, Morris & White 1984). It has random numbers of its own, so observers change
//! nothing else in a run.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::recorder::Recorder;
use super::views::View;
use crate::grid::{GO_ON, Ray, Traversal};
use crate::transport::emitter::Emitter;
use crate::transport::medium::Medium;
use crate::transport::packet::Packet;
use crate::transport::random::{on_cone, uniform};
use crate::transport::search::skipped_core::SkippedCoreAlongRay;
use crate::transport::search::sobolev::Flight;
use crate::units::frames::{Doppler, ObserverFrequency};

/// A copy that has faded below this share plays Russian roulette.
const FADED: f64 = 1e-2;

impl Medium {
    /// An unbiased estimate of exp(−τ) along a flight, by ratio tracking: each candidate takes its
    /// chance of being real off the weight. `draws` in (0, 1) set the first depths.
    pub fn transmission(
        &self,
        flight: &Flight,
        cleared: Option<SkippedCoreAlongRay>,
        draws: [f64; 2],
        rng: &mut Pcg64Mcg,
    ) -> f64 {
        let (mut weight, mut survival, luck) = (1.0, 1.0, uniform(rng));
        // One number settles every round of the roulette, which a copy survives with weight/FADED.
        let mut fade = |passing: f64| {
            weight *= passing.max(0.0);
            survival = f64::min(survival, weight / FADED);
            if survival < luck { Traversal::Break(()) } else { GO_ON }
        };
        let mut stopped = false;
        let mut cross = |chance: f64| {
            let flow = fade(1.0 - chance);
            stopped = flow.is_break();
            flow
        };
        match &self.widths {
            Some(widths) => {
                self.absorptions(widths, flight, cleared, draws[0], rng, &mut |_, chance, _| cross(chance))
            }
            None => self.resonances(flight, draws[0], rng, &mut |resonance, chance| {
                cross((-resonance.depth).exp_m1() / (-chance.majorant).exp_m1())
            }),
        }
        if !stopped {
            self.collisions(flight, draws[1], rng, &mut |collision, rng| {
                // Absorption is evaluated only as often as its bound allows it, and then counts for more.
                let (unscattered, room) =
                    (1.0 - collision.scattering, collision.ceiling - collision.scattering);
                if uniform(rng) * unscattered >= room {
                    return fade(unscattered);
                }
                fade(unscattered * (1.0 - collision.absorption(&self.plasma).iter().sum::<f64>() / room))
            });
        }
        if survival < luck { 0.0 } else { weight / survival }
    }
}

impl Recorder<'_, '_> {
    /// The packet's light as it would come from a point on each observer's side of the star.
    pub fn peel_photosphere(&mut self) {
        let (birth, surface) = (self.birth, &self.medium.surface);
        let Some((wavelength, weight)) = birth.starlight.filter(|_| self.medium.shows_surface()) else {
            return;
        };
        let (mu, frequency) =
            (surface.limb.mu(birth.strata.mu), ObserverFrequency::from_angstroms(wavelength));
        let Some(bin) = self.instruments.window.index(wavelength) else { return };
        for (number, view) in self.instruments.views.iter().enumerate() {
            let normal = on_cone(view.direction, mu, birth.strata.azimuth);
            let ray = Ray { origin: normal * surface.radius, direction: view.direction };
            let flight =
                Flight { ray, frequency, length: self.medium.distance_to_edge(&ray).0, departed: None };
            let mut rng = birth.seed.child(0).child(number as u64 + 1).stream();
            let passed = self.medium.transmission(&flight, None, birth.strata.depths, &mut rng);
            let energy = weight * surface.luminosity(wavelength, normal) * passed;
            self.receive(number, bin, &flight, DVec3::X * energy);
        }
    }

    /// The light of the interaction that has just emitted `packet`.
    pub fn peel(&mut self, emitter: &Emitter, packet: &Packet) {
        let clearing = emitter.clearing();
        if clearing.is_some_and(|clearing| clearing.catch.is_some()) {
            return;
        }
        let (seed, mut normalisation) = (self.birth.seed.child(packet.steps), None);
        for (number, view) in self.instruments.views.iter().enumerate() {
            let ray = Ray { origin: packet.ray.origin, direction: view.direction };
            let doppler = Doppler::new(view.direction, emitter.velocity);
            let frequency = emitter.frequency.observed(doppler);
            let (length, shadowed) = self.medium.distance_to_edge(&ray);
            let (Some(bin), false) = (self.instruments.window.index(frequency.angstroms()), shadowed) else {
                continue;
            };
            let flight = Flight { ray, frequency, length, departed: packet.departed() };
            let mut rng = seed.child(number as u64 + 1).stream();
            let (cleared, draws) = (
                clearing.map(|clearing| clearing.along(view.direction)),
                [uniform(&mut rng), uniform(&mut rng)],
            );
            let passed = self.medium.transmission(&flight, cleared, draws, &mut rng)
                * clearing.map_or(1.0, |clearing| clearing.favour(view.direction, &mut rng));
            if passed > 0.0 {
                let scale =
                    *normalisation.get_or_insert_with(|| emitter.normalisation(&mut seed.child(0).stream()));
                let energy = emitter.energy / doppler.0 * scale * passed;
                self.receive(number, bin, &flight, emitter.towards(view.direction, view.north) * energy);
            }
        }
    }

    fn receive(&mut self, view: usize, bin: usize, flight: &Flight, stokes: DVec3) {
        let (instruments, slots) = (self.instruments, &mut self.scores.measured);
        let View { west, north, .. } = instruments.views[view];
        let (first, gain) = (instruments.view_slot(view, bin), instruments.gain(bin));
        (0..3).for_each(|component| slots.add(first + component, stokes[component] * gain));
        if let Some(camera) = &instruments.camera
            && let Some(pixel) = camera.pixel([west, north].map(|axis| flight.ray.origin.dot(axis)))
            && let Some(channel) = camera.channels.index(flight.frequency.angstroms())
        {
            let slot = instruments.image_slot(view, channel * camera.pixels * camera.pixels + pixel);
            slots.add(slot, stokes.x * instruments.channel_gain(channel));
        }
    }
}
