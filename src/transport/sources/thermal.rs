//! Thermal emission: packets that the gas emits by its own populations and temperature.
//!
//! A packet takes a channel, a class of cells, a cell and a place in it, by importance sampling. Its energy
//! is the true emissivity there over the probability of that choice, and all gas that can be seen has a
//! probability. So a poor emission map adds only noise, as do all constants here but the last two.

use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::emission_classes::EmissionClasses;
use super::emission_map::{Channel, ChannelEmission, map_emission, start_of_wings};
use super::starlight::WavelengthSampler;
use super::surface_layers::{SurfaceLayer, VisibleFace};
use crate::error::Result;
use crate::machine::check_memory;
use crate::model::Places;
use crate::numerics::Cdf;
use crate::plasma::{Emission, LineInteraction, Reemission};
use crate::transport::boundary::surface::LimbLaw;
use crate::transport::emitter::{AngularPattern, mean_escape};
use crate::transport::medium::Medium;
use crate::transport::packet::{Origin, SourceParticle};
use crate::transport::radial_structure::effective_continuum;
use crate::transport::random::{Strata, uniform};
use crate::transport::search::core_skipping::EmittedPart;
use crate::units::frames::ComovingFrequency;

/// A step of the continuum spans this many of the launch's.
const STEPS_MERGED: usize = 8;
/// The fraction of the packets that is spread evenly, in case the emission map has misjudged some gas.
const EVEN_FRACTION: f64 = 0.07;
/// Damping wings get packets as if they were this many times wider than the rest of their line.
const WINGS_SPAN: f64 = 10.0;
/// In a cell of more than this optical depth across, packets start mostly near its faces.
const OPAQUE_CELL: f64 = 2.0;
/// A cell emits from its faces alone if its mean free path is below this fraction of its radius, and
/// electrons have less than this fraction of its opacity. They change the result, and bound the error of
/// doing so.
const SHORTEST_FREE_PATH: f64 = 1e-7;
const MOST_ALBEDO: f64 = 1e-2;

/// A packet has the luminosity 4π η/p, where η is the emissivity at its wavelength and position, and p the
/// probability density of drawing those. A Sobolev line has η = χ_L β S, with its opacity χ_L, its mean
/// escape probability β and its source function S (Castor 1970).
pub struct ThermalEmission {
    classes: Arc<EmissionClasses>,
    places: Places,
    /// Each channel, with the probabilities of the classes in it.
    channels: Vec<(Channel, Cdf)>,
    channel_cdf: Cdf,
    /// The fraction of the packets that should start in the wind.
    pub fraction: f64,
    /// About the luminosity of all its packets, erg/s.
    pub emitted: f64,
    /// For each step of the continuum: its red end, and about the L_λ that gets out.
    continua: Vec<(f64, f64)>,
}

/// Where and in what a packet starts.
pub struct EmissionSite {
    channel: Channel,
    wavelength: f64,
    pub position: DVec3,
    /// The volume that it stands for in cubic stellar radii, over the probability of its channel. It is 0
    /// for a place that has missed its cell.
    pub volume: f64,
    visible_face: Option<VisibleFace>,
}

/// Probabilities in proportion to some weights, but for a fraction that is spread evenly.
fn defensive_cdf(weights: &[f64]) -> Cdf {
    let (total, count) = (weights.iter().sum::<f64>(), weights.len() as f64);
    let fraction = |weight: &f64| if total > 0.0 { weight / total } else { count.recip() };
    weights.iter().map(|weight| (1.0 - EVEN_FRACTION) * fraction(weight) + EVEN_FRACTION / count).collect()
}

/// The lines between two wavelengths, and those beyond whose profiles reach there.
fn lines_reaching(medium: &Medium, band: [f64; 2]) -> impl Iterator<Item = usize> {
    let within = move |reach: f64| medium.lines_within(band, reach);
    let reach = |line: usize| medium.widths.as_ref().map_or(0.0, |widths| widths.reach(line));
    within(medium.line_reach()).filter(move |line| within(reach(*line)).contains(line))
}

/// Whether the continuum of a cell comes from a layer that is too thin for positions to resolve.
fn is_wholly_opaque(medium: &Medium, cell: usize, start: &EmissionSite) -> bool {
    let (wind, frequency) = (&medium.grid.wind, ComovingFrequency::from_wavenumber(start.wavelength.recip()));
    matches!(start.channel, Channel::Continuum(_)) && {
        let opacity = medium.plasma.continuum(cell, frequency);
        let tau = opacity.total() * wind.density(cell) * wind.centre(cell).length();
        tau * SHORTEST_FREE_PATH > 1.0 && opacity.electron < MOST_ALBEDO * opacity.total()
    }
}

