//! What a reader finds in a file: arrays with names, and what the header says of them.

use super::spectrum::WavelengthScale;
use crate::error::{Error, Result};

/// A column of a table, an image, or a band of a cube. It is decoded only if it is used.
pub(super) struct NamedArray<'a> {
    pub name: String,
    /// Empty if the file states none.
    pub unit: String,
    /// What else the header calls it, such as its UCD.
    pub description: String,
    /// The number of values.
    pub count: usize,
    /// In text, Parquet and frames, what is wrong with the first field that is not plainly a number.
    pub fault: Option<Error>,
    /// Gives the values, with NaN for those that are undefined.
    pub decode: Box<dyn Fn() -> Result<Vec<f64>> + 'a>,
}

impl<'a> NamedArray<'a> {
    pub fn new(name: &str, unit: &str, count: usize, decode: Box<dyn Fn() -> Result<Vec<f64>> + 'a>) -> Self {
        Self { name: name.into(), unit: unit.into(), description: String::new(), count, fault: None, decode }
    }

    /// The values, unless none is a number, or text such as `1,500` leaves them in doubt.
    pub fn numbers(&self) -> Result<Vec<f64>> {
        let values = (self.decode)()?;
        let finite = values.iter().filter(|value| value.is_finite()).count();
        match &self.fault {
            Some(fault) if finite == 0 || finite == values.len() => Err(fault.clone()),
            _ => Ok(values),
        }
    }
}

/// What a header, or the convention of a format, says beyond the names.
#[derive(Default)]
pub(super) struct HeaderFacts {
    /// Air or vacuum, for wavelengths whose own name does not tell.
    pub scale: WavelengthScale,
    /// The unit of wavelengths that state none, if it is not Å.
    pub usual_unit: Option<&'static str>,
    /// The unit of fluxes that state none.
    pub flux_unit: String,
    /// The bits of a flag that make its pixel bad, if not all do.
    pub serious_flags: Option<i64>,
    /// Whether the quality is the fraction of the exposure that was good, and not a flag.
    pub quality_is_fraction: bool,
    /// The length of an order, if the arrays have a row for each.
    pub row_length: Option<usize>,
    /// The row to read, if the others are not to be merged with it.
    pub only_row: Option<usize>,
}

/// The arrays that may make one spectrum.
#[derive(Default)]
pub(super) struct SpectrumArrays<'a> {
    pub arrays: Vec<NamedArray<'a>>,
    pub facts: HeaderFacts,
    /// What the reader had to assume or leave out.
    pub notes: Vec<String>,
}

impl SpectrumArrays<'_> {
    pub fn names(&self) -> Vec<&str> {
        self.arrays.iter().map(|array| array.name.as_str()).collect()
    }
}
