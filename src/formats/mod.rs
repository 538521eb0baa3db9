//! The files of other codes. Each is recognised from its content, and becomes plain columns.
//!
//! A new format is a file with a [`FormatReader`], and a line in [`FORMATS`].

mod air;
mod amrvac;
mod atmospheres;
mod hydro;
mod plain;
mod sirocco;
mod source;

use std::path::Path;

pub(crate) use air::{has_lines_in_air, is_named_air};
use atmospheres::{antares, cmfgen, fastwind, fastwind_spectra};
pub(crate) use plain::{TEXT_FORMAT, TEXT_HEADING};
use source::Source;
pub(crate) use source::{Contents, Hints, RecordedStar, count_distinct};

use crate::error::Result;
use crate::tables::text::NumberTable;
use crate::tables::{is_parquet, unpacked_bytes, unpacked_text};

/// Reads a file, or gives nothing if it is in another format.
type FormatReader = fn(&mut Source, &Hints) -> Result<Option<Contents>>;

/// The formats in the order that they are tried, with the least distinctive last.
const FORMATS: &[(&str, FormatReader)] = &[
    ("Athena++ .athdf", hydro::athena::read),
    ("PLUTO .dbl, .flt or .tab", hydro::pluto::read),
    ("MPI-AMRVAC .dat (format 3 to 5)", amrvac::dat::read),
    ("FASTWIND MODEL", fastwind::read),
    ("legacy VTK", hydro::vtk::read),
    ("MPI-AMRVAC .vtu", amrvac::vtu::read),
    ("MPI-AMRVAC text .blk", amrvac::blk::read),
    ("CMFGEN RVTJ", cmfgen::read),
    ("SIROCCO import table", sirocco::read),
    ("andyAntares table", antares::read),
    ("text table", plain::read),
];

/// The model in a file, whatever its format. Errors name the file.
pub(crate) fn read(path: &Path, hints: &Hints) -> Result<Contents> {
    if is_parquet(path) {
        return NumberTable::read(path).map(|table| Contents { format: "Parquet table", ..table.into() });
    }
    let bytes = unpacked_bytes(path)?;
    let mut source = Source::new(path, &bytes);
    let found = FORMATS.iter().find_map(|(format, read)| {
        Some(read(&mut source, hints).transpose()?.map(|contents| Contents { format, ..contents }))
    });
    let unknown = || {
        let cause = source.text().err().map(|error| format!("{error}; ")).unwrap_or_default();
        let names: Vec<&str> = FORMATS.iter().map(|format| format.0).collect();
        Err(input_error!("{cause}the formats of a model are: {}; Parquet", names.join("; ")))
    };
    found.unwrap_or_else(unknown).map_err(|error| error.at(path.display()))
}

/// The spectrum of CMFGEN or FASTWIND that `text` holds, if it does, at vacuum wavelengths.
pub(crate) fn computed_spectrum(text: &str) -> Result<Option<NumberTable>> {
    let readers = [cmfgen::spectrum, fastwind_spectra::continuum, fastwind_spectra::profile];
    readers.iter().find_map(|read| read(text).transpose()).transpose()
}

/// The table of a spectrum in any format. Errors name the file.
pub(crate) fn spectrum(path: &Path) -> Result<NumberTable> {
    if is_parquet(path) {
        return NumberTable::read(path);
    }
    let text = unpacked_text(path)?;
    let table = computed_spectrum(&text).and_then(|computed| {
        let Some(mut table) = computed else { return NumberTable::parse(&text) };
        table.names[0] = "wavelength_vacuum".into();
        Ok(table)
    });
    table.map_err(|error| error.at(path.display()))
}
