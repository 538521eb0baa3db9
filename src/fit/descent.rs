//! Minimises χ²: a global search within the bounds, then trust-region steps on the corrected surrogate.

use super::band::halve_resolution;
use super::comparison::Comparison;
use super::problem::{ModelFlux, Problem};
use super::progress::FitProgress;
use super::surrogate::{Surrogate, ends_of};
use crate::error::Result;
use crate::numerics::algebra::{
    Matrix, dot, eigen, gram, max_norm, mean, minus, plus, scaled, squared_norm, times, try_map,
};
use crate::numerics::sort_by_number;

// These four change the cost, and the noise that the error bars include.

/// The packets of an exploratory run.
const MIN_PACKETS: u64 = 16_384;
/// The most packets of the final model, unless the run says how many.
const MAX_PACKETS: u64 = 500_000;
/// The final model is the mean of this many seeds, whose scatter gives its noise.
const SEEDS: u64 = 4;
/// The variance that this noise should add to the parameters, over that from the data.
const NOISE_VARIANCE_RATIO: f64 = 0.15;

/// The model needs finer bins if halving their number changes it by this χ², in scaled errors. The error of the bins
/// themselves is at most half of that change. It changes the result within its errors.
const UNRESOLVED_CHANGE: f64 = 16.0;

// The global search changes the result if χ² has several minima.

/// Its points for each free parameter: with the low-fidelity model, with packets, and with a solved photosphere.
const SEI_SEARCH_POINTS: usize = 24;
const TRANSPORT_SEARCH_POINTS: usize = 8;
const ATMOSPHERE_SEARCH_POINTS: usize = 4;
/// The low-fidelity model is minimised from this many of the best points.
const DESCENTS: usize = 3;

// The rest set the finite differences and the trust region. They change the cost, and the result within
// its errors. Lengths are in the coordinates of the search.

/// The χ² of the change along an axis over that of the transport's noise. It is less with the low-fidelity
/// model, which accounts for the curvature.
const SIGNAL_WITH_SEI: f64 = 16.0;
const SIGNAL_WITHOUT_SEI: f64 = 25.0;
/// A solved photosphere has no noise, but the end of its iteration leaves its lines off by this fraction of their depth.
const ITERATION_ERROR: f64 = 0.005;
const MIN_AXIS: f64 = 1e-3;
const MAX_AXIS: f64 = 0.2;
/// The length of an axis before any derivative is known.
const INITIAL_AXIS: f64 = 0.08;
/// An axis is too long if the χ² of its second difference exceeds both this multiple of that of the noise
/// and this fraction of that of the change from end to end.
const CURVATURE_OVER_NOISE: f64 = 12.0;
const CURVATURE_OVER_CHANGE: f64 = 0.25;
/// It is then shortened by this factor, once.
const AXIS_SHRINKAGE: f64 = 0.4;
/// The greatest radius of the trust region.
const MAX_STEP: f64 = 0.3;
/// A step that changes the model by less than this χ², in scaled errors, needs no further run.
const SMALL_CHANGE: f64 = 2.0;
const MAX_ROUNDS: usize = 15;
const FINAL_ROUNDS: usize = 4;

/// The packets of each seed: at first, and at most.
fn budget(problem: &Problem) -> [u64; 2] {
    let most = (problem.base.settings.run.packets.unwrap_or(MAX_PACKETS) / SEEDS).max(1);
    [MIN_PACKETS.min(most), most]
}

/// `count` points that fill the box evenly, by steps that are powers of a generalised golden ratio.
fn low_discrepancy_points(dimensions: usize, count: usize) -> impl Iterator<Item = Vec<f64>> {
    let ratio = (0..60).fold(2.0, |ratio: f64, _| (1.0 + ratio).powf(1.0 / (dimensions as f64 + 1.0)));
    (0..count).map(move |step| {
        (1..=dimensions as i32).map(|axis| (0.5 + step as f64 * ratio.powi(-axis)).fract()).collect()
    })
}

