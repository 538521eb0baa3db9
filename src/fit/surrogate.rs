//! A fast and smooth approximation to the transport near one point, and the minimum of χ² on it.

use rmpfit::{MPConfig, MPError, MPFitter, MPPar, MPResult, MPSide};

use super::comparison::Comparison;
use super::problem::{ModelFlux, Problem};
use crate::error::{Error, Result};
use crate::numerics::algebra::{Matrix, combined, gram, inverse, max_norm, minus, plus, times, try_map};
use crate::numerics::parallel;

// `UNIFORM_PRECISION` is exact. The others change the path of a fit, and its result within the errors.

/// The step of a derivative, in the coordinates of the search.
const STEP: f64 = 1e-3;
/// With a low-fidelity model, the first-order correction is extrapolated to this many lengths of its axes.
const MAX_EXTRAPOLATION: f64 = 3.0;
/// A weak prior about the centre, in σ over the whole range. It fixes a parameter that has no effect.
const REGULARISATION: f64 = 0.3;
/// The most times that the pixels and their errors are renewed at a minimum.
const MAX_RENEWALS: usize = 8;
/// The inverse variance of a coordinate about which only its bounds are known.
const UNIFORM_PRECISION: f64 = 12.0;

/// F(x) = F_low(x) + offset + Σ a_k(x) slope_k: the low-fidelity model with its zeroth- and first-order correction.
///
/// a_k is the component of x − centre along axis k. Where SEI does not apply, F_low is 0.
#[derive(Clone)]
pub(super) struct Surrogate<'a> {
    pub problem: &'a Problem,
    pub comparison: Comparison<'a>,
    pub centre: Vec<f64>,
    /// The zeroth-order correction: the transport less the low-fidelity model, at the centre.
    pub offset: ModelFlux,
    /// The first-order correction: the change of the offset along each axis.
    pub slopes: Vec<ModelFlux>,
    axes: Matrix,
    duals: Matrix,
    /// The factor on the variances of the data.
    pub scale: f64,
    /// The flux stays as it is beyond these limits, as that of a saturated line does.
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
    let fractions = if room(-1.0) + room(1.0) < 0.7 { [-1.0, 1.0] } else { [-room(-1.0), room(1.0)] };
    let end = |fraction: f64| plus(point, fraction, axis).iter().map(|at| at.clamp(0.0, 1.0)).collect();
    (fractions.map(end), room(-1.0) + room(1.0) == 2.0)
}

/// The rows that find how far along each of some `axes` a step goes. They need not be at right angles.
fn duals(axes: &Matrix) -> Matrix {
    inverse(&gram(axes)).iter().map(|weights| combined(vec![0.0; axes[0].len()], weights, axes)).collect()
}

struct LeastSquares<'a> {
    surrogate: &'a Surrogate<'a>,
    limits: Vec<MPPar>,
    config: MPConfig,
    count: usize,
    failure: Option<Error>,
}

impl LeastSquares<'_> {
    fn keep<T>(&mut self, result: Result<T>) -> MPResult<T> {
        result.map_err(|error| {
            self.failure = Some(error);
            MPError::Eval
        })
    }
}

