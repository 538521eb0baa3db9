//! Keeps two processes from working in one folder.
//!
//! The lock is on a file, because NFS shares the locks of files between nodes, but not those of folders.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

const LOCK_FILE: &str = ".windlight-lock";
const RETRY_INTERVAL: Duration = Duration::from_millis(20);

/// Dropping it removes its file, and the folders that it made if they are still empty.
pub(super) struct FolderLock {
    path: PathBuf,
    _file: File,
    /// The deepest first.
    made_folders: Vec<PathBuf>,
    /// False on a file system without locks.
    pub is_exclusive: bool,
}

impl FolderLock {
    /// Makes `folder` if need be, and waits up to `longest_wait` for another process to leave it.
    pub fn take(folder: &Path, longest_wait: Duration) -> Result<Self> {
        let is_missing = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
        let made_folders: Vec<PathBuf> = folder.ancestors().take_while(is_missing).map(Into::into).collect();
        if let Some(file) = folder.ancestors().find(|path| path.is_file()) {
            return Err(Error::io("save results in", file, "it is a file, not a folder"));
        }
        let (path, started) = (folder.join(LOCK_FILE), Instant::now());
        loop {
            fs::create_dir_all(folder).map_err(|cause| Error::io("create", folder, cause.kind()))?;
            match File::options().write(true).create(true).truncate(false).open(&path) {
                Ok(file) => match file.try_lock() {
                    Err(TryLockError::WouldBlock) => {}
                    // The last holder may have removed the file since it was opened.
                    Ok(()) if !is_at(&file, &path) => {}
                    locked => {
                        return Ok(Self { path, _file: file, made_folders, is_exclusive: locked.is_ok() });
                    }
                },
                // It may have removed the folder too.
                Err(cause) if cause.kind() == ErrorKind::NotFound && !folder.exists() => {}
                Err(cause) => return Err(Error::io("write in", folder, cause.kind())),
            }
            if started.elapsed() >= longest_wait {
                let cause = "another windlight is working in it; wait for that one to end, or give each process \
                             a folder of its own";
                return Err(Error::io("write in", folder, cause));
            }
            std::thread::sleep(RETRY_INTERVAL);
        }
    }
}

impl Drop for FolderLock {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
        self.made_folders.iter().try_for_each(fs::remove_dir).ok();
    }
}

#[cfg(unix)]
fn is_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    matches!((file.metadata(), path.metadata()), (Ok(open), Ok(named)) if open.ino() == named.ino())
}

#[cfg(not(unix))]
fn is_at(_: &File, path: &Path) -> bool {
    path.exists()
}
