//! Numerical methods that know nothing of the physics.

pub(crate) mod algebra;
mod anderson;
mod cdf;
mod interpolation;
pub(crate) mod parallel;
mod processes;
pub(crate) mod simd;

pub(crate) use anderson::Anderson;
pub(crate) use cdf::Cdf;
pub(crate) use interpolation::interpolate;
pub(crate) use processes::Processes;

/// `count` values from one end to the other, in equal steps of the logarithm.
pub(crate) fn log_steps([first, last]: [f64; 2], count: usize) -> Vec<f64> {
    (0..count).map(|step| first * (last / first).powf(step as f64 / (count - 1) as f64)).collect()
}

/// A point of the Kronecker sequence with these `strides`. Irrational ones fill the unit cube evenly.
pub(crate) fn kronecker_point(index: usize, strides: [f64; 3]) -> [f64; 3] {
    strides.map(|stride| ((index as f64 + 0.5) * stride).fract())
}

/// A stable sort in ascending order of a number. All callers share the compiled code that sorts the keys.
pub(crate) fn sort_by_number<T>(items: &mut [T], number: impl Fn(&T) -> f64) {
    items.sort_by_cached_key(|item| {
        // These integers are in the order of `f64::total_cmp`.
        let bits = number(item).to_bits().cast_signed();
        if bits < 0 { bits ^ i64::MAX } else { bits }
    });
}
