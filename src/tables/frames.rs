//! Tables to and from Polars, which has an Arrow implementation of its own.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, StringArray, UInt64Array};
use arrow::datatypes::{DataType, Float64Type, Int64Type, UInt64Type};
use polars::prelude::{
    BooleanChunked, Column, DataFrame, DataType as PolarsType, Float64Chunked, Int64Chunked, IntoColumn,
    NewChunkedArray, PolarsResult, StringChunked, UInt64Chunked,
};

use super::Table;
use crate::error::{Error, Result, guarded};

impl Table {
    /// A copy of the table as a Polars data frame, which has no place for the units.
    pub fn frame(&self) -> DataFrame {
        let columns = self.columns().into_iter().zip(self.batch.columns());
        let columns = columns.map(|(name, array)| self.polars_column(&name, array)).collect();
        DataFrame::new(self.rows(), columns).expect("a table's columns have equal lengths and distinct names")
    }

    fn polars_column(&self, column: &str, array: &ArrayRef) -> Column {
        let name = column.into();
        match array.data_type() {
            DataType::Float64 if array.null_count() == 0 => {
                Float64Chunked::from_vec(name, array.as_primitive::<Float64Type>().values().to_vec())
                    .into_column()
            }
            DataType::Float64 => {
                Float64Chunked::from_iter_options(name, array.as_primitive::<Float64Type>().iter())
                    .into_column()
            }
            DataType::Int64 => {
                Int64Chunked::from_iter_options(name, array.as_primitive::<Int64Type>().iter()).into_column()
            }
            DataType::UInt64 => {
                UInt64Chunked::from_iter_options(name, array.as_primitive::<UInt64Type>().iter())
                    .into_column()
            }
            DataType::Boolean => {
                BooleanChunked::from_iter_options(name, array.as_boolean().iter()).into_column()
            }
            DataType::Utf8 => {
                StringChunked::from_iter_options(name, array.as_string::<i32>().iter()).into_column()
            }
            _ => {
                let texts = self.texts(column).unwrap_or_else(|_| vec![String::new(); self.rows()]);
                StringChunked::from_iter_values(name, texts.iter().map(String::as_str)).into_column()
            }
        }
    }

    /// A copy of a Polars data frame of numbers, flags and text, to plot or to save.
    ///
    /// Its columns have no units until [`with_unit`](Self::with_unit) gives them one.
    pub fn from_frame(frame: &DataFrame) -> Result<Table> {
        guarded(|| {
            frame.columns().iter().try_fold(Table::new("table"), |table, column| {
                let array = arrow_array(column).map_err(|_| {
                    Error::input(format!(
                        "column \"{}\" holds {}; cast it to numbers or text, or drop it",
                        column.name(),
                        column.dtype()
                    ))
                })?;
                Ok(table.with_array(column.name(), "", array))
            })
        })
    }

    /// The same table, with `unit` as the unit of `column`. The values do not change.
    pub fn with_unit(self, column: &str, unit: &str) -> Result<Table> {
        let array = self.array(column)?.clone();
        Ok(self.with_array(column, unit, array))
    }
}

fn arrow_array(column: &Column) -> PolarsResult<ArrayRef> {
    Ok(match column.dtype() {
        PolarsType::Boolean => Arc::new(column.bool()?.iter().collect::<BooleanArray>()),
        PolarsType::UInt64 => Arc::new(column.u64()?.iter().collect::<UInt64Array>()),
        kind if kind.is_integer() => {
            Arc::new(column.strict_cast(&PolarsType::Int64)?.i64()?.iter().collect::<Int64Array>())
        }
        kind if kind.is_float() => {
            Arc::new(column.cast(&PolarsType::Float64)?.f64()?.iter().collect::<Float64Array>())
        }
        _ => Arc::new(column.strict_cast(&PolarsType::String)?.str()?.iter().collect::<StringArray>()),
    })
}
