//! Named columns with units.

use std::fmt;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, RecordBatch, RecordBatchOptions,
    StringArray, UInt64Array,
};
use arrow::compute::{cast, concat};
use arrow::datatypes::{DataType, Field, Float64Type, Schema};
use arrow::util::display::{ArrayFormatter, FormatOptions};

use crate::error::{Error, Result, nearest};

/// How many rows a table shows when it is printed.
pub(crate) const HEAD_ROWS: usize = 10;

/// Named columns of equal length, each with its unit. Cloning one copies no data.
///
/// A table is an Arrow record batch. [`frame`](Self::frame) gives it to Polars, and
/// [`save`](Self::save) writes Parquet with the units in the column metadata.
#[derive(Clone, PartialEq)]
pub struct Table {
    pub(super) name: String,
    pub(super) batch: RecordBatch,
}

impl Table {
    /// A table with no columns yet. `name` is the stem of the file that it is saved in.
    pub(crate) fn new(name: &str) -> Self {
        Self { name: name.into(), batch: RecordBatch::new_empty(Arc::new(Schema::empty())) }
    }

    /// Adds a column of numbers. `unit` is spelt as astropy does, or is empty.
    pub(crate) fn float(self, column: &str, unit: &str, values: Vec<f64>) -> Self {
        self.with_array(column, unit, Arc::new(Float64Array::from(values)))
    }

    pub(crate) fn optional_float(self, column: &str, unit: &str, values: Vec<Option<f64>>) -> Self {
        // `collect` is compiled with windlight. `from` is compiled with Arrow, which notebooks do not optimise.
        self.with_array(column, unit, Arc::new(values.into_iter().collect::<Float64Array>()))
    }

    /// Adds a column of counts: signed if they all fit, as pandas prefers.
    pub(crate) fn count(self, column: &str, values: Vec<u64>) -> Self {
        let array: ArrayRef = if values.iter().all(|&value| i64::try_from(value).is_ok()) {
            Arc::new(Int64Array::from_iter_values(values.into_iter().map(u64::cast_signed)))
        } else {
            Arc::new(UInt64Array::from(values))
        };
        self.with_array(column, "", array)
    }

    pub(crate) fn optional_count(self, column: &str, values: Vec<Option<u64>>) -> Self {
        let array: ArrayRef = if values.iter().flatten().all(|&value| i64::try_from(value).is_ok()) {
            Arc::new(values.into_iter().map(|value| value.map(u64::cast_signed)).collect::<Int64Array>())
        } else {
            Arc::new(UInt64Array::from(values))
        };
        self.with_array(column, "", array)
    }

    /// Adds a column of text, from `String`s or `&str`s.
    pub(crate) fn text(self, column: &str, values: Vec<impl AsRef<str>>) -> Self {
        self.with_array(column, "", Arc::new(StringArray::from_iter_values(values)))
    }

    pub(crate) fn flag(self, column: &str, values: Vec<bool>) -> Self {
        self.with_array(column, "", Arc::new(BooleanArray::from(values)))
    }

    /// Sets one key of the file metadata.
    pub(crate) fn meta(self, key: &str, value: impl ToString) -> Self {
        let mut schema = Schema::clone(self.batch.schema_ref());
        schema.metadata.insert(key, value.to_string());
        Self { batch: assemble(schema, self.batch.columns().to_vec()), ..self }
    }

