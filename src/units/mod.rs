//! Quantities with units, physical constants and frames.
//!
//! Units live at the surface. Inside, numbers are plain cgs unless their name says otherwise.

mod air;
pub(crate) mod constants;
mod expression;
pub(crate) mod frames;
mod quantity;

pub(crate) use air::{in_air, in_vacuum};
pub(crate) use expression::{convert, is_unit, logarithm_of};
pub use quantity::{
    Angle, AngularSpeed, Density, Distance, Length, Luminosity, MassLossRate, Speed, Temperature, Units,
};
