//! How a fit is shown, and saved with its plots.

use std::f64::consts::TAU;
use std::path::Path;

use super::{Card, Ink, Panel, Plot};
use crate::error::Result;
use crate::fit::Fit;
use crate::observed::quantile;
use crate::output::OutputFolder;

/// The most windows and keys that a plot shows.
const MOST_WINDOWS: usize = 8;
const MOST_KEYS: usize = 8;
/// The most samples that a panel shows as points, and the bins of a histogram.
const MOST_POINTS: usize = 1500;
const BINS: usize = 24;
/// The radii, in σ, of the ellipses that hold 68% and 95%.
const ELLIPSES: [f64; 2] = [1.515, 2.486];
/// A line is broken where a step between pixels is this many times the usual one.
const HOLE: f64 = 2.5;

/// A free key on the scale on which it was fitted.
struct Scaled {
    title: String,
    value: f64,
    error: f64,
    range: [f64; 2],
    samples: Vec<f64>,
}

impl Scaled {
    fn marginal(&self, panel: Panel) -> Panel {
        let [low, high] = self.range;
        let edges: Vec<f64> = (0..=BINS).map(|edge| low + (high - low) * edge as f64 / BINS as f64).collect();
        let count =
            |ends: &[f64]| self.samples.iter().filter(|at| (ends[0]..ends[1]).contains(at)).count() as f64;
        let counts: Vec<f64> = edges.windows(2).map(count).collect();
        let most = counts.iter().copied().fold(1.0, f64::max);
        let places: Vec<f64> = (0..=100).map(|step| low + (high - low) * f64::from(step) / 100.0).collect();
        let curve: Vec<f64> =
            places.iter().map(|at| (-0.5 * ((at - self.value) / self.error).powi(2)).exp()).collect();
        let shares: Vec<f64> = counts.iter().map(|count| count / most).collect();
        let panel = if self.samples.is_empty() { panel } else { panel.steps("", &edges, &shares, Ink::GREY) };
        panel.line("", &places, &curve, Ink::nth(0)).y_range(0.0, 1.1)
    }

    fn against(&self, other: &Self, correlation: f64, panel: Panel) -> Panel {
        let every = self.samples.len().div_ceil(MOST_POINTS).max(1);
        let [x, y] =
            [self, other].map(|key| key.samples.iter().step_by(every).copied().collect::<Vec<f64>>());
        let phase = correlation.clamp(-1.0, 1.0).acos();
        let ellipse = |panel: Panel, radius: f64| {
            let side = |key: &Self, phase: f64| -> Vec<f64> {
                (0..=80)
                    .map(|step| key.value + radius * key.error * (TAU * f64::from(step) / 80.0 + phase).cos())
                    .collect()
            };
            panel.line("", &side(self, 0.0), &side(other, phase), Ink::nth(0))
        };
        ELLIPSES
            .into_iter()
            .fold(panel.markers("", &x, &y, Ink::GREY), ellipse)
            .y_range(other.range[0], other.range[1])
    }
}

