//! A model that holds the static layers of its star's photosphere, whose lines are not solved here.

use super::radial_survey::{RadialSurvey, RadialZone, WIDEST_BIN, bin_width, line_name, lines_in};
use crate::model::{Photosphere, STATIC_SPEED};
use crate::run::execution::Outcome;
use crate::transport::{Bins, Medium};
use crate::units::constants::{LIGHT_SPEED, SOLAR_RADIUS};
use crate::warning::Advice::{Key, LeaveOut, Set};
use crate::warning::{Warning, set};

/// Static layers with this electron optical depth in every direction are a photosphere.
const PHOTOSPHERE_TAU: f64 = 0.2;
/// Gas shows in the spectrum down to this effective optical depth.
const VISIBLE_TAU: f64 = 2.0;
/// A wind hides a photospheric line if it is optically thick in it beyond this fraction of its greatest speed.
const FAST_WIND: f64 = 0.5;
/// It must also be faster than this, cm/s.
const HIDING_SPEED: f64 = 10.0 * STATIC_SPEED;
/// Beyond this electron optical depth, the photosphere lies in the wind itself.
const HIDING_TAU: f64 = 2.0 / 3.0;
/// At most this many of the model's shells are sampled.
const MAX_SHELLS: usize = 400;

/// The static layers at the base of a wind, along the radial sample on which they are thinnest.
struct StaticLayers {
    zones: Vec<RadialZone>,
    /// Those of `zones` that are static.
    count: usize,
    /// The radius from which the gas flows in every direction.
    sonic_radius: f64,
}

impl StaticLayers {
    fn new(medium: &Medium) -> Option<Self> {
        let (wind, edges) = (&medium.grid.wind, medium.grid.wind.radial_edges());
        let radii = edges.iter().step_by(edges.len().div_ceil(MAX_SHELLS));
        let radii: Vec<f64> = radii.map(|edge| edge / wind.star_radius()).collect();
        let (mut thinnest, mut sonic_radius) = (None, 1.0f64);
        for zones in RadialSurvey::on(medium, &radii).0 {
            // Gas that never flows out is no wind, and has other warnings.
            let count = zones.iter().position(|zone| !zone.is_static())?;
            let tau: f64 = zones[..count].iter().map(|zone| zone.electron_tau(medium)).sum();
            sonic_radius = sonic_radius.max(zones[count].radius - 0.5 * zones[count].width);
            if thinnest.as_ref().is_none_or(|(least, _, _)| tau < *least) {
                thinnest = Some((tau, zones, count));
            }
        }
        let (tau, zones, count) = thinnest?;
        (tau > PHOTOSPHERE_TAU).then_some(Self { zones, count, sonic_radius })
    }

    /// The static zones that show at a wavelength.
    fn visible(&self, medium: &Medium, wavelength: f64) -> &[RadialZone] {
        let mut tau = 0.0;
        let hiding = self.zones.iter().rposition(|zone| {
            tau += zone.effective_tau(medium, wavelength);
            tau > VISIBLE_TAU
        });
        &self.zones[hiding.map_or(0, |zone| zone + 1).min(self.count)..self.count]
    }

    /// Whether a line is thick in the fast wind, which then hides its photospheric profile.
    fn is_wind_line(&self, medium: &Medium, line: usize) -> bool {
        let fastest = self.zones.iter().map(|zone| zone.radial_speed).fold(0.0, f64::max);
        let mut fast = self.zones.iter().filter(|zone| zone.radial_speed > FAST_WIND * fastest);
        fastest > HIDING_SPEED
            && fast.any(|zone| medium.line_opacity(line, zone.cell, zone.density) > zone.gradient)
    }

