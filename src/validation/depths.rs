//! R_τ: the exact Sobolev depth over the grid's, at the resonances that real packets meet.

use glam::DVec3;

use super::Case;
use crate::error::Result;
use crate::grid::law_motion;
use crate::model::Wind;
use crate::numerics::parallel;
use crate::observed::quantile;
use crate::run::Simulation;
use crate::tables::Table;
use crate::transport::{Medium, Packet, Resonance, Seed, Tracker, Transport, Walk};
use crate::units::constants::LIGHT_SPEED;

const PACKETS: u64 = 20_000;
/// No more resonances than this are kept of one packet, which bounds the memory in a line forest.
const MOST_PER_PACKET: usize = 500;
/// The step of the central difference for a wind without a formula, in stellar radii.
const STEP: f64 = 1e-5;
/// The layer next to the star ends here.
pub(super) const LAYER: f64 = 1.5;
/// The columns of the percentiles of R_τ, and the fraction of the resonances that lie below each.
pub(super) const PERCENTILES: [(&str, f64); 4] =
    [("percentile_5", 0.05), ("percentile_16", 0.16), ("percentile_84", 0.84), ("percentile_95", 0.95)];

pub(super) struct DepthSample {
    pub radius: f64,
    mu: f64,
    /// 1 − n·v/c.
    pub doppler: f64,
    exact: f64,
    numerical: f64,
}

impl DepthSample {
    pub fn ratio(&self) -> f64 {
        self.exact / self.numerical
    }
}

struct DepthSampler<'a> {
    medium: &'a Medium,
    reference: &'a Wind,
    samples: Vec<DepthSample>,
}

/// n·v/c of a wind, and its derivative along n per stellar radius.
pub(super) fn projected(wind: &Wind, position: DVec3, direction: DVec3) -> (f64, f64) {
    if let Some(law) = wind.law() {
        let (velocity, gradient) = law_motion(&law, wind.star_radius(), position);
        return (velocity.dot(direction), (gradient * direction).dot(direction));
    }
    let outer = wind.outer_radius() / wind.star_radius();
    let centre = position.clamp_length(1.0 + STEP, (outer - STEP).max(1.0 + STEP));
    let q = |step: f64| {
        wind.velocity((centre + direction * step) * wind.star_radius()).dot(direction) / LIGHT_SPEED
    };
    (q(0.0), (q(STEP) - q(-STEP)) / (2.0 * STEP))
}

impl Tracker for DepthSampler<'_> {
    fn resonance(&mut self, Packet { ray, .. }: &Packet, resonance: &Resonance, _: f64) {
        if resonance.tau > 0.0 && self.samples.len() < MOST_PER_PACKET {
            let position = ray.at(resonance.distance);
            let (q, slope) = projected(self.reference, position, ray.direction);
            let (radius, doppler) = (position.length(), 1.0 - q);
            let exact = self.medium.line_opacity(resonance.line, resonance.cell, resonance.density)
                * doppler
                * doppler
                / slope.abs();
            let mu = position.dot(ray.direction) / radius;
            self.samples.push(DepthSample { radius, mu, doppler, exact, numerical: resonance.tau });
        }
    }
}

/// Every resonance of the packets, with the exact depth from the velocities of `reference`.
pub(super) fn samples(simulation: &Simulation, reference: &Wind) -> Result<Vec<DepthSample>> {
    let settings = &simulation.settings;
    let (medium, seed) = (simulation.medium()?, Seed::new(settings.run.seed).child(0));
    let window = settings.window(medium.grid.max_speed)?;
    let mut transport = Transport::for_window(medium, &window, false, seed, settings.run.sampling)?;
    // The fast walk never looks at most weak resonances.
    transport.medium.walk = Walk::Plain;
    let of_packet = |atoms: &mut _, id| {
        let mut sampler = DepthSampler { medium: &transport.medium, reference, samples: Vec::new() };
        transport.replay(id as u64, atoms, &mut sampler);
        sampler.samples
    };
    let packets = parallel::map_with(PACKETS as usize, || transport.medium.plasma.workspace(), of_packet);
    let samples: Vec<DepthSample> = packets.into_iter().flatten().collect();
    ensure!(
        !samples.is_empty(),
        "no packet met a line, so there is no depth to compare; add a line, or move the window onto one"
    );
    Ok(samples)
}

/// The mean, the median and the rms difference from 1 of some ratios.
pub(super) fn statistics(ratios: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut ratios: Vec<f64> = ratios.collect();
    ratios.sort_by(f64::total_cmp);
    let count = ratios.len() as f64;
    let squares: f64 = ratios.iter().map(|ratio| (ratio - 1.0).powi(2)).sum();
    [
        ratios.iter().sum::<f64>() / count,
        ratios.get(ratios.len() / 2).map_or(f64::NAN, |middle| *middle),
        (squares / count).sqrt(),
    ]
}

/// The statistics of the samples beyond the layer next to the star, or of those in it.
pub(super) fn of_zone(samples: &[DepthSample], beyond: bool) -> [f64; 3] {
    statistics(samples.iter().filter(|sample| (sample.radius >= LAYER) == beyond).map(DepthSample::ratio))
}

pub(super) fn summary(case: &Case, samples: &[DepthSample], published: Option<f64>) -> Table {
    let [mean, median, rms] = statistics(samples.iter().map(DepthSample::ratio));
    let ([inner_mean, _, inner_rms], [outer_mean, _, outer_rms]) =
        (of_zone(samples, false), of_zone(samples, true));
    let table = case
        .table("r_tau", 1)
        .count("packets", vec![PACKETS])
        .count("samples", vec![samples.len() as u64])
        .float("mean", "", vec![mean])
        .float("median", "", vec![median])
        .float("rms", "", vec![rms])
        .optional_float("published", "", vec![published])
        .float("inner_mean", "", vec![inner_mean])
        .float("inner_rms", "", vec![inner_rms])
        .float("outer_mean", "", vec![outer_mean])
        .float("outer_rms", "", vec![outer_rms]);
    PERCENTILES.into_iter().fold(table, |table, (name, fraction)| {
        table.float(name, "", vec![quantile(samples.iter().map(DepthSample::ratio), fraction)])
    })
}

pub(super) fn list(case: &Case, samples: &[DepthSample]) -> Table {
    let column = |of: fn(&DepthSample) -> f64| samples.iter().map(of).collect();
    case.table("r_tau_samples", samples.len())
        .float("radius", "", column(|sample| sample.radius))
        .float("mu", "", column(|sample| sample.mu))
        .float("tau_analytic", "", column(|sample| sample.exact))
        .float("tau_numerical", "", column(|sample| sample.numerical))
        .float("ratio", "", column(DepthSample::ratio))
}
