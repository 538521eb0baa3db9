//! The emergent spectrum of a solved atmosphere.
//!
//! Its tables have equal steps in ln λ. The continuum has coarse ones over the whole window. The lines have fine ones,
//! one stretch of the window at a time.

pub(super) mod continuum;
pub mod emergent;
mod integral;
pub(super) mod line_list;
pub(super) mod line_opacity;
mod pseudo_continuum;
mod scattering;
