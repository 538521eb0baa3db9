//! The first rows of a table, as text.

use arrow::array::{Array, AsArray};
use arrow::datatypes::Float64Type;

use crate::display::notation::{aligned, counted, readable_unit};
use crate::tables::{HEAD_ROWS, Table};

/// Tables up to this long are shown whole.
const WHOLE_ROWS: u64 = 30;
const MAX_COLUMNS: usize = 40;
const MAX_CELL_CHARACTERS: usize = 120;
const DIGITS: usize = 4;
/// Enough to tell the lines of a multiplet apart.
const WAVELENGTH_DIGITS: usize = 6;

pub(super) struct ShownColumn {
    pub name: String,
    pub unit: String,
    pub cells: Vec<String>,
}

/// Columns of equal length, which are the start of a table of `total` rows.
#[must_use]
pub(crate) struct ShownRows {
    pub(super) columns: Vec<ShownColumn>,
    total: u64,
    hidden_columns: usize,
}

impl ShownRows {
    pub fn new(total: u64) -> Self {
        Self { columns: Vec::new(), total, hidden_columns: 0 }
    }

    /// The start of `table`, with every column.
    pub fn of(table: &Table) -> Self {
        table
            .columns()
            .iter()
            .fold(Self::new(table.rows() as u64), |rows, name| rows.column(name, table, name))
    }

    /// The number of rows that are shown.
    pub fn shown(&self) -> usize {
        if self.total <= WHOLE_ROWS { self.total as usize } else { HEAD_ROWS }
    }

    /// Adds a column of `table`, if it is there, under a heading.
    pub fn column(self, heading: &str, table: &Table, column: &str) -> Self {
        let head = table.slice(0, self.shown());
        let (Ok(unit), batch) = (head.unit(column), head.arrow()) else { return self };
        match batch.column_by_name(column).and_then(|array| array.as_primitive_opt::<Float64Type>()) {
            Some(array) => {
                let values = (0..array.len()).map(|row| array.is_valid(row).then(|| array.value(row)));
                self.numbers(heading, unit, values.collect())
            }
            None => self.texts(heading, unit, head.texts(column).unwrap_or_default()),
        }
    }

    pub fn numbers(self, heading: &str, unit: &str, values: Vec<Option<f64>>) -> Self {
        let is_wavelength = heading.contains("wavelength") || unit == "Angstrom";
        let numbers: Vec<f64> = values.iter().map(|value| value.unwrap_or(f64::NAN)).collect();
        let mut cells = aligned(&numbers, if is_wavelength { WAVELENGTH_DIGITS } else { DIGITS });
        cells.iter_mut().zip(values).filter(|(_, value)| value.is_none()).for_each(|(cell, _)| cell.clear());
        self.texts(heading, unit, cells)
    }

    pub fn texts(mut self, heading: &str, unit: &str, mut cells: Vec<String>) -> Self {
        if self.columns.len() == MAX_COLUMNS {
            self.hidden_columns += 1;
            return self;
        }
        let mut name = heading.to_string();
        cells.resize(self.shown(), String::new());
        for cell in cells.iter_mut().chain([&mut name]) {
            if let Some((end, _)) = cell.char_indices().nth(MAX_CELL_CHARACTERS) {
                cell.replace_range(end.., "…");
            }
        }
        self.columns.push(ShownColumn { name, unit: readable_unit(unit), cells });
        self
    }

    /// What is not shown, if anything.
    pub(super) fn remainder(&self) -> Option<String> {
        let parts =
            [(self.total - self.shown() as u64, "more row"), (self.hidden_columns as u64, "more column")];
        let parts: Vec<_> =
            parts.into_iter().filter(|part| part.0 > 0).map(|part| counted(part.0, part.1)).collect();
        (!parts.is_empty()).then(|| format!("… and {}", parts.join(" and ")))
    }
}
