//! Turns a solution into the tables and warnings of a fit.

use super::algebra::{Matrix, dot, minus, squared_norm, times};
use super::descent::Solution;
use super::outcome::{Fit, Summary};
use super::parameter::Parameter;
use super::problem::Problem;
use super::uncertainty::{Status, Uncertainty};
use crate::error::Result;
use crate::model::{RadialLaw, Symmetry, Wind};
use crate::observed::ObservedPixel;

use crate::run::{Audience, ion_name};
use crate::tables::{Table, brief_number};
use crate::transport::{Bins, Spacing};
use crate::units::constants::{SOLAR_MASS, YEAR};

// These set warnings and the run file of the best model. They do not change the fitted values.

/// The transport's noise gets a warning if its variance over that from the data exceeds this.
const MAX_NOISE_RATIO: f64 = 1.0;
/// A β law that is cut off below this fraction of its terminal velocity gets a warning, unless that was asked for.
const MIN_FINAL_SPEED: f64 = 0.97;
/// The most bins in the run file of the best model, whose one window spans all the pixels.
const MAX_BINS: usize = 20_000;
/// If the model varies by less than this fraction, it has no lines to speak of.
const MIN_CONTRAST: f64 = 1e-4;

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

fn status_warning(parameter: &Parameter, status: Status) -> Option<String> {
    let bound = |side: usize| {
        format!("{} {}", brief_number(parameter.bounds[side]), parameter.unit).trim_end().to_string()
    };
    let (key, sides) = (&parameter.key, ["lower", "upper"]);
    Some(match status {
        Status::Measured => return None,
        Status::AtBound(side) => {
            format!("{key} is at its {} bound, {}; the best fit may lie beyond it", sides[side], bound(side))
        }
        Status::Limit(side) => format!(
            "{key} is unconstrained towards its {} bound: the data allow {} at 2σ, so the value is only {} limit",
            sides[side],
            bound(side),
            ["an upper", "a lower"][side]
        ),
        Status::Unconstrained => {
            format!("{key} is unconstrained: the data allow both {} and {} at 2σ", bound(0), bound(1))
        }
    })
}

