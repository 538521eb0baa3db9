//! The Sobolev resonances of a ray at all its wavelengths, found in one search. Each adds S(1 − e^−τ) to
//! the intensity, for its source function S and optical depth τ.

use super::sources::SourceFunctions;
use crate::grid::Ray;
use crate::numerics::sort_by_number;
use crate::transport::escape_probability;

/// The intensity that the observer receives from a line at one wavelength point.
pub(super) struct LineIntensity {
    pub point: usize,
    pub line: usize,
    pub intensity: f64,
}

/// A line and a wavelength point that can meet.
struct Pair {
    /// The wavelength of the line over that of the wavelength point.
    ratio: f64,
    line: u32,
    point: u32,
    /// The probability that the line is on this ray.
    probability: f32,
    /// The transmission of those of their resonances that the ray has crossed.
    transmission: f32,
}

struct Crossing {
    distance: f64,
    pair: usize,
    emitted: f64,
    absorbed: f64,
}

#[derive(Default)]
pub(super) struct Crossings {
    /// Those that are still to be crossed, the outermost last.
    ahead: Vec<Crossing>,
    pairs: Vec<Pair>,
    ratios: Vec<f64>,
    owners: Vec<u32>,
}

impl Crossings {
    /// `lines` are those of this ray, each with its probability of that.
    pub fn find(
        &mut self,
        sources: &SourceFunctions,
        (ray, length): (&Ray, f64),
        wavelengths: &[f64],
        lines: &[(usize, f32)],
    ) {
        let (Self { ahead, pairs, ratios, owners }, medium) = (self, sources.medium);
        let (centres, speed) = (medium.plasma.line_wavelengths(), medium.grid.max_speed);
        ahead.clear();
        pairs.clear();
        for &(line, probability) in lines {
            let [first, last] =
                [-speed, speed].map(|q| wavelengths.partition_point(|at| *at < centres[line] * (1.0 + q)));
            pairs.extend((first..last).rev().map(|point| Pair {
                ratio: centres[line] / wavelengths[point],
                line: line as u32,
                point: point as u32,
                probability,
                transmission: 1.0,
            }));
        }
        if pairs.is_empty() {
            return;
        }
        sort_by_number(pairs, |it| it.ratio);
        ratios.clear();
        ratios.extend(pairs.iter().map(|pair| pair.ratio));
        owners.clear();
        owners.extend(pairs.iter().map(|pair| pair.line));
        medium.all_resonances(ray, length, ratios, owners, &mut |resonance, pair| {
            if resonance.tau > 0.0 {
                let (distance, absorbed) =
                    (resonance.distance, resonance.tau * escape_probability(resonance.tau));
                let emitted =
                    sources.line_intensity(resonance, ray.at(distance), absorbed) * ratios[pair].powi(4);
                ahead.push(Crossing { distance, pair, emitted, absorbed });
            }
        });
    }

    /// Takes a ray inward through the resonances at `distance` and beyond it.
    ///
    /// A line that is on the ray with the probability p, and whose resonances so far transmit t, has the
    /// factor 1 − (1 − t)/p in the ray's transmission. That is t on average, however often it is met.
    #[inline]
    pub fn cross(&mut self, distance: f64, transmission: &mut [f32], received: &mut Vec<LineIntensity>) {
        while let Some(crossing) = self.ahead.pop_if(|crossing| crossing.distance >= distance) {
            let pair = &mut self.pairs[crossing.pair];
            let transmitted = &mut transmission[pair.point as usize];
            let mut weight = 1.0;
            if pair.probability < 1.0 {
                weight = f64::from(pair.transmission / (pair.probability - (1.0 - pair.transmission)));
                weight = if weight.is_finite() { weight } else { 0.0 };
                pair.transmission *= (1.0 - crossing.absorbed) as f32;
            }
            let intensity = crossing.emitted * weight * f64::from(*transmitted);
            *transmitted *= (1.0 - crossing.absorbed * weight) as f32;
            if intensity != 0.0 {
                let (point, line) = (pair.point as usize, pair.line as usize);
                received.push(LineIntensity { point, line, intensity });
            }
        }
    }
}
