//! Turns the rows of a line list into the levels and lines of ions.

use std::collections::BTreeMap;

use super::builtin;
use super::energy::{ANGSTROM_HERTZ, HERTZ_PER_EV};
use super::ion::{Element, Ion, Level, Transition};
use crate::error::{Error, Result};
use crate::numerics::sort_by_number;
use crate::tables::text::parse_number;

/// The most lines that a list may hold.
pub(crate) const MAX_LINES: usize = 50_000_000;
/// How far the wavelength may differ from the one that the levels' energies give, as a fraction.
/// It changes the result, since a row that differs by more is left out, with a warning.
const WAVELENGTH_MISMATCH: f64 = 0.02;
/// The most reasons for unused rows that a warning spells out.
const REASONS_SHOWN: usize = 12;

/// One end of a listed line.
#[derive(Clone, Copy)]
pub(super) struct ListedLevel<'a> {
    pub energy: f64,
    /// 2J + 1, if the format gives it.
    pub weight: Option<f64>,
    pub label: &'a str,
    /// False if the format marks its energy as computed.
    pub is_measured: bool,
}

pub(super) struct ListedLine<'a> {
    /// In vacuum, Å.
    pub wavelength: f64,
    pub gf: f64,
    pub lower: ListedLevel<'a>,
    pub upper: ListedLevel<'a>,
}

/// Rows that could not be used: their number and the first of them, by reason.
#[derive(Default)]
pub(super) struct Unused(BTreeMap<String, (usize, String)>);

impl Unused {
    pub fn add(&mut self, reason: String, place: impl FnOnce() -> String) {
        self.0.entry(reason).or_insert_with(|| (0, place())).0 += 1;
    }

    pub fn report(&self) -> Option<String> {
        let total: usize = self.0.values().map(|entry| entry.0).sum();
        let describe = |(reason, (count, place)): (&String, &(usize, String))| {
            format!("{count} {reason} (first at {place})")
        };
        let mut reasons: Vec<String> = self.0.iter().take(REASONS_SHOWN).map(describe).collect();
        if self.0.len() > REASONS_SHOWN {
            let rest: Vec<&str> = self.0.keys().skip(REASONS_SHOWN).take(100).map(String::as_str).collect();
            reasons.push(format!("and others {}", rest.join(", ")));
        }
        (total > 0).then(|| format!("{total} rows are not used: {}", reasons.join("; ")))
    }

    /// The same for a list of which so many lines are `used`. It is an error if none is.
    pub fn report_of(&self, used: usize) -> Result<Option<String>> {
        let cause = || self.report().unwrap_or_else(|| "it has no rows".into());
        ensure!(used > 0, "the list holds no line of an atom from H to Zn: {}", cause());
        Ok(self.report())
    }
}

/// Refuses a list that has reached this many lines, if they are too many.
pub(super) fn check_count(lines: usize) -> Result<()> {
    if lines > MAX_LINES {
        return Err(limit_error!(
            "the list has more than {MAX_LINES} lines; cut it by wavelength or element"
        ));
    }
    Ok(())
}

/// The lines of a list, gathered by ion.
pub(super) struct LineList<'a> {
    elements: Vec<Element>,
    lines: BTreeMap<(usize, usize), Vec<ListedLine<'a>>>,
    count: usize,
    /// Energies closer than this, in Hz, are the same as far as the format can tell.
    resolution: f64,
    pub unused: Unused,
}

/// The number in a field of a row, which holds `what`.
pub(super) fn field(text: Option<&str>, what: &str) -> Result<f64> {
    let text = text.unwrap_or_default().trim();
    parse_number(text).ok_or_else(|| {
        Error::input(if text.is_empty() {
            format!("the {what} is missing, as in a row that is cut short")
        } else {
            format!("the {what} is \"{}\", which is not a number", text.chars().take(40).collect::<String>())
        })
    })
}

