//! A rough estimate of the light that the gas emits by its own state, and of how much gets out.

use std::f64::consts::PI;

use crate::plasma::LineInteraction;
use crate::transport::bins::{Bins, Spacing};
use crate::transport::broad::Skins;
use crate::transport::emitter::escape_probability;
use crate::transport::medium::Medium;
use crate::transport::profile::{Profile, Sample, escaping_share};
use crate::units::frames::ComovingFrequency;

/// Nothing is emitted below this effective depth. Spokes can miss a hole, so it is greater for a
/// wind that needs several.
const DEEPEST: [f64; 2] = [50.0, 1000.0];
/// Sharp surfaces are sought at the ends of this many steps of wavelength.
const SURFACE_STEPS: usize = 4;
/// The wind's continuum matters above this share of the star's light, and a line above this share
/// of the star's light across its profile.
const NOTICEABLE: [f64; 2] = [0.05, 0.01];

#[derive(Clone, Copy)]
pub(super) enum Channel {
    /// Between two wavelengths.
    Continuum([f64; 2]),
    Line(usize),
}

pub(super) struct Light {
    pub channel: Channel,
    /// The step of the continuum that it lies in.
    pub step: usize,
    /// The first zone that is not too deep to emit.
    pub first_zone: usize,
    /// The luminosity that gets out of each zone from that one on, erg/s.
    pub emergent: Vec<f64>,
    pub emitted: f64,
}

impl Light {
    pub fn total(&self) -> f64 {
        self.emergent.iter().sum()
    }
}

pub(super) struct Survey {
    pub(super) profile: Profile,
    /// The steps of the continuum in ascending order, and then the lines.
    pub(super) lights: Vec<Light>,
    /// For each step, the effective depths of the edges of the zones.
    pub(super) depths: Vec<Vec<f64>>,
}

impl Survey {
    /// Of the continuum between `edges`, times its `share`, and of the lines there that are `wanted`.
    pub fn new(
        medium: &Medium,
        edges: &[f64],
        zones: usize,
        share: &dyn Fn(f64) -> f64,
        wanted: &dyn Fn(usize) -> bool,
    ) -> Self {
        let Medium { grid, plasma, .. } = medium;
        let (star_radius, wavelengths) = (grid.wind.star_radius(), plasma.line_wavelengths());
        let [first, last] =
            [edges[0], edges[edges.len() - 1]].map(|end| wavelengths.partition_point(|line| *line < end));
        let skins = Skins::new(medium, first..last);
        let profile = Profile::on(grid, skins.resolved(zone_edges(medium, edges, zones), 1.5));
        let (zones, mut all_depths) = (profile.zones(), Vec::new());
        let (mut lights, mut lines) = (Vec::new(), Vec::new());
        for (step, ends) in edges.windows(2).enumerate() {
            // An edge may lie inside the step, so its more transparent end decides.
            let [blue, red] = [ends[0], ends[1]].map(|end| profile.effective_depths(plasma, end));
            let depths: Vec<f64> = blue.iter().zip(red).map(|(blue, red)| blue.min(red)).collect();
            let deepest = DEEPEST[usize::from(profile.spokes.len() > 1)];
            let first_zone = depths[1..].partition_point(|depth| *depth > deepest);
            // `intensity` is the emission per stellar radius of path.
            let light = |channel: Channel, intensity: &dyn Fn(&Sample) -> f64| {
                let mut light = Light { channel, step, first_zone, emergent: Vec::new(), emitted: 0.0 };
                for zone in first_zone..zones {
                    let samples =
                        profile.spokes.iter().map(|spoke| &spoke[zone]).filter(|at| at.density > 0.0);
                    let mean = samples.map(intensity).sum::<f64>() / profile.spokes.len() as f64;
                    let emitted = 4.0 * PI * star_radius * star_radius * profile.volume(zone) * mean;
                    light.emitted += emitted;
                    light.emergent.push(emitted * escaping_share(depths[zone], depths[zone + 1]));
                }
                light
            };
            let middle = (ends[0] * ends[1]).sqrt();
            let scale = star_radius * (ends[1] / ends[0]).ln() * share(ends[1]);
            lights.push(light(Channel::Continuum([ends[0], ends[1]]), &|at| {
                let [bound_free, free_free] =
                    plasma.emissivity(at.cell, ComovingFrequency::from_wavenumber(middle.recip()));
                (bound_free + free_free) * at.density * scale
            }));
            let [first, last] = [ends[0], ends[1]].map(|end| wavelengths.partition_point(|line| *line < end));
            lines.extend((first..last).filter(|&line| wanted(line)).map(|line| {
                light(Channel::Line(line), &|at| {
                    let depth = medium.line_depth(line, at.cell, at.density);
                    plasma.line_source(line, at.cell)
                        * depth
                        * escape_probability(depth / medium.escape_slope(at, skins.distance(at.radius)))
                })
            }));
            all_depths.push(depths);
        }
        lights.append(&mut lines);
        Self { profile, lights, depths: all_depths }
    }
}

