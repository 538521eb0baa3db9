//! What a value shows in a notebook.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::rows::ShownRows;
use crate::display::drawing::Plot;
use crate::error::Error;
use crate::warning::{Audience, Warning};

/// A title, then facts, warnings, plots and rows in the order that they are added.
///
/// It is written as HTML and as plain text, and its first plot also as PNG, for the viewers and
/// exporters that take no HTML. All text is escaped. The HTML and its plots follow the
/// notebook's theme.
#[must_use]
#[derive(Default)]
pub(crate) struct Card {
    html: String,
    lines: Vec<String>,
    picture: Option<Plot>,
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

/// Text as HTML, with what stands between backticks set as code.
fn with_code(text: &str) -> String {
    if text.matches('`').count() % 2 == 1 {
        return escaped(text);
    }
    let part = |(index, part): (usize, &str)| match index % 2 {
        0 => escaped(part),
        _ => format!("<code>{}</code>", escaped(part)),
    };
    text.split('`').enumerate().map(part).collect()
}

fn width(text: &str) -> usize {
    text.chars().count()
}

impl Card {
    pub(crate) fn new(title: &str) -> Self {
        Self::default().heading(title)
    }

    fn add(mut self, html: &str, lines: Vec<String>) -> Self {
        self.html += html;
        self.lines.extend(lines);
        self
    }

    fn paragraph(self, style: &str, text: &str) -> Self {
        if text.is_empty() {
            return self;
        }
        let html = format!("<p style=\"margin:.4em 0;white-space:pre-wrap;{style}\">{}</p>", escaped(text));
        self.add(&html, text.lines().map(String::from).collect())
    }

    pub(crate) fn heading(self, title: &str) -> Self {
        self.paragraph("font-weight:bold", title)
    }

    /// A paragraph that keeps its line breaks.
    pub(crate) fn text(self, text: &str) -> Self {
        self.paragraph("", text)
    }

    /// A paragraph in small print.
    pub(crate) fn footnote(self, text: &str) -> Self {
        self.paragraph("font-size:90%;opacity:.7", text)
    }

    /// Names and values under a caption. Groups that follow each other stand side by side.
    pub(crate) fn facts(self, caption: &str, facts: &[(impl AsRef<str>, String)]) -> Self {
        let Some(widest) = facts.iter().map(|fact| width(fact.0.as_ref())).max() else { return self };
        let cell = "text-align:left;padding:.15em .7em";
        let mut html = String::from(
            "<table style=\"display:inline-table;vertical-align:top;margin:.2em 1.5em .5em 0\">",
        );
        let mut lines = Vec::new();
        if !caption.is_empty() {
            html += &format!(
                "<thead><tr><th colspan=\"2\" style=\"{cell}\">{}</th></tr></thead>",
                escaped(caption)
            );
            lines.push(caption.into());
        }
        for (name, value) in facts.iter().map(|fact| (fact.0.as_ref(), &fact.1)) {
            html += &format!(
                "<tr><td style=\"{cell};opacity:.75\">{}</td><td style=\"{cell}\">{}</td></tr>",
                escaped(name),
                escaped(value)
            );
            lines.push(format!("  {name:widest$}  {value}"));
        }
        self.add(&(html + "</table>"), lines)
    }

    pub(crate) fn warnings(self, warnings: &[impl Clone + Into<Warning>]) -> Self {
        let texts = warnings.iter().map(|warning| warning.clone().into().render(Audience::Notebook));
        texts.fold(self, |card, text| card.notice("Warning", "#e69f00", &text))
    }

    /// Why there is no more to show.
    pub(crate) fn error(self, error: &Error) -> Self {
        self.notice("Error", "#d55e00", &error.for_notebook())
    }

    fn notice(self, kind: &str, colour: &str, text: &str) -> Self {
        let html = format!(
            "<p style=\"margin:.4em 0;padding:.2em .7em;border-left:4px solid {colour};background:{colour}22;\
             white-space:pre-wrap\"><b>{kind}:</b> {}</p>",
            with_code(text)
        );
        self.add(&html, vec![format!("{kind}: {text}")])
    }

