//! The wavelengths of the pixels: their unit, their logarithm, and air or vacuum.

use super::arrays::{NamedArray, SpectrumArrays};
use super::names::{LogarithmBase, WavelengthName, is_of_ispec, letters, position};
use super::spectrum::{UnitOrigin, WavelengthScale, WavelengthUnit, quantile};
use crate::error::Result;
use crate::formats::is_named_air;
use crate::units::{convert, logarithm_of};

/// A logarithm without a base has the one that puts its median here, in Å. For Å and nm, only one can.
const LIKELY_ANGSTROMS: std::ops::Range<f64> = 90.0..30_000.0;

/// The size in Å of a unit of wavelength. No unit means Å.
pub(crate) fn angstroms_in(unit: Option<&str>) -> Result<f64> {
    let Some(unit) = unit.map(str::trim).filter(|unit| !unit.is_empty()) else { return Ok(1.0) };
    convert(unit, "A")
        .ok_or_else(|| input_error!("the wavelengths are in \"{unit}\"; give them in A, nm or um"))
}

pub(super) fn scale_named(name: &str) -> WavelengthScale {
    match is_named_air(name) {
        Some(true) => WavelengthScale::Air,
        Some(false) => WavelengthScale::Vacuum,
        None => WavelengthScale::Unstated,
    }
}

/// The first of these statements that tells air from vacuum.
pub(super) fn first_stated(scales: &[WavelengthScale]) -> WavelengthScale {
    scales.iter().copied().find(|scale| *scale != WavelengthScale::Unstated).unwrap_or_default()
}

/// The wavelengths of a spectrum, and what is known of how the file gave them.
pub(super) struct PixelWavelengths {
    /// One for each flux, in Å. They are not yet converted from air.
    pub values: Vec<f64>,
    pub unit: WavelengthUnit,
    pub scale: WavelengthScale,
}

/// The function that undoes the logarithm of `values`, which is that of a wavelength in units of `size` Å.
fn exponential(base: LogarithmBase, name: &str, values: &[f64], size: f64) -> Result<fn(f64) -> f64> {
    let [of_ten, natural]: [fn(f64) -> f64; 2] = [|value| 10f64.powf(value), f64::exp];
    let median = quantile(values.iter().copied(), 0.5);
    let is_likely = [of_ten, natural].map(|undo| LIKELY_ANGSTROMS.contains(&(size * undo(median))));
    match (base, is_likely) {
        (LogarithmBase::Ten, _) | (LogarithmBase::Unstated, [true, false]) => Ok(of_ten),
        (LogarithmBase::Natural, _) | (LogarithmBase::Unstated, [false, true]) => Ok(natural),
        (LogarithmBase::Unstated, _) => Err(input_error!(
            "\"{name}\" is a logarithm of about {median:.3}, whose base cannot be told; name it log10(wavelength) \
             or ln(wavelength)"
        )),
    }
}

impl SpectrumArrays<'_> {
    /// The wavelengths of `count` pixels from the `starts` of their rows and a step for each, as IUE gives them.
    fn stepped(&self, starts: &[f64], count: usize) -> Option<Vec<f64>> {
        let of_rows = |name: &str| {
            let array = &self.arrays[position(&self.names(), name)?];
            (array.count == starts.len()).then(|| array.numbers().ok())?
        };
        let length = self.facts.row_length.filter(|length| length * starts.len() == count)?;
        // High dispersion starts some way into its arrays.
        let (steps, firsts) = (of_rows("deltaw")?, of_rows("startpix").unwrap_or(vec![1.0; starts.len()]));
        let at = |row: usize, pixel: usize| starts[row] + steps[row] * (pixel as f64 + 1.0 - firsts[row]);
        Some((0..count).map(|index| at(index / length, index % length)).collect())
    }

    /// The wavelengths in `array`, for `count` fluxes.
    pub(super) fn wavelengths(&self, array: &NamedArray, count: usize) -> Result<PixelWavelengths> {
        let (mut logarithm, in_name) =
            WavelengthName::of(&array.name).map_or((None, String::new()), |it| (it.logarithm, it.unit));
        let mut stated = if array.unit.is_empty() { in_name.as_str() } else { &array.unit };
        if let Some(inner) = logarithm_of(stated) {
            (logarithm, stated) = (logarithm.or(Some(LogarithmBase::Unstated)), inner);
        }
        let usual = if is_of_ispec(&array.name) { Some("nm") } else { self.facts.usual_unit };
        let unit = match stated {
            "" => WavelengthUnit { size: angstroms_in(usual)?, origin: UnitOrigin::Assumed },
            _ => WavelengthUnit { size: angstroms_in(Some(stated))?, origin: UnitOrigin::File },
        };

        let mismatch = || input_error!("there are {} wavelengths for {count} fluxes", array.count);
        if array.count > count {
            return Err(mismatch());
        }
        let mut values = array.numbers()?;
        if array.count < count {
            values = self.stepped(&values, count).ok_or_else(mismatch)?;
        }
        let undo = logarithm.map(|base| exponential(base, &array.name, &values, unit.size)).transpose()?;
        values.iter_mut().for_each(|value| *value = unit.size * undo.map_or(*value, |undo| undo(*value)));

        let of_sdss = if letters(&array.name) == "loglam" { "vacuum" } else { "" };
        let [named, described, of_sdss] = [&array.name, &array.description, of_sdss].map(scale_named);
        Ok(PixelWavelengths {
            values,
            unit,
            scale: first_stated(&[named, described, self.facts.scale, of_sdss]),
        })
    }
}
