//! How tables with a row for each model cell are drawn: against radius.

use super::notation::{Extent, figure};
use super::radial::{RadialGroups, RadialProfile};
use super::{Ink, Panel, Plot, ROUNDING, label};
use crate::error::Result;
use crate::observed::quantile;
use crate::tables::Table;

/// The most elements with a panel, and the most ions in one.
const MOST_ELEMENTS: usize = 18;
const MOST_IONS: usize = 5;
/// An ion is drawn if it is above the first fraction in a quarter of the wind, or above the second
/// anywhere. Such a trace can still make a resonance line.
const RAREST: f64 = 1e-7;
const COMMON: f64 = 1e-4;
/// A temperature that varies by less than this share is stated, and not drawn.
const STEADY: f64 = 0.03;
/// A cell whose mean intensity has a greater relative error than this saw too few packets to tell their
/// temperature, or the error of that.
const MOST_NOISE: f64 = 0.5;

/// The electrons, the radiation and the ions of each element against radius.
pub(super) fn cells(table: &Table) -> Result<Plot> {
    let shells = RadialGroups::of(table)?;
    let (mut panels, mut steady) = (Vec::new(), Vec::new());
    let has_electrons = table.floats("electron_density")?.iter().any(|density| *density > 0.0);
    let matter =
        if has_electrons { ("electron_density", "Electron density") } else { ("density", "Density") };
    for (column, name) in [matter, ("mean_intensity", "Mean intensity")] {
        let panel = shells.axes("").title(&label(name, table.unit(column)?)).log_y();
        panels.push(shells.add_to(panel, &shells.profile(column)?, "", Ink::nth(0)));
    }
    let mut temperatures = None;
    let profiles =
        [("gas", shells.profile("temperature")?), ("radiation", radiation_temperature(table, &shells)?)];
    for (index, (name, profile)) in profiles.iter().enumerate() {
        if varies(profile) {
            let panel = temperatures.unwrap_or_else(|| shells.axes("").title("Temperature (K)"));
            temperatures = Some(shells.add_to(panel, profile, name, Ink::nth(index)));
        } else if profile.error.iter().any(|error| *error > 0.0) {
            let usual = quantile(profile.median.iter().copied(), 0.5);
            steady.push(format!("{name} at about {} K", figure(usual, 2)));
        } else {
            let extent = Extent::of(profile.low.iter().chain(&profile.high).copied());
            steady.extend(extent.map(|extent| format!("{name} at {}", extent.in_words("K"))));
        }
    }
    panels.extend(temperatures);

    let columns = table.columns();
    let ions: Vec<(&str, &str)> = columns.iter().filter_map(|column| element_and_stage(column)).collect();
    for element in ions.chunk_by(|a, b| a.0 == b.0).take(MOST_ELEMENTS) {
        panels.extend(ionisation(&shells, element)?);
    }
    let RadialProfile { low, high, .. } = shells.profile(matter.0)?;
    let mut title =
        String::from(if low != high { "Median and central 90% of the cells" } else { "The wind by radius" });
    if !steady.is_empty() {
        title += &format!(", with the {}", steady.join(" and the "));
    }
    let columns = if panels.len() == 4 { 2 } else { panels.len().min(3) };
    Ok(Plot::new(&title, panels).columns(columns).size(940, 180))
}

/// Where the table has no error for it, the relative error of the mean intensity stands in, which is larger.
fn radiation_temperature(table: &Table, shells: &RadialGroups<'_>) -> Result<RadialProfile> {
    let values = table.floats("radiation_temperature")?;
    let Ok(noise) = table.floats("mean_intensity_error") else {
        return shells.profile("radiation_temperature");
    };
    let (intensities, own) =
        (table.floats("mean_intensity")?, table.floats("radiation_temperature_error").ok());
    let error = |cell: usize| match noise[cell] / intensities[cell] {
        share @ ..=MOST_NOISE => own.as_ref().map_or(share * values[cell], |own| own[cell]),
        _ => f64::NAN,
    };
    Ok(shells.profile_of(&values, &Vec::from_iter((0..values.len()).map(error))))
}

/// Whether a quantity differs from place to place by more than [`STEADY`], beyond three times its noise.
fn varies(profile: &RadialProfile) -> bool {
    let shifted = |values: &[f64], errors: f64| {
        Extent::of(values.iter().zip(&profile.error).map(|(value, error)| value + errors * error))
    };
    let ends = shifted(&profile.low, 3.0).zip(shifted(&profile.high, -3.0));
    ends.is_some_and(|(lows, highs)| highs.high - lows.low > STEADY * highs.high)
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
        let median = shells.profile(&format!("{element}_{stage}"))?.median;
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

pub(super) fn chi(table: &Table) -> Result<Plot> {
    if table.rows() > 0 && table.floats("chi")?.iter().all(|chi| (chi - 1.0).abs() < ROUNDING) {
        return Ok(Plot::statement("The grid gives the volume of every model cell to better than 10⁻⁵"));
    }
    let shells = RadialGroups::of(table)?;
    let panel = shells.add_to(
        shells.axes("χ"),
        &shells.profile("chi")?,
        "median and central 90% of the model cells",
        Ink::nth(0),
    );
    Ok(Plot::new("How well the grid gives the volume of each model cell", vec![panel]))
}
