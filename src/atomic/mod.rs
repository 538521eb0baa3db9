//! Ions, levels, lines and cross-sections, and their readers.

mod builtin;
mod bulk;
mod cross_section;
mod detailed;
mod energy;
mod ion;
mod kurucz;
mod line_list;
mod rates;
mod shell_collisions;
mod sirocco;
mod sublevels;
#[cfg(test)]
mod tests;
mod vald;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use polars::prelude::DataFrame;

pub(crate) use builtin::ground_states;
pub(crate) use bulk::{BulkIon, BulkLines, completeness};
pub(crate) use cross_section::{CrossSection, effective_shell};
pub(crate) use detailed::{CORRECTED_LINES, atoms_of_tables};
pub(crate) use energy::{ANGSTROM_HERTZ, HERTZ_PER_EV, RYDBERG};
pub(crate) use ion::{DECAY, Element, Ion, Level, OuterElectron, Strengths, Transition};
pub(crate) use rates::RateFits;
pub(crate) use shell_collisions::squared_dipole;

use crate::error::{Result, guarded};
use crate::numerics::sort_by_number;
use crate::tables::Table;
use crate::tables::unpacked_text;
use crate::units::constants::ATOMIC_MASS;

/// How many rows at the top of a file are searched for the marks of a format.
const ROWS_TO_RECOGNISE: usize = 50;

/// The ions, levels and lines of some elements. Cloning is cheap.
///
/// ```
/// use windlight::AtomicData;
/// use windlight::polars::prelude::*;
///
/// let data = AtomicData::builtin();
/// let lines = data.lines().frame();
/// let is_civ = lines.column("ion")?.str()?.equal("C IV");
/// let only_civ = data.keep_lines(&lines.filter(&is_civ)?)?;
/// assert!(only_civ.lines().rows() < data.lines().rows());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct AtomicData {
    elements: Arc<[Element]>,
    /// The file that the data came from, or `None` if they are built in.
    file: Option<String>,
    warnings: Vec<String>,
}

impl AtomicData {
    /// H, He and C with their recombination lines, and the ultraviolet lines of N, O, Si, P and S.
    pub fn builtin() -> Self {
        Self::built_in(detailed::small_atoms())
    }

    /// The same elements with larger model atoms, slow decays and inner shells.
    ///
    /// [`Populations::Nlte`](crate::Populations::Nlte) uses these unless it is given others.
    pub fn detailed() -> Self {
        Self::built_in(detailed::model_atoms())
    }

    /// The detailed atoms for thin gas. `two_photons_shine` as Lyman α, if their energy must go somewhere.
    pub(crate) fn with_sublevels(two_photons_shine: bool) -> Self {
        let mut elements = detailed::model_atoms();
        for (element, charge) in elements.iter_mut().zip(0..2) {
            sublevels::split(&mut element.ions[charge], two_photons_shine);
        }
        Self::built_in(elements)
    }

    /// These data with the further ions and elements of some bulk lines, as superlevels.
    pub(crate) fn with_ions_of(&self, lists: &BulkLines) -> Self {
        Self { elements: lists.model_atoms(&self.elements).into(), ..self.clone() }
    }

    /// These data after a `change` to each ion, which is told its atomic number.
    pub(crate) fn with_each_ion(&self, mut change: impl FnMut(usize, &mut Ion)) -> Self {
        let mut elements = self.elements.to_vec();
        for Element { number, ions, .. } in &mut elements {
            ions.iter_mut().for_each(|ion| change(*number, ion));
        }
        Self { elements: elements.into(), ..self.clone() }
    }

    fn built_in(mut elements: Vec<Element>) -> Self {
        elements.retain(|element| element.ions.iter().any(|ion| !ion.lines.is_empty()));
        Self { elements: elements.into(), file: None, warnings: Vec::new() }
    }

