//! The errors and masks of a spectrum. Each that a file holds is used, or is named in a warning.

use super::arrays::{NamedArray, SpectrumArrays};
use super::names::{Owner, QualityKind, is_exposure, letters, quality_names};
use crate::error::{Error, Result};
use crate::units::{convert, is_unit};

/// An array named `mask` that flags more than this fraction of the pixels may mark the good ones, and is
/// not used. It changes the result.
const MOST_MASKED: f64 = 0.5;
/// The most warnings of unused errors, and of unused masks.
const MAX_NOTES: usize = 10;

/// The values of an array that must have one for each of `count` fluxes, not all of them undefined.
fn beside_fluxes(
    array: &NamedArray,
    count: usize,
    decode: &dyn Fn() -> Result<Vec<f64>>,
) -> Result<Vec<f64>> {
    ensure!(
        array.count == count,
        "it is not one column or image with a number for each of the {count} fluxes"
    );
    let values = decode()?;
    ensure!(values.iter().any(|value| !value.is_nan()), "it holds no numbers");
    Ok(values)
}

/// The factor that brings an error, which goes with this `power` of the flux, to the flux's `unit`.
fn unit_factor(error: &NamedArray, power: i32, unit: &str) -> Result<f64> {
    let own = error.unit.as_str();
    // Some programs give a variance the unit of its root.
    let of_root = || Some(convert(own, unit)?.powi(power));
    match convert(own, &format!("({unit})^{power}")).or_else(of_root) {
        Some(factor) if !unit.is_empty() => Ok(factor),
        _ if own == "%" || is_unit(own) && is_unit(unit) => {
            Err(input_error!("it is in {own}; give it in the unit of the flux"))
        }
        _ => Ok(1.0),
    }
}

/// The standard deviation of each of the values of `flux`, which are in `unit`.
fn deviations(array: &NamedArray, kind: QualityKind, flux: &NamedArray, unit: &str) -> Result<Vec<f64>> {
    // IUE's high dispersion.
    ensure!(letters(&flux.name) != "abscal", "it is not calibrated, as {} is", flux.name);
    let (power, root): (i32, fn(f64) -> f64) = match kind {
        QualityKind::StandardDeviation => (1, |value| value),
        QualityKind::Variance => (2, f64::sqrt),
        QualityKind::InverseVariance => (-2, |value| value.sqrt().recip()),
        _ => bail!("programs define it in different ways; give the standard deviation, named error"),
    };
    let factor = unit_factor(array, power, unit)?;
    let values = beside_fluxes(array, flux.count, &|| array.numbers())?;
    Ok(values.into_iter().map(|value| root(factor * value)).collect())
}

fn not_used(what: &str, array: &NamedArray, cause: &Error) -> String {
    format!("{} is not used as {what}: {cause}", array.name)
}

