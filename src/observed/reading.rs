//! Spectra from files and tables.

use std::path::Path;

use polars::prelude::DataFrame;

use super::counts::zero_counts;
use super::fits::of_fits;
use super::interpretation::ObservedOrders;
use super::merging::{match_flux, merged};
use super::spectrum::{Observed, ObservedPixel, WavelengthScale, looks_normalised};
use super::text::{of_numbers, of_text};
use crate::error::{Result, guarded};
use crate::tables::text::{NumberTable, decode};
use crate::tables::{Table, is_parquet, unpacked_bytes};

/// The largest file of a spectrum.
const MAX_BYTES: u64 = 1_000_000_000;

impl ObservedOrders {
    fn read(path: &Path) -> Result<Self> {
        let contents = if is_parquet(path) {
            of_numbers(&NumberTable::of(&Table::load(path)?)?)
        } else {
            if path.metadata().is_ok_and(|file| file.len() > MAX_BYTES) {
                let limit =
                    limit_error!("a spectrum may have {MAX_BYTES} bytes; cut out the part that you need");
                return Err(limit.at(path.display()));
            }
            let bytes = unpacked_bytes(path)?;
            guarded(|| match bytes.starts_with(b"SIMPLE  =") {
                true => of_fits(&bytes),
                false => of_text(&decode(&bytes)?),
            })
        };
        contents.and_then(Self::checked).map_err(|error| error.at(path.display()))
    }

    /// Finds the gaps, which archives fill with zeros, and the pixels whose error is unusable.
    fn checked(mut self) -> Result<Self> {
        let has_errors = self.orders.iter().flatten().any(|pixel| pixel.error > 0.0);
        let is_normalised = self.is_normalised();
        let zeros: Vec<bool> = self.orders.iter().flat_map(|order| zero_counts(order)).collect();
        for (pixel, is_zero_count) in self.orders.iter_mut().flatten().zip(zeros) {
            let lacks_error = !(is_zero_count || pixel.error > 0.0 && pixel.error.is_finite());
            if !pixel.flux.is_finite() || pixel.flux == 0.0 && lacks_error && (has_errors || !is_normalised) {
                pixel.flux = f64::NAN;
            }
            pixel.masked |= has_errors && lacks_error && pixel.flux.is_finite();
        }
        if !self.orders.iter().flatten().any(ObservedPixel::is_good) {
            bail!("it has no positive flux that is not flagged, at a wavelength above 0");
        }
        Ok(self)
    }

    fn match_flux(&mut self) {
        let ends: Vec<usize> = self.exposures.iter().copied().chain([self.orders.len()]).collect();
        for (number, range) in (2..).zip(ends.windows(2)) {
            let (earlier, later) = self.orders[..range[1]].split_at_mut(range[0]);
            if let Some(factor) = match_flux(&earlier[..ends[0]], later) {
                self.notes.push(format!(
                    "exposure {number} is multiplied by {factor:.2}, to the flux of the first"
                ));
            }
        }
    }

    fn is_normalised(&self) -> bool {
        looks_normalised(self.orders.iter().flatten().map(|pixel| pixel.flux), &self.unit)
    }

    fn spectrum(&self, name: String, orders: &[Vec<ObservedPixel>]) -> Observed {
        let observed = Observed {
            pixels: merged(orders),
            name,
            unit: self.unit.clone(),
            is_normalised: self.is_normalised(),
            scale: if self.scale == WavelengthScale::Air { WavelengthScale::Unstated } else { self.scale },
            redshift: 1.0,
            wavelength_unit: self.wavelength_unit,
            notes: self.notes.clone(),
        };
        if self.scale == WavelengthScale::Air { observed.in_air() } else { observed }
    }
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

impl Observed {
    /// Reads a FITS file, or a text or Parquet table. Orders and exposures are merged.
    ///
    /// The format is recognised from the content, and FITS and text may be gzipped.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let mut contents = ObservedOrders::read(path.as_ref())?;
        contents.match_flux();
        Ok(contents.spectrum(name_of(path.as_ref()), &contents.orders))
    }

    /// Each order and exposure of a file on its own, in the file's order.
    pub fn read_orders(path: impl AsRef<Path>) -> Result<Vec<Self>> {
        let (contents, name) = (ObservedOrders::read(path.as_ref())?, name_of(path.as_ref()));
        let orders = contents.orders.chunks(1).filter(|order| !order[0].is_empty()).enumerate();
        Ok(orders.map(|(index, order)| contents.spectrum(format!("{name}, part {index}"), order)).collect())
    }

    /// A spectrum from the columns `wavelength` (Å), `flux` and, if there is one, `error`.
    pub fn from_frame(frame: &DataFrame) -> Result<Self> {
        Self::from_table(&Table::from_frame(frame)?)
    }

    pub(crate) fn from_table(table: &Table) -> Result<Self> {
        let contents = of_numbers(&NumberTable::of(table)?)?.checked()?;
        Ok(contents.spectrum("observed".into(), &contents.orders))
    }
}