impl Solution<'_> {
    fn parameters(&self, uncertainty: &Uncertainty) -> Table {
        let all = &self.surrogate.problem.parameters;
        let column = |of: &dyn Fn(usize, &Parameter) -> f64| {
            all.iter().enumerate().map(|(index, own)| of(index, own)).collect()
        };
        Table::new("fit")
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
            .flag("logarithmic", all.iter().map(Parameter::is_logarithmic).collect())
    }

    /// Flux-calibrated data are divided by the continuum. Normalised data stay, and it goes into the model.
    fn spectrum(&self) -> Result<Table> {
        let problem = self.surrogate.problem;
        let rows = problem.observe(&self.point, &self.surrogate.flux(&self.point)?)?;
        let redshift = problem.instrument(&self.point)?.redshift;
        let column = |of: &dyn Fn(&ObservedPixel, [f64; 2], f64) -> f64| {
            let divisor = |continuum: f64| if problem.observed.is_normalised { 1.0 } else { continuum };
            rows.iter().map(|&(pixel, fitted)| of(pixel, fitted, divisor(fitted[1]))).collect::<Vec<f64>>()
        };
        let bands =
            problem.bands.iter().zip(0..).flat_map(|(band, index)| band.pixels.iter().map(move |_| index));
        let residuals =
            column(&|pixel, [model, continuum], _| (pixel.flux - model * continuum) / pixel.error);
        let factor = if problem.observed.has_errors() {
            1.0
        } else {
            (squared_norm(&residuals) / problem.freedom()).sqrt()
        };
        Ok(Table::new("fit_spectrum")
            .float("wavelength", "Angstrom", column(&|pixel, _, _| pixel.wavelength / redshift))
            .float("observed", "", column(&|pixel, _, divisor| pixel.flux / divisor))
            .float("observed_error", "", column(&|pixel, _, divisor| factor * pixel.error / divisor.abs()))
            .float("model", "", column(&|_, [model, continuum], divisor| model * continuum / divisor))
            .float("continuum", &problem.observed.unit, column(&|_, [_, continuum], _| continuum))
            .count("window", bands.collect()))
    }

    fn correlations(&self, covariance: &Matrix) -> Table {
        let all = &self.surrogate.problem.parameters;
        let table =
            Table::new("fit_correlations").text("parameter", all.iter().map(|own| &own.key).collect());
        all.iter().enumerate().fold(table, |table, (i, own)| {
            let correlation = |j: usize| covariance[i][j] / (covariance[i][i] * covariance[j][j]).sqrt();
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

    fn warnings(&self, uncertainty: &Uncertainty) -> Result<Vec<String>> {
        let (problem, widening) = (self.surrogate.problem, self.surrogate.scale.sqrt());
        let mut observed = problem.observed.clone();
        observed.pixels = problem.bands.iter().flat_map(|band| band.pixels.clone()).collect();
        let mut warnings = observed.warnings();
        let mut warn = |text: &str| warnings.push(text.into());
        let settings = &problem.base.settings;
        if uncertainty.is_misfit {
            let (chi_squared, freedom) = (uncertainty.chi_squared, problem.freedom());
            warn(&format!(
                "the model does not fit: χ² is {chi_squared:.0} for {freedom} degrees of freedom; the errors of the keys are \
                 widened {widening:.1} times for the size and the correlation of the residuals, but cannot cover a wrong model"
            ));
        }
        if !problem.observed.has_errors() {
            warn(
                "the spectrum has no errors, so they are taken from the residuals, and χ² cannot test the model",
            );
        }
        if !self.converged {
            warn("the fit had not settled when its steps ran out; start it again from these values");
        }
        if uncertainty.noise.variance_ratio > MAX_NOISE_RATIO {
            warn(&format!(
                "the noise of the model's {} packets outweighs that of the data in the errors; raise run.packets{}",
                self.packets * self.seeds.len() as u64,
                if settings.physics.populations.are_iterated() { ", or lower physics.tolerance" } else { "" }
            ));
        }
        if problem.base.grid.wind.symmetry() != Symmetry::Spherical && settings.observers.is_empty() {
            warn("the wind is not spherical, and its mean over all directions is fitted; add an observer");
        }
        if problem.base.model.star().starlight()?.is_some() && settings.photosphere.is_none() {
            warn(
                "the model is divided by star.spectrum, and so lacks any lines that this has; to fit with them, give the \
                 file as photosphere.spectrum instead",
            );
        }
        let wind = problem.variation(&self.point)?.model.wind()?;
        if let Some(RadialLaw::Beta { terminal, .. }) = wind.law()
            && wind.max_speed() / terminal < MIN_FINAL_SPEED
            && problem.base.document()?["model"].get("outer_radius").is_none()
            && problem.parameters.iter().any(|own| own.sets("terminal_velocity"))
        {
            warn(&format!(
                "the wind ends at {:.0}% of its terminal velocity, which a fit to a real star makes up for with \
                 too high a value; set model.outer_radius to 100 Rstar",
                100.0 * (wind.max_speed() / terminal)
            ));
        }
        let flux = &self.seeds[0];
        if flux.iter().all(|value| (value / flux[0] - 1.0).abs() < MIN_CONTRAST) {
            warn(
                "the model has no lines at these wavelengths; check the composition, the lines and the unit of the wavelengths",
            );
        }
        let statuses = problem.parameters.iter().zip(&uncertainty.statuses);
        warnings.extend(statuses.filter_map(|(own, status)| status_warning(own, *status)));
        for warning in problem.transport((&self.surrogate.centre, self.packets, 0))?.1 {
            for line in warning.for_seeds(self.seeds.len() as u64).render(Audience::Command).lines() {
                if !warnings.iter().any(|known| known == line) {
                    warnings.push(line.into());
                }
            }
        }
        warnings.extend(problem.cache.warning());
        Ok(warnings)
    }

    pub fn report(&self, uncertainty: &Uncertainty, samples: Option<Matrix>) -> Result<Fit> {
        let (problem, spectrum) = (self.surrogate.problem, self.spectrum()?);
        let samples = samples.map(|points| {
            problem.parameters.iter().enumerate().fold(Table::new("fit_samples"), |table, (index, own)| {
                let values = points.iter().map(|point| own.value(point[index])).collect();
                table.float(&own.key, for_astropy(&own.unit), values)
            })
        });
        let differences = minus(&spectrum.floats("observed")?, &spectrum.floats("model")?);
        let summary = Summary {
            observed: problem.observed.name.clone(),
            chi_squared: if problem.observed.has_errors() {
                uncertainty.chi_squared
            } else {
                problem.freedom()
            },
            degrees_of_freedom: problem.freedom() as u64,
            rms: (dot(&differences, &differences) / differences.len() as f64).sqrt(),
            packets: self.packets * self.seeds.len() as u64,
            warnings: self.warnings(uncertainty)?,
            ..Summary::default()
        };
        let best = problem.base.with_variation(problem.variation(&self.point)?)?.exactly(summary.packets);
        let (first, last) = (&problem.bands[0].bins, &problem.bands[problem.bands.len() - 1].bins);
        let bins = problem.bands.iter().map(|band| band.steps()[1]).fold(0.0, f64::max).recip()
            * (last.max / first.min).ln();
        let bins = Bins::new(first.min, last.max, (bins.round() as usize).min(MAX_BINS), Spacing::Log);
        let best = Problem::with_bins(&best, &bins);
        let tables = [self.parameters(uncertainty), spectrum, self.correlations(&uncertainty.covariance)];
        Fit::new(tables.into_iter().chain(samples).chain(self.ions(uncertainty)?).collect(), summary, best)
    }
}
