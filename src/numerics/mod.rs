//! Numerical methods that know nothing of the physics.

mod cdf;
mod interpolation;

pub(crate) use cdf::Cdf;
pub(crate) use interpolation::interpolate;