    /// The thickest line of the window that forms in these layers, and that its profile does not suit.
    fn misformed_line(&self, medium: &Medium, window: &Bins) -> Option<usize> {
        let (plasma, flowing) = (&medium.plasma, &self.zones[self.count..]);
        if flowing.iter().map(|zone| zone.electron_tau(medium)).sum::<f64>() > HIDING_TAU {
            return None;
        }
        // A Doppler profile suits the lines of metals, which pressure hardly broadens.
        let is_misformed = |line: &usize| {
            plasma.line_ion(*line).is_some() && (medium.widths.is_none() || plasma.is_of_h_or_he(*line))
        };
        let with_tau = |line: usize| {
            let zones = self.visible(medium, plasma.line_wavelengths()[line]).iter();
            let sum: f64 =
                zones.map(|zone| medium.line_opacity(line, zone.cell, zone.density) * zone.width).sum();
            (line, sum * LIGHT_SPEED / STATIC_SPEED)
        };
        let taus = lines_in(medium, window).filter(is_misformed).map(with_tau);
        let is_resolved = |line: usize| bin_width(window, plasma.line_wavelengths()[line]) < WIDEST_BIN;
        taus.filter(|line| line.1 > 1.0 && is_resolved(line.0) && !self.is_wind_line(medium, line.0))
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map(|line| line.0)
    }
}

/// A radius in cm as text for a run file, rounded up.
fn in_solar_radii(radius: f64) -> String {
    let solar = radius / SOLAR_RADIUS;
    let digits = (4.0 - solar.log10().floor()).max(0.0);
    let scale = 10f64.powf(digits);
    format!("{:.*} Rsun", digits as usize, (solar * scale).ceil() / scale)
}

pub(super) fn check(run: &Outcome, warnings: &mut Vec<Warning>) {
    let (medium, window) = (&run.transport.medium, &run.instruments.window);
    let Some(layers) = StaticLayers::new(medium) else { return };
    let wind = &medium.grid.wind;
    let sonic_radius = in_solar_radii(layers.sonic_radius * wind.star_radius());
    let mut advice = match wind.radial_law() {
        Some(_) => warning!("{} or more", set("model.base_velocity", "10 km/s")),
        None => warning!("{}, where the wind begins", set("star.radius", &sonic_radius)),
    };
    if run.simulation.settings.physics.blanketing && !run.changes.is_empty() {
        warnings.push(warning!(
            "bulk lines do not block in the static layers of the photosphere while the populations are iterated, so \
             the ions are too high; {}, and give a line-blanketed {}",
            advice,
            Key("star.spectrum")
        ));
    }
    let has_given_lines = medium.surface.continuum.is_some();
    if has_given_lines {
        let finding = "the model holds the photosphere and makes its own lines there, so those that are given for \
                       the photosphere are filled in or counted twice";
        warnings.push(warning!("{finding}; {}", advice));
    } else if let Some(line) = layers.misformed_line(medium, window) {
        let fault = match medium.widths {
            None => "where Sobolev theory fails",
            Some(_) => "whose pressure broadening is left out",
        };
        // A surface at the temperature of the gas takes no lines.
        if run.simulation.model.star().photosphere == Photosphere::Local {
            advice = warning!("{}, {}", advice, LeaveOut("star.photosphere"));
        }
        let advice =
            warning!("for lines, {}, and give the star's own as {}", advice, Key("photosphere.spectrum"));
        let (name, place) = (line_name(medium, line), "forms in the static layers of the photosphere");
        warnings.push(warning!("{name} {place}, {fault}, so its profile is wrong; {}", advice));
    }
    let shows_surface =
        [window.min, window.max].iter().any(|end| layers.visible(medium, *end).len() == layers.count);
    if !has_given_lines && shows_surface && wind.innermost_radius() < 0.99 * wind.star_radius() {
        let finding =
            "the star's surface cuts through the model's photosphere, so the continuum may be off by a third";
        let radius = format!("{}, its innermost point,", in_solar_radii(wind.innermost_radius()));
        let settings =
            Set(vec![("star.radius", radius), ("physics.line_interaction", "\"source_function\"".into())]);
        let luminosity = LeaveOut("star.luminosity");
        warnings.push(warning!("{finding}; for the model's own continuum, {}, and {}", settings, luminosity));
    }
}
