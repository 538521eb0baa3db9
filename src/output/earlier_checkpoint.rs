//! The checkpoint that a command finds in its folder, and is not asked to resume.

use std::fs;
use std::path::{Path, PathBuf};

use super::manifest::checksum;
use crate::error::{Error, Result};
use crate::machine::say;

/// A checkpoint under another name, such as `checkpoint.1.bin`.
///
/// It gets its own name back if the command ends before it has begun a new one.
pub(super) struct EarlierCheckpoint {
    path: PathBuf,
    aside: PathBuf,
    /// Whether the results in the folder came from it.
    is_finished: bool,
}

impl EarlierCheckpoint {
    /// `finished` is the checksum of the checkpoint of the results in the folder.
    pub fn set_aside(path: &Path, finished: Option<&String>) -> Result<Option<Self>> {
        let is_free = |path: &Path| path.symlink_metadata().is_err();
        if is_free(path) {
            return Ok(None);
        }
        let ending = path.extension().map_or(String::new(), |ending| format!(".{}", ending.display()));
        let mut names = (1_u64..).map(|number| path.with_extension(format!("{number}{ending}")));
        let aside = names.find(|name| is_free(name)).unwrap_or_default();
        let is_finished = finished.is_some() && checksum(path).as_ref() == finished;
        fs::rename(path, &aside).map_err(|cause| Error::io("rename", path, cause))?;
        if !is_finished {
            let (path, aside) = (path.display(), aside.display());
            say(&format!(
                "{path} may hold unfinished work, so it is kept as {aside}; to resume that work, move it back, and \
                 repeat its command with --resume"
            ));
        }
        Ok(Some(Self { path: path.into(), aside, is_finished }))
    }

    /// A finished checkpoint goes when its results have been replaced.
    pub fn remove_if_finished(&self) {
        if self.is_finished {
            fs::remove_file(&self.aside).or_else(|_| fs::remove_dir_all(&self.aside)).ok();
        }
    }
}

impl Drop for EarlierCheckpoint {
    fn drop(&mut self) {
        let (path, aside) = (self.path.display(), self.aside.display());
        if !self.path.exists() && fs::rename(&self.aside, &self.path).is_ok() && !self.is_finished {
            say(&format!("{aside} is {path} again, since no work was begun"));
        } else if self.is_finished && self.aside.exists() {
            say(&format!("the checkpoint of the earlier results is kept as {aside}"));
        }
    }
}
