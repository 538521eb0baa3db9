//! Makes results: running a simulation, sweeping it, and going on with a finished run.

use std::sync::Arc;

use super::{Interactions, Run};
use crate::error::{Error, Result};
use crate::machine::in_parallel;
use crate::run::{Outcome, Ranks, Simulation, log_of_packet, stream_log};
use crate::tables::Table;

impl Simulation {
    /// Follows the packets on all cores, and returns the results.
    pub fn run(&self) -> Result<Run> {
        in_parallel(self.settings.run.threads, || Run::of(Outcome::new(self, Ranks::ALONE)?))
    }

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
                return Err(Error::input(format!(
                    "a spectrum already has a column \"{name}\"; give the sweep another name"
                )));
            }
            let first = Table::new("sweep").float(name, "", vec![value; spectrum.rows()]);
            spectrum.columns().iter().try_fold(first, |table, column| {
                Ok(table.float(column, spectrum.unit(column)?, spectrum.floats(column)?))
            })
        });
        let parts = parts.collect::<Result<Vec<Table>>>()?;
        if parts.is_empty() {
            return Err(Error::input(format!("the sweep of {name} has no values; give at least one")));
        }
        warnings.iter().for_each(|warning| crate::machine::say(&format!("warning: {warning}")));
        Ok(Table::concat(&parts)?.meta("windlight.warnings", warnings.join("\n")))
    }
}

impl Run {
    pub(crate) fn of(outcome: Outcome) -> Result<Run> {
        let (simulation, packets) = (&outcome.simulation, outcome.totals.packets);
        let (logged, folder) =
            (simulation.settings.run.log_packets, simulation.storage.log_folder.as_deref());
        let (log, tables) =
            rayon::join(|| stream_log(&outcome.experiment, packets, logged, folder), || outcome.tables());
        let run = Run::new(simulation.exactly(packets).to_toml()?, tables, log?, outcome.warnings());
        Ok(Run { live: Some(Arc::new(outcome)), ..run })
    }

    /// Calls `work` with the state of this run. One that was loaded is set up again from its run
    /// file, with a single packet.
    fn resumed<T: Send>(&self, work: impl FnOnce(&Outcome, u64) -> Result<T> + Send) -> Result<T> {
        let packets = self.summary().floats("packets")?.first().map_or(0, |packets| *packets as u64);
        match &self.live {
            Some(live) => in_parallel(live.simulation.settings.run.threads, || work(live, packets)),
            None => in_parallel(None, || {
                work(
                    &Outcome::new(&Simulation::from_toml(self.run_file())?.exactly(1), Ranks::ALONE)?,
                    packets,
                )
            }),
        }
    }

    /// This run with `more` packets. It is the same to the bit as one that had them from the start.
    ///
    /// A run that was loaded from a folder needs its model files, and follows all packets anew.
    pub fn add_packets(&self, more: u64) -> Result<Run> {
        self.resumed(|outcome, packets| {
            Run::of(outcome.extended(more.saturating_add(packets - outcome.totals.packets))?)
        })
    }

    /// Every event of one packet, whether or not it was logged.
    pub fn replay(&self, packet: u64) -> Result<Interactions> {
        self.resumed(|outcome, packets| {
            if packet >= packets {
                return Err(Error::input(format!(
                    "there is no packet {packet}; the run has {packets}, counted from 0"
                )));
            }
            Ok(Interactions::from_table(log_of_packet(&outcome.experiment, packets, packet)))
        })
    }
}
