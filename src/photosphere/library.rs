//! A folder of model atmospheres, interpolated in temperature and gravity.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// A warning is given where the nearest log g is further off than this.
const GRAVITY_TOLERANCE: f64 = 0.26;
/// How the spectra of TLUSTY's grids end. The other files of a star hold its continuum, its structure and the like.
const TLUSTY_RANGES: [&str; 2] = [".uv.7", ".vis.7"];
/// What stands for either in the name of a grid.
const TLUSTY_SPECTRA: &str = ".*.7";
/// How a continuum of Synspec ends.
const CONTINUUM: &str = ".17";

struct LibraryEntry {
    temperature: f64,
    gravity: f64,
    /// One file for each range of wavelengths.
    paths: Vec<PathBuf>,
}

/// T_eff and log g from a name such as `nlt0400g40`, `G40000g400v10`, `fp00t40000g45k2` or
/// `ob-i_40-40_line`, and the rest of the name, which the files of one grid share.
fn parameters(name: &str) -> Option<(f64, f64, String)> {
    let is_digit = |sign: char| sign.is_ascii_digit();
    ['g', 'G', '-'].into_iter().flat_map(|mark| name.match_indices(mark)).find_map(|(at, mark)| {
        let (before, after) = (name[..at].trim_end_matches(is_digit), &name[at + 1..]);
        let has_point = after.get(1..2) == Some(".") && after.chars().nth(2).is_some_and(is_digit);
        let rest = after.get(if has_point { 2 } else { 0 }..)?.trim_start_matches(is_digit);
        let digits = after[..after.len() - rest.len()].replace('.', "");
        let gravity = format!("{}.{}", digits.get(..1)?, &digits[1..]).parse().ok()?;
        let temperature = match name[before.len()..at].parse::<f64>().ok()? {
            thousands if mark == "-" && thousands < 1000.0 => 1000.0 * thousands,
            hundreds @ ..1000.0 => 100.0 * hundreds,
            kelvin => kelvin,
        };
        Some((temperature, gravity, format!("{before}…{rest}")))
    })
}

/// The files of the largest grid in a folder, by temperature and then gravity.
fn entries(folder: &Path, notes: &mut Vec<String>) -> Result<Vec<LibraryEntry>> {
    let mut grids = BTreeMap::<String, Vec<LibraryEntry>>::new();
    for file in std::fs::read_dir(folder).map_err(|cause| Error::io("read", folder, cause))?.flatten() {
        let whole = file.file_name().to_string_lossy().into_owned();
        let name = whole.strip_suffix(".gz").unwrap_or(&whole);
        let is_unpacked_too = name != whole && folder.join(name).exists();
        if is_unpacked_too || name.ends_with(CONTINUUM) || name.starts_with('.') {
            continue;
        }
        let star = TLUSTY_RANGES.iter().find_map(|range| name.strip_suffix(range));
        let name = star.map_or(name.into(), |star| format!("{star}{TLUSTY_SPECTRA}"));
        if let Some((temperature, gravity, grid)) = parameters(&name) {
            grids.entry(grid).or_default().push(LibraryEntry {
                temperature,
                gravity,
                paths: vec![file.path()],
            });
        }
    }
    if grids.keys().any(|grid| grid.ends_with(TLUSTY_SPECTRA)) {
        grids.retain(|grid, _| grid.ends_with(TLUSTY_SPECTRA));
    }
    let count = grids.len();
    let Some((name, mut entries)) = grids.into_iter().max_by_key(|grid| grid.1.len()) else {
        let problem = "no file's name gives a temperature and a gravity; name them like t40000g400.txt";
        return Err(Error::input(problem).at(folder.display()));
    };
    if count > 1 {
        notes.push(format!(
            "{}: of its {count} grids of atmospheres, the files {name} are used",
            folder.display()
        ));
    }
    entries.sort_by(|a, b| a.temperature.total_cmp(&b.temperature).then(a.gravity.total_cmp(&b.gravity)));
    if name.ends_with(TLUSTY_SPECTRA) {
        entries.dedup_by(|later, kept| {
            let is_same_star = (later.temperature, later.gravity) == (kept.temperature, kept.gravity);
            kept.paths.extend(later.paths.iter().filter(|_| is_same_star).cloned());
            is_same_star
        });
    }
    Ok(entries)
}

/// The indices of the ascending `items` below and above a value, and its fraction of the way between them.
/// Beyond an end, both are that end.
pub(crate) fn bracket<T>(items: &[T], key: impl Fn(&T) -> f64, value: f64) -> (usize, usize, f64) {
    let above = items.partition_point(|item| key(item) < value);
    let (low, high) = (above.saturating_sub(1), above.min(items.len() - 1));
    let (from, to) = (key(&items[low]), key(&items[high]));
    (low, high, if to > from { (value - from) / (to - from) } else { 0.0 })
}

/// The one or two items to interpolate between, with their weights.
fn around<T>(items: &[T], key: impl Fn(&T) -> f64, value: f64) -> impl Iterator<Item = (&T, f64)> {
    let (low, high, fraction) = bracket(items, key, value);
    [(&items[low], 1.0 - fraction), (&items[high], fraction)].into_iter().filter(|pair| pair.1 > 0.0)
}

/// The files of each atmosphere to mix for a star, with its weight.
pub(super) fn mixture(
    folder: &Path,
    temperature: f64,
    gravity: Option<f64>,
    notes: &mut Vec<String>,
) -> Result<Vec<(Vec<PathBuf>, f64)>> {
    let entries = entries(folder, notes)?;
    let gravity = gravity
        .ok_or_else(|| Error::input("photosphere.log_g is missing; a folder of atmospheres needs it"))?;
    let [coolest, hottest] = [&entries[0], &entries[entries.len() - 1]].map(|entry| entry.temperature);
    if !(coolest..=hottest).contains(&temperature) {
        let problem =
            format!("its atmospheres are of {coolest} to {hottest} K, and the star has {temperature} K");
        return Err(input_error!("{problem}; add one, or name a single file").at(folder.display()));
    }
    let rows: Vec<&[LibraryEntry]> = entries.chunk_by(|a, b| a.temperature == b.temperature).collect();
    let mut files = Vec::new();
    for (row, weight) in around(&rows, |row| row[0].temperature, temperature) {
        let nearest = gravity.clamp(row[0].gravity, row[row.len() - 1].gravity);
        if (nearest - gravity).abs() > GRAVITY_TOLERANCE {
            let at = row[0].temperature;
            notes.push(format!("{}: at {at} K, log g = {nearest} stands in for {gravity}", folder.display()));
        }
        let pair = around(row, |entry| entry.gravity, gravity);
        files.extend(pair.map(|(entry, fraction)| (entry.paths.clone(), weight * fraction)));
    }
    Ok(files)
}
