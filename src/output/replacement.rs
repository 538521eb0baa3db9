//! Puts a set of new files in the place of a set of old ones: all of them, or none.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::error::{Error, Result};

const STAGING_PREFIX: &str = ".windlight-staging-";

/// A hidden folder inside the target, in which the new files are written.
pub(super) struct Staging {
    target: PathBuf,
    folder: TempDir,
}

impl Staging {
    pub fn new(target: &Path) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix(STAGING_PREFIX).tempdir_in(target);
        Ok(Self {
            target: target.into(),
            folder: folder.map_err(|it| Error::io("write in", target, it.kind()))?,
        })
    }

    /// Frees the space of saves that were killed. Failing to is no reason to give up this one.
    pub fn remove_abandoned(target: &Path) {
        for entry in fs::read_dir(target).into_iter().flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with(STAGING_PREFIX) {
                fs::remove_dir_all(entry.path()).ok();
            }
        }
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Takes the `old` files out of the target, and then puts the `new` ones in. If a step fails, those
    /// before it are undone.
    pub fn replace(self, old: &[String], new: &[String]) -> Result<()> {
        let out =
            old.iter().map(|name| (name, self.target.join(name), self.path_of(&format!("earlier {name}"))));
        let into = new.iter().map(|name| (name, self.path_of(name), self.target.join(name)));
        let moves: Vec<_> = out.chain(into).collect();
        for (step, (name, from, to)) in moves.iter().enumerate() {
            if let Err(cause) = fs::rename(from, to) {
                for (_, from, to) in moves[..step].iter().rev() {
                    fs::rename(to, from).ok();
                }
                return Err(Error::io("replace", &self.target.join(name), cause));
            }
        }
        Ok(())
    }
}
