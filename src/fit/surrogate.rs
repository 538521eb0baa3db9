//! A fast and smooth stand-in for the transport near one point, and the least χ² on it.

use rayon::prelude::*;
use rmpfit::{MPConfig, MPError, MPFitter, MPPar, MPResult, MPSide};

use super::algebra::{Matrix, combined, gram, inverse, longest, minus, plus, square, times};
use super::problem::{ModelFlux, Problem};
use crate::error::{Error, Result};

/// The step of a derivative, in the coordinates of the search.
const STEP: f64 = 1e-3;
/// Beside SEI, what the transport adds is followed this many times as far as it was measured.
const REACH: f64 = 3.0;
/// The pull of the centre, in σ over the whole range. It holds a key that has no effect in its place.
const TETHER: f64 = 0.3;
/// The inverse variance of a coordinate about which only its bounds are known.
const UNIFORM: f64 = 12.0;

#[derive(Clone)]
pub(super) struct Surrogate<'a> {
    pub problem: &'a Problem,
    pub centre: Vec<f64>,
    /// The transport less the guide, at the centre.
    pub offset: ModelFlux,
    /// The change of that along each axis.
    pub slopes: Vec<ModelFlux>,
    axes: Matrix,
    duals: Matrix,
    /// The factor on the variances of the data.
    pub scale: f64,
    /// The light stays as it is beyond these limits, as that of a saturated line does.
    pub plateaus: Limits,
}

/// The box that a search stays in. A coordinate whose ends agree is fixed.
pub(super) type Limits = Vec<[f64; 2]>;

/// The two ends of an axis through a point, and whether both are whole.
///
/// An end stops at the bounds, so that the axis keeps its direction. Only in a corner does it bend.
pub(super) fn ends_of(axis: &[f64], point: &[f64]) -> ([Vec<f64>; 2], bool) {
    let room = |side: f64| {
        let rooms = axis.iter().zip(point).filter(|(step, _)| step.abs() > 0.1 * STEP);
        rooms
            .map(|(step, at)| (if side * step > 0.0 { 1.0 - at } else { *at }) / step.abs())
            .fold(1.0, f64::min)
    };
    let shares = if room(-1.0) + room(1.0) < 0.7 { [-1.0, 1.0] } else { [-room(-1.0), room(1.0)] };
    let end = |share: f64| plus(point, share, axis).iter().map(|at| at.clamp(0.0, 1.0)).collect();
    (shares.map(end), room(-1.0) + room(1.0) == 2.0)
}

/// The rows that find how far along each of some `axes` a step goes. They need not be at right angles.
fn duals(axes: &Matrix) -> Matrix {
    inverse(&gram(axes)).iter().map(|weights| combined(vec![0.0; axes[0].len()], weights, axes)).collect()
}

struct Descent<'a> {
    surrogate: &'a Surrogate<'a>,
    limits: Vec<MPPar>,
    config: MPConfig,
    count: usize,
    failure: Option<Error>,
}

impl Descent<'_> {
    fn keep<T>(&mut self, result: Result<T>) -> MPResult<T> {
        result.map_err(|error| {
            self.failure = Some(error);
            MPError::Eval
        })
    }
}

impl MPFitter for Descent<'_> {
    fn eval(&mut self, point: &[f64], deviates: &mut [f64]) -> MPResult<()> {
        deviates.copy_from_slice(&self.keep(self.surrogate.tethered(point))?);
        Ok(())
    }

    fn jacobian(
        &mut self,
        point: &[f64],
        deviates: &mut [f64],
        columns: &mut [Option<Vec<f64>>],
    ) -> MPResult<()> {
        self.eval(point, deviates)?;
        let (surrogate, here) = (self.surrogate, &*deviates);
        let fill = |(index, column): (usize, &mut Option<Vec<f64>>)| {
            let Some(column) = column else { return Ok(()) };
            let (mut moved, step) = (point.to_vec(), if point[index] + STEP > 1.0 { -STEP } else { STEP });
            moved[index] += step;
            *column =
                minus(&surrogate.tethered(&moved)?, here).into_iter().map(|change| change / step).collect();
            Ok(())
        };
        let filled: Vec<Result<()>> = columns.par_iter_mut().enumerate().map(fill).collect();
        self.keep(filled.into_iter().collect())
    }

    fn number_of_points(&self) -> usize {
        self.count
    }

    fn config(&self) -> &MPConfig {
        &self.config
    }

    fn parameters(&self) -> &[MPPar] {
        &self.limits
    }
}

impl<'a> Surrogate<'a> {
    /// The guide alone.
    pub fn new(problem: &'a Problem, centre: Vec<f64>) -> Self {
        let offset = vec![0.0; problem.bands.iter().map(|band| band.bins.count).sum()];
        let plateaus = vec![[0.0, 1.0]; centre.len()];
        Self {
            problem,
            plateaus,
            centre,
            offset,
            slopes: Vec::new(),
            axes: Vec::new(),
            duals: Vec::new(),
            scale: 1.0,
        }
    }

    /// Makes it give the transport's `light` at a new centre. The slopes stay.
    pub fn anchor(&mut self, centre: &[f64], light: &[f64]) -> Result<()> {
        (self.centre, self.offset) = (centre.into(), minus(light, &self.problem.guide(centre)?));
        Ok(())
    }

