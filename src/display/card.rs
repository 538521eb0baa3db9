//! What a value shows in a notebook: one block of HTML.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::Plot;
use super::axis::readable_unit;
use crate::error::Error;
use crate::tables::{HEAD_ROWS, Table};

/// Tables up to this long are shown whole.
const WHOLE_ROWS: usize = 30;
const MAX_COLUMNS: usize = 40;
const MAX_CELL_CHARACTERS: usize = 120;

/// A title, then facts, warnings, plots and rows in the order that they are added.
///
/// All text is escaped. Only plots set their colours, so the rest follows the notebook's theme.
#[must_use]
pub(crate) struct Card {
    html: String,
}

/// Text as HTML. Line breaks are escaped too: the kernel reads its own markers by the line.
fn escaped(text: &str) -> String {
    let escape = |sign: char| match sign {
        '<' | '>' | '&' | '"' | '\'' | '\n' => format!("&#{};", u32::from(sign)),
        _ if sign.is_control() => " ".into(),
        _ => sign.into(),
    };
    text.chars().map(escape).collect()
}

impl Card {
    pub(crate) fn new(title: &str) -> Self {
        Self { html: String::new() }.heading(title)
    }

    pub(crate) fn heading(self, title: &str) -> Self {
        if title.is_empty() {
            self
        } else {
            self.add(&format!("<p style=\"margin:.4em 0\"><b>{}</b></p>", escaped(title)))
        }
    }

    fn add(self, html: &str) -> Self {
        Self { html: self.html + html }
    }

    /// A paragraph that keeps its line breaks.
    pub(crate) fn text(self, text: &str) -> Self {
        self.add(&format!("<p style=\"margin:.4em 0;white-space:pre-wrap\">{}</p>", escaped(text)))
    }

    /// A table of names and values. Tables that follow each other stand side by side.
    pub(crate) fn facts(self, facts: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>) -> Self {
        let cell = "style=\"text-align:left;padding:.15em .7em\"";
        let rows: String = facts
            .into_iter()
            .map(|(name, value)| {
                format!(
                    "<tr><th {cell}>{}</th><td {cell}>{}</td></tr>",
                    escaped(name.as_ref()),
                    escaped(value.as_ref())
                )
            })
            .collect();
        if rows.is_empty() {
            return self;
        }
        self.add(&format!(
            "<table style=\"display:inline-table;vertical-align:top;margin:0 1.5em .5em 0\">{rows}</table>"
        ))
    }

    pub(crate) fn warnings(self, warnings: &[String]) -> Self {
        warnings.iter().fold(self, |card, warning| card.notice("Warning", "#e69f00", warning))
    }

    /// Why there is no more to show.
    pub(crate) fn error(self, error: &Error) -> Self {
        self.notice("Error", "#d55e00", &error.to_string())
    }

    fn notice(self, kind: &str, colour: &str, text: &str) -> Self {
        self.add(&format!(
            "<p style=\"margin:.4em 0;padding:.2em .7em;border-left:4px solid {colour};background:{colour}22;\
             white-space:pre-wrap\"><b>{kind}:</b> {}</p>",
            escaped(text)
        ))
    }

    /// The plot as an image, which notebooks keep even where they strip inline SVG.
    pub(crate) fn plot(self, plot: &Plot) -> Self {
        match plot.svg() {
            Ok(svg) => self.add(&format!(
                "<div><img style=\"max-width:100%\" alt=\"{}\" src=\"data:image/svg+xml;base64,{}\"></div>",
                escaped(&plot.title),
                BASE64.encode(svg)
            )),
            Err(error) => self.error(&error),
        }
    }

    /// The first rows of a table under their units, or a single row as facts.
    pub(crate) fn table(self, table: &Table) -> Self {
        if table.rows() == 1 {
            return facts_of(table).chunks(12).fold(self, |card, facts| card.facts(facts.to_vec()));
        }
        self.rows(table, table.rows() as u64)
    }

    /// The first rows of a table that has `total` of them.
    pub(super) fn rows(self, table: &Table, total: u64) -> Self {
        let head = table.slice(0, if total <= WHOLE_ROWS as u64 { WHOLE_ROWS } else { HEAD_ROWS });
        let mut names = table.columns();
        let hidden = names.split_off(names.len().min(MAX_COLUMNS)).len();
        let row = |tag: &str, cells: &mut dyn Iterator<Item = String>| {
            let cut = |cell: String| match cell.char_indices().nth(MAX_CELL_CHARACTERS) {
                Some((end, _)) => format!("{}…", &cell[..end]),
                None => cell,
            };
            format!(
                "<tr>{}</tr>",
                cells.map(|cell| format!("<{tag}>{}</{tag}>", escaped(&cut(cell)))).collect::<String>()
            )
        };
        let units: Vec<_> =
            names.iter().map(|name| readable_unit(table.unit(name).unwrap_or_default())).collect();
        let mut header = row("th", &mut names.iter().cloned());
        if units.iter().any(|unit| !unit.is_empty()) {
            header += &row("td", &mut units.into_iter());
        }
        let cells: Vec<_> = names.iter().map(|name| head.brief_texts(name)).collect();
        let body: String = (0..head.rows())
            .map(|index| row("td", &mut cells.iter().map(|column| column[index].clone())))
            .collect();
        let card = self.add(&format!(
            "<div style=\"overflow-x:auto\"><table style=\"margin:0;border-spacing:.8em 0;white-space:nowrap;text-align:right\">\
             <thead>{header}</thead><tbody>{body}</tbody></table></div>"
        ));
        match (total.saturating_sub(head.rows() as u64), hidden) {
            (0, 0) => card,
            (rows, 0) => card.text(&format!("… and {rows} more rows")),
            (rows, columns) => card.text(&format!("… and {rows} more rows and {columns} more columns")),
        }
    }

    pub(crate) fn html(&self) -> String {
        // The classes keep a notebook from reading users' text as formulas.
        format!("<div class=\"tex2jax_ignore mathjax_ignore\">{}</div>", self.html)
    }

    /// Hands the card to the notebook's kernel.
    pub(crate) fn show(&self) {
        println!("EVCXR_BEGIN_CONTENT text/html\n{}\nEVCXR_END_CONTENT", self.html());
    }
}

/// The columns of a table of one row, as names and values with their units.
pub(super) fn facts_of(table: &Table) -> Vec<(String, String)> {
    let fact = |name: String| {
        let unit = readable_unit(table.unit(&name).unwrap_or_default());
        let value = format!("{} {unit}", table.brief_texts(&name).join(", "));
        (name, value.trim_end().to_string())
    };
    table.columns().into_iter().map(fact).collect()
}
