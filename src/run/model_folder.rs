//! A folder of solved model atmospheres, from which later ones start.
//!
//! A file holds a [`ModelKey`] and a [`FirstGuess`], in the [`framing`] of a checkpoint. It is only a start, so no
//! correction outdates it.

use std::path::{Path, PathBuf};

use super::framing;
use crate::atmosphere::{FirstGuess, ModelAtmosphere, ModelKey};
use crate::error::{Error, Result};
use crate::tables::write_atomically;

const SIGNATURE: &[u8] = b"windlight atmosphere\n";
const FORMAT: u64 = 1;
const EXTENSION: &str = "atmosphere";
/// A model is stored only if no other is within this [`ModelKey::distance`]. It changes only the cost.
const SPACING: f64 = 1.0;

#[derive(Clone)]
pub(crate) struct ModelFolder {
    path: PathBuf,
    files: Vec<(ModelKey, PathBuf)>,
    /// The files that could not be read, each with the cause.
    pub unread: Vec<Error>,
}

fn read(path: &Path) -> Result<(ModelKey, FirstGuess)> {
    let bytes = std::fs::read(path).map_err(|cause| Error::io("read", path, cause))?;
    let refusal = |cause: &str| Error::input(cause).at(path.display());
    let damaged = || refusal("it is damaged, or not a model atmosphere");
    let (format, contents) = framing::split(&bytes, SIGNATURE).map_err(|_| damaged())?;
    if format > FORMAT {
        return Err(refusal("it is from a later release"));
    }
    postcard::from_bytes(contents).map_err(|_| damaged())
}

impl ModelFolder {
    /// Makes the folder if it is not there. Files of other kinds in it are left alone.
    pub fn open(path: &Path) -> Result<Self> {
        std::fs::create_dir_all(path).map_err(|cause| Error::io("write in", path, cause))?;
        let entries = std::fs::read_dir(path).map_err(|cause| Error::io("read", path, cause))?;
        let paths = entries.filter_map(|entry| Some(entry.ok()?.path()));
        let mut paths =
            Vec::from_iter(paths.filter(|path| path.extension().is_some_and(|it| it == EXTENSION)));
        paths.sort();
        let mut folder = Self { path: path.into(), files: Vec::new(), unread: Vec::new() };
        for path in paths {
            match read(&path) {
                Ok((key, _)) => folder.files.push((key, path)),
                Err(error) => folder.unread.push(error),
            }
        }
        Ok(folder)
    }

    /// The model that is nearest to a `key`, if it is nearer than a `limit`.
    pub fn nearest(&self, key: &ModelKey, limit: f64) -> Option<FirstGuess> {
        let near = self.files.iter().filter_map(|(own, path)| Some((key.distance(own)?, path)));
        let (_, path) = near.filter(|file| file.0 < limit).min_by(|a, b| a.0.total_cmp(&b.0))?;
        read(path).ok().map(|file| file.1)
    }

    /// Stores a `model` that has converged, unless the folder has one like it.
    pub fn add(&mut self, model: &ModelAtmosphere) -> Result<()> {
        let is_like = |file: &(ModelKey, PathBuf)| model.key.distance(&file.0).is_some_and(|it| it < SPACING);
        let Some(guess) = model.guess.as_ref().filter(|_| !self.files.iter().any(is_like)) else {
            return Ok(());
        };
        let (bytes, checksum) = framing::encode(SIGNATURE, FORMAT, &(&model.key, guess))?;
        let star = &model.star;
        let name =
            format!("{:.0}K_logg{:.2}_{checksum:016x}.{EXTENSION}", star.temperature, star.gravity.log10());
        write_atomically(self.path.join(&name), &bytes)?;
        self.files.push((model.key.clone(), self.path.join(name)));
        Ok(())
    }
}