/// The best point of a coarse search of the whole range of the parameters.
pub(super) fn search(problem: &Problem, progress: &FitProgress) -> Result<Vec<f64>> {
    let count = problem.start.len();
    let each = match problem.atmospheres {
        Some(_) => ATMOSPHERE_SEARCH_POINTS,
        None if problem.uses_sei => SEI_SEARCH_POINTS,
        None => TRANSPORT_SEARCH_POINTS,
    };
    let (mut points, mut ranked, mut most_pixels) = (Vec::new(), Vec::new(), 0);
    for point in [problem.start.clone()].into_iter().chain(low_discrepancy_points(count, each * count)) {
        let comparison = Comparison::new(problem, &point)?;
        most_pixels = comparison.pixel_count().max(most_pixels);
        points.extend((comparison.freedom() >= 1.0).then_some(point));
    }
    ensure!(
        !points.is_empty(),
        "there are only {most_pixels} pixels for {count} free keys and the continuum; widen fit.ranges"
    );
    let excess = |point: &[f64], flux: &[f64]| Comparison::new(problem, point)?.excess(point, flux);
    progress.begin(format!("searching {} points", points.len()));
    for points in points.chunks(2 * each) {
        let fluxes = match problem.uses_sei {
            true => try_map(points, |point| problem.low_fidelity(point)),
            false => problem.fluxes(points, budget(problem)[0]),
        }?;
        for (point, flux) in points.iter().zip(fluxes) {
            ranked.push((point.clone(), excess(point, &flux)?));
        }
        progress.say(&format!("searched {} of {} points", ranked.len(), each * count + 1));
    }
    sort_by_number(&mut ranked, |it| it.1);
    if problem.uses_sei {
        let all = || ranked.iter().map(|pair| &pair.0);
        let (others, own) =
            (all().filter(|point| **point != problem.start), all().find(|point| **point == problem.start));
        let starts: Vec<&Vec<f64>> = others.take(DESCENTS).chain(own).collect();
        let descend = |start: &&Vec<f64>| {
            let point = Surrogate::new(problem, start.to_vec())?.reweighted_minimum(start, 1.0)?;
            let point =
                if Comparison::new(problem, &point)?.freedom() >= 1.0 { point } else { start.to_vec() };
            excess(&point, &problem.low_fidelity(&point)?).map(|excess| (point, excess))
        };
        ranked = try_map(&starts, descend)?;
        sort_by_number(&mut ranked, |it| it.1);
    }
    Ok(ranked.swap_remove(0).0)
}

/// The best fit, with the runs that measure its Monte Carlo noise.
pub(super) struct Solution<'a> {
    pub surrogate: Surrogate<'a>,
    pub point: Vec<f64>,
    /// The flux of each seed, at the centre of the surrogate.
    pub seeds: Vec<ModelFlux>,
    /// The packets of each seed.
    pub packets: u64,
    pub converged: bool,
}

impl Solution<'_> {
    /// Whether the data can tell that the model's bins smooth its lines.
    pub fn is_unresolved(&self) -> Result<bool> {
        let Surrogate { problem, comparison, centre, scale, .. } = &self.surrogate;
        let change = |seeds: &[ModelFlux]| -> Result<Vec<f64>> {
            let (flux, mut start) = (mean(seeds), 0);
            let mut smoothed = flux.clone();
            for band in &problem.bands {
                if band.is_coarse {
                    halve_resolution(&mut smoothed[start..start + band.bins.count]);
                }
                start += band.bins.count;
            }
            Ok(minus(&comparison.residuals(centre, &smoothed)?, &comparison.residuals(centre, &flux)?))
        };
        // Two halves of the seeds share the features and not the noise, which must be the smaller.
        let (first, second) = self.seeds.split_at(self.seeds.len() / 2);
        let (first, second) = (change(first)?, change(second)?);
        let noise = 0.5 * squared_norm(&minus(&first, &second));
        Ok(dot(&first, &second) > noise.max(UNRESOLVED_CHANGE * scale))
    }
}

/// What the scatter between seeds does to their mean.
#[derive(Default)]
pub(super) struct Noise {
    /// Each seed's part in the residuals.
    pub residuals: Matrix,
    /// Its part in χ².
    pub chi_squared: f64,
    /// Its part in the covariance of the coordinates.
    pub covariance: Matrix,
    /// That variance over the variance from the data, averaged over the coordinates.
    pub variance_ratio: f64,
}

