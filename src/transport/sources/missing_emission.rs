//! Estimates the wind's own emission that a spectrum leaves out. It serves only the warnings.

use super::emission_classes::EmissionClasses;
use super::emission_map::{Channel, map_emission};
use crate::plasma::LineInteraction;
use crate::transport::bins::{Bins, Spacing};
use crate::transport::medium::Medium;

/// The wind's continuum matters above this fraction of the star's luminosity, and a line above this
/// fraction of the star's across its profile.
const NOTICEABLE_CONTINUUM: f64 = 0.05;
const NOTICEABLE_LINE: f64 = 0.01;
/// Beyond this wavelength in Å, the wind's emission falls as 1/r: its outer half has as much as is cut off.
const INFRARED: f64 = 1e4;
const STEPS: usize = 12;

/// Emission of the wind that a run with pure scattering leaves out.
pub(crate) struct Omitted {
    /// `None` for the continuum.
    pub line: Option<usize>,
    pub wavelength: f64,
    /// About its luminosity over the star's at the same wavelengths.
    pub ratio: f64,
}

#[derive(Default)]
pub(crate) struct MissingEmission {
    /// The most noticeable omission, if any is noticeable.
    pub brightest: Option<Omitted>,
    /// The greatest fraction of the continuum beyond 1 µm that comes from the outer half of the wind's
    /// radius.
    pub outer_fraction: f64,
}

impl Medium {
    pub(crate) fn missing_emission(&self, window: &Bins) -> MissingEmission {
        let (plasma, wind, star) = (&self.plasma, &self.grid.wind, &self.surface.spectrum);
        let (is_scattering, wavelengths) =
            (self.interaction == LineInteraction::Scatter, plasma.line_wavelengths());
        // The emission of a resonance line is scattered starlight, which every mode has.
        let is_omitted = |line: &usize| is_scattering && !plasma.is_resonance_line(*line);
        let lines: Vec<usize> = self.lines_within([window.min, window.max], 0.0).filter(is_omitted).collect();
        let mut missing = MissingEmission::default();
        if lines.is_empty() && !(plasma.has_absorption() && (is_scattering || window.max > INFRARED)) {
            return missing;
        }
        let steps = Bins::new(window.min, window.max, STEPS, Spacing::Log);
        let edges: Vec<f64> = (0..=STEPS).map(|step| steps.edges(step)[0]).collect();
        let classes = EmissionClasses::new(self, [window.min, window.max]);
        let mut outer_fractions = vec![0.0; classes.classes.len()];
        for (fraction, class) in outer_fractions.iter_mut().zip(&classes.classes) {
            let is_outer = |cell: u32| wind.centre(cell as usize).length() > 0.5 * wind.outer_radius();
            let outer =
                (0..class.cells.len()).filter(|&entry| !is_scattering && is_outer(class.cells[entry]));
            *fraction = outer.map(|entry| class.cdf.weight(entry)).sum::<f64>() / class.cdf.total();
        }
        let mut greatest_excess = 1.0;
        for emission in map_emission(self, &classes, &edges, &|_| 1.0, &lines) {
            let (line, ends, noticeable) = match emission.channel {
                Channel::Continuum(ends) => (None, ends, NOTICEABLE_CONTINUUM),
                Channel::Wings(_) => continue,
                Channel::Line(line) => {
                    let speed = self.spread().max(1e-4);
                    let ends = [1.0 - speed, 1.0 + speed].map(|shift| shift * wavelengths[line]);
                    (Some(line), ends, NOTICEABLE_LINE)
                }
            };
            let (own, starlight) = (emission.total(), star.between(ends));
            if is_scattering && own > greatest_excess * noticeable * starlight {
                greatest_excess = own / (noticeable * starlight);
                let wavelength = ends[0].midpoint(ends[1]);
                missing.brightest = Some(Omitted { line, wavelength, ratio: own / starlight });
            }
            if line.is_none() && self.thermal_fraction(ends[0]) > 0.0 && ends[0] > INFRARED {
                let classes = emission.emergent.iter().zip(&outer_fractions);
                let outside: f64 = classes.map(|(own, fraction)| own * fraction).sum();
                missing.outer_fraction = missing.outer_fraction.max(outside / (own + starlight));
            }
        }
        missing
    }
}
