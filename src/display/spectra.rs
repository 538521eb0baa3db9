//! How spectra are drawn.

use super::axes::{STEEP, SpectralAxis, contrast, fitted_to, fitted_to_light};
use super::columns::legend_entry;
use super::line_names::with_line_names;
use super::observed::trace;
use super::polarisation::{Polarisation, measured};
use super::{Ink, Panel, Plot, label};
use crate::error::{Error, Result};
use crate::numerics::sort_by_number;
use crate::results::{Measurement, Spectrum};
use crate::tables::Table;

/// With more spectra than this in a panel, their error bands would hide them.
const MOST_BANDS: usize = 6;
/// The most spectra of a ring or a sweep that are named in a legend.
pub(super) const MOST_LABELS: usize = 8;
/// The most mean polarisations that fit in a line above a panel.
pub(super) const MOST_MEANS: usize = 2;
/// A continuum that varies by more than this factor hides the lines at its faint end, so the spectrum is also
/// drawn over it.
const SLOPING: f64 = 3.0;
/// The most that the light may exceed the star's in that panel. Beyond it the star is no measure.
const GREATEST_EXCESS: f64 = 1e6;

impl Spectrum {
    /// The spectrum with its 1σ band, the photosphere, the unscattered light and any observed spectrum.
    ///
    /// The strong lines of a run are named. In a wide window, a second panel has the spectrum over the
    /// star's continuum.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.draw())
    }

    fn draw(&self) -> Result<Plot> {
        let (axis, edges) = (SpectralAxis::of(self), self.bin_edges()?);
        let mut panel = self.with_star(self.with_observed(self.axes()?, axis))?;
        if self.has("direct") {
            panel = panel.steps("unscattered", &edges, &self.floats("direct")?, Ink::nth(4).thin());
        }
        panel = self.add_to(panel, axis, "luminosity", ["escaping", "±1σ"], true, Ink::nth(0))?;
        let title = self
            .direction()
            .map_or("Spectrum, averaged over directions".into(), |from| format!("Spectrum seen from {from}"));
        let over_star = self.over_star()?;
        if over_star.is_none() {
            panel = self.with_names(panel, &self.floats("luminosity")?)?;
        }
        Ok(Plot::new(&title, with_polarisation(panel, over_star, axis, &[("", self)])?))
    }

    fn with_star(&self, panel: Panel) -> Result<Panel> {
        let (star, ink) = (self.floats("photosphere")?, Ink::GREY.dashed());
        let centres = SpectralAxis::of(self).positions(&self.floats("wavelength")?);
        Ok(match star.len() {
            1 => panel.steps("photosphere", &self.bin_edges()?, &star, ink),
            _ => panel.line("photosphere", &centres, &star, ink),
        })
    }

    fn with_names(&self, panel: Panel, heights: &[f64]) -> Result<Panel> {
        let Some(contributions) = &self.contributions else { return Ok(panel) };
        Ok(with_line_names(panel, contributions, SpectralAxis::of(self), &self.edges()?, heights))
    }

    /// The spectrum over the star's continuum, if that is far from level.
    fn over_star(&self) -> Result<Option<Panel>> {
        let (star, light) = (self.continuum()?, self.floats("luminosity")?);
        if self.is_normalised() || contrast(&star) <= SLOPING {
            return Ok(None);
        }
        let divided = |values: &[f64]| -> Vec<f64> {
            let ratio = |bin: usize| {
                if light[bin] < GREATEST_EXCESS * star[bin] { values[bin] / star[bin] } else { f64::NAN }
            };
            (0..star.len()).map(ratio).collect()
        };
        let (ratios, errors) = (divided(&light), divided(&self.floats("luminosity_error")?));
        let (edges, ink) = (self.bin_edges()?, Ink::nth(0));
        let mut panel = fitted_to(Panel::new("", "Over the star's continuum"), &edges).rule(1.0);
        if ratios.iter().any(|ratio| *ratio > STEEP) {
            panel = panel.log_y().y_floor(0.1);
        }
        let panel = panel.step_errors("", &edges, &ratios, &errors, ink).steps("", &edges, &ratios, ink);
        self.with_names(panel, &ratios).map(Some)
    }

    pub(super) fn direction(&self) -> Option<String> {
        let (inclination, azimuth) = self.viewing_angles()?;
        if let Some(phase) = self.first("phase") {
            return Some(format!("{}, phase {phase:.2}", super::phases::angles(self)));
        }
        let [inclination, azimuth] = [inclination, azimuth].map(|angle| (10.0 * angle).round() / 10.0);
        Some(format!("i = {inclination}°, φ = {azimuth}°"))
    }

    /// What the column `luminosity` holds. Only spectra that agree in it share an axis.
    pub(super) fn quantity(&self) -> &'static str {
        match self.metadata("windlight.distance") {
            _ if self.is_normalised() => "Normalised flux",
            Some(_) if self.is_in_janskys() => "Flux density",
            Some(_) => "Flux",
            None => "Luminosity",
        }
    }

    fn axes(&self) -> Result<Panel> {
        let y = label(self.quantity(), self.unit("luminosity")?);
        let panel = fitted_to(Panel::new(&SpectralAxis::of(self).title(), &y), &self.bin_edges()?);
        Ok(fitted_to_light(panel, &self.continuum()?, &self.floats("luminosity")?))
    }

    fn bin_edges(&self) -> Result<Vec<f64>> {
        Ok(SpectralAxis::of(self).positions(&self.edges()?))
    }

    /// The axis of a plot that this spectrum shares with others. Its velocities are from its own line.
    fn on(&self, axis: SpectralAxis) -> SpectralAxis {
        SpectralAxis { rest: self.rest_wavelength(), ..axis }
    }

    /// Adds one column as steps, over the band of its errors if `banded`. Fractions become per cent.
    fn add_to(
        &self,
        mut panel: Panel,
        axis: SpectralAxis,
        column: &str,
        [name, band]: [&str; 2],
        banded: bool,
        ink: Ink,
    ) -> Result<Panel> {
        let factor = if column.starts_with("stokes") { 100.0 } else { 1.0 };
        let read = |column: &str| {
            Ok::<Vec<f64>, Error>(self.floats(column)?.into_iter().map(|value| factor * value).collect())
        };
        let (edges, values) = (self.on(axis).positions(&self.edges()?), read(column)?);
        let errors = read(&format!("{column}_error"))?;
        if banded && errors.iter().any(|error| *error > 0.0) {
            panel = panel.step_errors(band, &edges, &values, &errors, ink);
        }
        Ok(panel.steps(name, &edges, &values, ink))
    }

    fn with_observed(&self, panel: Panel, axis: SpectralAxis) -> Panel {
        let Some((observed, scale)) =
            self.observed.as_ref().and_then(|observed| Some((observed, observed.scale_for(self)?)))
        else {
            return panel;
        };
        let name = if scale == 1.0 { "observed".into() } else { format!("observed × {scale:.3e}") };
        let edges = self.edges().unwrap_or_default();
        let inside = |at: &f64| {
            edges.first().is_some_and(|first| at >= first) && edges.last().is_some_and(|last| at <= last)
        };
        let rows = observed.pixels.iter().filter(|pixel| inside(&pixel.wavelength));
        let [wavelengths, fluxes] =
            trace(rows, |pixel| if pixel.masked { f64::NAN } else { scale * pixel.flux });
        panel.line(&name, &self.on(axis).positions(&wavelengths), &fluxes, Ink::BLACK.thin())
    }
}

