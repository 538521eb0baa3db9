//! Brings tables of different runs to the same columns, and stores them in between without compression.

use arrow::array::{RecordBatch, UInt32Array, new_empty_array, new_null_array};
use arrow::compute::{cast, take};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;

use super::Table;
use crate::error::{Error, Result};

impl Table {
    /// This table, which has no rows, with any further columns that `other` has.
    pub(crate) fn with_columns_of(mut self, other: &Table) -> Result<Table> {
        for name in other.columns() {
            if !self.has(&name) {
                self = self.with_array(
                    &name,
                    other.unit(&name)?,
                    new_empty_array(other.array(&name)?.data_type()),
                );
            }
        }
        Ok(self)
    }

    /// The rows of this table in the columns of `header`. A column that it lacks is null.
    pub(crate) fn in_columns_of(&self, header: &Table) -> Result<Table> {
        let mut arrays = Vec::new();
        for field in header.batch.schema_ref().fields() {
            arrays.push(match self.batch.column_by_name(field.name()) {
                Some(own) => cast(own, field.data_type()).map_err(Error::internal)?,
                None => new_null_array(field.data_type(), self.rows()),
            });
        }
        let batch = RecordBatch::try_new(header.batch.schema(), arrays).map_err(Error::internal)?;
        Ok(Table { name: header.name.clone(), batch })
    }

    /// The columns of a `row` of another table, repeated, and then this table's own. It has no metadata.
    pub(crate) fn after(&self, other: &Table, row: usize) -> Result<Table> {
        let (mut joined, rows) = (Table::new(&self.name), UInt32Array::from(vec![row as u32; self.rows()]));
        for name in other.columns() {
            let repeated = take(other.array(&name)?, &rows, None).map_err(Error::internal)?;
            joined = joined.with_array(&name, other.unit(&name)?, repeated);
        }
        for name in self.columns() {
            joined = joined.with_array(&name, self.unit(&name)?, self.array(&name)?.clone());
        }
        Ok(joined)
    }

    /// The table as a stream of Arrow's IPC format.
    pub(crate) fn to_bytes(&self) -> Result<Vec<u8>> {
        let write = || {
            let mut writer = StreamWriter::try_new(Vec::new(), self.batch.schema_ref())?;
            writer.write(&self.batch)?;
            writer.into_inner()
        };
        write().map_err(Error::internal)
    }

    pub(crate) fn from_bytes(name: &str, bytes: &[u8]) -> Result<Table> {
        let mut reader = StreamReader::try_new(bytes, None).map_err(Error::internal)?;
        let batch = reader.next().transpose().map_err(Error::internal)?;
        Ok(Table {
            name: name.into(),
            batch: batch.unwrap_or_else(|| RecordBatch::new_empty(reader.schema())),
        })
    }
}
