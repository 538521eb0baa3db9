//! How the light is drawn that leaves in several directions.

use super::axes::{SpectralAxis, WavelengthUnit, fitted_to, fitted_to_light};
use super::notation::figure;
use super::polarisation::Polarisation;
use super::radial::distinct;
use super::spectra::{MOST_LABELS, MOST_MEANS};
use super::{Ink, Panel, Plot, edges_around, label};
use crate::error::Result;
use crate::numerics::sort_by_number;
use crate::results::{Observers, Spectrum};
use crate::tables::Table;

const STOKES: [(&str, &str); 2] = [("stokes_q", "Q/I"), ("stokes_u", "U/I")];

impl Observers {
    /// The spectrum of each observer, and Stokes Q and U where they stand out of the noise.
    ///
    /// If the window is one bin, it is the luminosity and the polarisation against the observers' angle.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.draw())
    }

    fn draw(&self) -> Result<Plot> {
        let spectra = self.spectra();
        if let Some(first) = spectra.first().filter(|first| first.rows() == 1) {
            let (seats, edges) = (ByObserver::of(self)?, first.edges()?);
            let mut light = seats.axes(&label(first.quantity(), self.unit("luminosity")?));
            light = seats.add_to(seats.with_star(light)?, "luminosity", 1.0, true)?;
            let window = WavelengthUnit::of(self).range(edges[0], edges[1]);
            let mut panels = vec![light];
            panels.extend(seats.polarisation("")?);
            return Ok(Plot::new(
                &format!("The light from {window}, by observer"),
                with_x_title(panels, seats.title),
            ));
        }
        let is_mean = |spectrum, column| matches!(Polarisation::of(spectrum, column), Polarisation::Mean(..));
        let means = spectra.iter().flat_map(|one| STOKES.map(|(column, _)| is_mean(one, column)));
        let means = means.filter(|is_mean| *is_mean).count();
        // A whole ring runs through a ramp of colours, which a few labels explain.
        let every = spectra.len().div_ceil(MOST_LABELS);
        let labelled = |(index, spectrum): (usize, &Spectrum)| {
            (spectrum.direction().filter(|_| index % every == 0).unwrap_or_default(), spectrum.clone())
        };
        let mut plot = Plot::of_spectra(&spectra.iter().enumerate().map(labelled).collect::<Vec<_>>())?;
        if means > MOST_MEANS {
            let whole = spectra.iter().map(|spectrum| Ok(Table::clone(&*spectrum.rebin(usize::MAX)?)));
            let whole = Table::concat(&whole.collect::<Result<Vec<_>>>()?)?;
            let seats = ByObserver::of(&whole)?;
            let panels = seats.polarisation("Mean ")?.into_iter().map(Panel::apart).collect();
            plot.panels.extend(with_x_title(panels, seats.title));
        }
        Ok(plot.title("Spectra by observer"))
    }
}

shown_as_card!(plot: Observers);

fn with_x_title(mut panels: Vec<Panel>, title: &str) -> Vec<Panel> {
    let last = panels.pop().map(|panel| panel.x_title(title));
    panels.into_iter().chain(last).collect()
}

/// A table with one row for each observer, against the angle in which they differ most.
struct ByObserver<'a> {
    table: &'a Table,
    title: &'static str,
    angles: Vec<f64>,
    /// The name and the rows of each value of the other angle.
    series: Vec<(String, Vec<usize>)>,
}

impl<'a> ByObserver<'a> {
    fn of(table: &'a Table) -> Result<Self> {
        if let Some(phases) = table.floats("phase").ok().filter(|all| all.iter().all(|it| it.is_finite())) {
            let rows = Vec::from_iter(0..phases.len());
            let named = |rows: &[usize]| (super::phases::angles(&table.slice(rows[0], 1)), rows.into());
            let series = rows.chunk_by(|a, b| phases[*a] < phases[*b]).map(named).collect();
            return Ok(Self { table, title: super::phases::PHASE, angles: phases, series });
        }
        let (inclinations, azimuths) = (table.floats("inclination")?, table.floats("azimuth")?);
        let (title, angles, symbol, others) =
            match distinct(&azimuths).0.len() > distinct(&inclinations).0.len() {
                true => ("Azimuth (deg)", azimuths, "i", inclinations),
                false => ("Inclination (deg)", inclinations, "φ", azimuths),
            };
        let (values, indices) = distinct(&others);
        let mut series: Vec<_> =
            values.iter().map(|value| (format!("{symbol} = {}°", figure(*value, 4)), Vec::new())).collect();
        indices.into_iter().enumerate().for_each(|(row, index)| series[index].1.push(row));
        series.iter_mut().for_each(|(_, rows)| sort_by_number(rows, |row| angles[*row]));
        Ok(Self { table, title, angles, series })
    }

