//! The spectra of several observers.

use super::Spectrum;
use super::correlations::Correlations;
use super::spectrum::{REST_WAVELENGTH, angstroms};
use crate::error::Result;
use crate::numerics::sort_by_number;
use crate::tables::{Table, brief_number};
use crate::units::{Angle, Length};

/// The spectra and polarisation of all observers. It can be used as a [`Table`].
#[derive(Clone)]
pub struct Observers {
    table: Table,
    correlations: Correlations,
}

view_of_table!(Observers);

impl Observers {
    pub(crate) fn from_table(table: Table) -> Self {
        Self::correlated(table, Correlations::default())
    }

    pub(super) fn correlated(table: Table, correlations: Correlations) -> Self {
        Self { table, correlations }
    }

    /// The number of observers.
    pub fn count(&self) -> usize {
        self.spectra().len()
    }

    /// The spectrum of one observer, counted from 0 in the order that they were added.
    pub fn spectrum(&self, observer: usize) -> Result<Spectrum> {
        let mut spectra = self.spectra();
        let count = spectra.len();
        ensure!(observer < count, "there is no observer {observer}; the run has {count}, counted from 0");
        Ok(spectra.swap_remove(observer))
    }

    /// The spectrum of each observer, in order.
    pub fn spectra(&self) -> Vec<Spectrum> {
        let mut start = 0;
        let spectrum = |rows: &[f64]| {
            start += rows.len();
            let (first, count) = (start - rows.len(), rows.len());
            let correlations = [self.correlations.slice(first, count), Correlations::default()];
            Spectrum::correlated(self.slice(first, count), correlations)
        };
        self.floats("observer").unwrap_or_default().chunk_by(|a, b| a == b).map(spectrum).collect()
    }

    /// The profile around `line` against rotational phase, from the ring of observers at `inclination`.
    ///
    /// The wind turns towards +azimuth, so a fixed observer's azimuth falls with time, and the phase
    /// is −azimuth/360° modulo 1. The table has the columns `observer`, `phase`, `velocity`,
    /// `wavelength`, `flux` (in units of the photosphere), `flux_error`, and `residual` (the flux
    /// less its mean over the ring). It draws itself as a greyscale.
    pub fn dynamic_spectrum(&self, inclination: Angle, line: Length) -> Result<Table> {
        let (mut ring, mut inclinations) = (Vec::new(), Vec::new());
        for spectrum in self.spectra() {
            let (own, azimuth) = spectrum.viewing_angles().unwrap_or((f64::NAN, f64::NAN));
            if (own - inclination.degrees()).abs() < 1e-6 {
                let phase = (360.0 - azimuth).rem_euclid(360.0) / 360.0;
                ring.push((phase, spectrum.normalise()?.velocity(line)?));
            } else if !inclinations.contains(&brief_number(own)) {
                inclinations.push(brief_number(own));
            }
        }
        if ring.len() < 2 {
            let others = if inclinations.is_empty() {
                String::new()
            } else {
                format!(" (others are at {} deg)", inclinations.join(", "))
            };
            bail!(
                "a dynamic spectrum needs a ring of observers at inclination {inclination}, and the run has {} there{others}",
                ring.len()
            );
        }
        sort_by_number(&mut ring, |it| it.0);
        let joined =
            Table::concat(&ring.iter().map(|(_, spectrum)| Table::clone(spectrum)).collect::<Vec<_>>())?;
        let (flux, bins) = (joined.floats("luminosity")?, ring[0].1.rows());
        let mean: Vec<_> =
            (0..bins).map(|bin| flux[bin..].iter().step_by(bins).sum::<f64>() / ring.len() as f64).collect();
        let residual = flux.iter().zip(mean.iter().cycle()).map(|(flux, mean)| flux - mean).collect();
        let phases = ring.iter().flat_map(|(phase, spectrum)| vec![*phase; spectrum.rows()]).collect();
        Ok(Table::new("dynamic_spectrum")
            .count("observer", joined.floats("observer")?.into_iter().map(|index| index as u64).collect())
            .float("phase", "", phases)
            .float("velocity", "km/s", joined.floats("velocity")?)
            .float("wavelength", self.unit("wavelength")?, joined.floats("wavelength")?)
            .float("flux", "", flux)
            .float("flux_error", "", joined.floats("luminosity_error")?)
            .float("residual", "", residual)
            .with_metadata_of(self)
            .meta(REST_WAVELENGTH, angstroms(line)?)
            .meta("windlight.inclination", inclination.degrees()))
    }
}

impl Spectrum {
    /// The inclination and azimuth in degrees, if this is the spectrum of an observer.
    pub(crate) fn viewing_angles(&self) -> Option<(f64, f64)> {
        let first = |column| self.slice(0, 1).floats(column).ok()?.pop();
        first("inclination").zip(first("azimuth"))
    }
}

#[cfg(test)]
mod tests {
    use super::super::synthetic::observers;
    use crate::Units;

    #[test]
    fn azimuth_falls_with_phase() {
        // The flux of each observer is its azimuth in turns, plus 1.
        let ring = observers(4, 3, |azimuth, _| 1.0 + azimuth / 360.0);
        let dynamic = ring.dynamic_spectrum(60.0.deg(), 1550.0.angstrom()).unwrap();
        let first_bins = |column| dynamic.floats(column).unwrap().into_iter().step_by(3).collect::<Vec<_>>();
        assert_eq!(first_bins("phase"), [0.0, 0.25, 0.5, 0.75]);
        assert_eq!(first_bins("observer"), [0.0, 3.0, 2.0, 1.0]);
        for (residual, turns) in first_bins("residual").into_iter().zip([0.0, 0.75, 0.5, 0.25]) {
            assert!((residual - (turns - 0.375)).abs() < 1e-12);
        }
        let error = ring.dynamic_spectrum(30.0.deg(), 1550.0.angstrom()).unwrap_err();
        assert!(error.to_string().contains("others are at 60 deg"));
        assert!(ring.spectrum(4).unwrap_err().to_string().contains("has 4"));
    }
}
