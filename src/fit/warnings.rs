//! The warnings of a fit. Its constants decide only when one is given, and change no result.

use super::band::MAX_BINS;
use super::descent::Solution;
use super::mixing::Mixing;
use super::parameter::Parameter;
use super::posterior::Posterior;
use super::uncertainty::{ResidualKind, Status, Uncertainty};
use crate::error::Result;
use crate::model::{RadialLaw, Symmetry};
use crate::tables::brief_number;
use crate::warning::{Advice, Audience, Warning, set};

/// The most that the transport's noise may add to a variance, over what the data give.
const MAX_NOISE_RATIO: f64 = 1.0;
/// The least fraction of its terminal velocity at which a β law may be cut off, unless that was asked for.
const MIN_FINAL_SPEED: f64 = 0.97;
/// If the model varies by less than this fraction, it has no lines to speak of.
const MIN_CONTRAST: f64 = 1e-4;
const MAX_R_HAT: f64 = 1.05;
/// With this many independent samples, their mean is known to 0.1σ.
const MIN_EFFECTIVE_SAMPLES: f64 = 100.0;

fn advising(finding: impl Into<String>, advice: &str) -> Warning {
    Warning::Diagnosed(finding.into(), vec![Advice::Words(advice.into())])
}

fn stating(finding: impl Into<String>) -> Warning {
    Warning::Diagnosed(finding.into(), Vec::new())
}

fn of_status(parameter: &Parameter, status: Status) -> Option<Warning> {
    let bound = |side: usize| {
        format!("{} {}", brief_number(parameter.bounds[side]), parameter.unit).trim_end().to_string()
    };
    let (key, sides) = (&parameter.key, ["lower", "upper"]);
    Some(match status {
        Status::Measured => return None,
        Status::AtBound(side) => advising(
            format!("{key} is at its {} bound, {}", sides[side], bound(side)),
            "the best fit may lie beyond it",
        ),
        Status::Limit(side) => stating(format!(
            "{key} is unconstrained towards its {} bound: the data allow {} at 2σ, so the value is only {} limit",
            sides[side],
            bound(side),
            ["an upper", "a lower"][side]
        )),
        Status::Unconstrained => stating(format!(
            "{key} is unconstrained: the data allow both {} and {} at 2σ",
            bound(0),
            bound(1)
        )),
    })
}

fn of_posterior(parameters: &[Parameter], posterior: &Posterior) -> Option<Warning> {
    let poor = parameters.iter().zip(&posterior.mixing).filter(|(_, mixing)| {
        !(mixing.r_hat <= MAX_R_HAT && mixing.effective_samples >= MIN_EFFECTIVE_SAMPLES)
    });
    let badness = |it: &Mixing| (it.r_hat.max(MAX_R_HAT), -it.effective_samples);
    let (parameter, mixing) = poor.reduce(|a, b| if badness(b.1) > badness(a.1) { b } else { a })?;
    let cause = match mixing.r_hat.is_nan() {
        true => "their chains are too short to be tested".into(),
        false => format!(
            "{} has R̂ = {:.2} and {:.0} effective samples, and needs at most {MAX_R_HAT} and at least \
             {MIN_EFFECTIVE_SAMPLES}",
            parameter.key, mixing.r_hat, mixing.effective_samples
        ),
    };
    let finding = format!("the samples do not represent the posterior yet: {cause}");
    Some(Warning::Diagnosed(finding, vec![Advice::Raise("fit.samples")]))
}

