//! The formal integral along rays (Lucy 1999), for spectra, observers and images. No I/O.
//!
//! Rays carry starlight and thermal emission, which they evaluate in the model's own cells. In a
//! smooth spherical wind they also carry scattered light, from source functions that packets leave
//! on radial shells. In any other wind they trace back the first scatterings by electrons, and all
//! other scattered light comes from the packets themselves.
//!
//! Every batch has packets and rays of its own, so the scatter of the batches is the noise of both.
//!
//! Intensities here are 4πR*² νI_ν over the experiment's unit, so that one times an area in R*² and
//! a step in ln λ is an energy of the tallies.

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