    pub(crate) fn renamed(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Puts a column in front of the others, with the same count in every row.
    pub(crate) fn with_first_count(&self, column: &str, value: u64) -> Self {
        let mut table = Table::new(&self.name).count(column, vec![value; self.rows()]).with_metadata_of(self);
        for (name, array) in self.columns().iter().zip(self.batch.columns()) {
            table = table.with_array(name, self.unit(name).unwrap_or_default(), array.clone());
        }
        table
    }

    /// Adds a column, or replaces the one of that name.
    pub(super) fn with_array(self, column: &str, unit: &str, array: ArrayRef) -> Self {
        let mut field = Field::new(column, array.data_type().clone(), true);
        field.metadata_mut().insert("unit", unit);
        let (schema, mut arrays, _) = self.batch.into_parts();
        let mut fields = schema.fields().to_vec();
        if let Some((index, _)) = schema.column_with_name(column) {
            (fields[index], arrays[index]) = (Arc::new(field), array);
        } else {
            fields.push(Arc::new(field));
            arrays.push(array);
        }
        Self { batch: assemble(Schema::new_with_metadata(fields, schema.metadata.clone()), arrays), ..self }
    }

    /// The rows of all `tables`, with the name, columns and metadata of the first.
    pub(crate) fn concat(tables: &[Table]) -> Result<Table> {
        let Some(first) = tables.first() else { return Ok(Table::new("table")) };
        let mut joined = Self { batch: RecordBatch::new_empty(Arc::new(Schema::empty())), ..first.clone() };
        for field in first.batch.schema_ref().fields() {
            let mut parts: Vec<ArrayRef> =
                tables.iter().map(|table| table.array(field.name()).cloned()).collect::<Result<_>>()?;
            // One large seed makes its column unsigned in that table alone.
            if parts.iter().any(|part| part.data_type() == &DataType::UInt64) {
                let unsigned = parts.iter().map(|part| cast(part, &DataType::UInt64));
                parts = unsigned.collect::<Result<_, _>>().map_err(Error::internal)?;
            }
            let parts: Vec<&dyn Array> = parts.iter().map(AsRef::as_ref).collect();
            let array = concat(&parts).map_err(Error::internal)?;
            joined = joined.with_array(field.name(), first.unit(field.name())?, array);
        }
        Ok(joined.with_metadata_of(first))
    }

    /// Copies every key of the file metadata of `other`.
    pub(crate) fn with_metadata_of(self, other: &Table) -> Self {
        other.batch.schema_ref().metadata.iter().fold(self, |table, (key, value)| table.meta(key, value))
    }

    pub(crate) fn without_columns(&self, columns: &[&str]) -> Table {
        let mut batch = self.batch.clone();
        for index in (0..batch.num_columns()).rev() {
            if columns.contains(&batch.schema_ref().field(index).name().as_str()) {
                batch.remove_column(index);
            }
        }
        Self { name: self.name.clone(), batch }
    }

    /// The rows for which `keep`, with one entry per row, is true.
    pub(crate) fn filter(&self, keep: Vec<bool>) -> Result<Table> {
        let batch = arrow::compute::filter_record_batch(&self.batch, &BooleanArray::from(keep));
        Ok(Self { name: self.name.clone(), batch: batch.map_err(Error::internal)? })
    }

    /// At most `count` rows, from row `start` on.
    pub(crate) fn slice(&self, start: usize, count: usize) -> Table {
        let start = start.min(self.rows());
        Self { name: self.name.clone(), batch: self.batch.slice(start, count.min(self.rows() - start)) }
    }

    /// What the table holds, such as `spectrum`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The table as Arrow data, with each unit in its field's metadata under `unit`.
    pub fn arrow(&self) -> RecordBatch {
        self.batch.clone()
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.batch.num_rows()
    }

    /// The names of the columns.
    pub fn columns(&self) -> Vec<String> {
        self.batch.schema_ref().fields().iter().map(|field| field.name().clone()).collect()
    }

    pub(crate) fn has(&self, column: &str) -> bool {
        self.batch.column_by_name(column).is_some()
    }

    pub(crate) fn is_numeric(&self, column: &str) -> bool {
        self.array(column).is_ok_and(|array| array.data_type().is_numeric())
    }

    /// Any column of numbers as `f64`. A missing value gives NaN, and a flag 0 or 1.
    pub fn floats(&self, column: &str) -> Result<Vec<f64>> {
        let array = self.array(column)?;
        if !array.data_type().is_numeric() && array.data_type() != &DataType::Boolean {
            let (name, kind) = (&self.name, array.data_type());
            let kind = if kind == &DataType::Utf8 { "text".into() } else { kind.to_string() };
            bail!("column \"{column}\" of {name} holds {kind}, not numbers");
        }
        let array = cast(array, &DataType::Float64).map_err(Error::internal)?;
        let array = array.as_primitive::<Float64Type>();
        Ok(if array.null_count() == 0 {
            array.values().to_vec()
        } else {
            array.iter().map(|value| value.unwrap_or(f64::NAN)).collect()
        })
    }

    /// Any column as text. A missing value gives an empty string.
    pub fn texts(&self, column: &str) -> Result<Vec<String>> {
        let array = self.array(column)?;
        let format = ArrayFormatter::try_new(array, &FormatOptions::new()).map_err(Error::internal)?;
        (0..array.len()).map(|row| format.value(row).try_to_string().map_err(Error::internal)).collect()
    }

    /// The unit of a column as astropy spells it. It is empty for a pure number or for text.
    pub fn unit(&self, column: &str) -> Result<&str> {
        let field = self.batch.schema_ref().field(self.index_of(column)?);
        Ok(field.metadata().get("unit").map_or("", String::as_str))
    }

    /// One key of the file metadata, such as `windlight.run_file`.
    pub fn metadata(&self, key: &str) -> Option<&str> {
        self.batch.schema_ref().metadata.get(key).map(String::as_str)
    }

    pub(crate) fn metadata_number(&self, key: &str) -> Option<f64> {
        self.metadata(key)?.parse().ok()
    }

    /// A column as people read it, with numbers rounded.
    pub(crate) fn brief_texts(&self, column: &str) -> Vec<String> {
        match self.array(column).map(|array| array.as_primitive_opt::<Float64Type>()) {
            Ok(Some(array)) => {
                array.iter().map(|value| value.map(brief_number).unwrap_or_default()).collect()
            }
            _ => self.texts(column).unwrap_or_else(|_| vec![String::new(); self.rows()]),
        }
    }

    pub(super) fn array(&self, column: &str) -> Result<&ArrayRef> {
        Ok(self.batch.column(self.index_of(column)?))
    }

    fn index_of(&self, column: &str) -> Result<usize> {
        self.batch.schema_ref().column_with_name(column).map(|found| found.0).ok_or_else(|| {
            let names = self.columns();
            let guess = nearest(column, names.iter().map(String::as_str));
            let guess = guess.map(|name| format!("; did you mean \"{name}\"?")).unwrap_or(".".into());
            let (table, names) = (&self.name, names.join(", "));
            input_error!("{table} has no column \"{column}\"{guess} Its columns are: {names}")
        })
    }
}

fn assemble(schema: Schema, arrays: Vec<ArrayRef>) -> RecordBatch {
    let options =
        RecordBatchOptions::new().with_row_count(Some(arrays.first().map_or(0, |array| array.len())));
    RecordBatch::try_new_with_options(Arc::new(schema), arrays, &options)
        .expect("the columns of a table have equal lengths")
}

/// A number to six significant digits, or seven where it needs no exponent.
pub(crate) fn brief_number(value: f64) -> String {
    let rounded = |digits: usize| format!("{value:.digits$e}").parse().unwrap_or(value);
    if value == 0.0 || !value.is_finite() || (1e-3..1e6).contains(&value.abs()) {
        format!("{}", rounded(6))
    } else {
        format!("{:e}", rounded(5))
    }
}

impl fmt::Display for Table {
    /// The first rows as aligned text. The alternate form `{:#}` prints every row.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let head = self.slice(0, if f.alternate() { self.rows() } else { HEAD_ROWS });
        let columns = self.columns().into_iter().map(|name| {
            let unit = self.unit(&name).unwrap_or_default().to_string();
            let cells = [vec![name.clone(), unit], head.brief_texts(&name)].concat();
            (cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0), cells)
        });
        let columns: Vec<_> = columns.collect();
        write!(f, "{}: {} row{}", self.name, self.rows(), if self.rows() == 1 { "" } else { "s" })?;
        for row in 0..head.rows() + 2 {
            let cells: Vec<_> =
                columns.iter().map(|(width, cells)| format!("{:>width$}", cells[row])).collect();
            if cells.iter().any(|cell| !cell.trim().is_empty()) {
                write!(f, "\n{}", cells.join("  ").trim_end())?;
            }
        }
        if head.rows() < self.rows() {
            write!(f, "\n… and {} more", self.rows() - head.rows())
        } else {
            Ok(())
        }
    }
}

debug_as_display!(Table);