impl ListedLine<'_> {
    /// Why this line, of the ion with this atomic number and charge among the `elements`, is of no use.
    pub fn fault_in(&self, [z, charge]: [usize; 2], elements: &[Element], resolution: f64) -> Option<String> {
        if z > elements.len() {
            Some(format!("of element {z}, which is beyond zinc or a molecule"))
        } else if charge >= z {
            Some("of an ion without electrons".into())
        } else {
            self.fault(resolution).map(String::from)
        }
    }

    /// Why no atom can have this line. Energies are known to `resolution`.
    pub fn fault(&self, resolution: f64) -> Option<&'static str> {
        let gap = self.upper.energy - self.lower.energy;
        let weights = [self.lower.weight, self.upper.weight];
        if !(1e-3..1e10).contains(&self.wavelength) {
            Some("with an impossible wavelength")
        } else if !(self.gf > 0.0 && self.gf < 1e8) {
            Some("whose oscillator strength is 0 or impossible")
        } else if weights.into_iter().flatten().any(|weight| !(1.0..1e5).contains(&weight)) {
            Some("with an impossible statistical weight")
        } else if self.lower.energy < 0.0 || gap <= 2.0 * resolution {
            Some("whose upper level is not above the lower")
        } else if (ANGSTROM_HERTZ / self.wavelength - gap).abs() > WAVELENGTH_MISMATCH * gap + resolution {
            Some("whose wavelength disagrees with the energies of its levels")
        } else {
            None
        }
    }
}

impl<'a> LineList<'a> {
    pub fn new(resolution_ev: f64) -> Self {
        let (elements, resolution) = (builtin::model_atoms(), resolution_ev * HERTZ_PER_EV);
        Self { elements, lines: BTreeMap::new(), count: 0, resolution, unused: Unused::default() }
    }

    pub fn atomic_number(&self, symbol: &str) -> Option<usize> {
        self.elements.iter().find(|element| element.symbol == symbol).map(|element| element.number)
    }

    /// Takes the line in `row` of the file, or notes why it is of no use.
    pub fn add(&mut self, row: usize, z: usize, charge: usize, line: ListedLine<'a>) -> Result<()> {
        if let Some(fault) = line.fault_in([z, charge], &self.elements, self.resolution) {
            self.unused.add(fault, || format!("line {row}"));
            return Ok(());
        }
        self.count += 1;
        check_count(self.count)?;
        self.lines.entry((z, charge)).or_default().push(line);
        Ok(())
    }

    /// The elements and the warnings. An ion that the list lacks keeps its built-in levels.
    pub fn finish(mut self) -> Result<(Vec<Element>, Vec<String>)> {
        let report = self.unused.report_of(self.count)?;
        for element in &mut self.elements {
            for ion in &mut element.ions {
                ion.lines.clear();
                if let Some(lines) = self.lines.get(&(element.number, ion.charge)) {
                    ion.levels.truncate(1);
                    link(ion, lines, self.resolution);
                }
            }
        }
        Ok((self.elements, report.into_iter().collect()))
    }
}

/// Gives `ion` these lines, and those of their levels that it lacks.
///
/// Two states are one level if their weights are equal and their energies agree to `resolution`.
/// A state of unknown weight gets that of the ground state, and every line keeps its gf.
pub(super) fn link(ion: &mut Ion, lines: &[ListedLine], resolution: f64) {
    let ground_weight = ion.levels[0].weight;
    let state = |end: usize| if end.is_multiple_of(2) { lines[end / 2].lower } else { lines[end / 2].upper };
    let mut ends: Vec<usize> = (0..2 * lines.len()).collect();
    sort_by_number(&mut ends, |&it| state(it).energy);

    let mut known = std::mem::take(&mut ion.levels).into_iter().peekable();
    let mut level_of = vec![0; ends.len()];
    for end in ends {
        let ListedLevel { energy, weight, label, .. } = state(end);
        while let Some(level) = known.next_if(|level| level.energy <= energy + resolution) {
            ion.levels.push(level);
        }
        let weight = weight.unwrap_or(ground_weight);
        let near =
            ion.levels.iter().enumerate().rev().take_while(|(_, level)| energy - level.energy <= resolution);
        // Whatever weight a list gives the ground state, there is only one.
        let same = near.filter(|(index, level)| level.weight == weight || (*index == 0 && energy == 0.0));
        let nearest = same.min_by(|a, b| (a.1.energy - energy).abs().total_cmp(&(b.1.energy - energy).abs()));
        level_of[end] = nearest.map(|(index, _)| index).unwrap_or_else(|| {
            let floor = ion.levels.last().map_or(0.0, |level| level.energy);
            ion.levels.push(Level::new(energy.max(floor), weight, label.trim()));
            ion.levels.len() - 1
        });
    }
    ion.levels.extend(known);

    let transition = |(line, ends): (&ListedLine, &[usize])| Transition {
        lower: ends[0] as u32,
        upper: ends[1] as u32,
        wavelength: line.wavelength,
        oscillator_strength: line.gf / ion.levels[ends[0]].weight,
    };
    ion.lines = lines.iter().zip(level_of.chunks(2)).map(transition).collect();
    ion.find_metastable();
}
