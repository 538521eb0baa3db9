//! Which pixels the rays of a batch go through.
//!
//! Batches take turns at the pixels, so every pixel gets the same number of samples, and that number
//! grows in proportion to the packets. The constants change only the noise and the cost.

use std::ops::Range;

use crate::transport::Camera;

/// The samples of pixels for each packet of the run.
const SAMPLES_PER_PACKET: f64 = 0.2;
/// The pixels of a spherical wind share their rays, so they get this many times more.
const SPHERICAL_GAIN: f64 = 8.0;
/// So many first batches sample every pixel, which gives each an error however short the run is.
const WHOLE_BATCHES: u64 = 2;
/// A pixel wider than this, in radii of the star, could miss the bright middle of an image. The
/// rays of the spectrum then fill the pixels there.
const COARSE_PIXEL: f64 = 0.25;
/// A spherical wind's image has this many rays for each pixel's width of radius.
const RINGS_PER_PIXEL: f64 = 4.0;

pub(super) struct ImageFrame {
    pub camera: Camera,
    /// The side of a pixel.
    pub width: f64,
    /// The radius on the sky out to which the rays of the spectrum make the image.
    pub filled: f64,
    inner_radius: f64,
    pub is_spherical: bool,
}

impl ImageFrame {
    pub fn new(camera: Camera, inner_radius: f64, is_spherical: bool) -> Self {
        let width = 2.0 * camera.half_width / camera.pixels as f64;
        let filled = if width > COARSE_PIXEL * inner_radius { inner_radius + 2.0 * width } else { 0.0 };
        Self { camera, width, filled, inner_radius, is_spherical }
    }

    /// The pixels that a batch samples, each once, and the rays of which one sample is the mean.
    pub fn turn(&self, batch: u64, ids: &Range<u64>) -> (Vec<usize>, u64) {
        let pixels = (self.camera.pixels * self.camera.pixels) as u64;
        let per_packet = SAMPLES_PER_PACKET * if self.is_spherical { SPHERICAL_GAIN } else { 1.0 };
        let [first, last] = [ids.start, ids.end].map(|id| (id as f64 * per_packet) as u64);
        let rays = ((last - first) / pixels).max(1);
        let [first, last] = match batch < WHOLE_BATCHES {
            true => [0, pixels],
            false => [first, last].map(|sample| sample.max(WHOLE_BATCHES * pixels)),
        };
        ((first..last.min(first + pixels)).map(|sample| (sample % pixels) as usize).collect(), rays)
    }

    /// The point that lies these `fractions` across a pixel.
    pub fn point(&self, pixel: usize, fractions: [f64; 2]) -> [f64; 2] {
        let indices = [pixel % self.camera.pixels, pixel / self.camera.pixels];
        [0, 1].map(|axis| self.camera.pixel_centre(indices[axis]) + self.width * (fractions[axis] - 0.5))
    }

    /// The narrow ring that holds an impact parameter, and its edges. No ring straddles the star's limb.
    pub fn ring(&self, impact: f64) -> (usize, [f64; 2]) {
        let mut width = self.width / RINGS_PER_PIXEL;
        if self.filled == 0.0 {
            width = self.inner_radius / (self.inner_radius / width).ceil();
        }
        let ring = ((impact - self.filled) / width).floor();
        (ring as usize, [ring, ring + 1.0].map(|edge| self.filled + edge * width))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transport::{Batching, Bins, Spacing};

    #[test]
    fn every_pixel_gets_as_many_samples_as_the_others_and_more_with_more_packets() {
        let camera =
            Camera { pixels: 50, half_width: 3.0, channels: Bins::new(1.0, 2.0, 1, Spacing::Linear) };
        let (frame, mut counts) = (ImageFrame::new(camera, 1.0, false), vec![0; 2500]);
        for batch in 0..100 {
            let ids = Batching::RAYS.packets(batch);
            frame.turn(batch, &ids).0.into_iter().for_each(|pixel| counts[pixel] += 1);
            let due = (SAMPLES_PER_PACKET * ids.end as f64 / 2500.0).max(2.0).min(batch as f64 + 1.0);
            assert!(counts.iter().all(|count| (f64::from(*count) - due).abs() < 1.0), "{batch}");
        }
    }
}