/// `main` and any `second` panel, and under them Q and U where they are resolved. A mean that is measured
/// goes above them.
fn with_polarisation(
    mut main: Panel,
    second: Option<Panel>,
    axis: SpectralAxis,
    spectra: &[(&str, &Spectrum)],
) -> Result<Vec<Panel>> {
    let (mut panels, mut means) = (Vec::from_iter(second), Vec::new());
    for (column, symbol) in [("stokes_q", "Q/I"), ("stokes_u", "U/I")] {
        let mut resolved = Vec::new();
        for (index, (name, spectrum)) in spectra.iter().enumerate() {
            match Polarisation::of(spectrum, column) {
                Polarisation::Resolved(binned) => resolved.push((binned, Ink::among(index, spectra.len()))),
                Polarisation::Mean(value, error) => {
                    let mean = Measurement { value: 100.0 * value, error: 100.0 * error, unit: "%" };
                    let whose = if name.is_empty() { String::new() } else { format!(" ({name})") };
                    means.push(format!("{symbol} = {}{whose}", mean.to_string().replace('-', "−")));
                }
                Polarisation::Unmeasured => {}
            }
        }
        let Some((first, _)) = resolved.first() else { continue };
        let mut panel =
            fitted_to(Panel::new("", &format!("{symbol} (%)")), &first.bin_edges()?).short().rule(0.0);
        for (spectrum, ink) in &resolved {
            panel = spectrum.add_to(panel, axis, column, ["", ""], resolved.len() <= MOST_BANDS, *ink)?;
        }
        let (low, high) =
            well_measured_range(resolved.iter().flat_map(|it| measured(&it.0, column)).collect());
        panels.push(panel.y_range(110.0 * low, 110.0 * high));
    }
    if (1..=MOST_MEANS).contains(&means.len()) {
        main = main.title(&format!("Mean {}", means.join(", ")));
    }
    if let Some(last) = panels.last_mut() {
        last.take_x_title_of(&mut main);
    }
    panels.insert(0, main);
    Ok(panels)
}

