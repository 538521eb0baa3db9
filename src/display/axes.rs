//! Axes of wavelength, and of the light along them.

use super::Panel;
use super::notation::{Extent, figure};
use crate::output::RUN_FILE;
use crate::results::doppler_velocity;
use crate::tables::{Table, brief_number};
use crate::units::Length;

/// A continuum that varies by more than this factor is drawn on a logarithmic axis.
pub(super) const STEEP: f64 = 30.0;

/// A value of `[spectrum]` in the run file of a table.
fn window_key<'a>(table: &'a Table, key: &str) -> Option<&'a str> {
    let lines = table.metadata(RUN_FILE)?.lines().skip_while(|line| *line != "[spectrum]").skip(1);
    let mut section = lines.take_while(|line| !line.starts_with('['));
    section.find_map(|line| Some(line.strip_prefix(key)?.strip_prefix(" = ")?.trim_matches('"')))
}

/// The ends in Å of the window of a table's run, if that is one bin.
pub(super) fn only_bin(table: &Table) -> Option<Vec<f64>> {
    let end = |key| Some(window_key(table, key)?.parse::<Length>().ok()?.angstroms());
    (window_key(table, "bins")? == "1").then_some(vec![end("min")?, end("max")?])
}

/// The unit in which wavelengths are shown. Tables hold them in Å.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct WavelengthUnit {
    pub symbol: &'static str,
    angstroms: f64,
}

impl WavelengthUnit {
    pub const ANGSTROM: Self = Self { symbol: "Å", angstroms: 1.0 };
    pub const MICRON: Self = Self { symbol: "µm", angstroms: 1e4 };

    /// The unit that the start of the window has in the run file of a table, or else Å.
    pub fn of(table: &Table) -> Self {
        window_key(table, "min").and_then(|start| start.parse().ok()).map_or(Self::ANGSTROM, Self::of_length)
    }

    pub fn of_length(length: Length) -> Self {
        let (symbol, angstroms) = match length.to_string().rsplit(' ').next() {
            Some("nm") => ("nm", 10.0),
            Some("um") => return Self::MICRON,
            Some("cm") => ("cm", 1e8),
            Some("m") => ("m", 1e10),
            _ => return Self::ANGSTROM,
        };
        Self { symbol, angstroms }
    }

    /// A wavelength in Å, in this unit.
    pub fn value(self, wavelength: f64) -> f64 {
        wavelength / self.angstroms
    }

    /// The same to six digits, with the unit.
    pub fn amount(self, wavelength: f64) -> String {
        format!("{} {}", figure(self.value(wavelength), 6), self.symbol)
    }

    pub fn range(self, min: f64, max: f64) -> String {
        format!("{} to {}", figure(self.value(min), 6), self.amount(max))
    }
}

/// An axis of wavelength, or of velocity from a wavelength at `rest`.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct SpectralAxis {
    pub unit: WavelengthUnit,
    pub rest: Option<f64>,
}

impl SpectralAxis {
    pub fn of(table: &Table) -> Self {
        Self { unit: WavelengthUnit::of(table), rest: table.rest_wavelength() }
    }

    pub fn title(self) -> String {
        let symbol = self.unit.symbol;
        self.rest.map_or(format!("Vacuum wavelength ({symbol})"), |rest| {
            format!("Velocity from {} {symbol} (km/s)", brief_number(self.unit.value(rest)))
        })
    }

    /// Where a wavelength in Å lies.
    pub fn position(self, wavelength: f64) -> f64 {
        self.rest.map_or(self.unit.value(wavelength), |rest| doppler_velocity(wavelength, rest))
    }

    pub fn positions(self, wavelengths: &[f64]) -> Vec<f64> {
        wavelengths.iter().map(|&at| self.position(at)).collect()
    }
}

/// The title of an axis of wavelength in Å, or of velocity from `rest`.
pub(super) fn spectral_title(rest: Option<f64>) -> String {
    SpectralAxis { unit: WavelengthUnit::ANGSTROM, rest }.title()
}

/// Makes an axis of wavelengths logarithmic if it spans more than a factor of 5.
pub(super) fn fitted_to(panel: Panel, edges: &[f64]) -> Panel {
    match *edges {
        [first, .., last] if first > 0.0 && last > 5.0 * first => panel.log_x(),
        _ => panel,
    }
}

/// The greatest value of a continuum over its least. It is infinite if the continuum vanishes somewhere.
pub(super) fn contrast(continuum: &[f64]) -> f64 {
    let extent = Extent::of(continuum.iter().copied()).filter(|extent| extent.high > 0.0);
    extent.map_or(1.0, |extent| extent.high / extent.low)
}

/// Makes an axis of `light` logarithmic if the star's `continuum` is steep.
///
/// Black troughs and the star's Wien tail fall without limit, so they may run off the bottom.
pub(super) fn fitted_to_light(panel: Panel, continuum: &[f64], light: &[f64]) -> Panel {
    if contrast(continuum) <= STEEP {
        return panel;
    }
    let peak = continuum.iter().chain(light).copied().fold(0.0, f64::max);
    let at_red_end = continuum.last().copied().unwrap_or(peak);
    panel.log_y().y_floor((0.1 * at_red_end).clamp(1e-40 * peak, 1e-4 * peak))
}
