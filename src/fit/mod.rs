//! Fits the parameters of a wind to an observed spectrum, by least χ². Counts get their errors from the model,
//! which gives the maximum of Poisson's likelihood.
//!
//! The transport is accurate but noisy, and too slow to call thousands of times. So the optimiser works
//! on a `Surrogate`: a low-fidelity model (SEI) where one applies, plus a zeroth- and a first-order
//! correction that match it to the transport near the current point. `descent` moves that point until
//! the two agree. A point has one coordinate from 0 to 1 for each free parameter.

mod atmospheres;
mod band;
mod comparison;
mod correlation;
mod descent;
mod fitter;
mod mixing;
mod outcome;
mod parameter;
mod posterior;
mod problem;
mod progress;
mod report;
mod sei;
mod selection;
mod spectrum_cache;
mod surrogate;
mod trials;
mod uncertainty;
mod warnings;

pub use fitter::Fitter;
pub use outcome::Fit;