/// The range of zero and of the values with their errors, but for bins with over three times the
/// median error: the polarisation of a black trough is all noise, and would flatten the rest.
fn well_measured_range(mut bins: Vec<(f64, f64)>) -> (f64, f64) {
    sort_by_number(&mut bins, |it| it.1);
    let worst = bins.get(bins.len() / 2).map_or(0.0, |median| 3.0 * median.1);
    let bins = bins.into_iter().take_while(|bin| bin.1 <= worst);
    bins.fold((0.0, 0.0), |(low, high), (value, error)| {
        (f64::min(low, value - error), f64::max(high, value + error))
    })
}

/// The spectra of a sweep over each other. Its first column holds the value that was varied.
pub(super) fn sweep(table: &Table) -> Result<Plot> {
    let (name, wavelengths) =
        (table.columns().into_iter().next().unwrap_or_default(), table.floats("wavelength")?);
    let values = table.floats(&name)?;
    // A value may be given twice, so a spectrum also ends where the wavelengths start again.
    let starts_anew = |&row: &usize| {
        row == 0
            || values[row].total_cmp(&values[row - 1]).is_ne()
            || wavelengths[row] <= wavelengths[row - 1]
    };
    let starts: Vec<usize> = (0..table.rows()).filter(starts_anew).chain([table.rows()]).collect();
    if table.rows() > 1 && wavelengths.iter().all(|at| *at == wavelengths[0]) {
        return Plot::of_table(table, &name, "luminosity", None);
    }
    let every = (starts.len() - 1).div_ceil(MOST_LABELS);
    let spectrum = |(index, rows): (usize, &[usize])| {
        let label =
            if index % every == 0 { legend_entry(&table.slice(rows[0], 1), &name) } else { String::new() };
        (label, Spectrum::from_table(table.slice(rows[0], rows[1] - rows[0])))
    };
    Plot::of_spectra(&starts.windows(2).enumerate().map(spectrum).collect::<Vec<_>>())
}

impl Plot {
    /// Several spectra on one pair of axes, each with its label and its 1σ band.
    ///
    /// All must be in the same unit, and all against velocity or none.
    pub fn of_spectra(spectra: &[(impl AsRef<str>, Spectrum)]) -> Result<Plot> {
        Self::overlaid(&spectra.iter().map(|(name, spectrum)| (name.as_ref(), spectrum)).collect::<Vec<_>>())
    }

    fn overlaid(spectra: &[(&str, &Spectrum)]) -> Result<Plot> {
        let Some((_, first)) = spectra.first() else {
            bail!("there is no spectrum to plot; give at least one");
        };
        let (mut panel, axis) = (first.axes()?, SpectralAxis::of(first));
        for (name, spectrum) in spectra {
            if spectrum.quantity() != first.quantity()
                || spectrum.rest_wavelength().is_some() != first.rest_wavelength().is_some()
            {
                bail!(
                    "spectrum \"{name}\" has other axes than the first; call `normalise`, `at_parsecs`, \
                     `in_janskys` and `velocity` on all or on none"
                );
            } else if spectrum.rest_wavelength() != first.rest_wavelength() {
                panel = panel.x_title("Velocity (km/s)");
            }
            panel = spectrum.with_observed(panel, axis);
        }
        let star = first.floats("photosphere")?;
        if spectra.iter().all(|(_, spectrum)| spectrum.floats("photosphere").is_ok_and(|own| own == star)) {
            panel = first.with_star(panel)?;
        }
        for (index, (name, spectrum)) in spectra.iter().enumerate() {
            let ink = Ink::among(index, spectra.len());
            panel =
                spectrum.add_to(panel, axis, "luminosity", [name, ""], spectra.len() <= MOST_BANDS, ink)?;
        }
        Ok(Plot::new("", with_polarisation(panel, None, axis, spectra)?))
    }
}

shown_as_card!(plot: Spectrum);