impl ThermalEmission {
    /// The emission in the band of a launch, or `None` if the physics has none there.
    ///
    /// `classes` are made on first use, and may serve other launches of about the same band.
    pub fn new(
        medium: &Medium,
        launch: &WavelengthSampler,
        classes: &OnceLock<Arc<EmissionClasses>>,
    ) -> Result<Option<Self>> {
        let (plasma, star) = (&medium.plasma, &medium.surface.spectrum);
        let mut edges = launch.coarse_edges(STEPS_MERGED);
        edges.drain(..edges.partition_point(|edge| medium.thermal_fraction(*edge) == 0.0).saturating_sub(1));
        if edges.len() < 2 {
            return Ok(None);
        }
        let (band, with_lines) =
            ([edges[0], edges[edges.len() - 1]], medium.interaction == LineInteraction::SourceFunction);
        let lines: Vec<usize> = lines_reaching(medium, band)
            .filter(|line| with_lines && plasma.line_ion(*line).is_some())
            .collect();
        if lines.is_empty() && !plasma.has_absorption() {
            return Ok(None);
        }
        let classes = classes.get_or_init(|| Arc::new(EmissionClasses::new(medium, band))).clone();
        let bytes = lines.len() * classes.classes.len() * size_of::<f64>();
        check_memory(bytes as f64, "the emission of the lines", "use a narrower window, or fewer lines")?;
        let emissions = map_emission(medium, &classes, &edges, &|red| medium.thermal_fraction(red), &lines);
        let emitted = emissions.iter().map(|emission| emission.emitted).sum();

        let luminosity = |(ends, own): (&[f64], &ChannelEmission)| {
            (ends[1], (star.between([ends[0], ends[1]]) + own.total()) / (ends[1] - ends[0]))
        };
        let continua: Vec<(f64, f64)> = edges.windows(2).zip(&emissions).map(luminosity).collect();
        // Each wavelength gets the packets that the launch would give it, shared among its sources.
        let mut weights = Vec::new();
        for emission in &emissions {
            let (own, continuum) = (emission.total(), continua[emission.step].1);
            let (wavelength, luminosity) = match emission.channel {
                Channel::Continuum([blue, red]) => (blue.midpoint(red), continuum),
                Channel::Line(line) | Channel::Wings(line) => {
                    let centre = plasma.line_wavelengths()[line];
                    let span = if matches!(emission.channel, Channel::Wings(_)) { WINGS_SPAN } else { 1.0 };
                    let width = 2.0 * (span * medium.spread()).max(1e-5) * centre;
                    (centre.clamp(band[0], band[1]), continuum + own / width)
                }
            };
            weights.push(if own > 0.0 { own / luminosity * launch.density(wavelength) } else { 0.0 });
        }
        let own = weights.iter().sum::<f64>().min(1.0);
        let fraction = (own.sqrt() / (own.sqrt() + (1.0 - own).sqrt())).clamp(0.01, 0.95);
        let channels = emissions.into_iter().map(|it| (it.channel, defensive_cdf(&it.emergent))).collect();
        let (places, channel_cdf) = (medium.grid.wind.places(), defensive_cdf(&weights));
        Ok(Some(Self { places, classes, channels, channel_cdf, fraction, emitted, continua }))
    }

    /// About the L_λ of the continuum that gets out, erg/s/Å.
    pub fn emergent_at(&self, wavelength: f64) -> f64 {
        self.continua[self.continua[..self.continua.len() - 1].partition_point(|step| step.0 < wavelength)].1
    }