impl Noise {
    pub fn of(surrogate: &Surrogate, seeds: &[ModelFlux]) -> Result<Self> {
        let (comparison, centre, count) = (&surrogate.comparison, &surrogate.centre, seeds.len() as f64);
        let (jacobian, middle) = (surrogate.jacobian(centre)?, comparison.residuals(centre, &mean(seeds))?);
        let (covariance, weight) = (surrogate.covariance(&jacobian), (count * (count - 1.0)).sqrt().recip());
        let (mut noise, mut shifts) = (Self::default(), Vec::new());
        for flux in seeds {
            let scatter = scaled(weight, &minus(&comparison.residuals(centre, flux)?, &middle));
            let gradient: Vec<f64> =
                times(&jacobian, &scatter).iter().map(|gradient| gradient / surrogate.scale).collect();
            shifts.push(times(&covariance, &gradient));
            noise.chi_squared += squared_norm(&scatter);
            noise.variance_ratio += dot(&gradient, &shifts[shifts.len() - 1]) / centre.len() as f64;
            noise.residuals.push(scatter);
        }
        let by_parameter: Matrix =
            (0..centre.len()).map(|index| shifts.iter().map(|shift| shift[index]).collect()).collect();
        Ok(Self { covariance: gram(&by_parameter), ..noise })
    }
}

struct TrustRegion<'a> {
    surrogate: Surrogate<'a>,
    point: Vec<f64>,
    /// The χ² of the noise of a run, times its packets.
    noise: f64,
    progress: &'a FitProgress,
}

