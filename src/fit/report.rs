//! Turns a solution into the tables of a fit.

use super::band::MAX_BINS;
use super::comparison::ComparedPixel;
use super::descent::Solution;
use super::outcome::{Fit, Summary};
use super::parameter::Parameter;
use super::posterior::Posterior;
use super::problem::Problem;
use super::uncertainty::Uncertainty;
use crate::error::Result;
use crate::model::Wind;
use crate::numerics::algebra::{dot, minus, times};
use crate::run::ion_name;
use crate::tables::Table;
use crate::transport::{Bins, Spacing};
use crate::units::constants::{SOLAR_MASS, YEAR};
use crate::warning::Audience;

/// The mass that flows out through a sphere, averaged over the radii of the wind, in M☉/yr.
fn mass_loss_rate(wind: &Wind) -> f64 {
    let momentum = |cell: usize| {
        let centre = wind.centre(cell);
        wind.volumes()[cell] * wind.density(cell) * wind.velocity(centre).dot(centre.normalize())
    };
    let cells = (0..wind.cells()).filter(|cell| wind.volumes()[*cell] > 0.0);
    cells.map(momentum).sum::<f64>() / (wind.outer_radius() - wind.star_radius()) * YEAR / SOLAR_MASS
}

/// A unit of the run file, as tables spell it.
fn for_astropy(unit: &str) -> &str {
    match unit {
        "Msun/yr" => "solMass / yr",
        "Rsun" => "solRad",
        "Lsun" => "solLum",
        "A" => "Angstrom",
        "Rstar" => "",
        other => other,
    }
}