    /// The layer of a cell from which a channel's emission escapes, if that is a small part of it.
    fn surface_layer<'a>(
        &'a self,
        medium: &'a Medium,
        cell: usize,
        start: &EmissionSite,
    ) -> Option<SurfaceLayer<'a>> {
        // The optical depth of a cell's middle is at least that from its nearest face, at any wavelength.
        if f64::from(self.classes.taus[cell]) < 0.5 * OPAQUE_CELL {
            return None;
        }
        let (density, star_radius) = (self.classes.densities[cell], medium.grid.wind.star_radius());
        let continuum = effective_continuum(&medium.plasma, cell, start.wavelength) * density * star_radius;
        let core = match (start.channel, &medium.widths) {
            (Channel::Line(line), Some(widths)) => {
                medium.line_opacity(line, cell, density) * widths.profile(line, cell).at(0.0)
            }
            _ => 0.0,
        };
        let is_opaque = continuum.max(core) * self.classes.widths[cell] > OPAQUE_CELL;
        let (thickness, taus, is_of_line) = (2.0 / continuum.max(core), &self.classes.taus, core > continuum);
        is_opaque.then_some(SurfaceLayer { medium, cell, taus, thickness, density, is_of_line })
    }

    pub fn start(&self, medium: &Medium, strata: &Strata, rng: &mut Pcg64Mcg) -> EmissionSite {
        let (wind, star_radius) = (&medium.grid.wind, medium.grid.wind.star_radius());
        let (index, channel_probability, within) = self.channel_cdf.sample(strata.wavelength);
        let (channel, class_cdf) = &self.channels[index];
        let wavelength = match *channel {
            Channel::Continuum([blue, red]) => blue * (red / blue).powf(within),
            Channel::Line(line) | Channel::Wings(line) => medium.plasma.line_wavelengths()[line],
        };
        let (class, class_probability, within) = class_cdf.sample(strata.mu);
        let class = &self.classes.classes[class];
        let (cell, cell_probability, within) = class.cdf.sample(within);
        let cell = class.cells[cell] as usize;
        let place = wind.place(&self.places, cell, [within, strata.place[0], strata.azimuth]);
        let Some((position, volume)) =
            place.filter(|place| place.0.length() > medium.inner_radius * star_radius)
        else {
            let position = DVec3::Z * medium.inner_radius.midpoint(medium.grid.outer_radius);
            return EmissionSite { channel: *channel, wavelength, position, volume: 0.0, visible_face: None };
        };
        let volume =
            volume / (star_radius.powi(3) * channel_probability * class_probability * cell_probability);
        let position = position / star_radius;
        let mut start = EmissionSite { channel: *channel, wavelength, position, volume, visible_face: None };
        let Some(layer) = self.surface_layer(medium, cell, &start) else { return start };
        if is_wholly_opaque(medium, cell, &start) {
            match layer.visible_face(start.position, rng) {
                Some((position, face)) => (start.position, start.visible_face) = (position, Some(face)),
                None => start.volume = 0.0,
            }
        } else {
            let (position, weight) = layer.moved(start.position, rng);
            (start.position, start.volume) = (position, start.volume * weight);
        }
        start
    }

    /// A packet that carries, on average, the luminosity of all the emission over `unit` erg/s.
    pub fn draw(&self, medium: &Medium, strata: &Strata, unit: f64, rng: &mut Pcg64Mcg) -> SourceParticle {
        let Medium { grid, plasma, .. } = medium;
        let EmissionSite { channel, wavelength, position, volume, visible_face } =
            self.start(medium, strata, rng);
        let ((cell, density), star_radius) =
            (grid.matter(position).unwrap_or_default(), grid.wind.star_radius());
        let cell = visible_face.map_or(cell, |face| face.cell);
        let energy = |intensity: f64| 4.0 * PI * star_radius * star_radius * volume * intensity / unit;
        if let (Channel::Line(line) | Channel::Wings(line), Some(widths)) = (channel, &medium.widths) {
            let offset = start_of_wings(medium, line).unwrap_or(f64::INFINITY);
            let is_in_wings = matches!(channel, Channel::Wings(_));
            let part = if is_in_wings { EmittedPart::Beyond(offset) } else { EmittedPart::Within(offset) };
            let emitted_line = medium.emit_in_line(widths, position, line, part, rng);
            let energy = energy(plasma.line_source(line, cell) * emitted_line.opacity);
            return SourceParticle { thermal: true, ..medium.released(&emitted_line, energy) };
        }
        let (emission, intensity) = match channel {
            Channel::Continuum([blue, red]) => {
                let frequency = ComovingFrequency::from_wavenumber(wavelength.recip());
                let [bound_free, free_free] = plasma.emissivity(cell, frequency);
                let emission = if uniform(rng) * (bound_free + free_free) < bound_free {
                    Emission::BoundFree { frequency, ion: Origin::ANY_ION }
                } else {
                    Emission::FreeFree(frequency)
                };
                let column = visible_face.map_or(density * star_radius, |face| {
                    let opacity = plasma.continuum(cell, frequency);
                    face.per_length / (opacity.bound_free + opacity.free_free)
                });
                let scale = column * (red / blue).ln() * medium.thermal_fraction(wavelength);
                (emission, (bound_free + free_free) * scale)
            }
            Channel::Line(line) | Channel::Wings(line) => {
                let (opacity, shifts) =
                    (medium.line_opacity(line, cell, density), [uniform(rng), uniform(rng)]);
                let escape = mean_escape(grid.motion(position).1, opacity, position.normalize(), shifts);
                (Emission::Line(line), plasma.line_source(line, cell) * opacity * escape)
            }
        };
        let mut particle =
            medium.particle(position, cell, emission, energy(intensity), Reemission::EscapeProbability);
        if let Some(VisibleFace { normal, .. }) = visible_face {
            particle.emitter.pattern = AngularPattern::Surface { normal, limb: LimbLaw::UNIFORM };
        }
        SourceParticle { thermal: true, ..particle }
    }
}
