//! Folders of results. Runs, fits, series and validations are all saved through [`OutputFolder`].
//!
//! It replaces only files that it knows to be those of an earlier save, and it does so for all of them
//! or for none.

mod earlier_checkpoint;
mod folder;
mod lock;
mod manifest;
mod replacement;
#[cfg(test)]
mod tests;

pub(crate) use folder::{OutputFolder, ResultFiles};
pub(crate) use manifest::{Manifest, RUN_FILE, ResultKind, without_number};
