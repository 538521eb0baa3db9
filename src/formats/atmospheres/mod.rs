//! The models of the radiative transfer codes, which record their star and their units.

pub(super) mod antares;
pub(super) mod cmfgen;
pub(super) mod fastwind;
pub(super) mod fastwind_spectra;
mod structure;
