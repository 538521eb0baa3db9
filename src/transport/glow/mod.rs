//! The wind's own light, aimed at the window.
//!
//! A window may hold 10⁻¹⁴ of the luminosity, so no packet would find it by chance.

mod classes;
mod escape_paths;
mod feeding;
mod missing;
mod surface_layers;
mod survey;
mod thermal;

pub(super) use feeding::{Feeder, Feeding, Nursery};
pub(crate) use missing::Omitted;
pub(super) use thermal::Thermal;
