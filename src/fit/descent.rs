//! The way to the best fit: a search of the whole box, and then steps that the transport corrects.

use rayon::prelude::*;

use super::algebra::{Matrix, combined, dot, eigen, gram, longest, minus, plus, scaled, square, times};
use super::problem::{ModelFlux, Problem, Trial};
use super::progress::FitProgress;
use super::surrogate::{Surrogate, ends_of};
use crate::error::Result;

/// The packets of a rough run.
const ROUGH: u64 = 16_384;
/// The most packets of the final model, unless the run says how many.
const MOST_PACKETS: u64 = 500_000;
/// The final model is the mean of this many seeds, whose scatter gives its noise.
const SEEDS: u64 = 4;
/// The variance that this noise should add to the keys, over that from the data.
const NOISE_SHARE: f64 = 0.15;
/// The points of the search for each free key: by SEI, and by the transport.
const SEARCH: [usize; 2] = [24, 8];
/// SEI descends from this many of its best points.
const DESCENTS: usize = 3;
/// An axis is so long that the χ² of its change is this many times that of the transport's noise:
/// beside SEI, which takes up the curvature, and without it.
const SIGNAL: [f64; 2] = [16.0, 25.0];
/// The shortest axis, the longest, and the length before anything is known.
const AXIS: [f64; 3] = [1e-3, 0.2, 0.08];
/// An axis is too long if the χ² of its second difference is over this many times that of the noise,
/// and over this share of that of the change from end to end.
const BENT: [f64; 2] = [12.0, 0.25];
/// It is then cut to this share, once.
const SHORTER: f64 = 0.4;
const LONGEST_STEP: f64 = 0.3;
/// A step that changes the model by less than this χ², in scaled errors, needs no further run.
const SLIGHT: f64 = 2.0;
const MOST_ROUNDS: usize = 15;
const FINAL_ROUNDS: usize = 4;

/// The packets of each seed: at first, and at most.
fn budget(problem: &Problem) -> [u64; 2] {
    let most = (problem.base.settings.run.packets.unwrap_or(MOST_PACKETS) / SEEDS).max(1);
    [ROUGH.min(most), most]
}

/// `count` points that fill the box evenly, by steps that are powers of a generalised golden ratio.
fn spread(dimensions: usize, count: usize) -> impl Iterator<Item = Vec<f64>> {
    let ratio = (0..60).fold(2.0, |ratio: f64, _| (1.0 + ratio).powf(1.0 / (dimensions as f64 + 1.0)));
    (0..count).map(move |step| {
        (1..=dimensions as i32).map(|axis| (0.5 + step as f64 * ratio.powi(-axis)).fract()).collect()
    })
}

/// The best point that a rough look at the whole box finds.
pub(super) fn search(problem: &Problem, progress: &FitProgress) -> Result<Vec<f64>> {
    let (count, each) = (problem.start.len(), SEARCH[usize::from(!problem.is_guided)]);
    let points: Vec<Vec<f64>> =
        [problem.start.clone()].into_iter().chain(spread(count, each * count)).collect();
    let mut ranked = Vec::new();
    progress.begin(format!("searching {} points", points.len()));
    for points in points.chunks(2 * each) {
        let lights: Vec<ModelFlux> = match problem.is_guided {
            true => {
                points.par_iter().map(|point| problem.guide(point)).collect::<Vec<_>>().into_iter().collect()
            }
            false => problem.lights(
                &points.iter().map(|point| (point.clone(), budget(problem)[0], 0)).collect::<Vec<_>>(),
            ),
        }?;
        for (point, light) in points.iter().zip(lights) {
            ranked.push((point.clone(), square(&problem.residuals(point, &light)?)));
        }
        progress.say(&format!("searched {} of {} points", ranked.len(), each * count + 1));
    }
    ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
    if problem.is_guided {
        let mut starts: Vec<&Vec<f64>> = ranked
            .iter()
            .map(|pair| &pair.0)
            .filter(|point| **point != problem.start)
            .take(DESCENTS)
            .collect();
        starts.push(&problem.start);
        let descend = |start: &&Vec<f64>| {
            let guide = Surrogate::new(problem, start.to_vec());
            guide.minimum(start, &guide.within(1.0))
        };
        ranked = starts.par_iter().map(descend).collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
        ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
    }
    Ok(ranked.swap_remove(0).0)
}

