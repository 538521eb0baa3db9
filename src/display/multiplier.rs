//! How the force multiplier is drawn and saved.

use std::fmt;
use std::path::Path;

use super::notation::{amount, counted, figure};
use super::radial::distinct;
use super::{Card, Ink, Panel, Plot};
use crate::error::Result;
use crate::multiplier::Multiplier;
use crate::numerics::sort_by_number;
use crate::output::OutputFolder;
use crate::tables::Table;

/// The most curves in a panel.
const MOST_CURVES: usize = 5;

/// Up to [`MOST_CURVES`] of some ascending values, spread evenly from the first to the last.
fn spread(values: &[f64]) -> Vec<f64> {
    let count = values.len().min(MOST_CURVES);
    (0..count).map(|place| values[place * (values.len() - 1) / (count - 1).max(1)]).collect()
}

/// Adds a curve for each of `chosen`: the rows of `table` that have its values in the named columns.
fn curves(
    mut panel: Panel,
    table: &Table,
    [x, y]: [&str; 2],
    chosen: &[(String, Vec<(&str, f64)>)],
) -> Result<Panel> {
    let (xs, ys) = (table.floats(x)?, table.floats(y)?);
    for (index, (name, conditions)) in chosen.iter().enumerate() {
        let mut rows = Vec::from_iter(0..table.rows());
        for (column, value) in conditions {
            let values = table.floats(column)?;
            rows.retain(|&row| values[row] == *value);
        }
        sort_by_number(&mut rows, |&row| xs[row]);
        let [x, y] = [&xs, &ys].map(|all| Vec::from_iter(rows.iter().map(|&row| all[row])));
        panel = panel.line(name, &x, &y, Ink::nth(index));
        if rows.len() < 4 {
            panel = panel.markers("", &x, &y, Ink::nth(index));
        }
    }
    Ok(panel)
}

fn density_in_words(density: f64) -> String {
    format!("{} g/cm³", figure(density, 2))
}

/// M(t) by temperature at the middle density, and by density at the middle temperature.
pub(super) fn multiplier(table: &Table) -> Result<Plot> {
    let columns = ["temperature", "density"];
    let axes = [distinct(&table.floats(columns[0])?).0, distinct(&table.floats(columns[1])?).0];
    ensure!(table.rows() > 0, "the table has no rows");
    let in_words =
        |axis: usize, value: f64| if axis == 0 { amount(value, "K") } else { density_in_words(value) };
    let panel = |varied: usize| {
        let (other, middle) = (1 - varied, axes[1 - varied][axes[1 - varied].len() / 2]);
        let curve =
            |value| (in_words(varied, value), vec![(columns[varied], value), (columns[other], middle)]);
        let panel = Panel::new("Optical depth parameter t", "Force multiplier M").log_x().log_y();
        let chosen = Vec::from_iter(spread(&axes[varied]).into_iter().map(curve));
        curves(panel.title(&format!("At {}", in_words(other, middle))), table, ["t", "multiplier"], &chosen)
    };
    let panels = (0..2).filter(|&axis| axes[axis].len() > 1 || axis == 0 && axes[1].len() == 1);
    Ok(Plot::new(
        "The force of the lines over that of the electrons, in LTE",
        panels.map(panel).collect::<Result<_>>()?,
    ))
}

/// Q̄, Q₀ and α against the temperature, at a few densities.
pub(super) fn parameters(table: &Table) -> Result<Plot> {
    let densities = spread(&distinct(&table.floats("density")?).0);
    let panel = |(column, title): (&str, &str)| {
        let name = |density| if column == "q_bar" { density_in_words(density) } else { String::new() };
        let chosen =
            Vec::from_iter(densities.iter().map(|&density| (name(density), vec![("density", density)])));
        let panel = Panel::new(if column == "alpha" { "Temperature (K)" } else { "" }, title);
        curves(if column == "alpha" { panel } else { panel.log_y() }, table, ["temperature", column], &chosen)
    };
    let panels = [("q_bar", "Q-bar, which is M(0)"), ("q_0", "Q₀"), ("alpha", "α")].into_iter().map(panel);
    Ok(Plot::new("The parameters of the force multiplier", panels.collect::<Result<_>>()?))
}

impl Multiplier {
    /// M(t) at a few of the temperatures and densities.
    pub fn plot(&self) -> Plot {
        self.table().plot()
    }

    pub(crate) fn card(&self) -> Card {
        self.plot().card().warnings(&self.diagnostics)
    }

    /// Writes both tables into `folder` as Parquet, with their plots and the four tables of MPI-AMRVAC.
    ///
    /// Those have its fixed 20 temperatures by 50 densities, over the ranges of this grid. A grid with one
    /// temperature or one density has none.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.save_in(&OutputFolder::for_save(folder.as_ref(), &Self::KIND)?, None)
    }

    pub(crate) fn save_in(&self, folder: &OutputFolder, threads: Option<usize>) -> Result<()> {
        let mut files = self.files(threads)?;
        for table in [self.table(), self.parameters()] {
            files.others.push((format!("{}.png", table.name()), table.plot().png()?));
        }
        folder.save(&files)
    }

    /// How many lines and rows it has.
    pub(crate) fn size_in_words(&self) -> String {
        let (lines, rows) = (self.line_count() as u64, self.table().rows() as u64);
        format!("the force multiplier of {}, in {}", counted(lines, "line"), counted(rows, "row"))
    }
}

impl fmt::Display for Multiplier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.size_in_words())?;
        self.warnings().iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}

debug_as_display!(Multiplier);
shown_as_card!(Multiplier);
