//! Any column against any other, as for a parameter sweep.

use std::collections::HashMap;

use polars::prelude::DataFrame;

use super::axes::WavelengthUnit;
use super::joining::Joining;
use super::notation::{figure, readable_unit};
use super::{Ink, Panel, Plot, label};
use crate::error::Result;
use crate::numerics::sort_by_number;
use crate::tables::Table;

/// The most groups that one plot may hold.
const MAX_GROUPS: usize = 200;
/// Series up to this long get a marker on each point.
const MARKED_POINTS: usize = 40;
/// Series up to this long get error bars, where a band will not do.
const BARRED_POINTS: usize = 200;

impl Plot {
    /// Column `y` of a table against column `x`, with one series for each value of `group`.
    ///
    /// Rows that trace a curve, such as a loop in Q and U, are joined in their own order. Shuffled rows
    /// are joined in order of x, unless an x repeats or they form a cloud. A column that is named as `x`
    /// or `y` with `_error` added is drawn as a band or as bars. Groups by `line` are named by their
    /// `line_wavelength`, if the table has it.
    pub fn of_table(table: &Table, x: &str, y: &str, group: Option<&str>) -> Result<Plot> {
        let (xs, ys) = (table.floats(x)?, table.floats(y)?);
        let errors = [x, y].map(|column| table.floats(&format!("{column}_error")).unwrap_or_default());
        let groups = groups(table, group)?;
        let mut panel = Panel::new(&label(x, table.unit(x)?), &label(y, table.unit(y)?));
        if xs.iter().all(|x| x.fract() == 0.0) {
            panel = panel.whole_x();
        }
        let count = groups.len();
        for (index, (name, mut rows)) in groups.into_iter().enumerate() {
            let joining = Joining::of(&rows.iter().map(|&row| [xs[row], ys[row]]).collect::<Vec<_>>());
            if joining == Joining::ByX {
                sort_by_number(&mut rows, |it| xs[*it]);
            }
            let pick = |values: &[f64]| -> Vec<f64> {
                rows.iter().filter_map(|&row| values.get(row).copied()).collect()
            };
            let (x, y, ink) = (pick(&xs), pick(&ys), Ink::among(index, count));
            let [x_errors, mut y_errors] = errors.each_ref().map(|errors| pick(errors));
            if joining == Joining::ByX && !y_errors.is_empty() {
                panel = panel.errors("", &x, &y, &std::mem::take(&mut y_errors), ink);
            }
            if x.len() <= BARRED_POINTS {
                panel = panel.error_bars(&x, &y, [&x_errors, &y_errors], ink);
            }
            panel = match joining {
                Joining::None => panel.markers(&name, &x, &y, ink),
                _ if x.len() <= MARKED_POINTS => panel.line(&name, &x, &y, ink).markers("", &x, &y, ink),
                _ => panel.line(&name, &x, &y, ink),
            };
        }
        Ok(Plot::new("", vec![panel]))
    }

    /// As [`of_table`](Self::of_table), for a Polars data frame.
    pub fn of_frame(frame: &DataFrame, x: &str, y: &str, group: Option<&str>) -> Result<Plot> {
        Self::of_table(&Table::from_frame(frame)?, x, y, group)
    }
}

/// What the value of `column` in a table of one row is called. A line goes by its wavelength.
pub(super) fn legend_entry(row: &Table, column: &str) -> String {
    let text = |column: &str| row.texts(column).unwrap_or_default().concat();
    let number = |column: &str| row.floats(column).ok()?.pop().filter(|value| value.is_finite());
    if matches!(column, "line" | "line_wavelength")
        && let Some(wavelength) = number("line_wavelength")
    {
        return format!("{} {}", text("ion"), WavelengthUnit::of(row).amount(wavelength)).trim().into();
    }
    let value = match number(column) {
        _ if text(column).is_empty() => return format!("no {column}"),
        _ if !row.is_numeric(column) => return text(column),
        // A count keeps all its digits.
        Some(value) if text(column).parse::<i128>().is_err() => figure(value, 6),
        _ => text(column),
    };
    format!("{column} = {value} {}", readable_unit(row.unit(column).unwrap_or_default())).trim_end().into()
}

/// The label and the rows of each value of `column`, in the order that they first appear.
fn groups(table: &Table, column: Option<&str>) -> Result<Vec<(String, Vec<usize>)>> {
    let Some(column) = column else { return Ok(vec![(String::new(), (0..table.rows()).collect())]) };
    let (keys, mut found, mut groups) = (table.texts(column)?, HashMap::new(), Vec::new());
    for (row, key) in keys.iter().enumerate() {
        let index = *found.entry(key).or_insert(groups.len());
        if index == MAX_GROUPS {
            return Err(limit_error!(
                "column \"{column}\" has more than {MAX_GROUPS} values, which is the most groups in a plot; filter the rows first"
            ));
        } else if index == groups.len() {
            groups.push((legend_entry(&table.slice(row, 1), column), Vec::new()));
        }
        groups[index].1.push(row);
    }
    Ok(groups)
}
