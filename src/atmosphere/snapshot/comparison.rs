//! The sphere as a control variate.

/// A quantity of the wind, from three values: what rays find `in_wind` and `in_sphere`, and what the spherical solver
/// has `solved`.
///
/// The solved value is lowered by the ratio of the first two, or raised by their difference. So the errors that both
/// have in common cancel, no result is negative, and a sphere that is dark does not dim a wind that is bright.
#[inline]
pub fn corrected(in_wind: f64, in_sphere: f64, solved: f64) -> f64 {
    if in_wind < in_sphere { solved * in_wind / in_sphere } else { solved + (in_wind - in_sphere) }
}
