//! Spectra from files and tables.

use std::io::Read;
use std::path::Path;

use polars::prelude::DataFrame;

use super::columns::{ERROR, EXPOSURE, FLAGS, FLUX, INVERSE_VARIANCE, WAVELENGTH, find_column};
use super::counts::zero_counts;
use super::merging::{in_orders, match_flux, merged};
use super::spectrum::{Observed, ObservedPixel, WavelengthScale, looks_normalised};
use crate::error::{Error, Result, guarded};
use crate::formats::computed_spectrum;
use crate::tables::text::{NumberTable, decode};
use crate::tables::{Table, is_parquet};
use crate::units::convert;

/// The largest file of a spectrum, also once it is unpacked.
const MAX_BYTES: u64 = 1_000_000_000;

/// What a file holds: its orders or exposures, each in ascending order of wavelength.
pub(super) struct ObservedColumns {
    pub orders: Vec<Vec<ObservedPixel>>,
    /// The orders at which a later exposure starts.
    pub exposures: Vec<usize>,
    pub unit: String,
    pub scale: WavelengthScale,
    pub notes: Vec<String>,
}

/// The size in Å of a unit of wavelength. No unit means Å.
pub(crate) fn angstroms_in(unit: Option<&str>) -> Result<f64> {
    let Some(unit) = unit.map(str::trim).filter(|unit| !unit.is_empty()) else { return Ok(1.0) };
    convert(unit, "A")
        .ok_or_else(|| input_error!("the wavelengths are in \"{unit}\"; give them in A, nm or um"))
}

/// What a name such as `WAVE_AIR`, or a FITS keyword such as `AWAV`, says of air and vacuum.
pub(super) fn scale_named(name: &str) -> WavelengthScale {
    let name = name.to_lowercase();
    match () {
        () if ["air", "awav", "obs.atmos"].iter().any(|word| name.contains(word)) => WavelengthScale::Air,
        () if name.contains("vac") => WavelengthScale::Vacuum,
        () => WavelengthScale::Unstated,
    }
}

fn of_numbers(table: &NumberTable) -> Result<ObservedColumns> {
    let headless = table.is_headerless() && table.names.len() >= 2;
    let first = |names: &[&str]| find_column(&table.names, names);
    let (wavelength, flux, error) = match headless {
        true => {
            (0, 1, table.columns.get(2).filter(|third| !third.iter().any(|value| *value < 0.0)).map(|_| 2))
        }
        false => {
            // A column of a more preferred name settles what would otherwise be ambiguous.
            let required =
                |names: &[&str]| table.require(&names[..8]).or_else(|fault| first(&names[8..]).ok_or(fault));
            (required(WAVELENGTH)?, required(FLUX)?, first(ERROR))
        }
    };
    let size = angstroms_in(table.units[wavelength].as_deref())?;
    let fluxes = &table.columns[flux];
    if !fluxes.iter().any(|flux| flux.is_finite()) {
        table.values(flux)?;
    }
    let (inverse, flags, exposure) = (first(INVERSE_VARIANCE), first(FLAGS), first(EXPOSURE));
    let mut pixels = Vec::with_capacity(fluxes.len());
    for (row, at) in table.values(wavelength)?.iter().enumerate() {
        let value = |column: Option<usize>| column.map(|column| table.columns[column][row]);
        let error = value(error).or(value(inverse).map(|inverse| inverse.sqrt().recip()));
        let flux = if value(exposure) == Some(0.0) { f64::NAN } else { fluxes[row] };
        let masked = value(flags).is_some_and(|flag| flag.abs() > 0.0);
        pixels.push(ObservedPixel::new(size * at, flux, error, masked));
    }
    let is_text = |column: &usize| table.columns[*column].iter().all(|value| value.is_nan());
    let ignored =
        |column: usize| format!("the column {} holds no numbers, and is ignored", table.names[column]);

    Ok(ObservedColumns {
        orders: in_orders(pixels),
        exposures: Vec::new(),
        unit: table.units[flux].clone().unwrap_or_default(),
        scale: scale_named(&table.names[wavelength]),
        notes: [error, flags].into_iter().flatten().filter(is_text).map(ignored).collect(),
    })
}

fn of_text(text: &str) -> Result<ObservedColumns> {
    match computed_spectrum(text)? {
        Some(table) => Ok(ObservedColumns { scale: WavelengthScale::Vacuum, ..of_numbers(&table)? }),
        None => of_numbers(&NumberTable::parse(text)?),
    }
}

fn unpacked(path: &Path) -> Result<Vec<u8>> {
    let all = |source: &mut dyn Read| {
        let mut bytes = Vec::new();
        source.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(|cause| Error::io("read", path, cause))?;
        if bytes.len() as u64 > MAX_BYTES {
            let limit = format!("a spectrum may have {MAX_BYTES} bytes; cut out the part that you need");
            return Err(Error::limit(limit).at(path.display()));
        }
        Ok(bytes)
    };
    let bytes = all(&mut std::fs::File::open(path).map_err(|cause| Error::io("read", path, cause))?)?;
    if bytes.starts_with(&[0x1f, 0x8b]) {
        all(&mut flate2::read::MultiGzDecoder::new(&bytes[..]))
    } else {
        Ok(bytes)
    }
}

impl ObservedColumns {
    fn read(path: &Path) -> Result<Self> {
        let contents = if is_parquet(path) {
            of_numbers(&NumberTable::of(&Table::load(path)?)?)
        } else {
            let bytes = unpacked(path)?;
            guarded(|| match bytes.starts_with(b"SIMPLE  =") {
                true => super::fits::contents(&bytes),
                false => of_text(&decode(&bytes)?),
            })
        };
        contents.and_then(Self::checked).map_err(|error| error.at(path.display()))
    }

    /// Finds the gaps, which archives fill with zeros, and the pixels whose error is unusable.
    fn checked(mut self) -> Result<Self> {
        self.orders.iter_mut().for_each(|order| order.retain(|pixel| pixel.wavelength > 0.0));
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
        let mut contents = ObservedColumns::read(path.as_ref())?;
        contents.match_flux();
        Ok(contents.spectrum(name_of(path.as_ref()), &contents.orders))
    }

    /// Each order and exposure of a file on its own, in the file's order.
    pub fn read_orders(path: impl AsRef<Path>) -> Result<Vec<Self>> {
        let (contents, name) = (ObservedColumns::read(path.as_ref())?, name_of(path.as_ref()));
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
