//! The formal integral along rays (Lucy 1999b), for spectra, observers and images: I_ν = I*_ν e^−τ + ∫ S_ν
//! e^−t dt, with the star's intensity I*, the source function S and the optical depth t from the observer.
//!
//! Rays carry starlight and thermal emission, which they evaluate in the model's own cells. In a smooth
//! spherical wind they also carry scattered radiation, from source functions that packets leave on radial
//! shells. In any other wind they trace back the first scatterings by electrons, and all other scattered
//! radiation comes from the packets themselves.
//!
//! Every batch has packets and rays of its own, so the scatter of the batches is the noise of both.
//!
//! Intensities here are 4πR*² νI_ν over the transport's unit, so that one times an area in R*² and a step
//! in ln λ is an energy of the tallies.

mod broad;
mod closed_form;
mod crossings;
mod electrons;
mod gas;
mod image;
mod intensities;
mod line_choice;
mod lines;
mod mesh;
mod method;
mod plan;
mod ray;
mod scattering;
mod sky;
mod solver;
mod sources;
mod tracking;
mod wavelengths;

pub use method::Method;
pub(crate) use plan::Integral;
pub(crate) use solver::IntegralPass;
