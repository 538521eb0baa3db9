//! Spectra in FITS files: which of their tables and images are read.

mod header;
mod image;
mod table;

use header::{FitsUnit, headers};

use super::interpretation::ObservedOrders;
use super::names::{WavelengthName, is_quality};
use crate::error::{Error, Result};

/// The most names that a message lists.
const LISTED: usize = 40;

/// The spectra of all tables that are named like the first to hold one. `names` gets their columns.
fn of_tables(units: &[FitsUnit], names: &mut Vec<String>) -> Result<Option<ObservedOrders>> {
    let beside: Vec<&FitsUnit> = units.iter().filter(|unit| is_quality(unit.name())).collect();
    let mut found = None::<(ObservedOrders, &str)>;
    for &unit in units {
        let Some(mut arrays) = table::columns(unit)? else { continue };
        names.extend(arrays.names().into_iter().map(String::from));
        arrays.arrays.extend(beside.iter().filter(|it| unit.goes_with(it)).map(|it| image::array_of(**it)));
        let Some(more) = arrays.interpret()? else { continue };
        let Some((all, name)) = &mut found else {
            found = Some((more, unit.name()));
            continue;
        };
        let mut notes = more.notes;
        if *name == unit.name() && all.unit == more.unit {
            all.exposures.push(all.orders.len());
            all.orders.extend(more.orders);
        } else {
            notes = vec![format!("the spectrum in extension {} is left out", unit.name())];
        }
        notes.retain(|note| !all.notes.contains(note));
        all.notes.extend(notes);
    }
    Ok(found.map(|(all, _)| all))
}

/// The spectrum of the first image that is not named as an error, a mask or the wavelengths.
fn of_images(units: &[FitsUnit]) -> Result<Option<ObservedOrders>> {
    let is_beside = |name: &str| is_quality(name) || WavelengthName::of(name).is_some();
    let images = units.iter().filter_map(|unit| Some((*unit, unit.shape()?)));
    let Some((image, shape)) = images.min_by_key(|(unit, _)| is_beside(unit.name())) else { return Ok(None) };
    image::arrays(image, shape, units)?.interpret()
}

/// The spectrum in the tables of a file, or else in its images.
pub(super) fn of_fits(bytes: &[u8]) -> Result<ObservedOrders> {
    let (hdus, mut names) = (headers(bytes)?, Vec::new());
    let unit = |(index, own)| FitsUnit { bytes, index, own, primary: &hdus[0] };
    let units: Vec<FitsUnit> = hdus.iter().enumerate().map(unit).collect();
    if let Some(spectrum) = of_tables(&units, &mut names)? {
        return Ok(spectrum);
    }
    of_images(&units)?.ok_or_else(|| match names.len() {
        0 => Error::input("the FITS file holds no image, and no binary table with rows"),
        count => input_error!(
            "no table has both a column WAVELENGTH and a column FLUX: the columns are {}",
            names[..count.min(LISTED)].join(", ")
        ),
    })
}
