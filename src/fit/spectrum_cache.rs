//! The spectra that a fit has computed. A fit repeats itself exactly, so with them it can resume.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Instant;

use crate::error::{Error, Result};
use crate::run::{Audience, Warning};
use crate::tables::Table;

/// The name of the command's checkpoint.
pub(crate) const CHECKPOINT: &str = "fit_checkpoint.parquet";
/// The seconds between two checkpoints. It changes only the cost.
const INTERVAL: f64 = 10.0;

/// The keys of spectra start with this, which changes whenever the transport is corrected.
const REVISION: &str = "2-";

/// One run of the transport.
#[derive(Clone, Default)]
pub(super) struct CachedSpectrum {
    /// The flux over the continuum, in the bins of a band.
    pub flux: Vec<f64>,
    /// The file has their text, one on each line.
    pub warnings: Vec<Warning>,
}

pub(super) struct SpectrumCache {
    /// By a hash of all that went into the run.
    entries: Mutex<BTreeMap<String, CachedSpectrum>>,
    path: Option<PathBuf>,
    saved: Mutex<Instant>,
}

impl SpectrumCache {
    pub fn in_memory() -> Self {
        Self { entries: Mutex::default(), path: None, saved: Mutex::new(Instant::now()) }
    }

    /// Starts from the file at `path`, if there is one and the fit is to `resume`.
    pub fn open(path: &Path, resume: bool) -> Result<Self> {
        let mut entries = BTreeMap::<String, CachedSpectrum>::new();
        if resume && path.exists() {
            let table = Table::load(path)?;
            let columns = || Ok((table.texts("run")?, table.floats("light")?, table.texts("warnings")?));
            let foreign = |_: Error| {
                Error::input("it is not the checkpoint of a fit; name another file").at(path.display())
            };
            let (runs, fluxes, warnings) = columns().map_err(foreign)?;
            for ((run, flux), warnings) in runs.into_iter().zip(fluxes).zip(warnings) {
                let warnings = warnings.lines().map(Warning::restored).collect();
                entries.entry(run).or_insert(CachedSpectrum { flux: Vec::new(), warnings }).flux.push(flux);
            }
        }
        let cache = Self { entries: Mutex::new(entries), path: Some(path.into()), ..Self::in_memory() };
        cache.save().map(|()| cache)
    }

    /// Says so if the file has spectra from before a correction. They stay in it, and are not used.
    pub fn warning(&self) -> Option<String> {
        let outdated = self.entries.lock().ok()?.keys().filter(|key| !key.starts_with(REVISION)).count();
        (outdated > 0).then(|| {
            format!(
                "the checkpoint's {outdated} spectra from an earlier release were computed again, because the formal \
                 integral, the thermal packets and the atomic rates have been corrected since"
            )
        })
    }

    /// The entry of a run, which is computed unless it is known.
    pub fn entry(
        &self,
        key: String,
        compute: impl FnOnce() -> Result<CachedSpectrum>,
    ) -> Result<CachedSpectrum> {
        let key = format!("{REVISION}{key}");
        if let Some(entry) = self.entries.lock().map_err(Error::internal)?.get(&key) {
            return Ok(entry.clone());
        }
        let entry = compute()?;
        self.entries.lock().map_err(Error::internal)?.insert(key, entry.clone());
        if let Ok(mut saved) = self.saved.try_lock()
            && saved.elapsed().as_secs_f64() > INTERVAL
        {
            self.save()?;
            *saved = Instant::now();
        }
        Ok(entry)
    }

    pub fn save(&self) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let entries = self.entries.lock().map_err(Error::internal)?.clone();
        let rows = || {
            entries.iter().flat_map(|(key, entry)| (0..entry.flux.len()).map(move |bin| (key, entry, bin)))
        };
        let warnings = rows().map(|(_, entry, bin)| {
            let own = if bin == 0 { &entry.warnings[..] } else { &[] };
            own.iter().map(|warning| warning.render(Audience::Command)).collect::<Vec<_>>().join("\n")
        });
        Table::new("fit_checkpoint")
            .text("run", rows().map(|row| row.0).collect())
            .float("light", "", rows().map(|(_, entry, bin)| entry.flux[bin]).collect())
            .text("warnings", warnings.collect())
            .save(path)
    }
}