    /// Sets the changes of the offset over some `axes`, one for each key that the transport depends on.
    pub fn tilt(&mut self, axes: Matrix, slopes: Vec<ModelFlux>) {
        (self.duals, self.axes, self.slopes) = (duals(&axes), axes, slopes);
    }

    /// The length of the step from the centre to a point, in the axes along which slopes were measured.
    pub fn axes_to(&self, point: &[f64]) -> f64 {
        longest(&times(&self.duals, &minus(point, &self.centre)))
    }

    pub fn light(&self, point: &[f64]) -> Result<ModelFlux> {
        let point: &Vec<f64> =
            &point.iter().zip(&self.plateaus).map(|(at, [low, high])| at.clamp(*low, *high)).collect();
        let reach = if self.problem.is_guided { REACH } else { f64::INFINITY };
        let along: Vec<f64> = times(&self.duals, &minus(point, &self.centre))
            .iter()
            .map(|along| along.clamp(-reach, reach))
            .collect();
        Ok(combined(plus(&self.problem.guide(point)?, 1.0, &self.offset), &along, &self.slopes))
    }

    pub fn residuals(&self, point: &[f64]) -> Result<Vec<f64>> {
        self.problem.residuals(point, &self.light(point)?)
    }

    pub fn chi_squared(&self, point: &[f64]) -> Result<f64> {
        Ok(square(&self.residuals(point)?))
    }

    fn tethered(&self, point: &[f64]) -> Result<Vec<f64>> {
        let pulls = minus(point, &self.centre).into_iter().map(|offset| TETHER * self.scale.sqrt() * offset);
        Ok(self.residuals(point)?.into_iter().chain(pulls).collect())
    }

    /// The box that reaches `radius` from the centre, within the bounds.
    pub fn within(&self, radius: f64) -> Limits {
        self.centre.iter().map(|at| [(at - radius).max(0.0), (at + radius).min(1.0)]).collect()
    }

    /// The point of least χ² downhill from `start`, by Levenberg and Marquardt's method, and that χ².
    pub fn minimum(&self, start: &[f64], limits: &Limits) -> Result<(Vec<f64>, f64)> {
        // The optimiser's first step is in proportion to the coordinates, so they start away from 0.
        let mut point: Vec<f64> =
            start.iter().zip(limits).map(|(at, [low, high])| at.max(1e-2).clamp(*low, *high)).collect();
        let limit = |&[limit_low, limit_up]: &[f64; 2]| {
            let free = limit_low < limit_up;
            MPPar {
                fixed: !free,
                limited_low: free,
                limited_up: free,
                limit_low,
                limit_up,
                side: MPSide::User,
                ..MPPar::new()
            }
        };
        if limits.iter().any(|[low, high]| low < high) {
            let count = self.tethered(&point)?.len();
            let config = MPConfig {
                ftol: 0.01 / count as f64,
                xtol: 1e-5,
                step_factor: 0.5,
                max_iter: 30,
                ..MPConfig::new()
            };
            let mut descent = Descent {
                surrogate: self,
                limits: limits.iter().map(limit).collect(),
                config,
                count,
                failure: None,
            };
            if let Err(cause) = descent.mpfit(&mut point) {
                return Err(descent
                    .failure
                    .unwrap_or_else(|| Error::internal(format!("the optimiser failed: {cause}"))));
            }
        }
        self.chi_squared(&point).map(|least| (point, least))
    }

    /// The change of the residuals with each coordinate.
    ///
    /// It is taken over the whole axes, where it is the transport's. Over less, the ripples that the
    /// guide has from its few rays would pass for information.
    pub fn jacobian(&self, point: &[f64]) -> Result<Matrix> {
        let keys = 0..point.len();
        let is_left = |key: &usize| self.axes.is_empty() || !self.problem.parameters[*key].needs_transport();
        let short = |key: usize| keys.clone().map(|other| if other == key { STEP } else { 0.0 }).collect();
        let axes: Matrix = self.axes.iter().cloned().chain(keys.clone().filter(is_left).map(short)).collect();
        let across = |axis: &Vec<f64>| {
            let [low, high] = ends_of(axis, point).0;
            Ok((minus(&high, &low), minus(&self.residuals(&high)?, &self.residuals(&low)?)))
        };
        let (steps, changes): (Matrix, Matrix) =
            axes.par_iter().map(across).collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
        let duals = duals(&steps);
        let row = |key: usize| {
            let weights: Vec<f64> = duals.iter().map(|dual| dual[key]).collect();
            combined(vec![0.0; changes[0].len()], &weights, &changes)
        };
        Ok(keys.map(row).collect())
    }

    /// The covariance of the coordinates, from the scaled errors of the data and from the bounds.
    pub fn covariance(&self, jacobian: &Matrix) -> Matrix {
        let mut precision = gram(jacobian);
        for (index, row) in precision.iter_mut().enumerate() {
            row.iter_mut().for_each(|entry| *entry /= self.scale);
            row[index] += UNIFORM;
        }
        inverse(&precision)
    }
}
