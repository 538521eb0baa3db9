//! A run from start to finish: set-up, the iterations of the populations, and the spectrum.

use std::sync::Arc;
use std::time::Instant;

use super::checkpoint::{Checkpoint, identity};
use super::driver::{Driver, Stage};
use super::ranks::Ranks;
use super::settings::check_tally_memory;
use super::simulation::Simulation;
use crate::error::{Error, Result};
use crate::plasma::{Change, Populations};
use crate::transport::{Experiment, Fate, Instruments, Launch, Ledger, Medium, RadiationMeter, Seed, Totals};

/// Below this speed, cm/s, thermal motion outweighs the flow.
const STATIC_SPEED: f64 = 1e6;
/// Above this v/c, the neglected second order moves lines by over 1% of their wavelength.
const RELATIVISTIC_SPEED: f64 = 0.15;

/// A finished run, with all that it takes to tabulate it or to go on.
#[derive(Clone)]
pub(crate) struct Outcome {
    pub simulation: Simulation,
    pub experiment: Experiment,
    pub instruments: Instruments,
    /// One for each iteration of the populations.
    pub changes: Vec<Change>,
    pub totals: Totals,
    pub threads: usize,
    pub ranks: usize,
    pub setup_seconds: f64,
    pub iteration_seconds: f64,
    state: Checkpoint,
}

impl Outcome {
    /// Runs a simulation on the threads of the current pool.
    pub fn new(simulation: &Simulation, ranks: Ranks) -> Result<Self> {
        let (settings, grid, mut driver) =
            (&simulation.settings, &simulation.grid, Driver::new(simulation, ranks));
        settings.check()?;
        let mut instruments =
            settings.instruments(grid.max_speed, grid.wind.star_radius(), grid.wind.outer_radius())?;
        instruments.meter = settings.run.cell_table.then(|| RadiationMeter::new(&grid.wind, 0));
        check_tally_memory(&instruments)?;
        let mut medium = simulation.medium()?;
        let mut state = starting_point(simulation, &medium, &instruments, &mut driver)?;
        let before_iterations = driver.progress.seconds();
        let mut changes = Vec::new();
        if settings.physics.populations == Populations::Photoionised {
            changes = iterate(simulation, &mut medium, &instruments, &mut state, &mut driver)?;
        }
        let iteration_seconds = driver.progress.seconds() - before_iterations;
        let mut launch = medium.launch_for(&instruments.window, settings.run.cell_table)?;
        if state.in_last_stage {
            launch.unit = state.unit;
        } else {
            (state.in_last_stage, state.unit, state.seconds, state.totals) =
                (true, launch.unit, 0.0, Totals::default());
        }
        let outcome = Self {
            simulation: simulation.clone(),
            experiment: Experiment::new(
                medium,
                launch,
                Seed::new(settings.run.seed).child(0),
                settings.run.sampling,
            ),
            instruments,
            changes,
            totals: Totals::default(),
            threads: 0,
            ranks: ranks.count,
            setup_seconds: simulation.grid_seconds + driver.progress.seconds() - iteration_seconds,
            iteration_seconds,
            state,
        };
        outcome.finished(&mut driver)
    }

    /// The same run with `more` packets.
    pub fn extended(&self, more: u64) -> Result<Self> {
        let simulation = self.simulation.exactly(self.totals.packets.saturating_add(more));
        simulation.settings.check()?;
        Self { simulation: simulation.clone(), ..self.clone() }
            .finished(&mut Driver::new(&simulation, Ranks::ALONE))
    }

    fn finished(mut self, driver: &mut Driver) -> Result<Self> {
        let (run, mut state) = (&self.simulation.settings.run, self.state.clone());
        let continuum = run.signal_to_noise.map(|_| self.continuum());
        let excess_noise = |totals: &Totals| {
            self.worst_noise(totals, continuum.as_deref().unwrap_or_default())
                * run.signal_to_noise.unwrap_or(0.0)
        };
        let stage = Stage {
            name: "spectrum",
            experiment: &self.experiment,
            instruments: &self.instruments,
            packets: run.packet_limit(),
            deadline: run.time_budget_seconds,
            excess_noise: run.signal_to_noise.is_some().then_some(&excess_noise),
        };
        let totals = driver.follow(&stage, &mut state)?;
        driver.save(&state, Instant::now())?;
        (self.totals, self.state, self.threads) = (totals, state, rayon::current_num_threads());
        Ok(self)
    }

    pub fn transport_seconds(&self) -> f64 {
        self.state.seconds
    }

    /// The star's own light in each bin, in the unit of the tallies.
    pub fn continuum(&self) -> Vec<f64> {
        let (window, Experiment { medium, launch, .. }) = (&self.instruments.window, &self.experiment);
        (0..window.count)
            .map(|bin| medium.surface.spectrum.between(window.edges(bin)) / launch.unit)
            .collect()
    }

    /// The greatest error of a bin, relative to its luminosity or to the star's if that is greater.
    fn worst_noise(&self, totals: &Totals, continuum: &[f64]) -> f64 {
        // An empty bin has no error, but says nothing until a few packets were due in it.
        if totals.packets < 10 * continuum.len() as u64 {
            return f64::INFINITY;
        }
        let noise = continuum.iter().enumerate().map(|(bin, star)| {
            let estimate = totals.estimate(self.instruments.spectrum_slot(bin));
            estimate.error / estimate.value.max(*star)
        });
        noise.fold(0.0, f64::max)
    }

    pub fn count(&self, slot: usize) -> u64 {
        (self.totals.mean(slot) * self.totals.packets as f64).round() as u64
    }

    pub fn converged(&self) -> bool {
        self.changes.last().is_none_or(|change| change.mean < self.simulation.settings.physics.tolerance)
    }

