//! Whether the flow is fast enough for Sobolev theory, and slow enough for first order in v/c.

use std::f64::consts::GOLDEN_RATIO;

use crate::model::{STATIC_SPEED, Symmetry, Wind};
use crate::plasma::LineInteraction;
use crate::run::execution::Outcome;
use crate::transport::Medium;
use crate::units::constants::LIGHT_SPEED;
use crate::warning::{Advice, Warning, set};

/// Above this v/c, the neglected second order moves lines by over 1% of their wavelength.
const RELATIVISTIC_SPEED: f64 = 0.15;
/// Below this many widths of its lines, a flow does not decide how photons escape from them.
const SLOW_FLOW: f64 = 3.0;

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

/// Whether the lines have widths, and the whole flow is hardly faster than those.
pub(super) fn is_slower_than_lines(medium: &Medium) -> bool {
    medium.widths.as_ref().is_some_and(|widths| medium.grid.max_speed < SLOW_FLOW * widths.narrowest())
}

pub(super) fn check(run: &Outcome, warnings: &mut Vec<Warning>) {
    let medium = &run.transport.medium;
    let wind = &medium.grid.wind;
    if medium.widths.is_none() && !medium.plasma.line_wavelengths().is_empty() {
        let mut advice = warning!("{}", set("physics.line_profile", "\"doppler\""));
        // A prescribed line has no thermal width.
        if !run.simulation.settings.lines.is_empty() {
            advice = warning!("{}, and give {}", advice, Advice::Key("model.turbulence"));
        }
        if wind.max_speed() < STATIC_SPEED {
            let finding = "the wind is static, or slower than 10 km/s; Sobolev theory does not hold there, so its \
                           lines are wrong";
            warnings.push(warning!("{finding}; {}", advice));
        } else if is_a_disc(wind) {
            let finding = "most of the gas circles the star and hardly flows out; Sobolev theory fails where its \
                           speed along a ray stands still, as in front of the star";
            warnings.push(warning!("{finding}; {}", advice));
        }
    }
    if medium.interaction == LineInteraction::MacroAtom && is_slower_than_lines(medium) {
        let finding = "the wind is hardly faster than its lines are wide, and macro-atoms choose between thick \
                       lines by Sobolev's escape probabilities, which are too small there";
        warnings.push(warning!("{finding}; {}", set("physics.line_interaction", "\"source_function\"")));
    }
    let speed = wind.max_speed() / LIGHT_SPEED;
    if speed > RELATIVISTIC_SPEED {
        warnings.push(warning!("the wind reaches {speed:.2} c, and the method is of first order in v/c"));
    }
}
