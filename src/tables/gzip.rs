//! Files that may be packed with gzip.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::text::{GZIP_SIGNATURE, decode, read_bytes};
use crate::error::{Error, Result};
use crate::machine::{check_memory, describe_bytes};

/// The most that an archive may hold.
const MAX_UNPACKED_BYTES: u64 = 1_000_000_000;

pub(super) fn is_gzip(path: &Path) -> bool {
    let mut start = [0; GZIP_SIGNATURE.len()];
    // What is read from a pipe would be missing afterwards.
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == GZIP_SIGNATURE
}

/// The bytes of a file, or those that it holds if it is in gzip. Errors name the file.
pub(crate) fn unpacked_bytes(path: &Path) -> Result<Vec<u8>> {
    if !is_gzip(path) {
        return read_bytes(path);
    }
    let open = || {
        let file = File::open(path).map_err(|cause| Error::io("read", path, cause))?;
        Ok(MultiGzDecoder::new(file).take(MAX_UNPACKED_BYTES + 1))
    };
    let damaged = |cause: std::io::Error| {
        input_error!("this is an archive in gzip, but it is truncated or damaged: {cause}").at(path.display())
    };
    // The size that an archive states may be false, so a first pass counts its bytes without keeping them.
    let size = std::io::copy(&mut open()?, &mut std::io::sink()).map_err(damaged)?;
    if size > MAX_UNPACKED_BYTES {
        let limit = describe_bytes(MAX_UNPACKED_BYTES as f64);
        let problem = limit_error!("this is an archive of more than the limit of {limit}; unpack it first");
        return Err(problem.at(path.display()));
    }
    check_memory(3.0 * size as f64, &format!("reading {}", path.display()), "use a smaller file")?;
    let mut bytes = Vec::with_capacity(size as usize);
    open()?.read_to_end(&mut bytes).map_err(damaged)?;
    Ok(bytes)
}

/// Those bytes as text.
pub(crate) fn unpacked_text(path: &Path) -> Result<String> {
    decode(&unpacked_bytes(path)?).map_err(|error| error.at(path.display()))
}
