//! Errors that come from each pixel's own counts.
//!
//! A pixel that fell low then has a small error, and a fit with those weights lies too low by about one count.
//! Such errors are recognised from the pixels alone, so neither a file's format nor its unit of flux matters.

use std::ops::Range;

use super::spectrum::{ObservedPixel, quantile};
use crate::numerics::sort_by_number;

// These change the result.

/// The pairs of neighbouring pixels that are tested together for errors that follow the flux.
const TESTED_PAIRS: usize = 256;
/// The significance, in σ, with which they must do so.
const MIN_SIGNIFICANCE: f64 = 4.0;
/// The pairs over which the sensitivity and the background are taken to be constant.
const LOCAL_PAIRS: usize = 32;
/// A pixel has a background of its own if that differs from its neighbours' by more than this many counts.
/// Less than that comes from how pipelines round up the errors of the lowest counts.
const OWN_BACKGROUND: f64 = 2.0;
/// The least variance, in counts. It limits the weight of a pixel where the model is black.
const MIN_VARIANCE: f64 = 0.25;
/// A model that misses a pixel by more than this many σ changes its error no further.
const MAX_MISS: f64 = 5.0;
/// A run of pixels without counts is a gap if it should have had more than this many in all, which has a
/// probability of 10⁻⁶, and more than `MIN_GAP_RATE` in each.
const MIN_GAP_COUNTS: f64 = 14.0;
const MIN_GAP_RATE: f64 = 0.5;
/// The pixels on each side of such a run that say how many it should have had.
const GAP_NEIGHBOURS: usize = 16;

/// The variance of a pixel as a function of its expected flux F, V = a F + b.
///
/// For counted photons, a is the flux of one count, and b/a² the counts of the background. Least squares with these
/// variances, renewed until they are those of the best model, maximise Poisson's likelihood (Wedderburn 1974).
/// For an error that does not follow the flux, a is 0.
#[derive(Clone, Copy)]
pub(crate) struct VarianceLaw {
    /// a.
    pub count: f64,
    /// b.
    background: f64,
}

impl VarianceLaw {
    pub fn constant(error: f64) -> Self {
        Self { count: 0.0, background: error * error }
    }

    /// The error of a pixel that has measured a `flux`, where a model gives the `expected` one.
    pub fn error(&self, flux: f64, expected: f64) -> f64 {
        let variance =
            |flux: f64| (self.count * flux + self.background).max(MIN_VARIANCE * self.count.powi(2));
        // The errors of the two fluxes that lie `MAX_MISS` of their own errors from the measured one.
        let half_range = 0.5 * MAX_MISS * self.count;
        let middle = (variance(flux) + half_range * half_range).sqrt();
        variance(expected).sqrt().max(middle - half_range).min(middle + half_range)
    }
}

/// The change of the flux from one pixel to the next, and that of the variance.
#[derive(Clone, Copy)]
struct PixelPair {
    first: usize,
    flux: f64,
    variance: f64,
}

/// What a pixel's variance is multiplied by, so that bins of unequal numbers of pixels follow one law.
/// Pixels that are still being read have no edges.
fn size(pixel: &ObservedPixel) -> f64 {
    if pixel.width() > 0.0 { pixel.width() } else { 1.0 }
}

fn scaled_variance(pixel: &ObservedPixel) -> f64 {
    pixel.error.powi(2) * size(pixel)
}

/// Splits `count` items into equal parts of at least `size`, or into one.
fn parts(count: usize, size: usize) -> impl Iterator<Item = Range<usize>> {
    let parts = (count / size).max(1);
    (0..parts).map(move |part| part * count / parts..(part + 1) * count / parts)
}

/// Whether the variance rises and falls with the flux, by a sign test.
fn follows_flux(pairs: &[PixelPair]) -> bool {
    let changing = pairs.iter().filter(|pair| pair.variance != 0.0);
    let agreement: f64 = changing.map(|pair| pair.variance.signum() * pair.flux.signum()).sum();
    agreement > MIN_SIGNIFICANCE * (pairs.len() as f64).sqrt()
}

