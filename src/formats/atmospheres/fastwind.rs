//! FASTWIND's structure (`MODEL`, with `TEMP` beside it) and line profiles (`OUT.*`).
//!
//! `MODEL` is one Fortran record: T_eff, g, the innermost radius, Y_He, μ, v∞, Ṁ and β; then N each of
//! r, v, dv/dr, ρ, n_e, n_H, the clumping factor, an index and the pressure; and 16 more bytes.

use std::f64::consts::PI;

use super::structure::Structure;
use crate::error::Result;
use crate::formats::source::{Contents, Hints, RecordedStar, Source, reals};
use crate::tables::text::{NumberTable, parse_number, read_text};
use crate::units::constants::{SOLAR_MASS, STEFAN_BOLTZMANN, YEAR};
use crate::units::in_vacuum;

/// The bytes of the record without its depth points, and those of each.
const RECORD: (usize, usize) = (80, 68);

/// The numbers after the mark of the record's length, and that length, if they start like a model.
fn record(bytes: &[u8]) -> Option<(Vec<f64>, usize)> {
    let (&mark, rest) = bytes.split_first_chunk()?;
    [false, true].into_iter().find_map(|big| {
        let length = if big { u32::from_be_bytes(mark) } else { u32::from_le_bytes(mark) } as usize;
        let words = |bytes: usize| reals(&rest[..bytes.min(rest.len())], 8, big);
        let start = words(6 * 8);
        let within =
            |at: usize, range: std::ops::Range<f64>| start.get(at).is_some_and(|it| range.contains(it));
        let is_star = within(0, 1e3..1e7) && within(2, 1e7..1e16) && within(5, 1e4..3e10);
        is_star.then(|| (words(length), length))
    })
}

/// From `TEMP`: the temperatures at these radii, which it lists in reverse, and the radius of τ = 2/3.
fn temperatures(text: &str, radii: &[f64]) -> Result<(Vec<f64>, f64)> {
    let numbers: Vec<f64> = text.split_whitespace().map_while(parse_number).collect();
    let depths = radii.len();
    let agree = |(a, b): (&f64, &f64)| (a / b - 1.0).abs() < 1e-5;
    if numbers.len() <= 3 * depths || !numbers.iter().zip(radii.iter().rev()).all(agree) {
        bail!(
            "the TEMP beside it is truncated or from another model: it should hold the same {depths} radii, \
             their temperatures and electron densities, and the star's radius"
        );
    }
    Ok((numbers[depths..2 * depths].iter().rev().copied().collect(), numbers[3 * depths]))
}

pub(in crate::formats) fn read(source: &mut Source, hints: &Hints) -> Result<Option<Contents>> {
    let Some((numbers, length)) = record(source.bytes) else { return Ok(None) };
    let (bytes, depths) = (source.bytes, length.saturating_sub(RECORD.0) / RECORD.1);
    if bytes.get(4 + length..).and_then(|end| end.get(..4)) != Some(&bytes[..4]) {
        let size = bytes.len();
        bail!(
            "the FASTWIND model is truncated or damaged: it has {size} bytes, and claims a record of {length}"
        );
    }
    if depths < 2 || length != RECORD.0 + RECORD.1 * depths {
        bail!(
            "the FASTWIND model is of an unknown version: its record has {length} bytes, not 80 + 68 for each depth"
        );
    }
    let [temperature, innermost, helium, terminal, rate] = [0, 2, 3, 5, 6].map(|at| numbers[at]);
    let column = |index: usize| &numbers[8 + index * depths..][..depths];
    let scaled = |index: usize, unit: f64| column(index).iter().map(|value| value * unit).collect();
    let (beside, mut warnings) = (source.path.with_file_name("TEMP"), Vec::new());
    let (temperatures, photosphere) = if beside.is_file() {
        temperatures(&read_text(&beside)?, column(0)).map(|(values, radius)| (Some(values), radius))?
    } else if hints.has_temperature {
        (None, 1.0)
    } else {
        warnings
            .push(format!("there is no TEMP beside the model, so all its gas is at T_eff, {temperature} K"));
        (Some(vec![temperature; depths]), 1.0)
    };
    let structure = Structure {
        radius: scaled(0, innermost),
        speed: scaled(1, terminal),
        density: scaled(3, 1.0),
        temperature: temperatures,
        filling_factor: column(6).iter().map(|contrast| contrast.recip()).collect(),
    };
    // Versions differ in the unit of Ṁ.
    let table = structure.table(&[rate, rate * SOLAR_MASS / YEAR])?;
    let radius = innermost * photosphere;
    let luminosity = Some(4.0 * PI * radius * radius * STEFAN_BOLTZMANN * temperature.powi(4));
    let star = Some(RecordedStar { radius, temperature, luminosity });
    Ok(Some(Contents { warnings, star, helium: Some(helium), ..table.into() }))
}

/// A profile has rows of a count, the speed in v∞, the wavelength in air, the continuum, the normalised
/// flux, and that flux with rotation. Its equivalent width follows.
pub(in crate::formats) fn spectrum(text: &str) -> Result<Option<NumberTable>> {
    let numbers = |line: &str| line.split_whitespace().map(parse_number).collect::<Option<Vec<f64>>>();
    let mut lines = text.lines().filter(|line| !line.trim().is_empty()).map(numbers).peekable();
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
