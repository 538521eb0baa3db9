//! The atomic data of SIROCCO: a master file that lists files of keyword records.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::builtin;
use super::cross_section::CrossSection;
use super::energy::HERTZ_PER_EV;
use super::ion::{Element, Level};
use super::line_list::{ListedLevel, ListedLine, Unused, field, link};
use crate::error::{Error, Result};
use crate::numerics::sort_by_number;
use crate::tables::text::read_text;
use crate::units::constants::ATOMIC_MASS;

/// The most files that a master file may list.
const MAX_FILES: usize = 1000;
/// Energies are printed to 1e-6 eV. Levels closer than this are one.
const RESOLUTION: f64 = 2e-6 * HERTZ_PER_EV;
/// A line may differ by this fraction from the level that it names, as a term's components do.
/// It changes the result, by the levels that it merges.
const TERM_WIDTH: f64 = 0.01;

/// What the records say about one ion.
#[derive(Default)]
struct IonRecords {
    /// The ionisation energy and the weight of the ground state.
    ground: Option<(f64, f64)>,
    levels: BTreeMap<usize, Level>,
    lines: Vec<ListedLine<'static>>,
    cross_section: Vec<(f64, f64)>,
}

#[derive(Default)]
struct Records {
    masses: BTreeMap<usize, f64>,
    ions: BTreeMap<(usize, usize), IonRecords>,
    /// The ion whose cross-section is being listed.
    open: Option<(usize, usize)>,
    unused: Unused,
}

fn rows(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, row)| !row.is_empty() && !row.starts_with(['#', '!']))
}

fn is_records(text: &str) -> bool {
    rows(text)
        .next()
        .and_then(|(_, row)| row.split_whitespace().next())
        .is_some_and(|word| word.eq_ignore_ascii_case("element"))
}

/// Whether `text` holds records, or names of files alone.
pub(super) fn is_data(text: &str) -> bool {
    let is_name = |row: &str| {
        let extension = Path::new(row).extension().and_then(|extension| extension.to_str());
        !row.contains(char::is_whitespace)
            && extension.is_some_and(|text| text.chars().all(char::is_alphabetic))
    };
    is_records(text) || (rows(text).next().is_some() && rows(text).all(|(_, row)| is_name(row)))
}

/// SIROCCO finds files from the folder of the run, which is usually the one above the master file.
fn locate(master: &Path, name: &str) -> Result<PathBuf> {
    let folder = master.parent().unwrap_or(Path::new(""));
    let beside = folder.join(Path::new(name).file_name().unwrap_or_default());
    // Where the master's folder is a symbolic link, `..` leads above its target, and not back to
    // the run.
    let run = std::path::absolute(folder.join(".")).ok().and_then(|it| Some(it.parent()?.join(name)));
    // A path like `data/atomic/h.dat` may call the master's own folder by another name.
    let within: PathBuf = Path::new(name).components().skip(1).collect();
    [folder.join(name), run.unwrap_or_default(), folder.join("..").join(name), folder.join(within), beside]
        .into_iter()
        .find(|path| path.is_file())
        .ok_or_else(|| {
            input_error!("the file {name} is neither beside the master file nor in the folder above it")
        })
}

