//! Runs variations of a simulation, and gathers their spectra.

use crate::error::Result;
use crate::run::Simulation;
use crate::tables::Table;

impl Simulation {
    /// Runs one variation for each of `values`, and returns all spectra as one tidy table whose
    /// column `name` holds the value.
    ///
    /// Variations share the grid unless they change the model, and the populations unless they
    /// change the gas.
    ///
    /// ```
    /// use windlight::prelude::*;
    ///
    /// let base = Simulation::example()?.packets(10_000);
    /// let spectra = base.sweep("beta", [0.5, 1.0, 2.0], |base, beta| base.with_model(base.model().beta(beta)))?;
    /// assert_eq!(spectra.frame().column("beta")?.n_unique()?, 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn sweep(
        &self,
        name: &str,
        values: impl IntoIterator<Item = f64>,
        vary: impl Fn(&Simulation, f64) -> Result<Simulation>,
    ) -> Result<Table> {
        let mut warnings = Vec::new();
        let parts = values.into_iter().map(|value| {
            let place = format!("{name} = {value}");
            let run = vary(self, value)
                .and_then(|varied| varied.log_packets(0).run())
                .map_err(|error| error.at(&place))?;
            warnings.extend(run.warnings().iter().map(|warning| format!("{place}: {warning}")));
            let spectrum = run.spectrum();
            if spectrum.has(name) {
                bail!("a spectrum already has a column \"{name}\"; give the sweep another name");
            }
            let first = Table::new("sweep").float(name, "", vec![value; spectrum.rows()]);
            spectrum.columns().iter().try_fold(first, |table, column| {
                Ok(table.float(column, spectrum.unit(column)?, spectrum.floats(column)?))
            })
        });
        let parts = parts.collect::<Result<Vec<Table>>>()?;
        ensure!(!parts.is_empty(), "the sweep of {name} has no values; give at least one");
        warnings.iter().for_each(|warning| crate::machine::say(&format!("warning: {warning}")));
        Ok(Table::concat(&parts)?.meta("windlight.warnings", warnings.join("\n")))
    }
}