impl MPFitter for LeastSquares<'_> {
    fn eval(&mut self, point: &[f64], deviates: &mut [f64]) -> MPResult<()> {
        deviates.copy_from_slice(&self.keep(self.surrogate.regularised(point))?);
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
        let derivative = |index: usize| {
            let (mut moved, step) = (point.to_vec(), if point[index] + STEP > 1.0 { -STEP } else { STEP });
            moved[index] += step;
            Ok(minus(&surrogate.regularised(&moved)?, here).into_iter().map(|change| change / step).collect())
        };
        let found: Vec<Option<Result<Vec<f64>>>> =
            parallel::map_indices(columns.len(), |index| columns[index].is_some().then(|| derivative(index)));
        let filled = columns.iter_mut().zip(found).try_for_each(|(column, found)| {
            *column = found.transpose()?;
            Ok(())
        });
        self.keep(filled)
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
    /// The low-fidelity model without corrections.
    pub fn new(problem: &'a Problem, centre: Vec<f64>) -> Result<Self> {
        let offset = vec![0.0; problem.bands.iter().map(|band| band.bins.count).sum()];
        let plateaus = vec![[0.0, 1.0]; centre.len()];
        let (slopes, axes, duals) = Default::default();
        let comparison = Comparison::new(problem, &centre)?;
        Ok(Self { problem, comparison, plateaus, centre, offset, slopes, axes, duals, scale: 1.0 })
    }

    /// Matches the transport's `flux` at a new centre. The first-order correction stays.
    pub fn correct_offset(&mut self, centre: &[f64], flux: &[f64]) -> Result<()> {
        (self.centre, self.offset) = (centre.into(), minus(flux, &self.problem.low_fidelity(centre)?));
        Ok(())
    }

    /// Sets the changes of the offset over some `axes`, one for each parameter that the transport depends on.
    pub fn correct_slopes(&mut self, axes: Matrix, slopes: Vec<ModelFlux>) {
        (self.duals, self.axes, self.slopes) = (duals(&axes), axes, slopes);
    }

    /// The length of the step from the centre to a point, in the axes along which slopes were measured.
    pub fn axes_to(&self, point: &[f64]) -> f64 {
        max_norm(&times(&self.duals, &minus(point, &self.centre)))
    }

    pub fn flux(&self, point: &[f64]) -> Result<ModelFlux> {
        let point: &Vec<f64> =
            &point.iter().zip(&self.plateaus).map(|(at, [low, high])| at.clamp(*low, *high)).collect();
        let limit = if self.problem.uses_sei { MAX_EXTRAPOLATION } else { f64::INFINITY };
        let mut along = times(&self.duals, &minus(point, &self.centre));
        along.iter_mut().for_each(|along| *along = along.clamp(-limit, limit));
        Ok(combined(plus(&self.problem.low_fidelity(point)?, 1.0, &self.offset), &along, &self.slopes))
    }

    pub fn residuals(&self, point: &[f64]) -> Result<Vec<f64>> {
        self.comparison.residuals(point, &self.flux(point)?)
    }

    pub fn chi_squared(&self, point: &[f64]) -> Result<f64> {
        self.comparison.chi_squared(point, &self.flux(point)?)
    }

    fn regularised(&self, point: &[f64]) -> Result<Vec<f64>> {
        let penalties =
            minus(point, &self.centre).into_iter().map(|offset| REGULARISATION * self.scale.sqrt() * offset);
        Ok(self.residuals(point)?.into_iter().chain(penalties).collect())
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
            let count = self.regularised(&point)?.len();
            let config = MPConfig {
                ftol: 0.01 / count as f64,
                xtol: 1e-5,
                step_factor: 0.5,
                max_iter: 30,
                ..MPConfig::new()
            };
            let limits = limits.iter().map(limit).collect();
            let mut descent = LeastSquares { surrogate: self, limits, config, count, failure: None };
            if let Err(cause) = descent.mpfit(&mut point) {
                let internal = || Error::internal(format!("the optimiser failed: {cause}"));
                return Err(descent.failure.unwrap_or_else(internal));
            }
        }
        self.chi_squared(&point).map(|least| (point, least))
    }

    /// A [`minimum`](Self::minimum) with the pixels and the errors that belong to it, by iteratively reweighted least squares.
    pub fn reweighted_minimum(&mut self, start: &[f64], radius: f64) -> Result<Vec<f64>> {
        let mut point = start.to_vec();
        for _ in 0..MAX_RENEWALS {
            point = self.minimum(&point, &self.within(radius))?.0;
            if !self.comparison.renew(&point, &self.flux(&point)?)? {
                break;
            }
        }
        Ok(point)
    }

    /// The change of the residuals with each coordinate.
    ///
    /// It is taken over the whole axes, where it is the transport's. Over less, the discretisation
    /// error of the low-fidelity model would be mistaken for a constraint.
    pub fn jacobian(&self, point: &[f64]) -> Result<Matrix> {
        let indices = 0..point.len();
        let is_left =
            |index: &usize| self.axes.is_empty() || !self.problem.parameters[*index].needs_transport();
        let short =
            |index: usize| indices.clone().map(|other| if other == index { STEP } else { 0.0 }).collect();
        let axes: Matrix =
            self.axes.iter().cloned().chain(indices.clone().filter(is_left).map(short)).collect();
        let across = |axis: &Vec<f64>| {
            let [low, high] = ends_of(axis, point).0;
            Ok((minus(&high, &low), minus(&self.residuals(&high)?, &self.residuals(&low)?)))
        };
        let (steps, changes): (Matrix, Matrix) = try_map(&axes, across)?.into_iter().unzip();
        let duals = duals(&steps);
        let row = |index: usize| {
            let weights: Vec<f64> = duals.iter().map(|dual| dual[index]).collect();
            combined(vec![0.0; changes[0].len()], &weights, &changes)
        };
        Ok(indices.map(row).collect())
    }

    /// The covariance of the coordinates, from the scaled errors of the data and from the bounds.
    pub fn covariance(&self, jacobian: &Matrix) -> Matrix {
        let mut precision = gram(jacobian);
        for (index, row) in precision.iter_mut().enumerate() {
            row.iter_mut().for_each(|entry| *entry /= self.scale);
            row[index] += UNIFORM_PRECISION;
        }
        inverse(&precision)
    }
}
