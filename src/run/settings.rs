//! The `[run]`, `[spectrum]` and `[images]` sections, and the limits of a run.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ion_laws::IonLaws;
use super::observers::{Observer, ObserverAtPhase, lines_of_sight};
use crate::error::Result;
use crate::grid::Grid;
use crate::integral::Method;
use crate::machine::check_memory;
use crate::model::{Star, Symmetry, Wind};
use crate::photosphere::StellarLines;
use crate::plasma::{AtomicSource, Composition, Line, Physics, Populations, level_count};
use crate::transport::{Bins, Camera, Instruments, Sampling, SlotLayout, Spacing, Totals, Walk};
use crate::units::{Distance, Length, Speed};

pub(super) const MAX_PACKETS: u64 = 10_000_000_000_000;
const DEFAULT_PACKETS: u64 = 1_000_000;
const MAX_BINS: usize = 1_000_000;
pub(crate) const MAX_OBSERVERS: usize = 10_000;
/// The most rows in the table of observers, of directions or of images.
const MAX_ROWS: f64 = 1e8;
/// The range of wavelengths, Å.
const WAVELENGTHS: std::ops::RangeInclusive<f64> = 1e-2..=1e10;
/// The memory of one row of a result table while it is built and saved.
const ROW_BYTES: f64 = 200.0;
/// The least memory of one shell of a spherical wind: in the model, in its grid and in its plasma.
const SHELL_BYTES: f64 = 300.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RunSettings {
    pub packets: Option<u64>,
    pub seed: u64,
    /// It does not change the results, so it is not stored with them.
    #[serde(skip_serializing)]
    pub threads: Option<usize>,
    pub signal_to_noise: Option<f64>,
    pub time_budget_seconds: Option<f64>,
    pub checkpoint_seconds: Option<f64>,
    pub log_packets: Option<u64>,
    pub sampling: Sampling,
    pub walk: Walk,
    pub cell_table: bool,
    pub chi_table: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub level_table: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub force_table: bool,
}

impl Default for RunSettings {
    fn default() -> Self {
        Self {
            packets: None,
            seed: 1,
            threads: None,
            signal_to_noise: None,
            time_budget_seconds: None,
            checkpoint_seconds: None,
            log_packets: None,
            sampling: Sampling::default(),
            walk: Walk::default(),
            cell_table: false,
            chi_table: false,
            level_table: false,
            force_table: false,
        }
    }
}

