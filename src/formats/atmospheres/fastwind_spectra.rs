//! FASTWIND's continuum (`FLUXCONT`) and line profiles (`OUT.*`).

use crate::error::Result;
use crate::tables::text::{NumberTable, parse_number};
use crate::units::constants::{ANGSTROM, LIGHT_SPEED};
use crate::units::in_vacuum;

/// The titles of the continuum's columns are within this many lines of its start.
const MAX_TITLE_LINES: usize = 10;

/// The numbers of a line that holds nothing else.
fn numbers_in(line: &str) -> Option<Vec<f64>> {
    line.split_whitespace().map(parse_number).collect()
}

/// The continuum as the flux at the star's radius R*.
///
/// Below a title, its rows start with a count, the wavelength in vacuum, and log F_ν at the outermost radius. Then
/// comes R*, and a table of the depth points whose first row has that outermost radius.
pub(in crate::formats) fn continuum(text: &str) -> Result<Option<NumberTable>> {
    let is_title = |line: &str| line.split_whitespace().skip(1).take(3).eq(["LAMBDA", "LOG", "F-NUE"]);
    let Some(title) = text.lines().take(MAX_TITLE_LINES).position(is_title) else { return Ok(None) };
    let lines = text.lines().skip(title + 1).filter(|line| !line.trim().is_empty());
    // A radiation temperature may overflow its field, so only the start of a row counts.
    let mut lines =
        lines.map(|line| Vec::from_iter(line.split_whitespace().map_while(parse_number))).peekable();
    let mut rows: Vec<Vec<f64>> = Vec::new();
    while let Some(row) = lines.next_if(|row| row.len() >= 3) {
        rows.push(row);
    }
    let (star, outermost) = (lines.next().unwrap_or_default(), lines.find(|row| !row.is_empty()));
    let dilution = match (&star[..], outermost.as_deref()) {
        (&[star], Some(&[1.0, outermost, _, ..])) if 0.0 < star && star < outermost => {
            (star / outermost).powi(2)
        }
        _ => bail!(
            "the FASTWIND continuum is truncated or damaged: the star's radius and the table of radii should follow \
             row {}, and its flux cannot be scaled without them",
            rows.len()
        ),
    };
    let per_angstrom =
        |row: &Vec<f64>| 10f64.powf(row[2]) / dilution * LIGHT_SPEED / ANGSTROM / row[1].powi(2);
    let mut table = NumberTable::default();
    table.push("wavelength [A]", rows.iter().map(|row| row[1]).collect());
    table.push("flux [erg/s/cm2/A]", rows.iter().map(per_angstrom).collect());
    Ok(Some(table))
}

/// A profile has rows of a count, the speed in v∞, the wavelength in air, the continuum, the normalised
/// flux, and that flux with rotation. Its equivalent width follows.
pub(in crate::formats) fn profile(text: &str) -> Result<Option<NumberTable>> {
    let mut lines = text.lines().filter(|line| !line.trim().is_empty()).map(numbers_in).peekable();
    let mut rows: Vec<Vec<f64>> = Vec::new();
    while let Some(Some(row)) = lines
        .next_if(|row| row.as_ref().is_some_and(|row| row.len() == 6 && row[0] == (rows.len() + 1) as f64))
    {
        rows.push(row);
    }
    let falls = rows.len() > 2 && rows[0][1] > 0.0 && rows.is_sorted_by(|a, b| a[1] > b[1] && a[2] <= b[2]);
    if !falls {
        return Ok(None);
    }
    if lines.next().flatten().is_none_or(|width| width.len() != 1) {
        bail!("the FASTWIND profile is truncated or damaged: no equivalent width follows row {}", rows.len());
    }
    let mut table = NumberTable::default();
    table.push("wavelength [A]", rows.iter().map(|row| in_vacuum(row[2])).collect());
    table.push("normalised_flux", rows.iter().map(|row| row[4]).collect());
    Ok(Some(table))
}
