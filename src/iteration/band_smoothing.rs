//! Lowers the noise of J_ν by averaging its angular distribution in a shell over adjacent frequency bands
//! of similar optical depth.
//!
//! Each band keeps its own sum over the shell, so a spherical wind is not changed. The average is symmetric,
//! so a steady trend with frequency cancels. The constants change the result in other winds.

use super::regions::Moment;
use super::source_luminosities::SourceLuminosities;

/// The most bands to each side, and by how much their [`opaqueness`] may differ.
const REACH: usize = 4;
const LARGEST_DIFFERENCE: f64 = 0.1;

pub struct BandSmoothing {
    per_shell: usize,
    /// For each band, the bands to each side that it draws on.
    reaches: Vec<usize>,
    /// By shell and then by band, the paths of all packets.
    sums: Vec<f64>,
}

/// The radial optical depth of absorption plus the wind's luminosity over the star's, in the direction
/// where that is greatest.
fn opaqueness(luminosities: &SourceLuminosities, band: usize) -> f64 {
    let (bands, per_shell) = (luminosities.star.len(), luminosities.regions.per_shell());
    let starlight = (luminosities.star[band] / per_shell as f64).max(f64::MIN_POSITIVE);
    let along = |direction: usize| {
        let slots = (direction * bands + band..luminosities.depths.len()).step_by(per_shell * bands);
        slots.map(|at| luminosities.depths[at] + luminosities.continuum[at] / starlight).sum::<f64>()
    };
    (0..per_shell).map(along).fold(0.0, f64::max)
}

impl BandSmoothing {
    /// From the `moments` of all regions.
    pub fn new(luminosities: &SourceLuminosities, moments: &[f64], is_on: bool) -> Self {
        let (bands, per_shell) = (luminosities.star.len(), luminosities.regions.per_shell());
        let opaquenesses: Vec<f64> = (0..bands).map(|band| opaqueness(luminosities, band)).collect();
        let reach = |band: usize| {
            let difference = |other: usize| (opaquenesses[other] - opaquenesses[band]).abs();
            let is_similar = |other| difference(other) < LARGEST_DIFFERENCE && luminosities.star[other] > 0.0;
            let most = if is_on && per_shell > 1 { REACH.min(band).min(bands - 1 - band) } else { 0 };
            (1..=most).take_while(|step| is_similar(band - step) && is_similar(band + step)).count()
        };
        let mut sums = vec![0.0; luminosities.regions.count() / per_shell * bands];
        for (at, path) in moments[Moment::Path as usize..].iter().step_by(Moment::COUNT).enumerate() {
            sums[at / (per_shell * bands) * bands + at % bands] += path;
        }
        Self { per_shell, reaches: (0..bands).map(reach).collect(), sums }
    }

    /// The `moments` of one region, with those of its continuum averaged over bands.
    pub fn smoothed(&self, region: usize, moments: &[f64]) -> Vec<f64> {
        let sums = &self.sums[region / self.per_shell * self.reaches.len()..];
        let mut smoothed = moments.to_vec();
        for (band, &reach) in self.reaches.iter().enumerate().filter(|band| *band.1 > 0) {
            let reached = || (band - reach..=band + reach).filter(|&other| sums[other] > 0.0);
            for moment in [Moment::Path as usize, Moment::Anisotropy as usize] {
                let fractions = reached().map(|other| moments[other * Moment::COUNT + moment] / sums[other]);
                smoothed[band * Moment::COUNT + moment] =
                    sums[band] * fractions.sum::<f64>() / reached().count().max(1) as f64;
            }
        }
        smoothed
    }
}
