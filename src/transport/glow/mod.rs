//! The wind's own light, aimed at the window.
//!
//! A window may hold 10⁻¹⁴ of the luminosity, so no packet would find it by chance.

mod feeding;
mod survey;
mod thermal;

pub(super) use feeding::{Feeder, Feeding, Nursery};
pub(crate) use survey::Omitted;
pub(super) use thermal::Thermal;