impl Fit {
    /// Writes the tables into `folder` as Parquet, with both plots and the run file of the best model.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.save_in(&OutputFolder::for_save(folder.as_ref(), &Self::KIND)?)
    }

    pub(crate) fn save_in(&self, folder: &OutputFolder) -> Result<()> {
        let figures = [("fit.png".into(), self.plot().png()?), ("corner.png".into(), self.corner().png()?)];
        self.save_with(folder, figures.into())
    }

    /// The data, the model and the residuals, for each window.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.draw())
    }

    fn draw(&self) -> Result<Plot> {
        let (table, mut panels, mut start) = (self.spectrum(), Vec::new(), 0);
        let windows = table.floats("window")?;
        for rows in windows.chunk_by(|a, b| a == b).take(MOST_WINDOWS) {
            let part = table.slice(start, rows.len());
            start += rows.len();
            let given = part.floats("wavelength")?;
            let usual = quantile(given.windows(2).map(|pair| pair[1] - pair[0]), 0.9);
            let column = |name: &str| {
                let rows = part.floats(name)?.into_iter().enumerate().flat_map(|(row, value)| {
                    (row > 0 && given[row] - given[row - 1] > HOLE * usual)
                        .then_some(f64::NAN)
                        .into_iter()
                        .chain([value])
                });
                Ok::<Vec<f64>, crate::Error>(rows.collect())
            };
            let (at, data, errors, model) =
                (column("wavelength")?, column("observed")?, column("observed_error")?, column("model")?);
            let misses: Vec<f64> = data.iter().zip(&model).map(|(data, model)| data - model).collect();
            let names = if panels.is_empty() { ["observed", "model", "±1σ"] } else { [""; 3] };
            panels.push(
                Panel::new("", "Normalised flux")
                    .rule(1.0)
                    .line(names[0], &at, &data, Ink::BLACK.thin())
                    .line(names[1], &at, &model, Ink::nth(1)),
            );
            let residuals =
                Panel::new("Vacuum wavelength in the star's frame (Å)", "Residual").short().rule(0.0);
            panels.push(residuals.errors(names[2], &at, &vec![0.0; at.len()], &errors, Ink::nth(0)).line(
                "",
                &at,
                &misses,
                Ink::BLACK.thin(),
            ));
        }
        let hidden =
            if start < windows.len() { format!(": the first {MOST_WINDOWS} windows") } else { String::new() };
        Ok(Plot::new(&format!("Fit of {}{hidden}", self.summary.observed), panels))
    }

    /// Each pair of free keys, with the ellipses that hold 68% and 95%, and any samples of the posterior.
    pub fn corner(&self) -> Plot {
        Plot::or_reason(self.draw_corner())
    }

    fn scaled(&self, row: usize) -> Result<Scaled> {
        let table = self.parameters();
        let (key, unit) = (table.texts("parameter")?.swap_remove(row), table.texts("unit")?.swap_remove(row));
        let number = |name: &str| Ok::<f64, crate::Error>(table.floats(name)?[row]);
        let is_logarithmic = number("logarithmic")? > 0.0;
        let scaled = |value: f64| if is_logarithmic { value.log10() } else { value };
        let error =
            number("error")? / if is_logarithmic { number("value")? * std::f64::consts::LN_10 } else { 1.0 };
        let samples: Vec<f64> = self
            .samples()
            .and_then(|all| all.floats(&key))
            .unwrap_or_default()
            .into_iter()
            .map(scaled)
            .collect();
        let (value, tail) = (scaled(number("value")?), |share: f64| quantile(samples.iter().copied(), share));
        let range = [
            (value - 3.5 * error).min(tail(0.002)).max(scaled(number("min")?)),
            (value + 3.5 * error).max(tail(0.998)).min(scaled(number("max")?)),
        ];
        let name = key.split_once('.').map_or(&*key, |parts| parts.1);
        let title = format!(
            "{}{name}{}",
            if is_logarithmic { "log " } else { "" },
            if unit.is_empty() { unit } else { format!(" ({unit})") }
        );
        Ok(Scaled { title, value, error, range, samples })
    }

    fn draw_corner(&self) -> Result<Plot> {
        let (names, mut panels) = (self.parameters().texts("parameter")?, Vec::new());
        let keys = (0..names.len().min(MOST_KEYS)).map(|row| self.scaled(row)).collect::<Result<Vec<_>>>()?;
        for (row, y) in keys.iter().enumerate() {
            let correlations = self.correlations().floats(&names[row])?;
            for (column, x) in keys.iter().enumerate() {
                let titles = [
                    (row + 1 == keys.len()).then_some(&x.title),
                    (column == 0 && row > 0).then_some(&y.title),
                ];
                let [across, up] = titles.map(|title| title.map_or("", String::as_str));
                let panel = Panel::new(across, up).x_range(x.range[0], x.range[1]);
                panels.push(match column.cmp(&row) {
                    std::cmp::Ordering::Less => x.against(y, correlations[column], panel),
                    std::cmp::Ordering::Equal => x.marginal(panel),
                    std::cmp::Ordering::Greater => Panel::blank(),
                });
            }
        }
        let title =
            if keys.len() < names.len() { format!("The first {MOST_KEYS} free keys") } else { String::new() };
        Ok(Plot::new(&title, panels).columns(keys.len()).size(240 * keys.len().max(2) as u32, 170))
    }

    pub(crate) fn card(&self) -> Card {
        let card = match &self.summary.diagnostics[..] {
            [] => Card::new("").warnings(self.warnings()),
            typed => Card::new("").warnings(typed),
        };
        card.plot(&self.plot()).facts("", &self.facts())
    }
}

shown_as_card!(Fit);
