//! How an observed spectrum is drawn.

use super::axes::{fitted_to, spectral_title};
use super::{Card, Ink, Panel, Plot, label};
use crate::observed::{Observed, ObservedPixel, quantile};

/// A line is broken where this many pixels are missing.
const HOLE: f64 = 10.0;
/// This share of the pixels at each end does not set the range of the plot: cosmic rays and airglow.
const OUTLIERS: f64 = 0.002;

/// The wavelengths of `pixels` and a `value` of each, with NaN in the holes between them.
pub(super) fn trace<'a>(
    pixels: impl Iterator<Item = &'a ObservedPixel>,
    value: impl Fn(&ObservedPixel) -> f64,
) -> [Vec<f64>; 2] {
    let (mut points, mut end) = (Vec::new(), f64::INFINITY);
    for pixel in pixels {
        if pixel.edges[0] - end > HOLE * pixel.width() {
            points.push((end, f64::NAN));
        }
        points.push((pixel.wavelength, value(pixel)));
        end = pixel.edges[1];
    }
    <(Vec<f64>, Vec<f64>)>::from_iter(points).into()
}

impl Observed {
    /// The flux and its error against the wavelength. Masked pixels are pale.
    pub fn plot(&self) -> Plot {
        let quantity = if self.is_normalised { "Normalised flux" } else { "Flux" };
        let frame = if self.redshift == 1.0 {
            spectral_title(None)
        } else {
            "Vacuum wavelength in the star's frame (Å)".into()
        };
        let of_good = |of: fn(&ObservedPixel) -> f64| {
            trace(self.pixels.iter(), |pixel| if pixel.is_good() { of(pixel) } else { f64::NAN })
        };
        let [wavelengths, fluxes] = of_good(|pixel| pixel.flux);
        let mut panel = fitted_to(Panel::new(&frame, &label(quantity, &self.unit)), &wavelengths);
        if self.pixels.iter().any(|pixel| pixel.masked && pixel.flux.is_finite()) {
            panel = panel.line(
                "masked",
                &wavelengths,
                &trace(self.pixels.iter(), |pixel| pixel.flux)[1],
                Ink::PALE.thin(),
            );
        }
        panel = panel.line("flux", &wavelengths, &fluxes, Ink::BLACK.thin());
        if self.has_errors() {
            panel = panel.line("error", &wavelengths, &of_good(|pixel| pixel.error)[1], Ink::nth(1).thin());
        }
        let [low, high] = [OUTLIERS, 1.0 - OUTLIERS].map(|share| quantile(fluxes.iter().copied(), share));
        Plot::new(&self.name, vec![panel.y_range(1.1 * low.min(0.0), 1.15 * high.max(0.0))])
    }

    pub(crate) fn card(&self) -> Card {
        let summary = self.to_string();
        Card::new("")
            .warnings(&self.warnings())
            .plot(&self.plot())
            .footnote(summary.lines().next().unwrap_or_default())
    }
}

shown_as_card!(Observed);
