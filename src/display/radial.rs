//! The cells of a model in groups of about equal radius, with their spread told from their noise.

use super::axes::fitted_to;
use super::{Ink, Panel};
use crate::error::Result;
use crate::observed::quantile;
use crate::tables::Table;

/// The number of radial bins in which the values of many cells are summarised.
const RADIAL_BINS: usize = 80;

/// The distinct values, ascending, and the index among them of each value.
pub(super) fn distinct(values: &[f64]) -> (Vec<f64>, Vec<usize>) {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.dedup_by(|a, b| a.total_cmp(b).is_eq());
    let indices =
        values.iter().map(|value| sorted.partition_point(|other| other.total_cmp(value).is_lt())).collect();
    (sorted, indices)
}

/// A quantity in each shell.
pub(super) struct RadialProfile {
    /// The 5th percentile, the median and the 95th percentile of the cells.
    pub low: Vec<f64>,
    pub median: Vec<f64>,
    pub high: Vec<f64>,
    /// The standard error of the shell's mean.
    pub error: Vec<f64>,
}

/// The cells of a table, in groups of about equal radius.
pub(super) struct RadialGroups<'a> {
    table: &'a Table,
    pub radii: Vec<f64>,
    pub rows: Vec<Vec<usize>>,
}

impl<'a> RadialGroups<'a> {
    pub fn of(table: &'a Table) -> Result<Self> {
        // The cells of one shell of a mesh differ in the last digits of their radii.
        let rounded = table.floats("radius")?.into_iter().map(|radius| (1e9 * radius).round() / 1e9);
        let (radii, indices) = distinct(&Vec::from_iter(rounded));
        let mut counts = vec![0; radii.len()];
        indices.iter().for_each(|&index| counts[index] += 1);
        let starts = group_starts(&radii, &counts);
        let mut rows = vec![Vec::new(); starts.len()];
        for (row, index) in indices.iter().enumerate() {
            rows[starts.partition_point(|start| start <= index) - 1].push(row);
        }
        let middle = |rows: &Vec<usize>| quantile(rows.iter().map(|&row| radii[indices[row]]), 0.5);
        Ok(Self { table, radii: rows.iter().map(middle).collect(), rows })
    }

    /// The profile of a column, less the noise that the column of its errors tells of, if there is one.
    pub fn profile(&self, column: &str) -> Result<RadialProfile> {
        let errors = self.table.floats(&format!("{column}_error")).unwrap_or_default();
        Ok(self.profile_of(&self.table.floats(column)?, &errors))
    }

    /// The same for `values` with `errors`, which may be empty. A cell with NaN in either is left out.
    pub fn profile_of(&self, values: &[f64], errors: &[f64]) -> RadialProfile {
        let mut columns = [const { Vec::new() }; 4];
        for rows in &self.rows {
            let cells = rows.iter().map(|&row| (values[row], errors.get(row).copied().unwrap_or(0.0)));
            let cells: Vec<_> = cells.filter(|(value, error)| (value + error).is_finite()).collect();
            columns.iter_mut().zip(spread(&cells)).for_each(|(column, value)| column.push(value));
        }
        let [low, median, high, error] = columns;
        RadialProfile { low, median, high, error }
    }

    /// Adds the median over the band of the cells. The noise of the median is a grey band.
    pub fn add_to(&self, mut panel: Panel, profile: &RadialProfile, name: &str, ink: Ink) -> Panel {
        let RadialProfile { low, median, high, error } = profile;
        if error.iter().any(|error| *error > 0.0) {
            panel = panel.errors("±1σ", &self.radii, median, error, Ink::GREY);
        }
        let panel = panel.band("", &self.radii, low, high, ink).line(name, &self.radii, median, ink);
        if self.radii.len() < 3 { panel.markers("", &self.radii, median, ink) } else { panel }
    }

    pub fn axes(&self, y: &str) -> Panel {
        fitted_to(Panel::new("Radius (R*)", y), &self.radii)
    }
}