    /// Reads a Kurucz or VALD line list or a SIROCCO master file, whichever the content shows.
    ///
    /// Air wavelengths are converted to vacuum. Rows that cannot be used, such as those of
    /// molecules, are counted in [`warnings`](Self::warnings).
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = unpacked_text(path)?;
        guarded(|| Self::parse(path, &text)).map_err(|error| error.at(path.display()))
    }

    fn parse(path: &Path, text: &str) -> Result<Self> {
        let top = || text.lines().filter(|row| !row.trim().is_empty()).take(ROWS_TO_RECOGNISE);
        let (elements, warnings) = if top().any(vald::is_header) {
            vald::parse(text)?
        } else if top().any(kurucz::is_row) {
            kurucz::parse(text)?
        } else if sirocco::is_data(text) {
            sirocco::parse(path, text)?
        } else {
            bail!(
                "this is no known form of atomic data; give a Kurucz list in its fixed columns, a VALD list \
                 with its line of column titles, or a SIROCCO master file"
            );
        };
        let file = path.display().to_string();
        let warnings = warnings.iter().map(|warning| format!("{file}: {warning}")).collect();
        Ok(Self { elements: elements.into(), file: Some(file), warnings })
    }

    /// What the file held that is not used, and what else may be wrong with it.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// One row per ion: `ion`, `element`, `atomic_number`, `charge`, `mass`, `ionisation_energy`,
    /// and its numbers of `levels` and `lines`.
    pub fn ions(&self) -> Table {
        let rows: Vec<(&Element, &Ion)> = self.all_ions().collect();
        let ionisation = |ion: &Ion| ion.ionisation.is_finite().then_some(ion.ionisation / HERTZ_PER_EV);
        Table::new("ions")
            .text("ion", column(&rows, |row| &row.1.name))
            .text("element", column(&rows, |row| &row.0.symbol))
            .count("atomic_number", column(&rows, |row| row.0.number as u64))
            .count("charge", column(&rows, |row| row.1.charge as u64))
            .float("mass", "u", column(&rows, |row| row.0.mass / ATOMIC_MASS))
            .optional_float("ionisation_energy", "eV", column(&rows, |row| ionisation(row.1)))
            .count("levels", column(&rows, |row| row.1.levels.len() as u64))
            .count("lines", column(&rows, |row| row.1.lines.len() as u64))
    }

    /// One row per level: `ion`, `level`, `energy`, `weight`, `label`, `metastable`, and the
    /// photoionisation `cross_section` at the edge with its `cross_section_source`.
    pub fn levels(&self) -> Table {
        let rows: Vec<(&Ion, usize, &Level)> = self
            .all_ions()
            .flat_map(|(_, ion)| ion.levels.iter().enumerate().map(move |(index, level)| (ion, index, level)))
            .collect();
        let sections = column(&rows, |&(ion, _, level)| {
            let edge = ion.ionisation - level.energy;
            level.cross_section.at(edge, edge, ion.charge)
        });
        let source = |(row, &section): (&(_, _, &Level), &f64)| {
            if section > 0.0 { row.2.cross_section.source() } else { "" }
        };
        let sources = rows.iter().zip(&sections).map(source).collect();
        Table::new("levels")
            .text("ion", column(&rows, |row| &row.0.name))
            .count("level", column(&rows, |row| row.1 as u64))
            .float("energy", "eV", column(&rows, |row| row.2.energy / HERTZ_PER_EV))
            .float("weight", "", column(&rows, |row| row.2.weight))
            .text("label", column(&rows, |row| &row.2.label))
            .flag("metastable", column(&rows, |row| row.1 < row.0.metastable))
            .float("cross_section", "cm2", sections)
            .text("cross_section_source", sources)
    }

    /// One row per line, by ascending vacuum `wavelength`, with its `ion`, `element`,
    /// `oscillator_strength`, `einstein_a`, the numbers of its `lower` and `upper` levels, their
    /// energies, and the `id` that [`keep_lines`](Self::keep_lines) goes by.
    pub fn lines(&self) -> Table {
        let all =
            self.all_ions().flat_map(|(element, ion)| ion.lines.iter().map(move |line| (element, ion, line)));
        let mut rows: Vec<_> =
            all.zip(0..).map(|((element, ion, line), id)| (element, ion, line, id)).collect();
        sort_by_number(&mut rows, |it| it.2.wavelength);
        Table::new("lines")
            .text("ion", column(&rows, |row| &row.1.name))
            .text("element", column(&rows, |row| &row.0.symbol))
            .float("wavelength", "Angstrom", column(&rows, |row| row.2.wavelength))
            .float("oscillator_strength", "", column(&rows, |row| row.2.oscillator_strength))
            .float("einstein_a", "1 / s", column(&rows, |row| row.1.decay_rate(row.2)))
            .count("lower", column(&rows, |row| row.2.lower.into()))
            .count("upper", column(&rows, |row| row.2.upper.into()))
            .float("lower_energy", "eV", column(&rows, |row| row.1.ends(row.2).0.energy / HERTZ_PER_EV))
            .float("upper_energy", "eV", column(&rows, |row| row.1.ends(row.2).1.energy / HERTZ_PER_EV))
            .count("id", column(&rows, |row| row.3))
    }

    /// The same data with only the lines in `lines`, a filtered frame of [`lines`](Self::lines).
    ///
    /// Rows are found by their `id`. All levels and rates stay, so populations do not change.
    pub fn keep_lines(&self, lines: &DataFrame) -> Result<Self> {
        let table = Table::from_frame(lines)?;
        let all: Vec<&Transition> = self.all_ions().flat_map(|(_, ion)| &ion.lines).collect();
        let wavelengths = table.floats("wavelength").ok();
        let mut kept = vec![false; all.len()];
        for (row, id) in table.floats("id")?.into_iter().enumerate() {
            let line = all.get(id as usize).filter(|_| id >= 0.0 && id.fract() == 0.0);
            let agrees = |line: &&&Transition| {
                wavelengths.as_ref().is_none_or(|given| (given[row] / line.wavelength - 1.0).abs() < 1e-6)
            };
            if line.filter(agrees).is_none() {
                bail!(
                    "row {}: these atomic data have no line with id {id} at that wavelength; filter the frame of \
                     their own lines()",
                    row + 1
                );
            }
            kept[id as usize] = true;
        }
        let mut kept = kept.into_iter();
        Ok(self.with_each_ion(|_, ion| {
            ion.hidden.extend(ion.lines.extract_if(.., |_| kept.next() != Some(true)))
        }))
    }

    pub(crate) fn elements(&self) -> &[Element] {
        &self.elements
    }

    /// The file that the data came from, or `None` if they are built in.
    pub(crate) fn file(&self) -> Option<&str> {
        self.file.as_deref()
    }

    fn all_ions(&self) -> impl Iterator<Item = (&Element, &Ion)> {
        self.elements.iter().flat_map(|element| element.ions.iter().map(move |ion| (element, ion)))
    }
}

fn column<R, T>(rows: &[R], value: impl Fn(&R) -> T) -> Vec<T> {
    rows.iter().map(value).collect()
}

impl fmt::Debug for AtomicData {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let with_lines =
            self.elements.iter().filter(|element| element.ions.iter().any(|ion| !ion.lines.is_empty()));
        write!(
            f,
            "atomic data ({}): {} levels, and {} lines of {}",
            self.file().unwrap_or("built in"),
            self.all_ions().map(|(_, ion)| ion.levels.len()).sum::<usize>(),
            self.all_ions().map(|(_, ion)| ion.lines.len()).sum::<usize>(),
            with_lines.map(|element| element.symbol.as_str()).collect::<Vec<_>>().join(", ")
        )?;
        self.warnings.iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}
