//! A spherical model atmosphere with its wind, solved without packets: `photosphere = "hydrostatic"`.
//!
//! `solver` repeats an `iteration`, which takes the unknowns (`state`) to a `structure` with its `layer`s, solves the
//! `transfer` in the continuum, the `blanketing` and the `lines`, and corrects the `rates` and the `temperature`.
//! `spectrum` then integrates the result, with the profiles of `stark`. The atoms and their rates are those of `plasma`.

#[cfg(test)]
mod against_packets;
mod atoms;
mod blanketing;
mod first_guess;
mod iteration;
mod layer;
mod lines;
mod parameters;
mod rates;
mod solver;
mod spectrum;
mod stark;
mod state;
mod structure;
mod temperature;
#[cfg(test)]
mod tests;
mod transfer;

pub(crate) use atoms::AtmosphereAtoms;
pub(crate) use first_guess::{FirstGuess, ModelKey};
pub(crate) use parameters::{PHOTOSPHERIC_DEPTH, StellarParameters};
pub(crate) use solver::{Convergence, ModelAtmosphere, Start};
pub(crate) use spectrum::emergent::{AtmosphereSpectrum, LINE_ERROR, ULTRAVIOLET};
pub(crate) use spectrum::line_list::LineChoice;
pub(crate) use structure::GREATEST_EDDINGTON_RATIO;
