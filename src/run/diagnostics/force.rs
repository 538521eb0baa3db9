//! Where the table of forces is incomplete or noisy.

use crate::plasma::LineInteraction;
use crate::run::execution::Outcome;
use crate::transport::EnergyBudget;
use crate::warning::Advice::Raise;
use crate::warning::{Warning, set};

/// A warning is given if over the first fraction of the cells have over the second relative error.
const NOISY_CELLS: f64 = 0.25;
const LARGE_ERROR: f64 = 0.2;
/// Gas below this speed in cm/s is slower than the thermal motion of its metals. More than the second fraction of
/// the cells gets a warning.
const THERMAL_SPEED: f64 = 5e5;
const SLOW_CELLS: f64 = 0.02;
/// So does a scattering wind that absorbs this fraction of the luminosity.
const MOST_ABSORBED: f64 = 0.02;

pub(super) fn check(run: &Outcome, warnings: &mut Vec<Warning>) {
    let (Some(cells), medium) = (&run.force, &run.transport.medium) else { return };
    if medium.plasma.has_built_in_atoms() && !run.simulation.settings.physics.blanketing {
        warnings.push(warning!(
            "the force of the lines is too low, often by a factor of 2 or more, because the model atoms lack iron and \
             most weak lines; {}",
            set("physics.blanketing", "true")
        ));
    }
    let budget = |term| run.totals.estimate(run.estimators.energy_budget.slot(term)).value;
    let absorbed = 100.0 * budget(EnergyBudget::AbsorbedInWind) / budget(EnergyBudget::Emitted);
    if medium.interaction == LineInteraction::Scatter && absorbed > 100.0 * MOST_ABSORBED {
        warnings.push(warning!(
            "the wind absorbs {absorbed:.0}% of the luminosity and emits none of it again, so the force and the heating \
             lack that radiation; {}",
            set("physics.line_interaction", "\"macro_atom\"")
        ));
    }
    let is_slow =
        |speeds: &[f64; 3]| speeds.iter().map(|speed| speed * speed).sum::<f64>() < THERMAL_SPEED.powi(2);
    let slow = cells.iter().filter(|cell| is_slow(&cell.velocity)).count();
    let has_sobolev_lines = medium.widths.is_none() && !medium.plasma.line_wavelengths().is_empty();
    if has_sobolev_lines && slow as f64 > SLOW_CELLS * cells.len() as f64 {
        warnings.push(warning!(
            "Sobolev lines do not give the force in the {slow} cells that are slower than 5 km/s; for those, {}",
            set("physics.line_profile", "\"doppler\"")
        ));
    }
    let radial = cells.iter().map(|cell| cell.acceleration[0]);
    let noisy = radial.filter(|force| force.error > LARGE_ERROR * force.value.abs()).count();
    if noisy as f64 > NOISY_CELLS * cells.len() as f64 {
        let (all, limit) = (cells.len(), 100.0 * LARGE_ERROR);
        warnings.push(warning!(
            "the radial force has an error of over {limit}% in {noisy} of the {all} cells; average over cells by \
             their mass, or {}",
            Raise("run.packets")
        ));
    }
}
