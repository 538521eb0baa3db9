//! Tables that stay on disk, and are written and read a part at a time.

use std::fs::File;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use arrow::datatypes::DataType;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::basic::Compression;
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;

use super::astropy::TextWidths;
use super::parquet::{plain, read_header, start_file, widen};
use super::{Table, fill_atomically};
use crate::error::{Error, ErrorKind, Result, guarded};
use crate::machine::check_memory;

/// The most rows that are read into memory at once.
const MAX_ROWS: u64 = 1_000_000_000;
/// The rows in each part of a table that is read in parts.
const PART_ROWS: usize = 1 << 16;

/// Streams tables with the same columns into a temporary Parquet file, in flat memory.
pub(crate) struct TableWriter {
    writer: ArrowWriter<File>,
    folder: PathBuf,
    header: Table,
    rows: u64,
}

impl TableWriter {
    /// Starts a file in `folder`, or else in the system's temporary folder, with the name,
    /// columns and metadata of `empty`. The file has no name, so even a killed run leaves nothing.
    pub(crate) fn create(folder: Option<&Path>, empty: &Table) -> Result<Self> {
        let folder = folder.map_or_else(std::env::temp_dir, Path::to_path_buf);
        let file = std::fs::create_dir_all(&folder).and_then(|()| tempfile::tempfile_in(&folder));
        let file = file.map_err(|cause| Error::io("write in", &folder, cause))?;
        let writer = start_file(file, empty, &TextWidths::default())
            .map_err(|cause| Error::io("write in", &folder, plain(cause)))?;
        Ok(Self { writer, folder, header: empty.slice(0, 0), rows: 0 })
    }

    pub(crate) fn append(&mut self, table: &Table) -> Result<()> {
        if table.batch.schema_ref().fields() != self.header.batch.schema_ref().fields() {
            return Err(Error::internal(format!("rows for {} have other columns", self.header.name)));
        }
        self.rows += table.rows() as u64;
        self.writer.write(&table.batch).map_err(|cause| Error::io("write in", &self.folder, plain(cause)))
    }

    pub(crate) fn finish(self) -> Result<StreamedTable> {
        let file =
            self.writer.into_inner().map_err(|cause| Error::io("write in", &self.folder, plain(cause)))?;
        let source = StreamSource::File(Arc::new(Mutex::new(file)), self.folder);
        Ok(StreamedTable { header: self.header, rows: self.rows, source, is_written_by_windlight: true })
    }
}

impl Table {
    /// Reads a Parquet file from windlight or any other program: uncompressed, snappy, gzip, lz4 or zstd.
    ///
    /// Numbers are widened to 64 bits. A file of more than 10⁹ rows, or one too large for the
    /// machine's memory, is refused before it is read.
    pub fn load(path: impl AsRef<Path>) -> Result<Table> {
        StreamedTable::open(path.as_ref())?.read()
    }
}

/// A table that may be larger than memory. Clones share one open file, which a later save to the
/// same path does not disturb. A temporary file is deleted when its last clone is dropped.
#[derive(Clone)]
pub(crate) struct StreamedTable {
    header: Table,
    rows: u64,
    source: StreamSource,
    is_written_by_windlight: bool,
}

#[derive(Clone)]
enum StreamSource {
    Memory(Table),
    /// Readers of one open file share its position, so they take turns.
    File(Arc<Mutex<File>>, PathBuf),
}

impl From<Table> for StreamedTable {
    fn from(table: Table) -> Self {
        Self {
            header: table.slice(0, 0),
            rows: table.rows() as u64,
            source: StreamSource::Memory(table),
            is_written_by_windlight: true,
        }
    }
}

