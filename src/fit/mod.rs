//! Fits of a simulation to an observed spectrum.
//!
//! The transport is exact but noisy, and too slow to call thousands of times. So the optimiser works
//! on a `Surrogate`: a fast and smooth approximation where there is one, plus what the transport
//! adds to that near the current point. `descent` moves the point until the two agree.

mod algebra;
mod band;
mod descent;
mod fitter;
mod outcome;
mod parameter;
mod posterior;
mod problem;
mod progress;
mod report;
mod sei;
mod spectrum_cache;
mod surrogate;
mod uncertainty;

pub use fitter::Fitter;
pub use outcome::Fit;
pub(crate) use spectrum_cache::CHECKPOINT;
