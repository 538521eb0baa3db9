//! What one observer sees on the sky.

use std::ops::Range;

use super::distance::SOURCE_DISTANCE;
use super::spectrum::{angstroms, bins_between};
use crate::error::Result;
use crate::tables::Table;
use crate::units::Length;

/// The metadata key of the side of a pixel, in stellar radii.
pub(super) const PIXEL_SIZE: &str = "windlight.pixel_size";

/// The image of one observer in one or more wavelength channels. It can be used as a [`Table`].
///
/// North, the projected axis of rotation, is up and west is to the right. A pixel holds its share of the
/// isotropic-equivalent luminosity, so the pixels of a channel add up to the observer's spectrum.
#[derive(Clone)]
pub struct Image {
    table: Table,
    observer: usize,
    /// The centres of the columns and rows of pixels, in stellar radii.
    pub(crate) axes: [Vec<f64>; 2],
    /// The edges of the channels in Å.
    pub(crate) edges: Vec<f64>,
    /// The distance in parsecs.
    pub(super) distance: Option<f64>,
    /// The fraction of the observer's luminosity that the frame misses, as far as it is known.
    pub(super) outside_frame: f64,
}

view_of_table!(Image);

impl Image {
    /// Picks one observer from the `images` table, whose rows run by observer, channel, y and x.
    pub(crate) fn of_observer(images: &Table, observer: usize) -> Result<Self> {
        let mut observers = images.floats("observer")?;
        let start = observers.partition_point(|&other| other < observer as f64);
        let table = images
            .slice(start, observers.partition_point(|&other| other <= observer as f64).saturating_sub(start));
        if table.rows() == 0 {
            observers.dedup();
            let observers: Vec<_> = observers.iter().map(f64::to_string).collect();
            bail!("observer {observer} has no image; these have one: {}", observers.join(", "));
        }
        let leading =
            |values: &[f64]| 1 + values[1..].iter().take_while(|&&value| value == values[0]).count();
        let lower = table.floats("wavelength_min")?;
        let pixels = leading(&lower);
        let (mut x, y) = (table.slice(0, pixels).floats("x")?, table.slice(0, pixels).floats("y")?);
        x.truncate(leading(&y));
        if !pixels.is_multiple_of(x.len()) || !table.rows().is_multiple_of(pixels) {
            bail!("the image of observer {observer} lacks some of its pixels");
        }
        table.floats("luminosity").and(table.floats("luminosity_error")).and(table.floats("wavelength"))?;
        let y = y.into_iter().step_by(x.len()).collect();
        let mut edges: Vec<_> = lower.into_iter().step_by(pixels).collect();
        edges.extend(table.slice(table.rows() - 1, 1).floats("wavelength_max")?);
        let distance = table.metadata_number(SOURCE_DISTANCE);
        Ok(Self { table, observer, axes: [x, y], edges, distance, outside_frame: 0.0 })
    }

    /// The observer who sees it, counted from 0.
    pub fn observer(&self) -> usize {
        self.observer
    }

    /// The number of wavelength channels.
    pub fn channels(&self) -> usize {
        self.edges.len() - 1
    }

    pub(crate) fn pixels(&self) -> usize {
        self.axes[0].len() * self.axes[1].len()
    }

    /// The side of a pixel in stellar radii.
    pub(crate) fn pixel_size(&self) -> f64 {
        let step = self.axes.iter().find(|axis| axis.len() > 1).map(|axis| axis[1] - axis[0]);
        // Earlier releases did not store the size of a single pixel. It at least covers the star.
        step.or_else(|| self.metadata_number(PIXEL_SIZE)).unwrap_or(2.0)
    }

    /// The angle of a stellar radius in milliarcseconds, if the image has a distance.
    pub(crate) fn mas_per_stellar_radius(&self) -> Option<f64> {
        self.mas_per_radius(self.distance?)
    }

    /// A column that [`Self::of_observer`] has checked.
    pub(crate) fn values(&self, column: &str) -> Vec<f64> {
        self.floats(column).unwrap_or_default()
    }

    /// One channel, counted from 0 at the shortest wavelength.
    pub fn channel(&self, channel: usize) -> Result<Image> {
        let count = self.channels();
        ensure!(channel < count, "there is no channel {channel}; the image has {count}, counted from 0");
        Ok(self.part(channel..channel + 1))
    }

