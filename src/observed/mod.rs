//! Spectra of real stars: text and FITS as archives give them, and what prepares them for a fit.

mod columns;
mod counts;
mod fits;
mod interstellar;
mod merging;
mod reading;
mod spectrum;
mod tools;

pub(crate) use counts::{VarianceLaw, variance_laws};
pub(crate) use interstellar::{check_column, lyman_alpha};
pub(crate) use reading::angstroms_in;
pub use spectrum::Observed;
pub(crate) use spectrum::{ObservedPixel, quantile};
pub(crate) use tools::{doppler_factor, range_of};
