//! VALD3 line lists, in the long and short formats of "extract all" and "extract stellar".

use super::energy::{ANGSTROM_HERTZ, HERTZ_PER_EV};
use super::ion::Element;
use super::line_list::{LineList, ListedLevel, ListedLine, field};
use crate::error::{Error, Result};
use crate::units::constants::LIGHT_SPEED;
use crate::units::in_vacuum;

/// Energies are printed to 1e-4 eV. Those that the short format implies scatter by as much again.
const RESOLUTION_EV: f64 = 1.2e-4;

/// The mass numbers and percentages of the isotopes in the solar system, for elements that have several
/// (Asplund et al. 2009, ARA&A 47, 481).
const ISOTOPES: &[(&str, &[(u32, f64)])] = &[
    ("H", &[(1, 99.998), (2, 0.002)]),
    ("He", &[(3, 0.0166), (4, 99.9834)]),
    ("Li", &[(6, 7.59), (7, 92.41)]),
    ("B", &[(10, 19.9), (11, 80.1)]),
    ("C", &[(12, 98.894), (13, 1.106)]),
    ("N", &[(14, 99.771), (15, 0.229)]),
    ("O", &[(16, 99.762), (17, 0.038), (18, 0.2)]),
    ("Ne", &[(20, 92.943), (21, 0.223), (22, 6.834)]),
    ("Mg", &[(24, 78.99), (25, 10.0), (26, 11.01)]),
    ("Si", &[(28, 92.23), (29, 4.683), (30, 3.087)]),
    ("S", &[(32, 94.93), (33, 0.76), (34, 4.29), (36, 0.02)]),
    ("Cl", &[(35, 75.78), (37, 24.22)]),
    ("Ar", &[(36, 84.595), (38, 15.381), (40, 0.024)]),
    ("K", &[(39, 93.132), (40, 0.147), (41, 6.721)]),
    ("Ca", &[(40, 96.941), (42, 0.647), (43, 0.135), (44, 2.086), (46, 0.004), (48, 0.187)]),
    ("Ti", &[(46, 8.25), (47, 7.44), (48, 73.72), (49, 5.41), (50, 5.18)]),
    ("V", &[(50, 0.25), (51, 99.75)]),
    ("Cr", &[(50, 4.345), (52, 83.789), (53, 9.501), (54, 2.365)]),
    ("Fe", &[(54, 5.845), (56, 91.754), (57, 2.119), (58, 0.282)]),
    ("Ni", &[(58, 68.077), (60, 26.223), (61, 1.14), (62, 3.634), (64, 0.926)]),
    ("Cu", &[(63, 69.17), (65, 30.83)]),
    ("Zn", &[(64, 48.63), (66, 27.9), (67, 4.1), (68, 18.75), (70, 0.62)]),
];

/// What the line of column titles says about the rows.
struct ValdLayout {
    long: bool,
    /// The short format of "extract stellar" has a column for the microturbulence.
    microturbulence: bool,
    in_air: bool,
    /// `None` for wavenumbers.
    angstroms_per_unit: Option<f64>,
    hertz_per_unit: f64,
}

pub(super) fn is_header(row: &str) -> bool {
    let row = row.to_lowercase();
    row.contains("ion") && (row.contains("wl_air") || row.contains("wl_vac"))
}

impl ValdLayout {
    fn new(header: &str) -> Result<Self> {
        let header: String = header.to_lowercase().split_whitespace().collect();
        let unit_after =
            |title: &str| Some(header.split_once(title)?.1.split_once('(')?.1.split_once(')')?.0);
        let angstroms_per_unit = match unit_after("wl_") {
            Some("a" | "å") => Some(1.0),
            Some("nm") => Some(10.0),
            Some("cm^-1" | "cm-1" | "1/cm") => None,
            _ => bail!("the wavelength column needs the unit (A), (nm) or (cm^-1)"),
        };
        let hertz_per_unit = match unit_after("e_low").or_else(|| unit_after("ex")) {
            Some("ev") => HERTZ_PER_EV,
            Some("cm" | "cm^-1" | "cm-1" | "1/cm") => LIGHT_SPEED,
            _ => bail!("the column E_low, Excit or Ex needs the unit (eV) or (cm^-1)"),
        };
        let (long, microturbulence) = (header.contains("e_up"), header.contains("vmic"));
        Ok(Self {
            long,
            microturbulence,
            in_air: header.contains("wl_air"),
            angstroms_per_unit,
            hertz_per_unit,
        })
    }

