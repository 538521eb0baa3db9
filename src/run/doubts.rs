//! The warnings of a run: where its physics does not suit its wind or its window.

use std::f64::consts::GOLDEN_RATIO;

use super::execution::Outcome;
use crate::model::{Symmetry, Wind};
use crate::plasma::{LineInteraction, Populations};
use crate::transport::{Fate, Ledger, Omitted};

/// Below this speed, cm/s, thermal motion outweighs the flow.
const STATIC_SPEED: f64 = 1e6;
/// Above this v/c, the neglected second order moves lines by over 1% of their wavelength.
const RELATIVISTIC_SPEED: f64 = 0.15;
/// Below this many widths of its lines, a flow does not decide how light escapes from them.
const SLOW_FLOW: f64 = 3.0;
/// Populations with more noise than this, and than their tolerance, get a warning.
const NOISY_POPULATIONS: f64 = 0.05;
/// In vacuum, Å.
const HE_II_4686: f64 = 4687.0;

/// Whether most of the mass beyond the star's atmosphere circles it, and hardly flows out or in.
fn is_a_disc(wind: &Wind) -> bool {
    if wind.symmetry() == Symmetry::Spherical {
        return false;
    }
    let (mut circling, mut all) = (0.0, 0.0);
    // The golden ratio spreads the sample over every axis of a mesh.
    for step in 0..4096 {
        let cell = ((f64::from(step) * GOLDEN_RATIO).fract() * wind.cells() as f64) as usize;
        let centre = wind.centre(cell);
        if wind.density(cell) > 0.0 && centre.length() > 1.2 * wind.star_radius() {
            let (mass, velocity) = (wind.density(cell) * wind.volumes()[cell], wind.velocity(centre));
            let radial = velocity.dot(centre.normalize()).abs();
            circling += if radial < STATIC_SPEED && velocity.length() > 10.0 * radial { mass } else { 0.0 };
            all += mass;
        }
    }
    circling > 0.5 * all
}

impl Outcome {
    /// A warning if the window holds thick resonance lines that shine on each other, unknown to solved levels.
    fn overlapping_lines(&self) -> Option<String> {
        let (medium, window) = (&self.experiment.medium, &self.instruments.window);
        let (plasma, wind, physics) = (&medium.plasma, &medium.grid.wind, &self.simulation.settings.physics);
        if physics.populations != Populations::Nlte
            || physics.line_interaction != LineInteraction::SourceFunction
        {
            return None;
        }
        let is_thick = |line: usize| {
            let depth =
                |cell| plasma.line_strength(line, cell) * wind.density(cell) * wind.centre(cell).length();
            (0..wind.cells())
                .step_by(wind.cells().div_ceil(1000))
                .any(|cell| depth(cell) > 10.0 * wind.max_speed())
        };
        let shown = plasma
            .line_wavelengths()
            .iter()
            .enumerate()
            .filter(|line| (window.min..window.max).contains(line.1));
        let thick: Vec<f64> = shown
            .filter(|line| plasma.is_resonance_line(line.0) && is_thick(line.0))
            .map(|line| *line.1)
            .collect();
        let pair = thick.windows(2).find(|pair| pair[1] < pair[0] * (1.0 + 2.0 * medium.grid.max_speed))?;
        Some(format!(
            "thick lines overlap, such as those at {:.1} A and {:.1} A, and their source functions lack each other's \
             light, so they are too faint by about a tenth; set physics.line_interaction to \"macro_atom\"",
            pair[0], pair[1]
        ))
    }

    /// Says what the spectrum lacks of the wind's light.
    fn missing_light(&self) -> Vec<String> {
        let medium = &self.experiment.medium;
        let (found, plasma, mut warnings) =
            (medium.missing_light(&self.instruments.window), &medium.plasma, Vec::new());
        if let Some(Omitted { line, wavelength, ratio }) = found.brightest {
            let place = match line {
                None => format!("the continuum at {wavelength:.4e} A"),
                Some(line) => {
                    let ion = plasma.line_ion(line).map(|ion| plasma.ion_names().swap_remove(ion));
                    format!("{} {wavelength:.1} A", ion.unwrap_or_default())
                }
            };
            warnings.push(format!(
                "the wind's own light is missing: in {place} it would be about {:.0}% of the star's; set \
                 physics.line_interaction to \"source_function\" or \"macro_atom\"",
                100.0 * ratio.min(1e12)
            ));
        }
        if found.outer_share > 0.02 && medium.grid.outer_radius > 2.0 {
            warnings.push(format!(
                "light may be missing: up to {:.0}% of it comes from the outer half of the wind's radius, and a \
                 wind that went on would add as much or more; raise model.outer_radius",
                100.0 * found.outer_share
            ));
        }
        warnings
    }

