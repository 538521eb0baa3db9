//! The oscillator files of CMFGEN: four labelled numbers, the levels of one ion, and then its lines.

use super::ion::{BulkIon, BulkLevel, BulkLine};
use crate::atomic::ion::Element;
use crate::atomic::line_list::field;
use crate::error::{Error, Result};
use crate::units::constants::LIGHT_SPEED;

/// What follows the `!` beside each number of the header.
const LABELS: [&str; 4] =
    ["number of energy levels", "ionization energy", "screened nuclear charge", "number of transitions"];
/// The file names no element, which is known by its ionisation energy. That may be off by this fraction, since
/// those of neighbouring elements differ by more.
const IONISATION_MISMATCH: f64 = 0.015;

/// A file, as far as it has been read.
#[derive(Default)]
pub(super) struct OscillatorFile {
    header: [Option<f64>; 4],
    ion: BulkIon,
    /// The rows of lines, with those that are of no use.
    transitions: usize,
    /// Many files list all their lines a second time, by their upper levels.
    is_repeating: bool,
}

fn label_of(row: &str) -> Option<usize> {
    let label = row.split_once('!')?.1.trim().to_lowercase();
    LABELS.iter().position(|known| label.starts_with(known))
}

pub(super) fn is_header(row: &str) -> bool {
    label_of(row).is_some()
}

/// The f and the two level numbers of a row like `name - name  f  A  wavelength  3-  17  …`.
fn transition(row: &str) -> Option<(&str, [usize; 2])> {
    // Names and exponents have hyphens too, but not after a word that is a whole number.
    row.match_indices('-').find_map(|(at, _)| {
        let mut before = row[..at].split_whitespace().rev();
        let levels = [before.next()?.parse().ok()?, row[at + 1..].split_whitespace().next()?.parse().ok()?];
        Some((before.nth(2)?, levels))
    })
}

impl OscillatorFile {
    pub fn add_row(&mut self, row: &str) -> Result<()> {
        self.is_repeating |=
            self.transitions > 0 && row.trim_start().to_lowercase().starts_with("listed according");
        if self.is_repeating {
            return Ok(());
        }
        if let Some(index) = label_of(row) {
            self.header[index] = Some(field(row.split('!').next(), LABELS[index])?);
            return Ok(());
        }
        let [Some(levels), _, _, Some(_)] = self.header else { return Ok(()) };
        if (self.ion.levels.len() as f64) < levels {
            let mut words = row.split_whitespace().skip(1);
            let weight = field(words.next(), "statistical weight of a level")?;
            let energy = field(words.next(), "energy of a level")? * LIGHT_SPEED;
            ensure!((1.0..1e6).contains(&weight) && energy >= 0.0, "no level has this weight and energy");
            // A negative number in the row marks a computed energy.
            let is_measured = !words.any(|word| word.starts_with('-'));
            self.ion.levels.push(BulkLevel { energy, weight, is_measured });
        } else if let Some((f, ends)) = transition(row) {
            let level = |end: usize| self.ion.levels.get(ends[end].checked_sub(1)?);
            let (Some(lower), Some(upper)) = (level(0), level(1)) else {
                bail!("the line joins levels {} and {}, but there are {levels}", ends[0], ends[1]);
            };
            // A sign marks the source of the value.
            let gf = (lower.weight * field(Some(f), "oscillator strength")?.abs()) as f32;
            ensure!(gf < 1e8, "no line has the oscillator strength {f}");
            if gf > 0.0 && upper.energy > lower.energy {
                self.ion.lines.push(BulkLine { lower: ends[0] as u32 - 1, upper: ends[1] as u32 - 1, gf });
            }
            self.transitions += 1;
        }
        Ok(())
    }

    /// The ion, and its atomic number and charge among the `elements`.
    pub fn finish(self, elements: &[Element]) -> Result<((usize, usize), BulkIon)> {
        let number = |index: usize| {
            self.header[index].ok_or_else(|| input_error!("the row with \"!{}\" is missing", LABELS[index]))
        };
        let (ionisation, stage, transitions) = (number(1)?, number(2)?, number(3)?);
        ensure!(
            self.transitions as f64 == transitions,
            "it announces {transitions} transitions and holds {}; give the whole file of one ion",
            self.transitions
        );
        if self.ion.lines.is_empty() {
            return Err(Error::input("it holds no line"));
        }
        let charge = (stage as usize).saturating_sub(1);
        let mismatch = |element: &Element| {
            let own = element.ions.get(charge).map_or(f64::INFINITY, |ion| ion.ionisation);
            (own / (ionisation * LIGHT_SPEED)).ln().abs()
        };
        let has_weight = |element: &Element| {
            let ground = element.ions.get(charge).map_or(1.0, |ion| ion.levels[0].weight);
            self.ion.levels[0].weight == ground
        };
        // Some atoms and first ions of the iron group are nearly alike in energy, so the ground level decides first.
        let near = elements.iter().filter(|element| mismatch(element) < IONISATION_MISMATCH);
        let rank = |element: &Element| mismatch(element) + f64::from(!has_weight(element));
        let element = near.min_by(|a, b| rank(a).total_cmp(&rank(b))).ok_or_else(|| {
            input_error!("no ion of stage {stage} from H to Zn has the ionisation energy {ionisation} per cm")
        })?;
        Ok(((element.number, charge), self.ion))
    }
}
