//! Divides a spectrum by its continuum, which is its upper envelope with a step at each ionisation edge.

use crate::numerics::interpolate;
use crate::observed::quantile;

// These change the result.

/// The continuum goes through this quantile of the flux in each block.
const CONTINUUM_QUANTILE: f64 = 0.9;
/// The width of a block in ln λ, which is more than the wings of a Balmer line.
const BLOCK_WIDTH: f64 = 0.025;
/// The points at which a block is sampled.
const SAMPLES: usize = 200;

/// The edges of H I (n = 2 to 6), He I (n = 2) and He II, in Å. Those of even n in He II lie on those of H I.
const EDGES: [f64; 11] =
    [2050.6, 2600.5, 3121.9, 3421.9, 3647.0, 5696.0, 8205.9, 11_164.0, 14_588.0, 22_794.0, 32_823.0];
/// A jump may start this far in ln λ before its edge, as in a smoothed spectrum.
const BEFORE_EDGE: f64 = 0.01;
/// It may end this far beyond, where the lines of the series no longer overlap.
const BEYOND_EDGE: f64 = 0.05;
/// A smaller jump in ln F is left to the envelope.
const LEAST_JUMP: f64 = 0.01;

/// The upper quantiles of a normalised spectrum are within this of 1.
const NEAR_UNITY: f64 = 0.15;
/// A flux within this of a continuum in ln F lies on it.
const ON_CONTINUUM: f64 = 0.0025;
/// The envelope of a normalised forest of lines varies by less than this times its span in ln λ.
const FOREST_SLOPE: f64 = 0.5;
/// It also varies by less than this in ln F.
const FOREST_DEPTH: f64 = 0.2;

/// Ascending rows of wavelength and flux.
type Spectrum = [[f64; 2]];

fn log_flux(flux: f64) -> f64 {
    flux.max(1e-300).ln()
}

/// The ends of a spectrum in ln λ, and the distance between them.
fn start_and_span(rows: &Spectrum) -> (f64, f64) {
    (rows[0][0].ln(), (rows[rows.len() - 1][0] / rows[0][0]).ln())
}

/// The upper envelope of a spectrum, as ln F against ln λ.
fn envelope(rows: &Spectrum) -> Vec<[f64; 2]> {
    let (start, span) = start_and_span(rows);
    let blocks = (span / BLOCK_WIDTH).ceil().max(2.0);
    let through = |trend: &[[f64; 2]]| {
        let node = |block: usize| {
            let place = |fraction: f64| start + span * (block as f64 + fraction) / blocks;
            let samples = (0..SAMPLES).map(|sample| place((sample as f64 + 0.5) / SAMPLES as f64));
            let excesses =
                samples.map(|at| log_flux(interpolate(rows, at.exp()).1) - interpolate(trend, at).1);
            [place(0.5), interpolate(trend, place(0.5)).1 + quantile(excesses, CONTINUUM_QUANTILE)]
        };
        (0..blocks as usize).map(node).collect::<Vec<_>>()
    };
    // The highest flux of a sloping block is at its end, so the slope is taken out first.
    through(&through(&through(&[[0.0, 0.0], [1.0, 0.0]])))
}

