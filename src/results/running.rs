//! Makes results: running a simulation, and going on with a finished run.

use std::sync::Arc;

use super::{Interactions, Run};
use crate::error::Result;
use crate::machine::in_parallel;
use crate::run::{Outcome, Ranks, Simulation, log_of_packet, stream_log};

impl Simulation {
    /// Follows the packets on all cores, and returns the results.
    pub fn run(&self) -> Result<Run> {
        in_parallel(self.settings.run.threads, || Run::of(Outcome::new(self, Ranks::ALONE)?))
    }
}

impl Run {
    pub(crate) fn of(outcome: Outcome) -> Result<Run> {
        let (simulation, packets) = (&outcome.simulation, outcome.totals.packets);
        let (logged, folder) =
            (simulation.settings.run.log_packets, simulation.storage.log_folder.as_deref());
        let (log, tables) =
            rayon::join(|| stream_log(&outcome.transport, packets, logged, folder), || outcome.tables());
        let repeat = simulation.exactly(packets).method(outcome.method());
        let run = Run::new(repeat.to_toml()?, tables, log?, outcome.warnings());
        Ok(Run { live: Some(Arc::new(outcome)), ..run })
    }

    /// Calls `work` with the state of this run. One that was loaded is set up again from its run
    /// file, with a single packet.
    fn resumed<T: Send>(&self, work: impl FnOnce(&Outcome, u64) -> Result<T> + Send) -> Result<T> {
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
