//! The columns of a binary table, which has a row for each pixel or for each order.

use fitsio_pure::bintable::{
    BinaryColumnData, apply_column_scaling, extract_column_scaling, parse_binary_table_columns,
    read_binary_column,
};
use fitsio_pure::hdu::HduInfo;

use super::header::{FitsUnit, damaged};
use crate::error::Result;
use crate::observed::arrays::{NamedArray, SpectrumArrays};
use crate::observed::names::{find_flux, letters};

/// The `count` values of a column. `TNULLn` marks an undefined integer, before it is scaled.
fn values(table: FitsUnit, column: usize, count: usize) -> Result<Vec<f64>> {
    let stored = read_binary_column(table.bytes, table.own, column).ok();
    let is_real = matches!(stored, Some(BinaryColumnData::Float(_) | BinaryColumnData::Double(_)));
    let mut values = stored.map(|stored| apply_column_scaling(&stored, 1.0, 0.0)).unwrap_or_default();
    ensure!(
        values.len() == count,
        "the column {} does not hold numbers in arrays of fixed length; save it so",
        table.text(&format!("TTYPE{}", column + 1))
    );
    let null = table.number(&format!("TNULL{}", column + 1)).filter(|_| !is_real);
    let (scale, zero) = extract_column_scaling(&table.own.cards, column + 1);
    for value in &mut values {
        *value = if Some(*value) == null { f64::NAN } else { zero + scale * *value };
    }
    Ok(values)
}

/// The row of IUE's large aperture, if there are two. The small one loses an unknown fraction of the flux.
fn large_aperture(table: FitsUnit, column: usize) -> Option<usize> {
    match read_binary_column(table.bytes, table.own, column).ok()? {
        BinaryColumnData::Ascii(names) => names.iter().position(|name| name.trim() == "LARGE"),
        _ => None,
    }
}

/// The columns that have values, if this is a binary table.
pub(super) fn columns(table: FitsUnit<'_>) -> Result<Option<SpectrumArrays<'_>>> {
    let HduInfo::BinaryTable { naxis1: width, naxis2: rows, tfields, .. } = table.own.info else {
        return Ok(None);
    };
    let columns = parse_binary_table_columns(&table.own.cards, tfields).map_err(damaged)?;
    if columns.iter().fold(0, |sum: usize, column| sum.saturating_add(column.byte_width)) != width {
        return Err(damaged("the columns of a table do not add up to NAXIS1"));
    }
    let mut found = SpectrumArrays { facts: table.facts(), ..Default::default() };
    for (index, column) in columns.iter().enumerate().filter(|(_, column)| rows > 0 && column.repeat > 0) {
        let keyword = |stem: &str| table.text(&format!("{stem}{}", index + 1));
        let (name, count) = (keyword("TTYPE"), rows.saturating_mul(column.repeat));
        let array =
            NamedArray::new(name, keyword("TUNIT"), count, Box::new(move || values(table, index, count)));
        found.arrays.push(NamedArray { description: keyword("TUCD").into(), ..array });
        if rows == 2 && letters(name) == "aperture" {
            found.facts.only_row = large_aperture(table, index);
        }
    }
    let length = find_flux(&found.names())?.map(|flux| found.arrays[flux].count / rows);
    found.facts.row_length = length.filter(|length| *length > 1);
    found.notes.extend(found.facts.only_row.map(|_| "of the two apertures, the large one is read".into()));
    Ok(Some(found))
}
