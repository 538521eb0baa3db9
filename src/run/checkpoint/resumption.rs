//! Whether a run may go on from its own checkpoint, or only take the results that it holds.

use super::contents::Checkpoint;
use super::corrections::{CORRECTIONS, bearing_on};
use super::identity::{RunInputs, refusal};
use crate::error::{Error, Result};
use crate::integral::Method;
use crate::transport::Batching;

impl Checkpoint {
    /// Finds the later corrections that bear on `run`, and refuses a run that asks for more than they allow.
    pub(super) fn check_resumable(&mut self, run: &RunInputs) -> Result<()> {
        if run.simulation.settings.spectrum.method.is_some_and(|asked| asked != self.method) {
            return Err(refusal("the checkpoint is from another run, with a different spectrum.method"));
        }
        let later = CORRECTIONS.get(self.corrections..).ok_or_else(|| {
            Error::input("the checkpoint is from a later release, with other physics; upgrade windlight")
        })?;
        self.outdated_by.extend(bearing_on(later, run, self.method));
        self.check_outdated(run.simulation.settings.run.packet_limit())
    }

    /// A checkpoint from before a correction gives the results that it holds, and no others.
    pub fn check_outdated(&self, asked: u64) -> Result<()> {
        let (held, has_results) = (self.totals.packets, self.unit.is_some() && self.totals.packets > 0);
        // A checkpoint never holds the last, broken batch of its run.
        let is_in_next_batch = match self.method {
            Method::Packets => Batching::PACKETS.of_packet(asked) == Batching::PACKETS.of_packet(held),
            Method::Integral => (held..held + Batching::MAX_SIZE).contains(&asked),
        };
        if self.outdated_by.is_empty() || has_results && is_in_next_batch {
            return Ok(());
        }
        let results = match has_results {
            true => format!("it already holds {held} packets: ask for as many to get their results, or "),
            false => String::new(),
        };
        Err(input_error!(
            "the checkpoint is from an earlier release and cannot be extended, because {}; {results}remove it to start \
             the run afresh",
            self.outdated_by.join(", and ")
        ))
    }
}
