//! The progress of a run as a file.
//!
//! After the signature come the format's version as a little-endian 64-bit word, the contents, and an
//! XXH3 of all before it. In format 2 the contents are a [`Checkpoint`] in the wire format of postcard.

mod contents;
mod corrections;
mod format_1;
mod identity;
mod opening;
mod resumption;

pub(super) use contents::{Checkpoint, StoredPopulations};
pub(crate) use corrections::correction_texts;
pub(super) use identity::RunInputs;
