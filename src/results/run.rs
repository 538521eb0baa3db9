//! Everything that one run gives.

use std::fmt;
use std::sync::Arc;

use xxhash_rust::xxh3::Xxh3;

use super::correlations::{self, Correlations};
use super::{Image, Interactions, Observers, Spectrum};
use crate::error::Result;
use crate::output::RUN_FILE;
use crate::run::{Outcome, SolvedAtmosphere};
use crate::tables::{StreamedTable, Table};
use crate::warning::{Audience, Warning};

/// The metadata key that the tables of one run share.
pub(super) const RUN_ID: &str = "windlight.run_id";

/// The results of a run: its tables, its packet log, its warnings and the run file that made it.
///
/// Cloning one copies no table. `docs/outputs.md` lists every table and column.
#[derive(Clone)]
pub struct Run {
    pub(super) run_file: String,
    pub(crate) tables: Vec<Table>,
    pub(super) log: StreamedTable,
    pub(crate) diagnostics: Vec<Warning>,
    /// The `diagnostics` as the command prints them.
    pub(super) warnings: Vec<String>,
    /// What it takes to go on with the run. One that was loaded from a folder has none.
    pub(crate) live: Option<Arc<Outcome>>,
    /// The same for a run whose photosphere is solved.
    pub(super) atmosphere: Option<SolvedAtmosphere>,
}

impl Run {
    /// Gathers the results, and stamps each table with the run file and the run's identity.
    pub(crate) fn new(
        run_file: String,
        tables: Vec<Table>,
        log: StreamedTable,
        diagnostics: Vec<Warning>,
    ) -> Run {
        // The identity leaves out times, so that equal runs write equal files.
        let mut hash = Xxh3::new();
        hash.update(run_file.as_bytes());
        for table in tables.iter().filter(|table| table.name() == "spectrum") {
            for value in table.floats("luminosity").unwrap_or_default() {
                hash.update(&value.to_le_bytes());
            }
        }
        let id = format!("{:016x}", hash.digest());
        let tables =
            tables.into_iter().map(|table| table.meta(RUN_FILE, &run_file).meta(RUN_ID, &id)).collect();
        let log = log.meta(RUN_FILE, &run_file).meta(RUN_ID, &id);
        let warnings = diagnostics.iter().map(|warning| warning.render(Audience::Command)).collect();
        Run { run_file, tables, log, diagnostics, warnings, live: None, atmosphere: None }
    }

    /// The escaping spectrum, averaged over all directions.
    pub fn spectrum(&self) -> Spectrum {
        Spectrum::of_run(self.always("spectrum"), self.table(correlations::TABLE).ok())
            .with_contributions(self.contributions())
    }

    fn correlations(&self) -> Correlations {
        Correlations(self.always(correlations::TABLE))
    }

    /// The spectra and polarisation that the observers see.
    pub fn observers(&self) -> Result<Observers> {
        let table =
            self.requested("observers", "add one with `.observer(inclination, azimuth)` or [[observers]]")?;
        let correlations = self.correlations().slice(2 * self.always("spectrum").rows(), table.rows());
        Ok(Observers::correlated(table, correlations))
    }

    /// The spectrum of one observer, counted from 0 in the order that they were added.
    pub fn observer(&self, observer: usize) -> Result<Spectrum> {
        Ok(self.observers()?.spectrum(observer)?.with_contributions(self.contributions()))
    }

    /// The luminosity, equivalent width and polarisation of the whole window at each rotational phase.
    pub fn light_curve(&self) -> Result<Table> {
        let fix =
            "run with `.observer_phases(inclination, obliquity, phases)` or [[observers]] that have phases";
        self.requested("light_curve", fix)
    }

    /// The ion, the levels and the oscillator strength of each `line` in the packet log and the contributions.
    pub fn lines(&self) -> Result<Table> {
        self.requested("lines", "it goes with the packet log, so log some packets")
    }

    /// The escaping packets binned by direction.
    pub fn directions(&self) -> Result<Table> {
        self.requested("directions", "run with `.directions(inclinations, azimuths)` or spectrum.directions")
    }

    /// The spectrum split by last interaction, ion and line. The parts add up to the spectrum.
    pub fn contributions(&self) -> Table {
        self.always("contributions")
    }

