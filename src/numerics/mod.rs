//! Numerical methods that know nothing of the physics.

mod cdf;

pub(crate) use cdf::Cdf;
