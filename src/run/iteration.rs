//! Iterates the populations in the radiation field that packets measure.

use std::sync::Arc;

use super::checkpoint::Checkpoint;
use super::driver::{Driver, Stage};
use super::settings::{Settings, check_tally_memory};
use super::simulation::Simulation;
use super::solved::{Inputs, Iterations};
use crate::error::Result;
use crate::plasma::{Equilibrium, Physics, RadiationField, Readings, Starlight};
use crate::transport::{Bins, Census, Experiment, Instruments, Medium, Seed, Totals};

/// Iterates the populations of `medium` in its own radiation field.
///
/// Every iteration draws the same random numbers, so most of their noise cancels in its change.
pub(super) fn iterate(
    simulation: &Simulation,
    medium: &mut Medium,
    window: Bins,
    state: &mut Checkpoint,
    driver: &mut Driver,
) -> Result<Iterations> {
    let (Settings { composition, run, .. }, spectrum) = (&simulation.settings, &medium.surface.spectrum);
    let physics = &simulation.settings.physics_in(&medium.grid.wind)?;
    if state.has_old_ionisation() {
        return replay(medium, physics, state);
    }
    // A checkpoint needs the light of every iteration, and a time budget may cut them short.
    let is_repeatable = simulation.storage.checkpoint.is_none() && run.time_budget_seconds.is_none();
    let inputs = is_repeatable.then(|| Inputs::new(&simulation.settings, physics, medium.floor));
    if let Some((plasma, iterations)) =
        inputs.as_ref().and_then(|inputs| simulation.last_solved.recall(inputs))
    {
        medium.plasma = plasma;
        return Ok(iterations);
    }
    let star = Starlight {
        between: &|band| spectrum.between(band),
        luminosity: spectrum.total(),
        extent: spectrum.extent(),
        temperature: simulation.model.star().temperature.cgs(),
        floor: medium.floor,
    };
    let (mut cycle, mut escaping_xrays) =
        (Equilibrium::new(&medium.plasma, composition, physics, &star)?, 0.0);
    // Half of a time budget is kept for the spectrum.
    let deadline = run.time_budget_seconds.map(|budget| 0.5 * budget);
    for done in 0..physics.most_iterations() {
        let (Some(packets), stored) = (cycle.convergence.packets(), state.fields.get(done).cloned()) else {
            break;
        };
        if stored.is_none()
            && (state.in_last_stage || done > 0 && deadline.is_some_and(|end| driver.is_past(end)))
        {
            break;
        }
        let last = cycle.convergence.changes.last();
        let state_of_convergence =
            last.map(|change| format!(" (last change {:.3}, tolerance {})", change.mean, physics.tolerance));
        let name = format!(
            "iteration {} of at most {}{}",
            done + 1,
            physics.most_iterations(),
            state_of_convergence.unwrap_or_default()
        );
        let continuum = Arc::new(cycle.continuum()?);
        let sources = cycle.lamps(&continuum);
        let field = if let Some(field) = stored {
            field
        } else {
            let census = Census::new(medium, continuum.clone(), &sources.0, Seed::new(run.seed).child(1));
            let mut instruments = Instruments::of_window(window);
            instruments.census = census.slots();
            check_tally_memory(&instruments)?;
            let stage = Stage {
                name: &name,
                experiment: &Experiment::of_census(census.medium().clone())?,
                instruments: &instruments,
                integral: None,
                census: Some(&census),
                packets,
                deadline,
                excess_noise: None,
            };
            let field =
                Arc::new(census.readings(&driver.follow(&stage, state)?, instruments.meter_slots()[1]));
            state.totals = Totals::default();
            if simulation.storage.checkpoint.is_some() {
                state.fields.push(field.clone());
            }
            field
        };
        let readings = Readings { all: &field[0], half: &field[1] };
        driver.progress.during(&name, || cycle.step(&continuum, &sources, &readings))?;
        escaping_xrays = field[2].first().copied().filter(|_| physics.xrays.is_some()).unwrap_or(0.0);
    }
    medium.plasma = Arc::new(cycle.plasma()?);
    if let Some(noise) = cycle.convergence.changes.last().and_then(|change| change.noise) {
        driver
            .progress
            .say(&format!("populations: a noise of {:.1}%, which the error bars leave out", 100.0 * noise));
    }
    let iterations = Iterations { changes: cycle.convergence.changes, escaping_xrays };
    if let Some(inputs) = inputs {
        simulation.last_solved.keep(inputs, &medium.plasma, &iterations);
    }
    Ok(iterations)
}

/// Brings back the populations of a checkpoint from the first release.
fn replay(medium: &mut Medium, physics: &Physics, state: &Checkpoint) -> Result<Iterations> {
    let mut changes = Vec::new();
    for arrays in &state.fields {
        let [mean_intensity, mean_frequency, channels] = (**arrays).clone();
        let (plasma, change) = medium
            .plasma
            .replay(&RadiationField { mean_intensity, mean_frequency, channels }, physics.tolerance)?;
        medium.plasma = Arc::new(plasma);
        changes.push(change);
    }
    Ok(Iterations { changes, escaping_xrays: 0.0 })
}
