//! Forced fluorescence: what macro-atoms or a thermalising star move into the window from elsewhere.
//!
//! The analog packet goes on, but no longer counts in the spectrum once it is reprocessed. Instead, every
//! possible absorption starts forced packets near the window, with the energy that is expected there (Lucy
//! 2002 gives the macro-atom). They are many and of like energy, and are scored in the history that starts
//! them. The constants change only the noise and the cost.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::launch_margin::LaunchMargin;
use crate::grid::Ray;
use crate::model::Impact;
use crate::numerics::Cdf;
use crate::plasma::{Absorption, Emission, LineInteraction, WindowImportance, Workspace};
use crate::transport::bins::{Bins, Spacing};
use crate::transport::emitter::{AngularPattern, Emitter, escape_probability};
use crate::transport::estimators::path_samples::probes;
use crate::transport::medium::Medium;
use crate::transport::packet::{Event, Fate, Interaction, Origin, Packet, SourceParticle, Tracker};
use crate::transport::radial_structure::{BASE_HEIGHT, RadialStructure, escaping_fraction};
use crate::transport::random::uniform;
use crate::transport::search::sobolev::Resonance;
use crate::units::frames::{ComovingFrequency, Doppler};

/// The steps of wavelength and the radial zones in which emission has one importance.
const STEPS: usize = 64;
const ZONES: usize = 64;
/// Pumping bands are sought in this many zones, and left out below this fraction of the weight of all.
const PUMPING_ZONES: usize = 16;
const FAINTEST_BAND: f64 = 1e-6;
/// That of the samples along a flight, in the logarithm of the distance from the star.
const PROBE_SPACING: f64 = 2.5;
/// Absorption in the continuum is scored along flights where the gas is thin over this fraction of its
/// height above the star, and where it happens if the gas is thick. It changes only the noise.
const PROBED_HEIGHT: f64 = 1.0;
/// However deep a zone is, it gets this fraction of the importance of the surface.
const LEAST_ESCAPE: f64 = 1e-4;
/// The most packets that the star starts for one that strikes it.
const MOST_FROM_STAR: f64 = 64.0;

pub struct ForcedFluorescence {
    steps: Bins,
    /// The probabilities of the steps.
    cdf: Cdf,
    importance: WindowImportance,
    structure: RadialStructure,
    escape_fractions: Vec<f64>,
    /// The luminosity of an energy of 1, erg/s.
    unit: f64,
    splitting: f64,
}

/// What one thread needs to start forced packets.
pub struct ParticleBank {
    pub atoms: Workspace,
    pub particles: Vec<SourceParticle>,
}

impl ForcedFluorescence {
    /// With a `splitting` of 1, the star's own luminosity near the window would make one forced packet per
    /// history.
    ///
    /// `escaped` holds the wavelengths and luminosities of forced packets that got out in a pilot run. Where
    /// they exceed the star's, fewer packets are needed for the same energy.
    pub fn new(
        medium: &Medium,
        window: &Bins,
        margin: &LaunchMargin,
        unit: f64,
        splitting: f64,
        escaped: &[[f64; 2]],
    ) -> Self {
        let [blue, red] = margin.band(window);
        let (steps, plasma) = (Bins::new(blue, red, STEPS, Spacing::Log), &medium.plasma);
        let wanted = |step: usize| {
            let [low, high] = steps.edges(step);
            margin.importance(window, window.min.midpoint(window.max).clamp(low, high)).max(1e-300)
                * (high - low)
        };
        let total: f64 = (0..STEPS).map(wanted).sum();
        let star: Vec<f64> = (0..STEPS).map(|step| medium.surface.scale_between(steps.edges(step))).collect();
        let mut excess = [0.0; STEPS];
        for &[wavelength, luminosity] in escaped {
            steps.index(wavelength).into_iter().for_each(|step| excess[step] += luminosity / star[step]);
        }
        // A median, since a strong line must not take the packets of the continuum beside it.
        let luminosity = |step: usize| {
            let mut near = excess[step.saturating_sub(3)..STEPS.min(step + 4)].to_vec();
            near.sort_by(f64::total_cmp);
            star[step] * near[near.len() / 2].max(1.0)
        };
        let importance: Vec<f64> =
            (0..STEPS).map(|step| wanted(step) / total * unit / luminosity(step)).collect();
        let cdf = (0..STEPS).map(|step| wanted(step) / total).collect();
        let frequency = |edge: usize| ComovingFrequency::from_wavenumber(steps.edges(edge)[0].recip()).0;
        let edges = (0..=STEPS).rev().map(frequency).collect();
        let importance = WindowImportance::new(edges, importance.into_iter().rev().collect());

        let structure = medium.coarse_structure(ZONES);
        let mut escape_fractions = vec![LEAST_ESCAPE; ZONES];
        for step in (0..=STEPS).step_by(8) {
            let taus = structure.effective_optical_depths(plasma, steps.edges(step)[0]);
            for (escape, ends) in escape_fractions.iter_mut().zip(taus.windows(2)) {
                *escape = escape.max(escaping_fraction(ends[0], ends[1]));
            }
        }
        Self { steps, cdf, importance, structure, escape_fractions, unit, splitting }
    }

