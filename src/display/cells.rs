//! How tables with a row for each model cell are drawn: against radius.

use super::axes::fitted_to;
use super::notation::Extent;
use super::{Ink, Panel, Plot, ROUNDING, label};
use crate::error::Result;
use crate::observed::quantile;
use crate::tables::Table;

/// The number of radial bins in which the values of many cells are summarised.
const RADIAL_BINS: usize = 80;
/// The most elements with a panel, and the most ions in one.
const MOST_ELEMENTS: usize = 18;
const MOST_IONS: usize = 5;
const LOWEST_LEVELS: usize = 5;
/// An ion is drawn if it is above the first fraction in a quarter of the wind, or above the second
/// anywhere. Such a trace can still make a resonance line.
const RAREST: f64 = 1e-7;
const COMMON: f64 = 1e-4;
/// A temperature that varies by less than this share is stated, and not drawn.
const STEADY: f64 = 0.03;

/// The distinct values, ascending, and the index among them of each value.
pub(super) fn distinct(values: &[f64]) -> (Vec<f64>, Vec<usize>) {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.dedup_by(|a, b| a.total_cmp(b).is_eq());
    let indices =
        values.iter().map(|value| sorted.partition_point(|other| other.total_cmp(value).is_lt())).collect();
    (sorted, indices)
}

/// The cells of a table, in groups of about equal radius.
struct RadialGroups<'a> {
    table: &'a Table,
    radii: Vec<f64>,
    rows: Vec<Vec<usize>>,
}

impl<'a> RadialGroups<'a> {
    /// Each shell holds as many distinct radii as the others, so a 1D model keeps its detail.
    fn of(table: &'a Table) -> Result<Self> {
        let (radii, indices) = distinct(&table.floats("radius")?);
        let size = radii.len().div_ceil(RADIAL_BINS).max(1);
        let mut rows = vec![Vec::new(); radii.len().div_ceil(size)];
        indices.into_iter().enumerate().for_each(|(row, index)| rows[index / size].push(row));
        let middles = radii.chunks(size).map(|radii| radii[radii.len() / 2]).collect();
        Ok(Self { table, radii: middles, rows })
    }

    /// The 5th percentile, the median and the 95th percentile of a column in each shell.
    fn spread(&self, column: &str) -> Result<[Vec<f64>; 3]> {
        let (values, mut spread) = (self.table.floats(column)?, [const { Vec::new() }; 3]);
        for rows in &self.rows {
            for (percentiles, fraction) in spread.iter_mut().zip([0.05, 0.5, 0.95]) {
                percentiles.push(quantile(rows.iter().map(|&row| values[row]), fraction));
            }
        }
        Ok(spread)
    }

    fn add_to(&self, panel: Panel, column: &str, name: &str, ink: Ink) -> Result<Panel> {
        let [low, median, high] = self.spread(column)?;
        let panel = panel.band("", &self.radii, &low, &high, ink).line(name, &self.radii, &median, ink);
        Ok(if self.radii.len() < 3 { panel.markers("", &self.radii, &median, ink) } else { panel })
    }

    fn axes(&self, y: &str) -> Panel {
        fitted_to(Panel::new("Radius (R*)", y), &self.radii)
    }
}

/// The electrons, the radiation and the ions of each element against radius.
pub(super) fn cells(table: &Table) -> Result<Plot> {
    let shells = RadialGroups::of(table)?;
    let (mut panels, mut steady) = (Vec::new(), Vec::new());
    let has_electrons = table.floats("electron_density")?.iter().any(|density| *density > 0.0);
    let matter =
        if has_electrons { ("electron_density", "Electron density") } else { ("density", "Density") };
    for (column, name) in [matter, ("mean_intensity", "Mean intensity")] {
        let panel = shells.axes("").title(&label(name, table.unit(column)?)).log_y();
        panels.push(shells.add_to(panel, column, "", Ink::nth(0))?);
    }
    let mut temperatures = None;
    for (index, (column, name)) in
        [("temperature", "gas"), ("radiation_temperature", "radiation")].into_iter().enumerate()
    {
        match Extent::of(shells.spread(column)?.concat().into_iter()) {
            Some(extent) if extent.high - extent.low > STEADY * extent.high => {
                let panel = temperatures.unwrap_or_else(|| shells.axes("").title("Temperature (K)"));
                temperatures = Some(shells.add_to(panel, column, name, Ink::nth(index))?);
            }
            extent => steady.extend(extent.map(|extent| format!("{name} at {}", extent.in_words("K")))),
        }
    }
    panels.extend(temperatures);

    let columns = table.columns();
    let ions: Vec<(&str, &str)> = columns.iter().filter_map(|column| element_and_stage(column)).collect();
    for element in ions.chunk_by(|a, b| a.0 == b.0).take(MOST_ELEMENTS) {
        panels.extend(ionisation(&shells, element)?);
    }
    let [low, _, high] = shells.spread(matter.0)?;
    let mut title =
        String::from(if low != high { "Median and central 90% of the cells" } else { "The wind by radius" });
    if !steady.is_empty() {
        title += &format!(", with the {}", steady.join(" and the "));
    }
    let columns = if panels.len() == 4 { 2 } else { panels.len().min(3) };
    Ok(Plot::new(&title, panels).columns(columns).size(900, 150))
}

