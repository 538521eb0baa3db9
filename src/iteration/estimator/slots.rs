//! The places of the radiation field's moments among the tallies, and their units.

use crate::iteration::regions::{MeasuredMoments, Moment};
use crate::iteration::source_luminosities::SourceLuminosities;
use crate::plasma::XRays;
use crate::transport::Totals;

/// A band's scores are in a unit of at least this fraction of that of its neighbours, whose radiation may
/// shift into it. It changes only the rounding.
const LEAST_UNIT: f64 = 1e-6;

/// The moments come by region and band. Those of half of the packets in the noise sample follow, then the
/// number of those packets, and last the X-rays that escape.
pub struct MomentSlots {
    regions: usize,
    noise_sample_step: usize,
    /// The luminosity that the scores of each band count as 1, and that for the X-rays.
    pub units: Vec<f64>,
    pub xray_unit: f64,
}

impl MomentSlots {
    pub fn new(luminosities: &SourceLuminosities) -> Self {
        let (bands, mut units) = (luminosities.star.len(), luminosities.star.clone());
        for (at, (continuum, lines)) in luminosities.continuum.iter().zip(&luminosities.lines).enumerate() {
            units[at % bands] += continuum / (1.0 + luminosities.depths[at]) + lines;
        }
        (1..bands).for_each(|band| units[band] = units[band].max(LEAST_UNIT * units[band - 1]).max(1e-100));
        (1..bands).rev().for_each(|band| units[band - 1] = units[band - 1].max(LEAST_UNIT * units[band]));
        let xray_unit = units[luminosities.edges[1..bands].partition_point(|&edge| edge < XRays::SOFTEST)];
        let regions = &luminosities.regions;
        Self { regions: regions.count(), noise_sample_step: regions.noise_sample_step(), units, xray_unit }
    }

    fn width(&self) -> usize {
        self.units.len() * Moment::COUNT
    }

    #[inline]
    pub fn slot(&self, region: usize, band: usize, moment: Moment, in_half_sample: bool) -> usize {
        let in_half_sample = in_half_sample && region.is_multiple_of(self.noise_sample_step);
        let row = if in_half_sample { self.regions + region / self.noise_sample_step } else { region };
        row * self.width() + band * Moment::COUNT + moment as usize
    }

    pub fn slot_of_packets_apart(&self) -> usize {
        (self.regions + self.regions.div_ceil(self.noise_sample_step)) * self.width()
    }

    pub fn slot_of_xrays(&self) -> usize {
        self.slot_of_packets_apart() + 1
    }

    /// The moments of all packets and of half of them, and then the luminosity of the X-rays that escape.
    pub fn readings(&self, totals: &Totals, first: usize) -> MeasuredMoments {
        let (width, apart) = (self.width(), totals.mean(first + self.slot_of_packets_apart()));
        let read = |slot: usize| totals.mean(first + slot) * self.units[slot % width / Moment::COUNT];
        let mut all: Vec<f64> = (0..self.slot_of_packets_apart()).map(read).collect();
        let mut half = all.split_off(self.regions * width);
        for (slot, value) in half.iter_mut().enumerate() {
            all[slot / width * self.noise_sample_step * width + slot % width] += *value;
            *value /= if apart > 0.0 { apart } else { 1.0 };
        }
        let escaping_xrays = totals.mean(first + self.slot_of_xrays()) * self.xray_unit;
        MeasuredMoments { all, half, escaping_xrays }
    }
}
