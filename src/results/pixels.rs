//! Turns the tallies of the images into their table.

use crate::run::Outcome;
use crate::tables::Table;
use crate::transport::{Camera, Estimate, Estimators};

use super::image::PIXEL_SIZE;
use super::tabulate::{SPECTRAL, WAVELENGTH};

/// A pixel's samples are few, so their variance is pooled with the mean of the 3 × 3 pixels around
/// it, which counts as this many samples.
const POOLED_SAMPLES: f64 = 4.0;

/// The score of a pixel in one channel, and the part of its error that the rays bring to all channels alike.
type ImagePixel = (Estimate, f64);

impl Outcome {
    pub(super) fn images(&self, continuum: &[f64]) -> Option<Table> {
        let (instruments, camera) = (&self.instruments, self.instruments.camera.as_ref()?);
        let (side, channels, views) = (camera.pixels, &camera.channels, 0..instruments.views.len());
        let of_steps: Vec<_> =
            views.clone().map(|view| self.discretisation_errors(continuum, Some(view))).collect();
        let plane = |view: usize, channel: usize| {
            let unit =
                self.transport.launch.unit / channels.width(channel) / instruments.channel_gain(channel);
            let scaled = move |(score, shared_error): ImagePixel| (score.times(unit), shared_error * unit);
            self.channel(camera, (view, channel), &of_steps[view]).into_iter().map(scaled)
        };
        let planes = views.clone().flat_map(|view| (0..channels.count).map(move |channel| (view, channel)));
        let pixels: Vec<ImagePixel> = planes.flat_map(|(view, channel)| plane(view, channel)).collect();
        let rows = || views.clone().flat_map(|view| (0..camera.voxels()).map(move |voxel| (view, voxel)));
        let channel = |voxel: usize| voxel / (side * side);
        let table = Table::new("images")
            .count("observer", rows().map(|row| row.0 as u64).collect())
            .float("wavelength", WAVELENGTH, rows().map(|row| channels.centre(channel(row.1))).collect())
            .bin_edges(channels, rows().map(|row| channel(row.1)))
            .float("x", "", rows().map(|row| camera.pixel_centre(row.1 % side)).collect())
            .float("y", "", rows().map(|row| camera.pixel_centre(row.1 / side % side)).collect())
            .estimates("luminosity", SPECTRAL, pixels.iter().map(|pixel| pixel.0))
            .float("error_from_rays", SPECTRAL, pixels.iter().map(|pixel| pixel.1).collect());
        let table = table.with_viewing_angles(&self.simulation.settings.observers, camera.voxels());
        let table = table.meta(PIXEL_SIZE, 2.0 * camera.half_width / side as f64);
        Some(table.meta("windlight.star_radius", self.simulation.grid.wind.star_radius()))
    }

    /// The pixels of one channel, for an observer whose spectrum has these errors of discretisation.
    fn channel(&self, camera: &Camera, (view, channel): (usize, usize), of_steps: &[f64]) -> Vec<ImagePixel> {
        let (instruments, totals, count) = (&self.instruments, &self.totals, camera.pixels.pow(2));
        let Estimators { peel_off, integral, .. } = &self.estimators;
        let slots = (0..count).map(|pixel| peel_off.image_slot(view, channel * count + pixel));
        if !instruments.has_rays || totals.sum(integral.samples_slot(0)) == 0.0 {
            return slots.map(|slot| (self.image_totals().estimate(slot), 0.0)).collect();
        }
        let bin = instruments.window.index(camera.channels.centre(channel)).unwrap_or(0);
        let spectrum = totals.estimate(peel_off.stokes_slot(view, bin)).value;
        let relative_error = if spectrum > 0.0 { (of_steps[bin] / spectrum).abs().min(1.0) } else { 0.0 };
        let pixel = |(slot, sampled): (usize, Estimate)| {
            let scored = totals.estimate(slot);
            let value = scored.value + sampled.value;
            let shared_error = sampled.error.hypot(relative_error * value);
            (Estimate { value, error: scored.error.hypot(shared_error) }, shared_error)
        };
        slots.zip(self.sampled(camera, view, channel)).map(pixel).collect()
    }

    /// What rays have sampled of each pixel, scaled to the sum that the rays of the spectrum give.
    fn sampled(&self, camera: &Camera, view: usize, channel: usize) -> Vec<Estimate> {
        let (slots, totals, side) = (&self.estimators.integral, &self.totals, camera.pixels);
        let counts: Vec<f64> = (0..side * side).map(|pixel| totals.sum(slots.samples_slot(pixel))).collect();
        let slot = |pixel: usize| slots.sampled_slot(view, channel * side * side + pixel);
        let samples: Vec<[f64; 2]> =
            (0..side * side).map(|pixel| totals.samples(slot(pixel), counts[pixel])).collect();
        let variance_of_mean = |pixel: usize| {
            let around = |index: usize| index.saturating_sub(1)..side.min(index + 2);
            let (rows, columns) = (around(pixel / side), around(pixel % side));
            let near = rows.clone().flat_map(|row| &samples[row * side..][columns.clone()]);
            let pooled = near.map(|sample| sample[1]).sum::<f64>() / (rows.len() * columns.len()) as f64;
            let freedom = counts[pixel] - 1.0;
            (freedom * samples[pixel][1] + POOLED_SAMPLES * pooled)
                / (freedom + POOLED_SAMPLES)
                / counts[pixel]
        };
        let variances: Vec<f64> = (0..side * side).map(variance_of_mean).collect();
        let (sum, sum_variance) =
            (samples.iter().map(|sample| sample[0]).sum::<f64>(), variances.iter().sum::<f64>());
        if sum <= 0.0 {
            return vec![Estimate::default(); side * side];
        }
        let whole = totals.estimate(slots.frame_slot(view, channel));
        let scaled = |([mean, _], variance): ([f64; 2], f64)| {
            let fraction = mean / sum;
            let of_fraction = ((1.0 - fraction).powi(2) * variance
                + fraction * fraction * (sum_variance - variance))
                .sqrt()
                / sum;
            let Estimate { value, error } = whole.times(fraction);
            Estimate { value, error: (of_fraction * whole.value).hypot(error) }
        };
        samples.into_iter().zip(variances).map(scaled).collect()
    }
}