impl Solution<'_> {
    fn of_residuals(&self, uncertainty: &Uncertainty) -> Option<Warning> {
        let widening = self.surrogate.scale.sqrt();
        Some(match uncertainty.residuals {
            ResidualKind::White => return None,
            ResidualKind::Correlated => stating(format!(
                "the residuals of neighbouring pixels are correlated, as in a resampled spectrum, or where the model misses \
                 broad features; the errors of the keys are widened up to {widening:.1} times for that"
            )),
            ResidualKind::Misfit => stating(format!(
                "the model does not fit: χ² is {:.0} for {} degrees of freedom; the errors of the keys are widened \
                 {widening:.1} times for the size and the correlation of the residuals, but cannot cover a wrong model",
                uncertainty.chi_squared,
                self.surrogate.comparison.freedom()
            )),
            ResidualKind::WithoutErrors => stating(
                "the spectrum has no errors, so they are taken from the residuals, and χ² cannot test the model",
            ),
        })
    }

    /// Where the search, the packets or the bins did not suffice.
    fn of_numerics(&self, uncertainty: &Uncertainty) -> Result<Vec<Warning>> {
        let mut warnings = Vec::new();
        if !self.converged {
            let finding = "the fit had not settled when its steps ran out";
            warnings.push(advising(finding, "start it again from these values"));
        }
        if uncertainty.noise.variance_ratio > MAX_NOISE_RATIO {
            let packets = self.packets * self.seeds.len() as u64;
            let mut advice = vec![Advice::Raise("run.packets")];
            if self.surrogate.problem.base.settings.physics.populations.are_iterated() {
                advice.extend([Advice::Words(", or lower ".into()), Advice::Key("physics.tolerance")]);
            }
            let finding = format!(
                "the noise of the model's {packets} packets outweighs that of the data in the errors"
            );
            warnings.push(Warning::Diagnosed(finding, advice));
        }
        if self.is_unresolved()? {
            let finding =
                format!("the model's limit of {MAX_BINS} bins in a window leaves its lines unresolved");
            warnings.push(advising(finding, "fit narrower ranges around the lines"));
        }
        Ok(warnings)
    }

    /// Where the model is probably not the one that was meant.
    fn of_model(&self) -> Result<Vec<Warning>> {
        let (problem, mut warnings) = (self.surrogate.problem, Vec::new());
        let base = &problem.base;
        if base.grid.wind.symmetry() != Symmetry::Spherical && base.settings.observers.is_empty() {
            let finding = "the wind is not spherical, and its mean over all directions is fitted";
            warnings.push(advising(finding, "add an observer"));
        }
        if base.model.star().starlight()?.is_some() && base.settings.photosphere.is_none() {
            warnings.push(advising(
                "the model is divided by star.spectrum, and so lacks any lines that this has",
                "to fit with them, give the file as photosphere.spectrum instead",
            ));
        }
        let wind = problem.variation(&self.point)?.model.wind()?;
        if let Some(RadialLaw::Beta { terminal, .. }) = wind.radial_law()
            && problem.atmospheres.is_none()
            && wind.max_speed() / terminal < MIN_FINAL_SPEED
            && base.document()?["model"].get("outer_radius").is_none()
            && problem.parameters.iter().any(|own| own.sets("terminal_velocity"))
        {
            let finding = format!(
                "the wind ends at {:.0}% of its terminal velocity, which a fit to a real star makes up for with too \
                 high a value",
                100.0 * (wind.max_speed() / terminal)
            );
            warnings.push(Warning::Diagnosed(finding, vec![set("model.outer_radius", "100 Rstar")]));
        }
        let flux = &self.seeds[0];
        if flux.iter().all(|value| (value / flux[0] - 1.0).abs() < MIN_CONTRAST) {
            warnings.push(advising(
                "the model has no lines at these wavelengths",
                "check the composition, the lines and the unit of the wavelengths",
            ));
        }
        Ok(warnings)
    }

    pub fn warnings(&self, uncertainty: &Uncertainty, posterior: Option<&Posterior>) -> Result<Vec<Warning>> {
        let problem = self.surrogate.problem;
        let mut observed = problem.selection.observed.clone();
        observed.pixels = problem.selection.windows.iter().flat_map(|window| window.pixels.clone()).collect();
        let mut warnings: Vec<Warning> = observed.warnings().into_iter().map(Warning::from).collect();
        warnings.extend(self.of_residuals(uncertainty));
        warnings.extend(self.of_numerics(uncertainty)?);
        warnings.extend(self.of_model()?);
        let statuses = problem.parameters.iter().zip(&uncertainty.statuses);
        warnings.extend(statuses.filter_map(|(own, status)| of_status(own, *status)));
        warnings.extend(posterior.and_then(|posterior| of_posterior(&problem.parameters, posterior)));
        // Each window has a run of its own, and they share most of their warnings.
        for warning in problem.transport((&self.surrogate.centre, self.packets, 0))?.1 {
            let warning = warning.for_seeds(self.seeds.len() as u64);
            let text = warning.render(Audience::Command);
            if warnings.iter().all(|known| known.render(Audience::Command) != text) {
                warnings.push(warning);
            }
        }
        warnings.extend(problem.atmospheres.iter().flat_map(|models| models.warnings()));
        warnings.extend(problem.cache.warning().map(Warning::from));
        Ok(warnings)
    }
}
