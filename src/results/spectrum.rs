//! A spectrum, and what observers do with one.

use std::fmt;
use std::ops::Range;

use super::correlations::Correlations;
use super::distance::{FLUX, SOURCE_DISTANCE, sphere_area};
use crate::error::Result;
use crate::observed::Observed;
use crate::tables::{Table, brief_number};
use crate::units::Length;
use crate::units::constants::{ANGSTROM, LIGHT_SPEED};

/// The metadata key of the wavelength, in Å, that the `velocity` column is measured from.
pub(super) const REST_WAVELENGTH: &str = "windlight.rest_wavelength";
/// The metadata key of the distance, in parsecs, at which a spectrum holds fluxes.
const DISTANCE: &str = "windlight.distance";
const JANSKY: &str = "Jy";
/// Janskys in one erg/(s cm² Hz).
const JANSKYS: f64 = 1e23;
/// The columns that scale with the light. Each may have an error column beside it.
pub(super) const LIGHT: [&str; 5] =
    ["luminosity", "photosphere", "direct", "continuum", "emergent_continuum"];
/// The part of `luminosity_error` that is noise, which other seeds would change.
pub(super) const NOISE: &str = "luminosity_noise";
/// The columns whose bins may have correlated errors.
const CORRELATED: [&str; 2] = ["luminosity_error", "direct_error"];
/// The columns that are fractions of the luminosity.
const STOKES: [&str; 2] = ["stokes_q", "stokes_u"];
/// The most pairs of bins that a convolution may weigh.
const MAX_CONVOLUTION_PAIRS: f64 = 2e9;

/// Luminosity per unit wavelength in bins, with its 1σ errors. It can be used as a [`Table`].
///
/// Every tool returns a new spectrum, and propagates the errors with the correlations between the bins.
///
/// ```no_run
/// use windlight::prelude::*;
///
/// let profile = Run::load("o_star")?.spectrum().normalise()?;
/// println!("{}", profile.equivalent_width(1530.0.angstrom(), 1565.0.angstrom())?);
/// profile.convolve(10_000.0)?.velocity(1548.204.angstrom())?.plot().save("c_iv.png")?;
/// # Ok::<(), windlight::Error>(())
/// ```
#[derive(Clone)]
pub struct Spectrum {
    table: Table,
    /// One for each of [`CORRELATED`].
    correlations: Box<[Correlations; 2]>,
    pub(crate) observed: Option<Observed>,
    /// That table of its run, from which its plot names the lines.
    pub(crate) contributions: Option<Box<Table>>,
}

view_of_table!(Spectrum);

/// A measured number with its error.
#[derive(Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// The best estimate.
    pub value: f64,
    /// Its standard error.
    pub error: f64,
    /// The unit of both.
    pub unit: &'static str,
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.error > 0.0 {
            let decimals = (1.0 - self.error.log10().floor()).clamp(0.0, 15.0) as usize;
            write!(f, "{:.decimals$} ± {:.decimals$} {}", self.value, self.error, self.unit)
        } else {
            write!(f, "{} ± {} {}", brief_number(self.value), self.error, self.unit)
        }
    }
}

debug_as_display!(Measurement);

/// The velocity c (λ/λ₀ − 1) in km/s, which is negative for a blueshift.
pub(crate) fn doppler_velocity(wavelength: f64, rest: f64) -> f64 {
    1e-5 * LIGHT_SPEED * (wavelength / rest - 1.0)
}

/// A wavelength that a user gave, in Å.
pub(super) fn angstroms(wavelength: Length) -> Result<f64> {
    let value = wavelength.angstroms();
    if value > 0.0 && value.is_finite() {
        return Ok(value);
    }
    Err(input_error!("{wavelength} is not a wavelength; give a positive length in A or nm"))
}

/// A range of wavelengths that a user gave, in Å.
pub(super) fn band(min: Length, max: Length) -> Result<Range<f64>> {
    let range = angstroms(min)?..angstroms(max)?;
    ensure!(!range.is_empty(), "the range from {min} to {max} is empty; give the shorter wavelength first");
    Ok(range)
}

