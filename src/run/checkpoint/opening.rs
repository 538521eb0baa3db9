//! Reads a checkpoint of any format, and checks it against the run that is to resume it.

use xxhash_rust::xxh3::xxh3_64;

use super::contents::{Checkpoint, FORMAT_VERSION, SIGNATURE};
use super::corrections::{CORRECTIONS, bearing_on};
use super::format_1;
use super::identity::{RunInputs, check_same_run, refusal};
use crate::error::{Error, Result};
use crate::integral::Method;
use crate::transport::Batching;

impl Checkpoint {
    /// Refuses a checkpoint unless it is whole and belongs to `run`.
    pub fn open(bytes: &[u8], run: &RunInputs) -> Result<Self> {
        let damaged =
            || refusal("the checkpoint is damaged: its checksum does not match, as when a file is cut short");
        let (body, sum) = bytes.split_last_chunk().ok_or_else(damaged)?;
        let rest = body
            .strip_prefix(SIGNATURE)
            .ok_or_else(|| refusal("it is damaged, or not a windlight checkpoint"))?;
        let is_whole = xxh3_64(body) == u64::from_le_bytes(*sum);
        let (version, contents) = rest.split_first_chunk().filter(|_| is_whole).ok_or_else(damaged)?;
        let mut checkpoint = match u64::from_le_bytes(*version) {
            1 => format_1::convert(contents, run)?.ok_or_else(damaged)?,
            FORMAT_VERSION => postcard::from_bytes(contents).map_err(|_| damaged())?,
            version => {
                bail!(
                    "the checkpoint has format {version}, and this windlight reads up to format {FORMAT_VERSION}; upgrade windlight"
                );
            }
        };
        check_same_run(checkpoint.hashes, run.hashes()?)?;
        if run.simulation.settings.spectrum.method.is_some_and(|asked| asked != checkpoint.method) {
            return Err(refusal("the checkpoint is from another run, with a different spectrum.method"));
        }
        let later = CORRECTIONS.get(checkpoint.corrections..).ok_or_else(|| {
            Error::input("the checkpoint is from a later release, with other physics; upgrade windlight")
        })?;
        checkpoint.outdated_by.extend(bearing_on(later, run, checkpoint.method));
        checkpoint.check_outdated(run.simulation.settings.run.packet_limit())?;
        Ok(checkpoint)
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