/// The edges of about `count` zones, and of those of the model in which the gas turns opaque at once.
fn zone_edges(medium: &Medium, wavelengths: &[f64], count: usize) -> Vec<f64> {
    let Medium { profile, plasma, floor, .. } = medium;
    let mut radii = profile.cuts(plasma, *floor, count);
    for step in 0..=SURFACE_STEPS {
        let depths =
            profile.effective_depths(plasma, wavelengths[step * (wavelengths.len() - 1) / SURFACE_STEPS]);
        let is_abrupt =
            |zone: &usize| depths[zone + 1] < DEEPEST[0] && depths[*zone] > 2.0 * depths[zone + 1] + 1.0;
        let ends = (0..profile.zones()).filter(is_abrupt).flat_map(|zone| &profile.radii[zone..zone + 2]);
        radii.extend(ends.filter(|radius| *radius > floor));
    }
    radii.sort_by(f64::total_cmp);
    radii.dedup_by(|next, last| *next < *last * (1.0 + 1e-12));
    radii
}

/// Emission of the wind that a run with pure scattering leaves out.
pub(crate) struct Omitted {
    /// `None` for the continuum.
    pub line: Option<usize>,
    pub wavelength: f64,
    /// About its luminosity over the star's at the same wavelengths.
    pub ratio: f64,
}

pub(crate) struct MissingLight {
    /// The most noticeable omission, if any is noticeable.
    pub brightest: Option<Omitted>,
    /// The greatest share of the continuum beyond 1 µm that comes from the outer half of the wind's radius.
    pub outer_share: f64,
}

impl Medium {
    /// Says what a spectrum in `window` lacks of the wind's light.
    pub(crate) fn missing_light(&self, window: &Bins) -> MissingLight {
        let (plasma, star) = (&self.plasma, &self.surface.spectrum);
        let is_scattering = self.interaction == LineInteraction::Scatter;
        let steps = Bins::new(window.min, window.max, 12, Spacing::Log);
        let edges: Vec<f64> = (0..=steps.count).map(|step| steps.edges(step)[0]).collect();
        // The light of a resonance line is scattered starlight, which every mode has.
        let survey =
            Survey::new(self, &edges, 32, &|_| 1.0, &|line| is_scattering && !plasma.is_resonance_line(line));
        let (mut brightest, mut most_outside) = (None, 0.0f64);
        let outer_half = survey.profile.zone_at(0.5 * self.grid.outer_radius);
        for light in &survey.lights {
            let (ends, noticeable) = match light.channel {
                Channel::Continuum(ends) => (ends, NOTICEABLE[0]),
                Channel::Line(line) => {
                    let speed = self.spread().max(1e-4);
                    (
                        [1.0 - speed, 1.0 + speed].map(|shift| shift * plasma.line_wavelengths()[line]),
                        NOTICEABLE[1],
                    )
                }
            };
            let (own, starlight) = (light.total(), star.between(ends));
            let excess = own / (noticeable * starlight);
            if excess > brightest.map_or(1.0, |(most, _, _)| most) {
                brightest = Some((excess, light.channel, own / starlight));
            }
            // Beyond the infrared excess, emission falls as 1/r: the outer half has as much as is cut off.
            if matches!(light.channel, Channel::Continuum([blue, _]) if self.thermal_share(blue) > 0.0 && blue > 1e4)
            {
                let outside: f64 = light.emergent[outer_half.saturating_sub(light.first_zone)..].iter().sum();
                most_outside = most_outside.max(outside / (own + starlight));
            }
        }
        let omitted = |(_, channel, ratio)| match channel {
            Channel::Continuum([blue, red]) => Omitted { line: None, wavelength: blue.midpoint(red), ratio },
            Channel::Line(line) => {
                Omitted { line: Some(line), wavelength: plasma.line_wavelengths()[line], ratio }
            }
        };
        MissingLight {
            brightest: brightest.filter(|_| is_scattering).map(omitted),
            outer_share: most_outside,
        }
    }
}
