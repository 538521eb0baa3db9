//! Makes results: running a simulation, and going on with a finished run.

use std::sync::Arc;

use super::tabulate::SPECTRAL;
use super::{Interactions, Observers, Run, Spectrum};
use crate::error::Result;
use crate::machine::in_parallel;
use crate::run::{EmergentContinuum, Outcome, Ranks, Simulation, log_of_packet, stream_log};
use crate::tables::Table;
use crate::transport::Estimate;
use crate::units::Units;

impl Simulation {
    /// Follows the packets on all cores, or solves a [hydrostatic](crate::Star::hydrostatic) photosphere with its wind,
    /// and returns the results.
    pub fn run(&self) -> Result<Run> {
        in_parallel(self.settings.run.threads, || match self.model.star().is_hydrostatic() {
            true => Run::of_atmosphere(self, self.atmosphere(Ranks::ALONE)?),
            false => Run::of(Outcome::new(self, Ranks::ALONE)?),
        })
    }
}

impl Outcome {
    /// The `tables` of the tallies, with what follows from them: the emergent continuum, the light curve and fluxes.
    fn completed(&self, mut tables: Vec<Table>) -> Result<Vec<Table>> {
        let line_free = match &self.emergent_continuum {
            Some(EmergentContinuum::RunWithoutLines(other)) => all_spectra(&other.tables()),
            _ => Vec::new(),
        };
        let source =
            self.emergent_continuum.as_ref().filter(|it| !matches!(it, EmergentContinuum::Failed(_)));
        if let Some(source) = source {
            let (own, edge_ranges) = (all_spectra(&tables), self.transport.medium.edge_ranges());
            let continuum = |index: usize| match source {
                EmergentContinuum::Star => Ok(own[index]
                    .continuum()?
                    .into_iter()
                    .map(|value| Estimate { value, error: 0.0 })
                    .collect()),
                _ => line_free.get(index).unwrap_or(&own[index]).smoothed(&edge_ranges),
            };
            let continua = (0..own.len()).map(continuum).collect::<Result<Vec<Vec<Estimate>>>>()?;
            for (name, rows) in [("spectrum", &continua[..1]), ("observers", &continua[1..])] {
                for table in tables.iter_mut().filter(|table| table.name() == name) {
                    *table =
                        table.clone().estimates("emergent_continuum", SPECTRAL, rows.concat().into_iter());
                }
            }
        }
        if self.instruments.has_phases {
            let spectra = &all_spectra(&tables)[1..];
            tables.push(self.light_curve(spectra, line_free.get(1..).unwrap_or_default())?);
            // Where there is no continuum, a profile cannot be normalised.
            tables.extend(Observers::dynamic_spectra(spectra).and_then(|rings| Table::concat(&rings)).ok());
        }
        match self.simulation.settings.spectrum.distance {
            Some(distance) => tables.iter().map(|table| table.with_fluxes(distance / 1.0.pc())).collect(),
            None => Ok(tables),
        }
    }
}

/// The average over directions, and then each observer's.
pub(super) fn all_spectra(tables: &[Table]) -> Vec<Spectrum> {
    let run = Run::new(String::new(), tables.into(), Table::new("interactions").into(), Vec::new());
    [run.spectrum()].into_iter().chain(run.observers().iter().flat_map(|all| all.spectra())).collect()
}

impl Run {
    pub(crate) fn of(outcome: Outcome) -> Result<Run> {
        let (simulation, packets) = (&outcome.simulation, outcome.totals.packets);
        let (logged, folder) =
            (simulation.settings.run.log_packets, simulation.storage.log_folder.as_deref());
        let (log, tables) =
            rayon::join(|| stream_log(&outcome.transport, packets, logged, folder), || outcome.tables());
        let repeat = simulation.exactly(packets).method(outcome.method());
        let run = Run::new(repeat.to_toml()?, outcome.completed(tables)?, log?, outcome.warnings());
        Ok(Run { live: Some(Arc::new(outcome)), ..run })
    }

    /// Calls `work` with the state of this run. One that was loaded is set up again from its run
    /// file, with a single packet.
    fn resumed<T: Send>(&self, work: impl FnOnce(&Outcome, u64) -> Result<T> + Send) -> Result<T> {
        ensure!(self.atmosphere().is_err(), "a hydrostatic photosphere is solved without packets");
        let packets = self.summary().floats("packets")?.first().map_or(0, |packets| *packets as u64);
        match &self.live {
            Some(live) => in_parallel(live.simulation.settings.run.threads, || work(live, packets)),
            None => in_parallel(None, || {
                let simulation = Simulation::from_toml(self.run_file())?.exactly(1);
                work(&Outcome::new(&simulation, Ranks::ALONE)?, packets)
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
            ensure!(packet < packets, "there is no packet {packet}; the run has {packets}, counted from 0");
            Ok(Interactions::new(log_of_packet(&outcome.transport, packets, packet)))
        })
    }
}
