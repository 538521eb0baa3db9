//! Where computed spectra meet observed ones: one drawn over the other, or made to look like one.

use std::path::Path;

use polars::prelude::DataFrame;

use super::Spectrum;
use crate::error::Result;
use crate::observed::{Observed, quantile};
use crate::tables::{Table, brief_number};
use crate::transport::{Seed, gaussian};

impl Spectrum {
    /// The same spectrum, drawn with the observed one in a file that [`Observed::read`] takes.
    ///
    /// Its wavelengths count as in the star's frame. To shift, mask or normalise it first, use
    /// [`overlay_observed`](Self::overlay_observed).
    pub fn overlay(&self, path: impl AsRef<Path>) -> Result<Spectrum> {
        let path = path.as_ref();
        self.overlay_observed(&Observed::read(path)?).map_err(|error| error.at(path.display()))
    }

    /// As [`overlay`](Self::overlay), from a data frame.
    pub fn overlay_frame(&self, frame: &DataFrame) -> Result<Spectrum> {
        self.overlay_observed(&Observed::from_frame(frame)?)
    }

    /// The same spectrum, drawn with an observed one.
    ///
    /// The fluxes are scaled so that the two medians agree, and the legend gives the factor; only a
    /// flux of order 1 over a normalised spectrum is drawn as it is.
    pub fn overlay_observed(&self, observed: &Observed) -> Result<Spectrum> {
        if observed.scale_for(self).is_none() {
            let edges = self.edges()?;
            let [first, last] =
                [edges.first(), edges.last()].map(|at| brief_number(*at.unwrap_or(&f64::NAN)));
            bail!(
                "the observed spectrum ({}) has no positive flux within the computed one ({first} to {last} A); \
                 if its wavelengths are not in A, name the column like \"wavelength [nm]\"",
                observed.span()
            );
        }
        let mut spectrum = self.clone();
        spectrum.observed = Some(observed.clone());
        Ok(spectrum)
    }

    /// A mock observation: the normalised spectrum with Gaussian noise of 1/`signal_to_noise` in every bin.
    pub fn mock(&self, signal_to_noise: f64, seed: u64) -> Result<Observed> {
        if !(signal_to_noise > 0.0 && signal_to_noise.is_finite()) {
            bail!("the signal-to-noise ratio is {signal_to_noise}; give one above 0");
        }
        let (mut rng, error) = (Seed::new(seed).stream(), signal_to_noise.recip());
        let fluxes =
            self.normalise()?.floats("luminosity")?.into_iter().map(|flux| flux + error * gaussian(&mut rng));
        let table = Table::new("mock")
            .float("wavelength", "Angstrom", self.floats("wavelength")?)
            .float("flux", "", fluxes.collect())
            .float("error", "", vec![error; self.rows()]);
        let mut mock = Observed::from_table(&table)?.in_vacuum();
        (mock.name, mock.is_normalised) = ("mock observation".into(), true);
        Ok(mock)
    }
}

impl Observed {
    /// The factor that brings the fluxes to the level of `spectrum`, if the two overlap.
    pub(crate) fn scale_for(&self, spectrum: &Spectrum) -> Option<f64> {
        let (edges, light) = (spectrum.edges().ok()?, spectrum.floats("luminosity").ok()?);
        let pairs = self.good().filter_map(|pixel| {
            let bin = edges.partition_point(|edge| *edge <= pixel.wavelength).checked_sub(1)?;
            Some([pixel.flux, *light.get(bin)?])
        });
        let [observed, computed] = [0, 1].map(|side| quantile(pairs.clone().map(|pair| pair[side]), 0.5));
        let is_at_level = spectrum.is_normalised() && (0.1..10.0).contains(&observed);
        (observed > 0.0).then_some(if is_at_level { 1.0 } else { computed / observed })
    }
}

#[cfg(test)]
mod tests {
    use super::super::synthetic::spectrum;
    use crate::tables::Table;

    #[test]
    fn text_parquet_and_frames_give_the_same_observation() {
        let folder = tempfile::tempdir().unwrap();
        let model = spectrum(10, |_| 1.0).normalise().unwrap();
        let path = |name: &str| folder.path().join(name);
        std::fs::write(path("a.csv"), "Wave [nm];Flux\n156,0;4e-12\n154,0;4e-12\n").unwrap();
        std::fs::write(path("b.txt"), "1540 4e-12\n1560 4e-12\n").unwrap();
        let table = |unit, at: [f64; 2]| {
            Table::new("c").float("flux", "", vec![4e-12; 2]).float("lambda", unit, at.into())
        };
        table("nm", [154.0, 156.0]).save(path("c")).unwrap();
        let overlays = ["a.csv", "b.txt", "c"].map(|name| model.overlay(path(name)));
        for overlay in overlays.into_iter().chain([model.overlay_frame(&table("", [1540.0, 1560.0]).frame())])
        {
            let observed = overlay.unwrap().observed.unwrap();
            assert_eq!(observed.table().floats("wavelength").unwrap(), [1540.0, 1560.0]);
            assert_eq!(observed.scale_for(&model), Some(1.0 / 4e-12));
        }
        let error = model.overlay_frame(&table("", [154.0, 156.0]).frame()).unwrap_err();
        assert!(error.to_string().contains("[nm]"));
    }
}
