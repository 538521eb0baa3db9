//! What the reader of a format is given, and what it gives back.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::path::Path;

use crate::error::{Error, Result};
use crate::mesh::Coordinates;
use crate::tables::text::{NumberTable, decode_in_place};

/// A file, with the text and the table in it, each decoded when it is first asked for.
pub(super) struct Source<'a> {
    pub path: &'a Path,
    pub bytes: &'a [u8],
    text: OnceCell<Result<Cow<'a, str>>>,
    table: OnceCell<Result<NumberTable>>,
}

impl<'a> Source<'a> {
    pub fn new(path: &'a Path, bytes: &'a [u8]) -> Self {
        Self { path, bytes, text: OnceCell::new(), table: OnceCell::new() }
    }

    pub fn text(&self) -> Result<&str> {
        self.text.get_or_init(|| decode_in_place(self.bytes)).as_deref().map_err(Clone::clone)
    }

    pub fn table(&self) -> Result<&NumberTable> {
        self.table.get_or_init(|| NumberTable::parse(self.text()?)).as_ref().map_err(Clone::clone)
    }

    pub fn take_table(&mut self) -> Result<NumberTable> {
        self.table.take().unwrap_or_else(|| NumberTable::parse(self.text()?))
    }
}

/// What the user says of a file that it may not record itself.
#[derive(Default)]
pub(crate) struct Hints {
    pub coordinates: Option<Coordinates>,
    /// The growth of the radial width from one cell to the next.
    pub stretch: Option<f64>,
    /// The file is a wedge, or a box that will be bent into one.
    pub is_wedge: bool,
    /// The user says which column is which, so none is known by its position.
    pub maps_columns: bool,
    /// The user gives the temperature of the gas, so none need be made up.
    pub has_temperature: bool,
    /// The user says how thick the clumps are, or what lies between them.
    pub has_porosity: bool,
    /// The user gives the code unit of length, of density and of speed.
    pub has_units: [bool; 3],
}

/// The star of a model, in cgs.
pub(crate) struct RecordedStar {
    pub radius: f64,
    pub temperature: Option<f64>,
    /// What gets out, for a model that goes down to thick layers.
    pub luminosity: Option<f64>,
    pub gravity: Option<f64>,
}

/// A model as plain columns, with one row per cell.
#[derive(Default)]
pub(crate) struct Contents {
    pub table: NumberTable,
    /// What had to be assumed.
    pub warnings: Vec<String>,
    pub uses_stretch: bool,
    pub format: &'static str,
    /// The axes are called x, y and z only because the file does not say what they are.
    pub lacks_geometry: bool,
    /// In the code's own unit.
    pub time: Option<f64>,
    pub adiabatic_index: Option<f64>,
    /// In atomic mass units, for a number density.
    pub mass_per_particle: Option<f64>,
    /// In cm, if the wind ends before the cells do.
    pub outer_radius: Option<f64>,
    pub star: Option<RecordedStar>,
    /// The atoms of helium for each of hydrogen.
    pub helium: Option<f64>,
}

impl From<NumberTable> for Contents {
    fn from(table: NumberTable) -> Self {
        Self { table, ..Self::default() }
    }
}

/// Adds the edges of cells along an axis to a table, with centres midway between them.
pub(super) fn push_axis(table: &mut NumberTable, name: &str, [lower, upper]: [Vec<f64>; 2]) {
    table.push(name, lower.iter().zip(&upper).map(|(lower, upper)| lower.midpoint(*upper)).collect());
    table.push(&format!("{name}_min"), lower);
    table.push(&format!("{name}_max"), upper);
}

pub(super) fn inconsistent(problem: &str) -> Error {
    input_error!("the VTK file is inconsistent: {problem}")
}

/// Numbers of 4 or 8 bytes each.
pub(super) fn reals(bytes: &[u8], size: usize, big_endian: bool) -> Vec<f64> {
    let single = if big_endian { f32::from_be_bytes } else { f32::from_le_bytes };
    let double = if big_endian { f64::from_be_bytes } else { f64::from_le_bytes };
    match size {
        4 => bytes.as_chunks().0.iter().map(|&word| single(word).into()).collect(),
        _ => bytes.as_chunks().0.iter().map(|&word| double(word)).collect(),
    }
}

/// The number of different values in a column.
pub(crate) fn count_distinct(values: &[f64]) -> usize {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted.dedup();
    sorted.len()
}
