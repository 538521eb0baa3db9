//! Runs the models of a sweep, spread over threads and ranks.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use xxhash_rust::xxh3::xxh3_128;

use super::inputs::InputFiles;
use super::outcome::Sweep;
use super::plan::Sweeper;
use super::store::FinishedModel;
use crate::error::{Error, Result};
use crate::machine::{in_parallel, say, say_progress};
use crate::run::{Document, Ranks, Simulation};

// These change only the cost.

/// Models with more cells or a larger grid than this run one at a time, to save memory.
const SMALL_MODEL_CELLS: usize = 10_000;
const SMALL_GRID_BYTES: u64 = 50_000_000;
/// The seconds before the first line of progress. The gaps then double, up to the second figure.
const REPORT_GAPS: [f64; 2] = [2.0, 60.0];

/// What is known of the models that this process has been through.
#[derive(Default)]
struct Attempts {
    /// For each, the file of its results or the cause of its failure.
    outcomes: BTreeMap<usize, Result<PathBuf>>,
    resumed: usize,
    next_report: f64,
}

struct Execution<'a> {
    sweeper: &'a Sweeper,
    inputs: &'a InputFiles,
    /// What tells apart the winds and the data that a builder holds in memory.
    held: String,
    folder: &'a Path,
    is_quiet: bool,
    /// Whether the other ranks have finished, and so have checked their own stored models.
    is_gathering: bool,
    started: Instant,
    attempts: Mutex<Attempts>,
}

impl Sweeper {
    /// Runs every model. Each has the bits that it would have alone, and one that fails does not stop the rest.
    pub fn run(&self) -> Result<Sweep> {
        self.run_on(Ranks::ALONE)?.ok_or_else(|| Error::internal("the only rank has no results"))
    }

    /// Only the first rank gets the results. It reads them from the checkpoint, and runs any model that is not there.
    pub(crate) fn run_on(&self, ranks: Ranks) -> Result<Option<Sweep>> {
        self.table_names()?;
        let mut document = self.document()?.clone();
        let swept =
            self.keys.iter().map(|swept| (swept.key.text.clone(), toml::Value::from(swept.values.clone())));
        document.insert("sweep", toml::Table::from_iter(swept));
        let scratch = self.checkpoint.is_none().then(tempfile::tempdir).transpose();
        let scratch = scratch.map_err(|cause| Error::io("write in", &std::env::temp_dir(), cause))?;
        let folder =
            self.checkpoint.as_deref().or(scratch.as_ref().map(|it| it.path())).unwrap_or(Path::new(""));
        std::fs::create_dir_all(folder).map_err(|cause| Error::io("write in", folder, cause))?;
        let mut execution = Execution {
            sweeper: self,
            inputs: &InputFiles::of(&document),
            held: format!("{:?}", self.base.as_ref().map(Simulation::fingerprint_in_memory)),
            folder,
            is_quiet: !ranks.is_first() || self.base.as_ref().is_some_and(|base| base.quiet),
            is_gathering: false,
            started: Instant::now(),
            attempts: Mutex::new(Attempts { next_report: REPORT_GAPS[0], ..Attempts::default() }),
        };
        // Models that share a set-up stay together, unless that would leave a rank without work.
        let together = self.models_per_set_up().min(self.count().div_ceil(ranks.count));
        let groups =
            (0..self.count()).step_by(together).map(|first| first..self.count().min(first + together));
        execution.run(&Vec::from_iter(groups.clone().skip(ranks.rank).step_by(ranks.count)))?;
        let resumed = execution.attempts().resumed;
        if resumed > 0 {
            execution.say(&format!("{resumed} models were taken from the checkpoint"));
        }
        ranks.wait_for_all();
        if !ranks.is_first() {
            return Ok(None);
        }
        execution.is_gathering = true;
        let of_others = groups.filter(|group| !execution.attempts().outcomes.contains_key(&group.start));
        execution.run(&Vec::from_iter(of_others))?;
        let outcomes = Vec::from_iter(std::mem::take(&mut execution.attempts().outcomes).into_values());
        let sweep = Sweep::gather(self, document, execution.inputs.clone(), &outcomes)?;
        if !execution.is_quiet {
            sweep.warnings().iter().for_each(|warning| say(&format!("warning: {warning}")));
        }
        Ok(Some(sweep))
    }
}