impl SpectrumArrays<'_> {
    /// The array with the errors of `flux`, whose unit is `unit`, and their standard deviations.
    pub(super) fn errors(
        &self,
        flux: &NamedArray,
        unit: &str,
        notes: &mut Vec<String>,
    ) -> Option<(&NamedArray<'_>, Vec<f64>)> {
        let (mut used, mut unused) = (None::<(&NamedArray, Vec<f64>)>, Vec::new());
        for name in quality_names(&self.names(), &[&flux.name]) {
            let array = &self.arrays[name.index];
            let found = match (&used, name.owner) {
                (_, Owner::Other) => continue,
                _ if name.kind.is_mask() => continue,
                (Some((used, _)), _) => Err(input_error!("{} is", used.name)),
                (None, Owner::Unknown) => Err(input_error!(
                    "name it error, if it is the standard deviation of {}, in the same unit",
                    flux.name
                )),
                (None, _) => deviations(array, name.kind, flux, unit),
            };
            match found {
                Ok(values) => used = Some((array, values)),
                Err(cause) => unused.push((name.kind, array, cause)),
            }
        }
        // Archives give an error again as a variance or a signal-to-noise ratio, and COS as a lower limit.
        unused.retain(|(kind, array, _)| {
            used.is_none() || *kind == QualityKind::StandardDeviation && letters(&array.name) != "errorlower"
        });
        notes.extend(
            unused.iter().take(MAX_NOTES).map(|(_, array, cause)| not_used("the error", array, cause)),
        );
        used
    }

    /// Whether an array of flags marks each of `count` pixels as bad.
    fn flagged(&self, array: &NamedArray, kind: QualityKind, count: usize) -> Result<Vec<bool>> {
        let flags = beside_fluxes(array, count, &*array.decode)?;
        let is_quality = ["quality", "qual"].contains(&&*letters(&array.name));
        let marks_good = kind == QualityKind::Good || self.facts.quality_is_fraction && is_quality;
        let serious = self.facts.serious_flags.filter(|_| letters(&array.name).contains("dq"));
        // A column may leave its good pixels blank, but not if it also writes 0 for them.
        let blank_is_bad = marks_good || flags.contains(&0.0);
        let is_bad = |flag: f64| match serious {
            _ if flag.is_nan() => blank_is_bad,
            Some(serious) => flag as i64 & serious != 0,
            None => (flag == 0.0) == marks_good,
        };
        Ok(flags.into_iter().map(is_bad).collect())
    }

    /// Whether any mask of the arrays named `own` marks each of `count` pixels.
    pub(super) fn masked(&self, own: &[&str], count: usize, notes: &mut Vec<String>) -> Vec<bool> {
        let (mut masked, mut unused) = (vec![false; count], Vec::new());
        let names = quality_names(&self.names(), own);
        for name in &names {
            if !name.kind.is_mask() || name.owner == Owner::Other {
                continue;
            }
            let array = &self.arrays[name.index];
            let applied = self.flagged(array, name.kind, count).and_then(|flagged| {
                let bad = flagged.iter().filter(|is_bad| **is_bad).count();
                let adds = flagged.iter().zip(&masked).any(|(is_bad, was_bad)| *is_bad && !was_bad);
                ensure!(
                    name.owner != Owner::Unknown || !adds,
                    "name it masked, if the {bad} pixels that it flags are bad"
                );
                ensure!(
                    name.kind != QualityKind::Mask || bad as f64 <= MOST_MASKED * count as f64,
                    "it marks {bad} of the {count} pixels, which may be the good ones; name it good if they are, \
                     and masked if they are bad"
                );
                masked.iter_mut().zip(flagged).for_each(|(masked, is_bad)| *masked |= is_bad);
                Ok(())
            });
            unused.extend(applied.err().map(|cause| not_used("a mask", array, &cause)));
        }
        for (index, array) in self.arrays.iter().enumerate().filter(|(_, array)| array.count == count) {
            // Columns that have only their numbers for names get a warning of their own.
            let is_unnamed = array.name.parse::<usize>().is_ok();
            let is_known = names.iter().any(|name| name.index == index) || own.contains(&array.name.as_str());
            let values =
                if is_known || is_unnamed || is_exposure(&array.name) { None } else { (array.decode)().ok() };
            let has = |values: &[f64], wanted: f64| values.iter().filter(|value| **value == wanted).count();
            if values.is_some_and(|all| {
                (1..count).contains(&has(&all, 1.0)) && has(&all, 0.0) + has(&all, 1.0) == count
            }) {
                let cause = "it holds only 0 and 1; name it masked if 1 marks a bad pixel, or good if it marks a good one";
                unused.push(not_used("a mask", array, &Error::input(cause)));
            }
        }
        notes.extend(unused.into_iter().take(MAX_NOTES));
        masked
    }

    /// Makes gaps of the `fluxes` that had no exposure.
    pub(super) fn blank_unexposed(&self, fluxes: &mut [f64]) {
        let count = fluxes.len();
        for array in self.arrays.iter().filter(|array| array.count == count && is_exposure(&array.name)) {
            let pairs = fluxes.iter_mut().zip((array.decode)().unwrap_or_default());
            pairs.filter(|(_, exposure)| *exposure == 0.0).for_each(|(flux, _)| *flux = f64::NAN);
        }
    }
}
