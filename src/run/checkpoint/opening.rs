//! Reads a checkpoint of any format, and checks it against the run that is to resume it.

use super::contents::{Checkpoint, FORMAT_VERSION, SIGNATURE};
use super::format_1;
use super::identity::{RunInputs, check_same_run, refusal};
use crate::error::Result;
use crate::run::framing::{self, Fault};

impl Checkpoint {
    /// Refuses a checkpoint unless it is whole and belongs to `run`.
    pub fn open(bytes: &[u8], run: &RunInputs) -> Result<Self> {
        let damaged =
            || refusal("the checkpoint is damaged: its checksum does not match, as when a file is cut short");
        let (version, contents) = framing::split(bytes, SIGNATURE).map_err(|fault| match fault {
            Fault::Damaged => damaged(),
            Fault::OtherSignature => refusal("it is damaged, or not a windlight checkpoint"),
        })?;
        match version {
            1 => format_1::convert(contents, run)?.ok_or_else(damaged),
            FORMAT_VERSION => {
                let mut checkpoint: Self = postcard::from_bytes(contents).map_err(|_| damaged())?;
                check_same_run(checkpoint.hashes, run.hashes()?)?;
                checkpoint.check_resumable(run).map(|()| checkpoint)
            }
            version => Err(input_error!(
                "the checkpoint has format {version}, and this windlight reads up to format {FORMAT_VERSION}; \
                 upgrade windlight"
            )),
        }
    }
}
