//! The spectra that a fit has computed. A fit repeats itself exactly, so with them it can resume.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::error::{Error, Result};
use crate::run::correction_texts;
use crate::tables::Table;
use crate::warning::{Audience, Warning};

/// The seconds between two checkpoints. It changes only the cost.
const INTERVAL: f64 = 10.0;
/// The metadata key of the checksum of the rows.
const CHECKSUM: &str = "windlight.checksum";
/// The corrections of the physics in the first release that had fits. Its checkpoints have no checksum.
const FIRST_CORRECTIONS: usize = 8;

/// A spectrum's key starts with the number of corrections that its release had, as in "12-".
fn corrections_of(key: &str) -> usize {
    key.split_once('-').and_then(|parts| parts.0.parse().ok()).unwrap_or(FIRST_CORRECTIONS)
}

fn checksum(keys: &[String], fluxes: &[f64], warnings: &[String]) -> String {
    let mut hash = Xxh3::new();
    for ((key, flux), warnings) in keys.iter().zip(fluxes).zip(warnings) {
        [key.as_bytes(), &flux.to_le_bytes(), warnings.as_bytes(), b"\n"]
            .iter()
            .for_each(|part| hash.update(part));
    }
    format!("{:016x}", hash.digest())
}

/// One run of the transport.
#[derive(Clone, Default, Serialize, Deserialize)]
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

    /// Starts from the file at `path`, if there is one, and never writes it.
    pub fn copy_of(path: &Path) -> Result<Self> {
        let entries = if path.exists() { read(path)? } else { BTreeMap::new() };
        Ok(Self { entries: Mutex::new(entries), ..Self::in_memory() })
    }

    /// The same, but it keeps that file up to date.
    pub fn open(path: &Path) -> Result<Self> {
        let cache = Self { path: Some(path.into()), ..Self::copy_of(path)? };
        cache.save().map(|()| cache)
    }

    /// Says so if the file has spectra with other physics. They stay in it, and are not used.
    pub fn warning(&self) -> Option<String> {
        let (entries, corrections) = (self.entries.lock().ok()?, correction_texts());
        let outdated =
            || entries.keys().map(|key| corrections_of(key)).filter(|count| *count != corrections.len());
        let (count, oldest) = (outdated().count(), outdated().min()?);
        Some(match corrections.get(oldest..) {
            Some(later) => format!(
                "the checkpoint's {count} spectra from an earlier release were computed again, because {}",
                later.join(", and ")
            ),
            None => format!("the checkpoint's {count} spectra from a later release were computed again"),
        })
    }

    /// The entry of a run, which is computed unless it is known.
    pub fn entry(
        &self,
        key: String,
        compute: impl FnOnce() -> Result<CachedSpectrum>,
    ) -> Result<CachedSpectrum> {
        let key = format!("{}-{key}", correction_texts().len());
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
        let (keys, warnings): (Vec<_>, Vec<_>) = rows().map(|row| row.0.clone()).zip(warnings).unzip();
        let fluxes: Vec<f64> = rows().map(|(_, entry, bin)| entry.flux[bin]).collect();
        let table = Table::new("fit_checkpoint").meta(CHECKSUM, checksum(&keys, &fluxes, &warnings));
        table.text("run", keys).float("light", "", fluxes).text("warnings", warnings).save(path)
    }
}

/// The spectra in a checkpoint, unless it is damaged.
fn read(path: &Path) -> Result<BTreeMap<String, CachedSpectrum>> {
    let (table, refusal) = (Table::load(path)?, |cause: &str| Error::input(cause).at(path.display()));
    let columns = || Ok((table.texts("run")?, table.floats("light")?, table.texts("warnings")?));
    let (keys, fluxes, warnings) = columns()
        .map_err(|_: Error| refusal("it is damaged, or not the checkpoint of a fit; name another file"))?;
    let is_whole = match table.metadata(CHECKSUM) {
        Some(stored) => stored == checksum(&keys, &fluxes, &warnings),
        // Spectra from before there were checksums are never used, but gross damage to them is still reported.
        None => {
            keys.iter().all(|key| corrections_of(key) <= FIRST_CORRECTIONS)
                && fluxes.iter().all(|flux| (*flux as f32).is_finite())
        }
    };
    if !is_whole {
        return Err(refusal(
            "the checkpoint is damaged: it is not as it was saved; remove it to start the fit afresh",
        ));
    }
    let mut entries = BTreeMap::<String, CachedSpectrum>::new();
    for ((key, flux), warnings) in keys.into_iter().zip(fluxes).zip(warnings) {
        let warnings = warnings.lines().map(Warning::restored).collect();
        entries.entry(key).or_insert(CachedSpectrum { flux: Vec::new(), warnings }).flux.push(flux);
    }
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_spectrum_is_not_computed_again_unless_it_was_altered() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("checkpoint.parquet");
        let spectrum = |flux: f64| move || Ok(CachedSpectrum { flux: vec![flux; 2], warnings: Vec::new() });
        let first = SpectrumCache::open(&path).unwrap();
        first.entry("a".into(), spectrum(0.5)).and_then(|_| first.save()).unwrap();
        let second = SpectrumCache::open(&path).unwrap();
        let fluxes = ["a", "b"].map(|key| second.entry(key.into(), spectrum(0.7)).unwrap().flux[1]);
        assert_eq!((fluxes, second.warning()), ([0.5, 0.7], None));
        Table::load(&path).unwrap().float("light", "", vec![0.5, 0.51]).save(&path).unwrap();
        assert!(SpectrumCache::open(&path).err().unwrap().to_string().contains("damaged"));
    }
}
