//! Numerical methods that know nothing of the physics.

mod cdf;

pub(crate) use cdf::Cdf;

/// A point of the Kronecker sequence with these `strides`. Irrational ones fill the unit cube evenly.
pub(crate) fn kronecker_point(index: usize, strides: [f64; 3]) -> [f64; 3] {
    strides.map(|stride| ((index as f64 + 0.5) * stride).fract())
}