/// The bins, with ascending `centres`, whose centres lie from `min` to `max`.
pub(super) fn bins_between(centres: &[f64], min: Length, max: Length) -> Result<Range<usize>> {
    let band = band(min, max)?;
    let bins = centres.partition_point(|&at| at < band.start)..centres.partition_point(|&at| at <= band.end);
    if bins.is_empty() {
        let [first, last] =
            [centres.first(), centres.last()].map(|at| brief_number(*at.unwrap_or(&f64::NAN)));
        bail!("no bin is centred between {min} and {max}; the bins run from {first} to {last} A");
    }
    Ok(bins)
}

impl Table {
    /// The wavelength in Å that velocities are measured from, if there is one.
    pub(crate) fn rest_wavelength(&self) -> Option<f64> {
        self.metadata_number(REST_WAVELENGTH)
    }

    /// This table with the Doppler velocities of its `wavelengths` from a line at `rest`.
    pub(super) fn with_velocities(&self, wavelengths: Vec<f64>, rest: f64) -> Table {
        let velocities = wavelengths.into_iter().map(|at| doppler_velocity(at, rest)).collect();
        self.clone().float("velocity", "km/s", velocities).meta(REST_WAVELENGTH, rest)
    }
}

impl Spectrum {
    pub(crate) fn from_table(table: Table) -> Self {
        Self::correlated(table, Default::default())
    }

    /// From a run's table `spectrum`, and its table `correlations` if it has one.
    pub(crate) fn of_run(table: Table, correlations: Option<Table>) -> Self {
        let (all, bins) = (correlations.map(Correlations).unwrap_or_default(), table.rows());
        Self::correlated(table, [0, 1].map(|part| all.slice(part * bins, bins)))
    }

    pub(super) fn correlated(table: Table, correlations: [Correlations; 2]) -> Self {
        Self { table, correlations: correlations.into(), observed: None, contributions: None }
    }

