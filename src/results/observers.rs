//! The spectra of several observers.

use super::Spectrum;
use super::correlations::Correlations;
use super::spectrum::{REST_WAVELENGTH, angstroms};
use crate::error::Result;
use crate::numerics::sort_by_number;
use crate::tables::{Table, brief_number};
use crate::units::{Angle, Length, Units};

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
    /// Observers with `phases` are such a ring, and each phase is normalised to its emergent continuum. Otherwise
    /// the wind turns towards +azimuth, so a fixed observer's azimuth falls with time, and the phase
    /// is −azimuth/360° modulo 1. The table has the columns `observer`, `phase`, `velocity`,
    /// `wavelength`, `flux` (in units of the photosphere), `flux_error`, and `residual` (the flux
    /// less its mean over the ring). It draws itself as a greyscale.
    pub fn dynamic_spectrum(&self, inclination: Angle, line: Length) -> Result<Table> {
        let (mut ring, mut inclinations) = (Vec::new(), Vec::new());
        for spectrum in self.spectra() {
            let (own, azimuth) = spectrum.viewing_angles().unwrap_or((f64::NAN, f64::NAN));
            if (own - inclination.degrees()).abs() < 1e-6 {
                let phase = spectrum.first("phase").unwrap_or((360.0 - azimuth).rem_euclid(360.0) / 360.0);
                ring.push((phase, spectrum));
            } else if !inclinations.contains(&brief_number(own)) {
                inclinations.push(brief_number(own));
            }
        }
        if ring.iter().any(|(_, spectrum)| spectrum.first("phase").is_some()) {
            ring.retain(|(_, spectrum)| spectrum.first("phase").is_some());
            ensure!(
                ring.iter().filter(|(phase, _)| *phase == 0.0).count() == 1,
                "several observers have phases at inclination {inclination}; give each its own run for a dynamic spectrum"
            );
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
        Self::by_phase(ring, line)
    }

    /// The dynamic spectrum of each observer that has phases, against wavelength.
    pub(crate) fn dynamic_spectra(spectra: &[Spectrum]) -> Result<Vec<Table>> {
        let phases = spectra.iter().filter_map(|spectrum| Some((spectrum.first("phase")?, spectrum.clone())));
        let phases: Vec<(f64, Spectrum)> = phases.collect();
        let of_ring = |ring: &[(f64, Spectrum)]| {
            let edges = ring[0].1.edges()?;
            let table = Self::by_phase(ring.into(), edges[0].midpoint(edges[edges.len() - 1]).angstrom())?;
            Ok(table.without_columns(&["velocity"]).meta(REST_WAVELENGTH, ""))
        };
        phases.chunk_by(|a, b| a.0 < b.0).map(of_ring).collect()
    }

    fn by_phase(mut ring: Vec<(f64, Spectrum)>, line: Length) -> Result<Table> {
        sort_by_number(&mut ring, |it| it.0);
        for (_, spectrum) in &mut ring {
            let has_own = spectrum.first("phase").is_some() && spectrum.has("emergent_continuum");
            *spectrum = if has_own { spectrum.normalise_to_emergent()? } else { spectrum.normalise()? }
                .velocity(line)?;
        }
        let first = &ring[0].1;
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
            .float("wavelength", first.unit("wavelength")?, joined.floats("wavelength")?)
            .float("flux", "", flux)
            .float("flux_error", "", joined.floats("luminosity_error")?)
            .float("residual", "", residual)
            .float("inclination", "deg", joined.floats("inclination")?)
            .float(
                "obliquity",
                "deg",
                joined.floats("obliquity").unwrap_or_else(|_| vec![0.0; joined.rows()]),
            )
            .float("wavelength_min", first.unit("wavelength")?, joined.floats("wavelength_min")?)
            .float("wavelength_max", first.unit("wavelength")?, joined.floats("wavelength_max")?)
            .with_metadata_of(first)
            .meta(REST_WAVELENGTH, angstroms(line)?)
            .meta("windlight.inclination", first.first("inclination").unwrap_or_default()))
    }
}

impl Spectrum {
    /// The inclination and azimuth in degrees, if this is the spectrum of an observer.
    pub(crate) fn viewing_angles(&self) -> Option<(f64, f64)> {
        self.first("inclination").zip(self.first("azimuth"))
    }

    /// The number in the first row of a column, if there is one.
    pub(crate) fn first(&self, column: &str) -> Option<f64> {
        self.slice(0, 1).floats(column).ok()?.pop().filter(|value| !value.is_nan())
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
