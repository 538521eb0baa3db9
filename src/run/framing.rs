//! The bytes of a binary file: a signature, the format's version, the contents, and an XXH3 of all before it.
//!
//! The version and the checksum are little-endian 64-bit words, and the contents have the wire format of postcard.

use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result};

/// Why the contents of a file cannot be read.
pub(super) enum Fault {
    /// It is cut short, or its checksum does not match.
    Damaged,
    OtherSignature,
}

/// The bytes of a file with these `contents`, and its checksum.
pub(super) fn encode(signature: &[u8], version: u64, contents: &impl Serialize) -> Result<(Vec<u8>, u64)> {
    let head = [signature, &version.to_le_bytes()].concat();
    let mut bytes = postcard::to_extend(contents, head).map_err(Error::internal)?;
    let checksum = xxh3_64(&bytes);
    bytes.extend(checksum.to_le_bytes());
    Ok((bytes, checksum))
}

/// The version of a file, and the bytes of its contents.
pub(super) fn split<'a>(bytes: &'a [u8], signature: &[u8]) -> std::result::Result<(u64, &'a [u8]), Fault> {
    let (body, checksum) = bytes.split_last_chunk().ok_or(Fault::Damaged)?;
    let rest = body.strip_prefix(signature).ok_or(Fault::OtherSignature)?;
    let is_whole = xxh3_64(body) == u64::from_le_bytes(*checksum);
    let (version, contents) = rest.split_first_chunk().filter(|_| is_whole).ok_or(Fault::Damaged)?;
    Ok((u64::from_le_bytes(*version), contents))
}
