//! The `[fit]` section of a run file. A plain run ignores it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::units::{Length, Speed};

/// λ over the FWHM of the spectrograph's line-spread function.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged, expecting = "give a number such as 1250, or a list with one for each of fit.ranges")]
pub(crate) enum ResolvingPower {
    Everywhere(f64),
    ByRange(Vec<f64>),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct FitSettings {
    pub observed: Option<PathBuf>,
    pub wavelength_unit: Option<String>,
    pub air: Option<bool>,
    pub radial_velocity: Option<Speed>,
    pub resolving_power: Option<ResolvingPower>,
    pub ranges: Option<Vec<[Length; 2]>>,
    pub masks: Vec<[Length; 2]>,
    /// The speeds of the clouds whose lines are masked.
    pub interstellar: Vec<Speed>,
    pub interstellar_width: Option<Speed>,
    pub hydrogen_column: Option<f64>,
    pub hydrogen_velocity: Option<Speed>,
    pub bin_width: Option<Length>,
    pub continuum_terms: Option<usize>,
    pub samples: usize,
    /// Where solved model atmospheres are kept for later fits.
    pub model_folder: Option<PathBuf>,
    /// Bounds by key. Keys without quotes arrive as nested tables.
    pub free: toml::Table,
}
