//! A picture, to show in a notebook or to save.

use std::fmt;
use std::path::Path;

use super::Panel;
use crate::error::{Error, Result, guarded};
use crate::tables::write_atomically;

/// The least and the most pixels that a side may be given.
const SIDES: [u32; 2] = [100, 3000];

/// A plot, which shows itself as the last line of a notebook cell, or saves as SVG or PNG.
///
/// ```
/// use windlight::polars::df;
/// use windlight::prelude::*;
///
/// let sweep = df!("rate" => [1e-7, 1e-6, 1e-5], "width" => [0.9, 3.1, 5.2])?;
/// let plot = Plot::of_frame(&sweep, "rate", "width", None)?.log_x().title("C IV 1548");
/// assert!(plot.svg()?.contains("C IV 1548"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use = "a plot does nothing until it is saved or shown"]
pub struct Plot {
    pub(super) title: String,
    pub(crate) panels: Vec<Panel>,
    pub(super) columns: usize,
    pub(super) width: f64,
    pub(super) panel_height: f64,
}

impl Plot {
    /// The `panels` in one column.
    pub(crate) fn new(title: &str, panels: Vec<Panel>) -> Self {
        let full_panels = panels.iter().filter(|panel| !panel.short).count();
        let panel_height = if full_panels > 1 { 220.0 } else { 300.0 };
        Self { title: title.into(), panels, columns: 1, width: 760.0, panel_height }
    }

    /// Sets the panels in rows of `columns`.
    pub(crate) fn columns(self, columns: usize) -> Self {
        Self { columns, width: if columns > 2 { 940.0 } else { 820.0 }, ..self }
    }

    /// A finding that needs no axes, such as that an error is zero.
    pub(crate) fn statement(text: &str) -> Self {
        Self::new(text, Vec::new())
    }

    /// The title, or else what the panels show.
    pub(crate) fn in_words(&self) -> String {
        if !self.title.is_empty() {
            return self.title.clone();
        }
        let mut names: Vec<&str> = Vec::new();
        for panel in &self.panels {
            let name = panel.name();
            if !name.is_empty() && !names.contains(&name) {
                names.push(name);
            }
        }
        names.join(", ")
    }

    /// Empty axes under a title that says why they are empty.
    pub(crate) fn or_reason(plot: Result<Plot>) -> Plot {
        plot.unwrap_or_else(|error| {
            Plot::new(&format!("Nothing to draw: {error}"), vec![Panel::default().short()])
        })
    }

    /// Sets the title above the plot.
    pub fn title(self, title: &str) -> Self {
        Self { title: title.into(), ..self }
    }

    /// Sets the titles of the axes of the first panel, such as `Mass-loss rate (M☉/yr)`.
    pub fn labels(self, x: &str, y: &str) -> Self {
        self.with_first(|mut panel| {
            (panel.x.title, panel.y.title) = (x.into(), y.into());
            panel
        })
    }

    /// Sets the width of the plot and the height of each panel, from 100 to 3000 pixels.
    pub fn size(self, width: u32, panel_height: u32) -> Self {
        let [width, panel_height] = [width, panel_height].map(|side| side.clamp(SIDES[0], SIDES[1]).into());
        Self { width, panel_height, ..self }
    }

    /// Makes x logarithmic in every panel that shares it. Values that are not positive are left out.
    pub fn log_x(self) -> Self {
        self.with_shared_x(&Panel::log_x)
    }

    /// Makes y logarithmic in the first panel, and in those that share it. Values that are not positive are left out.
    pub fn log_y(self) -> Self {
        self.with_shared_y(&Panel::log_y)
    }

    /// Shows x from `min` to `max` in every panel that shares it, in the unit of the axis.
    pub fn x_range(self, min: f64, max: f64) -> Self {
        self.with_shared_x(&|panel| panel.x_range(min, max))
    }

    /// Shows y from `min` to `max` in the first panel and in those that share it, such as the other maps
    /// of a slice, in the unit of the axis.
    pub fn y_range(self, min: f64, max: f64) -> Self {
        self.with_shared_y(&|panel| panel.y_range(min, max))
    }

    /// Draws the points of the first panel without the lines that join them, as a scatter plot.
    pub fn scatter(self) -> Self {
        self.with_first(Panel::unjoined)
    }

    /// Keeps the panels whose titles hold one of these `words`, such as `"Temperature"`, `"C"` or `"He II"`,
    /// and draws them larger.
    pub fn select(self, words: &[&str]) -> Result<Self> {
        ensure!(!words.is_empty(), "there is no panel to select; give a word from the title of at least one");
        let mut panels = Vec::new();
        for word in words {
            let is_named = |panel: &&Panel| format!(" {} ", panel.name()).contains(&format!(" {word} "));
            let count = panels.len();
            panels.extend(self.panels.iter().filter(is_named).cloned());
            if panels.len() == count {
                let names: Vec<_> = self.panels.iter().map(Panel::name).collect();
                bail!("no panel has \"{word}\" in its title; the panels are: {}", names.join(", "));
            }
        }
        Ok(Self { columns: self.columns.min(2), panel_height: self.panel_height.max(240.0), panels, ..self })
    }

    fn with_shared_x(self, change: &dyn Fn(Panel) -> Panel) -> Self {
        let changed = |panel: Panel| if panel.is_apart { panel } else { change(panel) };
        Self { panels: self.panels.into_iter().map(changed).collect(), ..self }
    }

    /// Changes the first panel, and those that are also views of space or have the same title on y.
    fn with_shared_y(self, change: &dyn Fn(Panel) -> Panel) -> Self {
        let Some(first) = self.panels.first() else { return self };
        let (is_view, title) = (first.equal_axes, first.y.title.clone());
        let changed = |(index, panel): (usize, Panel)| {
            let is_shared = (is_view && panel.equal_axes) || (!title.is_empty() && panel.y.title == title);
            if index == 0 || is_shared { change(panel) } else { panel }
        };
        Self { panels: self.panels.into_iter().enumerate().map(changed).collect(), ..self }
    }

    fn with_first(mut self, change: impl FnOnce(Panel) -> Panel) -> Self {
        if let Some(panel) = self.panels.first_mut() {
            *panel = change(std::mem::take(panel));
        }
        self
    }

    /// The plot as an SVG document. Long series are thinned to what the pixels can show.
    pub fn svg(&self) -> Result<String> {
        guarded(|| self.canvas().svg(false))
    }

    /// The same for a notebook, whose light or dark theme it follows.
    pub(crate) fn themed_svg(&self) -> Result<String> {
        guarded(|| self.canvas().svg(true))
    }

    /// The plot as the bytes of a PNG file, at 1.5 times its size.
    pub fn png(&self) -> Result<Vec<u8>> {
        guarded(|| self.canvas().png(false))
    }

    /// The same in 256 colours, to be stored in a notebook.
    pub(crate) fn small_png(&self) -> Result<Vec<u8>> {
        guarded(|| self.canvas().png(true))
    }

    /// Writes the plot to a file whose name ends in `.svg` or `.png`.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let bytes = match path.extension().map(|extension| extension.to_ascii_lowercase()) {
            Some(extension) if extension == "svg" => self.svg()?.into_bytes(),
            Some(extension) if extension == "png" => self.png()?,
            _ => return Err(Error::input("the name of a plot ends in .svg or .png").at(path.display())),
        };
        write_atomically(path, &bytes)
    }
}

impl fmt::Debug for Plot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plot").field("title", &self.title).finish_non_exhaustive()
    }
}