impl TrustRegion<'_> {
    /// Sets the zeroth-order correction at the current point from the mean of some seeds, and returns their fluxes.
    fn correct_offset(&mut self, packets: u64, seeds: u64) -> Result<Vec<ModelFlux>> {
        let problem = self.surrogate.problem;
        let fluxes =
            problem.run_all(&Vec::from_iter((0..seeds).map(|seed| (&self.point[..], packets, seed))))?;
        // A solved photosphere would only repeat its last line of progress.
        let is_repeated =
            problem.atmospheres.is_some() && self.surrogate.centre == self.point && self.noise > 0.0;
        let (flux, comparison) = (mean(&fluxes), &mut self.surrogate.comparison);
        comparison.renew(&self.point, &flux)?;
        let (own, freedom) = (comparison.residuals(&self.point, &fluxes[0])?, comparison.freedom());
        let residuals = comparison.residuals(&self.point, &flux)?;
        if problem.atmospheres.is_some() {
            let deeper = Vec::from_iter(flux.iter().map(|flux| flux + ITERATION_ERROR * (flux - 1.0)));
            let change = minus(&comparison.residuals(&self.point, &deeper)?, &residuals);
            self.noise = squared_norm(&change) * packets as f64;
        } else if seeds > 1 {
            self.noise =
                squared_norm(&minus(&own, &residuals)) * (packets * seeds) as f64 / (seeds - 1) as f64;
        }
        let reduced = (squared_norm(&residuals) - self.noise / (packets * seeds) as f64) / freedom;
        self.surrogate.scale = reduced.max(if problem.selection.observed.has_errors() { 1.0 } else { 0.01 });
        self.surrogate.correct_offset(&self.point, &flux)?;
        if is_repeated {
            return Ok(fluxes);
        }
        let effort = problem.atmospheres.is_none().then(|| format!(" with {} packets", packets * seeds));
        self.progress.say(&format!(
            "reduced χ² of {:.2}{}, at {}",
            squared_norm(&residuals) / freedom,
            effort.unwrap_or_default(),
            problem.describe(&self.point)
        ));
        Ok(fluxes)
    }

    /// The change of χ² over which the surrogate's slopes are measured, and so can be trusted.
    fn signal(&self, packets: u64) -> f64 {
        let ratio = if self.surrogate.problem.uses_sei { SIGNAL_WITH_SEI } else { SIGNAL_WITHOUT_SEI };
        (ratio * self.noise / packets as f64).max(9.0 * self.surrogate.scale)
    }

    /// The principal axes of the parameters that the transport depends on. Each is long enough to stand out
    /// of the noise, so that noise does not pass for a constraint where the data give none.
    fn axes(&self, packets: u64) -> Result<Matrix> {
        let Surrogate { problem, slopes, scale, .. } = &self.surrogate;
        let moving: Vec<usize> =
            (0..self.point.len()).filter(|index| problem.parameters[*index].needs_transport()).collect();
        let is_known = problem.uses_sei || !slopes.is_empty();
        let covariance = self.surrogate.covariance(&self.surrogate.jacobian(&self.point)?);
        let entry = |i: usize, j: usize| match is_known {
            true => covariance[i][j] * self.signal(packets) / scale,
            false => f64::from(i == j) * INITIAL_AXIS.powi(2),
        };
        let axis = |(variance, direction): (f64, Vec<f64>)| {
            let mut axis = vec![0.0; self.point.len()];
            for (index, part) in moving.iter().zip(direction) {
                axis[*index] = part * variance.abs().sqrt().clamp(MIN_AXIS, MAX_AXIS);
            }
            axis
        };
        let matrix = moving.iter().map(|i| moving.iter().map(|j| entry(*i, *j)).collect()).collect();
        Ok(eigen(&matrix).into_iter().map(axis).collect())
    }

    /// Measures the first-order correction: how transport less low-fidelity model changes along each axis.
    fn correct_slopes(&mut self, packets: u64) -> Result<()> {
        let (problem, here, noise) = (self.surrogate.problem, &self.point, self.noise / packets as f64);
        let (flux, comparison) = (problem.transport((here, packets, 0))?.0, &self.surrogate.comparison);
        let (middle, residuals) =
            (minus(&flux, &problem.low_fidelity(here)?), comparison.residuals(here, &flux)?);
        // The χ² of a change of the flux, which is taken small because the continuum is not linear in it.
        let size = |change: &[f64]| {
            let moved = comparison.residuals(here, &plus(&flux, 0.01, change));
            moved.map(|moved| 1e4 * squared_norm(&minus(&moved, &residuals)))
        };
        let (mut pending, mut axes, mut slopes) = (self.axes(packets)?, Vec::new(), Vec::new());
        for may_cut in [true, false] {
            let (ends, is_central): (Vec<_>, Vec<_>) =
                pending.drain(..).map(|axis| ends_of(&axis, here)).unzip();
            let fluxes = problem.fluxes(ends.as_flattened(), packets)?;
            for ((ends, fluxes), is_central) in ends.iter().zip(fluxes.chunks(2)).zip(is_central) {
                // Beside the Eddington limit, the difference is taken to one side only.
                let (mut ends, mut fluxes, mut is_central) = (ends.clone(), fluxes.to_vec(), is_central);
                if let Some(side) = fluxes.iter().position(|flux| problem.is_unsolvable(flux)) {
                    (ends[side], fluxes[side], is_central) = (here.clone(), flux.clone(), false);
                }
                let low = minus(&fluxes[0], &problem.low_fidelity(&ends[0])?);
                let high = minus(&fluxes[1], &problem.low_fidelity(&ends[1])?);
                let (axis, change) = (scaled(0.5, &minus(&ends[1], &ends[0])), minus(&high, &low));
                let curvature = size(&plus(&plus(&low, 1.0, &high), -2.0, &middle))?;
                let limit = (CURVATURE_OVER_NOISE * noise)
                    .max(CURVATURE_OVER_CHANGE * size(&minus(&fluxes[1], &fluxes[0]))?);
                if may_cut && is_central && curvature > limit.max(self.surrogate.scale) {
                    pending.push(scaled(AXIS_SHRINKAGE, &axis));
                    continue;
                }
                // The runs share their seed, and so some of their noise. The second difference bounds what is left.
                let left = (2.0 * noise).min(if is_central { curvature / 3.0 } else { f64::INFINITY });
                slopes.push(scaled(0.5 * (1.0 - (left / size(&change)?).powi(2)).max(0.0), &change));
                axes.push(axis);
            }
        }
        self.surrogate.correct_slopes(axes, slopes);
        Ok(())
    }

    /// The χ² of the change that a step to `point` makes to the surrogate.
    fn change_to(&self, point: &[f64]) -> Result<f64> {
        Ok(squared_norm(&minus(&self.surrogate.residuals(point)?, &self.surrogate.residuals(&self.point)?)))
    }

    /// Iterates until a step stays within the region where the surrogate holds. Returns whether it did.
    fn approach(&mut self, packets: u64, with_slopes: bool) -> Result<bool> {
        let (problem, mut radius) = (self.surrogate.problem, MAX_STEP);
        for _ in 0..if with_slopes { MAX_ROUNDS } else { 3 } {
            self.correct_offset(packets, 1)?;
            let is_first = !problem.uses_sei && self.surrogate.slopes.is_empty();
            if with_slopes {
                self.correct_slopes(packets)?;
            }
            let comparison = &self.surrogate.comparison;
            let before = comparison.transport_chi_squared(&self.point, packets)?;
            let allowance = 2.0 * self.surrogate.scale
                + 2.0 * comparison.chi_squared_scatter(before, self.noise / packets as f64);
            loop {
                let (point, _) = self.surrogate.minimum(&self.point, &self.surrogate.within(radius))?;
                let (change, length) = (self.change_to(&point)?, max_norm(&minus(&point, &self.point)));
                let is_near = match with_slopes {
                    true => {
                        self.surrogate.axes_to(&point) < 0.5 || change < SMALL_CHANGE * self.surrogate.scale
                    }
                    false => change < self.signal(packets),
                };
                if is_near && (length < 0.99 * radius || radius >= MAX_STEP) && !is_first {
                    self.point = point;
                    return Ok(true);
                }
                if comparison.transport_chi_squared(&point, packets)? < before + allowance {
                    (self.point, radius) = (point, (2.0 * radius).min(MAX_STEP));
                    break;
                }
                radius = 0.4 * length;
                if radius < MIN_AXIS {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

/// The best fit of the transport, downhill from `start`.
pub(super) fn descend<'a>(
    problem: &'a Problem,
    start: Vec<f64>,
    progress: &'a FitProgress,
) -> Result<Solution<'a>> {
    let [least, most] = budget(problem);
    let mut region = TrustRegion {
        surrogate: Surrogate::new(problem, start.clone())?,
        point: start,
        noise: 0.0,
        progress,
    };
    // The packets that bring the noise of these seeds down to `NOISE_VARIANCE_RATIO`.
    let wanted = |surrogate: &Surrogate, seeds: &[ModelFlux], packets: u64| {
        let wanted = packets as f64 * Noise::of(surrogate, seeds)?.variance_ratio / NOISE_VARIANCE_RATIO;
        Result::<u64>::Ok(
            (wanted.min(most as f64) as u64).next_multiple_of(MIN_PACKETS / 4).clamp(least, most),
        )
    };
    let for_slopes = |packets: u64| (packets / 4).max(least);
    progress.begin("descending from the best point".into());
    region.correct_offset(least, 2)?;
    let is_near = region.approach(least, !problem.uses_sei)?;
    let seeds = region.correct_offset(least, SEEDS)?;
    let mut packets = wanted(&region.surrogate, &seeds, least)?;
    // Without noise, the first approach has already had the best slopes.
    let has_converged =
        is_near && problem.atmospheres.is_some() || region.approach(for_slopes(packets), true)?;
    let mut round = 0;
    loop {
        let seeds = region.correct_offset(packets, SEEDS)?;
        let point = region.surrogate.reweighted_minimum(&region.point, MAX_STEP)?;
        let (change, enough) = (region.change_to(&point)?, wanted(&region.surrogate, &seeds, packets)?);
        // The model that is reported is the transport's, moved by this last step on the surrogate.
        let is_near =
            region.surrogate.axes_to(&point) < 1.0 || change < SMALL_CHANGE * region.surrogate.scale;
        let is_noisy = enough > 3 * packets;
        round += 1;
        if is_near && !is_noisy || round == FINAL_ROUNDS {
            let converged = has_converged && is_near;
            return Ok(Solution { surrogate: region.surrogate, point, seeds, packets, converged });
        }
        region.point = point;
        if is_noisy {
            packets = enough;
        }
        if !is_near {
            region.correct_slopes(for_slopes(packets))?;
        }
    }
}
