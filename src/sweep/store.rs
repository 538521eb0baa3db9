//! The results of one finished model, as a file in the sweep's checkpoint.

use std::path::Path;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result};
use crate::results::Run;
use crate::run::correction_texts;
use crate::tables::{Table, write_atomically};

/// The start of the file, which ends in its format version. A checksum of the rest follows.
const HEADING: &[u8] = b"windlight sweep model 1\n";

/// Checkpoints store this, so its fields and their order are part of their format.
#[derive(Serialize, Deserialize)]
pub(super) struct FinishedModel {
    /// How many corrections of the physics its release had.
    corrections: usize,
    /// A hash of the wind and the atomic data, which may come from files that the run file does not name.
    pub gas: u64,
    pub warnings: Vec<String>,
    /// Each by its name, in Arrow's IPC format.
    tables: Vec<(String, Vec<u8>)>,
}

impl FinishedModel {
    pub fn of(run: &Run) -> Result<Self> {
        let log = (run.interactions().rows() > 0).then(|| run.interactions().table()).transpose()?;
        let stored = |table: &Table| Ok((table.name().into(), table.to_bytes()?));
        let tables = run.tables.iter().chain(&log).map(stored).collect::<Result<_>>()?;
        let gas = run.live.as_ref().map_or(0, |live| live.transport.medium.plasma.setup.fingerprint);
        Ok(Self { corrections: correction_texts().len(), gas, warnings: run.warnings().into(), tables })
    }

    pub fn tables(&self) -> Result<Vec<Table>> {
        self.tables.iter().map(|(name, bytes)| Table::from_bytes(name, bytes)).collect()
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        let body = postcard::to_allocvec(self).map_err(Error::internal)?;
        write_atomically(path, &[HEADING, &xxh3_64(&body).to_le_bytes(), &body].concat())
    }

    /// An error says why the file is of no use.
    pub fn open(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path).map_err(|cause| Error::io("read", path, cause))?;
        let parts = bytes.strip_prefix(HEADING).and_then(<[u8]>::split_first_chunk);
        let body = parts.filter(|(checksum, body)| u64::from_le_bytes(**checksum) == xxh3_64(body));
        let model: Option<Self> = body.and_then(|(_, body)| postcard::from_bytes(body).ok());
        let model =
            model.ok_or_else(|| input_error!("{} is damaged, or of a later format", path.display()))?;
        match correction_texts().get(model.corrections..) {
            Some([]) => Ok(model),
            Some(later) => {
                Err(input_error!("the physics has been corrected since: {}", later.join(", and ")))
            }
            None => Err(input_error!("{} is from a later release, with other physics", path.display())),
        }
    }
}
