//! Merges overlapping echelle orders and repeated exposures into one spectrum.

use super::spectrum::ObservedPixel;
use crate::numerics::sort_by_number;

// These change the merged spectrum.

/// A step this many times longer than the one beside it is a hole, and not a wide pixel.
const GAP_RATIO: f64 = 1.8;
/// Weights come from the mean variance of this many pixels on each side. A pixel's own error grows
/// with its counts, and as a weight would pull the mean down.
const SMOOTHING: usize = 15;
/// Runs of ascending wavelengths are orders if they are this long on average.
const SHORTEST_ORDER: usize = 20;
/// Exposures whose fluxes differ by less than this fraction are left as they are.
const FLUX_TOLERANCE: f64 = 0.03;

/// Rows as ascending runs: the orders that were written one after another, or else all rows sorted.
pub(super) fn in_orders(mut pixels: Vec<ObservedPixel>) -> Vec<Vec<ObservedPixel>> {
    let ascends = |a: &ObservedPixel, b: &ObservedPixel| a.wavelength < b.wavelength;
    if pixels.chunk_by(ascends).count() * SHORTEST_ORDER > pixels.len() {
        sort_by_number(&mut pixels, |it| it.wavelength);
        return vec![pixels];
    }
    pixels.chunk_by(ascends).map(Vec::from).collect()
}

/// Lets pixels reach half way to their neighbours, but not into a hole.
fn set_edges(pixels: &mut [ObservedPixel]) {
    let steps: Vec<f64> = pixels.windows(2).map(|pair| pair[1].wavelength - pair[0].wavelength).collect();
    for (index, pixel) in pixels.iter_mut().enumerate() {
        let sides =
            [index.wrapping_sub(1), index].map(|step| steps.get(step).copied().filter(|step| *step > 0.0));
        let least = sides.into_iter().flatten().reduce(f64::min).unwrap_or(1e-6 * pixel.wavelength);
        let [below, above] = sides.map(|step| step.filter(|step| *step < GAP_RATIO * least).unwrap_or(least));
        pixel.edges =
            [(pixel.wavelength - 0.5 * below).max(0.5 * pixel.wavelength), pixel.wavelength + 0.5 * above];
    }
}

/// The weighted mean of pixels, with its error.
#[derive(Clone, Copy, Default)]
pub(super) struct Mean {
    weight: f64,
    flux: f64,
    variance: f64,
}

impl Mean {
    pub fn add(&mut self, pixel: &ObservedPixel, weight: f64) {
        self.weight += weight;
        self.flux += weight * pixel.flux;
        self.variance += (weight * pixel.error).powi(2);
    }

    /// `pixel` with this flux and error, unless nothing was added.
    pub fn put_in(&self, pixel: ObservedPixel) -> ObservedPixel {
        let (flux, error) = (self.flux / self.weight, self.variance.sqrt() / self.weight);
        if self.weight > 0.0 { ObservedPixel { flux, error, masked: false, ..pixel } } else { pixel }
    }
}

/// Scales a later exposure to the flux of the first, and returns the factor if that is notable.
///
/// A narrow slit passes a fraction of the flux that changes from one exposure to the next. Their mean
/// would then jump wherever a pixel of one is flagged.
pub(super) fn match_flux(first: &[Vec<ObservedPixel>], later: &mut [Vec<ObservedPixel>]) -> Option<f64> {
    let (first, own) = (merged(first), merged(later));
    let pair = |pixel: &ObservedPixel| {
        let other = first.get(first.partition_point(|other| other.edges[1] < pixel.wavelength))?;
        (pixel.is_good() && other.is_good() && other.edges[0] <= pixel.wavelength)
            .then_some((other.flux, pixel.flux))
    };
    let (theirs, ours): (Vec<f64>, Vec<f64>) = own.iter().filter_map(pair).unzip();
    let factor = theirs.iter().sum::<f64>() / ours.iter().sum::<f64>();
    let is_notable =
        2 * ours.len() > own.len() && (0.1..10.0).contains(&factor) && (factor - 1.0).abs() > FLUX_TOLERANCE;
    is_notable.then(|| {
        for pixel in later.iter_mut().flatten() {
            (pixel.flux, pixel.error) = (factor * pixel.flux, factor * pixel.error);
        }
        factor
    })
}

/// The pixels of the bluest order, continued by those of the next ones.
///
/// Every good pixel goes whole into the nearest of them, so that errors stay independent. That one then moves to
/// the mean wavelength of what it holds, or else lines would shift by a fraction of a pixel.
pub(super) fn merged(orders: &[Vec<ObservedPixel>]) -> Vec<ObservedPixel> {
    let mut orders = orders.to_vec();
    orders.iter_mut().for_each(|order| set_edges(order));
    if let [only] = &orders[..]
        && only.is_sorted_by(|a, b| a.wavelength < b.wavelength)
    {
        return only.clone();
    }
    let touches = |a: &ObservedPixel, b: &ObservedPixel| b.edges[0] - a.edges[1] < 0.1 * a.width();
    let mut pieces: Vec<&[ObservedPixel]> = orders.iter().flat_map(|order| order.chunk_by(touches)).collect();
    sort_by_number(&mut pieces, |it| it[0].wavelength);
    let mut row: Vec<ObservedPixel> = Vec::new();
    for pixel in pieces.iter().copied().flatten() {
        if row.last().is_none_or(|last| pixel.wavelength > last.edges[1]) {
            row.push(*pixel);
        }
    }
    set_edges(&mut row);
    let (mut means, mut offsets) = (vec![Mean::default(); row.len()], vec![0.0; row.len()]);
    for piece in pieces {
        for (index, pixel) in piece.iter().enumerate().filter(|(_, pixel)| pixel.is_good()) {
            let near = &piece[index.saturating_sub(SMOOTHING)..piece.len().min(index + SMOOTHING + 1)];
            let near = near.iter().filter(|other| other.is_good());
            let weight = near.clone().count() as f64 / near.map(|other| other.error.powi(2)).sum::<f64>();
            let nearest = row[..row.len() - 1].partition_point(|other| other.edges[1] < pixel.wavelength);
            let (weight, [low, high]) = (if weight.is_finite() { weight } else { 1.0 }, row[nearest].edges);
            means[nearest].add(pixel, weight);
            offsets[nearest] += weight * (pixel.wavelength.max(low).min(high) - row[nearest].wavelength);
        }
    }
    for ((pixel, mean), offset) in row.iter_mut().zip(means).zip(offsets).filter(|it| it.0.1.weight > 0.0) {
        *pixel = mean.put_in(*pixel);
        pixel.stretch(1.0 + offset / mean.weight / pixel.wavelength);
    }
    row
}
