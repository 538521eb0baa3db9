//! The strong lines of a run, by name.

use std::collections::BTreeMap;

use super::Panel;
use super::axes::{SpectralAxis, WavelengthUnit};
use super::notation::figure;
use crate::error::Result;
use crate::numerics::sort_by_number;
use crate::tables::Table;

const MOST_NAMES: usize = 14;
/// A line is named if it sends this share of the light of some bin, beyond twice the error of that.
const LEAST_SHARE: f64 = 0.04;
/// Lines of one ion go by the strongest of them, if they lie within both of these shares: of the window,
/// and of their wavelength.
const BLEND: [f64; 2] = [0.04, 0.012];
/// The limit of the Lyman series of hydrogen, in Å.
const LYMAN_LIMIT: f64 = 911.753;

/// A line as astronomers call it: Hα, C IV 1548 or He II 9.714 µm. Its vacuum wavelength is in Å.
fn line_name(ion: &str, wavelength: f64, unit: WavelengthUnit) -> String {
    if let Some(name) = hydrogen_name(wavelength).filter(|_| ion == "H I") {
        return name;
    }
    let unit =
        if unit == WavelengthUnit::ANGSTROM && wavelength >= 1e5 { WavelengthUnit::MICRON } else { unit };
    let value = unit.value(wavelength);
    let number = if value >= 1e3 { format!("{value:.0}") } else { figure(value, 4) };
    match ion {
        "" => format!("{number} {}", unit.symbol),
        _ if unit == WavelengthUnit::ANGSTROM => {
            format!("{ion} {}", if value >= 100.0 { format!("{value:.0}") } else { number })
        }
        _ => format!("{ion} {number} {}", unit.symbol),
    }
}

fn hydrogen_name(wavelength: f64) -> Option<String> {
    (1..).zip(["Ly", "H", "Pa", "Br", "Pf", "Hu"]).find_map(|(lower, series): (i32, _)| {
        (lower + 1..).zip("αβγδε".chars()).find_map(|(upper, letter)| {
            let own = LYMAN_LIMIT / (f64::from(lower).powi(-2) - f64::from(upper).powi(-2));
            ((wavelength / own - 1.0).abs() < 1e-4).then(|| format!("{series}{letter}"))
        })
    })
}

/// The ion and the wavelength of the lines that show in a `contributions` table, with the strongest first.
///
/// A line's strength is its share of the light, summed over the bins, so a faint part of a wide window
/// counts as much as a bright one.
fn strong_lines(contributions: &Table) -> Result<Vec<(String, f64)>> {
    let (bins, lines) = (contributions.floats("wavelength")?, contributions.floats("line_wavelength")?);
    let (ions, light) = (contributions.texts("ion")?, contributions.floats("luminosity")?);
    let errors = contributions.floats("luminosity_error")?;
    let mut totals: BTreeMap<u64, f64> = BTreeMap::new();
    bins.iter().zip(&light).for_each(|(bin, light)| *totals.entry(bin.to_bits()).or_default() += light);
    // The sum of a line's shares, and its greatest share that is not noise.
    let mut shares: BTreeMap<(&str, u64), [f64; 2]> = BTreeMap::new();
    for row in (0..lines.len()).filter(|&row| lines[row].is_finite() && light[row] > 0.0) {
        let total = totals[&bins[row].to_bits()];
        let [sum, peak] = shares.entry((&ions[row], lines[row].to_bits())).or_default();
        *sum += light[row] / total;
        *peak = peak.max((light[row] - 2.0 * errors[row]) / total);
    }
    let mut shares = Vec::from_iter(shares.into_iter().filter(|(_, [_, peak])| *peak >= LEAST_SHARE));
    sort_by_number(&mut shares, |it| -it.1[0]);
    Ok(shares.into_iter().map(|((ion, line), _)| (ion.into(), f64::from_bits(line))).collect())
}

/// Names the strong lines above a spectrum, which has `heights` in the bins between `edges`, in Å.
pub(super) fn with_line_names(
    mut panel: Panel,
    contributions: &Table,
    axis: SpectralAxis,
    edges: &[f64],
    heights: &[f64],
) -> Panel {
    let [first, .., last] = *edges else { return panel };
    let reach = (BLEND[0] * (last / first).ln()).min(BLEND[1]);
    let mut named: Vec<(String, f64)> = Vec::new();
    for (ion, at) in strong_lines(contributions).unwrap_or_default() {
        let is_blended = named.iter().any(|other| other.0 == ion && (at / other.1).ln().abs() < reach);
        let height = heights.get(edges.partition_point(|&edge| edge <= at).wrapping_sub(1));
        if let Some(&height) = height.filter(|_| !is_blended && named.len() < MOST_NAMES) {
            panel = panel.note(axis.position(at), height, &line_name(&ion, at, axis.unit));
            named.push((ion, at));
        }
    }
    panel
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_named_in_the_unit_of_the_window() {
        let (angstrom, micron) = (WavelengthUnit::ANGSTROM, WavelengthUnit::MICRON);
        for (ion, wavelength, unit, name) in [
            ("C IV", 1548.204, angstrom, "C IV 1548"),
            ("C III", 977.02, angstrom, "C III 977"),
            ("He II", 97_137.0, micron, "He II 9.714 µm"),
            ("H I", 6564.61, angstrom, "Hα"),
            ("H I", 21_661.2, micron, "Brγ"),
            ("H I", 123_719.0, angstrom, "Huα"),
            ("H I", 190_619.0, angstrom, "H I 19.06 µm"),
            ("He II", 6561.9, angstrom, "He II 6562"),
            ("", 1548.204, angstrom, "1548 Å"),
        ] {
            assert_eq!(line_name(ion, wavelength, unit), name);
        }
    }
}