impl Execution<'_> {
    fn attempts(&self) -> std::sync::MutexGuard<'_, Attempts> {
        self.attempts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn say(&self, line: &str) {
        if !self.is_quiet {
            say_progress(line);
        }
    }

    /// The file of a model is named after its run file and inputs, so a sweep may gain values between runs.
    fn file_of(&self, document: &Document) -> PathBuf {
        let identity = format!("{}{}{}", document.values, self.inputs.checksums_for(document), self.held);
        self.folder.join(format!("{:032x}.model", xxh3_128(identity.as_bytes())))
    }

    /// Gives each group of models to one worker, who has a share of the threads.
    fn run(&self, groups: &[Range<usize>]) -> Result<()> {
        let (threads, first) = in_parallel(self.sweeper.threads, || {
            let first = groups.iter().find_map(|group| {
                let document =
                    self.sweeper.document_of(group.start).ok().filter(|it| !self.file_of(it).exists())?;
                self.sweeper.variation(&document).ok()?.built(self.sweeper.base.as_ref()).ok()
            });
            Ok((rayon::current_num_threads(), first))
        })?;
        let is_large = |first: &Simulation| {
            first.grid.wind.cells() > SMALL_MODEL_CELLS || first.grid.bytes > SMALL_GRID_BYTES
        };
        let workers = if first.as_ref().is_some_and(is_large) { 1 } else { threads.min(groups.len()) };
        let (next, mut starts) = (AtomicUsize::new(0), vec![first; workers]);
        let work = |worker: usize, earlier: &mut Option<Simulation>| {
            in_parallel(Some((threads + worker) / workers), || {
                while let Some(group) = groups.get(next.fetch_add(1, Ordering::Relaxed)) {
                    group.clone().try_for_each(|model| self.attempt(model, earlier, workers == 1))?;
                }
                Ok(())
            })
        };
        std::thread::scope(|scope| {
            let spawn = |(worker, earlier)| scope.spawn(move || work(worker, earlier));
            let joined =
                Vec::from_iter(starts.iter_mut().enumerate().map(spawn)).into_iter().map(|it| it.join());
            joined
                .into_iter()
                .try_for_each(|outcome| outcome.unwrap_or_else(|_| Err(Error::internal("a worker failed"))))
        })
    }

    /// Runs a model unless the checkpoint has it. Only a failure to store its results is an error.
    fn attempt(&self, model: usize, earlier: &mut Option<Simulation>, is_alone: bool) -> Result<()> {
        let mut outcome = self.sweeper.document_of(model).map(|document| (self.file_of(&document), document));
        if let Ok((file, document)) = &outcome {
            match file.exists().then(|| self.check_stored(file, document)) {
                Some(Ok(())) => self.attempts().resumed += 1,
                unusable => {
                    let partial = file.with_extension(format!("{model}.bin"));
                    if let Some(Err(cause)) = unusable {
                        self.say(&format!("model {model} is run again: {cause}"));
                        let _ = std::fs::remove_file(file);
                    }
                    match self.results(document, earlier, &partial, is_alone) {
                        Ok(finished) => {
                            finished.save(file)?;
                            let _ = std::fs::remove_file(partial);
                        }
                        Err(failure) => outcome = Err(failure),
                    }
                }
            }
        }
        let (mut attempts, seconds) = (self.attempts(), self.started.elapsed().as_secs_f64());
        attempts.outcomes.insert(model, outcome.map(|found| found.0));
        if seconds >= attempts.next_report {
            attempts.next_report = seconds + seconds.min(REPORT_GAPS[1]);
            self.say(&format!(
                "sweep: {} of {} models after {seconds:.0} s",
                attempts.outcomes.len(),
                self.sweeper.count()
            ));
        }
        Ok(())
    }

    /// Says why the stored results of a model cannot be taken, if so.
    fn check_stored(&self, file: &Path, document: &Document) -> Result<()> {
        let stored = FinishedModel::open(file)?;
        if !self.is_gathering && !self.inputs.checksums_for(document).is_empty() {
            let gas = self.sweeper.variation(document)?.matter()?.setup.fingerprint;
            ensure!(gas == stored.gas, "its wind or its atomic data have changed");
        }
        Ok(())
    }

    /// Runs a model, on the grid and the populations of the `earlier` one if they are the same.
    fn results(
        &self,
        document: &Document,
        earlier: &mut Option<Simulation>,
        partial: &Path,
        is_alone: bool,
    ) -> Result<FinishedModel> {
        let variation = self.sweeper.variation(document)?;
        let shared = earlier.take().filter(|earlier| variation.has_model_of(earlier));
        let mut simulation = earlier
            .insert(variation.built(shared.as_ref().or(self.sweeper.base.as_ref()))?)
            .checkpoint(partial);
        (simulation.quiet, simulation.storage.skips_short_runs) = (self.is_quiet || !is_alone, true);
        FinishedModel::of(&simulation.run()?)
    }
}
