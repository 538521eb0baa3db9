//! How the packets of an iteration are shared among the lamps.
//!
//! A lamp of luminosity L adds about L² P/(n F²) to the relative variance in a shell that holds the
//! light F, if each of its n packets gets there with the probability P. The sum over the shells is
//! least for n ∝ L √(Σ P/F²). So the layers from which light escapes get the packets, and not the
//! brighter ones below them.

use crate::atomic::RYDBERG;
use crate::iteration::source_luminosities::SourceLuminosities;
use crate::transport::effective_opacity;

/// Neither a band nor a lamp needs more than this many times the packets of the star in a clear wind.
const MOST_NEED: f64 = 2.0;
/// Just beyond a thick edge, the ion follows from the small difference between what is emitted and what
/// is absorbed. The band gets this many times its packets on top, in full from this radial depth on.
const EDGE_BOOST: f64 = 8.0;
const THICK_EDGE: f64 = 0.3;
/// A band ionises hydrogen if it reaches above this frequency.
const IONISING: f64 = 1.01 * RYDBERG;
/// A band's importance is this times its width in ln ν, between the least value and 1.
const IMPORTANCE_PER_WIDTH: f64 = 25.0;
const NARROW_BAND_IMPORTANCE: f64 = 0.4;
/// It is also multiplied by this plus ν/Ry, up to 1, since low frequencies matter less to the rates.
const LOW_FREQUENCY_IMPORTANCE: f64 = 0.25;

#[derive(Clone, Copy)]
pub enum SourceKind {
    Star,
    /// Of a region.
    Continuum(usize),
    Lines(usize),
}

pub struct SourceBias {
    /// By band, the running probabilities of the star and then of each region's continuum and lines.
    below: Vec<f64>,
    per_band: usize,
}

/// The packets that each lamp of a band needs, over those of the star in a clear wind.
fn needs(luminosities: &SourceLuminosities, band: usize) -> Vec<f64> {
    let (regions, width) = (&luminosities.regions, luminosities.regions.per_shell());
    let (shells, mut escaping) = (regions.count() / width, Vec::new());
    let mut clear = vec![0.0; shells];
    for region in 0..regions.count() {
        let at = region * luminosities.star.len() + band;
        let depth = effective_opacity(luminosities.depths[at], luminosities.electrons[region]);
        escaping
            .extend([luminosities.continuum[at], luminosities.lines[at]].map(|light| light / (1.0 + depth)));
        clear[region / width] += (-depth).exp() / width as f64;
    }
    let own: Vec<f64> = escaping.chunks(2 * width).map(|lights| lights.iter().sum()).collect();
    let (mut held, mut passing) = (Vec::new(), luminosities.star[band]);
    for (own, clear) in own.iter().zip(&clear) {
        held.push(passing + own);
        passing = passing * clear + own;
    }
    // From the outside in: the light that comes inward, and Σ P/F² from each shell on.
    let (mut reach, mut passing, mut needs) = (0.0, 0.0, vec![0.0; escaping.len() + 1]);
    let need = |light: f64, reach: f64| (light * (reach / shells as f64).sqrt()).min(MOST_NEED);
    for shell in (0..shells).rev() {
        let (here, slots) =
            ((held[shell] + passing).max(1e-100).powi(-2), 2 * width * shell..2 * width * (shell + 1));
        let roots: f64 = escaping[slots.clone()].iter().map(|light| light.sqrt()).sum();
        for slot in slots.filter(|&slot| escaping[slot] > 0.0) {
            needs[slot + 1] = need(own[shell], here + reach) * escaping[slot].sqrt() / roots;
        }
        reach = here + clear[shell] * reach;
        passing =
            (passing * clear[shell] + own[shell]) * (regions.radii[shell] / regions.radii[shell + 1]).powi(2);
    }
    needs[0] = need(luminosities.star[band], reach);
    needs
}

/// For each band, what it gains by lying beyond a thick edge, which shows as a peak of the wind's emission.
fn boosts(luminosities: &SourceLuminosities) -> Vec<f64> {
    let (bands, mut last, mut peak) = (luminosities.star.len(), 0.0, 0.0);
    let boost = |band: usize| {
        let [emitted, depth] = [&luminosities.continuum, &luminosities.depths]
            .map(|values| values[band..].iter().step_by(bands).sum::<f64>());
        let emitted = emitted / (luminosities.edges[band + 1] - luminosities.edges[band]);
        (last, peak) = (emitted, if emitted > last { emitted } else { peak });
        let thick = (depth / (luminosities.regions.per_shell() as f64 * THICK_EDGE)).min(1.0);
        let is_ionising = luminosities.edges[band + 1] > IONISING && peak > 0.0;
        1.0 + if is_ionising { EDGE_BOOST * thick * (emitted / peak).sqrt() } else { 0.0 }
    };
    (0..bands).map(boost).collect()
}

impl SourceBias {
    pub fn new(luminosities: &SourceLuminosities) -> Self {
        let mut below = vec![0.0];
        for (band, (ends, boost)) in luminosities.edges.windows(2).zip(boosts(luminosities)).enumerate() {
            let needs = needs(luminosities, band);
            let by_width =
                (IMPORTANCE_PER_WIDTH * (ends[1] / ends[0]).ln()).clamp(NARROW_BAND_IMPORTANCE, 1.0);
            let importance = by_width * (LOW_FREQUENCY_IMPORTANCE + ends[0] / RYDBERG).min(1.0);
            let scale = boost * importance / (needs.iter().sum::<f64>() / MOST_NEED).max(1.0);
            needs.iter().for_each(|need| below.push(below[below.len() - 1] + scale * need));
        }
        let total = below[below.len() - 1].max(f64::MIN_POSITIVE);
        below.iter_mut().for_each(|sum| *sum /= total);
        Self { below, per_band: 1 + 2 * luminosities.regions.count() }
    }

    /// The band and the lamp of a `draw`, their probability, and what is left of the draw.
    pub fn pick(&self, draw: f64) -> Option<(usize, SourceKind, f64, f64)> {
        let source = self.below[1..self.below.len() - 1].partition_point(|&sum| sum <= draw);
        let chance = Some(self.below[source + 1] - self.below[source]).filter(|chance| *chance > 0.0)?;
        let lamp = match source % self.per_band {
            0 => SourceKind::Star,
            odd if odd % 2 == 1 => SourceKind::Continuum(odd / 2),
            even => SourceKind::Lines(even / 2 - 1),
        };
        Some((source / self.per_band, lamp, chance, (draw - self.below[source]) / chance))
    }

    /// The probability of the continuum of a region.
    pub fn of_continuum(&self, region: usize, band: usize) -> f64 {
        let source = band * self.per_band + 1 + 2 * region;
        self.below[source + 1] - self.below[source]
    }
}