/// Scales the flux beyond an `edge` to the continuum before it. The `next` edge limits the rows that are looked at.
///
/// The size of the jump is the difference between the envelopes on its two sides. On the way from the lower to the
/// higher, the continuum is the highest flux so far. So it follows a sharp edge, and also the peaks between the
/// merging lines of a series.
fn remove_jump(rows: &mut Spectrum, edge: f64, next: f64) {
    let row_at = |wavelength: f64| rows.partition_point(|row| row[0] <= wavelength).saturating_sub(1);
    let [least, most] = [rows[0][0], rows[rows.len() - 1][0].min(next / BEFORE_EDGE.exp())];
    if !(least < edge && edge < most) {
        return;
    }
    let from = (edge / BEFORE_EDGE.exp()).max(edge.midpoint(least));
    let to = (edge * BEYOND_EDGE.exp()).min(edge.midpoint(most));
    let side = (2.0 * BLOCK_WIDTH).exp();
    let (first, last) = (row_at(from), row_at(to) + 1);
    // Each side needs two rows, however far apart they are.
    let end = row_at((to * side).min(most)).max(last + 1);
    if first == 0 || rows.get(end).is_none_or(|row| row[0] > next) {
        return;
    }
    let (blue, red) =
        (envelope(&rows[row_at(from / side).min(first - 1)..=first]), envelope(&rows[last..=end]));
    let levels = |at: f64| [&blue, &red].map(|side| interpolate(side, at.ln()).1);
    let jumps = [first, last].map(|row| levels(rows[row][0])).map(|[blue, red]| red - blue);
    let rises = jumps[0] > 0.0;
    if jumps.iter().any(|jump| jump.abs() < LEAST_JUMP || (*jump > 0.0) != rises) {
        return;
    }
    let mut risen = 0.0f64;
    for step in 1..last - first {
        let row = &mut rows[if rises { first + step } else { last - step }];
        let [blue, red] = levels(row[0]);
        risen = risen.max(log_flux(row[1]) - blue.min(red));
        row[1] /= ((blue.min(red) + risen).min(blue.max(red)) - blue).exp();
    }
    rows[last..].iter_mut().for_each(|row| row[1] /= jumps[1].exp());
}

/// What the scale of a flux is taken to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FluxScale {
    Normalised,
    Arbitrary,
    /// It is near 1 and slopes, but has too many lines to be sure that it is not normalised.
    LikelyArbitrary,
}

/// A flux near 1 is normalised if it returns to 1 between its lines, and was only scaled if it returns to its
/// envelope. In a forest of lines it does neither, and the slope of the envelope decides.
fn flux_scale(rows: &Spectrum) -> FluxScale {
    let flux_quantile = |fraction: f64| quantile(rows.iter().map(|row| row[1]), fraction);
    if [0.75, 0.9].iter().any(|fraction| (flux_quantile(*fraction) - 1.0).abs() > NEAR_UNITY) {
        return FluxScale::Arbitrary;
    }
    let (nodes, (start, span)) = (envelope(rows), start_and_span(rows));
    let (count, mut on_unity, mut on_envelope) = (SAMPLES * nodes.len(), 0, 0);
    for at in (0..count).map(|sample| start + span * (sample as f64 + 0.5) / count as f64) {
        let flux = log_flux(interpolate(rows, at.exp()).1);
        on_unity += usize::from(flux.abs() < ON_CONTINUUM);
        on_envelope += usize::from((flux - interpolate(&nodes, at).1).abs() < ON_CONTINUUM);
    }
    let [lowest, highest] = [0.0, 1.0].map(|fraction| quantile(nodes.iter().map(|node| node[1]), fraction));
    match () {
        () if on_envelope <= 2 * on_unity => FluxScale::Normalised,
        () if 2 * on_envelope > count => FluxScale::Arbitrary,
        () if highest - lowest < FOREST_DEPTH.min(FOREST_SLOPE * span) => FluxScale::Normalised,
        () => FluxScale::LikelyArbitrary,
    }
}

/// Divides two or more rows by their continuum, unless they are normalised already.
pub(super) fn rectify(rows: &mut Spectrum) -> FluxScale {
    let scale = flux_scale(rows);
    if scale != FluxScale::Normalised {
        for (index, edge) in EDGES.into_iter().enumerate() {
            remove_jump(rows, edge, EDGES.get(index + 1).copied().unwrap_or(f64::INFINITY));
        }
        let continuum = envelope(rows);
        rows.iter_mut().for_each(|row| row[1] /= interpolate(&continuum, row[0].ln()).1.exp());
    }
    scale
}