/// The best fit, and how well the transport knows it.
pub(super) struct Solution<'a> {
    pub surrogate: Surrogate<'a>,
    pub point: Vec<f64>,
    /// The light of each seed, at the centre of the surrogate.
    pub seeds: Vec<ModelFlux>,
    /// Those of each seed.
    pub packets: u64,
    pub converged: bool,
}

/// What the scatter between seeds does to their mean.
pub(super) struct Noise {
    /// Its part in χ².
    pub chi_squared: f64,
    /// Its part in the covariance of the coordinates.
    pub covariance: Matrix,
    /// That over the part of the data, on average.
    pub share: f64,
}

fn mean(lights: &[ModelFlux]) -> ModelFlux {
    combined(vec![0.0; lights[0].len()], &vec![1.0 / lights.len() as f64; lights.len()], lights)
}

impl Noise {
    pub fn of(surrogate: &Surrogate, seeds: &[ModelFlux]) -> Result<Self> {
        let (problem, centre, count) = (surrogate.problem, &surrogate.centre, seeds.len() as f64);
        let (jacobian, middle) = (surrogate.jacobian(centre)?, problem.residuals(centre, &mean(seeds))?);
        let (covariance, weight) = (surrogate.covariance(&jacobian), (count * (count - 1.0)).sqrt().recip());
        let (mut noise, mut shifts) =
            (Self { chi_squared: 0.0, covariance: Vec::new(), share: 0.0 }, Vec::new());
        for light in seeds {
            let scatter: Vec<f64> =
                minus(&problem.residuals(centre, light)?, &middle).iter().map(|part| weight * part).collect();
            let pull: Vec<f64> =
                times(&jacobian, &scatter).iter().map(|pull| pull / surrogate.scale).collect();
            shifts.push(times(&covariance, &pull));
            noise.chi_squared += square(&scatter);
            noise.share += dot(&pull, &shifts[shifts.len() - 1]) / centre.len() as f64;
        }
        let by_key: Matrix =
            (0..centre.len()).map(|key| shifts.iter().map(|shift| shift[key]).collect()).collect();
        Ok(Self { covariance: gram(&by_key), ..noise })
    }
}

struct FitPath<'a> {
    surrogate: Surrogate<'a>,
    point: Vec<f64>,
    /// The χ² of the noise of a run, times its packets.
    noise: f64,
    progress: &'a FitProgress,
}

