//! Compares a model with the data: the pixels that count, their errors, the continuum and the residuals.

use super::problem::Problem;
use crate::error::Result;
use crate::numerics::algebra::squared_norm;

/// The rounds in which errors from the model and the continuum are fitted to each other. Each gains a factor of
/// about the number of pixels, so this does not change the result.
const CONTINUUM_ROUNDS: usize = 2;
/// Errors that change by less than this fraction have settled. It changes the result within its errors.
const ERROR_TOLERANCE: f64 = 0.01;

/// One fitted pixel.
pub(super) struct ComparedPixel {
    /// The index of its window.
    pub window: usize,
    /// In the frame of the file.
    pub wavelength: f64,
    pub flux: f64,
    pub error: f64,
    /// The model as observed, and the continuum that it is multiplied by.
    pub model: f64,
    pub continuum: f64,
}

impl ComparedPixel {
    /// Data less model, over the error.
    pub fn residual(&self) -> f64 {
        (self.flux - self.model * self.continuum) / self.error
    }
}

/// The pixels and their errors, as they are at one point of a fit.
///
/// Masks and ranges depend on the radial velocity, and the errors of counts on the model. Both are held while χ² is
/// minimised, and then renewed. Otherwise a fit could lower χ² by dropping pixels, or by raising their errors.
#[derive(Clone)]
pub(super) struct Comparison<'a> {
    problem: &'a Problem,
    /// For each pixel of each window. They are infinite for a pixel that is left out.
    errors: Vec<Vec<f64>>,
}

impl<'a> Comparison<'a> {
    /// Before there is a model. Counted pixels are taken to expect one count more than they have, so none is exact.
    pub fn new(problem: &'a Problem, point: &[f64]) -> Result<Self> {
        let (selection, redshift) = (&problem.selection, problem.instrument(point)?.redshift);
        let mut errors = Vec::new();
        for window in &selection.windows {
            let own = window.pixels.iter().zip(&window.laws).map(|(pixel, law)| {
                let error = law.error(pixel.flux, pixel.flux + law.count);
                if error > 0.0 && selection.holds(window, pixel, redshift) { error } else { f64::INFINITY }
            });
            errors.push(own.collect());
        }
        Ok(Self { problem, errors })
    }

    /// Takes the pixels of a new point, and the errors of counts from the model's `flux` there. Returns whether
    /// that changed anything. It stays as it is if too few pixels would be left.
    pub fn renew(&mut self, point: &[f64], flux: &[f64]) -> Result<bool> {
        let (problem, mut new) = (self.problem, Self::new(self.problem, point)?);
        if new.freedom() < 1.0 {
            return Ok(false);
        }
        for (index, model) in problem.observe(point, flux)?.iter().enumerate() {
            let (window, errors) = (&problem.selection.windows[index], &mut new.errors[index]);
            for _ in 0..CONTINUUM_ROUNDS {
                let continuum = problem.bands[index].continuum(model, &window.pixels, errors);
                for (at, error) in errors.iter_mut().enumerate().filter(|pair| pair.1.is_finite()) {
                    *error = window.laws[at].error(window.pixels[at].flux, model[at] * continuum[at]);
                }
            }
        }
        let differs = |(old, new): (&f64, &f64)| (old / new - 1.0).abs() > ERROR_TOLERANCE;
        let has_changed = self.errors.iter().flatten().zip(new.errors.iter().flatten()).any(differs);
        *self = new;
        Ok(has_changed)
    }

    fn counts(&self) -> impl Iterator<Item = usize> {
        self.errors.iter().map(|errors| errors.iter().filter(|error| error.is_finite()).count())
    }

    pub fn pixel_count(&self) -> usize {
        self.counts().sum()
    }

    /// The degrees of freedom.
    pub fn freedom(&self) -> f64 {
        let windows = self.counts().filter(|count| *count > 0).count();
        self.pixel_count() as f64 - (self.problem.parameters.len() + self.problem.terms * windows) as f64
    }

    /// The fitted pixels, for the `models` of all the pixels of each window.
    fn beside(&self, models: &[Vec<f64>]) -> Vec<ComparedPixel> {
        let mut rows = Vec::new();
        for (window, (model, errors)) in models.iter().zip(&self.errors).enumerate() {
            let pixels = &self.problem.selection.windows[window].pixels;
            let continuum = self.problem.bands[window].continuum(model, pixels, errors);
            for (at, pixel) in pixels.iter().enumerate().filter(|pair| errors[pair.0].is_finite()) {
                let (wavelength, flux, error) = (pixel.wavelength, pixel.flux, errors[at]);
                rows.push(ComparedPixel {
                    window,
                    wavelength,
                    flux,
                    error,
                    model: model[at],
                    continuum: continuum[at],
                });
            }
        }
        rows
    }

    pub fn pixels(&self, point: &[f64], flux: &[f64]) -> Result<Vec<ComparedPixel>> {
        Ok(self.beside(&self.problem.observe(point, flux)?))
    }

    pub fn residuals(&self, point: &[f64], flux: &[f64]) -> Result<Vec<f64>> {
        Ok(self.pixels(point, flux)?.iter().map(ComparedPixel::residual).collect())
    }

    pub fn chi_squared(&self, point: &[f64], flux: &[f64]) -> Result<f64> {
        Ok(squared_norm(&self.residuals(point, flux)?))
    }

    pub fn transport_chi_squared(&self, point: &[f64], packets: u64) -> Result<f64> {
        self.chi_squared(point, &self.problem.transport((point, packets, 0))?.0)
    }

    /// χ² of a model, less that of the continuum alone. Unlike χ², it can rank points whose pixels differ.
    pub fn excess(&self, point: &[f64], flux: &[f64]) -> Result<f64> {
        let flat: Vec<Vec<f64>> = self.errors.iter().map(|errors| vec![1.0; errors.len()]).collect();
        let of_continuum: f64 = self.beside(&flat).iter().map(|pixel| pixel.residual().powi(2)).sum();
        Ok(self.chi_squared(point, flux)? - of_continuum)
    }

    /// The scatter of the difference between two χ² near `chi_squared`, from runs whose noise has the χ² `noise`.
    pub fn chi_squared_scatter(&self, chi_squared: f64, noise: f64) -> f64 {
        (8.0 * noise * chi_squared / self.freedom()).sqrt()
    }
}
