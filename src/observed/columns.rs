//! The names that archives and people give to the columns of a spectrum, the preferred ones first.
//!
//! Case, blanks, underscores and hyphens do not count.

use crate::tables::text::plain_name;

/// The index among `columns` of the first of `names` that is there.
pub(super) fn find_column(columns: &[String], names: &[&str]) -> Option<usize> {
    names.iter().find_map(|name| columns.iter().position(|own| plain_name(own) == plain_name(name)))
}

pub(super) const WAVELENGTH: &[&str] = &[
    "wavelength",
    "wave",
    "lambda",
    "wl",
    "wvl",
    "λ",
    "wave_vac",
    "vacuum_wavelength",
    "wave_air",
    "air_wavelength",
    "awav",
];
pub(super) const FLUX: &[&str] = &[
    "flux",
    "luminosity",
    "normalised_flux",
    "normalized_flux",
    "norm_flux",
    "f_lambda",
    "flam",
    "intensity",
    "flux_norm",
    "sci_norm",
    "flux_reduced",
    "observed",
];
pub(super) const ERROR: &[&str] = &[
    "error",
    "err",
    "sigma",
    "flux_error",
    "flux_err",
    "err_flux",
    "e_flux",
    "uncertainty",
    "luminosity_error",
    "err_norm",
    "err_reduced",
    "observed_error",
    "noise",
];
pub(super) const INVERSE_VARIANCE: &[&str] = &["ivar"];
/// A pixel is bad where one of these is not 0.
pub(super) const FLAGS: &[&str] = &["masked", "dq", "quality", "qual", "flag"];
/// A pixel is a gap where one of these is 0.
pub(super) const EXPOSURE: &[&str] = &["npts", "dq_wgt", "eff_exptime"];