    /// The plot as an image, which notebooks keep even where they strip inline SVG.
    pub(crate) fn plot(mut self, plot: &Plot) -> Self {
        let svg = match plot.themed_svg() {
            Ok(svg) => BASE64.encode(svg),
            Err(error) => return self.error(&error),
        };
        self.picture.get_or_insert_with(|| plot.clone());
        let words = plot.in_words();
        let html = format!(
            "<div><img style=\"max-width:100%\" alt=\"{}\" src=\"data:image/svg+xml;base64,{svg}\"></div>",
            escaped(&words)
        );
        self.add(&html, vec![format!("[Plot: {words}]")])
    }

    /// Rows under their headings and units.
    pub(crate) fn rows(self, rows: &ShownRows) -> Self {
        let columns = || rows.columns.iter();
        let mut table: Vec<Vec<&String>> = vec![columns().map(|column| &column.name).collect()];
        if columns().any(|column| !column.unit.is_empty()) {
            table.push(columns().map(|column| &column.unit).collect());
        }
        let headings = table.len();
        table.extend((0..rows.shown()).map(|row| columns().map(|column| &column.cells[row]).collect()));
        let widths: Vec<usize> = (0..columns().len())
            .map(|column| table.iter().map(|row| width(row[column])).max().unwrap_or(0))
            .collect();

        let mut html = String::from(
            "<div style=\"overflow-x:auto\"><table style=\"margin:0;width:auto;table-layout:auto;\
             border-spacing:.8em 0;white-space:nowrap;text-align:right\"><thead>",
        );
        let mut lines = Vec::new();
        for (index, row) in table.iter().enumerate() {
            let (tag, mut line) = (if index == 0 { "th" } else { "td" }, Vec::new());
            html += "<tr>";
            for (cell, &width) in row.iter().zip(&widths) {
                html += &format!("<{tag}>{}</{tag}>", escaped(cell));
                line.push(format!("{cell:>width$}"));
            }
            html += if index + 1 == headings { "</tr></thead><tbody>" } else { "</tr>" };
            lines.push(line.join("  "));
        }
        self.add(&(html + "</tbody></table></div>"), lines).footnote(&rows.remainder().unwrap_or_default())
    }

    pub(crate) fn html(&self) -> String {
        // The classes keep a notebook from reading users' text as formulas.
        format!("<div class=\"tex2jax_ignore mathjax_ignore\">{}</div>", self.html)
    }

    pub(crate) fn plain_text(&self) -> String {
        let harmless = |line: &String| {
            let line = line.replace(char::is_control, " ");
            // No line of a user's may pass for one of the kernel's markers.
            format!("{}{}", if line.starts_with("EVCXR_") { " " } else { "" }, line.trim_end())
        };
        self.lines.iter().map(harmless).collect::<Vec<_>>().join("\n").trim_end().into()
    }

    /// Each form of the card, between the kernel's markers.
    pub(crate) fn for_kernel(&self) -> String {
        let png = self.picture.as_ref().and_then(|plot| plot.small_png().ok()).map(|png| BASE64.encode(png));
        let forms =
            [("text/html", Some(self.html())), ("text/plain", Some(self.plain_text())), ("image/png", png)];
        let marked = |(kind, content): (&str, Option<String>)| {
            Some(format!("EVCXR_BEGIN_CONTENT {kind}\n{}\nEVCXR_END_CONTENT\n", content?))
        };
        forms.into_iter().filter_map(marked).collect()
    }

    /// Hands the card to the notebook's kernel.
    pub(crate) fn show(&self) {
        print!("{}", self.for_kernel());
    }
}

impl Plot {
    pub(crate) fn card(&self) -> Card {
        Card::new("").plot(self)
    }
}

shown_as_card!(Plot);