    /// The channels whose centres lie from `min` to `max`.
    pub fn between(&self, min: Length, max: Length) -> Result<Image> {
        let centres: Vec<_> = self.values("wavelength").into_iter().step_by(self.pixels()).collect();
        Ok(self.part(bins_between(&centres, min, max)?))
    }

    pub(crate) fn part(&self, channels: Range<usize>) -> Image {
        let table = self.slice(channels.start * self.pixels(), channels.len() * self.pixels());
        Self { table, edges: self.edges[channels.start..=channels.end].to_vec(), ..self.clone() }
    }

    /// All channels summed into one. Its `luminosity` is still per Å: the mean over the whole band.
    ///
    /// The errors add in quadrature, but for `error_from_rays`: that comes from rays, which serve all
    /// channels at once, so it adds as if they were fully correlated.
    pub fn summed(&self) -> Image {
        let (low, high, pixels) = (self.edges[0], self.edges[self.channels()], self.pixels());
        let sum = |column, power| {
            let mut sums = vec![0.0; pixels];
            for (channel, edge) in self.values(column).chunks(pixels).zip(self.edges.windows(2)) {
                let weight = (edge[1] - edge[0]) / (high - low);
                sums.iter_mut().zip(channel).for_each(|(sum, value)| *sum += (weight * value).powi(power));
            }
            sums
        };
        let (shared, variances) = (sum("error_from_rays", 1), sum("luminosity_error", 2));
        let covariances =
            shared.iter().zip(sum("error_from_rays", 2)).map(|(sum, squares)| sum * sum - squares);
        let errors =
            covariances.zip(variances).map(|(covariance, variance)| (variance + covariance).sqrt()).collect();
        let columns = [
            ("wavelength", vec![0.5 * (low + high); pixels]),
            ("wavelength_min", vec![low; pixels]),
            ("wavelength_max", vec![high; pixels]),
            ("luminosity", sum("luminosity", 1)),
            ("luminosity_error", errors),
            ("error_from_rays", shared),
        ];
        let table = columns
            .into_iter()
            .filter(|column| self.has(column.0))
            .fold(self.slice(0, pixels), |table, (column, values)| {
                table.float(column, self.unit(column).unwrap_or_default(), values)
            });
        let table = table.with_fluxes_renewed();
        let image = Self { table, edges: vec![low, high], ..self.clone() };
        match self.rest_wavelength() {
            Some(rest) => image.velocity_from(rest),
            None => image,
        }
    }

    /// Adds the column `velocity`, c (λ/λ₀ − 1) in km/s from the vacuum wavelength of `line`, and
    /// labels the channels with it in plots and FITS files.
    pub fn velocity(&self, line: Length) -> Result<Image> {
        Ok(self.velocity_from(angstroms(line)?))
    }

    fn velocity_from(&self, rest: f64) -> Image {
        Self { table: self.with_velocities(self.values("wavelength"), rest), ..self.clone() }
    }

    /// Puts the star `parsecs` away, so that its FITS file holds fluxes on the sky.
    pub fn at_parsecs(&self, parsecs: f64) -> Result<Image> {
        ensure!(parsecs > 0.0 && parsecs.is_finite(), "the distance is {parsecs} pc; give a positive number");
        let table = if self.has("flux") { self.with_fluxes(parsecs)? } else { self.table.clone() };
        Ok(Self { table, distance: Some(parsecs), ..self.clone() })
    }
}

#[cfg(test)]
mod tests {
    use super::super::synthetic::images;
    use super::*;
    use crate::Units;

    #[test]
    fn summing_channels_conserves_the_light_of_each_pixel() {
        let table = images(3, &[1500.0, 1510.0, 1540.0], |x, _, at| if at < 1510.0 { 8.0 } else { x });
        let image = Image::of_observer(&table, 1).unwrap();
        let summed = image.summed();
        for (x, light) in summed.values("x").into_iter().zip(summed.values("luminosity")) {
            assert!((40.0 * light - (10.0 * 8.0 + 30.0 * x)).abs() < 1e-12);
        }
        assert!((summed.values("luminosity_error")[0] - 0.25_f64.hypot(0.75)).abs() < 1e-12);
        let red = image.between(1520.0.angstrom(), 1600.0.angstrom()).unwrap();
        assert_eq!((&red.edges[..], red.values("luminosity")), (&[1510.0, 1540.0][..], red.values("x")));
        assert!(image.channel(2).is_err() && Image::of_observer(&table, 0).is_err());
    }
}