    /// The image of one observer, in all its wavelength channels.
    pub fn image(&self, observer: usize) -> Result<Image> {
        let fix = "run with an observer, and `.images(pixels, channels)` or [images]";
        let mut image = Image::of_observer(&self.requested("images", fix)?, observer)?;
        let whole =
            self.observer(observer).and_then(|spectrum| spectrum.rebin(usize::MAX)?.floats("luminosity"));
        if let Ok([whole]) = whole.as_deref() {
            image.outside_frame = 1.0 - image.summed().values("luminosity").iter().sum::<f64>() / whole;
        }
        Ok(image)
    }

    /// The image of every observer that has one.
    pub(crate) fn images(&self) -> Result<Vec<Image>> {
        let Ok(images) = self.table("images") else { return Ok(Vec::new()) };
        let mut observers = images.floats("observer")?;
        observers.dedup();
        observers.into_iter().map(|observer| Image::of_observer(&images, observer as usize)).collect()
    }

    /// The log of every event of the logged packets. It stays on disk until its rows are asked for.
    pub fn interactions(&self) -> Interactions {
        Interactions::new(self.log.clone())
    }

    /// One row with the packets, the seed, the times and the energy budget.
    pub fn summary(&self) -> Table {
        self.always("summary")
    }

    /// One row with the size of the propagation grid and how well it resolves the model.
    pub fn grid(&self) -> Table {
        self.always("grid")
    }

    /// The volume error χ of the propagation grid in each model cell.
    pub fn chi(&self) -> Result<Table> {
        self.requested("chi", "run with `.chi_table(true)` or run.chi_table = true")
    }

    /// The gas, the radiation field and the ion fractions in each model cell.
    pub fn cells(&self) -> Result<Table> {
        self.requested("cells", "run with `.cell_table(true)` or run.cell_table = true")
    }

    /// The radiative acceleration of each model cell, as a vector and by its absorbers.
    pub fn force(&self) -> Result<Table> {
        self.requested("force", "run with `.force_table(true)` or run.force_table = true")
    }

    /// The population of each level in each model cell, and its departure from LTE.
    pub fn levels(&self) -> Result<Table> {
        self.requested("levels", "run with `.level_table(true)` or run.level_table = true")
    }

    /// How the populations changed from each iteration to the next.
    pub fn convergence(&self) -> Result<Table> {
        self.requested("convergence", "only `Populations::Nlte` and `Populations::Photoionised` iterate")
    }

    /// Any table but the packet log, by the name of its file without `.parquet`.
    pub fn table(&self, name: &str) -> Result<Table> {
        let names: Vec<_> = self.tables.iter().map(Table::name).collect();
        self.requested(name, &format!("its tables are {}", names.join(", ")))
    }

    /// What may make these results wrong or less accurate than they look.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The run file, in TOML, that gives these results.
    pub fn run_file(&self) -> &str {
        &self.run_file
    }

    pub(super) fn requested(&self, name: &str, fix: &str) -> Result<Table> {
        let table = self.tables.iter().find(|table| table.name() == name).cloned();
        table.ok_or_else(|| input_error!("this run has no {name} table; {fix}"))
    }

    /// A table, or an empty one if the run has none.
    fn always(&self, name: &str) -> Table {
        self.table(name).unwrap_or_else(|_| Table::new(name))
    }

    /// The name and number of rows of each table.
    pub(crate) fn inventory(&self) -> String {
        let tables = self.tables.iter().map(|table| (table.name(), table.rows() as u64));
        let tables = tables.chain([("interactions", self.log.rows())]);
        tables.map(|(name, rows)| format!("{name} ({rows})")).collect::<Vec<_>>().join(", ")
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let summary = self.summary();
        let width = summary.columns().iter().map(String::len).max().unwrap_or(0).max("tables (rows)".len());
        for column in summary.columns() {
            let (value, unit) =
                (summary.brief_texts(&column).join(", "), summary.unit(&column).unwrap_or_default());
            writeln!(f, "{column:width$}  {}", format!("{value} {unit}").trim_end())?;
        }
        write!(f, "{:width$}  {}", "tables (rows)", self.inventory())?;
        self.warnings.iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}

debug_as_display!(Run);