impl StreamedTable {
    /// Opens a Parquet file and reads only its footer.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let file = Mutex::new(File::open(path).map_err(|cause| Error::io("read", path, cause))?);
        let (header, rows, is_from_rust) = with_reader(&file, path, |reader, _| {
            let groups = reader.metadata().row_groups();
            for column in groups.iter().flat_map(|group| group.columns()) {
                let codec = match column.compression() {
                    Compression::BROTLI(_) => "brotli",
                    Compression::LZO => "LZO",
                    _ => continue,
                };
                bail!("its compression, {codec}, is not supported; save it with zstd, snappy, gzip or lz4");
            }
            let writer = reader.metadata().file_metadata().created_by().unwrap_or_default();
            let rows = groups
                .iter()
                .try_fold(0_u64, |sum, group| sum.checked_add(group.num_rows().try_into().ok()?));
            let rows = rows.filter(|rows| rows.cast_signed() == reader.metadata().file_metadata().num_rows());
            let rows = rows.ok_or_else(|| damaged("its row counts disagree"))?;
            Ok((read_header(&reader, path)?, rows, writer.starts_with("parquet-rs")))
        })?;
        // pyarrow and others keep windlight's keys when they save a table again, but name themselves as its writer.
        let is_written_by_windlight = is_from_rust && header.metadata("windlight.version").is_some();
        Ok(Self {
            header,
            rows,
            source: StreamSource::File(Arc::new(file), path.into()),
            is_written_by_windlight,
        })
    }

    pub(crate) fn is_written_by_windlight(&self) -> bool {
        self.is_written_by_windlight
    }

    /// The name, columns and metadata, as a table with no rows.
    pub(crate) fn header(&self) -> &Table {
        &self.header
    }

    pub(crate) fn rows(&self) -> u64 {
        self.rows
    }

    /// Sets one key of the metadata that is read and saved with the rows.
    pub(crate) fn meta(self, key: &str, value: impl ToString) -> Self {
        Self { header: self.header.meta(key, value), ..self }
    }

    /// About how many bytes the table takes when it is saved.
    pub(crate) fn stored_bytes(&self) -> u64 {
        match &self.source {
            StreamSource::Memory(table) => 8 * self.rows * table.batch.num_columns() as u64,
            StreamSource::File(file, _) => {
                file.lock().unwrap_or_else(PoisonError::into_inner).metadata().map_or(0, |file| file.len())
            }
        }
    }

    /// Hands the rows to `visit` in order, a part at a time, until it breaks.
    pub(crate) fn for_each_part(
        &self,
        visit: &mut dyn FnMut(Table) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let (file, path) = match &self.source {
            StreamSource::Memory(table) => {
                return visit(table.clone().with_metadata_of(&self.header)).map(drop);
            }
            StreamSource::File(file, path) => (file, path),
        };
        with_reader(file, path, |reader, _| {
            let mut rows = 0;
            for batch in reader.with_batch_size(PART_ROWS).build().map_err(|cause| damaged(plain(cause)))? {
                let part = widen(&self.header.name, batch.map_err(damaged)?)?;
                rows += part.rows() as u64;
                if rows > self.rows {
                    break;
                }
                if visit(part.with_metadata_of(&self.header))?.is_break() {
                    return Ok(());
                }
            }
            if rows == self.rows { Ok(()) } else { Err(damaged("its row counts disagree")) }
        })
    }

    /// All rows, if they fit in memory.
    pub(crate) fn read(&self) -> Result<Table> {
        let StreamSource::File(_, path) = &self.source else { return self.head(usize::MAX) };
        let what = format!("{}: the {} rows of {}", path.display(), self.rows, self.header.name);
        let fix = "read the file in parts with DuckDB or a lazy Polars scan";
        if self.rows > MAX_ROWS {
            return Err(limit_error!("{what} exceed the limit of {MAX_ROWS}; {fix}"));
        }
        // The parts and their concatenation are in memory together.
        check_memory(16.0 * self.rows as f64 * self.header.batch.num_columns() as f64, &what, fix)?;
        self.head(usize::MAX)
    }

    /// The first `count` rows.
    pub(crate) fn head(&self, count: usize) -> Result<Table> {
        let (mut parts, mut missing) = (vec![self.header.clone()], count);
        self.for_each_part(&mut |part| {
            parts.push(part.slice(0, missing));
            missing = missing.saturating_sub(part.rows());
            Ok(if missing == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        guarded(|| Table::concat(&parts))
    }

    /// Writes the table as Parquet, copying its compressed pages as they are.
    pub(crate) fn save(&self, path: &Path) -> Result<()> {
        let (file, origin) = match &self.source {
            StreamSource::Memory(table) => return table.clone().with_metadata_of(&self.header).save(path),
            StreamSource::File(file, origin) => (file, origin),
        };
        let widths = with_reader(file, origin, |reader, _| self.text_widths(reader))?;
        fill_atomically(path, &|target| {
            let copy = |reader, file: &File| Ok(self.copy_pages(&reader, file, target, &widths));
            let copied = with_reader(file, origin, copy)?;
            copied.map_err(|cause| Error::io("write", path, plain(cause)))
        })
    }

    /// Reads the columns of text, and no others.
    fn text_widths(&self, reader: StreamReader) -> Result<TextWidths> {
        let fields = reader.schema().fields().iter().enumerate();
        let texts = fields.filter(|(_, field)| field.data_type() == &DataType::Utf8).map(|(index, _)| index);
        let texts = ProjectionMask::roots(reader.parquet_schema(), texts);
        let parts = reader.with_projection(texts).with_batch_size(PART_ROWS).build();
        let mut widths = TextWidths::of(&self.header.batch);
        for part in parts.map_err(|cause| damaged(plain(cause)))? {
            widths.include(&part.map_err(damaged)?);
        }
        Ok(widths)
    }

    fn copy_pages(
        &self,
        reader: &StreamReader,
        source: &File,
        target: &mut File,
        widths: &TextWidths,
    ) -> Result<(), ParquetError> {
        let (mut writer, _) = start_file(target, &self.header, widths)?.into_serialized_writer()?;
        for group in reader.metadata().row_groups() {
            let mut copy = writer.next_row_group()?;
            for column in group.columns() {
                let chunk = ColumnCloseResult {
                    bytes_written: column.compressed_size().cast_unsigned(),
                    rows_written: group.num_rows().cast_unsigned(),
                    metadata: column.clone(),
                    bloom_filter: None,
                    column_index: None,
                    offset_index: None,
                };
                copy.append_column(source, chunk)?;
            }
            copy.close()?;
        }
        writer.close().map(drop)
    }
}

type StreamReader = ParquetRecordBatchReaderBuilder<File>;

/// Runs `work` on a reader of `file`. The Parquet library panics on some damaged files.
fn with_reader<T>(
    file: &Mutex<File>,
    path: &Path,
    work: impl FnOnce(StreamReader, &File) -> Result<T>,
) -> Result<T> {
    let file = file.lock().unwrap_or_else(PoisonError::into_inner);
    let outcome = guarded(|| work(reader_of(&file, path)?, &file));
    outcome.map_err(|error| {
        let error =
            if error.kind() == ErrorKind::Internal { damaged("its pages are inconsistent") } else { error };
        error.at(path.display())
    })
}

/// Polars stores types that Arrow does not have, such as Int128, in a schema beside Parquet's own.
/// Its files can be read without that schema.
fn reader_of(file: &File, path: &Path) -> Result<StreamReader> {
    let open = |skip_schema: bool| {
        let handle = file.try_clone().map_err(|cause| Error::io("read", path, cause))?;
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(skip_schema);
        guarded(|| StreamReader::try_new_with_options(handle, options).map_err(|cause| damaged(plain(cause))))
    };
    let is_from_polars = |reader: &StreamReader| {
        reader.metadata().file_metadata().created_by().is_some_and(|writer| writer.starts_with("Polars"))
    };
    open(false).or_else(|error| open(true).ok().filter(is_from_polars).ok_or(error))
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    input_error!("it is damaged, cut short or not Parquet ({cause}); copy or write it again")
}
