//! Neighbouring bands through which the wind looks alike share how their light is spread around a shell.
//!
//! Each band keeps its own sum over the shell, so a spherical wind is not changed at all. The window is
//! symmetric, so a steady trend with frequency cancels.

use super::regions::Moment;
use super::source_luminosities::SourceLuminosities;

/// The most bands to each side, and by how much their murk may differ.
const REACH: usize = 4;
const ALIKE: f64 = 0.1;

pub struct BandSmoothing {
    per_shell: usize,
    /// For each band, the bands to each side that it draws on.
    reaches: Vec<usize>,
    /// By shell and then by band, the paths of all packets.
    sums: Vec<f64>,
}

/// The radial depth of absorption plus the wind's light over the star's, in the direction that has most.
fn murk(luminosities: &SourceLuminosities, band: usize) -> f64 {
    let (bands, per_shell) = (luminosities.star.len(), luminosities.regions.per_shell());
    let starlight = (luminosities.star[band] / per_shell as f64).max(f64::MIN_POSITIVE);
    let along = |direction: usize| {
        let slots = (direction * bands + band..luminosities.depths.len()).step_by(per_shell * bands);
        slots.map(|at| luminosities.depths[at] + luminosities.continuum[at] / starlight).sum::<f64>()
    };
    (0..per_shell).map(along).fold(0.0, f64::max)
}

impl BandSmoothing {
    /// From the `readings` of all regions.
    pub fn new(luminosities: &SourceLuminosities, readings: &[f64], is_on: bool) -> Self {
        let (bands, per_shell) = (luminosities.star.len(), luminosities.regions.per_shell());
        let murks: Vec<f64> = (0..bands).map(|band| murk(luminosities, band)).collect();
        let reach = |band: usize| {
            let is_alike =
                |other: usize| luminosities.star[other] > 0.0 && (murks[other] - murks[band]).abs() < ALIKE;
            let most = if is_on && per_shell > 1 { REACH.min(band).min(bands - 1 - band) } else { 0 };
            (1..=most).take_while(|step| is_alike(band - step) && is_alike(band + step)).count()
        };
        let mut sums = vec![0.0; luminosities.regions.count() / per_shell * bands];
        for (at, path) in readings[Moment::Path as usize..].iter().step_by(Moment::COUNT).enumerate() {
            sums[at / (per_shell * bands) * bands + at % bands] += path;
        }
        Self { per_shell, reaches: (0..bands).map(reach).collect(), sums }
    }

    /// The `readings` of one region, with the paths of its continuum pooled.
    pub fn pooled(&self, region: usize, readings: &[f64]) -> Vec<f64> {
        let (sums, mut pooled) =
            (&self.sums[region / self.per_shell * self.reaches.len()..], readings.to_vec());
        for (band, &reach) in self.reaches.iter().enumerate().filter(|band| *band.1 > 0) {
            let lit = || (band - reach..=band + reach).filter(|&other| sums[other] > 0.0);
            for reading in [Moment::Path as usize, Moment::Beam as usize] {
                let shares = lit().map(|other| readings[other * Moment::COUNT + reading] / sums[other]);
                pooled[band * Moment::COUNT + reading] =
                    sums[band] * shares.sum::<f64>() / lit().count().max(1) as f64;
            }
        }
        pooled
    }
}