/// The slope of the variance against the flux, by least absolute deviations, which a step in the errors does not move.
fn slope(pairs: &[PixelPair]) -> f64 {
    let mut slopes: Vec<[f64; 2]> =
        pairs.iter().map(|pair| [pair.variance / pair.flux, pair.flux.abs()]).collect();
    sort_by_number(&mut slopes, |it| it[0]);
    let mut rest = 0.5 * slopes.iter().map(|[_, weight]| weight).sum::<f64>();
    let median = slopes.iter().find(|[_, weight]| {
        rest -= weight;
        rest <= 0.0
    });
    median.map_or(0.0, |[slope, _]| slope.max(0.0))
}

/// The laws of neighbouring pixels, whose scaled variances have this slope.
fn local_laws(pixels: &[ObservedPixel], slope: f64) -> impl Iterator<Item = VarianceLaw> {
    let usual = quantile(pixels.iter().map(|pixel| scaled_variance(pixel) - slope * pixel.flux), 0.5);
    pixels.iter().map(move |pixel| {
        // An error that is a fixed fraction of the flux has the steepest law, and a lesser slope in a line.
        let steepest = if pixel.flux * pixel.error > 0.0 {
            2.0 * pixel.error.powi(2) / pixel.flux
        } else {
            f64::INFINITY
        };
        let count = (slope / size(pixel)).min(steepest);
        let (own, usual) = (pixel.error.powi(2) - count * pixel.flux, usual / size(pixel));
        let is_usual = (own - usual).abs() < OWN_BACKGROUND * count * count;
        VarianceLaw { count, background: if is_usual { usual } else { own } }
    })
}

/// The law of each of some consecutive `pixels`, which all have a flux and an error.
///
/// It comes from the differences between neighbours, which hold their noise, and little of the changes of the
/// sensitivity and the background with wavelength.
pub(crate) fn variance_laws(pixels: &[ObservedPixel]) -> Vec<VarianceLaw> {
    let mut pairs = Vec::new();
    for (first, pair) in pixels.windows(2).enumerate() {
        let (flux, variance) =
            (pair[1].flux - pair[0].flux, scaled_variance(&pair[1]) - scaled_variance(&pair[0]));
        if flux != 0.0 && pair[0].error + pair[1].error > 0.0 {
            pairs.push(PixelPair { first, flux, variance });
        }
    }
    let mut laws = Vec::with_capacity(pixels.len());
    for tested in parts(pairs.len(), TESTED_PAIRS) {
        let follows = follows_flux(&pairs[tested.clone()]);
        for local in parts(tested.len(), LOCAL_PAIRS) {
            let (start, end) = (tested.start + local.start, tested.start + local.end);
            let own = &pixels[laws.len()..pairs.get(end).map_or(pixels.len(), |next| next.first)];
            laws.extend(local_laws(own, if follows { slope(&pairs[start..end]) } else { 0.0 }));
        }
    }
    laws
}

/// Which pixels of an order have an error of 0 because they counted no photon, and not because they lie in a gap.
///
/// They are measurements, and a fit without them lies too high.
pub(super) fn zero_counts(order: &[ObservedPixel]) -> Vec<bool> {
    let mut found = vec![false; order.len()];
    let is_usable =
        |index: &usize| order[*index].is_good() && (0.0..f64::INFINITY).contains(&order[*index].error);
    if !order.iter().any(|pixel| pixel.error == 0.0) {
        return found;
    }
    let indices: Vec<usize> = (0..order.len()).filter(is_usable).collect();
    let pixels: Vec<ObservedPixel> = indices.iter().map(|index| order[*index]).collect();
    let laws = variance_laws(&pixels);
    // It is NaN beyond an end, and not finite either where errors do not follow the flux.
    let mean_counts = |range: Range<usize>| {
        range.clone().map(|index| (pixels[index].error / laws[index].count).powi(2)).sum::<f64>()
            / range.len() as f64
    };
    let mut end = 0;
    for run in pixels.chunk_by(|a, b| (a.error == 0.0) == (b.error == 0.0)) {
        let start = end;
        end += run.len();
        if run[0].error == 0.0 {
            let rate = mean_counts(start.saturating_sub(GAP_NEIGHBOURS)..start)
                .min(mean_counts(end..pixels.len().min(end + GAP_NEIGHBOURS)));
            let is_plausible = rate < (MIN_GAP_COUNTS / run.len() as f64).max(MIN_GAP_RATE);
            for index in start..end {
                found[indices[index]] = is_plausible && pixels[index].flux <= 0.0;
            }
        }
    }
    found
}
