//! Runs one set of settings on each snapshot of a series.

use std::path::{Path, PathBuf};

use super::series::{Epoch, Series};
use super::snapshot_tables::SnapshotTables;
use crate::error::{Error, Result};
use crate::machine::{in_parallel, say_progress};
use crate::model::Model;
use crate::run::{RunFile, Simulation};
use crate::tables::brief_number;
use crate::units::Units;

/// A snapshot gets a warning if its outer radius is off the median by this fraction. It changes no result.
const EXTENT_TOLERANCE: f64 = 0.01;

impl Simulation {
    /// Runs these settings on each of two or more snapshots in turn, in place of the model's own file.
    ///
    /// All files are read and checked before the first run. Each snapshot is let go before the next is
    /// read. They take successive seeds, so their noise is independent.
    ///
    /// ```no_run
    /// use windlight::prelude::*;
    ///
    /// let snapshots = (10..50).map(|number| format!("data.{number:04}.dbl"));
    /// let series = Simulation::read("run.toml")?.series(snapshots)?;
    /// series.mean()?.normalise()?.plot().save("mean.png")?;
    /// # Ok::<(), windlight::Error>(())
    /// ```
    pub fn series(&self, snapshots: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Series> {
        self.series_plan(snapshots).run()
    }

    /// The same as [`series`](Self::series), but it keeps a [checkpoint](Self::checkpoint) for each
    /// snapshot in `folder`, and goes on from those that are there.
    pub fn series_with_checkpoints(
        &self,
        snapshots: impl IntoIterator<Item = impl AsRef<Path>>,
        folder: impl AsRef<Path>,
    ) -> Result<Series> {
        SeriesPlan { checkpoints: Some(folder.as_ref().into()), ..self.series_plan(snapshots) }.run()
    }

    fn series_plan(&self, snapshots: impl IntoIterator<Item = impl AsRef<Path>>) -> SeriesPlan {
        let snapshots = snapshots.into_iter().map(|path| path.as_ref().into()).collect();
        SeriesPlan { file: RunFile::of(self), snapshots, checkpoints: None, scratch: None, quiet: self.quiet }
    }
}

/// A series that is yet to be run.
pub(crate) struct SeriesPlan {
    pub file: RunFile,
    pub snapshots: Vec<PathBuf>,
    /// The folder for the checkpoint of each snapshot.
    pub checkpoints: Option<PathBuf>,
    /// The folder for tables while they are written; the temporary one by default.
    pub scratch: Option<PathBuf>,
    pub quiet: bool,
}

impl SeriesPlan {
    pub fn run(&self) -> Result<Series> {
        in_parallel(self.file.run.threads, || self.run_in_pool())
    }

    fn run_in_pool(&self) -> Result<Series> {
        let mut findings = self.check_snapshots()?;
        let (mut epochs, mut run_file) = (Vec::<Epoch>::new(), String::new());
        let mut tables = SnapshotTables::new(self.scratch.clone());
        for (index, path) in self.snapshots.iter().enumerate() {
            self.say(&format!("snapshot {} of {}: {}", index + 1, self.snapshots.len(), path.display()));
            let simulation = self.simulation(index, epochs.first())?;
            let run = simulation.run().map_err(|error| error.at(path.display()))?;
            findings.extend(run.warnings().iter().map(|warning| (index, warning.clone())));
            if index == 0 {
                run_file = run.run_file().into();
            }
            tables.add(index as u64, &run)?;
            epochs.push(Epoch {
                name: path.display().to_string(),
                time: simulation.grid.wind.time(),
                spectrum: run.spectrum(),
                observers: run.observers().map(|observers| observers.spectra()).unwrap_or_default(),
            });
        }
        let mut warnings = self.grouped(&findings);
        if !epochs.iter().filter_map(|epoch| epoch.time).is_sorted() {
            warnings.push("the snapshots are not in the order of their times".into());
        }
        Ok(Series { epochs, tables: tables.finish()?, warnings, run_file })
    }

    fn in_file(&self, error: Error) -> Error {
        if self.file.source.is_some() { error.in_run_file(self.file.source.as_deref()) } else { error }
    }

    fn say(&self, line: &str) {
        if !self.quiet {
            say_progress(line);
        }
    }

    /// Reads every snapshot, and gives a warning for each that ends at another radius than the rest.
    fn check_snapshots(&self) -> Result<Vec<(usize, String)>> {
        let count = self.snapshots.len();
        ensure!(count >= 2, "a series needs two snapshots or more, and has {count}");
        for path in &self.snapshots {
            path.metadata().map_err(|cause| Error::io("read", path, cause))?;
        }
        self.say(&format!("checking {count} snapshots"));
        let in_file = |error: Error| self.in_file(error);
        let extent = |model: Model| model.wind().map(|wind| wind.outer_radius() / wind.star_radius());
        let extents = self.snapshots.iter().map(|path| extent(self.file.with_snapshot(path).model()));
        let extents = extents.collect::<Result<Vec<f64>>>().map_err(in_file)?;
        let mut sorted = extents.clone();
        sorted.sort_by(f64::total_cmp);
        let median = sorted[count / 2];
        let mut findings = Vec::new();
        for (index, own) in extents.into_iter().enumerate() {
            if (own / median - 1.0).abs() > EXTENT_TOLERANCE {
                let [own, median] = [own, median].map(brief_number);
                let warning = format!(
                    "the wind ends at an outer radius of {own} R*, and that of other snapshots at {median} R*; check \
                     that the files are whole, and of one simulation"
                );
                self.say(&format!("{}: {warning}", self.snapshots[index].display()));
                findings.push((index, warning));
            }
        }
        Ok(findings)
    }

    fn simulation(&self, index: usize, first: Option<&Epoch>) -> Result<Simulation> {
        let mut file = self.file.with_snapshot(&self.snapshots[index]);
        file.run.seed = file.run.seed.wrapping_add(index as u64);
        file.run.log_packets.get_or_insert(0);
        let mut simulation = file.built().map_err(|error| self.in_file(error))?;
        (simulation.quiet, simulation.storage.log_folder) = (self.quiet, self.scratch.clone());
        if let Some(folder) = &self.checkpoints {
            simulation = simulation.checkpoint(folder.join(format!("snapshot_{index}.bin")));
        }
        // The default window may follow the wind's speed, so the first snapshot sets it for all.
        if let Some(first) = first.filter(|_| simulation.settings.spectrum.min.is_none()) {
            let edges = first.spectrum.edges()?;
            let bins = edges.len() - 1;
            simulation = simulation.window(edges[0].angstrom(), edges[bins].angstrom(), bins);
        }
        Ok(simulation)
    }

    /// Each warning once, with the first snapshot that has it.
    fn grouped(&self, findings: &[(usize, String)]) -> Vec<String> {
        let mut warnings = Vec::new();
        for (place, (index, warning)) in findings.iter().enumerate() {
            let is_same = |other: &&(usize, String)| other.1 == *warning;
            if !findings[..place].iter().any(|other| is_same(&other)) {
                let others = match findings[place + 1..].iter().filter(is_same).count() {
                    0 => String::new(),
                    count => format!(" and {count} more"),
                };
                warnings.push(format!("{}{others}: {warning}", self.snapshots[*index].display()));
            }
        }
        warnings
    }
}
