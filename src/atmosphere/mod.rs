//! A spherical model atmosphere with its wind, solved without packets: `photosphere = "hydrostatic"`.
//!
//! `solver` repeats an `iteration`, which takes the unknowns (`state`) to a `structure` with its `layer`s, solves the
//! `transfer` in the continuum, the `blanketing` and the `lines`, and corrects the `rates` and the `temperature`.
//! `spectrum` then integrates the result, with the profiles of `stark`. The atoms and their rates are those of `plasma`.
//!
//! Any wind but a β law gives the solver its `mean_flow`, and `snapshot` then solves its own cells.

mod acceleration;
#[cfg(test)]
mod against_packets;
mod atoms;
mod blanketing;
mod first_guess;
mod iteration;
mod layer;
mod lines;
mod mean_flow;
mod parameters;
mod rates;
mod snapshot;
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
pub(crate) use mean_flow::MeanFlow;
pub(crate) use parameters::{PHOTOSPHERIC_DEPTH, SteadyWind, StellarParameters, junction};
pub(crate) use snapshot::{RayPlan, STRUCTURE_ERROR, SeenSpectrum, SnapshotSpectra, SolvedSnapshot};
pub(crate) use solver::{AtmosphereChange, Convergence, ModelAtmosphere, Start};
pub(crate) use spectrum::emergent::{AtmosphereSpectrum, LINE_ERROR, SpectrumRequest, ULTRAVIOLET};
pub(crate) use spectrum::line_list::LineChoice;
pub(crate) use structure::GREATEST_EDDINGTON_RATIO;
