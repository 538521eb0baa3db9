//! The packed lists of `data/bulk/`, whose format `data/README.md` describes.

use std::io::Read;

use flate2::read::GzDecoder;

use super::ion::{BulkIon, BulkIons, BulkLevel, BulkLine};
use crate::atomic::builtin::{model_atoms, number, rows};
use crate::error::{Error, Result};
use crate::units::constants::LIGHT_SPEED;

static LEVELS: &[u8] = include_bytes!("../../../data/bulk/levels.csv.gz");
static LINES: &[u8] = include_bytes!("../../../data/bulk/lines.bin.gz");
/// An oscillator strength is stored as a whole number of steps below the greatest, in log₁₀ f.
const GREATEST_LOG_F: f64 = 2.0;
const STEPS_PER_DECADE: f64 = 1000.0;

fn gunzipped(packed: &[u8]) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    GzDecoder::new(packed).read_to_end(&mut bytes).map_err(Error::internal)?;
    Ok(bytes)
}

/// The metals from those lists, and hydrogen and helium from their model atoms.
pub(super) fn unpacked() -> Result<BulkIons> {
    let (levels, planes) = (gunzipped(LEVELS)?, gunzipped(LINES)?);
    let (count, mut next, mut ions) = (planes.len() / 4, 0, BulkIons::new());
    let stored = |column: usize, line: usize| {
        u16::from_le_bytes([0, 1].map(|byte| planes[(2 * column + byte) * count + line]))
    };
    for row in rows(std::str::from_utf8(&levels).map_err(Error::internal)?) {
        let [element, charge, lines] = [0, 1, 5].map(|field| number(row[field]) as usize);
        let (ion, weight) = (ions.entry((element, charge)).or_default(), number(row[3]));
        let lower = ion.levels.len() as u32;
        let mut upper = lower;
        ion.levels.push(BulkLevel {
            energy: number(row[2]) * LIGHT_SPEED,
            weight,
            is_measured: row[4] == "1",
        });
        for line in next..next + lines {
            upper += u32::from(stored(0, line));
            let f = 10f64.powf(GREATEST_LOG_F - f64::from(stored(1, line)) / STEPS_PER_DECADE);
            ion.lines.push(BulkLine { lower, upper, gf: (weight * f) as f32 });
        }
        next += lines;
    }
    for element in &model_atoms()[..2] {
        ions.extend(
            element.ions.iter().map(|ion| ((element.number, ion.charge), BulkIon::of_model_atom(ion))),
        );
    }
    ions.retain(|_, ion| !ion.lines.is_empty());
    Ok(ions)
}