/// The first of the ascending `radii` in each group, given the `counts` of cells at them.
///
/// A spherical mesh keeps its shells, up to [`RADIAL_BINS`]. The cells at one radius of any other mesh lie in
/// a few directions only, so a group must be wide enough to cover the sphere.
fn group_starts(radii: &[f64], counts: &[usize]) -> Vec<usize> {
    let most = counts.iter().max();
    if 4 * counts.iter().filter(|count| Some(*count) == most).count() >= 3 * counts.len() {
        return (0..radii.len()).step_by(radii.len().div_ceil(RADIAL_BINS).max(1)).collect();
    }
    let cells = counts.iter().sum::<usize>() as f64;
    let (outermost, fewest) = (radii[radii.len() - 1], 2.0 * cells.sqrt());
    let width = (outermost / radii[0].max(1.0)).powf(1.0 / cells.cbrt().min(RADIAL_BINS as f64));
    let (mut starts, mut held) = (vec![0], 0.0);
    for (index, (&radius, &count)) in radii.iter().zip(counts).enumerate() {
        // The edge of the wind cuts the last cells to slivers, which make no group of their own.
        if held >= fewest && radius >= width * radii[starts[starts.len() - 1]] && width * radius <= outermost
        {
            starts.push(index);
            held = 0.0;
        }
        held += count as f64;
    }
    starts
}

/// The three percentiles of values with errors, and the error of their mean.
///
/// The values are drawn in towards their mean until their variance is what the noise does not explain.
/// None is left unless the variance is twice the noise's, and four of its standard deviations above it.
fn spread(cells: &[(f64, f64)]) -> [f64; 4] {
    let count = cells.len() as f64;
    let mean = cells.iter().map(|cell| cell.0).sum::<f64>() / count;
    // A cell that no packet crossed has neither a value nor an error, and is as far off as the mean is large.
    let is_noisy = cells.iter().any(|cell| cell.1 > 0.0);
    let error = |cell: &(f64, f64)| if is_noisy && *cell == (0.0, 0.0) { mean } else { cell.1 };
    let noise = cells.iter().map(|cell| error(cell).powi(2)).sum::<f64>() / count;
    let variance = cells.iter().map(|cell| (cell.0 - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let is_real = variance > noise * (1.0 + 4.0 * (2.0 / (count - 1.0)).sqrt()).max(2.0);
    let kept = if is_real { (1.0 - noise / variance).sqrt() } else { 0.0 };
    let [low, median, high] = [0.05, 0.5, 0.95].map(|fraction| {
        let value = quantile(cells.iter().map(|cell| cell.0), fraction);
        if noise > 0.0 { mean + kept * (value - mean) } else { value }
    });
    [low, median, high, (noise / count).sqrt()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lattice_of_a_cartesian_mesh_leaves_no_ripple_in_a_profile() {
        let centre = |cell: u32| [cell % 20, cell / 20 % 20, cell / 400].map(|at| 0.4 * f64::from(at) - 3.8);
        let radius = |[x, y, z]: [f64; 3]| x.hypot(y).hypot(z);
        let cells = || (0..8000).map(centre).filter(|at| (1.0..4.0).contains(&radius(*at)));
        let table = Table::new("cells").float("radius", "", cells().map(radius).collect());
        let table = table.float("cosine", "", cells().map(|at| at[2].abs() / radius(at)).collect());
        let medians = RadialGroups::of(&table).unwrap().profile("cosine").unwrap().median;
        assert!(medians.len() > 6 && medians.iter().all(|median| (median - 0.5).abs() < 0.12), "{medians:?}");
    }

    #[test]
    fn only_the_scatter_beyond_the_noise_is_a_spread() {
        // Values that lie evenly from 9 to 11 have a variance of 1/3.
        let cells =
            |error: f64| Vec::from_iter((0..=1000).map(|cell| (9.0 + 0.002 * f64::from(cell), error)));
        let width = |error: f64| spread(&cells(error))[2] - spread(&cells(error))[0];
        assert!((width(0.0) - 1.8).abs() < 1e-9 && width(0.55) == 0.0);
        assert!((width(0.3) / 1.8 - (1.0 - 3.0 * 0.09_f64).sqrt()).abs() < 1e-3);
        assert!((spread(&cells(0.55))[3] - 0.55 / 1001_f64.sqrt()).abs() < 1e-12);
    }
}
