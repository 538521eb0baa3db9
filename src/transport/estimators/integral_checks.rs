//! The tallies that only the formal integral has: its two checks, and its samples of the images.
//!
//! One check compares the rays with the packets that they stand for, and the other with rays of half
//! the resolution. The rays score in these slots from `integral/`.

use super::estimator::{Estimator, History};
use super::instruments::Instruments;
use super::slots::{SlotLayout, SlotRanges};
use crate::transport::packet::{Fate, Packet};

#[derive(Clone)]
pub(crate) struct IntegralChecks {
    checks: SlotRanges,
    images: SlotRanges,
    bins: usize,
    voxels: usize,
    views: usize,
}

impl IntegralChecks {
    /// The luminosity of the packets in a bin that rays account for, less that of the rays.
    #[inline]
    pub fn check_slot(&self, bin: usize) -> usize {
        self.checks.measured.start + bin
    }

    /// The luminosity of the rays in a bin less that of coarse rays, for an observer or the average.
    pub fn coarse_slot(&self, view: Option<usize>, bin: usize) -> usize {
        self.check_slot(view.map_or(1, |view| view + 2) * self.bins) + bin
    }

    /// The number of rays.
    pub fn rays_slot(&self) -> usize {
        self.checks.plain.start
    }

    /// The samples that rays take of one pixel in one channel.
    #[inline]
    pub fn sampled_slot(&self, view: usize, voxel: usize) -> usize {
        self.images.measured.start + view * self.voxels + voxel
    }

    /// The luminosity in a channel that the rays of an observer's spectrum find in the sampled pixels.
    pub fn frame_slot(&self, view: usize, channel: usize) -> usize {
        self.sampled_slot(self.views, 0) + view * (self.voxels / self.images.plain.len()) + channel
    }

    /// The number of samples of a pixel.
    pub fn samples_slot(&self, pixel: usize) -> usize {
        self.images.plain.start + pixel
    }
}

impl Estimator for IntegralChecks {
    fn new(instruments: &Instruments, layout: &mut SlotLayout) -> Self {
        let (bins, views) = (instruments.window.count, instruments.views.len());
        let [pixels, channels] =
            instruments.camera.map_or([0, 0], |it| [it.pixels.pow(2), it.channels.count]);
        let mut allocate =
            |name, counts| layout.allocate(name, if instruments.has_rays { counts } else { [0, 0] });
        let checks = allocate("integral checks", [(views + 2) * bins, 1]);
        let images = allocate("sampled images", [views * (pixels + 1) * channels, pixels]);
        Self { checks, images, bins, voxels: pixels * channels, views }
    }

    #[inline]
    fn end(&self, history: &mut History, packet: &Packet, fate: Fate) {
        if history.is_on_rays(packet)
            && let Some((bin, score)) = history.emergent(packet, fate)
        {
            history.scores.measured.add(self.check_slot(bin), score);
        }
    }
}
