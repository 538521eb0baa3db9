//! How astropy describes columns: their units in YAML, their masks, and the widths of text.

use std::collections::BTreeMap;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::compute::nullif;
use yaml_rust2::parser::{Event, Parser};

use super::table::Table;
use crate::error::{Error, Result};

pub(super) const COLUMNS_KEY: &str = "table_meta_yaml";
const WIDTH_KEY: &str = "table::len::";

/// The longest entry of each column of text. astropy cuts the entries to it, and warns without it.
#[derive(Default)]
pub(super) struct TextWidths(BTreeMap<String, usize>);

impl TextWidths {
    pub(super) fn of(batch: &RecordBatch) -> Self {
        let mut widths = Self::default();
        widths.include(batch);
        widths
    }

    pub(super) fn include(&mut self, batch: &RecordBatch) {
        for (field, array) in batch.schema_ref().fields().iter().zip(batch.columns()) {
            if let Some(texts) = array.as_string_opt::<i32>() {
                let width = self.0.entry(field.name().clone()).or_insert(1);
                *width = texts.offsets().lengths().fold(*width, usize::max);
            }
        }
    }
}

/// Whether `key` is one of those that describe a file to astropy, and not the table in it.
pub(super) fn is_astropy_key(key: &str) -> bool {
    key == COLUMNS_KEY || key.starts_with(WIDTH_KEY)
}

/// The name of the column that is true where the values of `column` are masked. astropy keeps those values.
pub(super) fn mask_name(column: &str) -> String {
    format!("{column}.mask")
}

/// The `values` of a `column` of `batch`, with nulls where they are masked.
pub(super) fn without_masked(values: ArrayRef, column: &str, batch: &RecordBatch) -> Result<ArrayRef> {
    match batch.column_by_name(&mask_name(column)).and_then(|mask| mask.as_boolean_opt()) {
        Some(mask) => nullif(&values, mask).map_err(Error::internal),
        None => Ok(values),
    }
}

/// `table` with the keys that astropy reads.
pub(super) fn with_astropy_keys(mut table: Table, widths: &TextWidths) -> Table {
    let mut columns = Vec::new();
    for name in table.columns() {
        columns.push(match table.unit(&name).unwrap_or_default() {
            "" => format!("{{name: {}}}", quoted(&name)),
            unit => format!("{{name: {}, unit: {}}}", quoted(&name), quoted(unit)),
        });
    }
    for (name, width) in &widths.0 {
        table = table.meta(&format!("{WIDTH_KEY}{name}"), width);
    }
    table.meta(COLUMNS_KEY, format!("datatype: [{}]", columns.join(", ")))
}

/// `text` as a YAML string.
fn quoted(text: &str) -> String {
    let escaped = text.chars().map(|letter| match letter {
        ' '..='~' if letter != '"' && letter != '\\' => letter.to_string(),
        _ => format!("\\U{:08X}", u32::from(letter)),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// The name and unit of each entry under `datatype`, in the header of an ECSV or Parquet file.
pub(super) fn declared_columns(yaml: &str) -> Result<Vec<(String, Option<String>)>> {
    let (mut parser, mut columns) = (Parser::new_from_str(yaml), Vec::<(String, Option<String>)>::new());
    // For each open collection: whether it is a mapping, and the key whose value comes next.
    let mut open: Vec<(bool, Option<String>)> = Vec::new();
    loop {
        let (event, _) = (parser.next_token())
            .map_err(|cause| input_error!("the header that gives the units is not valid YAML: {cause}"))?;
        let in_columns = open.first().is_some_and(|top| top.1.as_deref() == Some("datatype"));
        let value = match event {
            Event::MappingStart(..) | Event::SequenceStart(..) => {
                if in_columns && open.len() == 2 {
                    columns.push(Default::default());
                }
                open.push((matches!(event, Event::MappingStart(..)), None));
                continue;
            }
            Event::MappingEnd | Event::SequenceEnd => open.pop().map(|_| String::new()).unwrap_or_default(),
            Event::Scalar(text, ..) => text,
            Event::Alias(_) => "(a YAML alias)".into(),
            Event::StreamEnd => return Ok(columns),
            _ => continue,
        };
        let column = columns.last_mut().filter(|_| in_columns && open.len() == 3);
        let Some((true, key)) = open.last_mut() else { continue };
        match (key.take().as_deref(), column) {
            (None, _) => *key = Some(value),
            (Some("name"), Some(column)) => column.0 = value,
            (Some("unit"), Some(column)) => {
                column.1 = Some(value).filter(|it| !["", "null"].contains(&&**it))
            }
            _ => {}
        }
    }
}
