//! Radial samples of the wind along a few directions, from which the size of an effect is estimated.

use std::f64::consts::PI;
use std::ops::Range;

use glam::DVec3;

use crate::model::{STATIC_SPEED, Symmetry, even_directions};
use crate::transport::{Bins, Medium, Spacing};
use crate::units::constants::LIGHT_SPEED;
use crate::units::frames::ComovingFrequency;

/// Bins wider than this fraction of their wavelength show a continuum, and hardly single lines.
pub(super) const WIDEST_BIN: f64 = 0.02;
/// The radial samples of an axial wind, and of one without symmetry.
const AXIAL_DIRECTIONS: usize = 15;
const GENERAL_DIRECTIONS: usize = 31;
/// The directions over which a velocity gradient is averaged.
const GRADIENT_DIRECTIONS: usize = 16;

/// The gas where a radial sample crosses a shell. Lengths are in stellar radii.
pub(super) struct RadialZone {
    pub radius: f64,
    pub width: f64,
    /// The sample's fraction of the shell.
    pub volume: f64,
    pub cell: usize,
    /// In g/cm³.
    pub density: f64,
    /// In cm/s.
    pub radial_speed: f64,
    /// The mean |d(n·v/c)/ds| over all directions, and over those that come from the star.
    pub gradient: f64,
    pub gradient_from_star: f64,
}

impl RadialZone {
    /// The gas between two radii along the unit vector `outward`, if there is any.
    fn new(medium: &Medium, outward: DVec3, [inner, outer]: [f64; 2], directions: usize) -> Option<Self> {
        let radius = inner.midpoint(outer);
        let (cell, density) = medium.grid.matter(outward * radius).filter(|matter| matter.1 > 0.0)?;
        let (velocity, tensor) = medium.grid.motion(outward * radius);
        let along = |direction: DVec3| direction.dot(tensor * direction).abs();
        // Half of the star's disc lies within this angle of its centre.
        let sine = 0.5f64.sqrt() / radius;
        let (first, second) = outward.any_orthonormal_pair();
        let from_star =
            [first, second, -first, -second].map(|side| outward * (1.0 - sine * sine).sqrt() + side * sine);
        Some(Self {
            radius,
            width: outer - inner,
            volume: 4.0 / 3.0 * PI * (outer.powi(3) - inner.powi(3)) / directions as f64,
            cell,
            density,
            radial_speed: velocity.dot(outward) * LIGHT_SPEED,
            gradient: even_directions(GRADIENT_DIRECTIONS).map(along).sum::<f64>()
                / GRADIENT_DIRECTIONS as f64,
            gradient_from_star: from_star.into_iter().map(along).sum::<f64>() / from_star.len() as f64,
        })
    }

    /// Whether thermal motion outweighs the outflow.
    pub fn is_static(&self) -> bool {
        self.radial_speed.abs() < STATIC_SPEED
    }

    /// The radial column, g/cm².
    pub fn column(&self, medium: &Medium) -> f64 {
        self.density * self.width * medium.grid.wind.star_radius()
    }

    pub fn electron_tau(&self, medium: &Medium) -> f64 {
        medium.plasma.electron_opacity(self.cell) * self.column(medium)
    }

    /// The radial optical depth in the opacity √(κ_abs (κ_abs + 3κ_e)), which governs thermalisation.
    pub fn effective_tau(&self, medium: &Medium, wavelength: f64) -> f64 {
        let opacity =
            medium.plasma.continuum(self.cell, ComovingFrequency::from_wavenumber(wavelength.recip()));
        let absorption = opacity.bound_free + opacity.free_free;
        (absorption * (absorption + 3.0 * opacity.electron)).sqrt() * self.column(medium)
    }
}

/// For each direction, the zones that hold gas, from the inside out.
pub(super) struct RadialSurvey(pub Vec<Vec<RadialZone>>);

impl RadialSurvey {
    /// On the shells between these ascending `radii`.
    pub fn on(medium: &Medium, radii: &[f64]) -> Self {
        let count = match medium.grid.wind.symmetry() {
            Symmetry::Spherical => 1,
            Symmetry::Axial => AXIAL_DIRECTIONS,
            _ => GENERAL_DIRECTIONS,
        };
        let sample = |outward: DVec3| {
            radii
                .windows(2)
                .filter_map(|ends| RadialZone::new(medium, outward, [ends[0], ends[1]], count))
                .collect()
        };
        Self(even_directions(count).map(sample).collect())
    }

    /// On this many shells above the inner boundary, across each of which the wind changes alike.
    pub fn new(medium: &Medium, shells: usize) -> Self {
        Self::on(medium, &medium.radial_structure.cuts(&medium.plasma, medium.inner_radius, shells))
    }

    /// The sum of a quantity along a radial sample, averaged over the radial samples.
    pub fn mean_sum(&self, quantity: impl Fn(&RadialZone) -> f64) -> f64 {
        self.0.iter().flatten().map(quantity).sum::<f64>() / self.0.len() as f64
    }
}

/// The lines whose centres lie in a window.
pub(super) fn lines_in(medium: &Medium, window: &Bins) -> Range<usize> {
    let below = |end: f64| medium.plasma.line_wavelengths().partition_point(|line| *line < end);
    below(window.min)..below(window.max)
}

/// The width of the bins of a window at a wavelength, over that wavelength.
pub(super) fn bin_width(window: &Bins, wavelength: f64) -> f64 {
    let span = match window.spacing {
        Spacing::Log => (window.max / window.min).ln(),
        _ => (window.max - window.min) / wavelength,
    };
    span / window.count as f64
}

/// A line as astronomers call it, like "C IV 1548.2 A".
pub(super) fn line_name(medium: &Medium, line: usize) -> String {
    let plasma = &medium.plasma;
    let ion = plasma.absorbing_ion(line).map(|ion| plasma.ion_names().swap_remove(ion));
    format!("{} {:.1} A", ion.as_deref().unwrap_or("the line at"), plasma.line_wavelengths()[line])
}