impl FitPath<'_> {
    /// Anchors the surrogate at the current point, on the mean of some seeds, and returns their light.
    fn anchor(&mut self, packets: u64, seeds: u64) -> Result<Vec<ModelFlux>> {
        let problem = self.surrogate.problem;
        let lights = problem
            .lights(&(0..seeds).map(|seed| (self.point.clone(), packets, seed)).collect::<Vec<_>>())?;
        let (light, own) = (mean(&lights), problem.residuals(&self.point, &lights[0])?);
        let residuals = problem.residuals(&self.point, &light)?;
        if seeds > 1 {
            self.noise = square(&minus(&own, &residuals)) * (packets * seeds) as f64 / (seeds - 1) as f64;
        }
        let reduced = (square(&residuals) - self.noise / (packets * seeds) as f64) / problem.freedom();
        self.surrogate.scale = reduced.max(if problem.observed.has_errors() { 1.0 } else { 0.01 });
        self.surrogate.anchor(&self.point, &light)?;
        self.progress.say(&format!(
            "reduced χ² of {:.2} with {} packets, at {}",
            square(&residuals) / problem.freedom(),
            packets * seeds,
            problem.describe(&self.point)
        ));
        Ok(lights)
    }

    /// The change of χ² over which the surrogate's slopes are measured, and so can be trusted.
    fn signal(&self, packets: u64) -> f64 {
        (SIGNAL[usize::from(!self.surrogate.problem.is_guided)] * self.noise / packets as f64)
            .max(9.0 * self.surrogate.scale)
    }

    /// The principal axes of the keys that the transport depends on. Each is long enough to stand out
    /// of the noise, so that noise does not pass for a constraint where the data give none.
    fn axes(&self, packets: u64) -> Result<Matrix> {
        let Surrogate { problem, slopes, scale, .. } = &self.surrogate;
        let moving: Vec<usize> =
            (0..self.point.len()).filter(|key| problem.parameters[*key].needs_transport()).collect();
        let is_known = problem.is_guided || !slopes.is_empty();
        let covariance = self.surrogate.covariance(&self.surrogate.jacobian(&self.point)?);
        let entry = |i: usize, j: usize| {
            if is_known {
                covariance[i][j] * self.signal(packets) / scale
            } else {
                f64::from(i == j) * AXIS[2].powi(2)
            }
        };
        let axis = |(variance, direction): (f64, Vec<f64>)| {
            let mut axis = vec![0.0; self.point.len()];
            moving
                .iter()
                .zip(direction)
                .for_each(|(key, part)| axis[*key] = part * variance.abs().sqrt().clamp(AXIS[0], AXIS[1]));
            axis
        };
        Ok(eigen(&moving.iter().map(|i| moving.iter().map(|j| entry(*i, *j)).collect()).collect())
            .into_iter()
            .map(axis)
            .collect())
    }

    /// Measures how what the transport adds to the guide changes along each axis.
    fn tilt(&mut self, packets: u64) -> Result<()> {
        let (problem, here, noise) = (self.surrogate.problem, &self.point, self.noise / packets as f64);
        let light = problem.transport(&(here.clone(), packets, 0))?.0;
        let (middle, residuals) = (minus(&light, &problem.guide(here)?), problem.residuals(here, &light)?);
        // The χ² of a change of the light, which is taken small because the continuum is not linear in it.
        let size = |change: &[f64]| {
            let moved = problem.residuals(here, &plus(&light, 0.01, change));
            moved.map(|moved| 1e4 * square(&minus(&moved, &residuals)))
        };
        let (mut pending, mut axes, mut slopes) = (self.axes(packets)?, Vec::new(), Vec::new());
        for may_cut in [true, false] {
            let (ends, is_even): (Vec<_>, Vec<_>) =
                pending.drain(..).map(|axis| ends_of(&axis, here)).unzip();
            let orders: Vec<Trial> = ends.iter().flatten().map(|end| (end.clone(), packets, 0)).collect();
            for ((ends, lights), is_even) in ends.iter().zip(problem.lights(&orders)?.chunks(2)).zip(is_even)
            {
                let low = minus(&lights[0], &problem.guide(&ends[0])?);
                let high = minus(&lights[1], &problem.guide(&ends[1])?);
                let (axis, change) = (scaled(0.5, &minus(&ends[1], &ends[0])), minus(&high, &low));
                let bend = size(&plus(&plus(&low, 1.0, &high), -2.0, &middle))?;
                let limit = (BENT[0] * noise).max(BENT[1] * size(&minus(&lights[1], &lights[0]))?);
                if may_cut && is_even && bend > limit.max(self.surrogate.scale) {
                    pending.push(scaled(SHORTER, &axis));
                    continue;
                }
                // The runs share their seed, and so some of their noise. The second difference bounds what is left.
                let left = (2.0 * noise).min(if is_even { bend / 3.0 } else { f64::INFINITY });
                slopes.push(scaled(0.5 * (1.0 - (left / size(&change)?).powi(2)).max(0.0), &change));
                axes.push(axis);
            }
        }
        self.surrogate.tilt(axes, slopes);
        Ok(())
    }

    /// The surrogate's best point within a radius, and the χ² of the change that it makes to the model.
    fn proposal(&self, radius: f64) -> Result<(Vec<f64>, f64)> {
        let surrogate = &self.surrogate;
        let (point, _) = surrogate.minimum(&self.point, &surrogate.within(radius))?;
        let change = square(&minus(&surrogate.residuals(&point)?, &surrogate.residuals(&self.point)?));
        Ok((point, change))
    }

    /// Steps until a step stays where the surrogate holds, and says whether that came about.
    fn approach(&mut self, packets: u64, with_slopes: bool) -> Result<bool> {
        let (problem, mut radius) = (self.surrogate.problem, LONGEST_STEP);
        let chi_squared = |point: &[f64]| {
            Ok::<f64, crate::Error>(square(
                &problem.residuals(point, &problem.transport(&(point.into(), packets, 0))?.0)?,
            ))
        };
        for _ in 0..if with_slopes { MOST_ROUNDS } else { 3 } {
            self.anchor(packets, 1)?;
            let is_first = !problem.is_guided && self.surrogate.slopes.is_empty();
            if with_slopes {
                self.tilt(packets)?;
            }
            let before = chi_squared(&self.point)?;
            let slack =
                2.0 * self.surrogate.scale + 2.0 * jitter(problem, before, self.noise / packets as f64);
            loop {
                let (point, change) = self.proposal(radius)?;
                let length = longest(&minus(&point, &self.point));
                let is_near = match with_slopes {
                    true => self.surrogate.axes_to(&point) < 0.5 || change < SLIGHT * self.surrogate.scale,
                    false => change < self.signal(packets),
                };
                if is_near && (length < 0.99 * radius || radius >= LONGEST_STEP) && !is_first {
                    self.point = point;
                    return Ok(true);
                }
                if chi_squared(&point)? < before + slack {
                    (self.point, radius) = (point, (2.0 * radius).min(LONGEST_STEP));
                    break;
                }
                radius = 0.4 * length;
                if radius < AXIS[0] {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

/// The scatter of the difference between two χ² near `chi_squared`, from runs whose noise has the χ² `noise`.
pub(super) fn jitter(problem: &Problem, chi_squared: f64, noise: f64) -> f64 {
    (8.0 * noise * chi_squared / problem.freedom()).sqrt()
}

/// The best fit of the transport, downhill from `start`.
pub(super) fn descend<'a>(
    problem: &'a Problem,
    start: Vec<f64>,
    progress: &'a FitProgress,
) -> Result<Solution<'a>> {
    let [least, most] = budget(problem);
    let mut walk =
        FitPath { surrogate: Surrogate::new(problem, start.clone()), point: start, noise: 0.0, progress };
    // The packets that bring the noise of these seeds to its share.
    let wanted = |surrogate: &Surrogate, seeds: &[ModelFlux], packets: u64| {
        let wanted = packets as f64 * Noise::of(surrogate, seeds)?.share / NOISE_SHARE;
        Ok::<u64, crate::Error>(
            (wanted.min(most as f64) as u64).next_multiple_of(ROUGH / 4).clamp(least, most),
        )
    };
    let for_slopes = |packets: u64| (packets / 4).max(least);
    progress.begin("descending from the best point".into());
    walk.anchor(least, 2)?;
    walk.approach(least, !problem.is_guided)?;
    let seeds = walk.anchor(least, SEEDS)?;
    let mut packets = wanted(&walk.surrogate, &seeds, least)?;
    let has_settled = walk.approach(for_slopes(packets), true)?;
    let mut round = 0;
    loop {
        let seeds = walk.anchor(packets, SEEDS)?;
        let ((point, change), enough) =
            (walk.proposal(LONGEST_STEP)?, wanted(&walk.surrogate, &seeds, packets)?);
        // The model that is reported is the transport's, moved by this last step on the surrogate.
        let is_near = walk.surrogate.axes_to(&point) < 1.0 || change < SLIGHT * walk.surrogate.scale;
        let is_noisy = enough > 3 * packets;
        round += 1;
        if is_near && !is_noisy || round == FINAL_ROUNDS {
            let converged = has_settled && is_near;
            return Ok(Solution { surrogate: walk.surrogate, point, seeds, packets, converged });
        }
        walk.point = point;
        if is_noisy {
            packets = enough;
        }
        if !is_near {
            walk.tilt(for_slopes(packets))?;
        }
    }
}
