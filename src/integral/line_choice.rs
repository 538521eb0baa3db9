//! Which lines a ray takes: the strong ones always, and each weak one by Russian roulette.

use std::ops::Range;

use rand_pcg::Pcg64Mcg;

use crate::transport::{Bins, Medium, exponential};
use crate::units::constants::LIGHT_SPEED;

/// A line's probability is its mean optical depth times a factor between these two. The factor is the
/// greatest that leaves a wavelength this many lines to meet. For Sobolev lines, all three change only the
/// noise and the cost.
const LEAST_FACTOR: f64 = 4.0;
const GREATEST_FACTOR: f64 = 1e4;
const LINES_PER_WAVELENGTH: f64 = 6.0;
/// The column of gas is bounded in this many shells, from at most this many model cells. Both change
/// only the noise and the cost.
const COLUMN_SHELLS: usize = 32;
const MOST_CELLS: usize = 1 << 20;

/// For each line, about the greatest optical depth that it can have on average over its profile.
fn mean_optical_depths(medium: &Medium, lines: Range<usize>) -> Vec<f64> {
    let (plasma, wind) = (&medium.plasma, &medium.grid.wind);
    let radii = medium.shell_radii(COLUMN_SHELLS);
    let mut densest = vec![0.0f64; COLUMN_SHELLS];
    for cell in (0..wind.cells()).step_by(wind.cells().div_ceil(MOST_CELLS) | 1) {
        let radius = wind.centre(cell).length() / wind.star_radius();
        let shell = radii[1..COLUMN_SHELLS].partition_point(|edge| *edge <= radius);
        densest[shell] = densest[shell].max(wind.density(cell));
    }
    let mut taus = vec![0.0; lines.len()];
    for (ends, density) in radii.windows(2).zip(densest) {
        let sums = &plasma.line_majorants(plasma.density_class(density))[lines.start..=lines.end];
        let column = density * (ends[1] - ends[0]) * wind.star_radius();
        let scale = column / (LIGHT_SPEED * medium.spread().max(1e-12));
        taus.iter_mut().zip(sums.windows(2)).for_each(|(tau, sum)| *tau += (sum[1] - sum[0]) * scale);
    }
    taus
}

pub(super) struct LineChoice {
    /// The lines that every ray takes, ascending.
    pub strong: Vec<usize>,
    /// The others, each with its probability.
    weak: Vec<(usize, f32)>,
    /// The running sum of −ln(1 − probability) over those, by which a draw jumps to the next one taken.
    hazards: Vec<f64>,
}

impl LineChoice {
    pub fn new(medium: &Medium, window: &Bins) -> Self {
        let lines = medium.lines_near(window);
        let taus = mean_optical_depths(medium, lines.clone());
        let span = 2.0 * medium.spread();
        let affordable = LINES_PER_WAVELENGTH * (1.0 + (window.max / window.min).ln() / span.max(1e-12));
        let probabilities = |factor: f64| taus.iter().map(move |tau| (factor * tau).min(1.0));
        let mut factor = GREATEST_FACTOR;
        // A line of finite width that is taken gets a greater opacity, which is right only while it stays thin.
        while medium.widths.is_none()
            && factor > LEAST_FACTOR
            && probabilities(factor).sum::<f64>() > affordable
        {
            factor = LEAST_FACTOR.max(0.5 * factor);
        }
        let mut choice = Self { strong: Vec::new(), weak: Vec::new(), hazards: vec![0.0] };
        for (line, probability) in lines.zip(probabilities(factor).map(|probability| probability as f32)) {
            if probability >= 0.5 {
                choice.strong.push(line);
            } else if probability > 0.0 {
                choice.hazards.push(choice.hazards[choice.weak.len()] - (-f64::from(probability)).ln_1p());
                choice.weak.push((line, probability));
            }
        }
        choice
    }

    /// Fills `taken` with the lines of one ray in ascending order, each with its probability.
    pub fn draw(&self, rng: &mut Pcg64Mcg, taken: &mut Vec<(usize, f32)>) {
        taken.clear();
        taken.extend(self.strong.iter().map(|&line| (line, 1.0)));
        let mut next = 0;
        while next < self.weak.len() {
            let goal = self.hazards[next] + exponential(rng);
            next += 1 + self.hazards[next + 1..].partition_point(|sum| *sum <= goal);
            taken.extend(self.weak.get(next - 1));
        }
        if taken.len() > self.strong.len() {
            taken.sort_by_key(|line| line.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transport::Seed;

    #[test]
    fn each_weak_line_is_taken_as_often_as_its_probability_says() {
        let (weak, mut hazards) = (vec![(0, 0.4), (1, 0.01), (3, 0.2)], vec![0.0]);
        weak.iter()
            .for_each(|line| hazards.push(hazards[hazards.len() - 1] - f64::ln(1.0 - f64::from(line.1))));
        let (choice, mut rng) = (LineChoice { strong: vec![2], weak, hazards }, Seed::new(1).stream());
        let (mut counts, mut taken, rays) = ([0.0; 4], Vec::new(), 100_000);
        for _ in 0..rays {
            choice.draw(&mut rng, &mut taken);
            assert!(taken.is_sorted_by(|a, b| a.0 < b.0));
            taken.iter().for_each(|line| counts[line.0] += 1.0 / f64::from(rays));
        }
        for (found, probability) in counts.into_iter().zip([0.4, 0.01, 1.0, 0.2]) {
            assert!(
                (found - probability).abs()
                    < 4.0 * f64::sqrt(probability * (1.0 - probability) / f64::from(rays)) + 1e-9
            );
        }
    }
}
