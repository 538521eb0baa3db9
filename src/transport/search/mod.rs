//! Finds where a flight meets the continuum or a line, and the transmission along it.
//!
//! q is the velocity of the gas along the flight. An offset is a comoving frequency over that of a line,
//! less 1. Both are in units of c, as are the widths of lines.

pub mod broadened;
pub mod continuum;
pub mod core_skipping;
pub mod skipped_core;
pub mod sobolev;
pub mod transmission;
