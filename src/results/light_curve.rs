//! The light curve: the whole window of each observer by rotational phase.

use super::Spectrum;
use super::tabulate::{WAVELENGTH, turned};
use super::viewing_angles::at_phases;
use crate::error::Result;
use crate::run::{Observer, ObserverAtPhase, Outcome};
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

/// The light curve without its polarisation. There is a spectrum for each phase of the `observers`, and as many
/// `line_free` ones if the emergent continuum is from a run of its own.
pub(super) fn unpolarised(
    observers: &[Observer],
    spectra: &[Spectrum],
    line_free: &[Spectrum],
) -> Result<Table> {
    let rows = Vec::from_iter(
        at_phases(observers).enumerate().filter_map(|(index, (entry, phase))| Some((index, entry, phase?))),
    );
    let measured = |&(index, ..): &(usize, &Observer, f64)| {
        let spectrum = &spectra[index];
        Ok([
            spectrum.weighted_sum(&vec![1.0; spectrum.rows()])?,
            spectrum.whole_equivalent_width(line_free.get(index))?,
        ])
    };
    let measured = rows.iter().map(measured).collect::<Result<Vec<_>>>()?;
    Ok(Table::new("light_curve")
        .count("observer", rows.iter().map(|row| row.0 as u64).collect())
        .float("inclination", "deg", rows.iter().map(|row| row.1.inclination.degrees()).collect())
        .float(
            "obliquity",
            "deg",
            rows.iter().map(|row| row.1.obliquity.map_or(0.0, |it| it.degrees())).collect(),
        )
        .float("phase", "", rows.iter().map(|row| row.2).collect())
        .estimates("luminosity", "erg / s", measured.iter().map(|row| row[0]))
        .estimates("equivalent_width", WAVELENGTH, measured.iter().map(|row| row[1])))
}

impl Outcome {
    /// The same with it.
    pub(super) fn light_curve(&self, spectra: &[Spectrum], line_free: &[Spectrum]) -> Result<Table> {
        let table = unpolarised(&self.simulation.settings.observers, spectra, line_free)?;
        let unit = self.transport.launch.unit / WindowPolarisation::gain(&self.instruments);
        let fractions = |(at, luminosity): (&ObserverAtPhase, f64)| {
            let first = self.estimators.window_polarisation.slot(at.view);
            let scale = if luminosity > 0.0 { unit / luminosity } else { 0.0 };
            turned([first, first + 1].map(|slot| self.totals.estimate(slot).times(scale)), at.position_angle)
        };
        let with_phases = self.observers.iter().filter(|at| at.phase.is_some());
        let stokes = Vec::from_iter(with_phases.zip(table.floats("luminosity")?).map(fractions));
        Ok(table.estimates("stokes_q", "", stokes.iter().map(|row| row[0])).estimates(
            "stokes_u",
            "",
            stokes.iter().map(|row| row[1]),
        ))
    }
}