impl Solution<'_> {
    fn parameters(&self, uncertainty: &Uncertainty, posterior: Option<&Posterior>) -> Table {
        let all = &self.surrogate.problem.parameters;
        let column = |of: &dyn Fn(usize, &Parameter) -> f64| {
            all.iter().enumerate().map(|(index, own)| of(index, own)).collect()
        };
        let table = Table::new("fit")
            .text("parameter", all.iter().map(|own| &own.key).collect())
            .float("value", "", column(&|index, own| own.value(self.point[index])))
            .float(
                "error",
                "",
                column(&|index, own| own.slope(self.point[index]) * uncertainty.errors[index]),
            )
            .text("unit", all.iter().map(|own| &own.unit).collect())
            .text("status", uncertainty.statuses.iter().map(|status| status.name()).collect())
            .float("min", "", column(&|_, own| own.bounds[0]))
            .float("max", "", column(&|_, own| own.bounds[1]))
            .flag("logarithmic", all.iter().map(Parameter::is_logarithmic).collect());
        let of_physics = |index: usize, own: &Parameter| {
            own.slope(self.point[index]) * uncertainty.of_physics([index; 2]).sqrt()
        };
        let table = match self.surrogate.problem.atmospheres {
            Some(_) => table.float("systematic_error", "", column(&of_physics)),
            None => table,
        };
        let Some(Posterior { mixing, .. }) = posterior else { return table };
        table.float("r_hat", "", column(&|index, _| mixing[index].r_hat)).float(
            "effective_samples",
            "",
            column(&|index, _| mixing[index].effective_samples),
        )
    }

    /// Flux-calibrated data are divided by the continuum. Normalised data stay, and it goes into the model.
    fn spectrum(&self, uncertainty: &Uncertainty) -> Result<Table> {
        let (problem, comparison) = (self.surrogate.problem, &self.surrogate.comparison);
        let rows = comparison.pixels(&self.point, &self.surrogate.flux(&self.point)?)?;
        let (observed, redshift) = (&problem.selection.observed, problem.instrument(&self.point)?.redshift);
        let column = |of: &dyn Fn(&ComparedPixel, f64) -> f64| {
            let divisor = |pixel: &ComparedPixel| if observed.is_normalised { 1.0 } else { pixel.continuum };
            rows.iter().map(|pixel| of(pixel, divisor(pixel))).collect::<Vec<f64>>()
        };
        let factor =
            if observed.has_errors() { 1.0 } else { (uncertainty.chi_squared / comparison.freedom()).sqrt() };
        Ok(Table::new("fit_spectrum")
            .float("wavelength", "Angstrom", column(&|pixel, _| pixel.wavelength / redshift))
            .float("observed", "", column(&|pixel, divisor| pixel.flux / divisor))
            .float("observed_error", "", column(&|pixel, divisor| factor * pixel.error / divisor.abs()))
            .float("model", "", column(&|pixel, divisor| pixel.model * pixel.continuum / divisor))
            .float("continuum", &observed.unit, column(&|pixel, _| pixel.continuum))
            .count("window", rows.iter().map(|pixel| pixel.window as u64).collect()))
    }

    fn correlations(&self, uncertainty: &Uncertainty) -> Table {
        let covariance = |i: usize, j: usize| uncertainty.covariance[i][j] + uncertainty.of_physics([i, j]);
        let all = &self.surrogate.problem.parameters;
        let table =
            Table::new("fit_correlations").text("parameter", all.iter().map(|own| &own.key).collect());
        all.iter().enumerate().fold(table, |table, (i, own)| {
            let correlation = |j: usize| covariance(i, j) / (covariance(i, i) * covariance(j, j)).sqrt();
            table.float(&own.key, "", (0..all.len()).map(correlation).collect())
        })
    }

    /// Ṁ times the mean fraction of each ion that follows a law.
    fn ions(&self, uncertainty: &Uncertainty) -> Result<Option<Table>> {
        let problem = self.surrogate.problem;
        if problem.base.settings.ions.is_empty() {
            return Ok(None);
        }
        let logarithms = |point: &[f64]| -> Result<Vec<f64>> {
            let variation = problem.variation(point)?;
            let rate = mass_loss_rate(&*variation.model.wind()?).abs();
            Ok(variation.settings.ions.values().map(|law| (rate * law.mean()).max(1e-300).ln()).collect())
        };
        let (own, covariance) = (logarithms(&self.point)?, &uncertainty.covariance);
        let mut gradients = vec![Vec::new(); own.len()];
        for index in 0..self.point.len() {
            let (mut moved, step) = (self.point.clone(), if self.point[index] > 0.5 { -1e-4 } else { 1e-4 });
            moved[index] += step;
            for ((gradient, there), here) in gradients.iter_mut().zip(logarithms(&moved)?).zip(&own) {
                gradient.push((there - here) / step);
            }
        }
        let errors = gradients
            .iter()
            .zip(&own)
            .map(|(gradient, own)| own.exp() * dot(gradient, &times(covariance, gradient)).sqrt());
        let laws = problem.variation(&self.point)?.settings.ions;
        let table = Table::new("fit_ions")
            .text("ion", laws.keys().map(|key| ion_name(key).unwrap_or_default().join(" ")).collect())
            .float("mean_share", "", laws.values().map(|law| law.mean()).collect())
            .float("mdot_q", "solMass / yr", own.iter().map(|own| own.exp()).collect())
            .float("mdot_q_error", "solMass / yr", errors.collect());
        Ok(Some(table))
    }

    pub fn report(&self, uncertainty: &Uncertainty, posterior: Option<&Posterior>) -> Result<Fit> {
        let (problem, spectrum) = (self.surrogate.problem, self.spectrum(uncertainty)?);
        let samples = posterior.map(|Posterior { points, .. }| {
            problem.parameters.iter().enumerate().fold(Table::new("fit_samples"), |table, (index, own)| {
                let values = points.iter().map(|point| own.value(point[index])).collect();
                table.float(&own.key, for_astropy(&own.unit), values)
            })
        });
        let differences = minus(&spectrum.floats("observed")?, &spectrum.floats("model")?);
        let (observed, freedom) = (&problem.selection.observed, self.surrogate.comparison.freedom());
        let diagnostics = self.warnings(uncertainty, posterior)?;
        let summary = Summary {
            observed: observed.name.clone(),
            chi_squared: if observed.has_errors() { uncertainty.chi_squared } else { freedom },
            degrees_of_freedom: freedom as u64,
            rms: (dot(&differences, &differences) / differences.len() as f64).sqrt(),
            packets: if problem.atmospheres.is_some() { 0 } else { self.packets * self.seeds.len() as u64 },
            warnings: diagnostics.iter().map(|warning| warning.render(Audience::Command)).collect(),
            diagnostics,
            ..Summary::default()
        };
        let best = problem.variation(&self.point)?.built(Some(&problem.base))?;
        let best = if problem.atmospheres.is_some() { best } else { best.exactly(summary.packets) };
        let (first, last) = (&problem.bands[0].bins, &problem.bands[problem.bands.len() - 1].bins);
        let bins = problem.bands.iter().map(|band| band.steps()[1]).fold(0.0, f64::max).recip()
            * (last.max / first.min).ln();
        let bins = Bins::new(first.min, last.max, bins.round().min(MAX_BINS) as usize, Spacing::Log);
        let best = Problem::with_bins(&best, &bins);
        let tables = [self.parameters(uncertainty, posterior), spectrum, self.correlations(uncertainty)];
        Fit::new(tables.into_iter().chain(samples).chain(self.ions(uncertainty)?).collect(), summary, best)
    }
}