    /// The bands of starlight that pump the window on their first flight, each weighted by about the root
    /// mean square of what its packets yield there, which minimises the variance.
    ///
    /// A few narrow bands often pump most of a line, such as Lyβ from the wind's base for Hα.
    pub fn pumping_bands(&self, medium: &Medium) -> Vec<([f64; 2], f64)> {
        let (plasma, star) = (&medium.plasma, &medium.surface.spectrum);
        let structure = medium.coarse_structure(PUMPING_ZONES);
        let (mut atoms, mut bands) = (plasma.workspace(), Vec::new());
        let [blue, red] = star.extent();
        let steps = Bins::new(blue, red, 2 * STEPS, Spacing::Log);
        for (zone, at) in structure.densest_gas(&medium.grid) {
            let (inner, outer) = (structure.radii[zone], structure.radii[zone + 1]);
            let escape = self.escape(DVec3::Z * inner.midpoint(outer));
            let mut weigh = |band: [f64; 2], absorbed: f64, absorption: Absorption| {
                if absorbed > 0.0 {
                    let yielded =
                        plasma.absorbing(&mut atoms, at.cell).mean_importance(&self.importance, absorption);
                    bands.push((band, escape * absorbed * yielded));
                }
            };
            for (line, &wavelength) in
                plasma.line_wavelengths().iter().enumerate().filter(|line| plasma.line_ion(line.0).is_some())
            {
                let column = medium.line_opacity(line, at.cell, at.density) * (outer - inner);
                let shift = at.slope * (outer - inner);
                let margin = at.lateral_shift + medium.spread() - medium.grid.max_speed;
                let ends = [
                    1.0 - at.radial_speed.max(0.0) - shift - margin,
                    1.0 - at.radial_speed.min(0.0) + 0.3 * shift + margin,
                ];
                // A line takes all of a packet with this probability, or none of it.
                let width = ends[1] - ends[0];
                let probability = (column * escape_probability(column / shift.max(1e-100)) / width).min(1.0);
                let starlight = medium.surface.luminosity(wavelength, DVec3::Z) * wavelength * width;
                let band = ends.map(|end| end * wavelength);
                weigh(band, starlight * probability.sqrt(), Absorption::Line(line));
            }
            for step in 0..steps.count {
                let frequency = ComovingFrequency::from_wavenumber(steps.centre(step).recip());
                let tau = plasma.continuum(at.cell, frequency).bound_free
                    * at.density
                    * (outer - inner)
                    * medium.grid.wind.star_radius();
                let starlight = medium.surface.luminosity(steps.centre(step), DVec3::Z) * steps.width(step);
                // Once a zone is thick, those outside it get no starlight.
                let absorbed = starlight * tau / (1.0 + PUMPING_ZONES as f64 * tau);
                weigh(steps.edges(step), absorbed, Absorption::BoundFree(frequency));
            }
        }
        let least = FAINTEST_BAND * bands.iter().map(|band| band.1).sum::<f64>();
        bands.retain(|band| band.1 > least);
        bands
    }

    pub fn is_near_window(&self, wavelength: f64) -> bool {
        self.steps.index(wavelength).is_some()
    }

    fn escape(&self, position: DVec3) -> f64 {
        self.escape_fractions[self.structure.zone_at(position.length())]
    }
}

/// Passes a packet's events on to another tracker, and banks the forced packets of its absorptions.
pub struct FluorescenceTracker<'a> {
    pub fluorescence: &'a ForcedFluorescence,
    pub medium: &'a Medium,
    pub bank: &'a mut ParticleBank,
    pub rng: Pcg64Mcg,
    pub tracker: &'a mut dyn Tracker,
}