/// The parts of the name of a column like `C_IV`.
fn element_and_stage(column: &str) -> Option<(&str, &str)> {
    column.split_once('_').filter(|(element, stage)| {
        element.starts_with(char::is_uppercase)
            && !stage.is_empty()
            && stage.chars().all(|sign| "IVXLC".contains(sign))
    })
}

/// The commonest ions of one element, unless it is all in one stage.
fn ionisation(shells: &RadialGroups<'_>, stages: &[(&str, &str)]) -> Result<Option<Panel>> {
    let mut ions = Vec::new();
    for (element, stage) in stages {
        let median = std::mem::take(&mut shells.spread(&format!("{element}_{stage}"))?[1]);
        let is_widespread = 4 * median.iter().filter(|fraction| **fraction > RAREST).count() > median.len();
        let extent =
            Extent::of(median.iter().copied()).filter(|extent| is_widespread || extent.high > COMMON);
        ions.push(extent.map(|extent| (extent, stage, median)));
    }
    let mut peaks: Vec<f64> = ions.iter().flatten().map(|ion| ion.0.high).collect();
    peaks.sort_by(f64::total_cmp);
    if peaks.len() < 2 {
        return Ok(None);
    }
    let least = peaks[peaks.len().saturating_sub(MOST_IONS)];
    let (mut panel, mut floor) =
        (shells.axes("").title(&format!("Ion fractions of {}", stages[0].0)).log_y(), 0.1_f64);
    // A stage has the same colour in every element.
    for (index, ion) in ions.iter().enumerate() {
        let Some((extent, stage, median)) = ion.as_ref().filter(|ion| ion.0.high >= least) else { continue };
        panel = panel.line(stage, &shells.radii, median, Ink::of_stage(index));
        floor = floor.min(extent.low);
    }
    Ok(Some(panel.y_range((0.5 * floor).max(0.1 * RAREST), 3.0)))
}

/// The departures from LTE of the lowest levels of hydrogen and helium, and of the commonest other ions.
pub(super) fn departures(table: &Table) -> Result<Plot> {
    let (ions, levels) = (table.texts("ion")?, table.floats("level")?);
    let [radii, populations, departures] =
        [table.floats("radius")?, table.floats("population")?, table.floats("departure")?];
    let mut totals: Vec<(&str, f64)> = Vec::new();
    for row in (0..table.rows()).filter(|&row| levels[row] == 0.0) {
        match totals.iter_mut().find(|total| total.0 == ions[row]) {
            Some(total) => total.1 += populations[row],
            None => totals.push((&ions[row], populations[row])),
        }
    }
    let mut panels = Vec::new();
    for element in totals.chunk_by(|a, b| a.0.split('_').next() == b.0.split('_').next()) {
        let commonest = element.iter().map(|ion| ion.1).fold(0.0, f64::max);
        for (ion, _) in element.iter().filter(|ion| element.len() <= 2 || ion.1 == commonest) {
            let mut panel = None;
            for level in 0..LOWEST_LEVELS {
                let rows: Vec<usize> = (0..table.rows())
                    .filter(|&row| levels[row] == level as f64 && ions[row] == *ion)
                    .collect();
                let [radii, values] =
                    [&radii, &departures].map(|all| rows.iter().map(|&row| all[row]).collect());
                let one = Table::new("level").float("radius", "", radii).float("departure", "", values);
                let shells = RadialGroups::of(&one)?;
                if !rows.is_empty() {
                    let axes = panel.unwrap_or_else(|| shells.axes("").title(&ion.replace('_', " ")).log_y());
                    panel = Some(shells.add_to(axes, "departure", &level.to_string(), Ink::nth(level))?);
                }
            }
            panels.extend(panel);
        }
    }
    panels.truncate(MOST_ELEMENTS);
    let columns = if panels.len() == 4 { 2 } else { panels.len().clamp(1, 3) };
    Ok(Plot::new("Departures from LTE of the lowest levels, counted from 0", panels)
        .columns(columns)
        .size(900, 220))
}

pub(super) fn chi(table: &Table) -> Result<Plot> {
    if table.rows() > 0 && table.floats("chi")?.iter().all(|chi| (chi - 1.0).abs() < ROUNDING) {
        return Ok(Plot::statement("The grid gives the volume of every model cell to better than 10⁻⁵"));
    }
    let shells = RadialGroups::of(table)?;
    let panel =
        shells.add_to(shells.axes("χ"), "chi", "median and central 90% of the model cells", Ink::nth(0))?;
    Ok(Plot::new("How well the grid gives the volume of each model cell", vec![panel]))
}
