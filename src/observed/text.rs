//! Spectra in tables of text, Parquet files and data frames.

use super::arrays::{NamedArray, SpectrumArrays};
use super::interpretation::ObservedOrders;
use super::names::{WavelengthName, find_wavelength, is_flux, is_of_ispec, is_quality, letters};
use super::spectrum::WavelengthScale;
use crate::error::Result;
use crate::formats::computed_spectrum;
use crate::tables::text::{NumberTable, parse_number};

/// Libre-ESpRIT's columns for a star and the sky: the wavelength, three intensities, and their three errors.
const STAR_AND_SKY: usize = 7;

fn arrays_of(table: &NumberTable) -> SpectrumArrays<'_> {
    let array = |column: usize| {
        let (values, unit) = (&table.columns[column], table.units[column].as_deref().unwrap_or_default());
        let array =
            NamedArray::new(&table.names[column], unit, values.len(), Box::new(|| Ok(values.clone())));
        NamedArray { fault: table.values(column).err(), ..array }
    };
    SpectrumArrays { arrays: (0..table.names.len()).map(array).collect(), ..Default::default() }
}

fn spectrum_of(table: &NumberTable, arrays: &SpectrumArrays) -> Result<ObservedOrders> {
    let lacking = if find_wavelength(&arrays.names())?.is_none() { "wavelength" } else { "flux" };
    arrays.interpret()?.ok_or_else(|| match table.commented_header() {
        Some(line) => input_error!("{}; if line {line} is only a remark, remove it", table.lacks(lacking)),
        None => table.lacks(lacking),
    })
}

/// Calls the first two of `arrays` the wavelength and the flux, and the one at `error` the error.
fn name_by_place(arrays: &mut SpectrumArrays, error: Option<usize>) {
    for (place, array) in arrays.arrays.iter_mut().enumerate() {
        array.name = match place {
            0 => "wavelength".into(),
            1 => "flux".into(),
            _ if Some(place) == error => "error".into(),
            _ => (place + 1).to_string(),
        };
    }
}

/// The line of a comment that was taken for the header, but has no name or unit of a spectrum.
fn remark_line(table: &NumberTable) -> Option<usize> {
    let is_known = |name: &String| WavelengthName::of(name).is_some() || is_flux(name) || is_quality(name);
    let is_remark = !table.names.iter().any(is_known) && table.units.iter().all(Option::is_none);
    table.commented_header().filter(|_| is_remark)
}

/// The spectrum in named columns, or else in the first two or three.
pub(super) fn of_numbers(table: &NumberTable) -> Result<ObservedOrders> {
    let (mut arrays, remark, width) = (arrays_of(table), remark_line(table), table.names.len());
    if (table.is_headerless() || remark.is_some()) && width >= 2 {
        let is_error = |third: &Vec<f64>| !third.iter().any(|value| *value < 0.0);
        let has_error = table.columns.get(2).is_some_and(is_error);
        name_by_place(&mut arrays, has_error.then_some(2));
        let (read, count) =
            if has_error { ("wavelength, flux and error", 3) } else { ("wavelength and flux", 2) };
        let cause = remark
            .map_or("the columns have no names".into(), |line| format!("line {line} is taken as a remark"));
        if width > count || remark.is_some() {
            arrays.notes.push(format!(
                "{cause}, so the first {count} of {width} columns are read, as {read}; name them in a header line"
            ));
        }
    } else if table.names.iter().any(|name| is_of_ispec(name)) {
        // iSpec writes zeros for errors that it does not know.
        let is_zero = |array: &NamedArray| array.numbers().is_ok_and(|all| all.iter().all(|it| *it == 0.0));
        arrays.arrays.retain(|array| letters(&array.name) != "err" || !is_zero(array));
    }
    spectrum_of(table, &arrays)
}

/// A spectrum of ESPaDOnS or Narval, as Libre-ESpRIT writes it: a title, a line with the number of rows and
/// that of the columns after the first, and rows in nm, in air.
fn of_libre_esprit(text: &str) -> Result<Option<ObservedOrders>> {
    let mut lines = text.lines().enumerate().filter(|(_, line)| !line.trim().is_empty());
    let (Some((_, title)), Some((at, counts)), Some((_, first))) = (lines.next(), lines.next(), lines.next())
    else {
        return Ok(None);
    };
    let counts: Vec<_> = counts.split_whitespace().take(3).map(str::parse::<usize>).collect();
    let [Ok(rows), Ok(further)] = counts[..] else { return Ok(None) };
    // With two columns, the counts look like a row.
    let is_layout = (further > 1 || further == 1 && title.starts_with("***"))
        && first.split_whitespace().count() - 1 == further
        && title.split_whitespace().any(|word| parse_number(word).is_none());
    if !is_layout {
        return Ok(None);
    }
    // The heading is left blank, so that messages give true line numbers.
    let below: Vec<&str> =
        text.lines().enumerate().map(|(line, row)| if line > at { row } else { "" }).collect();
    let table = NumberTable::parse(&below.join("\n"))?;
    ensure!(
        table.rows() == rows,
        "line {} announces {rows} rows, but there are {}; fetch the file again, or correct the count",
        at + 1,
        table.rows()
    );
    ensure!(
        !table.columns[0].iter().any(|at| *at < 0.0),
        "its first column has negative values, as the velocities of an LSD profile have; give the spectrum itself"
    );
    let mut arrays = arrays_of(&table);
    name_by_place(&mut arrays, Some(if further + 1 == STAR_AND_SKY { 4 } else { further }));
    (arrays.facts.usual_unit, arrays.facts.scale) = (Some("nm"), WavelengthScale::Air);
    spectrum_of(&table, &arrays).map(Some)
}

pub(super) fn of_text(text: &str) -> Result<ObservedOrders> {
    if let Some(table) = computed_spectrum(text)? {
        return Ok(ObservedOrders { scale: WavelengthScale::Vacuum, ..of_numbers(&table)? });
    }
    of_libre_esprit(text)?.map_or_else(|| of_numbers(&NumberTable::parse(text)?), Ok)
}
