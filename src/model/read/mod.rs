//! Readers of models.

use std::path::Path;
use std::str::FromStr;

use super::spec::ModelSpec;
use super::star::Star;
use super::wind::Draft;
use crate::error::{Error, Result};
use crate::tables::Table;
use crate::tables::text::NumberTable;

pub(super) fn column_unit<Q: FromStr>(unit: &str) -> Option<Q> {
    format!("1 {unit}").parse().ok()
}

pub(super) fn load_numbers(path: &Path) -> Result<NumberTable> {
    NumberTable::read(path)
}

pub(super) fn from_file(_: &Star, _: &ModelSpec) -> Result<Draft> {
    Err(Error::input("model tables cannot be read yet"))
}

pub(super) fn from_table(_: &Star, _: &ModelSpec, _: &Table, _: &str) -> Result<Draft> {
    Err(Error::input("model tables cannot be read yet"))
}
