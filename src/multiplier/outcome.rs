//! The tables of the force multiplier, and what limits them.

use std::sync::Arc;

use super::amrvac;
use super::cak_fit::CakFit;
use super::gas::Mixture;
use crate::atomic::completeness::{FE_II, LEAST_COMPLETE_TEMPERATURE, MOST_UNLISTED};
use crate::error::Result;
use crate::machine::in_parallel;
use crate::numerics::parallel;
use crate::output::{RUN_FILE, ResultFiles, ResultKind};
use crate::tables::{Table, brief_number};
use crate::units::constants::THOMSON;
use crate::warning::Advice::Either;
use crate::warning::Warning;

/// The metadata key of the number of lines, by which the tables of a multiplier are known.
const LINE_COUNT: &str = "windlight.bulk_lines";

/// The force multiplier M(t) = g_lines/g_electrons on a grid, from [`MultiplierGrid::run`](crate::MultiplierGrid::run).
///
/// M(t) = Σ w q (1 − e^(−qt))/(qt) over all lines (Castor, Abbott & Klein 1975), with t = κ_e ρ c/(dv/dr). A line
/// has the Sobolev optical depth qt, and the weight w = π ν B_ν/σT⁴. The gas is in LTE, and the star is a point
/// with the temperature of the gas.
#[derive(Clone)]
pub struct Multiplier {
    table: Table,
    parameters: Table,
    pub(crate) diagnostics: Vec<Warning>,
    warnings: Vec<String>,
    mixture: Arc<Mixture>,
    /// The least and the greatest temperature, and density.
    ends: [[f64; 2]; 2],
}

/// What one temperature and density give.
struct GridPoint {
    temperature: f64,
    density: f64,
    electron_opacity: f64,
    unlisted_fraction: f64,
    multipliers: Vec<f64>,
    fit: CakFit,
}

/// Where the lists are known to lack lines that drive this gas.
fn incompleteness(mixture: &Mixture, points: &[GridPoint]) -> Vec<Warning> {
    let key = Either("multiplier.bulk_lines", "`.bulk_lines(…)`");
    let mut warnings = Vec::new();
    let is_cool = points.iter().any(|point| point.temperature < LEAST_COMPLETE_TEMPERATURE);
    if is_cool && mixture.lines.of_ion(FE_II.0, FE_II.1).is_none() {
        warnings.push(warning!(
            "M is too low below {LEAST_COMPLETE_TEMPERATURE} K, because the lists have no Fe II or Ni II; give \
             lists that do as {}",
            key
        ));
    }
    let hot = Vec::from_iter(points.iter().filter(|point| point.unlisted_fraction > MOST_UNLISTED));
    if let Some(first) = hot.iter().min_by(|a, b| a.temperature.total_cmp(&b.temperature)) {
        let [temperature, density] = [first.temperature.round(), first.density].map(brief_number);
        let (count, all) = (hot.len(), points.len());
        warnings.push(warning!(
            "M is too low at {count} of the {all} temperatures and densities, from {temperature} K at {density} \
             g/cm3 on, because the metals there are ionised beyond the lists; give lists of the stages from IX on as {}",
            key
        ));
    }
    warnings
}

impl Multiplier {
    pub(crate) const KIND: ResultKind = ResultKind {
        name: "multiplier",
        main_table: "multiplier",
        metadata_key: LINE_COUNT,
        had_file: |_| false,
    };

    /// Sums the lines at each combination of the temperatures, densities and values of t in `axes`.
    pub(super) fn new(
        mixture: Mixture,
        axes: [&[f64]; 3],
        run_file: &str,
        mut diagnostics: Vec<Warning>,
    ) -> Self {
        let [temperatures, densities, depths] = axes;
        let points = parallel::map(temperatures, |&temperature| {
            let excited = mixture.at(temperature);
            Vec::from_iter(densities.iter().map(|&density| {
                let gas = excited.at(density);
                GridPoint {
                    temperature,
                    density,
                    electron_opacity: gas.electron_opacity,
                    unlisted_fraction: gas.unlisted_fraction,
                    multipliers: depths.iter().map(|&t| gas.lines.multiplier(t)).collect(),
                    fit: CakFit::of(|t| gas.lines.multiplier(t)),
                }
            }))
        });
        let points = Vec::from_iter(points.into_iter().flatten());
        let column = |repeats: usize, of: fn(&GridPoint) -> f64| {
            points.iter().flat_map(|point| std::iter::repeat_n(of(point), repeats)).collect()
        };
        let start = |name: &str, repeats: usize| {
            Table::new(name)
                .meta(RUN_FILE, run_file)
                .meta(LINE_COUNT, mixture.line_count())
                .float("temperature", "K", column(repeats, |point| point.temperature))
                .float("density", "g / cm3", column(repeats, |point| point.density))
        };
        let table = start("multiplier", depths.len()).float("t", "", depths.repeat(points.len())).float(
            "multiplier",
            "",
            points.iter().flat_map(|point| point.multipliers.clone()).collect(),
        );
        let parameters = start("multiplier_parameters", 1)
            .float("q_bar", "", column(1, |point| point.fit.q_bar))
            .float("q_0", "", column(1, |point| point.fit.q_0))
            .float("alpha", "", column(1, |point| point.fit.alpha))
            .float("largest_misfit", "", column(1, |point| point.fit.largest_misfit))
            .float("electron_opacity", "cm2 / g", column(1, |point| point.electron_opacity))
            .float("electron_density", "1 / cm3", column(1, |it| it.electron_opacity * it.density / THOMSON));
        diagnostics.extend(incompleteness(&mixture, &points));
        let ends = [temperatures, densities].map(|axis| {
            axis.iter()
                .fold([f64::INFINITY, 0.0], |[low, high], &value| [low.min(value), f64::max(high, value)])
        });
        let warnings = diagnostics.iter().cloned().map(String::from).collect();
        Self { table, parameters, diagnostics, warnings, mixture: Arc::new(mixture), ends }
    }

    /// One row for each `temperature`, `density` and `t`, with its `multiplier`.
    pub fn table(&self) -> Table {
        self.table.clone()
    }

    /// One row for each `temperature` and `density`, with the `q_bar`, `q_0` and `alpha` of Gayley's formula.
    pub fn parameters(&self) -> Table {
        self.parameters.clone()
    }

    /// Where the lists of lines are incomplete, and what their files held that is not used.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(crate) fn line_count(&self) -> usize {
        self.mixture.line_count()
    }

    /// All but the picture. MPI-AMRVAC's tables need a range of both temperature and density.
    pub(crate) fn files(&self, threads: Option<usize>) -> Result<ResultFiles> {
        let mut files = ResultFiles::of_tables(&[self.table(), self.parameters()]);
        files.warnings.clone_from(&self.warnings);
        if self.ends.iter().all(|ends| ends[0] < ends[1]) {
            files.others = in_parallel(threads, || Ok(amrvac::files(&self.mixture, self.ends)))?;
        }
        Ok(files)
    }
}
