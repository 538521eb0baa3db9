//! How a Polars data frame is shown.

use polars::prelude::{AnyValue, DataFrame};

use super::card::Card;
use super::rows::ShownRows;
use crate::display::notation::counted;

/// Shows a Polars [`DataFrame`] in a notebook as windlight's own tables are shown.
///
/// It is in the prelude, and needs no call.
pub trait ShowFrame {
    /// Shows the value in a notebook. The kernel calls this for the last line of a cell.
    fn evcxr_display(&self);
}

impl ShowFrame for DataFrame {
    fn evcxr_display(&self) {
        card(self).show();
    }
}

/// Only the rows that are shown are read, so a frame of any size and any types will do.
fn card(frame: &DataFrame) -> Card {
    let mut rows = ShownRows::new(frame.height() as u64);
    for column in frame.columns() {
        let values = (0..rows.shown()).map(|row| column.get(row).unwrap_or(AnyValue::Null));
        rows = if column.dtype().is_float() {
            let numbers = values.map(|value| value.extract()).collect();
            rows.numbers(column.name(), "", numbers)
        } else {
            let text = |value: AnyValue| match value.get_str() {
                Some(text) => text.into(),
                None if value.is_null() => String::new(),
                None => value.to_string(),
            };
            let texts = values.map(text).collect();
            rows.texts(column.name(), "", texts)
        };
    }
    Card::new(&format!("DataFrame: {}", counted(frame.height() as u64, "row"))).rows(&rows)
}

#[cfg(test)]
mod tests {
    use polars::df;
    use polars::prelude::{NamedFrom, Series};

    use super::*;

    #[test]
    fn a_frame_shows_rounded_numbers_bare_text_gaps_and_lists() {
        let list = || Series::new("".into(), [1, 2]);
        let frame = df!(
            "ion" => [Some("<C IV>"), None],
            "wavelength" => [1548.2041, 1550.7812],
            "tau" => [Some(0.123456_f32), None],
            "list" => [list(), list()],
        );
        let card = card(&frame.unwrap());
        let lines = [
            "DataFrame: 2 rows",
            "   ion  wavelength     tau    list",
            "<C IV>     1548.20  0.1235  [1, 2]",
            "           1550.78          [1, 2]",
        ];
        assert_eq!(card.plain_text(), lines.join("\n"));
        assert!(card.html().contains("<td>&#60;C IV&#62;</td>"));
    }

    #[test]
    fn a_long_frame_shows_its_start_and_an_empty_one_its_size() {
        let text = card(&df!("n" => Vec::from_iter(0..20_000)).unwrap()).plain_text();
        assert!(text.ends_with("\n9\n… and 19,990 more rows"), "{text}");
        assert_eq!(card(&DataFrame::empty()).plain_text(), "DataFrame: 0 rows");
    }
}