    pub fn warnings(&self) -> Vec<String> {
        let (medium, settings) = (&self.experiment.medium, &self.simulation.settings);
        let mut warnings = self.simulation.warnings();
        warnings.extend_from_slice(medium.plasma.warnings());
        let mut warn = |when: bool, text: String| warnings.extend(when.then_some(text));
        warn(
            medium.grid.wind.max_speed() < STATIC_SPEED && !medium.plasma.line_wavelengths().is_empty(),
            "the wind is static, or slower than 10 km/s; Sobolev theory does not hold there, so its lines are wrong".into(),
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
            !medium.continuum_reemits && share(Ledger::AbsorbedInWind) > 0.5 * share(Ledger::Emitted),
            "the continuum absorbs over half of the light, and with line_interaction \"scatter\" the wind emits none of \
             it again; use \"macro_atom\" for such a wind"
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
        }
        if let Some(goal) = settings.run.signal_to_noise {
            let reached = self.worst_noise(&self.totals, &self.continuum()).recip();
            warn(
                reached < goal,
                format!("the run stopped at a signal-to-noise of {reached:.1}, short of {goal}"),
            );
        }
        warnings
    }
}

impl Simulation {
    /// About how many rows and logged packets the results will have.
    pub(crate) fn expected_rows(&self) -> Result<u64> {
        let (run, wind) = (&self.settings.run, &self.grid.wind);
        let instruments =
            self.settings.instruments(self.grid.max_speed, wind.star_radius(), wind.outer_radius())?;
        let cells = if run.cell_table || run.chi_table { wind.cells() } else { 0 };
        let logged = run.log_packets.unwrap_or(0).min(run.packet_limit());
        Ok((instruments.slot_counts()[0] + cells) as u64 + logged + 10_000)
    }

    /// This simulation with a number of packets as its only goal.
    pub(crate) fn exactly(&self, packets: u64) -> Self {
        let mut simulation = self.packets(packets);
        (simulation.settings.run.signal_to_noise, simulation.settings.run.time_budget_seconds) = (None, None);
        simulation
    }
}

/// The checkpoint to resume, or a new one. That is saved at once, so that an unwritable place is
/// found before the work, and a checkpoint of some earlier run is never resumed in its stead.
fn starting_point(
    simulation: &Simulation,
    medium: &Medium,
    instruments: &Instruments,
    driver: &mut Driver,
) -> Result<Checkpoint> {
    let Some(path) = &simulation.storage.checkpoint else { return Ok(Checkpoint::new(Default::default())) };
    let identity = identity(simulation, medium, instruments)?;
    if driver.ranks.agree((simulation.storage.resume && path.exists()).into()) == 1 {
        let stored = if driver.ranks.is_first() { std::fs::read(path) } else { Ok(Vec::new()) };
        let stored = stored.map_err(|cause| Error::io("read", path, cause))?;
        let state = Checkpoint::parse(&driver.ranks.share(|| stored), &identity)
            .map_err(|error| error.at(path.display()))?;
        driver.progress.say(&format!(
            "resuming after {} iterations and {} packets",
            state.fields.len(),
            state.totals.packets
        ));
        return Ok(state);
    }
    let state = Checkpoint::new(identity);
    driver.save(&state, Instant::now())?;
    Ok(state)
}

/// Iterates the populations of `medium` in its own radiation field.
fn iterate(
    simulation: &Simulation,
    medium: &mut Medium,
    instruments: &Instruments,
    state: &mut Checkpoint,
    driver: &mut Driver,
) -> Result<Vec<Change>> {
    let (physics, run, wind) =
        (&simulation.settings.physics, &simulation.settings.run, &simulation.grid.wind);
    let meter = RadiationMeter::new(wind, medium.plasma.photoionisation_channels());
    let instruments =
        Instruments { meter: Some(meter.clone()), ..Instruments::of_window(instruments.window) };
    check_tally_memory(&instruments)?;
    let launch = Launch::ionising(&medium.surface.spectrum)?;
    let packets = physics.iteration_packets.unwrap_or((50 * wind.cells() as u64).clamp(100_000, 2_000_000));
    // Half of a time budget is kept for the spectrum.
    let deadline = run.time_budget_seconds.map(|budget| 0.5 * budget);
    let mut changes: Vec<Change> = Vec::new();
    while changes.len() < physics.iterations
        && changes.last().is_none_or(|change| change.mean >= physics.tolerance)
    {
        let field = if let Some(field) = state.fields.get(changes.len()) {
            field.clone()
        } else if state.in_last_stage
            || (!changes.is_empty() && deadline.is_some_and(|end| driver.is_past(end)))
        {
            break;
        } else {
            // The diffuse field ionises too, so continuum absorption is always emitted again here.
            let (mut conservative, number) = (medium.clone(), changes.len() as u64 + 1);
            conservative.continuum_reemits = true;
            let experiment = Experiment::new(
                conservative,
                launch.clone(),
                Seed::new(run.seed).child(number),
                run.sampling,
            );
            let name = format!("iteration {number} of at most {}", physics.iterations);
            let stage = Stage {
                name: &name,
                experiment: &experiment,
                instruments: &instruments,
                packets,
                deadline,
                excess_noise: None,
            };
            let totals = driver.follow(&stage, state)?;
            let field = Arc::new(meter.field(wind, &totals, instruments.meter_slots(), launch.unit).0);
            state.totals = Totals::default();
            if simulation.storage.checkpoint.is_some() {
                state.fields.push(field.clone());
            }
            field
        };
        let (plasma, change) = medium.plasma.iterate(&field)?;
        medium.plasma = Arc::new(plasma);
        changes.push(change);
    }
    Ok(changes)
}
