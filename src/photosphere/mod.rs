//! The star's own absorption lines, from model atmospheres or as simple profiles.
//!
//! They are a factor on the star's continuum. So a file's unit of flux does not matter, and its
//! ionising flux, which is seldom to be trusted, is not used.

mod atmosphere;
mod broadening;
mod continuum;
mod library;
mod lines;

pub(crate) use broadening::Broadening;
pub(crate) use library::bracket;
pub(crate) use lines::{GaussianLine, Residual, StellarLines};
