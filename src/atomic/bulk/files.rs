//! Reads users' lists as bulk lines, a row at a time, so that their text is never held whole.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::cmfgen::{self, OscillatorFile};
use super::ion::{BulkIon, BulkIons, BulkLevel, BulkLine};
use crate::atomic::builtin::ground_states;
use crate::atomic::energy::HERTZ_PER_EV;
use crate::atomic::ion::Element;
use crate::atomic::kurucz::{self, KuruczRows};
use crate::atomic::line_list::{ListedLevel, Unused, check_count};
use crate::error::Result;
use crate::tables::for_each_line;

/// Levels whose energies agree to this, in Hz, are one if their weights are equal.
const RESOLUTION: f64 = kurucz::RESOLUTION_EV * HERTZ_PER_EV;

/// Hyperfine components may be alike, so up to this fraction of repeated lines gets no warning.
const MOST_REPEATED: f64 = 0.02;

/// The lines of a Kurucz list, gathered by ion.
#[derive(Default)]
struct KuruczList {
    rows: KuruczRows,
    ions: BulkIons,
    /// The index of a level, by its ion, its energy in steps of the resolution, and its weight.
    levels: HashMap<[u64; 4], u32>,
    count: usize,
    unused: Unused,
}

impl KuruczList {
    fn add_row(&mut self, number: usize, row: &str, elements: &[Element]) -> Result<()> {
        let Some((element, charge, line)) = self.rows.read(number, row, &mut self.unused)? else {
            return Ok(());
        };
        if let Some(fault) = line.fault_in([element, charge], elements, RESOLUTION) {
            self.unused.add(fault, || format!("line {number}"));
            return Ok(());
        }
        self.count += 1;
        check_count(self.count)?;
        // A list may have no line from the ground level, which the partition function needs.
        let ion = self.ions.entry((element, charge)).or_insert_with(|| {
            let ground = BulkLevel {
                energy: 0.0,
                weight: elements[element - 1].ions[charge].levels[0].weight,
                is_measured: true,
            };
            BulkIon { levels: vec![ground], lines: Vec::new() }
        });
        let [lower, upper] =
            [line.lower, line.upper].map(|ListedLevel { energy, weight, is_measured, .. }| {
                let weight = weight.unwrap_or(1.0);
                let key = [element as u64, charge as u64, (energy / RESOLUTION) as u64, weight as u64];
                *self.levels.entry(key).or_insert_with(|| {
                    ion.levels.extend((energy > 0.0).then_some(BulkLevel { energy, weight, is_measured }));
                    if energy > 0.0 { ion.levels.len() as u32 - 1 } else { 0 }
                })
            });
        ion.lines.push(BulkLine { lower, upper, gf: line.gf as f32 });
        Ok(())
    }
}

/// The ions of one file, and what it holds that is not used.
fn read_one(path: &Path, elements: &[Element]) -> Result<(BulkIons, Option<String>)> {
    let (mut kurucz, mut cmfgen) = (None::<KuruczList>, None::<OscillatorFile>);
    for_each_line(path, &mut |number, row| {
        if kurucz.is_none() && cmfgen.is_none() {
            cmfgen = cmfgen::is_header(row).then(OscillatorFile::default);
            kurucz = kurucz::is_row(row).then(KuruczList::default);
        }
        match (&mut kurucz, &mut cmfgen) {
            _ if row.trim().is_empty() => Ok(()),
            (Some(list), _) => list.add_row(number, row, elements),
            (_, Some(file)) => file.add_row(row).map_err(|error| error.at(format!("line {number}"))),
            _ => Ok(()),
        }
    })?;
    let found = match (kurucz, cmfgen) {
        (Some(list), _) => list.unused.report_of(list.count).map(|report| (list.ions, report)),
        (_, Some(file)) => file.finish(elements).map(|ion| ([ion].into(), None)),
        _ => Err(input_error!(
            "this is no known list of lines; give a Kurucz list in its fixed columns, or an oscillator file of CMFGEN"
        )),
    };
    found.map_err(|error| error.at(path.display()))
}

/// The number of lines that equal another in their levels and strength. It sorts them.
fn repeated_lines(ion: &mut BulkIon) -> usize {
    let key = |line: &BulkLine| [line.lower, line.upper, line.gf.to_bits()];
    ion.lines.sort_unstable_by_key(key);
    ion.lines.windows(2).filter(|pair| key(&pair[0]) == key(&pair[1])).count()
}

/// The ions of all `files`, and their warnings.
pub(super) fn read(files: &[PathBuf]) -> Result<(BulkIons, Vec<String>)> {
    let (elements, mut all, mut warnings) = (ground_states(), BulkIons::new(), Vec::new());
    for path in files {
        let (mut ions, unused) = read_one(path, &elements)?;
        let repeated: usize = ions.values_mut().map(repeated_lines).sum();
        if repeated as f64 > MOST_REPEATED * ions.values().map(|ion| ion.lines.len()).sum::<usize>() as f64 {
            warnings.push(format!(
                "{}: {repeated} of its lines repeat others, and count again; if it joins lists that overlap, remove those rows",
                path.display()
            ));
        }
        warnings.extend(unused.map(|report| format!("{}: {report}", path.display())));
        for ((element, charge), mut ion) in ions {
            ion.lines.shrink_to_fit();
            if all.insert((element, charge), ion).is_some() {
                let name = &elements[element - 1].ions[charge].name;
                let problem = input_error!("an earlier file has {name} too; give each ion in one file");
                return Err(problem.at(path.display()));
            }
        }
    }
    Ok((all, warnings))
}
