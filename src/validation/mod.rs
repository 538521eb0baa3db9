//! The validation of Fišák et al. beside that of windlight, and the same checks for your own wind.
//!
//! `docs/validation.md` gives the method and the current figures.

mod depths;
mod paper;
mod plots;
mod slices;
mod velocities;

use std::fmt;
use std::path::Path;

use crate::display::{Card, Plot};
use crate::error::Result;
use crate::machine::in_parallel;
use crate::output::{OutputFolder, ResultFiles, ResultKind};
use crate::run::Simulation;
use crate::tables::Table;

pub(crate) const TABLES: [&str; 6] =
    ["r_tau", "r_tau_samples", "velocity_error", "spectra", "grid_convergence", "candidates"];
pub(crate) const OWN_TABLES: [&str; 4] = ["r_tau", "r_tau_samples", "velocity_error", "slices"];

/// Tables that compare a propagation grid with the wind that it stands for.
///
/// | Table | What it holds |
/// |---|---|
/// | `r_tau` | R_τ, the exact Sobolev depth over the grid's, at the resonances of 20,000 packets |
/// | `r_tau_samples` | each of those resonances |
/// | `velocity_error` | the relative error of the velocity, in radial bins |
/// | `slices` | for your own wind, both errors in the plane y = 0 |
/// | `spectra` | spectra with analytic and with interpolated velocities |
/// | `grid_convergence` | both errors against resolution, with their fitted orders |
/// | `candidates` | what each possible cause of the published R_τ = 0.959 gives |
#[derive(Clone)]
pub struct Validation {
    tables: Vec<Table>,
}

/// A simulation, and the name of its model in the tables.
struct Case {
    model: &'static str,
    simulation: Simulation,
}

impl Case {
    /// The resonances of its packets, against its own wind.
    fn samples(&self) -> Result<Vec<depths::DepthSample>> {
        depths::samples(&self.simulation, &self.simulation.grid.wind)
    }

    /// A table that begins with the columns that say which case its `rows` are of.
    fn table(&self, name: &str, rows: usize) -> Table {
        let settings = &self.simulation.grid_settings;
        let scheme = format!("{:?}", settings.scheme).to_lowercase();
        Table::new(name)
            .text("model", vec![self.model; rows])
            .text("scheme", vec![scheme; rows])
            .optional_count("cells", vec![settings.cells; rows])
    }
}

impl Validation {
    pub(crate) const KIND: ResultKind = ResultKind {
        name: "validation",
        main_table: TABLES[0],
        metadata_key: "windlight.version",
        had_file: |name| matches!(name.split_once('.'), Some((stem, "parquet" | "png")) if TABLES.contains(&stem)),
    };

    /// All tables, for both models of the paper's Table 1. Each spectrum gets `packets` packets;
    /// the paper has 2×10⁷.
    pub fn of_paper(packets: u64) -> Result<Self> {
        Self::of_paper_with_seed(packets, 1)
    }

    pub(crate) fn of_paper_with_seed(packets: u64, seed: u64) -> Result<Self> {
        in_parallel(None, || Ok(Self { tables: paper::tables(packets, seed)? }))
    }

    /// The first four tables for your own model and grid, to help you choose a resolution.
    ///
    /// The reference is the model's own velocity field. The resonances are those of the
    /// simulation's lines and window.
    pub fn of(simulation: &Simulation) -> Result<Self> {
        let case = Case { model: "own", simulation: simulation.clone() };
        in_parallel(simulation.settings.run.threads, || {
            let samples = case.samples()?;
            let tables = vec![
                depths::summary(&case, &samples, None),
                depths::list(&case, &samples),
                velocities::by_radius(&case),
                slices::table(&simulation.grid),
            ];
            Ok(Self { tables })
        })
    }

    /// One of the tables, by its name.
    pub fn table(&self, name: &str) -> Result<Table> {
        self.tables.iter().find(|table| table.name() == name).cloned().ok_or_else(|| {
            let names: Vec<&str> = self.tables.iter().map(Table::name).collect();
            input_error!("this validation has no table \"{name}\"; its tables are {}", names.join(", "))
        })
    }

    /// The plot of one of the tables.
    pub fn plot(&self, name: &str) -> Result<Plot> {
        let table = self.table(name)?;
        match name {
            "r_tau" => plots::ratio_histograms(&self.table("r_tau_samples")?),
            "r_tau_samples" => plots::ratio_by_radius(&table),
            "velocity_error" => plots::velocity_error(&table),
            "slices" => plots::slices(&table),
            "spectra" => plots::spectra(&table),
            "grid_convergence" => plots::convergence(&table),
            _ => plots::candidates(&table),
        }
    }

    /// Writes each table into `folder` as Parquet, with its plot as PNG.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.save_in(&OutputFolder::for_save(folder.as_ref(), &Self::KIND)?)
    }

    pub(crate) fn save_in(&self, folder: &OutputFolder) -> Result<()> {
        let mut files = ResultFiles::of_tables(&self.tables);
        for name in self.tables.iter().map(Table::name) {
            files.others.push((format!("{name}.png"), self.plot(name)?.png()?));
        }
        folder.save(&files)
    }

    /// Shows the value in a notebook. The kernel calls this for the last line of a cell.
    pub fn evcxr_display(&self) {
        let card = Card::new("Validation").heading("R_τ, the exact Sobolev depth over the grid's");
        let plot = self.plot("slices").or_else(|_| self.plot("velocity_error"));
        card.table(&self.statistics()).plot(&Plot::or_reason(plot)).show();
    }

    /// The columns of `r_tau` that describe it. In a user's wind, the few resonances near a turning point of the
    /// velocity can have any ratio, and would decide a mean.
    fn statistics(&self) -> Table {
        let means =
            ["model", "mean", "rms", "published", "inner_mean", "inner_rms", "outer_mean", "outer_rms"];
        let is_own = self.table("slices").is_ok();
        let percentiles = depths::PERCENTILES.map(|percentile| percentile.0);
        self.tables[0].without_columns(if is_own { &means } else { &percentiles })
    }
}

impl fmt::Display for Validation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.statistics(), f)
    }
}

debug_as_display!(Validation);
