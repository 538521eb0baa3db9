//! Files and tables: text as people save it, Arrow, Polars and Parquet.

mod astropy;
mod frames;
mod gzip;
mod joining;
mod lines_of_text;
mod parquet;
mod staging;
mod streamed;
mod table;
#[cfg(test)]
mod tests;
pub(crate) mod text;

pub(crate) use self::parquet::is_parquet;
pub(crate) use gzip::{unpacked_bytes, unpacked_text};
pub(crate) use lines_of_text::for_each_line;
pub(crate) use staging::{fill_atomically, write_atomically};
pub(crate) use streamed::{StreamedTable, TableWriter};
pub use table::Table;
pub(crate) use table::{HEAD_ROWS, brief_number};