    fn line(&self, numbers: &str) -> Result<ListedLine<'static>> {
        let fields: Vec<&str> = numbers.split(',').collect();
        // The damping constants follow, so a row that ends sooner has been cut.
        if fields.len() < if self.long { 8 } else { 5 } {
            bail!("the row is cut short, or its fields are not separated by commas");
        }
        let value = |index: usize, what| field(fields.get(index).copied(), what);
        let listed = value(0, "wavelength")?;
        let wavelength = match self.angstroms_per_unit {
            Some(unit) if self.in_air => in_vacuum(listed * unit),
            Some(unit) => listed * unit,
            None => 1e8 / listed,
        };
        let state = |energy, weight| ListedLevel { energy, weight, label: "", is_measured: true };
        let (log_gf, lower, upper) = if self.long {
            let end = |at| -> Result<ListedLevel> {
                let energy = value(at, "energy of a level")? * self.hertz_per_unit;
                Ok(state(energy, Some(2.0 * value(at + 1, "J of a level")? + 1.0)))
            };
            (value(1, "log gf")?, end(2)?, end(4)?)
        } else {
            let energy = value(1, "excitation energy")? * self.hertz_per_unit;
            let log_gf = value(if self.microturbulence { 3 } else { 2 }, "log gf")?;
            (log_gf, state(energy, None), state(energy + ANGSTROM_HERTZ / wavelength, None))
        };
        Ok(ListedLine { wavelength, gf: 10f64.powf(log_gf), lower, upper })
    }
}

/// Splits a row such as `'Fe 2', 4100.0, …` into the species, its stage and the rest.
fn species(row: &str) -> Option<(&str, usize, &str)> {
    let (name, numbers) = row.split_once(',')?;
    let (symbol, stage) = name.trim().trim_matches(['\'', '"']).trim().split_once(char::is_whitespace)?;
    let named = symbol.starts_with(|first: char| first.is_ascii_alphabetic());
    Some((symbol, stage.trim().parse().ok().filter(|&stage| named && stage > 0)?, numbers))
}

/// The solar fraction of the isotope of an element that a row names like `(26)Mg`, if it names one.
fn isotope_share(row: &str, symbol: &str) -> Option<f64> {
    let mass: u32 = row.rsplit_once(&format!("){symbol}"))?.0.rsplit_once('(')?.1.parse().ok()?;
    let (_, isotopes) = ISOTOPES.iter().find(|element| element.0 == symbol)?;
    Some(isotopes.iter().find(|isotope| isotope.0 == mass).map_or(0.0, |isotope| isotope.1 / 100.0))
}

/// Whether a row that names no species still looks like a line: a number follows its first field.
fn is_damaged_line(row: &str) -> bool {
    let mut fields = row.split([',', ';', '\t']).skip(1);
    fields.next().is_some_and(|text| text.contains('.') && field(Some(text), "").is_ok())
}

pub(super) fn parse(text: &str) -> Result<(Vec<Element>, Vec<String>)> {
    let mut list = LineList::new(RESOLUTION_EV);
    let mut layout = None;
    let mut warnings = Vec::new();
    let is_unscaled = text.lines().rev().any(|row| row.contains("NOT scaled"));
    let mut rows = (1..).zip(text.lines());
    while let Some((number, row)) = rows.next() {
        let place = || format!("line {number}");
        let row = row.trim();
        if row.starts_with("WARNING") {
            warnings.push(format!("VALD says \"{}\"", row.chars().take(200).collect::<String>()));
        } else if row.starts_with("References:") {
            break;
        } else if let Some(layout) = layout.as_ref().filter(|_| !row.starts_with('#')) {
            let Some((symbol, stage, numbers)) = species(row) else {
                // Term designations, references and the model atmosphere lie between and below the lines.
                if is_damaged_line(row) {
                    return Err(Error::input("the row must start with a species and a comma, like 'Fe 2',")
                        .at(place()));
                }
                continue;
            };
            let mut line = ValdLayout::line(layout, numbers).map_err(|error| error.at(place()))?;
            if is_unscaled {
                // The references end in the isotope. The long format has them three rows down.
                let below = rows.clone().map(|row| row.1).take_while(|row| species(row).is_none()).take(8);
                line.gf *=
                    [row].into_iter().chain(below).find_map(|row| isotope_share(row, symbol)).unwrap_or(1.0);
            }
            match list.atomic_number(symbol) {
                Some(z) => list.add(number, z, stage - 1, line)?,
                None => {
                    list.unused.add(format!("of {symbol:.12}, a molecule or an element beyond zinc"), place)
                }
            }
        } else if is_header(row) {
            layout = Some(ValdLayout::new(row).map_err(|error| error.at(place()))?);
        } else if layout.is_none() && species(row).is_some() {
            return Err(Error::input("this row stands above the line of column titles").at(place()));
        }
    }
    if layout.is_some_and(|layout| !layout.long) {
        warnings.push(
            "the short format has no statistical weights, so partition functions are rough; the long format has them"
                .into(),
        );
    }
    let (elements, unused) = list.finish()?;
    Ok((elements, [unused, warnings].concat()))
}
