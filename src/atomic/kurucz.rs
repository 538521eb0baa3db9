//! Kurucz's fixed-width line lists, such as `gfall.dat`.

use super::ion::Element;
use super::line_list::{LineList, ListedLine, State, field, in_vacuum};
use crate::error::{Error, Result};
use crate::units::constants::LIGHT_SPEED;

/// Energies are printed to 0.001/cm, which is 1.2e-7 eV.
const RESOLUTION_EV: f64 = 2e-7;
/// Labels of rows that stand for many lines or for a continuum.
const PSEUDO_LEVELS: [&str; 3] = ["AVERAGE", "ENERGIES", "CONTINUUM"];

fn columns(row: &str, from: usize, to: usize) -> Option<&str> {
    row.get(from..to.min(row.len()))
}

/// Whether `row` has the decimal points of the species code and the energies in their columns.
pub(super) fn is_row(row: &str) -> bool {
    let points = [21, 32, 60].iter().all(|&column| row.as_bytes().get(column) == Some(&b'.'));
    points && field(columns(row, 0, 11), "").is_ok()
}

fn state(row: &str, at: usize) -> Result<State<'_>> {
    // A negative energy marks a level that is predicted, not observed.
    let energy = field(row.get(at..at + 12), "energy of a level")?.abs() * LIGHT_SPEED;
    let weight = 2.0 * field(row.get(at + 12..at + 17), "J of a level")? + 1.0;
    Ok(State { energy, weight: Some(weight), label: columns(row, at + 18, at + 28).unwrap_or_default() })
}

fn add_row<'a>(list: &mut LineList<'a>, number: usize, row: &'a str) -> Result<()> {
    let wavelength = in_vacuum(10.0 * field(row.get(0..11), "wavelength")?);
    let mut log_gf = field(row.get(11..18), "log gf")?;
    let code = (100.0 * field(row.get(18..24), "species code")?).round() as usize;
    let (first, second) = (state(row, 24)?, state(row, 52)?);
    // The shares of a hyperfine component and of an isotope.
    for share in [row.get(109..115), row.get(118..124)] {
        if share.is_some_and(|text| !text.trim().is_empty()) {
            log_gf += field(share, "hyperfine or isotopic share")?;
        }
    }
    if let Some(label) =
        [first.label.trim(), second.label.trim()].iter().find(|label| PSEUDO_LEVELS.contains(label))
    {
        list.unused.add(format!("with the pseudo-level {label}"), || format!("line {number}"));
        return Ok(());
    }
    let (lower, upper) = if first.energy <= second.energy { (first, second) } else { (second, first) };
    list.add(number, code / 100, code % 100, ListedLine { wavelength, gf: 10f64.powf(log_gf), lower, upper })
}

pub(super) fn parse(text: &str) -> Result<(Vec<Element>, Vec<String>)> {
    let mut list = LineList::new(RESOLUTION_EV);
    let mut started = false;
    for (number, row) in (1..).zip(text.lines()) {
        if row.trim().is_empty() || row.trim_start().starts_with('#') {
            continue;
        }
        started |= row.trim_start().starts_with(|first: char| first.is_ascii_digit());
        if started {
            add_row(&mut list, number, row).map_err(|error| {
                Error::input(format!("line {number}: {error}; a Kurucz list needs its fixed columns"))
            })?;
        } else {
            list.unused.add("of text above the list".into(), || format!("line {number}"));
        }
    }
    list.finish()
}