impl Records {
    fn add(&mut self, row: &str, place: &dyn Fn() -> String) -> Result<()> {
        let words: Vec<&str> = row.split_whitespace().collect();
        let value = |index: usize, what: &str| field(words.get(index).copied(), what);
        let positive = |index: usize, what: &str| match value(index, what)? {
            found if found > 0.0 && found < 1e30 => Ok(found),
            found => Err(input_error!("the {what} is {found}; it must be positive and below 1e30")),
        };
        let ion = |at: usize| -> Result<(usize, usize)> {
            Ok((
                positive(at, "atomic number")? as usize,
                (positive(at + 1, "stage")? as usize).saturating_sub(1),
            ))
        };
        let keyword = words[0].to_lowercase();
        match keyword.as_str() {
            "element" => {
                self.masses.insert(
                    positive(1, "atomic number")? as usize,
                    positive(4, "atomic mass")? * ATOMIC_MASS,
                );
            }
            "ion" | "ionv" | "ionm" => {
                let ground = (positive(5, "ionisation energy")? * HERTZ_PER_EV, positive(4, "weight")?);
                self.ions.entry(ion(2)?).or_default().ground = Some(ground);
            }
            "level" => {
                let index = value(3, "level number")? as usize;
                let energy = value(5, "energy")?;
                if !(0.0..1e6).contains(&energy) {
                    bail!("the energy is {energy} eV; give 0 to 1e6 above the ground state");
                }
                let level = Level::new(energy * HERTZ_PER_EV, positive(4, "weight")?, "");
                if self.ions.entry(ion(1)?).or_default().levels.insert(index, level).is_some() {
                    self.unused.add("that a later level of the same number replaces".into(), place);
                }
            }
            "line" => {
                let records = self.ions.entry(ion(1)?).or_default();
                let state = |at: usize| -> Result<ListedLevel> {
                    let (weight, energy) = (value(at, "weight")?, value(at + 2, "energy")? * HERTZ_PER_EV);
                    let named = value(at + 4, "level number")
                        .ok()
                        .and_then(|index| records.levels.get(&(index as usize)));
                    let named = named.filter(|level| (level.energy - energy).abs() <= TERM_WIDTH * energy);
                    let (energy, weight) =
                        named.map_or((energy, weight), |level| (level.energy, level.weight));
                    Ok(ListedLevel { energy, weight: Some(weight), label: "", is_measured: true })
                };
                let gf = value(4, "oscillator strength")? * value(5, "weight")?;
                let line = ListedLine {
                    wavelength: value(3, "wavelength")?,
                    gf,
                    lower: state(5)?,
                    upper: state(6)?,
                };
                match line.fault(RESOLUTION) {
                    Some(fault) => self.unused.add(fault.into(), place),
                    None => records.lines.push(line),
                }
            }
            "photvfkys" => {
                self.open = Some(ion(1)?);
                self.ions.entry(ion(1)?).or_default().cross_section.clear();
            }
            "photvfky" => {
                let open =
                    self.open.ok_or_else(|| Error::input("PhotVfky needs a PhotVfkyS record above it"))?;
                let points = &mut self.ions.entry(open).or_default().cross_section;
                let point =
                    (positive(1, "energy")? * HERTZ_PER_EV, value(2, "cross-section")?.clamp(1e-40, 1e-10));
                if points.last().is_some_and(|last| last.0 > point.0) {
                    bail!("the energies of a cross-section must ascend");
                }
                points.push(point);
            }
            _ => self.unused.add(format!("of the unsupported kind {:.20}", words[0]), place),
        }
        Ok(())
    }

    fn add_file(&mut self, name: &str, text: &str) -> Result<()> {
        for (number, row) in rows(text) {
            let place = || format!("{name} line {number}").trim_start().to_string();
            self.add(row, &place).map_err(|error| error.at(place()))?;
        }
        Ok(())
    }

    /// The elements that have an `Element` record. What the records leave out is built in.
    fn finish(self) -> Result<(Vec<Element>, Vec<String>)> {
        let mut elements = builtin::ground_states();
        elements.retain(|element| self.masses.contains_key(&element.number));
        ensure!(!elements.is_empty(), "no Element record names an element from H to Zn");
        elements.iter_mut().for_each(|element| element.mass = self.masses[&element.number]);
        let mut left_out = BTreeMap::new();
        for ((z, charge), records) in self.ions {
            let element = elements.iter_mut().find(|element| element.number == z && charge < z);
            let Some(ion) = element.map(|element| &mut element.ions[charge]) else {
                if !records.lines.is_empty() {
                    *left_out.entry(z).or_insert(0) += records.lines.len();
                }
                continue;
            };
            if let Some(ground) = records.ground {
                (ion.ionisation, ion.levels[0].weight) = ground;
            }
            if !records.cross_section.is_empty() {
                ion.levels[0].cross_section = CrossSection::Tabulated(records.cross_section);
            }
            let mut levels: Vec<Level> = records.levels.into_values().collect();
            sort_by_number(&mut levels, |it| it.energy);
            if levels.first().is_some_and(|level| level.energy == 0.0) {
                ion.levels[0].weight = levels.remove(0).weight;
            }
            ion.levels.append(&mut levels);
            link(ion, &records.lines, RESOLUTION);
        }
        let mut warnings: Vec<String> = self.unused.report().into_iter().collect();
        if !left_out.is_empty() {
            let numbers: Vec<String> = left_out.keys().take(100).map(usize::to_string).collect();
            warnings.push(format!(
                "{} lines are not used, since their element has no Element record or lies beyond zinc (Z = {})",
                left_out.values().sum::<usize>(),
                numbers.join(", ")
            ));
        }
        Ok((elements, warnings))
    }
}

pub(super) fn parse(path: &Path, text: &str) -> Result<(Vec<Element>, Vec<String>)> {
    let mut records = Records::default();
    if is_records(text) {
        records.add_file("", text)?;
    } else if rows(text).count() > MAX_FILES {
        return Err(limit_error!("a master file may list at most {MAX_FILES} files"));
    } else {
        for (number, name) in rows(text) {
            let file = locate(path, name).map_err(|error| error.at(format!("line {number}")))?;
            records.add_file(name, &read_text(&file)?)?;
        }
    }
    records.finish()
}
