//! Spectra of real stars: text and FITS as archives give them, and what prepares them for a fit.
//!
//! The readers, `fits` and `text`, only give `arrays` with names. `interpretation` makes pixels of them, by the
//! same rules for every format.

mod arrays;
mod counts;
mod fits;
mod interpretation;
mod interstellar;
mod merging;
mod names;
mod quality;
mod reading;
mod spectrum;
mod text;
mod tools;
mod wavelengths;

pub(crate) use counts::{VarianceLaw, variance_laws};
pub(crate) use interstellar::{check_column, lyman_alpha};
pub use spectrum::Observed;
pub(crate) use spectrum::{ObservedPixel, quantile};
pub(crate) use tools::{doppler_factor, range_of};
pub(crate) use wavelengths::angstroms_in;
