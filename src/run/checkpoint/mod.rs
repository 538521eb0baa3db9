//! The progress of a run as a file.
//!
//! Its bytes are laid out by [`super::framing`]. In format 2 the contents are a [`Checkpoint`].

mod contents;
mod corrections;
mod format_1;
mod identity;
mod opening;
mod resumption;

pub(super) use contents::{Checkpoint, StoredPopulations};
pub(crate) use corrections::correction_texts;
pub(super) use identity::RunInputs;
