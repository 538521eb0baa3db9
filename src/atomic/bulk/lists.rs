//! The bulk lines of all ions: the built-in lists, and the files that replace parts of them.

use std::path::PathBuf;

use super::ion::{BulkIon, BulkIons};
use super::{builtin, files};
use crate::atomic::builtin::ground_states;
use crate::error::Result;

/// The most ions that a warning names.
const IONS_NAMED: usize = 8;

/// The bulk lines of all ions.
pub(crate) struct BulkLines {
    ions: BulkIons,
    /// The atomic number and the charge of each ion that a file gave.
    from_files: Vec<(usize, usize)>,
    /// What the files held that is not used.
    warnings: Vec<String>,
}

/// `None` if there are no `names`.
fn first_few(names: &[String]) -> Option<String> {
    let (named, rest) = names.split_at(names.len().min(IONS_NAMED));
    let more = if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
    (!named.is_empty()).then(|| named.join(", ") + &more)
}

/// A warning that names the `listed` ions with under half of the lines of those that they replace.
fn sparse_ions(listed: &BulkIons, replaced: &BulkIons) -> Option<String> {
    let elements = ground_states();
    let counts =
        listed.iter().filter_map(|(key, ion)| Some((key, ion.lines.len(), replaced.get(key)?.lines.len())));
    let describe = |(&(element, charge), own, lost): (&(usize, usize), _, _)| {
        format!("{} ({own} for {lost})", elements[element - 1].ions[charge].name)
    };
    let sparse = Vec::from_iter(counts.filter(|(_, own, lost)| 2 * own < *lost).map(describe));
    first_few(&sparse).map(|names| {
        format!("the files have far fewer lines than the built-in lists that they replace, for {names}; give lists of all wavelengths")
    })
}

impl BulkLines {
    /// The built-in lists, in which each ion that the `files` have is replaced by theirs.
    pub fn new(files: &[PathBuf]) -> Result<Self> {
        let ((listed, mut warnings), mut ions) = (files::read(files)?, builtin::unpacked()?);
        warnings.extend(sparse_ions(&listed, &ions));
        let from_files = listed.keys().copied().collect();
        ions.extend(listed);
        Ok(Self { ions, from_files, warnings })
    }

    /// What the files held that is not used, in gas that has the elements whose symbols pass `is_present`.
    pub fn warnings(&self, is_present: impl Fn(&str) -> bool) -> impl Iterator<Item = String> {
        let elements = ground_states();
        let absent = self.from_files.iter().filter(|ion| !is_present(&elements[ion.0 - 1].symbol));
        let absent = Vec::from_iter(
            absent.map(|&(element, charge)| elements[element - 1].ions[charge].name.to_string()),
        );
        let unused = first_few(&absent).map(|names| {
            format!("the files' lines of {names} are not used; add those elements to the composition")
        });
        self.warnings.iter().cloned().chain(unused)
    }

    /// `None` if the ion has no lines.
    pub fn of_ion(&self, element: usize, charge: usize) -> Option<&BulkIon> {
        self.ions.get(&(element, charge))
    }

    pub fn has_element(&self, element: usize) -> bool {
        self.ions.range((element, 0)..(element + 1, 0)).next().is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::atomic::ANGSTROM_HERTZ;
    use crate::machine::reference_data;

    /// The f of the line between two levels, and its wavelength.
    fn line(ion: &BulkIon, levels: [u32; 2]) -> [f64; 2] {
        let line = ion.lines.iter().find(|line| [line.lower, line.upper] == levels).unwrap();
        let [lower, upper] = levels.map(|level| ion.levels[level as usize]);
        [f64::from(line.gf) / lower.weight, ANGSTROM_HERTZ / (upper.energy - lower.energy)]
    }

    #[test]
    fn the_packed_lists_hold_known_lines_and_obey_the_sum_rule() {
        let lists = BulkLines::new(&[]).unwrap();
        for (element, charge, levels, f, wavelength) in [
            (26, 4, [38, 74], 0.390, 1430.573),
            (26, 4, [38, 87], 0.273, 1376.337),
            (10, 3, [0, 5], 0.140, 543.886),
            (1, 0, [0, 1], 0.4162, 1215.67),
        ] {
            let found = line(lists.of_ion(element, charge).unwrap(), levels);
            assert!((found[0] / f - 1.0).abs() < 2e-3 && (found[1] - wavelength).abs() < 0.02, "{found:?}");
        }
        for (&(element, charge), ion) in &lists.ions {
            assert!(ion.levels.is_sorted_by_key(|level| level.energy) && ion.levels[0].energy == 0.0);
            let of_ground = ion.lines.iter().filter(|line| line.lower == 0).map(|line| f64::from(line.gf));
            let electrons = (element - charge) as f64;
            assert!(of_ground.sum::<f64>() / ion.levels[0].weight < electrons, "{element} {charge}");
        }
    }

    #[test]
    #[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
    fn the_oscillator_files_of_cmfgen_are_read_whole() {
        let folder = tempfile::tempdir().unwrap();
        let unpacked = ["fe_viii_osc_data", "fe_vi_osc"].map(|name| {
            let packed = reference_data(&format!("iron/cmfgen_format/{name}.xz"));
            let text = std::process::Command::new("xz").arg("-dc").arg(packed).output().unwrap().stdout;
            std::fs::write(folder.path().join(name), text).unwrap();
            folder.path().join(name)
        });
        let lists = BulkLines::new(&unpacked).unwrap();
        let [sixth, eighth] = [5, 7].map(|charge| lists.of_ion(26, charge).unwrap());
        assert_eq!([eighth.levels.len(), eighth.lines.len()], [324, 13_722], "{:?}", lists.warnings);
        assert_eq!([sixth.levels.len(), sixth.lines.len()], [439, 11_930], "{:?}", lists.warnings);
        assert!((line(sixth, [431, 438])[0] - 1.0092e-3).abs() < 1e-9);
        assert!((line(eighth, [0, 1])[1] - 1e8 / 1836.0).abs() < 1e-6 && eighth.levels[1].weight == 6.0);
    }
}
