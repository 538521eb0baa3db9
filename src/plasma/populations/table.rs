//! Ion fractions and electron densities that a user prescribes, by radius or by model cell.

use std::ops::Range;

use crate::error::Result;
use crate::model::Wind;
use crate::numerics::sort_by_number;
use crate::plasma::atoms::species::Species;
use crate::plasma::settings::{PopulationSource, require_file};
use crate::tables::text::NumberTable;
use crate::tables::{Table, is_parquet};
use crate::warning::{Advice, Warning};

/// Rounded fractions may add up to this.
const MOST_IN_ALL: f64 = 1.02;
/// A cell may lie this far outside the table's radii, as a fraction, without a warning.
const RADIUS_SLACK: f64 = 0.05;

pub struct PopulationTable {
    /// Ascending. Without them, there is one row for each cell.
    pub radii: Option<Vec<f64>>,
    /// For each ion, its column if the table has one.
    pub fractions: Vec<Option<Vec<f64>>>,
    pub electrons: Option<Vec<f64>>,
    pub warnings: Vec<Warning>,
}

fn numbers_of(table: &Table) -> Result<NumberTable> {
    let mut numbers = NumberTable::default();
    for column in table.columns().iter().filter(|column| table.is_numeric(column)) {
        let unit = table.unit(column)?;
        let title = if unit.is_empty() { column.clone() } else { format!("{column} [{unit}]") };
        numbers.push(&title, table.floats(column)?);
    }
    Ok(numbers)
}

/// Whether a column such as `C_IV`, `c iv` or `CIV` is that of the ion `C IV`. Without a separator
/// the case must be right, since it alone tells `SiII` from `SIII`.
fn names_ion(column: &str, ion: &str) -> bool {
    let words: Vec<&str> = column.split(['_', ' ', '-']).filter(|word| !word.is_empty()).collect();
    words.join(" ").eq_ignore_ascii_case(ion) || column == ion.replace(' ', "")
}

/// The rows in ascending order of `r` or `cell`, and the radii if they go by radius.
fn order(table: &NumberTable, wind: &Wind) -> Result<(Vec<usize>, Option<Vec<f64>>)> {
    let cell = table.find(&["cell"])?;
    let keys = match (cell, table.find(&["r", "radius"])?) {
        (Some(column), _) => table.values(column)?,
        (None, Some(column)) => table.values_in(column, &["cm"])?,
        (None, None) => return Err(table.lacks("r (in cm) or cell")),
    };
    let mut rows: Vec<usize> = (0..keys.len()).collect();
    sort_by_number(&mut rows, |&it| keys[it]);
    if let Some(pair) = rows.windows(2).find(|pair| keys[pair[0]] == keys[pair[1]]) {
        let (first, second) = (table.place(pair[0]), table.place(pair[1]));
        bail!("{first} and {second} are for the same place; remove one");
    }
    let sorted: Vec<f64> = rows.iter().map(|&row| keys[row]).collect();
    if cell.is_some() {
        if sorted.len() != wind.cells() || sorted.iter().enumerate().any(|(index, &key)| key != index as f64)
        {
            let last = wind.cells() - 1;
            bail!("the column cell must hold each of 0 to {last} once");
        }
        return Ok((rows, None));
    }
    match (sorted.first(), sorted.last()) {
        (Some(&first), Some(&last)) if first > 0.0 && last >= 0.5 * wind.star_radius() => {
            Ok((rows, Some(sorted)))
        }
        _ => Err(input_error!(
            "the radii must be positive and in cm; the wind starts at {:.3e} cm",
            wind.star_radius()
        )),
    }
}

impl PopulationTable {
    pub fn new(source: &PopulationSource, species: &Species, wind: &Wind) -> Result<Self> {
        let (name, numbers) = match source {
            PopulationSource::Table(table) => ("population_table".into(), numbers_of(table)?),
            PopulationSource::Path(path) => {
                require_file(path, "population_table")?;
                let numbers =
                    if is_parquet(path) { numbers_of(&Table::load(path)?) } else { NumberTable::read(path) };
                (path.display().to_string(), numbers?)
            }
        };
        let is_file = matches!(source, PopulationSource::Path(_));
        let place = if is_file { Advice::Words(name.clone()) } else { Advice::Key("population_table") };
        Self::from_numbers(&numbers, species, wind, &place).map_err(|error| error.at(name))
    }