    fn axes(&self, y: &str) -> Panel {
        if self.title == super::phases::PHASE { Panel::new("", y) } else { Panel::new("", y).whole_x() }
    }

    fn with_star(&self, mut panel: Panel) -> Result<Panel> {
        let star = self.table.floats("photosphere")?;
        for (index, (_, rows)) in self.series.iter().enumerate() {
            let (name, [x, y]) = (
                if index == 0 { "photosphere" } else { "" },
                [&self.angles, &star].map(|all| pick(all, rows)),
            );
            panel = match rows.len() {
                1 => panel.markers(name, &x, &y, Ink::GREY),
                _ => panel.line(name, &x, &y, Ink::GREY.dashed()),
            };
        }
        Ok(panel)
    }

    /// Adds a column times `factor`, with its error bars.
    fn add_to(&self, mut panel: Panel, column: &str, factor: f64, is_named: bool) -> Result<Panel> {
        let (values, errors) = (self.table.floats(column)?, self.table.floats(&format!("{column}_error"))?);
        for (index, (name, rows)) in self.series.iter().enumerate() {
            let [y, errors] =
                [&values, &errors].map(|all| Vec::from_iter(rows.iter().map(|&row| factor * all[row])));
            let (x, ink) = (pick(&self.angles, rows), Ink::among(index, self.series.len()));
            panel = panel.line("", &x, &y, ink.thin()).error_bars(&x, &y, [&[], &errors], ink);
            panel = panel.markers(if is_named { name } else { "" }, &x, &y, ink);
        }
        Ok(panel)
    }

    /// Panels of Q and U, unless the light is not polarised at all.
    fn polarisation(&self, prefix: &str) -> Result<Vec<Panel>> {
        let is_zero =
            |column: &str| self.table.floats(column).unwrap_or_default().iter().all(|it| *it == 0.0);
        let panel = |(column, symbol): (&str, &str)| {
            self.add_to(self.axes(&format!("{prefix}{symbol} (%)")).short().rule(0.0), column, 100.0, false)
        };
        STOKES.into_iter().filter(|stokes| !is_zero(stokes.0)).map(panel).collect()
    }
}

fn pick(values: &[f64], rows: &[usize]) -> Vec<f64> {
    rows.iter().map(|&row| values[row]).collect()
}

/// The spectrum in each band of inclination, averaged over azimuth. One bin is drawn against inclination.
pub(super) fn directions(table: &Table) -> Result<Plot> {
    let ((wavelengths, bins), (lows, bands)) =
        (distinct(&table.floats("wavelength")?), distinct(&table.floats("cos_inclination_min")?));
    let highs = table.floats("cos_inclination_max")?;
    let (light, errors) = (table.floats("luminosity")?, table.floats("luminosity_error")?);
    let (axis, y) = (SpectralAxis::of(table), label("Luminosity", table.unit("luminosity")?));
    let edges = axis.positions(&edges_around(&wavelengths));
    let star = table.slice(0, wavelengths.len()).floats("photosphere").unwrap_or_default();
    let mut panel = match wavelengths.len() {
        1 => Panel::new("Inclination (deg)", &y),
        _ => fitted_to_light(fitted_to(Panel::new(&axis.title(), &y), &edges), &star, &light),
    };
    for (order, band) in (0..lows.len()).rev().enumerate() {
        let rows: Vec<_> = (0..table.rows()).filter(|&row| bands[row] == band).collect();
        let (mut mean, mut error) = (vec![0.0; wavelengths.len()], vec![0.0_f64; wavelengths.len()]);
        let azimuths = rows.len() as f64 / wavelengths.len() as f64;
        for &row in &rows {
            mean[bins[row]] += light[row] / azimuths;
            error[bins[row]] = error[bins[row]].hypot(errors[row] / azimuths);
        }
        let [from, to] =
            [highs[rows[0]], lows[band]].map(|cosine| cosine.clamp(-1.0, 1.0).acos().to_degrees());
        let (name, edges, ink) = match wavelengths.len() {
            1 => (String::new(), &[from, to][..], Ink::nth(0)),
            _ => (format!("i = {from:.0}–{to:.0}°"), &edges[..], Ink::among(order, lows.len())),
        };
        panel = panel.step_errors("", edges, &mean, &error, ink).steps(&name, edges, &mean, ink);
    }
    let what = if wavelengths.len() == 1 { "Luminosity" } else { "Spectra" };
    Ok(Plot::new(&format!("{what} by inclination, averaged over azimuth"), vec![panel]))
}