impl FluorescenceTracker<'_> {
    /// The gas absorbs this comoving `energy`, on average.
    fn absorb(&mut self, position: DVec3, cell: usize, absorption: Absorption, energy: f64) {
        let (medium, ParticleBank { atoms, particles }) = (self.medium, &mut *self.bank);
        let splitting = self.fluorescence.splitting * self.fluorescence.escape(position) * energy;
        if splitting > 0.0 {
            let mut start = |emission: Emission, fraction: f64| {
                let kept = match emission {
                    Emission::BoundFree { frequency, .. } | Emission::FreeFree(frequency) => {
                        1.0 - medium.thermal_fraction(frequency.angstroms())
                    }
                    _ => 1.0,
                };
                if kept > 0.0 {
                    let energy = energy * fraction * kept;
                    particles.push(medium.particle(position, cell, emission, energy, medium.reemission));
                }
            };
            let gas = medium.plasma.absorbing(atoms, cell);
            gas.fluoresce(&self.fluorescence.importance, absorption, splitting, &mut self.rng, &mut start);
        }
    }

    fn thermalise(&mut self, position: DVec3, energy: f64) {
        let (ForcedFluorescence { steps, cdf, splitting, unit, .. }, surface) =
            (self.fluorescence, &self.medium.surface);
        let (normal, escape) = (position.normalize(), self.fluorescence.escape(position));
        let spectrum = |wavelength: f64| surface.luminosity(wavelength, normal) / surface.bolometric(normal);
        let wanted = energy * splitting * escape * unit / surface.bolometric(normal);
        let wanted = wanted.min(MOST_FROM_STAR);
        for _ in 0..(wanted + uniform(&mut self.rng)) as u32 {
            let step = cdf.entry_at(uniform(&mut self.rng));
            let wavelength = steps.edges(step)[0] + steps.width(step) * uniform(&mut self.rng);
            let emitter = Emitter {
                velocity: DVec3::ZERO,
                frequency: ComovingFrequency::from_wavenumber(wavelength.recip()),
                energy: energy * spectrum(wavelength) * steps.width(step) / (cdf.weight(step) * wanted),
                pattern: AngularPattern::Surface { normal, limb: surface.limb },
            };
            let particle = SourceParticle { position, emitter, origin: Origin::Star, thermal: false };
            self.bank.particles.push(particle);
        }
    }

    /// Scores absorption in the continuum, from a `path` of a flight or else from a collision.
    ///
    /// Either estimator alone is unbiased. Paths would miss the surface of opaque gas, and collisions thin
    /// gas, so each counts with the fraction in which the optical depth suits it.
    fn absorb_continuum(&mut self, packet: &Packet, position: DVec3, path: Option<f64>) {
        let Medium { grid, plasma, .. } = self.medium;
        let Some((cell, density)) = grid.matter(position) else { return };
        let doppler = Doppler::new(packet.ray.direction, grid.velocity(position));
        let frequency = packet.frequency.comoving(doppler);
        let opacity = plasma.continuum(cell, frequency);
        let absorbing = opacity.bound_free + opacity.free_free;
        let absorption = if uniform(&mut self.rng) * absorbing < opacity.bound_free {
            Absorption::BoundFree(frequency)
        } else {
            Absorption::FreeFree
        };
        let extinction = absorbing * density * doppler.0 * grid.wind.star_radius();
        let height = PROBED_HEIGHT * (position.length() - 1.0 + BASE_HEIGHT);
        let absorbed = extinction * path.unwrap_or(height) / (1.0 + extinction * height);
        self.absorb(position, cell, absorption, packet.energy * doppler.0 * absorbed);
    }

    fn has_macro_atoms(&self) -> bool {
        self.medium.interaction == LineInteraction::MacroAtom
    }
}

impl Tracker for FluorescenceTracker<'_> {
    fn launch(&mut self, packet: &Packet, emitter: Option<&Emitter>) {
        self.tracker.launch(packet, emitter);
    }

    fn flight(&mut self, packet: &Packet, length: f64) {
        self.tracker.flight(packet, length);
        if self.has_macro_atoms() && self.medium.plasma.has_absorption() {
            for (distance, path) in probes(&packet.ray, length, PROBE_SPACING, uniform(&mut self.rng)) {
                self.absorb_continuum(packet, packet.ray.at(distance), Some(path));
            }
        }
    }

    fn resonance(&mut self, packet: &Packet, resonance: &Resonance, majorant: f64) {
        self.tracker.resonance(packet, resonance, majorant);
        if self.has_macro_atoms() && self.medium.plasma.line_ion(resonance.line).is_some() {
            let Ray { origin, direction } = packet.ray;
            let doppler = packet.frequency.angstroms() * self.medium.lines.wavenumbers[resonance.line];
            let absorbed = packet.energy * doppler * (-resonance.tau).exp_m1() / (-majorant).exp_m1();
            let position = origin + direction * resonance.distance;
            self.absorb(position, resonance.cell, Absorption::Line(resonance.line), absorbed);
        }
    }

    fn event(&mut self, event: &Event) {
        self.tracker.event(event);
        if self.has_macro_atoms()
            && matches!(event.interaction, Interaction::BoundFree { .. } | Interaction::FreeFree { .. })
        {
            self.absorb_continuum(event.before, event.before.ray.origin, None);
        }
        if matches!(event.interaction, Interaction::Star)
            && self.medium.surface.on_impact == Impact::Thermalise
            && event.outcome.is_ok()
        {
            self.thermalise(event.before.ray.origin, event.before.energy);
        }
    }

    fn end(&mut self, packet: &Packet, fate: Fate) {
        self.tracker.end(packet, fate);
    }
}