impl RunSettings {
    /// The most packets. With another goal and no count, only that goal ends the run.
    pub fn packet_limit(&self) -> u64 {
        let open_ended = self.signal_to_noise.is_some() || self.time_budget_seconds.is_some();
        self.packets.unwrap_or(if open_ended { MAX_PACKETS } else { DEFAULT_PACKETS })
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Window {
    pub min: Option<Length>,
    pub max: Option<Length>,
    pub bins: Option<usize>,
    pub spacing: Spacing,
    pub directions: Option<[usize; 2]>,
    pub method: Option<Method>,
    pub distance: Option<Distance>,
    /// Whether the run also finds the emergent continuum, as it does by default.
    pub emergent_continuum: Option<bool>,
    /// The symbols of the elements whose lines a solved photosphere shows. By default all do.
    pub elements: Option<Vec<String>>,
    /// The microturbulence of those lines, if it is not that of the model.
    pub turbulence: Option<Speed>,
    /// The rays of each spectrum, for any wind but a β law on a solved photosphere.
    pub rays: Option<usize>,
    /// Whether the integral starts on the fine meshes of a long run, as the short runs of a fit do.
    #[serde(skip)]
    pub starts_fine: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ImageSettings {
    pub pixels: usize,
    pub channels: usize,
    pub half_width: Option<Length>,
}

impl Default for ImageSettings {
    fn default() -> Self {
        Self { pixels: 128, channels: 1, half_width: None }
    }
}

/// All of a run file that comes after the grid.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub composition: Composition,
    pub physics: Physics,
    pub lines: Vec<Line>,
    pub ions: IonLaws,
    pub photosphere: Option<StellarLines>,
    pub run: RunSettings,
    pub spectrum: Window,
    pub observers: Vec<Observer>,
    pub images: Option<ImageSettings>,
}

fn within_limit(key: &str, count: f64, limit: f64) -> Result<()> {
    ensure!(count >= 1.0, "{key} is 0; give at least 1");
    if count > limit {
        return Err(limit_error!("{key} is {count}, and the limit is {limit}; ask for fewer"));
    }
    Ok(())
}

impl Settings {
    /// Checks all that can be checked without a model.
    pub(crate) fn check(&self) -> Result<()> {
        let run = &self.run;
        within_limit("run.packets", run.packet_limit() as f64, MAX_PACKETS as f64)?;
        within_limit(
            "physics.iteration_packets",
            self.physics.iteration_packets.unwrap_or(1) as f64,
            MAX_PACKETS as f64,
        )?;
        within_limit("spectrum.bins", self.spectrum.bins.unwrap_or(1) as f64, MAX_BINS as f64)?;
        within_limit("the number of observers", self.observer_count().max(1) as f64, MAX_OBSERVERS as f64)?;
        if let Some(distance) = self.spectrum.distance.filter(|it| !(it.cgs() > 0.0 && it.cgs() < 1e40)) {
            bail!("spectrum.distance is {distance}; give one above 0");
        }
        let goals = [
            ("signal_to_noise", run.signal_to_noise),
            ("time_budget_seconds", run.time_budget_seconds),
            ("checkpoint_seconds", run.checkpoint_seconds),
        ];
        for (key, value) in goals {
            if let Some(value) = value.filter(|value| !(*value > 0.0 && *value <= 1e9)) {
                bail!("run.{key} is {value}; give a number above 0, up to 1e9");
            }
        }
        for (number, observer) in self.observers.iter().enumerate() {
            observer.check().map_err(|error| error.at(format!("observer {number}")))?;
        }
        if self.images.is_some() && self.observers.is_empty() {
            bail!("[images] is given, but there is no observer to see them; add [[observers]]");
        }
        self.photosphere.iter().try_for_each(StellarLines::check)?;
        self.window(1e-3).map(|_| ())
    }

    /// Refuses what only a solved photosphere can do.
    pub(crate) fn check_for_packets(&self) -> Result<()> {
        for (key, is_given) in [
            ("spectrum.elements", self.spectrum.elements.is_some()),
            ("spectrum.turbulence", self.spectrum.turbulence.is_some()),
            ("spectrum.rays", self.spectrum.rays.is_some()),
            ("physics.depth_refinement", self.physics.depth_refinement.is_some()),
        ] {
            ensure!(!is_given, "{key} applies only to a star with a hydrostatic photosphere; leave it out");
        }
        self.photosphere.iter().try_for_each(StellarLines::check_has_lines)
    }

    /// The physics of a solved photosphere. Unless the user says otherwise, that is in NLTE, and is blanketed if the
    /// composition is a scaled solar one.
    pub(crate) fn physics_of_atmosphere(&self) -> Physics {
        let (mut physics, has_lists) = (self.physics.clone(), !self.physics.bulk_lines.is_empty());
        physics.set_populations(physics.given_populations.unwrap_or(Populations::Nlte));
        physics.set_blanketing(
            physics.given_blanketing.unwrap_or(has_lists || self.composition.has_metallicity()),
        );
        physics.thermal_balance = physics.populations == Populations::Nlte;
        physics
    }

    /// The observers in the tables, where each phase counts as one.
    pub fn observer_count(&self) -> usize {
        self.observers.iter().map(Observer::count).sum()
    }

    /// The names of the tables that a run of these settings gives for this `star`.
    pub fn table_names(&self, star: &Star) -> Vec<&'static str> {
        let has_phases = self.observers.iter().any(|observer| observer.phases.is_some());
        let of_observers = [
            ("observers", !self.observers.is_empty()),
            ("light_curve", has_phases),
            ("dynamic_spectrum", has_phases),
        ];
        let of_observers = of_observers.into_iter().filter(|it| it.1).map(|it| it.0);
        if star.is_hydrostatic() {
            let always = ["spectrum", "correlations", "summary", "atmosphere", "convergence", "interactions"];
            return always
                .into_iter()
                .chain(of_observers)
                .chain(self.run.level_table.then_some("levels"))
                .collect();
        }
        let requested = [
            ("lines", self.run.log_packets != Some(0)),
            ("directions", self.spectrum.directions.is_some()),
            ("images", self.images.is_some()),
            ("cells", self.run.cell_table),
            ("force", self.run.force_table),
            ("levels", self.run.level_table),
            ("chi", self.run.chi_table),
            ("convergence", self.physics.populations.are_iterated()),
        ];
        let always = ["spectrum", "contributions", "correlations", "summary", "grid", "interactions"];
        always
            .into_iter()
            .chain(of_observers)
            .chain(requested.into_iter().filter(|it| it.1).map(|it| it.0))
            .collect()
    }

    /// Refuses tables that would be too long for this wind, before any of its gas is solved.
    pub(super) fn check_tables(&self, wind: &Wind) -> Result<()> {
        if !self.run.level_table {
            return Ok(());
        }
        check_level_table(wind.cells(), level_count(wind, &self.composition, &self.physics)?)
    }

    pub(super) fn check_rows_of_observers(&self) -> Result<()> {
        let rows = self.observer_count().max(1) as f64 * self.window(1e-3)?.count as f64;
        within_limit("observers × spectrum.bins", rows, MAX_ROWS)
    }

    /// The bins of the spectrum. By default they span the prescribed lines, or else the ultraviolet.
    pub fn window(&self, max_speed: f64) -> Result<Bins> {
        let Window { min, max, bins, spacing, .. } = self.spectrum;
        let lines = || {
            self.lines
                .iter()
                .map(|line| line.wavelength.angstroms())
                .filter(|value| WAVELENGTHS.contains(value))
        };
        let (ends, count) = match (min, max) {
            (Some(min), Some(max)) => ([min.angstroms(), max.angstroms()], 200),
            (None, None) if self.physics.atomic_data == AtomicSource::None && lines().next().is_some() => {
                let margin = 1.0 + 2.0 * max_speed.max(1e-4);
                ([lines().fold(f64::INFINITY, f64::min) / margin, lines().fold(0.0, f64::max) * margin], 200)
            }
            (None, None) => ([900.0, 2000.0], 550),
            _ => bail!("only one of spectrum.min and spectrum.max is given; give both"),
        };
        if !ends.iter().all(|end| WAVELENGTHS.contains(end)) || ends[1] <= ends[0] {
            bail!(
                "spectrum.min and spectrum.max are {} A and {} A; give ascending wavelengths from 0.01 A to 1e10 A",
                ends[0],
                ends[1]
            );
        }
        let count = bins.unwrap_or(count);
        if (ends[1] - ends[0]) / ends[1] < 1e-11 * count as f64 {
            bail!("spectrum.bins are narrower than 1e-11 of their wavelength; ask for fewer");
        }
        Ok(Bins::new(ends[0], ends[1], count, spacing))
    }

    /// What the run measures, and for whom.
    pub(super) fn instruments(
        &self,
        max_speed: f64,
        wind: &Arc<Wind>,
    ) -> Result<(Instruments, Vec<ObserverAtPhase>)> {
        let (star_radius, outer_radius) = (wind.star_radius(), wind.outer_radius());
        let window = self.window(max_speed)?;
        let (mut instruments, observers) = (Instruments::of_window(window), self.observer_count() as f64);
        instruments.cell_table = self.run.cell_table.then(|| wind.clone());
        instruments.force_table = self.run.force_table.then(|| wind.clone());
        // An image cannot be turned on the sky as Stokes Q and U can.
        let phases;
        (instruments.views, phases) =
            lines_of_sight(&self.observers, wind.symmetry() != Symmetry::None && self.images.is_none());
        instruments.has_phases = phases.iter().any(|at| at.phase.is_some());
        self.check_rows_of_observers()?;
        let mut rows = Vec::new();
        if let Some(directions) = self.spectrum.directions {
            rows.push((
                "spectrum.directions × spectrum.bins",
                directions[0] as f64 * directions[1] as f64 * window.count as f64,
            ));
            instruments.directions = directions;
        }
        if let Some(ImageSettings { pixels, channels, half_width }) = self.images {
            rows.push((
                "observers × images.pixels² × images.channels",
                observers * (pixels as f64).powi(2) * channels as f64,
            ));
            let half_width =
                half_width.map_or(outer_radius, |half| half.beside_star(star_radius)) / star_radius;
            if !(half_width > 0.0 && half_width.is_finite()) {
                bail!("images.half_width is {half_width} Rstar; give a length above 0");
            }
            let channels = Bins::new(window.min, window.max, channels, window.spacing);
            instruments.camera = Some(Camera { pixels, half_width, channels });
        }
        rows.into_iter().try_for_each(|(key, count)| within_limit(key, count, MAX_ROWS))?;
        Ok((instruments, phases))
    }
}

/// Refuses tallies that the threads of the current pool could not hold.
pub(super) fn check_tally_memory(layout: &SlotLayout) -> Result<()> {
    let (slots, copies) = (layout.counts(), (rayon::current_num_threads() + 2) as f64);
    let per_copy: f64 =
        slots.iter().zip(Totals::SLOT_BYTES).map(|(&count, bytes)| count as f64 * bytes as f64).sum();
    check_memory(
        copies * per_copy + ROW_BYTES * slots[0] as f64,
        "the tallies of the spectra, images and cells",
        "ask for fewer pixels, channels, bins, observers or threads",
    )
}

/// Refuses a velocity law on more shells than the model and its grid can hold together.
pub(super) fn check_shell_memory(shells: usize, grid: &Grid) -> Result<()> {
    if *grid != Grid::auto() {
        return Ok(());
    }
    check_memory(
        SHELL_BYTES * shells as f64,
        "the model and the shells of its grid",
        "lower model.resolution",
    )
}

/// Refuses a table of levels that is empty, or too long.
pub(super) fn check_level_table(cells: usize, levels: usize) -> Result<()> {
    ensure!(levels != 0, "run.level_table needs atomic data, but physics.atomic_data is \"none\"");
    let rows = cells as f64 * levels as f64;
    within_limit("the model's cells × the levels of run.level_table", rows, MAX_ROWS)?;
    check_memory(ROW_BYTES * rows, "run.level_table", "use fewer model cells or elements")
}
