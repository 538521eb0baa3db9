//! Tables to and from Polars, which has an Arrow implementation of its own.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, AsArray, BooleanArray, Float64Array, Int64Array, StringArray,
    UInt64Array,
};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Float64Type, Int64Type, UInt64Type};
use polars::prelude::{ArrowDataType, Column, DataFrame, DataType as PolarsType, PolarsResult, Series};
use polars_arrow::array::{PrimitiveArray, Utf8ViewArray, View};
use polars_arrow::bitmap::Bitmap;
use polars_arrow::types::NativeType;
use polars_buffer::Buffer;

use super::Table;
use crate::error::{Result, guarded};

type PolarsArray = Box<dyn polars_arrow::array::Array>;

impl Table {
    /// The table as a Polars data frame, which has no place for the units.
    ///
    /// The frame shares the table's numbers and text, and does not copy them.
    pub fn frame(&self) -> DataFrame {
        let columns = self.columns().into_iter().zip(self.batch.columns()).map(|(name, array)| {
            let series = Series::from_arrow(name.as_str().into(), self.polars_array(&name, array));
            series.expect("Polars has a type for numbers, flags and text").into()
        });
        DataFrame::new(self.rows(), columns.collect())
            .expect("a table's columns have equal lengths and distinct names")
    }

    fn polars_array(&self, column: &str, array: &ArrayRef) -> PolarsArray {
        match array.data_type() {
            DataType::Float64 => shared_numbers::<Float64Type>(array),
            DataType::Int64 => shared_numbers::<Int64Type>(array),
            DataType::UInt64 => shared_numbers::<UInt64Type>(array),
            DataType::Boolean => {
                let flags = bitmap(array.as_boolean().values());
                polars_arrow::array::BooleanArray::new(ArrowDataType::Boolean, flags, validity(array)).boxed()
            }
            DataType::Utf8 => shared_text(array.as_string()),
            _ => {
                let texts = self.texts(column).unwrap_or_else(|_| vec![String::new(); self.rows()]);
                shared_text(&StringArray::from(texts))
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
                    input_error!(
                        "column \"{}\" holds {}; cast it to numbers or text, or drop it",
                        column.name(),
                        column.dtype()
                    )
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

fn shared_numbers<T: ArrowPrimitiveType<Native: NativeType>>(array: &dyn Array) -> PolarsArray {
    let values = Buffer::from_owner(array.as_primitive::<T>().values().clone());
    PrimitiveArray::new(T::Native::PRIMITIVE.into(), values, validity(array)).boxed()
}

/// Polars has a view of 16 bytes for each row, which holds a short text or points to a long one.
fn shared_text(array: &StringArray) -> PolarsArray {
    let bytes = array.values();
    let views: Vec<View> = array
        .value_offsets()
        .windows(2)
        .map(|ends| View::new_from_bytes(&bytes[ends[0] as usize..ends[1] as usize], 0, ends[0] as u32))
        .collect();
    let buffers = vec![Buffer::from_owner(bytes.clone())];
    Utf8ViewArray::try_new(ArrowDataType::Utf8View, views.into(), buffers.into(), validity(array))
        .expect("Arrow's text is UTF-8")
        .boxed()
}

fn validity(array: &dyn Array) -> Option<Bitmap> {
    array.nulls().map(|nulls| bitmap(nulls.inner()))
}

/// A copy, of one bit for each row: Polars takes foreign bits only through unsafe code.
fn bitmap(bits: &BooleanBuffer) -> Bitmap {
    Bitmap::from_u8_slice(bits.sliced(), bits.len())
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
