//! Makes pixels of the arrays that a reader has found.

use super::arrays::SpectrumArrays;
use super::merging::in_orders;
use super::names::{find_flux, find_wavelength};
use super::spectrum::{ObservedPixel, WavelengthScale, WavelengthUnit};
use crate::error::Result;
use crate::machine::check_memory;

/// The memory that a pixel takes while its spectrum is read and merged, in bytes.
const PIXEL_BYTES: f64 = 200.0;

/// What a file holds: its orders or exposures, each in ascending order of wavelength.
pub(super) struct ObservedOrders {
    pub orders: Vec<Vec<ObservedPixel>>,
    /// The orders at which a later exposure starts.
    pub exposures: Vec<usize>,
    /// That of the flux.
    pub unit: String,
    pub wavelength_unit: WavelengthUnit,
    pub scale: WavelengthScale,
    pub notes: Vec<String>,
}

impl SpectrumArrays<'_> {
    /// The spectrum, if there are both wavelengths and fluxes.
    pub(super) fn interpret(&self) -> Result<Option<ObservedOrders>> {
        let names = self.names();
        let (Some(wavelength), Some(flux)) = (find_wavelength(&names)?, find_flux(&names)?) else {
            return Ok(None);
        };
        let (wavelength, flux) = (&self.arrays[wavelength], &self.arrays[flux]);
        let (count, mut notes) = (flux.count, self.notes.clone());
        let what = format!("a spectrum of {count} pixels");
        check_memory(PIXEL_BYTES * count as f64, &what, "cut out the part that you need")?;

        let wavelengths = self.wavelengths(wavelength, count)?;
        let mut fluxes = flux.numbers()?;
        self.blank_unexposed(&mut fluxes);
        let unit = if flux.unit.is_empty() { &self.facts.flux_unit } else { &flux.unit };
        let errors = self.errors(flux, unit, &mut notes);
        let error_name = errors.as_ref().map_or("", |(array, _)| &array.name);
        let masked = self.masked(&[&flux.name, &wavelength.name, error_name], count, &mut notes);

        let pixel = |index: usize| {
            let error = errors.as_ref().map(|(_, errors)| errors[index]);
            ObservedPixel::new(wavelengths.values[index], fluxes[index], error, masked[index])
        };
        let (length, mut orders) = (self.facts.row_length.unwrap_or(count).max(1), Vec::new());
        for row in (0..count / length).filter(|row| self.facts.only_row.is_none_or(|only| only == *row)) {
            let mut pixels: Vec<ObservedPixel> = (row * length..(row + 1) * length).map(pixel).collect();
            if let Some(fault) = &wavelength.fault
                && pixels.iter().any(|pixel| pixel.is_good() && !pixel.wavelength.is_finite())
            {
                return Err(fault.clone());
            }
            // Archives pad their arrays with wavelengths of 0 or NaN.
            pixels.retain(|pixel| pixel.wavelength.is_normal() && pixel.wavelength > 0.0);
            orders.extend(in_orders(pixels));
        }
        Ok(Some(ObservedOrders {
            orders,
            exposures: Vec::new(),
            unit: unit.clone(),
            wavelength_unit: wavelengths.unit,
            scale: wavelengths.scale,
            notes,
        }))
    }
}