    /// Its warnings start with their `source`.
    fn from_numbers(table: &NumberTable, species: &Species, wind: &Wind, source: &Advice) -> Result<Self> {
        let (rows, radii) = order(table, wind)?;
        let read = |column: usize, units: &[&str], most: f64| {
            let values = table.values_in(column, units)?;
            if let Some(row) = values.iter().position(|value| !(0.0..=most).contains(value)) {
                let (place, name, value) = (table.place(row), &table.names[column], values[row]);
                bail!("{place}: {name} is {value:e}; give 0 to {most:e}");
            }
            Ok(rows.iter().map(|&row| values[row]).collect::<Vec<f64>>())
        };
        let electron_column = table.find(&["n_e", "electron_density"])?;
        let units = ["cm-3", "1/cm3", "cm^-3", "1/cm^3"];
        let electrons = electron_column.map(|column| read(column, &units, 1e30)).transpose()?;

        let (mut fractions, mut unused) = (vec![None; species.ions.len()], Vec::new());
        for (column, name) in table.names.iter().enumerate() {
            let describes_model = ["r", "radius", "cell", "rho", "t"].contains(&name.to_lowercase().as_str());
            match species.ions.iter().position(|ion| names_ion(name, &ion.data.name)) {
                Some(ion) if fractions[ion].is_some() => {
                    bail!("{name} has two columns; remove one");
                }
                Some(ion) => fractions[ion] = Some(read(column, &[], MOST_IN_ALL)?),
                None if describes_model || Some(column) == electron_column => {}
                None => unused.push(name.as_str()),
            }
        }
        if fractions.iter().all(Option::is_none) && electrons.is_none() {
            return Err(table.lacks("n_e, or of an ion of the composition such as C_IV"));
        }
        for ions in &species.elements {
            let total =
                |row: usize| fractions[ions.clone()].iter().flatten().map(|column| column[row]).sum::<f64>();
            if let Some(row) = (0..rows.len()).find(|&row| total(row) > MOST_IN_ALL) {
                let (place, first) = (table.place(rows[row]), &species.ions[ions.start].data.name);
                bail!(
                    "{place}: the fractions of {first} and its higher stages add up to {:.3}; the most is 1",
                    total(row)
                );
            }
        }

        let (unused, mut warnings) = (unused.join(", "), Vec::new());
        if !unused.is_empty() {
            let finding = "these columns are no ions of the composition and are not used";
            warnings.push(warning!("{}: {finding}: {unused}", source));
        }
        if let Some(radii) = &radii {
            let covered = radii[0] * (1.0 - RADIUS_SLACK)..=radii[radii.len() - 1] * (1.0 + RADIUS_SLACK);
            let outside =
                (0..wind.cells()).filter(|&cell| !covered.contains(&wind.centre(cell).length())).count();
            if outside > 0 {
                let effect = "take the values of the nearest row";
                warnings.push(warning!("{}: {outside} cells lie outside its radii and {effect}", source));
            }
        }
        Ok(Self { radii, fractions, electrons, warnings })
    }

    /// Whether the table prescribes the element with these ions. Stages without a column are then empty.
    pub fn holds(&self, ions: &Range<usize>) -> bool {
        self.fractions[ions.clone()].iter().any(Option::is_some)
    }

    /// Sets the `fractions` of a cell, and returns its electron density if the table has that.
    /// Between rows, values follow a power law of the radius, or a line if one is 0.
    pub fn fill(&self, wind: &Wind, cell: usize, fractions: &mut [f64]) -> Option<f64> {
        let (inner, outer, fraction) = self.radii.as_ref().map_or((cell, cell, 0.0), |radii| {
            let radius = wind.centre(cell).length();
            let above = radii.partition_point(|&listed| listed <= radius);
            let (inner, outer) = (above.saturating_sub(1), above.min(radii.len() - 1));
            let fraction = (radius / radii[inner]).ln() / (radii[outer] / radii[inner]).ln();
            (inner, outer, if inner == outer { 0.0 } else { fraction })
        });
        let value = |column: &Vec<f64>| match (column[inner], column[outer]) {
            (a, b) if a > 0.0 && b > 0.0 => a.powf(1.0 - fraction) * b.powf(fraction),
            (a, b) => a + (b - a) * fraction,
        };
        for (fraction, column) in fractions.iter_mut().zip(&self.fractions) {
            *fraction = column.as_ref().map_or(0.0, value);
        }
        self.electrons.as_ref().map(value)
    }
}
