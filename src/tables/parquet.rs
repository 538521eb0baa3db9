//! Tables as Parquet files.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::astropy::{
    COLUMNS_KEY, TextWidths, declared_columns, is_astropy_key, with_astropy_keys, without_masked,
};
use super::{Table, fill_atomically};
use crate::error::{Error, Result};

/// The version of the layout of the files that this release writes, and the newest it reads.
const FORMAT_VERSION: u32 = 1;
/// A row group is held in memory while it is written, so its size bounds the memory of a log.
const ROW_GROUP_ROWS: usize = 1 << 18;

impl Table {
    /// Writes the table as Parquet. An earlier file is replaced only by a complete new one.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        fill_atomically(path, &|file| {
            let written = start_file(file, self, &TextWidths::of(&self.batch)).and_then(|mut writer| {
                writer.write(&self.batch)?;
                writer.close()
            });
            written.map(drop).map_err(|cause| Error::io("write", path, plain(cause)))
        })
    }
}

/// Whether the file at `path` begins as Parquet files do.
pub(crate) fn is_parquet(path: &Path) -> bool {
    let mut magic = [0; 4];
    File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok() && &magic == b"PAR1"
}

/// A writer for rows like those of `table`, whose metadata go into the file.
pub(super) fn start_file<W: Write + Send>(
    file: W,
    table: &Table,
    widths: &TextWidths,
) -> Result<ArrowWriter<W>, ParquetError> {
    let stamped =
        with_astropy_keys(table.slice(0, 0), widths).meta("windlight.format_version", FORMAT_VERSION);
    let stamped = stamped.meta("windlight.version", env!("CARGO_PKG_VERSION"));
    let schema = stamped.meta("windlight.table", &table.name).batch.schema();
    // Arrow readers find the metadata in the schema; the others need them as plain pairs.
    let pairs = schema.metadata.iter().map(|(key, value)| KeyValue::new(key.clone(), value.clone()));
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_max_row_group_row_count(Some(ROW_GROUP_ROWS))
        // Indexes of pages are held until the file is closed, and would grow with a log.
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_offset_index_disabled(true)
        .set_key_value_metadata(Some(pairs.collect()));
    for field in schema.fields().iter().filter(|field| field.data_type() == &DataType::Float64) {
        properties = properties.set_column_dictionary_enabled(field.name().as_str().into(), false);
    }
    ArrowWriter::try_new(file, schema, Some(properties.build()))
}

/// The cause of a failure, without the prefix that the Parquet library puts before it.
pub(super) fn plain(cause: ParquetError) -> String {
    match cause {
        ParquetError::External(cause) => cause.to_string(),
        ParquetError::General(cause) | ParquetError::EOF(cause) => cause,
        other => other.to_string(),
    }
}

/// The name, columns and metadata of a file, as a table with no rows.
pub(super) fn read_header(reader: &ParquetRecordBatchReaderBuilder<File>, path: &Path) -> Result<Table> {
    let schema = reader.schema();
    if let Some(version) = schema.metadata.get("windlight.format_version")
        && !version.parse().is_ok_and(|version: u32| version <= FORMAT_VERSION)
    {
        bail!(
            "it is in format version {version}, and windlight {} reads up to version {FORMAT_VERSION}; \
             update windlight",
            env!("CARGO_PKG_VERSION")
        );
    }
    let stem = path.file_stem().map(|stem| stem.to_string_lossy().into_owned());
    let name = schema.metadata.get("windlight.table").cloned().or(stem).unwrap_or_default();
    widen(&name, RecordBatch::new_empty(schema.clone()))
}

/// Brings the columns of any program's file to the few types that windlight writes.
pub(super) fn widen(name: &str, batch: RecordBatch) -> Result<Table> {
    let source = Table { name: name.into(), batch };
    let mut table = Table::new(name);
    let yaml = source.metadata(COLUMNS_KEY);
    let declared = yaml.map(declared_columns).transpose()?.unwrap_or_default();
    for (column, array) in source.columns().iter().zip(source.batch.columns()) {
        ensure!(!table.has(column), "two columns are named \"{column}\"; rename one");
        let array: ArrayRef = cast(array, &wide_type(array.data_type()))
            .map_err(|cause| input_error!("column \"{column}\" cannot be read: {cause}"))?;
        let array = without_masked(array, column, &source.batch)?;
        let own = Some(source.unit(column)?).filter(|unit| !unit.is_empty());
        let unit = own.or_else(|| declared.iter().find(|it| it.0 == *column)?.1.as_deref());
        table = table.with_array(column, unit.unwrap_or_default(), array);
    }
    let keys = source.batch.schema_ref().metadata.iter().filter(|(key, _)| !is_astropy_key(key));
    Ok(keys.fold(table, |table, (key, value)| table.meta(key, value)))
}

fn wide_type(kind: &DataType) -> DataType {
    match kind {
        DataType::UInt64 => DataType::UInt64,
        DataType::LargeUtf8 | DataType::Utf8View => DataType::Utf8,
        DataType::Dictionary(_, values) => wide_type(values),
        // Naming a zone would take a database of zones; the stored times are UTC.
        DataType::Timestamp(unit, _) => DataType::Timestamp(*unit, None),
        _ if kind.is_integer() => DataType::Int64,
        _ if kind.is_numeric() => DataType::Float64,
        _ => kind.clone(),
    }
}
