//! Kurucz's fixed-width line lists, such as `gfall.dat`.

use std::ops::Range;

use super::energy::ANGSTROM_HERTZ;
use super::ion::Element;
use super::line_list::{LineList, ListedLevel, ListedLine, Unused, field};
use crate::error::Result;
use crate::units::constants::LIGHT_SPEED;
use crate::units::in_vacuum;

/// Energies are printed to 0.001/cm, which is 1.2e-7 eV. Levels closer than this are one.
pub(super) const RESOLUTION_EV: f64 = 2e-7;
/// Labels of rows that stand for many lines or for a continuum.
const PSEUDO_LEVELS: [&str; 3] = ["AVERAGE", "ENERGIES", "CONTINUUM"];

/// The species codes of H I and He II, and their ionisation limits in 1/cm.
const HYDROGENIC: [(usize, f64); 2] = [(100, 109_678.772), (201, 438_908.879)];

/// The column, from 0, of the decimal point in the species code. It is the third of a row.
const CODE_POINT: usize = 21;

/// A row whose columns count from its species code, since editors may strip the blanks at its start.
#[derive(Clone, Copy)]
struct KuruczRow<'a> {
    text: &'a str,
    stripped: usize,
}

impl<'a> KuruczRow<'a> {
    fn new(text: &'a str) -> Self {
        let point = text.match_indices('.').nth(2).map_or(CODE_POINT, |found| found.0);
        Self { text, stripped: CODE_POINT.saturating_sub(point) }
    }

    fn get(self, columns: Range<usize>) -> Option<&'a str> {
        self.text.get(columns.start.saturating_sub(self.stripped)..columns.end.saturating_sub(self.stripped))
    }

    fn state(self, at: usize) -> Result<ListedLevel<'a>> {
        // A negative energy marks a level that is predicted, not observed.
        let signed = field(self.get(at..at + 12), "energy of a level")? * LIGHT_SPEED;
        let (energy, is_measured) = (signed.abs(), signed >= 0.0);
        let weight = 2.0 * field(self.get(at + 12..at + 17), "J of a level")? + 1.0;
        let label = self.get(at + 18..(at + 28).min(self.text.len() + self.stripped));
        Ok(ListedLevel { energy, weight: Some(weight), label: label.unwrap_or_default(), is_measured })
    }
}

/// Whether `text` has the decimal points of the species code and the energies in their columns.
pub(super) fn is_row(text: &str) -> bool {
    let row = KuruczRow::new(text);
    [CODE_POINT, 32, 60].iter().all(|&at| row.get(at..at + 1) == Some("."))
        && field(row.get(0..11), "").is_ok()
}

/// The vacuum wavelength for a `listed` one. Levels `gap` Hz apart may show whether the list is `in_air`.
fn vacuum_wavelength(listed: f64, gap: f64, in_air: &mut bool) -> f64 {
    let (converted, exact) = (in_vacuum(listed), ANGSTROM_HERTZ / gap);
    let matches = |wavelength: f64| (wavelength - exact).abs() < 0.1 * (converted - listed);
    *in_air = matches(converted) || *in_air && !matches(listed);
    if *in_air { converted } else { listed }
}

/// The weight 2n² of the whole shell that a level of H I or He II lies in.
fn shell_weight(code: usize, energy: f64) -> Option<f64> {
    let (_, limit) = HYDROGENIC.into_iter().find(|ion| ion.0 == code)?;
    let shell = (1.0 - energy / (limit * LIGHT_SPEED)).powf(-0.5).round();
    shell.is_finite().then_some(2.0 * shell * shell)
}

/// A line, after the atomic number and the charge of its ion.
type IonLine<'a> = (usize, usize, ListedLine<'a>);

/// The line of a row, or else the label of its pseudo-level.
fn line_of<'a>(row: KuruczRow<'a>, in_air: &mut bool) -> Result<Result<IonLine<'a>, &'a str>> {
    let listed = 10.0 * field(row.get(0..11), "wavelength")?;
    let mut log_gf = field(row.get(11..18), "log gf")?;
    let code = (100.0 * field(row.get(18..24), "species code")?).round() as usize;
    let (mut first, mut second) = (row.state(24)?, row.state(52)?);
    let wavelength = vacuum_wavelength(listed, (second.energy - first.energy).abs(), in_air);
    // A row for all the lines between two shells has no true J.
    let labels = [first.label.trim(), second.label.trim()];
    if labels.iter().any(|label| PSEUDO_LEVELS[..2].contains(label))
        && !labels.contains(&PSEUDO_LEVELS[2])
        && let [Some(lower), Some(upper)] = [first.energy, second.energy].map(|it| shell_weight(code, it))
    {
        first = ListedLevel { weight: Some(lower), label: "", ..first };
        second = ListedLevel { weight: Some(upper), label: "", ..second };
    }
    // The fractions of a hyperfine component and of an isotope.
    for fraction in [row.get(109..115), row.get(118..124)] {
        if fraction.is_some_and(|text| !text.trim().is_empty()) {
            log_gf += field(fraction, "hyperfine or isotopic share")?;
        }
    }
    let labels = [first.label.trim(), second.label.trim()];
    if let Some(label) = labels.into_iter().find(|label| PSEUDO_LEVELS.contains(label)) {
        return Ok(Err(label));
    }
    let (lower, upper) = if first.energy <= second.energy { (first, second) } else { (second, first) };
    Ok(Ok((code / 100, code % 100, ListedLine { wavelength, gf: 10f64.powf(log_gf), lower, upper })))
}

/// Reads the rows of a list in their order.
pub(super) struct KuruczRows {
    has_started: bool,
    in_air: bool,
}

impl Default for KuruczRows {
    fn default() -> Self {
        Self { has_started: false, in_air: true }
    }
}

impl KuruczRows {
    /// The line in the row with this `number`. One that holds none is blank, or is noted as `unused`.
    pub fn read<'a>(
        &mut self,
        number: usize,
        row: &'a str,
        unused: &mut Unused,
    ) -> Result<Option<IonLine<'a>>> {
        if row.trim().is_empty() || row.trim_start().starts_with('#') {
            return Ok(None);
        }
        self.has_started |= row.trim_start().starts_with(|first: char| first.is_ascii_digit());
        let reason = if self.has_started {
            let malformed =
                |error| input_error!("line {number}: {error}; a Kurucz list needs its fixed columns");
            match line_of(KuruczRow::new(row), &mut self.in_air).map_err(malformed)? {
                Ok(line) => return Ok(Some(line)),
                Err(label) => format!("with the pseudo-level {label}"),
            }
        } else {
            "of text above the list".into()
        };
        unused.add(reason, || format!("line {number}"));
        Ok(None)
    }
}

pub(super) fn parse(text: &str) -> Result<(Vec<Element>, Vec<String>)> {
    let (mut list, mut rows) = (LineList::new(RESOLUTION_EV), KuruczRows::default());
    for (number, row) in (1..).zip(text.lines()) {
        if let Some((element, charge, line)) = rows.read(number, row, &mut list.unused)? {
            list.add(number, element, charge, line)?;
        }
    }
    list.finish()
}