    /// A spectrum with the correlations of the sum of independent ones.
    pub(super) fn correlated_as_sum<'a>(table: Table, parts: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let of_column = |index: usize| {
            let own =
                |part: &'a Self| Some((&part.correlations[index], part.floats(CORRELATED[index]).ok()?));
            Correlations::of_independent(&parts.clone().filter_map(own).collect::<Vec<_>>())
        };
        Self::correlated(table, [0, 1].map(of_column))
    }

    pub(super) fn with_contributions(self, contributions: Table) -> Self {
        Self { contributions: Some(contributions.into()), ..self }
    }

    /// The same bins with other columns.
    fn with_table(&self, table: Table) -> Self {
        Self { table, ..self.clone() }
    }

    fn part(&self, start: usize, count: usize) -> Self {
        let correlations = self.correlations.each_ref().map(|all| all.slice(start, count)).into();
        Self { correlations, ..self.with_table(self.slice(start, count)) }
    }

    /// The edges of the bins in Å: one more than there are bins.
    pub(crate) fn edges(&self) -> Result<Vec<f64>> {
        let mut edges = self.floats("wavelength_min")?;
        edges.extend(self.floats("wavelength_max")?.last());
        Ok(edges)
    }

    pub(crate) fn is_normalised(&self) -> bool {
        self.unit("luminosity").is_ok_and(str::is_empty)
    }

    /// The star's own light, without the lines that `[photosphere]` gave it.
    pub(crate) fn continuum(&self) -> Result<Vec<f64>> {
        self.floats(if self.has("continuum") { "continuum" } else { "photosphere" })
    }

    /// The spectrum in units of the star's own: `continuum` if there is that column, or else
    /// `photosphere`. A normalised one stays as it is.
    pub fn normalise(&self) -> Result<Spectrum> {
        if self.is_normalised() { Ok(self.clone()) } else { self.divided_by(&self.continuum()?) }
    }

    /// The spectrum in units of its `emergent_continuum`, as an observer would normalise it.
    ///
    /// The continuum's error joins that of the luminosity, as one that all bins share.
    pub fn normalise_to_emergent(&self) -> Result<Spectrum> {
        ensure!(
            self.has("emergent_continuum"),
            "this spectrum has no emergent continuum; use `normalise_in`, or run again with it"
        );
        let normalised = self.divided_by(&self.floats("emergent_continuum")?)?;
        let (values, relative) =
            (normalised.floats("luminosity")?, normalised.floats("emergent_continuum_error")?);
        let shared: Vec<f64> =
            values.iter().zip(relative).map(|(value, relative)| value * relative).collect();
        let mut correlations = self.correlations.clone();
        let errors;
        (errors, correlations[0]) =
            correlations[0].with_shared(&normalised.floats("luminosity_error")?, &shared);
        let table = normalised.table.float("luminosity_error", "", errors);
        let table = table.float("emergent_continuum_error", "", vec![0.0; values.len()]);
        Ok(Self { correlations, ..self.with_table(table) })
    }

    /// The standard errors of weighted sums of the luminosity over `groups` of bins, under `weight(group, bin)`.
    pub(super) fn errors_of_sums(
        &self,
        groups: &[Range<usize>],
        weight: &dyn Fn(usize, usize) -> f64,
    ) -> Result<Vec<f64>> {
        Ok(self.correlations[0].of_sums(&self.floats("luminosity_error")?, groups, weight).0)
    }

    /// The spectrum in units of a continuum that is fitted in line-free `windows` (from, to).
    ///
    /// Use it where electron scattering or the wind's own emission moves the continuum off the
    /// photosphere. The continuum is the photosphere times a constant, or with several windows
    /// times a straight line, fitted by least squares. The error of the fit is not propagated.
    pub fn normalise_in(&self, windows: &[(Length, Length)]) -> Result<Spectrum> {
        ensure!(!windows.is_empty(), "there is no window to fit the continuum in; give at least one");
        let (centres, light, star) =
            (self.floats("wavelength")?, self.floats("luminosity")?, self.continuum()?);
        let mut points = Vec::new();
        for &(min, max) in windows {
            points
                .extend(bins_between(&centres, min, max)?.map(|bin| (centres[bin], light[bin] / star[bin])));
        }
        let mean = |term: &dyn Fn(f64, f64) -> f64| {
            points.iter().map(|&(x, y)| term(x, y)).sum::<f64>() / points.len() as f64
        };
        let (middle, level) = (mean(&|x, _| x), mean(&|_, y| y));
        let spread = mean(&|x, _| (x - middle).powi(2));
        let slope =
            if windows.len() > 1 && spread > 0.0 { mean(&|x, y| (x - middle) * y) / spread } else { 0.0 };
        let continuum = centres.iter().zip(star).map(|(at, star)| star * (level + slope * (at - middle)));
        self.divided_by(&continuum.collect::<Vec<_>>())
    }

    fn divided_by(&self, continuum: &[f64]) -> Result<Spectrum> {
        if let Some(bin) = continuum.iter().position(|level| !(level.is_finite() && *level > 0.0)) {
            bail!(
                "the continuum is not positive at {} A; cut the spectrum with `between` before normalising",
                brief_number(self.floats("wavelength")?[bin])
            );
        }
        self.in_units_of("", continuum)
    }

    /// Divides the light in each bin by the size there of a new `unit`.
    fn in_units_of(&self, unit: &str, sizes: &[f64]) -> Result<Spectrum> {
        // These would no longer be the same spectrum.
        let mut table = self.without_columns(&["flux", "flux_error"]);
        for column in self
            .columns()
            .iter()
            .filter(|column| *column == NOISE || LIGHT.contains(&column.trim_end_matches("_error")))
        {
            let values = self.floats(column)?.into_iter().zip(sizes).map(|(value, size)| value / size);
            table = table.float(column, unit, values.collect());
        }
        Ok(self.with_table(table))
    }

    pub(crate) fn is_in_janskys(&self) -> bool {
        self.unit("luminosity").is_ok_and(|unit| unit == JANSKY)
    }

    /// The flux at a distance of `parsecs`, L_λ/4πd² in erg/(s cm² Å), with no extinction.
    ///
    /// The columns keep their names. A spectrum that has a distance moves to the new one.
    pub fn at_parsecs(&self, parsecs: f64) -> Result<Spectrum> {
        ensure!(parsecs > 0.0 && parsecs.is_finite(), "the distance is {parsecs} pc; give a positive number");
        if self.is_normalised() {
            bail!("a normalised spectrum has no flux; call `at_parsecs` without normalising");
        }
        let (unit, size) = match self.metadata_number(DISTANCE) {
            Some(before) => (self.unit("luminosity")?, (parsecs / before).powi(2)),
            None => (FLUX, sphere_area(parsecs)),
        };
        Ok(self.with_table(self.in_units_of(unit, &vec![size; self.rows()])?.table.meta(DISTANCE, parsecs)))
    }

    /// The flux per unit frequency in Jy: the flux in each bin over the bin's width in Hz.
    ///
    /// It needs a distance, from the run or from [`at_parsecs`](Self::at_parsecs).
    pub fn in_janskys(&self) -> Result<Spectrum> {
        if self.is_in_janskys() {
            return Ok(self.clone());
        }
        if let (Some(parsecs), true) = (self.metadata_number(SOURCE_DISTANCE), self.has("flux")) {
            return self.at_parsecs(parsecs)?.in_janskys();
        }
        if self.is_normalised() || self.metadata_number(DISTANCE).is_none() {
            bail!(
                "a flux in Jy needs a distance; call `at_parsecs` first, on a spectrum that is not normalised"
            );
        }
        let size = |edge: &[f64]| LIGHT_SPEED / ANGSTROM / (edge[0] * edge[1] * JANSKYS);
        self.in_units_of(JANSKY, &self.edges()?.windows(2).map(size).collect::<Vec<_>>())
    }

    /// The bins whose centres lie from `min` to `max`.
    pub fn between(&self, min: Length, max: Length) -> Result<Spectrum> {
        let bins = bins_between(&self.floats("wavelength")?, min, max)?;
        Ok(self.part(bins.start, bins.len()))
    }

    /// Merges every `factor` bins into one, conserving the luminosity. The last bin takes what is left.
    pub fn rebin(&self, factor: usize) -> Result<Spectrum> {
        ensure!(factor != 0, "cannot rebin by 0; give the number of bins to merge into one");
        let (edges, bins) = (self.edges()?, self.rows());
        let groups: Vec<_> =
            (0..bins).step_by(factor).map(|first| first..first.saturating_add(factor).min(bins)).collect();
        let column = |value: &dyn Fn(f64, f64) -> f64| {
            groups.iter().map(|group| value(edges[group.start], edges[group.end])).collect()
        };
        let unit = self.unit("wavelength")?;
        let table = self
            .filter((0..bins).map(|bin| bin % factor == 0).collect())?
            .float("wavelength", unit, column(&|low, high| 0.5 * (low + high)))
            .float("wavelength_min", unit, column(&|low, _| low))
            .float("wavelength_max", unit, column(&|_, high| high));
        // A flux per unit frequency is averaged over frequency.
        let scale: Vec<f64> =
            if self.is_in_janskys() { edges.iter().map(|edge| -edge.recip()).collect() } else { edges };
        let merged = self.averaged(table, &groups, &|_, bin| scale[bin + 1] - scale[bin])?;
        match self.rest_wavelength() {
            Some(rest) => merged.velocity_from(rest),
            None => Ok(merged),
        }
    }

    /// The spectrum as seen at `resolving_power` R: smoothed by a Gaussian whose FWHM is λ/R.
    ///
    /// Near the ends, the part of the Gaussian that lies inside the spectrum is used. Each error
    /// is right for its own bin, but neighbours are no longer independent.
    pub fn convolve(&self, resolving_power: f64) -> Result<Spectrum> {
        if !(resolving_power >= 1.0 && resolving_power.is_finite()) {
            bail!("the resolving power is {resolving_power}; give λ/Δλ, of at least 1");
        }
        let sigma = 1.0 / (resolving_power * (8.0 * std::f64::consts::LN_2).sqrt());
        let logarithms = |values: Vec<f64>| values.into_iter().map(f64::ln).collect::<Vec<_>>();
        let (centres, edges) = (logarithms(self.floats("wavelength")?), logarithms(self.edges()?));
        let reach = |centre: &f64| {
            centres.partition_point(|at| centre - at > 6.0 * sigma)
                ..centres.partition_point(|at| at - centre <= 6.0 * sigma)
        };
        let groups: Vec<_> = centres.iter().map(reach).collect();
        if groups.iter().map(|group| group.len() as f64).sum::<f64>() > MAX_CONVOLUTION_PAIRS {
            return Err(limit_error!(
                "at resolving power {resolving_power}, these {} bins make more than {MAX_CONVOLUTION_PAIRS:e} pairs to weigh; rebin first",
                self.rows()
            ));
        }
        self.averaged(self.table.clone(), &groups, &|row, bin| {
            (-0.5 * ((centres[bin] - centres[row]) / sigma).powi(2)).exp() * (edges[bin + 1] - edges[bin])
        })
    }

    /// Fills each row of `table` with the mean of its group of bins, under `weight(row, bin)`.
    fn averaged(
        &self,
        mut table: Table,
        groups: &[Range<usize>],
        weight: &dyn Fn(usize, usize) -> f64,
    ) -> Result<Spectrum> {
        // Values add, and independent errors add in quadrature.
        let mean = |values: &[f64], power: i32| -> Vec<f64> {
            let of_group = |(row, group): (usize, &Range<usize>)| {
                let weights = group.clone().map(|bin| (weight(row, bin), values[bin]));
                let (total, sum) = weights.fold((0.0, 0.0), |(total, sum), (weight, value)| {
                    (total + weight, sum + (weight * value).powi(power))
                });
                if power == 2 { f64::sqrt(sum) / total } else { sum / total }
            };
            groups.iter().enumerate().map(of_group).collect()
        };
        let light = self.floats("luminosity")?;
        let (mean_light, mut correlations) = (mean(&light, 1), self.correlations.clone());
        let total = |(row, group): (usize, &Range<usize>)| group.clone().map(|bin| weight(row, bin)).sum();
        let totals: Vec<f64> = groups.iter().enumerate().map(total).collect();
        for column in self.columns() {
            let (quantity, power) =
                column.strip_suffix("_error").map_or((column.as_str(), 1), |quantity| (quantity, 2));
            if let Some(index) = CORRELATED.iter().position(|name| *name == column) {
                let (errors, share) =
                    (self.floats(&column)?, |row: usize, bin| weight(row, bin) / totals[row]);
                let (errors, of_means) = correlations[index].of_sums(&errors, groups, &share);
                (table, correlations[index]) = (table.float(&column, self.unit(&column)?, errors), of_means);
            } else if column == NOISE || LIGHT.contains(&quantity) {
                // Neighbouring bins share that noise, and the error of the emergent continuum.
                let power = if quantity == "emergent_continuum" { 1 } else { power };
                table = table.float(&column, self.unit(&column)?, mean(&self.floats(&column)?, power));
            } else if STOKES.contains(&quantity) {
                // It is the polarised light that adds, not its fraction.
                let polarised = self.floats(&column)?.into_iter().zip(&light);
                let polarised: Vec<_> =
                    polarised.map(|(part, &all)| if all == 0.0 { 0.0 } else { part * all }).collect();
                let fractions = mean(&polarised, power).into_iter().zip(&mean_light);
                let fractions = fractions.map(|(part, &all)| if all == 0.0 { 0.0 } else { part / all });
                table = table.float(&column, self.unit(&column)?, fractions.collect());
            }
        }
        let table = if self.has("flux") { table.with_fluxes_renewed() } else { table };
        Ok(Self { correlations, ..self.with_table(table) })
    }

    /// Adds the column `velocity`, c (λ/λ₀ − 1) in km/s from the vacuum wavelength of `line`,
    /// and draws the spectrum against it.
    pub fn velocity(&self, line: Length) -> Result<Spectrum> {
        self.velocity_from(angstroms(line)?)
    }

    fn velocity_from(&self, rest: f64) -> Result<Spectrum> {
        Ok(self.with_table(self.with_velocities(self.floats("wavelength")?, rest)))
    }

    /// The equivalent width ∫ (1 − L/L_c) dλ from `min` to `max`, in Å: positive for absorption.
    ///
    /// The continuum L_c is 1 in a normalised spectrum, and otherwise the photosphere.
    pub fn equivalent_width(&self, min: Length, max: Length) -> Result<Measurement> {
        let (band, edges) = (band(min, max)?, self.edges()?);
        let [first, last] = [edges.first(), edges.last()].map(|edge| *edge.unwrap_or(&f64::NAN));
        if !(band.start >= first * (1.0 - 1e-12) && band.end <= last * (1.0 + 1e-12)) {
            let [first, last] = [first, last].map(brief_number);
            bail!("{min} to {max} reaches outside the spectrum, which runs from {first} to {last} A");
        }
        let start = edges.partition_point(|&edge| edge <= band.start).saturating_sub(1);
        let count = edges.partition_point(|&edge| edge < band.end).saturating_sub(start);
        let part = self.part(start, count).normalise()?;
        let width = |bin: usize| edges[start + bin + 1].min(band.end) - edges[start + bin].max(band.start);
        let value =
            part.floats("luminosity")?.iter().enumerate().map(|(bin, flux)| (1.0 - flux) * width(bin)).sum();
        let (errors, all) = (part.floats("luminosity_error")?, 0..count);
        let error = part.correlations[0].of_sums(&errors, &[all], &|_, bin| width(bin)).0[0];
        Ok(Measurement { value, error, unit: "Å" })
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{LN_2, PI, TAU};

    use super::super::synthetic::spectrum;
    use super::*;
    use crate::Units;

    /// A Gaussian absorption line at 1550 Å.
    fn line(depth: f64, sigma: f64) -> impl Fn(f64) -> f64 {
        move |at| 1.0 - depth * (-0.5 * ((at - 1550.0) / sigma).powi(2)).exp()
    }

    fn values(spectrum: &Spectrum, column: &str) -> Vec<f64> {
        spectrum.floats(column).unwrap()
    }

    fn width_of(spectrum: &Spectrum) -> Measurement {
        spectrum.equivalent_width(1530.05.angstrom(), 1569.95.angstrom()).unwrap()
    }

    #[test]
    fn a_gaussian_line_has_the_width_of_its_integral() {
        let width = width_of(&spectrum(600, line(0.6, 2.0)));
        assert!((width.value - 0.6 * 2.0 * TAU.sqrt()).abs() < 1e-9, "{width}");
        // 398 whole bins and two halves, each 0.1 Å wide with an error of 2%.
        assert!((width.error - 0.02 * 0.1 * 398.5_f64.sqrt()).abs() < 1e-9);
        assert_eq!(width.to_string(), "3.008 ± 0.040 Å");
    }

    #[test]
    fn gaussian_widths_add_in_quadrature() {
        let smooth = spectrum(600, line(0.6, 1.0)).normalise().unwrap().convolve(500.0).unwrap();
        let instrument = 1550.0 / 500.0 / (8.0 * LN_2).sqrt();
        let expected = line(0.6 / instrument.hypot(1.0), instrument.hypot(1.0));
        for (at, flux) in values(&smooth, "wavelength").into_iter().zip(values(&smooth, "luminosity")) {
            assert!((flux - expected(at)).abs() < 3e-4, "{at}");
        }
        // The squares of Gaussian weights sum to Δ/(2√π σ).
        let error = 0.02 * (0.1 / (2.0 * PI.sqrt() * instrument)).sqrt();
        assert!((values(&smooth, "luminosity_error")[300] / error - 1.0).abs() < 1e-3);
    }

    #[test]
    fn rebinning_conserves_light_and_shrinks_errors_by_the_root() {
        let fine = spectrum(600, line(0.6, 2.0));
        let total = |spectrum: &Spectrum| -> f64 {
            let light = values(spectrum, "luminosity");
            spectrum
                .edges()
                .unwrap()
                .windows(2)
                .zip(light)
                .map(|(edge, light)| light * (edge[1] - edge[0]))
                .sum()
        };
        for factor in [1, 7, usize::MAX] {
            assert!((total(&fine.rebin(factor).unwrap()) / total(&fine) - 1.0).abs() < 1e-12);
        }
        let coarse = fine.normalise().unwrap().rebin(4).unwrap();
        assert!(values(&coarse, "luminosity_error").iter().all(|error| (error - 0.01).abs() < 1e-9));
    }

    #[test]
    fn polarisation_is_averaged_by_light() {
        let table = spectrum(2, |_| 1.0).table.float("luminosity", "", vec![3.0, 1.0]);
        let table =
            table.float("stokes_q", "", vec![0.0, 0.04]).float("stokes_q_error", "", vec![0.01, 0.04]);
        let merged = Spectrum::from_table(table).rebin(2).unwrap();
        assert!((values(&merged, "stokes_q")[0] - 0.01).abs() < 1e-15);
        assert!((values(&merged, "stokes_q_error")[0] - 0.05 / 4.0).abs() < 1e-15);
    }

    #[test]
    fn a_fitted_continuum_takes_out_a_tilt() {
        let tilted = spectrum(600, |at| (0.8 + 0.002 * (at - 1540.0)) * line(0.6, 2.0)(at));
        let windows = [(1520.0.angstrom(), 1528.0.angstrom()), (157.0.nm(), 158.0.nm())];
        assert!((width_of(&tilted.normalise_in(&windows).unwrap()).value - 1.2 * TAU.sqrt()).abs() < 1e-9);
    }

    #[test]
    fn velocities_follow_their_bins() {
        let merged = spectrum(6, |_| 1.0).velocity(1550.0.angstrom()).unwrap().rebin(3).unwrap();
        let velocities = values(&merged, "velocity");
        assert!((velocities[0] + 299_792.458 * 15.0 / 1550.0).abs() < 1e-8);
    }

    #[test]
    fn a_star_at_ten_parsecs_has_the_flux_of_its_absolute_magnitude() {
        // A bolometric magnitude of 0 is 3.0128e35 erg/s, and 2.518021e-5 erg/(s cm²) at 10 pc (IAU 2015).
        let star =
            Spectrum::from_table(spectrum(1, |_| 1.0).table.float("luminosity", "erg/s/A", vec![3.0128e35]));
        for seen in [star.at_parsecs(10.0), star.at_parsecs(3.0).and_then(|near| near.at_parsecs(10.0))] {
            assert!((seen.unwrap().floats("luminosity").unwrap()[0] / 2.518_021e-5 - 1.0).abs() < 1e-6);
        }
        assert!(star.in_janskys().unwrap_err().to_string().contains("at_parsecs"));
        assert!(star.at_parsecs(0.0).is_err() && star.normalise().unwrap().at_parsecs(1.0).is_err());
    }

    #[test]
    fn a_flat_spectrum_in_janskys_stays_flat_in_bins_of_any_width() {
        // F_λ = 2.998e-5/λ² erg/(s cm² Å) is 1 Jy, and its mean from λ₁ to λ₂ is 2.998e-5/λ₁λ₂.
        let edges = [1e3, 1e4, 3e4, 1e8];
        let table = (spectrum(3, |_| 1.0).table)
            .float("wavelength_min", "A", edges[..3].to_vec())
            .float("wavelength_max", "A", edges[1..].to_vec())
            .float(
                "luminosity",
                FLUX,
                edges.windows(2).map(|edge| 2.997_924_58e-5 / (edge[0] * edge[1])).collect(),
            );
        let flat = Spectrum::from_table(table.meta(DISTANCE, 1.0)).in_janskys().unwrap();
        let far = flat.at_parsecs(2.0).unwrap().in_janskys().unwrap();
        for (spectrum, expected) in [(flat.rebin(2).unwrap(), 1.0), (flat, 1.0), (far, 0.25)] {
            assert!(values(&spectrum, "luminosity").iter().all(|flux| (flux - expected).abs() < 1e-12));
        }
    }

    #[test]
    fn tools_give_the_same_before_and_after_the_change_to_janskys() {
        let flux = spectrum(600, line(0.6, 2.0)).at_parsecs(400.0).unwrap();
        let (first, last) = (flux.in_janskys().unwrap(), flux.rebin(150).unwrap().in_janskys().unwrap());
        for column in ["luminosity", "luminosity_error", "photosphere"] {
            let pairs = values(&first.rebin(150).unwrap(), column).into_iter().zip(values(&last, column));
            assert!(pairs.into_iter().all(|(a, b)| (a / b - 1.0).abs() < 1e-12));
        }
        assert!((width_of(&first).value - 1.2 * TAU.sqrt()).abs() < 1e-9);
        assert_eq!(first.convolve(500.0).unwrap().unit("luminosity").unwrap(), "Jy");
    }

    #[test]
    fn impossible_requests_are_refused() {
        let flat = spectrum(10, |_| 1.0);
        assert!(
            flat.rebin(0).is_err() && flat.convolve(f64::NAN).is_err() && flat.velocity(1.0.rstar()).is_err()
        );
        let message = |min: f64, max: f64| {
            flat.equivalent_width(min.angstrom(), max.angstrom()).unwrap_err().to_string()
        };
        assert!(message(1500.0, 1550.0).contains("from 1520 to 1580"));
        assert!(message(1560.0, 1550.0).contains("shorter wavelength first"));
    }
}
