//! The tables of the runs of a series, each joined over the snapshots.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::ControlFlow;
use std::path::PathBuf;

use super::{Run, correlations};
use crate::error::Result;
use crate::tables::{StreamedTable, Table, TableWriter};

/// The name in a series of the table that a run calls `name`.
pub(super) fn name_in_series(name: &str) -> String {
    format!("series_{name}")
}

/// The rows go to temporary files, since those of all snapshots may not fit in memory.
pub(super) struct SnapshotTables {
    folder: Option<PathBuf>,
    writers: BTreeMap<String, TableWriter>,
    /// These stay in memory, where a signed and an unsigned column of seeds can be joined.
    summaries: Vec<Table>,
}

impl SnapshotTables {
    /// The files are in `folder`, or else in the system's temporary folder.
    pub fn new(folder: Option<PathBuf>) -> Self {
        Self { folder, writers: BTreeMap::new(), summaries: Vec::new() }
    }

    pub fn add(&mut self, snapshot: u64, run: &Run) -> Result<()> {
        let mut append = |table: Table| {
            let name = name_in_series(table.name());
            let rows = table.with_first_count("snapshot", snapshot).renamed(&name);
            if name == name_in_series("summary") {
                self.summaries.push(rows);
                return Ok(());
            }
            match self.writers.entry(name) {
                Entry::Occupied(writer) => writer.into_mut().append(&rows),
                Entry::Vacant(place) => {
                    place.insert(TableWriter::create(self.folder.as_deref(), &rows)?).append(&rows)
                }
            }
        };
        // The columns of the correlations differ from run to run.
        for table in run.tables.iter().filter(|table| table.name() != correlations::TABLE) {
            append(table.clone())?;
        }
        if run.log.rows() > 0 {
            run.log.for_each_part(&mut |part| append(part).map(ControlFlow::Continue))?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Vec<StreamedTable>> {
        let summary = Table::concat(&self.summaries).map(Into::into);
        self.writers.into_values().map(TableWriter::finish).chain([summary]).collect()
    }
}
