//! The light curve: the whole window of each observer by rotational phase.

use super::Spectrum;
use super::tabulate::{WAVELENGTH, turned};
use crate::error::Result;
use crate::run::{ObserverAtPhase, Outcome};
use crate::tables::Table;
use crate::transport::{Estimate, WindowPolarisation};

impl Spectrum {
    /// Σ w L_λ Δλ over all bins, for their `weights` w.
    fn weighted_sum(&self, weights: &[f64]) -> Result<Estimate> {
        let (edges, values, all) = (self.edges()?, self.floats("luminosity")?, 0..self.rows());
        let weight = |bin: usize| weights[bin] * (edges[bin + 1] - edges[bin]);
        let value = all.clone().map(|bin| weight(bin) * values[bin]).sum();
        Ok(Estimate { value, error: self.errors_of_sums(&[all], &|_, bin| weight(bin))?[0] })
    }

    /// ∫ (1 − L/L_c) dλ over all bins. L_c is the emergent continuum, if the spectrum that it is `smoothed_from` is given.
    fn whole_equivalent_width(&self, smoothed_from: Option<&Spectrum>) -> Result<Estimate> {
        let continuum = self.floats("emergent_continuum").or_else(|_| self.continuum())?;
        let (edges, weights) = (self.edges()?, Vec::from_iter(continuum.iter().map(|level| level.recip())));
        let Estimate { value, error } = self.weighted_sum(&weights)?;
        let of_continuum = smoothed_from.map(|raw| raw.weighted_sum(&weights)).transpose()?;
        let error = error.hypot(of_continuum.map_or(0.0, |sum| value * sum.error / sum.value));
        Ok(Estimate { value: edges[edges.len() - 1] - edges[0] - value, error })
    }
}

impl Outcome {
    /// One row for each phase. There is a spectrum for each observer, and as many
    /// `line_free` ones if the emergent continuum is from a run of its own.
    pub(super) fn light_curve(&self, spectra: &[Spectrum], line_free: &[Spectrum]) -> Result<Table> {
        let has_phase = |(_, at): &(usize, &ObserverAtPhase)| at.phase.is_some();
        let rows: Vec<(usize, &ObserverAtPhase)> =
            self.observers.iter().enumerate().filter(has_phase).collect();
        let unit = self.transport.launch.unit / WindowPolarisation::gain(&self.instruments);
        let mut measured = Vec::new();
        for &(observer, at) in &rows {
            let spectrum = &spectra[observer];
            let luminosity = spectrum.weighted_sum(&vec![1.0; spectrum.rows()])?;
            let first = self.estimators.window_polarisation.slot(at.view);
            let scale = if luminosity.value > 0.0 { unit / luminosity.value } else { 0.0 };
            let stokes = [first, first + 1].map(|slot| self.totals.estimate(slot).times(scale));
            let [q, u] = turned(stokes, at.position_angle);
            measured.push([luminosity, spectrum.whole_equivalent_width(line_free.get(observer))?, q, u]);
        }
        let entries = || rows.iter().map(|row| self.simulation.settings.observers[row.1.entry]);
        let table = Table::new("light_curve")
            .count("observer", rows.iter().map(|row| row.0 as u64).collect())
            .float("inclination", "deg", entries().map(|entry| entry.inclination.degrees()).collect())
            .float(
                "obliquity",
                "deg",
                entries().map(|it| it.obliquity.map_or(0.0, |it| it.degrees())).collect(),
            )
            .float("phase", "", rows.iter().filter_map(|row| row.1.phase).collect());
        let columns =
            [("luminosity", "erg / s"), ("equivalent_width", WAVELENGTH), ("stokes_q", ""), ("stokes_u", "")];
        let with_column = |table: Table, (index, (name, unit)): (usize, (&str, &str))| {
            table.estimates(name, unit, measured.iter().map(|row| row[index]))
        };
        Ok(columns.into_iter().enumerate().fold(table, with_column))
    }
}
