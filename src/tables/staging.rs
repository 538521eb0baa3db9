//! Files that appear whole or not at all.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use crate::error::{Error, Result};

/// Replaces the file at `path` by `bytes`. On failure the earlier file is untouched.
pub(crate) fn write_atomically(path: impl AsRef<Path>, bytes: &[u8]) -> Result<()> {
    let path = path.as_ref();
    fill_atomically(path, &|file| file.write_all(bytes).map_err(|cause| Error::io("write", path, cause)))
}

/// Replaces the file at `path` by what `fill` writes, making its folder if need be.
pub(crate) fn fill_atomically(path: &Path, fill: &dyn Fn(&mut File) -> Result<()>) -> Result<()> {
    let failed = |cause: std::io::Error| Error::io("write", path, cause.kind());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder).map_err(|cause| Error::io("create", folder, cause))?;
    // Opened like any new file: the default for temporary files would hide it from a user's group.
    let open = |path: &Path| File::create_new(path);
    let mut staged = tempfile::Builder::new().prefix(".windlight-").make_in(folder, open).map_err(failed)?;
    fill(staged.as_file_mut())?;
    staged.as_file().sync_all().map_err(failed)?;
    staged.persist(path).map(drop).map_err(|cause| failed(cause.error))
}
