//! Text tables whose columns are named, such as those that windlight saves.

use super::source::{Contents, Hints, Source};
use crate::error::Result;

/// The first line of a saved text table, before the number of its format.
pub(crate) const TEXT_HEADING: &str = "# windlight model, format ";
pub(crate) const TEXT_FORMAT: u32 = 1;

/// Refuses a table that a later release has saved.
fn check_version(source: &Source) -> Result<()> {
    let heading = source.text().ok().and_then(|text| text.lines().next()?.strip_prefix(TEXT_HEADING));
    match heading.and_then(|format| format.trim().parse::<u32>().ok()) {
        Some(format) if format > TEXT_FORMAT => {
            Err(input_error!("the model is in format {format}, which needs a newer windlight"))
        }
        _ => Ok(()),
    }
}

pub(super) fn read(source: &mut Source, _: &Hints) -> Result<Option<Contents>> {
    if source.text().is_err() {
        return Ok(None);
    }
    check_version(source)?;
    source.take_table().map(|table| Some(table.into()))
}