    pub fn warnings(&self) -> Vec<String> {
        let (medium, settings) = (&self.experiment.medium, &self.simulation.settings);
        let mut warnings = self.simulation.warnings();
        warnings.extend_from_slice(medium.plasma.warnings());
        warnings.extend_from_slice(&self.notes);
        warnings.extend(self.missing_light());
        if let Some(light) = &medium.surface.starlight {
            // A scattering shifts light by up to twice the speed of the wind.
            let (window, reach) = (&self.instruments.window, 1.0 + 2.0 * medium.grid.max_speed);
            let uses_all = self.instruments.feeding || !self.changes.is_empty();
            warnings.extend(light.warnings([window.min / reach, window.max * reach], uses_all));
        }
        warnings.extend(self.overlapping_lines());
        if medium.plasma.has_built_in_atoms() {
            let window = &self.instruments.window;
            warnings.extend(settings.composition.missing_lines([window.min, window.max]));
        }
        let mut warn = |when: bool, text: String| warnings.extend(when.then_some(text));
        warn(
            settings.physics.populations == Populations::Nlte
                && settings.composition.mass_fraction("He") > 0.0
                && medium.surface.starlight.is_none()
                && (self.instruments.window.min..self.instruments.window.max).contains(&HE_II_4686),
            "He II 4686 is pumped by the star's continuum, and a black body makes it up to four times too weak; give \
             star.spectrum, unless the model holds the photosphere"
                .into(),
        );
        let is_sobolev = medium.widths.is_none() && !medium.plasma.line_wavelengths().is_empty();
        let is_static = medium.grid.wind.max_speed() < STATIC_SPEED;
        warn(
            is_sobolev && !is_static && is_a_disc(&medium.grid.wind),
            "most of the gas circles the star and hardly flows out; Sobolev theory fails where its speed along a ray \
             stands still, as in front of the star; set physics.line_profile to \"doppler\""
                .into(),
        );
        warn(
            is_sobolev && is_static,
            "the wind is static, or slower than 10 km/s; Sobolev theory does not hold there, so its lines are wrong; \
             set physics.line_profile to \"doppler\""
                .into(),
        );
        warn(
            medium.interaction == LineInteraction::MacroAtom
                && medium.widths.as_ref().is_some_and(|widths| medium.grid.max_speed < SLOW_FLOW * widths.narrowest()),
            "the wind is hardly faster than its lines are wide, and macro-atoms choose between thick lines by Sobolev's \
             escape probabilities, which are too small there; use \"source_function\" for such a wind"
                .into(),
        );
        let speed = medium.grid.wind.max_speed() / crate::units::constants::LIGHT_SPEED;
        warn(
            speed > RELATIVISTIC_SPEED,
            format!("the wind reaches {speed:.2} c, and the method is of first order in v/c"),
        );
        let stalled = self.count(Fate::Stalled as usize);
        warn(
            stalled > 0,
            format!(
                "{stalled} packets stalled at the limit on interactions, and count as absorbed in the wind"
            ),
        );
        let share = |term: Ledger| self.totals.estimate(term as usize).value;
        warn(
            medium.interaction == LineInteraction::Scatter && share(Ledger::AbsorbedInWind) > 0.5 * share(Ledger::Emitted),
            "the continuum absorbs over half of the light, and with line_interaction \"scatter\" the wind emits none of \
             it again; use \"macro_atom\" or \"source_function\" for such a wind"
                .into(),
        );
        if let Some(change) = self.changes.last() {
            let text = format!(
                "the populations have not converged: they changed by {:.3} in iteration {}, and the tolerance is {}; \
                 raise physics.iterations or physics.iteration_packets",
                change.mean,
                self.changes.len(),
                settings.physics.tolerance
            );
            warn(!self.converged(), text);
            let (noise, packets) = (change.noise.unwrap_or(0.0), change.packets.unwrap_or(0));
            warn(
                noise > NOISY_POPULATIONS.max(settings.physics.tolerance),
                format!(
                    "the populations have a noise of {:.0}%, which the error bars leave out; raise physics.iteration_packets \
                     above {packets}",
                    100.0 * noise
                ),
            );
        }
        warnings.extend(self.noise_warnings());
        warnings
    }
}
